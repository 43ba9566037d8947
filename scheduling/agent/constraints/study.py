"""The rules that need no memory of a run, and with them those of a whole study."""

import numpy as np

from ....scenarios.scenario import Scenario
from ...problem import Flags, Floats, Problem, Records, make_links
from .duties import Duties, write_security
from .rows import Rows


def uses_rules(scenario: Scenario) -> bool:
    """Whether a scenario needs anything of this folder."""
    return bool(
        scenario.constraints
        or scenario.reserve.covers_a_trip
        or np.any(scenario.limits.min_running_units)
        or any(
            np.any(unit.must_run)
            or unit.notice_hours
            or unit.fuel_pieces
            or unit.fuel_prices is not None
            for unit in scenario.units
        )
    )


class Rules:
    """`sums` are the constraints that `by_step` leaves to its caller."""

    def __init__(self, scenario: Scenario, planned_usable: Flags) -> None:
        self._scenario, self._duties = scenario, Duties(scenario, planned_usable)
        rows = [Rows(scenario, one) for one in scenario.constraints if one.terms]
        self._by_step = [one for one in rows if one.constraint.over == "step"]
        self.sums = [one for one in rows if one.constraint.over != "step"]
        self._capped = [
            index
            for index, one in enumerate(scenario.balancing)
            if one.by_step is not None
            and any(c.pushes_down(c.factors.stored_kwh[index]) for c in scenario.constraints)
        ]
        self._written: Records | None = None

    def by_step(
        self, problem: Problem, at: Records, load_kw: Floats, duties: Records | None = None
    ) -> Problem:
        """A problem of the study's steps `at`, with these rules. Its records are written to."""
        if problem.rules is not self._written:  # a run's windows share their records
            write_security(self._scenario, problem)
            self._written = problem.rules
        problem = self._duties.into(problem, at, duties)
        for index in self._capped:  # a reservoir is drawn down by its gates, not just overflowing
            problem.storage_steps["spill_kwh"][:, index] += problem.batteries["max_kwh"][index]
        for rows in self._by_step:
            problem = rows.by_step(problem, at, load_kw)
        return problem


def with_rules(scenario: Scenario, problem: Problem) -> Problem:
    """A problem of the whole study, with all its rules. With hindsight, every notice is in time."""
    if not uses_rules(scenario):
        return problem
    rules, at = Rules(scenario, problem.unit_usable), np.arange(scenario.steps)
    problem = rules.by_step(problem, at, scenario.load_kw)
    for rows in rules.sums:
        one = rows.constraint
        links = make_links(len(one.edges) - 1, first=one.edges[:-1], end=one.edges[1:])
        links["lower"], links["upper"], links["price"] = one.at_least, one.at_most, one.price
        problem = rows.summed(problem, at, scenario.load_kw, links)
    return problem
