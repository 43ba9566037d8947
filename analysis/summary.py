"""A result's figures of merit. All of them come from the audit, never from the method."""

import warnings
from collections.abc import Mapping
from typing import Any

from ..errors import ChronogridWarning
from ..scenarios.scenario import Scenario
from .audit.storages import short_sessions_note, storage_energies_kwh
from .audit.verdict import audit
from .shedding import dodged_charge
from .storage.record import Record


def summarise(scenario: Scenario, record: Record, work: Mapping[str, Any]) -> dict[str, Any]:
    """Plain JSON. `work` is what only a finished run knows, such as its plans and their time."""
    complete, closed_loop = bool(work), record.kind == "run"
    found = audit(
        scenario, record.columns, record.tables, closed_loop=closed_loop, complete=complete
    )
    totals = found.totals
    hours = record.rows * scenario.step_hours

    def total(figure: str, *kinds: str) -> float:
        return sum(item[figure] for item in found.equipment.values() if item["kind"] in kinds) + 0.0

    energy_kwh = {
        "load": totals["load_kwh"],
        "wind": total("energy_kwh", "wind"),
        "pv": total("energy_kwh", "pv"),
        "generators": total("energy_kwh", "unit"),
        "battery_discharge": total("discharge_kwh", "battery"),
        "battery_charge": total("charge_kwh", "battery"),
        **storage_energies_kwh(found.equipment),
        "grid_import": total("import_kwh", "grid"),
        "grid_export": total("export_kwh", "grid"),
        "inverter_loss": total("loss_kwh", "inverter"),
        **{key.removesuffix("_kwh"): totals[key] for key in totals if key.startswith("network_")},
    }
    renewable_kwh = energy_kwh["wind"] + energy_kwh["pv"] + energy_kwh.get("hydro", 0.0)
    supplied_kwh = renewable_kwh + energy_kwh["generators"] + energy_kwh["grid_import"]
    supplied_kwh += energy_kwh.get("network_own_supply", 0.0)
    cycled_kwh = sum(
        found.equipment[battery.name]["cycles"] * battery.capacity_kwh
        for battery in scenario.batteries
    )
    avoided_kg = sum(
        found.equipment[plant.name]["energy_kwh"] * plant.avoided_co2_kg_per_kwh
        for plant in scenario.plants
    )
    notes = [*scenario.notes, *work.get("notes", ())]
    notes += [short_sessions_note(found.short_sessions)] if found.short_sessions else []
    may_dodge = complete and totals["unserved_kwh"] > 0
    if may_dodge and (dodged := dodged_charge(scenario, record.columns)):
        warnings.warn(f"{scenario.source}: {dodged}", ChronogridWarning, stacklevel=2)
        notes.append(dodged)
    counted: dict[str, int] = {}
    for finding in found.counted:
        counted[finding.rule] = counted.get(finding.rule, 0) + finding.steps
    return {
        "name": scenario.name,
        "kind": record.kind,
        "method": record.method,
        "seed": record.seed,
        "currency": scenario.currency,
        "complete": complete,
        "steps": record.rows,
        "hours": hours,
        "objective": found.objective,
        "cost": found.cost,
        "penalty": found.penalty,
        "plans": None,
        "solve_seconds": None,
        "violations": [finding.message for finding in found.violations],
        "counted": counted,
        "cost_by_kind": found.cost_by_kind,
        "penalty_by_kind": found.penalty_by_kind,
        "energy_kwh": energy_kwh,
        "fuel_l": total("fuel_l", "unit"),
        "co2_kg": total("co2_kg", "unit", "grid"),
        "co2_avoided_kg": float(avoided_kg),
        "starts": int(total("starts", "unit")),
        "running_hours": total("running_hours", "unit"),
        "renewable_share": _share(renewable_kwh, supplied_kwh),
        "wind_utilisation": _share(energy_kwh["wind"], total("available_kwh", "wind")),
        "pv_utilisation": _share(energy_kwh["pv"], total("available_kwh", "pv")),
        "curtailed_kwh": total("curtailed_kwh", "wind", "pv"),
        "battery_cycles": _share(cycled_kwh, sum(b.capacity_kwh for b in scenario.batteries)),
        "unserved_kwh": totals["unserved_kwh"],
        "unserved_share_of_hours": _share(totals["unserved_hours"], hours) or 0.0,
        "unserved_share_of_load": _share(totals["unserved_kwh"], totals["load_kwh"]) or 0.0,
        "dumped_kwh": totals["dumped_kwh"],
        "reserve_shortfall_kwh": totals["reserve_shortfall_kwh"],
        **{key: hours for key, hours in totals.items() if key.endswith("_shortfall_hours")},
        **({"constraints": found.constraints} if found.constraints else {}),
        **({"short_sessions": found.short_sessions} if found.short_sessions else {}),
        "equipment": found.equipment,
        **work,
        "notes": notes,
    }


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole > 0 else None
