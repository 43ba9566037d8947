"""Penghu's year against the same mosaik world with idle simulators, and its growth with steps."""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import chronogrid
from chronogrid.analysis.storage.writer import ResultWriter
from chronogrid.scenarios.scenario import Scenario
from chronogrid.scheduling.agent import deciders
from chronogrid.sim.engine.event_loop import run_to_end
from chronogrid.sim.engine.roster import Member, roster
from chronogrid.sim.engine.world import run_world
from chronogrid.sim.recorder import RecorderSim, finish

# Processor time, of all threads: it is the wall clock's on a quiet machine, and steadier otherwise.
clock = time.process_time

_ONE_RUN = """
import json, resource, sys, time, chronogrid
name, steps, output = sys.argv[1:]
chronogrid.simulate(chronogrid.load_scenario(name, {"time.steps": 4}))
started = time.process_time()
chronogrid.simulate(chronogrid.load_scenario(name, {"time.steps": int(steps)}), output=output)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak *= 1 if sys.platform == "darwin" else 1024
print(json.dumps([time.process_time() - started, peak / 1e6]))
"""


def run_seconds(scenario: Scenario) -> float:
    """A whole `simulate`, with its file, audit and summary. Compiled code is loaded beforehand."""
    chronogrid.simulate(scenario.with_settings({"time.steps": min(scenario.steps, 4)}))
    with tempfile.TemporaryDirectory() as folder:
        started = clock()
        summary = chronogrid.simulate(scenario, output=Path(folder) / "run.h5").summary
        seconds = clock() - started
    print({key: summary[key] for key in ("steps", "plans", "cost", "penalty", "violations")})
    return seconds


def idle_seconds(scenario: Scenario) -> float:
    """The same simulators, entities and connections, where a step does nothing at all."""
    step_seconds = scenario.time.step_minutes * 60
    started = []

    def idle(kind: Any) -> Any:
        class Idle(kind):
            data = None

            def setup_done(self) -> None:
                started.append(clock())

            def step(self, time: int, inputs: Any, max_advance: int) -> int:
                return time + step_seconds

            def get_data(self, outputs: Any) -> Any:
                if self.data is None:
                    self.data = {eid: dict.fromkeys(attrs, 0.0) for eid, attrs in outputs.items()}
                return self.data

        return Idle()

    with ResultWriter(scenario, kind="run", method="idle") as writer:
        _run_with(scenario, idle, writer)
    return clock() - started[-1]


def seconds_by_part(scenario: Scenario) -> dict[str, float]:
    """Where a run's time goes. Reading the clock so often makes it a little slower."""
    spent: Counter[str] = Counter()

    def counted(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            started = clock()
            answer = function(*arguments)
            spent[name] += clock() - started
            return answer

        return call

    def timed(kind: Any) -> Any:
        class Timed(kind):
            def step(self, time: int, inputs: Any, max_advance: int) -> int:
                return counted(self.name, super().step)(time, inputs, max_advance)

            def get_data(self, outputs: Any) -> Any:
                return counted(self.name, super().get_data)(outputs)

        return Timed()

    planning = mock.patch.object(deciders, "timed_plan", counted("method", deciders.timed_plan))
    with tempfile.TemporaryDirectory() as folder, planning:
        output, method = Path(folder) / "run.h5", scenario.agent.method
        with ResultWriter(scenario, output, kind="run", method=method) as writer:
            started = clock()
            recorder = _run_with(scenario, timed, writer)
            stepped = clock()
            finish(writer, recorder.checkpoint)
            finished = clock()
    solving = spent.pop("method")
    return {
        "mosaik, with starting the simulators": stepped - started - sum(spent.values()),
        f"the method ({method})": solving,
        **dict(spent - Counter(agent=solving)),
        "audit, summary and compression": finished - stepped,
    }


def _run_with(scenario: Scenario, change: Callable[[Any], Any], writer: ResultWriter) -> Any:
    members = [Member(member.name, change(member.code)) for member in roster(scenario)]
    recorder = change(RecorderSim)
    run_to_end(
        run_world(scenario, members, Member("recorder", recorder, options={"writer": writer}))
    )
    return recorder


def against_idle(scenario: Scenario) -> float:
    """Print a run's time beside the idle world's, and its parts. Returns the ratio."""
    real, idle = run_seconds(scenario), idle_seconds(scenario)
    print(f"\n{scenario.name}, {scenario.steps} steps, {len(roster(scenario)) + 1} simulators")
    print(f"{'':40}{'s':>8}{'ms a step':>11}")
    rows = {"run": real, "idle world": idle}
    parts = sorted(seconds_by_part(scenario).items(), key=lambda part: -part[1])
    for name, seconds in (rows | {f"  {name}": seconds for name, seconds in parts}).items():
        print(f"{name:40}{seconds:8.2f}{1000 * seconds / scenario.steps:11.3f}")
    print(f"run / idle world: {real / idle:.2f}")
    return real / idle


def growth(name: str, steps: int) -> None:
    """Print time and peak memory for `steps` and for ten times as many, a process each."""
    print(f"\n{'steps':>8}{'s':>9}{'peak MB':>9}")
    figures = []
    for count in (steps, 10 * steps):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", _ONE_RUN, name, str(count), f"{folder}/run.h5"]
            seconds, peak_mb = json.loads(subprocess.check_output(command))
        figures.append((seconds, peak_mb))
        print(f"{count:8}{seconds:9.2f}{peak_mb:9.0f}")
    (short_s, short_mb), (long_s, long_mb) = figures
    print(f"{'ratio':>8}{long_s / short_s:9.2f}{long_mb / short_mb:9.2f}")


def run(quick: bool) -> None:
    steps = 1000 if quick else 8760
    against_idle(chronogrid.load_scenario("penghu", {"time.steps": steps}))
    growth("penghu", steps // 10)
