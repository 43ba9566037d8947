"""`[[battery]]` and `[[inverter]]`."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from .base import Amount, Limit, Name, key
from .shared_keys import Connected, Owned, Used

Share = Annotated[float, Field(ge=0, le=1)]
_SHARES = {f"{name}_kwh": f"{name}_share" for name in ("min", "max", "initial", "final")}


class BatterySection(Used, Owned, Connected):
    """A battery. Powers are measured at the bus, or at its inverter's DC side."""

    name: Name = key("battery", "", "Its name in results and settings.")
    capacity_kwh: Amount = key(..., "kWh", "Capacity when new. 0 leaves the battery out.")
    min_kwh: Amount = key(0.0, "kWh", "Least stored energy.")
    max_kwh: Amount | None = key(None, "kWh", "Most stored energy. Default: the capacity.")
    initial_kwh: Amount | None = key(
        None, "kWh", "Before the first step. Default: `min_kwh`, or `backup_kwh` if higher."
    )
    final_kwh: Amount | None = key(None, "kWh", "Exactly this after the last step. Default: free.")
    min_share: Share | None = key(None, "share", "Of the capacity, in place of `min_kwh`.")
    max_share: Share | None = key(None, "share", "Likewise for `max_kwh`.")
    initial_share: Share | None = key(None, "share", "Likewise for `initial_kwh`.")
    final_share: Share | None = key(None, "share", "Likewise for `final_kwh`.")
    backup_kwh: Amount = key(
        0.0, "kWh", "Stored energy, counted from empty, that is used only while the grid is out."
    )
    power_kw: Amount | None = key(None, "kW", "Both power limits. 0 leaves the battery out.")
    hours: float | None = key(None, "h", "Capacity over power, in place of `power_kw`.", ge=1e-3)
    charge_kw: Limit = key(math.inf, "kW", "Most charging power.")
    discharge_kw: Limit = key(math.inf, "kW", "Most discharging power.")
    min_charge_kw: Amount = key(0.0, "kW", "It charges at least so much, or not at all.")
    min_discharge_kw: Amount = key(0.0, "kW", "It gives at least so much, or nothing.")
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
        "Fade stops here. `max_kwh` scales with health, which is 1 when new.",
        ge=0,
        le=1,
    )
    charge_from_grid: bool = key(
        True, "", "If false, such batteries together take at most what wind, PV and units give."
    )
    discharge_to_grid: bool = key(
        True, "", "If false, export is at most what the site gives without such batteries."
    )
    grid_forming: bool = key(
        False, "", "It counts as a running unit while it can give `discharge_kw` for a whole step."
    )
    inertia_s: Amount = key(0.0, "s", "Synthetic inertia, on `discharge_kw`.")
    inverter: str | None = key(None, "", "Name of the `[[inverter]]` that it is behind.")
    life_cycles: float | None = key(
        None,
        "cycles",
        "It is replaced after so many, or at `life_years` if sooner. A cycle is its capacity "
        "charged and discharged.",
        ge=1,
    )
    capital_cost_per_kwh: Amount = key(0.0, "per kWh", "Cost to install, by capacity.")
    upkeep_per_kwh_year: Amount = key(0.0, "per kWh, year", "Fixed upkeep, by capacity.")
    replacement_cost_per_kwh: Amount | None = key(None, "per kWh", "Cost to replace, by capacity.")

    @model_validator(mode="after")
    def _has_one_key_for_each_size(self) -> Self:
        for energy, share in _SHARES.items():
            self.check_apart(share, energy)
        self.check_apart("power_kw", "hours", "charge_kw", "discharge_kw")
        self.check_apart("hours", "charge_kw", "discharge_kw")
        if not self.given("power_kw", "hours"):
            self.check_rated("discharge_kw")
            if math.isinf(self.discharge_kw) and (self.grid_forming or self.inertia_s):
                name = "grid_forming" if self.grid_forming else "inertia_s"
                raise ValueError(f"{name} needs a power rating. Give power_kw or discharge_kw.")
        return self

    @model_validator(mode="after")
    def _energies_fit(self) -> Self:
        if not self.present:
            return self
        for name in ("charge_kw", "discharge_kw"):
            least_kw, most_kw = getattr(self, f"min_{name}"), self.sizes()[name]
            if least_kw > most_kw > 0:
                raise ValueError(
                    f"min_{name} is {least_kw:.12g}, above its rating ({most_kw:.12g} kW). "
                    f"Lower min_{name} or raise the rating."
                )
        self._check_energy("max_kwh", "above", "capacity_kwh")
        for name in ("min_kwh", "initial_kwh", "final_kwh", "backup_kwh"):
            self._check_energy(name, "above", "capacity_kwh")
            self._check_energy(name, "above", "max_kwh")
        self._check_energy("final_kwh", "below", "min_kwh")
        self._check_energy("final_kwh", "below", "backup_kwh")
        return self

    @property
    def present(self) -> bool:
        return self.capacity_kwh > 0 and self.power_kw != 0

    def sizes(self) -> dict[str, float]:
        """The energies and powers that are set, in kWh and kW, whichever keys give them."""
        power_kw = self.capacity_kwh / self.hours if self.hours else self.power_kw
        sizes = {name: getattr(self, name) for name in ("capacity_kwh", "backup_kwh", *_SHARES)}
        for energy, share in _SHARES.items():
            if getattr(self, share) is not None:
                sizes[energy] = getattr(self, share) * self.capacity_kwh
        for name in ("charge_kw", "discharge_kw"):
            sizes[name] = getattr(self, name) if power_kw is None else power_kw
        return {name: value for name, value in sizes.items() if value is not None}

    def _check_energy(self, one: str, side: str, other: str) -> None:
        """Refuse the energy `one` on that side of `other`, in the keys that the file uses."""
        sizes = self.sizes()
        low, high = (other, one) if side == "above" else (one, other)
        if low not in sizes or high not in sizes or sizes[low] >= sizes[high]:
            return
        first, second = (
            (self.given(_SHARES.get(name, name)) or [name])[0] for name in (one, other)
        )
        cure = "Lower {} or raise {}." if side == "above" else "Raise {} or lower {}."
        raise ValueError(
            f"{first} is {getattr(self, first):.12g}, {side} {second} "
            f"({getattr(self, second):.12g}). " + cure.format(first, second)
        )


class InverterSection(Owned):
    """An inverter that PV plants and batteries share. It loses energy both ways."""

    name: Name = key("inverter", "", "What their `inverter` keys name.")
    max_kw: Limit = key(math.inf, "kW", "Most power on the bus side, both ways.")
    efficiency: float = key(1.0, "share", "Output over input.", ge=0.01, le=1)

    @model_validator(mode="after")
    def _has_a_rating(self) -> Self:
        self.check_rated("max_kw")
        return self
