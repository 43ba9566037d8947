"""In which order, and how hard, a window is searched.

The effort is the same for all problems at first, and grows while searches disagree.
"""

import math
from functools import partial

import numpy as np

from ..problem import Floats, Plan, Problem, Records
from .choices import follow
from .relaxed.relaxation import constant_cost
from .relaxed.search import CLOSE, MOST_TURNS, NEAR, WIDE, RelaxedSearch
from .window import Basis, Width, Window

NARROW = Width(buckets=5, depth=2)
# Ever wider beams, each with its own view of the ramps: see `slack` in `labels.SETTING`.
VARIANTS = (
    (Width(7, 3), 0.0),
    (Width(8, 3), 1.0),
    (Width(10, 6, 1), 0.3),
    (Width(10, 6, 1), 0.7),
    (Width(12, 12, 1), 0.15),
)
AGREEMENT = 2e-4  # two searches whose costs differ by less than this share agree
MOST_EDITED_STEPS = 800  # the local search grows with the square of the steps
MOST_EDITED_CLUSTERS = 150  # and with the cube of the clusters
NODES, REPLAN_NODES = 100, 20  # of branch and bound on the directions of flow
MANY_CLUSTERS = 5  # with fewer, the beam alone does well
MOST_BEAM_UNITS = 16  # where they are of many makes
MOST_BEAM_CLUSTERS = 20
MOST_APART_UNITS = 8
MOST_TRIED_COMMITMENTS = 64
# Limits on steps times clusters.
MOST_SHAKEN_CHOICES = 700
MOST_RETRIED_CHOICES = 1000
MOST_RELAXED_CHOICES = 50_000
LONGEST_PAUSE = 7  # re-plans between two searches by the relaxation
LEAST_SEARCHES = 8  # that a step meets on its way through the windows of a run
MOST_PLANS_PER_SEARCH = 3
JUMP = 0.4  # of a step's cost: a rise from window to window that calls for a search at once
LEVELS = 4  # caps on import that a scan tries
# Shares of the power at hand by which re-plans, in turn, move demand peaks and bids.
LEVEL_SHIFTS = (-0.1, 0.1, -0.3, 0.3, -0.6, 0.6, -1.0)


def plan_afresh(window: Window, problem: Problem, proves: bool) -> RelaxedSearch | None:
    """The best plan that the core can find from nothing. Gives the relaxation, if it took one.

    Where a proof will need the relaxation anyway, it is searched with less evidence.
    """
    window.load(problem)
    # The relaxation states the loss of a unit exactly only for units that are told apart.
    apart = window.trips and (proves or window.layout["priced_links"])
    if apart := apart and window.clusters < len(problem.units) <= MOST_APART_UNITS:
        window.load(problem, apart=True)
    if window.on_standby:
        window.site.counts[:] = 0
        window.begin()
        if window.idle_is_best:
            window.finish(nodes=NODES, finer=1)
            return None
        window.load(problem, apart=apart)
    relaxed, choices = None, window.clusters * len(problem.steps)
    polish, small = partial(_local_search, window), 0 < choices <= MOST_RETRIED_CHOICES
    if _is_large(window):
        relaxed = RelaxedSearch(window)
    if relaxed and (counts := relaxed.dive()) is not None:
        window.site.counts[:] = counts
        window.begin()
        if relaxed.gap > NEAR:
            polish()
        relaxed.improve(polish)
        if small and relaxed.gap > WIDE:  # the relaxation is a poor guide here
            _restart(window)
    elif not proves and (commitments := _few_commitments(window)):
        _search_by_beam(window)
        for counts in commitments:
            window.adopt(counts)
    else:
        doubtful = _search_by_beam(window) and window.clusters >= MANY_CLUSTERS
        doubtful, constrained = doubtful or window.poorly_pooled, window.standing.constrained
        doubtful, near = doubtful or constrained, CLOSE if constrained else NEAR
        affordable = small or (constrained and choices <= MOST_RELAXED_CHOICES)
        if affordable and not relaxed and (doubtful or proves):
            cost = window.cost + constant_cost(problem)
            relaxed = RelaxedSearch(window, enough=cost - near * abs(cost))
            if doubtful and relaxed.gap > near and (counts := relaxed.dive()) is not None:
                _search_from(window, counts)
            if relaxed.gap > near:
                relaxed.improve(polish, patience=MOST_TURNS if constrained else 2)
            if relaxed.gap > WIDE and not window.ramped:  # ramps have had their restarts
                for width, slack in VARIANTS[2:]:
                    window.guide()
                    window.propose(width, slack)
                    _search_from(window, window.proposal)
    if window.standing.sheds_beside_idle_units:
        _stop_early(window)
        _skip_rests(window)
    window.finish(nodes=NODES, finer=8)
    return relaxed


def _is_large(window: Window) -> bool:
    """Whether a step has too many ways to switch for the beam, and the relaxation is affordable."""
    if window.clusters * len(window.problem.steps) > MOST_RELAXED_CHOICES:
        return False
    if window.clusters > MOST_BEAM_CLUSTERS:
        return True
    if len(window.problem.units) <= MOST_BEAM_UNITS:
        return False
    return len(set(window.site.clusters["make"][: window.clusters].tolist())) >= MANY_CLUSTERS


