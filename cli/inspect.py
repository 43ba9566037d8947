"""`chronogrid inspect`: what the reader sees in a data file."""

from typing import Annotated, Any

import typer

from ..errors import InputError
from .options import JsonOption
from .output import print_json, print_table, say


def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A series or weather file.")],
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A key of a data file, as in date_order=day-first."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show a data file's times, columns, units and gaps, and what a study will read."""
    from pydantic import ValidationError

    from ..scenarios.messages import explain
    from ..scenarios.readers.inspection import inspect_file
    from ..scenarios.schema.series_file import InspectedFile
    from ..scenarios.settings import parse_assignments

    keys = {**parse_assignments(assignments), "file": file}
    try:
        source = InspectedFile.model_validate(keys)
    except ValidationError as error:
        raise InputError(explain(error, InspectedFile, keys, file)) from None
    latitude, longitude = source.latitude, source.longitude
    point = None if latitude is None or longitude is None else (latitude, longitude)
    seen = inspect_file(source, point=point)
    if as_json:
        print_json(seen)
        return
    site = {name: value for name, value in (seen["site"] or {}).items() if value is not None}
    facts = {
        "format": seen["format"],
        "sheet": seen["sheet"],
        "site": ", ".join(f"{name} {value:g}" for name, value in site.items()),
        "wind_height_m": ", ".join(f"{height:g}" for height in seen["wind_heights_m"]),
        "meter": ", ".join(seen["meters"][:12]),
        "start": seen["start"],
        "end": seen["end"],
        "time zone": seen["timezone"],
        "step": seen["step_minutes"] and f"{seen['step_minutes']:g} minutes",
        "steps": f"{seen['steps']:,}",
    }
    print_table(None, [fact for fact in facts.items() if fact[1]], title=file)
    say()
    figures = ["unit", "mean", "min", "max", "missing"]
    rows = [[name, *(column[each] for each in figures)] for name, column in seen["columns"].items()]
    print_table(["column", *figures], rows)
    _print_reading(seen)
    if seen["notes"]:
        say()
    for note in seen["notes"]:
        say(f"  Note: {note}.")


def _print_reading(seen: dict[str, Any]) -> None:
    rows = []
    for name, column in seen["columns"].items():
        roles = ", ".join(role for role, chosen in seen["reads"].items() if chosen == name)
        figures = column["read_as"] or {**column, "unit": column["unit"] or "the key's"}
        if roles or (column["read_as"] and len(seen["columns"]) <= 12):
            rows.append([name, roles, *(figures[each] for each in ("unit", "mean", "min", "max"))])
    if rows:
        say()
        print_table(["a study reads", "as", "unit", "mean", "min", "max"], rows)
