"""The rules of vehicles, tanks and reservoirs, derived afresh from their keys and columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...components.reservoir import Reservoir
from ...components.storage import Storage
from ...components.tank import Tank
from ...components.vehicle import Vehicle
from .equipment import audit_battery
from .sheet import Floats, Sheet

_ROUNDING = 1e-7  # of a store's capacity or a step's draw: a solver's, which nobody misses
_BALANCE = "stored_kwh differs from the energy balance"


def audit_storages(sheet: Sheet) -> None:
    """All but the batteries' and flexible loads' own rules."""
    for storage in sheet.scenario.storages:
        if isinstance(storage, Reservoir):
            _audit_reservoir(sheet, storage)
        elif isinstance(storage, Vehicle):
            _audit_vehicle(sheet, storage)
        elif isinstance(storage, Tank):
            _audit_tank(sheet, storage)
        if storage.min_charge_kw or storage.min_discharge_kw:
            _audit_least_power(sheet, storage)


def _before(stored_kwh: Floats, first_kwh: float) -> Floats:
    return np.append(first_kwh, stored_kwh)[:-1]


def _audit_least_power(sheet: Sheet, storage: Storage) -> None:
    power = sheet.column(f"{storage.name}.power_kw")
    for rule, flow in (("min_charge_kw", -power), ("min_discharge_kw", power)):
        lack = np.minimum(flow, getattr(storage, rule) - flow)
        sheet.limit(rule, storage.name, f"power between 0 and {rule}", lack)


def _audit_reservoir(sheet: Sheet, lake: Reservoir) -> None:
    name, dt = lake.name, sheet.dt
    power, stored = sheet.column(f"{name}.power_kw"), sheet.column(f"{name}.stored_kwh")
    inflow_kwh = lake.inflow_kwh[: sheet.steps]
    pumped_kwh = np.maximum(-power, 0.0) * dt * lake.charge_efficiency
    unspilt = _before(stored, lake.initial_kwh) * (1 - lake.self_discharge_per_hour) ** dt
    unspilt += inflow_kwh + pumped_kwh - np.maximum(power, 0.0) * dt / lake.discharge_efficiency
    spilt_kwh = np.maximum(unspilt - stored, 0.0)
    spilt_kwh[spilt_kwh <= 1e-12 * lake.capacity_kwh] = 0.0
    audit_battery(sheet, lake, inflow_kwh - spilt_kwh)
    figures = sheet.audit.equipment[name]
    used_kwh = max(float(inflow_kwh.sum() - spilt_kwh.sum()), 0.0)
    filled_kwh = used_kwh + float(pumped_kwh.sum())
    figures |= {
        "kind": lake.kind,
        "inflow_kwh": float(inflow_kwh.sum()),
        "spilt_kwh": float(spilt_kwh.sum()),
        # What it gives is the stream's and the pumps', as they filled it.
        "hydro_kwh": figures["discharge_kwh"] * used_kwh / (filled_kwh or 1.0),
    }


def _audit_vehicle(sheet: Sheet, car: Vehicle) -> None:
    name, dt = car.name, sheet.dt
    power, stored = sheet.column(f"{name}.power_kw"), sheet.column(f"{name}.stored_kwh")
    charge, discharge = np.maximum(-power, 0.0), np.maximum(power, 0.0)
    before, present, missing_kwh = _before(stored, 0.0), sheet.zeros(), sheet.zeros()
    short = []
    for first, end, departure_kwh, arrival_kwh in car.sessions:
        present[first:end], before[first : first + 1] = 1.0, arrival_kwh
        if end <= sheet.steps and departure_kwh - stored[end - 1] > _ROUNDING * car.capacity_kwh:
            missing_kwh[end - 1] = departure_kwh - stored[end - 1]
            times = sheet.scenario.time.wall_clock
            leaves = times[end - 1] + np.timedelta64(sheet.scenario.time.step_minutes, "m")
            short.append(
                {
                    "vehicle": name,
                    "arrive": str(times[first]),
                    "depart": str(leaves),
                    "departure_kwh": float(departure_kwh),
                    "unserved_kwh": float(missing_kwh[end - 1]),
                }
            )
    assert car.by_step is not None
    plugged = car.by_step[: sheet.steps]  # its ratings, by the share of each step that it stays
    after = before + charge * dt * car.charge_efficiency - discharge * dt / car.discharge_efficiency
    gives = discharge > sheet.tolerance
    for rule, what, excess, unit in (
        ("sessions", "power while it is away", np.abs(power) * (1 - present), "kW"),
        ("charge_kw", "charge above charge_kw", (charge - plugged["charge_kw"]) * present, "kW"),
        (
            "discharge_kw",
            "discharge above discharge_kw",
            (discharge - plugged["discharge_kw"]) * present,
            "kW",
        ),
        ("stored_kwh", _BALANCE, np.abs(after * present - stored), "kWh"),
        ("capacity_kwh", "stored energy above capacity_kwh", stored - car.capacity_kwh, "kWh"),
        ("min_kwh", "discharge below min_kwh", (car.min_kwh - stored) * gives, "kWh"),
    ):
        sheet.limit(rule, name, what, excess, unit)
    sheet.supply_kw += discharge
    sheet.exportable_kw += discharge
    if car.discharge_price:
        sheet.pay("battery", car.discharge_price * sheet.energy(discharge))
    sheet.audit.short_sessions += short
    sheet.audit.equipment[name] = {
        "kind": car.kind,
        "charge_kwh": sheet.energy(charge),
        "discharge_kwh": sheet.energy(discharge),
        "sessions": sum(session.end <= sheet.steps for session in car.sessions),
        "short_sessions": len(short),
        "unserved_kwh": _enter_demand(sheet, charge, missing_kwh),
    }


def _audit_tank(sheet: Sheet, tank: Tank) -> None:
    name, dt = tank.name, sheet.dt
    taken, stored = sheet.column(f"{name}.power_kw"), sheet.column(f"{name}.stored_kwh")
    draw_kwh = tank.draw_kwh[: sheet.steps]
    after = _before(stored, tank.initial_kwh) * (1 - tank.self_discharge_per_hour) ** dt
    after += taken * dt * tank.efficiency - draw_kwh
    missing_kwh = np.maximum(tank.min_kwh - after, 0.0)
    sheet.limit("power_kw", name, "power below zero", -taken)
    sheet.limit("max_kw", name, "power above max_kw", taken - tank.max_kw)
    sheet.limit("stored_kwh", name, _BALANCE, np.abs(after + missing_kwh - stored), "kWh")
    what = "stored energy above capacity_kwh"
    sheet.limit("capacity_kwh", name, what, stored - tank.capacity_kwh, "kWh")
    missing_kwh[missing_kwh <= _ROUNDING * draw_kwh.max(initial=tank.min_kwh)] = 0.0
    sheet.audit.equipment[name] = {
        "kind": tank.kind,
        "energy_kwh": sheet.energy(taken),
        "draw_kwh": float(draw_kwh.sum()),
        "unserved_kwh": _enter_demand(sheet, taken, missing_kwh),
        "stored_kwh": float(stored[-1]) if sheet.steps else tank.initial_kwh,
    }


def _enter_demand(sheet: Sheet, taken_kw: Floats, missing_kwh: Floats) -> float:
    """Count both as load, and give the sum of what is missing."""
    sheet.supply_kw -= taken_kw
    sheet.flexible_kw += taken_kw
    sheet.missing_kw += missing_kwh / sheet.dt
    return float(missing_kwh.sum())


def audit_surplus(sheet: Sheet, grid_kw: Floats, load_kw: Floats) -> None:
    """`grid.export_surplus_only`. What a network's own elements give counts against the load."""
    if sheet.scenario.grid is not None and sheet.scenario.grid.export_surplus_only:
        load_kw = load_kw + sheet.flexible_kw - sheet.network_column("own_kw")
        load_kw += sheet.network_column("load_change_kw")
        excess = -grid_kw - np.maximum(sheet.made_kw - load_kw, 0.0)
        sheet.limit("export_surplus_only", "grid", "export above the site's surplus", excess)


def storage_energies_kwh(equipment: Mapping[str, Mapping[str, Any]]) -> dict[str, float]:
    """The summary's `energy_kwh` of the kinds that the site has."""
    energy_kwh: dict[str, float] = {}
    for key, kind, figure in (
        ("hydro", "reservoir", "hydro_kwh"),
        ("reservoir_discharge", "reservoir", "discharge_kwh"),
        ("reservoir_charge", "reservoir", "charge_kwh"),
        ("vehicle_discharge", "vehicle", "discharge_kwh"),
    ):
        if found := [one[figure] for one in equipment.values() if one["kind"] == kind]:
            energy_kwh[key] = sum(found)
    return energy_kwh


def short_sessions_note(short: list[dict[str, Any]]) -> str:
    worst = max(short, key=lambda row: row["unserved_kwh"])
    when = worst["depart"][:16].replace("T", " ")
    one = f'vehicle "{worst["vehicle"]}" leaves {worst["unserved_kwh"]:.4g} kWh short at {when}'
    more = f", the most of {len(short)} sessions" if len(short) > 1 else ""
    return f"{one}{more}. The summary's short_sessions lists each."
