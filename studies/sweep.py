"""A run for each combination of settings, with what each saves and costs over a project."""

import json
import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

from ..analysis.storage.files import PathLike
from ..analysis.study import Row, Sweep, about
from ..errors import InputError
from ..scenarios.load import Source, load_scenario
from ..scenarios.messages import suggestion
from ..scenarios.scenario import Scenario
from ..scenarios.settings import plain
from ..scheduling.agent.policy import Policy
from .job import Job, pack_method
from .project import keys_of_years
from .runner import Progress, Runner, check_size
from .tasks import Life, Year
from .worth import System, add_worth, warn_if_years_differ

_LONGEST_LABEL_VALUE = 40


def sweep(
    scenario: Source,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    method: str | Policy | None = None,
    base: str | Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    output: PathLike | None = None,
    resume: bool = True,
    progress: Progress | None = None,
    allow_code: bool = False,
    engine: str | None = None,
    schedule: bool = False,
    lifetime: bool = False,
) -> Sweep:
    """Simulate each variant of a scenario with each combination of values.

    Parameters
    ----------
    scenario : Scenario, str or path
        A scenario, its TOML file, or a built-in's name.
    vary : dict, optional
        The values of each dotted key, in that key's unit.
    variants : dict, optional
        Settings by name.
    method : str or callable, optional
        A name from `chronogrid list`, a policy as "file.py:Name", or a policy's function or class.
        Default: the scenario's `agent.method`.
    base : str or dict, optional
        The variant's name or the settings from which savings are measured. Default: the first row.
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
    schedule : bool, default False
        Whether to plan each run at once with foresight, as `schedule` does, and not simulate it.
    lifetime : bool, default False
        Whether to run every year of each project, as `lifetime` does. A row is then its mean year.

    Returns
    -------
    Sweep
        A run that fails has an "error" in its row.

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> found = chronogrid.sweep(day, {"load.unserved_price": [50, 100]}, workers=0)
    >>> found.table["load.unserved_price"].tolist()
    [50, 100]
    """
    runner = Runner(workers, scheduler, output, resume, progress)
    start = load_scenario(scenario)
    rows = _combinations(vary or {}, variants or {}, start.source)
    if method is not None and any("agent.method" in row["settings"] for row in rows):
        raise InputError("method would override agent.method, which the sweep sets. Keep one.")
    base_row = _find_base(rows, base, start.source)
    systems: dict[int, System] = {}
    methods: dict[str, Any] = {}
    differing: list[Scenario] = []

    def job(number: int) -> Job:
        changed = start.with_settings(rows[number]["settings"])
        systems[number] = System.of(changed, lifetime)
        if not lifetime and keys_of_years(changed):
            differing[:] = [changed]
        agent = json.dumps([changed.agent.method, changed.agent.options])
        if agent not in methods:
            methods[agent] = pack_method(changed, method, allow_code)
        task = Life(Year()) if lifetime else None
        return Job(changed, methods[agent], allow_code, schedule, engine, task)

    with runner.run([row["label"] for row in rows], job) as outcomes:
        for number, (row, outcome) in enumerate(zip(rows, outcomes, strict=True)):
            row |= outcome | {"sizes": systems[number].sizes if number in systems else {}}
        study = Sweep(
            **about(start),
            rows=rows,
            keys=list(vary or {}),
            base=base_row,
            best=add_worth(rows, systems, base_row),
        )
        for changed in differing:
            warn_if_years_differ(changed, stacklevel=2)
        runner.conclude(study, [text for row in rows for text in row.pop("warnings", ())])
    return study


def _combinations(
    vary: Mapping[str, Iterable[Any]], variants: Mapping[str, Mapping[str, Any]], source: str
) -> list[Row]:
    if not vary and not variants:
        raise InputError("there is nothing to sweep. Give --vary KEY=A,B,C or named variants.")
    choices: list[Any] = []
    for key, values in vary.items():
        listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        choices.append(values if isinstance(values, range) else list(values) if listed else [])
        if not choices[-1]:
            raise InputError(f"vary: {key} has no list of values. Give one or more.")
    check_size(math.prod(map(len, choices)) * max(len(variants), 1))
    for name, settings in variants.items():
        if not isinstance(settings, Mapping):
            raise InputError(f'variant "{name}" is {settings!r}. Give a table of dotted keys.')
        if both := [key for key in settings if key in vary]:
            raise InputError(f'variant "{name}" sets {both[0]}, which is varied too. Keep one.')
    rows = []
    named: list[Any] = list(variants.items()) or [(None, {})]
    for (name, settings), *values in product(named, *choices):
        varied = _plain_settings(dict(zip(vary, values, strict=True)), source)
        words = [f"{key}={_short(value)}" for key, value in varied.items()]
        rows.append(
            {
                "label": ", ".join(words if name is None else [str(name), *words]),
                "variant": None if name is None else str(name),
                "settings": _plain_settings(settings, source) | varied,
            }
        )
    return rows


def _plain_settings(settings: Mapping[str, Any], source: str) -> dict[str, Any]:
    return {key: plain(value, source, key) for key, value in settings.items()}


def _short(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    if len(text) > _LONGEST_LABEL_VALUE:
        return text[: _LONGEST_LABEL_VALUE - 1] + "…"
    return "none" if value is None else text


def _find_base(rows: list[Row], base: str | Mapping[str, Any] | None, source: str) -> int:
    if base is None:
        return 0
    for number, row in enumerate(rows):
        if isinstance(base, str):
            if base in (row["variant"], row["label"]):
                return number
        elif _plain_settings(base, source).items() <= row["settings"].items():
            return number
    names = [row["variant"] or row["label"] for row in rows[:20]]
    raise InputError(
        f"base is {_short(base)}, which is none of the runs. {suggestion(str(base), names)}"
    )
