"""The chance of getting through a grid outage that begins without notice at any step."""

import math
import warnings
from collections.abc import Iterator, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..analysis.result import Result
from ..analysis.storage.files import PathLike, check_output, input_paths
from ..analysis.study import Survival, about
from ..components.chance import stream
from ..components.generator import Unit
from ..components.reliability import Span
from ..components.weather import Floats
from ..errors import ChronogridWarning, InputError
from ..scenarios.load import Source, load_scenario
from ..scenarios.scenario import Scenario
from ..scheduling.agent.policy import Policy
from ..sim.engine.run import choose_engine, simulate
from .islanding import CAUSES, Island, Steps
from .runner import Progress

_MOST_HOURS, _MOST_DRAWS = 8784, 10_000
_USUAL_DRAWS, _FEWEST_DRAWS = 16, 6
_WORK_PER_START = 1500  # steps of one piece of equipment, over all rounds
_ROUNDING = 1e-9
_OUTAGES_AT_ONCE = 16_000  # their arrays then stay in the processor's cache
_LEAST_OUTAGES = 8000  # in one round of sampling; a short study's starts are repeated to reach it


def survive(
    scenario: Source | Result,
    hours: int,
    *,
    method: str | Policy | None = None,
    draws: int | None = None,
    engine: str | None = None,
    output: PathLike | None = None,
    progress: Progress | None = None,
    allow_code: bool = False,
) -> Survival:
    """Fail the grid at each step in turn, and find for how long the critical load is served.

    Parameters
    ----------
    scenario : Scenario, str, path or Result
        A scenario with a grid, its TOML file, or a built-in's name. A finished `Result` is taken as
        the normal run, which is otherwise simulated first.
    hours : int
        The length of each outage. [h]
    method : str or callable, optional
        The method of the normal run. Default: the scenario's `agent.method`.
    draws : int, optional
        Rounds of sampling the units' failures, each over all starts. Four times as many halve the
        standard error. Default: 16, or down to 6 where many failures make a round slow.
    engine : {"direct", "mosaik"}, optional
        What steps the normal run. Default: "direct", or "mosaik" if there are outside simulators.
    output : str or path, optional
        The HDF5 file to write. Default: none.
    progress : callable, optional
        Called with the normal run's steps done and its steps in all.
    allow_code : bool, default False
        Whether to run the Python code and the commands that the scenario names.

    Returns
    -------
    Survival

    Raises
    ------
    InputError
        If the site has no grid.

    Examples
    --------
    >>> import chronogrid
    >>> site = {
    ...     "time": {"start": "2025-01-01T00:00:00", "steps": 24},
    ...     "load": {"power_kw": 20, "critical_share": 0.5, "unserved_price": 10},
    ...     "grid": {},
    ...     "battery": [{"capacity_kwh": 30, "initial_share": 1, "discharge_price": 1}],
    ... }
    >>> chronogrid.survive(site, hours=4).survival
    [1.0, 1.0, 1.0, 0.0]
    """
    site = scenario.scenario if isinstance(scenario, Result) else load_scenario(scenario)
    _check(site, hours, draws)
    if output is not None:
        own = [scenario.path] if isinstance(scenario, Result) and scenario.path else []
        check_output(output, [*input_paths(site), *own])
        if str(output).lower().endswith((".csv", ".xlsx")):
            raise InputError(f"{output}: the output is an HDF5 file. For a table, use --csv.")
    if not isinstance(scenario, Result):
        engine = choose_engine(site, engine)
        run = simulate(site, method=method, engine=engine, progress=progress, allow_code=allow_code)
    elif not scenario.complete:
        raise InputError(f"{site.source}: the run is incomplete. Finish it with --resume.")
    elif method is not None:
        raise InputError("method has no effect on a finished run. Give its scenario, or no method.")
    else:
        run = scenario
    study = Survival(
        **about(site),
        rows=[{"label": "normal run", **run.summary}],
        hours=int(hours),
        critical_share=site.critical_share,
        **_figures(site, Island(site, run.columns), int(hours), draws),
    )
    if output is not None:
        study.save(output)
    return study


