"""The agent outside a run."""

import json
import math
import pickle

import pandas as pd
import pytest

import chronogrid
from chronogrid import Controller
from chronogrid.errors import ChronogridWarning, InputError
from chronogrid.scheduling.agent.uncertainty.advice import Adviser
from chronogrid.sim.agent import AgentSim

FAILING = {"generator.*.mean_hours_to_failure": 10, "generator.*.mean_hours_to_repair": 3}
CASES = {
    "village": {"forecast.kind": "learned", **FAILING},
    "home": {"forecast.kind": "persistence", "agent.replan_every_steps": 3},
    "bidding": {"forecast.load_error": 0.1},
    "penghu": {
        "forecast.wind_error": 0.2,
        "wind.*.mean_hours_to_failure": 10,
        "wind.*.mean_hours_to_repair": 5,
    },
}
SITE = {
    "time": {"start": "2024-03-13T00:00:00", "steps": 48},
    "load": {"power_kw": 5, "unserved_price": 10},
    "battery": [{"capacity_kwh": 10, "initial_kwh": 0, "charge_kw": 10, "discharge_kw": 10}],
    "grid": {},
    "tariff": {"import_price": [1, 3] * 24},
}
TIMES = pd.date_range("2024-03-13", periods=48, freq="h")
FULL = {"battery.stored_kwh": 10, "grid.power_kw": 15, "load.power_kw": 5}


def run_with_setpoints(scenario, monkeypatch):
    sent, advance = [], AgentSim.advance
    with monkeypatch.context() as patch:
        patch.setattr(Adviser, "needs_plan", lambda *_: True)  # as its set-points are watched
        patch.setattr(AgentSim, "advance", lambda *args: sent.append(advance(*args)) or sent[-1])
        return chronogrid.simulate(scenario, engine="direct").dispatch, sent


def fed(controller, dispatch, steps):
    times = dispatch.index
    return [controller.decide(times[at], dispatch.iloc[at - 1] if at else {}) for at in steps]


@pytest.mark.filterwarnings("error::chronogrid.errors.ChronogridWarning")
@pytest.mark.parametrize("name", CASES)
def test_a_runs_measurements_give_that_runs_setpoints(name, monkeypatch):
    whole = chronogrid.load_scenario(name, CASES[name])
    scenario = whole.with_settings({"time.steps": 40}) if whole.steps > 100 else whole
    dispatch, sent = run_with_setpoints(scenario, monkeypatch)
    for ours, runs in zip(fed(Controller(scenario), dispatch, range(40)), sent, strict=False):
        units_kw = [ours.pop(unit.name) for unit in scenario.units]
        assert units_kw == pytest.approx(runs.get("unit_kw", []), abs=1e-6)
        assert ours.pop("grid", runs["grid_kw"]) == pytest.approx(runs["grid_kw"], abs=1e-6)
        assert ours == pytest.approx({one: runs[f"{one}.setpoint_kw"] for one in ours}, abs=1e-6)


SETTLED = {
    "village": {"forecast.kind": "learned", "battery.1.fade_per_cycle": 0.02, **FAILING},
    "home": {"forecast.kind": "learned", "grid.mean_hours_to_failure": 9}
    | {"grid.mean_hours_to_repair": 3},
    "el-hierro": {"forecast.kind": "persistence"},
    "penghu": {"forecast.wind_error": 0.2},
}


@pytest.mark.filterwarnings("error::chronogrid.errors.ChronogridWarning")
@pytest.mark.parametrize("name", SETTLED)
def test_on_the_present_it_settles_as_that_runs_bus_did(name):
    scenario = chronogrid.load_scenario(name, SETTLED[name] | {"time.steps": 30})
    dispatch = chronogrid.simulate(scenario, engine="direct").dispatch
    controller, measured = Controller(scenario), {}
    for time, row in dispatch.iterrows():
        controller.decide(time, measured)
        controller.settle({**row, "load.power_kw": 0})  # it leaves no trace
        ours, measured = controller.settle(row), row
        assert ours.pop("unserved", 0) == pytest.approx(row["load.unserved_kw"], abs=1e-4)
        assert ours == pytest.approx({one: row[f"{one}.power_kw"] for one in ours}, abs=1e-4)


def test_it_settles_on_the_prices_that_it_was_told():
    keys = {"forecast.kind": "learned", "battery.1.initial_kwh": 5, "tariff.import_price": 1}
    controller = Controller(chronogrid.load_scenario(SITE, keys))
    with pytest.raises(InputError, match="Call `decide` first"):
        controller.settle({})
    controller.decide(TIMES[0], {}, {"load.power_kw": [5] * 24, "import_price": [9] + [1] * 47})
    assert controller.settle({"load.power_kw": 3}) == pytest.approx({"battery": 3, "grid": 0})
    with pytest.raises(InputError, match="Give a dict or one row"):
        controller.settle([3])


