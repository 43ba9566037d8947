"""A run's bus outside one: it settles a step on readings of the moment."""

from dataclasses import replace
from typing import Any

from ..components import physics
from ..components.prices import KnownTariff
from ..scenarios.outages import expected_usable, planned_outages
from ..scenarios.scenario import Scenario
from ..scheduling.agent.window.records import unit_records
from ..scheduling.problem import named
from .base import Signals
from .bus import BusSim
from .measurements import Outputs, Readings


class SiteBus:
    """It remembers nothing, so it may be asked at any time within a step."""

    def __init__(self, scenario: Scenario) -> None:
        self._prices = None
        if scenario.tariff is not None:
            self._prices = KnownTariff(scenario.tariff, scenario.forecast.prices)
            scenario = replace(scenario, tariff=self._prices.tariff)
        self._scenario, self._planned = scenario, planned_outages(scenario)
        self._units = [named(record) for record in unit_records(scenario)]
        self._bus = BusSim()
        self._bus.start(scenario)

    def settle(self, step: int, outputs: Outputs, present: Readings) -> Signals:
        """The bus's signals. `outputs` has the agent's of this step, and the state before it."""
        scenario, bus = self._scenario, self._bus
        if self._prices is not None:
            self._prices.update(step)
        inputs = {
            name: value
            for name, (source, signal, _) in bus.own_wires().items()
            if (value := outputs.get(source, {}).get(signal)) is not None
        }
        load_kw, *plants_kw = (one[0] for one in outputs["forecast"]["forecast"]["power_kw"])
        inputs["load_kw"] = present.value("load.power_kw", load_kw, 0, size=max(load_kw, 1.0))
        for plant, plant_kw in zip(scenario.plants, plants_kw, strict=True):
            name = f"{plant.name}.available_kw"
            inputs[name] = present.value(name, plant_kw, 0, size=max(plant.rated_kw, 1.0))
        was_usable = outputs["bus"].get("grid_usable", 1)
        inputs["grid_usable"] = _usable(
            present, "grid", self._planned.grid_usable, step, was_usable
        )
        for one in (one for one in scenario.balancing if one.ages):
            stored_kwh, max_kwh = (
                outputs[one.kind][f"{one.name}.{key}"] for key in ("stored_kwh", "max_kwh")
            )
            ends = one.power_range_kw(stored_kwh, max_kwh / one.max_kwh, scenario.step_hours, step)
            inputs[f"{one.name}.min_kw"], inputs[f"{one.name}.max_kw"] = ends
        if scenario.units:
            inputs["unit_room"] = self._unit_room(step, outputs["fleet"], present)
        signals = bus.advance(step, inputs)
        if "request" in signals:  # it is meant for a network, whose control is the site's own
            room, _, dispatch = bus.unpack(signals["request"])
            signals = bus.publish(step, room, dispatch)
        return signals

    def _unit_room(self, step: int, fleet: Signals, present: Readings) -> dict[str, list[Any]]:
        rows = []
        for index, (keys, unit) in enumerate(zip(self._scenario.units, self._units, strict=True)):
            held, planned = fleet["steps"][index], self._planned.unit_usable[:, index]
            usable = _usable(present, keys.name, planned, step, fleet["usable"][index])
            power_kw = fleet["power_kw"][index] if step else unit.initial_kw
            low_kw, high_kw = physics.unit_range_kw(unit, held > 0, power_kw)
            may_run = usable and (held > 0 or (-held >= unit.min_down_steps and low_kw <= high_kw))
            may_rest = not (usable and 0 < held < unit.min_up_steps)
            rows.append((int(held > 0), int(may_run), int(may_rest), 0, low_kw, high_kw))
        names = ("was_on", "may_run", "may_rest", "start_fails", "min_kw", "max_kw")
        return {
            f"unit_{name}": list(values)
            for name, values in zip(names, zip(*rows, strict=True), strict=True)
        }


def _usable(present: Readings, name: str, planned: Any, step: int, was_usable: int) -> int:
    expected = expected_usable(planned, step, was_usable)
    return round(present.value(f"{name}.usable", float(expected), 0, 1, needed=False))
