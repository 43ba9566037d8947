"""Periods that `fast` plans in stretches, and stores that outlast a stretch."""

import numpy as np
import pytest

import chronogrid
from chronogrid.benchmarks.random_seasons import random_season
from chronogrid.scheduling.agent.window import whole_problem
from chronogrid.scheduling.fast import proof, whole
from chronogrid.scheduling.fast.long import stretches_of
from chronogrid.scheduling.fast.relaxed.search import RelaxedSearch
from chronogrid.scheduling.fast.window import Window

pytestmark = pytest.mark.filterwarnings("ignore::chronogrid.ChronogridWarning")
DAYS = 30


def island(load_kw, store, **more):
    site = {
        "time": {"start": "2025-01-01T00:00:00", "steps": 24 * DAYS},
        "load": {"power_kw": load_kw, "unserved_price": 50},
        "generator": [{"max_kw": 10, "cost_per_kwh": 1}],
        "battery": [store],
    }
    summary = chronogrid.schedule(site | more).summary
    assert summary["violations"] == []
    return summary


def test_a_store_is_kept_for_the_weeks_that_need_it():
    """The last ten days need 4 kW more than the unit has: 960 kWh, which is all of the store."""
    load_kw = np.repeat([10, 10, 14], 240)
    summary = island(load_kw, {"capacity_kwh": 960, "initial_kwh": 960, "power_kw": 10})
    assert summary["objective"] == pytest.approx(7200, rel=1e-4)
    assert summary["proven_gap"] < 0.003


def test_a_slow_store_starts_to_fill_weeks_ahead():
    """It takes 1 kW and keeps 0.8. The last two days need 240 kWh of it, so 300 hours' charge."""
    load_kw = np.append(np.full(24 * DAYS - 48, 5), np.full(48, 15))
    store = {"capacity_kwh": 500, "initial_kwh": 0, "charge_kw": 1, "discharge_kw": 10}
    summary = island(load_kw, store | {"charge_efficiency": 0.8})
    assert summary["objective"] == pytest.approx(672 * 5 + 48 * 10 + 300, rel=2e-3)
    assert summary["unserved_kwh"] == pytest.approx(0, abs=1e-6)


def test_a_store_goes_to_the_hours_in_which_it_saves_a_whole_unit():
    """It covers the 360 hours of 1 kW, late as they come. The unit gives 8 kW in the others."""
    unit = {"max_kw": 10, "cost_per_kwh": 1, "cost_per_hour": 3}
    store = {"capacity_kwh": 360, "initial_kwh": 360, "power_kw": 10, "charge_efficiency": 0.5}
    summary = island(np.repeat([8, 1], 360), store, generator=[unit])
    assert summary["objective"] == pytest.approx(360 * (8 + 3), rel=5e-3)


def test_free_energy_is_not_stored_beyond_what_the_final_energy_allows():
    store = {"capacity_kwh": 5000, "initial_kwh": 0, "final_kwh": 0, "power_kw": 10}
    summary = island(1, store, wind=[{"available_kw": np.repeat([20, 0], 360)}])
    assert summary["objective"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", [2, 4, 21, 22])
def test_the_pieces_prove_what_the_relaxation_in_one_piece_does(seed, monkeypatch):
    problem = whole_problem(chronogrid.load_scenario(random_season(seed, days=10)))
    window = Window(problem)
    window.load(problem)
    in_one = RelaxedSearch(window, enough=-np.inf).bound
    monkeypatch.setattr(whole, "PIECE_STEPS", 48)
    monkeypatch.setattr(whole, "add_cuts", lambda *_: None)
    bound, slack = whole.WholeRelaxation(problem).bound, 1e-4 * problem.steps["load_kw"].sum()
    assert 0.99 * in_one - slack <= bound <= in_one + slack


@pytest.mark.parametrize("seed", range(6))
def test_a_month_has_a_proven_gap_and_a_clean_audit(seed):
    scenario = chronogrid.load_scenario(random_season(seed, days=20))
    assert len(stretches_of(whole_problem(scenario))) > 3
    summary = chronogrid.schedule(scenario).summary
    assert summary["violations"] == [] and 0 <= summary["proven_gap"] < 0.1


def test_a_period_that_cannot_be_cut_is_proven_in_pieces(monkeypatch):
    monkeypatch.setattr(proof, "MOST_PROVEN_FLEET_STEPS", 100)
    tariff = {"import_price": 2, "demand_price": 100}
    store = {"capacity_kwh": 20, "initial_kwh": 0}
    summary = island(12, store, grid={}, tariff=tariff)
    assert summary["objective"] == pytest.approx(720 * (10 + 2 * 2) + 2 * 100)
    assert summary["proven_gap"] < 1e-3
