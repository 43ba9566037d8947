"""The rules and costs of each piece of equipment, derived afresh from its keys.

Nothing here calls the components' own physics, so that a mistake there cannot hide.
"""

import numpy as np

from ...components.flexible_load import FlexibleLoad
from ...components.generator import Unit
from ...components.grid import Grid
from ...components.inverter import Inverter
from ...components.plant import Plant
from ...components.storage import Storage
from .ageing import audit_health
from .sheet import HOURS_TOLERANCE, Flags, Floats, Sheet, UnitSteps


def audit_plant(sheet: Sheet, plant: Plant) -> None:
    name = plant.name
    used = sheet.column(f"{name}.power_kw")
    whole = plant.available_kw[: sheet.steps]
    certainly_out, possibly_out = sheet.out_of_service(plant.reliability)
    most = np.where(certainly_out, 0.0, whole)
    available = sheet.column(f"{name}.available_kw", most)
    if not sheet.foreign_series:
        wrong = np.maximum(available - most, np.where(possibly_out, 0.0, whole) - available)
        sheet.limit("available_kw", name, "available_kw differs from the scenario's", wrong)
    sheet.surprised |= bool((np.abs(available - whole) > sheet.tolerance).any())

    sheet.limit("available_kw", name, "output above available_kw", used - available)
    sheet.limit("power_kw", name, "output below zero", -used)
    if not plant.curtailable:
        curtailed = np.where(sheet.cut_off, 0.0, available - used)
        sheet.limit("curtailable", name, "curtailed though not curtailable", curtailed)

    sheet.supply_kw += used
    sheet.made_kw += used
    sheet.renewable_kw += used
    if plant.kind == "wind":
        sheet.wind_kw += used
    if plant.inverter:
        sheet.behind_kw[plant.inverter] += used
    used_kwh, available_kwh = sheet.energy(used), sheet.energy(available)
    sheet.pay(plant.kind, plant.price * used_kwh)
    sheet.pay("curtailment", plant.curtailment_price * (available_kwh - used_kwh))
    sheet.audit.equipment[name] = {
        "kind": plant.kind,
        "energy_kwh": used_kwh,
        "available_kwh": available_kwh,
        "curtailed_kwh": sheet.energy(np.maximum(available - used, 0.0)),
    }


def audit_unit(sheet: Sheet, unit: Unit) -> None:
    name, dt = unit.name, sheet.dt
    power = sheet.column(f"{name}.power_kw")
    on = sheet.flag(f"{name}.on")
    usable = sheet.usable(name, unit.reliability, may_fail=unit.start_failure_probability > 0)
    was_on = _before(on, unit.initial_hours > 0)
    starts, stops, goes_on = on & ~was_on, ~on & was_on, on & was_on
    # Without `initial_kw` the first change is nan, which no comparison finds too large.
    previous = _before(power, np.nan if unit.initial_kw is None else unit.initial_kw)
    rise_kw, fall_kw = unit.ramp_up_kw_per_hour * dt, unit.ramp_down_kw_per_hour * dt

    sheet.forbid("usable", name, "running while out of service", on & ~usable)
    for rule, what, steps, excess in (
        ("on", "output while off", ~on, np.abs(power)),
        ("min_kw", "output below min_kw", on, unit.min_kw - power),
        ("max_kw", "output above max_kw", on, power - unit.max_kw),
        ("start_ramp_kw", "output above start_ramp_kw", starts, power - unit.start_ramp_kw),
        ("ramp_up_kw_per_hour", "ramp up too steep", goes_on, power - previous - rise_kw),
        ("ramp_down_kw_per_hour", "ramp down too steep", goes_on, previous - power - fall_kw),
    ):
        sheet.limit(rule, name, what, np.where(steps, excess, 0.0))

    by_choice = stops & usable & ~sheet.cut_off
    hours = _hours_before_switch(starts | stops, abs(unit.initial_hours), dt)
    for rule, what, steps, least in (
        ("min_up_hours", "stopped short of min_up_hours", by_choice, unit.min_up_hours),
        ("min_down_hours", "started short of min_down_hours", starts, unit.min_down_hours),
    ):
        sheet.forbid(
            rule, name, what, steps & (least - hours > HOURS_TOLERANCE), least - hours, "h"
        )

    high = np.where(
        goes_on, np.fmin(unit.max_kw, previous + rise_kw), min(unit.max_kw, unit.start_ramp_kw)
    )
    low = np.where(goes_on, np.fmax(unit.min_kw, previous - fall_kw), unit.min_kw)
    sheet.supply_kw += power
    sheet.made_kw += power
    reserve_kw = np.clip(high - power, 0.0, unit.max_reserve_kw) * on
    sheet.units.append(UnitSteps(unit, on, usable, power, reserve_kw))
    sheet.up_reserve_kw += reserve_kw
    sheet.down_reserve_kw += on * np.clip(power - low, 0.0, unit.max_reserve_kw)
    sheet.can_rise_kw += on * np.clip(unit.max_kw - power, 0.0, rise_kw)
    sheet.can_fall_kw += on * np.clip(power - unit.min_kw, 0.0, fall_kw)

    cold = starts & (hours > unit.cold_after_hours + HOURS_TOLERANCE)
    usage = np.array([sheet.hours(on), sheet.energy(power), sheet.energy(power**2)])
    sheet.pay("running", usage @ (unit.cost_per_hour, unit.cost_per_kwh, unit.cost_per_kw2h))
    sheet.pay(
        "starts", (starts & ~cold).sum() * unit.start_cost + cold.sum() * unit.cold_start_cost
    )
    sheet.pay("stops", stops.sum() * unit.stop_cost)
    fuel_l = _audit_fuel(sheet, unit, on, power)
    sheet.audit.equipment[name] = {
        "kind": "unit",
        "energy_kwh": float(usage[1]),
        "running_hours": float(usage[0]),
        "starts": int(starts.sum()),
        "fuel_l": fuel_l,
        "co2_kg": fuel_l * unit.co2_kg_per_l + float(usage[1]) * unit.co2_kg_per_kwh,
        "out_of_service_hours": sheet.hours(~usable),
    }


