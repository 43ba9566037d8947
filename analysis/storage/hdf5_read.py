"""Reads a result file, trusting nothing in it: no link is followed and no plug-in is loaded."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import h5py
import numpy as np

from ...errors import InputError
from .checksum import ATTRIBUTE, file_checksum, is_intact, is_scale
from .hdf5_write import FORMAT, FORMAT_VERSION
from .record import Array, Matrix, Record, decode, replay_tables

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_OWN_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
_MOST_COMPRESSION = 1100  # deflate cannot shrink anything further


@dataclass(frozen=True)
class _StoredMatrix:
    """A matrix that stays on disk until it is sliced."""

    path: Path
    file_id: str
    key: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, rows: slice) -> Array:
        with _open(self.path) as file:
            if _text(file, "file_id") != self.file_id:
                raise InputError(f"{self.path}: replaced since it was opened. Open it again.")
            return _member(file, self.key)[slice(*rows.indices(self.shape[0]))]


def read_record(path: Path) -> Record:
    with _open(path) as file:
        attributes = file.attrs
        run, scenario = _member(file, "run"), _member(file, "scenario")
        time = _member(file, "time")
        record = Record(
            kind=_text(file, "kind"),
            method=_text(file, "method"),
            seed=int(attributes["seed"]),
            start=datetime.fromisoformat(_text(file, "start")),
            timezone=_text(file, "timezone") or None,
            step_minutes=int(attributes["step_minutes"]),
            steps=int(attributes["steps"]),
            scenario=json.loads(_member(scenario, "record")[()]),
            series={name: data[()] for name, data in _members(_member(scenario, "series"))},
            rows=int(_member(run, "steps_committed")[()]),
        )
        if not 0 <= record.rows <= min(record.steps, len(time)):
            raise ValueError(f"it claims {record.rows} steps")
        _read_steps(file, path, record)
        if attributes["complete"]:
            record.summary = dict(json.loads(_member(run, "summary")[()]))
            for name, table in _members(_member(file, "tables")):
                record.tables[name] = _read_table(table)
        else:
            # What follows the last line end is blank, or a line that was being written.
            lines = _member(run, "journal")[()].tobytes().split(b"\n")[:-1]
            record.journal = [line + b"\n" for line in lines if decode(line)["rows"] <= record.rows]
            record.tables = replay_tables(record.journal)
        if ATTRIBUTE in attributes:
            _verify(file, record)
        return record


def _verify(file: h5py.File, record: Record) -> None:
    if _text(file, ATTRIBUTE) != file_checksum(file, _datasets(file)):
        raise ValueError("its checksum does not match")
    if record.summary is not None:
        return
    values = record.columns | {name: one.values for name, one in record.matrices.items()}
    first, sealed = 0, False
    for line in record.journal:
        end = decode(line)["rows"]
        # Lines without a checksum of their own came from a file of the first release.
        sealed = "checksum" in decode(line)
        if sealed and not is_intact(line, {name: one[first:end] for name, one in values.items()}):
            raise ValueError(f"the checksum of steps {first + 1} to {end} does not match")
        first = end
    if sealed and first != record.rows:
        raise ValueError(f"it claims {record.rows} steps, and its journal {first}")


def _datasets(group: h5py.Group, depth: int = 3) -> Iterator[h5py.Dataset]:
    for _, member in _members(group):
        if isinstance(member, h5py.Dataset):
            yield member
        elif depth > 1:
            yield from _datasets(member, depth - 1)


def stored_matrices(path: Path) -> dict[str, Matrix]:
    """The matrices of a file that was just written, left on disk."""
    with _open(path) as file:
        return _matrices(file, path, int(file["run/steps_committed"][()]))


def _read_steps(file: h5py.File, path: Path, record: Record) -> None:
    for name, data in _members(file):
        if isinstance(data, h5py.Dataset) and data.ndim == 1 and not is_scale(data):
            if data.dtype.kind not in "fi" or len(data) < record.rows:
                raise ValueError(f"{name} does not hold a number for each step")
            record.columns[name] = data[: record.rows]
    record.matrices = _matrices(file, path, record.rows)


def _matrices(file: h5py.File, path: Path, rows: int) -> dict[str, Matrix]:
    matrices = {}
    for name, data in _members(file):
        if isinstance(data, h5py.Dataset) and data.ndim == 2:
            key = data.name.removeprefix("/")
            labels = list(_member(file, f"{key}.label").asstr()[()])
            if len(data) < rows or data.shape[1] != len(labels):
                raise ValueError(f"{name} has the wrong shape")
            shape = (rows, len(labels))
            values = _StoredMatrix(path.absolute(), _text(file, "file_id"), key, shape, data.dtype)
            matrices[name] = Matrix(values, labels)
    return matrices


def _read_table(group: h5py.Group) -> list[Any]:
    columns = {name: _read_cells(data) for name, data in _members(group)}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _read_cells(data: h5py.Dataset) -> list[Any]:
    match _text(data, "type"):
        case "flag":
            return data[()].astype(bool).tolist()
        case "number":
            return data[()].tolist()
        case "time":
            return [
                (datetime if "T" in text else date).fromisoformat(text) if text else None
                for text in data.asstr()[()]
            ]
        case "json":
            return [decode(text) for text in data[()]]
    return data.asstr()[()].tolist()


@contextmanager
def _open(path: Path) -> Iterator[h5py.File]:
    if not os.path.isfile(path):
        cause = "this is not a file" if os.path.exists(path) else "no such file"
        raise InputError(f"{path}: {cause}. Name a result that `run` or `schedule` wrote.")
    try:
        # Python's file object keeps one view of a running study, whose file may be replaced.
        with path.open("rb") as raw:
            if not SIGNATURE.startswith(raw.read(len(SIGNATURE))):
                raise InputError(f"{path}: not an HDF5 file, so not a chronogrid result.")
            with h5py.File(raw, "r") as file:
                _check_format(file, path)
                yield file
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path}: no permission to read it.") from None
    except Exception as error:  # h5py has no one type for a damaged file
        raise InputError(
            f"{path}: the file is truncated or damaged ({error}). Copy it again, or repeat the run."
        ) from error


def _check_format(file: h5py.File, path: Path) -> None:
    kind = _text(file, "format") if "format" in file.attrs else None
    if kind == "chronogrid-study":
        raise InputError(f"{path}: a sweep or comparison, not a run. Use `report` or `open_study`.")
    if kind != FORMAT:
        raise InputError(f"{path}: an HDF5 file, but not a chronogrid result.")
    found = int(file.attrs["format_version"])
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path}: has result format version {found}, from a later chronogrid. This one reads "
            f"up to version {FORMAT_VERSION}. Upgrade chronogrid."
        )


def _text(owner: h5py.HLObject, attribute: str) -> str:
    value = owner.attrs[attribute]
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _members(group: h5py.Group) -> Iterator[tuple[str, Any]]:
    return ((unquote(key), _member(group, key)) for key in group)


def _member(group: h5py.Group, key: str) -> Any:
    link = group.get(key, getlink=True)
    if link is None:
        raise ValueError(f"{key} is missing")
    if not isinstance(link, h5py.HardLink):
        raise ValueError(f"{key} is a link, and links are not followed")
    member = group[key]
    if isinstance(member, h5py.Dataset):
        if member.is_virtual or member.external:
            raise ValueError(f"{key} is kept in another file, and links are not followed")
        properties = member.id.get_create_plist()
        filters = {properties.get_filter(i)[0] for i in range(properties.get_nfilters())}
        if not filters <= _OWN_FILTERS:
            raise ValueError(f"{key} needs a plug-in, and plug-ins are not loaded")
        if member.nbytes > _MOST_COMPRESSION * member.id.get_storage_size():
            raise ValueError(f"{key} claims more values than the file holds")
    return member
