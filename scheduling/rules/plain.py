"""The rules, compiled, for the steps in which the choice is plain.

Each function has its like in `Rule` or a subclass, which takes every other step.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import entry, inner, pin
from ..problem import LONG_AGO_STEPS, Floats, Plan, Problem, Records
from .merit import Dispatch, Scratch, empty_dispatch, empty_scratch, least_cost
from .offers import Record

LOAD_FOLLOWING, CYCLE_CHARGING, NET_POWER_BASED = range(3)
# A stored kWh is worth this share of a bought one: enough to prefer charging to curtailing.
TOKEN_WORTH = 1e-3
OUTBID = 1.05  # a stored kWh is priced so far above the dearest one, so that all is bought
NOTHING = 1e-6  # of the load
# What cycle charging remembers of a battery: all its charging so far, and whether that goes on.
CYCLE = np.dtype([("spent", float), ("charged_kwh", float), ("charging", bool)], align=True)
RULE = np.dtype([("kind", int), ("setpoint", float)])


class Course(NamedTuple):
    """What a rule goes by, beside the problem."""

    rule: Records  # one record: its `kind` and `setpoint`
    cycles: Records  # [battery]
    floor_kwh: Floats  # [battery]: `min_kwh`, once the battery is above it
    low_kwh: Floats  # [step, battery]: from here to `high_kwh` the window's end is in reach
    high_kwh: Floats


def workspace(units: int, plants: int) -> tuple[Scratch, Dispatch, Dispatch]:
    trial, best = (pin(empty_dispatch(units, plants)) for _ in range(2))
    return pin(empty_scratch(units, plants)), trial, best


def may_be_plain(problem: Problem) -> bool:
    """False if the problem has something that the merit order knows nothing of."""
    batteries = problem.batteries
    return not (
        len(batteries) > 1
        or len(problem.inverters)
        or problem.rules[0]["wind_fluctuation"]
        or not batteries["balances"].all()
        or problem.storage_steps["inflow_kwh"].any()
        or not all(each["charge_from_grid"] and each["discharge_to_grid"] for each in batteries)
    )


@inner
def _top_price(problem: Problem, import_price: float) -> float:
    price = max(import_price, 0.0)
    for i in range(len(problem.units)):
        unit = problem.units[i]
        price = max(price, unit.cost_per_kwh + 2 * unit.cost_per_kw2h * unit.max_kw)
    return price


@inner
def _true_terms(problem: Problem, terms: Record, t: int, low_kwh: float, high_kwh: float) -> None:
    step = problem.steps[t]
    terms.import_price, terms.export_price = step.import_price, step.export_price
    terms.plants_priced, terms.same_units = True, False
    terms.worth, terms.low_kwh, terms.high_kwh = 0.0, low_kwh, high_kwh
    if len(problem.batteries):
        battery = problem.batteries[0]
        terms.charge_price, terms.discharge_price = battery.charge_price, battery.discharge_price


@inner
def _following_terms(problem: Problem, terms: Record, course: Course, t: int) -> None:
    """Wind and PV first; their surplus is stored, and the battery serves only the load."""
    kind, unserved_price = course.rule[0].kind, problem.rules[0].unserved_price
    _true_terms(problem, terms, t, -np.inf, np.inf)
    if kind == NET_POWER_BASED:
        terms.import_price = _top_price(problem, terms.import_price) or 0.01 * unserved_price
    terms.worth = TOKEN_WORTH * (_top_price(problem, terms.import_price) or unserved_price)
    terms.plants_priced, terms.export_price, terms.charge_price = False, 0.0, 0.0
    if len(problem.batteries):
        battery, cycle = problem.batteries[0], course.cycles[0]
        terms.low_kwh, terms.high_kwh = course.low_kwh[t, 0], course.high_kwh[t, 0]
        if kind == CYCLE_CHARGING:
            round_trip = battery.charge_efficiency * battery.discharge_efficiency
            terms.discharge_price += cycle.spent / max(cycle.charged_kwh * round_trip, 1e-300)
        terms.discharge_price = max(terms.discharge_price, 0.0) * (kind != NET_POWER_BASED)


@inner
def _bought_charge_kw(scratch: Scratch, best: Dispatch) -> float:
    flows = best.flows[0]
    bought_kw = max(flows.grid_kw, 0.0) + flows.unserved_kw
    for i in range(len(best.units)):
        if best.units[i].on:
            bought_kw += max(best.units[i].power_kw - scratch.choices[i].low_kw, 0.0)
    return min(max(-flows.battery_kw, 0.0), bought_kw)


@inner
def _follow(
    problem: Problem, scratch: Scratch, trial: Dispatch, best: Dispatch, course: Course, t: int
) -> bool:
    terms = scratch.terms[0]
    _following_terms(problem, terms, course, t)
    if len(problem.batteries) and course.cycles[0].charging:  # it gives nothing, if that will do
        battery, low_kwh = problem.batteries[0], terms.low_kwh
        kept_kwh = min(battery.initial_kwh * battery.kept_per_step, terms.high_kwh)
        terms.low_kwh = max(low_kwh, kept_kwh)
        if not least_cost(problem, scratch, trial, best, t):
            return False
        if best.flows[0].unserved_kw <= NOTHING * problem.steps[t].load_kw:
            return True
        terms.low_kwh = low_kwh
    return least_cost(problem, scratch, trial, best, t)


@inner
def _decide(
    problem: Problem, scratch: Scratch, trial: Dispatch, best: Dispatch, course: Course, t: int
) -> bool:
    """Put step `t` in `best`, with its true cost. False if the choice is not plain."""
    if not _follow(problem, scratch, trial, best, course, t):
        return False
    terms, flows, step = scratch.terms[0], best.flows[0], problem.steps[t]
    buys = flows.grid_kw > NOTHING * step.load_kw
    for i in range(len(best.units)):
        buys |= best.units[i].on
    _true_terms(problem, terms, t, flows.stored_kwh, flows.stored_kwh)
    if course.rule[0].kind == CYCLE_CHARGING and buys:
        terms.same_units = True
        if len(problem.batteries):
            battery, top = problem.batteries[0], _top_price(problem, step.import_price)
            price = min(OUTBID * top, problem.rules[0].unserved_price / 2)
            terms.worth = (price + max(battery.charge_price, 0.0)) / battery.charge_efficiency
            terms.high_kwh = max(course.high_kwh[t, 0], flows.stored_kwh)
    elif _bought_charge_kw(scratch, best) > 1e-12 * abs(step.load_kw):
        return False
    if not least_cost(problem, scratch, trial, best, t):
        return False
    flows.cost += terms.worth * flows.stored_kwh
    return True


@inner
def _remember(problem: Problem, scratch: Scratch, best: Dispatch, course: Course, t: int) -> None:
    """Cycle charging's account of what the stored energy has cost."""
    flows, step, cycle = best.flows[0], problem.steps[t], course.cycles[0]
    price = step.import_price if flows.grid_kw > 0 else 0.0
    for i in range(len(best.units)):
        unit, output = problem.units[i], best.units[i]
        if output.on:
            price = max(price, unit.cost_per_kwh + 2 * unit.cost_per_kw2h * output.power_kw)
    bought_kw, hours = _bought_charge_kw(scratch, best), problem.rules[0].step_hours
    cycle.spent += bought_kw * hours * price
    cycle.charged_kwh += max(-flows.battery_kw, 0.0) * hours
    below = flows.stored_kwh < (course.rule[0].setpoint - NOTHING) * problem.batteries[0].max_kwh
    cycle.charging = (cycle.charging or bought_kw > NOTHING * step.load_kw) and below


