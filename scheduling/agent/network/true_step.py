"""Settling by value within a network's limits, so that the bus does not undo the plan's rows."""

from typing import Any

import numpy as np

from ....components.bus.dispatch import Setpoints
from ....scenarios.scenario import Scenario
from ...problem import STORED, Problem, make_extras, make_links, make_terms, with_links
from ...registry import make_planner
from ..setpoints import setpoints_of
from ..window.state import State
from .planner import NetworkPlanner

_MOST_PRICE = 0.25  # of `unserved_price`: this step's load comes first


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
        held = self._held(problem, message)
        plan = network.plan(held, self._fast, state, 1, guess=np.array(message["powers"]))
        settled = setpoints_of(problem, plan, 0, certain=False)
        (own,) = plan.network.messages(1, sheds=True)
        settled.network = message | {name: own[name] for name in ("extra_kvar", "shed_kw")}
        settled.network["diverged"] = message.get("diverged", 0) + network.survey.diverged
        return settled

    def _held(self, problem: Problem, message: dict[str, Any]) -> Problem:
        """Have storages keep the energy, or the room, that the plan has set aside for a limit.

        The value that the bus settles by pools them all, and knows nothing of that.
        """
        controls, prices = self._network.controls, np.reshape(message["holds"], (-1, 2))
        storage, is_room = prices.nonzero()
        stored_kwh = np.array(message["stored_kwh"])[storage]
        links = make_links(len(storage), end=1)
        links["lower"] = np.where(is_room, -np.inf, stored_kwh)
        links["upper"] = np.where(is_room, stored_kwh, np.inf)
        most = _MOST_PRICE * controls.scenario.unserved_price
        links["price"] = np.minimum(prices[storage, is_room] + controls.price, most)
        terms = make_terms(len(storage), link=np.arange(len(storage)), kind=STORED, item=storage)
        return with_links(problem, make_extras(), links, terms)
