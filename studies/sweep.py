"""A run for each combination of settings, with what each saves and costs over a project."""

import json
import math
import warnings
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple

from ..analysis.economics import (
    annuity_factor,
    appraise,
    investments,
    payback_years,
    studies_per_year,
)
from ..analysis.storage.files import PathLike
from ..analysis.study import Row, Sweep
from ..components.investment import Economics, Investment
from ..errors import ChronogridWarning, InputError
from ..scenarios.load import Source, load_scenario
from ..scenarios.messages import suggestion
from ..scenarios.scenario import Scenario
from ..scenarios.settings import plain
from ..scheduling.agent.policy import Policy
from .job import Job, pack_method
from .runner import Progress, Runner, check_size

_LONGEST_LABEL_VALUE = 40


class _System(NamedTuple):
    """What a row's figures need of its scenario, which is not kept."""

    sizes: dict[str, float]
    owned: list[Investment]
    terms: Economics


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
    systems: dict[int, _System] = {}
    methods: dict[str, Any] = {}

    def job(number: int) -> Job:
        changed = start.with_settings(rows[number]["settings"])
        systems[number] = _System(_sizes(changed), investments(changed), changed.economics)
        agent = json.dumps([changed.agent.method, changed.agent.options])
        if agent not in methods:
            methods[agent] = pack_method(changed, method, allow_code)
        return Job(changed, methods[agent], allow_code, foresight=schedule, engine=engine)

    with runner.run([row["label"] for row in rows], job) as outcomes:
        for number, (row, outcome) in enumerate(zip(rows, outcomes, strict=True)):
            row |= outcome | {"sizes": systems[number].sizes if number in systems else {}}
        study = Sweep(
            name=start.name,
            currency=start.currency,
            assumptions=list(start.assumptions),
            rows=rows,
            keys=list(vary or {}),
            base=base_row,
            best=_add_worth(rows, systems, base_row),
        )
        if output is not None:
            study.save(output)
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


def _sizes(scenario: Scenario) -> dict[str, float]:
    plants = scenario.plants
    return {
        "wind_kw": sum((one.rated_kw for one in plants if one.kind == "wind"), 0.0),
        "pv_kw": sum((one.rated_kw for one in plants if one.kind == "pv"), 0.0),
        "generator_kw": sum((unit.max_kw for unit in scenario.units), 0.0),
        "battery_kwh": sum((battery.capacity_kwh for battery in scenario.batteries), 0.0),
    }


def _add_worth(rows: list[Row], systems: Mapping[int, _System], base: int) -> int | None:
    """Add savings and economics to the rows that ran, and return the best one's index."""
    ran = {number: row for number, row in enumerate(rows) if "error" not in row}
    for row in ran.values():
        saving = rows[base]["cost"] - row["cost"] if base in ran else None
        share = saving / abs(rows[base]["cost"]) if base in ran and rows[base]["cost"] else None
        row |= {"saving": saving, "saving_share": share}
    if not any(systems[number].owned for number in ran):
        return min(ran, key=lambda number: rows[number]["objective"], default=None)

    if (hours := min(row["hours"] for row in ran.values())) < 8760:
        message = f"The yearly figures are scaled up from {hours:g} hours. Run a year for sizing."
        warnings.warn(message, ChronogridWarning, stacklevel=3)
    appraisals, burdens = {}, {}
    for number, row in ran.items():
        _, owned, terms = systems[number]
        scale = studies_per_year(row["hours"])
        served_kwh = row["energy_kwh"]["load"] - row["unserved_kwh"]
        appraisals[number] = appraise(owned, terms, row["cost"] * scale, served_kwh * scale)
        # The penalty is not money, but without it the system that sheds most would be the best.
        penalty = row["penalty"] * scale * annuity_factor(terms)
        burdens[number] = appraisals[number].net_present_cost + penalty
    for number, appraisal in appraisals.items():
        payback = payback_years(appraisal, appraisals[base]) if base in ran else None
        rows[number] |= {**appraisal._asdict(), "payback_years": payback}
    return min(burdens, key=burdens.__getitem__)
