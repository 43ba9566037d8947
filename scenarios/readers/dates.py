"""Text to dates and times of day, in any usual spelling."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .cells import Cells

DAY = 86_400
HOUR = 3600
ABSENT = -(10**6)
NO_YEAR = 2000  # stands in for the year of dates that have none: it has a 29 February

# English, German, French, Spanish, Italian, Portuguese and Dutch, by their first letters.
_MONTHS = [
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
]
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_WORD = r"[^\W\d_]{3,10}"
_DATES = (
    r"(?P<a>0{1,4}) ?[-/.年년] ?(?P<b>00?) ?[-/.月월] ?(?P<c>0000|00?)[日일.]?",
    rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<name>{_WORD})\.?[-/, ]*(?P<year>0000|00)",
    rf"(?P<name>{_WORD})\.?[-/ ](?P<day>00?)(?:st|nd|rd|th)?[-/, ]+(?P<year>0000|00)",
    rf"(?P<year>0000)[-/ ](?P<name>{_WORD})[-/ ](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[:T_ ]0)",
    r"(?P<a>00?)[-/.](?P<b>00?)\.?(?= +00?:)",
    rf"(?P<name>{_WORD}) (?P<day>00?)(?=,? +00?:)",
)
_HALF = r"[AaPp]\.? ?[Mm]\.?|上午|下午|午前|午後|오전|오후"
_CLOCK = (
    rf"(?P<before>{_HALF})? ?(?P<hour>00?)(?:{{mark}}(?P<minute>00)分?"
    r"(?:[:.]?(?P<second>00)(?:[.,](?P<tenths>0)0*)?秒?)?){minutes}"
    rf" ?(?P<after>{_HALF})?(?: ?(?:Uhr|h))?"
)
_ZONE = (
    rf" ?\(?(?P<zone>{'|'.join(_ZONE_HOURS)}|CST)?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?\)?"
    r"(?:\[[\w/]+\]|(?:CET/CEST|EET/EEST|WET/WEST)\))?"
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? +)??"
_AFTER_DATE = _CLOCK.format(mark="[:.h時时]?", minutes="?")
_MOMENTS = [
    re.compile(rf"\s*'?{_WEEKDAY}{date}(?: ?\(\w\))?(?:(?:[T:_-]|,? +){_AFTER_DATE}{_ZONE})?\s*")
    for date in _DATES
] + [
    re.compile(rf"\s*{_CLOCK.format(mark='[:h時时]', minutes='')}(?!-0){_ZONE}\s*"),
    re.compile(rf"\s*(?P<hour>00?) ?(?P<after>{_HALF})\s*"),
]
_THROUGH = re.compile(r" (?:to|bis|à|a) |[-–—~～/]")


@dataclass(frozen=True)
class Moments:
    """What each cell says. `date` has three rows of fields in the order written."""

    date: np.ndarray
    year_first: np.ndarray  # the fields are known to be year, month and day
    seconds: np.ndarray  # since midnight; ABSENT where the cell has no time of day
    offset: np.ndarray  # seconds ahead of UTC, or ABSENT

    @classmethod
    def blank(cls, count: int) -> "Moments":
        absent = np.full((5, count), ABSENT, np.int32)
        return cls(absent[:3], np.zeros(count, bool), absent[3], absent[4])


@lru_cache(maxsize=4096)
def moment_shape(shape: str) -> tuple[re.Match[str], ...]:
    """One match for a date or time, two for an interval "from - to", none for other text."""
    if len(shape.encode()) > 100 or "0" not in shape:
        return ()
    shape = shape.replace("\u202f", " ").replace("\xa0", " ")
    if whole := _match(shape, 0, len(shape)):
        return (whole,)
    for mark in _THROUGH.finditer(shape):
        first, last = _match(shape, 0, mark.start()), _match(shape, mark.end(), len(shape))
        if first and last:
            return first, last
    return ()


def has_date(shape: str) -> bool:
    found = moment_shape(shape)
    return bool(found) and not {"a", "day"}.isdisjoint(found[0].groupdict())


def _match(shape: str, start: int, end: int) -> re.Match[str] | None:
    for pattern in _MOMENTS:
        found = pattern.fullmatch(shape, start, end)
        if found and ("name" not in found.groupdict() or _month_named(found["name"])):
            return found
    return None


def _month_named(name: str) -> int:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return next((i for i, starts in enumerate(_MONTHS, 1) if re.match(starts, plain)), 0)


def read_moments(cells: Cells) -> tuple[Moments, Moments | None]:
    """The cells' moments and, where they are intervals, their ends."""
    starts, ends = Moments.blank(len(cells)), None
    for shape, rows in cells.groups:
        found = moment_shape(shape)
        if found:
            _fill(starts, found[0], cells, shape, rows)
        if len(found) == 2:
            ends = ends or Moments.blank(len(cells))
            _fill(ends, found[1], cells, shape, rows)
    offset = starts.offset
    behind = ends is None and len(offset) > 2 and ABSENT < offset.min() <= offset.max() <= 0
    # In "2024-01-01 13:00-14:00" the tail moves with the time, as no offset from UTC does.
    if behind and (np.diff(offset) != 0).mean() > 0.9:
        ends = Moments.blank(len(offset))
        ends.seconds[:] = -offset
        offset[:] = ABSENT
    return starts, ends


