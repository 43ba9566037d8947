"""The Gymnasium environment: its interface, its rewards, and a learner as a policy."""

import doctest
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx

import chronogrid
import chronogrid.gym
from chronogrid.scenarios.catalogue import builtin_descriptions

ID = "chronogrid/Microgrid-v0"
FAILS = {"mean_hours_to_failure": 15, "mean_hours_to_repair": 3}
DRAWS = np.random.default_rng(5)
# Across a month's end, with all that has a price.
SITE = {
    "time": {"start": "2024-01-30T00:00:00", "step_minutes": 30, "steps": 150},
    "load": {"power_kw": DRAWS.uniform(40, 160, 150), "unserved_price": 25},
    "forecast": {"load_error": 0.1, "wind_error": 0.3},
    "wind": [{"available_kw": DRAWS.uniform(0, 90, 150), "curtailment_price": 0.02, **FAILS}],
    "pv": [{"available_kw": DRAWS.uniform(0, 50, 150), "price": 0.03, "inverter": "inverter"}],
    "inverter": [{"name": "inverter", "max_kw": 45, "efficiency": 0.95}],
    "battery": [
        {"name": "dc", "capacity_kwh": 80, "inverter": "inverter", "charge_price": 0.01},
        {"name": "ac", "capacity_kwh": 90, "initial_kwh": 50, "backup_kwh": 30, "power_kw": 30}
        | {"charge_efficiency": 0.9, "discharge_price": 0.02, "fade_per_cycle": 0.002},
    ],
    "generator": [
        {"count": 2, "min_kw": 15, "max_kw": 60, "cost_per_hour": 3, "cost_per_kw2h": 0.002}
        | {"start_cost": 2, "stop_cost": 1, "cold_start_cost": 7, "cold_after_hours": 1.5}
        | {"min_up_hours": 1, "ramp_up_kw_per_hour": 30, "start_failure_probability": 0.2, **FAILS}
    ],
    "flexible_load": [{"name": "van", "max_kw": 11, "energy_kwh": 110, "hours": "18:00-07:00"}],
    "reserve": {
        "up": {"kw": 40, "renewable_fraction": 0.2},
        "down": {"load_fraction": 0.5},
        "shortfall_price": 2,
    },
    "grid": {"import_limit_kw": DRAWS.uniform(40, 90, 150), "export_limit_kw": 30, **FAILS},
    "tariff": {
        "import_price": DRAWS.uniform(-0.1, 0.4, 150),
        "export_price": 0.05,
        "demand_price": 9,
    },
}
HOME = {
    "time": {"start": "2024-06-03T00:00:00", "steps": 4},
    "load": {"power_kw": [5, 5, 8, 4], "unserved_price": 100},
    "battery": [{"name": "main", "capacity_kwh": 8, "initial_kwh": 0, "power_kw": 4}],
    "grid": {},
    "tariff": {"import_price": [1, 1, 4, 4], "demand_price": 10},
}


def play(env, seed, act=None, **options):
    """An episode's observations and rewards, under random actions unless `act` is given."""
    observations, rewards, ended = [env.reset(seed=seed, options=options)[0]], [], False
    env.action_space.seed(seed)
    while not ended:
        action = act(observations[-1]) if act else env.action_space.sample()
        observation, reward, terminated, truncated, _ = env.step(action)
        assert observation in env.observation_space
        observations.append(observation)
        rewards.append(reward)
        ended = terminated or truncated
    return np.array(observations), rewards


def assert_adds_up(env, seed):
    _, rewards = play(env, seed)
    result = env.unwrapped.result()
    assert result.complete
    assert sum(rewards) == approx(-result.summary["objective"], rel=1e-9)
    own_to_keep = ("final_kwh", "wind_fluctuation")
    assert [m for m in result.summary["violations"] if not any(k in m for k in own_to_keep)] == []
    return result


@pytest.mark.parametrize("episode_steps", [None, 12])
def test_it_passes_gymnasiums_own_check(episode_steps):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make(ID, scenario=SITE, episode_steps=episode_steps).unwrapped)


