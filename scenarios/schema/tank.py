"""`[[tank]]`."""

from typing import Self

from pydantic import model_validator

from .base import Amount, Name, key
from .series import Series
from .shared_keys import Connected, Owned


class TankSection(Owned, Connected):
    """Hot water, ice or desalinated water, and the machine that makes it. It holds no reserve."""

    name: Name = key("tank", "", "Its name in results and settings.")
    max_kw: Amount = key(..., "kW", "Most power taken.")
    efficiency: float = key(
        1.0, "", "Stored per kWh taken. A heat pump's is its COP.", ge=0.01, le=1000
    )
    capacity_kwh: Amount = key(..., "kWh", "With 0, each step's draw is made in that step.")
    min_kwh: Amount = key(0.0, "kWh", "The draw takes nothing below this.")
    initial_kwh: Amount | None = key(None, "kWh", "Before the first step. Default: `min_kwh`.")
    self_discharge_per_hour: float = key(0.0, "share", "Of the stored energy.", ge=0, lt=1)
    draw_kw: Series = key(
        ..., "kW", "What is taken from it, as stored energy per hour. What is missing is unserved."
    )
    capital_cost_per_kwh: Amount = key(0.0, "per kWh", "Cost to install, by capacity.")
    upkeep_per_kwh_year: Amount = key(0.0, "per kWh, year", "Fixed upkeep, by capacity.")
    replacement_cost_per_kwh: Amount | None = key(None, "per kWh", "Cost to replace, by capacity.")

    @model_validator(mode="after")
    def _energies_fit(self) -> Self:
        self.check_order("min_kwh", "capacity_kwh")
        self.check_order("initial_kwh", "capacity_kwh")
        self.check_order("min_kwh", "initial_kwh")
        return self
