"""Green Button XML: an Atom feed of NAESB ESPI's usage points, reading types and intervals."""

import re
from array import array
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd

from ...errors import InputError
from .cells import quoted
from .meters import Channel, channel_tables
from .table import Column, Stamps, Table

MAX_ELEMENTS = 20_000_000
_MAX_DEPTH, _MAX_ENTRIES = 50, 500_000
_KINDS = {"UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters"}
_FIELDS = {"uom", "powerOfTenMultiplier", "flowDirection", "intervalLength", "commodity", "kind"}
_FIELDS |= {"tzOffset", "dstOffset", "dstStartRule"}
_UNITS = {"72": "Wh", "38": "W"}
_FLOWS = {"1": "delivered", "19": "received", "4": "net"}
_ELECTRICITY = ("0", "1", "2")  # commodities: none given, secondary and primary metered
_AMERICAN_RULE = "360E2000"  # clocks go forward at 02:00 on the second Sunday of March
_AMERICAN_ZONES = {
    **{12_600: "St_Johns", 14_400: "Halifax", 18_000: "New_York", 21_600: "Chicago"},
    **{25_200: "Denver", 28_800: "Los_Angeles", 32_400: "Anchorage"},
}


@dataclass(eq=False)
class _Entry:
    kind: str = ""
    own: str = ""  # its address
    links: list[str] = field(default_factory=list)
    fields: dict[str, str] = field(default_factory=dict)
    readings: "array[float]" = field(default_factory=lambda: array("d"))  # start, s, value, line
    before: dict[str, "_Entry"] = field(default_factory=dict)  # the last of each kind above it


class _Feed:
    """The parser's target. It keeps no tree, so memory follows the readings alone."""

    def __init__(self, file: str) -> None:
        from defusedxml.ElementTree import XMLParser

        self.file, self.parser = file, XMLParser(target=self)
        self.entries: list[_Entry] = []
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
        elif name in ("start", "duration", "value"):
            self._reading[name] = self._text

    def _numbers(self, reading: dict[str, str]) -> list[float]:
        texts = [reading.get(name, "") for name in ("start", "duration", "value")]
        try:
            start, seconds, value = float(texts[0]), float(texts[1] or 0), float(texts[2] or "nan")
            if 0 <= start < 7e9 and 0 <= seconds < 1e8 and not abs(value) > 1e18:
                return [start, seconds, value, self.line]
        except ValueError:
            pass
        raise InputError(
            f"{self.file}, line {self.line}: a reading's start, duration and value are "
            f"{', '.join(map(quoted, texts))}. Correct them, or download the file again."
        )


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
            "Download the electricity's usage."
        )
    channels = [
        _channel(*key, np.concatenate(parts), clocks[0] if clocks else {}, len(streams) == 1)
        for key, parts in streams.items()
    ]
    return channel_tables(file, "Green Button", channels)


def _streams(file: str, entries: list[_Entry]) -> dict[tuple[str, str, str, int], list[np.ndarray]]:
    """The readings by meter, flow, unit and usual length."""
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
    streams: dict[tuple[str, str, str, int], list[np.ndarray]] = {}
    for block in (entry for entry in entries if entry.readings):
        rows = np.array(block.readings).reshape(-1, 4)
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
        unit = _UNITS.get(kind.fields.get("uom", ""))
        if unit is None or (kind.fields.get("commodity") or "0") not in _ELECTRICITY:
            continue
        rows[:, 2] *= 10.0 ** int(power or 0)
        stated = kind.fields.get("intervalLength", "")
        rows[rows[:, 1] == 0, 1] = int(stated) if re.fullmatch("[0-9]{1,8}", stated) else 0
        flow = _FLOWS.get(kind.fields.get("flowDirection") or "1", "other")
        # Daily and monthly totals beside the intervals are a series of their own.
        days = min(round(float(np.median(rows[:, 1])) / 86_400), 2)
        streams.setdefault((names[point] if point else "1", flow, unit, days), []).append(rows)
    if len(streams) > 5000:
        raise InputError(f"{file}: over 5000 series. Download one meter's.")
    return streams


def _channel(
    meter: str, flow: str, unit: str, _: int, rows: np.ndarray, clock: dict[str, str], alone: bool
) -> Channel:
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    starts, seconds, lines = (rows[:, at].astype(np.int64) for at in (0, 1, 3))
    offsets = _offsets(starts, clock)
    name = flow if unit == "Wh" else f"{flow} demand"
    others = (name,) if alone else ("value",) if name == "delivered" else ()
    column = Column("value" if alone else name, 1, rows[:, 2], unit, others)
    wall = starts + offsets
    stamps = Stamps(wall, wall + seconds if seconds.all() else None, offsets, label_start=True)
    return Channel(meter, column, stamps, lines)


def _offsets(starts: np.ndarray, clock: dict[str, str]) -> np.ndarray:
    """Seconds by which the meter's clock is ahead of UTC, in which its times are given."""
    stated = clock.get("tzOffset", "")
    ahead = int(stated) if re.fullmatch("-?[0-9]{1,5}", stated) else 0
    american = clock.get("dstStartRule", "").upper() == _AMERICAN_RULE
    # Some utilities give the offset without its sign.
    if american and clock.get("dstOffset") == "3600" and abs(ahead) in _AMERICAN_ZONES:
        times = pd.to_datetime(starts, unit="s", utc=True)
        local = times.tz_convert(f"America/{_AMERICAN_ZONES[abs(ahead)]}").tz_localize(None)
        return local.to_numpy("datetime64[s]").astype(np.int64) - starts
    return np.full(len(starts), ahead if abs(ahead) <= 14 * 3600 else 0)
