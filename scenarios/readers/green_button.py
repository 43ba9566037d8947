"""Green Button XML: an Atom feed of NAESB ESPI's usage points, reading types and intervals."""

import math
import re
from array import array
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple
from xml.etree.ElementTree import ParseError

import numpy as np

from ...errors import InputError
from .cells import quoted
from .dates import ABSENT, DAY, HOUR, calendar_of, days_from
from .meters import Channel, channel_tables
from .table import Column, Stamps, Table

MAX_ELEMENTS = 20_000_000
_MAX_DEPTH, _MAX_ENTRIES = 50, 500_000
_KINDS = {"UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters"}
_FIELDS = {"uom", "powerOfTenMultiplier", "flowDirection", "intervalLength", "commodity", "kind"}
_FIELDS |= {"accumulationBehaviour", "dataQualifier", "start", "duration"}
_FIELDS |= {"tzOffset", "dstOffset", "dstStartRule", "dstEndRule"}
_LIMITS = {"start": (0, 7e9), "duration": (0, 1e8), "value": (-1e18, 1e18)}
_UNITS = {"72": "Wh", "38": "W"}
_FLOWS = {"1": "delivered", "19": "received", "4": "net"}
_ELECTRICITY = ("0", "1", "2")  # commodities: none given, secondary and primary metered
_REGISTERS = ("1", "2", "3", "9")  # accumulations: bulk quantity, two cumulatives, summation
_WHOLE_INTERVAL = ("0", "2", "12", "26")  # qualifiers: none, average, normal, sum
_AMERICAN_START, _AMERICAN_END = "360E2000", "B40E2000"


class _Stream(NamedTuple):
    meter: str
    flow: str
    unit: str
    register: bool
    days: int  # daily and monthly totals beside the intervals are a series of their own


@dataclass(eq=False)
class _Entry:
    kind: str = ""
    own: str = ""  # its address
    links: list[str] = field(default_factory=list)
    fields: dict[str, str] = field(default_factory=dict)
    readings: "array[float]" = field(default_factory=lambda: array("d"))  # see `_numbers`
    before: dict[str, "_Entry"] = field(default_factory=dict)  # the last of each kind above it


class _Feed:
    """The parser's target. It keeps no tree, so memory follows the readings alone."""

    def __init__(self, file: str) -> None:
        from defusedxml.ElementTree import XMLParser

        self.file, self.parser = file, XMLParser(target=self)
        self.entries: list[_Entry] = []
        self.faults: list[str] = []
        self._entry, self._text, self._depth, self._count = _Entry(), "", 0, 0
        self._last: dict[str, _Entry] = {}
        self._reading: dict[str, str] | None = None

    @property
    def line(self) -> int:
        return int(self.parser.parser.CurrentLineNumber)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name, self._text = tag.rpartition("}")[2], ""
        self._depth, self._count = self._depth + 1, self._count + 1
        if (
            self._depth > _MAX_DEPTH
            or self._count > MAX_ELEMENTS
            or len(self.entries) > _MAX_ENTRIES
        ):
            raise InputError(
                f"{self.file}, line {self.line}: this is above the limit of {MAX_ELEMENTS:,} "
                f"elements, {_MAX_ENTRIES:,} entries or {_MAX_DEPTH} levels. Download less."
            )
        if name == "entry":
            self._entry = _Entry()
        elif name == "link":
            address = attributes.get("href", "")[-500:].rstrip("/")
            self._entry.links.append(address)
            if attributes.get("rel") == "self":
                self._entry.own = address
        elif name in _KINDS and name != self._entry.kind:
            if self._entry.kind:  # some feeds have no entries around their parts
                self._entry = _Entry()
            self._entry.kind, self._entry.before = name, dict(self._last)
            self._last[name] = self._entry
            self.entries.append(self._entry)
        elif name == "IntervalReading":
            self._reading = {}

    def data(self, text: str) -> None:
        self._text = (self._text + text.strip())[:100]

    def end(self, tag: str) -> None:
        name = tag.rpartition("}")[2]
        self._depth -= 1
        if self._reading is None:
            if name in _FIELDS:
                self._entry.fields.setdefault(name, self._text)
        elif name == "IntervalReading":
            self._entry.readings.extend(self._numbers(self._reading))
            self._reading = None
        elif name in _LIMITS:
            self._reading[name] = self._text

    def _numbers(self, reading: dict[str, str]) -> list[float]:
        """Start, seconds, value, line, and the number of its fault. NaN for what is not given."""
        texts = [reading.get(name, "") for name in _LIMITS]
        numbers = [
            _number(text, *limits) for text, limits in zip(texts, _LIMITS.values(), strict=True)
        ]
        if all(not text or not math.isnan(one) for text, one in zip(texts, numbers, strict=True)):
            return [*numbers, self.line, 0]
        self.faults.append(
            f"{self.file}, line {self.line}: a reading's start, duration and value are "
            f"{', '.join(map(quoted, texts))}. Correct them, or download the file again."
        )
        return [*numbers[:2], math.nan, self.line, len(self.faults)]


