"""What reproducing a paper gives: tables and convergence curves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

Cell = str | float | None  # None where there is no such figure


@dataclass(frozen=True)
class Table:
    name: str  # short, for a sheet of a workbook
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""


@dataclass(frozen=True)
class Curves:
    """Lines of (x, y) points, where y is the percentage by which a cost is above the optimum."""

    name: str
    title: str
    x_label: str
    lines: dict[str, list[tuple[float, float]]]
    y_label: str = "% above the optimum"


@dataclass(frozen=True)
class Reproduction:
    name: str
    citation: str
    quick: bool
    inputs: list[str]
    differences: list[str]
    tables: list[Table] = field(default_factory=list)
    curves: list[Curves] = field(default_factory=list)


QUICK_WARNING = (
    "This is the quick form, with small searches and few trials. It shows the layout; "
    "its figures say little about the methods."
)

_LEAST_PERCENT, _MOST_PERCENT = 1e-4, 100.0


def log_axis(curves: Curves) -> tuple[float, float]:
    """The powers of ten between which to draw. Penalties at the start lie far above the top."""
    gaps = [y for line in curves.lines.values() for _, y in line]
    low = math.floor(math.log10(min(max(min(gaps), _LEAST_PERCENT), _MOST_PERCENT)))
    high = math.ceil(math.log10(min(max(*gaps, _LEAST_PERCENT), _MOST_PERCENT)))
    return 10.0**low, 10.0 ** max(high, low + 1)


def text_of(cell: Cell) -> str:
    """A cell as the terminal and the page show it."""
    if cell is None or isinstance(cell, str):
        return "-" if cell is None else cell
    if isinstance(cell, int):
        return f"{cell:,}"
    if abs(cell) < 5e-5:
        return "0"
    return f"{cell:,.2f}" if abs(cell) >= 1 else f"{cell:.4f}"
