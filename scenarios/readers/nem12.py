"""NEM12, in which Australia's meters report, after AEMO's Meter Data File Format specification."""

import re
from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError
from .cells import quoted
from .dates import ABSENT, DAY, days_from
from .grid import Grid
from .meters import Channel, channel_tables
from .table import Column, Stamps, Table
from .units import factor_between, unit_named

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
    faults: dict[int, str]  # by interval


@dataclass
class _Stream:
    unit: str
    days: dict[int, _Day] = field(default_factory=dict)
    revised: int = 0
    lost: list[tuple[int, str]] = field(default_factory=list)  # with no date: the day before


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
    stream, day, head, date = None, None, 0, 0
    for row in grid.not_bare(np.arange(grid.height)):
        cells = [*grid.row(row), *[""] * 9]
        if cells[0] == "250" or (cells[0] == "100" and cells[1].upper() == "NEM13"):
            raise InputError(
                f"{grid.at(row)}: this is NEM13, which has a meter's totals and no intervals. "
                "Ask for the interval data, NEM12."
            )
        if cells[0] == "200":
            key = cells[1], cells[4].upper()
            stream = streams.setdefault(key, _Stream(cells[7]))
            day, head, date = None, row, 0
            if len(streams) > _MOST_CHANNELS:
                raise InputError(f"{grid.place}: over {_MOST_CHANNELS} channels. Keep one meter's.")
        elif cells[0] == "300" and stream:
            day = _day(grid, row, cells, head, stream.unit)
            if (found := _date(cells[1])) == ABSENT:
                why = f"{grid.at(row)}: {quoted(cells[1])} is not a date. Write it as 20240501."
                stream.lost.append((date, why))
                continue
            date = found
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
    return channel_tables(grid.file, "NEM12", channels)


def _date(text: str) -> int:
    found = re.fullmatch(r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)", text)
    return int(days_from(*(np.array(int(part)) for part in found.groups()))) if found else ABSENT


def _day(grid: Grid, row: int, cells: list[str], head: int, first_unit: str) -> _Day:
    """A 300 record, under the 200 record in row `head`, in the unit in which its channel began."""
    unit, interval = grid.text(head, 7), grid.text(head, 8)
    minutes = int(interval) if re.fullmatch("[0-9]{1,4}", interval) else 0
    flags = (at for at in range(2, len(cells)) if _QUALITY.fullmatch(cells[at]))
    end = next(flags, None) or max(at for at, text in enumerate(cells) if text) + 1
    updated = cells[end + 3] if re.fullmatch(r"\d{14}", cells[end + 3]) else ""
    factor, why = factor_between(unit, first_unit), None
    if not minutes or 1440 % minutes:
        why = (
            f"{grid.at(head)}: a 200 record has its interval in field 9, and "
            f"{quoted(interval)} minutes do not divide a day. Download the file again."
        )
    elif unit and not unit_named(unit):
        why = f'{grid.at(head)}: {quoted(unit)} is no unit of energy. Write it as "kWh".'
    elif factor is None:
        why = (
            f"{grid.at(head)}: the channel changes its unit from {quoted(first_unit)} to "
            f"{quoted(unit)}. Cut the file in two here."
        )
    elif end - 2 != 1440 // minutes:
        why = (
            f"{grid.at(row)}: there are {end - 2} readings, where a day of {minutes}-minute "
            f"intervals has {1440 // minutes}. Download the file again."
        )
    count = 1 if not minutes or 1440 % minutes else 1440 // minutes
    faults = dict.fromkeys(range(count), why) if why else {}
    day = _Day(np.full(count, np.nan), int(grid.lines[row]), updated, np.zeros(count, bool), faults)
    for at, text in enumerate(() if why else cells[2:end]):
        # The format has no thousands marks, so a comma within a cell is a decimal one.
        if re.fullmatch(r"|[-+]?(\d{1,15}[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?", text):
            day.values[at] = float(text.replace(",", ".") or "nan") * (factor or 1)
        else:
            faults[at] = f"{grid.at(row)}: {quoted(text)} is not a number. Correct it."
    _qualify(day, slice(None), cells[end])
    return day


def _mark(grid: Grid, row: int, cells: list[str], day: _Day) -> None:
    first, last = (int(text) if re.fullmatch("[0-9]{1,4}", text) else 0 for text in cells[1:3])
    if not 1 <= first <= last <= len(day.values):
        why = (
            f"{grid.at(row)}: intervals {quoted(cells[1])} to {quoted(cells[2])} are not among "
            f"the day's {len(day.values)}. Download the file again."
        )
        day.faults = dict.fromkeys(range(len(day.values)), why) | day.faults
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
    firsts = np.append(0, np.cumsum(counts)).tolist()
    faults = {
        first + at: why
        for first, day in zip(firsts, days, strict=False)
        for at, why in day.faults.items()
    }
    return Channel(
        meter,
        Column(suffix, 1, values, stream.unit or "kWh", _FLOWS.get(suffix[:1], ()), faults),
        Stamps(wall, wall + lengths, timezone=MARKET_TIME),
        np.repeat([day.line for day in days], counts),
        tuple(notes),
        tuple((firsts[bisect_right(dates, before)], why) for before, why in stream.lost[:100]),
    )
