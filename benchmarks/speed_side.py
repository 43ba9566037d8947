"""One release's side of `speed`. It reads pickled jobs, and prints each one's figures."""

import json
import pickle
import statistics
import sys
import time
import warnings
from typing import Any

import chronogrid


def _measure(call: str, source: Any, settings: Any, options: Any, repeats: int) -> list[float]:
    """The median of its processor seconds, its objective, and its seconds for each plan."""
    scenario = chronogrid.load_scenario(source, settings)
    if call == "size":  # its workers have the processor, so this takes the wall clock
        few = scenario.with_settings({"time.steps": 48})
        chronogrid.simulate(few, engine="direct"), chronogrid.schedule(few)
        started = time.perf_counter()
        best = chronogrid.size(scenario, resume=False, **options).best
        return [time.perf_counter() - started, best["net_present_cost"], 0.0]
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        summary = getattr(chronogrid, call)(scenario, **options).summary
        seconds.append(time.process_time() - started)
    planning = summary["solve_seconds"] / summary["plans"]
    return [statistics.median(seconds), summary["objective"], planning]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    figures = [_measure(*job) for job in pickle.load(sys.stdin.buffer)]
    print(json.dumps([chronogrid.__file__, figures]))
