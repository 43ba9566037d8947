"""From how many units of a cluster run to which ones, and what their starts and stops cost."""

import numpy as np

from ..compiled import inner
from ..problem import Problem, Records
from ..unit_costs import start_cost
from .records import Record
from .site import Site


@inner
def may_run(problem: Problem, cluster: Record, t: int) -> bool:
    """False for a cluster that is out of service, or whose ramps cannot reach its range."""
    unit = problem.units[cluster.unit]
    if t == 0 and cluster.ramped and unit.initial_steps >= unit.min_up_steps:
        too_low = unit.initial_kw + unit.ramp_up_kw < unit.min_kw * (1 - 1e-9)
        if too_low or unit.initial_kw - unit.ramp_down_kw > unit.max_kw * (1 + 1e-9):
            return False
    return problem.unit_usable[t, cluster.unit]


@inner
def allowed_counts(problem: Problem, cluster: Record, t: int, before: int) -> tuple[int, int]:
    """The fewest and most units that their duties let run, after a step in which `before` ran."""
    if len(problem.duties) == 0:
        return 0, cluster.size
    duty = problem.duties[t, cluster.unit]
    least = cluster.size if duty.must_run else 0 if duty.may_stop else before
    return least, cluster.size if duty.may_start else before


@inner
def advance(unit: Record, cluster: Record, ages: Records, count: int, usable: bool) -> float:
    """Age a cluster by a step in which `count` units run. The cost, or `inf` if it cannot be done.

    The unit that has run longest stops. Of the cheapest to start, the one off longest starts.
    """
    running, end = 0, cluster.first + cluster.size
    for m in range(cluster.first, end):
        running += ages[m] > 0
        ages[m] += 1 if ages[m] > 0 else -1
    if count > 0 and not usable:
        return np.inf
    cost = 0.0
    for _ in range(running - count):
        oldest = cluster.first
        for m in range(cluster.first, end):
            if ages[m] > ages[oldest]:
                oldest = m
        if usable and ages[oldest] <= unit.min_up_steps:
            return np.inf
        ages[oldest] = -1
        cost += unit.stop_cost
    for _ in range(count - running):
        best, cheapest = -1, np.inf
        for m in range(cluster.first, end):
            if -ages[m] > unit.min_down_steps:
                price = start_cost(unit, -ages[m] - 1)
                if price < cheapest or (price == cheapest and ages[m] < ages[best]):
                    best, cheapest = m, price
        if best < 0 or cluster.start_kw < unit.min_kw:
            return np.inf
        ages[best] = 1
        cost += cheapest
    return cost


@inner
def later_cost(problem: Problem, cluster: Record, t: int, change: int) -> float:
    """What so many more units running, or fewer, cost in the steps after the window."""
    if change == 0 or len(problem.switch_costs) == 0:
        return 0.0
    return abs(change) * problem.switch_costs[t, cluster.unit, int(change < 0)]


@inner
def reset_ages(problem: Problem, site: Site, cluster: Record, ages: Records) -> None:
    for m in range(cluster.first, cluster.first + cluster.size):
        ages[m] = problem.units[site.members[m]].initial_steps


@inner
def switch_cost(problem: Problem, site: Site, counts: Records, b: int) -> float:
    """The cost of a cluster's starts and stops over the window, or `inf` if they break a rule."""
    cluster = site.clusters[b]
    unit = problem.units[cluster.unit]
    reset_ages(problem, site, cluster, site.ages)
    cost = 0.0 if counts[0, b] == 0 or may_run(problem, cluster, 0) else np.inf
    for t in range(len(counts)):
        before = counts[t - 1, b] if t else cluster.before
        least, most = allowed_counts(problem, cluster, t, before)
        if cost == np.inf or not least <= counts[t, b] <= most:
            return np.inf
        cost += advance(
            unit, cluster, site.ages, counts[t, b], problem.unit_usable[t, cluster.unit]
        )
        cost += later_cost(problem, cluster, t, counts[t, b] - before)
    return cost
