"""A user's own linear rule over the dispatch, with a price on breaking it."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import mul
from typing import Any, Literal, NamedTuple

import numpy as np

from .generator import Unit
from .operating_rules import at_step
from .plant import Plant
from .storage import Storage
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

    @staticmethod
    def signals(plants: Sequence[Plant], storages: Sequence[Storage]) -> list[str]:
        """The bus's signals that `measured` reads, beside `load_kw`."""
        return [f"{one.name}.power_kw" for pieces in (plants, storages) for one in pieces]

    @staticmethod
    def measured(
        plants: Sequence[Plant], storages: Sequence[Storage], bus: Mapping[str, Any], **rest: Any
    ) -> "Flows":
        return Flows(
            plant_kw=[bus.get(f"{one.name}.power_kw", 0.0) for one in plants],
            storage_kw=[bus.get(f"{one.name}.power_kw", 0.0) * one.sign for one in storages],
            load_kw=bus.get("load_kw") or 0.0,
            **rest,
        )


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
    # [step]. A plan's car is empty in the step in which it leaves, and its column is not. This is
    # what those terms come to if each leaves with just what is due.
    departing: Floats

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

    def pushes_down(self, factor: float) -> bool:
        """Whether a lower value of a column with this factor can help to meet a bound."""
        return bool(factor and np.isfinite(self.at_most if factor > 0 else self.at_least).any())

    def period(self, step: int) -> tuple[int, int]:
        """The first step of the sum that holds `step`, and its end."""
        after = bisect_right(self.edges, step)
        return self.edges[after - 1], self.edges[after]


class Tally:
    """Follows constraints through a run. `used` has each sum so far in its period, by name."""

    def __init__(
        self, constraints: Sequence[Constraint], units: Sequence[Unit], hours: float
    ) -> None:
        self._constraints, self._units, self._hours = constraints, units, hours
        self.used = {one.name: 0.0 for one in constraints if one.over != "step"}

    def add(self, step: int, flows: Flows) -> float:
        """Gives the step's penalty. A sum pays as it passes `at_most`, for a lack at its end."""
        penalty = 0.0
        for one in self._constraints:
            value = one.value(self._units, step, flows)
            least, most = at_step(one.at_least, step), at_step(one.at_most, step)
            if one.over == "step":
                penalty += one.price * self._hours * max(value - most, least - value, 0.0)
                continue
            (first, end), before = one.period(step), self.used[one.name]
            used = before + value * self._hours
            excess = max(used - most, 0.0) - max(before - most, 0.0) * (step > first)
            penalty += one.price * (excess + max(least - used, 0.0) * (step + 1 == end))
            self.used[one.name] = used * (step + 1 < end)
        return penalty
