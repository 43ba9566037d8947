"""Penghu's year on both engines against the first release, and where a step's time goes.

Both sides run that release's penghu.toml. It is unpacked from git into the user's cache, and has to
compile once; CHRONOGRID_FIRST_RELEASE may name a folder that holds it as `chronogrid` already.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest import mock

import chronogrid
from chronogrid.analysis.storage.writer import ResultWriter
from chronogrid.cli.output import print_table
from chronogrid.scenarios.scenario import Scenario
from chronogrid.scheduling.agent import deciders
from chronogrid.sim.engine.roster import own_class, own_names
from chronogrid.sim.recorder import RecorderSim

from . import first_release

# Processor time, of all threads: it is the wall clock's on a quiet machine, and steadier otherwise.
clock = time.process_time
TURNS = 3  # the two sides alternate, and each one's median counts

_ONE_SIDE = """
import json, sys, time, warnings, chronogrid
warnings.simplefilter("ignore")
file, steps, call = sys.argv[1:]
from chronogrid.sim.agent import AgentSim
advance, planning = AgentSim.advance, []
def timed(*arguments):
    started = time.perf_counter()
    signals = advance(*arguments)
    planning.append(time.perf_counter() - started)
    return signals
AgentSim.advance = timed
calls = {
    "simulate": lambda scenario: chronogrid.simulate(scenario).summary,
    "sweep": lambda scenario: chronogrid.sweep(
        scenario, {"seed": [scenario.seed]}, workers=0, resume=False
    ).rows[0],
}
for count in (48, int(steps)):  # the first loads the compiled code
    scenario = chronogrid.load_scenario(file, {"time.steps": count})
    started = time.process_time()
    summary = calls[call](scenario)
seconds, replan_ms = time.process_time() - started, 1e3 * sum(planning[48:]) / count
print(json.dumps([seconds, summary["objective"], replan_ms, chronogrid.__file__]))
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


def seconds_by_part(scenario: Scenario, engine: str) -> dict[str, float]:
    """Where a run's time goes, by the wall clock, which is the quicker to read."""
    spent: Counter[str] = Counter()

    def count(owner: Any, attribute: str, name: str) -> Any:
        function: Callable[..., Any] = getattr(owner, attribute)

        def call(*arguments: Any, **keywords: Any) -> Any:
            started = time.perf_counter()
            answer = function(*arguments, **keywords)
            spent[name] += time.perf_counter() - started
            return answer

        return mock.patch.object(owner, attribute, call)

    with ExitStack() as patches:
        for kind in (*map(own_class, own_names(scenario)), RecorderSim):
            patches.enter_context(count(kind, "advance", kind.name))
        patches.enter_context(count(deciders, "timed_plan", "method"))
        patches.enter_context(count(ResultWriter, "finish", "audit and summary"))
        started = time.perf_counter()
        chronogrid.simulate(scenario, engine=engine)
        whole = time.perf_counter() - started
    spent["agent"] -= spent["method"]
    return {"engine, and starting": whole - sum(spent.values()), **spent, "all": whole}


def print_parts(scenario: Scenario) -> None:
    chronogrid.simulate(scenario.with_settings({"time.steps": 4}))
    mosaik, direct = (seconds_by_part(scenario, engine) for engine in ("mosaik", "direct"))
    print_table(
        ["part", "mosaik", "direct"],
        [
            [name, *(round(1e6 * parts[name] / scenario.steps) for parts in (mosaik, direct))]
            for name in sorted(direct, key=direct.__getitem__, reverse=True)
        ],
        f"{scenario.name} by {scenario.agent.method}, {scenario.steps} steps: microseconds a step",
    )


def _one_side(file: Path, steps: int, call: str, package: Path | None) -> list[float]:
    """Seconds, objective and the agent's ms a step, by the package in this folder, or by ours."""
    environment = os.environ | ({"PYTHONPATH": str(package)} if package else {})
    command = [sys.executable, "-P", "-c", _ONE_SIDE, file, str(steps), call]
    *figures, ran = json.loads(subprocess.check_output(command, env=environment))
    meant = package / "chronogrid" / "__init__.py" if package else chronogrid.__file__
    if not os.path.samefile(ran, meant):
        raise RuntimeError(f"{ran} was imported in place of {meant}")
    return figures


def run(quick: bool) -> None:
    steps, old = 1000 if quick else 8760, first_release.folder()
    file = old / "chronogrid" / "scenarios" / "builtin" / "penghu.toml"
    rows = []
    for call, label in (("simulate", "simulate, on mosaik"), ("sweep", "sweep, workers=0")):
        turns = [[_one_side(file, steps, call, side) for side in (old, None)] for _ in range(TURNS)]
        before, now = (sorted(runs)[TURNS // 2] for runs in zip(*turns, strict=True))
        rows.append([label, before[0], now[0], before[0] / now[0], now[1] / before[1]])
        print(f"{label}: a re-plan took {before[2]:.3f} ms and takes {now[2]:.3f} ms")
    headings = ["call", f"{first_release.COMMIT}, s", "now, s", "times as quick", "objective ratio"]
    print_table(headings, rows, f"penghu, {steps} steps")
    print_parts(chronogrid.load_scenario(file, {"time.steps": steps}))
