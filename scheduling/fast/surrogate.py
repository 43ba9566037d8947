"""A surrogate model that is quick to cost: one battery, one renewable plant, a merit order.

The searches use it to propose which units run. The program has the last word on every proposal.
"""

from typing import NamedTuple

import numpy as np

from ...components.physics import charge_kw_for, drained_kwh, gained_kwh
from ..compiled import entry, inner
from ..problem import EXPORT, IMPORT, PIECES, PLANT, UNIT, Floats, Problem, Records
from ..unit_costs import price_between, running_cost, true_cost
from .equipment_rows import most_surplus_kw
from .program import Program
from .records import Record, record_type
from .security_rows import forming_kwh
from .site import Site, floor_kwh
from .spanning_rows import LINK_COLUMNS

MOST_SLICES = 12

STAGE = record_type(
    load_kw=float,
    up_kw=float,
    down_kw=float,
    wind_kw=float,
    pv_kw=float,
    min_running=int,
    forced_kw=float,  # wind and PV that cannot be curtailed
    renewable_price=float,
    import_kw=float,
    export_kw=float,
    grid_reserve_kw=float,
    import_price=float,
    export_price=float,
    cap_kw=float,  # import above this raises a peak or spoils a bid...
    over_price=float,  # ...and costs this much more per kWh
    inflow_kwh=float,  # into the pool, which may spill it
    low_kwh=float,  # the stored energy from which the final energy can still be reached
    high_kwh=float,
    energy_value=float,  # of a kWh left after the step
    spare_kw=float,  # capacity beyond load and reserve, were every unit to run
)
POOL = record_type(
    min_kwh=float,
    max_kwh=float,
    initial_kwh=float,
    charge_kw=float,
    discharge_kw=float,
    gain=float,  # kWh stored per kW of charge
    drain=float,  # kWh taken per kW of discharge
    kept=float,
    charge_price=float,
    discharge_price=float,
    final_price=float,
    formers=int,
    forming_kwh=float,  # that each of them needs above `forming_floor_kwh`, on average
    forming_floor_kwh=float,
    lacking_price=float,  # per hour, of each running unit too few
    slices=int,  # entries in `merit`
    varies=bool,  # whether `merit` and `premiums` differ by step; if not, the first step's serve
)
SLICE = record_type(cluster=int, from_kw=float, to_kw=float, price=float)
PREMIUM = record_type(per_hour=float, per_kwh=float)  # on top of a unit's own running cost
GROUP = record_type(
    count=int,
    before=int,
    low_kw=float,  # what the ramps allow the units that keep running
    high_kw=float,
    above_kw=float,  # output above the low limits, when a dispatch is recorded
)
OFFER = record_type(cluster=int, power_kw=float, price=float, eats_reserve=bool)
SUPPLY = record_type(
    offers=int,
    cost=float,  # per hour, with all at their low limits
    low_kw=float,
    high_kw=float,
    reserve_kw=float,
    fall_kw=float,
    cheaper_kw=float,  # supply that undercuts wind and PV
    no_import_kw=float,  # the supply at which import begins...
    to_cap_kw=float,  # ...reaches the cap...
    over_cap_kw=float,  # ...and goes on above it
    lacking=int,  # running units, before any battery is counted
    short_kw=float,  # the shortfall that low inertia leaves even at the lowest outputs
    inertia_kw=float,  # with that shortfall
    unsafe_kw=float,  # output that only a further shortfall allows...
    unsafe_price=float,  # ...at this price
    # The reserve for the loss of a unit: at the lowest outputs, its rise with them, and its most.
    cover_kw=float,
    cover_rise_kw=float,
    most_cover_kw=float,
)


class Surrogate(NamedTuple):
    stages: Records
    pool: Records  # one record: all batteries as one
    premiums: Records  # [step, cluster]
    merit: Records  # [step, rank]: slices of each cluster's range, cheapest first
    groups: Records  # by cluster: the commitment being costed
    supply: Records  # one record: what that commitment and the grid can give
    offers: Records
    actions_kw: Floats


