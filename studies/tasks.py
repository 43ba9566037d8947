"""What a study may ask of a worker beyond one run: further figures of it, or a project's life."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.economics import pieces
from ..analysis.result import Result
from ..components.investment import studies_per_year
from ..errors import ChronogridError
from .bounds import ADEQUACY
from .job import Job, Outcome
from .project import Project

_PACE_POINTS = 1460  # in a year, so that a replacement is timed to six hours


@dataclass(frozen=True)
class Year:
    """One run, with what bounds and later years need to know of it."""

    outage_hours: tuple[int, ...] = ()
    adequacy: bool = False
    pace: bool = False

    def __call__(self, job: Job) -> Outcome:
        run = job.run(job.scenario)
        outcome = job.outcome(run)
        if self.outage_hours:
            from .survive import chances_of_survival

            chances = zip(
                self.outage_hours, chances_of_survival(run, self.outage_hours), strict=True
            )
            outcome |= {f"survival_{hours}h": chance for hours, chance in chances}
        if self.adequacy:
            from .adequacy.quick import reliability_figures

            found = reliability_figures(job.scenario)
            for key in ADEQUACY:
                outcome[key], outcome[f"{key}_standard_error"] = (
                    found[key],
                    found["standard_error"][key],
                )
                outcome[f"{key}_upper_bound"] = (found["upper_bound"] or {}).get(key)
        if self.pace:
            outcome["pace"] = _pace(run)
        return outcome

    def compile(self, job: Job) -> None:
        job.compile()
        if self.adequacy:
            from .adequacy.quick import reliability_figures

            with suppress(ChronogridError):
                reliability_figures(job.scenario, years=2)


@dataclass(frozen=True)
class Life:
    """All of a project's years, under "years". With `sampled`, some are interpolated."""

    year: Year
    sampled: bool = False

    def __call__(self, job: Job) -> Outcome:
        task = replace(self.year, pace=not self.sampled)
        runs = Project(job.scenario).run(
            lambda years: [replace(job, scenario=one, task=task).do() for one in years],
            sampled=self.sampled,
        )
        return {"years": runs}

    def compile(self, job: Job) -> None:
        self.year.compile(job)


def _pace(run: Result) -> dict[str, list[float]]:
    """For each store that ages and is renewed: the share of the year's use that is done by then.

    Its renewal is then paid for at the moment at which the run has it.
    """
    scenario, paces = run.scenario, {}
    if studies_per_year(scenario.time.hours) != 1:
        return {}
    for asset, store in pieces(scenario):
        mortal = min(asset.investment.life_years, asset.life_kwh) < np.inf
        if mortal and getattr(store, "ages", False):
            used = np.append(0, np.abs(run.columns[f"{asset.name}.power_kw"]).cumsum())
            steps = np.linspace(0, scenario.steps, min(scenario.steps, _PACE_POINTS) + 1)[1:]
            if used[-1] > 0:
                paces[asset.name] = np.interp(steps, range(len(used)), used / used[-1]).tolist()
    return paces
