import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chronogrid
from chronogrid.benchmarks.random_security import random_secure_case
from chronogrid.scheduling.agent.window import whole_problem
from chronogrid.scheduling.registry import make_planner
from chronogrid.sim.engine.schedule import result_of
from chronogrid.tests.security.islands import CHEAP, DEAR, WAYS, island, nothing, solved, span

pytestmark = pytest.mark.filterwarnings("ignore:.*fast can prove only")
CASES = Path(__file__).parents[1] / "cases"
OPTIMA = {
    f"{folder}/{row['case']}": float(row["objective"])
    for folder in ("security", "constraints")
    for row in csv.DictReader((CASES / folder / "expected.csv").read_text().splitlines())
}
BATTERY = {"capacity_kwh": 100, "power_kw": 50, "initial_kwh": 100}


@pytest.mark.parametrize("way", ["fast", pytest.param("exact", marks=pytest.mark.slow), "run"])
@pytest.mark.parametrize("name", OPTIMA)
def test_a_case_meets_the_optimum_that_highs_proved(name, way):
    summary = solved(chronogrid.load_scenario(CASES / f"{name}.toml"), way).summary
    assert summary["objective"] == pytest.approx(OPTIMA[name], rel=1e-2 if way == "run" else 5e-4)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from([0, 1, 2, 4, 5, 6, 7, 8, 9, 10, 12, 49]))
def test_a_plan_keeps_mixed_rules_at_the_cost_that_it_claims(seed):
    scenario = chronogrid.load_scenario(random_secure_case(seed))
    plan = make_planner("fast", prove=True)(whole_problem(scenario))
    summary = result_of(scenario, plan, "fast").summary
    assert plan.feasible
    assert summary["violations"] == []
    assert summary["objective"] == pytest.approx(plan.objective, rel=2e-5)
    assert plan.lower_bound <= plan.objective * (1 + 1e-6)


@pytest.mark.parametrize("way", [*WAYS, "load-following", nothing])
def test_a_must_run_unit_comes_back_after_its_overhaul_and_its_rest(way):
    held = DEAR | {"must_run": True, "min_down_hours": 3, "maintenance": span(2, 2)}
    result = solved(island([60] * 8, CHEAP, held), way)
    assert result.dispatch["dear.on"].tolist() == [1, 1, 0, 0, 0, 1, 1, 1]
    assert result.summary["counted"] == {"must_run": 3}


@pytest.mark.parametrize("way", WAYS)
def test_a_unit_does_not_begin_a_rest_that_its_duty_would_cut_short(way):
    held = DEAR | {"must_run": [1, 0, 0, 0, 1, 0, 0, 0], "min_down_hours": 4}
    scenario = island([60] * 8, CHEAP, held, agent={"horizon_hours": 2})
    assert solved(scenario, way).dispatch["dear.on"].tolist() == [1] * 5 + [0] * 3


@pytest.mark.parametrize("way", [*WAYS, "load-following", nothing])
def test_a_failure_that_spoils_the_least_number_is_counted(way):
    failing = DEAR | {"outage": span(2, 2)}
    result = solved(island([60] * 6, CHEAP, failing, limits={"min_running_units": 2}), way)
    assert result.dispatch["dear.on"].tolist() == [1, 1, 0, 0, 1, 1]
    assert result.summary["counted"] == {"min_running_units": 2}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("forms", "hours_on"), [(False, 8), (True, 0)])
def test_a_grid_forming_battery_lets_the_diesel_stop(way, forms, hours_on):
    """It ends on 20 kWh, but begins the last step with the 30 kWh that 30 kW need."""
    battery = BATTERY | {"power_kw": 30, "grid_forming": forms}
    scenario = island(
        [30] * 8,
        CHEAP,
        pv=[{"available_kw": 20}],
        battery=[battery],
        limits={"min_running_units": 1},
    )
    assert solved(scenario, way).summary["running_hours"] == hours_on


@pytest.mark.parametrize("way", WAYS)
def test_a_battery_too_empty_for_its_full_power_does_not_count(way):
    battery = BATTERY | {"initial_kwh": 49, "grid_forming": True}
    scenario = island([20, 1], CHEAP, battery=[battery], limits={"min_running_units": 1})
    assert solved(scenario, way).dispatch["cheap.on"].iloc[0] == 1


@pytest.mark.parametrize("way", [*WAYS, "load-following", nothing])
def test_a_stream_lets_a_small_pond_form_the_grid(way):
    pond = {"capacity_kwh": 10, "discharge_kw": 50, "inflow_kw": [50, 10], "grid_forming": True}
    scenario = island([20, 20], CHEAP, reservoir=[pond], limits={"min_running_units": 1})
    assert solved(scenario, way).dispatch["cheap.on"].tolist() == [0, 1]


