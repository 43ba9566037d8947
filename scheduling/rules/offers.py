"""What each piece of equipment offers in a problem of one step.

Its *effect* at a power is its cost per hour, and what it adds to each of the step's rows. The bus
and each inverter's direct current must add up to 0, and the other rows to at least 0.
"""

from functools import partial

import numpy as np

from ...components import physics
from ..compiled import inner
from ..problem import PIECES, Floats, Problem
from ..unit_costs import cost_terms, true_cost

Record = physics.Part

LOAD, PLANT, STORAGE, INVERTER, GRID, UNIT = range(6)
# RISE and FALL are wind_fluctuation's; the two OWN are charge_from_grid's and discharge_to_grid's.
COST, BUS, UP, DOWN, RISE, FALL, WIND, OWN_CHARGE, OWN_USE, RUNNING, DIRECT = range(11)
MOST_CHORDS = 24
_CHORD_ERROR = 1e-4  # of a unit's cost at full output
_inlined = partial(inner, forceinline=True)


@_inlined
def idle_kwh(battery: Record, limits: Record) -> float:
    """What it would hold after the step, at rest. `limits` is its record for the step."""
    return battery.initial_kwh * battery.kept_per_step + limits.inflow_kwh


@_inlined
def faded_kwh(battery: Record, power_kw: float, hours: float) -> float:
    """Its `max_kwh` after the step."""
    worn_kwh = battery.fade_kwh_per_kwh * physics.drained_kwh(battery, max(power_kw, 0.0), hours)
    return battery.max_kwh - battery.fade_kwh_per_step - worn_kwh


@_inlined
def ceiling_kwh(battery: Record, limits: Record, power_kw: float, hours: float) -> float:
    return min(faded_kwh(battery, power_kw, hours), limits.max_kwh)


@_inlined
def stored_kwh(battery: Record, limits: Record, kw: float, hours: float) -> tuple[float, float]:
    """The energy after the step, and what was missing in it."""
    kwh = physics.stored_after(battery, idle_kwh(battery, limits), kw, hours)
    if abs(kwh - limits.min_kwh) <= 1e-13 * battery.max_kwh:
        kwh = limits.min_kwh
    most_kwh = ceiling_kwh(battery, limits, kw, hours)
    return physics.settled_kwh(kwh, limits.min_kwh, most_kwh, limits.missing_kwh)


@_inlined
def storage_range_kw(battery: Record, limits: Record, hours: float) -> tuple[float, float]:
    """The lowest is above the highest where its limits cannot all be kept."""
    kwh, most_kwh = idle_kwh(battery, limits), ceiling_kwh(battery, limits, 0.0, hours)
    low_kw = physics.power_kw_for(battery, kwh, most_kwh + limits.spill_kwh, hours)
    if low_kw > 0:  # what fade has left no room for comes out, and wears it a little further
        low_kw /= 1 - battery.fade_kwh_per_kwh
    if battery.final_max_kwh < most_kwh:
        low_kw = max(low_kw, physics.power_kw_for(battery, kwh, battery.final_max_kwh, hours))
    least_kwh = battery.final_min_kwh
    if least_kwh <= limits.min_kwh:
        least_kwh = limits.min_kwh - limits.missing_kwh
    high_kw = physics.power_kw_for(battery, kwh, least_kwh, hours)
    return (
        max(low_kw, 0.0 - min(battery.charge_kw, limits.charge_kw)),
        min(high_kw, battery.discharge_kw, limits.discharge_kw),
    )


@_inlined
def storage_cost(battery: Record, power_kw: float, kwh: float, hours: float) -> float:
    """Per hour, with the terminal value."""
    lack = below_price = 0.0
    for k in range(PIECES):
        if battery.lack_price[k] > 0:
            lack += (battery.lack_price[k] - below_price) * max(battery.lack_kwh[k] - kwh, 0.0)
            below_price = battery.lack_price[k]
    return physics.throughput_cost(battery, power_kw) + (lack - battery.final_price * kwh) / hours


