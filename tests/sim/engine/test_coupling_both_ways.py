"""Simulators with other steps than the study's, and policies that talk to them."""

import math

import mosaik_api_v3
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chronogrid
from chronogrid.errors import InputError, RunError
from chronogrid.sim.base import Simulator


class Timed(mosaik_api_v3.Simulator):
    """Its `y` is a function of the minute and of its input `x`, if it has one."""

    def __init__(self, function, minutes, kind="time-based"):
        model = {"public": True, "params": [], "attrs": ["x", "y"]}
        super().__init__({"type": kind, "models": {"Timed": model}})
        self.function, self.minutes, self.seen = function, minutes, []

    def create(self, num, model):
        return [{"eid": "one", "type": model}]

    def step(self, time, inputs, max_advance):
        self.seen.append(next(iter(inputs.get("one", {}).get("x", {}).values()), None))
        self.y = self.function(time // 60, self.seen[-1])
        return time + 60 * self.minutes

    def get_data(self, outputs):
        return {"one": {"y": self.y}}


def run(simulator, load_kw, method=lambda seen: {}, **links):
    site = {
        "time": {"start": "2024-01-01T00:00:00", "steps": len(load_kw)},
        "load": {"power_kw": load_kw, "unserved_price": 50},
        "grid": {},
        "tariff": {"import_price": 1},
    }
    theirs = {"name": "house", "python": simulator, "model": "Timed", **links}
    return chronogrid.simulate(chronogrid.load_scenario(site), method=method, simulators=[theirs])


AS_LOAD = {"attr": "y", "signal": "load.power_kw", "add": True}


@pytest.mark.parametrize("kind", ["time-based", "hybrid"])
def test_a_finer_simulators_power_is_averaged(kind):
    heater = Timed(lambda minute, _: 6.0 * (minute % 60 < 15), 5, kind)
    result = run(heater, [0] * 24, output=[AS_LOAD])
    assert (result.summary["cost"], result.summary["violations"]) == (pytest.approx(36), [])


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([1, 7, 25, 60, 90, 130]), st.lists(st.floats(0, 9), min_size=2, max_size=5))
def test_energy_is_kept_at_any_ratio_of_steps(minutes, pattern_kw):
    by_minute_kw = np.resize(pattern_kw, 360).repeat(minutes)[:360]
    result = run(Timed(lambda minute, _: by_minute_kw[minute], minutes), [0] * 6, output=[AS_LOAD])
    expected_kw = by_minute_kw.reshape(6, 60).mean(axis=1)
    assert result.dispatch["load.power_kw"].to_numpy() == pytest.approx(expected_kw)


@pytest.mark.parametrize("minutes", [7, 45, 60, 90])
def test_a_power_that_is_sent_keeps_its_energy(minutes):
    meter, load_kw = Timed(lambda minute, x: x, minutes), [0, 9, 2, 7, 1, 8] + [4] * 15
    run(meter, load_kw, input=[{"signal": "bus.grid_kw", "attr": "x"}])
    assert sum(meter.seen) * minutes / 60 == pytest.approx(sum(load_kw))
    assert 0 <= min(meter.seen) <= max(meter.seen) <= 9


def test_what_is_no_power_takes_its_last_value_unless_told():
    links = [{"attr": "y", "column": "last_c"}, {"attr": "y", "column": "c", "aggregate": "mean"}]
    links += [{"attr": "y", "column": "last_kw", "aggregate": "last"}]
    row = run(Timed(lambda minute, _: minute, 20), [0], output=links).dispatch.iloc[0]
    assert (row["last_c"], row["c"], row["last_kw"]) == (40, 20, 40)


def test_a_bad_value_within_a_step_stops_the_run():
    with pytest.raises(RunError, match="no number"):
        run(Timed(lambda minute, _: "off" if minute == 20 else 1, 20), [0], output=[AS_LOAD])


BOTH_WAYS = {
    "input": [{"signal": "agent.heat_kw", "attr": "x"}],
    "output": [AS_LOAD, {"attr": "y", "column": "heater.power_kw"}],
}


@pytest.mark.parametrize("key", ["heat_kw", "house.x"])
def test_a_policy_reads_the_step_before_and_acts_in_this_one(key):
    seen = []

    def policy(observation):
        seen.append((observation.signals["heater.power_kw"], observation.signals.get("house.y")))
        return {key: observation.step + 1} if observation.step != 2 else {}

    house = Timed(lambda minute, x: 0.5 if x is None else x, 15)
    result = run(house, [0] * 4, policy, **BOTH_WAYS)
    assert result.dispatch["load.power_kw"].tolist() == [1, 2, 0.5, 4]
    assert math.isnan(seen[0][0])
    assert (seen[0][1], seen[1:]) == (None, [(1, 1), (2, 2), (0.5, 0.5)])


def test_mistakes_in_talking_are_named():
    def house():
        return Timed(lambda minute, x: 0, 60)

    with pytest.raises(RunError, match=r"none of the signals: house\.y, heater\.power_kw"):
        run(house(), [0], lambda seen: {"heat_kw": seen.signals["room"]}, **BOTH_WAYS)
    with pytest.raises(RunError, match="set 'heat_kw' to 'warm'"):
        run(house(), [0], lambda seen: {"heat_kw": "warm"}, **BOTH_WAYS)
    with pytest.raises(InputError, match=r'"agent\.heat_kw", which is not there'):
        run(house(), [0], "fast", **BOTH_WAYS)


def test_anothers_forecast_is_scored_as_ours_is():
    class TooHigh(Simulator):
        name, model = "forecast", "Forecast"

        def prepare(self):
            return {"forecast": None}

        def advance(self, step, inputs):
            load_kw = (self.scenario.load_kw[step : step + 24] + 2).tolist()
            return {"forecast": {"power_kw": [load_kw], "spread_kw": [0.0] * len(load_kw)}}

    load_kw = [5.0 + step % 7 for step in range(30)]
    site = {
        "time": {"start": "2024-01-01T00:00:00", "steps": 30},
        "load": {"power_kw": load_kw, "unserved_price": 50},
        "grid": {},
    }
    theirs = {"name": "theirs", "replaces": "forecast", "python": TooHigh}
    replaced = chronogrid.simulate(chronogrid.load_scenario(site), simulators=[theirs])
    as_given = {"forecast.load_kw": [kw + 2 for kw in load_kw]}
    ours = chronogrid.simulate(chronogrid.load_scenario(site, as_given), engine="direct")
    assert replaced.summary["forecast_errors"] == ours.summary["forecast_errors"]
    assert set(replaced.summary["forecast_errors"]["load"]["bias_kw"]) == {2}
    assert replaced.dispatch["forecast.load_kw"].equals(ours.dispatch["forecast.load_kw"])
