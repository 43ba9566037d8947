"""`chronogrid sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .options import AllowCodeOption, JsonOption, MethodOption, ScenarioArgument, SetOption
from .output import print_json, print_table, progress_bar, stdout_kept_clean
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

if TYPE_CHECKING:
    from ..analysis.study import Sweep

_HEADINGS = {
    "cost": "cost",
    "penalty": "penalty",
    "saving_share": "saving, %",
    "wind_utilisation": "wind used, %",
    "net_present_cost": "net present cost",
    "levelised_cost_per_kwh": "per kWh",
    "payback_years": "payback, years",
    "internal_rate_of_return": "return, %",
}


def sweep(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option("--vary", metavar="KEY=A,B,C", help="Values of a key. Repeat for more keys."),
    ] = None,
    variant: Annotated[
        list[str] | None,
        typer.Option(
            "--variant", metavar="NAME:KEY=VALUE,…", help="Settings that move together. Repeatable."
        ),
    ] = None,
    variants_file: Annotated[
        Path | None,
        typer.Option("--variants", metavar="FILE.toml", help="The same, as a table for each name."),
    ] = None,
    base: Annotated[
        str | None,
        typer.Option(
            "--base", metavar="NAME|KEY=VALUE", help="The run to measure from. Default: the first."
        ),
    ] = None,
    method: MethodOption = None,
    assignments: SetOption = None,
    output: StudyOutputOption = None,
    csv: TableOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    resume: ResumeOption = True,
    allow_code: AllowCodeOption = False,
    excel: WorkbookOption = None,
    as_json: JsonOption = False,
    engine: EngineOption = None,
    schedule: ScheduleOption = False,
    lifetime: LifetimeOption = False,
) -> None:
    """Run each combination of settings, and see which pays."""
    from ..scenarios.settings import parse_assignments
    from ..scenarios.variants import parse_variants, parse_vary, split_at_commas
    from ..studies.sweep import sweep as run_sweep

    files = StudyFiles(scenario, output, csv, excel)
    with stdout_kept_clean(as_json):
        values, variants = parse_vary(vary), parse_variants(variant, variants_file)
        by_settings = base and base not in variants and "=" in base
        loaded = files.read(assignments, [method], variants=variants_file)
        with progress_bar("runs") as progress:
            study = run_sweep(
                loaded,
                values,
                variants=variants,
                method=method,
                base=parse_assignments(split_at_commas(str(base))) if by_settings else base,
                workers=workers,
                scheduler=scheduler,
                output=output,
                resume=resume,
                progress=progress,
                allow_code=allow_code,
                engine=engine,
                schedule=schedule,
                lifetime=lifetime,
            )
    if as_json:
        print_json(study.rows)
    else:
        _show(study)
    files.conclude(study)


def _show(study: "Sweep") -> None:
    shown = [key for key in _HEADINGS if any(row.get(key) is not None for row in study.rows)]

    def figure(row: dict[str, Any], key: str) -> float | None:
        value = row.get(key)
        if value and key == "penalty":
            return round(value, 4)  # below that is the solver's rounding
        return value * 100 if value and _HEADINGS[key].endswith("%") else value

    def marks(number: int) -> str:
        states = {"base": number == study.base, "best": number == study.best}
        states["failed"] = "error" in study.rows[number]
        return ", ".join(word for word, holds in states.items() if holds)

    print_table(
        ["run", *(_HEADINGS[key] for key in shown), ""],
        [
            [row["label"], *(figure(row, key) for key in shown), marks(number)]
            for number, row in enumerate(study.rows)
        ],
        in_currency(study.name, study),
    )
