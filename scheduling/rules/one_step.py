"""Problems of one step: the compiled search solves them, or else `fast` does."""

import functools
import operator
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
        self._given: Problem | None = None
        self._sizes: tuple[int, ...] = ()

    @functools.cached_property
    def _optimiser(self) -> Planner:
        return make_planner("fast")

    def __call__(self, problem: Problem) -> Plan:
        if not can_search(problem):
            return self._optimiser(problem)
        if self._given is None or not all(map(operator.is_, problem, self._given)):
            self._pin(problem)
        room = self._room
        if not problem.storage_steps.size:
            self._floors_kwh[:] = problem.batteries["min_kwh"]
        if not least_cost(self._pinned, *room.pinned[1:]):
            return self._optimiser(problem)
        *flows_kw, objective, _ = room.answer.flows.item()
        arrays: list[Any] = [part[None] for part in room.answer[1:]]
        return Plan(*[*arrays, *np.array(flows_kw)[:, None], objective])

    def _pin(self, problem: Problem) -> None:
        """A run writes most steps into the same arrays."""
        self._given = problem
        parts = problem.units, problem.plants, problem.batteries, problem.inverters, problem.curves
        if (sizes := tuple([part.size for part in parts])) != self._sizes:
            self._limits = make_storage_steps(len(problem.batteries))[None]
            self._sizes, self._room, self._floors_kwh = (
                sizes,
                Room(problem),
                self._limits["min_kwh"],
            )
        if not problem.storage_steps.size:
            problem = problem._replace(storage_steps=self._limits)
        self._pinned = pin(problem)
