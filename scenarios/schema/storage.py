"""`[[battery]]` and `[[inverter]]`."""

import math
from typing import Self

from pydantic import model_validator

from .base import Amount, Limit, Name, key
from .shared_keys import Connected, Owned


class BatterySection(Owned, Connected):
    """A battery. Powers are measured at the bus, or at its inverter's DC side."""

    name: Name = key("battery", "", "Its name in results and settings.")
    capacity_kwh: Amount = key(..., "kWh", "Capacity when new. 0 leaves the battery out.")
    min_kwh: Amount = key(0.0, "kWh", "Least stored energy.")
    max_kwh: Amount | None = key(None, "kWh", "Most stored energy. Default: the capacity.")
    initial_kwh: Amount | None = key(None, "kWh", "Before the first step. Default: `min_kwh`.")
    final_kwh: Amount | None = key(None, "kWh", "Exactly this after the last step. Default: free.")
    charge_kw: Limit = key(math.inf, "kW", "Most charging power.")
    discharge_kw: Limit = key(math.inf, "kW", "Most discharging power.")
    charge_efficiency: float = key(1.0, "share", "Stored over charged.", ge=0.01, le=1)
    discharge_efficiency: float = key(1.0, "share", "Given over taken from store.", ge=0.01, le=1)
    self_discharge_per_hour: float = key(0.0, "share", "Of the stored energy.", ge=0, lt=1)
    charge_price: float = key(0.0, "per kWh", "On energy charged; may be negative.")
    discharge_price: float = key(0.0, "per kWh", "On energy discharged; may be negative.")
    fade_per_cycle: float = key(
        0.0, "share", "Health lost for each `capacity_kwh` taken from store.", ge=0, le=0.5
    )
    fade_per_year: float = key(0.0, "share", "Health lost in 8760 hours.", ge=0, le=1000)
    min_health: float = key(
        0.0,
        "share",
        "Fade stops here. `max_kwh` scales with health, which starts at 1.",
        ge=0,
        le=1,
    )
    inverter: str | None = key(None, "", "Name of the `[[inverter]]` that it is behind.")
    capital_cost_per_kwh: Amount = key(0.0, "per kWh", "Cost to install, by capacity.")
    upkeep_per_kwh_year: Amount = key(0.0, "per kWh, year", "Fixed upkeep, by capacity.")
    replacement_cost_per_kwh: Amount | None = key(None, "per kWh", "Cost to replace, by capacity.")

    @model_validator(mode="after")
    def _energies_fit(self) -> Self:
        self.check_order("max_kwh", "capacity_kwh")
        for name in ("min_kwh", "initial_kwh", "final_kwh"):
            self.check_order(name, "capacity_kwh")
            self.check_order(name, "max_kwh")
        for name in ("initial_kwh", "final_kwh"):
            if (value := getattr(self, name)) is not None and value < self.min_kwh:
                raise ValueError(
                    f"{name} is {value:.12g}, below min_kwh ({self.min_kwh:.12g}). "
                    f"Raise {name} or lower min_kwh."
                )
        self.check_rated("discharge_kw")
        return self


class InverterSection(Owned):
    """An inverter that PV plants and batteries share. It loses energy both ways."""

    name: Name = key("inverter", "", "What their `inverter` keys name.")
    max_kw: Limit = key(math.inf, "kW", "Most power on the bus side, both ways.")
    efficiency: float = key(1.0, "share", "Output over input.", ge=0.01, le=1)

    @model_validator(mode="after")
    def _has_a_rating(self) -> Self:
        self.check_rated("max_kw")
        return self
