"""Short steps to each sample year's figures, and those to means with standard errors."""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...analysis.adequacy import EVENT_HOURS, FIGURES, is_a_year
from ...analysis.economics import studies_per_year
from ...components.time_axis import TimeAxis
from ...components.weather import Floats

Integers = NDArray[np.int64]

# A sample year's row: each of FIGURES in all, by month and by hour; then these.
_CELLS = 1 + 12 + 24
_LENGTHS = slice(len(FIGURES) * _CELLS, len(FIGURES) * _CELLS + len(EVENT_HOURS) + 1)
_HOURS_AND_EVENTS = _LENGTHS.stop  # the variance of their sum gives their covariance


class Shortfalls(NamedTuple):
    """The steps in which load was lost, over some sample years, in order of time."""

    years: int
    year: Integers  # from 0
    step: Integers
    short_kw: Floats


def per_year(time: TimeAxis) -> float:
    """The factor from a study to a year."""
    return 1.0 if is_a_year(time.hours) else studies_per_year(time.hours)


def energy_by_year(short: Shortfalls, time: TimeAxis) -> Floats:
    total_kw = np.bincount(short.year, short.short_kw, short.years).astype(float)
    return total_kw * time.step_hours * per_year(time)


def _cells_of(time: TimeAxis) -> Integers:
    """The three cells in which each step counts."""
    month = time.wall_clock.astype("datetime64[M]").astype(np.int64) % 12
    hour = time.wall_clock.astype("datetime64[h]").astype(np.int64) % 24
    return np.array([np.zeros_like(month), 1 + month, 13 + hour])


class Tally:
    def __init__(self, time: TimeAxis) -> None:
        self._cells = _cells_of(time)
        self._day = time.wall_clock.astype("datetime64[D]").astype(np.int64)
        self._time = time
        self.longest_hours = 0.0

    def rows(self, short: Shortfalls) -> Floats:
        """[sample year, figure]. An event is a run of short steps, counted where it begins."""
        years, year, step, short_kw = short
        hours = self._time.step_hours
        new_year = np.diff(year, prepend=-1) != 0
        begins = new_year | (np.diff(step, prepend=0) != 1)
        amounts = {
            "lole_hours": np.full(len(step), hours),
            "eue_kwh": short_kw * hours,
            "events": begins,
            "lole_days": new_year | (np.diff(self._day[step], prepend=0) != 0),
        }
        places = (year * _CELLS + self._cells[:, step]).ravel()
        parts = [np.bincount(places, np.tile(amounts[one], 3), years * _CELLS) for one in FIGURES]
        lengths = np.diff(np.flatnonzero(begins), append=len(step)) * hours
        self.longest_hours = max(self.longest_hours, float(lengths.max(initial=0)))
        bins = len(EVENT_HOURS) + 1
        places = year[begins] * bins + np.searchsorted(EVENT_HOURS, lengths - 1e-9)
        parts.append(np.bincount(places, minlength=years * bins))
        parts.append(np.bincount(year, hours + begins, years))
        return np.hstack([part.reshape(years, -1) for part in parts], dtype=float) * per_year(
            self._time
        )


class Moments(NamedTuple):
    """Of independent rows. It takes the same memory for any number of them."""

    rows: int
    mean: Floats
    squares: Floats  # of the differences from the mean, summed

    @staticmethod
    def of(rows: Floats) -> "Moments":
        moved = rows - rows[0]  # so that equal rows have no spread at all
        mean = moved.mean(axis=0)
        return Moments(len(rows), rows[0] + mean, ((moved - mean) ** 2).sum(axis=0))

    @staticmethod
    def merged(parts: Iterable["Moments"]) -> "Moments":
        def merge(one: Moments, other: Moments) -> Moments:
            rows, gap = one.rows + other.rows, other.mean - one.mean
            between = gap**2 * (one.rows * other.rows / rows)
            mean = one.mean + gap * (other.rows / rows)
            return Moments(rows, mean, one.squares + other.squares + between)

        return reduce(merge, parts)

    def to_data(self) -> list[Any]:
        return [self.rows, self.mean.tolist(), self.squares.tolist()]

    @staticmethod
    def from_data(data: Sequence[Any]) -> "Moments":
        return Moments(data[0], np.array(data[1]), np.array(data[2]))


class Estimate(NamedTuple):
    mean: Floats
    variance: Floats  # of the mean; nan where one sample cannot tell

    @staticmethod
    def of(strata: Sequence[Moments]) -> "Estimate":
        """Each stratum, a weather year, weighs the same. The error is that for these years."""
        mean = np.mean([one.mean for one in strata], axis=0)
        if min(one.rows for one in strata) < 2:
            strata = [Moments.merged(strata)]  # which counts the weather's spread as error too
        with np.errstate(invalid="ignore"):
            variances = [one.squares / (one.rows * (one.rows - 1)) for one in strata]
        return Estimate(mean, np.sum(variances, axis=0) / len(strata) ** 2)

    def error(self, index: int) -> float | None:
        return _root(self.variance[index])


def _root(variance: float) -> float | None:
    return None if math.isnan(variance) else math.sqrt(max(variance, 0.0))


def totals(estimate: Estimate, cell: int = 0) -> dict[str, Any]:
    """Each of FIGURES, and `standard_error` with that of each."""
    at = {name: number * _CELLS + cell for number, name in enumerate(FIGURES)}
    errors = {name: estimate.error(index) for name, index in at.items()}
    return {name: float(estimate.mean[at[name]]) for name in at} | {"standard_error": errors}


def figures(estimate: Estimate, time: TimeAxis) -> dict[str, Any]:
    """The totals, those of the months and hours that the study has, and events' lengths."""
    found = totals(estimate)
    cells = np.unique(_cells_of(time))
    by_cell = [totals(estimate, cell) if cell in cells else None for cell in range(_CELLS)]
    length = error = None
    if events := found["events"]:
        length = found["lole_hours"] / events
        of_hours, of_events = (
            estimate.variance[[*FIGURES].index(name) * _CELLS] for name in ("lole_hours", "events")
        )
        together = estimate.variance[_HOURS_AND_EVENTS] - of_hours - of_events
        error = _root((of_hours - length * together + length**2 * of_events) / events**2)
    found["standard_error"]["mean_event_hours"] = error
    return found | {
        "mean_event_hours": length,
        "by_month": by_cell[1:13],
        "by_hour": by_cell[13:],
        "events_by_length": estimate.mean[_LENGTHS].tolist(),
    }
