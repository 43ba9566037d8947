"""`[forecast]` to a source for the load and for each plant."""

import numpy as np

from ...components.forecast import Forecasting, Kind, Source
from ..schema.forecast import ForecastSection
from ..schema.series import Series
from .context import Context


def build_forecast(section: ForecastSection, context: Context) -> Forecasting:
    names = [plant.name for plant in context.plants]
    for name in section.available_kw:
        if name not in names:
            context.fail(
                "forecast.available_kw",
                f'names "{name}", which is no wind farm or PV plant. '
                f"The plants are: {', '.join(names) or 'none'}.",
            )
    sources = [_source(section, context, "load", "load", section.load_kw, np.inf)]
    for plant in context.plants:
        given = section.available_kw.get(plant.name)
        sources.append(_source(section, context, plant.name, plant.kind, given, plant.rated_kw))
    return Forecasting(tuple(sources))


def _source(
    section: ForecastSection,
    context: Context,
    name: str,
    quantity: str,
    given: Series | None,
    max_kw: float,
) -> Source:
    error: float = getattr(section, f"{quantity}_error")
    kind: Kind = "perfect" if section.kind == "noisy" and not error else section.kind
    given_kw = None
    if given is not None and section.kind != "perfect":
        place = "load_kw" if quantity == "load" else f"available_kw.{name}"
        kind, given_kw = "given", context.series(given, f"forecast.{place}", unit="kW", low=0)
    return Source(
        name=name,
        kind=kind,
        daily=quantity != "wind",
        error=error,
        correlation_hours=section.correlation_hours,
        max_kw=max_kw,
        given_kw=given_kw,
    )
