"""The connection to the utility. Its prices are in the tariff."""

import math
from dataclasses import dataclass

import numpy as np

from .reliability import PERFECT, Reliability
from .weather import Floats


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A limit or a factor is one number, or has a value for each step."""

    import_limit_kw: float | Floats = math.inf
    export_limit_kw: float | Floats = 0.0
    export_surplus_only: bool = False  # at most what plants and units give beyond all load
    max_reserve_kw: float = math.inf
    co2_kg_per_kwh: float | Floats = 0.0  # of imports
    reliability: Reliability = PERFECT

    def range_kw(self, step: int) -> tuple[float, float]:
        """The lowest and highest power in a step in which it is in service."""
        out_kw, in_kw = (
            one.item(step) if isinstance(one, np.ndarray) else one
            for one in (self.export_limit_kw, self.import_limit_kw)
        )
        return 0.0 - out_kw, in_kw
