"""A block of rows to a table: its columns of numbers, with their names and units."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..schema.series_file import DataFile
from .cells import Cells, quoted, shape_of
from .dates import ABSENT, DAY, read_moments
from .headings import folded
from .layout import Block
from .meters import issued_in, meters_in
from .numerals import decimal_mark, number_shape, telling_cells, to_numbers, usual_markers
from .stamps import Times
from .table import Column, Table, not_a_number
from .time_columns import timed_rows
from .units import factor_between, unit_in, unit_named

_UNIT_WORDS = "units?(?: ?of ?measure(?:ment)?)?|uom|einheit|unit[eé]|單位|单位"
_COUNTER = re.compile(r"|unnamed0|index|idx|id|no|nr|n|t|rows?|steps?|timestep|time|hours?|hr|h")


def table_of(block: Block, options: DataFile) -> Table:
    lost: dict[int, str] = {}
    try:
        block, times, lost = timed_rows(block, options)
    except InputError:
        if options.align != "rows":
            raise
        times = Times()
    grid, stamps = block.grid, times.stamps
    table = Table(
        grid.file,
        grid.sheet,
        grid.lines[block.rows],
        columns_of(block, options, times.columns),
        stamps,
        step_seconds=times.step_seconds,
        notes=tuple(times.notes),
        meters=meters_in(block, stamps.wall, times.columns) if stamps else None,
        issued=issued_in(block, stamps.wall) if stamps else None,
        lost=tuple((int(np.searchsorted(block.rows, row)), lost[row]) for row in sorted(lost)),
    )
    return _day_rows_unfolded(table)


def columns_of(block: Block, options: DataFile, times: Collection[int] = ()) -> list[Column]:
    """Every column of numbers but those that hold `times`."""
    beyond, split = _split_numbers(block)
    indices = [
        index
        for index, kind in enumerate(block.kinds[:beyond])
        if index not in times and (kind == "number" or (kind == "empty" and block.headings[index]))
    ]
    mark, is_open = _decimal_mark(block, indices, options)
    columns = [_column(block, index, mark, is_open, options) for index in indices]
    return _with_stated_unit(block, [with_faults(column, split) for column in columns])


def with_faults(column: Column, faults: dict[int, str]) -> Column:
    """The column with no reading in these rows, which stop only a study that uses them."""
    if not faults:
        return column
    values = column.values.copy()
    values[list(faults)] = np.nan
    return replace(column, values=values, faults=column.faults | faults)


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


def _split_numbers(block: Block) -> tuple[int | None, dict[int, str]]:
    """Unquoted, "12,5" and "1,250.0" fall into two cells, of which the first looks right.

    Gives the column into which they spill, and the rows' faults.
    """
    beyond = max((at + 1 for at, heading in enumerate(block.headings) if heading), default=0)
    if block.grid.separator != "," or not beyond or block.kinds[beyond:][:1] != ["number"]:
        return None, {}
    return beyond, {
        row: f"{block.grid.at(block.rows[row])}: there are more values than headings, as when "
        "numbers have commas in them. Put such numbers in quotes, save the file with semicolons "
        "between columns, or give each column a heading."
        for row in np.flatnonzero(block.cells(beyond).where(number_shape)).tolist()
    }


def _decimal_mark(block: Block, indices: list[int], options: DataFile) -> tuple[str, bool]:
    """The table's decimal mark, and whether it could as well mark thousands."""
    if options.decimal:
        return options.decimal, False
    texts = [text for index in indices for text in telling_cells(block.cells(index))]
    mark = decimal_mark(texts)
    if mark is not None:
        return mark or ".", False
    example = next(text for text in texts if re.search(r"\d[.,]\d{3}(?!\d*[eE])", text))
    return ("." if "." in example else ","), "." not in example or block.grid.separator == ";"


