"""How a rule, which does not look ahead, still ends a window with the energy asked for."""

import numpy as np

from ..compiled import entry
from ..problem import Floats, Problem, Records


def corridor(problem: Problem) -> tuple[Floats, Floats]:
    """[step, battery]: the stored energies from which the window's final ones can be reached."""
    batteries, steps = problem.batteries, problem.steps
    low_kwh = batteries["final_min_kwh"][None].repeat(len(steps), 0)
    high_kwh = batteries["final_max_kwh"][None].repeat(len(steps), 0)
    if len(steps) == 1 or not (np.isfinite(low_kwh[0]).any() or np.isfinite(high_kwh[0]).any()):
        return low_kwh, high_kwh
    hours = problem.rules["step_hours"][0]
    supply_kw = problem.unit_usable @ problem.units["max_kw"] + problem.available_kw.sum(axis=1)
    spare_kw = np.maximum(supply_kw + steps["import_limit_kw"] - steps["load_kw"], 0.0)
    taken_kw = steps["load_kw"] + steps["export_limit_kw"]
    batteries = batteries[batteries["balances"]]
    for index, battery in enumerate(batteries):
        charge_kw, discharge_kw = battery["charge_kw"], battery["discharge_kw"]
        efficiency = 1.0
        if battery["inverter"] >= 0:
            max_kw, efficiency = problem.inverters[battery["inverter"]]
            charge_kw, discharge_kw = min(charge_kw, max_kw * efficiency), min(discharge_kw, max_kw)
        in_kw = np.minimum(charge_kw, spare_kw * efficiency / len(batteries))
        out_kw = np.minimum(discharge_kw, taken_kw / len(batteries))
        in_kwh = in_kw * battery["charge_efficiency"] * hours
        out_kwh = out_kw / battery["discharge_efficiency"] * hours
        most_kwh = (
            charge_kw * battery["charge_efficiency"] * hours,
            discharge_kw / battery["discharge_efficiency"] * hours,
        )
        _narrow(batteries, index, (in_kwh, out_kwh), most_kwh, (low_kwh, high_kwh))
    return low_kwh, high_kwh


@entry
def _narrow(
    batteries: Records,
    index: int,
    sure_kwh: tuple[Floats, Floats],
    most_kwh: tuple[float, float],
    edges_kwh: tuple[Floats, Floats],
) -> None:
    """Work the edges back from the end, by what a step is sure to let in and out."""
    battery, (in_kwh, out_kwh), (low, high) = batteries[index], sure_kwh, edges_kwh
    kept = max(battery.kept_per_step, 1e-9)
    for t in range(len(low) - 1, 0, -1):
        before_kwh = min((low[t, index] - in_kwh[t]) / kept, battery.max_kwh)
        low[t - 1, index] = before_kwh if before_kwh > battery.min_kwh else -np.inf
        before_kwh = (high[t, index] + out_kwh[t]) / kept
        high[t - 1, index] = before_kwh if before_kwh < battery.max_kwh else np.inf
    # At the start the battery holds what it holds: ask for no more than it can do from there.
    lowest_kwh = highest_kwh = battery.initial_kwh
    for t in range(len(low) - 1):
        highest_kwh = highest_kwh * kept + most_kwh[0]
        lowest_kwh = lowest_kwh * kept - most_kwh[1]
        low[t, index] = min(low[t, index], highest_kwh)
        high[t, index] = max(high[t, index], lowest_kwh)
