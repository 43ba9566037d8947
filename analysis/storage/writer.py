"""Collects a run's steps as they come, and turns them into an audited result."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, RunError
from ...operating_system import locked
from ...scenarios.scenario import Scenario
from ..audit.billing import bill_tables
from ..result import Result
from ..summary import summarise
from .checksum import seal
from .files import (
    PathLike,
    check_output,
    input_paths,
    is_device,
    partial_path,
    replacing,
    uninterrupted,
    write_errors,
)
from .hdf5_read import read_record, stored_matrices
from .hdf5_write import write_complete
from .partial import PartialFile
from .record import Array, Matrix, Record, Rows, decode, encode, replay_tables


class ResultWriter:
    """A context manager. With `output` None, the result stays in memory.

    Rows go to `<output>.partial`, which stays behind, readable and resumable, unless `finish` is
    reached. Only `finish` touches `output`. With `resume`, `rows` and `state` start as they were
    at the last checkpoint.
    """

    def __init__(
        self,
        scenario: Scenario,
        output: PathLike | None = None,
        *,
        kind: str,
        method: str,
        resume: bool = False,
    ) -> None:
        if output is not None:
            output = None if os.path.normcase(output) == os.devnull else os.path.expanduser(output)
        if resume and output is None:
            raise InputError("There is no file to resume from. Name the run's output (-o FILE.h5).")
        self.state: Any = None
        self.output = None if output is None else Path(output)
        self.partial_path = None if output is None else partial_path(output)
        self._scenario = scenario
        self._resume = resume
        self._record = _blank_record(scenario, kind, method)
        self._file: PartialFile | None = None
        self._created_empty = False
        self._held = ExitStack()

    @property
    def rows(self) -> int:
        """Steps committed so far."""
        return self._record.rows

    def __enter__(self) -> Self:
        if self.output is None or self.partial_path is None:
            return self
        for path in (self.output, self.partial_path):
            check_output(path, input_paths(self._scenario))
            if is_device(path):
                raise InputError(f"{path}: HDF5 needs an ordinary file. Name one.")
        with ExitStack() as held:
            self._temporary = held.enter_context(_sole_writer(self.output))
            self._file = PartialFile(self.partial_path.absolute(), self._temporary, self._record)
            # An earlier run's steps stay until this one has some of its own.
            if not os.path.exists(self.partial_path):
                self._file.create_empty()
                self._created_empty = True
            elif self._resume:
                self._take_over(self.partial_path)
            self._held = held.pop_all()
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        with self._held:
            if self._file is None or not isinstance(error, BaseException):
                return
            if self.rows:
                error.add_note(
                    f"{self.rows} of {self._record.steps} steps are kept in {self.partial_path}."
                    + (" Add --resume to continue." if self._record.kind == "run" else "")
                )
            elif self._created_empty and isinstance(error, Exception):
                self._file.path.unlink(missing_ok=True)

    def append(
        self,
        columns: Mapping[str, ArrayLike],
        *,
        matrices: Mapping[str, Matrix] | None = None,
        tables: Mapping[str, Rows] | None = None,
        state: Any = None,
    ) -> None:
        """Commit the next block of rows and any new rows of tables. `state` makes a checkpoint."""
        record = self._record
        matrices = {name: matrix for name, matrix in (matrices or {}).items() if len(matrix.labels)}
        block = {name: np.asarray(values) for name, values in columns.items()}
        block |= {name: np.asarray(matrix.values) for name, matrix in matrices.items()}
        (count,) = {len(values) for values in block.values()}
        end = record.rows + count
        if not record.rows:
            self._declare(block, matrices)
        targets = record.columns | {name: matrix.values for name, matrix in record.matrices.items()}
        if block.keys() != targets.keys() or not record.rows < end <= record.steps:
            raise ValueError("a block must have new rows of the study, and the first one's columns")

        new_rows = {name: list(rows) for name, rows in (tables or {}).items()}
        kept_state = state if self._file else None
        block = {name: np.asarray(values, targets[name].dtype) for name, values in block.items()}
        line = encode({"rows": end, "tables": new_rows, "state": kept_state})
        with uninterrupted():
            if self._file:
                line = seal(line, block)
                self._file.commit(block, end, line)
            else:
                for name, values in block.items():
                    targets[name][record.rows : end] = values
            record.rows = end
            record.journal.append(line)

    def finish(
        self,
        *,
        plans: int,
        solve_seconds: float,
        tables: Mapping[str, Rows] | None = None,
        figures: Mapping[str, Any] | None = None,
    ) -> Result:
        """Audit and summarise the run, and put it in the output's place."""
        if self.rows != self._record.steps:
            raise RunError(f"The run ended after {self.rows} of its {self._record.steps} steps.")
        record = self._in_memory()
        record.journal = []
        for name, rows in decode(encode(tables or {})).items():
            record.tables.setdefault(name, []).extend(rows)
        work = {"plans": plans, "solve_seconds": solve_seconds, **(figures or {})}
        record.summary = summarise(self._scenario, record, decode(encode(work)))
        if self._scenario.grid is not None and "grid.power_kw" in record.columns:
            derived = bill_tables(self._scenario, record.columns["grid.power_kw"])
            record.tables = decode(encode(derived)) | record.tables
        if self._file and self.output:
            with uninterrupted():
                with replacing(self.output, self._temporary) as temporary:
                    write_complete(temporary, record)
                with suppress(OSError):  # Windows keeps it while a reader has it open
                    self._file.path.unlink()
                self._file = None
            record.matrices = stored_matrices(self.output) if record.matrices else {}
        return Result(record, self.output, self._scenario)

    def incomplete(self) -> Result:
        """The steps committed so far."""
        record = self._in_memory()
        if self._file and record.matrices:
            record.matrices = stored_matrices(self._file.path)
        return Result(record, self.partial_path, self._scenario)

    def _in_memory(self) -> Record:
        record = self._record
        columns = {name: values[: record.rows] for name, values in record.columns.items()}
        return replace(record, columns=columns, tables=replay_tables(record.journal))

    def _declare(self, block: Mapping[str, Array], matrices: Mapping[str, Matrix]) -> None:
        rows = 0 if self._file else self._record.steps
        for name in _by_equipment(self._scenario, block):
            values = block[name]
            is_flag = values.dtype == bool or name.endswith((".on", ".usable"))
            room = np.zeros((rows, *values.shape[1:]), np.int8 if is_flag else np.float64)
            if name in matrices:
                self._record.matrices[name] = Matrix(room, list(map(str, matrices[name].labels)))
            else:
                self._record.columns[name] = room

    def _take_over(self, path: Path) -> None:
        ours, theirs = self._record, read_record(path)
        if difference := _difference(ours, theirs):
            raise InputError(
                f"{path}: cannot resume, because it was run with {difference}. "
                "Give the same scenario and options, or leave out --resume to start again."
            )
        while theirs.journal and (last := decode(theirs.journal[-1]))["state"] is None:
            theirs.journal.pop()
        if theirs.journal:
            self.state, ours.rows, ours.journal = last["state"], last["rows"], theirs.journal
            ours.columns, ours.matrices = theirs.columns, theirs.matrices


