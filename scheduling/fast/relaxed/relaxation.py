"""The window's program with its choices as columns: a linear relaxation of the whole problem.

All but the units is copied from the program as it was written, whatever that holds.
"""

from typing import NamedTuple

import numpy as np

from ...problem import UNIT, Flags, Floats, Problem, Records
from ..fleet_rows import LEVEL_ROWS
from ..program import BY_ROW
from ..records import Record
from ..window import Window
from .blocks import Blocks
from .cuts import Knapsacks, knapsacks_of
from .fleet import Group, RelaxedCluster, SharedRows
from .matrix import Matrix


class Relaxation(NamedTuple):
    matrix: Matrix
    choices: (
        Records  # columns that must be whole multiples: [step, cluster] flattened, then the bids
    )
    each_kw: Floats  # by choice: of what
    owners: Records  # by choice: its cluster, or a number after theirs for a bid
    pairs: Records  # [pair, side]: columns of which at most one may be above zero
    noise_kw: float
    constant: float  # of the objective
    written: Flags = np.empty(0, bool)  # by the program's column: whether the matrix begins with it
    written_rows: Flags = np.empty(0, bool)

    def overlaps_kw(self, values: Floats) -> Floats:
        """By pair: how much flows both ways."""
        both_kw = values[self.pairs].min(axis=1)
        return both_kw * (both_kw > self.noise_kw)

    def within(self, low: Records, high: Records) -> tuple["Relaxation", Flags, Flags, Records]:
        """The smaller one that is left with the choices in these ranges.

        Also gives which columns and rows it keeps, which choices, and the values of the others.
        """
        bounds = self.matrix.bounds.copy()
        ranges = np.column_stack([low, high]) * self.each_kw[:, None]
        bounds[self.choices] = np.minimum(ranges, bounds[self.choices, 1:])
        matrix, kept, values = self.matrix._replace(bounds=bounds).presolved(self.noise_kw / 10)
        free, places = kept[self.choices], kept.cumsum() - 1
        smaller = Relaxation(
            matrix,
            places[self.choices[free]],
            self.each_kw[free],
            self.owners[free],
            places[self.pairs[kept[self.pairs].all(axis=1)]],
            self.noise_kw,
            self.constant + float(self.matrix.cost @ values),
        )
        return smaller, kept, free, np.rint(values[self.choices] / self.each_kw).astype(np.int64)

    def with_directions(self) -> tuple[Matrix, Records]:
        """The matrix with a column for each pair, and those columns, on which cuts can be made.

        Each is at its upper bound where the pair's first flow may run, and 0 where the second may.
        """
        matrix = self.matrix
        pairs = self.pairs[(matrix.bounds[self.pairs, 1] > self.noise_kw).all(axis=1)]
        (first_kw, second_kw), zeros = matrix.bounds[pairs, 1].T, np.zeros(len(pairs))
        size_kw, added = np.minimum(first_kw, second_kw), len(matrix.cost) + np.arange(len(pairs))
        high_kw = np.append(zeros, second_kw)
        return matrix.extended(
            zeros,
            np.column_stack([zeros, size_kw]),
            np.column_stack([high_kw - np.inf, high_kw]),
            np.tile(len(matrix.row_bounds) + np.arange(pairs.size), 2),
            np.concatenate([*pairs.T, added, added]),
            np.concatenate([np.ones(pairs.size), -first_kw / size_kw, second_kw / size_kw]),
        ), added


