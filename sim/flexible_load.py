"""Flexible loads."""

from ..components.flexible_load import FlexibleLoad
from ..scenarios.scenario import Scenario
from .base import Signals, Simulator, Wire


class FlexibleLoadSim(Simulator):
    """In: `setpoint_kw`. Out: `power_kw` taken, and for the next step `owed_kwh` and `max_kw`."""

    name = "flexible_load"
    model = "FlexibleLoad"
    essential = ("owed_kwh", "max_kw")

    @classmethod
    def items(cls, scenario: Scenario) -> list[str]:
        return [load.name for load in scenario.flexible_loads]

    @classmethod
    def wires(cls, scenario: Scenario) -> dict[str, Wire]:
        return {
            f"{name}.setpoint_kw": Wire("bus", f"{name}.power_kw") for name in cls.items(scenario)
        }

    def prepare(self) -> Signals:
        loads = self.require(self.scenario.flexible_loads, "[[flexible_load]]")
        self._due_kwh = {
            load.name: {one.first: one.due_kwh for one in load.spans} for load in loads
        }
        self._ends = {load.name: {span.end for span in load.spans} for load in loads}
        signals: Signals = {}
        for load in loads:
            signals |= self._signals(load, 0, 0.0, 0.0)
        return signals

    def advance(self, step: int, inputs: Signals) -> Signals:
        signals: Signals = {}
        for load in self.scenario.flexible_loads:
            name, before = load.name, self.outputs
            power_kw = min(
                max(0.0, inputs.get(f"{name}.setpoint_kw", 0.0)), before[f"{name}.max_kw"]
            )
            owed_kwh = max(before[f"{name}.owed_kwh"] - power_kw * self.scenario.step_hours, 0.0)
            signals |= self._signals(load, step + 1, power_kw, owed_kwh)
        return signals

    def _signals(self, load: FlexibleLoad, step: int, power_kw: float, owed_kwh: float) -> Signals:
        name = load.name
        owed_kwh = self._due_kwh[name].get(step, 0.0 if step in self._ends[name] else owed_kwh)
        most_kw = load.most_kw.item(step) if step < self.scenario.steps else 0.0
        return {
            f"{name}.power_kw": power_kw,
            f"{name}.owed_kwh": owed_kwh,
            f"{name}.max_kw": min(most_kw, owed_kwh / self.scenario.step_hours),
        }
