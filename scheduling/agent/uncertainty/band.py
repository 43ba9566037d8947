"""The hedge's arithmetic in each step: the room that a plan leaves, and derated units."""

import numpy as np

from ...compiled import kernel
from ...fast.records import Record
from ...problem import Flags, Floats, Records

ALL = 1 - 1e-7  # a plant planned at this share of its forecast is not curtailed
_SHORT = 1e-5  # of the plants' power: less is no shortfall, but rounding

# Parts of a `Problem` and of a `Plan`: numba takes these much faster than the whole.
Given = tuple[Records, Records, Records, Records, Records]
Planned = tuple[Flags, Floats, Floats, Floats, Floats]


@kernel
def derate(
    units: Records, ratings_kw: Floats, steps: Records, available_kw: Floats, margin_kw: float
) -> None:
    """Take the margin off the units, shared over as many as are likely to run."""
    needed_kw = steps[0].load_kw + steps[0].reserve_up_kw - available_kw[0].sum()
    running_kw = 0.0
    for index, unit in enumerate(units):
        running_kw += ratings_kw[index] * (unit.initial_steps > 0)
    kept = 1 - margin_kw / max(running_kw, needed_kw, 2 * margin_kw) if margin_kw else 1.0
    for index, unit in enumerate(units):
        unit.max_kw = max(kept * ratings_kw[index], unit.min_kw)
        if unit.initial_kw > unit.max_kw:
            unit.initial_kw = unit.max_kw


@kernel
def band_kw(
    given: Given, available_kw: Floats, plan: Planned, grid_kw: float, step: int, margin_kw: float
) -> tuple[float, float]:
    """See `Hedge.band_kw`. `margin_kw` is the part of the step's up reserve that may be used."""
    rules, now, plants = given[0][0], given[1][step], given[2]
    _, unit_kw, plant_kw, battery_kw, _ = plan
    up_kw, gain_kw, fall_kw = _room_kw(given, plan, grid_kw, step)
    plants_kw, fraction = plant_kw[step].sum(), rules.up_renewable_fraction
    more_kw = less_kw = np.inf
    if fraction:
        spare_kw = up_kw - now.reserve_up_kw - fraction * plants_kw + margin_kw
        if plants_kw < ALL * available_kw[step].sum():
            more_kw = max(spare_kw / fraction, 0.0)
        elif spare_kw > -_SHORT * plants_kw:  # else the plan finds them worth a shortfall
            more_kw = max((spare_kw + gain_kw) / fraction, 0.0)
    before_kw = _wind_kw(plants, plant_kw[step - 1]) if step else rules.wind_before_kw
    if rules.wind_fluctuation and not np.isnan(before_kw):
        # A kW more of wind is a kW more of rise, and a kW less by which the rest can fall.
        less_kw = max(fall_kw - (_wind_kw(plants, plant_kw[step]) - before_kw), 0.0) / 2
    others_kw = unit_kw[step].sum() + battery_kw[step].sum() + grid_kw
    return plants_kw + min(more_kw, less_kw), others_kw - less_kw


@kernel
def _wind_kw(plants: Records, powers_kw: Floats) -> float:
    wind_kw = 0.0
    for index, plant in enumerate(plants):
        wind_kw += powers_kw[index] * plant.is_wind
    return wind_kw


@kernel
def _range_kw(unit: Record, ran: bool, before_kw: float) -> tuple[float, float]:
    if not ran:
        return unit.min_kw, min(unit.max_kw, unit.start_ramp_kw)
    if np.isnan(before_kw):
        return unit.min_kw, unit.max_kw
    low_kw, high_kw = before_kw - unit.ramp_down_kw, before_kw + unit.ramp_up_kw
    return max(unit.min_kw, low_kw), min(unit.max_kw, high_kw)


@kernel
def _room_kw(given: Given, plan: Planned, grid_kw: float, step: int) -> tuple[float, float, float]:
    """A step's up reserve, what giving less would add to it, and how far its supply can fall."""
    rules, steps, _, units, batteries = given
    unit_on, unit_kw, _, battery_kw, stored_kwh = plan
    now, hours = steps[step], rules[0].step_hours
    most_kw = now.grid_reserve_kw
    up_kw = min(most_kw, now.import_limit_kw - grid_kw)
    gain_kw = min(most_kw - up_kw, max(grid_kw, 0.0)) if up_kw < most_kw else 0.0
    fall_kw = min(most_kw, now.export_limit_kw + grid_kw)
    for index, battery in enumerate(batteries):
        if not battery.balances:
            break
        power_kw, kwh = battery_kw[step, index], stored_kwh[step, index]
        out_kw = (kwh - battery.min_kwh) * battery.discharge_efficiency / hours
        in_kw = (battery.max_kwh - kwh) / battery.charge_efficiency / hours
        held_kw = min(battery.discharge_kw - max(power_kw, 0.0), out_kw)
        taken_kw = min(battery.charge_kw + min(power_kw, 0.0), in_kw)
        up_kw += held_kw
        fall_kw += taken_kw
        stored_kw = taken_kw * battery.charge_efficiency * battery.discharge_efficiency
        gain_kw += min(battery.discharge_kw - held_kw, max(power_kw, 0.0) + stored_kw)
    for index, unit in enumerate(units):
        if unit_on[step, index]:
            ran = unit_on[step - 1, index] if step else unit.initial_steps > 0
            before_kw = unit_kw[step - 1, index] if step else unit.initial_kw
            (low_kw, high_kw), power_kw = _range_kw(unit, ran, before_kw), unit_kw[step, index]
            held_kw = min(unit.max_reserve_kw, high_kw - power_kw)
            up_kw += held_kw
            gain_kw += min(unit.max_reserve_kw, high_kw - low_kw) - held_kw
            fall_kw += min(unit.ramp_down_kw, power_kw - unit.min_kw)
    return up_kw, gain_kw, fall_kw
