"""A learner in the agent's place: in an environment, and as a policy in any run."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from ..errors import InputError, RunError
from ..scenarios.scenario import Scenario
from ..scenarios.user_code import users_traceback
from ..scheduling.agent.policy import Choice
from ..sim.agent import AgentSim
from ..sim.base import Signals, Simulator, Wire
from .actions import Actor, action_names
from .observations import Layout, Observer, Vector, layout_of


class Coding(NamedTuple):
    """What the items of the vectors mean. It stays as it was in training, whatever the run."""

    horizon_steps: int
    layout: Layout
    actions: list[str]


def coding_of(scenario: Scenario) -> Coding:
    horizon_steps = scenario.agent.horizon_steps(scenario.time)
    return Coding(horizon_steps, layout_of(scenario, horizon_steps), action_names(scenario))


class LearnerSim(Simulator):
    """The agent's inputs go in as a vector, and a vector comes out as its set-points."""

    name = "agent"
    model = "Agent"

    @classmethod
    def wires(cls, scenario: Scenario) -> dict[str, Wire]:
        return AgentSim.wires(scenario) | {"peak_kw": Wire("tariff", "peak_kw", delayed=True)}

    def prepare(self, method: Choice) -> Signals:  # type: ignore[override]
        scenario, policy = self.scenario, method.policy
        assert isinstance(policy, Learner)
        self._policy, (horizon_steps, layout, actions) = policy, policy.coding
        found = [name for name, _ in layout_of(scenario, horizon_steps)], action_names(scenario)
        if found != ([name for name, _ in layout], actions):
            raise InputError(
                f'{scenario.source}: policy "{method.name}" was trained on other equipment or '
                f"contracts (it sets {', '.join(actions)}). Train it on this scenario."
            )
        self.observer, self._actor = Observer(scenario, horizon_steps, layout), Actor(scenario)
        self.totals.update(plans=0, solve_seconds=0.0)
        return self._actor.no_setpoints()

    def advance(self, step: int, inputs: Signals) -> Signals:
        seen, began = self.observer.observe(step, inputs), time.perf_counter()
        try:
            action = self._policy(seen)
        except Exception as error:
            name, trace = self._policy.__name__, users_traceback(error)
            raise RunError(f'policy "{name}" failed at step {step}:\n{trace}') from None
        self.totals["solve_seconds"] += time.perf_counter() - began
        return self.act(step, action, inputs)

    def act(self, step: int, action: Any, inputs: Signals) -> Signals:
        signals = self._actor.setpoints(step, action, inputs)
        self.totals["plans"] += 1
        return signals


class Learner:
    """A function from observations to actions, as a method of `simulate`, `sweep` and `compare`."""

    agent_simulator = LearnerSim  # so that it sees in any run just what it was trained on

    def __init__(self, agent: Callable[[Vector], Any] | None, coding: Coding, name: str) -> None:
        self.__wrapped__ = agent  # by this name, a study finds the user's code to send along
        self.coding, self.__name__ = coding, name

    def __call__(self, observation: Vector) -> Any:
        assert self.__wrapped__ is not None
        if hasattr(self.__wrapped__, "predict"):  # as Stable-Baselines3 has it
            return self.__wrapped__.predict(observation, deterministic=True)[0]
        return self.__wrapped__(observation)
