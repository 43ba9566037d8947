"""Sparse LU factors of the basis, product-form updates, and solves that touch only nonzeros."""

from typing import Any

import numpy as np

from ..compiled import hot, inner
from ..problem import Floats, Records
from .bits import mark, members, next_marked, previous_marked, unmark
from .program import (
    BY_COLUMN,
    BY_ROW,
    ETAS,
    LOWER,
    LOWER_BY_ROW,
    UPPER,
    UPPER_BY_ROW,
    Program,
    transpose,
)

NEGLIGIBLE = 1e-13
SMALLEST_PIVOT = 1e-7


@hot
def _subtract(
    work: Floats, bits: Records, entries: Records, first: int, end: int, times: float
) -> None:
    for k in range(first, end):
        entry = entries[k]
        work[entry.index] -= entry.value * times
        mark(bits, entry.index)


@inner
def _solve_triangle(lp: Program, triangle: int) -> None:
    work, bits, size = lp.work, lp.in_work, lp.state[0].rows
    starts, entries = lp.starts[triangle], lp.entries[triangle]
    if starts[size] == 0:
        return
    forward = triangle in (LOWER, UPPER_BY_ROW)
    k = -1 if forward else size
    while True:
        k = next_marked(bits, k, size) if forward else previous_marked(bits, k)
        if k < 0:
            return
        if abs(work[k]) > NEGLIGIBLE:
            _subtract(work, bits, entries, starts[k], starts[k + 1], work[k])
        else:
            work[k] = 0.0
            unmark(bits, k)


@inner
def _divide_by_diagonal(work: Floats, bits: Records, pivots: Records, size: int) -> None:
    for k in members(bits, size):
        work[k] /= pivots[k].diagonal


@inner
def add_to_work(lp: Program, column: int, times: float) -> None:
    starts, entries = lp.starts[BY_COLUMN], lp.entries[BY_COLUMN]
    for k in range(starts[column], starts[column + 1]):
        position = lp.rows[entries[k].index].position
        lp.work[position] += entries[k].value * times
        mark(lp.in_work, position)


@inner
def solve_forward(lp: Program) -> None:
    """Turn `work`, a combination of columns, into the same combination of basic columns."""
    work, bits = lp.work, lp.in_work
    _solve_triangle(lp, LOWER)
    _solve_triangle(lp, UPPER)
    _divide_by_diagonal(work, bits, lp.pivots, lp.state[0].rows)
    starts, entries = lp.starts[ETAS], lp.entries[ETAS]
    for eta in range(lp.state[0].etas):
        pivot = entries[starts[eta]]
        if work[pivot.index] != 0.0:
            work[pivot.index] /= pivot.value
            _subtract(work, bits, entries, starts[eta] + 1, starts[eta + 1], work[pivot.index])


@inner
def solve_backward(lp: Program) -> None:
    """Turn `work`, costs of the basic columns, into the prices of the rows."""
    work, bits = lp.work, lp.in_work
    starts, entries = lp.starts[ETAS], lp.entries[ETAS]
    for eta in range(lp.state[0].etas - 1, -1, -1):
        pivot = entries[starts[eta]]
        total = work[pivot.index]
        for k in range(starts[eta] + 1, starts[eta + 1]):
            total -= entries[k].value * work[entries[k].index]
        work[pivot.index] = total / pivot.value
        if total != 0.0:
            mark(bits, pivot.index)
    _divide_by_diagonal(work, bits, lp.pivots, lp.state[0].rows)
    _solve_triangle(lp, UPPER_BY_ROW)
    _solve_triangle(lp, LOWER_BY_ROW)


@inner
def append(entries: Records, count: int, line: int, index: int, value: float) -> int:
    entry = entries[min(count, len(entries) - 1)]
    entry.line, entry.index, entry.value = line, index, value
    return count + 1


@inner
def _open_pivot(lp: Program, size: int, column: int, row: int, diagonal: float) -> None:
    pivot = lp.pivots[size]
    pivot.column, pivot.row, pivot.diagonal = column, row, diagonal
    lp.rows[row].position = size
    lp.columns[column].position = size
    lp.starts[LOWER, size + 1] = lp.starts[LOWER, size]
    lp.starts[UPPER, size + 1] = lp.starts[UPPER, size]


@inner
def _take_singletons(lp: Program) -> int:
    """Pivot on each basic column that has one row left, which is most of them. No fill results.

    A waiting column's `position` is -2 less the number of rows that it has left.
    """
    columns, rows, queue = lp.columns, lp.rows, lp.candidates
    starts, entries = lp.starts[BY_COLUMN], lp.entries[BY_COLUMN]
    row_starts, row_entries = lp.starts[BY_ROW], lp.entries[BY_ROW]
    upper = lp.entries[UPPER]
    queued = 0
    for j in range(lp.state[0].columns):
        if columns[j].position >= 0:
            columns[j].position = -2 - np.int64(starts[j + 1]) + np.int64(starts[j])
            if columns[j].position == -3:
                queue[queued].column = j
                queued += 1
    size = taken = 0
    while taken < queued:
        j = queue[taken].column
        taken += 1
        if columns[j].position != -3:
            continue
        row, diagonal = 0, 0.0
        for k in range(starts[j], starts[j + 1]):
            if rows[entries[k].index].position < 0:
                row, diagonal = entries[k].index, entries[k].value
        _open_pivot(lp, size, j, row, diagonal)
        count: Any = np.int64(lp.starts[UPPER, size])
        for k in range(starts[j], starts[j + 1]):
            if entries[k].index != row:
                above = rows[entries[k].index].position
                count = append(upper, count, size, above, entries[k].value / diagonal)
        lp.starts[UPPER, size + 1] = count
        size += 1
        for k in range(row_starts[row], row_starts[row + 1]):
            other = columns[row_entries[k].index]
            if other.position < -2:
                other.position += 1
                if other.position == -3:
                    queue[queued].column = row_entries[k].index
                    queued += 1
    return size


