"""The sizes with the least net present cost, by how the system is really run."""

import json
import warnings
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any

from ..analysis.cash_flow import cost_with_penalty
from ..analysis.over_seeds import paired_difference
from ..analysis.storage.files import PathLike
from ..analysis.study import Row, Sizing, about
from ..errors import ChronogridError, ChronogridWarning, InputError
from ..scenarios.load import Source, load_scenario
from ..scenarios.scenario import Scenario
from ..scenarios.settings import plain
from ..scheduling.agent.policy import Policy
from ..scheduling.registry import METHODS
from .bounds import ADEQUACY, needs_base, outage_hours, read_bounds
from .candidates import Candidates
from .draws import Draws
from .job import Job, pack_method
from .project import TIMES
from .ranges import read_ranges, settings_at
from .runner import Progress, Runner
from .search import Range, Search
from .size_remarks import left_out, remarks_on_best
from .tasks import Life, Year
from .worth import warn_if_short, warn_if_years_differ

# The search ends where the candidates around the best are within this share of its cost.
_TOLERANCE, _ROUGH_TOLERANCE = 2e-4, 1e-3
_NEAR_BEST = 0.01
_MOST_PER_KEY, _USUAL_PER_KEY = 50, 24
_MOST_IN_FULL = 5  # of the leading candidates of a search over lifetimes
_AT_ONCE = 8  # candidates, at most, in most rounds
_FORESIGHT_METHOD = "fast"


