"""What the commands for studies share: their options, their files and their last words."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import RunError
from .output import note

if TYPE_CHECKING:
    from ..analysis.study import Study
    from ..scenarios.scenario import Scenario

_MOST_SHOWN = 10

WorkersOption = Annotated[
    int | None,
    typer.Option(
        "--workers", metavar="N", help="Local processes. Default: one per core. 0 uses this one."
    ),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Use this running Dask scheduler."),
]
EngineOption = Annotated[
    str | None,
    typer.Option(
        "--engine", metavar="mosaik|direct", help="Default: direct, but for outside simulators."
    ),
]
ScheduleOption = Annotated[
    bool, typer.Option("--schedule", help="Plan each run with foresight, and do not simulate it.")
]
LifetimeOption = Annotated[
    bool, typer.Option("--lifetime", help="Run the project's years, and not one for them all.")
]
ResumeOption = Annotated[
    bool, typer.Option("--resume/--restart", help="Keep the runs of an interrupted study, or not.")
]
StudyOutputOption = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="FILE.h5", help="Save it for `report`.")
]
TableOption = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Write a row per run as CSV.")
]

WorkbookOption = Annotated[
    Path | None,
    typer.Option("--excel", metavar="FILE.xlsx", help="Write a workbook with tables and charts."),
]


def check_files(
    scenario: "Scenario",
    inputs: Sequence[str | Path | None],
    output: Path | None,
    csv: Path | None,
    excel: Path | None = None,
) -> None:
    from ..analysis.sheets import check_name
    from ..analysis.storage.files import check_output, input_paths

    taken = [*input_paths(scenario), *(Path(one) for one in inputs if one and Path(one).is_file())]
    for path in filter(None, (output, csv, excel)):
        check_output(path, taken)
        taken.append(path)
    if excel:
        check_name(excel)


def conclude(
    study: "Study", output: Path | None, csv: Path | None, excel: Path | None = None
) -> None:
    """Write the tables, and end with status 1 if a run failed or broke a rule."""
    from ..analysis.network_trouble import troubled_runs
    from ..analysis.storage.export import write_csv

    if csv:
        write_csv(csv, study.table)
        note(f"Wrote {csv}")
    if excel:
        study.to_excel(excel)
        note(f"Wrote {excel}")
    if output:
        note(f"Wrote {output}")
    for text in troubled_runs([(row.get("label", "run"), row) for row in study.rows])[:_MOST_SHOWN]:
        note(f"Warning: {text}.")
    faulty = [row for row in study.rows if "error" in row or row.get("violations")]
    if faulty:
        lines = [f"{row['label']}: {row.get('error') or row['violations'][0]}" for row in faulty]
        heading = f"{len(faulty)} of {len(study.rows)} runs failed or broke a rule."
        raise RunError("\n".join([heading, *lines[:_MOST_SHOWN]]))
