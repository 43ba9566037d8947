"""`chronogrid survive`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .options import AllowCodeOption, JsonOption, MethodOption, ScenarioArgument, SetOption
from .output import number, print_json, print_table, progress_bar, say, stdout_kept_clean
from .study import EngineOption, StudyFiles, StudyOutputOption, WorkbookOption

if TYPE_CHECKING:
    from ..analysis.study import Survival

_HOURS_SHOWN = (1, 2, 3, 4, 6, 8, 12, 18, 24, 36, 48, 72, 96, 168, 336, 720)


def survive(
    scenario: ScenarioArgument,
    hours: Annotated[int, typer.Option("--hours", metavar="H", help="The length of each outage.")],
    draws: Annotated[
        int | None,
        typer.Option("--draws", metavar="N", help="Rounds of sampling failures. Default: 6 to 16."),
    ] = None,
    method: MethodOption = None,
    assignments: SetOption = None,
    output: StudyOutputOption = None,
    csv: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Write a row per hour as CSV.")
    ] = None,
    engine: EngineOption = None,
    allow_code: AllowCodeOption = False,
    excel: WorkbookOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find how long the site gets through a grid outage."""
    from ..studies.survive import survive as run_outages

    files = StudyFiles(scenario, output, csv, excel)
    with stdout_kept_clean(as_json):
        loaded = files.read(assignments, [method])
        with progress_bar("normal run") as progress:
            study = run_outages(
                loaded,
                hours,
                method=method,
                draws=draws,
                engine=engine,
                output=output,
                progress=progress,
                allow_code=allow_code,
            )
    if as_json:
        print_json(vars(study))
    else:
        _show(study)
    files.conclude(study)


def _show(study: "Survival") -> None:
    columns = 3 if study.draws else 2
    shown = [*(hours for hours in _HOURS_SHOWN if hours < study.hours), study.hours]
    print_table(
        ["hours", "survival, %", "standard error"][:columns],
        [
            [hours, 100 * study.survival[hours - 1], 100 * study.standard_error[hours - 1]][
                :columns
            ]
            for hours in shown
        ],
        f"{study.name}: {100 * study.critical_share:g} % of the load, in outages from each of "
        f"{len(study.mean_hours_by_start):,} steps",
    )
    error = f" (standard error {number(study.mean_hours_standard_error)})" if study.draws else ""
    say(f"Mean time survived: {number(study.mean_hours)} of {study.hours} hours{error}.")
