"""The network: a power flow at every step, its losses, and control of its limits."""

import math
import warnings
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from ..components.generator import running_cost
from ..components.network.control import Control, Controlled
from ..components.network.first_step import can_solve, likely_cause
from ..components.network.step import Coupling, Order, Settled
from ..components.physics import stored_after, throughput_cost
from ..errors import ChronogridWarning, InputError
from ..scenarios.readers.network import shared_net
from ..scenarios.scenario import Scenario
from .base import Signals, Wire
from .bus import Dispatcher

# A limit is forgotten after so long, in case it was learned too tight.
_MEMORY_HOURS = 168
_MOST_CUTS = 12
_HOURS = ("outside_limits", "under_voltage", "over_voltage", "overloaded")
_STEPS = ("diverged", "cut_off", "unformed")
_CONTROL_TOTALS = ("control_hours", "control_cost", "curtailed_kwh", "redispatched_kwh", "shed_kwh")


class NetworkSim(Dispatcher):
    """In: the bus's `request`. Out: all that the bus would give, and the `limits` learned."""

    name = "network"
    model = "Network"

    @classmethod
    def wires(cls, scenario: Scenario) -> dict[str, Wire]:
        return {"request": Wire("bus", "request")}

    def prepare(self) -> Signals:
        signals, scenario = super().prepare(), self.scenario
        network = scenario.network
        if network is None:
            raise InputError(
                f"{scenario.source}: the network simulator needs a [network]. Add one."
            )
        self.network = network
        try:
            net = shared_net(network.text)
            self.coupling = Coupling(network, net, self.bus, scenario.balancing)
            circuit = self.coupling.circuit(self._usual_former())
        except Exception as error:  # pandapower raises all kinds for a net that it cannot use
            raise InputError(
                f"{scenario.source}: network: pandapower cannot solve it ({error!r}). "
                "Look for the cause with pandapower.diagnostic."
            ) from None
        self._taps = network.first_taps
        self.control = Control(self.coupling) if network.control else None
        prices = (
            scenario.tariff.import_price
            if scenario.tariff
            else [unit.cost_per_kwh for unit in scenario.units]
        )
        self._mean_price = float(np.mean(prices)) if len(prices) else 0.0
        self.totals.update({f"network_hours_{name}": 0.0 for name in _HOURS})
        self.totals.update({f"network_{name}_steps": 0 for name in _STEPS})
        if network.tap_changers:
            self.totals.update(network_tap_moves=0.0, network_taps_unsettled_steps=0)
        if network.control:
            self.totals.update({f"network_{name}": 0.0 for name in _CONTROL_TOTALS})
        cut_off = (
            np.flatnonzero(~circuit.live[self.coupling.buses]).tolist() if scenario.grid else []
        )
        limits = {"cut_off": cut_off, "cuts": []} if cut_off else None
        return {**signals, "limits": limits}

    def _usual_former(self) -> int | None:
        scenario, connections = self.scenario, self.network.connections
        if scenario.grid:
            return None
        sizes_kw = [unit.max_kw for unit in scenario.units]
        sizes_kw = sizes_kw or [battery.discharge_kw for battery in scenario.balancing]
        return connections[len(scenario.plants) + int(np.argmax(sizes_kw))].bus

    def try_first_step(self) -> None:
        """Refuse a net that solves with none of a few dispatches. A run knows the true one."""
        scenario = self.scenario
        most_kw = [plant.available_kw[0] for plant in scenario.plants]
        most_kw += [unit.max_kw for unit in scenario.units]
        most_kw += [battery.discharge_kw for battery in scenario.balancing]
        load_kw, former = scenario.load_kw.item(0), self._usual_former()
        if not can_solve(self.coupling, load_kw, np.array(most_kw), former):
            self._refuse(load_kw, former)

    def _refuse(self, load_kw: float, former: int | None) -> NoReturn:
        raise InputError(
            f"{self.scenario.source}: network: the power flow diverges in the first step. "
            + likely_cause(self.coupling, load_kw, former)
        )

    def state(self) -> Any:
        return list(self._taps)

    def restore(self, step: int, state: Any) -> None:
        self._taps = tuple(state or self._taps)

    def labels(self) -> dict[str, list[str]]:
        return {
            "network.voltage_pu": list(self.network.bus_names),
            "network.loading_percent": [branch.name for branch in self.network.branches],
            "network.tap_position": [changer.name for changer in self.network.tap_changers],
        }

    def advance(self, step: int, inputs: Signals) -> Signals:
        room, setpoints, _ = self.unpack(inputs["request"])
        self.coupling.turn_to(step)
        expected_kw = self.coupling.given.own_kw
        room.loss_kw = self.outputs["loss_kw"] - expected_kw
        on_grid = self.scenario.grid is not None and bool(self._usable["grid_usable"])
        order = Order(room, setpoints, on_grid, taps=self._taps)
        settled = asked = self.coupling.settle(order)
        limits = self.outputs["limits"]
        if self.control is not None:
            controlled = None if asked.holds else self.control.act(order, asked)
            wanted = self._unrestricted(step, order, asked) if limits else asked
            self._record_control(step, wanted, controlled.step if controlled else asked, controlled)
            usual = on_grid or self.scenario.grid is None  # an outage teaches nothing lasting
            limits = self._learn(step, limits, controlled.cuts if controlled and usual else [])
            settled = controlled.step if controlled else asked
        if settled.flow.diverged:
            self._tell_of_divergence(step, settled)
        self._record_flow(settled)
        self._record_own(settled)
        dispatch = replace(settled.dispatch, clipped=asked.dispatch.clipped)
        # The agent knows what the net's own elements should give, and is told of all the rest.
        loss_kw = settled.room.loss_kw + expected_kw
        return {**self.publish(step, settled.room, dispatch), "loss_kw": loss_kw, "limits": limits}

    def _tell_of_divergence(self, step: int, settled: Settled) -> None:
        if step == 0:
            self._refuse(settled.room.load_kw, settled.circuit.former if settled.circuit else None)
        if not self.totals["network_diverged_steps"]:
            when = self.scenario.time.wall_clock[step].item()
            warnings.warn(
                f"{self.scenario.source}: network: the power flow diverges at "
                f"{when:%Y-%m-%d %H:%M}. The column network.diverged marks each such step.",
                ChronogridWarning,
                stacklevel=1,
            )

    def _record_own(self, settled: Settled) -> None:
        network, flow = self.network, settled.flow
        if network.own_kw is not None:
            self.row["network.own_kw"] = settled.own_kw
        if network.loads_follow_voltage:
            self.row["network.load_change_kw"] = flow.load_change_kw
        if network.tap_changers:
            moves = (abs(now - before) for now, before in zip(flow.taps, self._taps, strict=True))
            self.totals["network_tap_moves"] += sum(moves)
            self.totals["network_taps_unsettled_steps"] += int(flow.taps_unsettled)
            self.row["network.taps_unsettled"] = int(flow.taps_unsettled)
            self.vectors["network.tap_position"] = list(flow.taps)
            self._taps = flow.taps

    def _learn(self, step: int, limits: Any, cuts: list[Any]) -> Any:
        known = limits["cuts"] if limits else []
        oldest = step - _MEMORY_HOURS / self.scenario.step_hours
        if not cuts and not (known and known[0]["step"] < oldest):
            return limits
        fresh = {cut.name: {**cut._asdict(), "step": step} for cut in cuts}
        kept = [cut for cut in known if cut["step"] >= oldest and cut["name"] not in fresh]
        cut_off = limits["cut_off"] if limits else []
        return {"cut_off": cut_off, "cuts": [*kept, *fresh.values()][-_MOST_CUTS:]}

    def _record_flow(self, settled: Settled) -> None:
        flow, row, totals = settled.flow, self.row, self.totals
        self.vectors["network.voltage_pu"] = flow.voltage_pu.tolist()
        if len(flow.loading_percent):
            self.vectors["network.loading_percent"] = flow.loading_percent.tolist()
        broken = settled.breaches
        circuit = settled.circuit
        cut_off = len(flow.voltage_pu) - (np.count_nonzero(circuit.live) if circuit else 0)
        row["network.loss_kw"] = settled.room.loss_kw + settled.own_kw - flow.load_change_kw
        row["network.min_voltage_pu"] = float(np.fmin.reduce(flow.voltage_pu))
        row["network.max_voltage_pu"] = float(np.fmax.reduce(flow.voltage_pu))
        row["network.max_loading_percent"] = float(
            np.fmax.reduce(flow.loading_percent, initial=math.nan)
        )
        row["network.outside_limits"] = int(any(broken))
        row["network.diverged"] = int(flow.diverged)
        row["network.cut_off_buses"] = int(cut_off)
        for name, happened in zip(_HOURS, (any(broken), *broken), strict=True):
            totals[f"network_hours_{name}"] += happened * self.scenario.step_hours
        for name, happened in zip(
            _STEPS, (flow.diverged, bool(cut_off), settled.unformed), strict=True
        ):
            totals[f"network_{name}_steps"] += int(happened)

    def _unrestricted(self, step: int, order: Order, asked: Settled) -> Settled:
        """The step with all its wind and sun, if it is the network that the agent curtails for."""
        spare_kw = sum(asked.room.plant_max_kw) - sum(asked.dispatch.plant_kw)
        if spare_kw <= self.bus.tolerance_kw:
            return asked
        free = self.coupling.settle(
            order._replace(
                setpoints=replace(order.setpoints, plant_kw=None, plants_ceiling_kw=math.inf)
            )
        )
        return (
            free if self._cost(step, free) < self._cost(step, asked) and not free.holds else asked
        )

    def _record_control(
        self, step: int, wanted: Settled, settled: Settled, controlled: Controlled | None
    ) -> None:
        figures = dict.fromkeys(("curtailed_kw", "redispatched_kw", "shed_kw"), 0.0)
        cost, hours = 0.0, self.scenario.step_hours
        if settled is not wanted:
            change_kw, plants = settled.power_kw - wanted.power_kw, self.coupling.plants
            figures["curtailed_kw"] = abs(float(change_kw[plants].clip(max=0).sum()))
            figures["redispatched_kw"] = float(np.abs(change_kw[plants.stop :]).sum())
            figures["shed_kw"] = float(controlled.shed_kw.sum()) if controlled else 0.0
            # A gain would be only the mean price's: the plan had judged that energy otherwise.
            cost = max(self._cost(step, settled) - self._cost(step, wanted), 0.0)
            self.totals["network_control_hours"] += hours
            self.totals["network_control_cost"] += cost
        for name, power_kw in figures.items():
            self.row[f"network.{name}"] = power_kw
            self.totals[f"network_{name}h"] += power_kw * hours
        reactive_kvar = float(np.abs(controlled.extra_kvar).sum()) if controlled else 0.0
        self.row["network.reactive_kvar"], self.row["network.control_cost"] = reactive_kvar, cost

    def _cost(self, step: int, settled: Settled) -> float:
        """A step at its own prices, with stored energy at the study's mean price."""
        scenario, dispatch, worth = self.scenario, settled.dispatch, self._mean_price
        rate = scenario.unserved_price * (dispatch.unserved_kw + dispatch.dumped_kw)
        if (tariff := scenario.tariff) is not None:
            prices = tariff.import_price if dispatch.grid_kw > 0 else tariff.export_price
            rate += prices[step] * dispatch.grid_kw
        for plant, power_kw in zip(scenario.plants, dispatch.plant_kw, strict=True):
            rate += (plant.price - plant.curtailment_price) * power_kw
        for battery, power_kw in zip(scenario.balancing, dispatch.battery_kw, strict=True):
            rate += throughput_cost(battery, power_kw)
            rate -= worth * stored_after(battery, 0.0, power_kw, 1.0)
        switching = 0.0
        for unit, on, was_on, power_kw in zip(
            scenario.units,
            dispatch.unit_on,
            settled.room.unit_was_on,
            dispatch.unit_kw,
            strict=True,
        ):
            rate += running_cost(unit, power_kw) if on else 0.0
            if bool(on) != bool(was_on):
                switching += unit.start_cost if on else unit.stop_cost
        return float(rate * scenario.step_hours + switching)


def check_first_step(scenario: Scenario) -> None:
    """Raise an `InputError` with the likely cause if the network cannot solve the first step."""
    simulator = NetworkSim()
    simulator.init(simulator.name, scenario=scenario)
    simulator.try_first_step()