def relax_window(window: Window) -> tuple[Relaxation, Knapsacks | None]:
    """The relaxation, and the rows from which to cut it."""
    layout, problem, steps = window.layout, window.problem, len(window.problem.steps)
    written, logicals = _as_written(window)
    fleet = _fleet_columns(window, len(written.cost))
    rows, columns = ~fleet[logicals], ~fleet
    columns[logicals] = False
    rest, places = written.part(rows, columns), columns.cumsum() - 1

    shared, gives = _shared_rows(window, written, fleet, rows)
    blocks, clusters = Blocks(rest, steps), []
    for cluster in window.site.clusters[: window.clusters]:
        members = window.site.members[cluster["first"] : cluster["first"] + cluster["size"]]
        groups = _groups(cluster, gives, window.site.segment_kw)
        ramps = None
        if cluster["ramped"]:  # the column after each row gives up reserve
            ramps = [
                -gives[cluster[ramp] + 1] * (cluster[ramp] >= 0)
                for ramp in ("ramp_up", "ramp_down")
            ]
        clusters.append(RelaxedCluster(blocks, problem, members, ramps, groups, shared))
    matrix = _with_unit_terms(window, blocks.matrix(), clusters, rows)
    counts = np.arange(steps)[:, None] + np.array([cluster.on for cluster in clusters], np.int64)
    won = len(matrix.cost) + np.arange(len(problem.bids))
    for k in range(len(won)):
        matrix = _relax_bid(window, matrix, places, k)
    pairs = window.site.pairs[: layout["pairs"]]
    relaxation = Relaxation(
        matrix,
        np.append(counts, won),
        np.append([cluster.each_kw for cluster in clusters] * steps, matrix.bounds[won, 1]),
        np.append(np.tile(np.arange(len(clusters)), steps), len(clusters) + np.arange(len(won))),
        places[np.column_stack([pairs["first"], pairs["second"]])],
        10 * float(window.lp.state[0]["tolerance"]),
        constant_cost(problem),
        columns,
        rows,
    )
    return relaxation, knapsacks_of(rest, shared, clusters, steps) if clusters else None


def _with_unit_terms(
    window: Window, matrix: Matrix, clusters: list[RelaxedCluster], kept_rows: Flags
) -> Matrix:
    """The units' entries in the links, which differ from step to step."""
    layout, terms = window.layout, window.problem.terms
    if not len(terms := terms[terms["kind"] == UNIT]):
        return matrix
    first_row = window.lp.rows["logical"][: len(kept_rows)].searchsorted(layout["links"])
    first_row, entries = kept_rows[:first_row].sum(), []
    for cluster, unit in zip(clusters, window.site.clusters["unit"], strict=False):
        own = terms[terms["item"] == unit]
        for kw, column, _ in cluster.output:
            weights = own["weight"] * kw + own["on_weight"] / cluster.each_kw * (
                column == cluster.on
            )
            entries.append((first_row + own["link"], column + own["index"], weights))
    rows, columns, weights = map(np.concatenate, zip(*entries, strict=True))
    none, present = matrix.bounds[:0], weights != 0
    return matrix.extended(
        matrix.cost[:0], none, none, rows[present], columns[present], weights[present]
    )


def _fleet_columns(window: Window, width: int) -> Flags:
    """Which of the program's columns belong to the units, their rows' logical ones included."""
    fleet, stride = np.zeros(width, bool), window.layout["stride"]
    if window.clusters:
        first, last = window.site.clusters[[0, window.clusters - 1]]
        end = 1 + max(
            last["running"] + last["running_segments"],
            last["started"] + last["started_segments"],
            last["ramp"],
            *(last[ramp] + 1 for ramp in ("ramp_up", "ramp_down")),
        )
        fleet[: window.layout["steps"] * stride].reshape(-1, stride)[:, first["running"] : end] = 1
    return fleet


def _shared_rows(
    window: Window, written: Matrix, fleet: Flags, kept_rows: Flags
) -> tuple[SharedRows, Floats]:
    """The rows that the units share with the rest, and their first entries by [column, row]."""
    layout = window.layout
    entries = (
        (written.columns < layout["stride"]) & fleet[written.columns] & kept_rows[written.rows]
    )
    entries &= written.rows < layout["row_stride"]
    # A step's rows begin with the balance and the reserves.
    leading = np.arange(1 + int(layout["up"]) + int(layout["down"]))
    up, down = 1 if layout["up"] else -1, int(leading[-1]) if layout["down"] else -1
    rows = np.union1d(leading, written.rows[entries])
    gives = np.zeros((layout["stride"], len(rows)))
    which = rows.searchsorted(written.rows[entries])
    gives[written.columns[entries], which] = written.values[entries]
    places = kept_rows[: layout["row_stride"]].cumsum()
    return SharedRows((places[rows] - 1).tolist(), int(places[-1]), up, down), gives


