"""The days that the agent has seen, in its forecasts, and the days that it expects from them."""

import base64
from typing import Any

import numpy as np

from ...problem import Floats

_SLOT_HOURS = 0.25  # shorter steps are taken together
_WEEK = 7


class History:
    """The last forecast of each slot of time, for the load and then each plant."""

    def __init__(self, steps: int, step_hours: float, sources: int, days: int) -> None:
        self.slot_steps = max(round(_SLOT_HOURS / step_hours), 1)
        self.day_slots = max(round(24 / (self.slot_steps * step_hours)), 1)
        self.known = 0  # slots, from the study's start
        self._memory = days * self.day_slots
        self._kw = np.zeros((self.slot(steps), sources), np.float32)

    def slot(self, step: int) -> int:
        """The first slot that begins at or after a step."""
        return -(-step // self.slot_steps)

    def record(self, step: int, power_kw: Floats) -> None:
        """Take in a window's forecast."""
        first, end = min(self.slot(step), self.known), self.slot(step + len(power_kw))
        if self.slot_steps > 1 and first < end:
            starts = (np.arange(first, end) * self.slot_steps - step).clip(min=0)
            counts = np.diff(starts, append=len(power_kw)).clip(min=1)
            power_kw = np.add.reduceat(power_kw, starts) / counts[:, None]
        self._kw[first:end] = power_kw[: end - first]
        self.known = max(end, self.known)

    def _days(self, most: int) -> Floats:
        """[day, slot, source]: the last whole days, the latest last. The first slot comes next."""
        count = min(min(self.known, self._memory) // self.day_slots, most)
        seen = self._kw[max(self.known - max(count, 1) * self.day_slots, 0) : self.known]
        if not count:
            return np.tile(seen.mean(axis=0, dtype=float), (1, self.day_slots, 1))
        return seen.reshape(count, self.day_slots, -1).astype(float)

    def _going_on(self, days: Floats, first: int, end: int) -> Floats:
        """Slots first <= s < end: the forecast while it lasts, and then these days in turn."""
        cycle = days.reshape(-1, days.shape[-1])
        ahead = cycle[np.arange(max(first - self.known, 0), max(end - self.known, 0)) % len(cycle)]
        return np.concatenate([self._kw[first : min(end, self.known)], ahead])

    def typical(self, first: int, end: int) -> Floats:
        """[slot, source]: last week's load, and the wind and sun of its mean day."""
        days = self._days(_WEEK)
        mean = days.mean(axis=0)
        days[:, :, 1:] = mean[:, 1:]
        return self._going_on(days if len(days) == _WEEK else mean, first, end)

    def highest_day(self) -> Floats:
        """[slot, source]: the highest load seen at each time of day, with no wind or sun."""
        day = self._days(_WEEK).max(axis=0)
        day[:, 1:] = 0.0
        return day

    def worst_case(self, first: int, end: int) -> Floats:
        """[slot, source]: that day, again and again."""
        return self._going_on(self.highest_day(), first, end)

    def samples(self, first: int, end: int) -> list[Floats]:
        """Futures that repeat the past, each from another week; in the first week, another day."""
        days = self._days(self._memory)
        period = _WEEK if len(days) >= _WEEK else 1
        days = days[len(days) % period :]
        turns = range(len(days) - period, -1, -period)[:4]
        return [self._going_on(np.roll(days, -turn, axis=0), first, end) for turn in turns]

    def state(self) -> list[Any]:
        seen = self._kw[max(self.known - self._memory, 0) : self.known]
        return [self.known, base64.b64encode(seen.astype("<f4").tobytes()).decode()]

    def restore(self, state: list[Any]) -> None:
        self.known = state[0]
        seen = np.frombuffer(base64.b64decode(state[1]), "<f4").reshape(-1, self._kw.shape[1])
        self._kw[self.known - len(seen) : self.known] = seen
