"""`fast` against `exact` on the given cases and on generated ones: gap, time and audit."""

import csv
import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import chronogrid
from chronogrid.scenarios.scenario import Scenario
from chronogrid.scheduling.agent.window import whole_problem
from chronogrid.scheduling.problem import Plan, Problem
from chronogrid.scheduling.registry import make_planner
from chronogrid.sim.engine.schedule import result_of

from .random_cases import random_case

ROOT = Path(__file__).parent.parent
# The second holds cases on other people's data, which are not part of the repository.
FOLDERS = (ROOT / "tests" / "cases", ROOT.parent / "shared" / "cases")
FIRST_SEED = 1000  # `fast` has been tuned on these; `fresh` has cases on which it has not


class Outcome(NamedTuple):
    given: bool
    has_units: bool
    fast_gap: float  # in percent of the best objective known without `fast`
    exact_gap: float
    open_gap: float  # between that objective and the best proven bound
    proven_gap: float  # by `fast`
    valid: bool  # its bound is under every objective found
    fast_seconds: float
    plain_seconds: float  # as in a run, which asks for no proof
    exact_seconds: float
    sound: bool  # both pass the audit, at the objective that they claim
    repeats: bool


def _given() -> Iterator[tuple[Scenario, tuple[float, float]]]:
    seen = set()
    for folder in filter(Path.is_dir, FOLDERS):
        with open(folder / "optima.csv", newline="") as file:
            for row in csv.DictReader(file):
                path = folder / f"{row['case']}.toml"
                if path.exists() and path.name not in seen:
                    seen.add(path.name)
                    known = float(row["best_known"]), float(row["lower_bound"])
                    yield chronogrid.load_scenario(path), known


def timed(
    method: str, problem: Problem, prove: bool = True, **options: float
) -> tuple[Plan, float]:
    planner = make_planner(method, options, prove=prove)
    started = time.process_time()
    return planner(problem), time.process_time() - started


def audited(scenario: Scenario, plan: Plan, method: str) -> tuple[float, bool]:
    summary = result_of(scenario, plan, method).summary
    agrees = abs(summary["objective"] - plan.objective) <= 1e-5 * abs(plan.objective)
    return summary["objective"], plan.feasible and agrees and not summary["violations"]


def compare(scenario: Scenario, known: tuple[float, float] | None, seconds: float) -> Outcome:
    """`known` is the case's best objective and bound. Each plan starts cold, and is audited."""
    problem = whole_problem(scenario)
    tries = [timed("fast", problem) for _ in range(3)]
    fast = tries[0][0]
    exact, exact_seconds = timed("exact", problem, time_limit_seconds=seconds, warm_start=False)
    fast_objective, fast_sound = audited(scenario, fast, "fast")
    exact_objective, exact_sound = audited(scenario, exact, "exact")
    best, bound = known or (exact_objective, exact.lower_bound)
    return Outcome(
        given=known is not None,
        has_units=bool(scenario.units),
        fast_gap=100 * (fast_objective - best) / abs(best),
        exact_gap=100 * (exact_objective - best) / abs(best),
        open_gap=100 * (best - max(bound, exact.lower_bound)) / abs(best),
        proven_gap=100 * (fast_objective - fast.lower_bound) / abs(fast_objective),
        valid=fast.lower_bound <= min(best, exact_objective) + 1e-6 * abs(best),
        plain_seconds=statistics.median(timed("fast", problem, prove=False)[1] for _ in range(3)),
        fast_seconds=statistics.median(spent for _, spent in tries),
        exact_seconds=exact_seconds,
        sound=fast_sound and exact_sound,
        repeats=all(all(map(np.array_equal, fast, again)) for again, _ in tries[1:]),
    )


def _summarise(label: str, outcomes: list[Outcome]) -> None:
    gaps = [one.fast_gap for one in outcomes]
    ratio = statistics.geometric_mean(one.exact_seconds / one.fast_seconds for one in outcomes)
    plain = statistics.geometric_mean(one.exact_seconds / one.plain_seconds for one in outcomes)
    # Beating an unproven objective counts as a gap of 0, so that it hides no loss elsewhere.
    mean = statistics.fmean(max(gap, 0) for gap in gaps)
    print(f"{label:32}{len(outcomes):6}{mean:12.4f}{max(gaps):13.4f}{ratio:14.1f}{plain:15.1f}")


def run(quick: bool, first_seed: int = FIRST_SEED) -> None:
    count, given_seconds, generated_seconds = (12, 3, 2) if quick else (72, 30, 12)
    seeds = range(first_seed, first_seed + count)
    cases = [*_given(), *((chronogrid.load_scenario(random_case(seed)), None) for seed in seeds)]
    for method in ("fast", "exact"):
        timed(method, whole_problem(cases[0][0]))
    print(
        f"Gaps are in % of the best objective known without fast; 'open' is what lies between that"
        f" and the proven bound.\nexact starts cold,"
        f" and stops at a gap of 0.005 %, or after"
        f" {given_seconds} s (generated: {generated_seconds} s)."
        " Times are the processor's.\n"
    )
    print(
        f"{'case':26}{'units':>6}{'steps':>6}{'fast %':>9}{'exact %':>9}{'open %':>8}"
        f"{'proven %':>10}{'fast ms':>9}{'exact ms':>10}{'ratio':>8}  audit  repeats"
    )
    outcomes = []
    for scenario, known in cases:
        one = compare(scenario, known, given_seconds if known else generated_seconds)
        outcomes.append(one)
        print(
            f"{scenario.name:26}{len(scenario.units):6}{scenario.steps:6}{one.fast_gap:9.4f}"
            f"{one.exact_gap:9.4f}{one.open_gap:8.3f}{one.proven_gap:10.3f}"
            f"{1e3 * one.fast_seconds:9.2f}"
            f"{1e3 * one.exact_seconds:10.0f}{one.exact_seconds / one.fast_seconds:8.0f}"
            f"  {'pass' if one.sound else 'FAIL'}   {'yes' if one.repeats else 'NO'}",
            flush=True,
        )

    print(
        f"\n{'':32}{'cases':>6}{'mean gap %':>12}{'worst gap %':>13}{'exact / fast':>14}"
        f"{'without proof':>15}"
    )
    for given, source in ((True, "given"), (False, "generated")):
        for has_units, kind in ((False, "without"), (True, "with")):
            group = [one for one in outcomes if (one.given, one.has_units) == (given, has_units)]
            _summarise(f"{source}, {kind} generators", group)
    _summarise("all (times: geometric mean)", outcomes)
    proven = [one.exact_gap for one in outcomes if one.given and one.open_gap <= 0.005]
    print(
        f"exact on the {len(proven)} given cases with a proven optimum: worst {max(proven):.4f} %"
    )
    print(f"Not proven within 0.01 %: {sum(one.open_gap > 0.01 for one in outcomes)}")
    proofs = [one.proven_gap for one in outcomes]
    print(
        f"fast proves a median gap of {statistics.median(proofs):.3f} %,"
        f" and over 2 % on {sum(gap > 2 for gap in proofs)}."
        f" Its bound lies above a plan on {sum(not one.valid for one in outcomes)}."
    )
    print(f"Failed the audit: {sum(not one.sound for one in outcomes)}")
    print(f"Gave another answer when repeated: {sum(not one.repeats for one in outcomes)}")
