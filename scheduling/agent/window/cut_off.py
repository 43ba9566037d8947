"""Equipment on buses that no source reaches."""

from collections.abc import Sequence

import numpy as np

from ...problem import Problem

_IDLE = {
    "charge_kw": 0.0,
    "discharge_kw": 0.0,
    "min_kwh": 0.0,
    "final_min_kwh": -np.inf,
    "final_max_kwh": np.inf,
}


def without_cut_off(problem: Problem, places: Sequence[int]) -> Problem:
    """A copy in which these of the plants, units and storages, counted in that order, are idle."""
    if not len(places):
        return problem
    names = ("available_kw", "unit_usable", "batteries", "storage_steps")
    problem = problem._replace(**{name: getattr(problem, name).copy() for name in names})
    edges = np.cumsum([len(problem.plants), len(problem.units), len(problem.batteries)])
    plants, units, batteries = np.split(np.isin(np.arange(edges[2]), places), edges[:2])
    problem.available_kw[:, plants] = 0
    problem.unit_usable[:, units] = False
    for name, value in _IDLE.items():
        problem.batteries[name][batteries] = value
    if len(problem.storage_steps):
        problem.storage_steps["min_kwh"][:, batteries] = 0.0
    return problem
