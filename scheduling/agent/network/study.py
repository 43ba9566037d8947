"""The whole study with its network: a plan that the AC power flow bears out in every step."""

from typing import Any, NamedTuple

import numpy as np

from ....components.network.layout import Feed, Taps, no_flow
from ....components.network.step import Solved
from ....scenarios.scenario import Scenario
from ...problem import Plan, Planner, Problem, make_duties
from ...registry import make_planner
from ..window.cut_off import without_cut_off
from ..window.floors import rank
from .outcome import Outcome
from .planner import BREACH, PREFERRED, NetworkPlanner
from .rows import Rows, Terms
from .tangents import TOLERANCE_PU

_LOSS_TOLERANCE = 1e-4
_LAST_MARGIN_PU = 1e-7
_MOST_ROUNDS, _FEWEST_ROUNDS, _ROUND_STEPS = 30, 4, 20_000  # the last: rounds times steps
_CLOSING_ROUNDS = 8
_ANCHOR = 0.2  # of `unserved_price`: a few moves of equipment cost less than shedding
_CLOSED = 1e-6  # of the peak load
_BETTER = 1e-3  # a plan that gains less on the same commitment may owe that to the tangents


class Flows(NamedTuple):
    """The `network` of a plan for the whole study."""

    solved: list[Solved]
    messages: list[dict[str, Any]]
    diverged: int  # power flows, while planning


class StudyPlanner(NetworkPlanner):
    """Its tangents serve every problem of one study."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, _LOSS_TOLERANCE)

    def plan_all(self, problem: Problem, planner: Planner) -> Plan:
        """`fast` finds the tangents. The `planner` then plans on them, and gives the bound."""
        scenario, count = self._scenario, len(problem.steps)
        placement, zeros = self.controls.placement, np.zeros(count)
        live = placement.circuit(None if scenario.grid else placement.usual_former()).live
        problem = without_cut_off(problem, np.flatnonzero(~live[placement.buses]).tolist())
        prices = (zeros + share * scenario.unserved_price for share in (PREFERRED, BREACH))
        terms = Terms(self.load_kw(problem), zeros + TOLERANCE_PU, zeros, zeros, *prices)
        start = self.begin(problem, terms), count
        rounds = int(np.clip(_ROUND_STEPS // count, _FEWEST_ROUNDS, _MOST_ROUNDS))
        plan = self.converge(problem, make_planner("fast"), terms, start, rounds)
        for step in self.steps:
            step.damping = 0.0
        rows = Rows(self.controls, problem, self.steps, terms)
        proven = planner(rows.problem())
        least = _BETTER * abs(plan.objective) * np.array_equal(plan.unit_on, proven.unit_on)
        if (proven.feasible, plan.objective - proven.objective) > (plan.feasible, least):
            if self.review(problem, rows, proven, start):
                other = self.converge(problem, planner, terms, start, _FEWEST_ROUNDS)
            else:
                other = self.finished(problem, rows, proven)
            plan = min(plan, other, key=rank)
        if not plan.feasible:
            return plan
        priced: Outcome = plan.network
        self.reading = priced.reading
        for step, point, before_kwh in zip(
            self.steps, priced.points, self.reading.before_kwh, strict=True
        ):
            step.before_kwh = before_kwh
            if step.point is not point:
                step.visit(point)
        closed = self._closed(
            problem, plan, terms._replace(margin_pu=zeros + _LAST_MARGIN_PU), start
        )
        messages = [
            learnt | {name: last[name] for name in ("extra_kvar", "shed_kw")}
            for learnt, last in zip(
                priced.messages(count, True), closed.network.messages(count, True), strict=True
            )
        ]
        unreached = sum(step.cut_off_kw for step in self.steps) * scenario.step_hours
        unreached *= scenario.unserved_price
        flows = Flows(self._solved(closed), messages, self.survey.diverged)
        return closed._replace(
            objective=plan.objective + unreached,
            lower_bound=proven.lower_bound + unreached,
            network=flows,
        )

    def _closed(self, problem: Problem, plan: Plan, terms: Terms, start: tuple[Taps, int]) -> Plan:
        """The plan, moved as little as gives it the power flow's losses and keeps the limits.

        The moves are so small that the tangents at their start are all but exact.
        """
        scenario = self._scenario
        if scenario.units:
            duties = problem.duties.copy()
            if not len(duties):
                duties = make_duties(plan.unit_on.size).reshape(plan.unit_on.shape)
            duties["must_run"], duties["may_start"] = plan.unit_on, True
            problem = problem._replace(duties=duties, unit_usable=plan.unit_on.copy())
        closed_kw = _CLOSED * (np.abs(scenario.load_kw).max() or 1.0)
        for done in range(_CLOSING_ROUNDS):
            for step in self.steps:
                if not done or abs(step.missed_kw) > closed_kw:
                    step.renew()
            rows = Rows(self.controls, problem, self.steps, terms)
            rows.anchor(self.reading, _ANCHOR * scenario.unserved_price)
            plan = make_planner("fast")(rows.problem())
            wrong = self.review(problem, rows, plan, start)
            if not wrong and all(abs(step.missed_kw) <= closed_kw for step in self.steps):
                break
        missed_kw = np.array([step.missed_kw for step in self.steps])
        missed_kw *= np.abs(missed_kw) > closed_kw
        plan = self.finished(problem, rows, plan)
        return plan._replace(
            unserved_kw=plan.unserved_kw + missed_kw.clip(min=0.0),
            dumped_kw=plan.dumped_kw - missed_kw.clip(max=0.0),
        )

    def _solved(self, plan: Plan) -> list[Solved]:
        """A step that diverged keeps the losses that the plan counts on."""
        controls, reading, solved = self.controls, self.reading, []
        nothing = Feed(np.zeros(len(controls.network.bus_names), complex))
        for t, step in enumerate(self.steps):
            circuit, unformed = step.point.circuit, False
            flow = step.flow or no_flow(controls.network, nothing, step.point.taps, diverged=False)
            loss_kw, own_kw = flow.loss_kw, step.own_kw(flow) if circuit else 0.0
            if flow.diverged:
                loss_kw, own_kw = reading.taken_kw[t] + step.cut_off_kw, step.given.own_kw
            if circuit and circuit.former is not None:
                state = step.given, step.point.powers, plan.unit_on[t], step.before_kwh
                unformed = controls.former(*state)[1]
            solved.append(Solved(flow, circuit, unformed, loss_kw, own_kw))
        return solved
