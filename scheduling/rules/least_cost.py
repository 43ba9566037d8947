"""A problem of one step at least cost, by Benders decomposition.

The merit order dispatches one set of running units. Its prices bound the cost of every other set
from below, and the set with the lowest bound is tried next, until none can be cheaper.
"""

from typing import NamedTuple

import numpy as np

from ...components.physics import behind_inverter_kw
from ..compiled import entry, inner
from ..problem import Flags, Floats, Problem, Records
from .market import Market, open_market, record_type
from .merit import Table, clear
from .offers import (
    BUS,
    COST,
    DIRECT,
    DOWN,
    GRID,
    INVERTER,
    PLANT,
    STORAGE,
    stored_kwh,
    write_effect,
)

_MOST_CUTS, _MOST_NODES = 48, 5000  # beyond them, the optimiser is the quicker
FLOWS = record_type("grid_kw unserved_kw dumped_kw objective", flags="feasible")


class Answer(NamedTuple):
    """A `Plan` of one step."""

    flows: Records  # one record
    unit_on: Flags
    unit_kw: Floats
    plant_kw: Floats
    battery_kw: Floats
    stored_kwh: Floats
    inverter_loss_kw: Floats


class Search(NamedTuple):
    margins: Floats  # [cut, device]: what each that runs adds to the cost, at the cut's prices
    tried: Records  # [cut, device]: how many ran
    bounds: Floats  # [device, cut]: on the cost, with the counts of the devices before it chosen
    prices: Floats  # [row]
    branches: Records  # the devices that are held to one side


def empty_answer(problem: Problem) -> Answer:
    parts = problem.units, problem.plants, problem.batteries, problem.batteries, problem.inverters
    unit_on = np.zeros(len(problem.units), np.bool_)
    return Answer(np.zeros(1, FLOWS), unit_on, *(np.zeros(len(part)) for part in parts))


def empty_search(market: Market) -> Search:
    count = len(market.devices)
    cuts = np.zeros((_MOST_CUTS, count)), np.zeros((_MOST_CUTS, count), int)
    bounds = np.zeros((count + 1, _MOST_CUTS))
    return Search(*cuts, bounds, np.zeros(len(market.rows)), np.zeros(count, int))


@inner
def _dispatch(market: Market, table: Table) -> tuple[float, int]:
    """The cost per hour with the devices' counts and sides, or nan; and the table's columns."""
    size, columns = market.size[0], 0
    for r in range(size.rows):
        row, equal = table.rows[r], r == BUS or market.rows[r] >= DIRECT
        row.value, row.width, row.name = 0.0, 0.0 if equal else np.inf, -r
    for d in range(size.devices):
        device = market.devices[d]
        for r in range(size.rows):
            table.rows[r].value += device.count * market.bases[d, r]
        for k in range(device.first, device.end if device.count else 0):
            offer = market.offers[k]
            if device.side > 0 and offer.takes:
                offer.taken_kw = offer.width_kw
                for r in range(size.rows):
                    table.rows[r].value += offer.width_kw * market.slopes[k, r]
            elif device.side < 0 and not offer.takes:
                offer.taken_kw = 0.0
            else:
                column = table.columns[columns]
                column.value, column.width, column.name = 0.0, device.count * offer.width_kw, k
                for r in range(size.rows):
                    table.slopes[r, columns] = market.slopes[k, r]
                columns += 1
    if not clear(table, size.rows, columns, size.sliver_kw):
        return np.nan, columns
    for j in range(columns + size.rows - 1):
        one = table.columns[j] if j < columns else table.rows[j - columns + 1]
        if one.name >= 0:
            kw = one.value if one.value > size.sliver_kw else 0.0
            market.offers[one.name].taken_kw = kw if kw < one.width - size.sliver_kw else one.width
    return table.rows[COST].value, columns


@inner
def _read_powers(market: Market) -> int:
    """Gives a device that both takes and gives, or -1."""
    both = -1
    for d in range(1, market.size[0].devices):
        device, taken_kw, given_kw = market.devices[d], 0.0, 0.0
        for k in range(device.first, device.end if device.count else 0):
            offer = market.offers[k]
            if offer.takes:
                taken_kw += offer.width_kw - offer.taken_kw
            else:
                given_kw += offer.taken_kw / device.count
        power_kw = min(max(0.0, device.low_kw), device.high_kw) + given_kw - taken_kw
        device.power_kw = min(max(power_kw, device.low_kw), device.high_kw)
        both = d if taken_kw > 0 and given_kw > 0 else both
    return both


