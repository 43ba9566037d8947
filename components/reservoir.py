"""A reservoir: a battery with an inflow, which spills what it cannot hold."""

from .storage import Storage
from .weather import Floats


class Reservoir(Storage):
    kind = "reservoir"

    @property
    def inflow_kwh(self) -> Floats:
        """[step]"""
        assert self.by_step is not None
        return self.by_step["inflow_kwh"]

    def after_step(
        self, step: int, stored_kwh: float, power_kw: float, hours: float, health: float = 1.0
    ) -> tuple[float, float]:
        stored_kwh, missing_kwh = super().after_step(step, stored_kwh, power_kw, hours, health)
        if self.final_kwh is not None and step == len(self.inflow_kwh) - 1:
            stored_kwh = min(stored_kwh, self.final_kwh)
        return stored_kwh, missing_kwh
