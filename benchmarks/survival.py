"""Outages of 72 hours from every step of a year, against the time of the normal run."""

import time
from typing import Any

import chronogrid
from chronogrid.cli.output import print_table

HOURS = 72
UNITS = "generator.genset"


def _cases() -> dict[str, dict[str, Any]]:
    """Settings of the built-in factory, of whose load so little is critical that outages last."""
    frail = {"mean_hours_to_failure": 1000, "mean_hours_to_repair": 10, "tank_l": 4000}
    frail |= {"start_failure_probability": 0.02}
    usual = {f"{UNITS}.{key}": value for key, value in frail.items()}
    many = {"count": 8, "min_kw": 20, "max_kw": 50, "mean_hours_to_failure": 200}
    return {
        "2 sound units": {},
        "2 units that fail, and a tank": usual,
        "8 units that often fail": usual | {f"{UNITS}.{key}": one for key, one in many.items()},
    }


def run(quick: bool) -> None:
    year = {"time.step_minutes": 60, "time.steps": 720 if quick else 8760, "bidding": None}
    site = chronogrid.load_scenario("factory", year | {"load.critical_share": 0.3})
    chronogrid.survive(site.with_settings({"time.steps": 24}), 2)  # compiles
    rows = []
    for name, settings in _cases().items():
        began = time.process_time()
        normal = chronogrid.simulate(site.with_settings(settings), engine="direct")
        run_seconds = time.process_time() - began
        found = chronogrid.survive(normal, HOURS)
        seconds = time.process_time() - began - run_seconds
        chance = [100 * found.survival[-1], 100 * found.standard_error[-1]]
        rows.append([name, *chance, run_seconds, seconds, seconds / run_seconds])
    headings = ["factory, hourly", "survival, %", "standard error"]
    print_table([*headings, "direct run, s", "outages, s", "ratio"], rows)