@pytest.mark.parametrize("way", WAYS)
def test_the_loss_of_a_unit_is_covered_or_paid_for(way):
    """Two units carry 100 kW safely. At 130 kW, 30 kW are lacking, however they share."""
    reserve = {"largest_unit": True, "shortfall_price": 1}
    summary = solved(island([100, 130], CHEAP | {"count": 2}, reserve=reserve), way).summary
    assert summary["reserve_shortfall_kwh"] == pytest.approx(30)
    assert summary["largest_unit_shortfall_hours"] == 1
    assert summary["objective"] == pytest.approx(4 + 23 + 30)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("load_kw", "running", "short_kw"), [(60, 2, 0), (120, 3, 0), (240, 3, 20)]
)
def test_inertia_limits_each_unit(way, load_kw, running, short_kw):
    """Each other unit allows 2 × 2.5 Hz/s / 50 Hz × 3 s × 100 kW = 30 kW."""
    reserve = {"max_rocof_hz_per_s": 2.5, "shortfall_price": 2}
    scenario = island([load_kw], CHEAP | {"count": 3, "inertia_s": 3}, reserve=reserve)
    summary = solved(scenario, way).summary
    assert summary["running_hours"] == running
    assert summary["reserve_shortfall_kwh"] == pytest.approx(short_kw, abs=1e-4)


def test_the_shortfall_is_the_largest_of_the_three_and_not_their_sum():
    reserve = {"up": {"kw": 70}, "largest_unit": True, "max_rocof_hz_per_s": 2.5}
    scenario = island(
        [150], CHEAP | {"count": 2, "inertia_s": 3}, reserve=reserve | {"shortfall_price": 1}
    )
    table = {"load.power_kw": [150], "load.unserved_kw": [0], "load.dumped_kw": [0]}
    table |= {
        "cheap_1.on": [1],
        "cheap_2.on": [1],
        "cheap_1.power_kw": [90],
        "cheap_2.power_kw": [60],
    }
    assert chronogrid.audit(scenario, table).penalty == pytest.approx(max(20, 50, 90 - 30))


def test_the_audit_finds_a_unit_that_should_run():
    table = solved(island([60] * 3, CHEAP, DEAR), "fast").dispatch
    scenario = island(
        [60] * 3, CHEAP, DEAR | {"must_run": [0, 1, 0]}, limits={"min_running_units": 2}
    )
    found = {one.rule: one.steps for one in chronogrid.audit(scenario, table).violations}
    assert found == {"must_run": 1, "min_running_units": 3}


@pytest.mark.parametrize("way", WAYS)
def test_a_reserve_need_may_be_a_series(way):
    reserve = {"up": {"kw": [0, 90, 0]}, "shortfall_price": 5}
    result = solved(island([60] * 3, CHEAP, DEAR, reserve=reserve), way)
    assert result.dispatch["dear.on"].tolist() == [0, 1, 0]


@pytest.mark.parametrize("way", WAYS)
def test_a_fuel_price_may_be_a_series(way):
    gas = {"name": "gas", "max_kw": 100, "fuel_l_per_kwh": 0.25, "fuel_price": [0.4, 4, 0.8]}
    result = solved(island([50] * 3, gas, DEAR), way)
    assert result.dispatch["gas.power_kw"].tolist() == pytest.approx([50, 0, 50])
    assert result.summary["cost"] == pytest.approx(5 + 17 + 10)


@pytest.mark.parametrize("way", WAYS)
def test_a_convex_fuel_curve_is_followed_through_its_points(way):
    """The other unit, at 0.3, takes over just where the slope passes that."""
    points = [[200, 60], [400, 100], [600, 150], [800, 240]]
    sheet = {"name": "sheet", "min_kw": 200, "max_kw": 800, "fuel_curve": points, "fuel_price": 1}
    other = {"name": "other", "max_kw": 200, "cost_per_kwh": 0.3}
    result = solved(island([400, 500, 700, 1000], sheet, other), way)
    assert result.dispatch["sheet.power_kw"].tolist() == pytest.approx([400, 500, 600, 800])
    assert result.summary["fuel_l"] == pytest.approx(100 + 125 + 150 + 240)
    assert result.summary["cost"] == pytest.approx(615 + 90)


def test_a_fuel_curve_that_cannot_be_followed_names_its_largest_error():
    points = [[200, 60], [400, 120], [600, 170], [800, 210]]
    with pytest.warns(chronogrid.ChronogridWarning, match=r"5 l/h \(8.3 %\), at 200 kW: 65 l/h"):
        island([400], {"max_kw": 800, "fuel_curve": points})


