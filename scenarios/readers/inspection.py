"""What the reader sees in a data file, before any study is involved."""

from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...errors import InputError
from ..schema.series_file import SeriesFile
from .align import Alignment, lateness, undated_step
from .cells import quoted
from .choose import choose_table
from .clock import Timeline, shifted, timeline_of
from .clock_changes import moment_of
from .dates import DAY, HOUR, calendar_of
from .files import read_tables
from .frames import Point
from .headings import addends
from .meters import listed
from .resample import archive_advice
from .series import chosen_column, converted, terms_of
from .table import Column, Table
from .units import OWN_UNIT, Quantity, unit_named
from .weather import unit_of, usual_height_m, weather_columns, wind_columns

_WEATHER: dict[str, Quantity] = {"wind": "speed", "temperature": "temperature"}
_WEATHER |= {"pressure": "pressure", **dict.fromkeys(("ghi", "dni", "dhi", "poa"), "irradiance")}


def inspect_file(
    source: SeriesFile, folder: Path = Path(), point: Point | None = None
) -> dict[str, Any]:
    """Plain data for JSON, on the file's clock and, but for `read_as`, in its units."""
    given, terms = source, terms_of(source, folder, point)
    source = terms[0]
    tables = read_tables(source, folder, point)
    table = choose_table(tables, source, source.column)
    notes = [*table.notes, *(why.rstrip(".") for _, why in table.lost[:3])]
    rows, absent = np.arange(len(table.lines)), 0
    seen: dict[str, Any] = {"file": table.file, "format": table.kind, "sheet": table.sheet}
    if table.stamps is None:
        step = undated_step(table, source)
        seen |= {"start": None, "end": None, "timezone": None, "steps": len(rows)}
        notes.append("there are no dates" + ("" if step else ", so the study's step applies"))
        timeline = Timeline(rows, rows * (step or 0), (rows + 1) * (step or 0), step or 0)
    else:
        timeline = timeline_of(table, source)
        timeline = shifted(timeline, -lateness(table, timeline))
        step, rows = timeline.step, timeline.rows
        absent, repeated = _absent_and_repeated(timeline)
        end = moment_of(timeline.wall(timeline.ends[-1]))
        seen |= {
            "start": moment_of(timeline.wall(timeline.starts[0])).isoformat(),
            "end": None if timeline.typical else end.isoformat(),
            "timezone": str(timeline.zone) if timeline.anchored else None,
            "steps": len(rows) - repeated + absent,
        }
        notes += [*timeline.notes, *_remarks(table, timeline, absent, repeated)]
    if table.stamps and table.stamps.local_zone not in (None, table.stamps.timezone):
        notes.append(
            f"its site is on {table.stamps.local_zone}, as is a study with no time.timezone"
        )
    if len(terms) > 1:
        names = addends(given.column) or addends(given.meter)
        notes.append(f"a study reads the sum of {listed(names)}")
    meters = list(dict.fromkeys(one.meter for one in tables if one.meter is not None))
    if table.meters:
        meters = list(table.meters.names)
        notes.append(
            f"it has rows for each {quoted(table.meters.heading)}; "
            f"the key meter picks one of {listed(meters)}"
        )
    others = [one.name for each in tables if each.meter == table.meter for one in each.columns]
    if others := [name for name in dict.fromkeys(others) if name not in _names(table)]:
        notes.append(f"other tables have {listed(others)}; the key column picks one")
    weather = weather_columns(table)
    roles = {weather[key].name: _WEATHER[key] for key in weather.keys() & _WEATHER.keys()}
    columns: dict[str, Any] = {}
    for column in table.columns:
        name = column.name if column.name not in columns else f"{column.name} ({column.position})"
        columns[name] = _figures(column, rows, absent)
        notes += _column_remarks(column)
        try:
            read_as = _read_as(table, column, source, timeline, roles.get(column.name))
        except InputError as error:
            read_as = None
            notes.append(str(error).rstrip("."))
        columns[name]["read_as"] = read_as
    heights = [height or usual_height_m(table, notes) for height in wind_columns(table)]
    minutes = step and (step // 60 if step % 60 == 0 else step / 60)
    site = table.site and {
        name: getattr(table.site, name) for name in ("latitude", "longitude", "elevation_m")
    }
    return seen | {
        "step_minutes": minutes,
        "rows": len(table.lines),
        "site": site if site and any(fact is not None for fact in site.values()) else None,
        "meters": meters,
        "columns": columns,
        "reads": _defaults(table, source) | {key: one.name for key, one in weather.items()},
        "wind_heights_m": [height for height in heights if height],
        "notes": notes,
    }


def _names(table: Table) -> set[str]:
    return {column.name for column in table.columns}


def _defaults(table: Table, source: SeriesFile) -> dict[str, str]:
    """The columns that a load and a price would read."""
    if source.column is not None:
        return {"series": chosen_column(table, source, "number").name}
    found = {}
    for role, quantity in (("load", "power"), ("price", "price")):
        with suppress(InputError):
            column = chosen_column(table, source, cast(Quantity, quantity))
            unit = unit_named(source.unit or column.unit or "")
            if unit is None or unit.quantity == quantity:
                found[role] = column.name
    return found


def _read_as(
    table: Table, column: Column, source: SeriesFile, timeline: Timeline, role: Quantity | None
) -> dict[str, Any] | None:
    """The column in a study's unit, or None where the file does not settle that."""
    stated = unit_named(source.unit or column.unit or "")
    quantity = cast(Quantity, stated.quantity) if stated else role
    if quantity is None or quantity not in OWN_UNIT:
        return None
    aligned = Alignment(timeline, np.empty(0))
    if stated is None:
        unit, scale = unit_of(table, column, quantity, []), 1.0
    else:
        column, unit, scale = converted(table, column, source, quantity, aligned)
    values = column.values[aligned.timeline.rows]
    hours = (aligned.timeline.ends - aligned.timeline.starts) / HOUR
    known = ~np.isnan(values)
    if not known.any() or (unit.per_interval and not hours.all()):
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        values = values / hours if unit.per_interval else values
        values = (values[known] * unit.factor + unit.offset) * scale
        mean = np.average(values, weights=hours[known] if hours.all() else None)
    if not np.isfinite(mean):
        return None
    figures = {"mean": mean, "min": values.min(), "max": values.max()}
    return {"unit": OWN_UNIT[quantity], **{name: float(one) for name, one in figures.items()}}


def _absent_and_repeated(timeline: Timeline) -> tuple[int, int]:
    repeated = int((np.diff(timeline.starts) == 0).sum())
    holes = timeline.starts[1:] - timeline.ends[:-1]
    if timeline.typical:
        # A year that is not named need have no 29 February.
        _, month, day = calendar_of(timeline.starts[1:] // DAY)
        holes = holes[(holes < 300 * DAY) & ~((holes == DAY) & (month == 3) & (day == 1))]
    return int(np.ceil(holes[holes > 0] / timeline.step).sum()), repeated


def _remarks(table: Table, timeline: Timeline, absent: int, repeated: int) -> list[str]:
    remarks = []
    if timeline.typical:
        remarks.append("it is a typical year, which is laid over a study's dates")
    elif timeline.changes_clocks:
        remarks.append(f"its clocks change like those of {timeline.zone}")
    if absent:
        remarks.append(f"{absent:,} steps have no row; the key gaps fills them")
    if repeated:
        cure = archive_advice(table) if table.issued else "the key duplicates settles them"
        remarks.append(f"{repeated:,} rows repeat a time; {cure}")
    return remarks


def _figures(column: Column, rows: np.ndarray, absent: int) -> dict[str, Any]:
    values = column.values[rows]
    present = values[~np.isnan(values)]
    figures: dict[str, float | None] = dict.fromkeys(("mean", "min", "max"))
    if len(present):
        mean = float((present / len(present)).sum())  # divided first, the sum cannot overflow
        figures = {"mean": mean, "min": float(present.min()), "max": float(present.max())}
    return {
        "unit": column.unit,
        **figures,
        "missing": len(values) - len(present) + absent,
    }


def _column_remarks(column: Column) -> list[str]:
    remarks = []
    if column.markers:
        markers = ", ".join(f"{marker:g}" for marker in column.markers)
        remarks.append(f"in {quoted(column.name)}, {markers} counts as no reading")
    if column.faults:
        remarks.append(
            f"{column.faults[min(column.faults)]} "
            f"Rows like this ({len(column.faults):,}) stop only a study that needs them"
        )
    return remarks
