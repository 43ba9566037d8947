"""Tables as CSV and Excel files, in which no text can be taken for a formula."""

import csv
import math
import re
from collections.abc import Iterator, Mapping
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from .files import PathLike, replacing

EXCEL_ROWS, EXCEL_COLUMNS = 1_048_576, 16_384
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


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
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        if isinstance(value, datetime):
            return value.replace(tzinfo=None)
        if value is None or isinstance(value, int | float | date):
            return value
        text = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", str(value)))
        text.data_type = "s"
        return text

    for table in sheets.values():
        check_fits_excel(path, *table.shape)
    with replacing(path) as temporary:
        book = Workbook(write_only=True)
        for name, table in sheets.items():
            sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]]", "_", name)[:31])
            sheet.freeze_panes = "B2"
            for column, title in enumerate(next(_rows(table)), start=1):
                width = max(len(title) + 2, 12) if column > 1 else 32
                sheet.column_dimensions[get_column_letter(column)].width = width
            for row in _rows(table):
                sheet.append([cell(sheet, value) for value in row])
        book.save(temporary)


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
