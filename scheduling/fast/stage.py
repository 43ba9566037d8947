"""What one step of the surrogate costs, for a given commitment and battery power."""

from typing import NamedTuple

import numpy as np

from ..compiled import hot, inner
from ..problem import Floats, Problem, Records
from ..unit_costs import price_between, running_cost
from .records import Record
from .site import Site
from .surrogate import Surrogate


class Outcome(NamedTuple):
    cost: float
    stored_kwh: float
    wind_kw: float


@hot
def _offer(
    supply: Record, offers: Records, cluster: int, power_kw: float, eaten_kw: float, price: float
) -> None:
    """Offer `power_kw`, the last `eaten_kw` of which come out of the up reserve."""
    eaten_kw = min(max(eaten_kw, 0.0), power_kw)
    for part_kw, eats_reserve in ((power_kw - eaten_kw, False), (eaten_kw, True)):
        if part_kw > 0.0:
            offer = offers[supply.offers]
            offer.cluster, offer.power_kw, offer.price = cluster, part_kw, price
            offer.eats_reserve = eats_reserve
            supply.offers += 1
            supply.high_kw += part_kw


@hot
def _offer_grid(stage: Record, supply: Record, offers: Records, part: int) -> None:
    """Offer less export (part 0), import up to the cap (1), or import above it (2)."""
    from_kw, to_kw, price = -stage.export_kw, 0.0, stage.export_price
    if part == 1:
        from_kw, to_kw, price = 0.0, stage.cap_kw, stage.import_price
        supply.no_import_kw, supply.to_cap_kw = supply.high_kw, supply.high_kw + to_kw
    elif part == 2:
        from_kw, to_kw, price = stage.cap_kw, stage.import_kw, stage.import_price + stage.over_price
        supply.over_cap_kw = supply.high_kw
    eaten_kw = to_kw - stage.import_kw + stage.grid_reserve_kw
    _offer(supply, offers, -1, to_kw - from_kw, eaten_kw, price)


@hot
def grid_sides(stage: Record) -> int:
    """2 where export pays more than import costs, so that each direction is costed apart."""
    both = stage.import_kw > 0 and stage.export_kw > 0
    return 2 if both and stage.export_price > stage.import_price else 1


@inner
def _gather_security(problem: Problem, site: Site, surrogate: Surrogate) -> None:
    """What the rules of security make of the units in `groups`."""
    layout, rules, supply = site.layout[0], problem.rules[0], surrogate.supply[0]
    inertia_kw, needed_kw = rules.inertia_kw, 0.0
    for b in range(layout.clusters):
        group, cluster = surrogate.groups[b], site.clusters[b]
        if group.count > 0:
            unit = problem.units[cluster.unit]
            supply.lacking -= group.count
            inertia_kw += group.count * unit.inertia_kw
            needed_kw = max(needed_kw, group.low_kw + unit.inertia_kw)
            high_kw = group.high_kw if group.before > 0 else cluster.start_kw
            if layout.largest:
                low_kw = min(high_kw, group.low_kw + unit.max_reserve_kw)
                supply.cover_kw = max(supply.cover_kw, low_kw)
                supply.cover_rise_kw = max(supply.cover_rise_kw, high_kw - group.low_kw)
                supply.most_cover_kw = max(supply.most_cover_kw, high_kw)
    if rules.limits_rocof:
        supply.inertia_kw = max(inertia_kw, needed_kw)
        supply.short_kw = supply.inertia_kw - inertia_kw
        capped = 0
        for b in range(layout.clusters):
            group, unit = surrogate.groups[b], problem.units[site.clusters[b].unit]
            if group.high_kw + unit.inertia_kw > supply.inertia_kw:
                capped += group.count
                above_kw = group.high_kw + unit.inertia_kw - supply.inertia_kw
                supply.unsafe_kw += group.count * above_kw
        supply.unsafe_price = layout.price + rules.shortfall_price / max(capped, 1)


