"""A scenario's equipment and rules as the records of a `Problem`."""

import math
from collections.abc import Sequence

import numpy as np

from ....components.generator import Unit
from ....components.operating_rules import in_steps
from ....components.physics import reserve_need_kw
from ....components.storage import HOURS_PER_YEAR, Storage
from ....scenarios.scenario import Scenario
from ...problem import (
    LONG_AGO_STEPS,
    Flags,
    Floats,
    Problem,
    Records,
    make_batteries,
    make_bids,
    make_inverters,
    make_peaks,
    make_plants,
    make_readings,
    make_rules,
    make_steps,
    make_units,
)

GRID_FIELDS = ("import_limit_kw", "export_limit_kw", "grid_reserve_kw")
_ROUNDING = 1e-9  # of a step, so that 0.1 h × 3 is three steps of six minutes


def rule_records(scenario: Scenario) -> Records:
    reserve = scenario.reserve
    return make_rules(
        1,
        step_hours=scenario.step_hours,
        unserved_price=scenario.unserved_price,
        shortfall_price=reserve.shortfall_price,
        up_renewable_fraction=reserve.up.renewable_fraction,
        down_renewable_fraction=reserve.down.renewable_fraction,
        export_surplus_only=scenario.grid is not None and scenario.grid.export_surplus_only,
        wind_fluctuation=scenario.limits.wind_fluctuation,
    )


def grid_records(scenario: Scenario, usable: Flags) -> Floats:
    """[field, step of the study]: the `GRID_FIELDS`."""
    grid, limits_kw = scenario.grid, np.zeros((len(GRID_FIELDS), scenario.steps))
    if grid is not None:
        for row, limit_kw in enumerate(
            (grid.import_limit_kw, grid.export_limit_kw, grid.max_reserve_kw)
        ):
            limits_kw[row] = np.where(usable, limit_kw, 0.0)
    return limits_kw


def set_load(scenario: Scenario, steps: Records, first: int, load_kw: Floats) -> None:
    """Write the load, and the reserve and wind limit that follow from it, from step `first` on."""
    steps["load_kw"] = load_kw
    for field, need in (
        ("reserve_up_kw", scenario.reserve.up),
        ("reserve_down_kw", scenario.reserve.down),
    ):
        fixed_kw = in_steps(need.kw, first, len(steps))
        steps[field] = (
            reserve_need_kw(need, fixed_kw, load_kw, 0) if need.load_fraction else fixed_kw
        )
    if scenario.limits.wind_share is not None:
        steps["wind_limit_kw"] = scenario.limits.wind_share * load_kw
    # A network's own elements keep to a schedule, which may leave a load below zero.
    if scenario.network is not None and scenario.network.own_kw is not None:
        steps["load_kw"] -= scenario.network.own_kw[first : first + len(steps)]


def plant_records(scenario: Scenario) -> Records:
    plants = scenario.plants
    return make_plants(
        len(plants),
        is_wind=[plant.kind == "wind" for plant in plants],
        inverter=[_inverter_index(scenario, plant.inverter) for plant in plants],
        **_alike(plants, "curtailable", "price", "curtailment_price"),
    )


def inverter_records(scenario: Scenario) -> Records:
    inverters = scenario.inverters
    return make_inverters(len(inverters), **_alike(inverters, "max_kw", "efficiency"))


def unit_records(scenario: Scenario) -> Records:
    """The units as they stand before the study."""
    units, hours = scenario.units, scenario.step_hours
    records = make_units(
        len(units),
        ramp_up_kw=[unit.ramp_up_kw_per_hour * hours for unit in units],
        ramp_down_kw=[unit.ramp_down_kw_per_hour * hours for unit in units],
        initial_kw=[np.nan if unit.initial_kw is None else unit.initial_kw for unit in units],
        **_alike(units, "min_kw", "max_kw", "start_ramp_kw", "max_reserve_kw"),
        **_alike(units, "cost_per_hour", "cost_per_kwh", "cost_per_kw2h"),
        **_alike(units, "start_cost", "stop_cost", "cold_start_cost"),
    )
    for index, unit in enumerate(units):
        set_unit_times(records[index], unit, unit.initial_hours, hours)
    return records


