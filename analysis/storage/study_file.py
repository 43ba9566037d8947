"""A study's file: HDF5 that holds one JSON text, with its kind and a checksum."""

import hashlib
import io
import json
import os
from collections.abc import Callable, Mapping
from typing import Any

import h5py
import numpy as np

from ...errors import InputError
from .files import PathLike, replacing

FORMAT, FORMAT_VERSION = "chronogrid-study", 2
_DAMAGE = (OSError, ValueError, KeyError, TypeError, RuntimeError)


def write_study(path: PathLike, kind: str, fields: Mapping[str, Any]) -> None:
    text = json.dumps(fields, allow_nan=False).encode()
    image = io.BytesIO()  # HDF5 cannot recover from a failed write, so it is given no disk
    with h5py.File(image, "w") as file:
        # Text of a fixed length: HDF5 can loop for ever on damaged text of variable length.
        file.attrs.update(format=np.bytes_(FORMAT), format_version=FORMAT_VERSION)
        file.attrs["kind"] = np.bytes_(kind)
        file.attrs["checksum"] = _checksum(text)
        file["json"] = np.frombuffer(text, np.uint8)
    with replacing(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def is_study(path: PathLike) -> bool:
    """True for a file that a study wrote."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return _text(file.attrs.get("format")) == FORMAT
    except _DAMAGE:
        return False


def read_study(path: PathLike, class_of: Callable[[str], Any]) -> Any:
    """An instance of the class of the file's kind. Fields that do not fit it count as damage."""
    if not os.path.isfile(path):
        raise InputError(f"{path}: no such file. Check its name and folder.")
    if not is_study(path):
        raise InputError(
            f"{path}: this is not the file of a sweep or a comparison, or it was cut short. "
            "Give one that a study, such as `sweep` or `size`, wrote with -o."
        )
    try:
        with h5py.File(path, "r", locking=False) as file:
            version, kind = int(file.attrs["format_version"]), _text(file.attrs["kind"])
            if version <= FORMAT_VERSION:
                if file["json"].nbytes > os.path.getsize(path):
                    raise ValueError("its text is larger than the file")
                text = file["json"][()].tobytes()
                if file.attrs.get("checksum", _checksum(text)) != _checksum(text):
                    raise ValueError("its checksum does not match")
                return class_of(kind)(**json.loads(text))
    except _DAMAGE as error:
        raise InputError(f"{path}: the file is damaged ({error}). Run the study again.") from None
    raise InputError(
        f"{path}: it has format {version}, and this chronogrid reads up to {FORMAT_VERSION}. "
        "Upgrade chronogrid."
    )


def _checksum(text: bytes) -> np.bytes_:
    return np.bytes_(hashlib.sha256(text).hexdigest())


def _text(attribute: Any) -> str:
    return attribute.decode("utf-8", "replace") if isinstance(attribute, bytes) else str(attribute)
