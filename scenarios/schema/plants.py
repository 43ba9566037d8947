"""`[[wind]]` and `[[pv]]`."""

from itertools import pairwise
from typing import Self

from pydantic import model_validator

from ..caps import MAX_TURBINES
from .base import Amount, Name, key
from .series import Series
from .shared_keys import Connected, Fallible, Owned, Rate

_CURVE_KEYS = ("rated_m_s", "curve_exponent")
_TURBINE_KEYS = (
    *("power_curve", "cut_in_m_s", "cut_out_m_s", *_CURVE_KEYS),
    *("turbine", "hub_height_m", "shear_exponent", "losses", "density_correction"),
)
_CHAIN_KEYS = ("system_losses", "inverter_efficiency")
_ARRAY_KEYS = (
    *("area_m2", "efficiency", "max_kw", "tilt_deg", *_CHAIN_KEYS),
    *("azimuth_deg", "albedo", "temperature_coefficient_per_c", "losses"),
    *("min_irradiance_w_m2", "full_irradiance_w_m2"),
)


class PlantSection(Owned, Fallible, Connected):
    """What wind farms and PV plants have in common."""

    count: int = key(
        1,
        "",
        "Identical turbines or arrays; sizes and `available_kw` are of one. 0 leaves it out.",
        ge=0,
        le=MAX_TURBINES,
    )
    available_kw: Series | None = key(
        None, "kW", "What one could give, in place of a model. `rated_kw` does not scale it."
    )
    available_per_kw: Series | None = key(
        None, "kW per kW", "In place of a model too; `rated_kw` multiplies it."
    )
    price: float = key(0.0, "per kWh", "On energy used.")
    curtailment_price: float = key(0.0, "per kWh", "On energy available and not used.")
    curtailable: bool = key(True, "", "False means that all of it must be taken.")
    avoided_co2_kg_per_kwh: Amount = key(0.0, "kg/kWh", "CO₂ that the energy used avoids.")
    fade_per_year: Rate = key(
        0.0, "share", "Each year in service gives this much less than the year before.", ge=0
    )

    @property
    def modelled(self) -> bool:
        """Whether its output follows from the weather."""
        return self.available_kw is None and self.available_per_kw is None

    def check_series(self, *model_keys: str) -> None:
        """Refuse a model's keys beside a series, and a series per kW with no rating."""
        self.check_apart("available_kw", "available_per_kw", *model_keys)
        self.check_apart("available_per_kw", *model_keys)
        if self.given("available_per_kw"):
            self.check_together("available_per_kw", "rated_kw")


class WindSection(PlantSection):
    """A wind farm: `available_kw`, or turbines in the wind of `[weather]`."""

    name: Name = key("wind", "", "Its name in results and settings.")
    rated_kw: Amount | None = key(
        None,
        "kW",
        "Most that a turbine gives. 0 leaves the farm out. "
        "Default: the curve's or the series' highest.",
    )
    turbine: str | None = key(
        None,
        "",
        'A real turbine in windpowerlib\'s library, as "E-82/2300", in place of `power_curve`.',
        max_length=100,
    )
    power_curve: list[tuple[Amount, Amount]] | None = key(
        None,
        "[m/s, kW]",
        "Points joined by straight lines; the last holds up to `cut_out_m_s`. "
        "Default: a power of the speed, from `cut_in_m_s` to `rated_m_s`.",
        min_length=2,
    )
    cut_in_m_s: float = key(
        3.0,
        "m/s",
        "Nothing below this. With `power_curve`, the default is its first.",
        ge=0,
        le=100,
    )
    rated_m_s: float = key(12.0, "m/s", "`rated_kw` from here up.", gt=0, le=100)
    cut_out_m_s: float = key(
        25.0,
        "m/s",
        "Nothing from here up. A `power_curve` that goes further raises the default.",
        gt=0,
    )
    curve_exponent: float = key(
        3.0, "", "The power of the speed; 1 is a straight line.", ge=1, le=5
    )
    hub_height_m: float | None = key(
        None, "m", "Default: the height at which the speed is given.", ge=1, le=1000
    )
    shear_exponent: float = key(1 / 7, "", "Of the power law from there to the hub.", ge=0, le=1)
    losses: float = key(0.0, "share", "Wake, electrical and other losses.", ge=0, lt=1)
    density_correction: bool = key(
        True,
        "",
        "Power follows the air's density, where `[weather]` has an elevation or a pressure. "
        "False suits a curve that was made for the site.",
    )

    @model_validator(mode="after")
    def _has_one_model(self) -> Self:
        self.check_series(*_TURBINE_KEYS)
        self.check_apart("power_curve", *_CURVE_KEYS)
        self.check_apart("turbine", "power_curve", *_CURVE_KEYS)
        if self.given("shear_exponent"):
            self.check_together("shear_exponent", "hub_height_m")
        if self.power_curve or self.turbine:
            if any(a[0] >= b[0] for a, b in pairwise(self.power_curve or ())):
                raise ValueError("power_curve's speeds do not rise. List [m/s, kW] slowest first.")
            self.check_order("cut_in_m_s", "cut_out_m_s")
        elif not self.modelled:
            self.check_rated("rated_kw")
        elif self.rated_kw is None:
            raise ValueError("has no output. Give available_kw, rated_kw, power_curve or turbine.")
        else:
            if self.rated_m_s - self.cut_in_m_s < 1e-3:
                raise ValueError(
                    f"cut_in_m_s is {self.cut_in_m_s:g}, not below rated_m_s "
                    f"({self.rated_m_s:g}). Lower cut_in_m_s or raise rated_m_s."
                )
            self.check_order("rated_m_s", "cut_out_m_s")
        return self


