"""The rules. Each poses a step as a few problems in turn, which are solved at least cost.

HOLD    cycle charging, while a charge goes on: as FOLLOW, with those batteries giving nothing
FOLLOW  wind and PV come first, their surplus is stored, and batteries serve only the load
KEEP    at true prices, with the batteries as they followed, less any charge that was bought
PIN     the same with that charge, where it cannot be done without
FILL    cycle charging, in place of KEEP: the units that run, or the import, fill the batteries
"""

from typing import NamedTuple

import numpy as np

from ...components import physics
from ..compiled import inner
from ..problem import Floats, Problem, Records
from ..unit_costs import cost_terms, start_cost, true_cost
from . import offers
from .least_cost import Answer
from .market import freedom, record_type

LOAD_FOLLOWING, CYCLE_CHARGING, NET_POWER_BASED, SELF_CONSUMPTION = range(4)
DONE, HOLD, FOLLOW, KEEP, PIN, FILL = range(6)
# Shares of the price of a bought kWh. The first prefers wind and PV where prices tie, the second
# prefers storing them to curtailing, and the third outbids every unit and the grid.
_TIE, _TOKEN, _OUTBID = 1e-5, 1e-3, 1.05
_WAITING = 0.9  # of `unserved_price`: a store that wants power gets it, unless load would be shed
_NOTHING = 1e-6  # of the load

RULE = record_type("setpoint objective starts_cost", "kind step phase", "feasible answered")
# Cycle charging remembers a battery's charging so far, and whether that goes on. The rest is of
# one step.
STORE = record_type("spent charged_kwh low_kwh high_kwh followed_kwh bought_kw", flags="charging")


class Course(NamedTuple):
    """What a rule goes by, beside the problem."""

    rule: Records  # one record
    stores: Records
    reachable_kwh: Floats


@inner
def _marginal_price(step: Problem, i: int, power_kw: float) -> float:
    _, per_kwh, per_kw2h = cost_terms(step, 0, i, power_kw)
    return per_kwh + 2 * per_kw2h * power_kw


@inner
def _top_price(step: Problem, import_price: float) -> float:
    """The most that a further kWh from a unit or the grid can cost; a token, if both are free."""
    price = import_price
    for i in range(len(step.units)):
        price = max(price, _marginal_price(step, i, step.units[i].max_kw))
    return price if price > 0 else 0.01 * step.rules[0].unserved_price


@inner
def _open_storages(whole: Problem, course: Course, step: Problem, t: int) -> None:
    """Each storage's limits in the step, and the energy that it wants whatever the rule."""
    now, hours = step.steps[0], step.rules[0].step_hours
    made_kw = wind_kw = 0.0
    for p in range(len(step.plants)):
        made_kw += step.available_kw[0, p]
        wind_kw += step.available_kw[0, p] * step.plants[p].is_wind
    made_kw -= max(wind_kw - now.wind_limit_kw, 0.0)
    spare_kw = made_kw + now.import_limit_kw - now.load_kw
    for b in range(len(step.batteries)):
        step.batteries[b] = whole.batteries[b]
        battery, limits, store = step.batteries[b], step.storage_steps[0, b], course.stores[b]
        if len(whole.storage_steps):
            step.storage_steps[0, b] = whole.storage_steps[t, b]
        else:
            limits.min_kwh = battery.min_kwh
        if limits.spill_kwh > 0:  # it may spill down to its final energy
            limits.max_kwh = min(limits.max_kwh, course.reachable_kwh[1, t + 1, b])
        floor_kwh, idle_kwh = limits.min_kwh, offers.idle_kwh(battery, limits)
        ceiling_kwh = offers.ceiling_kwh(battery, limits, 0.0, hours)
        # A battery below its floor gives nothing, and is held against self-discharge. A storage
        # with a demand of its own takes all that it can, and gives nothing.
        battery.lack_kwh[0] = ceiling_kwh
        if battery.balances:
            battery.lack_kwh[0] = min(floor_kwh, battery.initial_kwh)
            limits.min_kwh = min(floor_kwh, idle_kwh)
        else:
            limits.discharge_kw = 0.0
        limits.spill_kwh = min(limits.spill_kwh, max(idle_kwh - ceiling_kwh, 0.0))
        limits.missing_kwh = min(limits.missing_kwh, max(floor_kwh - idle_kwh, 0.0))
        battery.min_kwh = min(limits.min_kwh, battery.initial_kwh) * battery.balances

        least_kwh = course.reachable_kwh[0, t + 1, b]
        if idle_kwh < battery.backup_kwh <= floor_kwh * (1 + _NOTHING):
            power_kw = spare_kw if battery.charge_from_grid else min(spare_kw, made_kw)
            efficiency = 1.0
            if battery.inverter >= 0:
                inverter = step.inverters[battery.inverter]
                power_kw, efficiency = min(power_kw, inverter.max_kw), inverter.efficiency
            wanted_kw = physics.charge_kw_for(battery, floor_kwh - idle_kwh, hours)
            power_kw = max(min(power_kw, min(wanted_kw, battery.charge_kw) / efficiency), 0.0)
            spare_kw -= power_kw
            made_kw -= 0.0 if battery.charge_from_grid else power_kw
            gained_kwh = physics.gained_kwh(battery, power_kw * efficiency, hours)
            least_kwh = max(least_kwh, idle_kwh + gained_kwh)
        store.low_kwh, store.high_kwh = least_kwh, max(course.reachable_kwh[1, t + 1, b], least_kwh)
        if store.low_kwh > -np.inf or store.high_kwh < np.inf:  # ask no more than it can do
            battery.final_min_kwh, battery.final_max_kwh = -np.inf, np.inf
            low_kw, high_kw = offers.storage_range_kw(battery, limits, hours)
            store.low_kwh = min(store.low_kwh, offers.stored_kwh(battery, limits, low_kw, hours)[0])
            lowest_kwh = offers.stored_kwh(battery, limits, high_kw, hours)[0]
            store.high_kwh = max(store.high_kwh, lowest_kwh)


