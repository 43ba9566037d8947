"""The discrete choices (units running, bids earned), and trying others against the program."""

import numpy as np

from ..compiled import entry, inner, shared
from ..problem import Flags, Problem, Records
from .directions import BOTH, allow, dive, improve_directions
from .fleet_rows import commit
from .program import Program
from .simplex import keep, refactor_if_long, restart, set_bounds, solve, undo
from .site import Site
from .switching import switch_cost


@inner
def _set_bid(lp: Program, problem: Problem, site: Site, k: int, won: bool) -> None:
    bid, reduction = problem.bids[k], site.layout[0].bids + 2 * k
    most_kw = bid.baseline_kw - bid.floor_kw
    if won and most_kw >= bid.min_reduction_kw:
        # A hair above the threshold, so that rounding cannot lose the payment.
        least_kw = min(bid.min_reduction_kw + 10 * lp.state[0].tolerance, most_kw)
        set_bounds(lp, reduction, least_kw, most_kw)
        set_bounds(lp, reduction + 1, 0.0, 0.0)
    else:
        set_bounds(lp, reduction, 0.0, 0.0)
        set_bounds(lp, reduction + 1, 0.0, lp.state[0].far)


@inner
def reset_trial(site: Site) -> None:
    for t in range(len(site.counts)):
        for b in range(site.layout[0].clusters):
            site.trial[t, b] = site.counts[t, b]
    for k in range(len(site.won)):
        site.trial_won[k] = site.won[k]


@inner
def _borrow_basis(lp: Program, site: Site, old: Records, old_steps: int, shift: int) -> None:
    """Start from the basis of a window that began `shift` steps earlier."""
    layout = site.layout[0]
    for t in range(layout.steps + 1):
        first, source = t * layout.stride, min(t + shift, old_steps - 1) * layout.stride
        count = layout.stride
        if t == layout.steps:
            source = old_steps * layout.stride
            count = min(lp.state[0].columns - first, len(old) - source)
        for j in range(count):
            column = lp.columns[first + j]
            column.position = old[source + j].position
            column.piece = min(old[source + j].piece, column.pieces)


@inner
def _guess_basis(lp: Program, problem: Problem, site: Site) -> None:
    """Start with every store between its limits, and the grid closing the balance."""
    layout = site.layout[0]
    for t in range(layout.steps):
        step = lp.columns[t * layout.stride :]
        for store in site.stores:
            step[store.stored].position, step[store.stored + 1].position = 0, -1
        if problem.steps[t].import_limit_kw > 0:
            step[layout.imported].position, step[0].position = 0, -1


@entry
def begin(
    lp: Program, problem: Problem, site: Site, old: Records, old_steps: int, shift: int
) -> None:
    """Solve a newly written program for `counts`, from the columns `old` if there are any."""
    for b in range(site.layout[0].clusters):
        site.clusters[b].switch_cost = switch_cost(problem, site, site.counts, b)
        for t in range(len(site.counts)):
            commit(lp, problem, site, site.counts, t, b)
    for k in range(len(site.won)):
        site.won[k] = False
        _set_bid(lp, problem, site, k, site.won[k])
    if len(old) > 0:
        _borrow_basis(lp, site, old, old_steps, shift)
    else:
        _guess_basis(lp, problem, site)
    restart(lp)
    dive(lp, site, np.inf)
    keep(lp)


@inner
def _changed(site: Site, t: int, b: int) -> bool:
    return t >= 0 and site.trial[t, b] != site.counts[t, b]


@shared
def try_trial(lp: Program, problem: Problem, site: Site, allowance: float, sided: bool) -> bool:
    """Adopt `trial` and `trial_won`, unless they cost `allowance` more than the present choices.

    With `sided`, the grid also goes the ways in `sides`.
    """
    layout = site.layout[0]
    cutoff = lp.state[0].objective + allowance - 1e-7 * layout.step_cost * layout.steps
    first, last = (0, layout.steps - 1) if sided else (layout.steps, -1)
    for b in range(layout.clusters):
        cluster, differs = site.clusters[b], False
        for t in range(layout.steps):
            if _changed(site, t, b):
                first, last, differs = min(first, t), max(last, t), True
        cluster.trial_cost = (
            switch_cost(problem, site, site.trial, b) if differs else cluster.switch_cost
        )
        if cluster.trial_cost == np.inf:
            return False
        cutoff += cluster.switch_cost - cluster.trial_cost
    if last >= 0:
        refactor_if_long(lp)
    for t in range(first, min(last + 2, layout.steps)):
        for b in range(layout.clusters):
            if _changed(site, t, b) or _changed(site, t - 1, b):
                commit(lp, problem, site, site.trial, t, b)
    for k in range(len(site.won)):
        if site.trial_won[k] != site.won[k]:
            _set_bid(lp, problem, site, k, site.trial_won[k])
            first, last = min(first, problem.bids[k].first), max(last, problem.bids[k].end)
    if last < 0:
        return False
    per_step = layout.pairs // layout.steps
    for k in range(max(first - 4, 0) * per_step, min(last + 4, layout.steps) * per_step):
        allow(lp, site.pairs[k], BOTH)
    for t in range(layout.steps if sided else 0):
        allow(lp, site.pairs[(t + 1) * per_step - 1], site.sides[t])
    if not dive(lp, site, cutoff):
        undo(lp)
        return False
    keep(lp)
    for b in range(layout.clusters):
        site.clusters[b].switch_cost = site.clusters[b].trial_cost
        for t in range(first, min(last + 1, layout.steps)):
            site.counts[t, b] = site.trial[t, b]
    for k in range(len(site.won)):
        site.won[k] = site.trial_won[k]
    return True


