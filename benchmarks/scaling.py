"""How time and memory grow with the horizon, the units and the steps, for `run` and `schedule`."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

Settings = dict[str, Any]


def _measure_here(command: str, settings: Settings) -> dict[str, float]:
    import chronogrid

    call = {
        "run": chronogrid.simulate,
        "run --engine direct": partial(chronogrid.simulate, engine="direct"),
        "schedule": chronogrid.schedule,
    }[command]
    call(chronogrid.load_scenario("penghu", {"time.steps": 4}))  # loads the compiled code
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        summary = call(
            chronogrid.load_scenario("penghu", settings), output=f"{folder}/r.h5"
        ).summary
        seconds = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "seconds": seconds,
        "solve_seconds": summary["solve_seconds"],
        "peak_mb": peak * (1 if sys.platform == "darwin" else 1024) / 1e6,
        "violations": len(summary["violations"]),
    }


def measure(command: str, settings: Settings) -> dict[str, float]:
    """Penghu with these settings, in a process of its own, so that the peak memory is its own."""
    arguments = [sys.executable, "-m", "benchmarks.scaling", command, json.dumps(settings)]
    return json.loads(subprocess.check_output(arguments, cwd=Path(__file__).parent.parent))


def _fleet(units: int, unlike: bool = False) -> Settings:
    """Penghu's 120 MW, in so many units. Unlike ones differ by up to 10 % in fuel."""
    import chronogrid

    running, standby = chronogrid.load_scenario("penghu", {"time.steps": 1}).document["generator"]
    sized = (key for key in running if key.endswith(("_kw", "_per_hour", "start_cost")))
    scaled = {key: running[key] * 12 / units for key in sized}
    fleet = []
    for number in range(units):
        unit = {**(standby if number % 2 else running), **scaled}
        unit["fuel_l_per_kwh"] *= 1 + unlike * 0.1 * number / units
        fleet.append(unit | {"name": f"diesel{number}", "count": 1})
    return {"generator": fleet}


def _table(command: str, label: str, rows: dict[int, Settings]) -> None:
    print(f"\n{command}")
    print(
        f"{label:>22}{'s':>9}{'in method':>11}{'peak MB':>9}{'× time':>8}{'× memory':>10}"
        f"{'violations':>12}"
    )
    before = None
    for size, settings in rows.items():
        now = measure(command, settings)
        growth = " " * 18
        if before:
            growth = f"{now['seconds'] / before['seconds']:8.2f}"
            growth += f"{now['peak_mb'] / before['peak_mb']:10.2f}"
        print(
            f"{size:22}{now['seconds']:9.2f}{now['solve_seconds']:11.2f}{now['peak_mb']:9.0f}"
            f"{growth}{now['violations']:12}",
            flush=True,
        )
        before = now


def run(quick: bool) -> None:
    print("Penghu by fast. × is against the row above. s is processor time, with file and audit.")
    lengths = (48, 480) if quick else (876, 8760)
    fixed = {"time.steps": 96 if quick else 480}
    for command in ("run", "run --engine direct", "schedule"):
        _table(command, "steps", {steps: {"time.steps": steps} for steps in lengths})
    direct = "run --engine direct"  # where the method's own growth shows best
    horizons = (24, 48) if quick else (12, 24, 48, 96, 168)
    _table(direct, "horizon, h", {h: fixed | {"agent.horizon_hours": h} for h in horizons})
    for command in (direct, "schedule"):
        counts = (12, 24) if quick else (12, 24, 48, 96)
        _table(command, "identical units", {n: fixed | _fleet(n) for n in counts})
        if not quick:
            week = {"time.steps": 168}
            _table(command, "unlike units", {n: week | _fleet(n, True) for n in (6, 12, 24)})


if __name__ == "__main__":
    print(json.dumps(_measure_here(sys.argv[1], json.loads(sys.argv[2]))))
