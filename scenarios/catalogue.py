"""The built-in scenarios, listed and copied, and any scenario in a few lines."""

import os
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, RunError
from .inputs import BUILTIN_FOLDER
from .load import builtin_paths, read_document
from .messages import suggestion
from .scenario import Scenario


def builtin_descriptions() -> dict[str, str]:
    return {
        name: read_document(path, name).get("description", "")
        for name, path in builtin_paths().items()
    }


def copy_builtin(name: str, folder: str | os.PathLike[str]) -> list[Path]:
    """Copy a built-in and the files that it names into `folder`. The scenario is the first path.

    Nothing is written if any of them is there already.
    """
    builtins = builtin_paths()
    if name not in builtins:
        raise InputError(f'no built-in scenario is named "{name}". {suggestion(name, builtins)}')
    named = dict.fromkeys([builtins[name].name, *_files_in(read_document(builtins[name], name))])
    copies = {Path(folder, file): file for file in named if (BUILTIN_FOLDER / file).is_file()}
    for target in copies:
        if os.path.lexists(target):
            raise InputError(f"{target}: is there already. Remove it, or choose another folder.")
    written = []
    try:
        for target, file in copies.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("xb") as copy:  # not copyfile: an installed package may be read-only
                written.append(target)
                copy.write((BUILTIN_FOLDER / file).read_bytes())
    except OSError as error:
        for one in written:  # a scenario that is cut short may still load
            one.unlink()
        if written:
            raise RunError(f"{target}: cannot write: {error.strerror}.") from None
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}). Choose another folder."
        ) from None
    return list(copies)


def _files_in(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        if isinstance(value.get("file"), str):
            yield value["file"]
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from _files_in(item)


def describe(scenario: Scenario) -> list[tuple[str, str]]:
    """What was understood, as (label, text) lines that show up a wrong unit or date."""
    time, load_kw = scenario.time, scenario.load_kw
    zone = f" ({time.timezone})" if time.timezone else ""
    lines = [
        (
            "time",
            f"{time.steps:,} steps of {time.step_minutes} min "
            f"from {time.start:%a %Y-%m-%d %H:%M}{zone}",
        ),
        ("load", f"{_kw(load_kw.min())} to {_kw(load_kw.max())}, mean {_kw(load_kw.mean())}"),
    ]
    for plant in scenario.plants:
        text = f"{_kw(plant.rated_kw)}, mean available {_kw(plant.available_kw.mean())}"
        lines.append((f'{plant.kind} "{plant.name}"', text))
    for name, group in groupby(scenario.units, lambda unit: unit.generator):
        units = list(group)
        text = f"{len(units)} × {_kw(units[0].min_kw)} to {_kw(units[0].max_kw)}"
        lines.append((f'generator "{name}"', text))
    for battery in (one for one in scenario.storages if one.kind != "flexible_load"):
        text = (
            f"{battery.capacity_kwh:,.7g} kWh, "
            f"{_kw(battery.charge_kw)} in, {_kw(battery.discharge_kw)} out"
        )
        lines.append((f'{battery.kind} "{battery.name}"', text + _over_time(battery, time.hours)))
    for inverter in scenario.inverters:
        text = f"{_kw(inverter.max_kw)}, efficiency {inverter.efficiency:g}"
        lines.append((f'inverter "{inverter.name}"', text))
    for load in scenario.flexible_loads:
        text = f"{load.energy_kwh:,.7g} kWh a day, at up to {_kw(load.max_kw)}"
        lines.append((f'flexible load "{load.name}"', text))
    grid = scenario.grid
    link = grid and f"{_kw(grid.import_limit_kw)} in, {_kw(grid.export_limit_kw)} out"
    return [*lines, ("grid", link or "none: an island")]


def _over_time(storage: Any, hours: float) -> str:
    if storage.kind == "vehicle":
        due_kwh = sum(one.departure_kwh - one.arrival_kwh for one in storage.sessions)
        count = len(storage.sessions)
        return f", {count:,} session{'s' * (count != 1)} for {due_kwh:,.7g} kWh"
    if storage.by_step is None:
        return ""
    mean_kw = storage.by_step["inflow_kwh"].sum() / hours
    return f", mean {'inflow' if storage.balances else 'draw'} {_kw(abs(mean_kw))}"


def _kw(power_kw: Any) -> str:
    if np.ndim(power_kw):
        return f"{_kw(power_kw.min())} to {_kw(power_kw.max())}"
    if power_kw == float("inf"):
        return "unlimited"
    return f"{power_kw:,.0f} kW" if power_kw >= 1000 else f"{power_kw:.4g} kW"
