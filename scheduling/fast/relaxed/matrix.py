"""A linear program as plain arrays."""

from typing import NamedTuple

import numpy as np

from ...problem import Flags, Floats, Records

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

    def extended(self, *more: Records) -> "Matrix":
        """With more columns, rows and entries: an array for each field."""
        return Matrix(*map(np.concatenate, zip(self, more, strict=True)))

    def with_rows(self, low: Floats, rows: Records, columns: Records, values: Floats) -> "Matrix":
        """With more rows, whose sums are at least `low`."""
        row_bounds = np.column_stack([low, np.full(len(low), np.inf)])
        return self.extended(self.cost[:0], self.bounds[:0], row_bounds, rows, columns, values)

    def sums(self, terms: Floats) -> Floats:
        """By row, the sum of a figure for each entry."""
        return np.asarray(np.bincount(self.rows, terms, len(self.row_bounds)), float)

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
