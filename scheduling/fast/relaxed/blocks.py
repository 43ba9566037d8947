"""Writes columns and rows in blocks, one for each step, that are alike from step to step.

Terms are only noted as they come, and all are spread over the steps at once: a call to numpy for
each would take longer than solving a small program does.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ...problem import Floats
from .matrix import Matrix

Term = tuple[float, int, int]
"""A weight, a block's first column, and a lag: by how many steps the column is before the row."""


def times(factor: float, terms: Iterable[Term]) -> list[Term]:
    return [(factor * weight, column, lag) for weight, column, lag in terms]


class Blocks:
    def __init__(self, matrix: Matrix, steps: int) -> None:
        self._matrix, self._steps = matrix, steps
        self._width, self._height = len(matrix.cost), len(matrix.row_bounds)
        self._columns: list[tuple[ArrayLike, ArrayLike]] = []
        self._rows: list[tuple[ArrayLike, ArrayLike]] = []
        # By the row of the first step, the rows' stride, the column, the lag, and the steps' range.
        self._weights: dict[tuple[int, ...], float] = defaultdict(float)

    def add_columns(self, upper: ArrayLike, cost: ArrayLike = 0.0) -> int:
        """Gives the first of them."""
        self._columns.append((upper, cost))
        self._width += self._steps
        return self._width - self._steps

    def add_rows(
        self, terms: Iterable[Term], low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> int:
        """Gives the first of them."""
        self._rows.append((low, high))
        self._height += self._steps
        self.put(self._height - self._steps, terms)
        return self._height - self._steps

    def put(
        self, row: int, terms: Iterable[Term], stride: int = 1, span: range | None = None
    ) -> None:
        """Add terms to the rows of all steps, or of those in `span`, with columns in that span.

        Terms for one column add up. Their spans must be the same, or apart.
        """
        first, end = (0, self._steps) if span is None else (span.start, span.stop)
        for weight, column, lag in terms:
            if weight and first + lag < end:
                self._weights[row, stride, column, lag, first + lag, end] += weight

    def matrix(self) -> Matrix:
        weights = np.array(list(self._weights.values()))
        keys = np.array(list(self._weights), np.int64).reshape(-1, 6)
        present = np.abs(weights) > 1e-12
        row, stride, column, lag, first, end = keys[present].T
        counts = end - first
        step = np.arange(counts.sum()) + (end - counts.cumsum()).repeat(counts)
        rows = row.repeat(counts) + stride.repeat(counts) * step
        columns = (column - lag).repeat(counts) + step
        upper, cost = self._spread(self._columns).T
        bounds = np.column_stack([np.zeros(len(upper)), upper])
        values = weights[present].repeat(counts)
        return self._matrix.extended(cost, bounds, self._spread(self._rows), rows, columns, values)

    def _spread(self, pairs: list[tuple[ArrayLike, ArrayLike]]) -> Floats:
        spread = np.empty((len(pairs), self._steps, 2))
        for block, (first, second) in zip(spread, pairs, strict=True):
            block[:, 0], block[:, 1] = first, second
        return spread.reshape(-1, 2)
