"""The pieces of a study's workbook."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from .storage.files import PathLike
from .storage.workbook import Chart, Share, Table

if TYPE_CHECKING:
    import pandas as pd

_SHARES = ("share", "utilisation", "rate_of_return", "survival", "health")
_UNITS = {"kwh": "kWh", "kw": "kW", "l": "l", "kg": "kg"}
_WORDS = {"co2": "CO₂", "pv": "PV", "lole": "LOLE", "eue": "EUE", "kwh": "kWh", "p50": "P50"}


def check_name(path: PathLike) -> None:
    if os.path.splitext(path)[1].lower() not in (".xlsx", ""):
        raise InputError(f"{path}: Excel would not open a workbook of this name. End it in .xlsx.")


def heading(key: str) -> str:
    """A figure's name in words. A dotted key holds users' names, and stays as it is."""
    if "." in key:
        return key
    *words, last = key.split("_")
    is_unit = last in _UNITS and words and words[-1] != "per"
    words = [_WORDS.get(word, word) for word in (*words, f"({_UNITS[last]})" if is_unit else last)]
    text = " ".join(words)
    return text[:1].upper() + text[1:]


def shown(key: str, value: Any) -> Any:
    """The value of this figure, as a percentage if it is one."""
    is_share = isinstance(value, float) and any(word in key.split(".")[-1] for word in _SHARES)
    return Share(value) if is_share else value


def of_frame(title: str, frame: "pd.DataFrame", charts: Sequence[Chart] = ()) -> Table:
    keys = [str(key) for key in frame.columns]
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [[shown(*pair) for pair in zip(keys, row, strict=True)] for row in cells]
    return Table(title, [heading(key) for key in keys], rows, charts)


def prose(title: str, lines: Iterable[str]) -> list[Table]:
    """One table, or none if there is nothing to say."""
    rows = [[line] for line in lines]
    return [Table(title, (), rows)] if rows else []


def inputs(keys: Mapping[str, Any], assumptions: Sequence[str]) -> list[Table]:
    given = Table("The scenario's keys", ["Key", "Value"], [list(pair) for pair in keys.items()])
    absent = prose("Inputs", ["The release that wrote this study did not keep them."])
    return [*prose("Assumptions", assumptions), *([given] if keys else absent)]
