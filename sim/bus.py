"""The bus: where set-points meet the true load, weather and failures."""

import math
from typing import Any

from ..components.bus.dispatch import Dispatch, Room, Setpoints
from ..components.security import Interlock
from ..components.storage import Storage
from ..components.storage_bus import StorageBus
from ..errors import RunError
from ..scenarios.scenario import Scenario
from .base import Signals, Simulator, Wire

_NO_UNITS: dict[str, Any] = {
    f"unit_{what}": []
    for what in ("was_on", "may_run", "may_rest", "start_fails", "min_kw", "max_kw")
}
# The set-points that are one value for the whole bus, with their inputs' names.
_PLAIN_SETPOINTS = {
    name: f"setpoint.{name}"
    for name in vars(Setpoints())
    if name not in ("unit_on", "unit_kw", "plant_kw", "battery_kw", "flexible_kw")
}


class Dispatcher(Simulator):
    """A simulator that may have the last word on a step: the bus, or the network behind it."""

    def prepare(self) -> Signals:
        scenario = self.scenario
        self._scheduled = scenario.storages[len(scenario.balancing) :]
        self.bus = StorageBus(
            scenario.units,
            scenario.plants,
            scenario.balancing,
            scenario.inverters,
            float(scenario.load_kw.max()),
            scenario.reserve,
            scenario.grid.max_reserve_kw if scenario.grid else 0.0,
            scheduled=self._scheduled,
            hours=scenario.step_hours,
            surplus_only=scenario.grid is not None and scenario.grid.export_surplus_only,
        )
        self.totals["bus_clipped_setpoints"] = 0
        self._power_signals = [f"{name}.power_kw" for name in _plants_and_batteries(scenario)]
        self._flexible_signals = [f"{load.name}.power_kw" for load in self._scheduled]
        self._loss_columns = [f"{inverter.name}.loss_kw" for inverter in scenario.inverters]
        # What the equipment reported is passed on, so that the agent has one source for it.
        self._available_kw = {f"{plant.name}.available_kw": 0.0 for plant in scenario.plants}
        self._usable = {f"{plant.name}.usable_share": 1.0 for plant in scenario.plants}
        self._usable["grid_usable"] = 1
        return {
            **dict.fromkeys(self._power_signals + self._flexible_signals, 0.0),
            **dict.fromkeys(("grid_kw", "unserved_kw", "dumped_kw", "loss_kw"), 0.0),
            **dict.fromkeys(("load_kw", "wind_kw", *self._available_kw), None),
            **self._usable,
            "unit_on": [int(unit.initial_hours > 0) for unit in scenario.units],
            "unit_kw": [unit.initial_kw or 0.0 for unit in scenario.units],
            "failed_starts": [],
        }

    def unpack(self, request: dict[str, Any]) -> tuple[Room, Setpoints, Dispatch]:
        """The bus's `request`, as copies that may be changed."""
        self._available_kw, self._usable = request["available_kw"], request["usable"]
        return (
            Room(**_copied(request["room"])),
            Setpoints(**_copied(request["setpoints"])),
            Dispatch(**_copied(request["dispatch"])),
        )

    def publish(self, step: int, room: Room, dispatch: Dispatch) -> Signals:
        """Record a settled step, and return the signals that carry it."""
        powers_kw = dict(
            zip(self._power_signals, dispatch.plant_kw + dispatch.battery_kw, strict=True)
        )
        load_kw, unserved_kw, row = room.load_kw, dispatch.unserved_kw, self.row
        for index, drawn_kw in enumerate(dispatch.flexible_kw):
            powers_kw[self._flexible_signals[index]] = 0.0 - self._scheduled[index].sign * drawn_kw
            unserved_kw -= max(room.flexible_kw[index] - drawn_kw, 0.0)  # what can wait is not shed
        if room.flexible_kw:
            load_kw = max(load_kw - sum(room.flexible_kw), 0.0)
            unserved_kw = unserved_kw if unserved_kw > self.bus.nothing_kw else 0.0
        row["load.power_kw"] = load_kw
        row["load.unserved_kw"] = unserved_kw
        row["load.dumped_kw"] = dispatch.dumped_kw
        row.update(powers_kw)
        row.update(self._available_kw)
        row.update(zip(self._loss_columns, dispatch.inverter_loss_kw, strict=True))
        if self.scenario.grid is not None:
            row["grid.power_kw"] = dispatch.grid_kw
            row["grid.usable"] = self._usable["grid_usable"]
        self.totals["bus_clipped_setpoints"] += dispatch.clipped
        return {
            **powers_kw,
            **self._available_kw,
            **self._usable,
            "grid_kw": dispatch.grid_kw,
            "unserved_kw": unserved_kw,
            "dumped_kw": dispatch.dumped_kw,
            "loss_kw": room.loss_kw,
            "load_kw": load_kw,
            "wind_kw": self.bus.wind_kw(dispatch.plant_kw),
            "unit_on": dispatch.unit_on,
            "unit_kw": dispatch.unit_kw,
            "failed_starts": dispatch.failed_starts,
        }