@pytest.mark.parametrize("rule", ["load-following", "cycle-charging"])
def test_a_rule_that_is_told_the_present_gives_its_runs_setpoints(rule, monkeypatch):
    settings = {"forecast.kind": "learned", "time.steps": 40, "agent.method": rule}
    scenario = chronogrid.load_scenario("village", settings)
    dispatch, sent = run_with_setpoints(scenario, monkeypatch)
    controller, measured = Controller(scenario), {}
    for (time, row), runs in zip(dispatch.iterrows(), sent, strict=True):
        now = {
            name: [row[name]] for name in ("load.power_kw", "wind.available_kw", "pv.available_kw")
        }
        ours, measured = controller.decide(time, measured, now), row
        assert [ours[unit.name] for unit in scenario.units] == pytest.approx(runs["unit_kw"])
        assert ours["battery"] == pytest.approx(runs["battery.setpoint_kw"], abs=1e-6)


def test_it_reads_no_series_and_goes_on_after_a_restart():
    settings = {"forecast.kind": "learned", "time.steps": 60}
    dispatch = chronogrid.simulate(
        chronogrid.load_scenario("home", settings), engine="direct"
    ).dispatch
    controller = Controller(chronogrid.load_scenario("home", settings))
    blind = Controller(chronogrid.load_scenario("home", settings | {"load.power_kw": 0}))
    assert fed(blind, dispatch, range(31)) == fed(controller, dispatch, range(31))
    restored = Controller(controller.scenario)
    restored.restore(json.loads(json.dumps(controller.state())))
    unpickled = pickle.loads(pickle.dumps(controller))
    expected = [pytest.approx(one, abs=1e-6) for one in fed(controller, dispatch, range(31, 60))]
    assert fed(restored, dispatch, range(31, 60)) == expected
    assert fed(unpickled, dispatch, range(31, 60)) == expected
    with pytest.raises(InputError, match="other equipment"):
        Controller(SITE).restore(controller.state())


def test_a_restart_changes_nothing_though_the_agent_keeps_values_between_plans():
    price = [0.3 + 0.1 * math.sin(step / 3.5) + 0.05 * math.cos(step) for step in range(200)]
    settings = {"time.steps": 200, "agent.horizon_hours": 8, "tariff.import_price": price}
    scenario = chronogrid.load_scenario(SITE, settings | {"battery.1.capacity_kwh": 120})
    dispatch = chronogrid.simulate(scenario, engine="direct").dispatch
    controller = Controller(scenario)
    for steps in (range(21), range(21, 175), range(175, 200)):
        twin = pickle.loads(pickle.dumps(controller))
        assert fed(twin, dispatch, steps) == fed(controller, dispatch, steps)


def test_it_may_begin_at_any_step_from_a_measured_state():
    setpoints = Controller(SITE).decide("2024-03-13 07:00:20", {"battery.stored_kwh": 4})
    assert (setpoints["battery"], setpoints["grid"]) == pytest.approx((4, 1))


def test_its_own_forecast_gives_way_to_the_callers():
    for load_kw in ([2, 1], pd.Series([9, 2, 1], TIMES[:3])):
        controller = Controller(SITE)
        setpoints = controller.decide(TIMES[1], FULL, {"load.power_kw": load_kw})
        assert (setpoints["battery"], setpoints["grid"]) == pytest.approx((2, 0))


def test_prices_that_it_is_told_are_remembered():
    controller = Controller(SITE)
    assert controller.decide(TIMES[0], {}, {"import_price": [3, 1, 9]})["battery"] == 0
    controller = pickle.loads(pickle.dumps(controller))
    assert controller.decide(TIMES[1], FULL | {"battery.stored_kwh": 0})["battery"] < -4
    assert controller.plan["battery.power_kw"][TIMES[2]] == pytest.approx(5)


def started():
    controller = Controller(SITE)
    return controller, controller.decide(TIMES[0], {})


@pytest.mark.parametrize(
    "lacking", [{"battery.stored_kwh": float("nan")}, {"battery.stored_kwh": None}]
)
def test_a_missing_reading_is_taken_as_expected(lacking):
    controller, _ = started()
    with pytest.warns(ChronogridWarning, match=r"01:00: no reading of battery\.stored_kwh"):
        setpoints = controller.decide(TIMES[1], FULL | lacking | {"battery.power_kw": -3})
    assert setpoints["battery"] == pytest.approx(3)


def test_a_reading_is_clipped_if_near_its_range_and_else_refused():
    controller, _ = started()
    for reading in (85, "full"):
        with pytest.raises(InputError, match=r"01:00: battery\.stored_kwh is .*0 to 10"):
            controller.decide(TIMES[1], FULL | {"battery.stored_kwh": reading})
    assert controller.decide(TIMES[1], FULL | {"battery.stored_kwh": -0.1})["battery"] == 0


def test_late_calls_and_readings_are_named():
    controller, _ = started()
    with pytest.warns(ChronogridWarning, match="2 steps were passed over"):
        assert controller.decide(TIMES[3], FULL)["battery"] == pytest.approx(5)
    with pytest.warns(ChronogridWarning, match="those of 2024-03-13 01:00, which is late"):
        controller.decide(TIMES[4], pd.Series(FULL, name=TIMES[1]))
    for time in (TIMES[4], "2025-01-01"):
        with pytest.raises(InputError, match="still to decide are those from 2024-03-13 05:00"):
            controller.decide(time, FULL)
    for forecast, message in (({"sun": [1]}, "none of"), ({"load": [1, None]}, "no gap")):
        with pytest.raises(InputError, match=message):
            controller.decide(TIMES[5], FULL, forecast)
