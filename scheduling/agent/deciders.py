"""The two ways from a window to set-points: a method's plan, and a user's policy."""

import json
import time
from functools import partial
from typing import Any

import numpy as np

from ...components.bus.dispatch import Setpoints
from ...components.forecast import Forecast
from ...errors import RunError
from ...scenarios.scenario import Scenario
from ...scenarios.user_code import users_traceback
from ..problem import Floats, Plan, Problem
from ..registry import METHODS, make_planner
from .billing.choosing import cheapest
from .observation import observe, read_answer
from .planning import plan_whole, timed_plan
from .policy import Choice, start_policy
from .setpoints import setpoints_of
from .uncertainty.advice import Adviser
from .uncertainty.hedge import Hedge
from .window.floors import plan_above_floors
from .window.state import surprises
from .window.tail import Tail, steps_with_tail
from .window.windows import Sight, Windows


class MethodDecider:
    """A built-in method. `totals` counts its plans and seconds."""

    def __init__(self, scenario: Scenario, choice: Choice, totals: dict[str, Any]) -> None:
        self._scenario, self._choice, self._totals = scenario, choice, totals
        self._planner: Any = make_planner(choice.name, choice.options, scenario.seed)
        equipment: list[Any] = [*scenario.units, *scenario.plants, scenario.grid]
        self._certain = (
            scenario.forecast.perfect
            and scenario.network is None
            and not any(simulator.code for simulator in scenario.simulators)
            and not any(unit.start_failure_probability for unit in scenario.units)
            and not any(each and surprises(each.reliability) for each in equipment)
        )
        self._whole_study_checked = False
        method = METHODS[choice.name]
        hedge = Hedge(scenario, scenario.agent.hedge if method.hedges else 0.0)
        self.window_steps = scenario.agent.horizon_steps(scenario.time)
        self._optimises = method.optimises
        sight: Sight = "values" if method.optimises else "prices"
        self._network, self._doubt_kw, tail, steps = None, np.zeros(0), None, self.window_steps
        if method.optimises and scenario.network is not None and scenario.network.control:
            from .network.planner import NetworkPlanner  # it loads pandapower

            self._network, steps = NetworkPlanner(scenario), steps_with_tail(scenario, steps)
            tail = Tail(scenario, steps) if steps > self.window_steps else None
        self.windows = Windows(scenario, steps, hedge, sight, tail=tail)
        self.plan: Plan | None = None  # the last
        self.adviser = None
        if not scenario.forecast.perfect:
            self.adviser = Adviser(scenario, self.windows, method.optimises)

    def looking_ahead(self, step: int, forecast: Forecast) -> Forecast:
        """The forecast from which the next window is to be made."""
        if self._network is None:
            return forecast
        scenario = self._scenario
        self._doubt_kw = forecast.spread_kw * (np.nan if scenario.forecast.perfect else 1.0)
        if (tail := self.windows.tail) is not None:
            forecast, spread_kw = tail.extend(step, forecast)
            self._doubt_kw = np.append(self._doubt_kw, spread_kw)
        self._doubt_kw *= scenario.agent.hedge > 0
        return forecast

    def decide(self, problem: Problem, spread_kw: Floats, network_limits: Any) -> list[Setpoints]:
        """The set-points from now until the next plan is due."""
        count = min(self._scenario.agent.replan_every_steps, len(problem.steps))
        planner, network = self._planner, self._network
        if network is not None:
            planner = partial(
                network.plan,
                solve=planner,
                state=self.windows.measured,
                carried=count,
                spread_kw=self._doubt_kw,
            )

        def timed(problem: Problem) -> Plan:
            plan, seconds = timed_plan(self._scenario, planner, problem)
            self._totals["solve_seconds"] += seconds
            return plan

        def solve(problem: Problem) -> Plan:
            if not self._optimises:
                return timed(problem)
            return plan_above_floors(problem, timed, self._scenario, thorough=False)[0]

        if (pricing := self.windows.pricing) is None:
            plan = solve(problem)
        else:
            problem, terms, plan = cheapest(pricing, solve, refine=False)
            self.windows.forced = terms.choices.taken
        self._totals["plans"] += 1
        if self._certain and not plan.feasible and not self._whole_study_checked:
            self._check_whole_study()
        self.plan = plan
        if self.windows.rules is not None:
            self.windows.rules.follow(problem, plan)
        decided = [setpoints_of(problem, plan, step, self._certain) for step in range(count)]
        if network is not None:
            messages = plan.network.messages(count, sheds=self._scenario.forecast.perfect)
            messages[0]["diverged"], network.survey.diverged = network.survey.diverged, 0
            for setpoints, message in zip(decided, messages, strict=True):
                setpoints.network = message
        if self.adviser is not None:
            self.adviser.add_plan(problem, plan, spread_kw, decided)
        return decided

    def _check_whole_study(self) -> None:
        """Tell rules that cannot be met, which are bad input, from a horizon that is too short."""
        self._whole_study_checked = True
        method = "exact" if self._choice.name == "exact" else "fast"
        options = self._choice.options if method == self._choice.name else {}
        plan_whole(self._scenario, method, options)

    def state(self) -> Any:
        return self._planner.state() if hasattr(self._planner, "state") else None

    def restore(self, state: Any) -> None:
        """Start afresh from a state, with no memory of earlier plans."""
        self._planner = make_planner(self._choice.name, self._choice.options, self._scenario.seed)
        if state is not None:
            self._planner.restore(state)

    def checkpoint(self) -> None:
        """Forget what a resumed run would not know."""
        self.restore(self.state())
        self.windows.checkpoint()
        if self._network is not None:
            self._network.forget()
        if self.adviser is not None:
            self.adviser.values.forget()


