"""From how many units of a bank run to which ones, and what their starts and stops cost."""

import numpy as np

from ..compiled import inner
from ..problem import Problem, Records
from ..unit_costs import start_cost
from .records import Record
from .site import Site


@inner
def may_run(problem: Problem, bank: Record, t: int) -> bool:
    """False for a bank that is out of service, or whose ramps cannot reach its range."""
    unit = problem.units[bank.unit]
    if t == 0 and bank.ramped and unit.initial_steps >= unit.min_up_steps:
        too_low = unit.initial_kw + unit.ramp_up_kw < unit.min_kw * (1 - 1e-9)
        if too_low or unit.initial_kw - unit.ramp_down_kw > unit.max_kw * (1 + 1e-9):
            return False
    return problem.unit_usable[t, bank.unit]


@inner
def advance(unit: Record, bank: Record, ages: Records, count: int, usable: bool) -> float:
    """Age a bank by a step in which `count` units run. The cost, or `inf` if it cannot be done.

    The unit that has run longest stops. Of the cheapest to start, the one off longest starts.
    """
    running, end = 0, bank.first + bank.size
    for m in range(bank.first, end):
        running += ages[m] > 0
        ages[m] += 1 if ages[m] > 0 else -1
    if count > 0 and not usable:
        return np.inf
    cost = 0.0
    for _ in range(running - count):
        oldest = bank.first
        for m in range(bank.first, end):
            if ages[m] > ages[oldest]:
                oldest = m
        if usable and ages[oldest] <= unit.min_up_steps:
            return np.inf
        ages[oldest] = -1
        cost += unit.stop_cost
    for _ in range(count - running):
        best, cheapest = -1, np.inf
        for m in range(bank.first, end):
            if -ages[m] > unit.min_down_steps:
                price = start_cost(unit, -ages[m] - 1)
                if price < cheapest or (price == cheapest and ages[m] < ages[best]):
                    best, cheapest = m, price
        if best < 0 or bank.start_kw < unit.min_kw:
            return np.inf
        ages[best] = 1
        cost += cheapest
    return cost


@inner
def later_cost(problem: Problem, bank: Record, t: int, change: int) -> float:
    """What so many more units running, or fewer, cost in the steps after the window."""
    if change == 0 or len(problem.switch_costs) == 0:
        return 0.0
    return abs(change) * problem.switch_costs[t, bank.unit, int(change < 0)]


@inner
def reset_ages(problem: Problem, site: Site, bank: Record, ages: Records) -> None:
    for m in range(bank.first, bank.first + bank.size):
        ages[m] = problem.units[site.members[m]].initial_steps


@inner
def switch_cost(problem: Problem, site: Site, counts: Records, b: int) -> float:
    """The cost of a bank's starts and stops over the window, or `inf` if they break a rule."""
    bank = site.banks[b]
    unit = problem.units[bank.unit]
    reset_ages(problem, site, bank, site.ages)
    cost = 0.0 if counts[0, b] == 0 or may_run(problem, bank, 0) else np.inf
    for t in range(len(counts)):
        if cost == np.inf or not 0 <= counts[t, b] <= bank.size:
            return np.inf
        cost += advance(unit, bank, site.ages, counts[t, b], problem.unit_usable[t, bank.unit])
        cost += later_cost(
            problem, bank, t, counts[t, b] - (counts[t - 1, b] if t else bank.before)
        )
    return cost
