"""Solves a `Matrix` again and again, as the bounds of its columns change."""

from typing import NamedTuple

import numpy as np

from ...compiled import pin
from ...problem import Flags, Floats, Records
from ..program import BY_ROW, empty_program
from ..records import Record
from .gomory import LEAST_PART, MOST_ENTRIES, Cuts, find_cuts
from .matrix import Matrix
from .steepest import Edges, dual_bound, index_entries, optimise

PERTURBATION = 100  # times the tolerance of prices
FILL = 6  # room for the factors, in matrices


class Vertex(NamedTuple):
    """A basis to come back to, by column and then by row."""

    basic: Flags
    at_upper: Flags
    weights: Records

    def part(self, kept: Flags) -> "Vertex":
        return Vertex(self.basic[kept], self.at_upper[kept], np.ones(kept.sum(), np.float32))

    def with_rows(self, count: int) -> "Vertex":
        """For the program with so many more rows, none of which binds."""
        return Vertex(*(np.append(field, np.ones(count, field.dtype)) for field in self))


class Solver:
    def __init__(self, matrix: Matrix, like: Record) -> None:
        """The tolerances are those of the program whose state is `like`."""
        width, height = len(matrix.cost), len(matrix.row_bounds)
        size, entries = width + height, len(matrix.values) + height
        self._allocate(size, width, FILL * entries + 4096)
        lp, state, columns = self._lp, self._state, self._columns
        for name in ("tolerance", "price_tolerance"):
            state[name] = like[name]
        state["rows"], state["columns"], state["entries"], state["etas"] = height, size, entries, -1
        columns.view(np.uint8).fill(0)
        largest = np.abs(matrix.bounds).max(axis=1, initial=0.0)
        reach = like["far"] + matrix.sums(np.abs(matrix.values) * largest[matrix.columns])[:, None]
        row_bounds = matrix.row_bounds
        row_bounds = np.where(np.isinf(row_bounds), np.copysign(reach, row_bounds), row_bounds)
        columns["lower"], columns["upper"] = np.vstack([matrix.bounds, row_bounds]).T
        columns["cost"][:width], columns["pieces"], columns["position"][:width] = matrix.cost, 1, -1
        # On a column without a bound, a perturbation would cost the proof too much.
        spread = (1 + (np.arange(width) * 40503 & 65535) / 65536) * (largest < like["far"])
        columns["perturbation"][:width] = PERTURBATION * like["price_tolerance"] * spread
        lp.rows["logical"][:height] = logicals = np.arange(width, size)
        written = lp.entries[BY_ROW, :entries]
        written["line"] = np.append(matrix.rows, np.arange(height))
        written["index"] = np.append(matrix.columns, logicals)
        written["value"] = np.append(matrix.values, np.full(height, -1.0))
        index_entries(lp)
        self._edges = pin(Edges(np.ones(size), np.zeros(height), np.empty(height, np.int64)))
        self.height, self.pivots = height, 0

    def _allocate(self, size: int, width: int, entries: int) -> None:
        self._lp = lp = pin(empty_program(size + 1, entries))
        self._state, self._columns = lp.state[0], lp.columns[:size]
        self._position, self._piece = self._columns["position"], self._columns["piece"]
        self.values: Floats = self._columns["value"][:width]

    def _grow(self) -> None:
        """Give the factors more room."""
        old, entries = self._lp, self._state["entries"]
        self._allocate(len(self._columns), len(self.values), 3 * old.entries.shape[1])
        new = self._lp
        new.state[:], new.columns[:], new.rows[:] = old.state, old.columns, old.rows
        new.entries[BY_ROW, :entries] = old.entries[BY_ROW, :entries]
        index_entries(new)
        self._state["etas"], self._state["out_of_room"] = -1, False

    def solve(self, changed: Records, bounds: Floats, cutoff: float) -> tuple[int, float]:
        """Gives one of `steepest`'s outcomes, and the objective reached."""
        most = 1000 + 5 * self.height
        outcome, pivots = optimise(self._lp, self._edges, changed, bounds, cutoff, most)
        self.pivots += pivots
        if self._state["out_of_room"]:
            self._grow()
            return self.solve(changed, bounds, cutoff)
        return outcome, float(self._state["objective"])

    def bound(self) -> float:
        """Proven for the present bounds, however the last solve ended."""
        return float(dual_bound(self._lp))

    def with_cuts(self, matrix: Matrix, choices: Records, each_kw: Floats) -> Matrix | None:
        """The solved `matrix` with Gomory's cuts on these columns, or None if there are none."""
        counts = self.values[choices] / each_kw
        split = np.abs(counts - np.rint(counts)) > LEAST_PART
        choices, each_kw = choices[split], each_kw[split]
        count, shape = len(choices), (len(choices), MOST_ENTRIES)
        lengths, columns = np.zeros(count, np.int64), np.empty(shape, np.int64)
        cuts = pin(Cuts(np.empty(count), lengths, columns, np.empty(shape)))
        find_cuts(self._lp, choices, each_kw, cuts)
        low_kw, filled = cuts.low_kw[lengths > 0], np.arange(MOST_ENTRIES) < lengths[:, None]
        if not low_kw.size:
            return None
        rows = self.height + np.arange(len(low_kw)).repeat(lengths[lengths > 0])
        return matrix.with_rows(low_kw, rows, columns[filled], cuts.weights[filled])

    @property
    def prices(self) -> Floats:
        """By row: what raising its bounds would cost."""
        return np.array(self._columns["reduced"][len(self.values) :])

    @property
    def vertex(self) -> Vertex:
        return Vertex(self._position >= 0, self._piece > 0, self._edges.weights.astype(np.float32))

    def go_to(self, vertex: Vertex) -> None:
        self._position[:], self._piece[:] = vertex.basic - 1, vertex.at_upper
        self._edges.weights[:] = vertex.weights
        self._state["etas"] = -1  # the next solve factors afresh