@inner
def open_step(whole: Problem, course: Course, step: Problem, t: int) -> None:
    """Write step `t` of the whole problem, whose records hold the present state, into `step`."""
    rule = course.rule[0]
    step.rules[0], step.steps[0], rule.starts_cost = whole.rules[0], whole.steps[t], 0.0
    for p in range(len(step.plants)):
        step.available_kw[0, p] = whole.available_kw[t, p]
    for i in range(len(step.units)):
        step.units[i], step.unit_usable[0, i] = whole.units[i], whole.unit_usable[t, i]
        if len(whole.duties):
            step.duties[0, i] = whole.duties[t, i]
    _open_storages(whole, course, step, t)
    charging = False
    for store in course.stores:
        charging |= store.charging
    _pose(whole, course, step, HOLD if charging else FOLLOW)


@inner
def _pose(whole: Problem, course: Course, step: Problem, phase: int) -> None:
    """Write the phase's prices, and where its storages may end."""
    rule, now, rules = course.rule[0], step.steps[0], step.rules[0]
    true, rule.phase, follows = whole.steps[rule.step], phase, phase <= FOLLOW
    top_price, blind = _top_price(step, true.import_price), rule.kind >= NET_POWER_BASED
    now.import_price = top_price if follows and blind else true.import_price
    now.export_price = 0.0 if follows else true.export_price
    for p in range(len(step.plants)):
        step.plants[p] = whole.plants[p]
        plant = step.plants[p]
        if follows:
            plant.price = plant.curtailment_price = 0.0
        elif rule.kind == SELF_CONSUMPTION:  # it curtails only what has nowhere to go
            lowest = min(true.import_price, true.export_price, 0.0)
            plant.curtailment_price = max(plant.curtailment_price, plant.price - lowest)
        plant.curtailment_price += _TIE * top_price
    for b in range(len(step.batteries)):
        battery, own, store = step.batteries[b], whole.batteries[b], course.stores[b]
        battery.charge_price, battery.discharge_price = own.charge_price, own.discharge_price
        battery.final_price = battery.lack_price[0] = 0.0
        low_kwh = high_kwh = store.followed_kwh
        if follows:
            low_kwh, high_kwh = store.low_kwh, store.high_kwh
            if phase == HOLD and store.charging:
                idle_kwh = offers.idle_kwh(battery, step.storage_steps[0, b])
                ceiling_kwh = offers.ceiling_kwh(battery, step.storage_steps[0, b], 0.0, 1.0)
                if idle_kwh <= ceiling_kwh:
                    low_kwh = max(low_kwh, min(idle_kwh, high_kwh))
            # Stored energy competes by its wear, and by the mean price of all that was charged.
            returned_kwh = physics.discharge_kw_for(own, physics.gained_kwh(own, 1.0, 1.0), 1.0)
            paid = store.spent / (store.charged_kwh * returned_kwh) if store.spent else 0.0
            battery.discharge_price = 0.0 if blind else max(own.discharge_price + paid, 0.0)
            battery.charge_price, battery.final_price = 0.0, _TOKEN * top_price
            value = physics.break_even_values(battery, _WAITING * rules.unserved_price)[0]
            battery.lack_price[0] = min(value, _WAITING * rules.unserved_price)
        elif phase == KEEP:
            bought_kwh = physics.gained_kwh(battery, store.bought_kw, rules.step_hours)
            wanted_kwh = min(max(store.low_kwh, battery.lack_kwh[0]), low_kwh)
            low_kwh = high_kwh = max(low_kwh - bought_kwh, wanted_kwh)
        elif phase == FILL and battery.balances:
            price = min(_OUTBID * top_price, rules.unserved_price / 2)
            value = max(physics.break_even_values(own, price)[0], price)
            battery.final_price = value / _efficiency(step, battery.inverter)
            high_kwh = max(store.high_kwh, high_kwh)
        battery.final_min_kwh, battery.final_max_kwh = low_kwh, high_kwh
        limits = step.storage_steps[0, b]
        if high_kwh < offers.ceiling_kwh(battery, limits, 0.0, 1.0) and not follows:
            limits.spill_kwh = 0.0  # only what is full spills