def _fill(into: Moments, found: re.Match[str], cells: Cells, shape: str, rows: np.ndarray) -> None:
    parts = {name: text for name, text in found.groupdict().items() if text}

    def number(name: str, default: int = 0) -> np.ndarray | int:
        return cells.integers(rows, shape, found.span(name)) if name in parts else default

    fields = None
    if "day" in parts:
        month = _month_named(parts["name"]) if "name" in parts else number("month")
        fields = number("year", ABSENT), month, number("day")
        into.year_first[rows] = True
    elif "a" in parts:
        # Taiwan counts years from 1912, and writes them with three digits.
        since = 1911 if len(parts["a"]) == 3 else 0
        fields = number("a") + since, number("b"), number("c", ABSENT)
        into.year_first[rows] = len(parts["a"]) > 2
    for place, field in enumerate(fields or ()):
        into.date[place, rows] = field
    if "hour" in parts:
        hour, minute, second = number("hour"), number("minute"), number("second")
        possible = (minute < 60) & (second <= 60)
        if half := parts.get("before") or parts.get("after"):
            afternoon = half[0] in "Pp" or half in ("下午", "午後", "오후")
            hour = np.where(hour > 12, hour, hour % 12 + 12 * afternoon)
        seconds = hour * HOUR + minute * 60 + second + (number("tenths") >= 5)
        into.seconds[rows] = np.where(possible, seconds, 2 * DAY)
    if "sign" in parts:
        ahead = number("zone_hour") * HOUR + number("zone_minute") * 60
        into.offset[rows] = ahead if parts["sign"] == "+" else -ahead
    elif parts.get("zone") in _ZONE_HOURS:
        into.offset[rows] = _ZONE_HOURS[parts["zone"]] * HOUR


def days_in_order(moments: Moments, order: str) -> np.ndarray:
    """Days since 1970 with the open dates read in `order`; ABSENT for dates that do not exist."""
    a, b, c = moments.date
    written = {"day-first": (c, b, a), "month-first": (c, a, b), "year-first": (a, b, c)}[order]
    year, month, day = (
        np.where(moments.year_first, fixed, field)
        for fixed, field in zip((a, b, c), written, strict=True)
    )
    year = np.where(year == ABSENT, NO_YEAR, year)
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    return days_from(year, month, day)


def days_from(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Days since 1970; ABSENT for dates that do not exist."""
    months = np.arange("1800-01", "2250-02", dtype="datetime64[M]").astype("datetime64[D]")
    first = months.astype(np.int64)
    exists = (year >= 1800) & (year < 2250) & (month >= 1) & (month <= 12) & (day >= 1)
    index = np.where(exists, (year - 1800) * 12 + month - 1, 0).astype(np.int64)
    days = first[index] + np.where(exists, day, 1).astype(np.int64) - 1
    return np.where(exists & (days < first[index + 1]), days, ABSENT)


def calendar_of(days: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Year, month and day of days since 1970."""
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    count = months.astype(np.int64)
    day = days - months.astype("datetime64[D]").astype(np.int64) + 1
    return count // 12 + 1970, count % 12 + 1, day


def spelt(seconds: float) -> str:
    """Seconds since 1970 as "2024-03-01 02:00"."""
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00")


def fixed_zone(hours: float) -> str:
    """The name of the zone that is always so far ahead of UTC."""
    whole, minutes = divmod(round(abs(hours) * 60), 60)
    return f"UTC{'-' if hours < 0 else '+'}{whole:02}:{minutes:02}" if hours else "UTC"