class BusSim(Dispatcher):
    """In: the set-points, the load, and what each piece of equipment can do. Out: their powers."""

    name = "bus"
    model = "Bus"

    @classmethod
    def wires(cls, scenario: Scenario) -> dict[str, Wire]:
        wires = {"load_kw": Wire("load", "power_kw"), "grid_usable": Wire("grid", "usable")}
        wires |= {signal: Wire("agent", name) for name, signal in _PLAIN_SETPOINTS.items()}
        if scenario.units:
            wires["unit_room"] = Wire("fleet", "room", delayed=True)
            wires |= {f"setpoint.{name}": Wire("agent", name) for name in ("unit_on", "unit_kw")}
        for plant in scenario.plants:
            for signal in (f"{plant.name}.available_kw", f"{plant.name}.usable_share"):
                wires[signal] = Wire(plant.kind, signal)
        for storage in scenario.storages:
            for attr in ("min_kw", "max_kw", storage.state_signal):
                signal = f"{storage.name}.{attr}"
                wires[signal] = Wire(storage.kind, signal, delayed=True)
        for name in [one.name for one in scenario.plants] + [one.name for one in scenario.storages]:
            wires[f"{name}.setpoint_kw"] = Wire("agent", f"{name}.setpoint_kw")
        return wires

    def prepare(self) -> Signals:
        signals, scenario = super().prepare(), self.scenario
        self._settler: Any = None
        least = scenario.limits.min_running_units
        self._interlock = Interlock(scenario.units, scenario.balancing, least, scenario.time)
        self._plant_setpoints = [f"{plant.name}.setpoint_kw" for plant in scenario.plants]
        self._battery_setpoints = [f"{each.name}.setpoint_kw" for each in scenario.balancing]
        if scenario.network is None:
            return signals
        self.reports = False
        return {"request": None}

    def advance(self, step: int, inputs: Signals) -> Signals:
        try:
            room = self._room(step, inputs)
        except KeyError as missing:
            raise RunError(
                f"step {step}: the bus has no value for its input {missing}. "
                "Connect a simulator that gives one in every step."
            ) from None
        setpoints = self._setpoints(inputs)
        count = len(room.unit_was_on)
        for values in (setpoints.unit_on, setpoints.unit_kw):
            if values is not None and (not isinstance(values, list) or len(values) != count):
                raise RunError(
                    f"step {step}: the bus was sent {values!r} for its {count} units. "
                    "Send a list with a value for each."
                )
        if setpoints.values is not None:
            setpoints = self._by_value(room, setpoints, setpoints.values)
        if self._interlock.used:
            self._interlock.apply(room, setpoints)
        dispatch = self.bus.settle(room, setpoints)
        if self.scenario.network is None:
            return self.publish(step, room, dispatch)
        request = {"room": vars(room), "setpoints": vars(setpoints), "dispatch": vars(dispatch)}
        return {"request": {**request, "available_kw": self._available_kw, "usable": self._usable}}

    def _by_value(self, room: Room, planned: Setpoints, values: dict[str, Any]) -> Setpoints:
        """The set-points that serve the true step best. `room` gets their storages' load."""
        if self._settler is None:
            from ..scheduling.agent.uncertainty.settling import Settler  # it loads the core

            self._settler = Settler(self.scenario)
        setpoints = self._settler.settle(room, planned, values)
        if setpoints.flexible_kw:
            self.bus.redraw(room, setpoints.flexible_kw)
        return setpoints

    def _room(self, step: int, inputs: Signals) -> Room:
        scenario = self.scenario
        load_kw, wind_share = inputs["load_kw"], scenario.limits.wind_share
        self._available_kw = {signal: inputs[signal] for signal in self._available_kw}
        self._usable = {signal: inputs.get(signal, 1) for signal in self._usable}
        plant_max_kw = list(self._available_kw.values())
        battery_min_kw, battery_max_kw, flexible_kw, laxity_hours = [], [], [], []
        for storage in scenario.storages:
            low_kw, high_kw = self._range_kw(storage, step, inputs)
            if storage.balances:
                battery_min_kw.append(low_kw)
                battery_max_kw.append(high_kw)
            else:
                wish_kw = inputs.get(f"{storage.name}.setpoint_kw")
                wish_kw = low_kw if wish_kw is None else storage.sign * wish_kw
                flexible_kw.append(0.0 - max(min(high_kw, wish_kw), low_kw))
                laxity_hours.append(0.0)
                if flexible_kw[-1] > 0:
                    stored_kwh = storage.measured_kwh(inputs, step)
                    laxity_hours[-1] = storage.laxity_hours(stored_kwh, step, scenario.step_hours)
        grid = scenario.grid if self._usable["grid_usable"] else None
        grid_min_kw, grid_max_kw = grid.range_kw(step) if grid else (0.0, 0.0)
        return Room(
            step=step,
            load_kw=load_kw + sum(flexible_kw),
            flexible_kw=flexible_kw,
            flexible_laxity_hours=laxity_hours,
            plant_min_kw=[
                0.0 if plant.curtailable else high_kw
                for plant, high_kw in zip(scenario.plants, plant_max_kw, strict=True)
            ],
            plant_max_kw=plant_max_kw,
            wind_max_kw=math.inf if wind_share is None else wind_share * load_kw,
            battery_min_kw=battery_min_kw,
            battery_max_kw=battery_max_kw,
            grid_min_kw=grid_min_kw,
            grid_max_kw=grid_max_kw,
            **(inputs["unit_room"] if scenario.units else _NO_UNITS),
        )

    def _range_kw(self, storage: Storage, step: int, inputs: Signals) -> tuple[float, float]:
        """A storage's lowest and highest power into the bus."""
        name, hours = storage.name, self.scenario.step_hours
        low_kw, high_kw = inputs.get(f"{name}.min_kw"), inputs.get(f"{name}.max_kw")
        if storage.sign < 0:
            low_kw, high_kw = (None if kw is None else 0.0 - kw for kw in (high_kw, low_kw))
        if low_kw is None or high_kw is None:  # another's simulator may give its energy alone
            stored_kwh = storage.stored_kwh_from(inputs[f"{name}.{storage.state_signal}"], step)
            range_kw = storage.power_range_kw(stored_kwh, 1.0, hours, step)
            low_kw = range_kw[0] if low_kw is None else low_kw
            high_kw = range_kw[1] if high_kw is None else high_kw
        if storage.backup_kwh and self._usable["grid_usable"]:
            stored_kwh = inputs[f"{name}.stored_kwh"]
            above_kw = storage.most_above_kw(stored_kwh, storage.backup_kwh, hours)
            high_kw = max(min(high_kw, above_kw), low_kw)
        return low_kw, high_kw

    def _setpoints(self, inputs: Signals) -> Setpoints:
        get = inputs.get
        return Setpoints(
            get("setpoint.unit_on"),
            get("setpoint.unit_kw"),
            [get(signal, math.inf) for signal in self._plant_setpoints],
            [get(signal, 0.0) for signal in self._battery_setpoints],
            **{
                name: inputs[signal]
                for name, signal in _PLAIN_SETPOINTS.items()
                if signal in inputs
            },
        )


def _plants_and_batteries(scenario: Scenario) -> list[str]:
    return [each.name for each in scenario.plants] + [each.name for each in scenario.balancing]


def _copied(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value[:] if type(value) is list else value for name, value in fields.items()}