def test_rewards_worked_by_hand():
    env, actions = gymnasium.make(ID, scenario=HOME), iter([[-1], [-0.5], [1], [1]])
    observations, rewards = play(env, 0, lambda _: next(actions))
    # Imports of 9, 7, 4 and 2 kW. The first sets the month's peak, and pays for it at once.
    assert rewards == approx([-(9 + 90), -7, -16, -8])
    seen = dict(zip(env.unwrapped.observation_names, observations[2], strict=True))
    assert (seen["main.stored_kwh"], seen["load_kw[0]"]) == approx((6 / 8, 8 / 10))
    assert (seen["import_price[0]"], seen["peak_kw"]) == approx((1, 9 / 20))


@pytest.mark.parametrize("name", builtin_descriptions())
def test_rewards_add_up_to_the_objective_on_each_built_in(name):
    scenario = chronogrid.load_scenario(name)
    episode_steps = None if scenario.steps <= 96 else 96
    assert_adds_up(gymnasium.make(ID, scenario=scenario, episode_steps=episode_steps), 3)


@pytest.mark.parametrize(
    "tariff",
    [
        {},
        {"tariff.minimum_charge": 1500},
        {"tariff.tier": [{"above_kwh": 300, "extra_price": 0.2}]},
        {"tariff.import_price": 0.2, "tariff.export_price": None, "tariff.net_metering": True},
    ],
)
def test_rewards_add_up_with_everything_that_has_a_price(tariff):
    scenario = chronogrid.load_scenario(SITE, tariff)
    summary = assert_adds_up(gymnasium.make(ID, scenario=scenario), 1).summary
    assert summary["penalty_by_kind"]["reserve"] and summary["equipment"]["van"]["unserved_kwh"]
    assert summary["equipment"]["van"]["energy_kwh"] and summary["cost_by_kind"]["stops"]
    assert_adds_up(gymnasium.make(ID, scenario=scenario, episode_steps=50), 2)


def test_a_bid_is_paid_when_its_event_ends():
    event = {"start": "2024-06-03T02:00:00", "hours": 1, "price": 50, "baseline_kw": 10}
    env = gymnasium.make(ID, scenario=HOME | {"bidding": {"event": [event], "min_reduction_kw": 1}})
    actions = iter([[-1], [0], [1], [0]])
    observations, rewards = play(env, 0, lambda _: next(actions))
    assert rewards[2] == approx(50 * (10 - 4) - 16)
    assert observations[0, env.unwrapped.observation_names.index("bid_baseline_kw[2]")] == 0.5
    policy = env.unwrapped.as_policy(lambda seen: [seen[-22] - 0.5])  # by the bid two steps ahead
    on_mosaik = chronogrid.simulate(env.unwrapped.scenario, method=policy).summary
    assert on_mosaik["objective"] == approx(-sum(play(env, 0, policy)[1]))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(arrays(float, (12, 7), elements=st.floats()), st.integers(0, 99))
def test_any_action_is_safe(actions, seed):
    env, coming = gymnasium.make(ID, scenario=SITE, episode_steps=12), iter(actions)
    _, rewards = play(env, seed, lambda _: next(coming))
    summary = env.unwrapped.result().summary
    assert (summary["violations"], sum(rewards)) == ([], approx(-summary["objective"]))


def test_a_seed_draws_the_start_the_weather_and_the_failures():
    env = gymnasium.make(ID, scenario=SITE, episode_steps=24)
    first, again, other = (play(env, seed, start_step=10)[1] for seed in (1, 1, 2))
    assert first == again != other
    starts = {env.reset()[1]["start_step"] for _ in range(8)}
    assert len(starts) > 3 and all(start % 2 == 0 for start in starts)


def test_an_observation_holds_nothing_of_the_steps_truth():
    def seen(load_kw):
        site = HOME | {"load": {"power_kw": load_kw, "unserved_price": 100}}
        env = gymnasium.make(ID, scenario=site | {"forecast": {"kind": "persistence"}})
        return play(env, 0)[0]

    one, other = seen([5, 9, 8, 4]), seen([5, 9, 2, 7])
    assert (one[:3] == other[:3]).all() and (one[3] != other[3]).any()