@hot
def _up_need_kw(
    rules: Record, stage: Record, supply: Record, used_kw: float, rest_kw: float
) -> float:
    """The up reserve to hold, if the offers give `rest_kw`. It takes units as equally loaded."""
    need_kw = stage.up_kw + rules.up_renewable_fraction * used_kw
    if supply.most_cover_kw > need_kw:
        loading = max(rest_kw, 0.0) / max(supply.high_kw - supply.low_kw, 1e-9)
        cover_kw = min(supply.cover_kw + loading * supply.cover_rise_kw, supply.most_cover_kw)
        need_kw = max(need_kw, cover_kw)
    return need_kw - supply.short_kw


@hot
def gather_supply(problem: Problem, site: Site, surrogate: Surrogate, t: int, side: int) -> None:
    """List what the units in `groups` and the grid can give, cheapest first."""
    stage, supply, offers = surrogate.stages[t], surrogate.supply[0], surrogate.offers
    part, parts = 0, 3 if stage.import_kw + stage.export_kw > 0 else 0
    if grid_sides(stage) == 2:
        part, parts = (1, 3) if side == 0 else (0, 1)
    row = t * surrogate.pool[0].varies
    supply.lacking, supply.inertia_kw = stage.min_running, np.inf
    supply.short_kw = supply.unsafe_kw = supply.unsafe_price = 0.0
    supply.cover_kw = supply.cover_rise_kw = supply.most_cover_kw = 0.0
    if supply.lacking or site.layout[0].trips:
        _gather_security(problem, site, surrogate)
    supply.offers = 0
    supply.low_kw = -stage.export_kw if part == 0 else 0.0
    supply.cost = (
        supply.low_kw * stage.export_price + supply.short_kw * problem.rules[0].shortfall_price
    )
    supply.reserve_kw = supply.fall_kw = stage.grid_reserve_kw
    supply.no_import_kw = supply.to_cap_kw = supply.over_cap_kw = np.inf
    for b in range(site.layout[0].clusters):
        group, cluster = surrogate.groups[b], site.clusters[b]
        if group.count > 0:
            premium = surrogate.premiums[row, b]
            unit, started = problem.units[cluster.unit], max(group.count - group.before, 0)
            for count, low_kw, high_kw in (
                (group.count - started, group.low_kw, group.high_kw),
                (started, unit.min_kw, cluster.start_kw),
            ):
                supply.low_kw += count * low_kw
                supply.cost += count * running_cost(unit, low_kw)
                supply.cost += count * (premium.per_hour + premium.per_kwh * low_kw)
                supply.reserve_kw += count * min(unit.max_reserve_kw, high_kw - low_kw)
                supply.fall_kw += count * min(unit.ramp_down_kw, high_kw - unit.min_kw)
    supply.high_kw = supply.low_kw
    grid_prices = (stage.export_price, stage.import_price, stage.import_price + stage.over_price)
    for k in range(surrogate.pool[0].slices):
        piece = surrogate.merit[row, k]
        group, cluster = surrogate.groups[piece.cluster], site.clusters[piece.cluster]
        if group.count == 0:
            continue
        while part < parts and (grid_prices[part] <= piece.price or stage.export_kw + part == 0):
            _offer_grid(stage, supply, offers, part)
            part += 1
        unit, started = problem.units[cluster.unit], max(group.count - group.before, 0)
        for count, low_kw, high_kw in (
            (group.count - started, group.low_kw, group.high_kw),
            (started, unit.min_kw, cluster.start_kw),
        ):
            from_kw, to_kw = max(piece.from_kw, low_kw), min(piece.to_kw, high_kw)
            to_kw = min(to_kw, supply.inertia_kw - unit.inertia_kw)
            if count > 0 and to_kw > from_kw:
                eaten_kw = count * (to_kw - high_kw + unit.max_reserve_kw)
                price = price_between(unit, from_kw, to_kw)
                price += surrogate.premiums[row, piece.cluster].per_kwh
                _offer(supply, offers, piece.cluster, count * (to_kw - from_kw), eaten_kw, price)
    for rest in range(part, parts):
        _offer_grid(stage, supply, offers, rest)
    supply.cheaper_kw = supply.low_kw
    for k in range(supply.offers):
        if offers[k].price >= stage.renewable_price:
            break
        supply.cheaper_kw += offers[k].power_kw


