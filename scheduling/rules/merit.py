"""One step at least cost, by merit order: for a single bus with one battery at most.

It tries each set of running units. Where it cannot prove its answer the only best one (the reserve
shapes the dispatch, or prices tie), it says so, and the step is left to the optimiser.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import inner
from ..problem import Floats, Problem, Records
from ..unit_costs import running_cost, start_cost
from .offers import BATTERY, GRID, OFFER, PLANT, SHEDDING, UNIT, Record, add_offer, clear

MOST_COMMITMENTS = 128  # beyond that, the optimiser is the quicker
_ROUNDING = 1e-10


def _record(floats: str, flags: str = "", counts: str = "") -> np.dtype[np.void]:
    kinds = ((floats, float), (counts, int), (flags, bool))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# What a rule makes of a step's prices, and where it wants the battery to end.
TERMS = _record(
    "import_price export_price charge_price discharge_price worth low_kwh high_kwh",
    flags="plants_priced same_units",  # same_units: none may run that is off in `best`
)
FLOWS = _record(
    "battery_kw stored_kwh grid_kw unserved_kw dumped_kw cost marginal_price", counts="switches"
)
OUTPUT = _record("power_kw", flags="on")
# What a unit may do. Free units that are alike have one `leader`, which counts how many run.
CHOICE = _record(
    "low_kw high_kw on_cost off_cost", flags="free on", counts="leader rank size running"
)


class Dispatch(NamedTuple):
    flows: Records  # one record
    units: Records
    plant_kw: Floats


class Scratch(NamedTuple):
    terms: Records  # one record
    choices: Records
    offers: Records


def empty_dispatch(units: int, plants: int) -> Dispatch:
    return Dispatch(np.zeros(1, FLOWS), np.zeros(units, OUTPUT), np.zeros(plants))


def empty_scratch(units: int, plants: int) -> Scratch:
    return Scratch(np.zeros(1, TERMS), np.zeros(units, CHOICE), np.zeros(units + plants + 6, OFFER))


@inner
def _ramps(unit: Record) -> bool:
    return min(unit.ramp_up_kw, unit.ramp_down_kw) < unit.max_kw - unit.min_kw


@inner
def _alike(problem: Problem, choices: Records, i: int, j: int) -> bool:
    """Whether it makes no difference, now or later, which of two free units runs."""
    a, b = problem.units[i], problem.units[j]
    return (
        choices[i].on_cost == choices[j].on_cost
        and choices[i].off_cost == choices[j].off_cost
        and choices[i].low_kw == choices[j].low_kw
        and choices[i].high_kw == choices[j].high_kw
        and (a.initial_steps > 0) == (b.initial_steps > 0)
        and (a.min_kw, a.max_kw, a.max_reserve_kw) == (b.min_kw, b.max_kw, b.max_reserve_kw)
        and (a.cost_per_hour, a.cost_per_kwh) == (b.cost_per_hour, b.cost_per_kwh)
        and (a.cost_per_kw2h, a.stop_cost) == (b.cost_per_kw2h, b.stop_cost)
        and (a.start_cost, a.cold_start_cost) == (b.start_cost, b.cold_start_cost)
        and (a.min_up_steps, a.min_down_steps) == (b.min_up_steps, b.min_down_steps)
        and not (_ramps(a) or _ramps(b))
    )


@inner
def _open_choices(problem: Problem, scratch: Scratch, best: Dispatch, t: int) -> bool:
    """Work out what each unit may do. False if there are too many ways to try."""
    choices, ways = scratch.choices, 1.0
    for i in range(len(choices)):
        unit, choice = problem.units[i], choices[i]
        age, before_kw = unit.initial_steps, unit.initial_kw
        choice.low_kw, choice.high_kw = unit.min_kw, unit.max_kw
        if age < 0:
            choice.high_kw = min(unit.max_kw, unit.start_ramp_kw)
        elif not np.isnan(before_kw):
            choice.low_kw = max(unit.min_kw, before_kw - unit.ramp_down_kw)
            choice.high_kw = min(unit.max_kw, before_kw + unit.ramp_up_kw)
        if age > 0 and choice.low_kw > choice.high_kw:
            return False
        choice.on_cost = start_cost(unit, -age) if age < 0 else 0.0
        choice.off_cost = unit.stop_cost if age > 0 else 0.0
        may_run = problem.unit_usable[t, i] and choice.low_kw <= choice.high_kw
        may_run &= best.units[i].on or not scratch.terms[0].same_units
        held = 0 < age < unit.min_up_steps or 0 < -age < unit.min_down_steps
        choice.free, choice.on = may_run and not held, may_run and age > 0
        choice.leader, choice.rank, choice.size, choice.running = i, 0, 0, 0
        if choice.free:
            for j in range(i):
                if choices[j].free and _alike(problem, choices, i, j):
                    choice.leader = choices[j].leader
                    # The unit that has run longest stops, and the one off longest starts.
                    other = problem.units[j].initial_steps
                    first = age < other or (age == other and age > 0)
                    choices[j if first else i].rank += 1
            leader = choices[choice.leader]
            leader.size += 1
            ways *= (leader.size + 1) / leader.size
    return ways <= MOST_COMMITMENTS


@inner
def _next_commitment(choices: Records) -> bool:
    for i in range(len(choices)):
        if choices[i].running < choices[i].size:
            choices[i].running += 1
            return True
        choices[i].running = 0
    return False


@inner
def _ceiling_kwh(battery: Record, power_kw: float, hours: float) -> float:
    out_kwh = max(power_kw, 0.0) * hours / battery.discharge_efficiency
    return battery.max_kwh - battery.fade_kwh_per_step - battery.fade_kwh_per_kwh * out_kwh


@inner
def _power_for(battery: Record, stored_kwh: float, hours: float) -> float:
    out_kwh = battery.initial_kwh * battery.kept_per_step - stored_kwh
    if out_kwh > 0:
        return out_kwh * battery.discharge_efficiency / hours
    return out_kwh / (battery.charge_efficiency * hours)


@inner
def _battery_range_kw(battery: Record, terms: Record, hours: float) -> tuple[float, float]:
    high_kwh = min(terms.high_kwh, _ceiling_kwh(battery, 0.0, hours))
    low_kw = max(_power_for(battery, high_kwh, hours), -battery.charge_kw)
    high_kw = _power_for(battery, max(terms.low_kwh, battery.min_kwh), hours)
    return low_kw, min(high_kw, battery.discharge_kw)


@inner
def _offer_both_ways(
    offers: Records,
    count: int,
    kind: int,
    range_kw: tuple[float, float],
    prices: tuple[float, float],
) -> int:
    """Offers to take less, then to give. Gives -1 if the second would be taken first."""
    low_kw, high_kw = range_kw
    if low_kw < 0 < high_kw and prices[0] > prices[1]:
        return -1
    count = add_offer(offers, count, kind, 0, prices[0], min(high_kw, 0.0) - low_kw)
    return add_offer(offers, count, kind, 0, prices[1], high_kw - max(low_kw, 0.0))


@inner
def _offer_the_rest(problem: Problem, scratch: Scratch, trial: Dispatch, t: int) -> int:
    """The offers of all but the units, from the least powers that `trial` gets. -1 if not plain."""
    rules, step, terms = problem.rules[0], problem.steps[t], scratch.terms[0]
    offers, flows, count = scratch.offers, trial.flows[0], 0
    wind_kw, farms, reach_kw = 0.0, 0, abs(step.load_kw) + 1.0
    for p in range(len(problem.plants)):
        plant, high_kw = problem.plants[p], problem.available_kw[t, p]
        trial.plant_kw[p] = 0.0 if plant.curtailable else high_kw
        if plant.is_wind:
            wind_kw, farms = wind_kw + high_kw, farms + 1
            if wind_kw > step.wind_limit_kw:
                high_kw = step.wind_limit_kw
            if high_kw < trial.plant_kw[p] or (farms > 1 and wind_kw > step.wind_limit_kw):
                return -1
        price = (plant.price - plant.curtailment_price) * terms.plants_priced
        count = add_offer(offers, count, PLANT, p, price, high_kw - trial.plant_kw[p])
        reach_kw += high_kw
    for i in range(len(problem.units)):
        reach_kw += problem.units[i].max_kw

    flows.battery_kw = 0.0
    if len(problem.batteries):
        battery, hours = problem.batteries[0], rules.step_hours
        low_kw, high_kw = _battery_range_kw(battery, terms, hours)
        kept_kwh = battery.initial_kwh * battery.kept_per_step
        overfull = kept_kwh > _ceiling_kwh(battery, 0.0, hours) + _ROUNDING * battery.max_kwh
        if overfull or low_kw > high_kw + _ROUNDING * reach_kw:
            return -1
        prices = (
            terms.worth * battery.charge_efficiency - terms.charge_price,
            terms.worth / battery.discharge_efficiency + terms.discharge_price,
        )
        flows.battery_kw = low_kw = min(low_kw, high_kw)
        count = _offer_both_ways(offers, count, BATTERY, (low_kw, high_kw), prices)
        reach_kw += high_kw - low_kw + abs(low_kw)
        if count < 0:
            return -1

    # No flow can pass `reach_kw`, unless the grid is paid to feed the dump or is fed by shedding.
    prices = (terms.export_price, terms.import_price)
    if max(abs(prices[0]), abs(prices[1])) >= rules.unserved_price:
        return -1
    flows.grid_kw = 0.0 - min(step.export_limit_kw, reach_kw)
    range_kw = (flows.grid_kw, min(step.import_limit_kw, reach_kw))
    count = _offer_both_ways(offers, count, GRID, range_kw, prices)
    if count < 0:
        return -1
    flows.unserved_kw = 0.0
    return add_offer(offers, count, SHEDDING, 0, rules.unserved_price, step.load_kw)


@inner
def _tied(problem: Problem, offers: Records, count: int, price: float) -> bool:
    """Whether offers at the marginal price could trade places with some effect on later steps."""
    for k in range(count):
        a = offers[k]
        if a.kind in (UNIT, BATTERY) and a.price == a.last_price == price:
            for m in range(count):
                b = offers[m]
                if m != k and b.price == b.last_price == price:
                    if a.kind != b.kind:
                        return True
                    if a.kind == UNIT and _ramps(problem.units[a.index]):
                        return True
    return False


@inner
def _dispatch(problem: Problem, scratch: Scratch, trial: Dispatch, t: int) -> int:
    """Balance the step with the units chosen. Gives 1, or 0 for a tie, or -1 if it is not plain."""
    offers, flows = scratch.offers, trial.flows[0]
    count = _offer_the_rest(problem, scratch, trial, t)
    if count < 0:
        return -1
    need_kw = problem.steps[t].load_kw - flows.battery_kw - flows.grid_kw
    for p in range(len(problem.plants)):
        need_kw -= trial.plant_kw[p]
    for i in range(len(problem.units)):
        unit, choice, output = problem.units[i], scratch.choices[i], trial.units[i]
        output.on = choice.on
        if choice.free:
            output.on = choice.rank < scratch.choices[choice.leader].running
        output.power_kw = choice.low_kw if output.on else 0.0
        need_kw -= output.power_kw
        if output.on and choice.high_kw > choice.low_kw:
            price = unit.cost_per_kwh + 2 * unit.cost_per_kw2h * choice.low_kw
            count = add_offer(offers, count, UNIT, i, price, choice.high_kw - choice.low_kw)
            offers[count - 1].last_price = (
                unit.cost_per_kwh + 2 * unit.cost_per_kw2h * choice.high_kw
            )
    offered_kw = 0.0
    for k in range(count):
        offered_kw += offers[k].width_kw
        if offers[k].price <= -problem.rules[0].unserved_price:  # it would pay to dump
            return -1
    sliver_kw = 1e-13 * (abs(need_kw) + abs(problem.steps[t].load_kw) + abs(flows.battery_kw))
    flows.dumped_kw = -need_kw if need_kw < -sliver_kw else 0.0
    if need_kw > offered_kw * (1 + _ROUNDING):  # the battery must charge, and cannot
        flows.dumped_kw = np.inf
        return 1
    flows.marginal_price = clear(offers, count, max(need_kw, 0.0))
    for k in range(count):
        offer = offers[k]
        if offer.taken_kw <= sliver_kw:
            continue
        if offer.taken_kw >= offer.width_kw - sliver_kw:
            offer.taken_kw = offer.width_kw
        if offer.kind == PLANT:
            trial.plant_kw[offer.index] += offer.taken_kw
        elif offer.kind == UNIT:
            trial.units[offer.index].power_kw += offer.taken_kw
        elif offer.kind == BATTERY:
            flows.battery_kw += offer.taken_kw
        elif offer.kind == GRID:
            flows.grid_kw += offer.taken_kw
        else:
            flows.unserved_kw += offer.taken_kw
    return 0 if _tied(problem, offers, count, flows.marginal_price) else 1


@inner
def _price(problem: Problem, scratch: Scratch, trial: Dispatch, t: int) -> None:
    """Enter the stored energy, and the cost on the rule's terms but for the reserve."""
    rules, terms, flows = problem.rules[0], scratch.terms[0], trial.flows[0]
    rate = rules.unserved_price * (flows.unserved_kw + flows.dumped_kw)
    rate += flows.grid_kw * (terms.import_price if flows.grid_kw > 0 else terms.export_price)
    for p in range(len(problem.plants) * terms.plants_priced):
        plant, used_kw = problem.plants[p], trial.plant_kw[p]
        rate += plant.price * used_kw
        rate += plant.curtailment_price * (problem.available_kw[t, p] - used_kw)
    flows.cost, flows.switches = 0.0, 0
    for i in range(len(problem.units)):
        unit, choice, output = problem.units[i], scratch.choices[i], trial.units[i]
        rate += running_cost(unit, output.power_kw) if output.on else 0.0
        flows.cost += choice.on_cost if output.on else choice.off_cost
        flows.switches += choice.free and output.on != choice.on
    if len(problem.batteries):
        battery, power_kw = problem.batteries[0], flows.battery_kw
        rate += power_kw * (terms.discharge_price if power_kw > 0 else -terms.charge_price)
        drain = 1 / battery.discharge_efficiency if power_kw > 0 else battery.charge_efficiency
        stored_kwh = (
            battery.initial_kwh * battery.kept_per_step - power_kw * rules.step_hours * drain
        )
        for edge_kwh in (battery.min_kwh, battery.max_kwh, terms.low_kwh, terms.high_kwh):
            if abs(stored_kwh - edge_kwh) <= 1e-13 * battery.max_kwh:
                stored_kwh = edge_kwh
        flows.stored_kwh = stored_kwh
        flows.cost -= terms.worth * stored_kwh
    flows.cost += rate * rules.step_hours


