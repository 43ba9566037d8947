import csv
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chronogrid
from chronogrid.scheduling import problem as records
from chronogrid.scheduling.agent.window import whole_problem
from chronogrid.scheduling.registry import make_planner
from chronogrid.sim.engine.schedule import result_of

ROOT = Path(__file__).parents[3]
with open(ROOT / "tests" / "cases" / "optima.csv", newline="") as file:
    OPTIMA = {row["case"]: row for row in csv.DictReader(file)}
# Printed in the Penghu paper for its 10-unit system.
PRINTED = {
    "ten_unit_no_wind": 79_203.24,
    "ten_unit_wind_200": 69_700.95,
    "ten_unit_wind_400": 66_253.90,
    "ten_unit_wind_400_battery": 61_665.46,
}
random_case = runpy.run_path(str(ROOT / "benchmarks" / "random_cases.py"))["random_case"]


def audited_objective(scenario):
    plan = make_planner("fast")(whole_problem(scenario))
    summary = result_of(scenario, plan, "fast").summary
    assert plan.feasible
    assert summary["violations"] == []
    assert summary["objective"] == pytest.approx(plan.objective, rel=1e-6)
    return summary["objective"]


def small_problem(load_kw, **fields):
    steps = len(load_kw)
    empty = records.Problem(
        rules=records.make_rules(1, unserved_price=100.0),
        steps=records.make_steps(steps, load_kw=load_kw),
        plants=records.make_plants(),
        available_kw=np.empty((steps, 0)),
        units=records.make_units(),
        unit_usable=np.ones((steps, len(fields.get("units", ()))), bool),
        batteries=records.make_batteries(),
        inverters=records.make_inverters(),
        peaks=records.make_peaks(),
        readings=records.make_readings(),
        bids=records.make_bids(),
    )
    return empty._replace(**fields)


@pytest.mark.parametrize("name", OPTIMA)
def test_a_case_is_solved_to_its_known_optimum(cases, name):
    scenario = chronogrid.load_scenario(cases / f"{name}.toml")
    objective = audited_objective(scenario)
    assert objective >= float(OPTIMA[name]["lower_bound"]) * (1 - 1e-5)
    assert objective <= float(OPTIMA[name]["best_known"]) * (1.001 if scenario.units else 1.0001)
    assert objective <= PRINTED.get(name, np.inf) * (1 + 1e-5)


@pytest.mark.parametrize("seed", range(500, 536))
def test_a_generated_case_passes_the_audit(seed):
    audited_objective(chronogrid.load_scenario(random_case(seed)))


def test_the_same_problem_gets_the_same_plan(cases):
    problem = whole_problem(chronogrid.load_scenario(cases / "island_2.toml"))
    planner = make_planner("fast")
    first = planner(problem)
    for again in (planner(problem), make_planner("fast", seed=7)(problem)):
        assert all(map(np.array_equal, first, again))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(seed=st.integers(0, 10**6), units=st.integers(0, 3), batteries=st.integers(0, 2))
def test_small_problems_cost_what_highs_finds(seed, units, batteries):
    draw = np.random.default_rng(seed).uniform
    steps = records.make_steps(
        6,
        load_kw=draw(20, 100, 6),
        import_limit_kw=draw(0, 120),
        export_limit_kw=draw(0, 40),
        import_price=draw(-2, 9, 6),
        export_price=draw(0, 3),
        reserve_up_kw=draw(0, 20),
    )
    problem = small_problem(
        steps["load_kw"],
        rules=records.make_rules(1, unserved_price=100.0, shortfall_price=20.0),
        steps=steps,
        units=records.make_units(
            units,
            min_kw=draw(5, 20, units),
            max_kw=draw(30, 60, units),
            cost_per_hour=draw(0, 30, units),
            cost_per_kwh=draw(2, 6, units),
            start_cost=draw(0, 40, units),
            min_up_steps=2,
        ),
        batteries=records.make_batteries(
            batteries,
            max_kwh=draw(20, 80, batteries),
            initial_kwh=10.0,
            charge_kw=draw(5, 40, batteries),
            discharge_kw=draw(5, 40, batteries),
            charge_efficiency=0.9,
            discharge_efficiency=0.85,
        ),
        peaks=records.make_peaks(1, price=draw(0, 10)),
        readings=records.make_readings(6, first=np.arange(6), end=np.arange(1, 7)),
    )
    fast = make_planner("fast")(problem)
    exact = make_planner("exact", {"gap": 1e-7, "warm_start": False})(problem)
    scale = max(abs(exact.objective), 100)
    assert -1e-5 <= (fast.objective - exact.objective) / scale <= (5e-3 if units else 1e-4)


def test_a_replan_costs_what_a_fresh_plan_does(cases):
    whole = whole_problem(chronogrid.load_scenario(cases / "market_2.toml"))
    whole.steps["import_price"] += 3  # leaves a plain linear program, with one optimum
    rolling = make_planner("fast")
    for first in range(30):
        whole.rules["first_step"] = first
        span = slice(first, first + 24)
        window = whole._replace(
            steps=whole.steps[span],
            available_kw=whole.available_kw[span],
            unit_usable=whole.unit_usable[span],
        )
        fresh = make_planner("fast")(window)
        assert rolling(window).objective == pytest.approx(fresh.objective, rel=1e-6)


def test_a_long_period_in_stretches_costs_what_highs_finds():
    hours = np.arange(24 * 75)
    noise = np.random.default_rng(1).uniform(0, 1, (2, hours.size))
    scenario = chronogrid.load_scenario(
        {
            "time": {"start": "2023-01-20T00:00:00", "step_minutes": 60, "steps": hours.size},
            "load": {"power_kw": (100 + 40 * noise[0]).tolist(), "unserved_price": 100},
            "battery": [
                {
                    "name": "store",
                    **{"capacity_kwh": 120, "initial_kwh": 60, "final_kwh": 90},
                    **{"charge_kw": 40, "discharge_kw": 40, "charge_efficiency": 0.85},
                }
            ],
            "grid": {"import_limit_kw": 300},
            "tariff": {
                "import_price": (3 + np.sin(hours * np.pi / 12) + noise[1]).tolist(),
                "demand_price": 30,
            },
        }
    )
    exact = make_planner("exact", {"warm_start": False})(whole_problem(scenario))
    assert audited_objective(scenario) == pytest.approx(exact.objective, rel=1e-5)


def test_units_keep_their_rules_across_stretches():
    audited_objective(chronogrid.load_scenario("penghu", {"time.steps": 600}))


def test_a_store_that_leaks_below_its_minimum_in_an_outage_is_reported():
    battery = records.make_batteries(
        1, min_kwh=10.0, max_kwh=50.0, initial_kwh=10.0, charge_kw=5.0, kept_per_step=0.9
    )
    plan = make_planner("fast")(small_problem([8.0, 8.0], batteries=battery))
    assert not plan.feasible
    assert plan.unserved_kw == pytest.approx([8, 8])


def test_a_full_battery_gives_up_what_it_loses_to_age_though_charging_pays():
    battery = records.make_batteries(
        1,
        max_kwh=50.0,
        initial_kwh=50.0,
        charge_kw=20.0,
        discharge_kw=20.0,
        charge_efficiency=0.8,
        fade_kwh_per_step=1.0,
    )
    steps = records.make_steps(1, load_kw=8.0, import_limit_kw=100.0, import_price=-5.0)
    plan = make_planner("fast")(small_problem([8.0], steps=steps, batteries=battery))
    assert plan.feasible
    assert plan.battery_kw[0, 0] == pytest.approx(1.0)
