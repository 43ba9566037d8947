"""What stands for the rest of the study at the end of a window."""

import numpy as np

from ...components.battery import Battery
from ...scenarios.scenario import Scenario
from ..problem import Floats, Records

_PRICE_HOURS = 24  # energy left is valued at the prices of so long after the window
# A kWh is worth a little more now than later: used now, it makes room for wind and sun.
_DISCOUNT = 0.99
_HAIR = 1e-3  # of a price, to settle a tie


class WindowEnd:
    """Values the energy left after a window, and keeps `final_kwh` within reach."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        grid = scenario.grid
        self._export_kw = grid.export_limit_kw if grid else 0.0
        self._firm_kw = sum(unit.max_kw for unit in scenario.units)
        self._firm_kw += grid.import_limit_kw if grid else 0.0
        inverters = {inverter.name: inverter for inverter in scenario.inverters}
        self._inverters = [inverters.get(battery.inverter or "") for battery in scenario.batteries]
        self._worth = [
            _worth(scenario, battery, inverter.efficiency if inverter else 1.0)
            for battery, inverter in zip(scenario.batteries, self._inverters, strict=True)
        ]

    def write(self, batteries: Records, end: int, load_kw: Floats) -> None:
        """Set the end of a window with this forecast load, whose last step is `end` - 1."""
        scenario = self._scenario
        hours_left = (scenario.steps - end) * scenario.step_hours
        for index, battery in enumerate(scenario.batteries):
            record = batteries[index]
            record["final_price"] = self._worth[index][end] if hours_left else 0.0
            if battery.final_kwh is not None:
                low_kwh, high_kwh = self._leading_to_final(index, battery, hours_left, load_kw)
                record["final_min_kwh"] = low_kwh if low_kwh > record["min_kwh"] else -np.inf
                record["final_max_kwh"] = high_kwh if high_kwh < record["max_kwh"] else np.inf
                if not hours_left:
                    record["final_min_kwh"] = record["final_max_kwh"] = battery.final_kwh

    def _leading_to_final(
        self, index: int, battery: Battery, hours: float, load_kw: Floats
    ) -> tuple[float, float]:
        """The stored energies from which `final_kwh` can be reached in `hours`."""
        final_kwh, inverter = battery.final_kwh, self._inverters[index]
        assert final_kwh is not None
        if not hours:
            return final_kwh, final_kwh
        charge_kw, discharge_kw = battery.charge_kw, battery.discharge_kw
        if inverter:
            charge_kw = min(charge_kw, -inverter.dc_kw(-inverter.max_kw))
            discharge_kw = min(discharge_kw, inverter.dc_kw(inverter.max_kw))
        if hours < _PRICE_HOURS:
            # Count only on power that the rest of the system can give or take. Further out, wind
            # and sun will have their turn, and the end must not steer the whole study.
            slowest_kw = battery.max_kwh / _PRICE_HOURS
            share = len(self._scenario.batteries)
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


def _worth(scenario: Scenario, battery: Battery, inverter_efficiency: float) -> Floats:
    """[step]: the worth of a kWh that is in store when that step begins."""

    def saved(price: Floats) -> Floats:
        return (
            price * inverter_efficiency - battery.discharge_price
        ) * battery.discharge_efficiency

    price = _supply_price(scenario)
    total = np.concatenate([[0.0], np.cumsum(price)])
    first = np.arange(len(price))
    end = np.minimum(first + max(round(_PRICE_HOURS / scenario.step_hours), 1), len(price))
    worth = _DISCOUNT * saved((total[end] - total[first]) / (end - first))
    if scenario.tariff is None or not scenario.tariff.demand_charges:
        return worth
    # Filling or emptying in a window's last steps would raise the peak that the plan counts on,
    # and so the peak that it allows now. Leave it nothing to gain there.
    using = saved(price)
    storing = (price / inverter_efficiency + battery.charge_price) / battery.charge_efficiency
    worth = np.maximum(worth, using + _HAIR * np.abs(using))
    return np.minimum(worth, storing - _HAIR * np.abs(storing))


def _supply_price(scenario: Scenario) -> Floats:
    """[step]: the cost of a kWh from the grid or the units, whichever is cheaper."""
    units, grid = scenario.units, scenario.grid
    rating_kw = [unit.max_kw for unit in units]
    # With nothing to fall back on, a kWh kept may serve load that would otherwise be shed.
    price = np.full(scenario.steps, scenario.unserved_price / 2)
    if any(rating_kw):
        marginal = [u.cost_per_kwh + u.cost_per_kw2h * (u.min_kw + u.max_kw) for u in units]
        price[:] = np.average(marginal, weights=rating_kw)
    if grid is not None and grid.import_limit_kw and scenario.tariff is not None:
        np.minimum(price, scenario.tariff.import_price, out=price)
    return price
