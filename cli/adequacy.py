"""`chronogrid adequacy`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .options import AllowCodeOption, JsonOption, ScenarioArgument, SetOption
from .output import print_json, print_table, progress_bar, say, stdout_kept_clean
from .study import (
    EngineOption,
    ResumeOption,
    SchedulerOption,
    StudyFiles,
    StudyOutputOption,
    WorkbookOption,
    WorkersOption,
)
from .weather import WeatherOption, show_weather_years

if TYPE_CHECKING:
    from ..analysis.adequacy import Adequacy


def adequacy(
    scenario: ScenarioArgument,
    years: Annotated[
        int | None,
        typer.Option("--years", metavar="N", help="Sample years. Default: 10000; 20 by a method."),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(
            "--method", metavar="NAME", help="Run each year by it. Default: for reliability alone."
        ),
    ] = None,
    credit: Annotated[
        list[str] | None,
        typer.Option("--credit", metavar="NAME", help="Find the load that it carries. Repeatable."),
    ] = None,
    standard_hours: Annotated[
        float, typer.Option("--standard", metavar="HOURS", help="The most LOLE that is adequate.")
    ] = 3.0,
    weather: WeatherOption = None,
    assignments: SetOption = None,
    output: StudyOutputOption = None,
    csv: Annotated[
        Path | None,
        typer.Option("--csv", metavar="FILE", help="Write the figures by month and hour as CSV."),
    ] = None,
    excel: WorkbookOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    resume: ResumeOption = True,
    engine: EngineOption = None,
    allow_code: AllowCodeOption = False,
    as_json: JsonOption = False,
) -> None:
    """Find how often load is lost, over years of failures and weather."""
    from ..studies.adequacy.study import adequacy as sample_years

    files = StudyFiles(scenario, output, csv, excel)
    with stdout_kept_clean(as_json):
        loaded = files.read(assignments, [method], weather)
        with progress_bar("blocks of years") as progress:
            study = sample_years(
                loaded,
                years,
                method=method,
                credit=credit or (),
                standard_hours=standard_hours,
                weather=weather,
                workers=workers,
                scheduler=scheduler,
                output=output,
                resume=resume,
                progress=progress,
                allow_code=allow_code,
                engine=engine,
            )
    if as_json:
        print_json({key: one for key, one in vars(study).items() if key not in ("rows", "inputs")})
    else:
        _show(study)
    files.conclude(study)


def _show(study: "Adequacy") -> None:
    from ..analysis import adequacy as tables

    print_table(*tables.totals_listed(study), f"{study.name}: {tables.how_run(study)}")
    say(tables.verdict(study))
    for title, listed in (
        ("Effective load-carrying capability", tables.credits_listed(study)),
        ("By month", tables.periods_listed("Month", tables.MONTHS, study.by_month)),
        ("By weather year", tables.weather_listed(study)),
    ):
        if listed:
            say()
            print_table(*listed, title)
    show_weather_years(vars(study))