@inner
def _efficiency(step: Problem, inverter: int) -> float:
    return step.inverters[inverter].efficiency if inverter >= 0 else 1.0


@inner
def _start_a_unit(course: Course, step: Problem, answer: Answer) -> bool:
    """Hold one more unit on: the cheapest that covers what is shed, or else the cheapest per kW."""
    short_kw, best, lowest = answer.flows[0].unserved_kw, -1, (True, np.inf)
    for i in range(len(step.units)):
        unit = step.units[i]
        may, _, low_kw, high_kw = freedom(step, i)
        if may and high_kw > 0 and not answer.unit_on[i]:
            cost = (
                true_cost(step, 0, i, min(max(short_kw, low_kw), high_kw))
                * step.rules[0].step_hours
            )
            cost += start_cost(unit, -unit.initial_steps) if unit.initial_steps < 0 else 0.0
            rank = high_kw < short_kw, cost / min(short_kw, high_kw)
            if rank < lowest:
                best, lowest = i, rank
    if best < 0:
        return False
    unit = step.units[best]
    if unit.initial_steps < 0:
        course.rule[0].starts_cost += start_cost(unit, -unit.initial_steps)
        unit.max_kw, unit.initial_kw = min(unit.max_kw, unit.start_ramp_kw), np.nan
    unit.initial_steps, unit.min_up_steps = 1, 2
    return True


@inner
def _weigh_bought_charge(course: Course, step: Problem, answer: Answer) -> float:
    """Of each battery's charge, the part for which units or the grid gave more than they must."""
    flows, total_kw = answer.flows[0], 0.0
    for b in range(len(step.batteries)):
        battery, store = step.batteries[b], course.stores[b]
        store.bought_kw = max(-answer.battery_kw[b], 0.0) * battery.balances
        if battery.inverter >= 0 and store.bought_kw > 0:
            # PV that the inverter cannot pass is a surplus, whatever is bought on its other side.
            inverter, taken_kw = step.inverters[battery.inverter], 0.0
            trapped_kw = -physics.behind_inverter_kw(inverter, inverter.max_kw)
            for p in range(len(step.plants)):
                trapped_kw += answer.plant_kw[p] * (step.plants[p].inverter == battery.inverter)
            for other in range(len(step.batteries)):
                if step.batteries[other].inverter == battery.inverter:
                    taken_kw += max(-answer.battery_kw[other], 0.0)
            store.bought_kw *= max(1 - max(trapped_kw, 0.0) / taken_kw, 0.0)
        total_kw += store.bought_kw / _efficiency(step, battery.inverter)
    if total_kw == 0:
        return 0.0
    bought_kw = max(flows.grid_kw, 0.0) + flows.unserved_kw
    for i in range(len(step.units)):
        bought_kw += max(answer.unit_kw[i] - freedom(step, i)[2], 0.0) * answer.unit_on[i]
    for store in course.stores:
        store.bought_kw *= min(bought_kw / total_kw, 1.0)
    return min(bought_kw, total_kw)


