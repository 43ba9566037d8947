"""An environment copied in mid-episode, as a tree search does."""

import copy
import pickle

import numpy as np
import pytest

import chronogrid

gymnasium = pytest.importorskip("gymnasium")
pytest.importorskip("chronogrid.gym")

FAILING = {"generator.*.mean_hours_to_failure": 8, "generator.*.mean_hours_to_repair": 3}
CASES = {
    "village": FAILING | {"forecast.kind": "persistence"},
    "factory": {},
    "home": {"grid.mean_hours_to_failure": 6, "grid.mean_hours_to_repair": 2},
}


def rest_of(env, actions):
    steps = [env.step(action) for action in actions]
    return [(seen.tolist(), reward) for seen, reward, *_ in steps], env.unwrapped.result()


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("taken", [0, 13])
def test_a_copy_goes_on_as_the_original_does(name, taken):
    scenario = chronogrid.load_scenario(name, CASES[name] | {"time.steps": 24})
    env = gymnasium.make("chronogrid/Microgrid-v0", scenario=scenario, render_mode=None)
    actions = np.random.default_rng(2).uniform(-1, 1, (24, *env.action_space.shape)).astype("f4")
    env.reset(seed=3)
    for action in actions[:taken]:
        env.step(action)
    rest_of(copy.deepcopy(env), -actions[taken:])  # another branch leaves no trace
    twins = copy.deepcopy(copy.deepcopy(env)), pickle.loads(pickle.dumps(env))
    steps, result = rest_of(env, actions[taken:])
    for twin in twins:
        twin_steps, twin_result = rest_of(twin, actions[taken:])
        assert twin_steps == steps
        assert twin_result.dispatch.equals(result.dispatch)
        assert twin_result.summary["objective"] == result.summary["objective"]


def test_nothing_is_drawn():
    with pytest.raises(TypeError, match="render_mode"):
        chronogrid.gym.MicrogridEnv("village", render_mode="human")
