"""The environment: the direct engine, paused in each step where the agent decides."""

import copy
import math
from collections.abc import Callable
from numbers import Integral
from typing import Any

import gymnasium
import numpy as np

from ..analysis.result import Result
from ..analysis.storage.writer import ResultWriter
from ..errors import InputError, RunError
from ..scenarios.load import Source, load_scenario
from ..scenarios.part import part_of
from ..scenarios.scenario import Scenario
from ..scheduling.agent.policy import Choice
from ..sim.engine.direct import advance, end_step
from ..sim.engine.roster import Member, refuse, roster, source_of
from ..sim.engine.stages import REPORTS, first_board, start_stages
from ..sim.recorder import RecorderSim, finish
from .learner import Coding, Learner, LearnerSim, coding_of
from .observations import Vector
from .reward import Accounts


class MicrogridEnv(gymnasium.Env[Vector, Vector]):
    """A scenario in which a learner decides each step, and is paid minus the step's objective.

    Parameters
    ----------
    scenario : Scenario, str or path
        A scenario, its TOML file, or a built-in's name.
    episode_steps : int, optional
        The length of an episode, which then starts at a random whole hour. Default: all steps.
    render_mode : None
        Gymnasium's argument. The environment draws nothing.

    Attributes
    ----------
    observation_names, action_names : list of str
        What each item of the two boxes is. All run from -1 to 1.
    scenario : Scenario

    Examples
    --------
    >>> import gymnasium, chronogrid.gym
    >>> env = gymnasium.make("chronogrid/Microgrid-v0", scenario="village", episode_steps=24)
    >>> observation, info = env.reset(seed=1)
    >>> rewards = [env.step(env.action_space.sample())[1] for _ in range(24)]
    >>> abs(sum(rewards) + env.unwrapped.result().summary["objective"]) < 1e-6
    True
    """

    def __init__(
        self, scenario: Source, episode_steps: int | None = None, render_mode: None = None
    ) -> None:
        if render_mode is not None:  # on a TypeError, Stable-Baselines3 tries again without one
            raise TypeError(f"render_mode is {render_mode!r}, but nothing is drawn. Give None.")
        self.scenario = whole = load_scenario(scenario)
        for section in whole.simulators:
            refuse(whole, section, "needs mosaik, and the environment runs on the direct engine.")
        self._steps = whole.steps if episode_steps is None else episode_steps
        _check_count("episode_steps", self._steps, 1, whole.steps)
        self._coding = coding_of(whole)
        self.observation_names = [name for name, _ in self._coding.layout]
        self.action_names = self._coding.actions
        if not self.action_names:
            raise InputError(
                f"{whole.source}: a learner has nothing to set. "
                "Add a battery, a generator, a flexible load or a plant."
            )
        self.observation_space = gymnasium.spaces.Box(-1, 1, (len(self.observation_names),))
        self.action_space = gymnasium.spaces.Box(-1, 1, (len(self.action_names),))
        self._episode: _Episode | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> "MicrogridEnv":
        """The copy goes on from here by itself. Scenarios never change, and so are shared."""
        for scenario in (self.scenario, self._episode and self._episode.scenario):
            memo[id(scenario)] = scenario
        twin = memo[id(self)] = copy.copy(self)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """Draw weather, forecast errors and failures as the scenario would with this seed.

        Without one, the next seed is drawn. `options={"start_step": n}` fixes the start.
        """
        super().reset(seed=seed)
        whole, last = self.scenario, self.scenario.steps - self._steps
        per_hour = 60 // math.gcd(whole.time.step_minutes, 60)
        first = per_hour * int(self.np_random.integers(last // per_hour + 1))
        first = (options or {}).get("start_step", first)
        _check_count("start_step", first, 0, last)
        seed = int(self.np_random.integers(2**63)) if seed is None else seed
        self._episode = _Episode(part_of(whole, int(first), int(self._steps), seed), self._coding)
        return self._episode.observe(), {"seed": seed, "start_step": int(first)}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """`info` has the step's `cost` and `penalty`. An episode that is a part ends truncated."""
        episode = self._episode
        if episode is None or episode.ended:
            raise gymnasium.error.ResetNeeded("No episode is under way. Call reset first.")
        cost, penalty = episode.take(action)
        ended, cut = episode.ended, self._steps < self.scenario.steps
        info = {"cost": cost, "penalty": penalty}
        return episode.observe(), -(cost + penalty), ended and not cut, ended and cut, info

    def result(self) -> Result:
        """The latest episode's audited result. While it is under way, that of the steps so far."""
        if self._episode is None or not self._episode.step:
            raise RunError("The episode has taken no step yet. Ask for its result before reset.")
        return self._episode.result()

    def as_policy(self, agent: Callable[[Vector], Any] | Any, name: str = "learner") -> Learner:
        """A trained agent as a `method` for `simulate`, `sweep` and `compare`.

        Parameters
        ----------
        agent : callable or model
            A function from an observation to an action, or a model with Stable-Baselines3's
            `predict`. It is given this environment's own observations, with no wrapper's changes.
        name : str, default "learner"
            What results call it.

        Returns
        -------
        callable
        """
        if not (callable(agent) or hasattr(agent, "predict")):
            raise InputError(f"agent is {agent!r}. Give a function, or a model that has predict.")
        return Learner(agent, self._coding, name)


class _Episode:
    def __init__(self, scenario: Scenario, coding: Coding) -> None:
        self.scenario, self.step, self.ended, self._steps = scenario, 0, False, scenario.steps
        self._writer = ResultWriter(scenario, None, kind="run", method="learner")
        self._agent, self._recorder = LearnerSim(), RecorderSim()
        choice = Choice("learner", {}, Learner(None, coding, "learner"))
        members = [member for member in roster(scenario) if member.name != "agent"]
        members.append(Member("agent", self._agent, options={"method": choice}))
        recorder = Member("recorder", self._recorder, options={"writer": self._writer})
        stages = start_stages(scenario, members, recorder)
        self._board = first_board(stages)
        simulators: dict[str, Any] = {stage.simulator.name: stage.simulator for stage in stages}
        place = list(simulators).index("agent")
        self._before, self._own, self._after = stages[:place], stages[place], stages[place + 1 :]
        simulators["bus"] = simulators[source_of(scenario, "bus", "grid_kw", "agent")]
        paid_for = ("bus", "fleet", *dict.fromkeys(one.kind for one in scenario.storages))
        self._paid_for = [(name, simulators[name]) for name in paid_for if name in simulators]
        self._outputs = {name: simulator.outputs for name, simulator in self._paid_for}
        meter = simulators["tariff"].meter if scenario.tariff else None
        self._accounts = Accounts(scenario, meter)
        self._result: Result | None = None

    def observe(self) -> Vector:
        """Step up to the agent. After the last step, its forecast stands with the final state."""
        if not self.ended:
            advance(self._before, self._board, self.step)
        self._inputs = self._own.inputs(self._board)
        return self._agent.observer.observe(self.step - self.ended, self._inputs)

    def take(self, action: Any) -> tuple[float, float]:
        step, board, agent = self.step, self._board, self._agent
        board[self._own.slot] = agent.outputs = agent.act(step, action, self._inputs)
        board[REPORTS][agent.name] = agent.report(step)
        advance(self._after, board, step)
        end_step(board)
        self.step, self.ended = step + 1, step + 1 == self._steps
        before = self._outputs
        self._outputs = {name: simulator.outputs for name, simulator in self._paid_for}
        return self._accounts.share(step, before, self._outputs, board[REPORTS])

    def result(self) -> Result:
        if self._recorder.checkpoint is None:
            self._recorder.commit()
            return self._writer.incomplete()
        if self._result is None:
            self._result = finish(self._writer, self._recorder.checkpoint)
        return self._result


def _check_count(name: str, value: Any, low: int, high: int) -> None:
    if not isinstance(value, Integral | np.integer) or not low <= int(value) <= high:
        raise InputError(f"{name} is {value!r}. Give a whole number from {low} to {high}.")
