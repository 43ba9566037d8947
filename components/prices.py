"""Market prices as they are known at each step: published, or else forecast."""

from dataclasses import dataclass, replace

import numpy as np

from .forecast_archive import Archive
from .tariff import Floats, Ints, Tariff

_DAYS = 7  # of published prices, from which the others are forecast


@dataclass(frozen=True, eq=False)
class MarketPrice:
    """One of a tariff's prices. It is the market's series plus what the contract fixes."""

    series: Floats  # [step]
    fixed: Floats  # [step]
    given: Floats | None = None  # the user's forecast of the series
    archive: Archive | None = None  # or the user's forecasts of it, as they were issued


@dataclass(frozen=True, eq=False)
class Publication:
    """When a study's prices come to be known."""

    known_steps: Ints  # [step]: how many of the study's steps have a price at this one's start
    time_of_day: Ints  # [step]: which of a day's steps it is, on the wall clock
    prices: dict[str, MarketPrice]  # by the name of the tariff's field

    def version(self, step: int) -> list[int]:
        """Changes just when the known prices do."""
        issues = [one.archive.known_at(step)[0] for one in self.prices.values() if one.archive]
        return [self.known_steps.item(step), *issues]

    def unpublished(self, name: str, step: int) -> Floats:
        """The forecast at `step`, for the steps from its `known_steps` to the study's end."""
        price, known = self.prices[name], self.known_steps.item(step)
        later = self._usual(price.series, known) if price.given is None else price.given[known:]
        if price.archive is not None:
            issued = price.archive.ahead(step, len(price.series) - step)[known - step :]
            later = np.where(np.isnan(issued), later, issued)
        return later + price.fixed[known:]

    def _usual(self, series: Floats, known: int) -> Floats:
        """Half the last price at the same time of day, and half that time's mean over a week."""
        day = int(self.time_of_day.max()) + 1
        recent = slice(max(known - _DAYS * day, 0), known)
        times, prices = self.time_of_day[recent], series[recent]
        counts = np.bincount(times, minlength=day)
        last = np.zeros(day)
        last[times] = prices  # of several, numpy keeps the last
        usual = (last + np.bincount(times, prices, day) / np.maximum(counts, 1)) / 2
        return np.where(counts > 0, usual, prices.mean())[self.time_of_day[known:]]


class KnownTariff:
    """A tariff whose price arrays hold what is known. `update` writes over them as a run goes."""

    def __init__(self, tariff: Tariff, publication: Publication | None) -> None:
        self._true, self._publication = tariff, publication
        self.tariff, self.version = tariff, list[int]()
        if publication is not None:
            own = {name: getattr(tariff, name).copy() for name in publication.prices}
            self.tariff = replace(tariff, **own)
            self.update(0)

    def update(self, step: int) -> bool:
        """Bring the prices to what is known at the step's start. True if any has changed."""
        publication = self._publication
        if publication is None or (version := publication.version(step)) == self.version:
            return False
        self.version, known = version, version[0]
        for name in publication.prices:
            prices = getattr(self.tariff, name)
            prices[:known] = getattr(self._true, name)[:known]
            prices[known:] = publication.unpublished(name, step)
        return True
