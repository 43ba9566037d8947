"""Forecasts as they were issued, and what a run learns of their errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .packing import packed, unpack
from .weather import Floats

_MEMORY_HOURS = 720  # of the errors at each lead time


@dataclass(frozen=True, eq=False)
class Archive:
    """What is known after each issue. A time that an issue leaves out keeps its earlier value.

    Steps are counted in the study for which it was read, of which a scenario may be a part.
    """

    values: Floats  # [issue, steps since its first]; NaN where no forecast reaches
    firsts: np.ndarray  # [issue]: the first step that knows it, rising from 0
    offset: int = 0  # the scenario's first step

    def known_at(self, step: int) -> tuple[int, int]:
        """The last issue by the step's start, and the steps since its first."""
        issue = int(self.firsts.searchsorted(step + self.offset, "right")) - 1
        return issue, step + self.offset - int(self.firsts[issue])

    def ahead(self, step: int, steps: int) -> Floats:
        """For so many steps from `step` on, as known at its start; NaN beyond the forecasts."""
        issue, age = self.known_at(step)
        known, values = self.values[issue, age : age + steps], np.full(steps, np.nan)
        values[: len(known)] = known
        return values

    def of_step(self, step: int) -> tuple[np.ndarray, Floats]:
        """Every forecast of this step: the steps since each was first known, and its value."""
        at = step + self.offset
        issues = np.arange(*self.firsts.searchsorted([at - self.values.shape[1], at], "right"))
        leads = at - self.firsts[issues]
        values = self.values[issues, leads]
        return leads[~np.isnan(values)], values[~np.isnan(values)]


class LeadErrors:
    """An archive's bias and spread by lead time, from the steps measured so far.

    The bias is a share of the forecast, so that no sun is added at night.
    """

    def __init__(self, archive: Archive, factor: Floats, step_hours: float) -> None:
        """`factor` is on the forecasts of each step, as a load's growth is."""
        self._archive, self._factor = archive, factor
        self._kept = np.exp(-step_hours / _MEMORY_HOURS)
        # [lead]: fading sums of 1, of the forecast f, of its error e, and of f², f e and e².
        self._sums = np.zeros((6, archive.values.shape[1]))

    def observe(self, step: int, measured: float) -> None:
        leads, values = self._archive.of_step(step)
        values = values * self._factor[step]
        errors = np.where(np.isclose(measured, values, rtol=1e-9), 0.0, measured - values)
        self._sums *= self._kept
        self._sums[:, leads] += [values**0, values, errors, values**2, values * errors, errors**2]

    def corrected(self, step: int, steps: int) -> tuple[Floats, Floats]:
        """`Archive.ahead` without its bias, and the variance of what error is left."""
        values = self._archive.ahead(step, steps) * self._factor[step : step + steps]
        leads = self._archive.known_at(step)[1] + np.arange(steps)
        sums = self._sums.take(leads, axis=1, mode="clip")
        sums = np.where(sums[0] > 0, sums, self._sums.mean(axis=1, keepdims=True))
        count, f, e, ff, fe, ee = np.maximum(sums[0], 1e-300), *sums[1:]
        # Σe² is what (Σe)² would be by chance, so only the rest of it counts as bias.
        trust = np.divide(e**2 - ee, e**2, np.zeros(steps), where=e**2 > ee)
        bias = np.divide(trust * e, f, np.zeros(steps), where=f > 0).clip(-1.0, 1.0)
        return values * (1 + bias), np.maximum(ee - 2 * bias * fe + bias**2 * ff, 0.0) / count

    def state(self) -> Any:
        return packed(self._sums)

    def restore(self, state: Any) -> None:
        unpack(state, self._sums)
