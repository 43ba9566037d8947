import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chronogrid

CONTROL = {"control": True}
WIDE = CONTROL | {"min_voltage_pu": 0.8, "max_voltage_pu": 1.2}
BATTERY = {
    "name": "b",
    "capacity_kwh": 4000,
    "initial_kwh": 0,
    "charge_kw": 900,
    "discharge_kw": 900,
}
BLIND = {"method": "load-following"}  # a rule knows no network, so all is left to control
UNIT = {"name": "diesel", "min_kw": 100, "max_kw": 1500, "cost_per_kwh": 5}
either = pytest.mark.parametrize("method", ["fast", BLIND["method"]])


def safe(scenario, **options):
    result = chronogrid.simulate(scenario, **options)
    dispatch, network = result.dispatch, scenario.network
    assert result.summary["violations"] == []
    assert dispatch["network.max_loading_percent"].max() <= network.max_loading_percent + 1e-6
    assert dispatch["network.min_voltage_pu"].min() >= network.min_voltage_pu[0] - 1e-8
    assert dispatch["network.max_voltage_pu"].max() <= network.max_voltage_pu[0] + 1e-8
    assert not dispatch["network.diverged"].any()
    return result


def pv(name, bus, available_kw):
    return {"name": name, "bus": bus, "available_kw": available_kw}


def test_feeder_breaks_limits_without_control_and_none_with_it():
    free = chronogrid.load_scenario("feeder", {"time.steps": 72, "agent.replan_every_steps": 3})
    uncontrolled = chronogrid.simulate(free).summary
    assert uncontrolled["network_hours_over_voltage"] > 0
    assert uncontrolled["network_hours_overloaded"] > 0
    result = safe(free.with_settings({"network.control": True}))
    assert result.summary["network_hours_outside_limits"] == 0
    assert not result.dispatch["load.unserved_kw"].any()
    assert result.summary["network_control_cost"] > 0
    assert result.summary["cost"] > uncontrolled["cost"]


def test_reactive_power_comes_first(site):
    scenario = site([200], network=CONTROL | {"max_voltage_pu": 1.03}, pv=[pv("pv", 2, 1600)])
    row = safe(scenario, **BLIND).dispatch.iloc[0]
    assert row["pv.power_kw"] == pytest.approx(1600)
    assert 0 < row["network.reactive_kvar"] < 1600 * np.tan(np.arccos(0.95))
    assert row["network.max_voltage_pu"] == pytest.approx(1.03, abs=3e-4)


def test_curtailment_falls_on_the_plant_that_helps_and_its_cost_is_shown(site):
    scenario = site([200], network=WIDE, pv=[pv("near", 0, 3000), pv("far", 2, 3000)])
    result = safe(scenario, **BLIND)
    row = result.dispatch.iloc[0]
    assert row["near.power_kw"] == pytest.approx(3000)
    assert row["network.max_loading_percent"] == pytest.approx(100, abs=0.2)
    assert row["network.curtailed_kw"] == pytest.approx(3000 - row["far.power_kw"])
    free = chronogrid.simulate(scenario.with_settings({"network.control": False})).summary
    assert result.summary["network_control_cost"] == pytest.approx(
        result.summary["cost"] - free["cost"]
    )


def test_a_battery_takes_the_surplus_before_it_is_curtailed(site):
    scenario = site([200], network=WIDE, pv=[pv("pv", 2, 2600)], battery=[BATTERY | {"bus": 2}])
    row = safe(scenario, method=lambda now: {"b": 0.0}).dispatch.iloc[0]
    assert row["pv.power_kw"] == pytest.approx(2600)
    assert row["b.power_kw"] < -300


def test_the_unit_that_helps_is_started_before_load_is_shed(site):
    units = [UNIT | {"name": "near", "bus": 0, "cost_per_kwh": 3}, UNIT | {"bus": 2}]
    row = safe(site([2500], network=WIDE, generator=units), **BLIND).dispatch.iloc[0]
    assert (row["near.on"], row["diesel.on"], row["load.unserved_kw"]) == (0, 1, 0)
    assert row["network.max_loading_percent"] == pytest.approx(100, abs=0.2)


def test_a_unit_whose_minimum_is_too_much_is_stopped(site):
    unit = UNIT | {"bus": 2, "min_kw": 2900, "max_kw": 3000, "cost_per_kwh": 0.1}
    scenario = site([200], network=WIDE, generator=[unit])
    for method in ("fast", lambda now: {"diesel": 2900}):
        assert not safe(scenario, method=method).dispatch["diesel.on"].any()


