"""All that is known of a study beforehand, laid out as the stages of the coarse plan."""

import math

import numpy as np

from ....components.generator import running_cost
from ....scenarios.outages import Outages
from ....scenarios.scenario import Scenario
from ...problem import Floats, Records
from .coarse import STAGE, STORE, Coarse


class Known:
    """Prices, limits and maintenance by slot. It reads none of the load, wind or sun."""

    def __init__(self, scenario: Scenario, planned: Outages, slot_steps: int) -> None:
        self._scenario = scenario
        self.starts = np.arange(0, scenario.steps, slot_steps)
        self._counts = np.diff(self.starts, append=scenario.steps)
        self._stages = stages = np.zeros(len(self.starts), STAGE)
        stages["hours"], stages["cap_kw"] = self._counts * scenario.step_hours, np.inf
        if (grid := scenario.grid) is not None:
            for name in ("import", "export"):
                limit_kw = np.where(planned.grid_usable, getattr(grid, f"{name}_limit_kw"), 0.0)
                stages[f"{name}_kw"] = np.minimum.reduceat(limit_kw, self.starts)
        self.reprice()
        for storage in scenario.storages:
            stages["load_kw"] += self.mean(storage.steady_kw(scenario.steps, scenario.step_hours))
        if scenario.network is not None and scenario.network.own_kw is not None:
            stages["load_kw"] -= self.mean(scenario.network.own_kw)

        units = scenario.units
        usable = planned.unit_usable.copy()
        for step, index in np.argwhere(usable[:-1] > usable[1:]):  # a stop for maintenance
            rest_steps = math.ceil(units[index].min_down_hours / scenario.step_hours)
            usable[step + 1 : step + 1 + rest_steps, index] = False
        self._planned_usable = np.logical_and.reduceat(usable, self.starts)
        self.full_price = np.array([running_cost(one, one.max_kw) / one.max_kw for one in units])
        self._unit_price, group = np.unique(self.full_price, return_inverse=True)
        self._ratings_kw = np.zeros((len(units), len(self._unit_price)))
        self._ratings_kw[np.arange(len(units)), group] = [unit.max_kw for unit in units]
        self._plant_share = self.mean(planned.plant_share)
        self._is_wind = np.array([plant.kind == "wind" for plant in scenario.plants], float)
        self.hours, self.load_kw = stages["hours"], stages["load_kw"]
        self.rest_units(np.zeros(len(units), int))

    def reprice(self) -> None:
        if (tariff := self._scenario.tariff) is not None:
            self._stages["import_price"] = self.mean(tariff.import_price)
            self._stages["export_price"] = self.mean(tariff.export_price)

    def rest_units(self, until_steps: Records) -> None:
        """Count on no unit before the step at which its rest ends."""
        self.unit_usable = self._planned_usable & (self.starts[:, None] >= until_steps)
        self._unit_kw = self.unit_usable @ self._ratings_kw
        self.firm_kw = self._unit_kw.sum(axis=1) + self._stages["import_kw"]

    def stages(self, slots: slice) -> Records:
        return self._stages[slots].copy()

    def mean(self, values: Floats) -> Floats:
        """A series by step, as one by slot."""
        if len(self.starts) == len(values):
            return values
        return (np.add.reduceat(values, self.starts).T / self._counts).T

    def mean_from(self, values: Floats, first: int) -> Floats:
        """The same for a series that begins with slot `first`."""
        starts = np.arange(0, len(values), self._counts[0])
        return np.add.reduceat(values, starts) / self._counts[first : first + len(starts)]

    def by_step(self, values: Floats, first: int) -> Floats:
        """Series that begin at slot `first` along their last axis, by step."""
        return values.repeat(self._counts[first : first + values.shape[-1]], axis=-1)

    def coarse(self, first: int, power_kw: Floats) -> Coarse:
        """The stages from slot `first` on, with this load and these plants' power."""
        scenario, slots = self._scenario, slice(first, first + len(power_kw))
        stages, plants_kw = self._stages[slots].copy(), power_kw[:, 1:] * self._plant_share[slots]
        renewable_kw, load_kw = plants_kw.sum(axis=1), stages["load_kw"] + power_kw[:, 0]
        if (share := scenario.limits.wind_share) is not None:
            renewable_kw -= np.maximum(plants_kw @ self._is_wind - share * power_kw[:, 0], 0.0)
        stages["load_kw"] = np.maximum(load_kw, 0.0)
        stages["renewable_kw"] = renewable_kw + stages["load_kw"] - load_kw
        if scenario.grid is not None:  # finite, so that a merit order can be added up
            far_kw = 100 * (np.abs(load_kw).max() + renewable_kw.max())
            far_kw += 100 * sum(battery.capacity_kwh for battery in scenario.balancing) + 1e-6
            for name in ("import_kw", "export_kw"):
                np.minimum(stages[name], far_kw, out=stages[name])
            if scenario.grid.export_surplus_only:
                surplus_kw = stages["renewable_kw"] - stages["load_kw"]
                stages["export_kw"] = surplus_kw.clip(0.0, stages["export_kw"])
        return Coarse(stages, self._unit_kw[slots], self._unit_price, scenario.unserved_price)

    def stores(self, max_kwh: Floats) -> Records:
        """The batteries, above the energy that they keep for an outage."""
        inverters = {inverter.name: inverter for inverter in self._scenario.inverters}
        stores = np.zeros(len(max_kwh), STORE)
        for index, battery in enumerate(self._scenario.balancing):
            inverter = inverters.get(battery.inverter or "")
            passed, most_kw = (inverter.efficiency, inverter.max_kw) if inverter else (1.0, np.inf)
            stores[index] = (
                max(max_kwh[index] - battery.floor_kwh, 0.0),
                min(battery.charge_kw / passed, most_kw),
                min(battery.discharge_kw * passed, most_kw),
                battery.charge_efficiency * passed,
                battery.discharge_efficiency * passed,
                battery.kept(1.0),
                battery.charge_price * passed,
                battery.discharge_price / passed,
                battery.floor_kwh,
                battery.charge_from_grid,
                battery.discharge_to_grid,
            )
        return stores


def pooled(stores: Records) -> Records:
    """All the stores as one; one that holds nothing if there are none."""
    pool, spans_kwh = np.zeros(1, STORE), stores["span_kwh"]
    pool["charge_efficiency"] = pool["discharge_efficiency"] = pool["kept_per_hour"] = 1.0
    for name in STORE.names or () if spans_kwh.any() else ():
        adds_up = name.endswith(("_kw", "_kwh"))  # a flag holds if it does for any
        pool[name] = stores[name].sum() if adds_up else np.average(stores[name], weights=spans_kwh)
    return pool
