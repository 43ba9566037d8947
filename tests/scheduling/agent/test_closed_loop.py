"""What must carry from one window to the next, on cases that are worked by hand."""

import numpy as np
import pytest
from pytest import approx

import chronogrid
from chronogrid.errors import InputError

GRID = {"grid": {}, "tariff": {"import_price": 10}}


def run(scenario, method):
    result = chronogrid.simulate(scenario, method=method)
    assert result.summary["violations"] == []
    return result


def column(result, name):
    return approx(result.columns[name].tolist(), abs=1e-4)


@pytest.mark.parametrize("case", ["site_1", "bid_1", "home_demand_charge", "genset_1"])
def test_a_horizon_as_long_as_the_study_costs_what_schedule_does(cases, case, method):
    scenario = chronogrid.load_scenario(cases / f"{case}.toml")
    # Plans a few hours apart keep this quick, and still start from every kind of state.
    settings = {"agent.horizon_hours": scenario.time.hours}
    settings["agent.replan_every_steps"] = 1 if method == "fast" else scenario.steps // 5
    planned = chronogrid.schedule(scenario, method=method).summary
    ran = run(scenario.with_settings(settings), method).summary
    assert ran["plans"] >= 5
    assert ran["objective"] == approx(planned["objective"], rel=2e-4)


def test_minimum_up_time_outlasts_the_horizon(small, method):
    dear = {"name": "dear", "min_kw": 40, "max_kw": 100, "cost_per_kwh": 50, "min_up_hours": 3}
    scenario = small(
        [150, 60, 60, 60],
        generator=[dear],
        grid={"import_limit_kw": 100},
        tariff={"import_price": 1},
        agent={"horizon_hours": 2},
    )
    assert column(run(scenario, method), "dear.power_kw") == [50, 40, 40, 0]


@pytest.mark.parametrize(("step_minutes", "expected"), [(60, [40, 60, 80]), (15, [25, 30, 35])])
def test_a_ramp_crosses_windows_and_scales_with_the_step(small, method, step_minutes, expected):
    unit = {"name": "unit", "max_kw": 100, "cost_per_kwh": 1, "ramp_up_kw_per_hour": 20}
    unit |= {"initial_hours": 5, "initial_kw": 20}
    agent = {"horizon_hours": step_minutes / 60}
    scenario = small([100] * 3, step_minutes=step_minutes, generator=[unit], agent=agent, **GRID)
    assert column(run(scenario, method), "unit.power_kw") == expected


@pytest.mark.parametrize(("initial_hours", "hours_on"), [(0.5, 3), (1, 2), (1.5, 2), (2.5, 1)])
def test_hours_before_the_start_count_in_parts_of_a_step(small, method, initial_hours, hours_on):
    dear = {"name": "dear", "min_kw": 40, "max_kw": 100, "cost_per_kwh": 50, "min_up_hours": 3}
    generator = [dear | {"initial_hours": initial_hours}]
    scenario = small([60] * 4, generator=generator, agent={"horizon_hours": 2}, **GRID)
    for result in (run(scenario, method), chronogrid.schedule(scenario, method=method)):
        assert result.columns["dear.on"].sum() == hours_on


def test_the_months_peak_is_remembered_until_the_first(small, method):
    load_kw = np.full(72, 100.0)
    load_kw[[0, 36, 60]] = 300, 250, 250  # on 30 July, 31 July and 1 August
    battery = {"name": "store", "capacity_kwh": 50, "initial_kwh": 0, "charge_kw": 50}
    battery |= {"discharge_kw": 50, "charge_efficiency": 0.9, "discharge_price": 0.5}
    scenario = small(
        load_kw,
        start="2023-07-30T00:00:00",
        battery=[battery],
        grid={},
        tariff={"import_price": 1, "demand_price": 100},
        agent={"horizon_hours": 12, "replan_every_steps": 3},
    )
    grid_kw = run(scenario, method).columns["grid.power_kw"]
    assert grid_kw[[0, 36, 60]] == approx([300, 250, 200], abs=1e-3)


