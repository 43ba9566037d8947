import csv
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chronogrid
from chronogrid.benchmarks.random_cases import random_case
from chronogrid.benchmarks.random_fleets import kazarlis, random_fleet
from chronogrid.errors import ChronogridWarning
from chronogrid.scheduling import problem as records
from chronogrid.scheduling.agent.window import whole_problem
from chronogrid.scheduling.fast.relaxed import solver
from chronogrid.scheduling.fast.relaxed.search import RelaxedSearch
from chronogrid.scheduling.fast.window import Window
from chronogrid.scheduling.registry import make_planner

SHARED = Path(__file__).parents[4] / "shared" / "cases" / "fleets"
COLD = {"gap": 1e-6, "warm_start": False}
# The best that HiGHS finds, by copies of the ten units.
KAZARLIS = {2: 1_123_297, 4: 2_242_596, 6: 3_359_955, 10: 5_597_770}


def small_fleet(seed):
    """A few steps, with each rule of the units and each kind of choice switched on by chance."""
    rng = np.random.default_rng(seed)
    steps, makes = int(rng.integers(2, 8)), int(rng.integers(0, 4))

    def draw(low, high, size=None, otherwise=None):
        values = rng.uniform(low, high, size)
        return values if otherwise is None else np.where(rng.random(size) < 0.5, values, otherwise)

    units = records.make_units(
        makes,
        min_kw=draw(5, 20, makes, 0.0),
        max_kw=draw(25, 60, makes),
        cost_per_hour=draw(0, 60, makes),
        cost_per_kwh=draw(2, 6, makes),
        cost_per_kw2h=draw(0, 0.05, makes, 0.0),
        start_cost=draw(0, 60, makes),
        stop_cost=draw(0, 20, makes, 0.0),
        cold_start_cost=draw(20, 150, makes),
        cold_after_steps=rng.integers(1, 6, makes),
        min_up_steps=rng.integers(1, 5, makes),
        min_down_steps=rng.integers(1, 4, makes),
        ramp_up_kw=draw(5, 30, makes, np.inf),
        ramp_down_kw=draw(5, 30, makes, np.inf),
        start_ramp_kw=draw(20, 30, makes, np.inf),
        max_reserve_kw=draw(3, 20, makes, np.inf),
    ).repeat(rng.integers(1, 3, makes))
    units["initial_steps"] = rng.choice([-9, -3, -2, -1, 1, 2, 9], len(units))
    units["initial_kw"] = draw(20, 25, len(units), np.nan)
    batteries, bids, peaks = rng.integers(0, 2, 3)
    import_kw = draw(10, 120, otherwise=0.0 if makes else 150.0)
    return records.Problem(
        rules=records.make_rules(
            1,
            step_hours=rng.choice([0.5, 1.0]),
            unserved_price=60.0,
            shortfall_price=draw(2, 20),
            up_renewable_fraction=draw(0, 0.3, otherwise=0.0),
            wind_fluctuation=rng.random() < 0.3,
        ),
        steps=records.make_steps(
            steps,
            load_kw=draw(10, 110, steps),
            import_limit_kw=import_kw,
            export_limit_kw=import_kw * draw(0, 1, otherwise=0.0),
            import_price=draw(-1, 9, steps),
            export_price=draw(0, 3),
            reserve_up_kw=draw(0, 25, otherwise=0.0),
            reserve_down_kw=draw(0, 15, otherwise=0.0),
        ),
        plants=records.make_plants(1, is_wind=True, curtailment_price=draw(0, 1, otherwise=0.0)),
        available_kw=draw(0, 50, (steps, 1)),
        units=units,
        unit_usable=rng.random((steps, len(units))) > draw(0, 0.2, otherwise=0.0),
        batteries=records.make_batteries(
            batteries,
            max_kwh=draw(20, 60),
            initial_kwh=10.0,
            charge_kw=draw(5, 30),
            discharge_kw=draw(5, 30),
            charge_efficiency=0.85,
            final_price=draw(0, 4),
        ),
        inverters=records.make_inverters(),
        peaks=records.make_peaks(peaks, price=draw(0, 10)),
        readings=records.make_readings(peaks, first=0, end=2, weight=0.5),
        bids=records.make_bids(
            bids, end=2, price_per_kw=draw(1, 9), baseline_kw=50.0, min_reduction_kw=draw(5, 45)
        ),
    )


def check_bound(problem):
    fast = make_planner("fast", prove=True)(problem)
    best = make_planner("exact", COLD)(problem).objective
    slack = 1e-6 * max(abs(best), 100)
    assert -np.inf < fast.lower_bound <= best + slack
    assert fast.objective >= best - 3 * slack
    # Searched to the end, the relaxation misses little, unless cold starts are the cheaper.
    window = Window(problem)
    window.load(problem)
    search = RelaxedSearch(window)
    search.cut(fast.objective, 0.0)
    for _ in range(20):
        search.branch(fast.objective, 0.0)
    assert search.bound <= best + slack
    if (problem.units["cold_start_cost"] >= problem.units["start_cost"]).all():
        assert search.bound >= best - 0.02 * max(abs(best), 500)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(seed=st.integers(1000, 10**6))