def _audit_fuel(sheet: Sheet, unit: Unit, on: Flags, power: Floats) -> float:
    """The litres. The running costs hold only the quadratic curve, at the mean price."""
    fitted = on * unit.fuel_l_per_hour + unit.fuel_l_per_kwh * power
    fitted += unit.fuel_l_per_kw2h * power**2
    burnt = fitted
    for from_kw, no_load, slope in unit.fuel_pieces:
        burnt = np.where(on & (power >= from_kw), no_load + slope * power, burnt)
    price = unit.fuel_price if unit.fuel_prices is None else unit.fuel_prices[: sheet.steps]
    sheet.pay("running", sheet.energy(price * burnt - unit.fuel_price * fitted))
    sheet.fuel_l_per_h += burnt
    sheet.co2_kg_per_h += unit.co2_kg_per_l * burnt + unit.co2_kg_per_kwh * power
    return sheet.energy(burnt)


def _before(values: Floats | Flags, first: float) -> np.ndarray:
    """Each step's value in the step before."""
    return np.concatenate([np.array([first], values.dtype), values])[:-1]


def _hours_before_switch(switches: Flags, initial_hours: float, dt: float) -> Floats:
    """At each switch, how long the unit had been in the state that it leaves."""
    steps = np.flatnonzero(switches)
    hours = np.zeros(len(switches))
    hours[steps] = np.diff(steps, prepend=0) * dt
    hours[steps[:1]] += initial_hours
    return hours


