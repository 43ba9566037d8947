"""What `run` and `schedule` share: inputs and outputs are checked before the work starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from .inputs import is_result, read_scenario
from .output import note, print_json, stdout_kept_clean
from .summary import print_summary

if TYPE_CHECKING:
    from ..analysis.result import Result
    from ..scenarios.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class Job:
    source: str
    method: str | None
    assignments: Sequence[str] | None
    output: Path | None
    csv: Path | None
    excel: Path | None
    as_json: bool
    allow_code: bool

    def do(self, work: "Callable[[Scenario, str | None], Result]") -> None:
        """Call `work` with the scenario and the method, and hand its result to the user."""
        with stdout_kept_clean(self.as_json):
            scenario, method = self._read()
            self._check_outputs(scenario)
            result = work(scenario, method)
            if self.csv:
                result.to_csv(self.csv)
            if self.excel:
                result.to_excel(self.excel)
        if self.as_json:
            print_json(result.summary)
        else:
            print_summary(result, self._outputs())
        if count := len(result.summary["violations"]):
            note(f"Warning: the audit found {count} broken rule{'s' * (count > 1)}.")

    def _read(self) -> "tuple[Scenario, str | None]":
        from ..analysis.result import open_result
        from ..scenarios.settings import parse_assignments
        from ..sim.engine.source import method_of

        if not is_result(self.source):
            return read_scenario(self.source, self.assignments), self.method
        earlier = open_result(self.source)
        settings = parse_assignments(self.assignments)
        scenario = earlier.scenario.with_settings(settings) if settings else earlier.scenario
        if self.method or "agent.method" in settings:
            return scenario, self.method
        return scenario, method_of(earlier, self.allow_code)

    def _outputs(self) -> list[Path]:
        return [path for path in (self.output, self.csv, self.excel) if path]

    def _check_outputs(self, scenario: "Scenario") -> None:
        from ..analysis.storage.files import check_output, input_paths, same_file

        inputs = input_paths(scenario)
        policy_file = (self.method or scenario.agent.method).rpartition(":")[0]
        inputs += [Path(name) for name in (self.source, policy_file) if Path(name).is_file()]
        outputs = self._outputs()
        for index, path in enumerate(outputs):
            check_output(path, inputs)
            if any(same_file(path, other) for other in outputs[:index]):
                raise InputError(f"{path}: named for two outputs. Give each its own file.")
        if self.output and self.output.suffix.lower() in (".csv", ".xlsx", ".toml", ".html"):
            raise InputError(
                f"{self.output}: -o writes HDF5. Name a file such as result.h5, "
                "and use --csv or --excel for tables."
            )
        if self.excel:
            from ..analysis.storage.export import check_fits_excel

            check_fits_excel(self.excel, scenario.steps)
