"""Units that need notice of a start, and their commitment on the day before."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....scenarios.scenario import Scenario
from ...problem import Flags, Plan, Problem, Records, make_duties

_ROUNDING = 1e-9  # of a step


class Orders:
    """A start is ordered by the plan that is in force when its notice begins.

    The study's first plan is taken as made in time, so it orders what it likes. An optimiser may
    cancel an order. A rule cannot see what that would lead to, so its orders are `firm`: the unit
    runs in every step for which it was ordered.
    """

    def __init__(self, scenario: Scenario, firm: bool) -> None:
        self._scenario, self._firm = scenario, firm
        self.notice_steps = np.array(
            [
                math.ceil(one.notice_hours / scenario.step_hours - _ROUNDING)
                for one in scenario.units
            ]
        )
        self._noticed = np.flatnonzero(self.notice_steps)
        self._planned, self._step = False, 0  # of the last plan
        self._starts = np.zeros((scenario.steps, len(self._noticed)), bool)  # that it allows
        self._committed = np.zeros_like(self._starts)
        self._fixed_until = 0  # the end of the committed steps
        self._asked_steps = [0] * len(scenario.units)  # by a policy, without a break

    def reach(self, step: int) -> int:
        """The steps that a plan must cover, to give the orders that fall due with it."""
        fixed_by = self._fixed_by(step)
        committing = fixed_by - step if fixed_by > self._fixed_until else 0
        return max(int(self.notice_steps.max()) + 1, committing)

    def duties(self, problem: Problem) -> Records:
        """What the orders given so far allow in a window. It writes to `unit_usable`."""
        step, usable = problem.rules["first_step"].item(), problem.unit_usable
        duties = make_duties(usable.size).reshape(usable.shape)
        fixed = min(max(self._fixed_until - step, 0), len(usable))
        for column, unit in enumerate(self._noticed if self._planned else ()):
            lead = min(self.notice_steps[unit], len(usable))
            duties["may_start"][:lead, unit] = wishes = self._starts[step : step + lead, column]
            if self._firm:
                on = _as_far_as_possible(problem.units[unit], wishes, usable[:lead, unit])
                duties["must_run"][:lead, unit] = on
            wishes = self._committed[step : step + fixed, column]
            on = _as_far_as_possible(problem.units[unit], wishes, usable[:fixed, unit])
            duties["must_run"][:fixed, unit] = duties["may_start"][:fixed, unit] = on
            usable[:fixed, unit] = on
        return duties

    def duties_as_sent(self, problem: Problem, unit_on: list[int]) -> Records:
        """For the bus's one step: units that need notice do as the agent says, if they can."""
        duties, usable = make_duties(len(unit_on))[None], problem.unit_usable
        for unit in self._noticed:
            wish = np.array([unit_on[unit]], bool)
            (on,) = _as_far_as_possible(problem.units[unit], wish, usable[:1, unit])
            duties["must_run"][0, unit] = duties["may_start"][0, unit] = on
        return duties

    def follow(self, problem: Problem, plan: Plan) -> None:
        """Take the orders from a plan that comes into force."""
        step, on = problem.rules["first_step"].item(), plan.unit_on[:, self._noticed]
        before = np.vstack([problem.units["initial_steps"][self._noticed] > 0, on[:-1]])
        self._starts[step : step + len(on)] = on if self._firm else on & ~before
        self._planned, self._step = True, step
        first, end = max(self._fixed_until, step), min(self._fixed_by(step), step + len(on))
        if end > first:
            self._committed[first:end], self._fixed_until = on[first - step : end - step], end

    def _fixed_by(self, step: int) -> int:
        """The end of the days that must be committed before the next plan is due."""
        agent, clock = self._scenario.agent, self._scenario.time.wall_clock
        if agent.commit_at is None:
            return 0
        due = clock[step] + agent.replan_every_steps * np.timedelta64(
            self._scenario.time.step_minutes, "m"
        )
        day = (due - np.timedelta64(60 * agent.commit_minute + 1, "s")).astype("datetime64[D]")
        return int(np.searchsorted(clock, day + np.timedelta64(2, "D")))

    def refuse(self, problem: Problem, unit_on: Sequence[int]) -> list[int]:
        """The starts that come too soon, among a policy's wishes for one step.

        Such a wish is an order. It falls due after the notice, if it has been kept up until then.
        """
        refused, step = [], problem.rules["first_step"].item()
        for unit in self._noticed.tolist():
            self._asked_steps[unit] = self._asked_steps[unit] + 1 if unit_on[unit] else 0
            waits = 0 < self._asked_steps[unit] <= self.notice_steps[unit] and step
            must_run = len(problem.duties) and problem.duties["must_run"][0, unit]
            if waits and problem.units["initial_steps"][unit] < 0 and not must_run:
                refused.append(unit)
        return refused

    def state(self) -> dict[str, Any]:
        return {
            "planned": self._planned,
            "starts": self._ahead(self._starts),
            "committed": self._ahead(self._committed),
            "fixed_until": self._fixed_until,
            "asked_steps": self._asked_steps[:],
        }

    def _ahead(self, flags: Flags) -> Any:
        return np.add(np.argwhere(flags[self._step :]), (self._step, 0)).tolist()

    def restore(self, state: dict[str, Any]) -> None:
        self._planned, self._fixed_until = state["planned"], state["fixed_until"]
        self._asked_steps = list(state["asked_steps"])
        for flags, name in ((self._starts, "starts"), (self._committed, "committed")):
            flags[:] = False
            for step, column in state[name]:
                flags[step, column] = True


def _as_far_as_possible(unit: np.void, wishes: Flags, usable: Flags) -> list[bool]:
    """The steps in which a unit runs, once failures and its minimum times have had their say."""
    age, up, down = (
        int(unit[name]) for name in ("initial_steps", "min_up_steps", "min_down_steps")
    )
    steps = []
    for wish, in_service in zip(wishes.tolist(), usable.tolist(), strict=True):
        on = in_service and (0 < age < up or (wish and not -down < age < 0))
        age = max(age, 0) + 1 if on else min(age, 0) - 1
        steps.append(on)
    return steps
