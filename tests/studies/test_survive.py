"""Survival against answers worked by hand."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chronogrid
from chronogrid import InputError
from chronogrid.cli.main import main

HOURS = np.arange(1, 13)
FULL = {"initial_share": 1, "charge_price": 1000, "discharge_price": 1000}  # so it stays full
UNIT = {"max_kw": 20, "cost_per_kwh": 5}  # dearer than the grid, so it stays off
TANK = UNIT | {"fuel_l_per_kwh": 0.25}
FRAIL = UNIT | {"mean_hours_to_failure": 20, "mean_hours_to_repair": 5}
FRAIL |= {"start_failure_probability": 0.1}
WORKS = 0.8 * 0.9 * np.exp(-HOURS / 20)


def site(load_kw=10, steps=24, minutes=60, share=1, **equipment):
    return {
        "time": {"start": "2025-01-31T12:00:00", "steps": steps, "step_minutes": minutes},
        "load": {"power_kw": load_kw, "critical_share": share, "unserved_price": 10_000},
        "grid": {},
        "tariff": {"import_price": 0.1},
        "agent": {"method": "fast"},
        **{kind: one if isinstance(one, list) else [one] for kind, one in equipment.items()},
    }


def survive(**keys):
    return chronogrid.survive(site(**keys), 12)


def lasts(**keys):
    """The hours survived, which must be the same from every start."""
    found = survive(**keys)
    (hours,) = set(found.mean_hours_by_start)
    assert found.survival == (hours >= HOURS).tolist()
    assert (found.mean_hours, found.draws, max(found.standard_error)) == (hours, 0, 0)
    return hours


def battery(capacity_kwh, **keys):
    return {"capacity_kwh": capacity_kwh, **FULL, **keys}


@pytest.mark.parametrize(
    ("hours", "keys"),
    [
        (0, {}),
        (5, {"battery": battery(50)}),
        (10, {"battery": battery(50), "share": 0.5}),
        (3, {"battery": battery(50, min_share=0.2, discharge_efficiency=0.8)}),  # 32 kWh
        (5, {"battery": battery(50, backup_kwh=30)}),
        (2.5, {"battery": battery(26), "minutes": 15}),
        (0, {"battery": battery(50, power_kw=9)}),
        (4, {"battery": battery(50, inverter="inverter"), "inverter": {"efficiency": 0.9}}),
        (0, {"battery": battery(50, inverter="inverter"), "inverter": {"max_kw": 9}}),
        # The large one gives its 10 kW, and the small one 5 kW twice.
        (
            2,
            {
                "load_kw": 15,
                "battery": [battery(10, power_kw=10), battery(99, power_kw=10, name="b")],
            },
        ),
    ],
)
def test_a_battery_alone(hours, keys):
    assert lasts(**keys) == hours


@pytest.mark.parametrize(
    ("hours", "keys"),
    [
        (12, {"generator": TANK}),
        (4, {"generator": TANK | {"tank_l": 10}}),
        (2, {"generator": TANK | {"tank_l": 10, "fuel_l_per_hour": 1}}),  # 3.5 l/h
        (2, {"generator": TANK | {"tank_l": 10, "min_kw": 16}}),  # 4 l/h
        (2, {"generator": TANK | {"tank_l": 10, "fuel_l_per_kw2h": 0.02}}),  # 4.5 l/h
        (4, {"generator": TANK | {"tank_l": 30, "count": 2}, "load_kw": 30}),  # one tank for both
        (4, {"generator": TANK | {"tank_l": 22, "count": 2, "min_kw": 8}, "load_kw": 22}),
        (7, {"generator": TANK | {"tank_l": 11}, "battery": battery(26)}),  # 44 + 26 kWh
        (3, {"generator": TANK, "battery": battery(30), "load_kw": 30}),
        (0, {"generator": UNIT | {"start_ramp_kw": 5}}),
        (12, {"generator": UNIT | {"start_ramp_kw": 5}, "battery": battery(5)}),
    ],
)
def test_units_and_a_tank_that_runs_dry(hours, keys):
    assert lasts(**keys) == hours


@pytest.mark.parametrize(
    ("expected", "keys"),
    [
        (WORKS, {"generator": FRAIL}),
        (WORKS, {"generator": FRAIL, "minutes": 15}),
        (1 - (1 - WORKS) ** 2, {"generator": FRAIL | {"count": 2}}),
        (WORKS**2, {"generator": FRAIL | {"count": 2}, "load_kw": 30}),
        (np.append([1, 1], WORKS[:-2]), {"generator": FRAIL, "battery": battery(20)}),
        (WORKS * (HOURS <= 4), {"generator": FRAIL | TANK | {"tank_l": 10}}),
    ],
)
def test_unreliable_units(expected, keys):
    found = survive(**keys)
    error = np.array(found.standard_error)
    assert 0 < error.max() < 0.002
    assert (np.abs(found.survival - expected) <= 5 * error + 2e-5).all()


def test_the_standard_error_is_the_spread_over_seeds():
    scenario = site(steps=4, generator=FRAIL | {"count": 2})
    found = [chronogrid.survive(scenario | {"seed": seed}, 3, draws=4) for seed in range(16)]
    claimed = math.sqrt(np.mean([one.standard_error[-1] ** 2 for one in found]))
    assert np.std([one.survival[-1] for one in found], ddof=1) == pytest.approx(claimed, rel=0.5)


def test_a_running_unit_need_not_start():
    cheap = {"max_kw": 20, "initial_hours": 5, "start_failure_probability": 0.5}
    assert survive(generator=cheap).survival[-1] == 1


def test_an_outage_starts_from_the_normal_run_and_wraps_round():
    # The rule spends 10 kWh an hour, so 30, 20, 10 and 0 are left. The sun comes in the first hour.
    pv = {"available_kw": [10, 0, 0, 0, 0]}
    scenario = site(steps=5, pv=pv, battery={"capacity_kwh": 30, "initial_share": 1})
    found = chronogrid.survive(scenario, 12, method="npb")
    assert found.mean_hours_by_start == [4, 3, 2, 1, 0]
    scenario["battery"] = [battery(30)]
    assert chronogrid.survive(scenario, 12).mean_hours_by_start == [4, 3, 4, 4, 4]


@pytest.mark.parametrize("method", ["fast", "npb"])
def test_the_backup_is_there_for_every_outage(method):
    store = {"capacity_kwh": 50, "min_kwh": 10, "backup_kwh": 40, "initial_share": 1}
    lasted = chronogrid.survive(site(steps=6, battery=store), 12, method=method).mean_hours_by_start
    assert lasted[0] == 4 and min(lasted) >= 3


def test_the_sun_refills_the_battery_and_spares_the_tank():
    # 20 kWh carry each night once the battery is full, so only the first night may need fuel.
    pv, unit = {"available_kw": [30, 0, 0] * 2}, TANK | {"tank_l": 2.5}
    assert lasts(steps=6, pv=pv, battery=battery(20), generator=unit) == 12


def test_a_unit_in_maintenance_is_not_brought_back():
    away = UNIT | {"maintenance": [{"start": "2025-01-31T14:00:00", "hours": 2}]}
    assert survive(steps=6, generator=away).mean_hours_by_start == [12, 12, 0, 0, 12, 12]
    lost = UNIT | {"outage": away["maintenance"]}
    assert survive(steps=6, generator=lost).mean_hours_by_start == [2, 1, 0, 0, 4, 3]


def test_by_month_and_hour():
    load_kw = [10] * 12 + [30] * 12  # January's last hours, then February's first
    found = chronogrid.survive(site(load_kw, generator=UNIT), 1)
    assert found.by_month == [1, 0] + [None] * 10
    assert found.by_hour == [0] * 12 + [1] * 12
    assert found.by_month_and_hour[0] == [None] * 12 + [1] * 12


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 30), min_size=6, max_size=6), st.integers(1, 120))
def test_a_battery_lasts_until_the_load_sums_to_it(load_kw, capacity_kwh):
    found = survive(load_kw=load_kw, steps=6, battery=battery(capacity_kwh))
    sums = [np.cumsum(np.tile(load_kw, 3)[start : start + 12]) for start in range(6)]
    assert found.mean_hours_by_start == [(one <= capacity_kwh).sum() for one in sums]


def test_the_command_its_file_and_its_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = ["survive", "factory", "--set", "time.steps=8", "--hours", "3"]
    assert main([*words, "--json", "-o", "out.h5", "--csv", "out.csv"]) == 0
    printed, stored = json.loads(capsys.readouterr().out), chronogrid.open_study("out.h5")
    assert len(printed["survival"]) == 3
    assert (printed["survival"], printed["mean_hours"]) == (stored.survival, stored.mean_hours)
    assert {"survival", "by_month", "by_hour"} <= chronogrid.figures("out.h5").keys()


@pytest.mark.parametrize(
    ("scenario", "hours", "message"),
    [("village", 4, r"no \[grid\]"), (site(), 0, "hours is 0"), (site(), 1.5, "hours is 1.5")],
)
def test_mistakes_are_refused_before_the_run(scenario, hours, message):
    with pytest.raises(InputError, match=message):
        chronogrid.survive(scenario, hours, progress=lambda *_: pytest.fail("it ran"))
