"""Tables as CSV and Excel files, in which no text can be taken for a formula."""

import csv
import re
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from .files import PathLike, replacing
from .workbook import Table, write_workbook

EXCEL_ROWS, EXCEL_COLUMNS = 1_048_576, 16_384
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(path: PathLike, table: pd.DataFrame) -> None:
    """UTF-8, full precision, ISO times and `nan` for no value. A named index comes first."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return f"'{value}" if _looks_like_formula(value) else value
        if value is None:
            return "nan"
        return value.isoformat() if isinstance(value, date) else value

    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(map(cell, row) for row in _rows(table))


def write_excel(path: PathLike, sheets: Mapping[str, pd.DataFrame]) -> None:
    """A sheet for each table. Excel has no time zones, so times are on the local clock."""
    bare = {}
    for name, table in sheets.items():
        check_fits_excel(path, *table.shape)
        rows = _rows(table)
        bare[name] = [Table("", next(rows), rows)]
    write_workbook(path, bare)


def check_fits_excel(path: PathLike, rows: int, columns: int = 0) -> None:
    if rows >= EXCEL_ROWS or columns >= EXCEL_COLUMNS:
        raise InputError(
            f"{path}: a sheet holds {EXCEL_ROWS:,} rows and {EXCEL_COLUMNS:,} columns, "
            "and the table is larger. Write CSV instead."
        )


def summary_table(summary: Mapping[str, Any]) -> pd.DataFrame:
    """A nested summary as rows of dotted key and value."""

    def flat(key: str, value: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(value, Mapping):
            for name, item in value.items():
                yield from flat(f"{key}.{name}" if key else name, item)
        elif isinstance(value, list):
            yield from ((key, item) for item in value or ["none"])
        else:
            yield key, value

    return pd.DataFrame(flat("", summary), columns=["figure", "value"], dtype=object)


def _looks_like_formula(text: str) -> bool:
    return text.lstrip(" ").startswith(_FORMULA_STARTS) and not re.fullmatch(r"[-+][\d.]+", text)


def _rows(table: pd.DataFrame) -> Iterator[list[Any]]:
    with_index = table.index.name is not None
    yield [str(name) for name in [table.index.name] * with_index + list(table.columns)]
    for row in table.itertuples(index=with_index, name=None):
        yield [_plain(value) for value in row]


def _plain(value: Any) -> Any:
    if value is pd.NaT or value is pd.NA:
        return None
    return value.item() if isinstance(value, np.generic) else value
