"""Meters: telling their rows apart in one table, and their channels as tables."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .cells import quoted
from .headings import addends, folded
from .layout import Block
from .table import Column, Meters, Stamps, Table
from .units import unit_in

_NAMES_A_METER = re.compile(
    "meter|mpr|mpan|nmi|ean|cups|pod|serial|account|customer|site|region|zähler|電號|id$"
)
_NAMES_AN_ISSUE = re.compile(
    "issue|^init|reference(time|date)|^reftime|run(time|date)|^asof|vintage"
)
_EXPORT = re.compile(
    r"receiv|export|generat|inject|returned|feed.?in|einspeis|teruglever|(?<![a-z])net(?![a-z])"
)
_IMPORT = re.compile(r"deliver|import|consum|bezug")
_FLOW_NAMES = ("import", "export", "delivered", "received", "net")
_MOST_LABEL_COLUMNS = 60


class Channel(NamedTuple):
    """One quantity of one meter."""

    meter: str
    column: Column
    stamps: Stamps
    lines: np.ndarray
    notes: tuple[str, ...] = ()
    lost: tuple[tuple[int, str], ...] = ()


def flow_of(column: Column) -> str | None:
    """ "import" or "export", where the heading says. A net reading counts as export."""
    # A title above the headings may say "export" of the file itself.
    words = [name for name in column.other_names if name in _FLOW_NAMES]
    return flow_in(" ".join((column.name, *words)))


def flow_in(name: str) -> str | None:
    name = name.casefold()
    return "export" if _EXPORT.search(name) else "import" if _IMPORT.search(name) else None


def same_meter(name: object, wanted: object) -> bool:
    return _plain(str(name)) == _plain(str(wanted))


def wanted_names(meter: str | int | Sequence[str | int]) -> Sequence[str | int]:
    return [meter] if isinstance(meter, str | int) else meter


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 12:,} more" if len(names) > 12 else ""
    return ", ".join(map(quoted, names[:12])) + more


def their_sum(columns: Sequence[Column]) -> str:
    """Ends a list of columns: a load is the sum of a meter's registers or channels of import."""
    names = list(dict.fromkeys(one.name for one in columns if flow_of(one) == "import"))
    if len(names) > 1 and len({re.sub(r"\d|\b[HN]T\b", "", name) for name in names}) == 1:
        return f', "{"+".join(names)}" (their sum)'
    return '; "A+B" adds two' * (len(columns) > 1)


def channel_tables(file: str, kind: str, channels: Iterable[Channel]) -> list[Table]:
    """A meter's channels with the same times are the columns of one table."""
    groups: dict[tuple[str, bytes], list[Channel]] = {}
    for channel in channels:
        groups.setdefault((channel.meter, channel.stamps.wall.tobytes()), []).append(channel)
    tables = []
    for group in groups.values():
        columns = [replace(one.column, position=at) for at, one in enumerate(group, 1)]
        notes = tuple(note for one in group for note in one.notes)
        meter, _, stamps, lines, _, lost = group[0]
        table = Table(file, None, lines, columns, stamps, kind, notes=notes, meter=meter, lost=lost)
        tables.append(table)
    return tables


def rows_of_meter(block: Block, meter: str | int | Sequence[str | int]) -> Block | None:
    """The block cut down to the rows that name the meter, or one of a sum's, if there are any."""
    for wanted in wanted_names(meter):
        found = []
        for index in _label_columns(block):
            codes, names = _labels(block, index)
            if fitting := _named(names, wanted):
                titled = _NAMES_A_METER.search(folded(block.headings[index]))
                found.append((not titled, len(names), index, np.isin(codes, fitting)))
        if not found:
            return None
        block = Block(block.grid, block.rows[min(found)[-1]], block.above, block.names)
    return block


def _named(names: list[str], wanted: str | int) -> list[int]:
    if fitting := [code for code, name in enumerate(names) if same_meter(name, wanted)]:
        return fitting
    terms = [_named(names, one) for one in addends(wanted)]
    return [code for codes in terms for code in codes] if all(terms) else []


def meters_in(block: Block, wall: np.ndarray, time_columns: set[int]) -> Meters | None:
    """The column that explains why times repeat, if one does."""
    moments, counts = np.unique(wall, return_inverse=True, return_counts=True)[1:]
    repeats = len(wall) - len(counts)
    if repeats <= max(1, len(wall) // 100):
        return None
    found = []
    for index in set(_label_columns(block)) - time_columns:
        codes, names = _labels(block, index)
        explained = len(np.unique(codes * len(counts) + moments)) - len(counts)
        if len(names) <= 3 * counts.max() and explained >= 0.3 * repeats:
            titled = _NAMES_A_METER.search(folded(block.headings[index]))
            found.append((not titled, -explained, len(names), index, names))
    if not found:
        return None
    *_, index, names = min(found)
    return Meters(block.headings[index] or f"column {index + 1}", tuple(names))


def issued_in(block: Block, wall: np.ndarray) -> str | None:
    """The heading of times of issue: it says so, or its times explain why the others repeat."""
    dates = [at for at, kind in enumerate(block.kinds) if kind == "date"]
    headings = {at: folded(block.headings[at]) for at in dates}
    if found := [at for at in dates if _NAMES_AN_ISSUE.search(headings[at])]:
        return block.headings[found[0]]
    if len(dates) < 2 or (repeats := pd.Index(wall).duplicated().mean()) < 0.1:
        return None
    for at in (at for at in dates if not re.search("revis|modifi|updat|chang", headings[at])):
        if (
            pd.MultiIndex.from_arrays([wall, _labels(block, at)[0]]).duplicated().mean()
            < repeats / 2
        ):
            return block.headings[at] or str(at + 1)
    return None


def _label_columns(block: Block) -> list[int]:
    """Columns of text, and of whole numbers without a unit."""
    return [
        index
        for index, kind in enumerate(block.kinds[:_MOST_LABEL_COLUMNS])
        if kind == "text"
        or (kind == "date" and folded(block.headings[index]).endswith("id"))  # as "2-39-1"
        or (
            kind == "number"
            and not unit_in(block.headings[index])
            and all(_plain(text).isdigit() for text in block.sample[:, index])
        )
    ]


def _labels(block: Block, index: int) -> tuple[np.ndarray, list[str]]:
    texts = block.cells(index).texts(np.arange(len(block.rows)))
    codes, names = pd.factorize(np.array([text.strip() for text in texts], object))
    return codes, names.tolist()


def _plain(name: str) -> str:
    """A spreadsheet drops a number's leading zeros, and adds marks to it."""
    name = name.strip().casefold()
    if whole := re.fullmatch(r"(\d+|\d{1,3}(?:[.,\s]\d{3})+)(?:[.,]00?)?", name):
        return re.sub(r"\D", "", whole[1]).lstrip("0") or "0"
    return name
