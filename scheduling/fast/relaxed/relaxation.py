"""The window's program with its choices as columns: a linear relaxation of the whole problem.

All but the units is copied from the program as it was written, whatever that holds.
"""

from typing import NamedTuple

import numpy as np

from ...problem import Flags, Floats, Problem, Records
from ..program import BY_ROW
from ..records import Record
from ..window import Window
from .fleet import Group, RelaxedBank, SharedRows
from .matrix import Matrix, Writer


class Relaxation(NamedTuple):
    matrix: Matrix
    choices: Records  # columns that must be whole multiples: [step, bank] flattened, then the bids
    each_kw: Floats  # by choice: of what
    owners: Records  # by choice: its bank, or a number after theirs for a bid
    pairs: Records  # [pair, side]: columns of which at most one may be above zero
    noise_kw: float
    constant: float  # of the objective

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


def relax_window(window: Window) -> tuple[Relaxation, Matrix, SharedRows, list[RelaxedBank]]:
    """Also gives its parts: all but the units, the rows that they share, and the banks."""
    layout, problem = window.layout, window.problem
    steps, stride, banks = int(layout["steps"]), int(layout["stride"]), window.site.banks
    written, logicals = _as_written(window)
    fleet = np.zeros(len(written.cost), bool)
    if window.banks:
        last = banks[window.banks - 1]
        end = 1 + max(
            last["running"] + last["running_zones"],
            last["started"] + last["started_zones"],
            last["ramp"],
            *(last[ramp] + 1 for ramp in ("ramp_up", "ramp_down")),
        )
        fleet[: steps * stride].reshape(steps, stride)[:, banks[0]["running"] : end] = True
    rows, columns = ~fleet[logicals], ~fleet
    columns[logicals] = False
    rest = written.part(rows, columns)
    writer, places, fleet_banks = Writer(rest), columns.cumsum() - 1, []

    first_step = fleet[written.columns] & (written.columns < stride) & rows[written.rows]
    # A step's rows begin with the balance and the reserves.
    leading = np.arange(1 + int(layout["up"]) + int(layout["down"]))
    up, down = 1 if layout["up"] else -1, int(leading[-1]) if layout["down"] else -1
    shared_rows = np.union1d(leading, written.rows[first_step])
    gives, which = (
        np.zeros((stride, len(shared_rows))),
        shared_rows.searchsorted(written.rows[first_step]),
    )
    gives[written.columns[first_step], which] = written.values[first_step]
    at = shared_rows[:, None] + layout["row_stride"] * np.arange(steps)
    shared = SharedRows((rows.cumsum() - 1)[at], up, down)
    choices, each_kw = np.empty((steps, window.banks), np.int64), np.empty((steps, window.banks))
    for b, bank in enumerate(banks[: window.banks]):
        members = window.site.members[bank["first"] : bank["first"] + bank["size"]]
        groups = _groups(bank, gives, window.site.zone_kw)
        relaxed = RelaxedBank(writer, problem, members, bank["ramped"], groups, shared)
        choices[:, b], each_kw[:, b] = relaxed.on, relaxed.each_kw
        fleet_banks.append(relaxed)
    won = [_relax_bid(window, writer, written, places, k) for k in range(len(problem.bids))]
    pairs = window.site.pairs[: layout["pairs"]]
    relaxation = Relaxation(
        writer.matrix(),
        np.append(choices, np.array([column for column, _ in won], np.int64)),
        np.append(each_kw, [size_kw for _, size_kw in won]),
        np.append(np.tile(np.arange(window.banks), steps), window.banks + np.arange(len(won))),
        places[np.column_stack([pairs["first"], pairs["second"]])],
        10 * float(window.lp.state[0]["tolerance"]),
        constant_cost(problem),
    )
    return relaxation, rest, shared, fleet_banks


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
    logicals = lp.rows["logical"][: state["rows"]]
    places = (entries[name].astype(np.int64) for name in ("line", "index"))
    return Matrix(columns["cost"], bounds, bounds[logicals], *places, entries["value"]), logicals


def _groups(bank: Record, gives: Floats, zone_kw: Floats) -> list[Group]:
    groups = []
    for name in ("running", "started"):
        if (count := bank[name]) >= 0:
            zones = slice(count + 1, count + 1 + bank[f"{name}_zones"])
            steps = np.vstack([gives[count], gives[zones] * zone_kw[zones, None]])
            groups.append(Group(np.append(0.0, zone_kw[zones]).cumsum(), steps.cumsum(axis=0)))
    return groups


def _relax_bid(
    window: Window, writer: Writer, written: Matrix, places: Records, k: int
) -> tuple[int, float]:
    """A column for earning the bid, and its value where it is earned."""
    layout, bid = window.layout, window.problem.bids[k]
    at = layout["bids"] + 2 * k
    reduction, waived, most_kw = places[[at]], places[[at + 1]], written.bounds[at, 1]
    imported = layout["imported"] + layout["stride"] * np.arange(bid["first"], bid["end"])
    over_kw = max(written.bounds[imported, 1].max() - bid["baseline_kw"], 0.0)
    size_kw = most_kw or 1.0
    won = writer.add_columns(1, size_kw)
    writer.add_rows([(1.0, reduction), (-1.0, won)], high=0.0)
    least = min(bid["min_reduction_kw"] / size_kw, 1.0)
    writer.add_rows([(1.0, reduction), (-least, won)], low=0.0)
    writer.add_rows([(1.0, waived), (over_kw / size_kw, won)], high=over_kw)
    return int(won[0]), size_kw