def constant_cost(problem: Problem) -> float:
    """What the program's columns leave out of the objective: the price of curtailing everything."""
    available_kwh = problem.available_kw.sum(axis=0) * problem.rules[0]["step_hours"]
    return float(available_kwh @ problem.plants["curtailment_price"])


def _as_written(window: Window) -> tuple[Matrix, Records]:
    """The program before any direction or bid was chosen, and its rows' logical columns."""
    lp, layout, bids = window.lp, window.layout, window.problem.bids
    state = lp.state[0]
    columns, entries = lp.columns[: state["columns"]], lp.entries[BY_ROW, : state["entries"]]
    bounds = np.column_stack([columns["lower"], columns["upper"]])
    pairs = window.site.pairs[: layout["pairs"]]
    bounds[pairs["first"], 1], bounds[pairs["second"], 1] = pairs["first_kw"], pairs["second_kw"]
    reductions = layout["bids"] + 2 * np.arange(len(bids))
    bounds[reductions, 0] = 0.0
    bounds[reductions, 1] = (bids["baseline_kw"] - bids["floor_kw"]).clip(min=0)
    bounds[reductions + 1, 1] = state["far"]
    by_step = bounds[: layout["steps"] * layout["stride"]].reshape(-1, layout["stride"], 2)
    for cluster in window.site.clusters[: window.clusters]:  # any number of units may run
        for block in range(cluster["level_blocks"]):
            first = cluster["levels"] + block * (cluster["size"] + LEVEL_ROWS)
            by_step[:, first : first + cluster["size"], 1] = state["far"]
    logicals = lp.rows["logical"][: state["rows"]]
    at = [entries[name].astype(np.int64) for name in ("line", "index")]
    return Matrix(
        columns["cost"], bounds, bounds[logicals], at[0], at[1], entries["value"]
    ), logicals


def _groups(cluster: Record, gives: Floats, segment_kw: Floats) -> list[Group]:
    groups = []
    for name in ("running", "started"):
        if (count := cluster[name]) >= 0:
            segments = slice(count + 1, count + 1 + cluster[f"{name}_segments"])
            steps = np.vstack([gives[count], gives[segments] * segment_kw[segments, None]])
            groups.append(
                Group(np.append(0.0, segment_kw[segments]).cumsum(), steps.cumsum(axis=0))
            )
    return groups


def _relax_bid(window: Window, matrix: Matrix, places: Records, k: int) -> Matrix:
    """Add a column that is at its upper bound where the bid is earned, and 0 where it is not."""
    layout, bid = window.layout, window.problem.bids[k]
    reduction, waived = places[layout["bids"] + 2 * k :][:2]
    imported = places[layout["imported"] + layout["stride"] * np.arange(bid["first"], bid["end"])]
    over_kw = max(matrix.bounds[imported, 1].max() - bid["baseline_kw"], 0.0)
    won, size_kw = len(matrix.cost), matrix.bounds[reduction, 1] or 1.0
    least = min(bid["min_reduction_kw"] / size_kw, 1.0)
    row_bounds = np.array([(-np.inf, 0.0), (0.0, np.inf), (-np.inf, over_kw)])
    rows = len(matrix.row_bounds) + np.arange(3).repeat(2)
    columns = np.array([reduction, won, reduction, won, waived, won])
    values = np.array([1.0, -1.0, 1.0, -least, 1.0, over_kw / size_kw])
    entries = (field[values != 0] for field in (rows, columns, values))
    return matrix.extended(np.zeros(1), np.array([(0.0, size_kw)]), row_bounds, *entries)