@inner
def _followed_true_prices(whole: Problem, course: Course, step: Problem) -> bool:
    """Whether all but the storages did, so that KEEP would change nothing."""
    now, true = step.steps[0], whole.steps[course.rule[0].step]
    same = now.import_price == true.import_price or now.import_limit_kw == 0
    same &= now.export_price == true.export_price or now.export_limit_kw == 0
    for plant in whole.plants:
        same &= plant.price == 0 and plant.curtailment_price == 0
    return same and true.import_price >= 0


@inner
def _remember_charge(course: Course, step: Problem, answer: Answer, nothing_kw: float) -> None:
    """Cycle charging's account of what the stored energy has cost."""
    price = step.steps[0].import_price if answer.flows[0].grid_kw > 0 else 0.0
    for i in range(len(step.units)):
        if answer.unit_on[i]:
            price = max(price, _marginal_price(step, i, answer.unit_kw[i]))
    _weigh_bought_charge(course, step, answer)
    for b in range(len(step.batteries)):
        store, hours = course.stores[b], step.rules[0].step_hours
        store.spent += store.bought_kw * hours * price
        store.charged_kwh += max(-answer.battery_kw[b], 0.0) * hours
        aim_kwh = (course.rule[0].setpoint - _NOTHING) * step.batteries[b].max_kwh
        store.charging |= store.bought_kw > nothing_kw
        store.charging &= answer.stored_kwh[b] < aim_kwh


@inner
def pose_next(whole: Problem, course: Course, step: Problem, answer: Answer) -> bool:
    """Go on from the answer to the problem last posed. False if that answer is the rule's own."""
    rule, flows, phase = course.rule[0], answer.flows[0], DONE
    nothing_kw = _NOTHING * abs(step.steps[0].load_kw)
    sheds = flows.unserved_kw > nothing_kw
    if sheds and _start_a_unit(course, step, answer):
        return True
    if rule.phase == HOLD and (sheds or not flows.feasible):
        phase = FOLLOW
    elif rule.phase <= FOLLOW:
        rule.feasible &= flows.feasible
        buys = flows.grid_kw > nothing_kw
        for i in range(len(step.units)):
            buys |= answer.unit_on[i]
        for b in range(len(step.batteries)):
            course.stores[b].followed_kwh = answer.stored_kwh[b]
        if buys and rule.kind == CYCLE_CHARGING:
            phase = FILL
            for i in range(len(step.units)):
                step.unit_usable[0, i] = answer.unit_on[i]
        elif _weigh_bought_charge(course, step, answer) > 1e-6 * nothing_kw:
            phase = KEEP
        elif not _followed_true_prices(whole, course, step):
            phase = PIN
    elif rule.phase == KEEP and not flows.feasible:
        phase = PIN
    if phase != DONE:
        _pose(whole, course, step, phase)
        return True
    if rule.kind == CYCLE_CHARGING:
        _remember_charge(course, step, answer, nothing_kw)
    rule.phase = DONE
    return False


@inner
def true_objective(whole: Problem, course: Course, step: Problem, answer: Answer) -> float:
    """The answer's, without the prices that the rule made up."""
    rate, hours = 0.0, step.rules[0].step_hours
    for p in range(len(step.plants)):
        tie_price = step.plants[p].curtailment_price - whole.plants[p].curtailment_price
        rate -= tie_price * (step.available_kw[0, p] - answer.plant_kw[p])
    for b in range(len(step.batteries)):
        power_kw = answer.battery_kw[b]
        rate -= offers.storage_cost(step.batteries[b], power_kw, answer.stored_kwh[b], hours)
        rate += physics.throughput_cost(whole.batteries[b], power_kw)
    return answer.flows[0].objective + course.rule[0].starts_cost + rate * hours