def _by_equipment(scenario: Scenario, columns: Iterable[str]) -> list[str]:
    """The columns in the scenario's order, whichever simulator gave them first."""
    equipment: list[Any] = [
        *scenario.plants,
        *scenario.units,
        *(one for one in scenario.storages if one.kind != "flexible_load"),
        *scenario.inverters,
    ]
    owners = ["load", *(item.name for item in equipment), "grid"]
    rank = {owner: index for index, owner in enumerate(owners)}

    def place(column: str) -> tuple[int, bool]:
        owner, _, quantity = column.rpartition(".")
        return rank.get(owner, len(rank)), quantity != "power_kw"

    return sorted(columns, key=place)


def _blank_record(scenario: Scenario, kind: str, method: str) -> Record:
    time = scenario.time
    start = time.start
    if time.timezone:
        start = start.replace(tzinfo=start.tzinfo or time.zone).astimezone(UTC)
    document, series = scenario.to_data()
    return Record(
        kind=kind,
        method=method,
        seed=scenario.seed,
        start=start.replace(tzinfo=None),
        timezone=time.timezone,
        step_minutes=time.step_minutes,
        steps=time.steps,
        scenario=document,
        series=series,
    )


def _difference(ours: Record, theirs: Record) -> str | None:
    if (ours.kind, ours.method) != (theirs.kind, theirs.method):
        return f"another method ({theirs.kind} by {theirs.method})"
    if encode(ours.scenario["document"]) != encode(theirs.scenario["document"]):
        return "another scenario or other settings"
    if ours.series.keys() != theirs.series.keys() or not all(
        np.array_equal(values, theirs.series[name], equal_nan=True)
        for name, values in ours.series.items()
    ):
        return "other data in its series"
    return None


@contextmanager
def _sole_writer(output: Path) -> Iterator[Path]:
    """Lock `output`, and give a scratch path that the next writer reuses if this one is killed."""
    target = os.path.realpath(output)
    with ExitStack() as held:
        with write_errors(output):
            try:
                held.enter_context(locked(f"{target}.lock"))
            except TimeoutError:
                cure = "Wait for that run, or name another file."
                raise InputError(f"{output}: another run is writing to it. {cure}") from None
        yield Path(f"{target}.tmp")