@inner
def _write(best: Dispatch, plan: Plan, t: int) -> None:
    flows = best.flows[0]
    for i in range(len(best.units)):
        plan.unit_on[t, i], plan.unit_kw[t, i] = best.units[i].on, best.units[i].power_kw
    for p in range(len(best.plant_kw)):
        plan.plant_kw[t, p] = best.plant_kw[p]
    for b in range(plan.battery_kw.shape[1]):
        plan.battery_kw[t, b], plan.stored_kwh[t, b] = flows.battery_kw, flows.stored_kwh
    plan.grid_kw[t] = flows.grid_kw
    plan.unserved_kw[t], plan.dumped_kw[t] = flows.unserved_kw, flows.dumped_kw


@entry
def advance(problem: Problem, course: Course, plan: Plan, t: int) -> None:
    """Write the state after step `t` into the problem's records."""
    rules = problem.rules[0]
    rules.first_step += 1
    rules.wind_before_kw = 0.0
    for p in range(len(problem.plants)):
        rules.wind_before_kw += plan.plant_kw[t, p] * problem.plants[p].is_wind
    for i in range(len(problem.units)):
        unit = problem.units[i]
        if plan.unit_on[t, i]:
            unit.initial_steps = min(max(unit.initial_steps, 0) + 1, LONG_AGO_STEPS)
            unit.initial_kw = plan.unit_kw[t, i]
        else:
            unit.initial_steps = max(min(unit.initial_steps, 0) - 1, -LONG_AGO_STEPS)
            unit.initial_kw = np.nan
    for b in range(len(problem.batteries)):
        battery = problem.batteries[b]
        out_kwh = max(plan.battery_kw[t, b], 0.0) * rules.step_hours / battery.discharge_efficiency
        battery.max_kwh -= battery.fade_kwh_per_step + battery.fade_kwh_per_kwh * out_kwh
        battery.initial_kwh = plan.stored_kwh[t, b]
        battery.min_kwh = min(course.floor_kwh[b], battery.initial_kwh)


@entry
def take_plain_steps(
    problem: Problem,
    scratch: Scratch,
    trial: Dispatch,
    best: Dispatch,
    course: Course,
    plan: Plan,
    first: int,
) -> tuple[int, float]:
    """Fill the plan from step `first` up to one that is not plain. Gives that step and the cost."""
    cost = 0.0
    for t in range(first, len(problem.steps)):
        for battery in problem.batteries:
            if len(problem.storage_steps):
                battery.min_kwh = min(problem.storage_steps[t, 0].min_kwh, battery.initial_kwh)
            if not 0 <= battery.min_kwh <= battery.initial_kwh * battery.kept_per_step:
                return t, cost  # it lies dormant, or would leak below its floor
        if not _decide(problem, scratch, trial, best, course, t):
            return t, cost
        if course.rule[0].kind == CYCLE_CHARGING and len(problem.batteries):
            _remember(problem, scratch, best, course, t)
        cost += best.flows[0].cost
        _write(best, plan, t)
        advance(problem, course, plan, t)
    return len(problem.steps), cost
