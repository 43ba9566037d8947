"""`fast` against `exact` under security rules and users' constraints, and their cost in time."""

import statistics
import time
import warnings

import chronogrid
from chronogrid.cli.output import print_table

from .random_security import random_secure_case

FRESH_SEEDS = range(9000, 9100)  # `fast` was tuned on seeds below 1000
PENGHU_RULES = {
    "reserve.largest_unit": True,
    "reserve.max_rocof_hz_per_s": 1.5,
    "reserve.frequency_hz": 60,
    "generator.*.inertia_s": 3,
    "battery.battery.inertia_s": 10,
}


def _gaps(seeds: range, seconds: float) -> None:
    # `exact` starts from the plan of `fast`, so that a time limit never flatters that plan.
    limit = {"agent.options.exact": {"time_limit_seconds": seconds}}
    rows, violations, unproven = [], 0, 0
    for seed in seeds:
        case = chronogrid.load_scenario(random_secure_case(seed), limit)
        fast, exact = (chronogrid.schedule(case, method=one).summary for one in ("fast", "exact"))
        gap = 100 * (fast["objective"] - exact["objective"]) / abs(exact["objective"])
        rows.append([case.name, len(case.units), gap, 100 * exact.get("proven_gap", float("nan"))])
        violations += len(fast["violations"]) + len(exact["violations"])
        unproven += not rows[-1][3] <= 0.01
    rows.sort(key=lambda row: -row[2])
    print_table(["case", "units", "fast above exact, %", "exact proves, %"], rows[:8], "The worst")
    mean = statistics.fmean(max(row[2], 0) for row in rows)
    print(
        f"{len(rows)} cases: mean {mean:.4f} %, worst {rows[0][2]:.4f} %; {violations} violations; "
        f"{unproven} not proven within 0.01 %"
    )


def _penghu(steps: int, engine: str) -> None:
    plain = chronogrid.load_scenario("penghu", {"time.steps": steps})
    scenarios, seconds = (plain, plain.with_settings(PENGHU_RULES)), ([], [])
    chronogrid.simulate(scenarios[1].with_settings({"time.steps": 30}), engine=engine)
    for _ in range(3):
        for scenario, times in zip(scenarios, seconds, strict=True):
            began = time.process_time()
            chronogrid.simulate(scenario, engine=engine)
            times.append(time.process_time() - began)
    without, with_rules = map(statistics.median, seconds)
    print(
        f"Penghu, {steps} steps, {engine}: {without:.2f} s, and {with_rules:.2f} s with the rules "
        f"on the largest unit and inertia: {with_rules / without:.2f} times as long"
    )


def run(quick: bool) -> None:
    warnings.simplefilter("ignore", chronogrid.ChronogridWarning)
    _gaps(FRESH_SEEDS[: 10 if quick else None], 2 if quick else 8)
    for engine in ("direct", "mosaik"):
        _penghu(720 if quick else 8760, engine)
