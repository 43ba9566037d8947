"""Where a step's time goes in Penghu's year, on both engines."""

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

# Processor time, of all threads: it is the wall clock's on a quiet machine, and steadier otherwise.
clock = time.process_time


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


def run(quick: bool) -> None:
    print_parts(chronogrid.load_scenario("penghu", {"time.steps": 1000 if quick else 8760}))
