"""Readings under the names of dispatch columns, as the signals that a run's agent would get."""

import math
from collections.abc import Mapping
from typing import Any

from ..components.storage import Storage
from ..errors import InputError
from ..scenarios.scenario import Scenario
from ..scheduling.problem import LONG_AGO_STEPS
from .base import Signals

Outputs = dict[str, Signals]  # by simulator

_SLIGHT = 0.05  # of a rating: a reading so far out of range is clipped, and one further refused


class Readings:
    """One step's readings. What is missing or NaN is taken as expected, and listed in `lacking`."""

    def __init__(self, scenario: Scenario, measured: Mapping[str, Any], when: str) -> None:
        if not hasattr(measured, "items") or getattr(measured, "ndim", 1) != 1:
            raise InputError(
                f"measured at {when}: this is {type(measured).__name__}. "
                "Give a dict or one row, from the names of dispatch columns to numbers."
            )
        self._scenario, self._measured, self._when = scenario, dict(measured.items()), when
        self.lacking: list[str] = []

    def value(
        self,
        name: str,
        expected: float,
        low: float = -math.inf,
        high: float = math.inf,
        size: float = 0.0,
        needed: bool = True,
    ) -> float:
        """`size` is what counts as much, where the range has no end."""
        given = self._measured.get(name)
        try:
            value = math.nan if given is None else float(given)
        except (TypeError, ValueError):
            value = math.inf
        if math.isnan(value):
            self.lacking += [name] * needed
            return expected
        slack = _SLIGHT * (size or high - low)
        if not (math.isfinite(value) and low - slack <= value <= high + slack):
            raise InputError(
                f"measured at {self._when}: {name} is {given!r}, far from its range of {low:g} to "
                f"{high:g}. Check its unit and sign."
            )
        return min(max(value, low), high)

    def outputs(
        self, step: int, before: Outputs, expected_kw: list[float], wanted: set[str]
    ) -> Outputs:
        """Those of `step`, or of the start if it is -1.

        `before` has those of the step before it, and this one's of the agent. `expected_kw` is the
        step's forecast, and `wanted` names the signals of the bus that are read.
        """
        outputs = {"fleet": self._fleet(step, before)} if self._scenario.units else {}
        for storage in self._scenario.storages:
            outputs.setdefault(storage.kind, {}).update(self._storage(storage, step, before))
        outputs["bus"] = self._bus(before["agent"], expected_kw, wanted) if step >= 0 else {}
        return outputs

    def _bus(self, asked: Signals, expected_kw: list[float], wanted: set[str]) -> Signals:
        scenario = self._scenario
        size_kw = max(expected_kw[0], 1.0)
        signals = {
            "load_kw": self.value(
                "load.power_kw", expected_kw[0], 0, size=size_kw, needed="load_kw" in wanted
            ),
            "grid_kw": self.value(
                "grid.power_kw", asked["grid_kw"] or 0.0, needed=bool(scenario.grid)
            ),
            "grid_usable": round(self.value("grid.usable", 1, 0, 1, needed=False)),
            "loss_kw": self.value("network.loss_kw", 0.0, needed=False),
            "wind_kw": 0.0,
        }
        for plant, plant_kw in zip(scenario.plants, expected_kw[1:], strict=True):
            available, share = f"{plant.name}.available_kw", f"{plant.name}.usable_share"
            size_kw = max(plant.rated_kw, 1.0)
            signals[available] = self.value(
                available, plant_kw, 0, size=size_kw, needed=available in wanted
            )
            signals[share] = self.value(share, 1.0, 0, 1, needed=False)
            if plant.kind == "wind" and "wind_kw" in wanted:
                signals["wind_kw"] += self.value(f"{plant.name}.power_kw", signals[available])
        return signals

    def _fleet(self, step: int, before: Outputs) -> Signals:
        fleet, began = before["fleet"], step >= 0
        asked_on = before["agent"]["unit_on"] or fleet["on"]
        asked_kw = before["agent"]["unit_kw"] or fleet["power_kw"]
        signals: Signals = {"on": [], "power_kw": [], "steps": [], "usable": []}
        for index, unit in enumerate(self._scenario.units):
            lacking, expected_kw = len(self.lacking), asked_kw[index] * asked_on[index]
            power_kw = self.value(
                f"{unit.name}.power_kw", expected_kw, 0, unit.max_kw, needed=began
            )
            was_read = f"{unit.name}.power_kw" in self._measured and lacking == len(self.lacking)
            runs = power_kw > _SLIGHT * unit.min_kw if was_read else asked_on[index]
            on = round(self.value(f"{unit.name}.on", runs, 0, 1, needed=False))
            held, sign = fleet["steps"][index], 1 if on else -1  # on (+) or off (-)
            steps = min(abs(held) + began, LONG_AGO_STEPS) if held * sign > 0 else 1
            signals["on"].append(on)
            signals["power_kw"].append(max(power_kw, unit.min_kw) if on else 0.0)
            signals["steps"].append(sign * steps)
            signals["usable"].append(
                round(self.value(f"{unit.name}.usable", 1, 0, 1, needed=False))
            )
        return signals

    def _storage(self, storage: Storage, step: int, before: Outputs) -> Signals:
        own, hours = before[storage.kind], self._scenario.step_hours
        state, power, ceiling = (
            f"{storage.name}.{attr}" for attr in (storage.state_signal, "power_kw", "max_kwh")
        )
        max_kwh = self.value(ceiling, own[ceiling], 0, storage.capacity_kwh, needed=False)
        health = max_kwh / storage.max_kwh if storage.max_kwh else 1.0
        is_metered = storage.state_signal == "stored_kwh"  # what a flexible load is owed is not
        asked_kw = before["agent"][f"{storage.name}.setpoint_kw"] or 0.0
        power_kw = self.value(power, asked_kw, needed=step >= 0 and not is_metered)
        expected_kwh = own[state]
        if step >= 0:
            stored_kwh = storage.stored_kwh_from(own[state], step)
            low_kw, high_kw = storage.power_range_kw(stored_kwh, health, hours, step)
            given_kw = min(max(storage.sign * power_kw, low_kw), high_kw)
            expected_kwh = storage.reading_after(step, stored_kwh, given_kw, hours, health)
        reading_kwh = self.value(
            state, expected_kwh, 0, storage.capacity_kwh, needed=is_metered and step >= 0
        )
        return {state: min(reading_kwh, max_kwh), power: power_kw, ceiling: max_kwh}
