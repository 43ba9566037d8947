"""The recorder: it gathers each step's values and commits them in blocks, with the checkpoints."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..analysis.result import Result
from ..analysis.storage.files import PathLike
from ..analysis.storage.record import Matrix
from ..analysis.storage.writer import ResultWriter
from ..errors import RunError
from ..scenarios.scenario import Scenario
from .base import CHECKPOINT_STEPS, Signals, Simulator, Wire
from .engine.roster import own_names

Progress = Callable[[int, int], object]

_COMMIT_SECONDS = 2.0  # a slow run commits between its checkpoints too
_PROGRESS_SECONDS = 0.1
_UNIT_ATTRS = ("on", "power_kw", "usable")
_STORAGE_ATTRS = ("power_kw", "stored_kwh", "max_kwh")


class RecorderSim(Simulator):
    """In: the batteries' and units' states, and each simulator's `report`.

    A run hands it an open `writer`. In a user's own world it takes `output`, and finishes that
    result itself when the world shuts down.
    """

    name = "recorder"
    model = "Recorder"
    reports = False

    @classmethod
    def wires(cls, scenario: Scenario) -> dict[str, Wire]:
        wires = {f"fleet_{attr}": Wire("fleet", attr) for attr in _UNIT_ATTRS}
        for storage in scenario.storages:
            for attr in _STORAGE_ATTRS if storage.state_signal in _STORAGE_ATTRS else ():
                wires[f"{storage.name}.{attr}"] = Wire(storage.kind, f"{storage.name}.{attr}")
        return wires

    def own_wires(self) -> dict[str, Wire]:
        wires = {signal: Wire(name, "report") for signal, name in self._report_signals.items()}
        wires |= {f"column:{column}": Wire("column", column) for column in self._columns}
        return self.wires(self.scenario) | wires

    def __init__(self) -> None:
        super().__init__()
        self.checkpoint: dict[str, Any] | None = None  # the latest
        self._steps: list[Signals] = []  # not yet committed
        self._own_writer: ExitStack | None = None

    def prepare(
        self,
        writer: ResultWriter | None = None,
        output: PathLike | None = None,
        reporters: Sequence[str] | None = None,
        columns: Sequence[str] = (),
        progress: Progress | None = None,
        lean: bool = False,
    ) -> Signals:
        """With `lean`, it leaves out the matrices and events, which no summary reads."""
        if writer is None:
            self._own_writer = ExitStack()
            method = self.scenario.agent.method
            writer = ResultWriter(self.scenario, output, kind="run", method=method)
            self._own_writer.enter_context(writer)
        self._writer, self._lean = writer, lean
        self.resumable = writer.output is not None
        self._steps_in_all = self.scenario.steps
        self._report_signals = {
            f"{name}.report": name for name in reporters or own_names(self.scenario)
        }
        self._columns = columns
        self._progress = progress
        self._labels: dict[str, list[str]] = {}
        self._names: dict[str, list[str]] = {}  # each reporter's columns, as its first step gave
        self._committed_at = self._shown_at = time.monotonic()
        return {}

    def advance(self, step: int, inputs: Signals) -> Signals:
        self._steps.append(inputs)
        done, now = step + 1, time.monotonic()
        last, full = done == self._steps_in_all, done % CHECKPOINT_STEPS == 0
        if last or (full and self.resumable):
            states = {
                name: inputs[signal]["checkpoint"]
                for signal, name in self._report_signals.items()
                if signal in inputs
            }
            self.checkpoint = {"step": done, "simulators": states}
            self.commit(self.checkpoint)
        elif full or now - self._committed_at > _COMMIT_SECONDS:
            self.commit()
        if self._progress is not None and (last or now - self._shown_at > _PROGRESS_SECONDS):
            self._shown_at = now
            self._progress(done, self.scenario.steps)
        return self.outputs

    def commit(self, checkpoint: dict[str, Any] | None = None) -> None:
        """Write the steps that are waiting."""
        steps, self._steps = self._steps, []
        if not steps:
            return
        columns: dict[str, Any] = {}
        matrices: dict[str, Matrix] = {}
        logged: list[tuple[int, str, dict[str, Any]]] = []
        for signal in self._report_signals:
            if signal not in steps[0]:
                continue
            reports = [inputs[signal] for inputs in steps]
            self._labels |= reports[0].get("labels", {})
            columns |= self._reported_columns(signal, reports)
            for name in () if self._lean else reports[0].get("vectors", ()):
                values = np.array([report["vectors"][name] for report in reports], dtype=float)
                matrices[name] = Matrix(values, self._labels[name])
            for row, report in enumerate(reports):
                if "logged" in report:
                    logged += [(row, table, fields) for table, fields in report["logged"]]
        columns |= self._equipment_columns(steps)
        for column in self._columns:
            if column in columns or column == "time":
                raise RunError(f'A simulator\'s column "{column}" is one of ours. Rename it.')
            columns[column] = _series(steps, f"column:{column}")
        tables: dict[str, list[dict[str, Any]]] = {}
        for _, table, fields in sorted(logged, key=lambda entry: entry[0]):
            if not (self._lean and table == "events"):
                tables.setdefault(table, []).append(self._with_time(fields))
        self._writer.append(columns, matrices=matrices, tables=tables, state=checkpoint)
        self._committed_at = time.monotonic()

    def finalize(self) -> None:
        if self._own_writer is None:
            return
        with self._own_writer:
            self.commit()
            if self.checkpoint is not None and self._writer.rows == self.scenario.steps:
                finish(self._writer, self.checkpoint)

    def _reported_columns(self, signal: str, reports: list[Any]) -> dict[str, Any]:
        rows = [report.get("row", {}) for report in reports]
        names = self._names.setdefault(signal, list(rows[0]))
        return {name: _series(rows, name) for name in names}

    def _equipment_columns(self, steps: list[Signals]) -> dict[str, Any]:
        """What the equipment says that it did, which counts before what the bus asked of it."""
        columns: dict[str, Any] = {}
        tables = {
            attr: np.array([inputs[f"fleet_{attr}"] for inputs in steps], dtype=float)
            for attr in _UNIT_ATTRS
            if f"fleet_{attr}" in steps[0]
        }
        for index, unit in enumerate(self.scenario.units):
            columns |= {f"{unit.name}.{attr}": table[:, index] for attr, table in tables.items()}
        for storage in self.scenario.storages:
            for attr in _STORAGE_ATTRS:
                if (signal := f"{storage.name}.{attr}") in steps[0]:
                    columns[signal] = _series(steps, signal)
        return columns

    def _with_time(self, fields: dict[str, Any]) -> dict[str, Any]:
        step = fields.get("step")
        if "time" in fields or not isinstance(step, int) or not 0 <= step < self.scenario.steps:
            return fields
        return {"time": self.scenario.times[step].to_pydatetime(), **fields}


def finish(writer: ResultWriter, checkpoint: dict[str, Any]) -> Result:
    """Complete the result, with the totals that the simulators had after the last step."""
    totals: dict[str, Any] = {"plans": 0, "solve_seconds": 0.0}
    for state in checkpoint["simulators"].values():
        totals |= state["totals"]
    plans, solve_seconds = totals.pop("plans"), totals.pop("solve_seconds")
    return writer.finish(plans=plans, solve_seconds=solve_seconds, figures=totals)


def _series(rows: list[Signals], name: str) -> Any:
    return np.array([row.get(name, math.nan) for row in rows], dtype=float)