@inner
def write_effect(problem: Problem, device: Record, kw: float, effect: Floats) -> None:
    rules, step, index = problem.rules[0], problem.steps[0], device.index
    cost = up_kw = down_kw = rise_kw = fall_kw = wind_kw = own_charge_kw = own_use_kw = 0.0
    bus_kw, inverter, direct_kw = kw, -1, kw
    if device.kind == LOAD:
        bus_kw, up_kw, down_kw = -step.load_kw, -step.reserve_up_kw, -step.reserve_down_kw
        rise_kw, fall_kw = -rules.wind_before_kw, rules.wind_before_kw
        wind_kw = step.wind_limit_kw
    elif device.kind == PLANT:
        plant = problem.plants[index]
        cost = plant.price * kw + plant.curtailment_price * (problem.available_kw[0, index] - kw)
        up_kw, down_kw = -rules.up_renewable_fraction * kw, -rules.down_renewable_fraction * kw
        rise_kw, inverter = kw * plant.is_wind, plant.inverter
        fall_kw, wind_kw, own_charge_kw, own_use_kw = -rise_kw, -rise_kw, kw, kw
    elif device.kind == STORAGE:
        battery, limits = problem.batteries[index], problem.storage_steps[0, index]
        hours, inverter = rules.step_hours, battery.inverter
        kwh, missing_kwh = stored_kwh(battery, limits, kw, hours)
        cost = storage_cost(battery, kw, kwh, hours) + rules.unserved_price * missing_kwh / hours
        if battery.balances:
            span_kwh = limits.min_kwh, ceiling_kwh(battery, limits, kw, hours)
            up_kw, down_kw = physics.storage_reserve_kw(battery, kw, kwh, *span_kwh, hours)
        rise_kw, fall_kw = up_kw, down_kw
        own_charge_kw = 0.0 if battery.charge_from_grid else min(kw, 0.0)
        own_use_kw = max(kw, 0.0) if battery.discharge_to_grid else 0.0
    elif device.kind == INVERTER:
        inverter, direct_kw = index, -physics.behind_inverter_kw(problem.inverters[index], kw)
    elif device.kind == GRID:
        cost, own_use_kw = kw * (step.import_price if kw > 0 else step.export_price), min(kw, 0.0)
        for peak in problem.peaks:
            cost += peak.price * max(kw - peak.floor_kw, 0.0) / rules.step_hours
        limits_kw = -step.export_limit_kw, step.import_limit_kw, step.grid_reserve_kw
        rise_kw, fall_kw = up_kw, down_kw = physics.headroom_kw(kw, *limits_kw)
    else:
        unit = problem.units[index]
        cost, own_charge_kw, own_use_kw = true_cost(problem, 0, index, kw), kw, kw
        up_kw, down_kw = physics.headroom_kw(kw, device.low_kw, device.high_kw, unit.max_reserve_kw)
        rise_kw = min(unit.max_kw - kw, unit.ramp_up_kw)
        fall_kw = min(kw - unit.min_kw, unit.ramp_down_kw)
    effect[COST], effect[BUS] = cost, bus_kw if inverter < 0 or device.kind == INVERTER else 0.0
    effect[UP], effect[DOWN], effect[RISE], effect[FALL] = up_kw, down_kw, rise_kw, fall_kw
    effect[WIND], effect[OWN_CHARGE], effect[OWN_USE] = wind_kw, own_charge_kw, own_use_kw
    effect[RUNNING] = (device.kind == UNIT) - step.min_running * (device.kind == LOAD)
    for i in range(len(problem.inverters)):
        effect[DIRECT + i] = direct_kw if i == inverter else 0.0


@inner
def next_kink_kw(problem: Problem, device: Record, kw: float, sliver_kw: float) -> float:
    """The first power above this at which its effect bends, or else its highest."""
    rules, step, index = problem.rules[0], problem.steps[0], device.index
    kinks_kw = (np.inf, np.inf, np.inf, np.inf, np.inf)
    next_kw = min(device.high_kw, 0.0) if kw < 0 else device.high_kw
    if device.kind == STORAGE:
        battery, limits = problem.batteries[index], problem.storage_steps[0, index]
        hours, kwh = rules.step_hours, idle_kwh(battery, limits)
        least_kwh, most_kwh = limits.min_kwh, ceiling_kwh(battery, limits, 0.0, hours)
        full_up_kwh = least_kwh + physics.drained_kwh(battery, battery.discharge_kw, hours)
        full_down_kwh = most_kwh - physics.gained_kwh(battery, battery.charge_kw, hours)
        for k in range(PIECES):
            if battery.lack_price[k] > 0:
                lack_kw = physics.power_kw_for(battery, kwh, battery.lack_kwh[k], hours)
                next_kw = _nearer_kw(kw, lack_kw, next_kw, sliver_kw)
        kinks_kw = (
            np.inf,
            physics.power_kw_for(battery, kwh, least_kwh, hours),
            physics.power_kw_for(battery, kwh, most_kwh, hours),
            physics.power_kw_for(battery, kwh, max(full_up_kwh, kwh), hours),
            physics.power_kw_for(battery, kwh, min(full_down_kwh, kwh), hours),
        )
    elif device.kind == GRID:
        for peak in problem.peaks:
            next_kw = _nearer_kw(kw, peak.floor_kw, next_kw, sliver_kw)
        if step.grid_reserve_kw < np.inf:
            up_kw = step.import_limit_kw - step.grid_reserve_kw
            kinks_kw = (up_kw, step.grid_reserve_kw - step.export_limit_kw, np.inf, np.inf, np.inf)
    elif device.kind == UNIT:
        unit, chord_kw = problem.units[index], np.inf
        bend = cost_terms(problem, 0, index, kw)[2]
        if bend > 0:
            error = _CHORD_ERROR * abs(true_cost(problem, 0, index, unit.max_kw))
            width_kw = max(2 * np.sqrt(error / bend), unit.max_kw / MOST_CHORDS)
            chord_kw = (np.floor((kw + sliver_kw) / width_kw) + 1) * width_kw
        for k in range(problem.curves.shape[1] if len(problem.curves) else 0):
            if problem.curves[index, k].from_kw > kw + sliver_kw:
                chord_kw = min(chord_kw, problem.curves[index, k].from_kw)
        kinks_kw = (
            chord_kw,
            device.high_kw - unit.max_reserve_kw,
            device.low_kw + unit.max_reserve_kw,
            unit.max_kw - unit.ramp_up_kw,
            unit.min_kw + unit.ramp_down_kw,
        )
    for k in range(len(kinks_kw)):
        next_kw = _nearer_kw(kw, kinks_kw[k], next_kw, sliver_kw)
    return next_kw


@_inlined
def _nearer_kw(kw: float, kink_kw: float, next_kw: float, sliver_kw: float) -> float:
    return kink_kw if kw + sliver_kw < kink_kw < next_kw - sliver_kw else next_kw
