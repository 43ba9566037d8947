"""Excel workbooks of tables and native charts, in which no text can be taken for a formula."""

import errno
import io
import math
import os
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from typing import Any, Literal, NamedTuple

from .files import PathLike, replacing

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST_TEXT = 32_767
_CHART_ROWS, _CHART_CM = 19, (20, 9)
_LINE_POINTS, _COLOUR = 15, "1F4E79"
_WIDTHS = (13, 48)  # of a column, in characters
_PROSE_WIDTH = 80  # at least


class Chart(NamedTuple):
    """Drawn from columns of its table, which are counted from 0."""

    title: str
    kind: Literal["bars", "stacked", "lines", "points"]
    y: Sequence[int]
    y_title: str = ""
    x: int = 0


class Table(NamedTuple):
    title: str
    headings: Sequence[str]  # none for prose, with a paragraph to a row
    rows: Iterable[Sequence[Any]]  # a list, if it has a title
    charts: Sequence[Chart] = ()


Sheets = Mapping[str, Sequence[Table]]


def write_workbook(path: PathLike, sheets: Sheets) -> None:
    """A sheet's tables stand one below another, and its charts to their right.

    A table without a title is bare data: it is streamed, and its numbers get no format.
    """
    from openpyxl import Workbook

    with replacing(path) as temporary:
        book, packed = Workbook(write_only=True), io.BytesIO()
        try:
            for name, tables in sheets.items():
                _fill(book.create_sheet(re.sub(r"[\\/*?:\[\]]", "_", name)[:31]), tables)
            book.save(packed)
        except BaseException as error:
            _abandon(book)
            # Where lxml is installed openpyxl writes by it, and a full disk is then "IO_ENOSPC".
            if type(error).__name__ == "SerialisationError":
                code = getattr(errno, str(error).removeprefix("IO_"), errno.EIO)
                raise OSError(code, os.strerror(code)) from error
            raise
        temporary.write_bytes(packed.getbuffer())


def _abandon(book: Any) -> None:
    """openpyxl streams each sheet to a file, and would else go on writing when it is collected."""
    for sheet in book.worksheets:
        for stream in (sheet._rows, sheet._writer):
            with suppress(Exception):
                stream.close()
        with suppress(Exception):
            sheet._writer.cleanup()


def _fill(sheet: Any, tables: Sequence[Table]) -> None:
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    widths = _widths(tables)
    for column, width in enumerate(widths, start=1):
        sheet.column_dimensions[get_column_letter(column)].width = width
    if len(tables) == 1 and tables[0].headings:
        sheet.freeze_panes = "B3" if tables[0].title else "B2"
    if tables[0].title:  # printed, it is one page wide
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    heading = {
        "font": Font("Calibri", 11, bold=True, color="FFFFFF"),
        "fill": PatternFill("solid", fgColor=_COLOUR),
        "alignment": Alignment("center", "center", wrap_text=True),
    }
    line, charts = 0, 0
    for table in tables:
        if table.title:
            sheet.sheet_view.showGridLines = False
            sheet.append([_cell(sheet, table.title, font=Font("Calibri", 13, bold=True))])
        if table.headings:
            lines = max(map(len, map(textwrap.wrap, table.headings, (w - 2 for w in widths))))
            sheet.row_dimensions[line + bool(table.title) + 1].height = _LINE_POINTS * max(lines, 1)
            sheet.append([_cell(sheet, text, **heading) for text in table.headings])
        top = line = line + bool(table.title) + bool(table.headings)
        for row in table.rows:
            if not table.headings:  # it wraps within the tables' width, clear of the charts
                lines = len(textwrap.wrap(row[0], sum(widths) - 5))
                sheet.row_dimensions[line + 1].height = _LINE_POINTS * max(lines, 1)
                sheet.merged_cells.add(f"A{line + 1}:{get_column_letter(len(widths))}{line + 1}")
                sheet.append(
                    [_cell(sheet, row[0], alignment=Alignment(None, "top", wrap_text=True))]
                )
            elif table.title:
                formats = (_format(one, column) for column, one in enumerate(row))
                sheet.append(
                    [_cell(sheet, x, number_format=f) for x, f in zip(row, formats, strict=True)]
                )
            else:
                sheet.append([_cell(sheet, one) for one in row])
            line += 1
        for chart in table.charts if line > top else ():
            corner = f"{get_column_letter(len(widths) + 2)}{2 + charts * _CHART_ROWS}"
            sheet.add_chart(_drawn(sheet, chart, table.headings[chart.x], top, line), corner)
            charts += 1
        if table.title:
            sheet.append([])
            line += 1


