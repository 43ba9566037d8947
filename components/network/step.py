"""One step on a network: the bus's dispatch and the power flow, brought to agree on the losses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..bus.dispatch import Dispatch, Room, Setpoints
from ..storage import Storage
from ..storage_bus import StorageBus
from .layout import Feed, Floats, Flow, Network, Taps, no_flow, reactive_per_kw
from .placement import Placement
from .power_flow import Circuit

_LOSS_TOLERANCE = 1e-6  # as a share of the loss
_MOST_ROUNDS = 30
_ROUNDS_TO_SWITCH = 3
_SLACK_PU, _SLACK_PERCENT = 1e-9, 1e-7  # rounding, which breaks no limit


class Order(NamedTuple):
    """What is asked of a step. Control adds reactive power, and sheds load at chosen buses."""

    room: Room
    setpoints: Setpoints
    on_grid: bool
    extra_kvar: Floats | None = None  # [connection]
    shed_kw: Floats | None = None  # [bus]
    taps: Taps | None = None  # where the controllers find them; None: as the net has them


class Breaches(NamedTuple):
    under_voltage: bool
    over_voltage: bool
    overloaded: bool


class Solved(NamedTuple):
    """What a result records of a step."""

    flow: Flow
    circuit: Circuit | None
    unformed: bool
    loss_kw: float  # as the balance has it
    own_kw: float


@dataclass
class Settled:
    room: Room  # with what the network takes, and without what is cut off
    dispatch: Dispatch
    flow: Flow
    circuit: Circuit | None  # None if nothing forms a grid
    served_kw: Floats  # [bus]
    unformed: bool  # an island on which only wind or PV could hold the voltage
    breaches: Breaches
    own_kw: float = 0.0  # from the net's own elements

    @property
    def holds(self) -> bool:
        return not (self.flow.diverged or any(self.breaches))

    @property
    def solved(self) -> Solved:
        loss_kw = self.room.loss_kw + self.own_kw - self.flow.load_change_kw
        return Solved(self.flow, self.circuit, self.unformed, loss_kw, self.own_kw)

    @property
    def power_kw(self) -> Floats:
        """[connection], on the DC side of any inverter."""
        dispatch = self.dispatch
        return np.array(dispatch.plant_kw + dispatch.unit_kw + dispatch.battery_kw)


def breaches_of(network: Network, flow: Flow) -> Breaches:
    return Breaches(
        bool((flow.voltage_pu < network.min_voltage_pu - _SLACK_PU).any()),
        bool((flow.voltage_pu > network.max_voltage_pu + _SLACK_PU).any()),
        bool((flow.loading_percent > network.max_loading_percent + _SLACK_PERCENT).any()),
    )


class Coupling(Placement):
    """The equipment of a `Bus`, spread over a network. Steps do not depend on each other."""

    def __init__(
        self, network: Network, net: Any, bus: StorageBus, batteries: Sequence[Storage]
    ) -> None:
        super().__init__(network, net, bus.units, batteries)
        self.bus, units = bus, len(bus.units)
        self.behind = np.array(bus.plant_inverter + [-1] * units + bus.battery_inverter, int)
        self._losing = np.zeros((len(network.bus_names), len(bus.inverters)))
        self._losing[self.buses[self.behind >= 0], self.behind[self.behind >= 0]] = 1
        self._demand_buses = np.array([one.bus for one in network.demands], int)
        self.turn_to(0)

    def turn_to(self, step: int) -> None:
        """Take the net's profiles at this step, for all that is settled from now on."""
        self.given = self.given_at(step)

    def reactive_range_kvar(self, step: Settled, on: Any) -> tuple[Floats, Floats]:
        """[connection]: what control may add to the equipment's own, with these units `on`."""
        room = step.room
        low_kw = np.array(room.plant_min_kw + room.unit_min_kw + room.battery_min_kw, float)
        high_kw = np.array(room.plant_max_kw + room.unit_max_kw + room.battery_max_kw, float)
        able_kvar = np.maximum(high_kw, -low_kw) * reactive_per_kw(
            self.network.control_power_factor
        )
        able_kvar[self.units] *= on
        own_kvar = self.kvar_per_kw * step.power_kw
        return np.minimum(-able_kvar - own_kvar, 0.0), np.maximum(able_kvar - own_kvar, 0.0)

    def settle(self, order: Order) -> Settled:
        """Start from the loss in the order's room, and end with that of the power flow."""
        settled = self._settle(order)
        if order.on_grid:
            return settled
        former, _ = self._former(settled.room, settled.dispatch)
        if former is None or self.circuit(former) is settled.circuit:
            return settled
        # The losses have started or stopped the unit that forms the grid.
        on = settled.dispatch.unit_on
        room = replace(order.room, unit_may_run=on, unit_may_rest=[1 - runs for runs in on])
        again = self._settle(order._replace(room=room))
        again.dispatch.failed_starts = settled.dispatch.failed_starts
        again.room.unit_may_run, again.room.unit_may_rest = (
            settled.room.unit_may_run,
            settled.room.unit_may_rest,
        )
        return again

    def _settle(self, order: Order) -> Settled:
        room, setpoints = replace(order.room), order.setpoints
        circuit, unformed = self.circuit() if order.on_grid else None, False
        if circuit is None:
            former, unformed = self._former(room, self.bus.settle(room, setpoints))
            circuit = None if former is None else self.circuit(former)
        if circuit is None:
            return self._blackout(order)
        if not circuit.whole:
            self._cut_off(room, circuit)
        if order.shed_kw is not None:
            room.unserved_min_kw += float(order.shed_kw.sum())

        for attempt in range(_MOST_ROUNDS):
            dispatch = self.bus.settle(room, setpoints)
            settled = self._flow(order, room, dispatch, circuit, unformed)
            flow = settled.flow
            loss_kw = flow.loss_kw + flow.load_change_kw - settled.own_kw
            tolerance_kw = _LOSS_TOLERANCE * abs(flow.loss_kw) + 1e3 * self.bus.nothing_kw
            if abs(loss_kw - room.loss_kw) <= tolerance_kw:
                break
            room = replace(room, loss_kw=loss_kw)
            if attempt == _ROUNDS_TO_SWITCH:
                # A unit started for the losses may lower them so far that it is not needed.
                resting = zip(room.unit_may_rest, dispatch.unit_on, strict=True)
                room.unit_may_rest = [int(may and not on) for may, on in resting]
        return settled

    def _former(self, room: Room, dispatch: Dispatch) -> tuple[int | None, bool]:
        return self.former(self.given, dispatch.unit_on, room.battery_max_kw, dispatch.plant_kw)

    def _cut_off(self, room: Room, circuit: Circuit | None) -> None:
        """Take the load and the equipment that no source reaches out of `room`."""
        live = circuit.live if circuit else np.zeros(len(self.network.bus_names), bool)
        share = float(self.given.load_kva_per_kw.real[~live].sum())
        spread_kw = room.load_kw
        if count := len(self._demand_buses):
            placed_kw = np.array(room.flexible_kw[-count:])
            spread_kw, placed_kw = spread_kw - placed_kw.sum(), placed_kw * live[self._demand_buses]
            room.flexible_kw = room.flexible_kw[:-count] + placed_kw.tolist()
            room.load_kw = float(spread_kw + placed_kw.sum())
        room.unserved_min_kw = float(spread_kw) * max(share, 0.0)
        for part, idle in (
            (self.plants, {"plant_min_kw": 0.0, "plant_max_kw": 0.0}),
            (self.units, {"unit_may_run": 0, "unit_may_rest": 1}),
            (self.batteries, {"battery_min_kw": 0.0, "battery_max_kw": 0.0}),
        ):
            for name, nothing in idle.items():
                pairs = zip(getattr(room, name), live[self.buses[part]], strict=True)
                setattr(room, name, [value if reached else nothing for value, reached in pairs])

    def _blackout(self, order: Order) -> Settled:
        room = replace(order.room, loss_kw=0.0)
        failed_starts = self.bus.settle(order.room, order.setpoints).failed_starts
        self._cut_off(room, None)
        dispatch = replace(self.bus.settle(room, order.setpoints), failed_starts=failed_starts)
        nothing = np.zeros(len(self.network.bus_names))
        taps = order.taps or self.network.first_taps
        flow = no_flow(self.network, Feed(nothing.astype(complex)), taps, diverged=False)
        return Settled(room, dispatch, flow, None, nothing, False, breaches_of(self.network, flow))

    def _cut_demands(
        self, room: Room, dispatch: Dispatch, shed_kw: Floats | None, lacking_kw: float
    ) -> tuple[Floats | None, float]:
        """Vehicles and tanks wait before their bus's load is shed. Gives what is left of both."""
        drawn_kw = np.maximum(room.flexible_kw, dispatch.flexible_kw)
        buses = np.append(np.full(len(drawn_kw) - len(self._demand_buses), -1), self._demand_buses)
        if shed_kw is not None:
            shed_kw = shed_kw.copy()
            for bus in np.intersect1d(buses, shed_kw.nonzero()):
                here_kw = drawn_kw * (buses == bus)
                cut_kw = here_kw - self.bus.after_cuts(room, here_kw.tolist(), shed_kw[bus])
                drawn_kw, shed_kw[bus] = drawn_kw - cut_kw, max(shed_kw[bus] - cut_kw.sum(), 0.0)
        dispatch.flexible_kw = self.bus.after_cuts(room, drawn_kw.tolist(), lacking_kw)
        return shed_kw, lacking_kw - float((drawn_kw - dispatch.flexible_kw) @ (buses >= 0))

    def _flow(
        self, order: Order, room: Room, dispatch: Dispatch, circuit: Circuit, unformed: bool
    ) -> Settled:
        """Load that is shed for lack of supply is spread evenly. A source takes what is dumped."""
        given = self.given
        spread_kw, shed_kw, placed_kva = room.load_kw, order.shed_kw, None
        lacking_kw = dispatch.unserved_kw - room.unserved_min_kw
        if count := len(self._demand_buses):
            spread_kw -= sum(room.flexible_kw[-count:])
            shed_kw, lacking_kw = self._cut_demands(room, dispatch, shed_kw, lacking_kw)
            placed_kva = self.drawing @ dispatch.flexible_kw[-count:]
        load_kva = spread_kw * given.load_kva_per_kw * circuit.live
        served_kw = load_kva.real
        if shed_kw is not None:
            served_kw = served_kw - shed_kw
            load_kva = load_kva - shed_kw * given.shed_kva_per_kw
        if lacking_kw > 0:
            share = max(1 - lacking_kw / (served_kw.sum() or 1.0), 0.0)
            served_kw, load_kva = served_kw * share, load_kva * share
        if placed_kva is not None:
            served_kw, load_kva = served_kw + placed_kva.real, load_kva + placed_kva
        power_kw = dispatch.plant_kw + dispatch.unit_kw + dispatch.battery_kw
        injection_kva = self.feeding @ power_kw - load_kva
        if dispatch.inverter_loss_kw:
            injection_kva -= self._losing @ dispatch.inverter_loss_kw
        if order.extra_kvar is not None:
            injection_kva += 1j * (self.placing @ order.extra_kvar)
        own_kw = 0.0
        if given.own_kva is not None:
            injection_kva += given.own_kva
            own_kw = float(given.own_kva.real @ circuit.live)
        if circuit.former is not None:
            injection_kva[circuit.former] = 0  # whatever it is, it changes no flow
        flow = circuit.solve(Feed(injection_kva, given.gen_kw), order.taps)
        own_kw = given.own_kw if flow.diverged else own_kw + flow.own_kw
        breaches = breaches_of(self.network, flow)
        return Settled(room, dispatch, flow, circuit, served_kw, unformed, breaches, own_kw)