class PolicyDecider:
    """A user's policy, which is asked in every step."""

    def __init__(self, scenario: Scenario, choice: Choice, totals: dict[str, Any]) -> None:
        self._scenario, self._name, self._totals = scenario, choice.name, totals
        self._policy, self._keywords = start_policy(choice)
        self._keeps_state = all(
            callable(getattr(self._policy, name, None)) for name in ("state", "restore")
        )
        self.window_steps = scenario.agent.horizon_steps(scenario.time)
        self.windows = Windows(scenario, self.window_steps)

    def decide(self, problem: Problem, spread_kw: Floats, network_limits: Any) -> list[Setpoints]:
        observation = observe(self._scenario, problem, spread_kw, network_limits)
        if (rules := self.windows.rules) is not None:
            observation = rules.shown_in(observation)
        place = f"at step {observation.step} ({observation.time:%Y-%m-%d %H:%M})"
        began = time.perf_counter()
        answer = self._call(place, self._policy, observation, **self._keywords)
        self._totals["plans"] += 1
        self._totals["solve_seconds"] += time.perf_counter() - began
        try:
            setpoints, clipped = read_answer(self._scenario, problem, answer)
        except ValueError as error:
            raise RunError(f'policy "{self._name}" failed {place}: {error}') from None
        if rules is not None and setpoints.unit_on:
            for unit in rules.refuse(problem, setpoints.unit_on):
                setpoints.unit_on[unit] = 0
        self._totals["clipped_setpoints"] += clipped
        return [setpoints]

    def state(self) -> Any:
        if not self._keeps_state:
            return None
        state = self._call("in state()", self._policy.state)  # type: ignore[attr-defined]
        try:
            return json.dumps(state)
        except (TypeError, ValueError) as error:
            raise RunError(
                f'policy "{self._name}": state() must return plain JSON: {error}.'
            ) from None

    def restore(self, state: Any) -> None:
        if self._keeps_state and state is not None:
            self._call("in restore()", self._policy.restore, json.loads(state))  # type: ignore[attr-defined]

    def checkpoint(self) -> None:
        """A policy keeps its memory for the whole run."""

    def _call(self, place: str, function: Any, /, *arguments: Any, **keywords: Any) -> Any:
        try:
            return function(*arguments, **keywords)
        except (Exception, SystemExit) as error:
            raise RunError(
                f'policy "{self._name}" failed {place}:\n{users_traceback(error)}'
            ) from None
