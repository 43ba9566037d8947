"""Wind farms and PV plants: sources that give what the weather allows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from .investment import FREE, Investment
from .pv_array import PvArray
from .reliability import PERFECT, Reliability
from .weather import Floats
from .wind_farm import WindFarm


@dataclass(frozen=True, eq=False, kw_only=True)
class Plant:
    name: str
    kind: Literal["wind", "pv"]
    available_kw: Floats  # in the scenario's weather, before failures
    rated_kw: float  # `available_kw` is never above it
    count: int = 1  # equal parts (turbines), each of which fails on its own
    model: WindFarm | PvArray | None = None  # None where `available_kw` was given
    health: Floats | None = None  # [step] what fade leaves of its output; None is all
    price: float = 0.0
    curtailment_price: float = 0.0
    curtailable: bool = True
    avoided_co2_kg_per_kwh: float = 0.0  # of the energy used
    inverter: str | None = None
    reliability: Reliability = PERFECT  # failures are of each part, spans of the whole plant
    investment: Investment = FREE
    bus: int | str | None = None
    power_factor: float = 1.0

    def available_in(self, step: int, weather: Mapping[str, float]) -> float:
        """What the plant could give at `step` in this weather, before failures, in kW.

        `weather` has the quantities in `model.needs`, and is not read where there is no model.
        """
        if self.model is None:
            return float(self.available_kw[step])
        # The year is worked out at once, so the model runs only for another simulator's weather.
        for name, series in self.model.needs.items():
            if weather[name] != series[step]:
                health = 1.0 if self.health is None else self.health.item(step)
                return self.model.power_at(step, weather) * health
        return float(self.available_kw[step])