def test_an_episodes_result_is_stored_and_runs_again(tmp_path):
    env = gymnasium.make(ID, scenario=SITE, episode_steps=20)
    env.reset(seed=4, options={"start_step": 100})
    env.step(np.zeros(7))
    assert (env.unwrapped.result().complete, len(env.unwrapped.result().dispatch)) == (False, 1)
    for _ in range(19):
        *_, terminated, truncated, _ = env.step(np.zeros(7))
    assert (terminated, truncated) == (False, True)
    env.unwrapped.result().save(tmp_path / "episode.h5")
    stored = chronogrid.open_result(tmp_path / "episode.h5")
    assert stored.columns["load.power_kw"] == approx(SITE["load"]["power_kw"][100:120])
    again = chronogrid.simulate(stored.scenario, method=env.unwrapped.as_policy(lambda _: [0] * 7))
    assert again.dispatch.equals(stored.dispatch)


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_it_works_in_a_vector_environment(mode):
    envs = gymnasium.make_vec(ID, 2, mode, scenario=SITE, episode_steps=5)
    envs.reset(seed=7)
    rewards = np.array([envs.step(np.zeros((2, 7)))[1] for _ in range(12)])  # past two resets
    envs.close()
    alone = gymnasium.make(ID, scenario=SITE, episode_steps=5)
    assert rewards[:5, 1].tolist() == play(alone, 8, lambda _: np.zeros(7))[1]


class Model:
    """A fixed random network with the interface of Stable-Baselines3."""

    def __init__(self, env):
        shape = (*env.action_space.shape, *env.observation_space.shape)
        self.weights = np.random.default_rng(0).normal(size=shape)

    def predict(self, observation, deterministic=False):
        assert deterministic
        return np.tanh(self.weights @ observation), None


def test_a_wrapped_agent_meets_fast_and_does_as_in_the_environment():
    scenario = chronogrid.load_scenario(SITE, {"time.steps": 150, "agent.horizon_hours": 4})
    env = gymnasium.make(ID, scenario=scenario)
    policy = env.unwrapped.as_policy(Model(env), "network")
    study = chronogrid.compare(scenario, [policy, "fast"], [5], foresight=False, workers=0)
    (objective,) = study.methods["network"]["objective"]
    assert objective == approx(-sum(play(env, 5, policy)[1]))
    assert study.methods["fast"]["mean"] < objective
    with pytest.raises(chronogrid.InputError, match="trained on other equipment"):
        chronogrid.simulate(HOME, method=policy)


def test_an_episode_keeps_the_maintenance_that_falls_in_it():
    spans = [{"start": f"2024-01-30T{hour}:00:00", "hours": 2} for hour in ("01", "04", "20")]
    unit = {"name": "unit", "max_kw": 200, "cost_per_kwh": 0.1, "maintenance": spans}
    env = gymnasium.make(ID, scenario=SITE | {"generator": [unit]}, episode_steps=10)
    observations, _ = play(env, 0, start_step=4)
    may_run = observations[:-1, env.unwrapped.observation_names.index("unit.may_run")]
    usable = env.unwrapped.result().columns["unit.usable"]
    assert may_run.tolist() == usable.tolist() == [0, 0, 1, 1, 0, 0, 0, 0, 1, 1]


def test_mistakes_are_named():
    with pytest.raises(chronogrid.InputError, match=r"episode_steps is 5\. .* from 1 to 4"):
        gymnasium.make(ID, scenario=HOME, episode_steps=5)
    with pytest.raises(chronogrid.InputError, match="nothing to set"):
        gymnasium.make(ID, scenario=HOME | {"battery": []})
    env = gymnasium.make(ID, scenario=HOME).unwrapped
    with pytest.raises(chronogrid.InputError, match="start_step is 1"):
        env.reset(options={"start_step": 1})
    env.reset()
    with pytest.raises(chronogrid.RunError, match="no step yet"):
        env.result()
    with pytest.raises(chronogrid.InputError, match="a number for each of main"):
        env.step([0, 0])
    play(env, 0)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0])


def test_the_docstrings_example_holds():
    failed, tried = doctest.testmod(chronogrid.gym.environment)
    assert tried and not failed