def audit_battery(sheet: Sheet, battery: Storage, inflow_kwh: Floats | float = 0.0) -> None:
    name, dt = battery.name, sheet.dt
    power = sheet.column(f"{name}.power_kw")
    stored = sheet.column(f"{name}.stored_kwh")
    charge, discharge = np.maximum(-power, 0.0), np.maximum(power, 0.0)
    taken_kwh = discharge * dt / battery.discharge_efficiency
    kept_kwh = _before(stored, battery.initial_kwh) * (1 - battery.self_discharge_per_hour) ** dt
    error = kept_kwh + inflow_kwh + charge * dt * battery.charge_efficiency - taken_kwh - stored
    error = np.abs(error)
    sheet.limit("stored_kwh", name, "stored_kwh differs from the energy balance", error, "kWh")
    sheet.limit("charge_kw", name, "charge above charge_kw", charge - battery.charge_kw)
    sheet.limit("discharge_kw", name, "discharge above discharge_kw", power - battery.discharge_kw)

    cycles = np.cumsum(taken_kwh) / (battery.capacity_kwh or np.inf)
    health, ceiling = audit_health(battery, power, dt)
    error = np.abs(sheet.column(f"{name}.max_kwh", ceiling) - ceiling)
    sheet.limit("health", name, "max_kwh differs from what ageing leaves", error, "kWh")

    # A battery may start or leak below its range, and fade in a run may leave it above. It must
    # not add to that.
    drifts = battery.self_discharge_per_hour > 0 or battery.initial_kwh < battery.min_kwh
    leaked = (discharge <= sheet.tolerance) & drifts
    faded = (charge <= sheet.tolerance) & (health < 1) & sheet.closed_loop
    for rule, what, excess, excused in (
        ("min_kwh", "stored energy below min_kwh", battery.min_kwh - stored, leaked),
        ("max_kwh", "stored energy above max_kwh", stored - ceiling, faded),
    ):
        sheet.limit(rule, name, what, np.where(excused, 0.0, excess), "kWh")
        sheet.limit(rule, name, what, np.where(excused, excess, 0.0), "kWh", count=True)
    if battery.final_kwh is not None and sheet.steps == sheet.scenario.steps:
        missed = sheet.zeros()
        missed[-1] = abs(stored[-1] - battery.final_kwh)
        sheet.limit("final_kwh", name, "final_kwh missed", missed, "kWh", count=sheet.surprised)

    least_kwh = np.maximum(battery.backup_kwh * sheet.grid_usable, battery.min_kwh)
    if battery.backup_kwh > battery.min_kwh:
        gives = (
            sheet.grid_usable & (discharge > sheet.tolerance) & (stored < ceiling - sheet.tolerance)
        )
        what = "backup_kwh used while the grid is in service"
        sheet.limit("backup_kwh", name, what, gives * (battery.backup_kwh - stored), "kWh")
    if not battery.charge_from_grid:
        sheet.own_charge_kw += charge
    if battery.discharge_to_grid:
        sheet.exportable_kw += discharge

    if battery.grid_forming:
        stream_kwh = (
            0.0 if battery.by_step is None else battery.by_step["inflow_kwh"][: sheet.steps]
        )
        could_give_kw = (kept_kwh + stream_kwh - least_kwh) * battery.discharge_efficiency / dt
        sheet.forming += could_give_kw >= battery.discharge_kw - sheet.tolerance

    above_min_kw = (stored - least_kwh) * battery.discharge_efficiency / dt
    room_kw = (ceiling - stored) / (battery.charge_efficiency * dt)
    up_kw = np.minimum(battery.discharge_kw - discharge, above_min_kw)
    down_kw = np.minimum(battery.charge_kw - charge, room_kw)
    sheet.supply_kw += power
    if battery.inverter:
        sheet.behind_kw[battery.inverter] += power
        sheet.held_behind_kw[battery.inverter] += np.maximum([up_kw, down_kw], 0.0)
    else:
        _hold_reserve(sheet, up_kw, down_kw)
    charge_kwh, discharge_kwh = sheet.energy(charge), sheet.energy(discharge)
    sheet.pay(
        "battery", battery.charge_price * charge_kwh + battery.discharge_price * discharge_kwh
    )
    sheet.audit.equipment[name] = {
        "kind": "battery",
        "charge_kwh": charge_kwh,
        "discharge_kwh": discharge_kwh,
        "cycles": float(cycles[-1]) if sheet.steps else 0.0,
        "health": float(health[-1]) if sheet.steps else 1.0,
        "stored_kwh": float(stored[-1]) if sheet.steps else battery.initial_kwh,
    }


def audit_battery_rules(sheet: Sheet, grid_kw: Floats) -> None:
    batteries = sheet.scenario.balancing
    if names := ", ".join(one.name for one in batteries if not one.charge_from_grid):
        what = "charge above the output of wind, PV and units, though charge_from_grid is false"
        sheet.limit("charge_from_grid", names, what, sheet.own_charge_kw - sheet.made_kw)
    if names := ", ".join(one.name for one in batteries if not one.discharge_to_grid):
        what = "export above the rest of the site's output, though discharge_to_grid is false"
        sheet.limit(
            "discharge_to_grid", names, what, -grid_kw - sheet.made_kw - sheet.exportable_kw
        )


