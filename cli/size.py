"""`chronogrid size`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import RunError
from .lifetime import show_events
from .options import AllowCodeOption, JsonOption, MethodOption, ScenarioArgument, SetOption
from .output import number, print_json, print_table, progress_bar, say, stdout_kept_clean
from .study import (
    EngineOption,
    LifetimeOption,
    ResumeOption,
    ScheduleOption,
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
    from ..analysis.study import Sizing

_FIGURES = {
    "net_present_cost": "net present cost",
    "present_penalty": "present value of penalties",
    "capital_cost": "capital",
    "levelised_cost_per_kwh": "levelised cost per kWh",
    "payback_years": "payback, years",
    "internal_rate_of_return": "rate of return, %",
    "renewable_share": "renewable share, %",
}


def size(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option("--vary", metavar="KEY=LOW..HIGH", help="A size to find. Repeat for more."),
    ] = None,
    at_most: Annotated[
        list[str] | None,
        typer.Option("--at-most", metavar="FIGURE=X", help="As unserved_share_of_load=0.001."),
    ] = None,
    at_least: Annotated[
        list[str] | None,
        typer.Option("--at-least", metavar="FIGURE=X", help="As renewable_share=0.8."),
    ] = None,
    seeds: Annotated[
        int, typer.Option("--seeds", metavar="N", help="Run every candidate on the same N draws.")
    ] = 1,
    schedule: ScheduleOption = False,
    lifetime: LifetimeOption = False,
    weather: WeatherOption = None,
    foresight: Annotated[
        bool,
        typer.Option(
            "--foresight/--no-foresight", help="Show what foresight's sizes cost in closed loop."
        ),
    ] = True,
    base: Annotated[
        str | None,
        typer.Option(
            "--base", metavar="KEY=VALUE,…", help="What to measure from. Default: the low ends."
        ),
    ] = None,
    max_candidates: Annotated[
        int | None,
        typer.Option(
            "--max-candidates", metavar="N", help="Stop there. Default: 50 for each size."
        ),
    ] = None,
    method: MethodOption = None,
    assignments: SetOption = None,
    output: StudyOutputOption = None,
    csv: TableOption = None,
    engine: EngineOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    resume: ResumeOption = True,
    allow_code: AllowCodeOption = False,
    excel: WorkbookOption = None,
    as_json: JsonOption = False,
) -> None:
    """Search for the sizes with the least net present cost."""
    from ..scenarios.settings import parse_assignments
    from ..scenarios.variants import split_at_commas
    from ..studies.bounds import parse_bounds
    from ..studies.ranges import parse_ranges
    from ..studies.size import size as run_search

    files = StudyFiles(scenario, output, csv, excel)
    with stdout_kept_clean(as_json):
        ranges, loaded = parse_ranges(vary), files.read(assignments, [method], weather)
        with progress_bar("runs") as progress:
            study = run_search(
                loaded,
                ranges,
                at_most=parse_bounds("--at-most", at_most),
                at_least=parse_bounds("--at-least", at_least),
                seeds=seeds,
                schedule=schedule,
                lifetime=lifetime,
                weather=weather or None,
                foresight=foresight,
                base=parse_assignments(split_at_commas(base)) if base else None,
                max_candidates=max_candidates,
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
    if study.best is None:
        raise RunError("no candidate meets the bounds.")


def _show(study: "Sizing") -> None:
    leader = study.best or study.nearest or {}
    columns = {"best" if study.best else "nearest": leader}
    if study.base is not None:
        columns["base"] = study.rows[study.base]
    if study.foresight and study.schedule:
        columns["the same in closed loop"] = study.foresight["closed_loop"]
    elif study.foresight:
        columns["by foresight, planned"] = study.foresight["planned"]
        columns["and in closed loop"] = study.foresight["closed_loop"]
    rows = list(columns.values())

    def figure(row: dict[str, Any], key: str) -> float | None:
        value = row.get(key)
        if value and key == "present_penalty":
            return round(value, 2)  # below that is the solver's rounding
        return value * 100 if value and _FIGURES[key].endswith("%") else value

    lines = [[key, *(row["settings"][key] for row in rows)] for key in study.ranges]
    lines += [[name, *(figure(row, key) for row in rows)] for key, name in _FIGURES.items()]
    lines += [
        [key, *(row.get("bounded", {}).get(key) for row in rows)]
        for key in leader["bounded"]
        if key not in _FIGURES
    ]
    how = "planned with foresight" if study.schedule else "in closed loop"
    title = f"{study.name}: {len(study.rows)} candidates {how}"
    if study.lifetime:
        title += f", over {leader['project_years']} years"
    print_table(["", *columns], lines, in_currency(title, study))
    if leader["interval"]:
        low, high = map(number, leader["interval"])
        draws = f"{len(leader['net_present_cost_by_seed'])} {'draws' if study.p50 else 'seeds'}"
        say(f"Over {draws}, its net present cost is {low} to {high} (95 %).")
    if rough := study.interpolation:
        years = ", ".join(map(str, rough["years_run"]))
        say(
            f"It was run in every year. From years {years} alone, as the search judged it, it "
            f"costs {number(rough['net_present_cost'])} ({100 * rough['difference_share']:+.3f} %)."
        )
    if len(study.near_best) > 1:
        say(f"The {len(study.near_best)} candidates within 1 % of the best have:")
        for key in study.ranges:
            values = [study.rows[index]["settings"][key] for index in study.near_best]
            say(f"  {key} from {number(min(values))} to {number(max(values))}")
    show_events(leader.get("events", ()))
    show_weather_years(vars(study), "That design over the weather years")
