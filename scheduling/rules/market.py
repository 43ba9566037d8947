"""A problem of one step as a market: devices, and their offers of power at one price each."""

from typing import NamedTuple

import numpy as np

from ...components.physics import unit_range_kw
from ..compiled import inner
from ..problem import PIECES, Floats, Problem, Records
from ..unit_costs import cost_terms, start_cost
from . import offers
from .offers import BUS, COST, DIRECT, DOWN, GRID, INVERTER, LOAD, PLANT, STORAGE, UNIT, UP, Record

_BREACH = 1e3  # times the dearest penalty: the price of breaking a hard rule


def record_type(floats: str, counts: str = "", flags: str = "") -> np.dtype[np.void]:
    kinds = ((floats, float), (counts, int), (flags, bool))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# One piece of equipment, or units that are alike. From `least` to `most` of those run, each for
# `on_cost` an hour more than if it were off. `side` is 1 where it may only give, -1 only take.
DEVICE = record_type(
    "low_kw high_kw on_cost power_kw best_kw",
    "kind index least most count best_count trial side first end",
)
OFFER = record_type("width_kw taken_kw", flags="takes")  # `takes`: it lies below no power
MEMBER = record_type("", "device", "held")  # a unit's; -1 if it cannot run
SIZE = record_type("sliver_kw off_cost", "rows devices offers")


class Market(NamedTuple):
    size: Records  # one record
    rows: Records  # the effects in use, from COST and BUS on
    devices: Records  # the load first, and the units last
    members: Records
    offers: Records
    bases: Floats  # [device, row]: its effect at its lowest power
    slopes: Floats  # [offer, row]
    effects: Floats  # [2, effect]: room to work in


def empty_market(problem: Problem) -> Market:
    units, rows = len(problem.units), DIRECT + len(problem.inverters)
    devices = 2 + len(problem.plants) + len(problem.batteries) + len(problem.inverters) + units
    count = 2 * rows + (7 + PIECES) * devices + offers.MOST_CHORDS * units + 2 * problem.curves.size
    return Market(
        np.zeros(1, SIZE),
        np.zeros(rows, int),
        np.zeros(devices, DEVICE),
        np.zeros(units, MEMBER),
        np.zeros(count, OFFER),
        *(np.zeros((length, rows)) for length in (devices, count, 2)),
    )


@inner
def freedom(problem: Problem, i: int) -> tuple[bool, bool, float, float]:
    """Whether a unit may run and whether it must, and its range if it does."""
    unit = problem.units[i]
    age = unit.initial_steps
    low_kw, high_kw = unit_range_kw(unit, age > 0, unit.initial_kw)
    may = problem.unit_usable[0, i] and not 0 < -age < unit.min_down_steps
    may &= age > 0 or low_kw <= high_kw
    must = 0 < age < unit.min_up_steps
    if len(problem.duties):
        duty = problem.duties[0, i]
        may &= age > 0 or duty.may_start
        must |= duty.must_run or (age > 0 and not duty.may_stop)
    return may, may and must, low_kw, high_kw


@inner
def _alike(problem: Problem, i: int, j: int) -> bool:
    a, b = problem.units[i], problem.units[j]
    if len(problem.curves):
        for k in range(problem.curves.shape[1]):
            kw = problem.curves[i, k].from_kw
            if kw != problem.curves[j, k].from_kw:
                return False
            if kw < np.inf and cost_terms(problem, 0, i, kw) != cost_terms(problem, 0, j, kw):
                return False
    return (
        (a.min_kw, a.max_kw, a.max_reserve_kw) == (b.min_kw, b.max_kw, b.max_reserve_kw)
        and (a.cost_per_hour, a.cost_per_kwh) == (b.cost_per_hour, b.cost_per_kwh)
        and (a.ramp_up_kw, a.ramp_down_kw) == (b.ramp_up_kw, b.ramp_down_kw)
        and a.cost_per_kw2h == b.cost_per_kw2h
    )


@inner
def _add(market: Market, kind: int, index: int, low_kw: float, high_kw: float) -> Record:
    device = market.devices[market.size[0].devices]
    market.size[0].devices += 1
    device.kind, device.index, device.low_kw, device.high_kw = kind, index, low_kw, high_kw
    device.least = device.most = device.count = kind != UNIT
    device.on_cost, device.side = 0.0, 0
    return device


@inner
def _add_units(problem: Problem, market: Market) -> None:
    size, first, hours = market.size[0], market.size[0].devices, problem.rules[0].step_hours
    for i in range(len(problem.units)):
        unit, member = problem.units[i], market.members[i]
        may, member.held, low_kw, high_kw = freedom(problem, i)
        ran = unit.initial_steps > 0
        switch_cost = unit.stop_cost if ran else start_cost(unit, -unit.initial_steps)
        if len(problem.switch_costs):
            switch_cost += problem.switch_costs[0, i, int(ran)]
        size.off_cost += switch_cost * ran / hours
        on_cost = (-switch_cost if ran else switch_cost) / hours
        member.device = first if may else -1
        while 0 <= member.device < size.devices:
            device = market.devices[member.device]
            same = (device.low_kw, device.high_kw, device.on_cost) == (low_kw, high_kw, on_cost)
            if same and _alike(problem, i, device.index):
                break
            member.device += 1
        if member.device == size.devices:
            _add(market, UNIT, i, low_kw, high_kw).on_cost = on_cost
        if may:
            device = market.devices[member.device]
            device.least += member.held
            device.count += ran or member.held or on_cost < 0
            device.most += 1


@inner
def _add_row(market: Market, row: int, needed: bool) -> None:
    if needed:
        market.rows[market.size[0].rows] = row
        market.size[0].rows += 1


