"""Runs in which a unit's long rest, or a month's peak, hangs on the battery and the other units."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import chronogrid
from chronogrid.scheduling.agent.terminal_value.peaks import _convex_savings

HOUR = np.arange(24 * 30) % 24
RUNNING = {"initial_hours": 100}
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
WEEKS = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "random_weeks.py"))


def ran(scenario, method="fast"):
    result = chronogrid.simulate(scenario, method=method, engine="direct")
    assert result.summary["violations"] == []
    return result


def test_a_run_stores_for_the_whole_rest_that_a_short_maintenance_begins(small, method):
    large = {"name": "large", "max_kw": 130, "cost_per_kwh": 2, "min_down_hours": 48}
    large["maintenance"] = [{"start": "2023-07-06T00:00:00", "hours": 3}]
    scenario = small(
        np.full(144, 100),
        generator=[large | RUNNING, {"name": "small", "max_kw": 60, "cost_per_kwh": 1} | RUNNING],
        battery=[{"capacity_kwh": 2000, "initial_kwh": 0, "power_kw": 40} | LOSSLESS],
        agent={"replan_every_steps": 1 if method == "fast" else 12},
    )
    summary = ran(scenario, method).summary
    assert summary["unserved_kwh"] == approx(0, abs=1e-3)
    assert summary["objective"] == approx(144 * (60 * 1 + 40 * 2), rel=0.01)


@pytest.mark.parametrize(("night_kw", "rests"), [(40, True), (68, False)])
def test_a_unit_rests_only_if_the_battery_refills_between_the_peaks(small, night_kw, rests):
    dear = {"name": "dear", "min_kw": 10, "max_kw": 50, "cost_per_kwh": 2, "cost_per_hour": 20}
    scenario = small(
        np.where((HOUR >= 16) & (HOUR < 22), 90, night_kw)[:168],
        generator=[
            dear | {"min_down_hours": 48} | RUNNING,
            {"name": "cheap", "max_kw": 70, "cost_per_kwh": 1} | RUNNING,
        ],
        battery=[{"capacity_kwh": 250, "initial_kwh": 50, "power_kw": 40} | LOSSLESS],
    )
    result = ran(scenario)
    assert result.summary["unserved_kwh"] == approx(0, abs=1e-3)
    assert (result.dispatch["dear.power_kw"].max() == 0) == rests


def test_a_unit_stops_early_so_that_its_rest_ends_with_its_maintenance(small):
    main = {"name": "main", "max_kw": 100, "cost_per_kwh": 1, "min_down_hours": 12}
    main["maintenance"] = [{"start": "2023-07-03T14:00:00", "hours": 2}]
    spare = {"name": "spare", "min_kw": 10, "max_kw": 50, "cost_per_kwh": 3, "start_cost": 20}
    scenario = small(
        np.where(HOUR >= 16, 90, 40)[:24],
        generator=[main | RUNNING, spare | {"min_up_hours": 4, "min_down_hours": 12}],
        battery=[{"capacity_kwh": 40, "initial_kwh": 0, "power_kw": 10} | LOSSLESS],
    )
    best = chronogrid.schedule(scenario, method="exact").summary["objective"]
    summary = ran(scenario).summary
    assert summary["unserved_kwh"] == approx(0, abs=1e-3)
    assert summary["objective"] == approx(best, rel=1e-3)


def test_a_generator_whose_least_output_costs_more_than_the_peak_stays_off(small):
    """A month of shaving the 5 kW costs 30 * 25 kW * 0.2, and saves 5 kW * 10."""
    load_kw = np.where(HOUR == 12, 65, 60)
    scenario = small(
        load_kw,
        start="2023-06-01T00:00:00",
        generator=[{"min_kw": 25, "max_kw": 60, "cost_per_kwh": 0.3}],
        grid={},
        tariff={"import_price": 0.1, "demand_price": 10},
    )
    assert ran(scenario).summary["objective"] == approx(0.1 * load_kw.sum() + 650, rel=1e-3)


def test_a_large_battery_keeps_energy_for_days_harder_than_any_before(small):
    load_kw = np.where((HOUR >= 8) & (HOUR < 18), 80.0, 50.0)
    load_kw[12] = 116  # sets a peak under which the battery can fill
    load_kw[24 * 20 : 24 * 24] += 6
    battery = {"capacity_kwh": 600, "initial_kwh": 300, "final_kwh": 300, "power_kw": 50}
    scenario = small(
        load_kw,
        start="2023-06-01T00:00:00",
        battery=[battery | {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}],
        grid={},
        tariff={"import_price": 0.1, "demand_price": 30},
    )
    dispatch = ran(scenario).dispatch
    # A usual day takes 150 kWh from it.
    assert dispatch["battery.stored_kwh"].iloc[24 * 20 + 7] > 500
    assert dispatch["grid.power_kw"].iloc[: 24 * 20].max() == approx(66, abs=0.1)


@pytest.mark.filterwarnings("ignore::chronogrid.ChronogridWarning")
@pytest.mark.parametrize("seed", [982, 9057])
def test_a_schedule_begins_no_long_rest_that_ends_in_shedding(seed):
    week = chronogrid.load_scenario(WEEKS["random_week"](seed))
    summary = chronogrid.schedule(week).summary
    assert summary["violations"] == []
    assert summary["unserved_kwh"] == approx(0, abs=1e-3)
    assert summary["objective"] <= 1.001 * ran(week).summary["objective"]


@pytest.mark.parametrize("seed", [9051, 9065])
def test_a_run_prepares_for_an_outage_where_spare_power_is_slight(seed):
    week = chronogrid.load_scenario(WEEKS["random_week"](seed))
    best = chronogrid.schedule(week, method="exact").summary["objective"]
    summary = ran(week).summary
    assert summary["unserved_kwh"] == approx(0, abs=1e-3)
    assert summary["objective"] == approx(best, rel=0.015)


@pytest.mark.parametrize("kept", [{"min_kwh": 30}, {"backup_kwh": 30}])
def test_a_slow_battery_reaches_its_final_energy_although_its_floor_leaks(small, method, kept):
    battery = {"capacity_kwh": 100, "initial_kwh": 30, "final_kwh": 100, "power_kw": 2}
    scenario = small(
        np.full(120, 10),
        battery=[battery | LOSSLESS | kept | {"self_discharge_per_hour": 0.002}],
        grid={},
        tariff={"import_price": 0.1},
        agent={"replan_every_steps": 24},
    )
    assert ran(scenario, method).dispatch["battery.stored_kwh"].iloc[-1] == approx(100)


def test_savings_follow_the_lower_hull_of_costs():
    saved = _convex_savings(np.array([0.0, 1, 2, 4]), np.array([10.0, 9, 2, 0]))
    assert saved == approx([4, 4, 1])
