"""A user's own linear rule over the dispatch, with a price on breaking it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from .weather import Floats

Period = Literal["step", "day", "month", "study"]
CO2, FUEL = "co2_kg_per_h", "fuel_l_per_h"  # of the whole site


@dataclass(frozen=True, kw_only=True, eq=False)
class Constraint:
    """at_least ≤ Σ factor × column ≤ at_most: in each step, or summed × dt over each period."""

    name: str
    terms: Mapping[str, float]  # by dispatch column, or `CO2` or `FUEL`
    at_most: float | Floats = math.inf  # a series only where `over` is "step"
    at_least: float | Floats = -math.inf
    over: Period = "step"
    price: float  # on the excess; for "step", on the excess × dt
    edges: tuple[int, ...] = ()  # of a sum's periods: each one's first step, then the study's end
