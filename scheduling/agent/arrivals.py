"""Sessions that the agent learns of only on arrival.

Its plan sees only the cars that are there. So that others cannot crowd them out, a car may put off
its charging only into room that would be left with every other charger at full power.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...components.physics import gained_kwh, power_kw_for
from ...components.storage_steps import plain_steps
from ...scenarios.outages import planned_outages
from ...scenarios.scenario import Scenario
from ..problem import Floats, Records

_SPREADS = 3  # of a forecast's error, that the load may exceed it by
_LARGE_FLEET = 20
_AWAY = plain_steps(1, max_kwh=0.0, charge_kw=0.0, discharge_kw=0.0)


class Arrivals:
    """The sessions of the storages that are not `announced`, as far as they have begun."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.places = [index for index, one in enumerate(scenario.storages) if not one.announced]
        self._fleet = np.flatnonzero([one.kind == "vehicle" for one in scenario.storages])
        self._cars = [scenario.storages[index] for index in self.places]
        self._ends = np.zeros((scenario.steps, len(self._cars)), np.int32)  # of each step's session
        self._begins = np.zeros(scenario.steps, int)
        for column, car in enumerate(self._cars):
            for first, end, *_ in car.sessions:
                self._ends[first:end, column], self._begins[first] = end, first
        self._begins = np.maximum.accumulate(self._begins)
        if not self._cars:
            return
        planned, grid = planned_outages(scenario), scenario.grid
        self._firm_kw = planned.unit_usable @ np.array([u.max_kw for u in scenario.units], float)
        self._firm_kw += np.where(planned.grid_usable, grid.import_limit_kw, 0.0) if grid else 0.0
        for one in scenario.storages:
            if one.announced and not one.balances and one.by_step is not None:
                self._firm_kw -= np.minimum(one.by_step["charge_kw"], one.charge_kw)
        self._rated_kw = np.array([car.charge_kw for car in self._cars])
        self._most_kw = np.column_stack([car.by_step["charge_kw"] for car in self._cars])  # type: ignore[index]

    def latest(self, step: int) -> int:
        """The step of the last arrival up to `step`."""
        return int(self._begins[step])

    def later(self, step: int, first: int, count: int) -> Any:
        """[step from `first` on, car]: whether that lies beyond the session known at `step`."""
        return np.arange(first, first + count)[:, None] >= self._ends[step]

    def hide(self, by_step: Records, step: int, first: int, first_storage: int = 0) -> None:
        """Take what is not planned at `step` out of the storages' limits from step `first` on."""
        if self._cars:
            rows, cars = self.later(step, first, len(by_step)).nonzero()
            by_step[rows, np.array(self.places)[cars] - first_storage] = _AWAY
        elif len(self._fleet) > _LARGE_FLEET:
            self._leave_for_later(by_step)

    def _leave_for_later(self, by_step: Records) -> None:
        """In a large fleet, take out of a window the sessions that it cuts, unless they begin soon.

        Their terminal values all move with the window's end. Behind a fuse each plan would then
        share out the whole night afresh, in a time that grows with the square of the cars.
        """
        soon = max(len(by_step) // 4, self._scenario.agent.replan_every_steps)
        cut = np.logical_and.accumulate(by_step["max_kwh"][::-1, self._fleet] > 0)[::-1]
        rows, cars = (cut & ~cut[min(soon, len(cut) - 1)]).nonzero()
        by_step[rows, self._fleet[cars]] = _AWAY

    def urged(
        self, signals: dict[str, Any], step: int, stored_kwh: Sequence[float], forecast: Any
    ) -> dict[str, Any]:
        """The set-points, with each car taking at least what it could not be sure of later.

        `forecast` is as the forecast simulator sends it.
        """
        if not self._cars or (end := int(self._ends[step].max())) <= step:
            return signals
        hours, signals = self._scenario.step_hours, signals.copy()
        sure_kw = self._sure_kw(step, end, forecast).tolist()
        for car, place, later_kw in zip(self._cars, self.places, sure_kw, strict=True):
            signal = f"{car.name}.setpoint_kw"
            if (session := car.session_at(step)) and signals[signal] is not None:
                idle_kwh = stored_kwh[place] + session.arrival_kwh * (step == session.first)
                least_kwh = session.departure_kwh - gained_kwh(car, later_kw, hours)
                most_kw = max(power_kw_for(car, idle_kwh, least_kwh, hours), -car.charge_kw)
                signals[signal] = min(signals[signal], most_kw)
        return signals

    def _sure_kw(self, step: int, end: int, forecast: Any) -> Floats:
        """[car]: its share of the room in each later step of its session, summed.

        The day's highest load may come at any hour, and wind, sun and batteries may give nothing.
        """
        load_kw, later = np.array(forecast["power_kw"][0]), slice(step + 1, end)
        feared_kw = (load_kw + _SPREADS * np.array(forecast["spread_kw"])).max()
        free = self.later(step, step + 1, end - step - 1)
        room_kw = (self._firm_kw[later] - feared_kw - free @ self._rated_kw).clip(min=0.0)
        most_kw = self._most_kw[later] * ~free
        return np.minimum(room_kw / (~free @ self._rated_kw + 1e-12), 1.0) @ most_kw
