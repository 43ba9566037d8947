"""What a user's policy is shown before each step, and how its answer is read."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from numbers import Real
from typing import Any

import numpy as np

from ...components.bus.dispatch import Setpoints
from ...components.generator import Unit
from ...components.storage import Storage
from ...scenarios.scenario import Scenario
from ..problem import Floats, Problem, unit_range_kw
from .constraints.seen import RulesObservation

_ROUNDING = 1e-9  # a set-point within this share of a limit is not counted as clipped


@dataclass(frozen=True)
class UnitObservation:
    on: bool  # in the step before
    power_kw: float  # in the step before; nan if not known
    min_kw: float  # if it runs in this step, ramps included
    max_kw: float
    may_run: bool  # false within its minimum down time, in maintenance, or after a failure
    must_run: bool  # within its minimum up time, or by its `must_run`
    max_reserve_kw: float
    cost_per_hour: float
    cost_per_kwh: float
    cost_per_kw2h: float
    start_cost: float
    rated_kw: float = math.nan
    notice_hours: float = 0.0  # it starts once it has been asked to run for so long
    inertia_s: float = 0.0


@dataclass(frozen=True)
class BatteryObservation:
    stored_kwh: float
    min_kwh: float
    max_kwh: float  # after ageing
    charge_kw: float  # the most that it can take in this step
    discharge_kw: float  # the most that it can give in this step
    capacity_kwh: float = math.nan
    rated_charge_kw: float = math.inf
    rated_discharge_kw: float = math.inf
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    grid_forming: bool = False
    inertia_s: float = 0.0
    inflow_kw: float = 0.0  # of a reservoir in this step, as stored energy
    min_charge_kw: float = 0.0  # less than these counts as nothing
    min_discharge_kw: float = 0.0


@dataclass(frozen=True)
class FlexibleLoadObservation:
    owed_kwh: float  # in the span that is open; 0 between spans
    hours_left: float  # of that span, with this step
    max_kw: float  # the most that it can take in this step


@dataclass(frozen=True)
class VehicleObservation:
    stored_kwh: float  # 0 while it is away, as are the others
    departure_kwh: float
    hours_left: float  # of its session, with this step
    charge_kw: float  # the most that it can take in this step
    discharge_kw: float


@dataclass(frozen=True)
class TankObservation:
    stored_kwh: float
    min_kwh: float
    max_kwh: float
    max_kw: float  # the most that it can take in this step
    draw_kw: Floats  # over the horizon, as stored energy


_GROUPS = {
    FlexibleLoadObservation: "flexible_loads",
    VehicleObservation: "vehicles",
    TankObservation: "tanks",
}


@dataclass(frozen=True)
class Observation:
    """Arrays are forecasts over the horizon; item 0 is the step to decide."""

    step: int
    time: datetime  # the step's start, on the local clock
    step_hours: float
    load_kw: Floats
    available_kw: dict[str, Floats]  # by plant
    net_load_kw: Floats  # the load, less all wind and PV
    spread_kw: Floats  # standard deviation of the net load's error; see `Forecast.spread_kw`
    import_price: Floats
    export_price: Floats
    import_limit_kw: float  # 0 on an island or in an outage
    export_limit_kw: float
    reserve_up_kw: float  # asked in this step, if all wind and PV is used
    units: dict[str, UnitObservation]
    batteries: dict[str, BatteryObservation]  # and reservoirs
    network_limits: Any = None  # what a controlled network has refused so far
    flexible_loads: dict[str, FlexibleLoadObservation] = field(default_factory=dict)
    vehicles: dict[str, VehicleObservation] = field(default_factory=dict)
    tanks: dict[str, TankObservation] = field(default_factory=dict)
    signals: dict[str, Any] = field(default_factory=dict)  # other simulators', of the step before
    rules: RulesObservation = field(default_factory=RulesObservation)


def observe(
    scenario: Scenario, problem: Problem, spread_kw: Floats, network_limits: Any = None
) -> Observation:
    """A window, by name and in copies that a policy may keep or change."""
    rules, steps = problem.rules[0], problem.steps
    step, renewable_kw = int(rules["first_step"]), problem.available_kw.sum(axis=1)
    batteries = {}
    for index, battery in enumerate(scenario.balancing):
        record = problem.batteries[index]
        stored_kwh, max_kwh = float(record["initial_kwh"]), float(record["max_kwh"])
        health = max_kwh / battery.max_kwh if battery.max_kwh else 1.0
        low_kw, high_kw = battery.power_range_kw(stored_kwh, health, scenario.step_hours, step)
        floor_kwh, inflow_kwh, hours = battery.min_kwh, 0.0, scenario.step_hours
        if len(problem.storage_steps):
            floor_kwh, inflow_kwh = problem.storage_steps[["min_kwh", "inflow_kwh"]].item(0, index)
        above_kw = battery.most_above_kw(stored_kwh, floor_kwh - inflow_kwh, hours)
        high_kw = max(battery.possible_kw(min(high_kw, above_kw)), min(low_kw, high_kw))
        batteries[battery.name] = BatteryObservation(
            stored_kwh,
            floor_kwh,
            max_kwh,
            max(0.0, -low_kw),
            high_kw,
            battery.capacity_kwh,
            battery.charge_kw,
            battery.discharge_kw,
            battery.charge_efficiency,
            battery.discharge_efficiency,
            battery.grid_forming,
            battery.inertia_s,
            inflow_kwh / hours,
            battery.min_charge_kw,
            battery.min_discharge_kw,
        )
    demands: dict[str, Any] = {}  # by the field of their kind
    for one, stored_kwh in zip(scenario.storages, problem.batteries["initial_kwh"], strict=True):
        if not one.balances:
            seen = _observe_demand(one, step, len(steps), float(stored_kwh), scenario.step_hours)
            demands.setdefault(_GROUPS[type(seen)], {})[one.name] = seen
    return Observation(
        step=step,
        time=scenario.time.wall_clock[step].item(),
        step_hours=scenario.step_hours,
        load_kw=steps["load_kw"].copy(),
        available_kw={
            plant.name: problem.available_kw[:, index].copy()
            for index, plant in enumerate(scenario.plants)
        },
        net_load_kw=steps["load_kw"] - renewable_kw,
        spread_kw=spread_kw.copy(),
        import_price=steps["import_price"].copy(),
        export_price=steps["export_price"].copy(),
        import_limit_kw=float(steps["import_limit_kw"][0]),
        export_limit_kw=float(steps["export_limit_kw"][0]),
        reserve_up_kw=float(
            steps["reserve_up_kw"][0] + rules["up_renewable_fraction"] * renewable_kw[0]
        ),
        units={
            unit.name: _observe_unit(problem, index, unit)
            for index, unit in enumerate(scenario.units)
        },
        batteries=batteries,
        network_limits=copy.deepcopy(network_limits),
        **demands,
    )


def _observe_demand(one: Storage, step: int, count: int, stored_kwh: float, hours: float) -> Any:
    """By how it behaves, so that a new kind of storage needs no change here."""
    low_kw, high_kw = one.power_range_kw(stored_kwh, 1, hours, step)
    owed_kwh, hours_left = one.due(stored_kwh, step, hours)
    if one.state_signal == "owed_kwh":
        return FlexibleLoadObservation(owed_kwh, hours_left, 0.0 - low_kw)
    if one.sign < 0 and one.by_step is not None:
        draw_kw = 0.0 - one.by_step["inflow_kwh"][step : step + count] / hours
        return TankObservation(stored_kwh, one.min_kwh, one.max_kwh, 0.0 - low_kw, draw_kw)
    if (session := one.session_at(step)) is None:
        return VehicleObservation(0.0, 0.0, 0.0, 0.0, 0.0)
    stored_kwh += session.arrival_kwh * (step == session.first)
    return VehicleObservation(stored_kwh, session.departure_kwh, hours_left, 0.0 - low_kw, high_kw)


def _observe_unit(problem: Problem, index: int, keys: Unit) -> UnitObservation:
    unit, usable = problem.units[index], bool(problem.unit_usable[0, index])
    asked = len(problem.duties) and problem.duties["must_run"][0, index]
    held = int(unit["initial_steps"])
    low_kw, high_kw = unit_range_kw(unit)
    may_run = usable and low_kw <= high_kw and bool(held > 0 or -held >= unit["min_down_steps"])
    return UnitObservation(
        on=held > 0,
        power_kw=float(unit["initial_kw"]) if held > 0 else 0.0,
        min_kw=low_kw,
        max_kw=high_kw,
        may_run=may_run,
        must_run=may_run and bool(asked or 0 < held < unit["min_up_steps"]),
        max_reserve_kw=float(unit["max_reserve_kw"]),
        cost_per_hour=float(unit["cost_per_hour"]),
        cost_per_kwh=float(unit["cost_per_kwh"]),
        cost_per_kw2h=float(unit["cost_per_kw2h"]),
        start_cost=float(unit["start_cost"]),
        rated_kw=keys.max_kw,
        notice_hours=keys.notice_hours,
        inertia_s=keys.inertia_s,
    )


def read_answer(scenario: Scenario, problem: Problem, answer: Any) -> tuple[Setpoints, int]:
    """A policy's answer as possible set-points, and how many of them had to be clipped.

    Raises `ValueError` if it is not a mapping from equipment's names to numbers.
    """
    if not isinstance(answer, Mapping):
        raise ValueError(
            f"it returned {type(answer).__name__}. Return a dictionary from names to kW."
        )
    seen = observe(scenario, problem, np.zeros(0))  # afresh: the policy may have changed its copy
    names = [*seen.units, *seen.batteries, *seen.available_kw, *seen.flexible_loads]
    names += [*seen.vehicles, *seen.tanks]
    names += ["grid"] if scenario.grid else []
    for name, value in answer.items():
        if name not in names:
            raise ValueError(f"it set {name!r}, which is none of {', '.join(names)}.")
        if not isinstance(value, Real):
            raise ValueError(f"it set {name!r} to {value!r}. Give one number, in kW.")
    clipped = 0

    def within(name: str, low_kw: float, high_kw: float, default_kw: float) -> float:
        nonlocal clipped
        wish_kw = float(answer.get(name, default_kw))
        power_kw = min(max(default_kw if math.isnan(wish_kw) else wish_kw, low_kw), high_kw)
        if name in answer:
            clipped += not math.isclose(power_kw, wish_kw, rel_tol=_ROUNDING, abs_tol=_ROUNDING)
        return power_kw

    unit_on, unit_kw = [], []
    for name, unit in seen.units.items():
        runs = unit.must_run or (unit.may_run and answer.get(name, 0) > 0)
        unit_on.append(int(runs))
        low_kw, high_kw = (unit.min_kw, unit.max_kw) if runs else (0.0, 0.0)
        unit_kw.append(within(name, low_kw, high_kw, 0.0))
    plant_kw = [
        within(plant.name, 0.0 if plant.curtailable else math.inf, math.inf, math.inf)
        for plant in scenario.plants
    ]
    battery_kw = []
    for battery, can in zip(scenario.balancing, seen.batteries.values(), strict=True):
        power_kw = within(battery.name, -can.charge_kw, can.discharge_kw, 0.0)
        battery_kw.append(battery.possible_kw(power_kw))
        clipped += battery_kw[-1] != power_kw
    flexible_kw = []
    for name in (one.name for one in scenario.demands):
        if car := seen.vehicles.get(name):
            flexible_kw.append(0.0 - within(name, -car.charge_kw, car.discharge_kw, -car.charge_kw))
        else:
            most_kw = (seen.flexible_loads.get(name) or seen.tanks[name]).max_kw
            flexible_kw.append(within(name, 0.0, most_kw, most_kw))
    # Left alone, the grid takes what the others leave, and so does not undo their set-points.
    left_kw = seen.load_kw[0] - np.minimum(plant_kw, problem.available_kw[0]).sum()
    left_kw = float(left_kw) + sum(flexible_kw) - sum(unit_kw) - sum(battery_kw)
    grid_kw = within("grid", -seen.export_limit_kw, seen.import_limit_kw, left_kw)
    return Setpoints(
        unit_on, unit_kw, plant_kw, battery_kw, grid_kw, flexible_kw=flexible_kw
    ), clipped