@hot
def _power_to(pool: Record, kept_kwh: float, target_kwh: float) -> float:
    return (kept_kwh - target_kwh) / (pool.drain if kept_kwh > target_kwh else pool.gain)


@hot
def list_actions(
    rules: Record,
    stage: Record,
    pool: Record,
    supply: Record,
    actions_kw: Floats,
    stored_kwh: float,
    spread: int,
) -> int:
    """The battery powers worth trying: its limits, the cost's kinks, and `spread` in between."""
    kept_kwh = stored_kwh * pool.kept
    least_kw = min(
        max(_power_to(pool, kept_kwh, stage.high_kwh), -pool.charge_kw), pool.discharge_kw
    )
    kept_kwh += stage.inflow_kwh
    most_kw = max(min(_power_to(pool, kept_kwh, stage.low_kwh), pool.discharge_kw), least_kw)
    actions_kw[0], actions_kw[1] = least_kw, most_kw
    close_kw = 1e-6 * (pool.charge_kw + pool.discharge_kw)
    if most_kw <= least_kw + close_kw:
        return 1
    renewable_kw = stage.wind_kw + stage.pv_kw
    net_kw = stage.load_kw - renewable_kw
    up_kw = _up_need_kw(rules, stage, supply, renewable_kw, net_kw - supply.low_kw)
    held_up_kw = min(pool.discharge_kw, (kept_kwh - pool.min_kwh) / pool.drain)
    owed_kw = up_kw - supply.reserve_kw  # the reserve that only the battery can hold
    owed_kwh = pool.min_kwh + owed_kw * pool.drain
    holding_kw = min(_power_to(pool, kept_kwh, owed_kwh), max(pool.discharge_kw - owed_kw, 0.0))
    forming_kwh = (pool.forming_floor_kwh + pool.forming_kwh) / pool.kept
    count = 2
    for power_kw in (
        0.0,
        net_kw - supply.cheaper_kw,
        net_kw - supply.high_kw,
        net_kw - supply.high_kw + up_kw - held_up_kw if up_kw > held_up_kw else np.inf,
        holding_kw if owed_kw > 0 else np.inf,
        _power_to(pool, kept_kwh, stage.high_kwh) if stage.inflow_kwh > 0 else np.inf,
        net_kw - supply.no_import_kw if supply.no_import_kw != supply.cheaper_kw else np.inf,
        _power_to(pool, kept_kwh, forming_kwh) if pool.formers else np.inf,
        net_kw - supply.to_cap_kw,
        net_kw - supply.over_cap_kw if supply.over_cap_kw != supply.to_cap_kw else np.inf,
    ):
        if least_kw + close_kw < power_kw < most_kw - close_kw:
            actions_kw[count] = power_kw
            count += 1
    for k in range(spread):
        actions_kw[count + k] = least_kw + (most_kw - least_kw) * (k + 1) / (spread + 1)
    return count + spread


@hot
def _renewables_used(
    rules: Record,
    stage: Record,
    supply: Record,
    net_kw: float,
    held_kw: tuple[float, float],
    wind_before_kw: float,
) -> float:
    """Wind and PV worth using, once reserve and the fluctuation rule have had their say."""
    up_kw, down_kw = held_kw[0] - stage.up_kw, held_kw[1] - stage.down_kw
    up_share, down_share = rules.up_renewable_fraction, rules.down_renewable_fraction
    used_kw = min(stage.wind_kw + stage.pv_kw, net_kw - supply.cheaper_kw)
    needed_kw = min(used_kw, net_kw - supply.high_kw)
    price = abs(supply.cost) / max(abs(supply.low_kw), 1e-9)
    if up_share * rules.shortfall_price > 0.5 * price:
        used_kw = min(used_kw, (supply.reserve_kw + up_kw) / up_share)
    if stage.down_kw + down_share > 0 and rules.shortfall_price > 0.5 * price:
        used_kw = min(used_kw, (net_kw - supply.low_kw + down_kw) / (1 + down_share))
        if down_share * rules.shortfall_price > 0.5 * price:
            used_kw = min(used_kw, (supply.reserve_kw + down_kw) / down_share)
    used_kw = max(used_kw, needed_kw)
    if rules.wind_fluctuation:
        base_kw = stage.pv_kw + wind_before_kw + held_kw[1]
        used_kw = min(used_kw, base_kw + supply.fall_kw, (base_kw + net_kw - supply.low_kw) / 2)
    return max(used_kw, stage.forced_kw)


