"""Checksums, so that a damaged result does not read as a different one.

They cover what a reader uses, not the file's bytes, so repacking a file leaves them true.
"""

import hashlib
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import h5py
import numpy as np

ATTRIBUTE = "checksum"
_HEADER = (
    *("format", "complete", "kind", "method", "seed"),
    *("steps", "step_minutes", "start", "timezone"),
)
_BLOCK_VALUES = 1 << 20
_SEAL = b',"checksum":'


def is_scale(data: h5py.Dataset) -> bool:
    """HDF5's own test aborts the process where the attribute is damaged."""
    return "CLASS" in data.attrs


def file_checksum(file: h5py.File, datasets: Iterable[h5py.Dataset]) -> str:
    """Of the header and the datasets. Of what a run still fills in, only the names and types."""
    digest = hashlib.sha256()
    for name in _HEADER:
        digest.update(np.asarray(file.attrs[name]).tobytes() + b"\0")
    complete = bool(file.attrs["complete"])
    for data in sorted(datasets, key=lambda data: data.name):
        kind = bytes(data.attrs.get("type", b""))
        digest.update(repr((data.name, data.dtype.str, data.shape, is_scale(data), kind)).encode())
        if not data.shape:
            fixed = complete or data.dtype.kind == "S"
            digest.update(np.asarray(data[()]).tobytes() if fixed else b"")
        elif complete or data.name.startswith("/scenario/") or data.dtype.kind == "S":
            rows = max(_BLOCK_VALUES * len(data) // max(data.size, 1), 1)
            for first in range(0, len(data), rows):
                digest.update(data[first : first + rows].tobytes())
    return digest.hexdigest()


def seal(line: bytes, block: Mapping[str, Any]) -> bytes:
    """A line of a run's journal, with a checksum of itself and of the rows that it commits."""
    crc = zlib.crc32(line)
    for name in sorted(block):
        crc = zlib.crc32(np.asarray(block[name], "<f8").tobytes(), crc)
    return b"%s%s%d}\n" % (line.removesuffix(b"}\n"), _SEAL, crc)


def is_intact(line: bytes, block: Mapping[str, Any]) -> bool:
    return seal(line.rpartition(_SEAL)[0] + b"}\n", block) == line