def _column(block: Block, index: int, mark: str, is_open: bool, options: DataFile) -> Column:
    cells, heading = block.cells(index), block.headings[index]
    name = heading or f"column {index + 1}"
    if not options.decimal and (own := _own_mark(cells, mark)):
        mark, is_open = own, False
    values, unreadable = to_numbers(cells, mark)
    words = {str(value).strip().casefold() for value in options.missing_values or ()}
    faults = {
        row: not_a_number(block.grid.at(block.rows[row]), cells.text(row), name)
        for row in np.flatnonzero(unreadable).tolist()
        if cells.text(row).strip().casefold() not in words
    }
    for row in (
        np.flatnonzero(cells.where(lambda shape: mark in shape) & ~unreadable) if is_open else ()
    ):
        faults[int(row)] = (
            f"{block.grid.at(block.rows[row])}: in {quoted(cells.text(row))} the {mark!r} could "
            'mark decimals or thousands. Set decimal = "." or ",".'
        )
    counts = len(values) > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all()
    column = Column(
        name,
        index + 1,
        values,
        other_names=tuple(block.labels(index)[bool(heading) :]),
        is_counter=bool(counts and _COUNTER.fullmatch(folded(heading))),
    )
    return _with_unit(without_markers(with_faults(column, faults), options), block)


def _own_mark(cells: Cells, mark: str) -> str | None:
    """The other decimal mark, where this column alone plainly uses it."""
    other = "," if mark == "." else "."
    if not any(other in shape for shape in cells.shapes if number_shape(shape)):
        return None
    return other if decimal_mark(telling_cells(cells)) == other else None


def _with_unit(column: Column, block: Block) -> Column:
    """The unit in the cells, else in the headings, else in a "unit" column next to it.

    Rows that name another unit than most do are converted.
    """
    index = column.position - 1
    groups = [(number_shape(shape), rows) for shape, rows in block.cells(index).groups]
    spelt = [(found["unit"] or "", rows) for found, rows in groups if found]
    spelt = [(text if unit_named(text) else "", rows) for text, rows in spelt]
    beside = [text for text in column.other_names if unit_named(text) or "(" in text]
    unit = next(filter(None, map(unit_in, block.labels(index)[:1] + beside[:1])), None)
    for other in (index + 1, index - 1):
        if (
            not (unit or any(text for text, _ in spelt))
            and 0 <= other < len(block.kinds)
            and re.fullmatch(_UNIT_WORDS, folded(block.headings[other]))
            and (other > index or "number" not in block.kinds[:other][-1:])
        ):
            cells = block.cells(other)
            spelt = [(cells.text(rows[0]).strip(), rows) for _, rows in cells.groups]
    counts: Counter[str] = Counter()
    for text, rows in spelt:
        counts[text] += len(rows)
    usual = counts.most_common(1)[0][0] if counts else ""
    if not (unit := usual or unit) and counts[""] < 10 * (counts.total() - counts[""]):
        unit = max(filter(None, counts), key=counts.__getitem__)
    values, faults = column.values, {}
    for text, rows in spelt:
        if not text or (factor := factor_between(text, unit or "")) == 1:
            continue
        values = values.copy()
        values[rows] *= factor or np.nan
        for row in () if factor else rows[~np.isnan(column.values[rows])].tolist():
            faults[row] = (
                f"{block.grid.at(block.rows[row])}: {quoted(column.name)} is in {quoted(text)} "
                f"here, and elsewhere {f'in {quoted(unit)}' if unit else 'has no unit'}. Use one."
            )
    return replace(column, values=values, unit=unit, faults=column.faults | faults)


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
        faults={
            row * count + place: text
            for place, part in enumerate(parts)
            for row, text in part.faults.items()
        },
        markers=tuple({marker for part in parts for marker in part.markers}),
    )
    wall = (stamps.wall[:, None] + seconds).ravel()
    return replace(
        table,
        lines=np.repeat(table.lines, count),
        columns=[column],
        lost=tuple((row * count, why) for row, why in table.lost),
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
