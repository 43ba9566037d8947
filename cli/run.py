"""`chronogrid run`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import options
from .inputs import is_result
from .job import Job
from .output import note, progress_bar

if TYPE_CHECKING:
    from ..analysis.result import Result
    from ..scenarios.scenario import Scenario


def run(
    source: options.ScenarioArgument,
    method: options.MethodOption = None,
    assignments: options.SetOption = None,
    output: options.OutputOption = None,
    csv: options.CsvOption = None,
    excel: options.ExcelOption = None,
    as_json: options.JsonOption = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue an interrupted run into the same output.")
    ] = False,
    allow_code: options.AllowCodeOption = False,
    engine: options.EngineOption = "mosaik",
) -> None:
    """Co-simulate a scenario step by step, re-planning as it goes."""

    def work(scenario: "Scenario", method: str | None) -> "Result":
        from ..analysis.storage.files import partial_path
        from ..sim.engine.run import simulate

        if resume and output and not partial_path(output).exists():
            note(f"There is no {partial_path(output)}, so the run starts from its first step.")
        with progress_bar(scenario.name) as progress:
            return simulate(
                scenario,
                method=method,
                output=output,
                resume=resume,
                allow_code=allow_code,
                progress=progress,
                engine=engine,
            )

    if resume and is_result(source):
        source, output = _interrupted(source, output)
    Job(
        source=source,
        method=method,
        assignments=assignments,
        output=output,
        csv=csv,
        excel=excel,
        as_json=as_json,
        allow_code=allow_code,
    ).do(work)


def _interrupted(source: str, output: Path | None) -> tuple[str, Path]:
    """`run FILE.h5 --resume` takes the scenario from the interrupted run, and finishes FILE.h5."""
    from ..analysis.storage.files import partial_path, same_file
    from ..errors import InputError

    target = Path(source.removesuffix(".partial"))
    if output is not None and not same_file(output, target):
        raise InputError(f"{source}: --resume finishes {target}, not {output}. Leave out -o.")
    if not os.path.exists(partial_path(target)):
        raise InputError(
            f"{target}: there is no interrupted run ({partial_path(target)}) to resume."
        )
    return str(partial_path(target)), target
