"""How much of a month's demand charge one window should bear.

A peak that is paid for once serves every later day of the month. If n later days would also use a
higher peak, holding it down today is worth 1/(1 + n) of its price. At the full price a plan gives
up each day's cheap charging, or runs generators daily, for a saving that comes only once.
"""

from collections import deque
from typing import Any

import numpy as np

from ...components.tariff import DemandCharge, group_edges
from ..problem import Floats

# Chosen on random months, batteries and prices: other draws than benchmarks/demand_charge.py's.
_MEMORY_DAYS = 28
_PRIOR_DAYS, _PRIOR_SHARE = 3, 0.5  # before there is a record, every other day is taken to be alike
_CAUTION = 0.7  # a peak cannot be taken back, while holding it down can be given up any day
_AT_PEAK, _ALIKE = 0.98, 0.85  # a day is alike if it reached the peak, and came near today's load


class Recurrence:
    """Keeps each recent day's highest net load or import within one charge's times."""

    def __init__(self, charge: DemandCharge, step_hours: float) -> None:
        self._counts = charge.counts
        self._day_steps = max(round(24 / step_hours), 1)
        self._counted = np.append(0, np.cumsum(charge.counts))
        by_day = np.add.reduceat(charge.counts, range(0, len(charge.counts), self._day_steps))
        self._counted_a_day = max(int(by_day.max()), 1)
        self.edges = group_edges(charge.period)
        self._is_daily = np.diff(self.edges).max() <= self._day_steps * 25 / 24
        self._past_kw: deque[float] = deque(maxlen=_MEMORY_DAYS)
        self._today_kw: float | None = None
        self._window_kw = 0.0

    def counted_steps(self, first: int, end: int) -> int:
        """How many of the steps first <= t < end the charge reads."""
        return max(self._counted.item(end) - self._counted.item(first), 0)

    def record(self, step: int, grid_kw: float) -> None:
        """Take in a step's import."""
        if self._counts[step]:
            self._today_kw = max(self._today_kw or 0.0, grid_kw)
        if (step + 1) % self._day_steps == 0 and self._today_kw is not None:
            self._past_kw.append(self._today_kw)
            self._today_kw = None

    def foresee(self, first: int, net_load_kw: Floats) -> None:
        """Take in a window's forecast."""
        if self._is_daily:
            return
        read_kw = net_load_kw * self._counts[first : first + len(net_load_kw)]
        highest_kw = np.maximum.accumulate(read_kw)
        today = min(self._day_steps - first % self._day_steps, len(read_kw))
        if self.counted_steps(first, first + today):
            self._today_kw = max(self._today_kw or 0.0, highest_kw.item(today - 1))
        self._window_kw = highest_kw.item(-1)

    def share(self, period: int, first: int, end: int, floor_kw: float) -> float:
        """The share of the price above `floor_kw`. It is 1 once the window ends the period."""
        begin, finish = self.edges[period : period + 2]
        if finish <= end or self._is_daily:
            return 1.0
        seen = max(self.counted_steps(max(begin, first), end), self._counted_a_day)
        level_kw = max(_AT_PEAK * floor_kw, _ALIKE * self._window_kw)
        alike = _PRIOR_SHARE * _PRIOR_DAYS + len([kw for kw in self._past_kw if kw >= level_kw])
        chance = alike / (_PRIOR_DAYS + len(self._past_kw))
        return 1 / (1 + _CAUTION * chance * self.counted_steps(end, finish) / seen)

    def state(self) -> list[Any]:
        """All that it remembers, as plain JSON."""
        return [list(self._past_kw), self._today_kw]

    def restore(self, state: list[Any]) -> None:
        """Go on from an earlier `state`."""
        past_kw, self._today_kw = state
        self._past_kw.extend(past_kw)
