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
