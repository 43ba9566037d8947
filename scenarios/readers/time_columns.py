"""Which columns of a table tell the time, and on which clock."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..schema.series_file import DataFile
from .cells import quoted
from .dates import (
    DAY,
    HOUR,
    fixed_zone,
    read_moments,
)
from .headings import folded, matching
from .layout import Block
from .stamps import (
    MOST_LOST,
    TIME_HEADING,
    NoTimeError,
    Times,
    days_from_parts,
    numbered_dates,
    with_time_of_day,
    written_dates,
)
from .table import Stamps

_BOOKKEEPING = re.compile("revis|modifi|updat|chang|creat|publi|export|download")
_END = re.compile(r"(?<![a-z])(end|ending|ende|bis|fin|until|^to|^he)(?![a-z])|End|結束|结束|終了")
_PARTS = {
    "year": "year|yr|yyyy|jahr|année|año|年",
    "month": "month|mo|mon|mm|monat|mois|mes|月",
    "day": "day|dy|dd|tag|jour|d[ií]a|日",
    "day_of_year": "doy|dayofyear",
    "hour": "(issued?|init|run|valid|target|delivery)?(hour|hr)"
    "(ofday|end(ing)?|beg(inning)?|start)?|hh?|he|stunde|heure|h?ora|小?[時时]",
    "minute": "minute|mi|min|分",
    "period": "(settlement|trading)?(periode?|interval)(no|number|id)?|時段|时段|時刻コード",
}
_ZONES = {
    r"CET ?/ ?CEST|MEZ ?/ ?MESZ": "Europe/Berlin",
    r"EET ?/ ?EEST": "Europe/Helsinki",
    r"WET ?/ ?WEST": "Europe/Lisbon",
}


def timed_rows(block: Block, options: DataFile) -> tuple[Block, Times, dict[int, str]]:
    """The block without the few rows whose time is unreadable, its times, and those rows."""
    lost: dict[int, str] = {}
    while True:
        try:
            return block, _read_times(block, options), lost
        except NoTimeError as error:
            lost |= error.causes
            rows = np.setdiff1d(block.rows, list(lost))
            if len(lost) > min(MOST_LOST, len(rows) / 2) or options.align == "rows":
                raise InputError(lost[min(lost)]) from None
            block = replace(block, rows=rows, names=block.headings)


def _read_times(block: Block, options: DataFile) -> Times:
    times = Times(columns={i for i, kind in enumerate(block.kinds) if kind in ("date", "clock")})
    parts = _part_columns(block)
    named = _named_column(block, options)
    dates = [i for i, kind in enumerate(block.kinds) if kind == "date"]
    of_readings = [i for i in dates if not _BOOKKEEPING.search(folded(block.headings[i]))]
    if len(of_readings) > 1 and _zone_in(block, []) == "UTC":
        of_readings = [i for i in of_readings if "local" not in block.headings[i].casefold()]
    clock = _starting(block, [i for i, kind in enumerate(block.kinds) if kind == "clock"])
    column = (
        named if named is not None and named != clock else _starting(block, of_readings or dates)
    )
    stamps = None
    if column in dates:
        assert column is not None
        stamps = written_dates(block, column, clock is not None, options, times)
    elif column is None and (days := days_from_parts(block, parts, times)) is not None:
        stamps = Stamps(days * DAY, typical="year" not in parts)
    elif (found := numbered_dates(block, column)) is not None:
        column, stamps = found
        times.columns.add(column)
    if stamps is None:
        _refuse_unread_dates(block, column)
        if clock is not None and len(block.rows) > 1:
            seconds = read_moments(block.cells(clock))[0].seconds
            times.step_seconds = int(np.median(np.diff(seconds) % DAY)) or None
        return times
    if not (stamps.wall % DAY).any():
        stamps = with_time_of_day(block, stamps, clock, parts, times)
    telling = [block.headings[i] for i in (clock, column) if i is not None]
    label_end = stamps.label_end or any(map(_says_end, telling))
    if column is not None and stamps.offsets is None:
        telling.append(block.grid.text(block.rows[0], column))
    times.stamps = replace(
        stamps, label_end=label_end and stamps.ends is None, timezone=_zone_in(block, telling)
    )
    if times.stamps.timezone == "UTC":
        times.stamps = replace(times.stamps, local_zone=_local_zone(block, dates, column, stamps))
    return times


def _local_zone(block: Block, dates: list[int], column: int | None, utc: Stamps) -> str | None:
    """The standard time of a column of local times beside those in UTC."""
    for local in dates:
        if local != column and "local" in block.headings[local].casefold():
            seconds = read_moments(block.cells(local))[0].seconds
            ahead = (seconds - utc.wall + 11 * HOUR) % DAY - 11 * HOUR
            if seconds.min() >= 0 and np.ptp(ahead) <= HOUR:
                return fixed_zone(ahead.min() / HOUR)
    return None


def _says_end(heading: str) -> bool:
    return bool(_END.search(heading) or _END.search(heading.casefold()))


def _starting(block: Block, columns: list[int]) -> int | None:
    """Of several columns of times, the one that moves and gives the start of the interval."""
    moving = [i for i in columns if len(set(block.sample[:, i])) > 1]
    finest = max((len(set(block.sample[:, i])) for i in moving), default=0)
    fine = [i for i in moving if len(set(block.sample[:, i])) >= 0.9 * finest] or columns
    return min(fine, key=lambda i: _says_end(block.headings[i]), default=None)


def _named_column(block: Block, options: DataFile) -> int | None:
    if options.time_column is None:
        return None
    return column_named(block, options.time_column, "time_column")


def column_named(block: Block, wanted: str | int, key: str) -> int:
    if found := matching(wanted, [block.labels(at) for at in range(len(block.kinds))]):
        return found[0]
    names = ", ".join(map(quoted, filter(None, block.headings[:30])))
    raise InputError(
        f"{block.grid.place}: there is no column {quoted(wanted)}. "
        f"Set {key} to {f'one of {names}' if names else 'its position, from 1'}."
    )


def counts_hours(block: Block, column: int) -> bool:
    return column < len(block.kinds) and "hour" in _part_columns(block.only([column]))


def _part_columns(block: Block) -> dict[str, int]:
    parts: dict[str, int] = {}
    for column, heading in enumerate(block.headings):
        name = folded(re.sub(r"\(.*\)", "", heading))
        for part, spellings in _PARTS.items():
            if block.kinds[column] == "number" and re.fullmatch(spellings, name):
                parts.setdefault(part, column)
    return parts


def _refuse_unread_dates(block: Block, named: int | None) -> None:
    """A file whose dates we cannot read must not pass for one without dates."""
    for column, kind in enumerate(block.kinds):
        texts = set(block.sample[:, column])
        text = block.grid.text(block.rows[0], column)
        dated = TIME_HEADING.search(folded(block.headings[column])) or re.search(
            r"\d+(\D+\d+){2}", text
        )
        if column == named or (
            kind == "text" and dated and len(texts) > 1 and re.search(r"\d\D+\d|\d{4}", text)
        ):
            raise InputError(
                f"{block.grid.at(block.rows[0])}: {quoted(text)} is not a date in a known "
                'spelling. Write dates as 2024-03-01 13:00, or set align = "rows" to ignore them.'
            )


def _zone_in(block: Block, headings: list[str]) -> str | None:
    """The zone that the time's heading names, or a line such as "Time zone: UTC" above it."""
    stated = [line for line in block.preamble if re.match(r"(?i)\W*(time.?zone|zeitzone)", line)]
    stated += re.findall(r"(?i)\btimes? (?:is |are )?in ([\w/+:-]+)", " ".join(block.preamble))[:1]
    for text in (*headings, *stated):
        for pattern, zone in _ZONES.items():
            if re.search(pattern, text, re.IGNORECASE):
                return zone
        if named := re.search(r"(Africa|America|Asia|Atlantic|Australia|Europe|Pacific)/\w+", text):
            return named[0]
        fixed = r"(?i)(?<![a-z])(?:UTC|GMT)(?![a-z]|/) ?([+-](?:0?\d|1[0-4])(?::?[0-5]\d)?(?!\d))?"
        if offset := re.search(fixed, text):
            return "UTC" + (offset[1] or "")
    return None