def empty_surrogate(problem: Problem) -> Surrogate:
    units = len(problem.units)
    return Surrogate(
        stages=np.zeros(len(problem.steps), STAGE),
        pool=np.zeros(1, POOL),
        premiums=np.empty((len(problem.steps), units), PREMIUM),
        merit=np.empty((len(problem.steps), units * MOST_SLICES), SLICE),
        groups=np.zeros(units, GROUP),
        supply=np.zeros(1, SUPPLY),
        offers=np.zeros(4 * units * MOST_SLICES + 8, OFFER),
        actions_kw=np.zeros(64),
    )


@inner
def _pool_batteries(problem: Problem, site: Site, surrogate: Surrogate) -> None:
    pool, hours = surrogate.pool[0], problem.rules[0].step_hours
    pool.min_kwh = pool.max_kwh = pool.initial_kwh = pool.charge_kw = pool.discharge_kw = 0.0
    pool.charge_price = pool.discharge_price = pool.final_price = 0.0
    pool.gain = pool.drain = hours
    pool.kept, low_kwh, high_kwh = 1.0, 0.0, 0.0
    for b in range(site.layout[0].balancing):
        battery, store = problem.batteries[b], site.stores[b]
        efficiency, limit_kw = 1.0, np.inf
        if battery.inverter >= 0:
            inverter = problem.inverters[battery.inverter]
            efficiency, limit_kw = inverter.efficiency, inverter.max_kw
        pool.min_kwh += battery.min_kwh
        pool.max_kwh += battery.max_kwh
        pool.initial_kwh += battery.initial_kwh
        pool.charge_kw += min(store.charge_kw / efficiency, limit_kw)
        pool.discharge_kw += min(store.discharge_kw * efficiency, limit_kw)
        low_kwh += min(max(battery.min_kwh, battery.final_min_kwh), battery.max_kwh)
        high_kwh += max(min(battery.max_kwh, battery.final_max_kwh), battery.min_kwh)
        share = battery.max_kwh / pool.max_kwh if pool.max_kwh > 0 else 1.0  # of running means
        pool.gain += share * (gained_kwh(battery, efficiency, hours) - pool.gain)
        pool.drain += share * (drained_kwh(battery, 1 / efficiency, hours) - pool.drain)
        pool.kept += share * (battery.kept_per_step - pool.kept)
        pool.charge_price += share * (battery.charge_price - pool.charge_price)
        pool.discharge_price += share * (battery.discharge_price - pool.discharge_price)
        pool.final_price += share * (battery.final_price - pool.final_price)
    for t in range(len(surrogate.stages) - 1, -1, -1):
        inflow_kwh = 0.0
        if len(problem.storage_steps):
            floors_kwh = 0.0
            for b in range(site.layout[0].balancing):
                floors_kwh += floor_kwh(problem, t, b)
                inflow_kwh += problem.storage_steps[t, b].inflow_kwh
            low_kwh = min(max(low_kwh, floors_kwh), high_kwh)
        surrogate.stages[t].low_kwh, surrogate.stages[t].high_kwh = low_kwh, high_kwh
        surrogate.stages[t].inflow_kwh = inflow_kwh
        low_kwh = max((low_kwh - inflow_kwh - pool.charge_kw * pool.gain) / pool.kept, pool.min_kwh)
        high_kwh = min((high_kwh + pool.discharge_kw * pool.drain) / pool.kept, pool.max_kwh)


@inner
def _pool_formers(problem: Problem, site: Site, pool: Record) -> None:
    layout = site.layout[0]
    pool.formers, pool.forming_kwh, pool.forming_floor_kwh = layout.formers, 0.0, 0.0
    pool.lacking_price = problem.rules[0].unserved_price * layout.far_kw
    for b in range(layout.balancing if layout.formers else 0):
        pool.forming_floor_kwh += floor_kwh(problem, 0, b)
        if problem.batteries[b].grid_forming:
            pool.forming_kwh += forming_kwh(problem, b) / layout.formers
            if len(problem.storage_steps):
                pool.forming_floor_kwh -= problem.storage_steps[0, b].inflow_kwh


