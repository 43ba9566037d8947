"""An archive of forecasts with their times of issue, as each step of a study may know them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ...components.forecast_archive import Archive
from ...components.time_axis import TimeAxis
from ...errors import InputError
from ..caps import LARGEST_NUMBER
from ..schema.series_file import ForecastFile
from .cells import quoted
from .dates import HOUR
from .forecast_rows import Forecasts, read_forecasts
from .meters import listed
from .series import conversion, told
from .units import Quantity

MAX_VALUES = 20_000_000  # issues, times the steps that the longest of them covers


@dataclass(frozen=True)
class ArchiveReading:
    archive: Archive
    notes: tuple[str, ...]
    unit: str | None  # as the file or the key has it


def read_archive(
    source: ForecastFile, axis: TimeAxis, quantity: Quantity = "power", folder: Path = Path()
) -> ArchiveReading:
    """Means over the study's steps, in the units of `read_series`."""
    notes: list[str] = []
    doubts: list[str] = []
    found = read_forecasts(source, axis, quantity, folder, notes, doubts)
    table, column = found.table, found.table.columns[0]
    rows = _as_intervals(found, source, axis)
    unit, scale = conversion(table, column, source, quantity, notes, doubts)
    per_hour = HOUR / (rows.end - rows.start) if unit.per_interval else 1.0
    rows["value"] = (rows.value * per_hour * unit.factor + unit.offset) * scale
    if quantity == "power" and not (source.unit or column.unit) and source.scale == 1:
        # A plain series asks too, as the two differ by a large factor.
        doubt = 'its values are taken as kW, and not as kWh; set unit = "kW" or "kWh"'
        doubts += [doubt] * bool((rows.end - rows.start).median() != HOUR)
    archive = _by_step(_usable(rows, found, source, axis, notes, doubts), axis, table.place)
    now = np.arange(axis.steps)
    issues = archive.firsts.searchsorted(now, "right") - 1
    leads = np.minimum(now - archive.firsts[issues], archive.values.shape[1] - 1)
    # A step's own price is published by then, and needs no forecast.
    bare = np.isnan(archive.values[issues, leads]) & (quantity != "price")
    if bare.all() or np.isnan(archive.values).all():
        raise InputError(
            f"{table.at(0)}: no step of the study has a whole forecast that is issued by its "
            "start. Check time.start, issued_column, timezone and step_minutes."
        )
    if bare.any():
        (doubts if bare.mean() > 0.1 else notes).append(
            f"{bare.sum():,} steps have no forecast by their start, the first at "
            f"{axis.wall_clock[bare.argmax()].item():%Y-%m-%d %H:%M}; there, kind takes over"
        )
    return ArchiveReading(archive, told(table.file, notes, doubts), source.unit or column.unit)


def _as_intervals(found: Forecasts, source: ForecastFile, axis: TimeAxis) -> pd.DataFrame:
    """In order. A value lasts until the next of its issue, if most issues have that spacing."""
    rows = found.rows.dropna(subset=["issued", "time"]).sort_values(
        ["issued", "time"], kind="stable"
    )
    times = rows[["issued", "time"]].drop_duplicates()
    way = -1 if found.label_end else 1
    by_issue = times.time.groupby(times.issued)
    apart = by_issue.diff(-way).abs()
    counts = times.issued.groupby(apart).nunique()
    if source.step_minutes:
        usual, apart = round(source.step_minutes * 60), apart.clip(upper=source.step_minutes * 60)
    elif len(counts):
        usual = apart.mode()[0]
        common = counts.index[(counts >= max(by_issue.ngroups / 2, 3)) | found.has_every_lead]
        apart = apart.where(apart.isin(common) | apart.isna() | (apart < usual), usual)
        apart = apart.fillna(
            apart.groupby(times.issued).shift(way)
        )  # the last is as the one before
    else:  # one value to an issue
        moves = np.diff(np.unique(times.time))
        usual = np.median(moves) if len(moves) else axis.step_minutes * 60
    length = apart.fillna(usual).reindex(rows.index).ffill()
    start = rows.time - length * found.label_end
    return rows.assign(start=start, end=start + length)


