"""An archive's table to its values, each with its time of issue and the time that it is for."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from ...components.time_axis import TimeAxis
from ...errors import InputError
from ..schema.series_file import INLINE, ForecastFile
from .cells import quoted
from .clock import zone_of
from .clock_changes import laid_on, stopped_at
from .columns import columns_of
from .dates import DAY, HOUR
from .files import of_meter, read_grids
from .headings import folded
from .layout import Block, find_blocks
from .meters import meters_in
from .numerals import to_numbers
from .records import Moments, moments_in, study_clock
from .series import chosen_column, names_of
from .table import Column, Table
from .time_columns import column_named, counts_hours
from .units import Quantity, without_unit

_SECONDS = {"min(utes?|s)?|m": 60, "h(ours?|rs?)?|f(hr?)?": HOUR, "d(ays?)?": DAY}
_LEAD_COLUMN = re.compile(r"(forecast)?(lead(time)?|horizon|step|fhr?|\w*ahead)(in)?[a-z]{0,7}")
_NOT_FOR_ARCHIVES = ("align", "year", "start", "cumulative", "table")


@dataclass(frozen=True)
class Forecasts:
    rows: pd.DataFrame  # `issued` and `time` in seconds from the study's start, `value`, `row`
    faults: dict[int, str]  # by the index of `rows`
    table: Table  # with only the columns of values
    label_end: bool
    has_every_lead: bool  # no value can be absent, as each lead time has a column


def read_forecasts(
    source: ForecastFile,
    axis: TimeAxis,
    quantity: Quantity,
    folder: Path,
    notes: list[str],
    doubts: list[str],
) -> Forecasts:
    """Each row has the time that it is for, or a lead time, or a column for each lead time."""
    block, source = _block(source, folder)
    grid, groups = block.grid, _time_columns(block, source)
    timing = {at for group in groups for at in group}
    moments = _moments(block, groups, source)
    zone, origin = study_clock(axis, moments[-1].stamps, grid.place, doubts)
    issued, *valid = _on_their_clock(moments, zone, grid.place, notes)
    dated = len(groups[0]) == 1 and ":" not in block.sample[0, groups[0][0]]
    if dated and not (issued.stamps.wall % DAY).any() and not source.file.startswith(INLINE):
        doubts.append(
            "its issues have no time of day, and are taken to be known from 00:00; if they came "
            "later, the run sees them too soon, so write their times"
        )
    columns = columns_of(block, source, timing)
    lead = next((one for one in columns if _LEAD_COLUMN.fullmatch(folded(one.name))), None)
    columns = [
        one for one in columns if one is not lead and not (one.is_counter and one.position == 1)
    ]
    table = Table(grid.file, grid.sheet, grid.lines[block.rows], columns, None)
    if not columns:
        raise InputError(f"{table.at(0)}: there is no column of forecasts. Check separator.")
    wide = not (valid or lead)
    columns = _lead_columns(table, source) if wide else [chosen_column(table, source, quantity)]
    target = valid[0].wall if valid else lead.values if lead else 0
    codes = pd.DataFrame({"a": issued.wall, "b": target}).groupby(["a", "b"], dropna=False).ngroup()
    # What comes again in the hour that the clocks repeat is of the later hour.
    again = codes.duplicated().to_numpy()
    start = issued.seconds(zone, origin, False if valid else again)
    if valid:
        time, faults = valid[0].seconds(zone, origin, again), valid[0].faults
    elif lead:
        time = start + lead.values * _unit_seconds(table, lead.name, lead.values, source, axis)
        faults = {
            row: lead.faults.get(row, f"{table.at(row)}: the lead time is empty. Correct it.")
            for row in np.flatnonzero(np.isnan(lead.values)).tolist()
        }
    else:
        numbers = np.array([_lead_in(one) for one in columns])
        units = [_unit_seconds(table, one.name, numbers, source, axis) for one in columns]
        time, faults = start + (numbers * units)[:, None], {}
    rows = {
        "issued": np.tile(start, len(columns)),
        "time": time.ravel().round(),
        "value": np.concatenate([one.values for one in columns]),
        "row": np.tile(np.arange(len(start)), len(columns)),
    }
    return Forecasts(
        pd.DataFrame(rows),
        {
            at * len(start) + row: why
            for at, column in enumerate(columns)
            for row, why in (column.faults | faults | issued.faults).items()
        },
        replace(table, columns=columns, meters=meters_in(block, codes.to_numpy(), timing)),
        source.stamps == "end" if source.stamps else bool(valid and valid[0].stamps.label_end),
        wide,
    )


def _block(source: ForecastFile, folder: Path) -> tuple[Block, ForecastFile]:
    """The longest table, with all that continue it under the same headings."""
    grids, options = read_grids(source, folder)
    file, blocks = grids[0].file, [block for grid in grids for block in find_blocks(grid)]
    if keys := source.given(*_NOT_FOR_ARCHIVES) or ["gaps"] * (source.gaps == "previous-day"):
        raise InputError(f"{file}: this {keys[0]} has no effect beside issued_column. Remove it.")
    if not blocks:
        raise InputError(f"{file}: there are no rows of forecasts. Check that it is complete.")
    blocks = blocks if source.meter is None else of_meter(file, blocks, options)
    longest = max(blocks, key=lambda block: len(block.rows))
    blocks = [block for block in blocks if block.headings == longest.headings]
    if any(block.grid is not longest.grid for block in blocks):
        raise InputError(f"{file}: several sheets have forecasts. Set sheet, or put them on one.")
    whole = replace(blocks[0], rows=np.concatenate([block.rows for block in blocks]))
    return whole, source.model_copy(update={"decimal": options.decimal})


def _time_columns(block: Block, source: ForecastFile) -> list[list[int]]:
    """Those of the issue and, if there are any, those of the time that a row is for."""

    def with_clock(wanted: str | int, key: str) -> list[int]:
        at = column_named(block, wanted, key)
        follows = block.kinds[at + 1 :][:1] == ["clock"] or counts_hours(block, at + 1)
        return [at, at + 1] if follows and ":" not in block.sample[0, at] else [at]

    assert source.issued_column is not None
    issue = with_clock(source.issued_column, "issued_column")
    if source.time_column is not None:
        return [issue, with_clock(source.time_column, "time_column")]
    others = [at for at in range(len(block.kinds)) if at not in issue]
    times = [at for at in others if block.kinds[at] in ("date", "clock")]
    times = with_clock(times[0] + 1, "time_column") if len(times) == 1 else times
    titled = [at for at in others if re.match("valid|target|time|date", folded(block.headings[at]))]
    return list(filter(None, [issue, times or titled[:1]]))


def _moments(block: Block, groups: list[list[int]], source: ForecastFile) -> list[Moments]:
    """An issue's hour is the clock's. Counted from 1, as a series' may be, it would be too soon."""
    (date, *hours), *rest = groups
    if not hours or block.kinds[hours[0]] != "number":
        return moments_in(block, groups, source)
    issued, *valid = moments_in(block, [[date], *rest], source)
    count = to_numbers(block.cells(hours[0]), ".")[0]
    if len(bad := np.flatnonzero(~((count >= 0) & (count <= 24)))):
        place = block.grid.at(block.rows[bad[0]])
        raise InputError(f"{place}: the hour of issue must be from 0 to 24. Correct it.")
    wall = issued.stamps.wall + (count[issued.known] * HOUR).astype(np.int64)
    return [replace(issued, stamps=replace(issued.stamps, wall=wall)), *valid]