@inner
def _add_offer(market: Market, r: int, way: float, price: float, width_kw: float) -> None:
    """An offer that is nobody's, to make up row `r`."""
    size = market.size[0]
    for other in range(size.rows):
        market.slopes[size.offers, other] = 0.0
    market.slopes[size.offers, COST], market.slopes[size.offers, r] = price, way
    market.offers[size.offers].width_kw, market.offers[size.offers].takes = width_kw, False
    size.offers += 1


@inner
def _add_penalties(problem: Problem, market: Market, far_kw: float) -> None:
    rules = problem.rules[0]
    breach_price = _BREACH * (rules.unserved_price + rules.shortfall_price)
    _add_offer(market, BUS, 1.0, rules.unserved_price, max(problem.steps[0].load_kw, 0.0))
    _add_offer(market, BUS, -1.0, rules.unserved_price, far_kw)
    for r in range(BUS, market.size[0].rows):
        row = market.rows[r]
        _add_offer(
            market, r, 1.0, rules.shortfall_price if UP <= row <= DOWN else breach_price, far_kw
        )
        if row >= DIRECT:
            _add_offer(market, r, -1.0, breach_price, far_kw)


@inner
def _add_offers(problem: Problem, market: Market, d: int) -> None:
    size, device, effects = market.size[0], market.devices[d], market.effects
    device.first, kw, at = size.offers, device.low_kw, 0
    offers.write_effect(problem, device, kw, effects[0])
    for r in range(size.rows):
        market.bases[d, r] = effects[0, market.rows[r]]
    market.bases[d, COST] += device.on_cost
    while kw < device.high_kw:
        next_kw, at = offers.next_kink_kw(problem, device, kw, size.sliver_kw), 1 - at
        offers.write_effect(problem, device, next_kw, effects[at])
        for r in range(size.rows):
            change = effects[at, market.rows[r]] - effects[1 - at, market.rows[r]]
            market.slopes[size.offers, r] = change / (next_kw - kw)
        offer = market.offers[size.offers]
        offer.width_kw, offer.takes, kw = next_kw - kw, kw < 0, next_kw
        size.offers += 1
    device.end = size.offers


@inner
def open_market(problem: Problem, market: Market) -> bool:
    """False if the problem has what only the optimiser can settle."""
    rules, step, size = problem.rules[0], problem.steps[0], market.size[0]
    size.rows = size.devices = size.offers = 0
    size.off_cost = wind_kw = 0.0
    own_charge = own_use = False
    _add(market, LOAD, 0, 0.0, 0.0)
    for p in range(len(problem.plants)):
        plant, high_kw = problem.plants[p], problem.available_kw[0, p]
        low_kw = 0.0 if plant.curtailable else high_kw
        if plant.is_wind:
            high_kw = min(high_kw, step.wind_limit_kw)
            wind_kw += high_kw
        _add(market, PLANT, p, low_kw, high_kw)
    for b in range(len(problem.batteries)):
        battery, limits = problem.batteries[b], problem.storage_steps[0, b]
        _add(market, STORAGE, b, *offers.storage_range_kw(battery, limits, rules.step_hours))
        own_charge |= not battery.charge_from_grid
        own_use |= not battery.discharge_to_grid
    for i in range(len(problem.inverters)):
        _add(market, INVERTER, i, -problem.inverters[i].max_kw, problem.inverters[i].max_kw)
    _add(market, GRID, 0, 0.0 - step.export_limit_kw, step.import_limit_kw)
    _add_units(problem, market)

    far_kw = abs(step.load_kw) + step.reserve_up_kw + step.reserve_down_kw + step.min_running + 1e-9
    for device in market.devices[: size.devices]:
        if device.kind != GRID and device.kind != INVERTER:
            far_kw += 2 * device.most * (abs(device.low_kw) + abs(device.high_kw))
    size.sliver_kw = 1e-13 * far_kw
    for device in market.devices[: size.devices]:
        if device.low_kw > device.high_kw + size.sliver_kw:
            return False
        device.high_kw = min(device.high_kw, far_kw)
        device.low_kw = min(max(device.low_kw, -far_kw), device.high_kw)
        if device.high_kw - device.low_kw <= size.sliver_kw:
            device.low_kw = device.high_kw

    priced, swings = rules.shortfall_price > 0, rules.wind_before_kw >= 0 and rules.wind_fluctuation
    _add_row(market, COST, True)
    _add_row(market, BUS, True)
    _add_row(market, UP, priced and step.reserve_up_kw + rules.up_renewable_fraction > 0)
    _add_row(market, DOWN, priced and step.reserve_down_kw + rules.down_renewable_fraction > 0)
    _add_row(market, offers.RISE, swings)
    _add_row(market, offers.FALL, swings)
    if len(problem.inverters) and size.rows > 2:  # their ratings would limit the reserve
        return False
    _add_row(market, offers.WIND, wind_kw > step.wind_limit_kw)
    _add_row(market, offers.OWN_CHARGE, own_charge)
    _add_row(market, offers.OWN_USE, own_use)
    _add_row(market, offers.RUNNING, step.min_running > 0)
    for i in range(len(problem.inverters)):
        _add_row(market, DIRECT + i, True)

    for d in range(size.devices):
        _add_offers(problem, market, d)
        if d == 0:
            _add_penalties(problem, market, 2 * far_kw + (rules.wind_before_kw if swings else 0.0))
            market.devices[0].end = size.offers
    # No flow passes `far_kw`, unless the grid is paid to feed the dump or is fed by shedding.
    return max(-step.import_price, step.export_price) < rules.unserved_price
