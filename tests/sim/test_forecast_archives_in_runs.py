"""A run on forecasts as they were issued. Every figure is made up."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chronogrid
from chronogrid.errors import ChronogridWarning
from chronogrid.scenarios.part import part_of
from chronogrid.sim.forecast import forecaster_for

STEPS = 48
TIMES = pd.date_range("2024-03-13", periods=24 * 30, freq="h")
LOAD_KW = 10 + 4 * np.sin(np.arange(len(TIMES)) / 3.0) + np.arange(len(TIMES)) % 5
PV_KW = 20 * np.maximum(-np.cos(TIMES.hour.to_numpy() * np.pi / 12), 0).round(6)


def archive(truth_kw, steps=STEPS, every=6, leads=30, change=lambda issue, lead, kw: kw):
    rows = [
        (TIMES[issue], TIMES[issue + lead], change(issue, lead, truth_kw[issue + lead]))
        for issue in range(0, steps, every)
        for lead in range(leads)
    ]
    return {"file": pd.DataFrame(rows, columns=["issued", "time", "kW"]), "issued_column": "issued"}


def site(steps=STEPS, **forecast):
    return chronogrid.load_scenario(
        {
            "time": {"start": TIMES[0].isoformat(), "steps": steps},
            "load": {"power_kw": LOAD_KW[:steps].tolist(), "unserved_price": 10},
            "pv": [{"available_kw": PV_KW[:steps].tolist()}],
            "battery": [{"capacity_kwh": 40, "charge_kw": 10, "discharge_kw": 10}],
            "grid": {"export_limit_kw": 50},
            "tariff": {
                "import_price": (0.2 + 0.01 * (np.arange(steps) % 24)).tolist(),
                "export_price": 0.05,
            },
            "forecast": forecast,
        }
    )


def run(scenario, **keys):
    return chronogrid.simulate(scenario, engine="direct", **keys)


@pytest.mark.parametrize("kind", ["noisy", "persistence", "learned"])
def test_an_archive_of_the_truth_gives_the_result_of_perfect_forecasts(kind):
    archived = run(site(kind=kind, load_kw=archive(LOAD_KW), available_kw={"pv": archive(PV_KW)}))
    assert archived.summary["violations"] == []
    assert archived.summary["cost"] == pytest.approx(run(site()).summary["cost"], rel=1e-6)


@settings(max_examples=4, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([6, 18, 30]), st.sampled_from([0.0, 3.0]))
def test_changing_a_forecast_changes_no_step_before_its_issue(issued, factor):
    def dispatch(factor):
        def change(issue, lead, kw):
            return kw * (factor if issue >= issued else 1) + lead % 3

        return run(site(kind="persistence", load_kw=archive(LOAD_KW, change=change))).dispatch

    usual, changed = dispatch(1.0), dispatch(factor)
    pd.testing.assert_frame_equal(usual[:issued], changed[:issued], check_exact=True)
    assert changed["forecast.load_kw"].iloc[issued] != usual["forecast.load_kw"].iloc[issued]


def after(scenario, steps):
    forecaster = forecaster_for(scenario)
    for step in range(steps):
        forecaster.issue(step)
        forecaster.observe([LOAD_KW[step], PV_KW[step]])
    return forecaster


def test_bias_and_spread_are_learnt_by_lead_time():
    noise = np.random.default_rng(1).normal(size=(480, 24))

    def change(issue, lead, kw):
        return kw * (1 + 0.02 * lead) + 0.05 * lead * noise[issue, lead]

    scenario = site(480, kind="persistence", load_kw=archive(LOAD_KW, 480, 1, 24, change))
    forecaster = after(scenario, 450)
    forecast, leads = forecaster.issue(450), np.arange(24)
    left_kw = 0.05 * leads / (1 + 0.02 * leads)
    expected_kw = LOAD_KW[450:474] + left_kw * noise[450]
    assert forecast.power_kw[:, 0] == pytest.approx(expected_kw, rel=0.015)
    own_kw = np.sqrt(forecast.spread_kw**2 - forecast.spread_kw[0] ** 2)  # less the PV's
    assert own_kw == pytest.approx(left_kw, rel=0.15)
    resumed = forecaster_for(scenario)
    resumed.restore(forecaster.state())
    assert (resumed.issue(450).power_kw == forecast.power_kw).all()


def test_beyond_the_archive_kind_takes_over():
    short = archive(LOAD_KW + 1, every=1, leads=3)
    forecast = after(site(kind="persistence", load_kw=short), 24).issue(24)
    assert forecast.power_kw[3:, 0] == pytest.approx(LOAD_KW[3:24])
    with pytest.warns(ChronogridWarning, match="the run sees the truth. Set forecast.kind"):
        scenario = site(load_kw=short)
    first_kw = forecaster_for(scenario).issue(0).power_kw[:5, 0]
    assert first_kw - LOAD_KW[:5] == pytest.approx([1, 1, 1, 0, 0])


def test_an_archive_travels_with_a_result_and_a_part(tmp_path):
    keys = archive(LOAD_KW, change=lambda issue, lead, kw: kw + issue)
    keys["file"].to_csv(tmp_path / "issued.csv", index=False)
    scenario = site(kind="persistence", load_kw=keys | {"file": str(tmp_path / "issued.csv")})
    result = run(scenario, output=tmp_path / "run.h5")
    (tmp_path / "issued.csv").unlink()
    stored = chronogrid.open_result(tmp_path / "run.h5").scenario
    assert run(stored).summary["cost"] == result.summary["cost"]
    first_kw = forecaster_for(part_of(stored, 14, 10)).issue(0).power_kw[:, 0]
    assert first_kw == pytest.approx(LOAD_KW[14:24] + 12)


def test_an_archive_in_another_unit_than_the_truth_is_doubted():
    with pytest.warns(ChronogridWarning, match=r"forecast.load_kw has a mean of 1.2\d?e\+04"):
        site(kind="learned", load_kw=archive(1000 * LOAD_KW))
