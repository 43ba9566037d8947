"""Periods that `fast` plans in stretches, and stores that outlast a stretch."""

import numpy as np
import pytest

import chronogrid
from chronogrid.benchmarks.random_seasons import random_season
from chronogrid.scheduling.agent.window import whole_problem
from chronogrid.scheduling.fast import long, proof, whole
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


@pytest.mark.parametrize("days", [3, 20])
@pytest.mark.parametrize("seed", [5, 8, 11])
def test_no_rule_is_cheaper_even_where_one_is_the_optimum(seed, days):
    """Fuel by the kWh alone leaves nothing to gain on load following."""
    site = random_season(seed, days)
    site["generator"] = [{"max_kw": 2 * site["load"]["power_kw"].max(), "cost_per_kwh": 0.3}]
    site["battery"][0].pop("final_kwh", None)
    ruled = chronogrid.schedule(site, method="load-following").summary["objective"]
    assert chronogrid.schedule(site).summary["objective"] <= ruled * (1 + 5e-5) + 1e-9


def test_a_rules_plan_is_taken_where_the_search_misses_and_keeps_the_proof(monkeypatch):
    monkeypatch.setattr(
        long, "_end_on", lambda stretch, *_: stretch.batteries["final_price"].fill(2)
    )
    summary = island(5, {"capacity_kwh": 2000, "initial_kwh": 2000, "power_kw": 5})
    assert summary["objective"] == pytest.approx(5 * 720 - 2000)
    assert summary["notes"][-1].startswith("The best plan found is that of ")
    assert (summary["method"], summary["proven_gap"]) == ("fast", pytest.approx(0, abs=0.003))


@pytest.mark.filterwarnings("error")
def test_a_bill_of_nothing_has_no_gap():
    """Net metering with a surplus cannot bill less than 0."""
    sun_kw = 7 * np.sin((np.arange(48) % 24 - 5) / 13 * np.pi).clip(0)
    periods = [
        {"name": "peak", "hours": "16:00-21:00", "import_price": 0.45},
        {"name": "day", "import_price": 0.2},
    ]
    site = {
        "time": {"start": "2025-06-02T00:00:00", "steps": 48},
        "load": {"power_kw": 1, "unserved_price": 10},
        "pv": [{"available_kw": sun_kw}],
        "grid": {"export_limit_kw": 20},
        "battery": [{"capacity_kwh": 10, "power_kw": 5, "charge_efficiency": 0.9}],
        "tariff": {"net_metering": True, "period": periods},
    }
    summary = chronogrid.schedule(site).summary
    assert summary["objective"] == pytest.approx(0, abs=1e-9) and summary["proven_gap"] < 0.005


@pytest.mark.parametrize("units", [[], [{"max_kw": 4, "cost_per_kwh": 0.25, "start_cost": 0.1}]])
def test_flexible_loads_get_their_energy_across_stretches(units):
    site = {
        "time": {"start": "2025-01-01T00:00:00", "steps": 24 * 12},
        "load": {"power_kw": 2, "unserved_price": 10},
        "grid": {"import_limit_kw": 6},
        "tariff": {"import_price": np.random.default_rng(1).uniform(0.1, 0.4, 24 * 12)},
        "generator": units,
        "battery": [{"capacity_kwh": 8, "power_kw": 3, "charge_efficiency": 0.9}],
        "flexible_load": [
            {"name": "car", "max_kw": 4, "energy_kwh": 20, "hours": "18:00-07:00"},
            {"name": "pump", "max_kw": 2, "energy_kwh": 10, "hours": "06:00-20:00"},
        ],
    }
    fast, exact = (chronogrid.schedule(site, method=one).summary for one in ("fast", "exact"))
    assert fast["violations"] == []
    assert fast["objective"] == pytest.approx(exact["objective"], rel=1e-3)


def test_a_start_is_made_that_takes_days_to_pay():
    """The unit saves 2 an hour on the grid, so its start pays after 100 hours."""
    unit = {"min_kw": 50, "max_kw": 100, "cost_per_kwh": 0.1, "start_cost": 200}
    tariff = {"import_price": 0.12}
    summary = island(100, {"capacity_kwh": 1}, generator=[unit], grid={}, tariff=tariff)
    assert summary["objective"] == pytest.approx(200 + 720 * 10)


@pytest.mark.parametrize("over", ["study", "month"])
def test_a_quota_is_kept_for_the_weeks_in_which_it_saves_most(over):
    """The unit's 1200 kWh are worth 1 each at first, and 3 in the last ten days."""
    quota = {"terms": {"generator.power_kw": 1}, "at_most": 1200, "over": over, "price": 20}
    tariff = {"import_price": np.repeat([2, 2, 4], 240)}
    more = {"grid": {}, "tariff": tariff, "constraint": [quota | {"name": "quota"}]}
    summary = island(10, {"capacity_kwh": 1e-3}, **more)
    assert summary["objective"] == pytest.approx(2400 * (2 + 2 + 4) - 1200 * 3, rel=1e-4)
    assert summary["proven_gap"] < 0.003


def test_a_reservoir_keeps_its_spring_for_the_dear_weeks():
    """Of 2400 kWh of inflow it can hold 1000. Those replace dear import, and the rest cheap."""
    reservoir = {"name": "lake", "capacity_kwh": 1000, "initial_kwh": 0, "discharge_kw": 10}
    reservoir |= {"min_discharge_kw": 2, "inflow_kw": np.repeat([10, 0, 0], 240)}
    tariff = {"import_price": np.repeat([0.2, 0.2, 0.5], 240)}
    summary = island(10, {"capacity_kwh": 1e-3}, reservoir=[reservoir], grid={}, tariff=tariff)
    bought = 2400 * (0.2 + 0.2 + 0.5)
    assert summary["objective"] == pytest.approx(bought - 1000 * 0.5 - 1400 * 0.2, rel=2e-3)