@inner
def _shortfall_kw(
    problem: Problem, scratch: Scratch, trial: Dispatch, t: int
) -> tuple[float, float]:
    """The reserve that `trial` lacks, and the least that its units lack unless more is shed."""
    rules, step, flows = problem.rules[0], problem.steps[t], trial.flows[0]
    up_kw = min(step.grid_reserve_kw, step.import_limit_kw - flows.grid_kw)
    down_kw = min(step.grid_reserve_kw, step.export_limit_kw + flows.grid_kw)
    most_kw = step.import_limit_kw  # that all but the plants can give or hold
    for i in range(len(problem.units)):
        choice, output, cap_kw = scratch.choices[i], trial.units[i], problem.units[i].max_reserve_kw
        if output.on:
            up_kw += min(choice.high_kw - output.power_kw, cap_kw)
            down_kw += min(output.power_kw - choice.low_kw, cap_kw)
            most_kw += choice.high_kw
    if len(problem.batteries):
        battery, hours, power_kw = problem.batteries[0], rules.step_hours, flows.battery_kw
        above_kw = (flows.stored_kwh - battery.min_kwh) * battery.discharge_efficiency / hours
        room_kwh = _ceiling_kwh(battery, power_kw, hours) - flows.stored_kwh
        up_kw += min(battery.discharge_kw - max(power_kw, 0.0), above_kw)
        down_kw += min(
            battery.charge_kw + min(power_kw, 0.0), room_kwh / (battery.charge_efficiency * hours)
        )
        most_kw += min(battery.discharge_kw, max(_power_for(battery, battery.min_kwh, hours), 0.0))
    for p in range(len(problem.plants)):
        up_kw -= rules.up_renewable_fraction * trial.plant_kw[p]
        down_kw -= rules.down_renewable_fraction * trial.plant_kw[p]
        most_kw += max(1 - rules.up_renewable_fraction, 0.0) * problem.available_kw[t, p]
    short_kw = max(step.reserve_up_kw - up_kw, 0.0) + max(step.reserve_down_kw - down_kw, 0.0)
    return short_kw, max(step.load_kw + step.reserve_up_kw - most_kw - flows.unserved_kw, 0.0)


