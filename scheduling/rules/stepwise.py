"""A rule as a `Planner`: it takes a window's steps in turn, with no look at those ahead."""

import functools
from typing import Any

import numpy as np

from ..compiled import entry, inner, pin
from ..final_energy import reachable_kwh
from ..problem import (
    LONG_AGO_STEPS,
    PIECES,
    Plan,
    Planner,
    Problem,
    make_storage_steps,
)
from ..registry import make_planner
from . import offers, terms
from .least_cost import Answer, Search, least_cost
from .links import StepLinks
from .market import Market
from .merit import Table
from .one_step import Room, can_search
from .terms import Course

_REMEMBERED = ("charging", "spent", "charged_kwh")


class Rule:
    """The compiled search solves the problems that the rule poses, or else `fast` does."""

    searches = True

    def __init__(self, kind: int, seed: int, setpoint: float = 0.0) -> None:
        self._seed, self._rule = seed, np.zeros(1, terms.RULE)
        self._rule["kind"], self._rule["setpoint"] = kind, setpoint
        self._stores = np.zeros(0, terms.STORE)
        self._shape: tuple[int, ...] = ()
        self._given: Problem | None = None

    @functools.cached_property
    def optimiser(self) -> Planner:
        return make_planner("fast", seed=self._seed)

    def __call__(self, problem: Problem) -> Plan:
        if problem is not self._given:  # a run writes each step into the same arrays
            self._make_room(problem)
        rule, whole, course, plan = self._rule[0], self._whole, self._course, _blank_plan(problem)
        _begin(self._pinned, whole, course, self._room.pinned[0])
        if len(problem.steps) > 1:
            course.reachable_kwh[:] = reachable_kwh(problem)
        links = StepLinks(problem) if len(problem.links) else None
        room, searches = self._room, self.searches and can_search(problem)
        while not _take_steps(whole, course, *room.pinned, plan, searches):
            step = links.into(room.step, int(rule["step"]), plan) if links else room.step
            _copy(self.optimiser(step), room.answer)
            rule["answered"] = True
        objective = float(rule["objective"])
        objective += links.penalty(plan) if links else 0.0
        if len(problem.peaks) or len(problem.bids):
            objective += _peaks_less_bids(problem, plan)
        return plan._replace(objective=objective, feasible=bool(rule["feasible"]))

    def _make_room(self, problem: Problem) -> None:
        parts = problem.units, problem.plants, problem.batteries, problem.inverters
        shape = (
            *map(len, parts),
            *problem.curves.shape,
            len(problem.duties) > 0,
            len(problem.storage_steps) > 0,
        )
        if len(self._stores) != len(problem.batteries):
            self._stores = np.zeros(len(problem.batteries), terms.STORE)
        if self._shape != shape:
            self._shape, self._room = shape, Room(_one_step(problem))
        state = {name: getattr(problem, name).copy() for name in ("rules", "units", "batteries")}
        self._given, self._pinned, self._whole = (
            problem,
            pin(problem),
            pin(problem._replace(**state)),
        )
        edges_kwh = np.empty((2, len(problem.steps) + 1, len(problem.batteries)))
        self._course = pin(Course(self._rule, self._stores, edges_kwh))

    def state(self) -> list[list[float]]:
        return [self._stores[name].tolist() for name in _REMEMBERED]

    def restore(self, state: list[list[float]]) -> None:
        self._stores, self._given = np.zeros(len(state[0]), terms.STORE), None
        for name, values in zip(_REMEMBERED, state, strict=True):
            self._stores[name] = values


def _one_step(problem: Problem) -> Problem:
    """Room for any of its steps, without what joins them."""
    arrays: dict[str, Any] = {name: array[:0] for name, array in problem._asdict().items()}
    for name in ("rules", "plants", "units", "batteries", "inverters", "curves"):
        arrays[name] = getattr(problem, name).copy()
    for name in ("steps", "available_kw", "unit_usable", "duties"):
        arrays[name] = getattr(problem, name)[:1].copy()
    if len(problem.batteries):
        arrays["storage_steps"] = make_storage_steps(len(problem.batteries))[None]
    return Problem(**arrays)


def _blank_plan(problem: Problem) -> Plan:
    steps = len(problem.steps)
    parts = problem.units, problem.plants, problem.batteries, problem.batteries, problem.inverters
    unit_on = np.empty((steps, len(problem.units)), np.bool_)
    powers = [np.empty((steps, len(part))) for part in parts]
    fields: list[Any] = [unit_on, *powers, *np.empty((3, steps)), 0.0]
    return Plan(*fields)


def _copy(plan: Plan, answer: Answer) -> None:
    for name in Answer._fields[1:]:
        getattr(answer, name)[:] = getattr(plan, name)[0]
    flows_kw = plan.grid_kw[0], plan.unserved_kw[0], plan.dumped_kw[0]
    answer.flows[0] = (*flows_kw, plan.objective, plan.feasible)


