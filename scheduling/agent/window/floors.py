"""Batteries that lie below their floor: at the start, after an outage, or through self-discharge.

Such a battery is *dormant*: it gives nothing until it has recovered. A backup is refilled as fast
as the grid allows. Nothing makes a battery recover `min_kwh`, which is not convex, so a few times
of recovery are tried.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ....components.physics import gained_kwh
from ....scenarios.scenario import Scenario
from ...problem import Flags, Floats, Plan, Problem, make_storage_steps, named

_ROUNDING = 1e-6  # of `max_kwh`
_TRIFLE = 0.01  # of `max_kwh`: in a run, so little is made up at once
_ROUNDS = 3
_DELAYS_HOURS = (4, 8, 16, 32)

Solve = Callable[[Problem], Plan]


class Lapse(NamedTuple):
    """Steps in which a battery may lie below its floor."""

    battery: int
    first: int
    end: int
    floor_kwh: float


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


def rank(plan: Plan) -> tuple[bool, float]:
    return not plan.feasible, plan.objective


def plan_above_floors(
    problem: Problem, solve: Solve, scenario: Scenario, thorough: bool
) -> tuple[Plan, bool]:
    """The best plan found, and whether it guessed a time of recovery, so that it proves nothing."""
    lapses = _lapses(problem) if len(problem.storage_steps) else []
    backups = [one for one in lapses if one.floor_kwh > scenario.storages[one.battery].min_kwh]
    if backups:
        solve = partial(_refill, lapses=backups, solve=solve)
    if guessed := len(backups) < len(lapses):
        lapses = [one for one in lapses if one not in backups]
        problem, plan = _recover(problem, lapses, solve, thorough)
    else:
        plan = solve(problem)
    leaks = any(one.self_discharge_per_hour and one.floor_kwh for one in scenario.balancing)
    for _ in range(_ROUNDS if leaks else 0):
        if (eased := _leaking(problem, plan)) is None:
            break
        other = solve(eased)
        if plan.feasible and rank(other) >= rank(plan):
            break
        problem, plan, guessed = eased, other, True
    return (plan._replace(lower_bound=-np.inf) if guessed else plan), guessed


def _lapses(problem: Problem) -> list[Lapse]:
    lapses = []
    for index in np.flatnonzero(problem.batteries["balances"]).tolist():
        battery, floor_kwh = problem.batteries[index], problem.storage_steps["min_kwh"][:, index]
        before_kwh = np.append(min(battery["initial_kwh"], floor_kwh[0]), floor_kwh[:-1])
        changes = np.flatnonzero(floor_kwh != before_kwh).tolist()
        for first, end in zip(changes, [*changes[1:], len(floor_kwh)], strict=False):
            if floor_kwh[first] > before_kwh[first]:
                lapses.append(Lapse(index, first, end, floor_kwh[first]))
    return lapses


def _rise_kwh(problem: Problem, lapse: Lapse, from_kwh: float, by_units: bool) -> Floats:
    """What the battery holds after each step of charging with all spare power, while it is still
    below its floor."""
    battery, span = named(problem.batteries[lapse.battery]), slice(lapse.first, lapse.end)
    steps, hours = problem.steps[span], problem.rules[0]["step_hours"]
    made_kw = problem.available_kw[span].sum(axis=1)
    made_kw += by_units * (problem.unit_usable[span] @ problem.units["max_kw"])
    balances = problem.batteries["balances"]
    drawn_kw = -problem.storage_steps["inflow_kwh"][:, ~balances].sum(axis=1).mean() / hours
    spare_kw = made_kw + steps["import_limit_kw"] - steps["load_kw"] - max(drawn_kw, 0.0)
    if not battery.charge_from_grid:
        spare_kw = np.minimum(spare_kw, made_kw)
    if battery.inverter >= 0:
        inverter = problem.inverters[battery.inverter]
        spare_kw = np.minimum(spare_kw, inverter["max_kw"]) * inverter["efficiency"]
    spare_kw = (spare_kw / balances.sum()).clip(0, battery.charge_kw)
    rise_kwh = []
    for gain_kwh in gained_kwh(battery, spare_kw, hours).tolist():
        from_kwh = from_kwh * battery.kept_per_step + gain_kwh
        if from_kwh >= lapse.floor_kwh:
            break
        rise_kwh.append(from_kwh)
    return np.array(rise_kwh)


def _refill(problem: Problem, lapses: list[Lapse], solve: Solve) -> Plan:
    """The plan in which each backup rises as fast as it can from where an outage left it.

    A first plan tells where that is. It need only keep up with a battery that was emptied, so its
    bound holds for every plan.
    """

    def rising(stored_kwh: Floats, known: bool) -> Problem:
        batteries, by_step = problem.batteries.copy(), problem.storage_steps.copy()
        for lapse in lapses:
            index, first = lapse.battery, lapse.first
            from_kwh = stored_kwh[first - 1, index] if first else batteries["initial_kwh"][index]
            rise_kwh = _rise_kwh(problem, lapse, from_kwh, by_units=False)
            below = by_step[first : first + len(rise_kwh), index]
            below["min_kwh"] = np.minimum(below["min_kwh"], rise_kwh)
            batteries["min_kwh"][index] = rise_kwh.min(initial=batteries["min_kwh"][index])
            if known or not first:
                below["discharge_kw"] = 0.0
        return problem._replace(storage_steps=by_step, batteries=batteries)

    emptied_kwh = np.broadcast_to(problem.batteries["min_kwh"], problem.storage_steps.shape)
    plan = solve(rising(emptied_kwh, known=False))
    if not any(lapse.first for lapse in lapses):
        return plan
    return solve(rising(plan.stored_kwh, known=True))._replace(lower_bound=plan.lower_bound)


def _with_dormant(problem: Problem, dormant: Flags) -> Problem:
    batteries, by_step = problem.batteries.copy(), problem.storage_steps.copy()
    if not len(by_step):
        plain = make_storage_steps(len(batteries), min_kwh=batteries["min_kwh"])
        by_step = plain[None].repeat(len(dormant), axis=0)
    by_step["min_kwh"][dormant] = by_step["discharge_kw"][dormant] = 0.0
    batteries["min_kwh"][dormant.any(axis=0) & (batteries["kept_per_step"] < 1)] = 0.0
    return problem._replace(storage_steps=by_step, batteries=batteries)


def _recover(
    problem: Problem, lapses: list[Lapse], solve: Solve, thorough: bool
) -> tuple[Problem, Plan]:
    """For batteries that start below `min_kwh`: the best of a few times at which they wake."""
    tried: dict[tuple[int, ...], tuple[Problem, Plan]] = {}

    def attempt(awake: tuple[int, ...]) -> Plan:
        if awake not in tried:
            dormant = np.zeros(problem.storage_steps.shape, bool)
            for lapse, step in zip(lapses, awake, strict=True):
                dormant[:step, lapse.battery] = True
            trial = _with_dormant(problem, dormant)
            tried[awake] = trial, solve(trial)
        return tried[awake][1]

    low = problem.batteries[[lapse.battery for lapse in lapses]]
    soonest = tuple(
        len(_rise_kwh(problem, lapse, kwh, by_units=True))
        for lapse, kwh in zip(lapses, low["initial_kwh"], strict=True)
    )
    lack_kwh = [lapse.floor_kwh for lapse in lapses] - low["initial_kwh"]
    trifling = not any(soonest) and (lack_kwh < _TRIFLE * low["max_kwh"]).all()
    if trifling and not thorough and attempt(soonest).feasible:
        return tried[soonest]
    hours = problem.rules[0]["step_hours"]
    delays = [round(delay / hours) for delay in _DELAYS_HOURS if thorough]
    for delay in (0, *delays, len(problem.steps)):
        awake = tuple(min(step + delay, one.end) for one, step in zip(lapses, soonest, strict=True))
        for _ in range(_ROUNDS if thorough else 1):
            plan = attempt(awake)
            awake = tuple(_moved(problem, plan, *pair) for pair in zip(lapses, awake, strict=True))
        attempt(awake)
    return min(tried.values(), key=lambda pair: rank(pair[1]))


def _moved(problem: Problem, plan: Plan, lapse: Lapse, awake: int) -> int:
    """Wake the battery once the plan has it at its floor; else let it lie until its first use."""
    index = lapse.battery
    rounding_kwh = _ROUNDING * problem.batteries[index]["max_kwh"]
    recovered = plan.stored_kwh[: max(awake - 1, 0), index] >= lapse.floor_kwh - rounding_kwh
    if recovered.any():
        return int(recovered.argmax()) + 1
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