@inner
def _add_cut(market: Market, table: Table, search: Search, columns: int, cut: int) -> None:
    size, prices = market.size[0], search.prices
    for r in range(size.rows):
        prices[r] = 0.0
    for j in range(columns):
        if table.columns[j].name < 0:
            prices[-table.columns[j].name] = table.slopes[COST, j]
    for d in range(size.devices):
        device, margin = market.devices[d], market.bases[d, COST]
        search.tried[cut, d] = device.count
        if device.least == device.most:
            continue
        for r in range(BUS, size.rows):
            margin -= prices[r] * market.bases[d, r]
        for k in range(device.first, device.end):
            loss = market.slopes[k, COST]
            for r in range(BUS, size.rows):
                loss -= prices[r] * market.slopes[k, r]
            margin += min(loss, 0.0) * market.offers[k].width_kw
        search.margins[cut, d] = margin


@inner
def _next_counts(market: Market, search: Search, cuts: int, cost: float) -> int:
    """Set the counts with the lowest bound under `cost`. Gives 1, or 0 if none, or -1 if unsure."""
    devices, bounds, end = market.devices, search.bounds, market.size[0].devices
    first = end
    for d in range(end - 1, 0, -1):
        devices[d].trial = devices[d].least
        if devices[d].least < devices[d].most:
            first = d
            margin = search.margins[cuts - 1, d]
            best = devices[d].most if margin < 0 else devices[d].least
            bounds[0, cuts - 1] += margin * (best - search.tried[cuts - 1, d])
    for cut in range(cuts):
        bounds[first, cut] = bounds[0, cut]
    if first == end or bounds[0, cuts - 1] >= cost:
        return 0
    d, found = first, 0
    devices[d].trial -= 1
    for _ in range(_MOST_NODES):
        while devices[d].trial == devices[d].most:
            d -= 1
            if d < first:
                return found
        device, bound = devices[d], -np.inf
        device.trial += 1
        for cut in range(cuts):
            margin = search.margins[cut, d] if device.least < device.most else 0.0
            rise = margin * (device.trial - (device.most if margin < 0 else device.least))
            bounds[d + 1, cut] = bounds[d, cut] + rise
            bound = max(bound, bounds[d + 1, cut])
        if bound < cost and d + 1 < end:
            d += 1
            devices[d].trial = devices[d].least - 1
        elif bound < cost and not _was_tried(market, search, cuts):
            cost, found = bound, 1
            for other in range(first, end):
                devices[other].count = devices[other].trial
    return -1


@inner
def _was_tried(market: Market, search: Search, cuts: int) -> bool:
    for cut in range(cuts):
        same = True
        for d in range(1, market.size[0].devices):
            same &= search.tried[cut, d] == market.devices[d].trial
        if same:
            return True
    return False


@inner
def _search(market: Market, table: Table, search: Search) -> bool:
    """Put the cheapest dispatch in the devices' `best_count` and `best_kw`. False if unsure."""
    devices, to_beat = market.devices, np.inf
    for cut in range(_MOST_CUTS):
        depth = 0
        while True:  # where a device would both take and give, each side is tried
            cost, columns = _dispatch(market, table)
            if np.isnan(cost):
                return False
            if depth == 0:
                search.bounds[0, cut] = cost
                _add_cut(market, table, search, columns, cut)
            both = _read_powers(market) if cost < to_beat else -1
            if both >= 0:
                search.branches[depth], devices[both].side, depth = both, -1, depth + 1
                continue
            if cost < to_beat:  # of equals, the first switches nothing
                to_beat = cost - 1e-11 * (abs(cost) + abs(market.bases[1, COST]))
                for d in range(market.size[0].devices):
                    devices[d].best_count, devices[d].best_kw = (
                        devices[d].count,
                        devices[d].power_kw,
                    )
            while depth and devices[search.branches[depth - 1]].side > 0:
                devices[search.branches[depth - 1]].side, depth = 0, depth - 1
            if depth == 0:
                break
            devices[search.branches[depth - 1]].side = 1
        status = _next_counts(market, search, cut + 1, to_beat)
        if status <= 0:
            return status == 0
    return False


