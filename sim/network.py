"""The network: a power flow at every step, its losses, and control of its limits."""

import math
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from ..components.generator import running_cost
from ..components.network.control import Control, Controlled
from ..components.network.first_step import can_solve, likely_cause
from ..components.network.step import Coupling, Order, Settled
from ..components.physics import stored_after, throughput_cost
from ..errors import InputError
from ..scenarios.readers.network import shared_net
from ..scenarios.scenario import Scenario
from .base import Signals, Wire
from .bus import Dispatcher
from .network_record import FlowRecord

# For users' policies. A limit is forgotten after so long, in case it was learned too tight.
_MEMORY_HOURS = 168
_MOST_CUTS = 12
_CONTROL_TOTALS = ("control_hours", "control_cost", "curtailed_kwh", "redispatched_kwh", "shed_kwh")


class NetworkSim(Dispatcher):
    """In: the bus's `request`. Out: all that the bus would give, the `limits` met, the `taps`."""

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
        self.control = Control(self.coupling) if network.control else None
        prices = (
            scenario.tariff.import_price
            if scenario.tariff
            else [unit.cost_per_kwh for unit in scenario.units]
        )
        self._mean_price = float(np.mean(prices)) if len(prices) else 0.0
        self._record, self._priced = FlowRecord(scenario, self.totals), True
        if network.control:
            self.totals.update({f"network_{name}": 0.0 for name in _CONTROL_TOTALS})
        cut_off = (
            np.flatnonzero(~circuit.live[self.coupling.buses]).tolist() if scenario.grid else []
        )
        limits = {"cut_off": cut_off, "cuts": []} if cut_off else None
        return {**signals, "limits": limits, "taps": list(network.first_taps)}

    def _usual_former(self) -> int | None:
        return None if self.scenario.grid else self.coupling.usual_former()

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
        return list(self._record.taps)

    def restore(self, step: int, state: Any) -> None:
        self._record.taps = tuple(state or self._record.taps)
        self.outputs.setdefault("taps", list(self._record.taps))
        # A run of an earlier release goes on without prices, for which its file has no room.
        self._priced = "network_planning_diverged_flows" in self.totals

    def labels(self) -> dict[str, list[str]]:
        return self._record.labels()

    def advance(self, step: int, inputs: Signals) -> Signals:
        room, setpoints, _ = self.unpack(inputs["request"])
        self.coupling.turn_to(step)
        expected_kw = self.coupling.given.own_kw
        room.loss_kw = self.outputs["loss_kw"] - expected_kw
        on_grid = self.scenario.grid is not None and bool(self._usable["grid_usable"])
        order = Order(room, setpoints, on_grid, taps=self._record.taps)
        order, asked = self._as_planned(order, setpoints.network)
        limits, settled, figures = self.outputs["limits"], asked, {}
        if self.control is not None:
            controlled = self.control.act(order, asked)
            settled = controlled.step
            restricted = limits or (setpoints.network and setpoints.network["binding"])
            wanted = self._unrestricted(step, order, asked) if restricted else asked
            figures = self._account_for_control(step, wanted, controlled)
            usual = on_grid or self.scenario.grid is None  # an outage teaches nothing lasting
            limits = self._learn(step, limits, controlled.cuts if usual else [])
        if settled.flow.diverged and step == 0:
            self._refuse(settled.room.load_kw, settled.circuit.former if settled.circuit else None)
        entry = self._record.enter(
            step, settled.solved, setpoints.network if self._priced else None
        )
        self.row, self.vectors = figures | entry.row, entry.vectors
        for fields in entry.binding:
            self.log("network_limits", **fields)
        dispatch = replace(settled.dispatch, clipped=asked.dispatch.clipped)
        # The agent knows what the net's own elements should give, and is told of all the rest.
        loss_kw, taps = settled.room.loss_kw + expected_kw, list(self._record.taps)
        signals = {"loss_kw": loss_kw, "limits": limits, "taps": taps}
        return self.publish(step, settled.room, dispatch) | signals

    def _as_planned(self, order: Order, planned: dict[str, Any] | None) -> tuple[Order, Settled]:
        """The step with the plan's reactive power, as far as there is any, and its shedding.

        If that breaks a limit, it is left to control where to shed.
        """
        coupling = self.coupling
        if planned is None:
            return order, coupling.settle(order)
        extra_kvar, shed_kw = np.array(planned["extra_kvar"]), planned["shed_kw"]
        order = order._replace(extra_kvar=extra_kvar, shed_kw=shed_kw and np.array(shed_kw))
        asked = coupling.settle(order)
        if extra_kvar.any():
            able_kvar = extra_kvar.clip(
                *coupling.reactive_range_kvar(asked, asked.dispatch.unit_on)
            )
            if np.abs(able_kvar - extra_kvar).max() > self.bus.tolerance_kw:
                asked = coupling.settle(order := order._replace(extra_kvar=able_kvar))
        if shed_kw and not asked.holds:
            asked = coupling.settle(order := order._replace(shed_kw=None))
        return order, asked

    def _learn(self, step: int, limits: Any, cuts: list[Any]) -> Any:
        known = limits["cuts"] if limits else []
        oldest = step - _MEMORY_HOURS / self.scenario.step_hours
        if not cuts and not (known and known[0]["step"] < oldest):
            return limits
        fresh = {cut.name: {**cut._asdict(), "step": step} for cut in cuts}
        kept = [cut for cut in known if cut["step"] >= oldest and cut["name"] not in fresh]
        cut_off = limits["cut_off"] if limits else []
        return {"cut_off": cut_off, "cuts": [*kept, *fresh.values()][-_MOST_CUTS:]}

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

    def _account_for_control(
        self, step: int, wanted: Settled, controlled: Controlled
    ) -> dict[str, float]:
        """Gives the step's columns, and adds them to the totals."""
        figures = {"curtailed_kw": 0.0, "redispatched_kw": 0.0}
        settled, cost, hours = controlled.step, 0.0, self.scenario.step_hours
        if settled is not wanted:
            change_kw, plants = settled.power_kw - wanted.power_kw, self.coupling.plants
            figures["curtailed_kw"] = abs(float(change_kw[plants].clip(max=0).sum()))
            figures["redispatched_kw"] = float(np.abs(change_kw[plants.stop :]).sum())
            # A gain would be only the mean price's: the plan had judged that energy otherwise.
            cost = max(self._cost(step, settled) - self._cost(step, wanted), 0.0)
            self.totals["network_control_hours"] += hours
            self.totals["network_control_cost"] += cost
        figures["shed_kw"] = float(controlled.shed_kw.sum())
        for name, power_kw in figures.items():
            self.totals[f"network_{name}h"] += power_kw * hours
        figures |= {
            "reactive_kvar": float(np.abs(controlled.extra_kvar).sum()),
            "control_cost": cost,
        }
        return {f"network.{name}": value for name, value in figures.items()}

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
