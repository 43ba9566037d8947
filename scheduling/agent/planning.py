"""Asking a method for a plan: of one window, or of the whole study."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...scenarios.scenario import Scenario
from ..problem import Floats, Plan, Planner, Problem
from ..registry import make_planner
from .unmet import unmet_rules
from .window import whole_problem


class WholePlan(NamedTuple):
    problem: Problem
    plan: Plan
    seconds: list[float]  # of each plan that it took


def timed_plan(scenario: Scenario, planner: Planner, problem: Problem) -> tuple[Plan, float]:
    """The plan and the seconds that it took. A method's refusal gets the scenario's name."""
    began = time.perf_counter()
    try:
        plan = planner(problem)
    except InputError as error:
        raise InputError(f"{scenario.source}: {error}") from None
    return plan, time.perf_counter() - began


def plan_whole(
    scenario: Scenario,
    method: str,
    options: Mapping[str, Any],
    *,
    may_leak: bool = False,
    prove: bool = False,
) -> WholePlan:
    """A feasible plan for the whole study, or an error that names the rule in the way.

    With `may_leak`, self-discharge may take a battery below its minimum, as it may in a run.
    With `prove`, the plan has a lower bound wherever the method can prove one.
    """
    seconds: list[float] = []

    def solve(problem: Problem) -> Plan:
        planner = make_planner(method, options, scenario.seed, prove=prove)
        plan, spent = timed_plan(scenario, planner, problem)
        seconds.append(spent)
        return plan

    def attempt(grid_kw: Floats | None) -> tuple[Problem, Plan]:
        problem = whole_problem(scenario, grid_kw)
        if may_leak:
            problem.batteries["min_kwh"][problem.batteries["kept_per_step"] < 1] = 0.0
        plan = solve(problem)
        if (other := _with_fade_stopped(scenario, problem, plan)) is None:
            return problem, plan
        best = min(plan, solve(other), key=lambda each: (not each.feasible, each.objective))
        return problem, best._replace(lower_bound=-np.inf)

    problem, plan = attempt(None)
    if scenario.bidding and scenario.bidding.programme:
        # A bid's baseline comes from the plan itself, so a second plan takes it from the first.
        problem, plan = attempt(plan.grid_kw)
    if not plan.feasible:
        raise unmet_rules(scenario, method, problem, plan)
    return WholePlan(problem, plan, seconds)


def _with_fade_stopped(scenario: Scenario, problem: Problem, plan: Plan) -> Problem | None:
    """The problem again for batteries that `plan` wears down to `min_health`, if there are any.

    A problem's fade never stops. Any straight line through the point where it does stop lies under
    the true limit, so take the flattest that leaves room for the energy at the start.
    """
    batteries, stopped = problem.batteries.copy(), False
    for battery, record, power_kw in zip(
        scenario.batteries, batteries, plan.battery_kw.T, strict=True
    ):
        out_kwh = power_kw.clip(min=0).sum() * scenario.step_hours / battery.discharge_efficiency
        fade_kwh = record["fade_kwh_per_kwh"] * out_kwh
        fade_kwh += record["fade_kwh_per_step"] * scenario.steps
        floor_kwh = battery.max_kwh * battery.min_health
        if battery.min_health and 0 < battery.max_kwh - floor_kwh < fade_kwh:
            slope = max(battery.initial_kwh - floor_kwh, 0.0) / (battery.max_kwh - floor_kwh)
            record["max_kwh"] = max(battery.initial_kwh, floor_kwh)
            record["fade_kwh_per_kwh"] *= slope
            record["fade_kwh_per_step"] *= slope
            stopped = True
    return problem._replace(batteries=batteries) if stopped else None