def test_the_bound_never_lies_above_the_optimum(seed):
    check_bound(small_fleet(seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(600))
def test_the_bound_never_lies_above_the_optimum_in_hundreds_of_cases(seed):
    check_bound(small_fleet(seed))


def test_a_linear_program_is_its_own_proof(cases):
    assert chronogrid.schedule(cases / "tou_base.toml").summary["proven_gap"] < 1e-5


def test_a_plan_for_a_run_has_no_bound(cases):
    problem = whole_problem(chronogrid.load_scenario(cases / "kazarlis_10.toml"))
    assert make_planner("fast")(problem).lower_bound == -np.inf


@pytest.mark.parametrize("copies", KAZARLIS)
def test_kazarlis_systems_end_within_a_thousandth(copies):
    with warnings.catch_warnings(action="error"):
        summary = chronogrid.schedule(chronogrid.load_scenario(kazarlis(copies))).summary
    assert summary["violations"] == []
    assert summary["objective"] <= 1.001 * KAZARLIS[copies]
    assert summary["objective"] * (1 - summary["proven_gap"]) <= KAZARLIS[copies]
    assert summary["proven_gap"] < 0.003


@pytest.mark.parametrize(
    ("seed", "optimum"), [(186, 22.462485), (219, 11_018_139), (237, 4_828_955_769)]
)
def test_a_small_fleet_that_the_beam_misses_ends_near_what_highs_proves(seed, optimum):
    problem = whole_problem(chronogrid.load_scenario(random_case(seed)))
    plan = make_planner("fast", prove=True)(problem)
    assert plan.lower_bound <= optimum
    assert plan.objective == pytest.approx(optimum, rel=2e-3)


def test_many_unlike_units_get_the_same_near_optimal_plan_each_time():
    scenario = chronogrid.load_scenario(random_fleet(1, 30))
    result, again = chronogrid.schedule(scenario), chronogrid.schedule(scenario)
    assert result.summary["violations"] == []
    assert result.summary["proven_gap"] < 0.01
    assert result.dispatch.equals(again.dispatch)


@pytest.mark.slow
@pytest.mark.skipif(not SHARED.is_dir(), reason="needs ../shared")
@pytest.mark.parametrize("name", ["rts_01-27", "rts_04-03", "rts_07-06"])
def test_rts_days_end_within_half_a_per_cent(name):
    with open(SHARED / "best_known.csv", newline="") as file:
        best = {row["case"]: float(row["best_known"]) for row in csv.DictReader(file)}[name]
    summary = chronogrid.schedule(SHARED / f"{name}.toml").summary
    assert summary["violations"] == []
    assert summary["objective"] <= 1.005 * best
    assert summary["proven_gap"] <= 0.02


def test_factors_that_outgrow_their_room_get_more(monkeypatch):
    problem = whole_problem(chronogrid.load_scenario(random_case(177)))
    window = Window(problem)
    window.load(problem)
    roomy = RelaxedSearch(window, enough=-np.inf).bound
    allocate, rooms = solver.Solver._allocate, []

    def cramped(self, size, width, entries):
        allocate(self, size, width, entries)
        rooms.append(entries)
        self._state["out_of_room"] = len(rooms) == 1

    monkeypatch.setattr(solver.Solver, "_allocate", cramped)
    assert RelaxedSearch(window, enough=-np.inf).bound == pytest.approx(roomy, rel=1e-6)
    assert rooms[1] > rooms[0]


def test_a_large_gap_is_warned_of_and_exact_is_named():
    scenario = chronogrid.load_scenario(random_case(144))
    with pytest.warns(ChronogridWarning, match=r'within \d+\.\d % of the best.*"exact"'):
        assert chronogrid.schedule(scenario).summary["proven_gap"] > 0.02


def test_exact_with_no_time_is_no_worse_than_fast():
    scenario = chronogrid.load_scenario(random_fleet(2, 24, hours=12))
    fast = chronogrid.schedule(scenario).summary
    hurried = scenario.with_settings(
        {"agent": {"method": "exact", "options": {"time_limit_seconds": 0.001}}}
    )
    exact = chronogrid.schedule(hurried).summary
    assert exact["violations"] == []
    assert exact["objective"] <= fast["objective"] * (1 + 1e-9)
    assert exact["proven_gap"] <= fast["proven_gap"] + 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_exact_finds_the_same_optimum_warm_and_cold(seed):
    problem = small_fleet(seed)
    warm, cold = (make_planner("exact", COLD | {"warm_start": on})(problem) for on in (True, False))
    assert warm.objective == pytest.approx(cold.objective, rel=3e-6)
    assert warm.lower_bound == pytest.approx(cold.objective, rel=1e-5)


def test_the_replans_of_a_large_fleet_keep_to_its_schedule():
    scenario = chronogrid.load_scenario(random_fleet(4, 24, 48))
    ran = chronogrid.simulate(scenario, engine="direct").summary
    assert ran["violations"] == []
    assert ran["objective"] < 1.002 * chronogrid.schedule(scenario).summary["objective"]


@pytest.mark.parametrize(("import_price", "searched"), [(0.001, False), (0.05, True)])
def test_a_fleet_is_searched_only_if_a_start_could_pay(monkeypatch, import_price, searched):
    case = random_fleet(1, 20, hours=4) | {"grid": {}, "tariff": {"import_price": import_price}}
    for unit in case["generator"]:
        unit["initial_hours"] = -24
    problem = whole_problem(chronogrid.load_scenario(case))
    planner, searches, dive = make_planner("fast"), [], RelaxedSearch.dive
    monkeypatch.setattr(RelaxedSearch, "dive", lambda self: searches.append(1) or dive(self))
    plan = planner(problem)
    assert (bool(searches), plan.unit_on.any()) == (searched, searched)
    assert plan.objective == pytest.approx(make_planner("exact")(problem).objective, rel=2e-3)
