"""`chronogrid lifetime`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .options import AllowCodeOption, JsonOption, MethodOption, ScenarioArgument, SetOption
from .output import number, print_json, print_table, progress_bar, say, stdout_kept_clean
from .study import (
    EngineOption,
    ResumeOption,
    ScheduleOption,
    SchedulerOption,
    StudyFiles,
    StudyOutputOption,
    WorkbookOption,
    in_currency,
)
from .weather import WeatherOption, show_weather_years

if TYPE_CHECKING:
    from ..analysis.lifetime import Lifetime

_HEADINGS = {
    "load_kwh": "load, kWh",
    "unserved_kwh": "unserved, kWh",
    "fuel_l": "fuel, l",
    "cost": "operation",
    **{key: key for key in ("upkeep", "capital", "subsidy", "replacement", "salvage")},
    "cash_flow": "cash flow",
}
_MOST_EVENTS = 20


def lifetime(
    scenario: ScenarioArgument,
    schedule: ScheduleOption = False,
    weather: WeatherOption = None,
    seeds: Annotated[
        int, typer.Option("--seeds", metavar="N", help="Run the whole project on N draws.")
    ] = 1,
    method: MethodOption = None,
    assignments: SetOption = None,
    output: StudyOutputOption = None,
    csv: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Write a row per year as CSV.")
    ] = None,
    excel: WorkbookOption = None,
    engine: EngineOption = None,
    workers: Annotated[
        int | None,
        typer.Option(
            "--workers",
            metavar="N",
            help="Local processes. Default: this one, but one per core for several draws.",
        ),
    ] = None,
    scheduler: SchedulerOption = None,
    resume: ResumeOption = True,
    allow_code: AllowCodeOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run every year of the project, with growth, ageing, building and retiring."""
    from ..studies.lifetime import lifetime as run_years

    files = StudyFiles(scenario, output, csv, excel)
    with stdout_kept_clean(as_json):
        loaded = files.read(assignments, [method], weather)
        with progress_bar("draws" if weather or seeds > 1 else "years") as progress:
            study = run_years(
                loaded,
                schedule=schedule,
                weather=weather or None,
                seeds=seeds,
                method=method,
                engine=engine,
                workers=workers,
                scheduler=scheduler,
                output=output,
                resume=resume,
                progress=progress,
                allow_code=allow_code,
            )
    if as_json:
        print_json(vars(study))
    else:
        _show(study)
    files.conclude(study)


def _show(study: "Lifetime") -> None:
    shown = [key for key in _HEADINGS if any(round(row[key]) for row in study.years)]
    how = "planned with foresight" if study.schedule else "in closed loop"
    print_table(
        ["year", *(_HEADINGS[key] for key in shown)],
        [[row["year"], *(round(row[key]) for key in shown)] for row in study.years],
        in_currency(f"{study.name}: {study.project_years} years {how}", study),
    )
    show_events(study.events)
    show_weather_years(vars(study))
    say()
    figures = {
        "net present cost": study.net_present_cost,
        "present value of penalties": round(study.present_penalty, 2) or None,
        "capital": study.capital_cost,
        "levelised cost per kWh": study.levelised_cost_per_kwh,
    }
    rows = [[name, value] for name, value in figures.items() if value is not None]
    print_table(None, rows, f"At a real discount rate of {number(100 * study.discount_rate)} %")


def show_events(events: Sequence[Mapping[str, Any]]) -> None:
    rows = [
        [round(one["at_years"], 2), one["event"], one["name"], one["count"], round(one["cost"])]
        for one in events
    ]
    if rows:
        say()
        print_table(["after, years", "what", "", "count", "cost"], rows[:_MOST_EVENTS], "Equipment")
    if len(rows) > _MOST_EVENTS:
        say(f"  and {len(rows) - _MOST_EVENTS:,} more, which --json and --excel list")