def _widths(tables: Sequence[Table]) -> list[int]:
    wanted: dict[int, int] = {}
    for table in tables:
        if not table.title:
            return [32, *(max(len(text) + 2, _WIDTHS[0]) for text in table.headings[1:])]
        words = [max(text.split() or [""], key=len) for text in table.headings]
        for row in (words, *table.rows) if words else ():
            for column, value in enumerate(row):
                text = f"{value:,.0f}" if isinstance(value, float) else str(value)
                wanted[column] = max(wanted.get(column, _WIDTHS[0]), len(text) + 3)
    widths = [min(width, _WIDTHS[1]) for width in wanted.values()]
    if not all(table.headings for table in tables) and sum(widths) < _PROSE_WIDTH:
        widths.append(_PROSE_WIDTH - sum(widths))
    return widths


def _format(value: Any, column: int) -> str:
    if isinstance(value, str) and column:
        return '"  "@'  # clear of a number to its left
    if not isinstance(value, float) or value.is_integer():
        return "#,##0" if isinstance(value, int | float) and column else "General"
    if abs(value) >= 1000 or abs(value) < 1e-9:
        return "#,##0"
    return "0.00" if abs(value) >= 1 else "0.000" if abs(value) >= 0.01 else "0.00E+00"


def _cell(sheet: Any, value: Any, **style: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, float) and not math.isfinite(value):
        value = None if math.isnan(value) else str(value)
    if isinstance(value, datetime):
        return value.replace(tzinfo=None)  # Excel has no time zones
    if value is None or isinstance(value, date) or (isinstance(value, int | float) and not style):
        return value
    if isinstance(value, int | float):
        cell = WriteOnlyCell(sheet, value)
    else:
        cell = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", str(value))[:_LONGEST_TEXT])
        cell.data_type = "s"
    for name, setting in style.items():
        setattr(cell, name, setting)
    return cell


def _drawn(sheet: Any, chart: Chart, x_title: str, top: int, bottom: int) -> Any:
    """`top` is the line of the headings, and `bottom` the table's last."""
    from openpyxl.chart import BarChart, LineChart, Reference, ScatterChart, Series
    from openpyxl.chart.marker import Marker
    from openpyxl.chart.shapes import GraphicalProperties

    def column(index: int, first: int) -> Any:
        return Reference(sheet, min_col=index + 1, min_row=first, max_row=bottom)

    drawn: Any = {"lines": LineChart, "points": ScatterChart}.get(chart.kind, BarChart)()
    for index in chart.y:
        x = column(chart.x, top + 1) if chart.kind == "points" else None
        series = Series(column(index, top), x, title_from_data=True)
        if chart.kind == "points":
            series.marker = Marker("circle", spPr=GraphicalProperties(solidFill=_COLOUR))
            series.graphicalProperties.line.noFill = True
        elif chart.kind == "lines":
            series.smooth = False
        else:
            series.invertIfNegative = False
        drawn.series.append(series)
    if chart.kind != "points":
        drawn.set_categories(column(chart.x, top + 1))
    if chart.kind == "stacked":
        drawn.grouping, drawn.overlap = "stacked", 100
    titles = (chart.title, x_title, chart.y_title)
    for part, title in zip((drawn, drawn.x_axis, drawn.y_axis), titles, strict=True):
        if title:
            part.title = _NOT_XML.sub("\ufffd", title)
            part.title.overlay = False
    drawn.x_axis.delete = drawn.y_axis.delete = drawn.varyColors = False
    drawn.x_axis.tickLblPos = "low"
    drawn.width, drawn.height = _CHART_CM
    drawn.legend.position = "b"
    if len(chart.y) == 1:
        drawn.legend = None
    return drawn
