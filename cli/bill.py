"""`chronogrid bill`: the monthly bills for a load file."""

from typing import Annotated, Any

import typer

from .options import JsonOption
from .output import note, print_json, print_table, stdout_kept_clean

_AMOUNTS = ("energy", "demand", "fixed", "minimum", "export", "total")
_RARE = ("export_kwh", "minimum", "export", "carried_kwh")  # left out where they are all 0


def bill(
    load_file: Annotated[
        str,
        typer.Argument(metavar="LOAD_FILE", help="Power at the meter; negative values are export."),
    ],
    rate: Annotated[
        str,
        typer.Option(
            "--tariff", metavar="RATE", help="taipower, a URDB JSON file, or a TOML file of rates."
        ),
    ],
    start: Annotated[
        str | None,
        typer.Option(
            "--start",
            metavar="DATE",
            help="Bill from here: in a file without times, its first row.",
        ),
    ] = None,
    column: Annotated[
        str | None, typer.Option("--column", metavar="NAME", help="The load's column.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option("--unit", metavar="UNIT", help="Its unit, as MW or kWh.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A key of the tariff or the file: tariff.contract_kw=800, load.gaps=interpolate.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Work out the monthly bills for a load file."""
    from ..components.meter import monthly_bills
    from ..scenarios.build.tariffs.load_file import tariff_and_load
    from ..scenarios.settings import parse_assignments

    given = {"file": load_file, "column": column, "unit": unit}
    load = {key: value for key, value in given.items() if value is not None}
    with stdout_kept_clean(as_json):
        tariff, grid_kw, notes = tariff_and_load(load, rate, start, parse_assignments(assignments))
        months: list[Any] = monthly_bills(tariff, grid_kw)
    for text in notes:
        note(f"Note: {text}")
    summed = ("import_kwh", "export_kwh", *_AMOUNTS)
    sums = {name: sum(month[name] for month in months) for name in summed}
    if as_json:
        print_json({"months": months, "total": sums["total"]})
        return
    whole = sums | {"month": "all", "peak_kw": max(month["peak_kw"] for month in months)}
    whole["carried_kwh"] = months[-1]["carried_kwh"]
    header = [
        name
        for name in ("month", "import_kwh", "export_kwh", "peak_kw", *_AMOUNTS, "carried_kwh")
        if name not in _RARE or any(month[name] for month in months)
    ]
    columns = [[name, *(_cell(row[name]) for row in (*months, whole))] for name in header]
    aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    top, *rows = zip(*aligned, strict=True)
    print_table(top, rows)


def _cell(value: str | float) -> str:
    """Amounts keep their cents, however large."""
    return value if isinstance(value, str) else f"{value:,.2f}"