@inner
def _reset_premiums(problem: Problem, site: Site, surrogate: Surrogate, t: int) -> None:
    """The line by which the step's true cost differs from the unit's own, at both ends."""
    for b in range(site.layout[0].clusters):
        i, premium = site.clusters[b].unit, surrogate.premiums[t, b]
        unit = problem.units[i]
        low = true_cost(problem, t, i, unit.min_kw) - running_cost(unit, unit.min_kw)
        high = true_cost(problem, t, i, unit.max_kw) - running_cost(unit, unit.max_kw)
        premium.per_kwh = (high - low) / max(unit.max_kw - unit.min_kw, 1e-9)
        premium.per_hour = low - premium.per_kwh * unit.min_kw


@inner
def _rank_slices(problem: Problem, site: Site, surrogate: Surrogate, t: int) -> None:
    layout, merit, count = site.layout[0], surrogate.merit[t], 0
    for b in range(layout.clusters):
        cluster = site.clusters[b]
        unit = problem.units[cluster.unit]
        range_kw = unit.max_kw - unit.min_kw
        error = unit.cost_per_kw2h * range_kw**2 * problem.rules[0].step_hours * cluster.size / 4
        error /= 10 * layout.precision * layout.step_cost
        slices = 1 + int(min(np.sqrt(error), MOST_SLICES - 1))
        if cluster.ramped:  # equal units then share the load, which leaves each room to ramp
            slices = max(slices, 3)
        for k in range(slices):
            from_kw = unit.min_kw + range_kw * k / slices
            to_kw = unit.min_kw + range_kw * (k + 1) / slices
            price = price_between(unit, from_kw, to_kw) + surrogate.premiums[t, b].per_kwh
            price += 1e-9 * layout.price * k
            at = count
            while at > 0 and merit[at - 1].price > price:
                merit[at] = merit[at - 1]
                at -= 1
            piece = merit[at]
            piece.cluster, piece.from_kw, piece.to_kw, piece.price = b, from_kw, to_kw, price
            count += 1
    surrogate.pool[0].slices = count


@inner
def _gather_plants(problem: Problem, stage: Record, t: int) -> None:
    stage.wind_kw = stage.pv_kw = stage.forced_kw = 0.0
    cost = 0.0
    for p in range(len(problem.plants)):
        plant, power_kw = problem.plants[p], problem.available_kw[t, p]
        if plant.inverter >= 0:
            inverter = problem.inverters[plant.inverter]
            power_kw = min(power_kw * inverter.efficiency, inverter.max_kw)
        stage.wind_kw += power_kw * plant.is_wind
        stage.pv_kw += power_kw * (not plant.is_wind)
        if plant.curtailable:
            cost += power_kw * (plant.price - plant.curtailment_price)
        else:
            stage.forced_kw += power_kw
    stage.renewable_price = cost / max(stage.wind_kw + stage.pv_kw - stage.forced_kw, 1e-9)
    stage.wind_kw = min(stage.wind_kw, problem.steps[t].wind_limit_kw)


@entry
def fill_surrogate(problem: Problem, site: Site, surrogate: Surrogate) -> None:
    """Fill in the surrogate, with no caps on import, and stored energy at a typical price."""
    layout, pool = site.layout[0], surrogate.pool[0]
    _pool_batteries(problem, site, surrogate)
    _pool_formers(problem, site, pool)
    pool.varies = layout.priced_links or len(problem.curves) > 0
    for t in range(layout.steps if pool.varies else 1):
        _reset_premiums(problem, site, surrogate, t)
        _rank_slices(problem, site, surrogate, t)
    for t in range(layout.steps):
        stage, step = surrogate.stages[t], problem.steps[t]
        _gather_plants(problem, stage, t)
        stage.load_kw = step.load_kw
        stage.min_running = step.min_running
        stage.up_kw, stage.down_kw = step.reserve_up_kw, step.reserve_down_kw
        stage.cap_kw = stage.import_kw = min(step.import_limit_kw, layout.far_kw)
        stage.export_kw = min(step.export_limit_kw, layout.far_kw)
        stage.grid_reserve_kw = min(step.grid_reserve_kw, stage.import_kw + stage.export_kw)
        if problem.rules[0].export_surplus_only:
            stage.export_kw = min(stage.export_kw, most_surplus_kw(problem, t))
        stage.import_price, stage.export_price = step.import_price, step.export_price
        stage.over_price, stage.energy_value = 0.0, 0.9 * layout.price
        stage.spare_kw = stage.import_kw + stage.wind_kw + stage.pv_kw + pool.discharge_kw
        stage.spare_kw -= stage.load_kw + stage.up_kw
        for i in range(len(problem.units)):
            stage.spare_kw += problem.units[i].max_kw * problem.unit_usable[t, i]
    surrogate.stages[layout.steps - 1].energy_value = pool.final_price
    for b in range(layout.balancing, len(problem.batteries)):
        battery = problem.batteries[b]
        stored_kwh = battery.initial_kwh
        for t in range(layout.steps):
            step = problem.storage_steps[t, b]
            stored_kwh += step.inflow_kwh
            due_kwh = max(step.min_kwh, battery.lack_kwh[0] * (t == layout.steps - 1))
            _add_as_load(problem, surrogate, b, t, due_kwh - stored_kwh)
            stored_kwh = min(max(stored_kwh, due_kwh), step.max_kwh)


