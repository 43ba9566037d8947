"""`chronogrid report`."""

from pathlib import Path
from typing import Annotated

import typer

from .output import say


def report(
    source: Annotated[
        Path, typer.Argument(metavar="FILE.h5", help="The file of a run or of a study.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE.html", help="Default: beside FILE.h5."),
    ] = None,
) -> None:
    """Write one HTML page of figures and tables, which works offline."""
    from ..analysis.report.page import write_report

    stem = Path(source.name.removesuffix(".partial")).stem
    output = output or source.parent / f"{stem}.html"
    write_report(source, output)
    say(f"Wrote {output}. Open it in a browser: {output.resolve().as_uri()}")
