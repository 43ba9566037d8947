"""A scenario in one year of its project: growth, escalation, fade, and what is in service."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...components.ageing import as_used
from ...components.generator import Unit
from ...components.investment import Economics, Investment, studies_per_year
from ...components.plant import Plant
from ...components.tariff import escalated
from ...components.weather import Floats
from ..caps import LARGEST_NUMBER
from ..schema.root import ScenarioFile
from ..schema.shared_keys import Owned, Used
from .context import Context

RATES = ("load_growth", "fuel_escalation", "tariff_escalation")
_UNUSUAL_RATE = 0.2
_CALENDAR_YEARS = 1900  # from here on, a year was not counted from the project's start
_ROUNDING_YEARS = 1e-9


def owned_sections(file: ScenarioFile) -> Iterator[tuple[str, int, Any]]:
    """Each table with the keys of ownership: its kind, its place from 1, and its keys."""
    for kind, sections in file:
        for number, section in enumerate(sections if isinstance(sections, list) else (), start=1):
            if isinstance(section, Owned):
                yield kind, number, section


def enter_year(file: ScenarioFile, context: Context) -> None:
    """Change what `context` holds as it was given into what `economics.year` has.

    All equipment has been built by now, so that a stored scenario has the series of every year.
    """
    terms = Economics(**dict(file.economics))
    _check(file, terms, context)
    if not file.economics.given("year"):
        _note_the_first_year(file, context)
    context.absent_plants = [
        p.name for p in context.plants if not p.investment.serves_in(terms.year)
    ]
    sections = {section.name: section for _, _, section in owned_sections(file)}
    for kind, pieces in list(vars(context).items()):
        if isinstance(pieces, tuple) and all(hasattr(one, "investment") for one in pieces):
            serving = (one for one in pieces if one.investment.serves_in(terms.year))
            setattr(
                context, kind, tuple(_used(one, sections.get(one.name), context) for one in serving)
            )
    context.load_factor = terms.grown(terms.load_growth)
    context.load_kw = _times(context.load_kw, context.load_factor)
    context.plants = tuple(
        _faded(one, sections[one.name].fade_per_year, terms, context) for one in context.plants
    )
    if (factor := terms.grown(terms.fuel_escalation)) != 1:
        context.units = tuple(_with_dearer_fuel(unit, factor) for unit in context.units)
    if context.tariff is not None and (factor := terms.grown(terms.tariff_escalation)) != 1:
        context.tariff = escalated(context.tariff, factor)


def _note_the_first_year(file: ScenarioFile, context: Context) -> None:
    late = [f'"{one.name}"' for _, _, one in owned_sections(file) if one.built_in_year]
    if late:
        context.note(
            "This is the project's first year, so what is built later is left out: "
            f"{', '.join(late)}. Set economics.year for another."
        )
    retires = any(one.retired_in_year for _, _, one in owned_sections(file))
    changes = late or retires or any(getattr(file.economics, rate) for rate in RATES)
    if changes and studies_per_year(context.time.hours) <= 0.5:
        context.note(
            "A run of several years keeps the first one's equipment, and neither grows its load "
            "nor escalates its prices. `lifetime` does."
        )


def _used(piece: Any, keys: Any, context: Context) -> Any:
    if not (isinstance(keys, Used) and keys.given(*Used.model_fields)):
        return piece
    least = max(piece.min_health, piece.floor_kwh / (piece.max_kwh or 1))
    if keys.initial_health < least - 1e-9:
        context.fail(
            f'{piece.kind} "{piece.name}": initial_health',
            f"is {keys.initial_health:g}, below the {least:g} that min_health, min_kwh and "
            "backup_kwh allow. Raise it, or lower them.",
        )
    return as_used(piece, keys.initial_health, keys.initial_age_years, keys.initial_cycles)


def _full_years_served(investment: Investment, elapsed_years: Floats) -> Floats:
    """Since it was built or last replaced, at these times from the project's start."""
    age_years = elapsed_years - investment.built_in_year + _ROUNDING_YEARS
    return np.floor(age_years % investment.life_years)


def _faded(plant: Plant, fade_per_year: float, terms: Economics, context: Context) -> Plant:
    if not fade_per_year:
        return plant
    time = context.time
    span_years = 1 / studies_per_year(time.hours)
    elapsed_years = terms.year - 1 + np.arange(time.steps) * span_years / time.steps
    health = (1 - fade_per_year) ** _full_years_served(plant.investment, elapsed_years)
    return replace(plant, available_kw=_times(plant.available_kw, health), health=health)


def _with_dearer_fuel(unit: Unit, factor: float) -> Unit:
    more = unit.fuel_price * (factor - 1)
    return replace(
        unit,
        fuel_price=unit.fuel_price * factor,
        fuel_prices=None if unit.fuel_prices is None else _times(unit.fuel_prices, factor),
        cost_per_hour=unit.cost_per_hour + more * unit.fuel_l_per_hour,
        cost_per_kwh=unit.cost_per_kwh + more * unit.fuel_l_per_kwh,
        cost_per_kw2h=unit.cost_per_kw2h + more * unit.fuel_l_per_kw2h,
    )


def _times(values: Floats, factor: Floats | float) -> Floats:
    scaled = values * factor
    scaled.flags.writeable = False
    return scaled


def _check(file: ScenarioFile, terms: Economics, context: Context) -> None:
    rates = {f"economics.{name}": getattr(terms, name) for name in RATES}
    for place, rate in rates.items():
        if (1 + rate) ** terms.project_years > LARGEST_NUMBER**0.5:
            context.fail(place, f"is {rate:g}, which no project bears for so long. Lower it.")
    inverters = {one.name: one for one in file.inverter}
    for kind, _, section in owned_sections(file):
        place = f'{kind} "{section.name}"'
        if section.built_in_year >= terms.project_years:
            context.fail(
                f"{place}: built_in_year",
                f"is {section.built_in_year}, so it would serve only after the project's end "
                f"(economics.project_years is {terms.project_years}). Count from the project's "
                f"start, 0 to {terms.project_years - 1}, or lengthen the project.",
            )
        if (section.retired_in_year or 0) >= _CALENDAR_YEARS:
            context.warn(
                f"{place}: retired_in_year",
                f"is {section.retired_in_year}, so it is never retired. Count from the project's "
                f"start: its first year, {context.time.start.year}, is 1.",
            )
        if kind in ("wind", "pv"):
            rates[f"{place}: fade_per_year"] = section.fade_per_year
        if inverter := inverters.get(getattr(section, "inverter", "")):
            ends = [
                min(one.retired_in_year or np.inf, terms.project_years)
                for one in (section, inverter)
            ]
            if inverter.built_in_year > section.built_in_year or ends[1] < ends[0]:
                context.fail(
                    place,
                    f'is in service while its inverter "{inverter.name}" is not. '
                    "Change the built_in_year or retired_in_year of one of them.",
                )
    for place, rate in rates.items():
        if abs(rate) > _UNUSUAL_RATE:
            context.warn(
                place,
                f"is {rate:g}, or {100 * rate:g} % a year. For {rate:g} %, write {rate / 100:g}.",
            )
    if terms.fuel_escalation and not any(one.given("fuel_price") for one in file.generator):
        context.warn("economics.fuel_escalation", "has no effect: no generator has a fuel_price.")
    if terms.tariff_escalation and file.grid is None:
        context.warn("economics.tariff_escalation", "has no effect: an island has no tariff.")
