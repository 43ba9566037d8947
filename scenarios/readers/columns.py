"""A block of rows to a table: its columns of numbers, with their names and units."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..schema.series_file import DataFile
from .cells import Cells, quoted, shape_of
from .dates import ABSENT, DAY, read_moments
from .headings import folded
from .layout import Block
from .meters import meters_in
from .numerals import decimal_mark, number_shape, telling_cells, to_numbers, usual_markers
from .table import Column, Table
from .time_columns import Times, read_times
from .units import unit_in, unit_named

_UNIT_WORDS = "units?(?: ?of ?measure(?:ment)?)?|uom|einheit|unit[eé]|單位|单位"
_COUNTER = re.compile(r"|unnamed0|index|idx|id|no|nr|n|t|rows?|steps?|timestep|time|hours?|hr|h")


def table_of(block: Block, options: DataFile) -> Table:
    try:
        times = read_times(block, options)
    except InputError:
        if options.align != "rows":
            raise
        times = Times()
    _refuse_split_numbers(block)
    indices = [
        index
        for index, kind in enumerate(block.kinds)
        if index not in times.columns
        and (kind == "number" or (kind == "empty" and block.headings[index]))
    ]
    mark, problem = _decimal_mark(block, indices, options)
    columns = [_column(block, index, mark, problem, options) for index in indices]
    grid = block.grid
    table = Table(
        grid.file,
        grid.sheet,
        grid.lines[block.rows],
        _with_stated_unit(block, columns),
        times.stamps,
        step_seconds=times.step_seconds,
        notes=tuple(times.notes),
        meters=meters_in(block, times.stamps.wall, times.columns) if times.stamps else None,
    )
    return _day_rows_unfolded(table)


def without_markers(column: Column, options: DataFile, known: tuple[float, ...] = ()) -> Column:
    """The column with no reading where it has a marker such as -999."""
    if options.missing_values is None:
        markers = [*known, *usual_markers(column.values)]
    else:
        listed = Cells.of(map(str, options.missing_values))
        markers = list(to_numbers(listed, ".")[0]) if len(listed) else []
    marked = np.isin(column.values, markers)
    if not marked.any():
        return column
    found = (*column.markers, *np.unique(column.values[marked]).tolist())
    return replace(column, values=np.where(marked, np.nan, column.values), markers=found)


def _refuse_split_numbers(block: Block) -> None:
    """Unquoted, "12,5" and "1,250.0" fall into two cells, of which the first looks right."""
    named = [index for index, heading in enumerate(block.headings) if heading]
    if block.grid.separator != "," or not named:
        return
    beyond = named[-1] + 1
    if block.kinds[beyond : beyond + 1] == ["number"]:
        row = block.rows[np.argmax(block.cells(beyond).where(number_shape))]
        raise InputError(
            f"{block.grid.at(row)}: there are more values than headings, as when numbers have "
            "commas in them. Put such numbers in quotes, save the file with semicolons between "
            "columns, or give each column a heading."
        )


def _decimal_mark(block: Block, indices: list[int], options: DataFile) -> tuple[str, str | None]:
    """The table's decimal mark and, if it is open, the example that shows it."""
    if options.decimal:
        return options.decimal, None
    texts = [text for index in indices for text in telling_cells(block.cells(index))]
    mark = decimal_mark(texts)
    if mark is not None:
        return mark or ".", None
    example = next(text for text in texts if re.search(r"\d[.,]\d{3}(?!\d*[eE])", text))
    if "." in example and block.grid.separator != ";":
        return ".", None
    return ("." if "." in example else ","), example


def _column(block: Block, index: int, mark: str, example: str | None, options: DataFile) -> Column:
    cells = block.cells(index)
    problem = None
    if not options.decimal and (own := _own_mark(cells, mark)):
        mark = own
    elif example is not None and (marked := cells.where(lambda shape: mark in shape)).any():
        row = np.argmax(marked)
        problem = (
            f"{block.grid.at(block.rows[row])}: in {quoted(cells.text(row))} the {mark!r} could "
            'mark decimals or thousands. Set decimal = "." or ",".'
        )
    values, unreadable = to_numbers(cells, mark)
    words = {str(value).strip().casefold() for value in options.missing_values or ()}
    labels = block.labels(index)
    heading = block.headings[index]
    counts = len(values) > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all()
    column = Column(
        heading or f"column {index + 1}",
        index + 1,
        values,
        other_names=tuple(labels[bool(heading) :]),
        unreadable={
            int(row): cells.text(row)
            for row in np.flatnonzero(unreadable)
            if cells.text(row).strip().casefold() not in words
        },
        problem=problem,
        is_counter=bool(counts and _COUNTER.fullmatch(folded(heading))),
    )
    return without_markers(_with_unit(column, block, cells), options)


