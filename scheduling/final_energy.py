"""`final_kwh`: the corridor of stored energies from which it can still be reached."""

from collections.abc import Sequence

import numpy as np

from ..components.physics import drained_kwh, gained_kwh
from ..components.storage import Storage
from .compiled import entry
from .problem import Floats, Problem, Records

_FORESEEN_HOURS = 24  # beyond them, wind and sun will have their turn


def ask_final_energy(storages: Sequence[Storage], batteries: Records) -> None:
    """For a problem that ends with the study."""
    for record, storage in zip(batteries, storages, strict=True):
        if storage.final_kwh is not None:
            record["final_min_kwh"] = record["final_max_kwh"] = storage.final_kwh


def reachable_kwh(problem: Problem, any_supply: bool = False) -> Floats:
    """[least or most, step, storage]: before each step, and after the last.

    It counts on the power that the site can spare or take, unless there is `any_supply`.
    """
    batteries, steps = problem.batteries, problem.steps
    edges_kwh = np.empty((2, len(steps) + 1, len(batteries)))
    edges_kwh[0], edges_kwh[1] = batteries["final_min_kwh"], batteries["final_max_kwh"]
    asked = np.flatnonzero(np.isfinite(edges_kwh[:, 0]).any(axis=0))
    if not len(asked):
        return edges_kwh
    made_kw = problem.unit_usable @ problem.units["max_kw"] + problem.available_kw.sum(axis=1)
    wind_kw = problem.available_kw @ problem.plants["is_wind"]
    made_kw -= np.maximum(wind_kw - steps["wind_limit_kw"], 0.0)
    spare_kw = np.maximum(made_kw + steps["import_limit_kw"] - steps["load_kw"], 0.0)
    for index in asked:
        battery, flows = batteries[index], np.zeros((3, len(steps)))
        flows[0] = spare_kw if battery["charge_from_grid"] else np.minimum(spare_kw, made_kw)
        flows[1] = steps["load_kw"].clip(min=0.0)
        flows[1] += steps["export_limit_kw"] if battery["discharge_to_grid"] else 0.0
        flows[:2] = np.inf if any_supply else flows[:2] / len(asked)
        if battery["inverter"] >= 0:
            inverter = problem.inverters[battery["inverter"]]
            flows[:2] = np.minimum(flows[:2], inverter["max_kw"])
            flows[0] *= inverter["efficiency"]
            flows[1] /= inverter["efficiency"]
        if len(problem.storage_steps):
            flows[2] = problem.storage_steps["inflow_kwh"][:, index]
        _work_back(batteries, index, flows, problem.rules["step_hours"].item(), edges_kwh)
        if len(problem.storage_steps) and problem.storage_steps["spill_kwh"][-1, index]:
            edges_kwh[1, :-1, index] = np.inf  # the last step spills any excess
    return edges_kwh


@entry
def _work_back(batteries: Records, b: int, flows: Floats, hours: float, edges_kwh: Floats) -> None:
    """`flows` has each step's most power in, its most power out, and its inflow."""
    battery = batteries[b]
    kept = max(battery.kept_per_step, 1e-9)
    for t in range(flows.shape[1] - 1, -1, -1):
        in_kwh = gained_kwh(battery, min(battery.charge_kw, flows[0, t]), hours) + flows[2, t]
        out_kwh = drained_kwh(battery, min(battery.discharge_kw, flows[1, t]), hours) - flows[2, t]
        least_kwh = min((edges_kwh[0, t + 1, b] - in_kwh) / kept, battery.max_kwh)
        most_kwh = max((edges_kwh[1, t + 1, b] + out_kwh) / kept, battery.min_kwh)
        edges_kwh[0, t, b] = least_kwh if least_kwh > battery.min_kwh else -np.inf
        edges_kwh[1, t, b] = most_kwh if most_kwh < battery.max_kwh else np.inf


class FinalEnergy:
    """Where the windows of a run may end. `study` has the outages that were announced.

    Its load, wind and sun are looked at only if the forecasts are `perfect`.
    """

    def __init__(self, study: Problem, perfect: bool) -> None:
        self._study, self._perfect = study, perfect
        self._edges_kwh = reachable_kwh(study, any_supply=not perfect)
        self._binds = np.asarray(np.isfinite(self._edges_kwh).any(axis=(0, 2)))
        self._freed: Records | None = None  # the last window's storages, if nothing bound them
        self._foreseen = max(round(_FORESEEN_HOURS / study.rules["step_hours"].item()), 1)

    def is_near(self, end: int) -> bool:
        """Whether the forecast has a say in where a window may end."""
        last = min(end + self._foreseen, len(self._study.steps))
        return not self._perfect and last > end and bool(self._binds[last])

    def write(self, batteries: Records, first: int, end: int, power_kw: Floats) -> None:
        """For the steps first <= t < end. The forecast from `first` on is taken to repeat."""
        near, freed = self.is_near(end), self._freed
        self._freed = None if near or self._binds[end] else batteries
        if freed is batteries is self._freed:
            return
        study, edges_kwh = self._study, self._edges_kwh[:, end]
        if near:
            last = min(end + self._foreseen, len(study.steps))
            ahead_kw = power_kw[np.arange(end - first, last - first) % len(power_kw)]
            tail = study._replace(
                steps=study.steps[end:last].copy(),
                available_kw=ahead_kw[:, 1:],
                unit_usable=study.unit_usable[end:last],
                batteries=study.batteries.copy(),
                storage_steps=study.storage_steps[end:last],
            )
            tail.steps["load_kw"], tail.steps["wind_limit_kw"] = ahead_kw[:, 0], np.inf
            ends = tail.batteries
            ends["final_min_kwh"], ends["final_max_kwh"] = self._edges_kwh[:, last]
            edges_kwh = reachable_kwh(tail)[:, 0]
        batteries["final_min_kwh"], batteries["final_max_kwh"] = edges_kwh
