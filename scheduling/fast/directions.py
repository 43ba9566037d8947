"""Either-or flows: a battery, an inverter or the grid goes one way in a step, never both.

The program seldom wants both. Where it does (negative prices, power that must be got rid of),
a dive closes one side of each pair, and branch and bound improves on that, a stretch at a time.
"""

import numpy as np

from ..compiled import inner
from ..problem import Records
from .program import Program
from .records import Record
from .simplex import keep, refactor_if_long, set_bounds, solve, undo
from .site import Site

BOTH, FIRST, SECOND = range(3)


@inner
def allow(lp: Program, pair: Record, side: int) -> None:
    set_bounds(lp, pair.first, 0.0, 0.0 if side == SECOND else pair.first_kw)
    set_bounds(lp, pair.second, 0.0, 0.0 if side == FIRST else pair.second_kw)


@inner
def _allowed(columns: Records, pair: Record) -> int:
    if columns[pair.first].upper < pair.first_kw:
        return SECOND
    return FIRST if columns[pair.second].upper < pair.second_kw else BOTH


@inner
def _first_overlap(lp: Program, site: Site) -> tuple[int, int]:
    """The first pair that goes both ways, or -1, and the side that it leans to."""
    for k in range(site.layout[0].pairs):
        pair = site.pairs[k]
        first_kw, second_kw = lp.columns[pair.first].value, lp.columns[pair.second].value
        if min(first_kw, second_kw) > 10 * lp.state[0].tolerance:
            return k, FIRST if first_kw > second_kw else SECOND
    return -1, BOTH


@inner
def _cheaper_side(lp: Program, pair: Record, side: int, cutoff: float) -> int:
    """`side` on a tie, and BOTH if neither is under `cutoff`."""
    best, cost = BOTH, min(cutoff, 1e300)  # with no cutoff at all, `solve` would move a bound
    for tried in (side, FIRST + SECOND - side):
        allow(lp, pair, tried)
        if solve(lp, cost):
            best, cost = tried, lp.state[0].objective
    return best


@inner
def dive(lp: Program, site: Site, cutoff: float) -> bool:
    """Solve, closing the weaker side of each pair that overlaps. False if not under `cutoff`."""
    for _ in range(4 * site.layout[0].pairs + 1):
        if not solve(lp, cutoff):
            return False
        overlap, side = _first_overlap(lp, site)
        if overlap < 0:
            return True
        if site.pairs[overlap].weighed:
            side = _cheaper_side(lp, site.pairs[overlap], side, cutoff)
        if side == BOTH and cutoff < np.inf:
            return False
        if side == BOTH:  # a flow can always rest, once no other is held above zero
            side = SECOND
            for pair in site.pairs[: site.layout[0].pairs]:
                if pair.weighed and _allowed(lp.columns, pair) == FIRST:
                    allow(lp, pair, BOTH)
        allow(lp, site.pairs[overlap], side)
    lp.state[0].infeasible |= cutoff == np.inf
    return False


@inner
def _branch(lp: Program, site: Site, cutoff: float, margin: float, nodes: int) -> tuple[bool, bool]:
    """Search depth first for sides under `cutoff`, into `best`. Gives (found, finished)."""
    found, depth = False, 0
    for _ in range(nodes):
        if solve(lp, cutoff):
            overlap, side = _first_overlap(lp, site)
            if overlap >= 0:
                branch = site.branches[depth]
                branch.pair, branch.side, branch.last = overlap, side, False
                allow(lp, site.pairs[overlap], side)
                depth += 1
                continue
            found, cutoff = True, lp.state[0].objective - margin
            for k in range(site.layout[0].pairs):
                site.pairs[k].best = _allowed(lp.columns, site.pairs[k])
        while depth > 0 and site.branches[depth - 1].last:
            depth -= 1
            allow(lp, site.pairs[site.branches[depth].pair], BOTH)
        if depth == 0:
            return found, True
        branch = site.branches[depth - 1]
        branch.side, branch.last = FIRST + SECOND - branch.side, True
        allow(lp, site.pairs[branch.pair], branch.side)
    return found, False


@inner
def _reopen(lp: Program, site: Site, first: int, end: int, nodes: int) -> bool:
    """Decide the pairs first <= k < end again. True if the search came to its end."""
    refactor_if_long(lp)
    layout, before = site.layout[0], lp.state[0].objective
    margin = 1e-6 * layout.step_cost * layout.steps
    for k in range(first, end):
        allow(lp, site.pairs[k], BOTH)
    found, finished = _branch(lp, site, before - margin, margin, nodes)
    undo(lp)
    if found:
        for k in range(layout.pairs):
            allow(lp, site.pairs[k], site.pairs[k].best)
        if dive(lp, site, before - 0.5 * margin):
            keep(lp)
        else:
            undo(lp)
    return finished


@inner
def improve_directions(lp: Program, site: Site, nodes: int) -> None:
    """Reconsider the closed pairs: all at once if that ends soon, or else in overlapping runs."""
    pairs = site.layout[0].pairs
    for width in (pairs, 8, 16):
        first = 0
        while first < pairs:
            end, closed, middle = first, 0, pairs
            while end < pairs and closed < width:
                closed += _allowed(lp.columns, site.pairs[end]) != BOTH
                end += 1
                if closed <= width // 2:
                    middle = end
            if closed == 0 and first == 0:
                return
            if closed == 0:
                break
            finished = _reopen(lp, site, first, end, nodes)
            if finished and end - first == pairs:
                return
            first = middle if end < pairs else pairs
