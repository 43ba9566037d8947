"""The connection to the utility, and its outages."""

from typing import Any

from ..components.service import Clock, Service
from .base import Signals, Simulator


class GridSim(Simulator):
    """Out: `usable`, 0 or 1."""

    name = "grid"
    model = "Grid"
    has_processes = True
    essential = ("usable",)

    def prepare(self) -> Signals:
        grid = self.require(self.scenario.grid, "[grid]")
        self._clock = Clock(self.scenario.step_hours, self.scenario.seed)
        self._service = Service(self._clock, self.name, grid.reliability)
        return {"usable": 1}

    def advance(self, step: int, inputs: Signals) -> Signals:
        for name, event in self._clock.reach(step):
            self.log("events", step=step, name=name, event=event)
        return {"usable": int(self._service.share > 0)}

    def restore(self, step: int, state: Any) -> None:
        self._clock.reach(step - 1)
