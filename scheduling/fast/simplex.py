"""The dual simplex method with long steps, and trials that can be undone.

After a change of bounds it needs a few pivots, and its objective only rises. So a trial stops
as soon as it is proven no better than the plan in hand.
"""

import numpy as np

from ..compiled import inner, shared
from .bits import mark, members, next_marked, unmark
from .factor import (
    NEGLIGIBLE,
    SMALLEST_PIVOT,
    add_to_work,
    append,
    factorize,
    solve_backward,
    solve_forward,
)
from .program import BY_ROW, ETAS, MOST_ETAS, Program, bent, breakpoint_at
from .records import Record

STORED_WEIGHT = 10.0  # a bound on stored energy, once met, settles many steps at once
FACTORING_PASSES = 15  # factoring afresh costs about so many passes over the matrix


@inner
def _settle(column: Record) -> None:
    """Put a column that is not basic where its reduced cost wants it."""
    if column.bend == 0.0:
        column.piece = column.pieces if column.reduced < 0.0 else 0
    else:
        wanted = 0.5 - column.reduced / column.bend * column.pieces
        column.piece = int(min(max(wanted, 0.0), column.pieces))
    column.value = breakpoint_at(column, column.piece)


@inner
def _dual_term(column: Record) -> float:
    """The column's part of the dual objective."""
    at = breakpoint_at(column, column.piece)
    return column.reduced * at + 0.5 * column.bend * (at - column.lower) * (
        column.piece / column.pieces
    )


@inner
def prices_to_alpha(lp: Program) -> None:
    """Move row prices from `work` to what each column is worth at them, in `alpha`."""
    starts, entries = lp.starts[BY_ROW], lp.entries[BY_ROW]
    for position in members(lp.in_work, lp.state[0].rows):
        price, row = lp.work[position], lp.pivots[position].row
        lp.work[position] = 0.0
        unmark(lp.in_work, position)
        if price != 0.0:
            for k in range(starts[row], starts[row + 1]):
                lp.alpha[entries[k].index] += entries[k].value * price
                mark(lp.in_alpha, entries[k].index)


@inner
def _move_basics(lp: Program, step: float) -> None:
    """Take `step` times `work` from the basic columns, and clear `work`."""
    for position in members(lp.in_work, lp.state[0].rows):
        j = lp.pivots[position].column
        lp.columns[j].value -= step * lp.work[position]
        mark(lp.maybe_infeasible, j)
        mark(lp.touched, j)
        lp.work[position] = 0.0
        unmark(lp.in_work, position)


@inner
def follow_moves(lp: Program) -> None:
    """Let the basic columns make up for the moves gathered in `work`."""
    if next_marked(lp.in_work, -1, lp.state[0].rows) >= 0:
        solve_forward(lp)
        _move_basics(lp, 1.0)