def _number(text: str, low: float, high: float) -> float:
    try:
        return float(text) if low <= float(text) < high else math.nan
    except ValueError:
        return math.nan


def is_green_button(text: str) -> bool:
    return text[:200].lstrip().startswith("<") and bool(
        re.search(r"naesb\.org/espi|IntervalReading>", text[:100_000])
    )


def green_button_tables(file: str, text: str) -> list[Table]:
    """A table for each usage point, with a column for each direction of flow."""
    feed = _Feed(file)
    try:
        # The text is decoded already, whatever its declaration says.
        feed.parser.feed(re.sub(r"\A\s*<\?xml[^>]*>", "", text))
        feed.parser.close()
    except InputError:
        raise
    except (ParseError, ValueError) as error:
        raise InputError(
            f"{file}: this is not complete, plain XML ({str(error)[:100]}). Download it again."
        ) from None
    clocks = [entry.fields for entry in feed.entries if entry.kind == "LocalTimeParameters"]
    streams = _streams(file, feed.entries)
    if not streams:
        raise InputError(
            f"{file}: this Green Button file has no interval readings of electricity in Wh or W. "
            "Maxima and minima, such as each day's peak, are no load. Download the usage."
        )
    channels = [
        _channel(key, _finest(parts), clocks[0] if clocks else {}, feed.faults, len(streams) == 1)
        for key, parts in streams.items()
    ]
    return channel_tables(file, "Green Button", channels)


def _streams(file: str, entries: list[_Entry]) -> dict[_Stream, list[np.ndarray]]:
    """The blocks of readings that are energy or mean power."""
    by_address: dict[tuple[str, str], _Entry] = {}
    for entry in entries:
        owned = entry.links if entry.kind == "MeterReading" else [entry.own]
        for address in filter(None, owned):
            if address == entry.own or "IntervalBlock" in address:
                by_address[entry.kind, address] = entry
    counts, first = Counter(entry.kind for entry in entries), {e.kind: e for e in entries[::-1]}

    @cache
    def linked(entry: _Entry | None, kind: str) -> _Entry | None:
        for address in [entry.own, *entry.links] if entry else ():
            while address:
                if (kind, address) in by_address:
                    return by_address[kind, address]
                address = address.rpartition("/")[0]
        return None

    def related(entry: _Entry | None, kind: str, block: _Entry) -> _Entry | None:
        """By a link to it or to something below it; else by the order of the file."""
        return linked(entry, kind) or (first if counts[kind] == 1 else block.before).get(kind)

    points = {one: at for at, one in enumerate((e for e in entries if e.kind == "UsagePoint"), 1)}
    names = {point: point.own.rpartition("/")[2] or str(at) for point, at in points.items()}
    if len(set(names.values())) < len(names):
        names = {point: str(at) for point, at in points.items()}
    streams: dict[_Stream, list[np.ndarray]] = {}
    for block in (entry for entry in entries if entry.readings):
        rows = np.array(block.readings).reshape(-1, 5)
        reading = related(block, "MeterReading", block)
        kind = related(reading, "ReadingType", block)
        point = related(reading or block, "UsagePoint", block)
        if point and point.fields.get("kind", "0") not in ("0", ""):
            continue
        if kind is None or not re.fullmatch(
            r"(-?\d\d?)?", power := kind.fields.get("powerOfTenMultiplier", "")
        ):
            raise InputError(
                f"{file}, line {rows[0, 3]:.0f}: no ReadingType gives these readings' unit. "
                "Download the file again."
            )
        facts = {name: text for name, text in kind.fields.items() if text}
        unit = _UNITS.get(facts.get("uom", ""))
        register = facts.get("accumulationBehaviour") in _REGISTERS
        if (
            unit is None
            or facts.get("commodity", "0") not in _ELECTRICITY
            or facts.get("dataQualifier", "0") not in _WHOLE_INTERVAL
            or (register and unit == "W")  # a sum of past peaks
        ):
            continue
        rows[:, 2] *= 10.0 ** int(power or 0)
        _fill_times(file, rows, block.fields, facts.get("intervalLength", ""))
        flow = _FLOWS.get(facts.get("flowDirection", "1"), "other")
        days = min(round(float(np.median(rows[:, 1])) / DAY), 2)
        key = _Stream(names[point] if point else "1", flow, unit, register, days)
        streams.setdefault(key, []).append(rows)
    if len(streams) > 5000:
        raise InputError(f"{file}: over 5000 series. Download one meter's.")
    metered = {key[:3] for key in streams if not key.register and not key.days}
    return {key: one for key, one in streams.items() if not (key.register and key[:3] in metered)}


