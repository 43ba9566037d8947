"""A tank of water, heat or cold: a storage that power fills and a draw empties."""

from operator import attrgetter

import numpy as np

from .storage import Storage
from .weather import Floats

_AHEAD_HOURS = 72


class Tank(Storage):
    kind, balances, sign = "tank", False, -1

    max_kw = property(attrgetter("charge_kw"))
    efficiency = property(attrgetter("charge_efficiency"))

    @property
    def draw_kwh(self) -> Floats:
        """[step]"""
        assert self.by_step is not None
        return 0.0 - self.by_step["inflow_kwh"]

    def due(self, stored_kwh: float, step: int, hours: float) -> tuple[float, float]:
        """What it lacks in the first step whose draw it cannot meet, and the hours to its end."""
        assert self.by_step is not None
        inflow_kwh = self.by_step["inflow_kwh"][step : step + int(np.ceil(_AHEAD_HOURS / hours))]
        lack_kwh = self.min_kwh - stored_kwh * self.kept(hours) - inflow_kwh.cumsum()
        steps = min(int(lack_kwh.searchsorted(0.0, "right")) + 1, len(lack_kwh))
        return max(float(lack_kwh[steps - 1]), 0.0) if steps else 0.0, steps * hours
