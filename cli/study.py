"""What the commands for studies share: their options, their files and their last words."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import RunError
from .inputs import read_scenario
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


@dataclass(frozen=True)
class StudyFiles:
    source: str
    output: Path | None
    csv: Path | None
    excel: Path | None

    def read(
        self,
        assignments: list[str] | None,
        methods: Iterable[str | None],
        weather: list[str] | None = None,
        variants: Path | None = None,
    ) -> "Scenario":
        """The scenario, once it is known that no output would overwrite an input or another."""
        from ..analysis.sheets import check_name
        from ..analysis.storage.files import check_output, input_paths

        scenario = read_scenario(self.source, assignments)
        named = [self.source, variants, *(name.rpartition(":")[0] for name in methods if name)]
        if weather:
            from ..studies.weather_years import listed_files

            named += listed_files(weather)
        taken = input_paths(scenario) + [Path(one) for one in named if one and Path(one).is_file()]
        for path in filter(None, (self.output, self.csv, self.excel)):
            check_output(path, taken)
            taken.append(path)
        if self.excel:
            check_name(self.excel)
        return scenario

    def conclude(self, study: "Study") -> None:
        """Write the tables, and end with status 1 if a run failed or broke a rule."""
        from ..analysis.network_trouble import troubled_runs
        from ..analysis.storage.export import write_csv
        from ..analysis.study import faults_of

        if self.csv:
            write_csv(self.csv, study.table)
            note(f"Wrote {self.csv}")
        if self.excel:
            study.to_excel(self.excel)
            note(f"Wrote {self.excel}")
        if self.output:
            note(f"Wrote {self.output}")
        runs = [(row.get("label", "run"), row) for row in study.rows]
        for text in troubled_runs(runs)[:_MOST_SHOWN]:
            note(f"Warning: {text}.")
        if faults := faults_of(study):
            heading = f"{len(faults)} of {len(study.rows)} runs failed or broke a rule."
            raise RunError("\n".join([heading, *faults[:_MOST_SHOWN]]))


def in_currency(title: str, study: "Study") -> str:
    return f"{title}, in {study.currency}" if study.currency else title
