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
from .units import Unit, unit_named


def read_profiles(
    source: SeriesFile, axis: TimeAxis, folder: Path
) -> tuple[list[list[str]], np.ndarray, tuple[str, ...]]:
    """Each column's possible headings, the powers as [step, column] in kW or kvar, and notes."""
    table = read_table(source, folder)
    aligned = align(table, source, axis)
    # A first column without a heading only counts the rows.
    columns = [one for one in table.columns if not (one.position == 1 and one.is_counter)]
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
    return headings, values, reported(table, aligned, source)