def set_unit_times(record: np.void, unit: Unit, state_hours: float, step_hours: float) -> None:
    """Write a unit's durations as steps, when it has been on (+) or off (-) for `state_hours`."""

    def lasting(hours: float) -> int:
        return math.ceil(np.clip(hours / step_hours - _ROUNDING, 0, LONG_AGO_STEPS))

    def within(hours: float) -> int:
        return math.floor(hours / step_hours + _ROUNDING)

    record["min_up_steps"] = max(lasting(unit.min_up_hours), 1)
    record["min_down_steps"] = max(lasting(unit.min_down_hours), 1)
    cools = unit.cold_after_hours < LONG_AGO_STEPS * step_hours
    if cools:
        record["cold_after_steps"] = within(unit.cold_after_hours)

    # Part of a step cannot be counted, so count back from the step at which each rule ends.
    running, held_hours = state_hours > 0, abs(state_hours)
    field = "min_up_steps" if running else "min_down_steps"
    left = lasting((unit.min_up_hours if running else unit.min_down_hours) - held_hours)
    held = max(lasting(held_hours), record[field])
    if left:
        record[field] = max(record[field], left + 1)
        held = record[field] - left
    elif cools and not running and held < LONG_AGO_STEPS:
        warm_for = within(unit.cold_after_hours - held_hours)
        held = max(record["cold_after_steps"] - warm_for, record[field])
    record["initial_steps"] = held if running else -held


def storage_records(scenario: Scenario) -> Records:
    """The storages as they stand before the study, with nothing asked of them at its end."""
    batteries, hours = scenario.storages, scenario.step_hours
    records = make_batteries(
        len(batteries),
        kept_per_step=[battery.kept(hours) for battery in batteries],
        inverter=[_inverter_index(scenario, battery.inverter) for battery in batteries],
        **_alike(batteries, "charge_kw", "discharge_kw", "charge_price", "discharge_price"),
        **_alike(batteries, "charge_efficiency", "discharge_efficiency"),
        **_alike(batteries, "min_charge_kw", "min_discharge_kw"),
        **_alike(batteries, "charge_from_grid", "discharge_to_grid", "backup_kwh", "balances"),
    )
    for index, battery in enumerate(batteries):
        set_storage_state(records[index], battery, battery.initial_kwh, battery.max_kwh, hours)
    return records


def set_storage_state(
    record: np.void, battery: Storage, stored_kwh: float, max_kwh: float, step_hours: float
) -> None:
    """Write what a battery holds, and the most that ageing still lets it hold."""
    record["initial_kwh"] = stored_kwh
    record["min_kwh"] = min(battery.min_kwh, stored_kwh)
    record["max_kwh"] = max_kwh
    if battery.ages:
        new_kwh = battery.max_kwh if max_kwh > battery.max_kwh * battery.min_health else 0.0
        record["fade_kwh_per_kwh"] = battery.fade_per_cycle * new_kwh / battery.capacity_kwh
        record["fade_kwh_per_step"] = battery.fade_per_year * new_kwh * step_hours / HOURS_PER_YEAR


def _alike(items: Sequence[object], *fields: str) -> dict[str, list[object]]:
    return {field: [getattr(item, field) for item in items] for field in fields}


def _inverter_index(scenario: Scenario, name: str | None) -> int:
    return -1 if name is None else [inverter.name for inverter in scenario.inverters].index(name)


def ask_final_energy(scenario: Scenario, batteries: Records) -> None:
    """For a problem that ends with the study."""
    for record, battery in zip(batteries, scenario.storages, strict=True):
        free = battery.final_kwh is None
        record["final_min_kwh"] = -np.inf if free else battery.final_kwh
        record["final_max_kwh"] = np.inf if free else battery.final_kwh


def blank_problem(scenario: Scenario, count: int) -> Problem:
    """`count` steps with no load, wind, sun or prices, and the equipment's initial state."""
    return Problem(
        rules=rule_records(scenario),
        steps=make_steps(count),
        plants=plant_records(scenario),
        available_kw=np.zeros((count, len(scenario.plants))),
        units=unit_records(scenario),
        unit_usable=np.ones((count, len(scenario.units)), np.bool_),
        batteries=storage_records(scenario),
        inverters=inverter_records(scenario),
        peaks=make_peaks(0),
        readings=make_readings(0),
        bids=make_bids(0),
    )


def write_grid(steps: Records, limits_kw: Floats) -> None:
    for field, limit_kw in zip(GRID_FIELDS, limits_kw, strict=True):
        steps[field] = limit_kw


def most_kw(problem: Problem) -> float:
    """More than could flow at the meter."""
    stored_kw = problem.batteries["max_kwh"].sum() / problem.rules[0]["step_hours"]
    stored_kw = min(
        stored_kw, problem.batteries["charge_kw"].sum() + problem.batteries["discharge_kw"].sum()
    )
    flows_kw = np.abs(problem.steps["load_kw"]).max() + problem.available_kw.sum(axis=1).max()
    flows_kw += problem.units["max_kw"].sum()
    return 4 * float(flows_kw + stored_kw) + 1e-6
