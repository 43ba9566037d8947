"""What the simulators of all kinds of storage share."""

from typing import Any

from ..components.ageing import Age, aged, first_age
from ..components.reservoir import Reservoir
from ..components.storage import HOURS_PER_YEAR, Storage
from ..scenarios.scenario import Scenario
from .base import Signals, Simulator, Wire


class StorageSim(Simulator):
    """In: `setpoint_kw`. Out: `power_kw`, the storage's `state_signal`, `max_kwh`, and `min_kw` to
    `max_kw`.

    The energies are those after the step, and the range is that for the next. Its `name` is the
    `kind` of the storages that it has an entity for.
    """

    @classmethod
    def storages(cls, scenario: Scenario) -> list[Storage]:
        return [storage for storage in scenario.storages if storage.kind == cls.name]

    @classmethod
    def items(cls, scenario: Scenario) -> list[str]:
        return [storage.name for storage in cls.storages(scenario)]

    @classmethod
    def wires(cls, scenario: Scenario) -> dict[str, Wire]:
        return {
            f"{name}.setpoint_kw": Wire("bus", f"{name}.power_kw") for name in cls.items(scenario)
        }

    def prepare(self) -> Signals:
        self._storages = self.require(self.storages(self.scenario), f"[[{self.name}]]")
        self._hours = self.scenario.step_hours
        self._first_place = self.scenario.storages.index(self._storages[0])
        self._ages = [first_age(storage) for storage in self._storages]
        attrs = ("setpoint_kw", "power_kw", "max_kwh", "min_kw", "max_kw")
        self._names = [
            [f"{one.name}.{attr}" for attr in (one.state_signal, *attrs)] for one in self._storages
        ]
        signals: Signals = {}
        for index, storage in enumerate(self._storages):
            self._put(signals, index, 0, 0.0, storage.reading_kwh(storage.initial_kwh, 0))
        return signals

    def advance(self, step: int, inputs: Signals) -> Signals:
        before, hours = self.outputs, self._hours
        signals: Signals = {}
        for index, storage in enumerate(self._storages):
            state, setpoint, _, _, low, high = self._names[index]
            setpoint_kw = inputs.get(setpoint, 0.0)
            if setpoint_kw != setpoint_kw:
                setpoint_kw = 0.0
            # A flexible load's checkpoint of an earlier release has no lowest power.
            power_kw = storage.sign * min(max(setpoint_kw, before.get(low, 0.0)), before[high])
            power_kw = storage.possible_kw(power_kw)
            if storage.ages:
                self._ages[index] = aged(storage, self._ages[index], power_kw, hours)
            stored_kwh, health = storage.stored_kwh_from(before[state], step), self._ages[index][0]
            reading_kwh = storage.reading_after(step, stored_kwh, power_kw, hours, health)
            if isinstance(storage, Reservoir) and (gates := inputs.get(f"{storage.name}.spill_kw")):
                spill_kw = gates[self._first_place + index]
                left_kwh = storage.after_spill(step, stored_kwh, power_kw, spill_kw, hours)
                reading_kwh = min(reading_kwh, left_kwh)
            self._put(signals, index, step + 1, power_kw, reading_kwh)
        return signals

    def state(self) -> Any:
        return [list(age) for age in self._ages]

    def restore(self, step: int, state: Any) -> None:
        years = step * self._hours / HOURS_PER_YEAR  # earlier releases kept only the health
        kept = [Age(*one) if isinstance(one, list) else Age(one, years, 0.0) for one in state or ()]
        self._ages = kept or self._ages

    def _put(
        self, signals: Signals, index: int, next_step: int, power_kw: float, reading_kwh: float
    ) -> None:
        storage, health = self._storages[index], self._ages[index].health
        state, _, power, ceiling, low, high = self._names[index]
        stored_kwh = storage.stored_kwh_from(reading_kwh, next_step)
        low_kw, high_kw = storage.power_range_kw(stored_kwh, health, self._hours, next_step)
        if storage.sign < 0:
            power_kw, low_kw, high_kw = 0.0 - power_kw, 0.0 - high_kw, 0.0 - low_kw
        signals[power], signals[low], signals[high] = power_kw, low_kw, high_kw
        signals[state] = reading_kwh
        signals[ceiling] = storage.max_kwh * health


class ReservoirSim(StorageSim):
    """Also in: `spill_kw`, the agent's list for all batteries and then all reservoirs."""

    name, model, essential = "reservoir", "Reservoir", ("stored_kwh",)

    @classmethod
    def wires(cls, scenario: Scenario) -> dict[str, Wire]:
        gates = {f"{name}.spill_kw": Wire("agent", "spill_kw") for name in cls.items(scenario)}
        return super().wires(scenario) | gates


class VehicleSim(StorageSim):
    """After a session's last step `stored_kwh` is what the car leaves with, and then it is 0."""

    name, model, essential = "vehicle", "Vehicle", ("stored_kwh",)


class TankSim(StorageSim):
    """Power drawn is positive."""

    name, model, essential = "tank", "Tank", ("stored_kwh",)