@entry
def improve_bids(lp: Program, problem: Problem, site: Site) -> None:
    """Take up or drop bids, one or two neighbours at a time, while that pays."""
    bids = len(site.won)
    for _ in range(bids + 1):
        improved = False
        for k in range(bids):
            for other in range(k, min(k + 3, bids)):
                reset_trial(site)
                site.trial_won[k], site.trial_won[other] = not site.won[k], not site.won[other]
                improved |= try_trial(lp, problem, site, 0.0, False)
        if not improved:
            return


@inner
def _try_stretch(
    lp: Program, problem: Problem, site: Site, counts: Records, span: tuple[int, int], extra: float
) -> bool:
    for t in range(len(counts)):
        for b in range(site.layout[0].clusters):
            site.trial[t, b] = counts[t, b] if span[0] <= t < span[1] else site.counts[t, b]
    whole = span[1] - span[0] == len(counts)
    return try_trial(lp, problem, site, extra, whole and site.layout[0].resale > 0)


@entry
def adopt(lp: Program, problem: Problem, site: Site, counts: Records, allowance: float) -> bool:
    """Try `counts` whole, then each stretch in which the loser differs. True if any paid."""
    layout, first = site.layout[0], 0
    for t in range(layout.steps):
        for b in range(layout.clusters):
            site.former[t, b] = site.counts[t, b]
    improved = _try_stretch(lp, problem, site, counts, (0, layout.steps), allowance)
    other = site.former if improved else counts
    for k in range(len(site.won)):
        site.trial_won[k] = site.won[k]
    if allowance > 0:
        return improved
    for t in range(layout.steps + 1):
        differs = False
        for b in range(layout.clusters if t < layout.steps else 0):
            differs |= other[t, b] != site.counts[t, b]
        if not differs:
            if 0 < t - first < layout.steps:
                improved |= _try_stretch(lp, problem, site, other, (first, t), 0.0)
            first = t + 1
    return improved


@entry
def finish(lp: Program, site: Site, nodes: int, finer: int) -> None:
    """Settle the directions of flow, then cut each piece of a quadratic cost into `finer`."""
    if nodes > 0:
        improve_directions(lp, site, nodes)
    curved = False
    for j in range(lp.state[0].columns if finer > 1 else 0):
        column = lp.columns[j]
        if column.bend > 0.0:
            curved = True
            column.pieces *= finer
            column.piece = column.piece * finer + (finer // 2 if column.position >= 0 else 0)
    if curved:
        solve(lp, -np.inf)  # only to bring the values up to date
        restart(lp)
    dive(lp, site, np.inf)


@entry
def follow(problem: Problem, site: Site, unit_on: Flags, shift: int) -> bool:
    """Set `counts` from a plan that began `shift` steps earlier. False if they break a rule."""
    allowed = True
    for b in range(site.layout[0].clusters):
        cluster = site.clusters[b]
        for t in range(len(site.counts)):
            site.counts[t, b] = 0
            for m in range(cluster.first, cluster.first + cluster.size):
                on = unit_on[min(t + shift, len(unit_on) - 1), site.members[m]]
                on |= len(problem.duties) > 0 and problem.duties[t, cluster.unit].must_run
                site.counts[t, b] += on and problem.unit_usable[t, cluster.unit]
        allowed &= switch_cost(problem, site, site.counts, b) < np.inf
    return allowed


@entry
def idle_is_best(lp: Program, problem: Problem, site: Site) -> bool:
    """Whether no unit runs, and at the program's prices none would gain by running in any step.

    By weak duality, no commitment then costs less.
    """
    layout = site.layout[0]
    for b in range(layout.clusters):
        cluster = site.clusters[b]
        if cluster.before > 0 or cluster.switch_cost != 0.0 or cluster.level_blocks:
            return False
        for t in range(layout.steps):
            first = t * layout.stride + cluster.running
            loss = lp.columns[first].reduced
            for z in range(1, cluster.running_segments + 1):
                slope = min(lp.columns[first + z].reduced, 0.0)
                loss += slope * site.segment_kw[cluster.running + z]
            if site.counts[t, b] > 0 or (loss < 0.0 and problem.unit_usable[t, cluster.unit]):
                return False
    return True
