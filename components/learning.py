"""Forecasts that are learnt from the measurements so far, the calendar and the sun's path."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import regression
from .packing import packed, unpack
from .time_axis import TimeAxis
from .weather import Floats

_SLOT_MINUTES = 15  # shorter steps are learnt together
_LEAD_HOURS = (1, 2, 3, 5, 8, 12, 18, 24)  # each has a regression, as have the next two slots
_QUANTITIES = {"load": regression.LOAD, "wind": regression.WIND, "pv": regression.PV}
_DAY_MINUTES = 24 * 60


class Learner:
    """Forecasts some sources. It is handed each measurement in turn, and holds no other."""

    def __init__(
        self,
        time: TimeAxis,
        quantities: Sequence[str],
        rated_kw: Sequence[float],
        sun: Floats,
        first_load_kw: float,
    ) -> None:
        """`sun` is the sine of its height in each step."""
        self._slot_steps = steps = max(_SLOT_MINUTES // time.step_minutes, 1)
        minutes, count = steps * time.step_minutes, len(quantities)
        leads = {1, 2, *(max(60 * hours // minutes, 1) for hours in _LEAD_HOURS)}
        starts = np.arange(0, time.steps, steps)
        # People follow the wall clock; the weather knows no summer time.
        clock = time.wall_clock[starts].astype("datetime64[m]").astype(np.int64)
        steady = clock[0] + minutes * np.arange(len(starts))
        cells = np.array([_cells(one, minutes) for one in (clock, steady)], np.int32)
        self._model = regression.Model(
            quantity=np.array([_QUANTITIES[name] for name in quantities], np.int64),
            rated_kw=np.array(rated_kw, float),
            cells=cells,
            load_class=(clock % _DAY_MINUTES // 180 + 8 * (_weekday(clock) > 4)).astype(np.int32),
            sun=np.add.reduceat(sun, starts) / np.diff(starts, append=time.steps),
            leads=np.array(sorted(leads), np.int64),
            slot_hours=minutes / 60,
            days=np.zeros((count, 15 * -(-_DAY_MINUTES // minutes)), regression.CELL),
            slots=np.zeros((count, max(leads) + 2), regression.SLOT),
            fits=np.zeros((count, len(leads)), regression.FIT),
            totals=np.zeros(count, regression.TOTALS),
        )
        self._first_load_kw = float(first_load_kw)
        self._seen = 0
        self._sum_kw, self._last_kw, self._step_kw2 = np.zeros((3, count))
        self._slots_ahead: tuple[int, Floats, Floats] | None = None

    def observe(self, measured_kw: Floats) -> None:
        slot, within = divmod(self._seen, self._slot_steps)
        self._seen += 1
        if self._slot_steps == 1:
            regression.learn(self._model, slot, measured_kw)
            return
        if self._seen > 1:
            gain = max(1 / (self._seen - 1), self._model.slot_hours / self._slot_steps / 24)
            self._step_kw2 += gain * ((measured_kw - self._last_kw) ** 2 - self._step_kw2)
        self._last_kw[:] = measured_kw
        self._sum_kw += measured_kw
        if within + 1 == self._slot_steps:
            regression.learn(self._model, slot, self._sum_kw / self._slot_steps)
            self._sum_kw[:] = 0.0

    def predict(self, steps: int) -> tuple[Floats, Floats]:
        """[step, source]: the next steps, and the variances of their errors."""
        each = self._slot_steps
        slot, within = divmod(self._seen, each)
        if each == 1:
            return self._predict_slots(slot, steps)
        if self._slots_ahead is None or self._slots_ahead[0] != slot:
            count = min(steps // each + 2, len(self._model.sun) - slot)
            self._slots_ahead = slot, *self._predict_slots(slot, count)
        slots = (within + np.arange(steps)) // each
        power_kw, kw2 = self._slots_ahead[1][slots], self._slots_ahead[2][slots]
        if not self._seen:
            return power_kw, kw2
        # The last step tells more than the last whole slot, for about a slot; at first, for good.
        kept = np.exp(-np.arange(1, steps + 1) / (2 * each))[:, None]
        power_kw += (self._last_kw - power_kw[0]) * (kept if slot else 1.0)
        kw2 += (self._step_kw2 * (kw2 > 0) - kw2) * kept**2
        return np.clip(power_kw, 0.0, self._model.rated_kw), kw2

    def _predict_slots(self, seen: int, count: int) -> tuple[Floats, Floats]:
        power_kw, kw2 = np.empty((2, count, len(self._sum_kw)))
        regression.predict(self._model, seen, self._first_load_kw, power_kw, kw2)
        return power_kw, kw2

    def _learnt(self) -> tuple[NDArray[Any], ...]:
        model, own = self._model, (self._sum_kw, self._last_kw, self._step_kw2)
        return model.days, model.slots, model.fits, model.totals, *own

    def state(self) -> list[Any]:
        """Plain JSON."""
        return [self._seen, *map(packed, self._learnt())]

    def restore(self, state: list[Any]) -> None:
        self._seen, self._slots_ahead = state[0], None
        for array, text in zip(self._learnt(), state[1:], strict=True):
            unpack(text, array)


def _weekday(minutes: NDArray[np.int64]) -> NDArray[np.int64]:
    """Monday is 0; 1970 began on a Thursday."""
    return (minutes // _DAY_MINUTES + 3) % 7


def _cells(minutes: NDArray[np.int64], slot_minutes: int) -> NDArray[np.int64]:
    """[slot, typical day], in the order of `regression`'s. Days are working, Saturday or Sunday."""
    weekday = _weekday(minutes)
    kind, any_day = np.maximum(weekday - 4, 0), np.zeros_like(weekday)
    days = np.column_stack([kind, 3 + any_day, 4 + weekday, 11 + kind, 14 + any_day])
    return (minutes % _DAY_MINUTES // slot_minutes * 15)[:, None] + days