def _own_mark(cells: Cells, mark: str) -> str | None:
    """The other decimal mark, where this column alone plainly uses it."""
    other = "," if mark == "." else "."
    if not any(other in shape for shape in cells.shapes if number_shape(shape)):
        return None
    return other if decimal_mark(telling_cells(cells)) == other else None


def _with_unit(column: Column, block: Block, cells: Cells) -> Column:
    """The unit in the cells, else in the headings, else in a "unit" column next to it."""
    index = column.position - 1
    found = (number_shape(shape) for shape, _ in cells.groups)
    units = {match["unit"] for match in found if match and unit_named(match["unit"] or "")}
    if not units:
        units = set(filter(None, map(unit_in, block.labels(index)[:1] or [""])))
    if not units:
        beside = [text for text in column.other_names if unit_named(text) or "(" in text]
        units = set(filter(None, map(unit_in, beside[:1])))
    for other in (index + 1, index - 1):
        if (
            not units
            and 0 <= other < len(block.kinds)
            and re.fullmatch(_UNIT_WORDS, folded(block.headings[other]))
            and (other > index or "number" not in block.kinds[:other][-1:])
        ):
            units = {
                block.grid.text(block.rows[rows[0]], other) for _, rows in block.cells(other).groups
            } - {""}
    if len({unit_named(unit) for unit in units}) > 1:
        listed = ", ".join(map(quoted, sorted(units)[:5]))
        problem = f"{block.grid.place}: {quoted(column.name)} mixes the units {listed}. Use one."
        return replace(column, problem=problem)
    return replace(column, unit=min(units, default=None))


def _with_stated_unit(block: Block, columns: list[Column]) -> list[Column]:
    """Where no column has a unit of its own, one that the file states elsewhere is theirs."""
    readings = [column for column in columns if not column.is_counter]
    if any(column.unit for column in readings):
        return columns
    unit = next(filter(unit_named, _stated_units(block, len(readings) == 1)), None)
    return [replace(column, unit=None if column.is_counter else unit) for column in columns]


def _stated_units(block: Block, one_column: bool) -> Iterator[str]:
    """From "Unit: MW", a "Unit" field above the table, a label on each row, or "Load in MW"."""
    above = " ".join(reversed(block.preamble))
    yield from re.findall(rf"(?i)(?:^|\W)(?:{_UNIT_WORDS})\s*[:=：]?\s*([^\s,;]+)", above)
    for row in range(min(block.rows[0] - 1, 20)):
        for name, below in zip(block.grid.row(row), block.grid.row(row + 1), strict=True):
            if re.fullmatch(_UNIT_WORDS, folded(name)):
                yield below
    for index, kind in enumerate(block.kinds):
        if kind == "text" and len(set(block.sample[:, index])) == 1:
            yield from re.findall(r"(?i)(?:^|\()([km]?wh|[km]w)(?:$|\))", block.sample[0, index])
    if one_column:
        yield from re.findall(r"(?:\bin |[(\[])([^\s()\[\],;]{2,})", above)


def _day_rows_unfolded(table: Table) -> Table:
    """Meter exports often have a row for each day and a column for each interval."""
    stamps = table.stamps
    if stamps is None or (stamps.wall % DAY).any() or len(table.columns) < 24:
        return table
    found = _intervals_in_headings(table.columns)
    if found is None:
        return table
    parts, seconds = found
    count = len(parts)
    column = Column(
        "readings",
        1,
        np.column_stack([part.values for part in parts]).ravel(),
        unit=parts[0].unit,
        unreadable={
            row * count + place: text
            for place, part in enumerate(parts)
            for row, text in part.unreadable.items()
        },
        markers=tuple({marker for part in parts for marker in part.markers}),
        problem=next((part.problem for part in parts if part.problem), None),
    )
    wall = (stamps.wall[:, None] + seconds).ravel()
    return replace(
        table,
        lines=np.repeat(table.lines, count),
        columns=[column],
        stamps=replace(stamps, wall=wall, ends=None, offsets=None, label_end=False),
        notes=(*table.notes, f"each row is a day of {count} intervals"),
    )


def _intervals_in_headings(columns: list[Column]) -> tuple[list[Column], np.ndarray] | None:
    """The columns that divide a day, with the start of each."""
    seconds = read_moments(Cells.of(c.name for c in columns))[0].seconds
    parts = [column for column, at in zip(columns, seconds, strict=True) if at != ABSENT]
    order = seconds[seconds != ABSENT].astype(np.int64)
    if not parts:
        numbered = r"(?i)(h|he|hr|hour|kwh?)?[ _]?0{1,3}"
        parts = [column for column in columns if re.fullmatch(numbered, shape_of(column.name))]
        order = np.array([int(re.sub(r"[^0-9]", "", part.name)) for part in parts])
        order = order * (DAY // max(len(parts), 1))
    if len(parts) not in (24, 48, 96, 144, 288):
        return None
    step = DAY // len(parts)
    if order[0] not in (0, step) or (np.diff(order) % DAY != step).any():
        return None
    return parts, np.arange(len(parts)) * step
