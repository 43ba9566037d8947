import numpy as np
import pytest
from pytest import approx

import chronogrid
from chronogrid.errors import InputError
from chronogrid.sim.forecast import forecaster_for

ERRORS = {"load_error": 0.05, "wind_error": 0.2, "pv_error": 0.15}
HOURS = np.arange(6000)
SUN_KW = np.maximum(np.sin((HOURS % 24 - 6) * np.pi / 12), 0).round(6) * 50
UNIT = {"name": "unit", "count": 3, "min_kw": 20, "max_kw": 80, "cost_per_hour": 9}
UNIT |= {"cost_per_kwh": 1, "initial_hours": 3}
BATTERY = {"name": "store", "capacity_kwh": 80, "initial_kwh": 40, "charge_kw": 30}
BATTERY |= {"discharge_kw": 30, "charge_efficiency": 0.9}


@pytest.fixture(scope="module")
def island(small):
    def make(steps, **tables):
        hours = HOURS[:steps]
        wind_kw = 40 + 30 * np.sin(hours / 5)
        # A first value far above the others is the plants' rating, which then clips nothing.
        wind_kw[0], pv_kw = 400, np.append(400, SUN_KW[1:steps])
        return small(
            150 + 40 * np.sin(hours / 3),
            wind=[{"name": "wind", "available_kw": wind_kw.tolist()}],
            pv=[{"name": "pv", "available_kw": pv_kw.tolist()}],
            generator=[UNIT],
            battery=[BATTERY],
            **tables,
        )

    return make


def truth_of(scenario):
    return np.column_stack([scenario.load_kw, *(each.available_kw for each in scenario.plants)])


@pytest.fixture(scope="module")
def noisy(island):
    """[issue, lead, source]: the forecasts, and the truth at their times."""
    scenario = island(len(HOURS), forecast=ERRORS)
    forecaster, issues = forecaster_for(scenario), np.arange(1, scenario.steps - 24)
    forecast_kw = np.array([forecaster.issue(step).power_kw for step in issues])
    return forecast_kw, truth_of(scenario)[issues[:, None] + np.arange(24)]


def errors_of(noisy):
    forecast_kw, truth_kw = noisy
    return forecast_kw / np.where(truth_kw > 0, truth_kw, np.nan) - 1


def test_measured_errors_match_the_settings_and_grow_with_lead_time(noisy):
    errors = errors_of(noisy)
    spread = np.nanstd(errors, axis=0)
    assert spread[23] == approx([0.05, 0.2, 0.15], rel=0.07)
    assert spread[0] == approx(np.array([0.05, 0.2, 0.15]) / 24**0.5, rel=0.07)
    assert (np.diff(spread[[0, 2, 5, 11, 23]], axis=0) > 0).all()
    assert (np.abs(np.nanmean(errors[:, 23], axis=0)) < 0.15 * spread[23]).all()


def test_errors_are_correlated_in_time_and_between_forecasts_but_not_between_sources(noisy):
    errors = errors_of(noisy)
    load, wind = errors[:, :, 0], errors[:, :, 1]

    def correlation(one, other):
        return np.corrcoef(one, other)[0, 1]

    assert correlation(load[:, 22], load[:, 23]) == approx(np.exp(-1 / 6), abs=0.04)
    assert correlation(load[:-1, 23], load[1:, 22]) > 0.95
    # Twelve hours on, half of the variance has been revealed and the other half is the same.
    assert correlation(load[:-12, 23], load[12:, 11]) == approx(0.5**0.5, abs=0.05)
    assert abs(correlation(load[:, 23], wind[:, 23])) < 0.1


def test_forecasts_stay_physical(small):
    plant = {"name": "pv", "available_kw": SUN_KW[:200].tolist()}
    scenario = small([10] * 200, pv=[plant], forecast={"pv_error": 1, "load_error": 1})
    forecaster = forecaster_for(scenario)
    for step in range(200):
        load_kw, pv_kw = forecaster.issue(step).power_kw.T
        assert load_kw.min() >= 0 and pv_kw.min() >= 0 and pv_kw.max() <= 50
        assert not pv_kw[SUN_KW[step : step + len(pv_kw)] == 0].any()


def test_a_seed_repeats_bit_for_bit_and_another_differs(island):
    scenario = island(30, forecast=ERRORS)
    first, again, other = (
        chronogrid.simulate(each).dispatch for each in (scenario, scenario, scenario.with_seed(7))
    )
    assert first.equals(again)
    assert not first["forecast.load_kw"].equals(other["forecast.load_kw"])


def test_persistence_repeats_the_last_day_of_load_and_sun_and_the_last_wind(island):
    scenario = island(80, forecast={"kind": "persistence"})
    forecaster, truth_kw = forecaster_for(scenario), truth_of(scenario)
    for step in range(40):
        forecaster.issue(step)
        forecaster.observe(truth_kw[step])
    forecast = forecaster.issue(40)
    assert (forecast.power_kw[:, [0, 2]] == truth_kw[16:40, [0, 2]]).all()
    assert (forecast.power_kw[:, 1] == truth_kw[39, 1]).all()
    assert forecast.spread_kw[0] > 0


