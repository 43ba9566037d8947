"""What a sum that outlasts the window is worth in the rest of its period.

A few days stand for that rest: they have the loads and weather seen lately, and their own prices
and maintenance. They are planned at several prices on the sum, found by dichotomic search (Aneja
and Nair, Bicriteria transportation problem, 1979). That gives the rest's cost as a convex function
of what it may use: a terminal value, which the window weighs against its own use.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....components.constraint import Constraint, Flows
from ....scenarios.outages import Outages
from ....scenarios.scenario import Scenario
from ...problem import Floats, Plan, Problem, Records, make_links
from ...registry import make_planner
from ..window import records
from ..window.floors import with_storage_steps
from .rows import Rows

SEEN_DAYS = 7
_MOST_SAMPLE_STEPS = 170
_SEARCHES = 5
_ROUNDING = 1e-6


class Curve(NamedTuple):
    """The use in the steps from `first` on, at each price. The first point is at no price."""

    first: int
    uses: list[list[float]]  # [point, step of the sample]
    sample_steps: list[int]  # by step: the one that stands for it
    prices: list[float]  # of the change from each point to the next

    def after(self, step: int) -> Floats:
        """By point: the use from `step` on."""
        return np.array(self.uses)[:, self.sample_steps[step - self.first :]].sum(axis=1)


class _Point(NamedTuple):
    use: float
    cost: float
    by_step: Floats


class Sampler:
    def __init__(
        self,
        scenario: Scenario,
        planned: Outages,
        with_rules: Callable[[Problem, Records, Floats], Problem],
    ) -> None:
        self._scenario, self._planned, self._with_rules = scenario, planned, with_rules
        self.day_steps = max(round(24 / scenario.step_hours), 1)
        self._grid_kw = records.grid_records(scenario, planned.grid_usable)
        blank = records.blank_problem(scenario, scenario.steps)
        self._storage_steps = with_storage_steps(
            blank, scenario, planned.grid_usable, False
        ).storage_steps
        self._steady_kw = [
            one.steady_kw(scenario.steps, scenario.step_hours)
            for one in scenario.storages[len(scenario.balancing) :]
        ]

    def curve(
        self, rows: Rows, first: int, end: int, seen_kw: Floats, left: tuple[float, float]
    ) -> Curve:
        """For the steps first <= t < end. `seen_kw` is [step, load and plants], up to `first`.

        `left` is the least and most that each of them may add to the sum, on average.
        """
        at, sample_steps = self._choose(first, end)
        problem, load_kw = self._problem(at, first, seen_kw)

        # The search needs a price that applies whatever the sum is, hence a bound beyond it.
        def point(price: float, bound: float) -> _Point:
            side = {"upper" if price > 0 else "lower": bound}
            link = make_links(1, end=len(at), price=abs(price), **side)
            plan = make_planner("fast")(
                rows.summed(problem, at, load_kw, link) if price else problem
            )
            storage_kw = np.column_stack([plan.battery_kw, *(-one[at] for one in self._steady_kw)])
            by_step = use_by_step(self._scenario, rows.constraint, at, load_kw, plan, storage_kw)
            return _Point(by_step.sum(), plan.objective - price * (by_step.sum() - bound), by_step)

        free, (least, most) = point(0.0, 0.0), np.multiply(left, len(at))
        nearer_most = most - free.use < free.use - least
        sign, target = (1.0, most) if nearer_most else (-1.0, least)
        bound = target - sign * 2 * (
            abs(target) + np.abs(free.by_step).sum() + rows.scale * load_kw.sum()
        )
        points = [free, point(sign * rows.constraint.price, bound)]
        low, high = points
        for _ in range(_SEARCHES):
            saved = sign * (low.use - high.use)
            if saved <= _ROUNDING * abs(bound) or high.cost <= low.cost:
                break
            middle = point(sign * (high.cost - low.cost) / saved, bound)
            if (
                min(sign * (low.use - middle.use), sign * (middle.use - high.use))
                <= _ROUNDING * saved
            ):
                break
            points.append(middle)
            low, high = (middle, high) if sign * (middle.use - target) > 0 else (low, middle)
        points.sort(key=lambda one: -sign * one.use)
        uses, costs = np.array([one[:2] for one in points]).T
        prices = np.diff(costs) / np.maximum(np.abs(np.diff(uses)), 1e-12)
        prices = np.maximum.accumulate(prices.clip(0, rows.constraint.price))
        return Curve(
            first,
            [one.by_step.tolist() for one in points],
            sample_steps.tolist(),
            (sign * prices).tolist(),
        )

    def _choose(self, first: int, end: int) -> tuple[Records, Records]:
        """The sample's steps of the study, and by step the one that stands for it."""
        steps, day_steps = np.arange(end - first), self.day_steps
        days, most = len(steps) // day_steps, max(_MOST_SAMPLE_STEPS // day_steps, 1)
        if days <= most:
            return first + steps, steps
        chosen = (2 * np.arange(most) + 1) * days // (2 * most)
        at = first + (chosen[:, None] * day_steps + np.arange(day_steps)).ravel()
        nearest = np.minimum(steps // day_steps * most // days, most - 1)
        return at, nearest * day_steps + steps % day_steps

    def _problem(self, at: Records, first: int, seen_kw: Floats) -> tuple[Problem, Floats]:
        scenario, day_steps = self._scenario, self.day_steps
        seen_kw = seen_kw[-(len(seen_kw) // day_steps * day_steps) :]
        power_kw = seen_kw[
            np.arange(len(at)) % len(seen_kw)
        ]  # `at` begins whole days after `first`
        problem = records.blank_problem(scenario, len(at))
        for begin in range(0, len(at), day_steps):
            day = slice(begin, begin + day_steps)
            records.set_load(scenario, problem.steps[day], at[begin], power_kw[day, 0])
        problem.steps["load_kw"] += sum(steady_kw[at] for steady_kw in self._steady_kw)
        problem.available_kw[:] = power_kw[:, 1:] * self._planned.plant_share[at]
        problem.unit_usable[:] = self._planned.unit_usable[at]
        records.write_grid(problem.steps, self._grid_kw[:, at])
        for name in ("import_price", "export_price") if scenario.tariff else ():
            problem.steps[name] = getattr(scenario.tariff, name)[at]
        batteries = problem.batteries[: len(scenario.balancing)].copy()
        batteries["initial_kwh"] = (batteries["min_kwh"] + batteries["max_kwh"]) / 2
        batteries["lack_kwh"][:, 0] = batteries["initial_kwh"]
        batteries["lack_price"] = scenario.unserved_price / 2
        problem = problem._replace(batteries=batteries)
        if any(one.by_step is not None for one in scenario.balancing):
            problem = problem._replace(
                storage_steps=self._storage_steps[at, : len(batteries)].copy()
            )
        return self._with_rules(problem, at, power_kw[:, 0]), power_kw[:, 0]


def use_by_step(
    scenario: Scenario,
    constraint: Constraint,
    at: Records,
    load_kw: Floats,
    plan: Plan,
    storage_kw: Floats,
) -> Floats:
    """What a plan of the study's steps `at` adds to a sum in each of them."""
    tables = plan.unit_on, plan.unit_kw, plan.plant_kw, storage_kw, plan.stored_kwh
    steps = zip(*(table.tolist() for table in (*tables, plan.grid_kw, load_kw)), strict=True)
    values = [
        constraint.value(scenario.units, step, Flows(*flows))
        for step, flows in zip(at.tolist(), steps, strict=True)
    ]
    return (np.array(values) + constraint.departing[at]) * scenario.step_hours
