"""Asking a method for a plan: of one window, or of the whole study."""

import math
import time
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from ...components.ageing import is_renewed
from ...components.physics import drained_kwh
from ...errors import InputError
from ...scenarios.scenario import Scenario
from ..problem import Plan, Planner, Problem
from ..registry import METHODS, make_planner
from .billing.choosing import cheapest
from .constraints.rulebook import approximations
from .unmet import unmet_rules
from .window.floors import plan_above_floors, rank
from .window.whole import unpriced_problem, whole_pricing


class WholePlan(NamedTuple):
    problem: Problem
    plan: Plan
    seconds: list[float]  # of each plan that it took
    lower_bound: float | None  # proven, of the objective that is billed
    approximated: tuple[str, ...]  # what stands in the way of a proof
    offset: float = 0.0  # what is billed beyond the plan's objective


def timed_plan(scenario: Scenario, planner: Planner, problem: Problem) -> tuple[Plan, float]:
    """The plan and the seconds that it took. A method's refusal gets the scenario's name."""
    began = time.perf_counter()
    try:
        plan = planner(problem)
    except InputError as error:
        raise InputError(f"{scenario.source}: {error}") from None
    return plan, time.perf_counter() - began


def plan_whole(
    scenario: Scenario, method: str, options: Mapping[str, Any], *, prove: bool = False
) -> WholePlan:
    """A feasible plan for the whole study, or an error that names the rule in the way.

    With `prove`, it has a lower bound wherever the method can prove one.
    """
    seconds: list[float] = []
    approximated = dict.fromkeys(approximations(scenario))
    optimises, unpriced = METHODS[method].optimises, unpriced_problem(scenario)

    for index, storage in enumerate(scenario.balancing):
        if optimises and storage.by_step is not None:  # a controller spills only its inflow
            unpriced.storage_steps["spill_kwh"][:, index] += storage.max_kwh

    network = None
    if optimises and scenario.network is not None and scenario.network.control:
        from .network.study import StudyPlanner  # it loads pandapower

        network = StudyPlanner(scenario)

    def timed(problem: Problem) -> Plan:
        planner = make_planner(method, options, scenario.seed, prove=prove)
        if network is not None:
            planner = partial(network.plan_all, planner=planner)
        plan, spent = timed_plan(scenario, planner, problem)
        seconds.append(spent)
        return plan

    def above_floors(problem: Problem) -> Plan:
        if not optimises:
            return timed(problem)
        plan, guessed = plan_above_floors(problem, timed, scenario, thorough=True)
        if guessed:
            approximated["when a battery that lies below its floor recovers"] = None
        return plan

    def solve(problem: Problem) -> Plan:
        plan = above_floors(problem)
        if (other := _with_fade_stopped(scenario, problem, plan)) is None:
            return plan
        approximated["the fade that stops at min_health"] = None
        return min(plan, above_floors(other), key=rank)

    problem, offset = unpriced, 0.0
    if scenario.tariff is None:
        plan = solve(problem)
    else:
        bidding, baselines_kw = scenario.bidding, None
        # A bid's baseline comes from the plan itself, so a second plan takes it from the first.
        for _ in range(2 if bidding and bidding.programme else 1):
            pricing = whole_pricing(scenario, unpriced, baselines_kw, optimises)
            if optimises:
                problem, terms, plan = cheapest(pricing, solve, refine=True)
            else:
                problem, terms = pricing({}, None)
                plan = solve(problem)
            baselines_kw = plan.grid_kw
        offset = terms.offset
        approximated |= dict.fromkeys(terms.approximated)
        if bidding and bidding.programme:
            approximated["the baselines of the bids"] = None
        if bidding and bidding.strategy != "optimal":
            approximated[f'the bids, by the strategy "{bidding.strategy}"'] = None
    if not plan.feasible:
        raise unmet_rules(scenario, method, problem, plan)
    for storage, power_kw in zip(scenario.storages, plan.battery_kw.T, strict=True):
        if is_renewed(storage, power_kw, scenario.step_hours):
            approximated[f'the replacement of "{storage.name}", by the old one\'s capacity'] = None
    bound = plan.lower_bound + offset if math.isfinite(plan.lower_bound) else None
    reasons = tuple(approximated) if optimises else ()
    return WholePlan(problem, plan, seconds, None if approximated else bound, reasons, offset)


def _with_fade_stopped(scenario: Scenario, problem: Problem, plan: Plan) -> Problem | None:
    """The problem again for batteries that `plan` wears down to `min_health`, if there are any.

    A problem's fade never stops. Any straight line through the point where it does stop lies under
    the true limit, so take the flattest that leaves room for the energy at the start.
    """
    batteries, stopped = problem.batteries.copy(), False
    for battery, record, power_kw in zip(
        scenario.storages, batteries, plan.battery_kw.T, strict=True
    ):
        out_kwh = drained_kwh(battery, power_kw.clip(min=0).sum(), scenario.step_hours)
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