@inner
def _add_as_load(problem: Problem, surrogate: Surrogate, b: int, last: int, kwh: float) -> None:
    """Spread energy that a storage needs by step `last` over the steps since it could hold none."""
    if kwh <= 0:
        return
    first, steps, battery = last, problem.storage_steps, problem.batteries[b]
    while first > 0 and steps[first - 1, b].max_kwh > 0:
        first -= 1
    power_kw = charge_kw_for(battery, kwh, problem.rules[0].step_hours * (last + 1 - first))
    for t in range(first, last + 1):
        surrogate.stages[t].load_kw += min(power_kw, battery.charge_kw, steps[t, b].charge_kw)


@inner
def end_cost(problem: Problem, pool: Record, stored_kwh: float) -> float:
    """What the energy left costs after the window, if the batteries are equally full."""
    cost = -pool.final_price * stored_kwh
    full = (stored_kwh - pool.min_kwh) / max(pool.max_kwh - pool.min_kwh, 1e-9)
    for battery in problem.batteries:
        if not battery.balances:
            break
        left_kwh, above = battery.min_kwh + full * (battery.max_kwh - battery.min_kwh), 0.0
        for k in range(PIECES):
            cost += (battery.lack_price[k] - above) * max(battery.lack_kwh[k] - left_kwh, 0.0)
            above = battery.lack_price[k]
    return cost


@inner
def energy_value_before(lp: Program, problem: Problem, site: Site, t: int) -> float:
    """What the program would pay for a kWh more in store at the start of step `t`."""
    value = weight_kwh = 0.0
    for b in range(site.layout[0].balancing):
        battery = problem.batteries[b]
        energy_row = lp.columns[t * site.layout[0].stride + site.stores[b].stored + 1]
        value -= energy_row.reduced * battery.kept_per_step * battery.max_kwh
        weight_kwh += battery.max_kwh
    return value / max(weight_kwh, 1e-9)


@inner
def _learn_links(lp: Program, problem: Problem, site: Site, surrogate: Surrogate) -> None:
    """Put the links' dual prices on the grid, the plants and the units."""
    layout, stages = site.layout[0], surrogate.stages
    for t in range(layout.steps if layout.priced_links else 0):
        _gather_plants(problem, stages[t], t)
        _reset_premiums(problem, site, surrogate, t)
    for term in problem.terms:
        dual = lp.columns[layout.links + LINK_COLUMNS * term.link].reduced
        dual /= problem.rules[0].step_hours
        if term.kind == IMPORT:
            stages[term.index].import_price -= dual * term.weight
        elif term.kind == EXPORT:
            stages[term.index].export_price += dual * term.weight
        elif term.kind == PLANT and layout.priced_links:
            stage, own_kw = stages[term.index], problem.available_kw[term.index, term.item]
            share = own_kw / max(stage.wind_kw + stage.pv_kw, own_kw, 1e-9)
            stage.renewable_price -= dual * term.weight * share
        for b in range(layout.clusters if term.kind == UNIT and layout.priced_links else 0):
            if site.clusters[b].unit == term.item:
                surrogate.premiums[term.index, b].per_kwh -= dual * term.weight
                surrogate.premiums[term.index, b].per_hour -= dual * term.on_weight
    for t in range(layout.steps if layout.priced_links else 0):
        _rank_slices(problem, site, surrogate, t)


