"""The rules, on cases that are worked by hand and on the shared cases."""

import csv

import numpy as np
import pytest
from pytest import approx

import chronogrid
from chronogrid.scheduling.agent.window import whole_problem
from chronogrid.scheduling.registry import make_planner
from chronogrid.sim.engine.schedule import result_of

RULES = ("load-following", "cycle-charging", "npb")
UNIT = {"name": "unit", "min_kw": 20, "max_kw": 100, "cost_per_hour": 10, "cost_per_kwh": 1}
BATTERY = {"name": "store", "capacity_kwh": 200, "initial_kwh": 0, "charge_kw": 100}
BATTERY |= {"discharge_kw": 100}


def powers(scenario, rule, *names):
    """The named powers, which `schedule` and `run` must agree on."""
    planned = chronogrid.schedule(scenario, method=rule)
    ran = chronogrid.simulate(scenario, method=rule)
    assert planned.summary["violations"] == ran.summary["violations"] == []
    found = [planned.columns[f"{name}.power_kw"].tolist() for name in names]
    for name, power_kw in zip(names, found, strict=True):
        assert ran.columns[f"{name}.power_kw"] == approx(power_kw, abs=1e-4)
    return [approx(power_kw, abs=1e-4) for power_kw in found]


def test_load_following_stores_only_surpluses(small):
    pv = {"name": "pv", "available_kw": [0, 0, 80, 0, 0]}
    scenario = small([50, 5, 30, 40, 60], generator=[UNIT], battery=[BATTERY], pv=[pv])
    unit_kw, store_kw = powers(scenario, "load-following", "unit", "store")
    assert unit_kw == [50, 20, 0, 0, 35]
    assert store_kw == [0, -15, -50, 40, 25]


@pytest.mark.parametrize(
    ("setpoint", "expected_kw"), [(0, [100, 0, 100, 0, 0]), (0.8, [100, 100, 100, 0, 0])]
)
def test_cycle_charging_runs_at_full_output_up_to_its_setpoint(small, setpoint, expected_kw):
    agent = {"options": {"setpoint": setpoint}}
    scenario = small([40] * 5, generator=[UNIT], battery=[BATTERY], agent=agent)
    assert powers(scenario, "cycle-charging", "unit") == [expected_kw]


def test_cycle_charging_makes_no_power_that_it_cannot_store(small):
    scenario = small([40], generator=[UNIT], battery=[BATTERY | {"charge_kw": 25}])
    assert powers(scenario, "cycle-charging", "unit") == [[65]]


def test_npb_ignores_prices_where_load_following_weighs_wear(small):
    scenario = small(
        [10, 10, 30, 30],
        pv=[{"name": "pv", "available_kw": [60, 0, 0, 0]}],
        battery=[BATTERY | {"charge_kw": 40, "discharge_price": 2}],
        grid={"export_limit_kw": 100},
        tariff={"import_price": [1, -1, 1, 9], "export_price": 20},
    )
    assert powers(scenario, "npb", "store", "grid") == [[-40, 10, 30, 0], [-10, 0, 0, 30]]
    assert powers(scenario, "load-following", "store") == [[-40, 0, 0, 30]]


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_starts_a_unit_to_hold_reserve(small, rule):
    reserve = {"up": {"kw": 50}, "shortfall_price": 100}
    scenario = small([40, 90], generator=[UNIT | {"count": 2}], reserve=reserve)
    columns = chronogrid.simulate(scenario, method=rule).columns
    assert (columns["unit_1.on"] + columns["unit_2.on"]).tolist() == [1, 2]


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_passes_the_audit_on_every_case_and_knows_its_cost(cases, rule):
    with open(cases / "optima.csv") as file:
        bounds = {row["case"]: float(row["lower_bound"]) for row in csv.DictReader(file)}
    for case, bound in bounds.items():
        scenario = chronogrid.load_scenario(cases / f"{case}.toml")
        plan = make_planner(rule)(whole_problem(scenario))
        summary = result_of(scenario, plan, rule).summary
        assert summary["violations"] == [], case
        assert plan.objective == approx(summary["objective"], rel=1e-6), case
        assert summary["objective"] >= bound - 1e-5 * abs(bound), case


