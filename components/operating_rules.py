"""The system's rules for reserve, frequency, running units and wind."""

import math
from dataclasses import dataclass

import numpy as np

from .weather import Floats


def in_steps(value: float | Floats, first: int, count: int) -> float | Floats:
    """A number as it is, or so many steps of a series."""
    return value[first : first + count] if isinstance(value, np.ndarray) else value


def at_step(value: float | Floats, step: int) -> float:
    """A number as it is, or a series' value in a step."""
    return value.item(step) if isinstance(value, np.ndarray) else value


@dataclass(frozen=True)
class ReserveNeed:
    """kw + load_fraction × load + renewable_fraction × (wind and PV used)."""

    kw: float | Floats = 0.0
    load_fraction: float = 0.0
    renewable_fraction: float = 0.0

    @property
    def asked(self) -> bool:
        return bool(self.load_fraction or self.renewable_fraction or np.any(self.kw))


@dataclass(frozen=True)
class Reserve:
    up: ReserveNeed = ReserveNeed()
    down: ReserveNeed = ReserveNeed()
    shortfall_price: float = 0.0  # per kW short, per hour; 0 only where no reserve is asked
    largest_unit: bool = False
    max_rocof_hz_per_s: float = math.inf
    frequency_hz: float = 50.0

    @property
    def limits_rocof(self) -> bool:
        return self.max_rocof_hz_per_s < math.inf

    @property
    def covers_a_trip(self) -> bool:
        """Whether any rule is about the loss of a running unit."""
        return self.largest_unit or self.limits_rocof

    def inertia_kw(self, inertia_s: float, rating_kw: float) -> float:
        """The sudden loss that this inertia holds to the limit: 2 H S (df/dt) / f."""
        if not (inertia_s and self.limits_rocof):
            return 0.0
        return 2 * inertia_s * rating_kw * self.max_rocof_hz_per_s / self.frequency_hz


@dataclass(frozen=True)
class Limits:
    wind_share: float | None = None  # of the load
    wind_fluctuation: bool = False
    min_running_units: float | Floats = 0.0