@entry
def learn_prices(
    lp: Program, problem: Problem, site: Site, surrogate: Surrogate, shadow: bool
) -> None:
    """Take from the program the worth of stored energy, the bill's margins and storages' loads.

    With `shadow`, import also bears its share of the demand charges and bids.
    """
    layout, stages, pool = site.layout[0], surrogate.stages, surrogate.pool[0]
    hours = problem.rules[0].step_hours
    for t in range(layout.steps):
        stage, step = stages[t], problem.steps[t]
        if t > 0:
            stages[t - 1].energy_value = energy_value_before(lp, problem, site, t)
        stage.import_price, stage.export_price = step.import_price, step.export_price
        stage.load_kw = step.load_kw
        for b in range(layout.balancing, len(problem.batteries)):
            store, columns = site.stores[b], lp.columns[t * layout.stride :]
            stage.load_kw += columns[store.charge].value - columns[store.discharge].value
            _add_as_load(problem, surrogate, b, t, columns[store.missing].value)
    stages[layout.steps - 1].energy_value = pool.final_price
    for b in range(layout.balancing):
        if site.stores[b].lack >= 0:
            share = problem.batteries[b].max_kwh / max(pool.max_kwh, 1e-9)
            stages[layout.steps - 1].energy_value += share * lp.columns[site.stores[b].lack].reduced
    for b in range(layout.balancing, len(problem.batteries)):
        for k in range(PIECES if site.stores[b].lack >= 0 else 0):
            lack = lp.columns[site.stores[b].lack + 1 + k]
            if (
                lack.cost > stages[layout.steps - 1].energy_value + layout.price
            ):  # dearer later than now
                _add_as_load(problem, surrogate, b, layout.steps - 1, lack.value)
    _learn_links(lp, problem, site, surrogate)
    for t in range(layout.steps if shadow and layout.slots > 0 else 0):
        origin = t * layout.stride
        price = lp.columns[origin + layout.imported].reduced + lp.columns[origin].reduced
        stages[t].import_price = max(price / hours, stages[t].import_price)


@inner
def _cap(stage: Record, cap_kw: float, price: float) -> None:
    cap_kw, close_kw = max(cap_kw, 0.0), 1e-6 * abs(stage.load_kw)
    if cap_kw < stage.cap_kw - close_kw:
        stage.cap_kw, stage.over_price = cap_kw, price
    elif cap_kw <= stage.cap_kw + close_kw:
        stage.over_price += price


@entry
def cap_imports(problem: Problem, site: Site, surrogate: Surrogate, levels_kw: Floats) -> None:
    """Cap import by these levels: of each peak above its floor, then of each bid in `trial_won`."""
    layout, hours = site.layout[0], problem.rules[0].step_hours
    for t in range(layout.steps):
        surrogate.stages[t].cap_kw, surrogate.stages[t].over_price = (
            surrogate.stages[t].import_kw,
            0.0,
        )
    for r in range(len(problem.readings)):
        reading = problem.readings[r]
        peak = problem.peaks[reading.peak]
        cap_kw = peak.floor_kw + max(levels_kw[reading.peak], 0.0) - reading.offset_kw
        cap_kw /= reading.weight * (reading.end - reading.first)
        for t in range(reading.first, reading.end):
            _cap(surrogate.stages[t], cap_kw, peak.price * reading.weight / hours)
    for k in range(len(problem.bids)):
        bid = problem.bids[k]
        reduction_kw = -levels_kw[len(problem.peaks) + k]
        cap_kw = max(bid.baseline_kw - max(reduction_kw, bid.min_reduction_kw), bid.floor_kw)
        for t in range(bid.first, bid.end if site.trial_won[k] else 0):
            _cap(surrogate.stages[t], cap_kw, bid.price_per_kw / hours)
