"""A user's own linear rule over the dispatch, with a price on breaking it."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import mul
from typing import Literal, NamedTuple

from .generator import Unit
from .operating_rules import at_step
from .weather import Floats

Period = Literal["step", "day", "month", "study"]
CO2, FUEL = "co2_kg_per_h", "fuel_l_per_h"  # of the whole site


class Flows(NamedTuple):
    """A step's dispatch. Lists follow the scenario's order, and power into the bus is positive."""

    unit_on: Sequence[float]
    unit_kw: Sequence[float]
    plant_kw: Sequence[float]
    storage_kw: Sequence[float]
    stored_kwh: Sequence[float]
    grid_kw: float
    load_kw: float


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
    # The terms again, by equipment.
    factors: Flows
    fuel_factors: Sequence[float]  # by unit, on its l/h
    import_factor: float | Floats = 0.0

    def value(self, units: Sequence[Unit], step: int, flows: Flows) -> float:
        """The sum of the terms in a step."""
        factors = self.factors
        total = sum(sum(map(mul, *pair)) for pair in zip(factors[:5], flows[:5], strict=True))
        total += factors.grid_kw * flows.grid_kw + factors.load_kw * flows.load_kw
        total += at_step(self.import_factor, step) * max(flows.grid_kw, 0.0)
        for index, factor in enumerate(self.fuel_factors):
            if factor and flows.unit_on[index]:
                total += factor * units[index].fuel_l(flows.unit_kw[index])
        return float(total)

    def excess(self, step: int, value: float) -> float:
        """How far a step's value is above its bounds (+) or below them (-)."""
        return value - min(max(value, at_step(self.at_least, step)), at_step(self.at_most, step))

    def period(self, step: int) -> tuple[int, int]:
        """The first step of the sum that holds `step`, and its end."""
        after = bisect_right(self.edges, step)
        return self.edges[after - 1], self.edges[after]