def test_a_battery_below_its_minimum_gives_nothing_until_it_has_recovered(small, method):
    battery = {"name": "store", "capacity_kwh": 100, "min_kwh": 20, "initial_kwh": 20}
    battery |= {"charge_kw": 5, "discharge_kw": 50, "self_discharge_per_hour": 0.1}
    outage = [{"start": "2023-07-03T00:00:00", "hours": 4}]
    scenario = small(
        [10] * 12,
        battery=[battery],
        grid={"outage": outage},
        tariff={"import_price": [1] * 6 + [100] + [1] * 4 + [100]},
        agent={"horizon_hours": 6},
    )
    columns = run(scenario, method).columns
    stored_kwh, power_kw = columns["store.stored_kwh"], columns["store.power_kw"]
    assert stored_kwh[3] == approx(20 * 0.9**4)
    assert (power_kw[stored_kwh < 20 - 1e-4] <= 1e-6).all()
    assert power_kw[-1] > 1


def test_a_full_battery_burns_no_energy_at_a_negative_price(small, method):
    battery = {"name": "store", "capacity_kwh": 100, "initial_kwh": 100, "charge_kw": 50}
    battery |= {"discharge_kw": 50, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    scenario = small([10], battery=[battery], grid={}, tariff={"import_price": -5})
    for result in (run(scenario, method), chronogrid.schedule(scenario, method=method)):
        assert column(result, "grid.power_kw") == [10]
        assert result.summary["cost"] == approx(-50)


def test_an_empty_battery_holds_no_reserve(small, method):
    battery = {"name": "store", "capacity_kwh": 100, "initial_kwh": 0, "discharge_kw": 100}
    scenario = small(
        [10, 10],
        battery=[battery | {"charge_kw": 100}],
        pv=[{"name": "pv", "available_kw": 10}],
        reserve={"up": {"kw": 50}, "shortfall_price": 2},
    )
    assert run(scenario, method).summary["penalty"] == approx(2 * 50 * 2)


def test_nothing_is_imported_to_be_exported(small, method):
    tariff = {"import_price": 2, "export_price": 5}
    scenario = small([10, 10], grid={"import_limit_kw": 99, "export_limit_kw": 99}, tariff=tariff)
    result = run(scenario, method)
    assert column(result, "grid.power_kw") == [10, 10]
    assert result.summary["cost"] == approx(40)


@pytest.mark.parametrize("step_minutes", [60, 15])
def test_fuel_does_not_depend_on_the_step(small, method, step_minutes):
    unit = {"name": "unit", "min_kw": 10, "max_kw": 100, "fuel_price": 2}
    unit |= {"fuel_l_per_hour": 8, "fuel_l_per_kwh": 0.25}
    load_kw = np.repeat([40, 0, 80], 60 // step_minutes)
    summary = run(small(load_kw, step_minutes=step_minutes, generator=[unit]), method).summary
    assert summary["fuel_l"] == approx(2 * 8 + 120 * 0.25)
    assert summary["cost"] == approx(92)


def test_final_energy_binds_only_at_the_studys_end_and_is_reached(small, method):
    battery = {"name": "store", "capacity_kwh": 100, "initial_kwh": 80, "final_kwh": 80}
    battery |= {"charge_kw": 10, "discharge_kw": 20, "self_discharge_per_hour": 0.01}
    scenario = small(
        [50] * 16,
        battery=[battery],
        grid={},
        tariff={"import_price": [9] * 4 + [1] * 12},
        agent={"horizon_hours": 2},
    )
    stored_kwh = run(scenario, method).columns["store.stored_kwh"]
    assert stored_kwh.min() < 1
    assert stored_kwh[-1] == approx(80)


def test_energy_is_kept_for_dear_hours_beyond_the_horizon(small, method):
    battery = {"name": "store", "capacity_kwh": 40, "initial_kwh": 20, "charge_kw": 20}
    scenario = small(
        [50] * 8,
        battery=[battery | {"discharge_kw": 20}],
        grid={},
        tariff={"import_price": [1] * 6 + [9] * 2},
        agent={"horizon_hours": 1},
    )
    assert run(scenario, method).columns["store.power_kw"][-2:] == approx([20, 20])


def test_a_failure_brings_the_next_plan_forward_and_maintenance_is_foreseen(small, method):
    hours = [{"start": "2023-07-03T02:00:00", "hours": 3}]
    battery = {"name": "store", "capacity_kwh": 200, "initial_kwh": 0, "charge_kw": 100}
    battery |= {"charge_efficiency": 0.9, "discharge_kw": 100}
    unit = {"name": "unit", "max_kw": 200, "cost_per_kwh": 1}
    results = {
        kind: run(
            small(
                [50] * 6,
                generator=[unit | {kind: hours}],
                battery=[battery],
                agent={"replan_every_steps": 6},
            ),
            method,
        )
        for kind in ("maintenance", "outage")
    }
    assert results["maintenance"].summary["plans"] == 1
    assert column(results["maintenance"], "load.unserved_kw") == [0] * 6
    assert results["outage"].summary["plans"] > 1
    assert column(results["outage"], "load.unserved_kw") == [0, 0, 50, 50, 50, 0]


def test_schedule_knows_failures_beforehand(small, method):
    battery = {"name": "store", "capacity_kwh": 200, "initial_kwh": 0, "charge_kw": 100}
    scenario = small(
        [50] * 6,
        battery=[battery | {"discharge_kw": 100}],
        grid={"outage": [{"start": "2023-07-03T02:00:00", "hours": 3}]},
        tariff={"import_price": 1},
    )
    result = chronogrid.schedule(scenario, method=method)
    assert (result.summary["violations"], result.summary["penalty"]) == ([], approx(0, abs=1e-3))
    assert column(result, "grid.usable") == [1, 1, 0, 0, 0, 1]


@pytest.mark.parametrize("command", [chronogrid.schedule, chronogrid.simulate])
def test_rules_that_cannot_all_be_met_are_named(small, method, command):
    unit = {"name": "unit", "max_kw": 100, "start_ramp_kw": 10, "ramp_up_kw_per_hour": 10}
    battery = {"name": "store", "capacity_kwh": 100, "initial_kwh": 0, "final_kwh": 90}
    scenario = small([5, 5], generator=[unit], battery=[battery | {"charge_kw": 100}])
    with pytest.raises(InputError, match=r'cannot all be met.*"store": final_kwh is 90.* 30 kWh'):
        command(scenario, method=method)


def test_a_plan_must_last_until_the_next(small):
    with pytest.raises(InputError, match=r"replan_every_steps.*covers only 2 steps"):
        small([1] * 6, agent={"horizon_hours": 2, "replan_every_steps": 3}, **GRID)


def test_a_run_goes_on_where_nothing_can_make_up_for_self_discharge(small, method):
    battery = {"name": "store", "capacity_kwh": 100, "min_kwh": 20, "initial_kwh": 20}
    scenario = small(
        [5] * 4,
        battery=[battery | {"self_discharge_per_hour": 0.1}],
        pv=[{"name": "pv", "available_kw": [0, 0, 60, 0]}],
    )
    for result in (run(scenario, method), chronogrid.schedule(scenario, method=method)):
        columns = result.columns
        assert columns["store.stored_kwh"][:2] == approx([18, 16.2])
        assert columns["store.power_kw"][:2] == approx([0, 0], abs=1e-6)
        assert columns["store.stored_kwh"][2:].min() >= 20 - 1e-6
        assert result.summary["violations"] == [] and "proven_gap" not in result.summary


def test_schedule_counts_on_fade_stopping_at_min_health(small, method):
    battery = {"name": "store", "capacity_kwh": 100, "initial_kwh": 0, "fade_per_cycle": 0.25}
    scenario = small(
        [80] * 12,
        battery=[battery | {"min_health": 0.8}],
        grid={},
        tariff={"import_price": [1, 9] * 6},
    )
    summary = chronogrid.schedule(scenario, method=method).summary
    assert (summary["violations"], summary["cost"]) == ([], approx(12 * 80))
