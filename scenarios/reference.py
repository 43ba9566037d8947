"""The reference of every key, from the schema: `python -m chronogrid.scenarios.reference FILE`.

It replaces what follows the marker line in the page, and leaves the text above it.
"""

import inspect
import json
import math
import sys
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from . import caps
from .messages import models_in
from .schema.calendar import When
from .schema.plants import PlantSection
from .schema.root import ScenarioFile
from .schema.series_file import DataFile, SeriesFile
from .schema.shared_keys import Connected, Fallible, Owned
from .schema.simulators import Link
from .schema.tariff import PeakMemory

MARKER = "<!-- Generated from the schema by `python -m chronogrid.scenarios.reference` -->"

# Keys that many tables have are listed once, under these headings.
_SHARED: dict[type[BaseModel], str] = {
    SeriesFile: "Series from a file",
    DataFile: "Reading a file",
    PlantSection: "Any plant",
    When: "Times of use",
    PeakMemory: "Ratchets",
    Link: "Links to a simulator",
    Fallible: "Failures and maintenance",
    Owned: "Costs of ownership",
    Connected: "Place on the network",
}
_LIMITS = {
    "steps": caps.MAX_STEPS,
    "minutes in a step": caps.MAX_STEP_MINUTES,
    "steps in the agent's horizon": caps.MAX_HORIZON_STEPS,
    "generating units": caps.MAX_UNITS,
    "wind farms, PV plants, batteries or inverters": caps.MAX_ITEMS,
    "turbines or arrays in a plant": caps.MAX_TURBINES,
    "steps × pieces of equipment": caps.MAX_TABLE_VALUES,
    "bytes in a scenario, rate or network file": caps.MAX_SCENARIO_BYTES,
    "characters in a name": caps.MAX_NAME_LENGTH,
    "runs in a sweep or a comparison": caps.MAX_RUNS,
}


def updated(page: str) -> str:
    """`page` with its generated part as the schema now has it."""
    seen = dict(_SHARED)
    lines = [page.partition(MARKER)[0] + MARKER, ""]
    lines += _section("## Top of the file", "", ScenarioFile, seen)
    for model, heading in _SHARED.items():
        lines += _section(f"## {heading}", "…", model, seen)
    lines += ["## Limits", "", "A larger scenario is refused before any series is read.", ""]
    lines += ["| what | at most |", "|---|---|"]
    lines += [f"| {what} | {most:,} |" for what, most in _LIMITS.items()]
    return "\n".join(lines) + "\n"


def _section(
    heading: str, path: str, model: type[BaseModel], seen: dict[type[BaseModel], str]
) -> list[str]:
    """`seen` has the heading of each table that is listed elsewhere."""
    shared = [one for one in seen if issubclass(model, one) and one is not model]
    fields = {
        name: field
        for name, field in sorted(model.model_fields.items(), key=lambda item: item[0] != "name")
        if not any(_is_inherited(name, field, one) for one in shared)
    }
    lines = [heading, "", inspect.cleandoc(model.__doc__), ""] if model.__doc__ else [heading, ""]
    lines += ["| key | unit | default | meaning |", "|---|---|---|---|"]
    lines += [_row(name, field) for name, field in fields.items() if field.description]
    if shared:
        tables = [one for one in shared if one not in _SHARED]  # each names its own
        lines += ["", f"Also: {', '.join(_link(seen[one]) for one in tables or shared)}."]
    lines.append("")
    for name, field in fields.items():
        inner_path = f"{path}.{field.alias or name}".removeprefix(".").replace("….", "")
        for inner in models_in(field.annotation):
            if inner not in seen:
                listed = any(get_origin(one) in (list, tuple) for one in _outermost(field, inner))
                table = f"[[{inner_path}]]" if listed else f"[{inner_path}]"
                seen[inner] = f"`{table}`"
                lines += _section(f"{'###' if path else '##'} `{table}`", inner_path, inner, seen)
    return lines


def _is_inherited(name: str, field: FieldInfo, base: type[BaseModel]) -> bool:
    return name in base.model_fields and base.model_fields[name].description == field.description


def _outermost(field: FieldInfo, inner: type[BaseModel]) -> list[Any]:
    """The field's type and its direct members, as far as they hold `inner`."""
    members = [field.annotation, *get_args(field.annotation)]
    members += [get_args(one)[0] for one in members if get_origin(one) is Annotated]
    return [one for one in members if inner in models_in(one)]


def _row(name: str, field: FieldInfo) -> str:
    extra = field.json_schema_extra
    unit = extra.get("unit", "") if isinstance(extra, dict) else ""
    meaning = field.description or ""
    if choices := _choices(field.annotation):
        meaning += f" One of {', '.join(f'`{json.dumps(one)}`' for one in choices)}."
    if any(issubclass(one, SeriesFile) for one in models_in(field.annotation)):
        meaning += " A [series](#series)."
    cells = (f"`{field.alias or name}`", str(unit), _default(field), meaning.replace("|", "\\|"))
    return f"| {' | '.join(cells)} |"


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.default
    if isinstance(value, float):
        return "no limit" if math.isinf(value) else f"{value:.4g}"
    return f"`{json.dumps(value)}`" if isinstance(value, str | int) and value != "" else ""


def _link(heading: str) -> str:
    anchor = heading.lower().replace(" ", "-").strip("`[]")
    return f"[{heading if '`' in heading else heading[0].lower() + heading[1:]}](#{anchor})"


if __name__ == "__main__":
    for file in map(Path, sys.argv[1:]):
        file.write_text(updated(file.read_text("utf-8")), "utf-8")
