"""The weather at the site, on the study's steps."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

QUANTITIES = ("wind_speed_m_s", "temperature_c", "ghi_w_m2", "dni_w_m2", "dhi_w_m2", "poa_w_m2")

_SEA_LEVEL_PA, _SEA_LEVEL_K = 101_325.0, 288.15
_LAPSE_K_PER_M = 0.0065
_AIR_J_PER_KG_K = 287.058
_GRAVITY_M_S2 = 9.80665


def standard_pressure_pa(elevation_m: float) -> float:
    """In the International Standard Atmosphere."""
    exponent = _GRAVITY_M_S2 / (_AIR_J_PER_KG_K * _LAPSE_K_PER_M)
    return _SEA_LEVEL_PA * (1 - _LAPSE_K_PER_M * elevation_m / _SEA_LEVEL_K) ** exponent


def air_density_kg_m3(
    pressure_pa: Floats,
    above_barometer_m: float,
    temperature_c: Floats | None,
    above_thermometer_m: float,
) -> Floats:
    """Of dry air above the instruments. With no temperature, it is the standard atmosphere's."""
    if temperature_c is None:
        exponent = _AIR_J_PER_KG_K * _LAPSE_K_PER_M / _GRAVITY_M_S2
        air_k = _SEA_LEVEL_K * (pressure_pa / _SEA_LEVEL_PA) ** exponent
        air_k -= _LAPSE_K_PER_M * above_barometer_m
    else:
        air_k = temperature_c + 273.15 - _LAPSE_K_PER_M * above_thermometer_m
    thinning = np.exp(-_GRAVITY_M_S2 * above_barometer_m / (_AIR_J_PER_KG_K * air_k))
    return pressure_pa * thinning / (_AIR_J_PER_KG_K * air_k)


@dataclass(frozen=True, eq=False, kw_only=True)
class Weather:
    series: Mapping[str, Floats]  # those of QUANTITIES that the scenario has
