"""A reservoir: a battery with an inflow, which spills what it cannot hold."""

import math

from .storage import Storage
from .weather import Floats


class Reservoir(Storage):
    kind = "reservoir"

    @property
    def inflow_kwh(self) -> Floats:
        """[step]"""
        assert self.by_step is not None
        return self.by_step["inflow_kwh"]

    def after_spill(
        self, step: int, stored_kwh: float, power_kw: float, spill_kw: float, hours: float
    ) -> float:
        """The energy after a step with open gates, which take nothing from below its floor."""
        stored_kwh = self.stored_after(stored_kwh, power_kw, hours) + self.inflow_kwh.item(step)
        return max(stored_kwh - spill_kw * hours, self.floor_kwh) if spill_kw else math.inf

    def after_step(
        self, step: int, stored_kwh: float, power_kw: float, hours: float, health: float = 1.0
    ) -> tuple[float, float]:
        stored_kwh, missing_kwh = super().after_step(step, stored_kwh, power_kw, hours, health)
        if self.final_kwh is not None and step == len(self.inflow_kwh) - 1:
            stored_kwh = min(stored_kwh, self.final_kwh)
        return stored_kwh, missing_kwh