class PvSection(PlantSection):
    """A PV plant: `available_kw`, or arrays in the sun of `[weather]`, modelled by pvlib."""

    name: Name = key("pv", "", "Its name in results and settings.")
    rated_kw: Amount | None = key(
        None, "kW", "An array's DC output at 1000 W/m² and 25 °C. 0 leaves the plant out."
    )
    area_m2: Amount | None = key(None, "m²", "With `efficiency`, in place of `rated_kw`.")
    efficiency: float | None = key(None, "share", "Of the modules.", gt=0, le=1)
    max_kw: float | None = key(None, "kW", "An array is clipped here. Default: its rating.", gt=0)
    tilt_deg: float = key(0.0, "°", "From level.", ge=0, le=90)
    azimuth_deg: float | None = key(
        None, "°", "Clockwise from north. Default: towards the equator.", ge=0, le=360
    )
    albedo: float = key(
        0.2, "share", "Of the ground. A weather file's own takes the default's place.", ge=0, le=1
    )
    temperature_coefficient_per_c: float = key(
        -0.004, "per °C", "Change of output with cell temperature.", ge=-0.02, le=0.02
    )
    system_losses: float = key(
        0.1408, "share", "Soiling, shade, wiring and the like, as in PVWatts.", ge=0, lt=1
    )
    inverter_efficiency: float = key(
        0.96,
        "share",
        "Nominal, of its own inverter, which is rated `max_kw`. It has none behind an `inverter`.",
        ge=0.5,
        le=0.995,
    )
    losses: float | None = key(
        None,
        "share",
        "One share for reflection, soiling, wiring, its own inverter and all others, in place of "
        "their models.",
        ge=0,
        lt=1,
    )
    min_irradiance_w_m2: Amount = key(0.0, "W/m²", "Nothing at or below this.")
    full_irradiance_w_m2: float | None = key(None, "W/m²", "`max_kw` from here up.", gt=0)
    inverter: str | None = key(None, "", "Name of the `[[inverter]]` that it is behind.")

    @model_validator(mode="after")
    def _has_one_model(self) -> Self:
        self.check_series(*_ARRAY_KEYS)
        self.check_apart("losses", *_CHAIN_KEYS)
        self.check_apart("inverter", "inverter_efficiency")
        self.check_apart("rated_kw", "area_m2", "efficiency")
        self.check_together("area_m2", "efficiency")
        self.check_order("min_irradiance_w_m2", "full_irradiance_w_m2")
        if not self.modelled:
            self.check_rated("rated_kw")
        elif self.rating_kw is None:
            raise ValueError("has no output. Give available_kw or rated_kw.")
        return self

    @property
    def rating_kw(self) -> float | None:
        if self.area_m2 is not None and self.efficiency is not None:
            return self.area_m2 * self.efficiency  # the rating is taken at 1 kW/m²
        return self.rated_kw
