"""The stochastic programme, against sums by hand and HiGHS."""

import numpy as np
import pytest
from pytest import approx

import chronogrid
from chronogrid.scheduling.agent.terminal_value.coarse import STORE
from chronogrid.scheduling.agent.uncertainty.commitments import Makes
from chronogrid.scheduling.agent.uncertainty.futures import STATES, Past
from chronogrid.scheduling.agent.uncertainty.programme import (
    NODE,
    STAGE,
    Chain,
    look_back,
    make_site,
)
from chronogrid.scheduling.compiled import pin


def costs_to_go(scenario, net_kw, chance, *, prices=None, lapse=0.0, last_value=0.0):
    """[state, mode, level], before the first stage. The store has a level for each kWh."""
    makes, battery, net_kw = Makes(scenario), scenario.batteries[0], np.array(net_kw, float)
    modes = makes.modes(
        np.arange(len(scenario.units) + 1)[:, None][:, : len(makes.units)].copy(), 1
    )
    store = (battery.capacity_kwh, battery.charge_kw, battery.discharge_kw, 1, 1, 1, 0, 0, 0, 1, 1)
    levels_kwh = np.arange(battery.capacity_kwh + 1)
    stages, nodes = np.zeros(len(net_kw), STAGE), np.zeros(net_kw.shape, NODE)
    stages["hours"], stages["cap_kw"], stages["unserved_price"] = 1, np.inf, 1000
    if prices is not None:
        stages["import_kw"], stages["import_price"] = 100, prices
    nodes["net_kw"], nodes["renewable_kw"] = net_kw, np.maximum(-net_kw, 0)
    running, last = np.tile(modes.running, (len(stages), 1, 1)), -last_value * levels_kwh[None]
    lapses = np.full(len(stages), lapse)
    chain = Chain(
        stages,
        nodes,
        np.array(chance),
        running,
        modes.switch_cost,
        np.ones(len(stages), np.int64),
        np.zeros(1),
        last,
        lapses,
    )
    expected = np.tile(last, (len(chance), len(modes.running), 1, 1))
    site = pin(make_site(np.array([store], STORE), makes.units, levels_kwh))
    look_back(site, pin(chain), (0, len(stages)), expected, expected.copy(), expected[None].copy())
    return expected[:, :, 0]


@pytest.fixture
def stored(small):
    return small([1], battery=[{"capacity_kwh": 2, "power_kw": 2}], grid={})


def test_a_windy_and_a_calm_hour_do_not_average_to_one_that_never_comes(stored):
    """On the mean, no kWh is needed. In truth each is, half of the time, and then saves 3."""
    costs = costs_to_go(stored, [[-2, 2]], [[0.5, 0.5]] * 2, prices=[3])
    assert costs[0, 0] == approx([3, 1.5, 0])


def test_a_calm_that_persists_gives_energy_more_value(stored):
    costs = costs_to_go(stored, [[-2, 2]], [[0.9, 0.1], [0.2, 0.8]], prices=[3])
    assert -np.diff(costs[:, 0]) == approx(np.array([[0.3, 0.3], [2.4, 2.4]]))


def test_a_later_need_counts_less_as_the_weather_may_change(stored):
    costs = costs_to_go(stored, [[0], [2]], [[1.0]], prices=[9, 3], lapse=0.1, last_value=1)
    assert -np.diff(costs[0, 0]) == approx([0.81 * 3 + 0.19] * 2)


@pytest.mark.parametrize("seed", range(8))
def test_with_one_future_it_costs_what_highs_finds(small, seed):
    """Whole numbers keep the optimum on the levels."""
    draws = np.random.default_rng(seed)
    net_kw = draws.integers(-3, 7, 12)
    unit = {"min_kw": 3, "max_kw": 6, "cost_per_hour": 2, "cost_per_kwh": 1, "start_cost": 1.5}
    scenario = small(
        net_kw.clip(min=0),
        wind=[{"available_kw": (-net_kw).clip(min=0).astype(float)}],
        generator=[unit | {"min_up_hours": 1 + seed % 4}],
        battery=[{"capacity_kwh": 8, "initial_kwh": 2, "power_kw": 4}],
    )
    best = chronogrid.schedule(scenario, method="exact").summary["objective"]
    assert costs_to_go(scenario, net_kw[:, None], [[1.0]])[0, 0, 2] == approx(best, rel=1e-4)


def test_the_futures_have_the_measured_mean_spread_and_persistence(small):
    draws, swing = np.random.default_rng(0), np.zeros(24 * 56)
    for step in range(1, len(swing)):
        swing[step] = 0.8 * swing[step - 1] + 0.6 * draws.normal()
    load_kw = 100 + 30 * (np.arange(len(swing)) % 24 >= 12) + 10 * swing
    past = Past(small([*load_kw, 0], grid={}).time, 1)
    for step, power_kw in enumerate(load_kw):
        past.record(step, power_kw, 0.0)
    futures = past.futures(len(load_kw), (0.0, 0.0), 0.0)
    shares = np.linalg.matrix_power(futures.chance, 100)[0]
    assert shares.shape == (STATES,) and futures.chance.sum(axis=1) == approx(1)
    net_kw = futures.nodes["net_kw"][0]
    mean_kw = net_kw @ shares
    assert (mean_kw[:12].mean(), mean_kw[12:].mean()) == approx((100, 130), abs=3)
    swings_kw = (net_kw - mean_kw[:, None]).mean(axis=0)
    assert np.sqrt(swings_kw**2 @ shares) == approx(10, rel=0.15)
    kept = (shares * swings_kw) @ futures.chance @ swings_kw / (swings_kw**2 @ shares)
    assert kept == approx(0.8, abs=0.08)
