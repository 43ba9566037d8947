"""What a report is made of, before it becomes a page."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import singledispatch
from typing import NamedTuple

import plotly.graph_objects as go

from ...errors import InputError
from .style import prefixed
from .words import written


class Chart(NamedTuple):
    name: str  # its key among a report's figures
    title: str
    caption: str
    figure: go.Figure
    wide: bool = True
    in_time: bool = False  # it zooms along with the dispatch
    on_page: bool = True  # if not, a sentence there says all that it would show


class Listing(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[object]]
    marked: int | None = None  # the row to stand out
    folded: bool = False
    wide: bool = True


class Tile(NamedTuple):
    label: str
    value: str
    unit: str = ""
    note: str = ""


class Section(NamedTuple):
    title: str
    charts: Sequence[Chart] = ()
    listings: Sequence[Listing] = ()
    remarks: Sequence[str] = ()


class Banner(NamedTuple):
    tone: str  # "good", "warning", "bad", or "incomplete", which stands above the title
    text: str
    details: Sequence[str] = ()


@dataclass
class Contents:
    title: str
    subtitle: str
    answer: str  # to the question that the study was made for, in a sentence or a few
    banners: list[Banner] = field(default_factory=list)
    tiles: list[Tile] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)

    @property
    def charts(self) -> list[Chart]:
        return [chart for section in self.sections for chart in section.charts]


@singledispatch
def contents_of(source: object) -> Contents:
    """The page of a result or a study.

    A kind gets its page by `@contents_of.register`, above a function in any file of this folder.
    """
    raise InputError(
        f"A {type(source).__name__} has no report. Give a result, a study, or the file of either."
    )


def percent(share: float | None) -> float | None:
    return None if share is None else 100 * share


def amount_tile(label: str, amount: float, unit: str) -> Tile:
    """A tile for kW or kWh, with the prefix that suits."""
    divisor, unit = prefixed(abs(amount), unit)
    return Tile(label, written(amount / divisor), unit)


def money_tile(label: str, amount: float | None, currency: str) -> Tile:
    if amount is not None and abs(amount) >= 1e7:
        divisor, word = (1e9, "billion") if abs(amount) >= 1e10 else (1e6, "million")
        return Tile(label, written(amount / divisor), f"{word} {currency}".strip())
    return Tile(label, written(amount), currency)


def without_empty_columns(listing: Listing) -> Listing:
    kept = [
        index
        for index in range(len(listing.headings))
        if any(written(row[index]) not in ("–", "") for row in listing.rows)
    ]
    return listing._replace(
        headings=[listing.headings[index] for index in kept],
        rows=[[row[index] for index in kept] for row in listing.rows],
    )
