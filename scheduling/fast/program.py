"""A linear program with convex piecewise-linear costs: its storage, and how to write one.

Each row says that a sum of columns equals the row's own *logical* column, whose bounds are the
row's. Every column has two finite bounds. So any basis can be made dual feasible, by putting the
other columns where their reduced costs want them, and the dual simplex method needs no first phase.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import inner
from ..problem import Floats, Records
from .records import Record, record_type

# A column's slope rises from `cost` by `bend` over its range, in `pieces` equal pieces.
COLUMN = record_type(
    lower=float,
    upper=float,
    cost=float,
    bend=float,
    value=float,
    reduced=float,  # the cost, less the worth of what the column does in its rows
    perturbation=np.float32,  # a tiny extra cost that breaks ties
    pieces=np.int32,
    piece=np.int32,  # a basic column lies in this piece; any other sits at this piece's start
    position=np.int32,  # in the basis, or -1
)
ROW = record_type(logical=np.int32, position=np.int32, scratch=np.int32)
PIVOT = record_type(column=np.int32, row=np.int32, diagonal=float)
ENTRY = record_type(line=np.int32, index=np.uint32, value=float)
CANDIDATE = record_type(column=int, direction=int, passed=int, ratio=float, size=float)
STATE = record_type(
    rows=int,
    columns=int,
    entries=int,
    etas=int,
    objective=float,  # a lower bound while solving, and the optimum after
    saved_objective=float,
    saved_etas=int,  # -1 once the saved basis has lost its factors
    far=float,  # stands for "no bound"
    tolerance=float,
    price_tolerance=float,
    infeasible=bool,  # a bound that nothing could meet was moved
    eta_entries=int,  # entries of the updates that the solves have had to pass through
    out_of_room=bool,  # the factors outgrew their room
)

# The sparse matrices in `starts` and `entries`.
BY_COLUMN, BY_ROW, LOWER, UPPER, LOWER_BY_ROW, UPPER_BY_ROW, ETAS = range(7)
MOST_ETAS = 400


class Program(NamedTuple):
    state: Records  # one record
    columns: Records
    saved: Records  # the columns to go back to
    rows: Records
    pivots: Records
    starts: Records
    entries: Records
    work: Floats  # a sparse vector over basis positions...
    in_work: Records  # ...and the bits of its nonzeros
    alpha: Floats  # the pivot row, over columns
    in_alpha: Records
    maybe_infeasible: Records  # bits of the basic columns that may be out of bounds
    touched: Records  # bits of the columns that differ from `saved`
    candidates: Records


def empty_program(columns: int, entries: int) -> Program:
    words = columns // 64 + 2
    return Program(
        state=np.zeros(1, STATE),
        columns=np.empty(columns, COLUMN),
        saved=np.empty(columns, COLUMN),
        rows=np.empty(columns, ROW),
        pivots=np.empty(columns, PIVOT),
        starts=np.empty((ETAS + 1, max(columns, MOST_ETAS) + 2), np.uint32),
        entries=np.empty((ETAS + 1, entries), ENTRY),
        work=np.zeros(columns),
        in_work=np.zeros(words, np.int64),
        alpha=np.zeros(columns),
        in_alpha=np.zeros(words, np.int64),
        maybe_infeasible=np.zeros(words, np.int64),
        touched=np.zeros(words, np.int64),
        candidates=np.empty(columns, CANDIDATE),
    )


@inner
def add_column(lp: Program, lower: float, upper: float, cost: float) -> int:
    """What does not fit is only counted, here and in the functions below."""
    state = lp.state[0]
    index = min(state.columns, len(lp.columns) - 1)
    state.columns += 1
    column = lp.columns[index]
    column.lower = max(lower, -state.far)
    column.upper = min(upper, state.far)
    column.cost = cost
    column.bend = 0.0
    column.perturbation = 1.0
    column.pieces = 1
    column.piece = 0
    column.position = -1
    return index


@inner
def put(lp: Program, row: int, column: int, value: float) -> None:
    """Set a coefficient, once. Row -1 is a row that this program does without."""
    if row >= 0 and value != 0.0:
        state = lp.state[0]
        entry = lp.entries[BY_ROW, min(state.entries, lp.entries.shape[1] - 1)]
        state.entries += 1
        entry.line = row
        entry.index = column
        entry.value = value


@inner
def add_row(lp: Program, lower: float, upper: float) -> int:
    state = lp.state[0]
    row = min(state.rows, len(lp.rows) - 1)
    state.rows += 1
    logical = add_column(lp, lower, upper, 0.0)
    lp.columns[logical].position = 0
    lp.rows[row].logical = logical
    put(lp, row, logical, -1.0)
    return row


@inner
def put_constant(lp: Program, row: int, value: float) -> None:
    if row >= 0:
        logical = lp.columns[lp.rows[row].logical]
        logical.lower -= value
        logical.upper -= value


@inner
def transpose(source: Records, count: int, target: Records, starts: Records, lines: int) -> None:
    """Regroup `count` entries by their index, into `lines` lines."""
    for line in range(lines + 2):
        starts[line] = 0
    for k in range(count):
        starts[source[k].index + 2] += 1
    for line in range(lines):
        starts[line + 2] += starts[line + 1]
    for k in range(count):
        old = source[k]
        new = target[starts[old.index + 1]]
        starts[old.index + 1] += 1
        new.line, new.index, new.value = old.index, old.line, old.value


@inner
def breakpoint_at(column: Record, piece: int) -> float:
    """Where a piece starts."""
    if piece == 0:
        return column.lower
    if piece == column.pieces:
        return column.upper
    return column.lower + (column.upper - column.lower) * piece / column.pieces


@inner
def bent(column: Record, piece: int) -> float:
    """How far a piece's slope is above the column's `cost`."""
    return 0.0 if column.bend == 0.0 else column.bend * (piece + 0.5) / column.pieces