@entry
def _begin(given: Problem, whole: Problem, course: Course, step: Problem) -> None:
    """Take the first state into `whole`, in which the steps then change it."""
    rule = course.rule[0]
    rule.step, rule.phase, rule.objective, rule.feasible = 0, terms.DONE, 0.0, True
    whole.rules[0] = given.rules[0]
    for i in range(len(given.units)):
        whole.units[i] = given.units[i]
        for k in range(given.curves.shape[1] if len(given.curves) else 0):
            step.curves[i, k] = given.curves[i, k]
    for i in range(len(given.inverters)):
        step.inverters[i] = given.inverters[i]
    for b in range(len(given.batteries)):
        whole.batteries[b] = given.batteries[b]
        battery = whole.batteries[b]
        course.reachable_kwh[0, -1, b] = battery.final_min_kwh
        course.reachable_kwh[1, -1, b] = battery.final_max_kwh
        for k in range(PIECES):
            battery.lack_kwh[k] = battery.lack_price[k] = 0.0


@entry
def _take_steps(
    whole: Problem,
    course: Course,
    step: Problem,
    market: Market,
    table: Table,
    search: Search,
    answer: Answer,
    plan: Plan,
    searches: bool,
) -> bool:
    """Fill in the plan. False where it stops for the optimiser's answer to `step`."""
    rule, flows = course.rule[0], answer.flows[0]
    while rule.step < len(whole.steps):
        t = rule.step
        if rule.phase == terms.DONE:
            terms.open_step(whole, course, step, t)
        if not (rule.answered or (searches and least_cost(step, market, table, search, answer))):
            return False
        rule.answered = False
        if terms.pose_next(whole, course, step, answer):
            continue
        rule.objective += terms.true_objective(whole, course, step, answer)
        rule.feasible &= flows.feasible
        for i in range(len(step.units)):
            plan.unit_on[t, i], plan.unit_kw[t, i] = answer.unit_on[i], answer.unit_kw[i]
        for p in range(len(step.plants)):
            plan.plant_kw[t, p] = answer.plant_kw[p]
        for b in range(len(step.batteries)):
            plan.battery_kw[t, b], plan.stored_kwh[t, b] = (
                answer.battery_kw[b],
                answer.stored_kwh[b],
            )
        for i in range(len(step.inverters)):
            plan.inverter_loss_kw[t, i] = answer.inverter_loss_kw[i]
        plan.grid_kw[t] = flows.grid_kw
        plan.unserved_kw[t], plan.dumped_kw[t] = flows.unserved_kw, flows.dumped_kw
        _advance(whole, answer)
        rule.step += 1
    for battery in whole.batteries:
        kwh = battery.initial_kwh
        missed_kwh = max(battery.final_min_kwh - kwh, kwh - battery.final_max_kwh)
        rule.objective -= battery.final_price * kwh
        rule.feasible &= missed_kwh <= 1e-7 * battery.max_kwh
    return True


@inner
def _advance(whole: Problem, answer: Answer) -> None:
    """Write the state after a step into the problem's records."""
    rules = whole.rules[0]
    rules.first_step += 1
    rules.wind_before_kw = 0.0
    for p in range(len(whole.plants)):
        rules.wind_before_kw += answer.plant_kw[p] * whole.plants[p].is_wind
    for i in range(len(whole.units)):
        unit = whole.units[i]
        if answer.unit_on[i]:
            unit.initial_steps = min(max(unit.initial_steps, 0) + 1, LONG_AGO_STEPS)
            unit.initial_kw = answer.unit_kw[i]
        else:
            unit.initial_steps = max(min(unit.initial_steps, 0) - 1, -LONG_AGO_STEPS)
            unit.initial_kw = np.nan
    for b in range(len(whole.batteries)):
        battery = whole.batteries[b]
        battery.max_kwh = offers.faded_kwh(battery, answer.battery_kw[b], rules.step_hours)
        battery.initial_kwh = answer.stored_kwh[b]


def _peaks_less_bids(problem: Problem, plan: Plan) -> float:
    """The demand charges and bids' payments, which a rule does not look at."""
    import_kw = np.maximum(plan.grid_kw, 0.0)
    level_kw = problem.peaks["floor_kw"].copy()
    for peak, first, end, weight, offset_kw in problem.readings.tolist():
        level_kw[peak] = max(level_kw[peak], offset_kw + weight * import_kw[first:end].sum())
    cost = float(problem.peaks["price"] @ (level_kw - problem.peaks["floor_kw"]))
    for bid in problem.bids:
        highest_kw = import_kw[bid["first"] : bid["end"]].max(initial=bid["floor_kw"])
        if (reduction_kw := bid["baseline_kw"] - highest_kw) >= bid["min_reduction_kw"]:
            cost -= bid["price_per_kw"] * reduction_kw
    return cost