@either
def test_shedding_comes_last_and_falls_where_it_helps_most(site, method):
    result = safe(site([1900], network=CONTROL | {"min_voltage_pu": 0.97}), method=method)
    row = result.dispatch.iloc[0]
    assert row["network.min_voltage_pu"] == pytest.approx(0.97, abs=3e-4)
    assert row["network.shed_kw"] == pytest.approx(row["load.unserved_kw"])
    first, second = result.matrix("network.loading_percent").iloc[0]
    assert first - second == pytest.approx(100 * np.hypot(950, 190) / 2000 / 0.98, rel=0.01)


@either
def test_control_finds_its_way_back_from_a_flow_that_diverges(site, method):
    assert (
        safe(site([90_000], network=CONTROL), method=method).dispatch["grid.power_kw"].iloc[0]
        > 1500
    )


@either
def test_an_island_is_redispatched_between_its_units(site, method):
    units = [
        UNIT | {"name": "near", "bus": 0, "max_kw": 4000, "cost_per_kwh": 3},
        UNIT | {"bus": 2},
    ]
    result = safe(site([2500, 2600], network=WIDE, island=True, generator=units), method=method)
    assert result.summary["penalty"] == 0
    assert result.dispatch["diesel.on"].all()


def test_control_has_nothing_to_do_after_a_plan_that_knows_the_network(site):
    scenario = site([2500] * 3, network=WIDE, generator=[UNIT | {"bus": 2}])
    assert not safe(scenario).dispatch["network.redispatched_kw"].any()
    assert (safe(scenario, **BLIND).dispatch["network.redispatched_kw"] > 400).all()


def test_the_agent_keeps_room_in_the_battery_for_a_surplus_that_it_has_learned_of(site):
    sun_kw = [3500, 0, 0, 3000, 3000, 0]
    battery = BATTERY | {"bus": 2, "capacity_kwh": 1500}
    tariff = {"import_price": [2, 2, 0.5, 2, 2, 9], "export_price": 0.4}
    load_kw = [200, 200, 200, 200, 200, 900]
    scenario = site(
        load_kw, network=WIDE, pv=[pv("pv", 2, sun_kw)], battery=[battery], tariff=tariff
    )
    dispatch = safe(scenario).dispatch
    assert dispatch["b.stored_kwh"].iloc[2] < 1  # although this hour is the cheapest
    assert dispatch["b.power_kw"].iloc[5] == pytest.approx(900)


@settings(max_examples=6, derandomize=True, deadline=None)
@given(
    load_kw=st.lists(st.integers(0, 4000), min_size=4, max_size=4),
    sun_kw=st.lists(st.integers(0, 5000), min_size=4, max_size=4),
    buses=st.tuples(*[st.integers(0, 2)] * 3),
    island=st.booleans(),
)
def test_control_keeps_the_limits_and_the_audit_agrees(site, load_kw, sun_kw, buses, island):
    battery = BATTERY | {"bus": buses[1], "initial_kwh": 2000}
    tables = {"pv": [pv("pv", buses[0], sun_kw)], "generator": [UNIT | {"bus": buses[2]}]}
    safe(site(load_kw, network=CONTROL, island=island, battery=[battery], **tables))


def test_a_resumed_run_remembers_what_it_had_learned(site, tmp_path):
    tables = {
        "pv": [pv("pv", 2, [3000] + [0] * 166 + [3000] * 5)],
        "battery": [BATTERY | {"bus": 2}],
    }
    agent = {"method": "fast", "horizon_hours": 2}
    scenario = site([300] * 172, network=WIDE, agent=agent, **tables)

    def interrupt(done, _):
        if done >= 170:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        chronogrid.simulate(scenario, output=tmp_path / "r.h5", progress=interrupt)
    resumed = chronogrid.simulate(scenario, output=tmp_path / "r.h5", resume=True)
    assert resumed.dispatch.equals(chronogrid.simulate(scenario).dispatch)


@either
def test_shedding_settles_where_many_buses_would_help_alike(site, method):
    network = CONTROL | {"name": "cigre_network_mv"}
    safe(site([48_000, 55_000, 70_000], network=network), method=method)


def test_the_limits_hold_when_an_outage_leaves_too_little_supply():
    outages = {"grid.mean_hours_to_failure": 6, "grid.mean_hours_to_repair": 6}
    settings = {"time.steps": 60, "agent.horizon_hours": 6, "network.control": True}
    result = chronogrid.simulate(chronogrid.load_scenario("feeder", settings | outages))
    assert not result.dispatch["grid.usable"].all()
    assert result.summary["network_hours_outside_limits"] == 0
    assert result.summary["violations"] == []
