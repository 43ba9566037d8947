"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help="A TOML file, a built-in's name, or a result file to repeat."
    ),
]
MethodOption = Annotated[
    str | None,
    typer.Option("--method", metavar="NAME", help="A method from `list`, or FILE.py:Name."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key, as in battery.main.charge_kw=1050."
    ),
]
OutputOption = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="FILE.h5", help="Write the result here.")
]
CsvOption = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Write the dispatch table as CSV.")
]
ExcelOption = Annotated[
    Path | None,
    typer.Option("--excel", metavar="FILE.xlsx", help="Write the result as a workbook."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
EngineOption = Annotated[
    str,
    typer.Option(
        "--engine",
        metavar="mosaik|direct",
        help="direct is quicker, but takes no outside simulator.",
    ),
]
AllowCodeOption = Annotated[
    bool,
    typer.Option("--allow-code", help="Run the Python code and commands that the scenario names."),
]
