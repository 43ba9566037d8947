"""A meter's running total, as the amount of each interval."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..schema.series_file import SeriesFile
from .align import Alignment
from .cells import quoted
from .meters import listed
from .table import Column, Table
from .units import Unit, unit_named


def as_intervals(
    table: Table, column: Column, unit: Unit, source: SeriesFile, aligned: Alignment
) -> Column:
    """The column as it is, unless it is a running total. Then `aligned` gets new intervals."""
    timeline, name = aligned.timeline, quoted(column.name)
    read = np.flatnonzero(~np.isnan(column.values[timeline.rows]))
    rows = timeline.rows[read]
    rises = np.diff(column.values[rows])
    if not (column.cumulative if source.cumulative is None else source.cumulative):
        bare = unit.quantity == "power" and not unit_named(source.unit or column.unit or "")
        asked = source.cumulative is None and (bare or unit.per_interval)
        if asked and _runs_up(column.values[rows], rises):
            cure = ' and unit = "kWh", or whatever the meter counts' * bare
            doubt = (
                f"{name} hardly ever falls, like a meter's running total. If it is one, set "
                f"cumulative = true{cure}; if each value is its interval's, set cumulative = false"
            )
            # With no unit, a few rising values or an even ramp may well be a power.
            if not bare or (len(rises) > 20 and (np.abs(np.diff(rises)) > 1e-6).mean() > 0.1):
                raise InputError(f"{table.place}: {doubt}.")
            aligned.warnings.append(doubt)
        return column
    if len(rows) < 2 and column.faults:
        raise InputError(column.faults[min(column.faults)])
    if not unit.per_interval or len(rows) < 2:
        raise InputError(
            f"{table.place}: cumulative is true, so {name} must hold two or more readings of an "
            'amount. Set unit = "kWh", or whatever the meter counts.'
        )
    # A total is read at its row's time, or at the end of an interval that is written out.
    at_end = timeline.label_end or (table.stamps is not None and table.stamps.ends is not None)
    at = (timeline.ends if at_end else timeline.starts)[read]
    later = np.diff(at) > 0
    if not later.any():
        raise InputError(f"{table.place}: the totals of {name} all have one time. Check its dates.")
    faults = _faults(table, rows[1:], rises, later)
    for place in np.flatnonzero(np.isin(timeline.rows, list(column.faults))):
        if 0 < (after := np.searchsorted(read, place)) < len(rows):
            faults[rows[after]] = column.faults[timeline.rows[place]]
    aligned.timeline = replace(
        timeline, rows=rows[1:][later], starts=at[:-1][later], ends=at[1:][later]
    )
    if read[0] == 0 and read[-1] == len(timeline.rows) - 1:
        aligned.slack += timeline.step  # n totals give only n - 1 intervals
    values = np.full(len(column.values), np.nan)
    values[rows[1:]] = rises
    return replace(column, values=values, faults=faults, cumulative=True)


def _runs_up(values: np.ndarray, rises: np.ndarray) -> bool:
    """A meter may be replaced or misread now and then."""
    ups, downs = rises[rises > 0], int((rises < 0).sum())
    if len(rises) < 5 or not len(ups) or downs > len(ups) / 20:
        return False
    share = len(ups) / len(rises)
    far_above = np.median(values[:5]) > 200 * np.median(ups) * share and (share > 0.3 or not downs)
    return bool(far_above or (len(rises) > 100 and share > 0.3 and downs <= len(ups) / 200))


def _faults(table: Table, rows: np.ndarray, rises: np.ndarray, later: np.ndarray) -> dict[int, str]:
    """By the row that ends each interval."""
    faults: dict[int, str] = {}
    for fall in np.flatnonzero(rises < 0).tolist():
        # A wrong total also spoils the leap to it, or back from it.
        around = np.arange(max(fall - 1, 0), min(fall + 100, len(rises)))
        faults |= dict.fromkeys(
            rows[[fall, *around[rises[around] >= -rises[fall]][:1]]].tolist(),
            f"{table.at(rows[fall])}: the running total falls here. "
            "Correct it, or add the old meter's total to the new one's readings.",
        )
    cure = f"Set meter to one of {listed(table.meters.names)}" if table.meters else "Remove one"
    for clash in np.flatnonzero(~later & (rises != 0)).tolist():
        faults |= dict.fromkeys(
            rows[max(clash - 1, 0) : clash + 2].tolist(),
            f"{table.at(rows[clash])}: this time comes again, with another total. {cure}.",
        )
    return faults
