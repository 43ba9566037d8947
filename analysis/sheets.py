"""The pieces of a study's workbook. They name figures as the report does."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from .storage.files import PathLike
from .storage.workbook import Chart, Table

if TYPE_CHECKING:
    from .report.labels import Quantity

Row = Mapping[str, Any]


def check_name(path: PathLike) -> None:
    if os.path.splitext(path)[1].lower() not in (".xlsx", ""):
        raise InputError(f"{path}: Excel would not open a workbook of this name. End it in .xlsx.")


def named(key: str, currency: str = "") -> "Quantity":
    from .report.labels import quantity  # it loads Plotly

    return quantity(key, currency)


def heading(key: str) -> str:
    return named(key).heading


def _cell(quantity: "Quantity", value: Any) -> Any:
    if isinstance(value, list | dict):
        return str(value)
    return value if type(value) is int and quantity.factor == 1 else quantity.cell(value)


def by_row(
    title: str,
    rows: Sequence[Row],
    keys: Iterable[str],
    currency: str,
    charts: Iterable[tuple[str, Any, str, Sequence[str]]] = (),
) -> Table:
    """A line for each row, and a column for each key that has a value in some.

    A chart is a title, a kind, the key across, and the keys that are drawn.
    """
    shown = {
        key: named(key, currency)
        for key in keys
        if any(row.get(key) not in (None, "") for row in rows)
    }
    place = {key: number for number, key in enumerate(shown)}
    drawn = []
    for name, kind, x, ys in charts:
        if x in place and (ys := [y for y in ys if y in place]):
            unit = shown[ys[0]].unit if len(ys) > 1 else shown[ys[0]].heading
            drawn.append(Chart(name, kind, [place[y] for y in ys], unit, place[x]))
    cells = [[_cell(one, row.get(key)) for key, one in shown.items()] for row in rows]
    return Table(title, [one.heading for one in shown.values()], cells, drawn)


def by_column(title: str, columns: Mapping[str, Row], keys: Iterable[str], currency: str) -> Table:
    """The same, turned: for a few rows, each under its name."""
    table = by_row(title, list(columns.values()), keys, currency)
    lines = [list(line) for line in zip(table.headings, *table.rows, strict=True)]
    return Table(title, ["", *columns], lines)


def prose(title: str, lines: Iterable[str]) -> list[Table]:
    """One table, or none if there is nothing to say."""
    rows = [[line] for line in lines]
    return [Table(title, (), rows)] if rows else []


def inputs(keys: Row, assumptions: Sequence[str], currency: str) -> list[Table]:
    rows = []
    for key, value in keys.items():
        quantity = named(key, currency)
        rows.append([quantity.label, _cell(quantity, value), quantity.unit, key])
    given = Table("Inputs", ["Input", "Value", "Unit", "Key in the scenario"], rows)
    absent = prose("Inputs", ["The release that wrote this study did not keep them."])
    return [*prose("Assumptions", assumptions), *([given] if keys else absent)]