@shared
def restart(lp: Program) -> None:
    """Factor the basis, and work out all prices and values afresh. `work` must be empty."""
    state, columns = lp.state[0], lp.columns
    factorize(lp)
    for position in range(state.rows):
        column = columns[lp.pivots[position].column]
        column.piece = min(column.piece, column.pieces - 1)
        lp.work[position] = column.cost + column.perturbation + bent(column, column.piece)
        mark(lp.in_work, position)
    solve_backward(lp)
    prices_to_alpha(lp)
    for word in range(state.columns // 64 + 1):
        lp.in_alpha[word] = lp.maybe_infeasible[word] = 0
    state.objective = 0.0
    for j in range(state.columns):
        column = columns[j]
        column.reduced = column.cost + column.perturbation - lp.alpha[j]
        lp.alpha[j] = 0.0
        if column.position >= 0:
            column.reduced, column.value = -bent(column, column.piece), 0.0
        else:
            # Rounding must not send a tied column to its other bound.
            if column.bend > 0.0 or abs(column.reduced) > state.price_tolerance:
                _settle(column)
            column.value = breakpoint_at(column, column.piece)
            if column.value != 0.0:
                add_to_work(lp, j, column.value)
        state.objective += _dual_term(column)
    follow_moves(lp)
    for position in range(state.rows):
        mark(lp.maybe_infeasible, lp.pivots[position].column)


@inner
def set_bounds(lp: Program, j: int, lower: float, upper: float) -> None:
    column, state = lp.columns[j], lp.state[0]
    if column.lower == lower and column.upper == upper:
        return
    if state.etas < 0:  # still being written
        column.lower, column.upper = lower, upper
        return
    mark(lp.touched, j)
    state.objective -= _dual_term(column)
    column.lower, column.upper = lower, upper
    if column.position >= 0:
        mark(lp.maybe_infeasible, j)
    else:
        before = column.value
        _settle(column)
        if column.value != before:
            add_to_work(lp, j, column.value - before)
    state.objective += _dual_term(column)


@inner
def _choose_leaving(lp: Program) -> tuple[int, float]:
    """A basic column that is outside its piece, and by how much: positive if it is too high."""
    state = lp.state[0]
    leaving, worst, highest = -1, 0.0, 0.0
    for j in members(lp.maybe_infeasible, state.columns):
        column = lp.columns[j]
        low, high = breakpoint_at(column, column.piece), breakpoint_at(column, column.piece + 1)
        excess = column.value - min(max(column.value, low), high)
        if column.position < 0 or abs(excess) <= state.tolerance:
            unmark(lp.maybe_infeasible, j)
            continue
        score = abs(excess) * (STORED_WEIGHT if column.perturbation < 0 else 1.0)
        if score > highest:
            leaving, worst, highest = j, excess, score
    return leaving, worst


@inner
def list_candidates(lp: Program, leaving: int, sign: float) -> int:
    """The columns that can bring the leaving one back, each with the price step that moves it."""
    count = 0
    for j in members(lp.in_alpha, lp.state[0].columns):
        column, size = lp.columns[j], abs(lp.alpha[j])
        if size < SMALLEST_PIVOT or column.upper <= column.lower:
            continue
        direction = 1 if sign * lp.alpha[j] > 0.0 else -1
        if j == leaving:  # it can also come to rest in a further piece of its own
            piece = column.piece + direction
        elif column.position < 0:
            piece = column.piece + min(direction, 0)
        else:
            continue
        if 0 <= piece < column.pieces:
            candidate = lp.candidates[count]
            candidate.column, candidate.direction, candidate.passed = j, direction, 0
            candidate.size = size
            candidate.ratio = max(direction * (column.reduced + bent(column, piece)), 0.0) / size
            count += 1
    return count


@inner
def long_step(lp: Program, count: int, leaving: int, excess: float) -> tuple[int, float, float]:
    """Pass breakpoints while the excess lasts. Gives the entering candidate, price step and gain.

    Where the breakpoints run out first, it gives -1 and the excess that is left.
    """
    state, candidates = lp.state[0], lp.candidates
    step = gain = 0.0
    while True:
        best, lowest = -1, np.inf
        for k in range(count):
            # Of near ties, the largest pivot is the safest.
            ratio = candidates[k].ratio + state.price_tolerance / candidates[k].size
            if ratio < lowest:
                best, lowest = k, ratio
        if best < 0:
            return -1, excess, gain
        candidate = candidates[best]
        column = lp.columns[candidate.column]
        gain += excess * (candidate.ratio - step)
        step = candidate.ratio
        excess -= candidate.size * (column.upper - column.lower) / column.pieces
        if excess <= 0.5 * state.tolerance:
            return best, step, gain
        candidate.passed += candidate.direction
        at = column.piece + candidate.passed
        if candidate.column == leaving and candidate.direction > 0:
            at += 1
        if 0 < at < column.pieces:
            candidate.ratio += column.bend / column.pieces / candidate.size
        else:
            candidate.ratio = np.inf


@inner
def move_prices(lp: Program, step: float) -> None:
    """Take `step` times `alpha` from the reduced costs, and clear `alpha`."""
    for j in members(lp.in_alpha, lp.state[0].columns):
        lp.columns[j].reduced -= step * lp.alpha[j]
        lp.alpha[j] = 0.0
        unmark(lp.in_alpha, j)
        mark(lp.touched, j)


@inner
def take_step(lp: Program, leaving: int, sign: float, count: int, best: int, step: float) -> int:
    """Move the prices, and the columns whose breakpoints they pass. Gives the entering column."""
    move_prices(lp, sign * step)
    lp.columns[leaving].piece += sign > 0
    for k in range(count):
        if lp.candidates[k].passed != 0:
            j = lp.candidates[k].column
            column = lp.columns[j]
            column.piece += lp.candidates[k].passed
            if j != leaving:
                before, column.value = column.value, breakpoint_at(column, column.piece)
                add_to_work(lp, j, column.value - before)
    follow_moves(lp)
    entering = lp.candidates[best].column
    lp.columns[entering].piece += min(lp.candidates[best].direction, 0)
    return entering


@inner
def exchange(lp: Program, leaving: int, entering: int, pivot_size: float) -> bool:
    """Swap two columns in the basis. False if the factors can take no more."""
    state, starts, etas = lp.state[0], lp.starts[ETAS], lp.entries[ETAS]
    old, new = lp.columns[leaving], lp.columns[entering]
    position = np.int64(old.position)
    add_to_work(lp, entering, 1.0)
    solve_forward(lp)
    pivot = lp.work[position]
    count = append(etas, np.int64(starts[state.etas]), state.etas, position, pivot)
    for k in members(lp.in_work, state.rows):
        if k != position and abs(lp.work[k]) > NEGLIGIBLE:
            count = append(etas, count, state.etas, k, lp.work[k])
    state.etas += 1
    starts[state.etas] = count
    rest = breakpoint_at(old, old.piece)
    step = (old.value - rest) / pivot
    _move_basics(lp, step)
    old.value, old.position = rest, -1
    new.value, new.position = new.value + step, position
    lp.pivots[position].column = entering
    mark(lp.maybe_infeasible, entering)
    accurate = abs(abs(pivot) - pivot_size) < 1e-6 * pivot_size
    state.eta_entries += count
    light = state.eta_entries < FACTORING_PASSES * state.entries * (
        1 if state.saved_etas < 0 else 3
    )
    return accurate and light and state.etas < MOST_ETAS and count < len(etas)


@shared
def solve(lp: Program, cutoff: float) -> bool:
    """Optimise. False once the optimum is known not to be under `cutoff`.

    With no cutoff, a bound that nothing can meet is moved, and `infeasible` is set.
    """
    state, columns = lp.state[0], lp.columns
    follow_moves(lp)
    for _ in range(1000 + 100 * state.columns):
        if state.objective >= cutoff or state.out_of_room:
            return False
        leaving, excess = _choose_leaving(lp)
        if leaving < 0:
            return True
        old, sign = columns[leaving], np.sign(excess)
        lp.work[old.position] = 1.0
        mark(lp.in_work, old.position)
        solve_backward(lp)
        prices_to_alpha(lp)
        count = list_candidates(lp, leaving, sign)
        best, step, gain = long_step(lp, count, leaving, abs(excess))
        if best < 0 or state.objective + gain >= cutoff:
            move_prices(lp, 0.0)
            if cutoff < np.inf:
                return False
            state.infeasible = True
            set_bounds(lp, leaving, old.lower - step * (sign < 0), old.upper + step * (sign > 0))
            continue
        state.objective += gain
        entering = take_step(lp, leaving, sign, count, best, step)
        if entering != leaving and not exchange(lp, leaving, entering, lp.candidates[best].size):
            restart(lp)
    state.infeasible |= cutoff == np.inf
    return False


@inner
def keep(lp: Program) -> None:
    """Make the present state the one that `undo` goes back to."""
    state = lp.state[0]
    _copy_touched(lp, True)
    state.saved_objective, state.saved_etas, state.eta_entries = state.objective, state.etas, 0


@inner
def refactor_if_long(lp: Program) -> None:
    """Before a run of trials: factor afresh, or each would drag the kept updates along."""
    if lp.starts[ETAS, lp.state[0].etas] > 100 + lp.state[0].rows:
        restart(lp)
        keep(lp)


@inner
def undo(lp: Program) -> None:
    state = lp.state[0]
    _move_basics(lp, 0.0)
    _copy_touched(lp, False)
    if state.saved_etas < 0:
        restart(lp)
        keep(lp)
    else:
        state.objective, state.etas, state.eta_entries = state.saved_objective, state.saved_etas, 0


@inner
def _copy_touched(lp: Program, saving: bool) -> None:
    state = lp.state[0]
    source, target = (lp.columns, lp.saved) if saving else (lp.saved, lp.columns)
    j = -1
    while True:
        j = j + 1 if state.saved_etas < 0 else next_marked(lp.touched, j, state.columns)
        if not 0 <= j < state.columns:
            break
        target[j] = source[j]
        if source[j].position >= 0:
            lp.pivots[source[j].position].column = j
    for word in range(state.columns // 64 + 1):
        lp.touched[word] = 0
