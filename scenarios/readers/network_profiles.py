"""A data file with a column of power for each element of a network, on a study's steps."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...components.time_axis import TimeAxis
from ...errors import InputError
from ..schema.series_file import SeriesFile
from .align import align
from .cells import quoted
from .files import read_table
from .series import on_steps, reported
from .table import Column, Table
from .units import Unit, unit_named


def read_profiles(
    source: SeriesFile, axis: TimeAxis, folder: Path
) -> tuple[list[list[str]], np.ndarray, tuple[str, ...]]:
    """Each column's possible headings, the powers as [step, column] in kW or kvar, and notes."""
    table = _with_headings(read_table(source, folder))
    aligned = align(table, source, axis)
    columns = [one for one in table.columns if not _counts_rows(one)]
    values = np.empty((axis.steps, len(columns)))
    for index, column in enumerate(columns):
        text = source.unit or column.unit or "kW"
        unit: Unit | None = unit_named(re.sub("var", "W", text, flags=re.IGNORECASE))
        if unit is None or unit.quantity != "power":
            raise InputError(
                f"{table.place}: {quoted(column.name)} is in {text}, which is no unit of power. "
                'Set unit to one such as "kW", "MW" or "Mvar".'
            )
        if not (source.unit or column.unit) and source.scale == 1:
            aligned.notes.append("columns without a unit are taken as kW or kvar")
        own = replace(aligned, notes=[], warnings=[])
        values[:, index] = on_steps(table, column, unit, own, source) * source.scale
        aligned.notes += own.notes
        aligned.warnings += own.warnings
    headings = [[column.name, *column.other_names] for column in columns]
    return headings, values, reported(table, aligned)


def _is_unnamed(column: Column) -> bool:
    return column.name == f"column {column.position}"


def _counts_rows(column: Column) -> bool:
    named = _is_unnamed(column) or column.name.casefold() in ("time", "step", "time_step", "index")
    return column.position == 1 and named and bool((np.diff(column.values) == 1).all())


def _with_headings(table: Table) -> Table:
    """In a file without dates, a row of indices looks like data. There must be headings, though."""
    firsts = [column.values[0] for column in table.columns]
    indices = firsts[1:] if np.isnan(firsts[0]) else firsts
    if table.stamps or len(table.lines) < 2 or not all(map(_is_unnamed, table.columns)):
        return table
    if not all(index >= 0 and index % 1 == 0 for index in indices):
        return table
    columns = [
        replace(
            column,
            name=column.name if np.isnan(first) else str(int(first)),
            values=column.values[1:],
            faults={row - 1: text for row, text in column.faults.items() if row},
        )
        for column, first in zip(table.columns, firsts, strict=True)
    ]
    notes = (*table.notes, "the first row is taken as the elements' indices")
    return replace(table, lines=table.lines[1:], columns=columns, notes=notes)
