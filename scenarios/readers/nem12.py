"""NEM12, in which Australia's meters report, after AEMO's Meter Data File Format specification."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import InputError
from .cells import quoted
from .dates import ABSENT, DAY, days_from
from .grid import Grid
from .meters import Channel, channel_tables, flow_of
from .table import Column, Stamps, Table
from .units import unit_named

MARKET_TIME = "UTC+10:00"  # all year, in every state
_RECORD = re.compile(
    r'(?mi)^ *"?(?:100"?(?P<a>[,;\t|]) *"?NEM1[23]'
    r'|200"?(?P<b>[,;\t|]).*\n\s*"?300"?(?P=b) *"?\d{8})'
)
_FLOWS = {"E": ("import",), "B": ("export",)}  # by the first letter of a channel's suffix
_QUALITY = re.compile(r"[AEFNSV]\d{0,2}", re.IGNORECASE)
_MOST_CHANNELS = 5000


@dataclass
class _Day:
    values: np.ndarray
    line: int
    updated: str
    estimated: np.ndarray


@dataclass
class _Stream:
    unit: str
    place: str
    days: dict[int, _Day] = field(default_factory=dict)
    revised: int = 0


def nem12_separator(text: str) -> str | None:
    """The separator, if the text is in NEM12's records."""
    found = _RECORD.search(text[:5000])
    return found and (found["a"] or found["b"])


def is_nem12(grid: Grid) -> bool:
    rows = (",".join(grid.row(row)[:12]) for row in range(min(grid.height, 20)))
    return nem12_separator("\n".join(rows)) is not None


def nem12_tables(grid: Grid) -> list[Table]:
    """A table for each meter (NMI), with a column for each channel."""
    streams: dict[tuple[str, str], _Stream] = {}
    stream, day, minutes, factor = None, None, 0, 1.0
    for row in grid.not_bare(np.arange(grid.height)):
        cells = [*grid.row(row), *[""] * 9]
        if cells[0] == "250" or (cells[0] == "100" and cells[1].upper() == "NEM13"):
            raise InputError(
                f"{grid.at(row)}: this is NEM13, which has a meter's totals and no intervals. "
                "Ask for the interval data, NEM12."
            )
        if cells[0] == "200":
            minutes = int(cells[8]) if re.fullmatch("[0-9]{1,4}", cells[8]) else 0
            if not minutes or 1440 % minutes:
                raise InputError(
                    f"{grid.at(row)}: a 200 record has its interval in field 9, and "
                    f"{quoted(cells[8])} minutes do not divide a day. Download the file again."
                )
            stream = streams.setdefault(
                (cells[1], cells[4].upper()), _Stream(cells[7], grid.at(row))
            )
            day, factor = None, _factor(grid, row, cells[7], stream.unit)
            if len(streams) > _MOST_CHANNELS:
                raise InputError(f"{grid.place}: over {_MOST_CHANNELS} channels. Keep one meter's.")
        elif cells[0] == "300" and stream:
            date, day = _date(grid, row, cells[1]), _day(grid, row, cells, minutes, factor)
            earlier = stream.days.get(date)
            stream.revised += earlier is not None
            if earlier is None or not day.updated or earlier.updated <= day.updated:
                stream.days[date] = day
        elif cells[0] == "400" and day:
            _mark(grid, row, cells, day)
        elif cells[0] in ("300", "400") or (stream and re.fullmatch(r"[\d.]+", cells[2])):
            raise InputError(
                f"{grid.at(row)}: this record does not follow from those above it. "
                "Correct it, or download the file again."
            )
    channels = [_channel(*key, stream) for key, stream in streams.items() if stream.days]
    if not channels:
        raise InputError(f"{grid.place}: this NEM12 file has no readings. Download it again.")
    return [_with_total(table) for table in channel_tables(grid.file, "NEM12", channels)]


def _factor(grid: Grid, row: int, unit: str, first: str) -> float:
    """To the unit in which the channel began."""
    if unit.casefold() == first.casefold():
        return 1.0
    new, old = unit_named(unit), unit_named(first)
    if new and old and new.quantity == "power" and new == replace(old, factor=new.factor):
        return new.factor / old.factor
    raise InputError(
        f"{grid.at(row)}: the channel changes its unit from {quoted(first)} to {quoted(unit)}. "
        "Cut the file in two here."
    )


