"""`[forecast]` to a source for the load and for each plant."""

import numpy as np

from ...components.forecast import Forecasting, Kind, Source
from ...components.weather import Floats
from ..schema.forecast import ForecastSection
from ..schema.series import ForecastSeries
from ..schema.series_file import ForecastFile
from .context import Context
from .forecast_archive import build_archive, warn_of_foresight, warn_of_unit

_SUN_MINUTES = 30  # at most, between two looks at the sun


def build_forecast(section: ForecastSection, context: Context) -> Forecasting:
    names = [plant.name for plant in context.plants]
    for name, series in section.available_kw.items():
        if name in context.absent_plants:  # read all the same, for the years in which it serves
            _source(section, context, name, "pv", series, np.inf)
        elif name not in names:
            context.fail(
                "forecast.available_kw",
                f'names "{name}", which is no wind farm or PV plant. '
                f"The plants are: {', '.join(names) or 'none'}.",
            )
    sources = [
        _source(section, context, "load", "load", section.load_kw, np.inf, context.load_factor)
    ]
    for plant in context.plants:
        given = section.available_kw.get(plant.name)
        # A given series may have set the rating by its highest value, which lies in the future.
        max_kw = np.inf if section.kind == "learned" and plant.model is None else plant.rated_kw
        health = 1.0 if plant.health is None else plant.health
        sources.append(_source(section, context, plant.name, plant.kind, given, max_kw, health))
    truths = [context.load_kw, *(plant.available_kw for plant in context.plants)]
    for source, truth_kw in zip(sources, truths, strict=True):
        if source.archive is not None:
            warn_of_unit(
                source.archive.values, truth_kw, _place(source.name, source.quantity), context
            )
    return Forecasting(tuple(sources), _sun(context) if section.kind == "learned" else None)


def _sun(context: Context) -> Floats:
    """[step]: the mean sine of the sun's height. At an unknown site it is up from 6 to 18."""
    time, (latitude, longitude) = context.time, context.site
    parts = -(-time.step_minutes // _SUN_MINUTES)
    hours = (np.arange(time.steps * parts) + 0.5) * time.step_hours / parts
    hours += time.start.hour + time.start.minute / 60
    if latitude is None or longitude is None or all(one.kind != "pv" for one in context.plants):
        height = -np.cos(hours * np.pi / 12)
    else:
        from pvlib import solarposition

        offset = time.start.replace(tzinfo=time.zone).utcoffset()
        zone_hours = round(longitude / 15) if offset is None else offset.total_seconds() / 3600
        if context.start_utc_hours is not None:
            zone_hours = time.start.hour + time.start.minute / 60 - context.start_utc_hours
        day = time.start.timetuple().tm_yday + hours / 24
        hours += longitude / 15 - zone_hours + solarposition.equation_of_time_spencer71(day) / 60
        declination = solarposition.declination_spencer71(day)
        angle = (hours - 12) * np.pi / 12
        height = np.cos(
            solarposition.solar_zenith_analytical(np.radians(latitude), angle, declination)
        )
    return np.nan_to_num(height).clip(min=0.0).reshape(time.steps, parts).mean(axis=1)


def _place(name: str, quantity: str) -> str:
    return "forecast." + ("load_kw" if quantity == "load" else f"available_kw.{name}")


def _source(
    section: ForecastSection,
    context: Context,
    name: str,
    quantity: str,
    given: ForecastSeries | None,
    max_kw: float,
    factor: Floats | float = 1.0,
) -> Source:
    error: float = getattr(section, f"{quantity}_error")
    kind: Kind = "perfect" if section.kind == "noisy" and not error else section.kind
    given_kw = archive = None
    place = _place(name, quantity)
    if section.kind == "perfect":
        given = None
    if isinstance(given, ForecastFile) and given.issued_column is not None:
        archive = build_archive(given, place, context)
        if kind == "perfect" and not section.given("kind"):
            warn_of_foresight(archive, place, context)
    elif given is not None:
        kind, given_kw = "given", context.series(given, place, unit="kW", low=0) * factor
    return Source(
        name=name,
        kind=kind,
        quantity=quantity,
        error=error,
        correlation_hours=section.correlation_hours,
        max_kw=max_kw,
        given_kw=given_kw,
        archive=archive,
        archive_factor=factor,
    )
