"""Wind farms and PV plants."""

from typing import Any

from ..components.plant import Plant
from ..components.service import Clock, Service
from ..scenarios.scenario import Scenario
from .base import Signals, Simulator, Wire


class PlantSim(Simulator):
    """In: the weather. Out: `available_kw`, after failures, and the `usable_share` of the plant."""

    essential = ("available_kw",)
    has_processes = True

    @classmethod
    def plants(cls, scenario: Scenario) -> list[Plant]:
        return [plant for plant in scenario.plants if plant.kind == cls.name]

    @classmethod
    def items(cls, scenario: Scenario) -> list[str]:
        return [plant.name for plant in cls.plants(scenario)]

    @classmethod
    def wires(cls, scenario: Scenario) -> dict[str, Wire]:
        return {
            f"{plant.name}.{quantity}": Wire("weather", quantity)
            for plant in cls.plants(scenario)
            for quantity in (plant.model.needs if plant.model else ())
        }

    def prepare(self) -> Signals:
        plants = self.require(self.plants(self.scenario), f"[[{self.name}]]")
        self.reports = not all(plant.reliability.perfect for plant in plants)
        self._clock = Clock(self.scenario.step_hours, self.scenario.seed)
        self._plants = [
            (plant, Service(self._clock, plant.name, plant.reliability, plant.count))
            for plant in plants
        ]
        return self._signals(0, {})

    def advance(self, step: int, inputs: Signals) -> Signals:
        for name, event in self._clock.reach(step):
            self.log("events", step=step, name=name, event=event)
        for plant, service in self._plants:
            if not plant.reliability.perfect:
                self.row[f"{plant.name}.usable_share"] = service.share
        return self._signals(step, inputs)

    def restore(self, step: int, state: Any) -> None:
        self._clock.reach(step - 1)

    def _signals(self, step: int, inputs: Signals) -> Signals:
        signals = {}
        for plant, service in self._plants:
            weather = {
                quantity: inputs.get(f"{plant.name}.{quantity}", own.item(step))
                for quantity, own in (plant.model.needs.items() if plant.model else ())
            }
            signals[f"{plant.name}.available_kw"] = (
                plant.available_in(step, weather) * service.share
            )
            signals[f"{plant.name}.usable_share"] = service.share
        return signals


class WindSim(PlantSim):
    name = "wind"
    model = "WindFarm"


class PvSim(PlantSim):
    name = "pv"
    model = "PV"
