"""Values that are possible, but far more likely to be in another unit or on another clock."""

import re
from typing import Protocol

import numpy as np

from ...components.time_axis import TimeAxis
from ...components.weather import Floats

# Currencies by the power of ten of their units to a US dollar. A kWh costs some 0.15 dollars.
_CURRENCIES = {
    0.3: "kwd bhd omr jod",
    1: "usd us$ $ dollar dollars eur € euro euros gbp £ chf cad c$ ca$ aud a$ au$ nzd nz$ sgd s$ "
    "bgn azn fjd",
    4: "pln zł ron brl r$ ils ₪ aed sar qar myr rm pen tnd gel",
    10: "cny rmb 人民币 hkd hk$ dkk nok sek kr mad ghs bwp",
    30: "twd ntd nt$ nt 元 czk kč mxn zar thb ฿ try ₺ uah ₴ egp php ₱ uyu mur dop",
    100: "jpy ¥ 円 yen inr ₹ rs rub ₽ isk kes bdt npr rsd dzd xpf jmd etb vuv "
    "¢ us¢ c ct €ct cent cents p pence öre øre",
    400: "huf ft pkr lkr kzt xof xaf crc amd",
    1500: "krw ₩ 원 won clp ars ngn ₦ iqd rwf mwk",
    4000: "cop tzs ugx mnt khr mmk mga pyg",
    25_000: "idr rp vnd ₫ đ lak uzs gnf",
    100_000: "irr lbp",
}
_PER_DOLLAR = {name: size for size, names in _CURRENCIES.items() for name in names.split()}
_DEAREST_DOLLARS, _CHEAPEST_DOLLARS = 3.0, 0.001  # as the median of a series, per kWh
_DEAREST_UNNAMED = 20.0

Site = tuple[Floats, float, float]  # seconds since 1970 of each value, latitude and longitude


class Listener(Protocol):
    time: TimeAxis

    def warn(self, place: str, message: str) -> None: ...


def check_price(
    values: Floats, currency: str, above: float | None, place: str, context: Listener
) -> None:
    """In a currency that is not known, a price must also be `above` to be odd."""
    if not values.any():
        return
    usual = float(np.median(np.abs(values[values != 0])))
    size = _PER_DOLLAR.get(re.sub(r"[\s.]", "", currency.casefold()))
    said = f"is about {usual:.4g} {currency + ' ' if currency else ''}per kWh"
    if size is None:
        dear = usual > max(_DEAREST_UNNAMED, above or 0.0)
    else:
        dear = usual > _DEAREST_DOLLARS * size
    if dear:
        context.warn(
            place,
            f'{said}, far above the usual. If it is per MWh or in cents, set its unit = "per MWh" '
            'or "ct/kWh", or divide it. If it is right, set its unit = "per kWh", or name the '
            'currency, as in currency = "JPY".',
        )
    elif size and usual < _CHEAPEST_DOLLARS * size:
        context.warn(
            place,
            f"{said}, far below the usual. Check its unit and scale: it may have been divided by "
            "1000 twice, or be in another currency.",
        )


def check_wind(speed_m_s: Floats, place: str, context: Listener) -> None:
    if context.time.hours >= 7 * 24 and np.ptp(speed_m_s) and speed_m_s.mean() > 18:
        context.warn(
            place,
            f"has a mean wind of {speed_m_s.mean():.3g} m/s, a lasting gale. If it is in km/h, mph "
            "or knots, give weather.wind_speed_m_s with that unit.",
        )


def check_temperature(air_c: Floats, place: str, context: Listener) -> None:
    if air_c.max() > 58:
        context.warn(
            place,
            f"has air at {air_c.max():.3g} °C. If it is in °F, give weather.temperature_c with "
            'unit = "°F".',
        )


def check_irradiance(w_m2: Floats, site: Site | None, place: str, context: Listener) -> None:
    if not 0 < w_m2.max() < 10 or (site and _elevation_deg(site).max() < 10):
        return
    context.warn(
        place,
        f"has irradiance that peaks at {w_m2.max():.3g} W/m², where the sun gives hundreds. Give "
        f'it as a series with its unit: likely unit = "{"MJ" if w_m2.max() > 1.3 else "kW"}/m2".',
    )


def check_sun_times(
    values: Floats, reading_hours: float, site: Site | None, place: str, context: Listener
) -> None:
    """Warn of sunshine at night. `values` are irradiance or PV output, in equal parts of steps."""
    time, light = context.time, np.maximum(values, 0.0)
    if time.hours < 24 or light.min() >= light.max() / 2:
        return
    if site:
        hours = _solar_hours(site)
        night, most = _elevation_deg(site) < -2 - 7.5 * reading_hours, 0.01
    else:
        parts = len(values) // time.steps
        starts = time.wall_clock.astype(np.int64).repeat(parts) / 3600
        hours = (starts + (np.arange(len(values)) % parts + 0.5) * time.step_hours / parts) % 24
        night, most = (hours > 22) | (hours < 3), 0.04
    share = light[night].sum() / light.sum()
    if share <= most:
        return
    noon = np.angle((light * np.exp(2j * np.pi * (hours - 12) / 24)).sum()) * 24 / (2 * np.pi)
    context.warn(
        place,
        f"has sun at night ({share:.0%} of it), and is highest about {abs(noon):.0f} h "
        f"{'after' if noon > 0 else 'before'} noon. Its times are likely in another zone, such as "
        'UTC. Set its timezone, as in timezone = "UTC", and time.timezone'
        + (", and check the sign of the longitude." if site else "."),
    )


def _solar_hours(site: Site) -> Floats:
    return (site[0] / 3600 + site[2] / 15) % 24


def _elevation_deg(site: Site) -> Floats:
    """The sun's height within a few degrees, which spares loading pvlib."""
    seconds, latitude = site[0], np.radians(site[1])
    tilt = -np.radians(23.44) * np.cos(2 * np.pi * (seconds / 86_400 + 10) / 365.2422)
    hour_angle = np.radians(15 * (_solar_hours(site) - 12))
    sine = np.sin(latitude) * np.sin(tilt) + np.cos(latitude) * np.cos(tilt) * np.cos(hour_angle)
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))
