"""What a plan sets in a step, as one vector, and what that feeds into each bus."""

from typing import NamedTuple

import numpy as np

from ....components.network.layout import Floats, Phasors, Taps, reactive_per_kw
from ....components.network.placement import Given, Placement
from ....components.network.power_flow import Circuit
from ....scenarios.readers.network import shared_net
from ....scenarios.scenario import Scenario
from ...problem import EXTRA, PLANT, STORAGE, UNIT, UNSERVED, Flags, Problem
from ..window import records


class Point(NamedTuple):
    """A step as planned."""

    powers: Floats  # [control], in kW and kvar
    shed_kw: Floats | None  # [bus]
    circuit: Circuit | None  # None if nothing forms a grid
    taps: Taps  # before the controllers act


class Controls:
    """The plants, units and storages, the load unserved, the load, and reactive power by bus.

    Equipment on one bus shares a control of reactive power, so that units alike stay alike.
    """

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.network is not None
        self.scenario, self.network = scenario, (network := scenario.network)
        units, storages = scenario.units, scenario.storages
        self.placement = placed = Placement(
            network, shared_net(network.text), units, scenario.balancing
        )
        self.plants, self.units = placed.plants, placed.units
        self.storages = slice(self.units.stop, self.units.stop + len(storages))
        self.unserved, self.load = self.storages.stop, self.storages.stop + 1
        self._spread = slice(placed.batteries.stop, self.storages.stop - len(network.demands))

        # Equipment whose own power factor is below control's keeps to it.
        most = reactive_per_kw(network.control_power_factor)
        self._kvar_per_kw = most * (np.abs(placed.kvar_per_kw) <= most * (1 + 1e-9))
        buses = np.unique(placed.buses[self._kvar_per_kw > 0])
        self.sharing = placed.placing[buses].T * (self._kvar_per_kw > 0)[:, None]
        self.reactive = slice(self.load + 1, self.load + 1 + len(buses))
        counts = [len(scenario.plants), len(units), len(storages), 2, len(buses)]
        self.kinds = np.repeat([PLANT, UNIT, STORAGE, UNSERVED, EXTRA], counts)
        self.items = np.concatenate([np.arange(count) for count in counts])

        self._directions = np.zeros((len(network.bus_names), self.reactive.stop), complex)
        own = np.where(self._kvar_per_kw > 0, placed.placing, placed.feeding)
        self._directions[:, : placed.batteries.stop] = own
        self._directions[:, self._spread.stop : self.unserved] = placed.drawing
        self._directions[buses, np.arange(self.reactive.start, self.reactive.stop)] = 1j
        self.inverters = []
        for inverter in scenario.inverters:
            behind = [getattr(one, "inverter", None) == inverter.name for one in self.equipment]
            if inverter.efficiency < 1:
                self.inverters.append((np.flatnonzero(behind), inverter.efficiency))

        # Ramps may hold a unit back, and with that its reactive power.
        self._unit_kw = [
            min(one.max_kw, one.start_ramp_kw, one.min_kw + one.ramp_up_kw_per_hour * hours)
            for hours in [scenario.step_hours]
            for one in units
        ]
        self.unit_kvar = self._unit_kw * self._kvar_per_kw[self.units]
        self._floors_kwh = np.array([one.floor_kwh for one in scenario.balancing])
        self._size_up()
        limits_kw = records.grid_records(scenario, np.ones(scenario.steps, bool))[:2]
        self._only_tied = (limits_kw.sum(axis=0) == 0) & (scenario.grid is not None)

    @property
    def equipment(self) -> list[object]:
        return [*self.scenario.plants, *self.scenario.units, *self.scenario.storages]

    def _size_up(self) -> None:
        """How far each control can move, and the sizes by which tolerances are set."""
        scenario, own_kw = self.scenario, self.network.own_kw
        peak_kw = max(np.abs(scenario.load_kw).max(), 0 if own_kw is None else np.abs(own_kw).max())
        sizes_kw = [float(plant.available_kw.max()) for plant in scenario.plants]
        sizes_kw += [unit.max_kw for unit in scenario.units]
        sizes_kw += [
            min(max(one.charge_kw, one.discharge_kw), one.max_kwh / scenario.step_hours)
            for one in scenario.storages
        ]
        kvar = (sizes_kw[: len(self.sharing)] * self._kvar_per_kw) @ self.sharing
        self.ranges = np.array([*sizes_kw, 0.0, 0.0, *kvar])
        self.scale_kw = float(max(peak_kw, *sizes_kw, 1e-6))
        prices = [unit.cost_per_kwh for unit in scenario.units if unit.cost_per_kwh > 0]
        if scenario.tariff is not None and scenario.tariff.import_price.any():
            prices = [np.abs(scenario.tariff.import_price).mean()]
        self.price = float(min(prices, default=1e-3 * scenario.unserved_price))

    def directions(self, given: Given, circuit: Circuit, powers: Floats) -> Phasors:
        """[bus, control]: what a kW or kvar of each feeds, with inverters going as they now do."""
        directions, shares = self._directions.copy(), given.load_kva_per_kw * circuit.live
        directions[:, self._spread] = shares[:, None]
        directions[:, self.unserved] = shares / (shares.real.sum() or 1.0)
        directions[:, self.load] = -shares
        for behind, efficiency in self.inverters:
            passed = efficiency if powers[behind].sum() >= 0 else 1 / efficiency
            directions[self.placement.buses[behind], behind] += passed - 1
        return directions

    def able_kvar(self, problem: Problem, stored_kwh: Floats) -> Floats:
        """[step, connection]: reactive power, if units run and with this stored before a step."""
        hours, batteries = self.scenario.step_hours, problem.batteries[: len(self._floors_kwh)]
        able_kw = np.empty((len(stored_kwh), len(self.sharing)))
        able_kw[:, self.plants] = problem.available_kw[: len(able_kw)]
        able_kw[:, self.units] = problem.unit_usable[: len(able_kw)] * self._unit_kw
        out_kw = (stored_kwh - self._floors_kwh) * batteries["discharge_efficiency"] / hours
        in_kw = (batteries["max_kwh"] - stored_kwh) / batteries["charge_efficiency"] / hours
        able_kw[:, self.placement.batteries] = np.maximum(
            np.minimum(out_kw, batteries["discharge_kw"]), np.minimum(in_kw, batteries["charge_kw"])
        )
        return np.asarray(np.maximum(able_kw, 0.0) * self._kvar_per_kw)

    def extra_kvar(self, powers: Floats, able_kvar: Floats) -> Floats:
        """[connection]: its share of its bus's reactive power, less what it gives of its own."""
        parts = powers[self.reactive] / np.maximum(able_kvar @ self.sharing, 1e-12)
        own_kvar = self.placement.kvar_per_kw * powers[: len(able_kvar)] * (self._kvar_per_kw > 0)
        return np.asarray(able_kvar * (self.sharing @ parts) - own_kvar)

    def on_grid(self, problem: Problem) -> Flags:
        steps, first = problem.steps, problem.rules["first_step"].item()
        trades = steps["import_limit_kw"] + steps["export_limit_kw"] > 0
        return np.asarray(trades | self._only_tied[first : first + len(steps)])

    def former(
        self, given: Given, powers: Floats, on: Flags, before_kwh: Floats
    ) -> tuple[int | None, bool]:
        """See `Placement.former`."""
        return self.placement.former(given, on, before_kwh - self._floors_kwh, powers[self.plants])

    def island(self, given: Given, powers: Floats, on: Flags, before_kwh: Floats) -> Circuit | None:
        """The circuit of a step without the grid."""
        former, _ = self.former(given, powers, on, before_kwh)
        return None if former is None else self.placement.circuit(former)
