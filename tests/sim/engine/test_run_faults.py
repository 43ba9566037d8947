"""A run that is stopped, killed or out of disk loses nothing, and resumes to the same result."""

import asyncio
import os
import signal
import subprocess
import sys
import time

import pytest

import chronogrid
from chronogrid.errors import RunError
from chronogrid.sim.base import CHECKPOINT_STEPS

STEPS = CHECKPOINT_STEPS + 22
STOP_STEP = CHECKPOINT_STEPS + 9

SCENARIO = f"""
time = {{ start = 2024-01-27T00:00:00, step_minutes = 60, steps = {STEPS} }}
load = {{ power_kw = 100, unserved_price = 50 }}
forecast = {{ load_error = 0.2, wind_error = 0.3 }}
grid = {{ import_limit_kw = 30, mean_hours_to_failure = 9, mean_hours_to_repair = 3 }}
tariff = {{ import_price = 2, demand_price = 5 }}

[[wind]]
name = "farm"
available_kw = 40
mean_hours_to_failure = 9
mean_hours_to_repair = 3

[[battery]]
name = "b"
capacity_kwh = 90
initial_kwh = 40
fade_per_cycle = 0.001

[[generator]]
name = "g"
count = 3
min_kw = 10
max_kw = 50
cost_per_kwh = 1
min_up_hours = 5
min_down_hours = 4
ramp_up_kw_per_hour = 15
start_failure_probability = 0.3
mean_hours_to_failure = 15
mean_hours_to_repair = 3
"""

POLICY = """
import os, resource, signal

def policy(seen):
    if os.environ.get("FAULT") and seen.step == int(os.environ["FAULT_STEP"]):
        if os.environ["FAULT"] == "raise":
            raise ValueError("on purpose")
        if os.environ["FAULT"] == "full":
            resource.setrlimit(resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        else:
            os.kill(os.getpid(), getattr(signal, os.environ["FAULT"]))
    return {"b": seen.net_load_kw[0] - 60, "g_1": 30 * (seen.step % 7 > 2)}
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "site.toml").write_text(SCENARIO)
    (folder / "policy.py").write_text(POLICY)
    scenario, method = str(folder / "site.toml"), f"{folder / 'policy.py'}:policy"
    return scenario, method, chronogrid.simulate(scenario, method=method)


def assert_resumes(study, output, engine="mosaik"):
    scenario, method, unbroken = study
    steps = []
    resumed = chronogrid.simulate(
        scenario,
        method=method,
        output=output,
        resume=True,
        engine=engine,
        progress=lambda n, _: steps.append(n),
    )
    assert min(steps) > CHECKPOINT_STEPS
    assert resumed.dispatch.equals(unbroken.dispatch)
    assert resumed.summary | {"solve_seconds": 0} == unbroken.summary | {"solve_seconds": 0}
    assert resumed.tables.keys() == unbroken.tables.keys() >= {"events", "bills"}
    assert all(resumed.tables[name].equals(table) for name, table in unbroken.tables.items())
    assert [path.name for path in output.parent.iterdir()] == [output.name]


@pytest.mark.parametrize(("engine", "other"), [("mosaik", "direct"), ("direct", "mosaik")])
@pytest.mark.parametrize(
    ("fault", "error"),
    [("raise", RunError), ("SIGINT", KeyboardInterrupt), ("SIGTERM", KeyboardInterrupt)],
)
def test_a_stopped_run_keeps_its_steps_and_the_earlier_result(
    study, tmp_path, monkeypatch, fault, error, engine, other
):
    scenario, method, unbroken = study
    output = tmp_path / "run.h5"
    unbroken.save(output)
    earlier, handler = output.read_bytes(), signal.getsignal(signal.SIGTERM)
    with monkeypatch.context() as patch, pytest.raises(error) as caught:
        patch.setenv("FAULT", fault)
        patch.setenv("FAULT_STEP", str(STOP_STEP))
        chronogrid.simulate(scenario, method=method, output=output, engine=engine)
    assert output.read_bytes() == earlier
    assert signal.getsignal(signal.SIGTERM) is handler
    kept_steps = STOP_STEP + (engine == "direct" and fault != "raise")  # it finishes the step
    for kept in (caught.value.result, chronogrid.open_result(tmp_path / "run.h5.partial")):
        assert not kept.complete
        assert kept.dispatch.equals(unbroken.dispatch[:kept_steps])
    assert_resumes(study, output, other)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_leaves_a_file_that_resumes(study, tmp_path):
    scenario, method, unbroken = study
    output = tmp_path / "run.h5"
    ended = subprocess.run(
        [sys.executable, "-m", "chronogrid", "run", scenario, "--method", method, "-o", output],
        env=os.environ | {"FAULT": "full", "FAULT_STEP": str(STOP_STEP)},
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 1
    assert "Traceback" not in ended.stderr
    assert "run.h5" in ended.stderr
    kept = chronogrid.open_result(tmp_path / "run.h5.partial")
    assert not kept.complete and len(kept.dispatch) >= CHECKPOINT_STEPS
    assert kept.dispatch.equals(unbroken.dispatch[: len(kept.dispatch)])
    assert_resumes(study, output)


@pytest.mark.parametrize("engine", ["mosaik", "direct"])
def test_ctrl_c_breaks_off_a_step_that_does_not_end(study, monkeypatch, engine):
    slept = []

    def stuck(observation):
        if observation.step == 3:
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(60)
            slept.append(True)
        return {}

    monkeypatch.setattr("chronogrid.sim.engine.interrupts._PATIENCE_SECONDS", 0.05)
    with pytest.raises(KeyboardInterrupt) as caught:
        chronogrid.simulate(study[0], method=stuck, engine=engine)
    assert not slept and len(caught.value.result.dispatch) == 3


def test_simulate_works_inside_a_running_event_loop(study):
    scenario, method, _ = study
    short = chronogrid.load_scenario(scenario, {"time.steps": 30})

    async def cell():
        result = chronogrid.simulate(short, method=method)
        await asyncio.sleep(0)
        return result

    assert asyncio.run(cell()).dispatch.equals(chronogrid.simulate(short, method=method).dispatch)


def test_ctrl_c_stops_a_run_inside_a_running_event_loop(study, monkeypatch):
    scenario, method, _ = study
    monkeypatch.setenv("FAULT", "SIGINT")
    monkeypatch.setenv("FAULT_STEP", "5")

    async def cell():
        with pytest.raises(KeyboardInterrupt) as caught:
            chronogrid.simulate(scenario, method=method)
        return caught.value.result

    assert 5 <= len(asyncio.run(cell()).dispatch) < STEPS


@pytest.mark.skipif(sys.platform != "linux", reason="forks its runs")
def test_kills_at_random_moments_resume_to_the_identical_result(cases):
    command = [sys.executable, "-m", "benchmarks", "kills", "--quick"]
    ended = subprocess.run(command, cwd=cases.parent.parent, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert "ended in the identical result" in ended.stdout