@hot
def settle_step(
    rules: Record,
    surrogate: Surrogate,
    t: int,
    stored_kwh: float,
    battery_kw: float,
    wind_before_kw: float,
    record: bool,
) -> Outcome:
    """Dispatch the gathered supply in merit order. With `record`, add outputs to `groups`."""
    stage, pool, supply = surrogate.stages[t], surrogate.pool[0], surrogate.supply[0]
    discharge_kw, charge_kw = max(battery_kw, 0.0), max(-battery_kw, 0.0)
    lacking = supply.lacking
    if lacking > 0 and pool.formers:
        above_kwh = max(stored_kwh * pool.kept - pool.forming_floor_kwh, 0.0)
        lacking -= min(int(above_kwh / pool.forming_kwh + 1e-6), pool.formers)
    stored_kwh = stored_kwh * pool.kept + charge_kw * pool.gain - discharge_kw * pool.drain
    stored_kwh = max(stored_kwh, min(stored_kwh + stage.inflow_kwh, stage.high_kwh))
    up_kw = max(min(pool.discharge_kw - discharge_kw, (stored_kwh - pool.min_kwh) / pool.drain), 0)
    down_kw = max(min(pool.charge_kw - charge_kw, (pool.max_kwh - stored_kwh) / pool.gain), 0)
    net_kw = stage.load_kw - battery_kw
    used_kw = _renewables_used(rules, stage, supply, net_kw, (up_kw, down_kw), wind_before_kw)
    rest_kw = net_kw - used_kw - supply.low_kw
    cost = supply.cost + stage.renewable_price * used_kw + rules.unserved_price * max(-rest_kw, 0.0)
    cost += pool.charge_price * charge_kw + pool.discharge_price * discharge_kw
    cost += pool.lacking_price * max(lacking, 0)
    rest_kw = max(rest_kw, 0.0)
    short_kw = stage.down_kw + rules.down_renewable_fraction * used_kw - down_kw
    short_kw = max(short_kw - min(supply.reserve_kw, rest_kw), 0.0)
    spare_kw = supply.reserve_kw + up_kw - _up_need_kw(rules, stage, supply, used_kw, rest_kw)
    cost += rules.shortfall_price * (short_kw + max(-spare_kw, 0.0))
    spare_kw = max(spare_kw, 0.0)

    # Supply that would eat into the reserve needed is held back, and used last.
    held_kw = held_cost = 0.0
    for k in range(supply.offers):
        offer = surrogate.offers[k]
        power_kw = min(offer.power_kw, rest_kw)
        if offer.eats_reserve:
            back_kw = max(power_kw - spare_kw, 0.0)
            held_kw += back_kw
            held_cost += back_kw * offer.price
            power_kw -= back_kw
            spare_kw -= power_kw
        cost += power_kw * offer.price
        rest_kw -= power_kw
        if record and offer.cluster >= 0:
            surrogate.groups[offer.cluster].above_kw += power_kw
        if rest_kw <= 0.0:
            break
    if rest_kw > 0.0:
        unsafe_kw = min(rest_kw, supply.unsafe_kw)
        cost += unsafe_kw * min(supply.unsafe_price, rules.unserved_price)
        rest_kw -= unsafe_kw
        cost += rest_kw * rules.unserved_price
        if held_kw > 0.0:
            saving = rules.unserved_price - rules.shortfall_price - held_cost / held_kw
            cost -= min(held_kw, rest_kw) * max(saving, 0.0)
    wind_kw = min(max(used_kw - stage.pv_kw, 0.0), stage.wind_kw)
    return Outcome(cost * rules.step_hours, stored_kwh, wind_kw)
