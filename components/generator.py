"""Dispatchable generating units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .investment import FREE, Investment
from .reliability import PERFECT, Reliability
from .weather import Floats


@dataclass(frozen=True, kw_only=True)
class Unit:
    """One unit of a `[[generator]]`. A limit that does not bind is `inf`."""

    name: str
    generator: str  # the `[[generator]]` that it belongs to
    min_kw: float = 0.0
    max_kw: float
    # The three running costs include the quadratic fuel curve, at `fuel_price`.
    cost_per_hour: float = 0.0
    cost_per_kwh: float = 0.0
    cost_per_kw2h: float = 0.0
    start_cost: float = 0.0
    stop_cost: float = 0.0
    cold_start_cost: float = 0.0
    cold_after_hours: float = math.inf
    min_up_hours: float = 0.0
    min_down_hours: float = 0.0
    ramp_up_kw_per_hour: float = math.inf
    ramp_down_kw_per_hour: float = math.inf
    start_ramp_kw: float = math.inf
    max_reserve_kw: float = math.inf
    must_run: bool | Floats = field(default=False, compare=False)  # or 0 and 1, by step
    notice_hours: float = 0.0
    inertia_s: float = 0.0
    initial_hours: float = -math.inf  # on (+) or off (-) for so long; never 0
    initial_kw: float | None = None  # None for a unit that is off, too
    fuel_l_per_hour: float = 0.0
    fuel_l_per_kwh: float = 0.0
    fuel_l_per_kw2h: float = 0.0
    # Where the quadratic misses a data sheet's points: each line's (from kW, l/h at 0, l/kWh).
    fuel_pieces: tuple[tuple[float, float, float], ...] = ()
    fuel_price: float = 0.0  # per litre; the mean of `fuel_prices`
    fuel_prices: Floats | None = field(default=None, compare=False)  # by step, where it varies
    tank_l: float = math.inf  # for an outage, shared by all the units of its generator
    co2_kg_per_l: float = 0.0
    co2_kg_per_kwh: float = 0.0  # beside what the fuel curve gives
    start_failure_probability: float = 0.0
    life_hours: float = math.inf  # of running
    reliability: Reliability = PERFECT
    investment: Investment = FREE
    bus: int | str | None = None
    power_factor: float = 1.0

    def fuel_l(self, power_kw: float) -> float:
        """What it burns in an hour of running."""
        if self.fuel_pieces:
            return max(no_load + slope * power_kw for _, no_load, slope in self.fuel_pieces)
        return self._fitted_l(power_kw)

    def cost_at(self, step: int, power_kw: float) -> float:
        """`running_cost`, with the step's fuel price and the data sheet's own points."""
        cost = running_cost(self, power_kw)
        if self.fuel_prices is None and not self.fuel_pieces:
            return cost
        price = self.fuel_price if self.fuel_prices is None else self.fuel_prices.item(step)
        return cost + price * self.fuel_l(power_kw) - self.fuel_price * self._fitted_l(power_kw)

    def _fitted_l(self, power_kw: float) -> float:
        slope = self.fuel_l_per_kwh + self.fuel_l_per_kw2h * power_kw
        return self.fuel_l_per_hour + slope * power_kw


# Kernels compile the next two as they are, and pass a record with the same fields as `unit`.
def running_cost(unit: Unit, power_kw: float) -> float:
    """What a running unit costs per hour."""
    return unit.cost_per_hour + (unit.cost_per_kwh + unit.cost_per_kw2h * power_kw) * power_kw


def price_between(unit: Unit, from_kw: float, to_kw: float) -> float:
    """The mean cost of a further kWh between two outputs."""
    return unit.cost_per_kwh + unit.cost_per_kw2h * (from_kw + to_kw)


def fit_fuel_curve(points: Sequence[tuple[float, float]]) -> tuple[float, float, float]:
    """Litres per hour, per kWh and per kW²h: least squares on (kW, l/h), with none negative."""
    from scipy.optimize import nnls

    power_kw, fuel_l_per_hour = np.array(points, dtype=float).T
    orders = np.arange(min(len(set(power_kw)), 3))
    scale_kw = power_kw.max()
    terms = np.zeros(3)
    terms[orders] = nnls((power_kw[:, None] / scale_kw) ** orders, fuel_l_per_hour)[0]
    terms[terms < 1e-9 * terms.max()] = 0.0  # points on a line give a line, not a faint curve
    return float(terms[0]), float(terms[1] / scale_kw), float(terms[2] / scale_kw**2)


def convex_pieces(
    points: Sequence[tuple[float, float]], min_kw: float
) -> tuple[tuple[float, float, float], ...]:
    """The lines through (kW, l/h), as `Unit.fuel_pieces`; none unless their slopes never fall."""
    power_kw, litres = np.array(sorted(set(map(tuple, points))), dtype=float).T
    if not np.diff(power_kw).all():
        return ()
    slopes = np.diff(litres) / np.diff(power_kw)
    no_load = litres[:-1] - slopes * power_kw[:-1]
    falls = (np.diff(slopes) < -1e-9 * np.abs(slopes).max()).any()
    if falls or slopes[0] < 0 or (no_load + slopes * min_kw).max() < 0:
        return ()
    from_kw = [0.0, *power_kw[1:-1].tolist()]
    return tuple(zip(from_kw, no_load.tolist(), slopes.tolist(), strict=True))
