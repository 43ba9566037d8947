"""A mixed-integer linear program, written in blocks of arrays and solved by HiGHS.

Callers work in kW and money. HiGHS sees both rescaled, because its tolerances are absolute.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ...errors import RunError
from ..problem import Floats

Columns = NDArray[np.int32]
Term = tuple[ArrayLike, Columns]
"""Coefficients and columns, one of each per row. A second axis is summed over."""

ABSENT = -1  # a column that a row leaves out

_Status = highspy.HighsModelStatus
# On unit commitments, restarts and these heuristics take longer than the search that they save.
_SETTINGS: dict[str, Any] = {
    "output_flag": False,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


class Solution(NamedTuple):
    values: Floats
    objective: float
    lower_bound: float
    prices: Floats | None = None  # [row], of a linear program


def earlier(columns: Columns, lags: Iterable[int]) -> Columns:
    """[step, lag]: the column of so many steps before, absent before the window."""
    steps = np.arange(len(columns))[:, None] - np.fromiter(lags, int)
    inside = (steps >= 0) & (steps < len(columns))
    return np.where(inside, columns[steps % len(columns)], ABSENT).astype(np.int32)


def times(factor: ArrayLike, terms: Iterable[Term]) -> list[Term]:
    return [(np.multiply(factor, weight), columns) for weight, columns in terms]


class Program:
    """Add every column, then solve. Rows may be added between solves too."""

    def __init__(self, steps: int, scale_kw: float) -> None:
        self.steps = steps
        self.scale_kw = scale_kw
        self.fixed_cost = 0.0
        self._blocks: list[Floats] = []
        self._added_costs: list[tuple[Columns, Any]] = []
        self._width = 0
        self._entries: list[tuple[NDArray[np.intp], Columns, Floats]] = []
        self._ranges: list[Floats] = []
        self._height = 0
        self._row_unit = np.empty(0)  # of the rows that HiGHS has
        self._highs: highspy.Highs | None = None

    def power(
        self,
        high: ArrayLike = np.inf,
        *,
        low: ArrayLike = 0.0,
        cost: ArrayLike = 0.0,
        size: int | None = None,
    ) -> Columns:
        """Columns in kW or kWh, one per step unless `size` says otherwise."""
        return self._columns(size, low, high, cost, self.scale_kw, False)

    def count(
        self,
        high: ArrayLike,
        *,
        cost: ArrayLike = 0.0,
        whole: bool = True,
        size: int | None = None,
    ) -> Columns:
        """Columns that count things, or decide between two."""
        return self._columns(size, 0.0, high, cost, 1.0, whole)

    def _columns(self, size: int | None, *fields: ArrayLike) -> Columns:
        block = np.empty((len(fields), self.steps if size is None else size))
        for row, field in zip(block, fields, strict=True):
            row[:] = field
        self._blocks.append(block)
        self._width += block.shape[1]
        return np.arange(self._width - block.shape[1], self._width, dtype=np.int32)

    def add_cost(self, columns: Columns, cost: ArrayLike) -> None:
        """Make columns dearer, before `load`."""
        self._added_costs.append((columns, cost))

    def require_sparse(
        self, rows: NDArray[np.intp], columns: Columns, weights: Floats, low: Floats, high: Floats
    ) -> slice:
        """A row for each of `low`, from entries that name their row. Gives their places."""
        first = len(self._row_unit) + self._height
        self._entries.append((self._height + rows, columns, weights))
        self._ranges.append(np.array([low, high]))
        self._height += len(low)
        return slice(first, first + len(low))

    def require(
        self, terms: list[Term], *, low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> None:
        """Rows that keep the sum of `terms` between `low` and `high`."""
        count = len(terms[0][1])
        limits = np.empty((2, count))
        limits[0], limits[1] = low, high
        for weight, columns in terms:
            present = np.nonzero(columns != ABSENT)
            weights = np.asarray(weight, float)
            weights = weights[present[0]] if weights.ndim else np.full(len(present[0]), weights)
            self._entries.append((self._height + present[0], columns[present], weights))
        self._ranges.append(limits)
        self._height += count

    def load(self) -> None:
        """Hand the columns to HiGHS. None can be added afterwards."""
        self.low, self.high, self.cost, self._unit, whole = np.hstack(self._blocks)
        self.whole = whole > 0
        for columns, cost in self._added_costs:
            self.cost[columns] += cost
        costs = np.abs(self.cost * self._unit)
        self.money = float(np.median(costs[costs > 0])) if costs.any() else 1.0
        self._highs = highspy.Highs()
        for name, value in _SETTINGS.items():
            self._highs.setOptionValue(name, value)
        self._all = np.arange(self._width, dtype=np.int32)
        self._highs.addVars(self._width, self.low / self._unit, self.high / self._unit)
        self.aim(self.cost, self.fixed_cost)

    @property
    def size(self) -> tuple[int, int]:
        """Rows and whole-number columns so far."""
        assert self._highs is not None
        return self._highs.getNumRow() + self._height, int(self.whole.sum())

    def aim(self, cost: Floats, fixed_cost: float) -> None:
        """Minimise this from now on."""
        assert self._highs is not None
        self._highs.changeColsCost(self._width, self._all, cost * self._unit / self.money)
        self._highs.changeObjectiveOffset(fixed_cost / self.money)

    def _load_rows(self, highs: highspy.Highs) -> None:
        rows, columns, weights = map(np.concatenate, zip(*self._entries, strict=True))
        in_kw = np.zeros(self._height, bool)
        in_kw[rows[self._unit[columns] == self.scale_kw]] = True
        row_unit = np.where(in_kw, self.scale_kw, 1.0)
        matrix = sparse.csr_array(
            (weights * self._unit[columns] / row_unit[rows], (rows, columns)),
            shape=(self._height, self._width),
        )
        matrix.eliminate_zeros()
        low, high = np.hstack(self._ranges) / row_unit
        status = highs.addRows(
            self._height, low, high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        if status == highspy.HighsStatus.kError:
            raise RunError('HiGHS refused the problem\'s numbers. Use the method "fast".')
        self._entries, self._ranges, self._height = [], [], 0
        self._row_unit = np.append(self._row_unit, row_unit)

    def solve(
        self,
        *,
        gap: float = 0.0,
        seconds: float = np.inf,
        fixed: tuple[Columns, Floats] | None = None,
        relaxed: bool = False,
        start: Floats | None = None,
        enough: float = -np.inf,
    ) -> Solution | None:
        """The best solution found, or None if there is none.

        The search goes on past `seconds` only until it has a first solution. It also ends at an
        objective of `enough`.
        """
        highs = self._highs
        assert highs is not None
        if self._height:
            self._load_rows(highs)
        low, high, whole = self.low.copy(), self.high.copy(), self.whole & (not relaxed)
        if fixed is not None:
            low[fixed[0]] = high[fixed[0]] = fixed[1]
            whole[fixed[0]] = False
        branching = bool(whole.any())
        highs.changeColsBounds(self._width, self._all, low / self._unit, high / self._unit)
        highs.changeColsIntegrality(self._width, self._all, whole.astype(np.uint8))
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("objective_target", enough / self.money if branching else -np.inf)
        if branching:
            highs.clearSolver()  # or HiGHS takes the last linear solution for a start
            if start is not None:
                highs.setSolution(self._width, self._all, start / self._unit)
        if not self._run(highs, seconds if branching else np.inf):
            return None
        info, solution = highs.getInfo(), highs.getSolution()
        values = np.clip(np.array(solution.col_value) * self._unit, low, high)
        values[whole] = values[whole].round()
        objective = info.objective_function_value * self.money
        bound = info.mip_dual_bound * self.money if branching else objective
        prices = None if branching else np.array(solution.row_dual) * self.money / self._row_unit
        return Solution(values, objective, bound, prices)

    @staticmethod
    def _run(highs: highspy.Highs, seconds: float) -> bool:
        for limit, solutions in ((max(seconds, 1e-3), highspy.kHighsIInf), (np.inf, 1)):
            highs.setOptionValue("time_limit", float(limit))
            highs.setOptionValue("mip_max_improving_sols", solutions)
            highs.run()
            status = highs.getModelStatus()
            if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
                return False
            found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
            if found or status == _Status.kOptimal:
                return True
            if status != _Status.kTimeLimit:
                break
        raise RunError(
            f"HiGHS stopped without a schedule ({highs.modelStatusToString(status)}). "
            'Use the method "fast".'
        )
