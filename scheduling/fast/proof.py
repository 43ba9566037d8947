"""How far from the best a plan can be."""

import numpy as np

from ..problem import Plan, Problem
from .relaxed.relaxation import constant_cost
from .relaxed.search import MARGIN, NEAR, RelaxedSearch
from .relaxed.steepest import dual_bound
from .whole import WholeRelaxation
from .window import Window

# With units: the gaps within which the bound is not raised by cutting, and by branching.
CUT_ENOUGH, BRANCHED_ENOUGH = 0.005, 0.02
# Beyond these, solving the relaxation in one piece would take many times as long as the plan.
MOST_PROVEN_STEPS, MOST_PROVEN_FLEET_STEPS = 3000, 800
MOST_PROVEN_CHOICES = 3000  # steps times clusters


def lower_bound(window: Window, plan: Plan, relaxed: RelaxedSearch | None) -> float:
    """What no plan can beat, or -inf. `plan` is the window's, and `relaxed` its search, if any."""
    if not plan.feasible:
        return -np.inf
    pairs, uppers = window.site.pairs[: window.layout["pairs"]], window.lp.columns["upper"]
    closed = any((uppers[pairs[side]] < pairs[f"{side}_kw"]).any() for side in ("first", "second"))
    if window.clusters or window.problem.bids.size or closed:
        return _by_relaxation(window, plan, relaxed)
    # Nothing was chosen, so the program is the whole problem.
    return float(dual_bound(window.lp)) + constant_cost(window.problem)


def lower_bound_of_whole(whole: WholeRelaxation, plan: Plan) -> float:
    """The same for a long period."""
    if not plan.feasible:
        return -np.inf
    if plan.objective - whole.bound > CUT_ENOUGH * abs(plan.objective):
        whole.tighten()
    return whole.bound


def _by_relaxation(window: Window, plan: Plan, relaxed: RelaxedSearch | None) -> float:
    size = abs(plan.objective)
    if relaxed is None:
        steps = len(window.problem.steps)
        most_steps = MOST_PROVEN_FLEET_STEPS if window.clusters else MOST_PROVEN_STEPS
        if steps > most_steps or steps * window.clusters > MOST_PROVEN_CHOICES:
            problem = Problem(*(getattr(window.problem, name) for name in Problem._fields))
            return lower_bound_of_whole(WholeRelaxation(problem), plan)
        relaxed = RelaxedSearch(window, enough=plan.objective - NEAR * size)
    relaxed.cut(plan.objective, size * CUT_ENOUGH)
    relaxed.branch(plan.objective, size * (BRANCHED_ENOUGH if window.clusters else 2 * MARGIN))
    return relaxed.bound if np.isfinite(relaxed.bound) else -np.inf