def chances_of_survival(run: Result, hours: Sequence[int]) -> list[float]:
    """Of getting through outages of each of these lengths, after this normal run."""
    site = run.scenario
    curve = _figures(site, Island(site, run.columns), max(hours), None)["survival"]
    return [curve[length - 1] for length in hours]


def _check(site: Scenario, hours: Any, draws: Any) -> None:
    if site.grid is None:
        raise InputError(
            f"{site.source}: there is no [grid] to fail. For an island, `run` gives the unserved "
            "energy under its failures."
        )
    whole = isinstance(hours, Real) and not isinstance(hours, bool) and hours % 1 == 0
    if not (whole and 1 <= hours <= _MOST_HOURS):
        raise InputError(f"hours is {hours!r}. Give a whole number from 1 to {_MOST_HOURS}.")
    if draws is not None and not (isinstance(draws, Integral) and 2 <= int(draws) <= _MOST_DRAWS):
        raise InputError(f"draws is {draws!r}. Give a whole number from 2 to {_MOST_DRAWS:,}.")
    if site.network is not None:
        message = f"{site.source}: outages are worked out on one bus, without the network's losses "
        warnings.warn(message + "and limits.", ChronogridWarning, stacklevel=3)


def _figures(site: Scenario, island: Island, hours: int, draws: int | None) -> dict[str, Any]:
    needed = np.ceil(np.arange(1, hours + 1) / site.step_hours - _ROUNDING).astype(int)
    most = int(needed[-1])
    curves, means = [], []
    chance, lasted, outages = np.zeros(site.steps), np.zeros(site.steps), 0
    starts, causes = np.arange(site.steps), np.zeros(site.steps, np.int64)
    faultless = _survived(
        island, starts, np.full((len(site.units), site.steps), np.inf), most, causes
    )
    planned = np.array([_steps_in_service(unit, site) for unit in site.units])
    planned = planned.reshape(len(site.units), site.steps)
    healthy = _survived(island, starts, planned, most) if (planned < most).any() else faultless
    ended = np.zeros(len(CAUSES))
    for survived in _rounds(site, island, planned, healthy, most, draws):
        # A unit is the cause where the outage would have gone on with all of them in service.
        blamed = np.where(survived < faultless, CAUSES.index("unit"), causes)
        ended += np.bincount(blamed[survived < most], minlength=len(CAUSES))
        at_least = np.bincount(survived.ravel(), minlength=most + 1)[::-1].cumsum()[::-1]
        curves.append(at_least[needed] / survived.size)
        survived_hours = np.minimum(survived * site.step_hours, hours)
        means.append(survived_hours.mean())
        chance += (survived == most).sum(0)
        lasted += survived_hours.sum(0)
        outages += len(survived)
    chance, lasted = chance / outages, lasted / outages

    def error(values: list[Any]) -> Any:
        return (np.std(values, axis=0, ddof=len(values) > 1) / math.sqrt(len(values))).tolist()

    clock = site.time.wall_clock
    month = clock.astype("datetime64[M]").astype(int) % 12
    hour = clock.astype("datetime64[h]").astype(int) % 24

    def by_month_and_hour(values: Floats) -> list[list[float | None]]:
        return [_means(values[month == one], hour[month == one], 24) for one in range(12)]

    return {
        "survival": np.mean(curves, axis=0).tolist(),
        "standard_error": error(curves),
        "mean_hours": float(np.mean(means)),
        "mean_hours_standard_error": error(means),
        "by_month": _means(chance, month, 12),
        "by_hour": _means(chance, hour, 24),
        "by_month_and_hour": by_month_and_hour(chance),
        "mean_hours_by_month_and_hour": by_month_and_hour(lasted),
        "mean_hours_by_start": lasted.tolist(),
        "draws": outages if len(curves) > 1 else 0,
        "ended_by": dict(zip(CAUSES, (ended / (outages * site.steps)).tolist(), strict=True)),
        "starts": _starts(site, np.minimum(healthy * site.step_hours, hours)),
    }


