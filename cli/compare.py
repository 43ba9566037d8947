"""`chronogrid compare`."""

from itertools import combinations
from typing import TYPE_CHECKING, Annotated

import typer

from .options import AllowCodeOption, JsonOption, ScenarioArgument, SetOption
from .output import number, print_json, print_table, progress_bar, say, stdout_kept_clean
from .study import (
    EngineOption,
    ResumeOption,
    SchedulerOption,
    StudyFiles,
    StudyOutputOption,
    TableOption,
    WorkbookOption,
    WorkersOption,
    in_currency,
)
from .weather import WeatherOption, show_weather_years

if TYPE_CHECKING:
    from ..analysis.study import Comparison


def compare(
    scenario: ScenarioArgument,
    methods: Annotated[
        str, typer.Option("--methods", metavar="A,B", help="Methods from `list`, or FILE.py:Name.")
    ] = "fast,load-following,cycle-charging",
    seeds: Annotated[
        int, typer.Option("--seeds", metavar="N", help="Draws of weather and failures.")
    ] = 8,
    foresight: Annotated[
        bool,
        typer.Option("--foresight/--no-foresight", help="Plan each draw knowing it, for regret."),
    ] = True,
    assignments: SetOption = None,
    output: StudyOutputOption = None,
    csv: TableOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    resume: ResumeOption = True,
    allow_code: AllowCodeOption = False,
    as_json: JsonOption = False,
    engine: EngineOption = None,
    weather: WeatherOption = None,
    excel: WorkbookOption = None,
) -> None:
    """Run methods on the same draws of weather and failures, with error bars."""
    from ..studies.compare import compare as run_comparison

    names = [name.strip() for name in methods.split(",") if name.strip()]
    files = StudyFiles(scenario, output, csv, excel)
    with stdout_kept_clean(as_json):
        loaded = files.read(assignments, names, weather)
        with progress_bar("runs") as progress:
            study = run_comparison(
                loaded,
                names,
                seeds,
                foresight=foresight,
                workers=workers,
                scheduler=scheduler,
                output=output,
                resume=resume,
                progress=progress,
                allow_code=allow_code,
                engine=engine,
                weather=weather,
            )
    if as_json:
        print_json(study.methods)
    else:
        _show(study)
    files.conclude(study)


def _show(study: "Comparison") -> None:
    def span(interval: list[float] | None) -> str | None:
        return " to ".join(map(number, interval)) if interval else None

    draws = "draws" if "weather_year" in study.rows[0] else "seeds"
    rest = ("worst_tenth", "regret", "unserved_kwh")
    print_table(
        ["method", "mean", "95 % interval", "90 % CVaR", "regret", "unserved, kWh"],
        [
            [name, own["mean"], span(own["interval"]), *(own[key] for key in rest)]
            for name, own in study.methods.items()
        ],
        in_currency(f"{study.name}: objective over {len(study.seeds)} {draws}", study),
    )
    rows = []
    for first, second in combinations(study.methods, 2):
        difference = study.methods[second]["differences"][first]
        rows.append([f"{second} less {first}", difference["mean"], span(difference["interval"])])
    if rows:
        say()
        print_table(["pair", "mean", "95 % interval"], rows, "Differences, seed by seed")
    for name, own in study.methods.items():
        show_weather_years(own, in_currency(f"{name}, over the weather years", study))
