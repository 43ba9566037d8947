"""Dispatchable generating units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .investment import FREE, Investment
from .reliability import PERFECT, Reliability


@dataclass(frozen=True, kw_only=True)
class Unit:
    """One unit of a `[[generator]]`. A limit that does not bind is `inf`."""

    name: str
    generator: str  # the `[[generator]]` that it belongs to
    min_kw: float = 0.0
    max_kw: float
    # The three running costs include the fuel at its price.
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
    initial_hours: float = -math.inf  # on (+) or off (-) for so long; never 0
    initial_kw: float | None = None  # None for a unit that is off, too
    fuel_l_per_hour: float = 0.0
    fuel_l_per_kwh: float = 0.0
    fuel_l_per_kw2h: float = 0.0
    fuel_price: float = 0.0  # per litre
    tank_l: float = math.inf  # for an outage, shared by all the units of its generator
    co2_kg_per_l: float = 0.0
    co2_kg_per_kwh: float = 0.0  # beside what the fuel curve gives
    start_failure_probability: float = 0.0
    life_hours: float = math.inf  # of running
    reliability: Reliability = PERFECT
    investment: Investment = FREE
    bus: int | str | None = None
    power_factor: float = 1.0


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