@inner
def _spread(lp: Program, matrix: int, line: int, times: float) -> None:
    """Add to `work`, which is by row here. Rows that have no pivot yet are marked in `in_alpha`."""
    for k in range(lp.starts[matrix, line], lp.starts[matrix, line + 1]):
        entry = lp.entries[matrix, k]
        lp.work[entry.index] += entry.value * times
        if lp.rows[entry.index].position < 0:
            mark(lp.in_alpha, entry.index)
        else:
            mark(lp.in_work, lp.rows[entry.index].position)


@inner
def _choose_pivot(work: Floats, left: Records, rows: Records, size: int) -> int:
    """Of the rows `left` with a large enough entry, the one that causes least fill, or -1."""
    largest, best = 0.0, -1
    for row in members(left, size):
        largest = max(largest, abs(work[row]))
    least = max(0.1 * largest, 0.01 * SMALLEST_PIVOT)
    for row in members(left, size):
        if abs(work[row]) > least and (best < 0 or rows[row].scratch < rows[best].scratch):
            best = row
    return best


@inner
def _collect(lp: Program, triangle: int, size: int, diagonal: float) -> int:
    """Move one triangle's share of `work` into its column `size`. Gives where that column ends."""
    bits = lp.in_alpha if triangle == LOWER else lp.in_work
    count: Any = np.int64(lp.starts[triangle, size])
    for k in members(bits, lp.state[0].rows):
        row = k if triangle == LOWER else lp.pivots[k].row
        if abs(lp.work[row]) > NEGLIGIBLE:
            count = append(lp.entries[triangle], count, size, k, lp.work[row] / diagonal)
        lp.work[row] = 0.0
        unmark(bits, k)
    return count


@inner
def _eliminate(lp: Program, j: int, size: int) -> bool:
    """Add column `j` to the factors by Gaussian elimination, unless it depends on those in them."""
    for k in range(lp.starts[BY_COLUMN, j], lp.starts[BY_COLUMN, j + 1]):
        lp.rows[lp.entries[BY_COLUMN, k].index].scratch -= 1
    _spread(lp, BY_COLUMN, j, 1.0)
    for position in members(lp.in_work, size):
        _spread(lp, LOWER, position, -lp.work[lp.pivots[position].row])
    row = _choose_pivot(lp.work, lp.in_alpha, lp.rows, lp.state[0].rows)
    diagonal = 1.0
    if row >= 0:
        diagonal, lp.work[row] = lp.work[row], 0.0
    lowers, uppers = _collect(lp, LOWER, size, diagonal), _collect(lp, UPPER, size, diagonal)
    lp.state[0].out_of_room |= max(lowers, uppers) > lp.entries.shape[1]
    if row < 0 or lp.state[0].out_of_room:
        return False
    _open_pivot(lp, size, j, row, diagonal)
    lp.starts[LOWER, size + 1], lp.starts[UPPER, size + 1] = lowers, uppers
    return True


@inner
def factorize(lp: Program) -> None:
    """Factor the columns marked basic. Any set will do: logicals replace what is missing."""
    state, columns, rows = lp.state[0], lp.columns, lp.rows
    for row in range(state.rows):
        rows[row].position = -1
        rows[row].scratch = 0  # how many waiting columns the row has: fewer means less fill
    lp.starts[LOWER, 0] = lp.starts[UPPER, 0] = lp.starts[ETAS, 0] = 0
    state.etas, state.eta_entries, state.saved_etas = 0, 0, -1
    size = _take_singletons(lp)
    for j in range(state.columns):
        if columns[j].position < -1:
            for k in range(lp.starts[BY_COLUMN, j], lp.starts[BY_COLUMN, j + 1]):
                rows[lp.entries[BY_COLUMN, k].index].scratch += 1
    for j in range(state.columns):
        if columns[j].position < -1:
            columns[j].position = -1
            if size < state.rows and _eliminate(lp, j, size):
                size += 1
    for row in range(state.rows):
        if rows[row].position < 0:
            columns[rows[row].logical].piece = 0
            _open_pivot(lp, size, np.int64(rows[row].logical), row, -1.0)
            size += 1
    lower = lp.entries[LOWER]
    for k in range(lp.starts[LOWER, size]):
        lower[k].index = rows[lower[k].index].position
    for source, target in ((LOWER, LOWER_BY_ROW), (UPPER, UPPER_BY_ROW)):
        count = np.int64(lp.starts[source, size])
        transpose(lp.entries[source], count, lp.entries[target], lp.starts[target], size)
