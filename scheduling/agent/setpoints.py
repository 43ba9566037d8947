"""A plan's steps as the set-points that the bus takes."""

import math

import numpy as np

from ...components.bus.dispatch import Setpoints
from ...components.physics import stored_after
from ..problem import Plan, Problem, named

ALL = 1 - 1e-7  # a plant planned at this share of its forecast is not curtailed


def setpoints_of(problem: Problem, plan: Plan, step: int, certain: bool) -> Setpoints:
    """The set-points for a step of a window, which is `certain` to go as planned or not."""
    available_kw = problem.available_kw[step].tolist()
    storage_kw = plan.battery_kw[step].tolist()
    balancing = sum(problem.batteries["balances"].tolist())
    setpoints = Setpoints(
        unit_on=plan.unit_on[step].astype(int).tolist(),
        unit_kw=plan.unit_kw[step].tolist(),
        plant_kw=[
            math.inf if power_kw >= ALL * most_kw else power_kw
            for power_kw, most_kw in zip(plan.plant_kw[step].tolist(), available_kw, strict=True)
        ],
        battery_kw=storage_kw[:balancing],
        grid_kw=float(plan.grid_kw[step]),
        flexible_kw=[0.0 - power_kw for power_kw in storage_kw[balancing:]],
        spill_kw=spill_kw(problem, plan, step),
    )
    if certain:
        setpoints.unserved_kw = float(plan.unserved_kw[step])
        setpoints.dumped_kw = float(plan.dumped_kw[step])
    else:  # the bus sheds only if it turns out that it must
        setpoints.import_ceiling_kw = _import_ceiling_kw(problem, plan, step)
    return setpoints


def spill_kw(problem: Problem, plan: Plan, step: int) -> list[float] | None:
    """What each reservoir is to let go; None where all may keep their water until they overflow.

    A plan may spill worthless water at any time, so its time counts only where the level is capped,
    or where it makes room for the pumps.
    """
    count = int(problem.batteries["balances"].sum()) if len(problem.storage_steps) else 0
    if not (count and (now := problem.storage_steps[step, :count])["spill_kwh"].any()):
        return None
    hours, spilt_kw = problem.rules["step_hours"].item(), [0.0] * count
    pumps_later = (plan.battery_kw[step + 1 :, :count] < 0).any(axis=0)
    for index in np.flatnonzero((now["spill_kwh"] > now["inflow_kwh"]) | pumps_later):
        lake = named(problem.batteries[index])
        before_kwh = plan.stored_kwh[step - 1, index] if step else lake.initial_kwh
        idle_kwh = before_kwh * lake.kept_per_step + now["inflow_kwh"][index]
        unspilt_kwh = stored_after(lake, idle_kwh, plan.battery_kw[step, index], hours)
        spilt_kw[index] = max(float(unspilt_kwh - plan.stored_kwh[step, index]), 0.0) / hours
    return spilt_kw


def _import_ceiling_kw(problem: Problem, plan: Plan, step: int) -> float:
    """The most that a step may import without raising a planned peak or spoiling a bid."""
    ceiling_kw = math.inf
    if not (len(problem.readings) or len(problem.bids)):
        return ceiling_kw
    import_kw = plan.grid_kw.clip(min=0.0)
    readings, planned_kw = problem.readings, float(import_kw[step])
    open_now = ((readings["first"] <= step) & (step < readings["end"])).nonzero()[0]
    if len(open_now):
        total_kw = import_kw.cumsum()
        first, last = readings["first"], readings["end"] - 1
        sums_kw = total_kw[last] - total_kw[first] + import_kw[first]
        read_kw = readings["offset_kw"] + readings["weight"] * sums_kw
        for index in open_now:
            reading = readings[index]
            peak = problem.peaks[reading["peak"]]
            level_kw = max(peak["floor_kw"], read_kw[readings["peak"] == reading["peak"]].max())
            room_kw = (level_kw - read_kw[index]) / reading["weight"]
            ceiling_kw = min(ceiling_kw, planned_kw + room_kw)
    for bid in problem.bids:
        if bid["first"] <= step < bid["end"]:
            level_kw = max(bid["floor_kw"], import_kw[bid["first"] : bid["end"]].max())
            if bid["baseline_kw"] - level_kw >= ALL * bid["min_reduction_kw"]:
                ceiling_kw = min(ceiling_kw, level_kw)
    return float(ceiling_kw)
