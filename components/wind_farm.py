"""A wind farm's output from the wind speed."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .weather import Floats

_STANDARD_KG_M3 = 1.225  # the air for which curves are given


def shear_factor(height_m: float, hub_height_m: float, exponent: float) -> float:
    """Wind speed at the hub over that at `height_m`, by the power law."""
    return float((hub_height_m / height_m) ** exponent)


def standard_speed_m_s(speed_m_s: Floats, density_kg_m3: Floats) -> Floats:
    """The speed at which standard air gives a pitched turbine the same power.

    IEC 61400-12-1 scales speeds by the cube root of density. That holds on the curve's cubic part;
    towards rated power the exponent rises to 2/3, after Svenningsen, "Power curve air density
    correction and other power curve options in WindPRO" (2010).
    """
    ratio, standard_m_s = density_kg_m3 / _STANDARD_KG_M3, speed_m_s
    for _ in range(12):  # the exponent depends on the answer
        standard_m_s = speed_m_s * ratio ** np.interp(standard_m_s, (7.5, 12.5), (1 / 3, 2 / 3))
    return standard_m_s


@dataclass(frozen=True, eq=False, kw_only=True)
class WindFarm:
    """Identical turbines. The curve is a table if one is given, and otherwise a power of speed."""

    needs: Mapping[str, Floats]  # the weather that it reads, with the scenario's own series
    turbines: int
    turbine_kw: float
    curve_m_s: tuple[float, ...] = ()
    curve_kw: tuple[float, ...] = ()
    cut_in_m_s: float = 3.0
    rated_m_s: float = 12.0
    cut_out_m_s: float = 25.0
    curve_exponent: float = 3.0
    speed_factor: float = 1.0  # speed at the hub over the measured speed
    losses: float = 0.0
    density_kg_m3: Floats | None = None  # at the hub, in each part of each step; None is standard
    parts: int = 1  # into which the weather divides a step

    def power_kw(self, wind_speed_m_s: ArrayLike, span: slice = slice(None)) -> Floats:
        """The farm's output at the measured speed. Turbines stop from `cut_out_m_s` up."""
        speed = np.asarray(wind_speed_m_s, dtype=float) * self.speed_factor
        turning = (speed >= self.cut_in_m_s) & (speed < self.cut_out_m_s)
        if self.density_kg_m3 is not None:
            speed = standard_speed_m_s(speed, self.density_kg_m3[span])
        if self.curve_m_s:
            each_kw = np.interp(speed, self.curve_m_s, self.curve_kw, left=0.0)
        else:
            low, high = self.cut_in_m_s**self.curve_exponent, self.rated_m_s**self.curve_exponent
            each_kw = self.turbine_kw * (speed**self.curve_exponent - low) / (high - low)
        each_kw = np.where(turning, np.clip(each_kw, 0.0, self.turbine_kw), 0.0)
        return each_kw * self.turbines * (1 - self.losses)

    def power_at(self, step: int, weather: Mapping[str, float]) -> float:
        span = slice(step * self.parts, (step + 1) * self.parts)
        return float(self.power_kw(weather["wind_speed_m_s"], span).mean())
