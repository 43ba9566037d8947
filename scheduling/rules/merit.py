"""A merit order with further rows: the dual simplex method with bound flipping, on a dense table.

Its first pivot takes offers from the cheapest up until the bus balances. Each later one mends a
row that is broken, such as a reserve.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import inner
from ..problem import Floats, Records

# It lies from 0 to `width`. `name` is an offer's index, or minus a row's for that row's surplus.
VARIABLE = np.dtype([("value", float), ("width", float), ("name", int)])


class Table(NamedTuple):
    """Row 0 is the cost. Another row's variable moves by `slopes` with each column's."""

    slopes: Floats  # [row, column]
    rows: Records
    columns: Records
    ratios: Floats  # [column]


def empty_table(rows: int, columns: int) -> Table:
    variables = np.zeros(rows, VARIABLE), np.zeros(columns, VARIABLE)
    return Table(np.zeros((rows, columns)), *variables, np.zeros(columns))


@inner
def _move(table: Table, rows: int, j: int, change: float) -> None:
    table.columns[j].value += change
    for r in range(rows):
        table.rows[r].value += table.slopes[r, j] * change


@inner
def _pivot(table: Table, rows: int, columns: int, r: int, j: int) -> None:
    slopes, row, column = table.slopes, table.rows[r], table.columns[j]
    factor, slopes[r, j] = -1 / slopes[r, j], -1.0
    for k in range(columns):
        slopes[r, k] *= factor
    for other in range(rows):
        if other != r and slopes[other, j] != 0:
            weight, slopes[other, j] = slopes[other, j], 0.0
            for k in range(columns):
                slopes[other, k] += weight * slopes[r, k]
    row.value, column.value = column.value, row.value
    row.width, column.width = column.width, row.width
    row.name, column.name = column.name, row.name


@inner
def clear(table: Table, rows: int, columns: int, sliver_kw: float) -> bool:
    """From columns at 0, bring every row within its bounds at the least cost. False if stuck."""
    slopes, ratios = table.slopes, table.ratios
    for j in range(columns):
        if slopes[0, j] < 0:
            _move(table, rows, j, table.columns[j].width)
    for _ in range(20 * rows):
        r = 1
        while r < rows and -sliver_kw <= table.rows[r].value <= table.rows[r].width + sliver_kw:
            r += 1
        if r == rows:
            return True
        row = table.rows[r]
        way, bound = (1.0, 0.0) if row.value < 0 else (-1.0, row.width)
        for j in range(columns):
            column = table.columns[j]
            helps = way * (-slopes[r, j] if column.value > 0 else slopes[r, j])
            ratios[j] = abs(slopes[0, j]) / helps if helps > 1e-9 and column.width > 0 else np.inf
        while True:
            j, lowest = -1, np.inf
            for k in range(columns):
                if ratios[k] < lowest:
                    j, lowest = k, ratios[k]
            if j < 0:
                return False
            column, change = table.columns[j], (bound - row.value) / slopes[r, j]
            if abs(change) <= column.width + sliver_kw:
                break
            _move(table, rows, j, -column.width if column.value > 0 else column.width)
            ratios[j] = np.inf
        _move(table, rows, j, change)
        row.value = bound
        _pivot(table, rows, columns, r, j)
    return False
