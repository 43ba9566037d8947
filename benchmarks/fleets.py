"""`fast` on large fleets: its gap, its proof, and how long a cold `exact` needs to match it."""

import csv
import statistics
from collections.abc import Iterator

import numpy as np

import chronogrid
from chronogrid.scenarios.scenario import Scenario
from chronogrid.scheduling.agent.window import whole_problem
from chronogrid.scheduling.problem import Problem

from .cases import ROOT, audited, timed
from .random_fleets import kazarlis, random_fleet

# RTS-GMLC's days are other people's data, and not part of the repository.
GIVEN = ROOT.parent / "shared" / "cases" / "fleets"
KAZARLIS = {2: 1_123_297, 4: 2_242_596, 10: 5_597_770}  # by copies: the best that HiGHS found
MOST_SECONDS = 60.0
TARGET_RATIO = 10


def _cases(quick: bool) -> Iterator[tuple[Scenario, float]]:
    """Each with its best known objective, or nan."""
    for copies, best in KAZARLIS.items():
        yield chronogrid.load_scenario(kazarlis(copies)), best
    if GIVEN.is_dir():
        with open(GIVEN / "best_known.csv", newline="") as file:
            for row in csv.DictReader(file):
                if not row["case"].startswith("kazarlis"):
                    path = GIVEN / f"{row['case']}.toml"
                    yield chronogrid.load_scenario(path), float(row["best_known"])
    for seed, units in () if quick else ((100, 40), (101, 100)):
        yield chronogrid.load_scenario(random_fleet(seed, units)), np.nan


def _match(problem: Problem, objective: float, limit: float, most: float) -> tuple[bool, float]:
    """Whether a cold `exact` does as well within `most` seconds, and the least time that it took.

    The time limit is halved or doubled from `limit` on.
    """

    def attempt(seconds: float) -> tuple[bool, float]:
        plan, spent = timed("exact", problem, time_limit_seconds=seconds, warm_start=False)
        return plan.objective <= objective, spent

    matched, spent = attempt(limit)
    if matched:
        least = spent
        while matched and limit > 0.01:
            least, limit = min(least, spent), limit / 2
            matched, spent = attempt(limit)
        return True, least
    while not matched and limit < most:
        limit = min(2 * limit, most)
        matched, spent = attempt(limit)
    return matched, spent


def run(quick: bool) -> None:
    print(
        "The gap is from the best objective known without fast. Times are the processor's, and\n"
        "fast's includes its proof. '>' marks a time in which exact found no plan as good.\n"
    )
    print(
        f"{'case':16}{'units':>6}{'steps':>6}{'gap %':>8}{'proven %':>10}{'fast s':>8}"
        f"{'exact s':>9}{'ratio':>8}  audit  repeats"
    )
    for scenario, best in _cases(quick):
        problem = whole_problem(scenario)
        tries = [timed("fast", problem) for _ in range(3)]
        plan, seconds = tries[0][0], statistics.median(spent for _, spent in tries)
        objective, sound = audited(scenario, plan, "fast")
        repeats = all(all(map(np.array_equal, plan, again)) for again, _ in tries[1:])
        limit = min(TARGET_RATIO * seconds, MOST_SECONDS)
        matched, exact_seconds = _match(problem, objective, limit, limit if quick else MOST_SECONDS)
        mark = "" if matched else ">"
        print(
            f"{scenario.name:16}{len(scenario.units):6}{scenario.steps:6}"
            f"{100 * (objective / best - 1):8.3f}{100 * (1 - plan.lower_bound / objective):10.3f}"
            f"{seconds:8.3f}{f'{mark}{exact_seconds:.2f}':>9}"
            f"{f'{mark}{exact_seconds / seconds:.0f}':>8}"
            f"  {'pass' if sound else 'FAIL'}   {'yes' if repeats else 'NO'}",
            flush=True,
        )
