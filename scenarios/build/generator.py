"""A `[[generator]]` as its units."""

import numpy as np

from ...components.generator import Unit, convex_pieces, fit_fuel_curve
from ...components.weather import Floats
from ..schema.generator import GeneratorSection
from .context import Context
from .equipment import build_investment, build_reliability

_ROUNDING = 1e-9
_READING_ERROR = 0.005  # of a data sheet's figure, which has about three digits
_BUILT_APART = {"name", "fuel_price", "must_run"}


def build_units(section: GeneratorSection, context: Context) -> list[Unit]:
    if not section.max_kw:
        return []
    place = f'generator "{section.name}"'
    fields = set(Unit.__dataclass_fields__) - _BUILT_APART
    keys = section.model_dump(include=fields, exclude_none=True)
    if not section.starts_on:
        keys.pop("initial_kw", None)
    price = context.number_or_series(section.fuel_price, f"{place}: fuel_price", low=0.0)
    keys["fuel_price"] = float(np.mean(price))
    keys["fuel_prices"] = price if np.ptp(price) else None
    no_load_l_per_hour = section.fuel_l_per_hour + section.fuel_l_per_rated_kwh * section.max_kw
    fuel = (no_load_l_per_hour, section.fuel_l_per_kwh, section.fuel_l_per_kw2h)
    if section.fuel_curve:
        fuel = fit_fuel_curve(section.fuel_curve)
        keys["fuel_pieces"] = _pieces(section, fuel, context)
    for per, litres in zip(("hour", "kwh", "kw2h"), fuel, strict=True):
        keys[f"fuel_l_per_{per}"] = litres
        keys[f"cost_per_{per}"] += litres * keys["fuel_price"]
    keys["must_run"] = _must_run(section, context)
    return [
        Unit(
            name=name,
            generator=section.name,
            reliability=build_reliability(section, context.time, number),
            investment=build_investment(section, section.max_kw),
            **keys,
        )
        for number, name in enumerate(section.unit_names(), start=1)
    ]


def _pieces(
    section: GeneratorSection, fit: tuple[float, float, float], context: Context
) -> tuple[tuple[float, float, float], ...]:
    """None where the quadratic meets every point, or where it must stand in for them."""
    points = section.fuel_curve or []
    power_kw, given_l = np.array(points).T
    fitted_l = np.polyval(fit[::-1], power_kw)
    errors = np.abs(fitted_l - given_l) / np.where(given_l > 0, given_l, given_l.max() or 1.0)
    if errors.max() <= _ROUNDING:
        return ()
    if pieces := convex_pieces(points, section.min_kw):
        return pieces
    if errors[worst := errors.argmax()] > _READING_ERROR:
        context.warn(
            f'generator "{section.name}": fuel_curve',
            "is not convex, so a fitted curve stands in for its points. The largest error is "
            f"{abs(fitted_l[worst] - given_l[worst]):.3g} l/h ({100 * errors[worst]:.1f} %), at "
            f"{power_kw[worst]:g} kW: {fitted_l[worst]:.4g} l/h for {given_l[worst]:g}. Points "
            "are followed exactly if the slope between them never falls.",
        )
    return ()


def _must_run(section: GeneratorSection, context: Context) -> bool | Floats:
    if isinstance(section.must_run, bool):
        return section.must_run
    place = f'generator "{section.name}": must_run'
    steps = context.series(section.must_run, place, low=0.0, high=1.0)
    context.check_whole(steps, place, "Give 1 in the steps in which it must run, and else 0.")
    return steps
