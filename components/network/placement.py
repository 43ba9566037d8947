"""Where a scenario's equipment and load sit on a network, and which bus forms its grid."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..generator import Unit
from ..storage import Storage
from .layout import Floats, Network, Phasors, reactive_per_kw
from .power_flow import Circuit


class Given(NamedTuple):
    """What the net itself says of a step."""

    load_kva_per_kw: Phasors  # [bus], of the whole load
    own_kva: Phasors | None  # [bus]
    gen_kw: Floats | None  # [bus]
    own_kw: float  # all that is expected of its own elements

    @property
    def shed_kva_per_kw(self) -> Phasors:
        """[bus], of its own load."""
        shares = self.load_kva_per_kw
        return np.asarray(np.where(shares.real, shares, 1) / np.where(shares.real, shares.real, 1))


class Placement:
    """The connections are the plants, then the units, then the `batteries`."""

    def __init__(
        self, network: Network, net: Any, units: Sequence[Unit], batteries: Sequence[Storage]
    ) -> None:
        self.network, self._net = network, net
        self._circuits: dict[int | None, Circuit] = {}
        count = len(network.connections)
        self.batteries = slice(count - len(batteries), count)
        self.units = slice(self.batteries.start - len(units), self.batteries.start)
        self.plants = slice(0, self.units.start)
        self._unit_kw = [unit.max_kw for unit in units]
        self._battery_kw = [battery.discharge_kw for battery in batteries]
        self.buses = np.array([one.bus for one in network.connections], int)
        self.kvar_per_kw = np.array(
            [reactive_per_kw(one.power_factor) for one in network.connections]
        )
        self.placing = np.zeros((len(network.bus_names), count))  # [bus, connection]
        self.placing[self.buses, np.arange(count)] = 1
        self.feeding = self.placing * (1 + 1j * self.kvar_per_kw)
        self.drawing = np.zeros((len(network.bus_names), len(network.demands)), complex)
        for index, one in enumerate(network.demands):
            self.drawing[one.bus, index] = 1 + 1j * reactive_per_kw(one.power_factor)
        self._stated_shares = network.load_share + 1j * network.load_reactive_share

    def given_at(self, step: int) -> Given:
        network, shares = self.network, self._stated_shares
        own_kva = network.own_profiles.at(step) if network.own_profiles else None
        if network.load_profiles:
            load_kva = network.load_profiles.at(step)
            if (load_kw := load_kva.real.sum()) > 0:
                shares = load_kva / load_kw
            else:  # no share can stand for what is left
                own_kva = -load_kva if own_kva is None else own_kva - load_kva
        gen_kw = network.gen_profiles.at(step).real if network.gen_profiles else None
        own_kw = 0.0 if network.own_kw is None else network.own_kw.item(step)
        return Given(shares, own_kva, gen_kw, own_kw)

    def circuit(self, former: int | None = None) -> Circuit:
        """The network as fed from the grid, or from the bus `former`."""
        if former not in self._circuits:
            self._circuits[former] = Circuit(self.network, self._net, former)
        return self._circuits[former]

    def usual_former(self) -> int:
        """The bus of an island's largest unit, else battery."""
        return int(self.buses[self.units.start + np.argmax(self._unit_kw or self._battery_kw)])

    def former(
        self, given: Given, unit_on: Any, battery_max_kw: Any, plant_kw: Any
    ) -> tuple[int | None, bool]:
        """The bus of the largest running unit, else battery, else `gen`, else plant or `sgen`.

        Also gives whether it is one of the last, which cannot truly form a grid.
        """
        if running := [unit for unit, on in enumerate(unit_on) if on]:
            return int(self.buses[self.units][max(running, key=self._unit_kw.__getitem__)]), False
        producing = max(plant_kw, default=0.0) > 0
        fed = producing or given.own_kw > 0
        if ready := [b for b, kw in enumerate(battery_max_kw) if kw > 0 or fed]:
            largest = max(ready, key=self._battery_kw.__getitem__)
            return int(self.buses[self.batteries][largest]), False
        if given.gen_kw is not None and given.gen_kw.max() > 0:
            return int(given.gen_kw.argmax()), False
        if producing:
            return int(self.buses[np.argmax(plant_kw)]), True
        if given.own_kva is not None and given.own_kw > 0:
            return int(given.own_kva.real.argmax()), True
        return None, False
