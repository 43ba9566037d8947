"""What columns of times say: dates written out, in parts or as numbers, and times of day."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import InputError
from ..schema.series_file import DataFile
from .cells import quoted
from .dates import (
    ABSENT,
    DAY,
    HOUR,
    NO_YEAR,
    Moments,
    days_from,
    days_in_order,
    read_moments,
)
from .headings import folded
from .layout import Block
from .numerals import decimal_mark, telling_cells, to_numbers
from .table import Stamps

TIME_HEADING = re.compile(
    r"date|time|stamp|datum|zeit|fecha|hora|heure|日期|時間|时间|日時|epoch|^(ts|data)$"
)
_SERIAL_OF_1970 = 25_569
MOST_LOST = 100


@dataclass
class Times:
    stamps: Stamps | None = None
    columns: set[int] = field(default_factory=set)  # those that hold times, not readings
    step_seconds: int | None = None
    date_order: str | None = None  # where the dates leave a choice
    notes: list[str] = field(default_factory=list)


class NoTimeError(InputError):
    """For each row of the grid that has no time, why."""

    def __init__(self, causes: dict[int, str]) -> None:
        super().__init__(next(iter(causes.values())))
        self.causes = causes


def written_dates(
    block: Block, column: int, has_clock: bool, options: DataFile, times: Times
) -> Stamps:
    starts, ends = read_moments(block.cells(column))
    dated = starts.date[1] != ABSENT
    if has_clock and not dated.all():  # the date may stand on the first row of its day alone
        blank = block.cells(column).where(lambda shape: not shape.strip())
        above = np.maximum.accumulate(np.where(blank, 0, np.arange(len(dated))))
        starts = replace(starts, date=starts.date[:, above], year_first=starts.year_first[above])
    _require(block, starts.date[1] != ABSENT, [column], "is not a date or time. Correct it.")
    order = _date_order(block, column, starts, options, times)
    times.date_order = None if starts.year_first.all() else order
    days = days_in_order(starts, order)
    _require(
        block,
        (days != ABSENT) & (starts.seconds <= DAY),
        [column],
        "is not a date that exists"
        + ("" if starts.year_first.all() else f", read {order} like the others")
        + ". Correct it, or set date_order.",
    )
    wall = days * DAY + np.maximum(starts.seconds, 0)
    yearless = (np.where(starts.year_first, starts.date[0], starts.date[2]) == ABSENT).all()
    stamps = Stamps(wall, typical=bool(yearless))
    return _with_clock(stamps, starts, ends, None if ends is None else days_in_order(ends, order))


def _with_clock(
    stamps: Stamps, starts: Moments, ends: Moments | None, end_days: np.ndarray | None = None
) -> Stamps:
    finish = None
    if ends is not None and ends.seconds.min() != ABSENT:
        finish = stamps.wall + (ends.seconds - stamps.wall - 1) % DAY + 1
        if end_days is not None:
            finish = np.where(end_days == ABSENT, finish, end_days * DAY + ends.seconds)
    offsets = starts.offset.astype(np.int64) if starts.offset.min() != ABSENT else None
    return replace(
        stamps,
        ends=finish,
        offsets=stamps.offsets if offsets is None else offsets,
        label_end=bool((starts.seconds == DAY).any() and not (starts.seconds == 0).any()),
    )


def _date_order(
    block: Block, column: int, moments: Moments, options: DataFile, times: Times
) -> str:
    if options.date_order or moments.year_first.all():
        return options.date_order or "year-first"
    row = block.rows[np.argmin(moments.year_first)]
    example = block.grid.text(row, column)
    # Each date once: a year of minutes has only 365 of them.
    new = np.append(True, np.diff(moments.date).any(axis=0))
    few = replace(moments, date=moments.date[:, new], year_first=moments.year_first[new])
    short_years = 0 <= moments.date[2].max() < 100
    orders = ("day-first", "month-first", "year-first")[: 2 + short_years]
    days = {order: days_in_order(few, order) for order in orders}
    wrong = {order: int((days[order] == ABSENT).sum()) for order in orders}
    open_orders = [order for order in orders if wrong[order] == min(wrong.values())]
    exist = np.logical_and.reduce([days[order] != ABSENT for order in open_orders])
    if len(open_orders) == 1 or not exist.any():
        return open_orders[0]
    days = {order: days[order][exist] for order in open_orders}
    heading = " ".join(block.labels(column)).casefold()
    for order, pattern in zip(orders, ("dd.mm.y|tt.mm|jj.mm", "mm.dd.y", "yy.mm.dd"), strict=False):
        if order in open_orders and re.search(pattern, heading):
            return order
    if "month-first" in open_orders[1:] and re.search(r"\d\.\d+\.\d", example):
        open_orders.remove("month-first")  # nobody who puts the month first writes dots
    spans = {order: int(np.ptp(days[order])) for order in open_orders}
    closest = [order for order in open_orders if spans[order] == min(spans.values())]
    # One row a date could as well be monthly readings, unless there are more than twelve.
    if new.all() and len(new) <= 12:
        closest = open_orders
    closest = [order for order in closest if order != "year-first"] or closest
    if all((days[order] == days[closest[0]]).all() for order in closest):
        if len(open_orders) > 1 and len(set(spans.values())) > 1:
            times.notes.append(f"dates are read {closest[0]}, so that the days follow each other")
        return closest[0]
    raise InputError(
        f"{block.grid.at(row)}: {quoted(example)} could have the day or the month first, and no "
        'other date shows which. Set date_order = "day-first" or "month-first".'
    )


def days_from_parts(block: Block, parts: dict[str, int], times: Times) -> np.ndarray | None:
    names: list[str]
    if {"month", "day"} <= parts.keys():
        names = [name for name in ("year", "month", "day") if name in parts]
    elif {"year", "day_of_year"} <= parts.keys():
        names = ["year", "day_of_year"]
    else:
        return None
    read = {name: _numbers(block, parts[name]) for name in names}
    values = {name: np.where((v % 1 == 0) & (abs(v) < 1e4), v, -1) for name, v in read.items()}
    one = np.ones(len(block.rows))
    year = values.get("year", NO_YEAR * one)
    days = days_from(year, values.get("month", one), values.get("day", one))
    later = values.get("day_of_year", one) - 1
    columns = [parts[name] for name in names]
    good = (days != ABSENT) & (later >= 0) & (later < 366)
    _require(block, good, columns, "is not a date that exists. Correct it.")
    times.columns.update(columns)
    return days + later.astype(np.int64)


def numbered_dates(block: Block, named: int | None) -> tuple[int, Stamps] | None:
    """Dates as spreadsheet serial numbers, Unix time or yyyymmddHHMM."""
    numeric = [i for i, kind in enumerate(block.kinds) if kind == "number"]
    titled = [i for i in numeric if TIME_HEADING.search(folded(block.headings[i]))]
    for column in [named] if named is not None else titled or numeric[: len(numeric) > 1]:
        values = _numbers(block, column)
        known = ~np.isnan(values)
        if not known.any() or (stamps := _as_dates(values[known])) is None:
            continue
        gaps = np.abs(np.diff(stamps.wall))
        even = len(gaps) > 2 and (np.abs(gaps - np.median(gaps)) <= 10).mean() > 0.9
        if named is not None or titled or (even and 60 <= np.median(gaps) < DAY):
            _require(block, known, [column], "is not a date or time. Correct it.")
            return column, stamps
    return None


def _as_dates(values: np.ndarray) -> Stamps | None:
    low, high = values.min(), values.max()
    if low >= 15_000 and high < 110_000:
        return Stamps(np.round((values - _SERIAL_OF_1970) * DAY).astype(np.int64))
    for digits in (0, 2, 4, 6):
        if low >= 1950e4 * 10**digits and high < 2100e4 * 10**digits and not (values % 1).any():
            date, time = np.divmod(values.astype(np.int64) * 10 ** (6 - digits), 10**6)
            days = days_from(date // 10_000, date // 100 % 100, date % 100)
            seconds = time // 10_000 * HOUR + time // 100 % 100 * 60 + time % 100
            if days.min() != ABSENT and seconds.max() <= DAY:
                return Stamps(days * DAY + seconds, label_end=bool(seconds.max() == DAY))
    for per_second in (1, 1000):
        if low >= 3e8 * per_second and high < 4e9 * per_second:
            wall = np.round(values / per_second).astype(np.int64)
            return Stamps(wall, offsets=np.zeros_like(wall))
    return None


def with_time_of_day(
    block: Block, stamps: Stamps, clock: int | None, parts: dict[str, int], times: Times
) -> Stamps:
    """Add the time of day from the column that has it, to dates that have none."""
    if clock is not None:
        starts, ends = read_moments(block.cells(clock))
        good = (starts.seconds >= 0) & (starts.seconds <= DAY)
        _require(block, good, [clock], "is not a time of day. Correct it.")
        return _with_clock(replace(stamps, wall=stamps.wall + starts.seconds), starts, ends)
    titled = [
        i
        for i, kind in enumerate(block.kinds)
        if kind == "number"
        and i not in times.columns
        and TIME_HEADING.search(folded(block.headings[i]))
    ]
    column = parts.get("hour", parts.get("period", titled[0] if titled else None))
    if column is None or len(np.unique(stamps.wall)) == len(stamps.wall):
        return stamps
    count = _numbers(block, column)
    _require(block, (count >= 0) & (count <= 2400), [column], "is not a time of day. Correct it.")
    times.columns.add(column)
    if "minute" in parts:
        minutes = _numbers(block, parts["minute"])
        good = (minutes >= 0) & (minutes <= 60) & (count <= 24)
        _require(block, good, [column, parts["minute"]], "is not a time of day. Correct it.")
        times.columns.add(parts["minute"])
        hour_ending = count.min() == 1 and count.max() == 24 and minutes[count == 24].any()
        seconds = (count - hour_ending) * HOUR + minutes * 60
    elif count.max() <= 1 and (count % 1).any():
        seconds = count * DAY
    elif count.max() >= 2300 or (count.max() >= 100 and not (count % 5).any()):
        seconds = count // 100 * HOUR + count % 100 * 60
    elif (count % 1).any():
        seconds = count * HOUR
    else:
        return _with_periods(block, stamps, column, count, "hour" in parts, times)
    wall = stamps.wall + np.round(seconds).astype(np.int64)
    return replace(stamps, wall=wall, label_end=bool(seconds.max() == DAY and seconds.min() > 0))


def _with_periods(
    block: Block, stamps: Stamps, column: int, count: np.ndarray, hourly: bool, times: Times
) -> Stamps:
    """Periods numbered through each day, of which a day that changes clocks has more or fewer."""
    index = (count - (count.min() >= 1)).astype(np.int64)
    days, day_of_row, rows = np.unique(stamps.wall, return_inverse=True, return_counts=True)
    periods = np.zeros(len(days), np.int64)
    np.maximum.at(periods, day_of_row, index + 1)
    usual = min((24, 48, 96, 144, 288), key=lambda n: abs(n - periods.max()))
    if abs(usual - periods.max()) > usual // 24 and not (hourly and periods.max() < 24):
        raise InputError(
            f"{block.grid.place}: column {quoted(block.headings[column])} numbers "
            f"{periods.max()} periods a day, which gives no usual step. Write times of day in it."
        )
    step = DAY // usual
    changed = (periods == rows) & (np.abs(periods - usual) == usual // 24)
    changed[-1] = False
    extra = np.where(changed, periods - usual, 0) * step
    if changed.any():
        times.notes.append("days of 23 or 25 hours are taken as clock changes")
    drift = (np.cumsum(extra) - extra)[day_of_row]
    return replace(stamps, wall=stamps.wall + index * step + drift)


def _numbers(block: Block, column: int) -> np.ndarray:
    cells = block.cells(column)
    return to_numbers(cells, decimal_mark(telling_cells(cells)) or ".")[0]


def _require(block: Block, good: np.ndarray, columns: list[int], cause: str) -> None:
    causes = {}
    for row in block.rows[~good][: MOST_LOST + 1].tolist():
        text = " ".join(block.grid.text(row, column) for column in columns).strip()
        why = f"{quoted(text)} {cause}" if text else "the time is empty. Correct or remove the row."
        causes[row] = f"{block.grid.at(row)}: {why}"
    if causes:
        raise NoTimeError(causes)