def _starts(site: Scenario, lasted: Floats) -> dict[str, Any]:
    """`lasted` is with no unit failing by chance: one start's draws are too few to rank it."""
    steps = {"worst": int(lasted.argmin()), "first": 0, "last": -1}
    clock = site.time.wall_clock
    return {
        **{name: clock[step].item().isoformat(timespec="minutes") for name, step in steps.items()},
        "worst_hours": float(lasted.min()),
        "best_hours": float(lasted.max()),
        "as_bad": int((lasted == lasted.min()).sum()) - 1,
    }


def _means(values: Floats, groups: Steps, count: int) -> list[float | None]:
    sums, sizes = np.bincount(groups, values, count), np.bincount(groups, minlength=count)
    return [float(total / size) if size else None for total, size in zip(sums, sizes, strict=True)]


def _rounds(
    site: Scenario, island: Island, planned: Floats, healthy: Steps, most: int, draws: int | None
) -> Iterator[Steps]:
    """[repeat, start]: the steps survived, in each of the rounds, which are independent."""
    if not any(map(_fails_by_chance, site.units)):
        yield healthy[None]
        return
    repeats = math.ceil(_LEAST_OUTAGES / site.steps)
    starts = np.tile(np.arange(site.steps), repeats)
    running = island.before.held_hours[:, starts] > 0
    work_left = _WORK_PER_START * max(site.steps, _LEAST_OUTAGES)
    for draw in range(draws or _USUAL_DRAWS):
        if draws is None and draw >= _FEWEST_DRAWS and work_left <= 0:
            return
        lasts = planned[:, starts]
        for index, unit in enumerate(site.units):
            chance = stream(site.seed, "survive", unit.name, draw)
            drawn = _hours_to_failure(unit, running[index], chance) / site.step_hours
            lasts[index] = np.minimum(lasts[index], np.floor(drawn))
        survived = healthy[starts]
        # An outage that ends before any unit fails goes as it does with none failing.
        changed = ((lasts < planned[:, starts]) & (lasts < np.minimum(survived + 1, most))).any(0)
        survived[changed] = _survived(island, starts[changed], lasts[:, changed], most)
        work_left -= int(changed.sum()) * most * (len(site.units) + 2)
        yield survived.reshape(repeats, site.steps)


def _survived(
    island: Island, starts: Steps, lasts_steps: Floats, most: int, causes: Steps | None = None
) -> Steps:
    survived = np.empty_like(starts)
    for first in range(0, len(starts), _OUTAGES_AT_ONCE):
        part = slice(first, first + _OUTAGES_AT_ONCE)
        own = None if causes is None else causes[part]
        survived[part] = island.survived_steps(starts[part], lasts_steps[:, part], most, own)
    return survived


def _fails_by_chance(unit: Unit) -> bool:
    return unit.start_failure_probability > 0 or unit.reliability.mean_hours_to_failure < math.inf


def _hours_to_failure(
    unit: Unit, running: NDArray[np.bool_], chance: np.random.Generator
) -> Floats:
    """0 for a unit that is under repair or does not start."""
    to_failure = unit.reliability.mean_hours_to_failure
    in_service = 1 / (1 + unit.reliability.mean_hours_to_repair / to_failure)
    works = in_service * np.where(running, 1.0, 1 - unit.start_failure_probability)
    # One from each of as many equal slices of chance: a Latin hypercube, over the units.
    luck = (chance.permutation(len(running)) + 1 - chance.random(len(running))) / len(running)
    hours = np.zeros(len(running))
    hours[luck < works] = to_failure * np.log(works[luck < works] / luck[luck < works])
    return hours


def _steps_in_service(unit: Unit, site: Scenario) -> Floats:
    """From each start, until the scenario's own times out of service take the unit.

    Maintenance that has not begun waits for the grid's return.
    """
    start = np.arange(site.steps)

    def steps_of(span: Span) -> tuple[int, int]:
        first = math.floor(span.start_hour / site.step_hours + _ROUNDING)
        return max(first, 0), max(math.ceil(span.end_hour / site.step_hours - _ROUNDING), 0)

    lasts = np.full(site.steps, np.inf)
    for first, end in map(steps_of, unit.reliability.outages):
        if first < min(end, site.steps):
            lasts = np.minimum(lasts, (first - start) % site.steps)
    for first, end in map(steps_of, (*unit.reliability.maintenance, *unit.reliability.outages)):
        lasts[first:end] = 0
    return lasts
