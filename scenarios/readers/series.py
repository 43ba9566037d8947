"""One column of a data file, on a study's steps."""

import difflib
import math
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from ...components.time_axis import TimeAxis
from ...errors import ChronogridWarning, InputError
from ..caps import LARGEST_NUMBER, MAX_STEP_MINUTES, MAX_STEPS
from ..schema.series_file import INLINE, DataFile, SeriesFile
from .align import Alignment, align, undated_step
from .cells import quoted
from .choose import columns_named
from .clock import timeline_of
from .clock_changes import instant_in, moment_of, seconds_of
from .dates import HOUR
from .files import read_table, read_tables
from .frames import Point
from .headings import addends
from .meters import flow_in, flow_of, listed, their_sum, wanted_names
from .registers import as_intervals
from .resample import archive_advice, resample
from .table import Column, Table
from .units import OWN_UNIT, Quantity, Unit, unit_named


@dataclass(frozen=True)
class Reading:
    """A value for each step, and a sentence for each thing that was filled in or assumed."""

    values: np.ndarray
    notes: tuple[str, ...]
    unit: str | None = None  # as the file or the key has it
    step_hours: float = 0.0  # of the file
    shift_seconds: np.ndarray | None = None  # from each value's middle to that of its reading


def read_series(
    source: SeriesFile,
    axis: TimeAxis,
    quantity: Quantity = "number",
    folder: Path = Path(),
    *,
    in_parts: bool = False,
    output: bool = False,
) -> Reading:
    """The column's mean over each step, in kW, m/s, W/m², °C or money per kWh, times `scale`.

    With `in_parts`, there are as many values to a step as it takes to keep readings apart.
    A plant's `output` is not looked for in a meter's import.
    """
    terms = terms_of(source, folder)
    readings = [_read_column(one, axis, quantity, folder, in_parts, output) for one in terms]
    if len({len(one.values) for one in readings}) > 1:
        readings = [_read_column(one, axis, quantity, folder, False, output) for one in terms]
    return replace(
        min(readings, key=lambda one: one.step_hours),
        values=np.sum([one.values for one in readings], axis=0),
        notes=tuple(dict.fromkeys(note for one in readings for note in one.notes)),
    )


def terms_of(source: SeriesFile, folder: Path, point: Point | None = None) -> list[SeriesFile]:
    """One for each meter and column of a sum, "T1+T2". Each has its own unit, step and gaps.

    Registers that take turns, as by day and by night, stay together as one.
    """
    meter = list(wanted_names(source.meter or ()))
    for at, wanted in enumerate(meter):
        if addends(wanted) and any(
            one.meters or one.meter for one in read_tables(source, folder, point)
        ):
            each = ((*meter[:at], name, *meter[at + 1 :]) for name in addends(wanted))
            sources = (source.model_copy(update={"meter": one}) for one in each)
            return [term for one in sources for term in terms_of(one, folder, point)]
    names = addends(source.column)
    if not names or any(
        columns_named(one, str(source.column)) for one in read_tables(source, folder, point)
    ):
        return [source]
    return [source.model_copy(update={"column": name}) for name in names]


def _read_column(
    source: SeriesFile,
    axis: TimeAxis,
    quantity: Quantity,
    folder: Path,
    in_parts: bool,
    output: bool,
) -> Reading:
    table = read_table(source, folder, source.column, output=output)
    column = chosen_column(table, source, quantity, output)
    aligned = align(table, source, axis)
    if in_parts:
        aligned.divide()
    if quantity == "power" and source.column is None and not output and _is_export(column):
        aligned.warnings.append(
            f"{quoted(column.name)} is read, which looks like export; if it is meant, set column"
        )
    if table.meters and source.duplicates in ("first", "last"):
        aligned.warnings.append(
            f"it has rows for each {quoted(table.meters.heading)}, which duplicates = "
            f'"{source.duplicates}" may splice; meter picks one of {listed(table.meters.names)}'
        )
    flows = {flow_in(name) == "export" for name in table.meters.names} if table.meters else ()
    if table.meters and source.duplicates == "sum" and len(flows) > 1:
        aligned.warnings.append(
            f'duplicates = "sum" adds what looks like export to the rest; meter = "A+B" adds '
            f"two of {listed(table.meters.names)}"
        )
    if table.issued:
        aligned.warnings.append(archive_advice(table))
    column, unit, scale = converted(table, column, source, quantity, aligned)
    with np.errstate(over="ignore"):
        values = on_steps(table, column, unit, aligned, source) * scale
    if not np.abs(values).max() <= LARGEST_NUMBER:
        raise InputError(
            f"{table.place}: {quoted(column.name)} reaches {np.abs(values).max():g}, "
            f"beyond {LARGEST_NUMBER:g}. Check its unit and scale."
        )
    per_hour, kwh = HOUR / aligned.timeline.step, values.mean() * axis.hours
    bare = not unit_named(source.unit or column.unit or "") and not source.file.startswith(INLINE)
    if quantity == "power" and bare and source.scale == 1 and per_hour != 1:
        aligned.warnings.append(
            f"{quoted(column.name)} is taken as kW, which gives {kwh:,.1f} kWh; if it holds each "
            f"interval's kWh, that is {per_hour:.3g} times as much, {kwh * per_hour:,.1f} kWh. "
            'Set unit = "kW" or "kWh"'
        )
    return Reading(
        values,
        reported(table, aligned),
        source.unit or column.unit,
        aligned.timeline.step / 3600,
        aligned.to_middles() if in_parts else None,
    )