def stormy_site(small, **tables):
    draw = np.random.default_rng(3)
    failing = {"mean_hours_to_failure": 15, "mean_hours_to_repair": 3}
    return small(
        draw.uniform(20, 150, 60),
        wind=[{"name": "wind", "available_kw": draw.uniform(-60, 160, 60).clip(0), **failing}],
        generator=[UNIT | failing | {"count": 2, "start_cost": 5, "min_up_hours": 2}],
        battery=[BATTERY | {"charge_efficiency": 0.9}],
        grid={"import_limit_kw": 40, "export_limit_kw": 10, **failing},
        tariff={"import_price": draw.uniform(0.5, 2, 60), "demand_price": 3},
        **tables,
    )


@pytest.mark.parametrize("rule", [*RULES, "self-consumption", "peak-shaving"])
@pytest.mark.parametrize("kind", ["learned", "persistence"])
def test_a_run_by_a_rule_is_its_schedule_whatever_the_forecast(small, rule, kind):
    scenario = stormy_site(small, forecast={"kind": kind}, agent={"replan_every_steps": 3})
    planned = chronogrid.schedule(scenario, method=rule)
    direct = chronogrid.simulate(scenario, method=rule, engine="direct")
    assert direct.summary["violations"] == []
    for name in ("wind", "unit_1", "unit_2", "store", "grid"):
        column = f"{name}.power_kw"
        assert direct.columns[column] == approx(planned.columns[column], abs=1e-6)
    if kind == "learned":
        coupled = chronogrid.simulate(scenario, method=rule, engine="mosaik")
        for column, values in direct.columns.items():
            assert values.tobytes() == coupled.columns[column].tobytes()


def test_a_rule_whose_measurements_do_not_arrive_follows_the_forecast(small, monkeypatch):
    monkeypatch.setattr("chronogrid.sim.agent.present_wires", lambda scenario: {})
    scenario = stormy_site(small, forecast={"kind": "persistence"})
    ran = chronogrid.simulate(scenario, method="npb", engine="direct").summary
    assert ran["violations"] == []
    assert ran["objective"] != approx(
        chronogrid.schedule(scenario, method="npb").summary["objective"]
    )


@pytest.mark.parametrize("rule", [*RULES, "self-consumption"])
def test_a_rule_starts_a_unit_before_it_sheds(small, rule):
    """Shedding 1 kWh would cost 1000, and the start with its surplus costs 19 times that."""
    units = [UNIT | {"start_cost": 2000}, UNIT | {"name": "dear", "start_cost": 3000}]
    scenario = small([1, 1], generator=units)
    assert powers(scenario, rule, "unit", "dear") == [[20, 20], [0, 0]]
    plan = make_planner(rule)(whole_problem(scenario))
    assert plan.objective == approx(2000 + 2 * (10 + 20 + 19 * 1000))


@pytest.mark.parametrize("searches", [True, False])
@pytest.mark.parametrize("rule", RULES)
def test_wind_and_pv_come_before_a_free_import(small, rule, searches):
    pv = {"available_kw": [8, 30]}
    planner = make_planner(rule)
    planner.searches = searches
    plan = planner(whole_problem(small([10, 10], pv=[pv], grid={}, tariff={"import_price": 0})))
    assert plan.plant_kw[0] == approx(8) and plan.grid_kw[1] <= 0


def test_an_ordinary_inverter_does_not_curtail_for_a_price(small):
    tables = {"pv": [{"name": "pv", "available_kw": [8, 30]}], "grid": {"export_limit_kw": 5}}
    scenario = small([10, 10], tariff={"import_price": -1, "export_price": -2}, **tables)
    assert powers(scenario, "self-consumption", "pv") == [[8, 15]]
    assert powers(scenario, "npb", "pv") == [[0, 0]]