def _few_commitments(window: Window) -> list[Records]:
    """All the counts of a single step with links, if trying each is quicker than the relaxation."""
    if len(window.problem.steps) > 1 or not (window.clusters and len(window.problem.links)):
        return []
    ways = (window.site.clusters["size"][: window.clusters] + 1).tolist()
    if math.prod(ways) > MOST_TRIED_COMMITMENTS:
        return []
    unused = (0,) * (len(window.problem.units) - window.clusters)
    return [np.array([counts + unused], np.int64) for counts in np.ndindex(*ways)]


def _search_by_beam(window: Window) -> bool:
    """Gives whether the searches disagreed."""
    if window.clusters:
        window.propose(NARROW, slack=0.5)
        window.site.counts[:] = window.proposal
    window.begin()
    disagreements = 0
    if window.searched:
        if window.capped:
            _scan_levels(window)
        # With ramps the beam is a rough guide, so even its worse proposals can lead further.
        disagreements = int(_local_search(window))
        if window.ramped and not window.layout["resale"]:
            disagreements += _restart(window)
        elif disagreements or window.clusters != 1 or window.repriced:
            disagreements += _widen(window)
        if disagreements:
            _intensify(window, disagreements)
    return disagreements > 0


def plan_again(
    window: Window,
    problem: Problem,
    last: Plan,
    basis: Basis,
    first_step: int,
    shift: int,
    news: bool,
) -> None:
    """Improve on the plan of a window that began `shift` steps earlier.

    A step is planned many times before it comes, so each time tries one variant of the search.
    Without `news` of the steps that were planned before, most variants search only the far end, and
    in a long window only every few plans search at all. Each solves the dispatch. Where a step is
    planned `seldom`, or a switch outlasts the window, later plans cannot mend a miss, so the search
    is wider.
    """
    last_cost = window.cost
    window.load(problem, searching=False)
    followed = follow(window.problem, window.site, last.unit_on, shift)
    turn, resting, levels_kw = first_step // max(shift, 1), 0, None
    news = news or not shift
    if followed and not (news or window.capped or window.resells or len(problem.switch_costs)):
        every = len(problem.steps) // (shift * LEAST_SEARCHES)
        turn, resting = divmod(turn, min(max(every, 1), MOST_PLANS_PER_SEARCH))
    if not followed:
        window.summarise()
        window.propose(NARROW, slack=0.0)
        window.site.counts[:] = window.proposal
    window.begin(basis, shift)
    if window.resells:
        window.keep_directions(last.grid_kw[shift:])
    cost, step_cost, sheds, constrained, held = window.standing
    jumps = cost - last_cost > JUMP * step_cost
    if window.searched and (jumps or not resting or held) and not window.idle_is_best:
        if followed:
            window.summarise()
        if turn % 2 and window.capped:
            share = LEVEL_SHIFTS[turn // 2 % len(LEVEL_SHIFTS)]
            levels_kw = window.levels_kw + share * _at_hand_kw(window)
        window.guide(levels_kw=levels_kw)
        whole = news or sheds or turn % 4 == 3 or levels_kw is not None or window.resells
        first = 0 if whole else max(len(problem.steps) * 2 // 3 - shift + 1, 0)
        window.propose(NARROW, turn % 3 / 2, first)
        window.adopt(window.proposal)
        # What cannot be taken back is not carried out on the narrow beam's word alone.
        raises_peak = window.clusters > 0 and window.raises_peak_within(shift)
        if raises_peak:
            _scan_levels(window)
        binds = len(problem.switch_costs) and window.switches_within(shift)
        sheds = sheds and window.standing.sheds_beside_idle_units
        seldom = window.clusters > 0 and len(problem.steps) < shift * LEAST_SEARCHES
        if raises_peak or binds or sheds or seldom:
            _local_search(window)
        # Rows that do not bind may still have been in the way of the beam's proposal.
        held = held or (constrained and (window.standing.binds or window.refused))
        if _is_large(window) or held:
            _check_by_relaxation(window)
        elif seldom or len(problem.switch_costs):
            _widen(window)
        if sheds:
            _stop_early(window)
    window.finish(
        nodes=REPLAN_NODES * (window.resells > 0 and (shift > 1 or turn % 4 == 0)), finer=1
    )


def _check_by_relaxation(window: Window) -> None:
    """Search again where the plan lies far above the relaxation's bound.

    Where that finds nothing, ever more re-plans go without. A large fleet, which the beam serves
    badly, goes without only if the bound is loose.
    """
    if window.unchecked > 0:
        window.unchecked -= 1
        return
    relaxed, before = RelaxedSearch(window), window.cost
    if relaxed.gap > NEAR and (counts := relaxed.dive()) is not None:
        window.adopt(counts)
    if relaxed.gap > NEAR:
        relaxed.improve(partial(_local_search, window), patience=1)
    in_vain = before - window.cost < NEAR * abs(before)
    in_vain &= relaxed.gap > NEAR or not _is_large(window)
    window.unchecked = window.pause = min(2 * window.pause + 1, LONGEST_PAUSE) * in_vain


def _local_search(window: Window, moves: int = 60, loss: float = 0.02) -> bool:
    """Local search. True if it found much to improve."""
    before = window.cost
    if (
        0 < window.clusters <= MOST_EDITED_CLUSTERS
        and len(window.problem.steps) <= MOST_EDITED_STEPS
    ):
        window.edit(moves, loss)
    window.improve_bids()
    return not _agree(before, window.cost)


def _agree(cost: float, other: float) -> bool:
    return abs(cost - other) <= AGREEMENT * abs(cost)


def _widen(window: Window) -> int:
    """Widen the beam until that stops paying. Gives how often it paid."""
    for turn, (width, slack) in enumerate(VARIANTS[::2]):
        before = window.cost
        window.guide()
        window.propose(width, slack)
        if window.adopt(window.proposal):
            _local_search(window)
        if _agree(before, window.cost):
            return turn
    return len(VARIANTS[::2])


def _restart(window: Window) -> int:
    """Search from other proposals, until one leads to the best cost again. Gives the misses."""
    for turn, (width, slack) in enumerate(VARIANTS):
        before, best = window.cost, window.site.counts.copy()
        window.guide()
        window.propose(width, slack)
        if (window.proposal == best).all():
            return turn
        if _agree(before, _search_from(window, window.proposal)):
            return turn
    return len(VARIANTS)


def _search_from(window: Window, counts: Records) -> float:
    """Search from other counts, and keep the best of both plans. Gives the cost that it reached."""
    best = window.site.counts.copy()
    if not window.adopt(counts, loss=2.0):
        return np.inf
    _local_search(window)
    found = window.cost
    if window.adopt(best):
        _local_search(window)
    return found


def _stop_early(window: Window) -> None:
    """Try having each unit that must rest for longer than its maintenance begin that rest sooner.

    The beam misses this, as the gain shows only when the maintenance is over.
    """
    usable, rest_steps = window.problem.unit_usable, window.problem.units["min_down_steps"]
    early = usable.copy()
    for before, unit in np.argwhere(usable[:-1] < usable[1:]):
        early[max(before + 1 - rest_steps[unit], 0) : before, unit] = False
    if (early == usable).all():
        return
    planned, usable[:] = usable.copy(), early
    window.guide()
    window.propose(*VARIANTS[0])
    usable[:] = planned
    _search_from(window, window.proposal)


def _skip_rests(window: Window) -> None:
    """Try running a unit of each cluster through the whole of every rest in which load is shed.

    The beam may begin a long rest whose price shows only days later.
    """
    large = _is_large(window)
    for cluster, record in enumerate(window.site.clusters[: window.clusters]):
        counts = window.site.counts.copy()
        idle = (counts[:, cluster] < record["size"]) & window.problem.unit_usable[:, record["unit"]]
        rests = np.cumsum(~idle)
        shed = idle & (window.unserved_kw > 1e-9 * window.layout["far_kw"])
        counts[:, cluster] += idle & np.isin(rests, rests[shed])
        if shed.any() and large:  # its relaxation has seen the rests, and a search for each is slow
            window.adopt(counts)
        elif shed.any():
            _search_from(window, counts)


def _intensify(window: Window, disagreements: int) -> None:
    """Try many more edits, and shake the plan out of its local optimum."""
    for share in (-0.05, 0.05, -0.2, 0.2) if window.capped else ():
        _try_levels(window, window.levels_kw + share * _at_hand_kw(window))
    _local_search(window, moves=1000, loss=0.1)
    small = window.clusters * len(window.problem.steps) <= MOST_SHAKEN_CHOICES
    if window.ramped and small and not window.layout["resale"]:
        for turn in range(2 * (disagreements - 1)):
            best = window.site.counts.copy()
            window.shake(turn, edits=4, loss=0.15)
            _local_search(window)
            window.adopt(best)


def _at_hand_kw(window: Window) -> float:
    """How far the choices of the beam can move the import."""
    if window.clusters:
        return float(window.problem.units["max_kw"].sum())
    return float(window.site.stores["charge_kw"].sum())


def _scan_levels(window: Window) -> None:
    """Hold import down to one level after another, then look around the best."""
    at_hand_kw, top_kw = min(_at_hand_kw(window), window.highest_import_kw), window.levels_kw
    for level in range(1, LEVELS + 1):
        _try_levels(window, top_kw - at_hand_kw * level / LEVELS)
    for share in (-0.4, 0.4):
        _try_levels(window, window.levels_kw + at_hand_kw * share / LEVELS)


def _try_levels(window: Window, levels_kw: Floats) -> None:
    window.guide(levels_kw=levels_kw)
    window.propose(NARROW, slack=0.5)
    window.adopt(window.proposal)
    window.improve_bids()
