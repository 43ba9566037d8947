"""The rows and columns, in one step, of plants, storages, inverters and the grid."""

import numpy as np

from ...components.physics import drained_kwh, gained_kwh
from ..compiled import inner
from ..problem import Problem
from .fleet_rows import StepRows, put_output
from .program import Program, add_column, add_row, put, put_constant
from .site import Site, floor_kwh


@inner
def breach_price(problem: Problem, site: Site) -> float:
    """The price of breaking a hard rule: more than anything that keeping it could cost."""
    rules = problem.rules[0]
    return 100 * (rules.unserved_price + rules.shortfall_price + 100 * site.layout[0].price)


@inner
def add_pair(lp: Program, site: Site, first: int, second: int, tight: bool) -> None:
    pair = site.pairs[site.layout[0].pairs]
    site.layout[0].pairs += 1
    pair.first, pair.second, pair.weighed = first, second, False
    pair.first_kw, pair.second_kw = lp.columns[first].upper, lp.columns[second].upper
    if tight:  # at most, the two share the step between them
        scale_kw = min(pair.first_kw, pair.second_kw)
        row = add_row(lp, -np.inf, scale_kw)
        if scale_kw > 0:
            put(lp, row, first, scale_kw / pair.first_kw)
            put(lp, row, second, scale_kw / pair.second_kw)


@inner
def _add_waiver(lp: Program, site: Site, row: int, flow: int, most_kw: float) -> int:
    """Have a row bind only while column `flow` is above zero. Gives the column of what it lacks."""
    lack = add_column(lp, 0.0, most_kw, 0.0)
    put(lp, row, lack, 1.0)
    add_pair(lp, site, flow, lack, False)
    site.pairs[site.layout[0].pairs - 1].weighed = True
    return lack


@inner
def _spare_rating(problem: Problem, rows: StepRows, direct: int, inverter: int, side: int) -> int:
    if inverter < 0 or max(rows.up, rows.down, rows.can_rise) < 0:
        return -1
    return direct + len(problem.inverters) + 2 * inverter + side


