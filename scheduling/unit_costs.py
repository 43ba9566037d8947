"""What a unit costs, compiled for every method's kernels. `unit` is a record of a `Problem`."""

from typing import Any

from ..components.generator import price_between as _price_between
from ..components.generator import running_cost as _running_cost
from .compiled import inner
from .problem import Problem

running_cost = inner(_running_cost)
price_between = inner(_price_between)


@inner
def start_cost(unit: Any, steps_off: int) -> float:
    return unit.cold_start_cost if steps_off > unit.cold_after_steps else unit.start_cost


@inner
def cost_terms(problem: Problem, t: int, i: int, power_kw: float) -> tuple[float, float, float]:
    """The a, b and c of unit `i`'s true running cost in step `t`, at and just above this output."""
    if len(problem.curves) == 0:
        unit = problem.units[i]
        return unit.cost_per_hour, unit.cost_per_kwh, unit.cost_per_kw2h
    k, price = 0, problem.duties[t, i].fuel_price
    while k + 1 < problem.curves.shape[1] and problem.curves[i, k + 1].from_kw <= power_kw:
        k += 1
    piece = problem.curves[i, k]
    return (
        piece.cost_per_hour + price * piece.fuel_l_per_hour,
        piece.cost_per_kwh + price * piece.fuel_l_per_kwh,
        piece.cost_per_kw2h + price * piece.fuel_l_per_kw2h,
    )


@inner
def true_cost(problem: Problem, t: int, i: int, power_kw: float) -> float:
    """Per hour."""
    per_hour, per_kwh, per_kw2h = cost_terms(problem, t, i, power_kw)
    return per_hour + (per_kwh + per_kw2h * power_kw) * power_kw
