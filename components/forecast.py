"""Forecasts of the load and of each plant's available power, in kW.

Arrays are [step, source]. Source 0 is the load, and the plants follow in the scenario's order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from .chance import correlated_noise, stream
from .forecast_archive import Archive, LeadErrors
from .prices import Publication, ToldPrices
from .time_axis import TimeAxis
from .weather import Floats

Kind = Literal["perfect", "noisy", "persistence", "learned", "given"]

# A noisy forecast's error is a sum of independent parts. Each part fades as the lead time falls
# through its band, so a forecast keeps what the one before it did not yet know better.
_BAND_EDGES_HOURS = np.array([0.0, 1.0, 3.0, 6.0, 12.0, 24.0, 96.0])
_ERROR_MEMORY_HOURS = 168  # of the running measure of a forecast's error


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """How one quantity is forecast."""

    name: str
    kind: Kind
    quantity: str  # "load", "wind" or "pv"
    error: float = 0.0  # standard deviation of the relative error 24 hours ahead
    correlation_hours: float = 6.0
    max_kw: float = np.inf
    given_kw: Floats | None = None
    archive: Archive | None = None  # in kW; `kind` takes over where it has no forecast
    archive_factor: Floats | float = 1.0  # [step]

    @property
    def daily(self) -> bool:
        """True if persistence repeats the last day, not the last value."""
        return self.quantity != "wind"


@dataclass(frozen=True, eq=False)
class Forecasting:
    sources: tuple[Source, ...]
    sun: Floats | None = None  # [step]: the sine of its height, where a source is learned
    prices: Publication | ToldPrices | None = None  # None where all are known from the start

    @cached_property
    def perfect(self) -> bool:
        return all(source.kind == "perfect" and not source.archive for source in self.sources)

    @cached_property
    def measured(self) -> list[int]:
        """The sources whose error no setting gives, so that it is measured as the run goes."""
        stated = ("perfect", "noisy")
        return [i for i, s in enumerate(self.sources) if s.archive or s.kind not in stated]

    @cached_property
    def learned(self) -> list[int]:
        return [i for i, s in enumerate(self.sources) if s.kind == "learned"]


class Forecast(NamedTuple):
    power_kw: Floats
    # [step]: the standard deviation of the net load's error. A learned or archived source's is
    # that of this forecast; another's is what will be left of it when the step comes.
    spread_kw: Floats


def error_weights(steps: int, step_hours: float) -> Floats:
    """[lead, band]: the weight of each part of the error. The squares add up to lead / 24 h."""
    lead_hours = np.arange(1, steps + 1) * step_hours
    low, high = _BAND_EDGES_HOURS[:-1], _BAND_EDGES_HOURS[1:]
    return np.sqrt((np.clip(lead_hours[:, None], low, high) - low) / 24)


class Forecaster:
    """Issues the forecasts of one run. Noise depends on the seed and the step alone."""

    def __init__(
        self,
        forecasting: Forecasting,
        truth_kw: Sequence[Floats],
        *,
        seed: int,
        time: TimeAxis,
        horizon_steps: int,
        first_load_kw: float,
    ) -> None:
        """`first_load_kw` is what the load is taken to be before any has been measured."""
        step_hours = time.step_hours
        self._sources = sources = forecasting.sources
        self._horizon_steps = horizon_steps
        self._base_kw = np.column_stack(
            [
                truth if s.given_kw is None else s.given_kw
                for s, truth in zip(sources, truth_kw, strict=True)
            ]
        )
        steps = len(self._base_kw)
        self._persistent = [i for i, s in enumerate(sources) if s.kind == "persistence"]
        self._learned = learned = forecasting.learned
        self._base_kw[:, self._persistent + learned] = 0.0
        self._base_kw.flags.writeable = False
        self._no_spread_kw = np.zeros(horizon_steps)
        self._perfect = forecasting.perfect

        self._noisy = [i for i, s in enumerate(sources) if s.kind == "noisy"]
        self._weights = error_weights(horizon_steps, step_hours)[:, None, :]
        bands = self._weights.shape[-1]
        self._noise = np.zeros((steps if self._noisy else 0, bands, len(sources)), np.float32)
        for index in self._noisy:
            source = sources[index]
            for band in range(bands):
                self._noise[:, band, index] = source.error * correlated_noise(
                    stream(seed, "forecast", source.name, band),
                    steps,
                    np.exp(-step_hours / source.correlation_hours),
                )
        self._max_kw = np.array([s.max_kw if s.kind == "noisy" else np.inf for s in sources])
        errors = np.array([s.error if s.kind == "noisy" else 0.0 for s in sources])
        self._relative_variance = errors**2 * (self._weights[0] ** 2).sum()

        self._learner = None
        if forecasting.sun is not None and learned:
            from .learning import Learner  # it loads numba

            self._learner = Learner(
                time,
                [sources[index].quantity for index in learned],
                [sources[index].max_kw for index in learned],
                forecasting.sun,
                first_load_kw,
            )
        self._archived = {
            index: LeadErrors(s.archive, np.broadcast_to(s.archive_factor, steps), step_hours)
            for index, s in enumerate(sources)
            if s.archive
        }
        self._all_learned = len(learned) == len(sources) and not self._archived
        self._measured = [i for i in forecasting.measured if i not in (*learned, *self._archived)]
        self._forgetting = min(step_hours / _ERROR_MEMORY_HOURS, 1.0)
        self._day_kw = np.zeros((max(round(24 / step_hours), 1), len(sources)))
        self._day_kw[:, 0] = first_load_kw
        self._steps_seen = 0
        self._variance_kw2 = 0.0
        self._expected_kw = np.zeros(len(sources))

    def observe(self, measured_kw: Sequence[float]) -> None:
        """Learn the truth of the step that has just ended."""
        if self._learner is not None:
            self._learner.observe(np.array([measured_kw[index] for index in self._learned], float))
            if self._all_learned:
                return
        seen, day = self._steps_seen, len(self._day_kw)
        for index, errors in self._archived.items():
            errors.observe(seen, measured_kw[index])
        if seen < day:
            self._day_kw[seen:] = measured_kw
        self._day_kw[seen % day] = measured_kw
        if seen or not self._persistent:  # the first guess is no forecast
            missed_kw = (self._day_kw[seen % day] - self._expected_kw)[self._measured]
            weight = max(self._forgetting, 1 / (seen + (not self._persistent)))
            self._variance_kw2 += weight * (float(missed_kw @ missed_kw) - self._variance_kw2)
        self._steps_seen += 1

    def issue(self, step: int) -> Forecast:
        """The forecast made just before `step`, for that step and the ones after it."""
        power_kw = self._base_kw[step : step + self._horizon_steps]
        steps = len(power_kw)
        if self._perfect:
            return Forecast(power_kw, self._no_spread_kw[:steps])
        if self._learner is not None:
            learned_kw, learned_kw2 = self._learner.predict(steps)
            if self._all_learned:
                return Forecast(learned_kw, np.sqrt(learned_kw2.sum(axis=1)))
        if self._noisy:
            error = (self._weights[:steps] @ self._noise[step : step + steps])[:, 0]
            power_kw = np.minimum(power_kw * np.maximum(1 + error, 0.0), self._max_kw)
        else:
            power_kw = power_kw.copy()
        day = len(self._day_kw)
        for index in self._persistent:
            like = np.arange(step, step + steps) if self._sources[index].daily else step - 1
            power_kw[:, index] = self._day_kw[like % day, index]
        variance_kw2 = power_kw**2 * self._relative_variance
        if self._learner is not None:
            power_kw[:, self._learned], variance_kw2[:, self._learned] = learned_kw, learned_kw2
        for index, errors in self._archived.items():
            archived_kw, archived_kw2 = errors.corrected(step, steps)
            known, source = ~np.isnan(archived_kw), self._sources[index]
            power_kw[known, index] = archived_kw[known]
            own = known | (source.kind == "persistence")  # which has no spread to offer
            dark = (source.quantity == "pv") & (power_kw[:, index] == 0)
            variance_kw2[own, index] = np.where(dark, 0.0, archived_kw2)[own]
        self._expected_kw = power_kw[0]
        return Forecast(power_kw, np.sqrt(variance_kw2.sum(axis=1) + self._variance_kw2))

    def state(self) -> list[Any]:
        """What has been learnt from measurements, as plain JSON."""
        day_kw, expected_kw = self._day_kw.tolist(), self._expected_kw.tolist()
        learnt = [] if self._learner is None else self._learner.state()
        learnt += [errors.state() for errors in self._archived.values()]
        return [day_kw, self._steps_seen, self._variance_kw2, expected_kw, *learnt]

    def restore(self, state: list[Any]) -> None:
        day_kw, self._steps_seen, self._variance_kw2, expected_kw, *learnt = state
        for errors in reversed(self._archived.values()):
            errors.restore(learnt.pop())
        if self._learner is not None:
            self._learner.restore(learnt)
        self._day_kw, self._expected_kw = np.array(day_kw), np.array(expected_kw)
