"""Problems of one step: the compiled search solves them, or else `fast` does."""

import functools
from typing import Any

import numpy as np

from ..compiled import pin
from ..problem import Plan, Planner, Problem, make_storage_steps
from ..registry import make_planner
from .least_cost import empty_answer, empty_search, least_cost
from .market import empty_market
from .merit import empty_table


class Room:
    """The arrays that the search works in, for problems shaped like `step`."""

    def __init__(self, step: Problem) -> None:
        market, self.step, self.answer = empty_market(step), step, empty_answer(step)
        table = empty_table(len(market.rows), len(market.offers))
        self.pinned = [
            pin(part) for part in (step, market, table, empty_search(market), self.answer)
        ]


def can_search(problem: Problem) -> bool:
    """False if the problem has rules that only the optimiser knows."""
    rules, batteries = problem.rules[0], problem.batteries
    return not (
        len(problem.links)
        or rules["largest_unit"]
        or rules["limits_rocof"]
        or (True in batteries["grid_forming"].tolist() and problem.steps["min_running"].any())
    )


class OneStep:
    """A `Planner`. Each peak is read from the step's import, and there are no bids."""

    def __init__(self) -> None:
        self._rooms: dict[tuple[int, ...], Room] = {}

    @functools.cached_property
    def _optimiser(self) -> Planner:
        return make_planner("fast")

    def __call__(self, problem: Problem) -> Plan:
        if not can_search(problem):
            return self._optimiser(problem)
        sizes = tuple([array.size for array in problem])
        if sizes not in self._rooms:
            step = Problem(*map(np.copy, problem))
            limits = make_storage_steps(len(step.batteries))[None]
            self._rooms[sizes] = Room(step._replace(storage_steps=limits))
        room = self._rooms[sizes]
        for own, given, size in zip(room.step, problem, sizes, strict=True):
            if size:
                own[...] = given
        if not problem.storage_steps.size:
            room.step.storage_steps["min_kwh"] = problem.batteries["min_kwh"]
        if not least_cost(*room.pinned):
            return self._optimiser(problem)
        *flows_kw, objective, _ = room.answer.flows.item()
        arrays: list[Any] = [part[None] for part in room.answer[1:]]
        return Plan(*[*arrays, *np.array(flows_kw)[:, None], objective])
