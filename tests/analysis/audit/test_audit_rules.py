"""For each rule, a table that keeps it, and a change at which the audit objects to that alone."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chronogrid import InputError, audit, load_scenario

START = datetime(2023, 7, 3)
SITE = {
    "time": {"start": START, "step_minutes": 30, "steps": 4},
    "load": {"power_kw": 100, "unserved_price": 50},
    "wind": [{"name": "wind", "available_kw": 40, "price": 0.5, "curtailment_price": 0.1}],
    "pv": [{"name": "pv", "available_kw": 10, "price": 0.2}],
    "generator": [
        {"name": "g", "min_kw": 20, "max_kw": 80, "start_cost": 7, "stop_cost": 3}
        | {"cost_per_hour": 10, "cost_per_kwh": 2, "cost_per_kw2h": 0.01}
    ],
    "battery": [
        {"name": "b", "capacity_kwh": 100, "initial_kwh": 50, "charge_kw": 40, "discharge_kw": 40}
        | {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
        | {"charge_price": -0.1, "discharge_price": 0.3}
    ],
    "grid": {"import_limit_kw": 200, "export_limit_kw": 50},
    "tariff": {"import_price": 3, "export_price": 1},
}
TABLE = {
    "wind.power_kw": [30, 30, 40, 20],
    "pv.power_kw": [10, 10, 10, 10],
    "g.on": [0, 1, 1, 0],
    "g.power_kw": [0, 30, 60, 0],
    "b.power_kw": [-20, 0, 16, 0],
    "b.stored_kwh": [59, 59, 49, 49],
    "load.power_kw": [100, 100, 100, 100],
    "load.unserved_kw": [0, 0, 0, 0],
    "load.dumped_kw": [0, 0, 0, 0],
}


def outage(first_step, steps):
    return [{"start": START + pd.Timedelta(minutes=30 * first_step), "hours": steps / 2}]


def check(keys=None, columns=None, closed_loop=False):
    """Audit the table with these columns changed. Unless it is given, the grid balances the bus."""
    table = {name: np.array(values, float) for name, values in (TABLE | (columns or {})).items()}
    supply_kw = sum(table[f"{name}.power_kw"] for name in ("wind", "pv", "g", "b"))
    need_kw = table["load.power_kw"] + table["load.dumped_kw"] - table["load.unserved_kw"]
    table.setdefault("grid.power_kw", need_kw + table.get("i.loss_kw", 0) - supply_kw)
    return audit(load_scenario(SITE, keys), pd.DataFrame(table), closed_loop=closed_loop)


def test_the_objective_by_hand():
    found = check({"tariff.demand_price": 5})
    assert found.violations == found.counted == []
    # The grid gives 80, 30, -26 and 70 kW.
    expected = {
        "wind": 60 * 0.5,
        "curtailment": 20 * 0.1,
        "pv": 20 * 0.2,
        "running": (10 + 60 + 9 + 10 + 120 + 36) / 2,
        "starts": 7,
        "stops": 3,
        "battery": -0.1 * 10 + 0.3 * 8,
        "grid_energy": 90 * 3,
        "grid_export": -13,
        "grid_demand": 80 * 5,
        "grid_fixed": 0,
    }
    assert found.cost_by_kind == pytest.approx(expected)
    assert found.objective == pytest.approx(sum(expected.values()))


G, B = "generator.g.", "battery.b."
WAS_ON = {G + "initial_hours": 1, G + "initial_kw": 60}
FIRST_HALF = {"g.on": [1, 1, 0, 0], "g.power_kw": [40, 30, 0, 0]}
FALLING = {"g.power_kw": [0, 60, 30, 0]}
SHARED = {"inverter.i": {"efficiency": 0.5}, "pv.pv.inverter": "i", B + "inverter": "i"}
SHARED_LOSS = {"i.loss_kw": [10, 5, 13, 5]}  # behind it: -10, 10, 26 and 10 kW
CALM = {"limits.wind_fluctuation": True, B + "charge_kw": 20, B + "discharge_kw": 16}


# The rule, the step, a key, its value at the very limit and just beyond, and other changes.
@pytest.mark.parametrize(
    ("rule", "step", "key", "kept", "broken", "keys", "columns"),
    [
        ("available_kw", 2, "wind.wind.available_kw", 40, 39.99, {}, {}),
        ("curtailable", 0, "wind.wind.curtailable", True, False, {}, {}),
        ("min_kw", 1, G + "min_kw", 30, 30.01, {}, {}),
        ("max_kw", 2, G + "max_kw", 60, 59.99, {}, {}),
        ("start_ramp_kw", 1, G + "start_ramp_kw", 30, 29.99, {}, {}),
        ("start_ramp_kw", 0, G + "start_ramp_kw", 40, 39.99, {}, FIRST_HALF),
        ("ramp_up_kw_per_hour", 2, G + "ramp_up_kw_per_hour", 60, 59.9, {}, {}),
        ("ramp_down_kw_per_hour", 2, G + "ramp_down_kw_per_hour", 60, 59.9, {}, FALLING),
        ("ramp_down_kw_per_hour", 0, G + "ramp_down_kw_per_hour", 40, 39.9, WAS_ON, FIRST_HALF),
        ("min_up_hours", 3, G + "min_up_hours", 1, 1.1, {}, {}),
        ("min_up_hours", 2, G + "min_up_hours", 2, 2.1, WAS_ON, FIRST_HALF),
        ("min_up_hours", 0, G + "initial_hours", 1, 0.9, {G + "min_up_hours": 1}, {}),
        ("min_down_hours", 1, G + "min_down_hours", 2.5, 2.6, {G + "initial_hours": -2}, {}),
        ("min_down_hours", 1, G + "min_down_hours", 0.5, 0.6, WAS_ON, {}),
        ("charge_kw", 0, B + "charge_kw", 20, 19.99, {}, {}),
        ("discharge_kw", 2, B + "discharge_kw", 16, 15.99, {}, {}),
        ("min_kwh", 2, B + "min_kwh", 49, 49.01, {}, {}),
        ("max_kwh", 0, B + "max_kwh", 59, 58.99, {}, {}),
        ("max_kwh", 1, B + "fade_per_year", 0, 100, {B + "max_kwh": 59.5}, {}),
        ("final_kwh", 3, B + "final_kwh", 49, 48.99, {}, {}),
        ("stored_kwh", 0, B + "charge_efficiency", 0.9, 0.91, {}, {}),
        ("stored_kwh", 2, B + "discharge_efficiency", 0.8, 0.81, {}, {}),
        ("stored_kwh", 0, B + "self_discharge_per_hour", 0, 0.001, {}, {}),
        ("health", 2, B + "fade_per_cycle", 0.1, 0.11, {}, {"b.max_kwh": [100, 100, 99, 99]}),
        (
            *("health", 2, B + "min_health", 0.98, 0.97),
            *({B + "fade_per_cycle": 0.5}, {"b.max_kwh": [100, 100, 98, 98]}),
        ),
        ("max_kw", 0, "inverter.i.max_kw", 20, 19.99, SHARED, SHARED_LOSS),
        ("import_limit_kw", 0, "grid.import_limit_kw", 80, 79.99, {}, {}),
        ("export_limit_kw", 2, "grid.export_limit_kw", 26, 25.99, {}, {}),
        ("wind_share", 2, "limits.wind_share", 0.4, 0.399, {}, {}),
        # The wind falls by 20 kW; the battery can make up 16, and the grid what it may hold.
        ("wind_fluctuation", 3, "grid.max_reserve_kw", 4, 3.99, CALM, {}),
        # It rises by 40 kW: the battery takes 20, the grid none, and the unit what its ramp allows.
        (
            *("wind_fluctuation", 2, G + "ramp_down_kw_per_hour", 40, 39.9),
            *(CALM | {"grid.max_reserve_kw": 0}, {"wind.power_kw": [0, 0, 40, 40]}),
        ),
        ("usable", 2, G + "maintenance", outage(3, 1), outage(2, 1), {}, {}),
        ("usable", 1, "grid.outage", outage(4, 1), outage(1, 1), {}, {}),
        ("available_kw", 1, "pv.pv.outage", outage(4, 1), outage(1, 1), {}, {}),
        ("power_kw", 0, "load.power_kw", 100, 100.01, {}, {}),
    ],
)
def test_each_limit(rule, step, key, kept, broken, keys, columns):
    assert check(keys | {key: kept}, columns).violations == []
    (finding,) = check(keys | {key: broken}, columns).violations
    assert (finding.rule, finding.first_step) == (rule, step)


@pytest.mark.parametrize(
    ("rule", "name", "columns"),
    [
        ("balance", "bus", {"grid.power_kw": [80, 30.01, -26, 70]}),
        ("power_kw", "pv", {"pv.power_kw": [10, -1, 10, 10]}),
        ("on", "g", {"g.power_kw": [5, 30, 60, 0]}),
        ("column", "g.on", {"g.on": [0, 1, 0.9, 0]}),
        ("column", "load.dumped_kw", {"load.dumped_kw": [0, np.nan, 0, 0]}),
        ("unserved_kw", "load", {"load.unserved_kw": [-1, 0, 0, 0]}),
        ("unserved_kw", "load", {"load.unserved_kw": [101, 0, 0, 0]}),
        ("dumped_kw", "load", {"load.dumped_kw": [-1, 0, 0, 0]}),
        # A table cannot excuse itself with failures that the scenario does not have.
        ("usable", "g", {"g.usable": [1, 1, 1, 0]}),
        ("available_kw", "wind", {"wind.available_kw": [30, 40, 40, 40]}),
        ("available_kw", "wind", {"wind.available_kw": [50, 40, 40, 40]}),
    ],
)
def test_each_fault_in_a_table(rule, name, columns):
    if name == "load.dumped_kw":
        columns = columns | {"grid.power_kw": [80, 30, -26, 70]}
    (finding,) = check({}, columns).violations
    assert (finding.rule, finding.name) == (rule, name)


def test_an_inverters_loss_is_derived_and_must_be_supplied():
    found = check(SHARED, {"i.loss_kw": [5, 5, 13, 5]})
    assert [finding.rule for finding in found.violations] == ["efficiency", "balance"]


def test_an_island_has_no_grid():
    finding = check({"grid": None, "tariff": None}).violations[0]
    assert finding.message == (
        "grid: power on an island by up to 80 kW in 4 steps, first at 2023-07-03 00:00 (step 0)"
    )


def test_a_missing_column_and_a_table_of_the_wrong_length():
    scenario = load_scenario(SITE)
    assert "grid.power_kw: column missing" in map(str, audit(scenario, TABLE).violations)
    short = pd.DataFrame(TABLE | {"grid.power_kw": [80, 30, -26, 70]})[:3]
    assert [finding.rule for finding in audit(scenario, short).violations] == ["steps"]
    assert audit(scenario, short, complete=False).violations == []
    with pytest.raises(InputError, match="8 rows"):
        audit(scenario, {name: values * 2 for name, values in TABLE.items()})


def test_the_tolerance_is_a_hundred_thousandth_of_the_peak_load():
    assert check({G + "max_kw": 60 - 0.0009}).violations == []
    assert check({G + "max_kw": 60 - 0.0011}).violations != []


def test_minimum_times_do_not_bind_past_the_end():
    late = {"g.on": [0, 0, 0, 1], "g.power_kw": [0, 0, 0, 30]}
    assert check({G + "min_up_hours": 5}, late).violations == []


@pytest.mark.parametrize(("hours_off", "cost"), [(1.5, 7), (1.6, 20)])
def test_a_start_is_cold_after_longer_than_cold_after_hours(hours_off, cost):
    keys = {G + "cold_start_cost": 20, G + "cold_after_hours": 2, G + "initial_hours": -hours_off}
    assert check(keys).cost_by_kind["starts"] == cost


def test_unserved_and_dumped_energy_are_penalties():
    found = check({}, {"load.unserved_kw": [10, 0, 0, 0], "load.dumped_kw": [0, 0, 4, 0]})
    assert found.penalty_by_kind == {"unserved": 250, "dumped": 100, "reserve": 0}


@pytest.mark.parametrize(
    ("side", "held_kw"),
    [
        # unit (start ramp, ramps, its own cap) + battery (power, energy) + grid (limit, cap)
        ("up", [0 + 30.4 + 5, 5 + 30.4 + 25, 10 + 14.4 + 25, 0 + 14.4 + 15]),
        ("down", [0 + 20 / 9 + 25, 10 + 20 / 9 + 25, 12 + 220 / 9 + 24, 0 + 220 / 9 + 25]),
    ],
)
def test_reserve_by_hand(side, held_kw):
    keys = {G + "start_ramp_kw": 35, G + "ramp_up_kw_per_hour": 80, G + "max_reserve_kw": 12}
    keys |= {B + "min_kwh": 40, B + "max_kwh": 60}
    keys |= {"grid.import_limit_kw": 85, "grid.max_reserve_kw": 25, "reserve.shortfall_price": 2}
    keys[f"reserve.{side}"] = {"kw": 50, "load_fraction": 0.1, "renewable_fraction": 0.5}
    need_kw = 60 + 0.5 * np.array([40, 40, 50, 30])
    found = check(keys)
    assert found.violations == []
    assert found.penalty == pytest.approx(2 * 0.5 * (need_kw - held_kw).sum())


MISSED = CALM | {"grid.max_reserve_kw": 0, B + "final_kwh": 50}
FAILS = {G + "mean_hours_to_failure": 100, G + "mean_hours_to_repair": 5}


@pytest.mark.parametrize(
    ("keys", "columns", "closed_loop", "excused"),
    [
        ({}, {}, True, False),
        ({"forecast.load_error": 0.1}, {}, True, True),
        ({"forecast.load_error": 0.1}, {}, False, False),  # a schedule uses no forecast
        (FAILS, {"g.usable": [1, 1, 1, 1]}, True, False),  # it could have failed, and did not
        (FAILS | {G + "min_up_hours": 3}, {"g.usable": [1, 1, 1, 0]}, True, True),
    ],
)
def test_what_a_surprise_excuses(keys, columns, closed_loop, excused):
    found = check(MISSED | keys, columns, closed_loop)
    rules = [[finding.rule for finding in found] for found in (found.violations, found.counted)]
    both = ["final_kwh", "wind_fluctuation"]
    assert rules == ([[], both] if excused else [both, []])


def test_a_wrong_forecast_excuses_no_physical_limit():
    found = check({"forecast.load_error": 0.1, G + "max_kw": 50}, closed_loop=True)
    assert [finding.rule for finding in found.violations] == ["max_kw"]


def test_a_battery_may_leak_below_its_minimum_but_not_discharge_there():
    keys = {B + "self_discharge_per_hour": 0.19, B + "min_kwh": 50}
    idle = {"b.power_kw": [0, 0, 0, 0], "b.stored_kwh": [45, 40.5, 36.45, 32.805]}
    found = check(keys, idle, closed_loop=True)
    assert (found.violations, found.counted[0].steps) == ([], 4)
    assert check(keys, idle).violations == []
    used = {"b.power_kw": [0, 0, 0, 8], "b.stored_kwh": [45, 40.5, 36.45, 27.805]}
    assert check(keys, used, closed_loop=True).violations[0].first_step == 3


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.sampled_from([*TABLE, "grid.power_kw"]),
    st.integers(0, 3),
    st.floats(0.01, 1e3),
    st.booleans(),
)
def test_no_single_cell_can_change_unnoticed(column, step, change, upward):
    columns = {column: list(values) for column, values in TABLE.items()}
    columns["grid.power_kw"] = [80, 30, -26, 70]
    columns[column][step] += change if upward else -change
    assert check({}, columns).violations
