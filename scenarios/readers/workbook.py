"""Excel workbooks as grids of text, so that they are understood just as CSV files are."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, time, timedelta

from ...errors import InputError
from .archive import MAX_UNPACKED_BYTES, ZIP
from .cells import quoted
from .grid import Grid, check_size, plain_digits
from .table import place_of

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_Sheet = tuple[str, Iterable[Sequence[object]]]


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP, _OLD_EXCEL))


def sheet_grids(file: str, content: bytes, sheet: str | int | None) -> list[Grid]:
    """Every worksheet, or the one that `sheet` names."""
    grids, names = [], []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl remarks on styles that it skips
            sheets = _xlsx(file, content) if content.startswith(ZIP) else _xls(content)
            for position, (name, rows) in enumerate(sheets, 1):
                names.append(name)
                if sheet in (None, position) or str(sheet).casefold() == name.strip().casefold():
                    grids.append(Grid.of_rows(file, name, _texts(place_of(file, name), rows)))
    except InputError:
        raise
    except Exception as error:  # the libraries raise all kinds on damaged files
        raise InputError(
            f"{file}: this workbook is damaged or has a password ({type(error).__name__}). "
            "Save it again as .xlsx or CSV."
        ) from None
    if not grids:
        raise InputError(
            f"{file}: there is no sheet {quoted(sheet)}. "
            f"Set sheet to one of {', '.join(map(quoted, names))}."
        )
    return grids


def _xlsx(file: str, content: bytes) -> Iterator[_Sheet]:
    import openpyxl

    members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    # zipfile stops at a member's declared size, so the sum is a true bound.
    unpacked = sum(member.file_size for member in members)
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{file}: the workbook unpacks to {unpacked / 1e6:,.0f} MB, above the limit of "
            f"{MAX_UNPACKED_BYTES / 1e6:,.0f} MB. Save the sheet that you need as CSV."
        )
    if not any(member.filename.endswith("workbook.xml") for member in members):
        raise InputError(
            f"{file}: this is a spreadsheet other than .xlsx, or an archive within an archive. "
            "Unpack it, or save it as .xlsx or CSV."
        )
    book = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=True, keep_links=False
    )
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs declare a wrong size
        yield sheet.title, sheet.iter_rows(values_only=True)


def _xls(content: bytes) -> Iterator[_Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value <= 1:
            return timedelta(days=cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for sheet in book.sheets():
        yield sheet.name, ([value(cell) for cell in row] for row in sheet.get_rows())


def _texts(place: str, rows: Iterable[Sequence[object]]) -> Iterator[list[str]]:
    width = 1
    for count, row in enumerate(rows, 1):
        width = max(width, len(row))
        check_size(place, count, width)
        yield [_text(value) for value in row]


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        # The exponent marks a true number, whose point no locale can make a thousands mark.
        return repr(value) if "e" in repr(value) or "n" in repr(value) else f"{value!r}e0"
    if isinstance(value, datetime) and value.year > 1900:
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, datetime):  # how Excel keeps 24:00
        value = value - datetime(1899, 12, 31)
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return plain_digits(" ".join(str(value).splitlines()))
