import math

import pytest

import chronogrid
from chronogrid.errors import InputError, RunError
from chronogrid.scheduling.agent.policy import resolve

UNIT = {"name": "unit", "min_kw": 20, "max_kw": 100, "cost_per_kwh": 1, "min_up_hours": 2}
BATTERY = {"name": "store", "capacity_kwh": 50, "initial_kwh": 30, "charge_kw": 10}
BATTERY |= {"discharge_kw": 20}
POLICY_FILE = """
from dataclasses import dataclass

@dataclass
class Steady:
    power_kw: float = 30

    def __call__(self, observation):
        return {"unit": self.power_kw}

def broken(observation):
    return {"unit": 1 / (2 - observation.step)}
"""


@pytest.fixture
def site(small):
    return small(
        [50, 60, 70, 80],
        generator=[UNIT],
        battery=[BATTERY],
        pv=[{"name": "pv", "available_kw": [0, 10, 20, 0]}],
        grid={},
        tariff={"import_price": [1, 2, 3, 4]},
    )


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(POLICY_FILE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("command", [chronogrid.simulate, chronogrid.schedule])
def test_a_function_sees_the_true_state_and_is_obeyed(site, command):
    seen = []

    def policy(observation):
        seen.append(observation)
        return {"store": observation.batteries["store"].discharge_kw, "pv": 5}

    result = command(site, method=policy)
    assert result.columns["store.power_kw"].tolist() == [20, 10, 0, 0]
    assert result.columns["grid.power_kw"].tolist() == [30, 45, 65, 80]
    assert (result.summary["violations"], result.summary["clipped_setpoints"]) == ([], 0)
    assert [each.batteries["store"].stored_kwh for each in seen] == [30, 10, 0, 0]
    assert seen[1].time.hour == 1
    assert seen[1].net_load_kw.tolist() == [50, 50, 80]
    assert seen[1].import_price.tolist() == [2, 3, 4]


def test_impossible_setpoints_are_clipped_and_counted(site):
    answers = [{"unit": 5, "store": -99}, {"unit": 0}, {"store": math.nan}, {"pv": -1}]
    result = chronogrid.simulate(site, method=lambda observation: answers[observation.step])
    assert result.columns["unit.power_kw"].tolist() == [20, 20, 0, 0]
    assert result.columns["store.power_kw"].tolist() == [-10, 0, 0, 0]
    assert (result.summary["violations"], result.summary["clipped_setpoints"]) == ([], 5)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "returned NoneType"),
        ({"stor": 1}, "'stor', which is none of unit, store, pv, grid"),
        ({"store": "full"}, "Give one number"),
    ],
)
def test_an_answer_that_cannot_be_read_is_explained(site, answer, message):
    with pytest.raises(RunError, match=f"step 0.*{message}"):
        chronogrid.simulate(site, method=lambda observation: answer)


def test_a_class_from_a_file_takes_the_options(site, folder):
    scenario = site.with_settings({"agent.options.power_kw": 40})
    result = chronogrid.simulate(scenario, method="mine.py:Steady")
    assert set(result.columns["unit.power_kw"]) == {40}
    with pytest.raises(InputError, match="unexpected keyword argument 'powr'"):
        chronogrid.simulate(site.with_settings({"agent.options.powr": 1}), method="mine.py:Steady")


def test_an_exception_stops_the_run_with_the_users_traceback_and_keeps_the_steps(site, folder):
    with pytest.raises(RunError) as caught:
        chronogrid.simulate(site, method="mine.py:broken", output="out.h5")
    message = str(caught.value)
    assert "step 2" in message and "ZeroDivisionError" in message
    assert message.count("File ") == 1 and 'mine.py", line 12, in broken' in message
    assert len(chronogrid.open_result("out.h5.partial").dispatch) == 2


@pytest.mark.parametrize("command", [chronogrid.simulate, chronogrid.schedule])
def test_code_that_a_scenario_names_needs_consent(folder, site, command):
    (folder / "mine.py").write_text(POLICY_FILE + "open('ran', 'w').close()")
    scenario = site.with_settings({"agent.method": "mine.py:Steady"})
    with pytest.raises(InputError, match="--allow-code"):
        command(scenario)
    assert not (folder / "ran").exists()
    assert set(command(scenario, allow_code=True).columns["unit.power_kw"]) == {30}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("fats", 'Did you mean "fast"'),
        ("mine.py", "FILE.py:NAME"),
        ("other.py:Steady", "no file other.py"),
        ("mine.py:Stedy", "It defines: Steady, broken"),
    ],
)
def test_a_method_that_is_not_there_is_named(site, folder, name, message):
    with pytest.raises(InputError, match=message):
        resolve(site, name)


def test_options_go_to_the_method_that_they_are_meant_for(site):
    options = {"gap": 0.01, "cycle-charging": {"setpoint": 0.5}}
    scenario = site.with_settings({"agent": {"method": "exact", "options": options}})
    assert resolve(scenario).options == {"gap": 0.01}
    assert resolve(scenario, "cycle-charging").options == {"setpoint": 0.5}
    with pytest.raises(InputError, match=r'no option "setpont"\. Did you mean "setpoint"'):
        resolve(site.with_settings({"agent.options.setpont": 1}), "cycle-charging")
    with pytest.raises(InputError, match=r"agent\.options\.setpoint is 80"):
        resolve(site.with_settings({"agent.options.setpoint": 80}), "cycle-charging")


class Counting:
    """Its answers depend on all the steps so far."""

    def __init__(self):
        self.calls = 0

    def __call__(self, observation):
        self.calls += 1
        return {"unit": 20 + self.calls % 11}

    def state(self):
        return self.calls

    def restore(self, state):
        self.calls = state


@pytest.mark.parametrize(
    ("policy", "agent", "forecast"),
    [
        (Counting, {}, {}),
        ("cycle-charging", {}, {"kind": "persistence"}),
        ("fast", {"replan_every_steps": 5}, {"load_error": 0.2}),
    ],
)
def test_a_resumed_run_equals_an_unbroken_one(
    small, tmp_path, monkeypatch, policy, agent, forecast
):
    from chronogrid.sim.agent import AgentSim

    scenario = small(
        [30 + hour * 37 % 61 for hour in range(180)],
        generator=[UNIT | {"cost_per_hour": 30}],
        battery=[BATTERY],
        grid={"import_limit_kw": 40},
        tariff={"import_price": 2, "demand_price": 5},
        agent={"horizon_hours": 6, **agent},
        forecast=forecast,
    )
    unbroken = chronogrid.simulate(scenario, method=policy)
    advance = AgentSim.advance

    def failing(self, step, inputs):
        if step == 174:
            raise RunError("stopped")
        return advance(self, step, inputs)

    with monkeypatch.context() as patch, pytest.raises(RunError, match="stopped"):
        patch.setattr(AgentSim, "advance", failing)
        chronogrid.simulate(scenario, method=policy, output=tmp_path / "run.h5")
    resumed = chronogrid.simulate(scenario, method=policy, output=tmp_path / "run.h5", resume=True)
    assert resumed.dispatch.equals(unbroken.dispatch)
    assert resumed.summary["plans"] == unbroken.summary["plans"]
