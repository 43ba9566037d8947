"""`chronogrid schedule`."""

from typing import TYPE_CHECKING

from . import options
from .job import Job

if TYPE_CHECKING:
    from ..analysis.result import Result
    from ..scenarios.scenario import Scenario


def schedule(
    source: options.ScenarioArgument,
    method: options.MethodOption = None,
    assignments: options.SetOption = None,
    output: options.OutputOption = None,
    csv: options.CsvOption = None,
    excel: options.ExcelOption = None,
    as_json: options.JsonOption = False,
    allow_code: options.AllowCodeOption = False,
) -> None:
    """Make one plan for the whole period, knowing the future."""

    def work(scenario: "Scenario", method: str | None) -> "Result":
        from ..sim.engine.schedule import schedule

        return schedule(scenario, method=method, output=output, allow_code=allow_code)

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
