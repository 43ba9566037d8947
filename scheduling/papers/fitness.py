"""From a candidate's genes to a schedule and its cost: the evaluator that the methods share.

The genes are one row per generator (its output in each step) and then, unless the battery follows
the load, a row of stored energy. A generator asked for less than its minimum is off.
"""

import numpy as np

from ...components.physics import headroom_kw
from ..problem import Floats, Plan, Problem, Records
from ..unit_costs import running_cost
from .bus import battery_kw_to_meet, clear, settle
from .generators import may_switch, output_range, run_steps_after, switch_cost
from .kernels import Record, clip, entry, inner
from .site import Schedule, Site, make_plan, make_schedule
from .storage import close_battery, move_battery, reach, stored_after

# How the battery is read from the genes.
PENALISED = 0  # stored energy as given, with a penalty on power above the limits
REPAIRED = 1  # stored energy, moved to the nearest that can be reached
FOLLOWING = 2  # no genes: it takes up the difference between generation and load


@inner
def _run_units(site: Site, genes: Floats, schedule: Schedule) -> None:
    hours, steps = site.rules[0].step_hours, len(site.steps)
    for u in range(len(site.units)):
        unit = site.units[u]
        run_steps, power_kw = unit.initial_steps, unit.initial_kw
        for t in range(steps):
            flow, asked_kw = schedule.flows[t], genes[u * steps + t]
            on = asked_kw >= unit.min_kw and asked_kw > 0
            if not may_switch(unit, run_steps):
                on = run_steps > 0
            on = on and site.unit_usable[t, u]
            flow.cost += switch_cost(unit, run_steps, on)
            if on:
                low_kw, high_kw = output_range(unit, run_steps, power_kw)
                power_kw = clip(asked_kw, low_kw, high_kw)
                flow.units_kw += power_kw
                flow.cost += running_cost(unit, power_kw) * hours
                up_kw, down_kw = headroom_kw(power_kw, low_kw, high_kw, unit.max_reserve_kw)
                flow.held_up_kw += up_kw
                flow.held_down_kw += down_kw
            else:
                power_kw = 0.0
            schedule.unit_on[t, u], schedule.unit_kw[t, u] = on, power_kw
            run_steps = run_steps_after(run_steps, on)


@inner
def _run_battery(site: Site, coding: int, genes: Floats, schedule: Schedule) -> None:
    rules, battery, steps = site.rules[0], site.batteries[0], len(site.steps)
    before_kwh, max_kwh, fade = battery.initial_kwh, battery.max_kwh, battery.fade_kwh_per_kwh
    for t in range(steps):
        step, flow = site.steps[t], schedule.flows[t]
        if coding == FOLLOWING:
            power_kw = battery_kw_to_meet(rules, battery, step, step.load_kw - flow.units_kw)
            stored_kwh = stored_after(rules, battery, before_kwh, power_kw)
        else:
            stored_kwh = clip(genes[len(genes) - steps + t], step.floor_kwh, step.ceiling_kwh)
        if coding != PENALISED:
            low_kwh, high_kwh = reach(rules, battery, step, before_kwh)
            stored_kwh = clip(stored_kwh, low_kwh, high_kwh)
            # Even with all the load shed, it cannot take more than there is.
            power_kw = battery_kw_to_meet(
                rules, battery, step, -flow.units_kw - step.import_limit_kw
            )
            stored_kwh = min(stored_kwh, stored_after(rules, battery, before_kwh, power_kw))

        kept_kwh = before_kwh * battery.kept_per_step
        max_kwh -= battery.fade_kwh_per_step
        top_kwh = max_kwh if kept_kwh <= max_kwh else (max_kwh - fade * kept_kwh) / (1 - fade)
        stored_kwh = min(stored_kwh, max(top_kwh, step.floor_kwh))
        max_kwh -= fade * max(kept_kwh - stored_kwh, 0.0)

        flow.stored_kwh, flow.max_kwh = stored_kwh, max_kwh
        move_battery(rules, battery, step, before_kwh, flow)
        before_kwh = stored_kwh
    close_battery(rules, battery, schedule.flows[steps - 1])


@inner
def read_kw(reading: Record, flows: Records) -> float:
    """What the demand meter shows for one of its intervals."""
    sum_kw = 0.0
    for t in range(reading.first, reading.end):
        sum_kw += max(flows[t].grid_kw, 0.0)
    return reading.offset_kw + reading.weight * sum_kw


@inner
def bid_top_kw(bid: Record, flows: Records) -> float:
    """The highest import in a bid's event."""
    top_kw = max(bid.floor_kw, 0.0)
    for t in range(bid.first, bid.end):
        top_kw = max(top_kw, flows[t].grid_kw)
    return top_kw


@inner
def _demand_charges_less_bids(site: Site, schedule: Schedule) -> float:
    highest_kw = schedule.highest_kw
    for p in range(len(site.peaks)):
        highest_kw[p] = site.peaks[p].floor_kw
    for r in range(len(site.readings)):
        p = site.readings[r].peak
        highest_kw[p] = max(highest_kw[p], read_kw(site.readings[r], schedule.flows))
    money = 0.0
    for p in range(len(site.peaks)):
        money += site.peaks[p].price * (highest_kw[p] - site.peaks[p].floor_kw)
    for b in range(len(site.bids)):
        bid = site.bids[b]
        reduction_kw = bid.baseline_kw - bid_top_kw(bid, schedule.flows)
        if reduction_kw >= bid.min_reduction_kw:
            money -= bid.price_per_kw * reduction_kw
    return money


@entry
def evaluate(
    site: Site, coding: int, population: Floats, schedule: Schedule, fitness: Floats
) -> float:
    """Give each candidate its `fitness`: the objective plus the penalty for broken rules.

    The last candidate's schedule is left in `schedule`, and its objective is returned.
    """
    rules, battery, flows = site.rules[0], site.batteries[0], schedule.flows
    objective = 0.0
    for i in range(len(population)):
        for t in range(len(flows)):
            clear(flows[t])
        _run_units(site, population[i], schedule)
        _run_battery(site, coding, population[i], schedule)
        objective = breach_kw = 0.0
        for t in range(len(flows)):
            settle(rules, battery, site.steps[t], flows[t])
            objective += flows[t].cost
            breach_kw += flows[t].breach_kw
        objective += _demand_charges_less_bids(site, schedule)
        fitness[i] = objective + rules.breach_price * breach_kw
    return objective


def decode(site: Site, coding: int, genes: Floats) -> tuple[Schedule, float, float]:
    """One candidate's schedule, objective and fitness."""
    schedule, fitness = make_schedule(site), np.empty(1)
    objective = evaluate(site, coding, np.array(genes, ndmin=2), schedule, fitness)
    return schedule, objective, float(fitness[0])


def plan_of(problem: Problem, site: Site, coding: int, genes: Floats) -> Plan:
    """The plan of a search's best candidate. What a penalty has not removed is cut off here."""
    schedule, objective, _ = decode(site, max(coding, REPAIRED), genes)
    return make_plan(problem, site, schedule, objective)
