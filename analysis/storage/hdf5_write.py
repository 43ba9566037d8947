"""Lays a record out as an HDF5 file. docs/results.md describes the format."""

import io
import json
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from .checksum import ATTRIBUTE, file_checksum
from .files import uninterrupted
from .record import Array, Record, Rows, encode, unit_of

FORMAT = "chronogrid result"
FORMAT_VERSION = 1
_BLOCK_VALUES = 65_536


class Offsets(NamedTuple):
    """Where an incomplete file keeps what changes, in bytes from its start."""

    steps_committed: int
    journal: int
    data: dict[str, int]  # of each column and matrix


def package_version() -> str:
    try:
        return version("chronogrid")
    except PackageNotFoundError:
        return "unknown"


def escape(name: str) -> str:
    """A name that HDF5 will not take for a path. `urllib.parse.unquote` undoes it."""
    return re.sub(r"[%/\x00-\x1f]|^\.$", lambda found: f"%{ord(found[0]):02X}", name)


def write_complete(path: Path, record: Record) -> None:
    with _create(path) as file:
        _write_common(file, record, record.rows, compress=True)
        file["run/summary"] = _text(json.dumps(record.summary))
        tables = file.create_group("tables", track_order=True)
        for name, rows in record.tables.items():
            _write_table(tables.create_group(escape(name), track_order=True), rows)


def write_incomplete(path: Path, record: Record, capacity: int, journal_bytes: int) -> Offsets:
    """Write a file with room for `capacity` rows, which can be filled in without HDF5's help."""
    with _create(path) as file:
        data = _write_common(file, record, capacity, compress=False)
        lines = b"".join(record.journal).ljust(max(journal_bytes, 1), b"\0")
        journal = file.create_dataset("run/journal", data=np.frombuffer(lines, np.uint8))
        return Offsets(
            file["run/steps_committed"].id.get_offset(),
            journal.id.get_offset(),
            {name: dataset.id.get_offset() for name, dataset in data.items()},
        )


class _Forgiving(io.FileIO):
    """Holds back write errors until HDF5 has closed the file: it cannot recover from them."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while len(rest) and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


@contextmanager
def _create(path: Path) -> Iterator[h5py.File]:
    with uninterrupted(), _Forgiving(path, "w+") as raw:
        try:
            # Aligned, so that the count of steps never straddles two pages of the disk.
            with h5py.File(raw, "w", track_order=True, alignment_interval=8, rdcc_nbytes=0) as file:
                yield file
                if raw.error is None:
                    members: list[Any] = []
                    file.visititems(lambda _, member: members.append(member))
                    datasets = [one for one in members if isinstance(one, h5py.Dataset)]
                    file.attrs[ATTRIBUTE] = _text(file_checksum(file, datasets))
        finally:
            if raw.error is not None:
                raise raw.error


def _write_common(
    file: h5py.File, record: Record, capacity: int, compress: bool
) -> dict[str, h5py.Dataset]:
    file.attrs.update(
        format=_text(FORMAT),
        format_version=FORMAT_VERSION,
        chronogrid_version=_text(package_version()),
        file_id=_text(uuid.uuid4().hex),
        complete=int(record.summary is not None),
        kind=_text(record.kind),
        method=_text(record.method),
        seed=record.seed,
        steps=record.steps,
        step_minutes=record.step_minutes,
        start=_text(record.start.isoformat()),
        timezone=_text(record.timezone or ""),
    )
    file["run/steps_committed"] = np.array(record.rows, "<i8")
    file["scenario/record"] = _text(json.dumps(record.scenario))
    series = file.create_group("scenario/series", track_order=True)
    for name, values in record.series.items():
        series.create_dataset(escape(name), data=values, **_storage(values.shape, compress))

    minutes = np.arange(capacity, dtype=np.int64) * record.step_minutes
    time = file.create_dataset("time", data=minutes, **_storage(minutes.shape, compress))
    time.attrs["units"] = f"minutes since {record.start.isoformat(sep=' ')}"
    time.attrs["calendar"] = "proleptic_gregorian"
    time.make_scale("time")

    def add(name: str, values: Any) -> h5py.Dataset:
        dataset = _write_rows(file, escape(name), values, record.rows, capacity, compress)
        dataset.attrs["units"] = unit_of(name)
        dataset.dims[0].attach_scale(time)
        return dataset

    data = {name: add(name, values) for name, values in record.columns.items()}
    for name, matrix in record.matrices.items():
        data[name] = add(name, matrix.values)
        labels = _write_text(file, f"{escape(name)}.label", list(matrix.labels))
        labels.make_scale("label")
        data[name].dims[1].attach_scale(labels)
    return data


def _block_rows(shape: tuple[int, ...]) -> int:
    return max(1, min(shape[0], _BLOCK_VALUES // max(1, int(np.prod(shape[1:])))))


def _storage(shape: tuple[int, ...], compress: bool) -> dict[str, Any]:
    if not compress or np.prod(shape) < 512:  # a chunk's index is larger than what it would save
        return {}
    chunks = (_block_rows(shape), *shape[1:])
    return {"chunks": chunks, "compression": "gzip", "compression_opts": 1, "shuffle": True}


def _write_rows(
    file: h5py.File, name: str, values: Any, rows: int, capacity: int, compress: bool
) -> h5py.Dataset:
    shape = (capacity, *values.shape[1:])
    dataset = file.create_dataset(name, shape, values.dtype, **_storage(shape, compress))
    block_rows = _block_rows(shape)
    for first in range(0, capacity, block_rows):
        end = min(first + block_rows, capacity)
        blank = np.nan if values.dtype.kind == "f" else 0
        block = np.full((end - first, *shape[1:]), blank, values.dtype)
        if first < rows:
            block[: min(end, rows) - first] = values[first : min(end, rows)]
        dataset[first:end] = block
    return dataset


def _write_text(group: h5py.Group, name: str, texts: list[str]) -> h5py.Dataset:
    dataset = group.create_dataset(name, data=_text(texts))
    dataset.attrs["_Encoding"] = "utf-8"  # for xarray
    return dataset


def _text(text: str | list[str]) -> Array:
    """Text of a fixed length. HDF5 can loop for ever on damaged text of variable length."""
    texts = [text] if isinstance(text, str) else text
    data = np.array([one.encode("utf-8", "backslashreplace") for one in texts], dtype=bytes)
    data = data.astype(h5py.string_dtype("utf-8", data.itemsize))
    return data.reshape(()) if isinstance(text, str) else data


def _write_table(group: h5py.Group, rows: Rows) -> None:
    for name in dict.fromkeys(key for row in rows for key in row):
        kind, cells = _typed([row.get(name) for row in rows])
        if isinstance(cells, list):
            dataset = _write_text(group, escape(name), cells)
        else:
            dataset = group.create_dataset(escape(name), data=cells)
            dataset.attrs["units"] = unit_of(name)
        dataset.attrs["type"] = _text(kind)


def _typed(cells: list[Any]) -> tuple[str, Array | list[str]]:
    """A table's column in the plainest type that holds all of its cells."""

    def all_are(kind: Any) -> bool:
        return all(isinstance(cell, kind) for cell in cells)

    if all_are(bool):
        return "flag", np.array(cells, np.int8)
    if all_are(int | float):
        return "number", np.array(cells)
    if all_are(str):
        return "text", cells
    if all_are(date | None):
        return "time", [cell.isoformat() if cell else "" for cell in cells]
    return "json", [encode(cell).decode().rstrip() for cell in cells]
