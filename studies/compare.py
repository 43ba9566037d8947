"""Methods and policies side by side, on the same draws of weather and failures."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from ..analysis.over_seeds import draw_of, method_figures
from ..analysis.over_weather import weather_figures
from ..analysis.storage.files import PathLike
from ..analysis.study import Comparison, Row, about
from ..errors import InputError
from ..scenarios.load import Source, load_scenario
from ..scenarios.scenario import Scenario
from ..scheduling.agent.policy import Policy, method_name
from .draws import Draws
from .job import Job, pack_method
from .runner import Progress, Runner
from .weather_years import plants_that_vary

FORESIGHT = "perfect foresight"
_FORESIGHT_METHOD = "fast"


def compare(
    scenario: Source,
    methods: Iterable[str | Policy] | Mapping[str, str | Policy],
    seeds: int | Iterable[int] = 8,
    *,
    foresight: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    output: PathLike | None = None,
    resume: bool = True,
    progress: Progress | None = None,
    allow_code: bool = False,
    engine: str | None = None,
    weather: Any = None,
) -> Comparison:
    """Simulate each method on the same draws of weather, forecast errors and failures.

    Parameters
    ----------
    scenario : Scenario, str or path
        A scenario, its TOML file, or a built-in's name.
    methods : list or dict
        Methods' names or policies, or a dictionary of them by label.
    seeds : int or list of int, default 8
        The seeds, or how many to count up from the scenario's own.
    foresight : bool, default True
        Whether to measure regret, from a `fast` plan for each seed that knows the future.
    workers : int, optional
        Processes of a local Dask cluster; 0 runs in this process. Default: one for each core.
    scheduler : str, optional
        The address of a running Dask cluster, in place of `workers`.
    output : str or path, optional
        The HDF5 file to write. Default: none.
    resume : bool, default True
        Whether to reuse the runs of an interrupted study that the same code made.
    progress : callable, optional
        Called with the runs done and the runs in all.
    allow_code : bool, default False
        Whether to run the Python code and the commands that the scenario names.
    engine : {"direct", "mosaik"}, optional
        What steps the simulators. Default: "direct", or "mosaik" if there are outside simulators.
    weather : path, DataFrame or list of them, optional
        Years of weather, each of which runs on every seed. Each method then has `p50`, `p90` and
        `worst_year`, as it has over the seeds if synthetic weather has a `yearly_spread`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> list(chronogrid.compare(day, ["fast", "npb"], seeds=2, workers=0).methods)
    ['fast', 'npb']
    """
    runner = Runner(workers, scheduler, output, resume, progress)
    start = load_scenario(scenario)
    chosen = _labelled(start, methods) | ({FORESIGHT: _FORESIGHT_METHOD} if foresight else {})
    draws = Draws.of(start, weather, seeds, len(chosen))
    packed = {label: pack_method(start, method, allow_code) for label, method in chosen.items()}
    runs: list[Row] = [
        {"label": f"{label}, {draw_of(draw)}", "method": label, **draw}
        for draw in draws.each
        for label in chosen
    ]
    scenario_of = lru_cache(maxsize=1)(draws.scenario)

    def job(number: int) -> Job:
        own, label = scenario_of(number // len(chosen)), runs[number]["method"]
        return Job(own, packed[label], allow_code, label == FORESIGHT, engine)

    with runner.run([run["label"] for run in runs], job) as outcomes:
        rows: list[Row] = [outcome | run for run, outcome in zip(runs, outcomes, strict=True)]
        by_method = {label: rows[index :: len(chosen)] for index, label in enumerate(chosen)}
        knowing = [row.get("objective") for row in by_method.pop(FORESIGHT, [])] or None
        figures = method_figures(by_method, knowing, draws.alike)
        years, varying = draws.years, plants_that_vary(start, draws.years)
        for label, own in by_method.items() if years or varying else ():
            figures[label] |= weather_figures(draws.labels, own, varying, left_out=years.left_out)
        study = Comparison(
            **about(start),
            rows=rows,
            seeds=[draw["seed"] for draw in draws.each],
            methods=figures,
            foresight=knowing,
        )
        runner.conclude(study)
    return study


def _labelled(
    scenario: Scenario, methods: Iterable[str | Policy] | Mapping[str, str | Policy]
) -> dict[str, str | Policy]:
    pairs: list[tuple[str, str | Policy]]
    if isinstance(methods, Mapping):
        pairs = [(str(label), method) for label, method in methods.items()]
    else:
        listed = [methods] if isinstance(methods, str) or callable(methods) else methods
        pairs = [(method_name(scenario, method), method) for method in listed]
    labels = [FORESIGHT, *(label for label, _ in pairs)]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f'methods has "{twice[0]}" twice. Give each once, under its own name.')
    if not pairs:
        raise InputError("methods is empty. Give some, as in --methods fast,load-following.")
    return dict(pairs)
