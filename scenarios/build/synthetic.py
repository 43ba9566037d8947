"""Synthetic load and weather.

Whole calendar years are drawn and then cut, so a day is the same in a study of any length or step.
"""

import calendar
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...components.chance import correlated_noise, stream
from ...components.time_axis import TimeAxis
from ...components.weather import Floats
from ..caps import parts_of_a_step
from ..inputs import Entry
from ..schema.synthetic import SyntheticLoad, SyntheticSun, SyntheticTemperature, SyntheticWind
from .context import Context

_MINUTES_PER_DAY = 1440
_HOURS = np.arange(24) + 0.5
_WEEKDAYS = {
    "all": range(7),
    "weekdays": range(5),
    "weekends": (5, 6),
    "saturdays": (5,),
    "sundays": (6,),
}
_CLEAREST = 0.8  # most of the sunlight above the atmosphere that reaches the ground
_CLOUD_AUTOCORRELATION = {"day": 0.3, "hour": 0.6}


class _Year(NamedTuple):
    number: int
    month: NDArray[np.int64]  # of each day, from 0
    weekday: NDArray[np.int64]  # Monday is 0


def drawn(spec: Any, context: Context) -> Any:
    """The synthetic load on the study's steps; else `spec` itself."""
    entry = drawn_in_parts(spec, context)
    return spec if entry is None else entry.arrays["load"]


def drawn_in_parts(spec: Any, context: Context) -> Entry | None:
    """A synthetic series. Wind speed and temperature keep their hours within a longer step."""
    makers: dict[type, tuple[str, Any]] = {
        SyntheticLoad: ("load", _load_year),
        SyntheticWind: ("wind", _wind_year),
        SyntheticTemperature: ("temperature", _temperature_year),
    }
    if type(spec) not in makers:
        return None
    name, make_year = makers[type(spec)]

    def year_of_days(year: _Year) -> Floats:
        return make_year(spec, year, stream(context.seed, "synthetic", name, year.number), context)

    def draw() -> Entry:
        values, _ = _on_steps(year_of_days, context.time, name != "load")
        return Entry({name: values.ravel() if name == "load" else values})

    return context.remember([name, spec.model_dump(exclude_unset=True), context.seed], draw)


def draw_sun(spec: SyntheticSun, context: Context, above: Callable[[Any], Floats]) -> Entry:
    """Irradiance on level ground. `above` gives that above the atmosphere, at local times."""

    def year_of_days(year: _Year) -> Floats:
        from scipy.optimize import brentq
        from scipy.special import expit

        chance = stream(context.seed, "synthetic", "sun", year.number)
        days = len(year.month)
        quarters = np.datetime64(str(year.number), "s") + 450 + 900 * np.arange(days * 96)
        clearest_w_m2 = _CLEAREST * above(quarters).reshape(days, 96)
        daily = correlated_noise(chance, days, _CLOUD_AUTOCORRELATION["day"])[:, None]
        hourly = correlated_noise(chance, days * 24, _CLOUD_AUTOCORRELATION["hour"])
        noise = spec.daily_noise * daily + spec.hourly_noise * hourly.repeat(4).reshape(days, 96)
        shift, factor = np.empty(12), _year_factor(spec.yearly_spread, "sun", year, context)
        for month, total_kwh_m2 in enumerate(spec.monthly_kwh_m2):
            most, cloud = clearest_w_m2[year.month == month] / 4000, noise[year.month == month]
            clear_kwh_m2 = 0.999 * most.sum()
            if total_kwh_m2 > clear_kwh_m2:
                context.fail(
                    "weather.ghi_w_m2.monthly_kwh_m2",
                    f"is {total_kwh_m2:g} for {calendar.month_name[month + 1]}, and a clear sky "
                    f"gives {most.sum():.0f} there. Check the unit and the latitude.",
                )
            shift[month] = brentq(
                lambda x, most, cloud, total: (most * expit(cloud + x)).sum() - total,
                -1000,
                1000,
                args=(most, cloud, min(total_kwh_m2 * factor, clear_kwh_m2)),
            )
        return clearest_w_m2 * expit(noise + shift[year.month, None])

    values, shift_seconds = _on_steps(year_of_days, context.time, True)
    shift = {"shift_seconds": shift_seconds} if shift_seconds.any() else {}
    hours = max(context.time.step_hours / values.shape[1], 0.25)
    return Entry({"ghi": values, **shift}, {"step_hours": hours})


