"""The outcome of a sweep or a comparison, and its file: HDF5 that holds one JSON text."""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from ..errors import InputError
from .storage.files import PathLike, replacing

if TYPE_CHECKING:
    import pandas as pd

FORMAT, FORMAT_VERSION = "chronogrid-study", 1
Row = dict[str, Any]

_MONEY = ("objective", "cost", "penalty")
_WORTH = (
    *("saving", "saving_share", "capital_cost", "net_present_cost"),
    *("levelised_cost_per_kwh", "payback_years"),
)
_OPERATION = (
    *("fuel_l", "co2_kg", "renewable_share", "wind_utilisation", "curtailed_kwh", "battery_cycles"),
    *("starts", "unserved_kwh", "dumped_kwh", "reserve_shortfall_kwh"),
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Study:
    name: str
    currency: str
    assumptions: list[str]
    rows: list[Row]  # each run's summary, or its "error"

    @property
    def failures(self) -> list[Row]:
        return [row for row in self.rows if "error" in row]

    def save(self, path: PathLike) -> None:
        """Write a file for `open_study` and `chronogrid report`."""
        text = json.dumps(asdict(self), allow_nan=False).encode()
        with replacing(path) as temporary, h5py.File(temporary, "w") as file:
            # Text of a fixed length: HDF5 can loop for ever on damaged text of variable length.
            file.attrs.update(format=np.bytes_(FORMAT), format_version=FORMAT_VERSION)
            file.attrs["kind"] = np.bytes_(type(self).__name__.lower())
            file.attrs["checksum"] = _checksum(text)
            file["json"] = np.frombuffer(text, np.uint8)

    def _table(self, leading: Sequence[Row], figures: Sequence[str]) -> "pd.DataFrame":
        import pandas as pd

        table = pd.DataFrame(leading)
        for name in (*_MONEY, *figures, *_OPERATION):
            if name in _MONEY or any(name in row for row in self.rows):
                table[name] = np.array([row.get(name) for row in self.rows], dtype=float)
        found = [len(row["violations"]) if "violations" in row else None for row in self.rows]
        table["violations"] = pd.array(found, dtype="Int64")
        table["error"] = [row.get("error", "") for row in self.rows]
        return table

    def __repr__(self) -> str:
        counts = f"{len(self.rows)} runs, {len(self.failures)} failed"
        return f"<{type(self).__name__} of {self.name!r}: {counts}>"


@dataclass(frozen=True, kw_only=True, repr=False)
class Sweep(Study):
    """The runs of `sweep`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each run: its settings, then its figures.
    rows : list of dict
        Each run's summary with its `settings`, or its `error`; `failures` has the latter alone.
    keys : list of str
        The keys that were varied.
    base : int
        The row from which savings and payback are measured.
    best : int or None
        The row that costs least, with its penalty and any costs of ownership.

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> chronogrid.sweep(day, {"seed": [1, 2]}, workers=0).table["seed"].tolist()
    [1, 2]
    """

    keys: list[str]  # those that were varied
    base: int  # the row that savings and payback are measured from
    best: int | None  # the row that costs least, with its penalty and any costs of ownership

    @property
    def table(self) -> "pd.DataFrame":
        """A row per run: its settings, then its figures."""
        leading = [
            ({} if row["variant"] is None else {"variant": row["variant"]})
            | {key: _cell(row["settings"][key]) for key in self.keys}
            for row in self.rows
        ]
        return self._table(leading, _WORTH)


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison(Study):
    """The runs of `compare`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each run: its method and seed, then its figures.
    rows : list of dict
        Each run's summary, or its `error`.
    seeds : list of int
    methods : dict
        Each method's figures over the seeds, with their intervals.
    foresight : list of float or None
        Each seed's objective, knowing the future.

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> chronogrid.compare(day, ["fast", "npb"], seeds=1, workers=0).table["method"].tolist()
    ['fast', 'npb', 'perfect foresight']
    """

    seeds: list[int]
    methods: dict[str, Row]  # each method's figures over the seeds
    foresight: list[float | None] | None  # each seed's objective, knowing the future

    @property
    def table(self) -> "pd.DataFrame":
        """A row per run: its method and seed, then its figures."""
        return self._table([{key: row[key] for key in ("method", "seed")} for row in self.rows], ())


def _cell(setting: Any) -> Any:
    if setting is None:
        return "none"
    return json.dumps(setting, ensure_ascii=False) if isinstance(setting, list | dict) else setting


def _checksum(text: bytes) -> np.bytes_:
    return np.bytes_(hashlib.sha256(text).hexdigest())


def _text(attribute: Any) -> str:
    return attribute.decode("utf-8", "replace") if isinstance(attribute, bytes) else str(attribute)


def is_study(path: PathLike) -> bool:
    """True for a file that a sweep or a comparison wrote."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return _text(file.attrs.get("format")) == FORMAT
    except (OSError, ValueError, KeyError, TypeError, RuntimeError):
        return False


def open_study(path: PathLike) -> Sweep | Comparison:
    """Read the file of a sweep or a comparison. It runs no code.

    Parameters
    ----------
    path : str or path
        The HDF5 file.

    Returns
    -------
    Sweep or Comparison

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> _ = chronogrid.sweep(day, {"seed": [1, 2]}, workers=0, output="seeds.h5")
    >>> len(chronogrid.open_study("seeds.h5").rows)
    2
    """
    if not os.path.isfile(path):
        raise InputError(f"{path}: no such file. Check its name and folder.")
    if not is_study(path):
        raise InputError(
            f"{path}: this is not the file of a sweep or a comparison, or it was cut short. "
            "Give one that `sweep -o` or `compare -o` wrote."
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
                fields = json.loads(text)
                return Sweep(**fields) if kind == "sweep" else Comparison(**fields)
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: the file is damaged ({error}). Run the study again.") from None
    raise InputError(
        f"{path}: it has format {version}, and this chronogrid reads up to {FORMAT_VERSION}. "
        "Upgrade chronogrid."
    )
