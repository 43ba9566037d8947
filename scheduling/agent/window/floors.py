"""Batteries that lie below their floor: at the start, after an outage, or through self-discharge.

Such a battery gives nothing until it has recovered, and is not made to recover. That is not convex,
so a few times of recovery are tried. Until then the battery is *dormant*.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....components.physics import gained_kwh
from ....scenarios.scenario import Scenario
from ...problem import Flags, Plan, Problem, make_storage_steps, named

_ROUNDING = 1e-6  # of `max_kwh`
_TRIFLE = 0.01  # of `max_kwh`: so little is made up at once
_ROUNDS = 3
_DELAYS_HOURS = (4, 8, 16, 32)


class Lapse(NamedTuple):
    """Steps in which a battery may lie below its floor, from as little as `from_kwh`."""

    battery: int
    first: int
    end: int
    from_kwh: float


def with_storage_steps(
    problem: Problem, scenario: Scenario, grid_usable: Flags, if_below: bool = True
) -> Problem:
    """The problem with its storages' limits by step, if any has sessions or an inflow, keeps a
    backup while the grid is in service or, `if_below`, lies below its minimum."""
    stored_kwh, storages = problem.batteries["initial_kwh"].tolist(), scenario.storages
    floored = [
        one.backup_kwh > one.min_kwh or (if_below and kwh < one.min_kwh - _ROUNDING * one.max_kwh)
        for one, kwh in zip(scenario.balancing, stored_kwh, strict=False)
    ]
    if not any(floored) and all(one.by_step is None for one in storages):
        return problem
    first, count = int(problem.rules[0]["first_step"]), len(grid_usable)
    by_step = make_storage_steps(count * len(storages)).reshape(count, -1)
    for index, (storage, kwh) in enumerate(zip(storages, stored_kwh, strict=True)):
        if storage.by_step is not None:
            by_step[:, index] = storage.by_step[first : first + count]
        if storage.balances:
            floors_kwh = [
                min(floor_kwh, kwh)
                if floor_kwh - kwh < _ROUNDING * storage.max_kwh or not floored[index]
                else floor_kwh
                for floor_kwh in (storage.floor_kwh, storage.min_kwh)
            ]
            by_step["min_kwh"][:, index] = np.where(grid_usable, *floors_kwh)
    return problem._replace(storage_steps=by_step)


def can_leak(scenario: Scenario) -> bool:
    return any(one.self_discharge_per_hour and one.floor_kwh for one in scenario.balancing)


def rank(plan: Plan) -> tuple[bool, float]:
    return not plan.feasible, plan.objective


def plan_above_floors(
    problem: Problem, solve: Callable[[Problem], Plan], leaks: bool, thorough: bool
) -> tuple[Plan, bool]:
    """The best plan found, and whether it took dormant batteries, so that it proves nothing."""
    lapses = _lapses(problem) if len(problem.storage_steps) else []
    if lapses:
        problem, plan = _recover(problem, lapses, solve, thorough)
    else:
        plan = solve(problem)
    dormant = bool(lapses)
    for _ in range(_ROUNDS if leaks else 0):
        if (eased := _leaking(problem, plan)) is None:
            break
        other = solve(eased)
        if plan.feasible and rank(other) >= rank(plan):
            break
        problem, plan, dormant = eased, other, True
    return (plan._replace(lower_bound=-np.inf) if dormant else plan), dormant


def _lapses(problem: Problem) -> list[Lapse]:
    lapses = []
    for index in np.flatnonzero(problem.batteries["balances"]).tolist():
        battery, floor_kwh = problem.batteries[index], problem.storage_steps["min_kwh"][:, index]
        before_kwh = np.append(min(battery["initial_kwh"], floor_kwh[0]), floor_kwh[:-1])
        changes = np.flatnonzero(floor_kwh != before_kwh).tolist()
        for first, end in zip(changes, [*changes[1:], len(floor_kwh)], strict=False):
            if floor_kwh[first] > before_kwh[first]:
                lapses.append(
                    Lapse(
                        index,
                        first,
                        end,
                        min(before_kwh[first], battery["min_kwh"]) if first else before_kwh[0],
                    )
                )
    return lapses


def _with_dormant(problem: Problem, dormant: Flags) -> Problem:
    batteries, by_step = problem.batteries.copy(), problem.storage_steps.copy()
    if not len(by_step):
        plain = make_storage_steps(len(batteries), min_kwh=batteries["min_kwh"])
        by_step = plain[None].repeat(len(dormant), axis=0)
    by_step["min_kwh"][dormant] = by_step["discharge_kw"][dormant] = 0.0
    batteries["min_kwh"][dormant.any(axis=0) & (batteries["kept_per_step"] < 1)] = 0.0
    return problem._replace(storage_steps=by_step, batteries=batteries)


def _floor_kwh(problem: Problem, lapse: Lapse) -> float:
    return float(problem.storage_steps[lapse.first, lapse.battery]["min_kwh"])


def _recover(
    problem: Problem, lapses: list[Lapse], solve: Callable[[Problem], Plan], thorough: bool
) -> tuple[Problem, Plan]:
    tried: dict[tuple[int, ...], tuple[Problem, Plan]] = {}

    def attempt(awake: tuple[int, ...]) -> Plan:
        if awake not in tried:
            dormant = np.zeros(problem.storage_steps.shape, bool)
            for lapse, step in zip(lapses, awake, strict=True):
                dormant[lapse.first : step, lapse.battery] = True
            trial = _with_dormant(problem, dormant)
            tried[awake] = trial, solve(trial)
        return tried[awake][1]

    def improve(awake: tuple[int, ...]) -> None:
        for _ in range(_ROUNDS if thorough else 1):
            plan = attempt(awake)
            awake = tuple(_moved(problem, plan, *pair) for pair in zip(lapses, awake, strict=True))
        attempt(awake)

    soonest = tuple(_soonest(problem, lapse) for lapse in lapses)
    trifling = all(
        step == 0
        and _floor_kwh(problem, one) - one.from_kwh
        < _TRIFLE * problem.batteries[one.battery]["max_kwh"]
        for one, step in zip(lapses, soonest, strict=True)
    )
    if trifling and not thorough and attempt(soonest).feasible:
        return tried[soonest]
    hours = problem.rules[0]["step_hours"]
    delays = [round(delay / hours) for delay in _DELAYS_HOURS if thorough]
    for delay in (0, *delays, len(problem.steps)):
        improve(
            tuple(min(step + delay, one.end) for one, step in zip(lapses, soonest, strict=True))
        )
    # An outage need not take a battery below its backup at all.
    improve(tuple(one.first or step for one, step in zip(lapses, soonest, strict=True)))
    for place, lapse in enumerate(lapses if thorough and 1 < len(lapses) <= 4 else ()):
        for step in (soonest[place], lapse.end):
            best = min(tried, key=lambda awake: rank(tried[awake][1]))
            improve((*best[:place], step, *best[place + 1 :]))
    return min(tried.values(), key=lambda pair: rank(pair[1]))


def _soonest(problem: Problem, lapse: Lapse) -> int:
    """The first step by whose end spare power could have lifted the battery to its floor."""
    battery, span = problem.batteries[lapse.battery], slice(lapse.first, lapse.end)
    steps, hours = problem.steps[span], problem.rules[0]["step_hours"]
    made_kw = problem.unit_usable[span] @ problem.units["max_kw"] + problem.available_kw[span].sum(
        axis=1
    )
    spare_kw = made_kw + steps["import_limit_kw"] - steps["load_kw"]
    if not battery["charge_from_grid"]:
        spare_kw = np.minimum(spare_kw, made_kw)
    spare_kw = (spare_kw / problem.batteries["balances"].sum()).clip(0, battery["charge_kw"])
    if battery["inverter"] >= 0:
        inverter = problem.inverters[battery["inverter"]]
        spare_kw = np.minimum(spare_kw, inverter["max_kw"]) * inverter["efficiency"]
    floor_kwh = _floor_kwh(problem, lapse)
    leak_kwh = floor_kwh * (1 - battery["kept_per_step"])
    rise_kwh = gained_kwh(named(battery), spare_kw, hours) - leak_kwh
    reached = lapse.from_kwh + rise_kwh.cumsum() >= floor_kwh
    return lapse.first + int(reached.argmax()) if reached.any() else lapse.end


def _moved(problem: Problem, plan: Plan, lapse: Lapse, awake: int) -> int:
    """Wake the battery once the plan has it at its floor; else let it lie until its first use."""
    index = lapse.battery
    rounding_kwh = _ROUNDING * problem.batteries[index]["max_kwh"]
    begin = max(lapse.first - 1, 0)
    recovered = (
        plan.stored_kwh[begin : max(awake - 1, begin), index]
        >= _floor_kwh(problem, lapse) - rounding_kwh
    )
    if recovered.any():
        return begin + int(recovered.argmax()) + 1
    used = plan.battery_kw[awake : lapse.end, index] > rounding_kwh
    return awake + int(used.argmax()) if used.any() else lapse.end


def _leaking(problem: Problem, plan: Plan) -> Problem | None:
    """The problem with batteries let below their floor, where holding them there sheds load."""
    batteries = problem.batteries
    rounding_kwh = _ROUNDING * batteries["max_kwh"]
    shed = plan.unserved_kw > 1e-9 * rounding_kwh.max()
    if plan.feasible and not shed.any():
        return None
    floor_kwh = (problem.storage_steps if len(problem.storage_steps) else batteries)["min_kwh"]
    held = (plan.stored_kwh <= floor_kwh + rounding_kwh) & (plan.battery_kw <= rounding_kwh)
    held &= (batteries["kept_per_step"] < 1) & batteries["balances"] & (floor_kwh > 0)
    if plan.feasible:
        held &= shed[:, None]
    return _with_dormant(problem, held) if held.any() else None