def _usable(
    rows: pd.DataFrame,
    found: Forecasts,
    source: ForecastFile,
    axis: TimeAxis,
    notes: list[str],
    doubts: list[str],
) -> pd.DataFrame:
    """The values that some step could know, each once."""
    table, span = found.table, axis.hours * HOUR

    def line(row: int) -> str:
        return table.at(row).removeprefix(f"{table.file}, ")

    lost = found.rows[found.rows.issued.isna() | found.rows.time.isna()]
    reach = np.nan_to_num((rows.end - rows.issued).max())
    lost = lost[
        ~((lost.issued >= span) | (lost.issued < -reach) | (lost.time < 0) | (lost.time >= span))
    ]
    rows = rows[(rows.end > 0) & (rows.start < span)]
    late = rows[rows.issued >= rows.end]
    if len(late) and len(late) == len(rows):
        raise InputError(
            f"{table.at(late.row.min())}: this forecast, like all the others, is issued after the "
            "time that it is for. Check issued_column and timezone."
        )
    if len(late):
        doubts.append(
            f"{len(late):,} values are issued after the time that they are for, and are not "
            f"used; the first is in {line(late.row.min())}"
        )
    rows = rows[rows.issued < np.minimum(rows.end, span)]
    for cell in (*lost.index, *rows.index[rows.index.isin(list(found.faults))]):
        raise InputError(found.faults[cell])
    if (huge := rows.value.abs() > LARGEST_NUMBER).any():
        raise InputError(
            f"{table.at(rows.row[huge].min())}: this is beyond {LARGEST_NUMBER:g}. "
            "Check its unit and scale."
        )
    same = rows.value.groupby([rows.issued, rows.time])
    if (differ := same.transform("min") < rows.value).any() and source.duplicates == "error":
        cure = (
            f"Set meter to one of {listed(table.meters.names)}, from {quoted(table.meters.heading)}"
            if table.meters
            else 'Set duplicates = "first" or "last"; or write offsets from UTC if clocks went back'
        )
        raise InputError(
            f"{table.at(rows.row[differ].min())}: this forecast comes again, with the same time "
            f"of issue and another value. {cure}."
        )
    merged = same.transform("first" if source.duplicates == "error" else source.duplicates)
    rows = rows.assign(value=merged.where(same.transform("count") > 0))
    rows = rows.drop_duplicates(["issued", "time"])
    absent = rows.start > rows.end.groupby(rows.issued).shift()
    waits = np.diff(issues := np.unique(rows.issued))
    if len(waits):
        absent |= (
            rows.issued.isin(issues[1:][waits > 1.5 * np.median(waits)]) & ~rows.issued.duplicated()
        )
    if (empty := rows.value.isna()).any() and source.gaps == "zero":
        rows["value"] = rows.value.fillna(0.0)
    elif empty.any() and source.gaps == "interpolate":  # within an issue, so that none sees a later
        for _, one in rows[rows.issued.isin(rows.issued[empty])].groupby("issued"):
            if len(known := one.dropna(subset="value")):
                rows.loc[one.index, "value"] = np.interp(one.start, known.start, known.value)
    if (filled := empty & rows.value.notna()).any():
        notes.append(f'{filled.sum():,} empty values are filled by gaps = "{source.gaps}"')
    if (gaps := absent | rows.value.isna()).any():
        notes.append(
            f"it has {gaps.sum():,} gaps, the first at {line(rows.row[gaps].min())}; "
            "there the forecast before stands, or else kind takes over"
        )
    return rows.dropna(subset="value")


def _by_step(rows: pd.DataFrame, axis: TimeAxis, place: str) -> Archive:
    """Each issue is laid over the earlier ones, in pieces that lie within one step and value."""
    seconds, steps = axis.step_minutes * 60, axis.steps
    edges = np.arange(steps + 1.0) * seconds
    first = np.ceil(rows.issued.to_numpy() / seconds).clip(0).astype(int)
    start, end = (rows[name].to_numpy().clip(0, edges[-1]) for name in ("start", "end"))
    cuts = np.unique(np.concatenate([edges, start, end]))
    low, high, at_edge = (cuts.searchsorted(times) for times in (start, end, edges))
    firsts = np.unique(np.append(0, first[first < steps]))
    # One more than the longest, so that each row ends in NaN.
    width = int(np.max(np.ceil(end / seconds) - first, initial=0)) + 1
    if max(len(firsts) * width, (high - low).sum()) > MAX_VALUES:
        raise InputError(
            f"{place}: on the study's steps its forecasts are above the limit of {MAX_VALUES:,} "
            "values. Keep fewer issues or shorter lead times."
        )
    begins = np.append(0, np.cumsum(high - low))
    piece = np.arange(begins[-1]) + np.repeat(low - begins[:-1], high - low)
    value = np.repeat(rows.value.to_numpy(), high - low)
    known, share = np.full(len(cuts) - 1, np.nan), np.diff(cuts) / seconds
    values = np.full((len(firsts), width), np.nan)
    news = begins[first.searchsorted(np.append(firsts, steps))]
    for issue, step in enumerate(firsts):
        new = slice(news[issue], news[issue + 1])
        known[piece[new]] = value[new]  # of several, numpy keeps the last
        reached = at_edge[step : min(step + width - 1, steps) + 1]
        if len(reached) > 1:
            pieces = slice(reached[0], reached[-1])
            means = np.add.reduceat(known[pieces] * share[pieces], reached[:-1] - reached[0])
            values[issue, : len(means)] = means
    return Archive(values, firsts)