def _date(grid: Grid, row: int, text: str) -> int:
    found = re.fullmatch(r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)", text)
    date = days_from(*(np.array(int(part)) for part in found.groups())) if found else ABSENT
    if date == ABSENT:
        raise InputError(f"{grid.at(row)}: {quoted(text)} is not a date. Write it as 20240501.")
    return int(date)


def _day(grid: Grid, row: int, cells: list[str], minutes: int, factor: float) -> _Day:
    count = 1440 // minutes
    flags = (at for at in range(2, len(cells)) if _QUALITY.fullmatch(cells[at]))
    end = next(flags, None) or max(at for at, text in enumerate(cells) if text) + 1
    if end - 2 != count:
        raise InputError(
            f"{grid.at(row)}: there are {end - 2} readings, where a day of {minutes}-minute "
            f"intervals has {count}. Download the file again."
        )
    values = np.empty(count)
    for at, text in enumerate(cells[2:end]):
        # The format has no thousands marks, so a comma within a cell is a decimal one.
        if not re.fullmatch(r"|[-+]?(\d{1,15}[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?", text):
            raise InputError(f"{grid.at(row)}: {quoted(text)} is not a number. Correct it.")
        values[at] = float(text.replace(",", ".") or "nan") * factor
    updated = cells[end + 3] if re.fullmatch(r"\d{14}", cells[end + 3]) else ""
    day = _Day(values, int(grid.lines[row]), updated, np.zeros(count, bool))
    _qualify(day, slice(None), cells[end])
    return day


def _mark(grid: Grid, row: int, cells: list[str], day: _Day) -> None:
    first, last = (int(text) if re.fullmatch("[0-9]{1,4}", text) else 0 for text in cells[1:3])
    if not 1 <= first <= last <= len(day.values):
        raise InputError(
            f"{grid.at(row)}: intervals {quoted(cells[1])} to {quoted(cells[2])} are not among "
            f"the day's {len(day.values)}. Download the file again."
        )
    _qualify(day, slice(first - 1, last), cells[3])


def _qualify(day: _Day, span: slice, flag: str) -> None:
    if flag[:1].upper() == "N":  # null data, which is written as zeros
        day.values[span] = np.nan
    day.estimated[span] = flag[:1].upper() in ("E", "F", "S")


def _channel(meter: str, suffix: str, stream: _Stream) -> Channel:
    dates = sorted(stream.days)
    days = [stream.days[date] for date in dates]
    counts = np.array([len(day.values) for day in days])
    lengths = np.repeat(DAY // counts, counts)
    within = np.concatenate([np.arange(count) for count in counts])
    wall = np.repeat(dates, counts) * DAY + within * lengths
    values = np.concatenate([day.values for day in days])
    notes = [] if stream.unit else [f"{quoted(suffix)} states no unit, and is taken as kWh"]
    if estimated := sum(int(day.estimated.sum()) for day in days):
        notes.append(f"{estimated:,} readings of {quoted(suffix)} are estimates or substitutes")
    if stream.revised:
        notes.append(f"{stream.revised:,} days of {quoted(suffix)} come again; the newest is read")
    column = Column(suffix, 1, values, stream.unit or "kWh", _FLOWS.get(suffix[:1], ()))
    if stream.unit and not unit_named(stream.unit):
        problem = f'{stream.place}: {quoted(stream.unit)} is no unit of energy. Write it as "kWh".'
        column = replace(column, problem=problem)
    return Channel(
        meter,
        column,
        Stamps(wall, wall + lengths, timezone=MARKET_TIME),
        np.repeat([day.line for day in days], counts),
        tuple(notes),
    )


def _with_total(table: Table) -> Table:
    """A home's general and controlled loads are channels of their own, so offer their sum."""
    parts = [column for column in table.columns if flow_of(column) == "import"]
    if len(parts) < 2 or len({unit_named(part.unit or "") for part in parts}) > 1:
        return table
    total = replace(
        parts[0],
        name="+".join(part.name for part in parts),
        position=len(table.columns) + 1,
        values=np.sum([part.values for part in parts], axis=0),
    )
    return replace(table, columns=[*table.columns, total])