def _is_export(column: Column) -> bool:
    """A net or generated reading may well be meant as a load."""
    return flow_of(column) == "export" and not re.search("(?i)net|generat", column.name)


def file_axis(source: SeriesFile, start: datetime | None = None, folder: Path = Path()) -> TimeAxis:
    """The file's own steps, from `start` (default: its first row) to its end.

    In a file without dates, `start` is the time of the first row.
    """
    tables = [read_table(one, folder, one.column) for one in terms_of(source, folder)]
    table, zone = max(tables, key=lambda one: len(one.lines)), None
    if table.stamps is None:
        start = start or source.start
        step = undated_step(table, source)
        if start is None:
            raise InputError(f"{table.place}: there are no dates. Give the start of the first row.")
        if step is None:
            raise InputError(
                f"{table.place}: there are no times, and {len(table.lines):,} rows are no whole "
                "year at a usual step. Set step_minutes."
            )
        span = len(table.lines) * step
    else:
        timeline = timeline_of(table, source)
        zone = str(timeline.zone) if timeline.changes_clocks else None
        lengths = timeline.ends - timeline.starts
        step = int(lengths.min() if (lengths % lengths.min() == 0).all() else timeline.step)
        first = int(timeline.starts[0])
        if timeline.typical or source.align in ("rows", "calendar"):
            span = int(lengths.sum())
        else:
            first = instant_in(timeline.zone, seconds_of(start)) if start else first
            span = int(timeline.ends[-1]) - first
        start = start or moment_of(timeline.wall(first))
    minutes = min(max(round(step / 60), 1), MAX_STEP_MINUTES)
    steps = max(span // (minutes * 60), 1)
    if steps > MAX_STEPS:
        raise InputError(
            f"{table.place}: from {start} to its end are {steps:,} steps, above the limit of "
            f"{MAX_STEPS:,}. Check its dates."
        )
    return TimeAxis(start, minutes, steps, zone)


def on_steps(
    table: Table, column: Column, unit: Unit, aligned: Alignment, options: DataFile
) -> np.ndarray:
    """The column on the study's steps. What had to be done is added to `aligned`."""
    with np.errstate(over="ignore", invalid="ignore"):
        result = resample(table, column, unit, aligned, options)
    aligned.notes += result.notes
    if result.filled_share > 0.1:
        aligned.warnings.append(
            f"{result.filled_share:.0%} of {quoted(column.name)} is filled in, not measured"
        )
    return result.values


def reported(table: Table, aligned: Alignment) -> tuple[str, ...]:
    lost = [f"rows with no time are left out: {len(table.lost)}"] * bool(table.lost)
    return told(
        table.file, [*table.notes, *lost, *aligned.warnings, *aligned.notes], aligned.warnings
    )


def told(file: str, notes: list[str], doubts: list[str]) -> tuple[str, ...]:
    """The notes and doubts as sentences. The doubts are given as warnings too."""
    name = Path(file).name
    for text in dict.fromkeys(doubts):
        warnings.warn(f"{name}: {text}.", ChronogridWarning, stacklevel=4)
    return tuple(f"{name}: {text}." for text in dict.fromkeys([*notes, *doubts]))


def names_of(columns: Iterable[Column]) -> str:
    names = [quoted(column.name) for column in columns]
    return ", ".join(names[:25]) + (", ..." if len(names) > 25 else "")


def chosen_column(
    table: Table, source: SeriesFile, quantity: Quantity, output: bool = False
) -> Column:
    if source.column is not None:
        found = columns_named(table, source.column)
        if len(found) > 1:
            raise InputError(
                f"{table.place}: columns {' and '.join(str(c.position) for c in found[:5])} are "
                f"all called {quoted(source.column)}. Set column to one of these numbers."
            )
        if not found:
            names = [column.name for column in table.columns]
            close = difflib.get_close_matches(str(source.column), names, 1)
            raise InputError(
                f"{table.place}: there is no column of numbers {quoted(source.column)}. "
                + (f"Did you mean {quoted(close[0])}? " if close else "")
                + f"Set column to one of {names_of(table.columns)}."
            )
        return found[0]
    columns = [column for column in table.columns if not column.is_counter] or table.columns
    columns = [
        column for column in columns if column.faults or not np.isnan(column.values).all()
    ] or columns
    units = [unit_named(column.unit or "") for column in columns]
    fitting = [c for c, u in zip(columns, units, strict=True) if u and u.quantity == quantity]
    if quantity == "power" and not output and "import" in map(flow_of, columns):
        fitting = [column for column in fitting if flow_of(column) != "export"]
    if len(columns) > 1 and len(fitting) != 1:
        if table.issued:
            raise InputError(f"{table.place}: {archive_advice(table)}; or set column.")
        raise InputError(
            f"{table.place}: there are several columns of numbers. "
            f"Set column to one of {names_of(fitting or columns)}{their_sum(fitting)}."
        )
    return (fitting or columns)[0]


def converted(
    table: Table, column: Column, source: SeriesFile, quantity: Quantity, aligned: Alignment
) -> tuple[Column, Unit, float]:
    """The column as readings of intervals, their unit, and the scale that is left to apply."""
    unit, scale = conversion(table, column, source, quantity, aligned.notes, aligned.warnings)
    return as_intervals(table, column, unit, source, aligned), unit, scale


def conversion(
    table: Table,
    column: Column,
    source: SeriesFile,
    quantity: Quantity,
    notes: list[str],
    doubts: list[str],
) -> tuple[Unit, float]:
    """The column's unit, and the scale that is left to apply."""
    name, as_is = quoted(column.name), Unit(quantity)
    text = source.unit or column.unit
    unit = unit_named(text or "")
    if source.column is None and len(table.columns) > 1:
        notes.append(f"the column {name} is read")
    if source.unit is not None and unit is None:
        raise InputError(
            f"{table.place}: unit {quoted(source.unit)} is not known. Use one such as "
            '"kW", "MW", "kWh", "m/s", "km/h", "W/m2" or "EUR/MWh", or give a scale.'
        )
    if quantity == "number":
        return as_is, source.scale
    if unit is None:
        if source.scale == 1:
            notes.append(f"{name} has no known unit, and is taken as {OWN_UNIT[quantity]}")
        return as_is, source.scale
    if quantity == "price" and unit.quantity == "power" and unit.per_interval:
        unit = Unit("price", 1 / unit.factor)  # as in "price_eur_mwh"
    if unit.quantity != quantity:
        if source.unit is not None or "scale" not in source.model_fields_set:
            raise InputError(
                f"{table.place}: {name} is in {text}, which is no unit of {quantity}. Choose "
                f"another column, set unit, or give the scale to {OWN_UNIT[quantity]}."
            )
        notes.append(f"{name} is in {text}, and scale turns it into {OWN_UNIT[quantity]}")
        return as_is, source.scale
    if unit != as_is:
        per = " per interval" if unit.per_interval else ""
        notes.append(f"{name} is converted from {text}{per} to {OWN_UNIT[quantity]}")
    # Whoever scales "MW" by 1000 means the conversion, not a thousand times the load.
    repeats = unit.factor != 1 and math.isclose(source.scale, unit.factor, rel_tol=1e-3)
    if source.unit is None and repeats:
        doubts.append(
            f"scale = {source.scale:g} is taken to be the conversion from {text}, which is made "
            f'once; to scale as well, set unit = "{text}"'
        )
        return replace(unit, factor=1.0), source.scale
    return unit, source.scale
