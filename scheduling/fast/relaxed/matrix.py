"""A linear program as plain arrays, and a way to write one in blocks of a row for each step."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...problem import Flags, Floats, Records

Term = tuple[ArrayLike, Records]  # coefficients and columns; a first axis of lags is summed over
ABSENT = -1
_PRESOLVE_PASSES = 6


class Matrix(NamedTuple):
    """Least `cost` times the columns, with each column and each row's sum between its bounds."""

    cost: Floats
    bounds: Floats  # [column, lower or upper]
    row_bounds: Floats
    rows: Records  # of each entry
    columns: Records
    values: Floats

    def part(self, rows: Flags, columns: Flags) -> "Matrix":
        """These rows and columns alone, as if the other columns were zero."""
        kept = rows[self.rows] & columns[self.columns]
        return Matrix(
            self.cost[columns],
            self.bounds[columns],
            self.row_bounds[rows],
            (rows.cumsum() - 1)[self.rows[kept]],
            (columns.cumsum() - 1)[self.columns[kept]],
            self.values[kept],
        )

    def sums(self, terms: Floats) -> Floats:
        """By row, the sum of a figure for each entry."""
        return np.bincount(self.rows, terms, len(self.row_bounds))

    def presolved(self, tolerance: float) -> tuple["Matrix", Flags, Floats]:
        """Without the columns that the bounds fix, and the rows that can then no longer bind.

        Also gives which columns and then rows are kept, and the values of the columns left out.
        """
        rest, (low, high) = self, self.bounds.T.copy()
        for passes_left in reversed(range(_PRESOLVE_PASSES)):
            free = (low < high)[rest.columns]
            taken = rest.sums(np.where(free, 0.0, rest.values * low[rest.columns]))
            entries = rest.rows[free], rest.columns[free], rest.values[free]
            rest = Matrix(self.cost, self.bounds, rest.row_bounds - taken[:, None], *entries)
            ends = rest.values * low[rest.columns], rest.values * high[rest.columns]
            least, most = rest.sums(np.minimum(*ends)), rest.sums(np.maximum(*ends))
            row_low, row_high = rest.row_bounds.T
            # A row that its columns can only just meet holds each of them at a bound.
            pull = 1.0 * (most <= row_low + tolerance) - (least >= row_high - tolerance)
            pull = pull[rest.rows] * rest.values
            if not (passes_left and pull.any()):
                break
            down, up = rest.columns[pull < 0], rest.columns[pull > 0]
            high[down] = low[down]
            low[up] = high[up]
        rows, columns = (least < row_low - tolerance) | (most > row_high + tolerance), low < high
        rest = rest._replace(bounds=np.column_stack([low, high]))
        return rest.part(rows, columns), np.append(columns, rows), np.where(columns, 0.0, low)


class Writer:
    """Adds to a matrix."""

    def __init__(self, matrix: Matrix) -> None:
        self._costs, self._bounds = [matrix.cost], [matrix.bounds]
        self._row_bounds = [matrix.row_bounds]
        self._matrix = matrix
        self._entries = [(matrix.rows[:0], matrix.columns[:0], matrix.values[:0])]
        self._width, self._height = len(matrix.cost), len(matrix.row_bounds)

    def add_columns(self, count: int, upper: ArrayLike, cost: ArrayLike = 0.0) -> Records:
        self._costs.append(np.full(count, cost))
        self._bounds.append(_pairs(count, 0.0, upper))
        self._width += count
        return np.arange(self._width - count, self._width)

    def add_rows(
        self, terms: list[Term], low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> Records:
        count = terms[0][1].shape[-1]
        rows = np.arange(self._height, self._height + count)
        self._row_bounds.append(_pairs(count, low, high))
        self._height += count
        for weight, columns in terms:
            self.put(rows, columns, weight)
        return rows

    def put(self, rows: Records, columns: Records, weight: ArrayLike) -> None:
        """New entries at the same place add up."""
        zeros = np.zeros(columns.shape if columns.ndim >= rows.ndim else rows.shape, np.int64)
        self._entries.append(
            ((rows + zeros).ravel(), (columns + zeros).ravel(), (weight + zeros).ravel())
        )

    def matrix(self) -> Matrix:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        present = (columns != ABSENT) & (values != 0)
        places, place = np.unique((rows * self._width + columns)[present], return_inverse=True)
        values = np.bincount(place, values[present], len(places))
        present = np.abs(values) > 1e-12
        rows, columns = np.divmod(places[present], self._width)
        sides = map(np.concatenate, (self._costs, self._bounds, self._row_bounds))
        entries = map(np.append, self._matrix[3:], (rows, columns, values[present]))
        return Matrix(*sides, *entries)


def _pairs(count: int, low: ArrayLike, high: ArrayLike) -> Floats:
    pairs = np.empty((count, 2))
    pairs[:, 0], pairs[:, 1] = low, high
    return pairs


def earlier(columns: Records, first: int, end: int | None = None) -> Records:
    """[lag, step]: the column of so many steps before, for first <= lag < end, or `first` alone."""
    lags = np.arange(first, min(first + 1 if end is None else end, len(columns)))
    steps = np.arange(len(columns)) - lags[:, None]
    return np.where(steps >= 0, columns[steps], ABSENT)
