"""A generator from one step to the next. `run_steps` counts the steps on (+) or off (-) so far."""

from ...components.physics import unit_range_kw
from ..unit_costs import start_cost
from .kernels import Record, inner


@inner
def may_switch(unit: Record, run_steps: int) -> bool:
    if run_steps > 0:
        return run_steps >= unit.min_up_steps
    return -run_steps >= unit.min_down_steps and unit.start_ramp_kw >= unit.min_kw


@inner
def run_steps_after(run_steps: int, on: bool) -> int:
    return max(run_steps, 0) + 1 if on else min(run_steps, 0) - 1


@inner
def switch_cost(unit: Record, run_steps: int, on: bool) -> float:
    if on == (run_steps > 0):
        return 0.0
    if not on:
        return unit.stop_cost
    return start_cost(unit, -run_steps)


@inner
def output_range(unit: Record, run_steps: int, before_kw: float) -> tuple[float, float]:
    """The least and most that limits and ramps allow a unit that runs in the coming step."""
    low_kw, high_kw = unit_range_kw(unit, run_steps > 0, before_kw)
    return min(low_kw, unit.max_kw), max(high_kw, unit.min_kw) if run_steps > 0 else high_kw