def _on_their_clock(
    moments: list[Moments], zone: tzinfo, place: str, notes: list[str]
) -> list[Moments]:
    """As in a plain series, times that run on through the clocks' changes keep one offset."""
    stamps = moments[-1].stamps
    zone = zone_of(stamps.timezone, place) if stamps.timezone else zone
    pairs = pd.DataFrame({"issued": moments[0].wall, "wall": moments[-1].wall}).dropna()
    counts = pairs.value_counts().groupby("wall").max()
    wall = np.repeat(counts.index.to_numpy(np.int64), counts // max(counts.min(), 1))
    if stamps.offsets is not None or len(counts) < 2:
        return moments
    laid = laid_on(zone, wall, int(np.median(np.diff(counts.index))))
    if laid.borne_out or not laid.denied:
        return moments
    notes.append(f"its times do not change with the clocks of {zone}, and are taken to run evenly")
    steady = str(stopped_at(zone, int(wall[0])))
    return [
        replace(one, stamps=replace(one.stamps, timezone=steady))
        if one.stamps.timezone == stamps.timezone
        else one
        for one in moments
    ]


def _lead_in(column: Column) -> float:
    """The last number in a heading: 6 of "pv2_+6h (kW)", and 0.25 of "00:15"."""
    found = re.findall(r"(\d{1,6}(?:\.\d+)?)(?::(\d\d)(?::00)?)?", without_unit(column.name))
    unnamed = column.name == f"column {column.position}"
    return np.nan if unnamed or not found else float(found[-1][0]) + int(found[-1][1] or 0) / 60


def _lead_columns(table: Table, source: ForecastFile) -> list[Column]:
    """`column` picks those whose headings have it, where several quantities stand side by side."""
    wanted = folded(str(source.column or ""))
    columns = [one for one in table.columns if not np.isnan(_lead_in(one))]
    columns = [one for one in columns if wanted in folded(" ".join((one.name, *one.other_names)))]
    stems = {re.sub(r"\d+(\.\d+)?(?=\D*$)", "", without_unit(one.name)) for one in columns}
    stems = {re.sub(rf"({'|'.join(_SECONDS)}|\d)+$", "", folded(stem)) for stem in stems}
    if len(stems) != 1 or len({one.unit for one in columns}) > 1:
        raise InputError(
            f"{table.place}: the columns are not the lead times of one quantity, as "
            f'"1h" and "2h" would be: {names_of(table.columns)}. Set column to the word that the '
            "right ones share, or time_column to the times that the forecasts are for."
        )
    return columns


def _unit_seconds(
    table: Table, heading: str, numbers: np.ndarray, source: ForecastFile, axis: TimeAxis
) -> float:
    """What a lead time of 1 is: by its heading, or else by `step_minutes` or the study's step."""
    words = re.findall(r"[a-z]+", heading.casefold().replace(":", " h "))
    for word in reversed(words):
        for pattern, seconds in _SECONDS.items():
            if re.fullmatch(pattern, word):
                return seconds
    apart = np.diff(np.unique(numbers[~np.isnan(numbers)])).min(initial=np.inf)
    apart = apart if np.isfinite(apart) else 1.0
    if source.step_minutes or axis.step_minutes in (apart, 60 * apart):
        return float((source.step_minutes or axis.step_minutes) * 60 / apart)
    raise InputError(
        f"{table.place}: {quoted(heading)} does not say whether lead times are in hours, minutes "
        "or steps. Set step_minutes to the time from one to the next."
    )