@inner
def _share_curtailment(problem: Problem, market: Market) -> None:
    """Plants that no price or row tells apart are curtailed in proportion."""
    by_kind = problem.rules[0].wind_fluctuation or problem.steps[0].wind_limit_kw < np.inf
    for p in range(len(problem.plants)):
        a, one, used_kw, width_kw = problem.plants[p], market.devices[1 + p], 0.0, 0.0
        for q in range(len(problem.plants)):
            b, other = problem.plants[q], market.devices[1 + q]
            alike = a.price - a.curtailment_price == b.price - b.curtailment_price
            if alike and a.inverter == b.inverter and (a.is_wind == b.is_wind or not by_kind):
                used_kw += other.best_kw - other.low_kw
                width_kw += other.high_kw - other.low_kw
        one.power_kw = one.best_kw
        if 0 < used_kw < width_kw:
            one.power_kw = one.low_kw + used_kw / width_kw * (one.high_kw - one.low_kw)
    for p in range(len(problem.plants)):
        market.devices[1 + p].best_kw = market.devices[1 + p].power_kw


@inner
def _choose_units(problem: Problem, market: Market, answer: Answer) -> None:
    """Of like units, the one that has run longest stops, and the one off longest starts."""
    members, units = market.members, problem.units
    for i in range(len(units)):
        d, age = members[i].device, units[i].initial_steps
        device, rank = market.devices[d], 0
        undecided = (
            d >= 0 and not members[i].held and device.least < device.best_count < device.most
        )
        for j in range(len(units) if undecided else 0):
            other = units[j].initial_steps
            if members[j].device == d and not members[j].held:
                sooner = other < age or (other == age and (j > i if age > 0 else j < i))
                rank += sooner if (other > 0) == (age > 0) else other > 0
        on = d >= 0 and (members[i].held or device.least + rank < device.best_count)
        answer.unit_on[i], answer.unit_kw[i] = on, device.best_kw if on else 0.0


@entry
def least_cost(
    problem: Problem, market: Market, table: Table, search: Search, answer: Answer
) -> bool:
    """Fill in `answer`. False where the optimiser must decide, as when a hard rule is broken."""
    if not (open_market(problem, market) and _search(market, table, search)):
        return False
    rules, size, flows, totals = problem.rules[0], market.size[0], answer.flows[0], search.prices
    _share_curtailment(problem, market)
    _choose_units(problem, market, answer)
    for r in range(size.rows):
        totals[r] = 0.0
    for d in range(size.devices):
        device = market.devices[d]
        kw, index = device.best_kw, device.index
        if device.best_count:
            write_effect(problem, device, kw, market.effects[0])
            totals[COST] += device.best_count * device.on_cost
            for r in range(size.rows):
                totals[r] += device.best_count * market.effects[0, market.rows[r]]
        if device.kind == PLANT:
            answer.plant_kw[index] = kw
        elif device.kind == STORAGE:
            battery, limits = problem.batteries[index], problem.storage_steps[0, index]
            answer.battery_kw[index] = kw
            answer.stored_kwh[index] = stored_kwh(battery, limits, kw, rules.step_hours)[0]
        elif device.kind == INVERTER:
            answer.inverter_loss_kw[index] = behind_inverter_kw(problem.inverters[index], kw) - kw
        elif device.kind == GRID:
            flows.grid_kw = kw
    rounding_kw = 100 * size.sliver_kw
    flows.unserved_kw = -totals[BUS] if totals[BUS] < -rounding_kw else 0.0
    flows.dumped_kw = totals[BUS] if totals[BUS] > rounding_kw else 0.0
    cost = (
        totals[COST] + size.off_cost + rules.unserved_price * (flows.unserved_kw + flows.dumped_kw)
    )
    flows.feasible = flows.unserved_kw <= max(problem.steps[0].load_kw, 0.0) + rounding_kw
    for r in range(BUS + 1, size.rows):
        short_kw = abs(totals[r]) if market.rows[r] >= DIRECT else -totals[r]
        if short_kw > rounding_kw:
            cost += rules.shortfall_price * short_kw
            flows.feasible &= market.rows[r] <= DOWN
    for b in range(len(problem.batteries)):  # rules that the market does not know
        battery, kw = problem.batteries[b], answer.battery_kw[b]
        flows.feasible &= not (0 < kw < battery.min_discharge_kw or 0 < -kw < battery.min_charge_kw)
        flows.feasible &= not (rules.export_surplus_only and kw > 0 > flows.grid_kw)
    flows.objective = cost * rules.step_hours
    return flows.feasible
