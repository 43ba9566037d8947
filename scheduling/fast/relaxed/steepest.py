"""The dual simplex method with steepest-edge pricing, for programs that need thousands of pivots.

A window's own program needs a few pivots at a time, and is quicker without the weights.
"""

from typing import NamedTuple

import numpy as np

from ...compiled import entry, inner
from ...problem import Floats, Records
from ..bits import mark, members, unmark
from ..factor import solve_backward, solve_forward
from ..program import BY_COLUMN, BY_ROW, ETAS, Program, transpose
from ..simplex import (
    exchange,
    follow_moves,
    list_candidates,
    long_step,
    move_prices,
    prices_to_alpha,
    restart,
    set_bounds,
    take_step,
)

OPTIMAL, CUT_OFF, INFEASIBLE, UNFINISHED = range(4)
LEAST_WEIGHT = 1e-4


class Edges(NamedTuple):
    weights: Floats  # by basic column: the squared length of its row of the basis's inverse
    overlaps: Floats  # by position: that row times the leaving column's
    positions: Records  # where `overlaps` is not zero


@entry
def index_entries(lp: Program) -> None:
    """Sort the entries, which were written in any order, by column and by row."""
    state, by_row, by_column = lp.state[0], lp.entries[BY_ROW], lp.entries[BY_COLUMN]
    transpose(by_row, state.entries, by_column, lp.starts[BY_COLUMN], state.columns)
    transpose(by_column, state.entries, by_row, lp.starts[BY_ROW], state.rows)


@inner
def _choose_leaving(lp: Program, weights: Floats) -> tuple[int, float]:
    state = lp.state[0]
    leaving, worst, highest = -1, 0.0, 0.0
    for j in members(lp.maybe_infeasible, state.columns):
        column = lp.columns[j]
        excess = column.value - min(max(column.value, column.lower), column.upper)
        if column.position < 0 or abs(excess) <= state.tolerance:
            unmark(lp.maybe_infeasible, j)
        elif excess * excess > highest * weights[j]:
            leaving, worst, highest = j, excess, excess * excess / weights[j]
    return leaving, worst


@inner
def _find_row(lp: Program, edges: Edges, leaving: int) -> int:
    """Fill `alpha` and `overlaps` for this column's row. Gives how many overlaps there are."""
    position = lp.columns[leaving].position
    lp.work[position] = 1.0
    mark(lp.in_work, position)
    solve_backward(lp)
    count, weight = 0, 0.0
    for k in members(lp.in_work, lp.state[0].rows):
        edges.positions[count], edges.overlaps[k] = k, lp.work[k]
        weight += lp.work[k] ** 2
        count += 1
    edges.weights[leaving] = weight
    prices_to_alpha(lp)
    for k in edges.positions[:count]:
        lp.work[k], edges.overlaps[k] = edges.overlaps[k], 0.0
        mark(lp.in_work, k)
    solve_forward(lp)
    count = 0
    for k in members(lp.in_work, lp.state[0].rows):
        edges.positions[count], edges.overlaps[k], lp.work[k] = k, lp.work[k], 0.0
        unmark(lp.in_work, k)
        count += 1
    return count


@inner
def _reweigh(lp: Program, edges: Edges, leaving: int, entering: int) -> None:
    """After an exchange, whose update of the factors holds the entering column."""
    starts, etas, last = lp.starts[ETAS], lp.entries[ETAS], lp.state[0].etas - 1
    pivot, weight = etas[starts[last]].value, edges.weights[leaving]
    for k in range(starts[last] + 1, min(starts[last + 1], len(etas))):
        ratio, j = etas[k].value / pivot, lp.pivots[etas[k].index].column
        change = ratio * (ratio * weight - 2 * edges.overlaps[etas[k].index])
        edges.weights[j] = max(edges.weights[j] + change, LEAST_WEIGHT)
    edges.weights[entering] = max(weight / pivot**2, LEAST_WEIGHT)


@entry
def optimise(
    lp: Program,
    edges: Edges,
    changed: Records,
    bounds: Floats,
    cutoff: float,
    most_pivots: int,
) -> tuple[int, int]:
    """Give the columns `changed` these bounds, and solve. Gives the outcome and the pivots.

    Every column has one piece.
    """
    state = lp.state[0]
    for k in range(len(changed)):
        set_bounds(lp, changed[k], bounds[k, 0], bounds[k, 1])
    if state.etas < 0:
        restart(lp)
    follow_moves(lp)
    for pivots in range(most_pivots):
        if state.out_of_room:
            return UNFINISHED, pivots
        if state.objective >= cutoff:
            return CUT_OFF, pivots
        leaving, excess = _choose_leaving(lp, edges.weights)
        if leaving < 0:
            return OPTIMAL, pivots
        sign = np.sign(excess)
        touched = _find_row(lp, edges, leaving)
        count = list_candidates(lp, leaving, sign)
        best, step, gain = long_step(lp, count, leaving, abs(excess))
        if best < 0:
            move_prices(lp, 0.0)
            for k in edges.positions[:touched]:
                edges.overlaps[k] = 0.0
            return INFEASIBLE, pivots
        state.objective += gain
        entering = take_step(lp, leaving, sign, count, best, step)
        sound = exchange(lp, leaving, entering, lp.candidates[best].size)
        _reweigh(lp, edges, leaving, entering)
        for k in edges.positions[:touched]:
            edges.overlaps[k] = 0.0
        if not sound:
            restart(lp)
    return UNFINISHED, most_pivots


@entry
def dual_bound(lp: Program) -> float:
    """A lower bound on the optimum from the rows' present prices, whatever their errors.

    It is the Lagrangian of the program without its perturbations, so weak duality alone proves it.
    """
    starts, entries = lp.starts[BY_COLUMN], lp.entries[BY_COLUMN]
    bound = 0.0
    for j in range(lp.state[0].columns):
        column = lp.columns[j]
        reduced = column.cost
        for k in range(starts[j], starts[j + 1]):
            logical = lp.columns[lp.rows[entries[k].index].logical]
            if logical.position < 0:
                reduced -= entries[k].value * logical.reduced
        bound += reduced * (column.lower if reduced > 0.0 else column.upper)
    return bound
