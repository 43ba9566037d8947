"""How far from the best a plan can be."""

import numpy as np

from ..problem import Plan
from .relaxed.relaxation import constant_cost
from .relaxed.search import MARGIN, RelaxedSearch
from .relaxed.steepest import dual_bound
from .window import Window

ENOUGH = 0.02  # a gap within which the units' relaxation is not branched on
MOST_PROVEN_COLUMNS = 100_000  # of a window's program; beyond, the proof would outlast the plan


def lower_bound(window: Window, plan: Plan, relaxed: RelaxedSearch | None) -> float:
    """What no plan for the window can beat, or -inf."""
    if not plan.feasible:
        return -np.inf
    pairs, columns = window.site.pairs[: window.layout["pairs"]], window.lp.columns
    closed = any(
        (columns["upper"][pairs[side]] < pairs[f"{side}_kw"]).any() for side in ("first", "second")
    )
    if not (window.banks or window.problem.bids.size or closed):
        # Nothing was chosen, so the program is the whole problem.
        bound = dual_bound(window.lp) + constant_cost(window.problem)
    elif relaxed or window.lp.state[0]["columns"] <= MOST_PROVEN_COLUMNS:
        relaxed = relaxed or RelaxedSearch(window)
        relaxed.prove(plan.objective, ENOUGH if window.banks else 2 * MARGIN)
        bound = relaxed.bound
    else:
        return -np.inf
    return float(bound) if np.isfinite(bound) else -np.inf
