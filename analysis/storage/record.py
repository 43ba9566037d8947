"""What a result holds, in memory, and the JSON in which its irregular parts are stored."""

import base64
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Rows = Sequence[Mapping[str, Any]]

# Longest first, so that "_per_kwh" is not read as "_kwh".
_UNITS = {
    "_per_kwh": "1/kWh",
    "_per_kw": "1/kW",
    "_percent": "%",
    "_kvar": "kvar",
    "_w_m2": "W/m2",
    "_kwh": "kWh",
    "_m_s": "m/s",
    "_kw": "kW",
    "_kg": "kg",
    "_pu": "pu",
    "_c": "degC",
    "_l": "L",
}


def unit_of(name: str) -> str:
    """The unit that a quantity's name carries; "1" for flags, shares, counts and money."""
    return next((unit for suffix, unit in _UNITS.items() if name.endswith(suffix)), "1")


class Matrix(NamedTuple):
    """One quantity at many places, such as the voltage of each bus."""

    values: Any  # [step, label]; an array, or something on disk that slices like one
    labels: Sequence[str]


@dataclass(kw_only=True)
class Record:
    kind: str  # "run" or "schedule"
    method: str
    seed: int
    start: datetime  # in UTC if there is a time zone
    timezone: str | None
    step_minutes: int
    steps: int  # in the whole study
    scenario: Mapping[str, Any]
    series: Mapping[str, Array]
    rows: int = 0  # steps done
    columns: dict[str, Any] = field(default_factory=dict)
    matrices: dict[str, Matrix] = field(default_factory=dict)
    tables: dict[str, list[Mapping[str, Any]]] = field(default_factory=dict)
    summary: dict[str, Any] | None = None  # None until the run is complete
    journal: list[bytes] = field(default_factory=list)  # of an incomplete run: a line per block


def encode(value: Any) -> bytes:
    """One line of JSON that also carries arrays, bytes and times, exactly and without pickle."""
    return json.dumps(value, default=_tagged, separators=(",", ":")).encode() + b"\n"


def decode(line: bytes) -> Any:
    return json.loads(line, object_hook=_untagged)


def _tagged(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        buffer = io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        return {"$": "array", "data": base64.b64encode(buffer.getvalue()).decode()}
    if isinstance(value, bytes):
        return {"$": "bytes", "data": base64.b64encode(value).decode()}
    if isinstance(value, date):
        return {
            "$": "datetime" if isinstance(value, datetime) else "date",
            "data": value.isoformat(),
        }
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a {type(value).__name__} cannot be stored in a result")


def _untagged(item: dict[str, Any]) -> Any:
    match item:
        case {"$": "array", "data": str(data)}:
            return np.load(io.BytesIO(base64.b64decode(data)), allow_pickle=False)
        case {"$": "bytes", "data": str(data)}:
            return base64.b64decode(data)
        case {"$": "datetime", "data": str(data)}:
            return datetime.fromisoformat(data)
        case {"$": "date", "data": str(data)}:
            return date.fromisoformat(data)
    return item


def replay_tables(journal: Sequence[bytes]) -> dict[str, list[Mapping[str, Any]]]:
    """The tables that a journal's lines add up to."""
    tables: dict[str, list[Mapping[str, Any]]] = {}
    for line in journal:
        for name, rows in decode(line)["tables"].items():
            tables.setdefault(name, []).extend(rows)
    return tables
