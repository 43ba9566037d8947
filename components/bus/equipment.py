"""The equipment on the bus, indexed and ranked by price for settling."""

import math
from collections.abc import Sequence
from itertools import compress

from ..generator import Unit, price_between
from ..inverter import Inverter
from ..operating_rules import Reserve
from ..plant import Plant
from ..storage import Storage

# Shares of the peak load. No unit is switched and no load is shed for a solver's rounding.
_TOLERANCE = 1e-6
_NOTHING = 1e-12
_NO_RESERVE = Reserve()


class Equipment:
    def __init__(
        self,
        units: Sequence[Unit],
        plants: Sequence[Plant],
        batteries: Sequence[Storage],
        inverters: Sequence[Inverter],
        peak_load_kw: float,
        reserve: Reserve = _NO_RESERVE,
        grid_reserve_kw: float = math.inf,
    ) -> None:
        self.units = units
        self.batteries = batteries
        self.inverters = inverters
        self.reserve = reserve
        self.grid_reserve_kw = grid_reserve_kw
        self.tolerance_kw = _TOLERANCE * (peak_load_kw or 1.0)
        self.nothing_kw = _NOTHING * (peak_load_kw or 1.0)
        index_of = {inverter.name: index for index, inverter in enumerate(inverters)}
        self.plant_inverter = [index_of.get(plant.inverter or "", -1) for plant in plants]
        self.battery_inverter = [index_of.get(each.inverter or "", -1) for each in batteries]
        self.own_charge = [b for b, one in enumerate(batteries) if not one.charge_from_grid]
        self.own_use = [b for b, one in enumerate(batteries) if not one.discharge_to_grid]
        self.is_wind = [plant.kind == "wind" for plant in plants]
        self.plants_by_price = sorted(
            range(len(plants)), key=lambda p: plants[p].price - plants[p].curtailment_price
        )
        self.unit_price = [price_between(unit, unit.min_kw, unit.max_kw) for unit in units]
        self.units_by_price = sorted(range(len(units)), key=self.unit_price.__getitem__)
        self.reserve_kw = [unit.max_reserve_kw for unit in units]

    def wind_kw(self, plant_kw: list[float]) -> float:
        return sum(compress(plant_kw, self.is_wind), 0.0)