@pytest.mark.parametrize("step", [0, 5, 27])
def test_persistence_lets_no_truth_reach_the_setpoints(island, monkeypatch, step):
    from chronogrid.sim.agent import AgentSim

    advance, sent = AgentSim.advance, []

    def spy(self, *arguments):
        sent.append(advance(self, *arguments))
        return sent[-1]

    monkeypatch.setattr(AgentSim, "advance", spy)
    reserve = {"up": {"load_fraction": 0.1}, "shortfall_price": 50}
    scenario = island(30, forecast={"kind": "persistence"}, reserve=reserve)
    changed_kw = truth_of(scenario)
    changed_kw[step] = 900, 700, 500
    keys = ("load.power_kw", "wind.wind.available_kw", "pv.pv.available_kw")
    chronogrid.simulate(scenario)
    chronogrid.simulate(scenario.with_settings(dict(zip(keys, changed_kw.T, strict=True))))
    before, after = sent[:30], sent[30:]
    assert before[: step + 1] == after[: step + 1]
    assert before[step + 1] != after[step + 1]


def test_a_users_own_forecast_is_read_from_a_file(island, tmp_path):
    (tmp_path / "mine.csv").write_text("load_kw\n" + "140\n" * 24)
    mine = {"load_kw": {"file": str(tmp_path / "mine.csv")}, "available_kw": {"wind": 33}}
    scenario = island(24, forecast=mine)
    result = chronogrid.simulate(scenario)
    assert result.summary["violations"] == []
    assert set(result.columns["forecast.load_kw"]) == {140}
    assert set(result.columns["forecast.wind_kw"]) == {33}
    assert (result.columns["forecast.pv_kw"] == scenario.plants[1].available_kw).all()
    with pytest.raises(InputError, match=r'"wnd", which is no wind farm.*wind, pv'):
        island(24, forecast={"available_kw": {"wnd": 1}})


def test_the_bus_starts_a_unit_for_the_reserve_that_a_wrong_forecast_would_eat(island):
    reserve = {"up": {"kw": 30}, "shortfall_price": 50}
    scenario = island(96, forecast={"load_error": 0.3}, reserve=reserve, agent={"hedge": 0})
    foreseen = chronogrid.simulate(island(96, reserve=reserve)).summary["penalty"]
    assert chronogrid.simulate(scenario).summary["penalty"] == approx(foreseen, abs=1e-4)


def test_hedging_keeps_on_a_unit_that_could_not_come_back_in_time(small):
    load_kw = 85 + 12 * np.random.default_rng(3).standard_normal(72)
    unit = {"count": 2, "max_kw": 100, "cost_per_hour": 5, "cost_per_kwh": 1, "initial_hours": 9}
    scenario = small(load_kw, generator=[unit | {"min_down_hours": 8}], forecast={"load_kw": 85})
    bare, hedged = (
        chronogrid.simulate(scenario.with_settings({"agent.hedge": hedge})).summary
        for hedge in (0, 3)
    )
    assert hedged["unserved_kwh"] < bare["unserved_kwh"] / 4
    assert hedged["objective"] < bare["objective"]


def test_a_gust_is_curtailed_where_it_would_break_the_wind_rule(small):
    unit = UNIT | {"count": 1, "min_kw": 0, "max_kw": 200, "ramp_down_kw_per_hour": 200}
    scenario = small(
        [100, 100],
        generator=[unit],
        wind=[{"name": "wind", "available_kw": [20, 90]}],
        limits={"wind_fluctuation": True},
        forecast={"available_kw": {"wind": [20, 30]}},
    )
    result = chronogrid.simulate(scenario)
    # At 60 kW the wind has risen by 40, and the unit, at 40, can fall by as much.
    assert result.columns["wind.power_kw"] == approx([20, 60])
    assert result.summary["counted"] == {}


def test_the_hedge_starts_no_unit_where_capped_reserve_has_room_behind_it(small):
    unit = UNIT | {"max_kw": 100, "max_reserve_kw": 10}
    scenario = small(
        [100] * 12,
        generator=[unit],
        reserve={"up": {"kw": 20}, "shortfall_price": 50},
        forecast={"load_error": 0.2},
        agent={"hedge": 2},
    )
    result = chronogrid.simulate(scenario)
    assert sum(result.columns[f"unit_{n}.on"] for n in (1, 2, 3)).tolist() == [2] * 12
    assert result.summary["penalty"] == approx(0, abs=1e-6)


def test_a_forecasts_error_goes_to_the_battery_and_not_into_a_new_peak(small):
    scenario = small(
        [100, 60, 120, 60],
        battery=[BATTERY | {"initial_kwh": 80, "final_kwh": 50, "discharge_price": 50}],
        grid={},
        tariff={"import_price": 1, "demand_price": 10},
        forecast={"load_kw": [100, 60, 60, 60]},
    )
    grid_kw = chronogrid.simulate(scenario).columns["grid.power_kw"]
    assert grid_kw[2] == approx(90, abs=1e-3)  # all that the battery can take off
