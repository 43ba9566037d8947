"""A column's mean over each step of a study, with duplicates settled and gaps filled."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...errors import InputError
from ..schema.series_file import DataFile
from .align import Alignment
from .cells import quoted
from .clock import Timeline, shifted
from .dates import DAY, HOUR
from .meters import listed
from .table import Column, Table
from .units import Unit

_FILLED = {
    "interpolate": "by interpolation",
    "previous-day": "from the same time of the nearest earlier day",
    "zero": "with zero",
}


@dataclass(frozen=True)
class Resampled:
    values: np.ndarray
    notes: list[str]
    filled_share: float


def resample(
    table: Table, column: Column, unit: Unit, aligned: Alignment, options: DataFile
) -> Resampled:
    """Means weigh each reading by the time that it shares with the step, which keeps energy."""
    timeline, edges, slack = aligned.timeline, aligned.part_edges, aligned.slack
    if column.label_end:
        timeline, slack = shifted(timeline, -timeline.step), slack + timeline.step
    _check_rows(table, column, timeline, edges)
    _check_span(table, timeline, aligned, slack)
    notes: list[str] = []
    timeline, values = _without_duplicates(table, column, timeline, edges, options, notes)
    if unit.per_interval:
        values = values * (HOUR / (timeline.ends - timeline.starts))
    values = values * unit.factor + unit.offset if unit.offset or unit.factor != 1 else values

    # Pieces lie within one step and one reading, or one step and one hole.
    cuts = np.sort(np.concatenate([edges, timeline.starts, timeline.ends]), kind="stable")
    cuts = cuts[np.append(True, np.diff(cuts) > 0) & (cuts >= edges[0]) & (cuts <= edges[-1])]
    middles = (cuts[:-1] + cuts[1:]) / 2
    pieces = _values_at(middles, timeline, values)
    outside = (middles < timeline.starts[0]) | (middles > timeline.ends[-1])
    if outside.any():
        day = np.where(middles[outside] < timeline.starts[0], DAY, -DAY)
        pieces[outside] = _values_at(middles[outside] + day, timeline, values)
        notes.append(
            f"{_duration(np.diff(cuts)[outside].sum())} of the study fall beyond the file's ends, "
            "and are taken from the nearest day"
        )
    missing = np.isnan(pieces)
    lost = int(np.diff(cuts)[missing].sum())
    if lost:
        where = _first_gap(table, column, timeline, cuts, missing, aligned.timed)
        if options.gaps == "error" or np.isnan(values).all():
            raise InputError(_gap_message(where, column, values, missing))
        pieces[missing] = _filling(middles[missing], timeline, values, options.gaps)
        if np.isnan(pieces).any():
            raise InputError(f'{where}, nor at that time on another day. Set gaps = "interpolate".')
        count = int((np.diff(missing.astype(int), prepend=0) == 1).sum())
        markers = ", ".join(f"{marker:g}" for marker in column.markers)
        notes.append(
            f"{count:,} gap{'s' * (count > 1)} in {quoted(column.name)}, {_duration(lost)} in all, "
            f"filled {_FILLED[options.gaps]}, the first at {timeline.spelt(cuts[missing.argmax()])}"
            + (f"; {markers} counts as no reading" if markers else "")
        )
    step = int(edges[1] - edges[0])
    if timeline.step != step * aligned.parts:
        how = "averaged over" if timeline.step < step * aligned.parts else "held through"
        notes.append(
            f"its {timeline.step / 60:g}-minute readings are {how} "
            f"{step * aligned.parts / 60:g}-minute steps"
            + (", after the plants' output is worked out" if aligned.parts > 1 else "")
        )
    firsts = np.searchsorted(cuts, edges[:-1])
    means = np.add.reduceat(pieces * (np.diff(cuts) / step), firsts)
    lost += int(np.diff(cuts)[outside & ~missing].sum()) * column.cumulative
    return Resampled(means, notes, lost / int(edges[-1] - edges[0]))


def _duration(seconds: float) -> str:
    return f"{seconds / HOUR:,.6g} h" if seconds >= HOUR else f"{seconds / 60:.4g} min"


def _values_at(moments: np.ndarray, timeline: Timeline, values: np.ndarray) -> np.ndarray:
    index = np.searchsorted(timeline.starts, moments, "right") - 1
    return np.where((index >= 0) & (moments < timeline.ends[index]), values[index], np.nan)


def _check_span(table: Table, timeline: Timeline, aligned: Alignment, slack: int) -> None:
    first, last, edges = timeline.starts[0], timeline.ends.max(), aligned.edges
    if first - slack <= edges[0] and edges[-1] <= last + slack and edges[0] < last + DAY:
        return
    step = edges[1] - edges[0]
    if not aligned.timed:
        raise InputError(
            f"{table.at(timeline.rows[-1])}: the file ends here, after {len(timeline.rows):,} "
            f"values of {timeline.step / 60:g} minutes, and the study has {len(edges) - 1:,} "
            f"steps of {step / 60:g}. Give a longer file or fewer steps, or set step_minutes."
        )
    if edges[0] < first - slack or edges[0] >= last:
        row = timeline.rows[0]
        cure = "Set time.start to a time in the file"
        cure += "" if timeline.typical else ', or align = "calendar" or "rows" to use other dates'
    else:
        row = timeline.rows[-1]
        cure = f"Give a longer file, or set time.steps to at most {(last - edges[0]) // step}"
    clock = f" on its clock ({timeline.zone}; see time.timezone)" if timeline.anchored else ""
    raise InputError(
        f"{table.at(row)}: the file runs from {timeline.spelt(first)} to {timeline.spelt(last)}, "
        f"and the study's {len(edges) - 1:,} steps from {timeline.spelt(edges[0])} to "
        f"{timeline.spelt(edges[-1])}{clock}. {cure}."
    )


def _check_rows(table: Table, column: Column, timeline: Timeline, edges: np.ndarray) -> None:
    """A fault matters only within the study. A row with no time lies between its neighbours."""
    used = timeline.rows[(timeline.ends > edges[0]) & (timeline.starts < edges[-1])]
    if len(bad := used[np.isin(used, list(column.faults))]):
        raise InputError(column.faults[bad.min()])
    for row, why in table.lost:
        beside = np.flatnonzero(np.isin(timeline.rows, (row - 1, row)))
        if len(beside):
            low, high = timeline.ends[beside[0]], timeline.starts[beside[-1]]
            if len(beside) == 1:
                low, high = (low, np.inf) if beside[0] else (-np.inf, high)
            if low < edges[-1] and high > edges[0]:
                raise InputError(why)


def _without_duplicates(
    table: Table,
    column: Column,
    timeline: Timeline,
    edges: np.ndarray,
    options: DataFile,
    notes: list[str],
) -> tuple[Timeline, np.ndarray]:
    values = column.values[timeline.rows]
    new = np.append(True, np.diff(timeline.starts) != 0)
    if new.all():
        return timeline, values
    groups = pd.Series(values).groupby(np.cumsum(new))
    kept = replace(
        timeline, rows=timeline.rows[new], starts=timeline.starts[new], ends=timeline.ends[new]
    )
    used = (kept.ends > edges[0]) & (kept.starts < edges[-1])
    differ = (groups.max() > groups.min()).to_numpy() & used
    if differ.any() and table.issued and options.duplicates == "error":
        raise InputError(f"{table.place}: {archive_advice(table)}.")
    if differ.any() and table.meters and options.duplicates == "error":
        raise InputError(
            f"{table.place}: times come again, for each {quoted(table.meters.heading)}. Set meter "
            f'to one of {listed(table.meters.names)}; "A+B" adds two.'
        )
    if differ.any() and options.duplicates == "error":
        when = kept.starts[differ.argmax()]
        rows = timeline.rows[timeline.starts == when]
        other = rows[np.argmax(column.values[rows] != column.values[rows[0]])]
        raise InputError(
            f"{table.at(other)}: {timeline.spelt(when)} comes again, with "
            f"{column.values[other]:g} where line {table.lines[rows[0]]} has "
            f'{column.values[rows[0]]:g}. Set duplicates = "first", "last", "mean" or "sum", '
            "or timezone if the clocks went back here."
        )
    rule = "first" if options.duplicates == "error" else options.duplicates
    if repeated := int(((groups.size() > 1).to_numpy() & used).sum()):
        notes.append(f"{repeated:,} times come more than once, and the {rule} is taken")
    merged = groups.sum(min_count=1) if rule == "sum" else groups.agg(rule)
    return kept, merged.to_numpy()


def archive_advice(table: Table) -> str:
    return (
        f"it looks like forecasts with times of issue, which a run must not see too soon. "
        f"Give it under [forecast], with issued_column = {quoted(table.issued)}"
    )


def _first_gap(
    table: Table,
    column: Column,
    timeline: Timeline,
    cuts: np.ndarray,
    missing: np.ndarray,
    timed: bool,
) -> str:
    first = int(missing.argmax())
    after = first + int(np.append(~missing[first:], True).argmax())
    index = min(np.searchsorted(timeline.ends, cuts[first], "right"), len(timeline.rows) - 1)
    span = f" from {timeline.spelt(cuts[first])} to {timeline.spelt(cuts[after])}" if timed else ""
    return f"{table.at(timeline.rows[index])}: no reading of {quoted(column.name)}{span}"


def _gap_message(where: str, column: Column, values: np.ndarray, missing: np.ndarray) -> str:
    if np.isnan(values).all():
        return f"{where}: the column is empty. Choose another, or export the file again."
    more = int((np.diff(missing.astype(int), prepend=0) == 1).sum()) - 1
    markers = ", ".join(f"{marker:g}" for marker in column.markers)
    return (
        where
        + (f", and {more:,} more gap{'s' * (more > 1)}" if more else "")
        + (f" ({markers} counts as none; missing_values = [] keeps it)" if markers else "")
        + '. Set gaps = "interpolate", "previous-day" or "zero" to fill it.'
    )


def _filling(moments: np.ndarray, timeline: Timeline, values: np.ndarray, rule: str) -> np.ndarray:
    if rule == "zero":
        return np.zeros(len(moments))
    if rule == "interpolate":
        known = ~np.isnan(values)
        return np.interp(moments, ((timeline.starts + timeline.ends) / 2)[known], values[known])
    filled = np.full(len(moments), np.nan)
    reach = min(int(timeline.ends[-1] - timeline.starts[0]) // DAY + 1, 366)
    # At the very start there is no earlier day, so a later one serves.
    for days in (*range(-1, -reach - 1, -1), *range(1, reach + 1)):
        still = np.isnan(filled)
        if not still.any():
            break
        filled[still] = _values_at(moments[still] + days * DAY, timeline, values)
    return filled