def _load_year(
    spec: SyntheticLoad, year: _Year, chance: np.random.Generator, context: Context
) -> Floats:
    days, per_day = len(year.month), math.lcm(24, *(len(shape.values) for shape in spec.shape))
    load_kw = np.full((days, per_day), np.nan if spec.shape else 1.0)
    for shape in reversed(spec.shape):
        fits = np.isin(year.weekday, _WEEKDAYS[shape.days])
        if shape.months is not None:
            fits &= np.isin(year.month + 1, shape.months)
        load_kw[fits] = np.repeat(shape.values, per_day // len(shape.values))
    if (bare := np.isnan(load_kw[:, 0])).any():
        day = int(bare.argmax())
        context.fail(
            "load.power_kw.shape",
            f"has nothing for a {calendar.day_name[int(year.weekday[day])]} in "
            f"{calendar.month_name[int(year.month[day]) + 1]}. Add a shape that covers it.",
        )
    if spec.monthly_mean_kw:
        load_kw = _with_monthly_means(load_kw, year, spec.monthly_mean_kw)
    daily = spec.daily_noise * chance.standard_normal((days, 1))
    hourly = spec.hourly_noise * chance.standard_normal((days, 24)).repeat(per_day // 24, axis=1)
    peak_kw = load_kw.max()
    load_kw *= np.maximum(1 + daily + hourly, 0.0)
    if spec.range_kw and spec.range_fit == "clip":
        return np.clip(load_kw * spec.range_kw[1] / (peak_kw or 1.0), *spec.range_kw)
    if spec.range_kw:
        if np.ptp(load_kw) == 0:
            context.fail(
                "load.power_kw.range_kw", "needs a load that varies. Add a shape or noise."
            )
        return np.interp(load_kw, (load_kw.min(), load_kw.max()), spec.range_kw)
    return _with_mean(load_kw, spec.mean_kw)


def _wind_year(
    spec: SyntheticWind, year: _Year, chance: np.random.Generator, context: Context
) -> Floats:
    # A Gaussian series carries the autocorrelation, and its quantiles are mapped onto Weibull's.
    normal = correlated_noise(chance, len(year.month) * 24, spec.autocorrelation)
    above = np.array([math.erfc(value / math.sqrt(2)) / 2 for value in normal.tolist()])
    speed = (-np.log(above)).reshape(-1, 24) ** (1 / spec.weibull_shape)
    speed *= 1 + spec.diurnal_strength * _daily_cycle(spec.peak_hour)
    speed = _with_monthly_means(speed, year, spec.monthly_mean_m_s or [1.0] * 12)
    factor = _year_factor(spec.yearly_spread, "wind", year, context)
    return _with_mean(speed, spec.mean_m_s) * factor


def _year_factor(spread: float, name: str, year: _Year, context: Context) -> float:
    """Lognormal, with a mean of 1. Its own stream leaves the year's hours as they were."""
    sigma = math.sqrt(math.log1p(spread**2))
    chance = stream(context.seed, "synthetic", name, "spread", year.number)
    return float(chance.lognormal(-(sigma**2) / 2, sigma))


def _temperature_year(spec: SyntheticTemperature, year: _Year, *_: Any) -> Floats:
    return np.array(spec.monthly_mean_c)[year.month, None] + spec.daily_range_c / 2 * _daily_cycle(
        15
    )


def _daily_cycle(peak_hour: float) -> Floats:
    return np.cos(2 * np.pi * (_HOURS - peak_hour) / 24)


def _with_mean(values: Floats, mean: float | None) -> Floats:
    return values if mean is None or not values.any() else values / values.mean() * mean


def _with_monthly_means(values: Floats, year: _Year, means: list[float]) -> Floats:
    return np.vstack([_with_mean(values[year.month == month], means[month]) for month in range(12)])


def _on_steps(
    year_of_days: Callable[[_Year], Floats], time: TimeAxis, in_parts: bool
) -> tuple[Floats, Floats]:
    """Values given as [day, interval of the local clock], as means over [step, part of the step].

    With them come the seconds from each part's middle to the middle of the interval around it.
    """
    clock = time.wall_clock.astype("datetime64[m]")
    first, last = np.array([clock.min(), clock.max() + (time.step_minutes - 1)], "datetime64[Y]")
    years = []
    for year in np.arange(first, last + 1):
        days = np.arange(year, year + 1, dtype="datetime64[D]")
        month = days.astype("datetime64[M]").astype(np.int64) % 12
        years.append(year_of_days(_Year(year.item().year, month, (days.astype(np.int64) + 3) % 7)))
    interval_minutes = _MINUTES_PER_DAY // years[0].shape[1]
    values = np.concatenate(years).ravel()
    minutes = (clock - first).astype(np.int64)
    stride = math.gcd(interval_minutes, time.step_minutes, int(np.gcd.reduce(minutes)))
    parts = parts_of_a_step(time.step_minutes, time.steps, stride) if in_parts else 1
    part_minutes = time.step_minutes // parts
    starts = minutes[:, None] + np.arange(parts) * part_minutes
    offsets = range(0, part_minutes, math.gcd(stride, part_minutes))
    total = np.zeros(starts.shape)
    for offset in offsets:
        total += values[(starts + offset) // interval_minutes]
    shift = (interval_minutes - part_minutes) / 2 - starts % interval_minutes
    return total / len(offsets), shift * 60 * (part_minutes == stride)