def audit_flexible_load(sheet: Sheet, load: FlexibleLoad) -> None:
    name = load.name
    taken = sheet.column(f"{name}.power_kw")
    most_kw = load.most_kw[: sheet.steps]
    sheet.limit("power_kw", name, "power below zero", -taken)
    sheet.limit("hours", name, "power outside its hours", taken * (most_kw == 0))
    sheet.limit("max_kw", name, "power above max_kw", (taken - most_kw) * (most_kw > 0))
    missing_kwh, total_kwh = sheet.zeros(), np.append(0.0, taken.cumsum() * sheet.dt)
    for first, end, due_kwh in load.spans:
        if end <= sheet.steps:
            missing_kwh[end - 1] = due_kwh - (total_kwh[end] - total_kwh[first])
    sheet.limit("energy_kwh", name, "more than energy_kwh given in a span", -missing_kwh, "kWh")
    missing_kwh[missing_kwh <= 1e-9 * load.energy_kwh] = 0.0
    sheet.supply_kw -= taken
    sheet.flexible_kw += taken
    sheet.missing_kw += missing_kwh / sheet.dt
    sheet.audit.equipment[name] = {
        "kind": "flexible_load",
        "energy_kwh": sheet.energy(taken),
        "unserved_kwh": float(missing_kwh.sum()),
    }


def _hold_reserve(sheet: Sheet, up_kw: Floats, down_kw: Floats) -> None:
    """Enter the reserve of a battery or the grid, which is also how far it can follow the wind."""
    up_kw, down_kw = np.maximum(up_kw, 0.0), np.maximum(down_kw, 0.0)
    sheet.up_reserve_kw += up_kw
    sheet.can_rise_kw += up_kw
    sheet.down_reserve_kw += down_kw
    sheet.can_fall_kw += down_kw


def audit_inverter(sheet: Sheet, inverter: Inverter) -> None:
    name = inverter.name
    behind = sheet.behind_kw[name]
    at_bus = np.minimum(behind * inverter.efficiency, behind / inverter.efficiency)
    loss = behind - at_bus
    error = np.abs(sheet.column(f"{name}.loss_kw", loss) - loss)
    sheet.limit("efficiency", name, "loss_kw differs from what the efficiency gives", error)
    sheet.limit("max_kw", name, "power above max_kw", np.abs(at_bus) - inverter.max_kw)
    spare_kw = [inverter.max_kw - at_bus, inverter.max_kw + at_bus]
    _hold_reserve(sheet, *np.minimum(sheet.held_behind_kw[name], spare_kw))
    sheet.supply_kw -= loss
    sheet.audit.equipment[name] = {"kind": "inverter", "loss_kwh": sheet.energy(loss)}


def audit_grid(sheet: Sheet, grid: Grid | None) -> Floats:
    """Returns the import, which the bill is drawn from."""
    if grid is None:
        power = sheet.column("grid.power_kw", 0.0)
        sheet.limit("grid", "grid", "power on an island", np.abs(power))
        return power
    power = sheet.column("grid.power_kw")
    usable = sheet.grid_usable = sheet.usable("grid", grid.reliability)
    import_room = sheet.by_step(grid.import_limit_kw) - power
    export_room = sheet.by_step(grid.export_limit_kw) + power
    sheet.limit("import_limit_kw", "grid", "import above import_limit_kw", -import_room)
    sheet.limit("export_limit_kw", "grid", "export above export_limit_kw", -export_room)
    sheet.limit("usable", "grid", "power in an outage", np.abs(power) * ~usable)
    most_kw = np.where(usable, grid.max_reserve_kw, 0.0)
    _hold_reserve(sheet, np.minimum(most_kw, import_room), np.minimum(most_kw, export_room))
    sheet.supply_kw += power
    co2_kg_per_h = np.maximum(power, 0.0) * sheet.by_step(grid.co2_kg_per_kwh)
    sheet.co2_kg_per_h += co2_kg_per_h
    import_kwh = sheet.energy(np.maximum(power, 0.0))
    sheet.audit.equipment["grid"] = {
        "kind": "grid",
        "import_kwh": import_kwh,
        "export_kwh": sheet.energy(np.maximum(-power, 0.0)),
        "peak_import_kw": float(power.max(initial=0.0)),
        "co2_kg": sheet.energy(co2_kg_per_h),
        "out_of_service_hours": sheet.hours(~usable),
    }
    return power