@inner
def _copy(trial: Dispatch, best: Dispatch) -> None:
    best.flows[0] = trial.flows[0]
    for i in range(len(trial.units)):
        best.units[i] = trial.units[i]
    for p in range(len(trial.plant_kw)):
        best.plant_kw[p] = trial.plant_kw[p]


@inner
def least_cost(problem: Problem, scratch: Scratch, trial: Dispatch, best: Dispatch, t: int) -> bool:
    """Put step `t` in `best`, on `scratch.terms`. False if the choice is not plain."""
    if not _open_choices(problem, scratch, best, t):
        return False
    rules, flows = problem.rules[0], trial.flows[0]
    lowest = doubtful = tie = np.inf  # the costs of `best`, of what may beat it, and of its equal
    while True:
        status = _dispatch(problem, scratch, trial, t)
        if status < 0:
            return False
        if flows.dumped_kw < np.inf:
            _price(problem, scratch, trial, t)
            if rules.shortfall_price > 0:  # with reserve lacking, the cost is only a bound
                short_kw, certain_kw = _shortfall_kw(problem, scratch, trial, t)
                price = min(rules.shortfall_price, rules.unserved_price - flows.marginal_price)
                flows.cost += price * min(certain_kw, short_kw) * rules.step_hours
                status *= short_kw <= _ROUNDING * abs(problem.steps[t].load_kw)
            margin = _ROUNDING * abs(flows.cost)
            if status == 0:
                doubtful = min(doubtful, flows.cost - margin)
            elif flows.cost <= lowest + margin:
                equal = flows.cost >= lowest - margin
                tie = flows.cost if equal else np.inf
                if not equal or flows.switches == 0:
                    lowest = flows.cost
                    _copy(trial, best)
        if not _next_commitment(scratch.choices):
            # Of equal ways, the optimiser too takes the one that switches nothing.
            return lowest < doubtful and (tie == np.inf or best.flows[0].switches == 0)