@inner
def add_inverters(lp: Program, problem: Problem, site: Site, rows: StepRows, t: int) -> int:
    """Gives the first of the inverters' direct-current balances.

    After those come two rows for each, if there is reserve: its spare rating, up and down.
    """
    layout, first_row = site.layout[0], lp.state[0].rows
    for _ in range(len(problem.inverters)):
        add_row(lp, 0.0, 0.0)
    for i in range(
        2 * len(problem.inverters) if max(rows.up, rows.down, rows.can_rise) >= 0 else 0
    ):
        add_row(lp, -np.inf, problem.inverters[i // 2].max_kw)
    layout.inverters = lp.state[0].columns - t * layout.stride
    for i in range(len(problem.inverters)):
        inverter = problem.inverters[i]
        limit_kw = min(inverter.max_kw, layout.far_kw)
        given = add_column(lp, 0.0, limit_kw, 0.0)
        taken = add_column(lp, 0.0, limit_kw, 0.0)
        put(lp, rows.balance, given, 1.0)
        put(lp, rows.balance, taken, -1.0)
        put(lp, first_row + i, given, -1 / inverter.efficiency)
        put(lp, first_row + i, taken, inverter.efficiency)
        for side in range(2):
            spare = _spare_rating(problem, rows, first_row, i, side)
            put(lp, spare, given, 1.0 - 2 * side)
            put(lp, spare, taken, 2 * side - 1.0)
        add_pair(lp, site, given, taken, False)
    return first_row


@inner
def add_plants(
    lp: Program, problem: Problem, site: Site, rows: StepRows, t: int, direct: int
) -> None:
    layout, rules, limit_kw = site.layout[0], problem.rules[0], problem.steps[t].wind_limit_kw
    turbines, taken_kw = 0, 0.0
    for p in range(len(problem.plants)):
        turbines += problem.plants[p].is_wind
        if problem.plants[p].is_wind and not problem.plants[p].curtailable:
            taken_kw += problem.available_kw[t, p]
    lp.state[0].infeasible |= taken_kw > limit_kw + 100 * lp.state[0].tolerance
    limit_kw = max(limit_kw, taken_kw)
    share = add_row(lp, -np.inf, limit_kw) if turbines > 1 else -1
    layout.plants = lp.state[0].columns - t * layout.stride
    for p in range(len(problem.plants)):
        plant, available_kw = problem.plants[p], problem.available_kw[t, p]
        high_kw = min(available_kw, limit_kw) if plant.is_wind else available_kw
        cost = (plant.price - plant.curtailment_price) * rules.step_hours
        used = add_column(lp, 0.0 if plant.curtailable else available_kw, high_kw, cost)
        put(lp, direct + plant.inverter if plant.inverter >= 0 else rows.balance, used, 1.0)
        put(lp, rows.up, used, -rules.up_renewable_fraction)
        put(lp, rows.down, used, -rules.down_renewable_fraction)
        if plant.is_wind:
            put(lp, share, used, 1.0)
            for row, sign in ((rows.can_rise, 1.0), (rows.can_fall, -1.0)):
                put(lp, row, used, sign)
                if t > 0:
                    put(lp, row, used - layout.stride, -sign)


@inner
def _hold_reserve(
    lp: Program, counted: tuple[int, int, int], most_kw: float, flow: int, room_kw: float
) -> int:
    """Reserve of `most_kw`, less column `flow` (or -1), and less a column that gives some up.

    It is `counted` in the rows of the reserve, the wind's swing and an inverter's rating. Gives
    the row that keeps it within `room_kw`, for the caller to finish, or -1.
    """
    reserve, swing, rating = counted
    if reserve < 0 and swing < 0:
        return -1
    room = add_row(lp, -np.inf, room_kw)
    given_up = add_column(lp, 0.0, most_kw, 0.0)
    for row in (reserve, swing, rating, room):
        put_constant(lp, row, most_kw)
        put(lp, row, given_up, -1.0)
        if flow >= 0:
            put(lp, row, flow, -1.0)
    return room


@inner
def add_storage(
    lp: Program, problem: Problem, site: Site, rows: StepRows, t: int, b: int, direct: int
) -> None:
    layout, battery, store = site.layout[0], problem.batteries[b], site.stores[b]
    hours, stride = problem.rules[0].step_hours, layout.stride
    gain, drain = gained_kwh(battery, 1.0, hours), drained_kwh(battery, 1.0, hours)
    least_kwh, most_kwh = floor_kwh(problem, t, b), battery.max_kwh
    charge_kw, discharge_kw = store.charge_kw, store.discharge_kw
    inflow_kwh = missing_kwh = spill_kwh = 0.0
    if len(problem.storage_steps):
        step = problem.storage_steps[t, b]
        most_kwh, inflow_kwh = min(most_kwh, step.max_kwh), step.inflow_kwh
        charge_kw, missing_kwh = min(charge_kw, step.charge_kw), step.missing_kwh
        discharge_kw, spill_kwh = min(discharge_kw, step.discharge_kw), step.spill_kwh
    charge = add_column(lp, 0.0, charge_kw, battery.charge_price * hours)
    discharge = add_column(lp, 0.0, discharge_kw, battery.discharge_price * hours)
    worth = battery.final_price if t == layout.steps - 1 else 0.0
    stored = add_column(lp, min(least_kwh, most_kwh), most_kwh, -worth)
    lp.columns[stored].perturbation = -0.2  # of equal plans, the fuller storage is the safer
    store.charge, store.discharge = charge - t * stride, discharge - t * stride
    store.stored = stored - t * stride
    bus = direct + battery.inverter if battery.inverter >= 0 else rows.balance
    put(lp, bus, discharge, 1.0)
    put(lp, bus, charge, -1.0)
    kept_kwh = battery.initial_kwh * battery.kept_per_step if t == 0 else 0.0
    energy = add_row(lp, kept_kwh + inflow_kwh, kept_kwh + inflow_kwh)
    put(lp, energy, stored, 1.0)
    put(lp, energy, charge, -gain)
    put(lp, energy, discharge, drain)
    if t > 0:
        put(lp, energy, stored - stride, -battery.kept_per_step)
    store.missing = lp.state[0].columns - t * stride if store.open else -1
    if store.open:
        put(lp, energy, add_column(lp, 0.0, missing_kwh, problem.rules[0].unserved_price), -1.0)
        put(lp, energy, add_column(lp, 0.0, spill_kwh, 0.0), 1.0)

    ages = battery.fade_kwh_per_kwh > 0 or battery.fade_kwh_per_step > 0
    if ages or battery.kept_per_step < 1:  # either can push the store out of its limits
        for sign in (1.0, -1.0):
            put(lp, energy, add_column(lp, 0.0, np.inf, 100 * breach_price(problem, site)), sign)

    faded = -1  # how far ageing has lowered the ceiling
    if ages:
        faded = add_column(lp, 0.0, np.inf, 0.0)
        ageing = add_row(lp, battery.fade_kwh_per_step, battery.fade_kwh_per_step)
        put(lp, ageing, faded, 1.0)
        put(lp, ageing, discharge, -battery.fade_kwh_per_kwh * drain)
        if t > 0:
            put(lp, ageing, faded - stride, -1.0)
        ceiling = add_row(lp, -np.inf, battery.max_kwh)
        put(lp, ceiling, stored, 1.0)
        put(lp, ceiling, faded, 1.0)

    if battery.balances:
        counted = rows.up, rows.can_rise, _spare_rating(problem, rows, direct, battery.inverter, 0)
        room = _hold_reserve(lp, counted, discharge_kw, discharge, -least_kwh / drain)
        put(lp, room, stored, -1 / drain)
        spare = _spare_rating(problem, rows, direct, battery.inverter, 1)
        counted = rows.down, rows.can_fall, spare
        room = _hold_reserve(lp, counted, charge_kw, charge, most_kwh / gain)
        put(lp, room, stored, 1 / gain)
        if faded >= 0:
            put(lp, room, faded, 1 / gain)
    for flow, least_kw, other, other_kw in (
        (charge, battery.min_charge_kw, discharge, discharge_kw),
        (discharge, battery.min_discharge_kw, charge, charge_kw),
    ):
        if least_kw > 0:
            row = add_row(lp, least_kw, np.inf)
            put(lp, row, flow, 1.0)
            lack = _add_waiver(lp, site, row, flow, least_kw)
            row = add_row(lp, -np.inf, 0.0)  # while the one runs, the other rests
            put(lp, row, other, 1.0)
            put(lp, row, lack, -max(other_kw / least_kw, 1.0))
    if min(store.charge_kw, store.discharge_kw) <= 0 and not battery.balances:
        return
    add_pair(lp, site, discharge, charge, layout.tight)
    if layout.tight and not store.open:  # each of the two flows must fit without the other
        row = add_row(lp, battery.min_kwh * battery.kept_per_step + inflow_kwh, np.inf)
        put(lp, row, stored, 1.0)
        put(lp, row, charge, -gain)
        row = add_row(lp, -np.inf, max(battery.max_kwh, battery.initial_kwh) + inflow_kwh)
        put(lp, row, stored, 1.0)
        put(lp, row, discharge, drain)


@inner
def most_surplus_kw(problem: Problem, t: int) -> float:
    """What plants and units could give beyond the load."""
    surplus_kw = -problem.steps[t].load_kw
    for p in range(len(problem.plants)):
        surplus_kw += problem.available_kw[t, p]
    for unit in problem.units:
        surplus_kw += unit.max_kw
    return max(surplus_kw, 0.0)


@inner
def add_grid(
    lp: Program, problem: Problem, site: Site, rows: StepRows, t: int, holds: bool
) -> None:
    layout, step, rules = site.layout[0], problem.steps[t], problem.rules[0]
    import_kw = min(step.import_limit_kw, layout.far_kw)
    export_kw = min(step.export_limit_kw, layout.far_kw)
    most_in_kw, most_out_kw = import_kw, export_kw
    if step.export_price > step.import_price:  # tight bounds make the choice of direction easier
        used_kw, made_kw = step.load_kw, -step.load_kw
        for b in range(len(problem.batteries)):
            inverter = problem.batteries[b].inverter
            efficiency = problem.inverters[inverter].efficiency if inverter >= 0 else 1.0
            origin, store = t * layout.stride, site.stores[b]
            if lp.state[0].columns < len(lp.columns):  # else the program is written again
                used_kw += lp.columns[origin + store.charge].upper / efficiency
                made_kw += lp.columns[origin + store.discharge].upper
        for p in range(len(problem.plants)):
            made_kw += problem.available_kw[t, p]
        for i in range(len(problem.units)):
            made_kw += problem.units[i].max_kw
        if step.export_price > rules.unserved_price:
            made_kw += step.load_kw
        if step.import_price > -rules.unserved_price:
            most_in_kw = min(import_kw, max(used_kw, 0.0))
        most_out_kw = min(export_kw, max(made_kw, 0.0))
    if rules.export_surplus_only:
        most_out_kw = min(most_out_kw, most_surplus_kw(problem, t))
    imported = add_column(lp, 0.0, most_in_kw, step.import_price * rules.step_hours)
    exported = add_column(lp, 0.0, most_out_kw, -step.export_price * rules.step_hours)
    layout.imported, layout.exported = imported - t * layout.stride, exported - t * layout.stride
    put(lp, rows.balance, imported, 1.0)
    put(lp, rows.balance, exported, -1.0)
    if rules.export_surplus_only:
        row, all_kw = add_row(lp, step.load_kw, np.inf), max(step.load_kw, 0.0)
        _put_output(lp, problem, site, row, t)
        put(lp, row, exported, -1.0)
        for store in site.stores[layout.balancing :]:
            put(lp, row, t * layout.stride + store.charge, -1.0)
            all_kw += store.charge_kw
        _add_waiver(lp, site, row, exported, all_kw)
    if layout.resale:
        add_pair(lp, site, imported, exported, True)
    if holds:
        most_kw, none = min(step.grid_reserve_kw, import_kw + export_kw), -1
        sides = (
            (rows.up, rows.can_rise, import_kw, 1.0),
            (rows.down, rows.can_fall, export_kw, -1.0),
        )
        for reserve, swing, limit_kw, sign in sides:
            room = _hold_reserve(lp, (reserve, swing, none), most_kw, none, limit_kw)
            put(lp, room, imported, sign)
            put(lp, room, exported, -sign)


@inner
def _put_output(lp: Program, problem: Problem, site: Site, row: int, t: int) -> None:
    """Add what the plants and units give to a row."""
    layout, origin = site.layout[0], t * site.layout[0].stride
    for p in range(len(problem.plants)):
        put(lp, row, origin + layout.plants + p, 1.0)
    for cluster in site.clusters[: layout.clusters]:
        put_output(lp, problem, cluster, row, origin, (1.0, 0.0))


@inner
def add_battery_rules(lp: Program, problem: Problem, site: Site, t: int) -> None:
    """Rows for the batteries that may not charge from the grid, or not export to it."""
    origin, own_charge, own_export = t * site.layout[0].stride, False, False
    for battery in problem.batteries:
        own_charge |= not battery.charge_from_grid
        own_export |= not battery.discharge_to_grid
    if own_charge:
        row = add_row(lp, 0.0, np.inf)
        _put_output(lp, problem, site, row, t)
        for b in range(len(problem.batteries)):
            if not problem.batteries[b].charge_from_grid:
                put(lp, row, origin + site.stores[b].charge, -1.0)
    if own_export:
        row = add_row(lp, 0.0, np.inf)
        _put_output(lp, problem, site, row, t)
        put(lp, row, origin + site.layout[0].exported, -1.0)
        for b in range(len(problem.batteries)):
            if problem.batteries[b].discharge_to_grid:
                put(lp, row, origin + site.stores[b].discharge, 1.0)
