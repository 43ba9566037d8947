"""Holding a demand peak down with no forecast given: by value, and by the threshold rule."""

import numpy as np
import pytest
from pytest import approx

import chronogrid
from chronogrid.errors import InputError
from chronogrid.scheduling.agent.rule.days import Pool, lowest_peak_kw
from chronogrid.sim.bus import BusSim

BATTERY = {"name": "store", "capacity_kwh": 100, "initial_kwh": 100, "power_kw": 40}
BATTERY |= {"charge_efficiency": 1, "discharge_efficiency": 1}
TARIFF = {"import_price": 0.1, "demand_price": 20}


def test_a_days_lowest_peak_is_bound_by_energy_or_by_power():
    demand_kw, counts = np.array([50.0, 100, 100, 100, 50]), np.ones(5, bool)
    assert lowest_peak_kw(demand_kw, counts, Pool(30.0, 40.0, 40.0), 1.0) == approx(90)
    assert lowest_peak_kw(demand_kw, counts, Pool(300.0, 25.0, 25.0), 1.0) == approx(75)
    counts[3] = False
    assert lowest_peak_kw(demand_kw, counts, Pool(30.0, 40.0, 40.0), 1.0) == approx(85)


def test_the_threshold_rule_by_hand(small):
    day_kw = [50] * 10 + [100] * 2 + [50] * 12  # its lowest peak is 60 kW
    scenario = small(
        day_kw + day_kw + [50] * 10 + [120, 120] + [50] * 12,
        start="2023-07-30T00:00:00",
        battery=[BATTERY],
        grid={},
        tariff=TARIFF,
    )
    result = chronogrid.simulate(scenario, method="peak-shaving")
    grid_kw, stored_kwh = (
        result.columns[key][48:] for key in ("grid.power_kw", "store.stored_kwh")
    )
    # August's first day: it refills up to the ceiling, gives 40 kW, and then half of what is left.
    assert grid_kw[:13] == approx([60] * 8 + [50, 50, 80, 90, 90], abs=1e-4)
    assert grid_kw[18:22] == approx([50, 10, 10, 50], abs=1e-4)
    assert stored_kwh[-1] == approx(20) and not result.summary["violations"]
    planned = chronogrid.schedule(scenario, method="peak-shaving")
    assert planned.summary["objective"] == result.summary["objective"]
    with pytest.raises(InputError, match="percentile is 120"):
        chronogrid.simulate(
            scenario.with_settings({"agent.options.percentile": 120}), method="peak-shaving"
        )


def noisy_days(days, step_minutes=60):
    hours = np.arange(days * 1440 // step_minutes) * step_minutes / 60
    generator = np.random.default_rng(5)
    heat = generator.normal(0, 10, days)[(hours // 24).astype(int)]
    bump = np.exp(-(((hours % 24 - 15) / 3) ** 2))
    prices = np.select([hours % 24 < 7, (hours % 24 >= 10) & (hours % 24 < 13)], [0.1, 0.16], 0.12)
    return 100 + (60 + heat) * bump + generator.normal(0, 4, len(hours)), prices


def test_settling_by_value_holds_a_lower_peak_than_a_plan_on_the_mean_forecast(small, monkeypatch):
    load_kw, prices = noisy_days(45)
    tables = {"battery": [BATTERY], "grid": {}, "tariff": TARIFF | {"import_price": prices}}
    scenario = small(load_kw, start="2023-06-17T00:00:00", forecast={"kind": "learned"}, **tables)
    by_value = chronogrid.simulate(scenario, engine="direct").columns["grid.power_kw"]
    monkeypatch.setattr(BusSim, "_by_value", lambda self, room, planned, values: planned)
    planned = chronogrid.simulate(scenario, engine="direct").columns["grid.power_kw"]
    assert by_value[14 * 24 :].max() < planned[14 * 24 :].max() - 1


@pytest.mark.parametrize("method", ["fast", "peak-shaving"])
@pytest.mark.parametrize(
    ("step_minutes", "battery", "grid"),
    [
        (15, {"final_kwh": 30}, {"export_limit_kw": 0}),
        (60, {"final_kwh": 100, "backup_kwh": 20, "self_discharge_per_hour": 0.001}, {}),
        (60, {"charge_from_grid": False, "discharge_to_grid": False}, {"import_limit_kw": 190}),
    ],
)
def test_steering_keeps_the_sites_rules(small, method, step_minutes, battery, grid):
    load_kw, prices = noisy_days(3, step_minutes)
    sun_kw = 200 * np.maximum(-np.cos(np.linspace(0, 6 * np.pi, len(load_kw))), 0)
    scenario = small(
        load_kw,
        step_minutes=step_minutes,
        pv=[{"name": "pv", "available_kw": sun_kw}],
        battery=[BATTERY | battery, BATTERY | {"name": "other", "charge_efficiency": 0.9}],
        grid=grid,
        tariff=TARIFF | {"import_price": prices},
        forecast={"kind": "learned"},
    )
    result = chronogrid.simulate(scenario, method=method, engine="direct")
    summary = result.summary
    assert not summary["violations"] and not summary["unserved_kwh"]
    assert summary["counted"].keys() <= {"final_kwh"}
    if "final_kwh" in battery:  # the last step's own surprise may still cost a little
        assert result.columns["store.stored_kwh"][-1] == approx(battery["final_kwh"], abs=6)
