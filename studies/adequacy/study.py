"""`adequacy`: how often, for how long and by how much the load cannot be served."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from ...analysis.adequacy import Adequacy
from ...analysis.over_weather import weather_figures
from ...analysis.storage.files import PathLike
from ...analysis.study import Row, about
from ...errors import InputError, RunError
from ...scenarios.caps import MAX_RUNS
from ...scenarios.load import Source, load_scenario
from ...scenarios.scenario import Scenario
from ...scheduling.agent.policy import Policy
from ..job import Job, Outcome, PackedMethod, pack_method
from ..runner import Progress, Runner, Session, refuse_if_all_failed
from ..weather_years import WeatherFiles, plants_that_vary, weather_years
from .credit import checked_names, find_credit, ratings_kw
from .samples import Block, Costed, OnBlock, Operated, Sampled, blocks_of, estimate, upper_bound
from .tally import figures, per_year, totals

_USUAL_YEARS, _USUAL_RUNS = 10_000, 20
_PILOT_YEARS = 200  # they narrow the search for a credit, whose highest loads are slow to sample
_MOST_YEARS, _MOST_STEPS = 10_000_000, 10**11
_FEW_EVENTS = 30
# Work, in steps of a system without storage. Up to a few seconds of it, a cluster only delays.
_STORE_STEPS, _DRAW_STEPS, _WORTH_A_CLUSTER = 3, 10**7, 3 * 10**9
_NO_METHOD = PackedMethod("reliability alone", {}, None, "")


def adequacy(
    scenario: Source,
    years: int | None = None,
    *,
    method: str | Policy | None = None,
    credit: str | Sequence[str] = (),
    standard_hours: float = 3.0,
    weather: WeatherFiles = None,
    workers: int | None = None,
    scheduler: str | None = None,
    output: PathLike | None = None,
    resume: bool = True,
    progress: Progress | None = None,
    allow_code: bool = False,
    engine: str | None = None,
) -> Adequacy:
    """Sample years of failures and weather, and find how much load is lost in them.

    Parameters
    ----------
    scenario : Scenario, str or path
        A scenario, its TOML file, or a built-in's name.
    years : int, optional
        Sample years. Four times as many halve the error. Default: 10,000, or 20 with a `method`.
    method : str or callable, optional
        Runs each year in closed loop, under the scenario's forecasts. Default: the system is run
        for reliability alone.
    credit : str or list of str, optional
        Plants, stores, generators or units whose effective load-carrying capability is wanted.
    standard_hours : float, default 3
        The most LOLE that counts as adequate. [h]
    weather : path, DataFrame or list of them, optional
        Years of weather, among which the sample years are shared.
    workers : int, optional
        Processes of a local Dask cluster; 0 runs in this process. Default: one for each core,
        unless the work takes only seconds.
    scheduler : str, optional
        The address of a running Dask cluster, in place of `workers`.
    output : str or path, optional
        The HDF5 file to write. Default: none.
    resume : bool, default True
        Whether to reuse the years of an interrupted study that the same code made.
    progress : callable, optional
        Called with the blocks of years done and the blocks in all.
    allow_code : bool, default False
        Whether to run the Python code and the commands that the scenario names.
    engine : {"direct", "mosaik"}, optional
        What steps a method's runs. Default: "direct", or "mosaik" if there are outside simulators.

    Returns
    -------
    Adequacy

    Examples
    --------
    >>> import chronogrid
    >>> unit = {"count": 2, "max_kw": 100, "mean_hours_to_failure": 90, "mean_hours_to_repair": 10}
    >>> island = {
    ...     "time": {"start": "2025-01-01T00:00:00", "steps": 8760},
    ...     "load": {"power_kw": 80, "unserved_price": 10},
    ...     "generator": [unit],
    ... }
    >>> round(chronogrid.adequacy(island).lole_hours)  # both are out for 1 % of the time
    88
    """
    runner = Runner(workers, scheduler, output, resume, progress)
    start, operated = load_scenario(scenario), method is not None
    _check_years(start, years, operated)
    if not (isinstance(standard_hours, Real) and 0 <= standard_hours <= 8784):
        raise InputError(f"the standard is {standard_hours!r}. Give hours a year, 0 to 8784.")
    names = checked_names(start, credit or ())
    files = weather_years(start, weather)
    cases, varying = files or {"": start}, plants_that_vary(start, files)
    years = int(years or max(_USUAL_RUNS if operated else _USUAL_YEARS, 2 * len(cases)))
    if years < len(cases):
        raise InputError(
            f"years is {years}, for {len(cases)} weather years. Give at least so many."
        )
    runner.check_output(cases.values())
    has_runs = operated or bool(files or varying)
    packed = pack_method(start, method, allow_code) if has_runs else _NO_METHOD
    job = Job(start, packed, allow_code, engine=engine)

    blocks = blocks_of(cases, years, operated)
    # A method's runs are too few for a credit, which is for reliability alone in any case.
    credit_blocks = blocks_of(cases, max(years, _USUAL_YEARS), False) if operated else blocks
    stages = [blocks_of(cases, max(_PILOT_YEARS, 2 * len(cases)), False), credit_blocks]
    costed = [] if operated or not has_runs else _costed(cases, blocks)
    if not has_runs and _is_brief(start, blocks, len(names)):
        runner = runner.without_default_cluster()
    facts = [[replace(job, scenario=one).fingerprint() for one in cases.values()], years, operated]
    at_once = max(len(blocks), len(costed), len(credit_blocks) * bool(names))
    with runner.session(facts, at_once, None) as session:
        session.expected = len(blocks) + len(costed) + len(names) * sum(map(len, stages))
        work = _Work(session, cases, job)
        if operated:
            outcomes = runs = work.runs([Operated(block) for block in blocks])
            costed = blocks
        else:
            outcomes = work.samples([Sampled(block) for block in blocks])
            runs = work.runs([Costed(block) for block in costed]) if costed else []
        ratings = ratings_kw(start)
        credits = {one: find_credit(one, ratings[one], stages, work.samples) for one in names}
        session.failed = any("error" in run for run in runs)
        session.finish()

        done = [(b, one) for b, one in zip(blocks, outcomes, strict=True) if "error" not in one]
        found = _figures(start, done, operated)
        found["standard_error"]["credit_kw"] = {name: one.error_kw for name, one in credits.items()}
        labels = [block.weather_year or f"seed {block.seed}" for block in costed]
        if files or varying:
            by_weather = weather_figures(labels, runs, varying, left_out=files.left_out)
            found |= _over_weather(by_weather, done)
        study = Adequacy(
            **about(start),
            **found,
            rows=[_row(block, run) for block, run in zip(costed, runs, strict=True)],
            standard_hours=float(standard_hours),
            adequate=_is_within(found, upper_bound(start, blocks), standard_hours),
            method=packed.name if operated else None,
            credit_kw={name: one.kw for name, one in credits.items()},
            rating_kw={name: ratings[name] for name in names},
        )
        study.remarks.extend(_remarks(start, study))
        runner.conclude(study, [*work.warnings, *study.remarks])
    return study


class _Work:
    """Tasks through one journal and one cluster."""

    def __init__(self, session: Session, cases: Mapping[str, Scenario], job: Job) -> None:
        self._session, self._cases, self._job = session, cases, job
        self.warnings: list[str] = []

    def runs(self, tasks: Sequence[OnBlock]) -> list[Outcome]:
        """Some of them may have failed."""
        jobs = [
            replace(self._job, scenario=self._cases[task.block.weather_year], task=task)
            for task in tasks
        ]
        outcomes = self._session.run_all(jobs)
        refuse_if_all_failed([_label(task.block) for task in tasks], outcomes)
        self.warnings += [text for outcome in outcomes for text in outcome.pop("warnings", ())]
        return outcomes

    def samples(self, tasks: Sequence[OnBlock]) -> list[Outcome]:
        outcomes = self.runs(tasks)
        for task, outcome in zip(tasks, outcomes, strict=True):
            if "error" in outcome:
                raise RunError(f"{_label(task.block)}: {outcome['error']}")
        return outcomes


def _check_years(scenario: Scenario, years: Any, operated: bool) -> None:
    most = MAX_RUNS // 10 if operated else min(_MOST_YEARS, _MOST_STEPS // scenario.steps)
    is_whole = isinstance(years, Real) and not isinstance(years, bool) and years % 1 == 0
    if years is not None and not (is_whole and 1 <= years <= most):
        why = ": with a method, each is a whole run" if operated else ""
        raise InputError(f"years is {years!r}. Give a whole number from 1 to {most:,}{why}.")


def _is_brief(scenario: Scenario, blocks: Sequence[Block], credits: int) -> bool:
    steps = blocks[-1].years.stop * scenario.steps * (1 + _STORE_STEPS * len(scenario.storages))
    draws = sum(block.seed is not None for block in blocks)
    return steps * (1 + 10 * credits) + draws * _DRAW_STEPS * (1 + credits) < _WORTH_A_CLUSTER


def _costed(cases: Mapping[str, Scenario], blocks: Sequence[Block]) -> list[Block]:
    """The weather years that are run once each, for their cost and yields."""
    if "" in cases:
        return list(blocks[:_USUAL_RUNS])
    return [Block(label, range(0), None) for label in cases]


def _label(block: Block) -> str:
    seed = "" if block.seed is None else f"seed {block.seed}"
    return ", ".join(filter(None, [block.weather_year, seed])) or f"year {block.years.start + 1}"


def _row(block: Block, run: Outcome) -> Row:
    tallied = ("moments", "reliability_alone", "difference", "longest_hours", "bad_input")
    return {"label": _label(block)} | {key: run[key] for key in run if key not in tallied}


def _figures(start: Scenario, done: Sequence[tuple[Block, Outcome]], operated: bool) -> Row:
    blocks = [block for block, _ in done]
    found = figures(estimate(blocks, (one["moments"] for _, one in done)), start.time)
    for name in ("reliability_alone", "difference") if operated else ():
        found[name] = totals(estimate(blocks, (one[name] for _, one in done)))
    found["upper_bound"] = None if found["events"] else upper_bound(start, blocks)
    if found["upper_bound"]:  # no spread was seen, which is not to say that there is none
        found["standard_error"] = dict.fromkeys(found["standard_error"])
    return found | {
        "years": sum(len(block.years) for block in blocks),
        "hours": start.time.hours,
        "load_kwh": float(start.load_kw.sum()) * start.step_hours * per_year(start.time),
        "longest_event_hours": max(one["longest_hours"] for _, one in done) or None,
    }


def _is_within(found: Row, unseen: Row | None, standard_hours: float) -> bool | None:
    """Few years may miss the long events, so a small error alone does not clear a system."""
    lole_hours, error = found["lole_hours"], found["standard_error"]["lole_hours"]
    if unseen is None:
        return bool(lole_hours <= standard_hours)
    if lole_hours + max(2 * (error or 0.0), unseen["lole_hours"]) <= standard_hours:
        return True
    return False if error is not None and lole_hours - 2 * error > standard_hours else None


def _over_weather(found: Row, done: Sequence[tuple[Block, Outcome]]) -> Row:
    """Each weather year gets its own figures, and the worst is that which loses most."""
    for year in found["weather_years"]:
        label = year["weather_year"]
        own = [(b, one) for b, one in done if (b.weather_year or _label(b)) == label]
        year |= totals(estimate([b for b, _ in own], (one["moments"] for _, one in own)))
    worst = max(found["weather_years"], key=lambda year: (year["eue_kwh"], year["cost"]))
    return found | {"worst_year": worst}


def _remarks(scenario: Scenario, study: Adequacy) -> list[str]:
    remarks, scale = [], per_year(scenario.time)
    if scale != 1:
        remarks.append(
            f"The study has {study.hours:g} hours, and its figures are scaled to a year. "
            "Each sample year is one pass through it."
        )
    seen = round(study.events * study.years / scale)
    if study.upper_bound:
        remarks.append(
            f"No load was lost in {study.years:,} sample year{'s' * (study.years > 1)}, so there "
            f"is only an upper bound: under {study.upper_bound['lole_hours']:.4g} hours a year. "
            "More years lower it."
        )
    elif 0 < seen < _FEW_EVENTS and study.standard_error["eue_kwh"] != 0:
        remarks.append(
            f"The sample years had only {seen} event{'s' * (seen > 1)}, so the figures and their "
            "errors are rough. Give more years."
        )
    remarks += [
        f'"{name}" has no credit: no load was lost even without it. Raise the load or the years.'
        for name, credit_kw in study.credit_kw.items()
        if credit_kw is None
    ]
    left_out = ["the network's losses and limits"] * (scenario.network is not None)
    left_out += ["the constraints"] * bool(scenario.constraints)
    left_out += ["outside simulators"] * bool(scenario.simulators)
    if left_out:
        remarks.append(
            f"Run for reliability alone, the system is one bus, without {' or '.join(left_out)}. "
            "A method's runs count them."
        )
    return remarks
