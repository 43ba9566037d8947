"""Keeps `final_kwh` within reach for the methods that take no values from the coarse plan."""

import numpy as np

from ....components.storage import Storage
from ....scenarios.scenario import Scenario
from ...problem import Floats, Records

_LAST_HOURS = 24


class Corridor:
    """The energies at a window's end from which `final_kwh` can be reached."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        grid = scenario.grid
        self._export_kw = np.min(grid.export_limit_kw) if grid else 0.0
        self._firm_kw = sum(unit.max_kw for unit in scenario.units)
        self._firm_kw += np.min(grid.import_limit_kw) if grid else 0.0
        inverters = {inverter.name: inverter for inverter in scenario.inverters}
        self._inverters = [inverters.get(battery.inverter or "") for battery in scenario.balancing]

    def write(self, batteries: Records, end: int, load_kw: Floats) -> None:
        """Set the end of a window with this forecast load, whose last step is `end` - 1."""
        scenario = self._scenario
        hours_left = (scenario.steps - end) * scenario.step_hours
        for index, battery in enumerate(scenario.balancing):
            record = batteries[index]
            if battery.final_kwh is not None:
                low_kwh, high_kwh = self._leading_to_final(index, battery, hours_left, load_kw)
                record["final_min_kwh"] = low_kwh if low_kwh > record["min_kwh"] else -np.inf
                record["final_max_kwh"] = high_kwh if high_kwh < record["max_kwh"] else np.inf
                if not hours_left:
                    record["final_min_kwh"] = record["final_max_kwh"] = battery.final_kwh

    def _leading_to_final(
        self, index: int, battery: Storage, hours: float, load_kw: Floats
    ) -> tuple[float, float]:
        """The stored energies from which `final_kwh` can be reached in `hours`."""
        final_kwh, inverter = battery.final_kwh, self._inverters[index]
        assert final_kwh is not None
        if not hours:
            return final_kwh, final_kwh
        charge_kw, discharge_kw = battery.charge_kw, battery.discharge_kw
        if not battery.charge_from_grid:  # the sun may be down at the end
            charge_kw = min(charge_kw, sum(unit.max_kw for unit in self._scenario.units))
        if inverter:
            charge_kw = min(charge_kw, -inverter.dc_kw(-inverter.max_kw))
            discharge_kw = min(discharge_kw, inverter.dc_kw(inverter.max_kw))
        if hours < _LAST_HOURS:
            # Count only on power that the rest of the system can give or take. Further out, wind
            # and sun will have their turn, and the end must not steer the whole study.
            slowest_kw = battery.max_kwh / _LAST_HOURS
            share = len(self._scenario.balancing)
            spare_kw = (self._firm_kw - load_kw.max()) / share
            charge_kw = min(charge_kw, max(spare_kw, slowest_kw))
            taken_kw = (load_kw.min() + self._export_kw) / share
            discharge_kw = min(discharge_kw, max(taken_kw, slowest_kw))

        step_hours = self._scenario.step_hours
        kept, kept_per_step = battery.kept(hours), battery.kept(step_hours)
        if kept < 1e-9:  # nothing stored now will be left
            return -np.inf, np.inf
        if kept_per_step < 1:  # what goes in early has partly leaked by the end
            hours = step_hours * (1 - kept) / (1 - kept_per_step)
        low_kwh = (final_kwh - charge_kw * battery.charge_efficiency * hours) / kept
        high_kwh = (final_kwh + discharge_kw / battery.discharge_efficiency * hours) / kept
        return min(low_kwh, battery.max_kwh), high_kwh
