"""What a controlled network has refused, as limits that a `Problem` can hold.

The network states each limit as a cut: weights · power + load_weight · load ≤ most_kw, with a
weight for each plant, unit and battery. A problem has no such rows, so each becomes the nearest
thing that it does have. Control still has the last word in the step.
"""

from typing import Any

import numpy as np

from ...problem import Floats, Problem, make_inverters

_MATTERS = 0.15  # of the largest weight, which is 1
_ALIKE = 0.7  # equipment with at least this weight is taken to share one cable


def restrict(problem: Problem, limits: Any, *, shared: bool = False) -> Problem:
    """A copy within the network's `limits`. `shared` lets it add lossless inverters."""
    if not limits or not (limits["cuts"] or limits["cut_off"]):
        return problem
    names = ("steps", "plants", "available_kw", "units", "unit_usable", "batteries")
    problem = problem._replace(**{name: getattr(problem, name).copy() for name in names})
    edges = np.cumsum([len(problem.plants), len(problem.units)])
    unplaced = [0.0] * np.count_nonzero(~problem.batteries["balances"])  # are part of the load
    if limits["cut_off"]:
        cut_off = np.isin(np.arange(edges[1] + len(problem.batteries)), limits["cut_off"])
        plants, units, batteries = np.split(cut_off, edges)
        problem.available_kw[:, plants] = 0
        problem.unit_usable[:, units] = False
        idle = {"charge_kw": 0, "discharge_kw": 0, "min_kwh": 0}
        for name, value in (idle | {"final_min_kwh": -np.inf, "final_max_kwh": np.inf}).items():
            problem.batteries[name][batteries] = value
        if len(problem.storage_steps):
            problem = problem._replace(storage_steps=problem.storage_steps.copy())
            problem.storage_steps["min_kwh"][:, batteries] = 0.0

    own_inverters = len(problem.inverters)
    for cut in reversed(limits["cuts"]):
        weights = np.split(np.array([*cut["weights"], *unplaced]), edges)
        room_kw = cut["most_kw"] - cut["load_weight"] * problem.steps["load_kw"]
        if min(cut["weights"]) < -_MATTERS:
            _limit_import(problem, weights, room_kw)
        if max(cut["weights"]) > _MATTERS:
            _derate(problem, weights, room_kw)
            grouped = _share_cable(problem, weights, room_kw, own_inverters) if shared else None
            if grouped is None:
                _curtail(problem, weights[0], room_kw)
            problem = grouped or problem
    return problem


def _limit_import(problem: Problem, weights: list[Floats], room_kw: Floats) -> None:
    """Where the limit wants power near the load, the grid must leave that much to be supplied."""
    plants, units, batteries = weights
    best = -min(units.min(initial=0), batteries.min(initial=0))
    if best < _MATTERS:
        return
    able_kw = problem.unit_usable @ (problem.units["max_kw"] * (units < -_MATTERS))
    able_kw += problem.batteries["discharge_kw"] @ (batteries < -_MATTERS)
    needed_kw = np.minimum((problem.available_kw @ plants - room_kw) / best, able_kw)
    steps = problem.steps
    most_kw = (steps["load_kw"] - problem.available_kw.sum(axis=1) - needed_kw).clip(min=0)
    steps["import_limit_kw"] = np.minimum(steps["import_limit_kw"], most_kw)


def _derate(problem: Problem, weights: list[Floats], room_kw: Floats) -> None:
    """No unit or battery can give more than the limit allows it alone, at the best of times."""
    plants, units, batteries = weights
    most_kw = (room_kw - problem.available_kw @ plants.clip(max=0)).max()
    most_kw -= problem.units["max_kw"] @ units.clip(max=0)
    for index in np.flatnonzero(units > _MATTERS):
        unit = problem.units[index]
        unit["max_kw"] = np.clip(most_kw / units[index], unit["min_kw"], unit["max_kw"])
        unit["initial_kw"] = np.minimum(unit["initial_kw"], unit["max_kw"])
    for index in np.flatnonzero(batteries > _MATTERS):
        battery = problem.batteries[index]
        battery["discharge_kw"] = np.clip(most_kw / batteries[index], 0, battery["discharge_kw"])


def _share_cable(
    problem: Problem, weights: list[Floats], room_kw: Floats, own_inverters: int
) -> Problem | None:
    """Put plants and batteries behind a common rating, so that a battery can store the surplus."""
    plants, batteries = weights[0] >= _ALIKE, weights[2] >= _ALIKE
    if not (plants.any() and batteries.any() and problem.plants["curtailable"][plants].all()):
        return None
    behind = {*problem.plants["inverter"][plants], *problem.batteries["inverter"][batteries]}
    others_kw = problem.available_kw[0] @ (weights[0] * ~plants)
    rating_kw = (room_kw[0] - others_kw) / weights[0][plants].mean()
    index = behind.pop()
    if behind or 0 <= index < own_inverters or rating_kw <= 0:
        return None
    if index >= 0:
        inverter = problem.inverters[index]
        inverter["max_kw"] = min(inverter["max_kw"], rating_kw)
        return problem
    problem.plants["inverter"][plants] = len(problem.inverters)
    problem.batteries["inverter"][batteries] = len(problem.inverters)
    inverters = make_inverters(len(problem.inverters) + 1, max_kw=rating_kw)
    inverters[:-1] = problem.inverters
    return problem._replace(inverters=inverters)


def _curtail(problem: Problem, weights: Floats, room_kw: Floats) -> None:
    """Count only on what the plants can deliver, cutting first those that weigh most."""
    available_kw = problem.available_kw
    for plant in np.argsort(-weights):
        if weights[plant] > _MATTERS and problem.plants["curtailable"][plant]:
            excess_kw = (available_kw @ weights - room_kw) / weights[plant]
            available_kw[:, plant] -= excess_kw.clip(0, available_kw[:, plant])
