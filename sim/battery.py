"""Batteries."""

from typing import Any, NamedTuple

from ..scenarios.scenario import Scenario
from .base import Signals, Simulator, Wire


class _Names(NamedTuple):
    """A battery's signals."""

    setpoint_kw: str
    power_kw: str
    stored_kwh: str
    max_kwh: str
    min_kw: str
    max_kw: str


class BatterySim(Simulator):
    """In: `setpoint_kw`. Out: `power_kw`, `stored_kwh`, `max_kwh`, `min_kw`, `max_kw`.

    The energies are those after the step, and `min_kw` to `max_kw` is the range for the next.
    """

    name = "battery"
    model = "Battery"
    essential = ("stored_kwh",)

    @classmethod
    def items(cls, scenario: Scenario) -> list[str]:
        return [battery.name for battery in scenario.batteries]

    @classmethod
    def wires(cls, scenario: Scenario) -> dict[str, Wire]:
        return {
            f"{name}.setpoint_kw": Wire("bus", f"{name}.power_kw") for name in cls.items(scenario)
        }

    def prepare(self) -> Signals:
        batteries = self.require(self.scenario.batteries, "[[battery]]")
        self._hours = self.scenario.step_hours
        self._health = [1.0] * len(batteries)
        self._names = [
            _Names(*(f"{one.name}.{attr}" for attr in _Names._fields)) for one in batteries
        ]
        signals: Signals = {}
        for index, battery in enumerate(batteries):
            self._put(signals, index, 0.0, battery.initial_kwh)
        return signals

    def advance(self, step: int, inputs: Signals) -> Signals:
        before, hours = self.outputs, self._hours
        signals: Signals = {}
        for index, battery in enumerate(self.scenario.batteries):
            names = self._names[index]
            setpoint_kw = inputs.get(names.setpoint_kw, 0.0)
            if setpoint_kw != setpoint_kw:
                setpoint_kw = 0.0
            power_kw = min(max(setpoint_kw, before[names.min_kw]), before[names.max_kw])
            stored_kwh = battery.stored_after(before[names.stored_kwh], power_kw, hours)
            if battery.ages:
                self._health[index] = battery.health_after(self._health[index], power_kw, hours)
            self._put(signals, index, power_kw, stored_kwh)
        return signals

    def state(self) -> Any:
        return self._health

    def restore(self, step: int, state: Any) -> None:
        self._health = list(state)

    def _put(self, signals: Signals, index: int, power_kw: float, stored_kwh: float) -> None:
        battery, names, health = (
            self.scenario.batteries[index],
            self._names[index],
            self._health[index],
        )
        signals[names.power_kw] = power_kw
        signals[names.stored_kwh] = stored_kwh = max(stored_kwh, 0.0)  # emptying may round below 0
        signals[names.max_kwh] = battery.max_kwh * health
        signals[names.min_kw], signals[names.max_kw] = battery.power_range_kw(
            stored_kwh, health, self._hours
        )