def _fill_times(file: str, rows: np.ndarray, block: dict[str, str], usual: str) -> None:
    """A reading with no timePeriod follows the one before it, from the start of its block."""
    first, whole = (_number(block.get(name, ""), *_LIMITS[name]) for name in ("start", "duration"))
    shared = whole / len(rows) if np.isnan(rows[:, 0]).all() else 0
    seconds = np.nan_to_num(_number(usual, 1, 1e8), nan=np.nan_to_num(shared))
    rows[~(rows[:, 1] > 0), 1] = seconds
    for row in np.flatnonzero(np.isnan(rows[:, 0])):
        rows[row, 0] = rows[row - 1, 0] + rows[row - 1, 1] if row else first
        if not (rows[row, 0] < _LIMITS["start"][1] and rows[row, 1]):
            raise InputError(
                f"{file}, line {rows[row, 3]:.0f}: neither this reading nor its block gives its "
                "start and duration. Download the file again."
            )


def _finest(blocks: list[np.ndarray]) -> np.ndarray:
    """In order of time, without the readings within which there are shorter ones."""
    rows = np.concatenate(blocks)
    rows = rows[np.lexsort((-rows[:, 1], rows[:, 0]))]
    starts, seconds = rows[:, 0], rows[:, 1]
    after = np.searchsorted(starts, starts + seconds) - 1
    return rows[~(seconds[np.maximum(after, np.arange(len(rows)))] < seconds)]


def _channel(
    key: _Stream, rows: np.ndarray, clock: dict[str, str], faults: list[str], alone: bool
) -> Channel:
    starts, seconds, lines, fault = (rows[:, at].astype(np.int64) for at in (0, 1, 3, 4))
    offsets, notes = _offsets(starts, clock)
    name = key.flow if key.unit == "Wh" else f"{key.flow} demand"
    column = Column(
        "value" if alone else name,
        1,
        rows[:, 2],
        key.unit,
        (name,) if alone else ("value",) if name == "delivered" else (),
        {row: faults[fault[row] - 1] for row in np.flatnonzero(fault).tolist()},
        cumulative=key.register,
    )
    wall = starts + offsets
    stamps = Stamps(wall, wall + seconds if seconds.all() else None, offsets, label_start=True)
    return Channel(key.meter, column, stamps, lines, notes)


def _offsets(starts: np.ndarray, clock: dict[str, str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Seconds by which the meter's clock is ahead of UTC, in which its times are given."""
    ahead, extra = (
        int(np.nan_to_num(_number(clock.get(name, ""), -most, most + 1)))
        for name, most in (("tzOffset", 14 * HOUR), ("dstOffset", 2 * HOUR))
    )
    years = calendar_of(starts // DAY)[0]
    begin = _rule_times(clock.get("dstStartRule", ""), years)
    end = _rule_times(clock.get("dstEndRule", ""), years)
    if begin is not None and np.array_equal(begin, _rule_times(_AMERICAN_START, years)):  # type: ignore[arg-type]
        # Some utilities give the offset without its sign, or no rule for the end.
        ahead, end = -abs(ahead), _rule_times(_AMERICAN_END, years) if end is None else end
    if begin is None or end is None or not extra:
        lacking = ("its summer time has no end, and is left out",) * bool(
            begin is not None and extra
        )
        return np.full(len(starts), ahead), lacking
    begun, ended = starts + ahead >= begin, starts + ahead + extra >= end
    return ahead + extra * np.where(begin < end, begun & ~ended, begun | ~ended), ()


def _rule_times(text: str, years: np.ndarray) -> np.ndarray | None:
    """When clocks change in these years, by ESPI's DstRuleType: a field of 32 bits."""
    rule = int(text, 16) if re.fullmatch("[0-9A-Fa-f]{8}", text) else 0
    month, operator, day, weekday = rule >> 28, rule >> 25 & 7, rule >> 20 & 31, rule >> 17 & 7
    first = days_from(years, np.array(month), np.array(1))
    if (first == ABSENT).any():  # as FFFFFFFF, which turns the rule off
        return None
    after = days_from(years + (month == 12), np.array(month % 12 + 1), np.array(1))
    # Operator 0 is that day, 1 the weekday from that day on, 2 to 6 the nth, and 7 the last.
    days = first + day - 1 if operator < 2 else np.minimum(first + 7 * (operator - 2), after - 7)
    days += (weekday - 4 - days) % 7 if operator else 0  # day 0 was a Thursday, the fourth
    return days * DAY + (rule >> 12 & 31) * HOUR + (rule & 4095)
