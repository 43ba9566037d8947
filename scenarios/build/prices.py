"""`tariff.published_at` and the forecasts of prices, to what a run may know of them."""

from dataclasses import replace

import numpy as np

from ...components.forecast import Forecasting
from ...components.investment import Economics
from ...components.prices import PRICES, MarketPrice, Publication
from ..schema.calendar import DAY_MINUTES, minute_of_day
from ..schema.root import ScenarioFile
from ..schema.series_file import ForecastFile
from .context import Context
from .forecast_archive import build_archive, warn_of_unit
from .tariffs.sources import complete_rate


def with_publication(forecast: Forecasting, file: ScenarioFile, context: Context) -> Forecasting:
    rate = file.tariff
    if rate is not None and rate.file is not None and context.tariff is not None:
        rate = complete_rate(rate, context)[0]
    if rate is None or rate.published_at is None or context.tariff is None:
        for name in file.forecast.given(*PRICES):
            context.fail(
                f"forecast.{name}",
                "has no effect while a run knows all prices. Set tariff.published_at.",
            )
        return forecast
    if all(isinstance(getattr(rate, name), int | float) for name in PRICES):
        context.warn("tariff.published_at", "has no effect: neither price is a series.")
    terms = Economics(**dict(file.economics))
    factor, prices = terms.grown(terms.tariff_escalation), {}
    for name in PRICES:
        series = factor * context.series(getattr(rate, name), f"tariff.{name}", "price")
        # Rounded, so that no trace of the series is left in it.
        price = MarketPrice(series, (getattr(context.tariff, name) - series).round(10))
        given = None if file.forecast.kind == "perfect" else getattr(file.forecast, name)
        if isinstance(given, ForecastFile) and given.issued_column is not None:
            archive = build_archive(given, f"forecast.{name}", context, price=True)
            price = replace(price, archive=replace(archive, values=factor * archive.values))
            warn_of_unit(factor * archive.values, series, f"forecast.{name}", context)
        elif given is not None:
            price = replace(
                price, given=factor * context.series(given, f"forecast.{name}", "price")
            )
        prices[name] = price
    day, minute = np.divmod(
        context.time.wall_clock.astype("datetime64[m]").astype(int), DAY_MINUTES
    )
    # What was published stays so when the clocks go back.
    last_day = np.maximum.accumulate(day + (minute >= minute_of_day(rate.published_at)))
    known_steps = np.maximum.accumulate(day).searchsorted(last_day, "right")
    publication = Publication(known_steps, minute // context.time.step_minutes, prices)
    return replace(forecast, prices=publication)
