"""From the present step to set-points, by a rule."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....components.bus.dispatch import Setpoints
from ....components.forecast import Forecast
from ....scenarios.scenario import Scenario
from ...problem import Plan, Problem
from ...registry import METHODS, make_planner
from ..constraints.orders import Orders
from ..planning import plan_whole, timed_plan
from ..policy import Choice
from ..window import records
from ..window.state import State, surprises
from ..window.windows import Windows
from .threshold import Threshold


class Present(NamedTuple):
    """The step's own measurements. Where one is None, the forecast or the last step stands in."""

    load_kw: float | None
    available_kw: Sequence[float | None]
    grid_usable: int | None
    unit_may_run: Sequence[int] | None


class RuleDecider:
    """It decides in every step, and has no use for a hedge."""

    def __init__(self, scenario: Scenario, choice: Choice, totals: dict[str, Any]) -> None:
        self._scenario, self._totals = scenario, totals
        self._planner: Any = make_planner(choice.name, choice.options, scenario.seed)
        noticed = any(unit.notice_hours for unit in scenario.units)
        self.windows = Windows(
            scenario, scenario.agent.horizon_steps(scenario.time) if noticed else 1
        )
        self._threshold = None
        if METHODS[choice.name].metered and self.windows.bill and scenario.balancing:
            self._threshold = Threshold(scenario, self.windows.bill, choice.options)
        equipment: list[Any] = [*scenario.units, *scenario.plants, scenario.grid]
        self._unchecked = (
            scenario.network is None
            and not scenario.simulators
            and not any(unit.start_failure_probability for unit in scenario.units)
            and not any(each and surprises(each.reliability) for each in equipment)
            and scenario.forecast.perfect
        )

    def answer(self, step: int, forecast: Any, state: State, present: Present) -> Setpoints:
        """`forecast` is as the forecast simulator sends it."""
        if (rules := self.windows.rules) is not None and rules.orders is not None:
            self._order(rules.orders, step, forecast, state)
        problem = self._problem(step, forecast, state, present)
        plan = self._plan(problem)
        self._totals["plans"] += 1
        if self._unchecked and not plan.feasible:  # rules that no method can meet are bad input
            self._unchecked = False
            plan_whole(self._scenario, "fast", {})
        setpoints = _setpoints(problem, plan)
        if self._threshold is not None and self._threshold.steer(problem, plan, setpoints):
            return setpoints
        # Where the step may turn out otherwise, the bus sheds or dumps only if it must.
        if self._scenario.network is None and None not in (present.load_kw, *present.available_kw):
            setpoints.unserved_kw = plan.unserved_kw.item()
            setpoints.dumped_kw = plan.dumped_kw.item()
        return setpoints

    def _order(self, orders: Orders, step: int, forecast: Any, state: State) -> None:
        """Units that need notice are ordered for the steps in which the rule expects them."""
        power_kw = np.array(forecast["power_kw"], float).T[: orders.reach(step)]
        problem = self.windows.problem(step, Forecast(power_kw, np.zeros(len(power_kw))), state)
        memory = self._planner.state()
        orders.follow(problem, self._plan(problem))
        self._planner.restore(memory)

    def _plan(self, problem: Problem) -> Plan:
        plan, seconds = timed_plan(self._scenario, self._planner, problem)
        self._totals["solve_seconds"] += seconds
        return plan

    def _problem(self, step: int, forecast: Any, state: State, present: Present) -> Problem:
        power_kw = [series_kw[0] for series_kw in forecast["power_kw"]]
        if present.load_kw is not None:
            power_kw[0] = present.load_kw
        if present.grid_usable is not None:
            state = replace(state, grid_usable=bool(present.grid_usable))
        now = Forecast(np.array([power_kw]), np.zeros(1))
        problem = self.windows.problem(step, now, state, present.unit_may_run)
        if (final := self.windows.final_energy) is not None and final.is_near(step + 1):
            final.write(problem.batteries, step, step + 1, np.array(forecast["power_kw"]).T)
        for plant, available_kw in enumerate(present.available_kw):
            if available_kw is not None:
                problem.available_kw[0, plant] = available_kw
        if present.grid_usable == 0:
            records.write_grid(problem.steps, np.zeros((len(records.GRID_FIELDS), 1)))
        return problem

    def state(self) -> Any:
        cycles = self._planner.state()
        return {"cycles": cycles, "peaks": self._threshold and self._threshold.days.state()}

    def restore(self, state: Any, peaks: Any = None) -> None:
        """Releases before 0.3 kept the cycles alone here, and the `peaks` beside them."""
        if not isinstance(state, dict):
            state = {"cycles": state, "peaks": peaks and peaks[1:]}
        if state["cycles"] is not None:
            self._planner.restore(state["cycles"])
        if self._threshold is not None and state["peaks"]:
            self._threshold.days.restore(state["peaks"])

    def checkpoint(self) -> None:
        """A rule has no memory beyond its state."""


def _setpoints(problem: Problem, plan: Plan) -> Setpoints:
    storage_kw, balancing = plan.battery_kw[0].tolist(), sum(problem.batteries["balances"].tolist())
    plants_kw = zip(plan.plant_kw[0].tolist(), problem.available_kw[0].tolist(), strict=True)
    return Setpoints(
        unit_on=plan.unit_on[0].astype(int).tolist(),
        unit_kw=plan.unit_kw[0].tolist(),
        plant_kw=[math.inf if used_kw >= most_kw else used_kw for used_kw, most_kw in plants_kw],
        battery_kw=storage_kw[:balancing],
        grid_kw=plan.grid_kw.item(),
        flexible_kw=[0.0 - power_kw for power_kw in storage_kw[balancing:]],
    )