@pytest.mark.parametrize(
    ("generator", "tables", "message"),
    [
        ({}, {"limits": {"min_running_units": 2}}, "only 1 units and 0 grid-forming"),
        ({}, {"limits": {"min_running_units": [1, 0.5]}}, "is 0.5 at .* whole number"),
        ({"must_run": [1, 2]}, {}, "must_run is 2 at"),
        ({}, {"reserve": {"largest_unit": True}}, "shortfall_price is missing"),
        ({}, {"reserve": {"max_rocof_hz_per_s": 1, "shortfall_price": 1}}, "nothing has inertia"),
        ({}, {"battery": [{"capacity_kwh": 9, "grid_forming": True}]}, "needs a power rating"),
        ({}, {"reserve": {"largest_unit": True, "shortfall_price": 1}}, "can never be met"),
        (
            {},
            {
                "battery": [{"capacity_kwh": 9, "power_kw": 10, "grid_forming": True}],
                "limits": {"min_running_units": 2},
            },
            "0 grid-forming batteries that can hold a step's full power",
        ),
        ({}, {"agent": {"commit_at": "noon"}}, "no time of day"),
        ({"fuel_l_per_kwh": 1, "fuel_price": [1, -1]}, {}, "fuel_price is -1"),
    ],
)
def test_a_rule_that_cannot_be_meant_is_refused(generator, tables, message):
    with pytest.raises(chronogrid.InputError, match=message):
        island([50, 50], CHEAP | generator, **tables)


@pytest.mark.parametrize(
    ("generator", "tables", "named"),
    [
        ({"must_run": True}, {}, "must_run"),
        ({}, {"limits": {"min_running_units": 1}}, "min_running_units"),
        ({}, {"reserve": {"largest_unit": True, "shortfall_price": 1}}, "largest_unit"),
        ({}, {"constraint": [{"terms": {"dear.on": 1}, "at_most": 0, "price": 1}]}, "constraint"),
    ],
)
def test_a_papers_method_refuses_by_name(generator, tables, named):
    with pytest.raises(chronogrid.InputError, match=named):
        chronogrid.schedule(island([50, 50], CHEAP | generator, DEAR, **tables), method="idp-hdsm")


def test_a_policy_sees_the_rules_and_the_ratings():
    seen = []
    quota = {"name": "q", "terms": {"cheap.on": 1}, "at_most": 9, "over": "study", "price": 1}
    scenario = island(
        [50] * 3,
        CHEAP | {"must_run": True},
        battery=[BATTERY | {"charge_efficiency": 0.9}],
        limits={"min_running_units": 1},
        constraint=[quota],
    )
    solved(scenario, lambda observation: seen.append(observation) or {})
    last = seen[-1]
    assert (last.rules.min_running_units, last.rules.constraints["q"].used) == (1, 2)
    assert (last.units["cheap"].must_run, last.units["cheap"].rated_kw) == (True, 100)
    assert last.batteries["battery"].charge_efficiency == 0.9


def test_a_learners_rewards_add_up_to_the_audited_objective():

    from chronogrid.gym import MicrogridEnv

    fuel = {"fuel_l_per_kwh": 0.2, "fuel_price": np.linspace(1, 2, 30).tolist(), "inertia_s": 3}
    scenario = island(
        [70] * 30,
        CHEAP | fuel,
        DEAR | {"must_run": True, "inertia_s": 2},
        battery=[BATTERY],
        reserve={"largest_unit": True, "max_rocof_hz_per_s": 2, "shortfall_price": 1},
        constraint=[
            {"name": "a", "terms": {"co2_kg_per_h": 1}, "at_most": 50, "over": "day", "price": 2},
            {"name": "b", "terms": {"battery.stored_kwh": 1}, "at_least": 60, "price": 0.1},
        ],
    )
    environment = MicrogridEnv(scenario)
    environment.reset(seed=1)
    environment.action_space.seed(1)
    steps = [environment.step(environment.action_space.sample()) for _ in range(30)]
    summary = environment.result().summary
    assert summary["violations"] == []
    assert min(summary["penalty_by_kind"][kind] for kind in ("reserve", "constraints")) > 0
    paid = sum(info["cost"] + info["penalty"] for *_, info in steps)
    assert paid == pytest.approx(summary["objective"])


def test_a_design_that_cannot_cover_its_unit_gets_a_warning():
    reserve = {"largest_unit": True, "shortfall_price": 1}
    with pytest.warns(chronogrid.ChronogridWarning, match="no unit can run without a shortfall"):
        island([50], CHEAP, reserve=reserve, battery=[{"capacity_kwh": 0}])
