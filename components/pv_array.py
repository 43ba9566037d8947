"""A PV array's output from irradiance and temperature, by pvlib's models."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from .weather import Floats

# The Faiman model's wind speed where the weather has none, as in pvlib.
_CALM_M_S = 1.0
_COATING_INDEX = 1.29  # of refraction, of the anti-reflective layer on today's modules
# What passes the glass over a year, where the light's angles are not known.
_USUAL_TRANSMISSION = 0.975


class Sun(NamedTuple):
    """Where the sun stands in each part of each step."""

    zenith_deg: Floats
    azimuth_deg: Floats
    extraterrestrial_w_m2: Floats


class LossChain(NamedTuple):
    """Losses one by one, as PVWatts takes them: reflection, the system's, and the inverter's."""

    system_losses: float
    inverter_efficiency: float | None  # None where the array has no inverter of its own
    wind_factor: float = 1.0  # the wind that cools it, over the measured speed


@dataclass(frozen=True, eq=False, kw_only=True)
class PvArray:
    needs: Mapping[str, Floats]  # the weather that it reads, with the scenario's own series
    rated_kw: float  # DC, at 1000 W/m² and 25 °C
    max_kw: float  # output is clipped here
    losses: float | LossChain  # a number is one share for all of them
    sun: Sun | None = None  # None where the irradiance is taken to be on the array's plane
    parts: int = 1  # into which the weather divides a step
    tilt_deg: float = 0.0
    azimuth_deg: float = 180.0
    albedo: float | Floats = 0.2
    temperature_coefficient_per_c: float = -0.004
    min_irradiance_w_m2: float = 0.0  # nothing at or below this
    full_irradiance_w_m2: float = math.inf  # `max_kw` at or above this

    def power_kw(self, weather: Mapping[str, Floats], span: slice = slice(None)) -> Floats:
        """Output in these parts of steps, by Faiman's cell temperature and PVWatts' DC model."""
        from pvlib import inverter, pvsystem, temperature

        chain = self.losses if isinstance(self.losses, LossChain) else None
        plane_w_m2, cells_w_m2 = self._irradiance_w_m2(weather, span)
        wind_m_s: Any = _CALM_M_S
        if "wind_speed_m_s" in weather:
            wind_m_s = weather["wind_speed_m_s"] * (chain.wind_factor if chain else 1.0)
        cell_c = temperature.faiman(plane_w_m2, weather.get("temperature_c", 25.0), wind_m_s)
        power_kw = pvsystem.pvwatts_dc(
            cells_w_m2, cell_c, self.rated_kw, self.temperature_coefficient_per_c
        )
        power_kw = power_kw * (1 - (chain.system_losses if chain else self.losses))  # type: ignore[operator]
        if chain and (efficiency := chain.inverter_efficiency):
            # Beyond its rating the inverter's fitted curve means nothing.
            rating_kw = self.max_kw / efficiency
            power_kw = inverter.pvwatts(np.clip(power_kw, 0.0, rating_kw), rating_kw, efficiency)
        power_kw = np.clip(power_kw, 0.0, self.max_kw)
        power_kw = np.where(plane_w_m2 >= self.full_irradiance_w_m2, self.max_kw, power_kw)
        return np.where(plane_w_m2 <= self.min_irradiance_w_m2, 0.0, power_kw)

    def power_at(self, step: int, weather: Mapping[str, float]) -> float:
        reading = {name: np.full(self.parts, weather[name], float) for name in self.needs}
        span = slice(step * self.parts, (step + 1) * self.parts)
        return float(self.power_kw(reading, span).mean())

    def _irradiance_w_m2(self, weather: Mapping[str, Floats], span: slice) -> tuple[Floats, Floats]:
        """On the array's plane, and what of that reaches the cells."""
        from pvlib import iam, irradiance

        reflects = isinstance(self.losses, LossChain)
        if self.sun is None or "dni_w_m2" not in weather:
            plane_w_m2 = weather["poa_w_m2" if "poa_w_m2" in weather else "ghi_w_m2"]
            return plane_w_m2, plane_w_m2 * (_USUAL_TRANSMISSION if reflects else 1.0)
        zenith_deg, azimuth_deg, above_w_m2 = (values[span] for values in self.sun)
        angles = self.tilt_deg, self.azimuth_deg, zenith_deg, azimuth_deg
        sky = "perez-driesse" if reflects else "haydavies"
        light = irradiance.get_total_irradiance(
            *angles,
            **{name: np.maximum(weather[f"{name}_w_m2"], 0.0) for name in ("dni", "ghi", "dhi")},
            dni_extra=above_w_m2,
            albedo=self.albedo[span] if isinstance(self.albedo, np.ndarray) else self.albedo,
            model=sky if self.tilt_deg else "isotropic",
        )
        if not reflects:
            return light["poa_global"], light["poa_global"]
        shares = {
            "poa_direct": iam.physical(irradiance.aoi(*angles), n_ar=_COATING_INDEX),
            "poa_sky_diffuse": _diffuse_transmission(self.tilt_deg, "sky"),
            "poa_ground_diffuse": _diffuse_transmission(self.tilt_deg, "ground"),
        }
        # With the sun down, Perez's sky has no value.
        kinds_w_m2 = [np.nan_to_num(light[name]) for name in shares]
        passed_w_m2 = [one * share for one, share in zip(kinds_w_m2, shares.values(), strict=True)]
        return np.sum(kinds_w_m2, axis=0), np.sum(passed_w_m2, axis=0)


@cache
def _diffuse_transmission(tilt_deg: float, region: str) -> float:
    from pvlib import iam

    glass = partial(iam.physical, n_ar=_COATING_INDEX)
    return float(iam.marion_integrate(glass, tilt_deg, region, num=60))
