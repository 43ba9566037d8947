"""The diesel fleet: all generating units."""

from typing import Any

from ..components.fleet import Fleet
from ..scenarios.scenario import Scenario
from ..scheduling.agent.window.records import unit_records
from ..scheduling.problem import LONG_AGO_STEPS
from .base import Signals, Simulator, Wire


class FleetSim(Simulator):
    """In: `setpoint_on`, `setpoint_kw`. Out: `on`, `power_kw`, `steps`, `usable`, `room`.

    Each is a list with a value per unit. `room` holds the truth about the next step, failures
    included, and so is for the bus alone.
    """

    name = "fleet"
    model = "Fleet"
    has_processes = True
    essential = ("on", "power_kw", "steps", "room")

    @classmethod
    def wires(cls, scenario: Scenario) -> dict[str, Wire]:
        wires = {"setpoint_on": Wire("bus", "unit_on"), "setpoint_kw": Wire("bus", "unit_kw")}
        if any(unit.start_failure_probability for unit in scenario.units):
            wires["failed_starts"] = Wire("bus", "failed_starts")
        return wires

    def prepare(self) -> Signals:
        units = self.require(self.scenario.units, "[[generator]]")
        self._fleet = Fleet(units, self.scenario.step_hours, self.scenario.seed)
        self._incidents = self._fleet.reach(0)
        steps = unit_records(self.scenario)["initial_steps"].tolist()
        return self._signals(0, steps, [1] * len(units))

    def advance(self, step: int, inputs: Signals) -> Signals:
        before, fleet = self.outputs, self._fleet
        for name, event in self._incidents:
            self.log("events", step=step, name=name, event=event)
        usable = [1 if machine.service.share else 0 for machine in fleet.machines]
        failed = fleet.operate(
            step,
            before["room"],
            inputs.get("setpoint_on") or before["on"],
            inputs.get("setpoint_kw") or before["power_kw"],
        )
        failed += inputs.get("failed_starts", ())
        for unit in sorted(set(failed)) if failed else ():
            usable[unit] = 0
            self.log("events", step=step, name=self.scenario.units[unit].name, event="failed start")
        steps = [  # on (+) or off (-)
            (1 if count < 0 else count + (count < LONG_AGO_STEPS))
            if machine.on
            else (-1 if count > 0 else count - (count > -LONG_AGO_STEPS))
            for count, machine in zip(before["steps"], fleet.machines, strict=True)
        ]
        self._incidents = fleet.reach(step + 1)
        return self._signals(step + 1, steps, usable)

    def state(self) -> Any:
        return self._fleet.state()

    def restore(self, step: int, state: Any) -> None:
        scenario = self.scenario
        self._fleet = Fleet(scenario.units, scenario.step_hours, scenario.seed, step)
        self._fleet.restore(state)
        self._fleet.reach(step - 1)
        self._incidents = self._fleet.reach(step)

    def _signals(self, next_step: int, steps: list[int], usable: list[int]) -> Signals:
        room = self._fleet.room(next_step)
        return {
            "on": room["unit_was_on"],
            "power_kw": [machine.power_kw for machine in self._fleet.machines],
            "steps": steps,
            "usable": usable,
            "room": room,
        }
