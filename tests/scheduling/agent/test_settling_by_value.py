"""Runs with no forecast: ahead of the rules, and blind to what does not matter."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

import chronogrid

SEEDS = st.integers(0, 10**6)
seeded = settings(max_examples=6, deadline=None, derandomize=True)


def run(site):
    result = chronogrid.simulate(chronogrid.load_scenario(site), engine="direct")
    assert result.summary["violations"] == []
    return result


def objective(site):
    return run(site).summary["objective"]


def weather(draws, steps):
    """Load about 1, and wind and sun from 0 to 1."""
    swings, hour = draws.normal(size=(steps, 3)), np.arange(steps) % 24
    for step in range(1, steps):
        swings[step] = 0.93 * swings[step - 1] + 0.37 * swings[step]
    load = 1 + 0.25 * np.sin((hour - 12) * np.pi / 12) + 0.08 * swings[:, 0]
    sun = np.maximum(-np.cos((hour + 0.5) * np.pi / 12), 0) * (0.7 + 0.15 * swings[:, 2])
    return load, (0.35 + 0.35 * swings[:, 1]).clip(0, 1), sun.clip(0, 1)


def island(seed, steps=60, store_hours=None, scale=1.0):
    draws = np.random.default_rng(seed)
    (load, wind, sun), kw = weather(draws, steps), 100 * scale
    units = [
        {"name": f"g{index}", "max_kw": size * kw, "min_kw": 0.3 * size * kw}
        | {"cost_per_hour": draws.uniform(0.03, 0.08) * size * kw}
        | {"cost_per_kwh": draws.uniform(0.25, 0.35), "start_cost": draws.uniform(0, 0.06) * kw}
        | {"min_up_hours": int(draws.integers(1, 4))}
        for index, size in enumerate(draws.uniform(0.6, 1.0, 3))
    ]
    batteries = [
        {"name": f"b{index}", "capacity_kwh": hours * kw, "power_kw": 0.6 * kw}
        | {"charge_efficiency": draws.uniform(0.85, 0.98), "initial_share": 0.3}
        for index, hours in enumerate([store_hours] if store_hours else draws.uniform(0.5, 4, 2))
    ]
    return {
        "time": {"start": "2025-03-03T00:00:00", "steps": steps},
        "load": {"power_kw": kw * load, "unserved_price": 10},
        "wind": [{"rated_kw": 2 * kw, "available_kw": 2 * kw * wind}],
        "pv": [{"rated_kw": kw, "available_kw": kw * sun}],
        "generator": units,
        "battery": batteries,
        "forecast": {"kind": "learned"},
    }


@seeded
@given(SEEDS)
@example(126)
def test_a_unit_that_never_pays_changes_nothing(seed):
    site = island(seed)
    idle = {"name": "idle", "min_kw": 20, "max_kw": 70, "cost_per_kwh": 5, "start_cost": 500}
    more = run(site | {"generator": [*site["generator"], idle]})
    assert not more.columns["idle.on"].any()
    assert more.summary["objective"] == approx(objective(site), rel=1e-3)


@seeded
@given(SEEDS)
@example(15)
def test_the_order_of_the_equipment_changes_nothing(seed):
    site = island(seed)
    turned = site | {name: site[name][::-1] for name in ("generator", "battery")}
    assert objective(turned) == approx(objective(site), rel=1e-3)


@seeded
@given(SEEDS, st.sampled_from([0.01, 1000]))
@example(11, 1000)
def test_the_size_of_a_site_changes_nothing(seed, scale):
    assert objective(island(seed, scale=scale)) / scale == approx(objective(island(seed)), rel=1e-3)


@seeded
@given(SEEDS, st.integers(1, 59))
def test_another_future_changes_no_earlier_step(seed, step):
    site, other = island(seed), island(seed)
    other["load"]["power_kw"][step:] *= 1.3
    other["wind"][0]["available_kw"][step:] *= 0.5
    one, two = run(site).dispatch, run(other).dispatch
    assert one[:step].equals(two[:step]) and not one[: step + 1].equals(two[: step + 1])


@pytest.mark.parametrize("store_hours", [1, 8, 200])
def test_an_island_keeps_up_with_the_rules_and_spills_nothing_it_could_store(store_hours):
    site = island(store_hours, 24 * 28, store_hours)
    result, scenario = run(site), chronogrid.load_scenario(site)
    for rule in ("load-following", "cycle-charging"):
        by_rule = chronogrid.schedule(scenario, method=rule).summary["objective"]
        # A store of over a week fills or empties about once, so a month's gain is down to luck.
        assert result.summary["objective"] < by_rule * (1.01 if store_hours > 168 else 0.99)
    columns = result.columns
    spilt_kw = sum(one.available_kw - columns[f"{one.name}.power_kw"] for one in scenario.plants)
    idle = (columns["b0.power_kw"] > -59.99) & (columns["b0.stored_kwh"] < 100 * store_hours - 0.01)
    assert spilt_kw[idle].max() < 0.01


def test_a_home_keeps_more_than_an_inverter_would_of_what_foresight_saves():
    draws, hour = np.random.default_rng(0), np.arange(24 * 28) % 24
    load, _, sun = weather(draws, len(hour))
    site = {
        "time": {"start": "2025-03-03T00:00:00", "steps": len(hour)},
        "load": {"power_kw": load * draws.gamma(4, 0.25, len(hour)), "unserved_price": 100},
        "pv": [{"available_kw": 3 * sun}],
        "battery": [{"capacity_kwh": 6, "initial_kwh": 0, "power_kw": 5, "charge_efficiency": 0.9}],
        "grid": {"export_limit_kw": 10},
        "tariff": {"import_price": np.where(hour >= 18, 0.5, 0.2), "export_price": 0.05},
        "forecast": {"kind": "learned"},
    }
    bare, best, inverter = (
        chronogrid.schedule(chronogrid.load_scenario(one), method=method).summary["objective"]
        for one, method in (
            (site | {"battery": []}, "fast"),
            (site, "fast"),
            (site, "self-consumption"),
        )
    )
    assert bare - objective(site) > max(0.93 * (bare - best), bare - inverter)


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("span_cut_daily_plan", 50.0923),
        ("two_cars_one_fuse", 33),
        ("car_leaves_it_late", 204.57),
        ("start_cost_beyond_window", 1740),
    ],
)
def test_a_reported_case_has_its_right_value(cases, name, right):
    summary = run(cases / "reported" / f"{name}.toml").summary
    assert (summary["objective"], summary["unserved_kwh"]) == approx((right, 0), abs=0.005)


def test_the_reported_idle_unit_changes_nothing(cases):
    one, other = (
        objective(cases / "reported" / f"{w}_idle_unit.toml") for w in ("with", "without")
    )
    assert one == approx(other)


def test_one_spike_is_not_learnt(cases):
    columns = run(cases / "reported" / "learned_after_one_spike.toml").columns
    assert columns["forecast.load_kw"][338 + 24 :].max() < 6


@pytest.mark.parametrize(
    "tables",
    [
        {"inverter": [{"name": "hybrid", "max_kw": 10}]},
        {"grid": {"import_limit_kw": 1}, "tariff": {"import_price": 0.3}},
    ],
)
def test_no_reserve_is_counted_beyond_an_inverters_rating_or_in_the_backup(small, tables):
    """The unit alone leaves 10 kW of the 40 asked. Only the spare unit can hold the rest."""
    battery = {"capacity_kwh": 200, "initial_kwh": 200, "power_kw": 100, "discharge_price": 1}
    battery |= {"inverter": "hybrid"} if "inverter" in tables else {"backup_kwh": 195}
    unit = {"min_kw": 20, "max_kw": 100, "cost_per_hour": 5, "cost_per_kwh": 0.2, "count": 2}
    scenario = small(
        [30] * 6 + [90] * 2,
        generator=[unit],
        battery=[battery],
        reserve={"up": {"kw": 40}, "shortfall_price": 5},
        forecast={"kind": "learned"},
        **tables,
    )
    result = chronogrid.simulate(scenario, engine="direct")
    assert sum(result.columns[f"{one.name}.on"][6] for one in scenario.units) == 2
    assert (result.summary["penalty"], result.summary["violations"]) == (approx(0), [])


@pytest.mark.parametrize(
    "keys",
    [
        {"min_up_hours": 8, "min_down_hours": 4, "min_kw": 45},
        {"ramp_up_kw_per_hour": 30, "ramp_down_kw_per_hour": 30, "start_ramp_kw": 45},
    ],
)
def test_slow_units_neither_dump_nor_shed_nor_lose_to_the_rule(keys):
    site = island(4, 24 * 21, store_hours=2)
    site["generator"] = [site["generator"][0] | {"count": 3, "max_kw": 90} | keys]
    by_rule = chronogrid.schedule(chronogrid.load_scenario(site), method="load-following").summary
    summary = run(site).summary
    assert (summary["unserved_kwh"], summary["dumped_kwh"]) == approx((0, 0), abs=1e-6)
    assert summary["objective"] < by_rule["objective"]
