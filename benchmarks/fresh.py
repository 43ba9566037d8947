"""The headline gaps: `fast` against `exact`, both cold, on cases that played no part in tuning.

Every case that is drawn is counted. Whoever tunes on one of them must move `FIRST_SEED` on.
"""

import statistics
import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import chronogrid
from chronogrid.cli.output import print_table

from .random_cases import Table, random_case
from .random_fleets import random_fleet
from .random_weeks import with_site_rules

FIRST_SEED = 730_000
FLEET_UNITS = (20, 30, 40, 60, 80, 100)


class Outcome(NamedTuple):
    name: str
    found: float  # % above the plan of `exact`, or 0 if below
    at_most: float  # % above the better of the two proven bounds
    proven: float  # by `fast` alone, in %
    ratio: float  # of the processor's time in `schedule`
    settled: bool  # whether `exact` proved its plan within 0.01 %
    violations: int


def _cases(quick: bool) -> Iterator[tuple[str, Table, float]]:
    """Each with its kind, and the seconds that `exact` gets."""
    small, sites, fleets = (6, 6, 1) if quick else (48, 24, len(FLEET_UNITS))
    seeds = iter(range(FIRST_SEED - 100 * quick, FIRST_SEED + 100))
    for _, seed in zip(range(small), seeds, strict=False):
        yield "microgrids", random_case(seed), 5
    for _, seed in zip(range(sites), seeds, strict=False):
        yield "with site rules", with_site_rules(random_case(seed), seed), 5
    for units, seed in zip(FLEET_UNITS[:fleets], seeds, strict=False):
        yield "fleets of unlike units", random_fleet(seed, units), 5 if quick else 20


def _compare(case: Table, limit_seconds: float) -> Outcome:
    cold = {"agent.options.exact": {"time_limit_seconds": limit_seconds, "warm_start": False}}
    site, summaries, seconds = chronogrid.load_scenario(case, cold), [], []
    for method in ("fast", "exact"):
        started = time.process_time()
        summaries.append(chronogrid.schedule(site, method=method).summary)
        seconds.append(time.process_time() - started)
    fast, exact = (summary["objective"] for summary in summaries)
    proofs = [summary.get("proven_gap", float("inf")) for summary in summaries]
    bound = max(fast - proofs[0] * abs(fast), exact - proofs[1] * abs(exact))
    return Outcome(
        site.name,
        100 * max(fast - exact, 0) / abs(exact),
        100 * max(fast - bound, 0) / abs(fast),
        100 * proofs[0],
        seconds[1] / seconds[0],
        proofs[1] <= 1e-4,
        sum(len(summary["violations"]) for summary in summaries),
    )


def _row(label: str, outcomes: list[Outcome]) -> list[str]:
    figures = []
    for name in ("found", "at_most", "proven"):
        gaps = [gap for one in outcomes if (gap := getattr(one, name)) < float("inf")]
        figures.append(f"{statistics.fmean(gaps):.3f} / {max(gaps):.3f}" if gaps else "")
    return [
        *(label, str(len(outcomes)), *figures),
        str(sum(one.proven == float("inf") for one in outcomes)),
        str(sum(not one.settled for one in outcomes)),
        f"{statistics.geometric_mean(one.ratio for one in outcomes):.1f}",
    ]


def run(quick: bool) -> None:
    warnings.simplefilter("ignore", chronogrid.ChronogridWarning)
    _compare(random_case(0), 0.1)  # loads the compiled code
    kinds: dict[str, list[Outcome]] = {}
    for kind, case, limit_seconds in _cases(quick):
        kinds.setdefault(kind, []).append(_compare(case, limit_seconds))
    kinds["all"] = outcomes = [one for group in kinds.values() for one in group]
    header = ["", "cases", "above exact", "above the best bound", "proven by fast", "no proof"]
    print_table(
        [*header, "exact not settled", "exact / fast"],
        [_row(*pair) for pair in kinds.items()],
        "Gaps in %, mean / worst. Times are of all of schedule, as a geometric mean",
    )
    worst = sorted(outcomes, key=lambda one: -one.found)[:5]
    print_table(["case", *header[2:5]], [[one[0], *one[1:4]] for one in worst], "The worst")
    print(f"Violations: {sum(one.violations for one in outcomes)}")
