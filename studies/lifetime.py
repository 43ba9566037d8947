"""Every year of a project, run in turn, and what the whole of it costs."""

from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..analysis.lifetime import Lifetime
from ..analysis.over_seeds import mean_of_runs
from ..analysis.storage.files import PathLike
from ..analysis.study import Row, about
from ..scenarios.load import Source, load_scenario
from ..scenarios.scenario import Scenario
from ..scheduling.agent.policy import Policy
from .draws import Draws
from .job import Job, Outcome, error_of, pack_method
from .project import Project
from .runner import Progress, Runner, Session
from .tasks import Life, Year
from .worth import System, warn_if_short
from .year_rows import remarks_on

_AT_ONCE = 32  # years that do not depend on each other


def lifetime(
    scenario: Source,
    *,
    schedule: bool = False,
    weather: Any = None,
    seeds: int | Iterable[int] = 1,
    method: str | Policy | None = None,
    engine: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    output: PathLike | None = None,
    resume: bool = True,
    progress: Progress | None = None,
    allow_code: bool = False,
) -> Lifetime:
    """Run every year of a project, with growth, escalation, fade, building and retiring.

    Parameters
    ----------
    scenario : Scenario, str or path
        A scenario, its TOML file, or a built-in's name. Its steps stand for each year; two or more
        whole years are taken in turn.
    schedule : bool, default False
        Whether to plan each year with foresight, as `schedule` does, and not simulate it.
    weather : str, path, DataFrame or list of them, optional
        Years of weather. The project is run in each, and its figures are means, with P50 and P90.
    seeds : int or list of int, default 1
        The seeds on which the project is run, or how many to count up from the scenario's own.
    method : str or callable, optional
        A name from `chronogrid list`, a policy as "file.py:Name", or a policy's function or class.
        Default: the scenario's `agent.method`.
    engine : {"direct", "mosaik"}, optional
        What steps the simulators. Default: "direct", or "mosaik" if there are outside simulators.
    workers : int, optional
        Processes of a local Dask cluster; 0 runs in this process. Default: this process, but one
        for each core over several weather years or seeds.
    scheduler : str, optional
        The address of a running Dask cluster, in place of `workers`.
    output : str or path, optional
        The HDF5 file to write. Default: none.
    resume : bool, default True
        Whether to reuse the runs of an interrupted study that the same code made.
    progress : callable, optional
        Called with the years done and the years in all; over several draws, with the draws.
    allow_code : bool, default False
        Whether to run the Python code and the commands that the scenario names.

    Returns
    -------
    Lifetime

    Examples
    --------
    >>> import chronogrid
    >>> site = {
    ...     "time": {"start": "2025-01-01T00:00:00", "steps": 24},
    ...     "load": {"power_kw": 10, "unserved_price": 10},
    ...     "generator": [{"max_kw": 20, "fuel_l_per_kwh": 0.25, "fuel_price": 1}],
    ...     "economics": {"project_years": 2, "discount_rate": 0, "fuel_escalation": 0.1},
    ... }
    >>> round(chronogrid.lifetime(site, method="load-following").net_present_cost)
    45990
    """
    runner = Runner(workers, scheduler, output, resume, progress)
    start = load_scenario(scenario)
    draws = Draws.of(start, weather, seeds, 1)
    runner.check_output(draws.scenarios)
    first = Job(
        draws.scenarios[0], pack_method(start, method, allow_code), allow_code, schedule, engine
    )
    system = System.of(first.scenario, lifetime=True)
    project = system.project
    assert project
    alone = len(draws.scenarios) == 1
    if alone:
        runner = runner.without_default_cluster()
    warn_if_short(start.time.hours, stacklevel=2)
    jobs = [replace(first, scenario=one, task=Life(Year())) for one in draws.scenarios]
    facts = [job.fingerprint() for job in jobs]
    at_once = len(jobs) if not alone else 1 if project.ageing or runner.workers == 0 else _AT_ONCE
    with runner.session(facts, at_once, None if alone else len(jobs)) as session:
        if alone:
            lives = [{"years": _year_by_year(project, first, session, at_once)}]
        else:
            lives = list(map(_checked, session.run_all(jobs), draws.labels))
        session.close_cluster()
        worths = [system.worth(life)[0] for life in lives]
        said = [text for row in worths for text in row.pop("warnings")]
        if alone:
            rows = [_row(run) for run in lives[0]["years"]]
        else:
            rows = [
                _row(row) | {"label": label}
                for label, row in zip(draws.labels, worths, strict=True)
            ]
        mean, over_weather = mean_of_runs(worths), draws.figures({}, worths)
        if over_weather.get("p90"):
            mean["years"] = _with_cost_quantiles(mean["years"], worths, draws.alike)
        own = {"schedule": schedule, "seeds": draws.seeds, "rows": rows}
        own["remarks"] = remarks_on(project, mean["years"], mean["events"])
        given = mean | over_weather | own | about(start)
        study = Lifetime(
            **{one.name: given[one.name] for one in fields(Lifetime) if one.name in given}
        )
        runner.conclude(study, [*said, *study.remarks])
    return study


def _year_by_year(project: Project, first: Job, session: Session, at_once: int) -> list[Outcome]:
    """Each year is a job of its own, so that an interrupted life resumes where it was."""

    def run_all(years: list[Scenario]) -> list[Outcome]:
        if years:
            session.done = years[0].economics.year - 1
        task = Year(pace=True)
        return session.run_all([replace(first, scenario=one, task=task) for one in years])

    session.expected = project.terms.project_years
    runs = project.run(run_all, at_once)
    session.done = session.expected
    session.report()
    return runs


def _checked(outcome: Outcome, label: str) -> Outcome:
    if "error" in outcome:
        raise error_of([outcome], f"{label}, {outcome['error']}")
    return outcome


def _with_cost_quantiles(years: list[Row], worths: list[Row], alike: int) -> list[Row]:
    """Over the draws, of which so many in a row are `alike` and are averaged first."""
    costs = np.array([[year["cost"] for year in row["years"]] for row in worths])
    p50, p90 = np.quantile(costs.reshape(-1, alike, len(years)).mean(axis=1), [0.5, 0.9], axis=0)
    return [
        year | {"cost_p50": float(median), "cost_p90": float(high)}
        for year, median, high in zip(years, p50, p90, strict=True)
    ]


def _row(run: Row) -> Row:
    kept = {
        key: one for key, one in run.items() if key not in ("pace", "warnings", "years", "events")
    }
    return {"label": f"year {run.get('year')}", **kept}
