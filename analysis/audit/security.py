"""The rules of security and users' own constraints, derived afresh from the keys and the table."""

from typing import Any

import numpy as np

from ...components.constraint import CO2, FUEL, Constraint
from .sheet import HOURS_TOLERANCE, Flags, Floats, Sheet, UnitSteps


def audit_commitment(sheet: Sheet) -> None:
    """Must-run units, and the least number that run."""
    least = sheet.zeros() + sheet.by_step(sheet.scenario.limits.min_running_units)
    units = [one for one in sheet.units if least.any() or np.any(one.unit.must_run)]
    running, could_run = sheet.forming.copy(), sheet.zeros()
    for one in units:
        name, idle = one.unit.name, ~one.on & _is_ready(sheet, one) & ~sheet.cut_off
        asked = np.asarray(sheet.by_step(one.unit.must_run)) > 0
        sheet.forbid("must_run", name, "off though it must run", asked & idle)
        what = "must run, but is out of service or resting"
        sheet.forbid("must_run", name, what, asked & ~one.on & ~idle, count=True)
        running += one.on
        # In a run, a unit that needs notice may not have had it.
        could_run += idle & ~(sheet.closed_loop and sheet.surprised and one.unit.notice_hours > 0)
    lacking, what = least - running, "fewer running than min_running_units"
    for spoiled in (False, True):
        steps = (lacking > 0) & ((could_run == 0) == spoiled)
        sheet.forbid("min_running_units", "units", what, steps, lacking, "units", count=spoiled)


def _is_ready(sheet: Sheet, one: UnitSteps) -> Flags:
    """In service and not resting. A schedule chooses its other rests, so they excuse nothing."""
    unit, step = one.unit, np.arange(sheet.steps)
    began = ~one.usable & np.append(True, one.usable[:-1])
    if sheet.closed_loop:
        began |= ~one.on & np.append(unit.initial_hours > 0, one.on[:-1])
    first = unit.initial_hours / sheet.dt if unit.initial_hours < 0 else -np.inf
    rested_hours = (step - np.maximum.accumulate(np.where(began, step, first))) * sheet.dt
    can_start = unit.start_ramp_kw >= unit.min_kw
    return one.usable & can_start & (rested_hours >= unit.min_down_hours - HOURS_TOLERANCE)


def trip_shortfalls_kw(sheet: Sheet) -> dict[str, Floats]:
    """By rule on the loss of a unit: the most by which any running unit exceeds it."""
    scenario, found = sheet.scenario, dict[str, list[Any]]()
    reserve, units = scenario.reserve, sheet.units
    if reserve.largest_unit:
        found["largest_unit"] = [
            one.on * (one.power_kw - (sheet.up_reserve_kw - one.reserve_kw)) for one in units
        ]
    if np.isfinite(reserve.max_rocof_hz_per_s):
        own_kws = [one.on * one.unit.inertia_s * one.unit.max_kw for one in units]
        all_kws = sum(own_kws) + sum(
            one.inertia_s * one.discharge_kw for one in scenario.balancing if one.inertia_s
        )
        per_s = 2 * reserve.max_rocof_hz_per_s / reserve.frequency_hz
        found["rocof"] = [
            one.on * (one.power_kw - per_s * (all_kws - own))
            for one, own in zip(units, own_kws, strict=True)
        ]
    return {rule: np.max([sheet.zeros(), *excess], axis=0) for rule, excess in found.items()}


def audit_constraint(sheet: Sheet, constraint: Constraint) -> None:
    site = {CO2: sheet.co2_kg_per_h, FUEL: sheet.fuel_l_per_h}
    values = sheet.zeros()
    for column, factor in constraint.terms.items():
        values += factor * (site[column] if column in site else sheet.column(column))
    least, most = sheet.by_step(constraint.at_least), sheet.by_step(constraint.at_most)
    weight, noise = sheet.dt, 1e-6 * np.abs(values).max(initial=0.0)
    if constraint.over != "step":
        clock = sheet.scenario.time.wall_clock
        unit = {"day": "datetime64[D]", "month": "datetime64[M]"}.get(constraint.over)
        labels = np.maximum.accumulate(clock.astype(unit)) if unit else np.zeros(len(clock))
        _, period, lengths = np.unique(labels, return_inverse=True, return_counts=True)
        values = np.bincount(period[: sheet.steps], values * sheet.dt).astype(float)
        # A period that the table cuts short may still reach its lower bound.
        least = np.where(lengths.cumsum()[: len(values)] <= sheet.steps, least, -np.inf)
        weight, noise = 1.0, noise * sheet.dt * lengths.max()
    excess = np.maximum(np.maximum(values - most, least - values), 0.0)
    penalty = constraint.price * weight * float(excess.sum())
    penalties = sheet.audit.penalty_by_kind
    penalties["constraints"] = penalties.get("constraints", 0.0) + penalty
    sheet.audit.constraints[constraint.name] = {
        "over": constraint.over,
        "lowest": float(values.min()) if len(values) else None,
        "highest": float(values.max()) if len(values) else None,
        "periods": len(values),
        "periods_broken": int((excess > noise).sum()),
        "excess": weight * float(excess.sum()),
        "penalty": penalty,
    }