def size(
    scenario: Source,
    vary: Mapping[str, tuple[float, float]],
    *,
    at_most: Mapping[str, float] | None = None,
    at_least: Mapping[str, float] | None = None,
    seeds: int | Iterable[int] = 1,
    schedule: bool = False,
    lifetime: bool = False,
    weather: Any = None,
    foresight: bool = True,
    base: Mapping[str, Any] | None = None,
    max_candidates: int | None = None,
    method: str | Policy | None = None,
    engine: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    output: PathLike | None = None,
    resume: bool = True,
    progress: Progress | None = None,
    allow_code: bool = False,
) -> Sizing:
    """Search for the sizes with the least net present cost, penalties included.

    Parameters
    ----------
    scenario : Scenario, str or path
        A scenario with costs of ownership, its TOML file, or a built-in's name.
    vary : dict
        The lowest and highest value of each dotted key, in that key's unit. A count stays whole.
    at_most : dict, optional
        Upper limits on figures of a row, as `{"unserved_share_of_load": 0.001}`. A nested figure
        has dots, as "energy_kwh.grid_import". Amounts are those of the time simulated.
        "lole_hours" and "eue_kwh" are those of `adequacy`.
    at_least : dict, optional
        Lower limits, likewise. "survival_24h" is the chance of surviving an outage of 24 hours.
    seeds : int or list of int, default 1
        The seeds on which every candidate runs, or how many to count up from the scenario's own.
    schedule : bool, default False
        Whether to plan each candidate with foresight, as `schedule` does, and not simulate it.
    lifetime : bool, default False
        Whether to judge each candidate on all of a project's years, as `lifetime` does. Then
        `built_in_year` may be varied, and bounds on a year's figures hold in every year.
    weather : str, path, DataFrame or list of them, optional
        Years of weather, in each of which every candidate runs. The best gets a P50 and a P90.
    foresight : bool, default True
        Whether to find also what the sizes that are best with foresight cost in closed loop.
    base : dict, optional
        The settings from which savings and returns are measured. Default: each range's low end.
    max_candidates : int, optional
        The search stops after so many. Default: 50 for each key, and 100 for a year.
    method : str or callable, optional
        A name from `chronogrid list`, a policy as "file.py:Name", or a policy's function or class.
        Default: the scenario's `agent.method`.
    engine : {"direct", "mosaik"}, optional
        What steps the simulators. Default: "direct", or "mosaik" if there are outside simulators.
    workers : int, optional
        Processes of a local Dask cluster; 0 runs in this process. Default: one for each core.
    scheduler : str, optional
        The address of a running Dask cluster, in place of `workers`.
    output : str or path, optional
        The HDF5 file to write. Default: none.
    resume : bool, default True
        Whether to reuse the runs of an interrupted search that the same code made.
    progress : callable, optional
        Called with the runs done and an estimate of the runs in all.
    allow_code : bool, default False
        Whether to run the Python code and the commands that the scenario names.

    Returns
    -------
    Sizing
        Its `best` is None, with a warning, if no candidate meets the bounds.

    Raises
    ------
    InputError
        Before any run, for an empty range, an unknown key or figure, or no costs of ownership.

    Examples
    --------
    >>> import chronogrid
    >>> site = {
    ...     "time": {"start": "2025-01-01T00:00:00", "steps": 4},
    ...     "load": {"power_kw": 100, "unserved_price": 10},
    ...     "generator": [{"max_kw": 30, "capital_cost_per_kw": 500}],
    ... }
    >>> vary = {"generator.generator.count": (1, 8)}
    >>> chronogrid.size(site, vary, method="load-following", foresight=False, workers=0).sizes
    {'generator.generator.count': 4}
    """
    runner = Runner(workers, scheduler, output, resume, progress)
    start = load_scenario(scenario)
    ranges, example = read_ranges(start, vary, lifetime)
    bounds = read_bounds(example, at_most or {}, at_least or {})
    most = _most_candidates(max_candidates, sum(1 + key.endswith(TIMES) for key in ranges))
    draws = Draws.of(start, weather, seeds, most)
    drawn = draws.scenarios
    base_settings = _base(start, ranges, base)
    runner.check_output(drawn)
    year = Year(outage_hours(bounds), any(bound.figure in ADEQUACY for bound in bounds))

    def maker(
        chosen: str | Policy | None, knowing: bool, in_full: bool = False
    ) -> Callable[[Scenario], Job]:
        task = Life(year, sampled=not in_full) if lifetime else None if year == Year() else year
        packed: dict[str, Any] = {}

        def make(changed: Scenario) -> Job:
            if (agent := json.dumps(changed.agent.options)) not in packed:
                packed[agent] = pack_method(changed, chosen, allow_code)
            return Job(changed, packed[agent], allow_code, knowing, engine, task)

        return make

    first = maker(method, schedule)(example)
    warn_if_short(example.time.hours, stacklevel=2)
    if not lifetime:
        warn_if_years_differ(start, stacklevel=2)
    if schedule and first.method.name in METHODS and not METHODS[first.method.name].looks_ahead:
        warnings.warn(
            f"{first.method.name} is a rule, which gains nothing from foresight. Try method fast.",
            ChronogridWarning,
            stacklevel=2,
        )
    facts = [first.fingerprint(), ranges, bounds, draws.seeds, draws.labels]
    with runner.session(facts, _AT_ONCE * len(drawn), None) as session:
        session.expected = min(_USUAL_PER_KEY * len(ranges), most) * len(drawn)
        own = Candidates(
            session, draws, ranges, bounds, maker(method, schedule), base_settings, lifetime
        )
        search = Search(list(ranges.values()), own.evaluate, most, _TOLERANCE)
        search.run()
        leader, interpolation = _ranked(own)[0], None
        if lifetime:
            leader, interpolation = _run_in_full(own, maker(method, schedule, in_full=True))
        remarks: list[str] = []
        compared = None
        if foresight:
            make_job = maker(method, False) if schedule else maker(_FORESIGHT_METHOD, True)
            other = own.run_by(make_job)
            other.base = base_settings if needs_base(bounds) else None
            try:
                compared = _with_and_without_foresight(own, other, leader, schedule, most)
            except ChronogridError as error:
                remarks.append(f"There is no comparison with foresight: {error}")
        session.finish()
        if not search.settled:
            remarks.append(
                f"The search had not settled after {most} candidates. Raise --max-candidates."
            )
        rest = {"foresight": compared, "seeds": draws.seeds, "schedule": schedule}
        rest |= {"lifetime": lifetime, "interpolation": interpolation}
        rest |= draws.figures(leader["settings"], own.by_draw[leader["label"]])
        study = _sizing(start, own, leader, remarks, **rest)
        # What the runs of discarded candidates warned of would bury these.
        shown = [study.best or study.nearest or {}, *(compared or {}).values()]
        said = [text for row in shown for text in own.warnings[row["label"]]]
        runner.conclude(study, [*said, *study.remarks])
    return study


def _most_candidates(given: Any, keys: int) -> int:
    if given is None:
        return _MOST_PER_KEY * keys
    if not isinstance(given, Integral) or int(given) < 2:
        raise InputError(f"max_candidates is {given!r}. Give a whole number, 2 or more.")
    return int(given)


def _base(
    start: Scenario, ranges: Mapping[str, Range], base: Mapping[str, Any] | None
) -> dict[str, Any]:
    lows = settings_at(ranges, tuple(one.low for one in ranges.values()))
    if base is None:
        return lows
    if not isinstance(base, Mapping):
        raise InputError(f"base is {base!r}. Give its settings, as KEY=VALUE.")
    settings = lows | {key: plain(value, start.source, key) for key, value in base.items()}
    start.with_settings(settings)
    return settings


