"""Market prices as they are known at each step: published, or else forecast."""

from dataclasses import dataclass, replace

import numpy as np

from .forecast_archive import Archive
from .tariff import Floats, Ints, Tariff

PRICES = ("import_price", "export_price")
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

    def as_known(self, name: str, true: Floats, step: int) -> Floats:
        """One of the tariff's prices for the whole study, as known at this step's start."""
        price, known = self.prices[name], self.known_steps.item(step)
        later = self._usual(price.series, known) if price.given is None else price.given[known:]
        if price.archive is not None:
            issued = price.archive.ahead(step, len(price.series) - step)[known - step :]
            later = np.where(np.isnan(issued), later, issued)
        return np.append(true[:known], later + price.fixed[known:])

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


class ToldPrices:
    """The prices that a controller is given as it goes, over those that it would know otherwise."""

    def __init__(
        self, publication: "Publication | ToldPrices | None", told: dict[str, list[float]]
    ) -> None:
        self._publication, self._changes = publication, 0
        self.told = told  # by step from the first; NaN where none was given

    def tell(self, name: str, step: int, prices: list[float]) -> None:
        told, end = self.told.setdefault(name, []), step + len(prices)
        if told[step:end] != prices:
            told += [np.nan] * (end - len(told))
            told[step:end], self._changes = prices, self._changes + 1

    def version(self, step: int) -> list[int]:
        return [self._changes, *(self._publication.version(step) if self._publication else ())]

    def as_known(self, name: str, true: Floats, step: int) -> Floats:
        prices = self._publication.as_known(name, true, step) if self._publication else true.copy()
        told = np.array(self.told.get(name, []))
        np.copyto(prices[: len(told)], told, where=~np.isnan(told))
        return prices


class KnownTariff:
    """A tariff whose price arrays hold what is known. `update` writes over them as a run goes."""

    def __init__(self, tariff: Tariff, prices: Publication | ToldPrices | None) -> None:
        self._true, self._prices = tariff, prices
        self.tariff, self.version = tariff, list[int]()
        if prices is not None:
            self.tariff = replace(tariff, **{name: getattr(tariff, name).copy() for name in PRICES})
            self.update(0)

    def update(self, step: int) -> bool:
        """Bring the prices to what is known at the step's start. True if any has changed."""
        if self._prices is None or (version := self._prices.version(step)) == self.version:
            return False
        self.version = version
        for name in PRICES:
            # What net metering saves is the price of import.
            source = PRICES[0] if self._true.net_metering else name
            known = self._prices.as_known(source, getattr(self._true, source), step)
            getattr(self.tariff, name)[:] = known
        return True
