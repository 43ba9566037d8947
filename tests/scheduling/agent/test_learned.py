"""Learned forecasts: what they know, what they must not know, and how they are scored."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import chronogrid
from chronogrid.analysis.report.run import run_contents
from chronogrid.errors import RunError
from chronogrid.sim.agent import AgentSim
from chronogrid.sim.forecast import forecaster_for

LEARNED = {"kind": "learned"}
BATTERY = {"name": "store", "capacity_kwh": 80, "initial_kwh": 40, "power_kw": 30}
SITE = {"battery": [BATTERY], "grid": {}, "tariff": {"import_price": 0.1, "demand_price": 20}}


def drifting(generator, steps, kept):
    """An autoregression of unit variance."""
    values = generator.standard_normal(steps)
    for step in range(1, steps):
        values[step] = kept * values[step - 1] + np.sqrt(1 - kept**2) * values[step]
    return values


def office(steps, step_minutes=60):
    """[step, source] from a Monday on: a load that rests at weekends, wind, and sun."""
    generator, hours = np.random.default_rng(3), np.arange(steps) * step_minutes / 60
    load, wind, cloud = (drifting(generator, steps, 0.8 ** (step_minutes / 60)) for _ in range(3))
    working = (hours % 168 < 120) & (hours % 24 >= 8) & (hours % 24 < 18)
    sun = np.maximum(-np.cos((hours + 0.5) * np.pi / 12), 0)
    power_kw = [100 + 60 * working + 5 * load, 30 + 6 * wind, sun * (30 + 5 * cloud)]
    return np.column_stack(power_kw).clip(min=0)


def site(small, truth_kw, **tables):
    wind, pv = ([{"name": n, "available_kw": truth_kw[:, i]}] for i, n in ((1, "w"), (2, "p")))
    return small(truth_kw[:, 0], wind=wind, pv=pv, **SITE | {"forecast": LEARNED} | tables)


def issues(scenario, truth_kw):
    forecaster, found = forecaster_for(scenario), []
    for step, measured_kw in enumerate(truth_kw):
        found.append(forecaster.issue(step))
        forecaster.observe(measured_kw)
    return found


def test_errors_near_the_least_possible_and_a_spread_that_tells_them(small):
    load_kw = office(24 * 70)[:, :1]
    found = issues(small(load_kw[:, 0], forecast=LEARNED, **SITE), load_kw)
    steps = np.arange(24 * 28, len(load_kw) - 24)
    for lead in (1, 3, 24):
        missed_kw = [found[t].power_kw[lead - 1, 0] - load_kw[t + lead - 1, 0] for t in steps]
        error_kw = np.sqrt(np.mean(np.square(missed_kw)))
        least_kw = 5 * np.sqrt(1 - 0.8 ** (2 * lead))  # of one who knows how the load was made
        assert 0.9 * least_kw < error_kw < 1.25 * least_kw
        spread_kw = np.mean([found[t].spread_kw[lead - 1] for t in steps])
        assert spread_kw == approx(error_kw, rel=0.6 if lead > 1 else 0.4)
    assert np.mean([found[t].spread_kw[0] / found[t].spread_kw[12] for t in steps]) < 0.8


def test_on_the_first_night_pv_is_expected_to_follow_the_suns_path():
    scenario = chronogrid.load_scenario("village", {"time.steps": 24, "forecast.kind": "learned"})
    (index,) = (i for i, plant in enumerate(scenario.plants) if plant.kind == "pv")
    truth_kw, forecast = scenario.plants[index].available_kw, forecaster_for(scenario).issue(0)
    expected_kw = forecast.power_kw[:, 1 + index]
    assert (
        np.abs(np.flatnonzero(expected_kw)[[0, -1]] - np.flatnonzero(truth_kw)[[0, -1]]).max() <= 1
    )
    noon = np.sin(np.radians(90 - 55.3 - 23))  # at Sand Point on the first of January
    assert expected_kw.max() == approx(0.5 * scenario.plants[index].rated_kw * noon, rel=0.05)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from([1, 5, 10, 15, 30, 60, 180, 1440]), st.sampled_from([0, 1e-3, 1, 1e5]))
def test_any_step_and_size_give_sound_forecasts_that_a_restored_learner_repeats(
    small, step_minutes, size
):
    truth_kw = size * office(200, step_minutes)
    truth_kw[150:160] = 0
    scenario = site(small, truth_kw + np.array([1e-9, 0, 0]), step_minutes=step_minutes)
    first, second = forecaster_for(scenario), forecaster_for(scenario)
    for step, measured_kw in enumerate(truth_kw):
        if step == 101:
            second.restore(json.loads(json.dumps(first.state())))
        forecast = first.issue(step)
        assert all(((part >= 0) & (part <= 1e3 * size)).all() for part in forecast)
        first.observe(measured_kw)
        if step >= 101:
            assert all(map(np.array_equal, forecast, second.issue(step)))
            second.observe(measured_kw)


@pytest.mark.parametrize(("method", "step"), [("fast", 0), ("fast", 59), ("peak-shaving", 59)])
def test_changing_the_truth_from_a_step_on_changes_nothing_before(small, monkeypatch, method, step):
    advance, seen = AgentSim.advance, []

    def spy(self, step, inputs):
        seen.append((inputs["forecast"], advance(self, step, inputs)))
        return seen[-1][1]

    monkeypatch.setattr(AgentSim, "advance", spy)
    truth_kw = office(72)
    changed_kw = truth_kw.copy()
    changed_kw[step:] = 3 * changed_kw[step:] + [50, 20, 0]  # which raises the plants' ratings too
    for power_kw in (truth_kw, changed_kw):
        chronogrid.simulate(site(small, power_kw), method=method, engine="direct")
    before, after = seen[:72], seen[72:]
    step -= method == "peak-shaving"  # a rule answers the load of the moment
    assert before[: step + 1] == after[: step + 1]
    assert before[step + 1] != after[step + 1]


@pytest.mark.parametrize(("method", "step_minutes"), [("fast", 60), ("peak-shaving", 10)])
def test_a_run_is_the_same_resumed_and_on_either_engine(
    small, tmp_path, monkeypatch, method, step_minutes
):
    scenario = site(small, office(200, step_minutes), step_minutes=step_minutes)
    unbroken = chronogrid.simulate(scenario, method=method, engine="direct")
    advance, options = AgentSim.advance, {"method": method, "output": tmp_path / "run.h5"}

    def failing(self, step, inputs):
        if step == 174:
            raise RunError("stopped")
        return advance(self, step, inputs)

    with monkeypatch.context() as patch, pytest.raises(RunError, match="stopped"):
        patch.setattr(AgentSim, "advance", failing)
        chronogrid.simulate(scenario, engine="mosaik", **options)
    resumed = chronogrid.simulate(scenario, engine="mosaik", resume=True, **options)
    assert resumed.dispatch.equals(unbroken.dispatch)
    assert resumed.summary["forecast_errors"] == unbroken.summary["forecast_errors"]


def test_the_summary_and_the_report_give_errors_by_lead_time(small):
    truth_kw = office(200)
    scenario = site(small, truth_kw)
    result, found = chronogrid.simulate(scenario, method="npb"), issues(scenario, truth_kw)
    errors = result.summary["forecast_errors"]
    assert errors["w"]["lead_hours"] == [1, 2, 3, 6, 12, 24]
    made = np.arange(1, 199 - 5)  # the last step's measurement comes after the last forecast
    missed_kw = np.array([found[t].power_kw[5] for t in made]) - truth_kw[made + 5]
    assert errors["p"]["rmse_kw"][3] == approx(np.sqrt(np.mean(missed_kw[:, 2] ** 2)))
    assert errors["load"]["bias_kw"][3] == approx(missed_kw[:, 0].mean())

    repeating = scenario.with_settings({"forecast.kind": "persistence"})
    for name, own in (
        chronogrid.simulate(repeating, method="npb").summary["forecast_errors"].items()
    ):
        assert own["mae_kw"] == approx(errors[name]["persistence_mae_kw"])

    (section,) = (one for one in run_contents(result).sections if one.title == "Forecasts")
    wind = errors["w"]
    row = ["w", 1, wind["rmse_kw"][0], wind["persistence_rmse_kw"][0]]
    assert section.listings[0].rows[6][:4] == row


def test_a_given_forecast_stands_beside_learned_ones(small):
    truth_kw = office(30)
    mixed = issues(site(small, truth_kw, forecast=LEARNED | {"load_kw": 123}), truth_kw)[-5]
    learned = issues(site(small, truth_kw), truth_kw)[-5]
    assert (mixed.power_kw[:, 0] == 123).all()
    assert np.array_equal(mixed.power_kw[:, 1:], learned.power_kw[:, 1:])
