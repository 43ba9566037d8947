"""Runs with a 24-hour horizon against the best schedule of the whole week, on generated weeks."""

import warnings
from typing import NamedTuple

import numpy as np

import chronogrid
from chronogrid.cli.output import print_table

from .random_weeks import random_week

FRESH_SEEDS = range(21_000, 21_100)  # the coarse plan was tuned on seeds below 20,000


class Outcome(NamedTuple):
    case: str
    replan_hours: int
    above_percent: float
    shed_kwh: float  # by the run
    best_shed_kwh: float
    violations: int


def outcome(case: dict, exact_seconds: float = 5) -> Outcome:
    week = chronogrid.load_scenario(case)
    plans = [chronogrid.schedule(week).summary]
    if exact_seconds and plans[0].get("proven_gap", 1) > 1e-4:
        limited = week.with_settings({"agent.options.time_limit_seconds": exact_seconds})
        plans.append(chronogrid.schedule(limited, method="exact").summary)
    best = min(plans, key=lambda summary: summary["objective"])
    ran = chronogrid.simulate(week, engine="direct").summary
    return Outcome(
        week.name,
        week.agent.replan_every_steps,
        100 * (ran["objective"] - best["objective"]) / abs(best["objective"]),
        ran["unserved_kwh"],
        best["unserved_kwh"],
        len(ran["violations"]),
    )


def run(quick: bool) -> None:
    warnings.simplefilter("ignore", chronogrid.ChronogridWarning)
    found = [outcome(random_week(seed)) for seed in FRESH_SEEDS[: 15 if quick else None]]
    found.sort(key=lambda one: -one.above_percent)
    print_table(list(Outcome._fields), [list(one) for one in found[:10]], "The ten worst")
    above = np.array([one.above_percent for one in found])
    needless = sum(one.shed_kwh > 1e-3 > one.best_shed_kwh for one in found)
    print(
        f"{len(found)} weeks: {above.mean():.2f} % above the best on average, median "
        f"{np.median(above):.2f} %, worst {above.max():.2f} %; {(above > 3).sum()} above 3 %; "
        f"{needless} shed where the best does not; "
        f"{sum(one.violations for one in found)} violations"
    )
