"""Settling by value within a network's limits, so that the bus does not undo the plan's rows."""

import numpy as np

from ....components.bus.dispatch import Setpoints
from ....scenarios.scenario import Scenario
from ...problem import Problem
from ...registry import make_planner
from ..setpoints import setpoints_of
from ..window.state import State
from .planner import NetworkPlanner


class TrueStep:
    """It keeps nothing from step to step."""

    def __init__(self, scenario: Scenario) -> None:
        self._network, self._fast = NetworkPlanner(scenario), make_planner("fast")

    def settle(self, problem: Problem, state: State, planned: Setpoints) -> Setpoints:
        """Set-points for a problem of one step. The prices stay those that were `planned`."""
        network, message = self._network, planned.network
        assert message is not None
        network.forget()
        network.survey.diverged = 0
        plan = network.plan(problem, self._fast, state, 1, guess=np.array(message["powers"]))
        settled = setpoints_of(problem, plan, 0, certain=False)
        (own,) = plan.network.messages(1, sheds=True)
        settled.network = message | {name: own[name] for name in ("extra_kvar", "shed_kw")}
        settled.network["diverged"] = message.get("diverged", 0) + network.survey.diverged
        return settled
