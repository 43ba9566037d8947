"""`schedule` over long periods: its proven gap, and the best rule's cost."""

import statistics
import time
import warnings
from contextlib import suppress
from typing import Any

import chronogrid
from chronogrid.cli.output import print_table
from chronogrid.scheduling.registry import METHODS

from .cases import ROOT
from .random_seasons import random_season

SHARED = ROOT.parent / "shared" / "cases"  # on other people's data, and not in the repository
FIRST_SEED = 730_000  # nothing was tuned on these
RULES = [name for name, method in METHODS.items() if not (method.looks_ahead or method.metered)]


def _timed(site: chronogrid.Scenario) -> tuple[dict[str, Any], float]:
    started = time.process_time()
    return chronogrid.schedule(site).summary, time.process_time() - started


def _row(site: chronogrid.Scenario) -> list[Any]:
    summary, seconds = _timed(site)
    ruled = []
    for rule in RULES:
        with suppress(chronogrid.InputError):  # it cannot reach the final energy
            ruled.append(chronogrid.schedule(site, method=rule).summary["objective"])
    return [
        site.name,
        site.batteries[0].capacity_kwh / site.load_kw.mean(),
        summary["objective"],
        100 * summary["proven_gap"],
        min(ruled, default=float("nan")),
        "a rule" if any("best plan found" in note for note in summary["notes"]) else "fast",
        len(summary["violations"]),
        seconds,
    ]


def run(quick: bool) -> None:
    warnings.simplefilter("ignore", chronogrid.ChronogridWarning)
    _timed(chronogrid.load_scenario(random_season(0, 2)))  # loads the compiled code
    header = ["case", "store, h", "objective", "proven, %", "best rule", "plan by", "broken", "s"]
    seeds = range(6) if quick else range(FIRST_SEED, FIRST_SEED + 30)
    rows = [_row(chronogrid.load_scenario(random_season(n, 30 if quick else 120))) for n in seeds]
    print_table(header, rows, "Generated seasons")
    gaps = [row[3] for row in rows]
    print(f"Proven gap: median {statistics.median(gaps):.2f} %, worst {max(gaps):.2f} %")

    if SHARED.is_dir() and not quick:
        islands = sorted(SHARED.glob("unforecast/island_*.toml"))
        rows = [_row(chronogrid.load_scenario(path)) for path in islands]
        print_table(header, rows, "Ouessant's measured year, with made-up plants")