@pytest.mark.parametrize("rule", [*RULES, "self-consumption"])
def test_a_backup_is_refilled_as_soon_as_the_grid_allows(small, rule):
    outage = [{"start": "2023-07-03T00:00:00", "hours": 2}]
    battery = BATTERY | {"capacity_kwh": 6, "initial_kwh": 6, "backup_kwh": 6}
    grid = {"import_limit_kw": 7, "outage": outage}
    scenario = small([3] * 5, battery=[battery], grid=grid, tariff={"import_price": 1})
    assert powers(scenario, rule, "store") == [[3, 3, -4, -2, 0]]


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_keeps_a_tank_full_and_charges_a_car_at_once(small, rule):
    tank = {"max_kw": 2, "efficiency": 3, "capacity_kwh": 12, "initial_kwh": 3}
    stay = {"arrive": "2023-07-03T01:00:00", "depart": "2023-07-03T05:00:00"}
    car = {"capacity_kwh": 20, "charge_kw": 7, "discharge_kw": 7}
    scenario = small(
        [1] * 5,
        tank=[tank | {"draw_kw": [0, 0, 0, 3, 0]}],
        vehicle=[car | {"sessions": [stay | {"arrival_kwh": 10, "departure_kwh": 15}]}],
        grid={},
        tariff={"import_price": [9, 9, 9, 1, 1]},
    )
    assert powers(scenario, rule, "grid") == [[3, 9, 4, 2, 1]]


@pytest.mark.parametrize("method", ["load-following", "peak-shaving", "fast"])
def test_the_final_energy_is_reached_without_charging_from_the_grid(small, method):
    """The sun is down for the last three steps, so only the first two can charge."""
    battery = BATTERY | {"final_kwh": 50, "charge_from_grid": False}
    scenario = small(
        [20] * 5,
        pv=[{"available_kw": [30, 30, 0, 0, 0]}],
        battery=[battery],
        grid={},
        tariff={"import_price": 1},
        agent={"horizon_hours": 1},
    )
    for call in (chronogrid.schedule, chronogrid.simulate):
        result = call(scenario, method=method)
        assert result.columns["store.stored_kwh"][-1] == approx(50)
        assert result.summary["violations"] == [] and result.summary["unserved_kwh"] == 0


def test_a_reservoir_reaches_its_final_energy_by_its_inflow(small):
    dam = {"name": "dam", "capacity_kwh": 100, "initial_kwh": 50, "discharge_kw": 40}
    tables = {"grid": {}, "tariff": {"import_price": 1}}
    scenario = small([30] * 4, reservoir=[dam | {"inflow_kw": 10, "final_kwh": 25}], **tables)
    assert powers(scenario, "load-following", "dam") == [[30, 30, 5, 0]]
    scenario = small([5] * 4, reservoir=[dam | {"inflow_kw": 10, "final_kwh": 25}], **tables)
    assert powers(scenario, "load-following", "dam") == [[5] * 4]


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_honours_security_and_users_constraints(small, rule):
    units = [UNIT, UNIT | {"name": "dear", "cost_per_kwh": 2}]
    limits = {"min_running_units": [2, 1]}
    assert powers(small([60, 60], generator=units, limits=limits), rule, "dear") == [[20, 0]]
    musts = [units[0], units[1] | {"must_run": [0, 1]}]
    assert powers(small([60, 60], generator=musts), rule, "dear") == [[0, 20]]
    cap = {"name": "cap", "terms": {"unit.power_kw": 1}, "price": 50}
    scenario = small([90, 30], generator=units, constraint=[cap | {"at_most": 50}])
    assert powers(scenario, rule, "unit") == [[50, 30]]
    budget = cap | {"at_most": 120, "over": "study"}
    scenario = small([30, 90, 90], generator=units, constraint=[budget])
    assert powers(scenario, rule, "unit") == [[30, 45, 45]]
    assert make_planner(rule)(whole_problem(scenario)).objective == approx(50 + 120 + 2 * 90)
