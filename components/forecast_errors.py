"""How far a run's forecasts missed, by source and lead time, beside persistence's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .forecast import Source
from .packing import packed, unpack
from .time_axis import TimeAxis
from .weather import Floats

_LEAD_HOURS = (1, 2, 3, 6, 12, 24, 48)
_EVERY_MINUTES = 15  # of forecasts that come more often, one in so long is scored


class ForecastErrors:
    """A lead time runs to the end of the step forecast, so the shortest is one step.

    The run's first forecast is not scored: persistence has nothing to repeat then.
    """

    def __init__(self, sources: Sequence[Source], time: TimeAxis, horizon_steps: int) -> None:
        self._sources, self._step_hours = sources, time.step_hours
        leads = {1, *(60 * hours // time.step_minutes for hours in _LEAD_HOURS)}
        self._ahead = np.array(sorted(lead - 1 for lead in leads if 0 < lead <= horizon_steps))
        self._every = max(_EVERY_MINUTES // time.step_minutes, 1)
        self._day = max(round(24 / time.step_hours), 1)
        self._daily = np.array([source.daily for source in sources])
        shape = len(self._ahead), len(sources)
        self._issued_kw = np.zeros((time.steps // self._every + 1, *shape))
        self._measured_kw = np.zeros((time.steps, len(sources)))
        self._scored = 0  # steps
        self._counts = np.zeros(len(self._ahead))
        self._sums = np.zeros((2, 3, *shape))  # [ours or persistence's, e or |e| or e², ...]

    def issued(self, step: int, power_kw: Floats) -> None:
        if step % self._every == 0:
            power_kw.take(self._ahead, 0, self._issued_kw[step // self._every], "clip")

    def measured(self, step: int, power_kw: Sequence[float]) -> None:
        self._measured_kw[step] = power_kw

    def score(self, end: int) -> dict[str, Any]:
        """Take in the steps before `end`, which have been measured, and give the table so far."""
        steps, ahead, truth_kw = (
            np.arange(self._scored, end)[:, None],
            self._ahead,
            self._measured_kw,
        )
        made = steps - ahead
        counts = (made > 0) & (made % self._every == 0)
        made = made * counts
        last = np.maximum(made - 1, 0)
        like = steps - self._day * (ahead // self._day + 1)
        like = np.where(like < 0, last, like)
        ours_kw = self._issued_kw[made // self._every, np.arange(len(ahead))]
        repeated_kw = np.where(self._daily, truth_kw[like], truth_kw[last])
        errors_kw = (np.array([ours_kw, repeated_kw]) - truth_kw[steps]) * counts[:, :, None]
        self._sums += np.stack([errors_kw, abs(errors_kw), errors_kw**2], axis=1).sum(axis=2)
        self._counts += counts.sum(axis=0)
        self._scored = end
        return self._table()

    def _table(self) -> dict[str, Any]:
        some = self._counts > 0
        means = self._sums[:, :, some] / self._counts[some, None]
        means[:, 2] **= 0.5
        return {
            source.name: {
                "kind": source.kind,
                "lead_hours": ((self._ahead[some] + 1) * self._step_hours).tolist(),
                **{
                    f"{whose}{figure}_kw": means[row, column, :, index].tolist()
                    for row, whose in enumerate(("", "persistence_"))
                    for column, figure in enumerate(("bias", "mae", "rmse"))
                },
            }
            for index, source in enumerate(self._sources)
        }

    def _needed(self) -> tuple[Floats, ...]:
        """Right after `score`: all that later scores depend on."""
        first, end = max(self._scored - self._ahead[-1] - self._day, 0), self._scored
        issued_kw = self._issued_kw[first // self._every : end // self._every + 1]
        return self._counts, self._sums, self._measured_kw[first:end], issued_kw

    def state(self) -> list[Any]:
        return [self._scored, *map(packed, self._needed())]

    def restore(self, state: list[Any]) -> None:
        self._scored = state[0]
        for array, text in zip(self._needed(), state[1:], strict=True):
            unpack(text, array)
