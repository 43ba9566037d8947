"""`fast` against `exact` on generated sites with flexible loads, battery rules and net metering."""

import statistics
import warnings

import chronogrid
from chronogrid.cli.output import print_table

from .random_cases import random_case
from .random_weeks import with_site_rules

FRESH_SEEDS = range(6000, 6060)


def run(quick: bool) -> None:
    warnings.simplefilter("ignore", chronogrid.ChronogridWarning)
    cold = {"agent.options.exact": {"time_limit_seconds": 2 if quick else 6, "warm_start": False}}
    rows, violations = [], 0
    for seed in FRESH_SEEDS[: 12 if quick else None]:
        site = chronogrid.load_scenario(with_site_rules(random_case(seed), seed), cold)
        fast, exact = (chronogrid.schedule(site, method=one).summary for one in ("fast", "exact"))
        gap = 100 * (fast["objective"] - exact["objective"]) / abs(exact["objective"])
        rows.append([site.name, len(site.units), gap, 100 * exact.get("proven_gap", float("nan"))])
        violations += len(fast["violations"]) + len(exact["violations"])
    rows.sort(key=lambda row: -row[2])
    print_table(["case", "units", "fast above exact, %", "exact proves, %"], rows[:8], "The worst")
    mean = statistics.fmean(max(row[2], 0) for row in rows)
    print(
        f"{len(rows)} cases: mean {mean:.4f} %, worst {rows[0][2]:.4f} %; {violations} violations"
    )