def _ranked(own: Candidates) -> list[Row]:
    """The rows that ran, best first. A base that lies outside the ranges is no candidate."""

    def inside(settings: Mapping[str, Any]) -> bool:
        return settings.keys() == own.ranges.keys() and all(
            isinstance(settings[key], int | float) and one.low <= settings[key] <= one.high
            for key, one in own.ranges.items()
        )

    rows = [row for row in own.rows.values() if "error" not in row and inside(row["settings"])]
    if not rows:
        own.check_some_ran()
        raise InputError(f"no candidate in the ranges could be run. {left_out(own)}")
    return sorted(rows, key=lambda row: (own.score(row).rank, list(row["settings"].values())))


def _run_in_full(own: Candidates, make_job: Callable[[Scenario], Job]) -> tuple[Row, Row]:
    """The best once all its years are run, and how far its interpolation was from that.

    Its row and the base's replace the interpolated ones. If another then leads, that is run too.
    """
    full, sampled = own.run_by(make_job), dict(own.rows)
    for _ in range(_MOST_IN_FULL):
        if (leader := _ranked(own)[0])["label"] in full.rows:
            break
        full.run([leader["settings"]])
        own.rows |= full.rows
        own.by_draw |= full.by_draw
        for label in full.refused:
            own.refused[label] = full.refused[label]
            own.rows.pop(label, None)
    best = _ranked(full)[0]
    rough, cost = sampled[best["label"]], best["net_present_cost"]
    return best, {
        "net_present_cost": rough["net_present_cost"],
        "difference_share": (rough["net_present_cost"] - cost) / abs(cost) if cost else 0.0,
        "years_run": [int(row["year"]) for row in rough["years"] if not row["interpolated"]],
    }


def _with_and_without_foresight(
    own: Candidates, other: Candidates, best: Row, schedule: bool, most: int
) -> dict[str, Row]:
    """The sizes that are best with foresight, as planned and as run in closed loop."""
    planned, looped = best, other
    if not schedule:
        own.session.expected = own.session.done + 12 * len(own.ranges) * len(own.scenarios)
        search = Search(list(own.ranges.values()), other.evaluate, most, _ROUGH_TOLERANCE)
        search.run(tuple(map(float, best["settings"].values())))
        planned, looped = _ranked(other)[0], own
    (run,) = looped.run([planned["settings"]])
    if run is None or "error" in run:
        raise InputError((run or looped.refused[planned["label"]])["error"])
    return {"planned": planned, "closed_loop": run}


def _sizing(
    start: Scenario, own: Candidates, leader: Row, remarks: list[str], **rest: Any
) -> Sizing:
    rows, ranked = list(own.rows.values()), _ranked(own)
    number = {row["label"]: index for index, row in enumerate(rows)}
    ranked.sort(key=lambda row: row is not leader)
    for row in [*rows, *(rest["foresight"] or {}).values()]:
        if row is not leader and row is not own.base_row:
            row.pop("years", None)
            row.pop("events", None)
    for row in rows:
        if "error" not in row:
            row |= _above(row, leader, own.draws.alike)
    near = [
        number[row["label"]]
        for row in ranked
        if row["meets_bounds"] and row["above_best"] <= _NEAR_BEST * abs(cost_with_penalty(leader))
    ]
    return Sizing(
        **about(start),
        rows=rows,
        best=leader if leader["meets_bounds"] else None,
        nearest=None if leader["meets_bounds"] else leader,
        near_best=near,
        base=number[own.base_row["label"]] if own.base_row else None,
        ranges={key: [one.low, one.high] for key, one in own.ranges.items()},
        at_most={one.figure: one.limit for one in own.bounds if one.sign > 0},
        at_least={one.figure: one.limit for one in own.bounds if one.sign < 0},
        remarks=[*remarks_on_best(own, leader), *remarks],
        **rest,
    )


def _above(row: Row, best: Row, alike: int) -> Row:
    """How much more it costs with its penalty, and the interval of that, seed by seed."""

    def by_seed(one: Row) -> list[float]:
        parts = (one.get(f"{name}_by_seed", ()) for name in ("net_present_cost", "present_penalty"))
        return [cost + penalty for cost, penalty in zip(*parts, strict=True)]

    paired = paired_difference(by_seed(row), by_seed(best), alike)
    return {
        "above_best": cost_with_penalty(row) - cost_with_penalty(best),
        "above_best_interval": paired["interval"],
    }
