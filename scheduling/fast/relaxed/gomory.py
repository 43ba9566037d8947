"""Gomory's cuts, from the simplex tableau. They reach what the steps' knapsacks miss.

A count that is not whole must move to the whole number below or above. Its row of the tableau says
how far the columns outside the basis must then leave their bounds.
"""

from typing import NamedTuple

import numpy as np

from ...compiled import entry, inner
from ...problem import Floats, Records
from ..bits import mark, members, unmark
from ..factor import solve_backward
from ..program import BY_ROW, Program
from ..simplex import prices_to_alpha

MOST_ENTRIES = 120  # longer cuts slow every pivot down
LEAST_PART = 0.01  # nearer to a whole number, rounding errors would grow too much
ROUNDING = 1e-11
SMALLEST_WEIGHT = 1e-6
SAFETY = 1e-6  # share by which a cut is weakened


class Cuts(NamedTuple):
    """Rows whose sums are at least `low_kw`."""

    low_kw: Floats
    lengths: Records  # 0 where there is no cut
    columns: Records  # [cut, entry]
    weights: Floats


@inner
def _list_moves(lp: Program, basic: int, part: float) -> int:
    """List the weight in the cut of each column that can move `basic`. -1 if it is not safe."""
    position, count, safe = lp.columns[basic].position, 0, True
    lp.work[position] = 1.0
    mark(lp.in_work, position)
    solve_backward(lp)
    prices_to_alpha(lp)
    for j in members(lp.in_alpha, lp.state[0].columns):
        column, fall = lp.columns[j], lp.alpha[j]
        lp.alpha[j] = 0.0
        unmark(lp.in_alpha, j)
        if j == basic or abs(fall) < ROUNDING:
            continue
        safe &= column.position < 0
        if column.lower < column.upper:
            inwards = -1.0 if column.piece > 0 else 1.0
            move = lp.candidates[count]
            move.column = j
            move.size = inwards * max(inwards * fall * (1 - part), -inwards * fall * part)
            count += 1
    return count if safe else -1


@inner
def _write_cut(lp: Program, count: int, low_kw: float, cuts: Cuts, k: int) -> None:
    """Write the listed moves as a row, with each logical column replaced by its row's sum."""
    state, starts, entries = lp.state[0], lp.starts[BY_ROW], lp.entries[BY_ROW]
    width, wanted_kw, length = state.columns - state.rows, low_kw, 0
    for move in lp.candidates[:count]:
        low_kw += move.size * lp.columns[move.column].value
        lp.alpha[move.column] += move.size
        mark(lp.in_alpha, move.column)
        row = move.column - width
        if row >= 0:
            for at in range(starts[row], starts[row + 1]):
                lp.alpha[entries[at].index] += move.size * entries[at].value
                mark(lp.in_alpha, entries[at].index)
    lost_kw = 0.0
    for j in members(lp.in_alpha, state.columns):
        column, weight = lp.columns[j], lp.alpha[j]
        lp.alpha[j] = 0.0
        unmark(lp.in_alpha, j)
        if abs(weight) < SMALLEST_WEIGHT:  # left out, as if it did the most that it can
            most_kw = max(weight * column.lower, weight * column.upper)
            low_kw, lost_kw = low_kw - most_kw, lost_kw + most_kw - weight * column.value
        else:
            at = min(length, MOST_ENTRIES - 1)
            cuts.columns[k, at], cuts.weights[k, at] = j, weight
            length += 1
            if abs(weight) * SMALLEST_WEIGHT > 0.01:
                lost_kw = np.inf
    cuts.low_kw[k] = low_kw - SAFETY * wanted_kw
    cuts.lengths[k] = length if length <= MOST_ENTRIES and lost_kw < 0.5 * wanted_kw else 0


@entry
def find_cuts(lp: Program, choices: Records, each_kw: Floats, cuts: Cuts) -> None:
    """A cut for each of these columns, whose values are not whole multiples of `each_kw`.

    The program must be at its optimum, with the logical columns last.
    """
    for k in range(len(choices)):
        part, cuts.lengths[k] = lp.columns[choices[k]].value / each_kw[k] % 1, 0
        if lp.columns[choices[k]].position >= 0 and LEAST_PART < part < 1 - LEAST_PART:
            count = _list_moves(lp, choices[k], part)
            if count >= 0:
                _write_cut(lp, count, part * (1 - part) * each_kw[k], cuts, k)
