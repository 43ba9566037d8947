"""The file of a run in progress, which must be readable whenever the process is killed.

HDF5's own structures are never changed in place. The file is laid out with spare room, rows go
straight into that room, and the count of committed steps is written last. When the room runs out,
a larger file is built beside it and takes its place in one step.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .files import replacing, write_errors
from .hdf5_write import Offsets, write_incomplete
from .record import Array, Matrix, Record

_FIRST_ROWS = 1280
_FIRST_JOURNAL_BYTES = 65_536
_GROWTH = 8


@dataclass(frozen=True)
class _Region:
    """A column or matrix in the file, which slices like an array."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def position(self, row: int) -> int:
        return self.offset + row * self.dtype.itemsize * int(np.prod(self.shape[1:]))

    def __getitem__(self, rows: slice) -> Array:
        first, end, _ = rows.indices(self.shape[0])
        shape = (end - first, *self.shape[1:])
        count = int(np.prod(shape))
        return np.fromfile(self.path, self.dtype, count, offset=self.position(first)).reshape(shape)


class PartialFile:
    """Keeps a record's rows on disk. The record's columns and matrices then point into the file."""

    def __init__(self, path: Path, temporary: Path, record: Record) -> None:
        self.path = path
        self._temporary = temporary
        self._record = record
        self._offsets = Offsets(0, 0, {})
        self._regions: dict[str, _Region] = {}
        self._capacity = 0
        self._journal_capacity = 0

    def create_empty(self) -> None:
        with replacing(self.path, self._temporary) as temporary:
            write_incomplete(temporary, replace(self._record, rows=0), 0, 0)

    def commit(self, block: Mapping[str, Array], end: int, line: bytes) -> None:
        """Add the rows up to `end` and a line of the journal; all of it, or in effect none."""
        record = self._record
        journal_bytes = sum(map(len, record.journal))
        if end > self._capacity or journal_bytes + len(line) > self._journal_capacity:
            self._grow(end, journal_bytes + len(line))
        with write_errors(self.path), self.path.open("rb+") as file:
            for name, values in block.items():
                region = self._regions[name]
                file.seek(region.position(record.rows))
                file.write(values.astype(region.dtype).tobytes())
            file.seek(self._offsets.journal + journal_bytes)
            file.write(line)
            file.flush()
            file.seek(self._offsets.steps_committed)
            file.write(end.to_bytes(8, "little"))

    def _grow(self, rows: int, journal_bytes: int) -> None:
        record = self._record
        capacity = max(self._capacity, _FIRST_ROWS)
        while capacity < rows:
            capacity *= _GROWTH
        capacity = min(capacity, record.steps)
        # Enough for the journal to keep pace with the rows, so that both grow in one rebuilding.
        journal_capacity = _FIRST_JOURNAL_BYTES + journal_bytes * 2 * capacity // rows
        with replacing(self.path, self._temporary) as temporary:
            self._offsets = write_incomplete(temporary, record, capacity, journal_capacity)
        self._capacity, self._journal_capacity = capacity, journal_capacity

        def region(name: str, old: Array) -> _Region:
            shape = (capacity, *old.shape[1:])
            self._regions[name] = _Region(self.path, self._offsets.data[name], shape, old.dtype)
            return self._regions[name]

        record.columns = {name: region(name, old) for name, old in record.columns.items()}
        record.matrices = {
            name: Matrix(region(name, old.values), old.labels)
            for name, old in record.matrices.items()
        }
