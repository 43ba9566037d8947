"""Times as written to intervals in real time: order, step, time zones and clock changes."""

from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from ...components.time_axis import zone_named
from ...errors import InputError
from ..schema.series_file import DataFile
from .clock_changes import SKIPPED, Laid, laid_on, localised, stopped_at, wall_in
from .dates import DAY, HOUR, spelt
from .table import Stamps, Table
from .weather_formats import is_patchwork, skips_leap_day

# One zone for each common rule of when clocks change, and the others that share America's.
_USUAL_ZONES = [
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Santiago",
    "Atlantic/Azores",
    "Asia/Jerusalem",
    "Africa/Cairo",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "America/Anchorage",
    "America/Halifax",
    "America/St_Johns",
    "Australia/Adelaide",
]
_SAM_KINDS = ("SAM", "NSRDB", "WIND Toolkit")


@dataclass(frozen=True)
class Timeline:
    """A table's rows in order of time, in seconds since 1970 on a clock that never changes."""

    rows: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    step: int
    zone: tzinfo = UTC  # gives the file's wall clock
    anchored: bool = False  # the seconds are true UTC: the zone is known, not just its changes
    typical: bool = False
    label_end: bool = False
    notes: tuple[str, ...] = ()

    def wall(self, second: float) -> int:
        return wall_in(self.zone, second)

    def spelt(self, second: float) -> str:
        return spelt(self.wall(second))

    @property
    def changes_clocks(self) -> bool:
        probes = np.linspace(self.starts[0], self.ends[-1] - 1, 50).astype(int).tolist()
        return len({self.wall(second) - second for second in probes}) > 1


def zone_of(name: str, place: str) -> tzinfo:
    try:
        return zone_named(name)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def timeline_of(table: Table, options: DataFile, study_zone: str | None = None) -> Timeline:
    """`study_zone` is tried first for a file that does not name its own."""
    assert table.stamps is not None
    stamps = table.stamps
    notes: list[str] = []
    rows = np.arange(len(stamps.wall))
    moves = np.diff(stamps.wall)
    if (moves < 0).sum() > (moves > 0).sum():
        rows = rows[::-1]
    wall, step = _regular(stamps.wall[rows], table, options, notes)
    label_end = _labels_end(stamps, wall, step, options, notes)
    shift = step if label_end else 0
    typical = stamps.typical or is_patchwork(wall - shift)
    typical |= table.kind in _SAM_KINDS and skips_leap_day(wall - shift)
    named = options.timezone or stamps.timezone
    zone: tzinfo
    if stamps.offsets is not None:
        laid, anchored = Laid(wall - shift - stamps.offsets[rows], np.zeros(len(wall), bool)), True
        zone = zone_with_offsets(laid.instants + shift, stamps.offsets[rows], study_zone)
    else:
        laid, zone, anchored = _on_a_clock(
            table, rows, wall - shift, step, named, study_zone, typical
        )
    notes += laid.notes
    instants, exists = laid.instants, laid.instants != SKIPPED
    order = np.flatnonzero(exists)[np.argsort(instants[exists], kind="stable")]
    if typical:  # the file's own order: its years mean nothing
        order = np.flatnonzero(exists)
    if not len(order):
        raise InputError(f"{table.at(0)}: the clocks skip this time in {named}. Set timezone.")
    written = None if stamps.ends is None else (stamps.ends - stamps.wall)[rows[order]]
    doubled = laid.doubled[order]
    labelled = instants[order] + shift * (1 + doubled)
    lengths = np.where(doubled, 2 * step, _lengths(labelled, step, written, label_end))
    starts = labelled - (lengths if label_end else 0)
    return Timeline(
        rows[order],
        starts,
        starts + lengths,
        step,
        zone,
        anchored,
        typical,
        label_end,
        tuple(notes),
    )


def _regular(
    wall: np.ndarray, table: Table, options: DataFile, notes: list[str]
) -> tuple[np.ndarray, int]:
    """The usual step, and the times without a logger's or a spreadsheet's jitter."""
    assert table.stamps is not None
    moves = np.abs(np.diff(wall))
    moves = moves[moves > 0]
    if options.step_minutes:
        step = max(round(options.step_minutes * 60), 1)
    elif len(moves):
        step = int(np.partition(moves, (len(moves) - 1) // 2)[(len(moves) - 1) // 2])
        step = round(step / 60) * 60 if step > 50 else step
    elif table.stamps.ends is not None:
        step = max(int(table.stamps.ends[0] - table.stamps.wall[0]), 1)
    else:
        raise InputError(
            f"{table.at(0)}: all rows have the time {spelt(wall[0])}, which gives no step. "
            "Set time_column to the column with the times, or set step_minutes."
        )
    if (moves % step).any():
        grain = min(step, HOUR)
        off = (wall + grain // 2) % grain - grain // 2
        slight = np.abs(off) <= grain / 10
        if (off := off * slight).any() and slight.mean() > 0.95:
            notes.append(f"times are rounded to the step, by at most {np.abs(off).max()} s")
            return wall - off, step
        _, counts = np.unique(moves, return_counts=True)
        stated = options.step_minutes or table.stamps.ends is not None
        if np.sort(counts)[-2:].sum() < 0.6 * len(moves) and step < 28 * DAY and not stated:
            raise InputError(
                f"{table.at(1)}: the times are not evenly spaced. "
                "Set step_minutes to the longest time for which a reading holds."
            )
    return wall, step


def _labels_end(
    stamps: Stamps, wall: np.ndarray, step: int, options: DataFile, notes: list[str]
) -> bool:
    if options.stamps or stamps.ends is not None:
        return options.stamps == "end" and stamps.ends is None
    if stamps.label_end:
        notes.append("each time labels the end of its interval")
    elif stamps.label_start or stamps.timezone:
        return False
    elif step < DAY and (wall[0] % DAY, wall[-1] % DAY) == (step, 0):
        notes.append(
            "the times run from one step after midnight to midnight, so each is taken to label "
            'the end of its interval; stamps = "start" says otherwise'
        )
        return True
    return stamps.label_end


def _lengths(
    times: np.ndarray, step: int, written: np.ndarray | None, label_end: bool
) -> np.ndarray:
    """How long each reading lasts: a step, or up to the next where the file changes its step."""
    if label_end:
        return _lengths(-times[::-1], step, written, False)[::-1]
    new = np.append(True, np.diff(times) != 0)
    moves = np.append(np.diff(times[new]), 0)
    moves[moves < 0] = 0
    lengths = np.where(moves == 0, step, np.minimum(moves, step))
    if ((moves != step) & (moves != 0)).any():
        run = np.cumsum(np.append(True, np.diff(moves) != 0))
        steady = (np.bincount(run)[run] >= 12) & (moves <= max(DAY, step))
        # Days and months differ in length.
        slack = 3 * DAY + HOUR if step >= 28 * DAY else HOUR if step >= DAY else 0
        lengths = np.where((steady | (moves <= step + slack)) & (moves > 0), moves, lengths)
        if len(moves) > 1 and steady[-2]:
            lengths[-1] = lengths[-2]
    if step >= 28 * DAY and step <= 31 * DAY:
        lengths[-1] = pd.Timestamp(abs(int(times[-1])) + DAY, unit="s").days_in_month * DAY
    moves, lengths = moves[np.cumsum(new) - 1], lengths[np.cumsum(new) - 1]
    if written is None:
        return lengths
    # "00:00 - 00:14" names its last minute, and a clock change distorts the written length.
    written = np.where(written % 300 == 240, written + 60, (written + 1) // 60 * 60)
    fits = (written <= moves) & (moves - written != HOUR)
    return np.where((written > 0) & (fits | (moves == 0)), written, lengths)


def _has_readings(table: Table, rows: np.ndarray) -> bool:
    """Exports fill the hour that clocks skip with nothing, or with zeros among other values."""
    if not len(rows):
        return False
    beside = np.clip([rows.min() - 1, rows.max() + 1], 0, len(table.lines) - 1)
    columns = [column.values for column in table.columns if not column.is_counter]
    return any(np.nan_to_num(values[rows]).any() for values in columns) or all(
        (values[rows[0]] == values[beside]).any() for values in columns
    )


def _irregular(times: np.ndarray, step: int) -> int:
    return int((np.diff(np.sort(times)) != step).sum())


def _on_a_clock(
    table: Table,
    rows: np.ndarray,
    wall: np.ndarray,
    step: int,
    named: str | None,
    study_zone: str | None,
    typical: bool,
) -> tuple[Laid, tzinfo, bool]:
    """The rows in real time, the clock that they follow, and whether its zone is known.

    That is the file's zone or else the study's, unless the rows run on through its changes.
    """

    zone = zone_of(named or study_zone or "UTC", table.place)
    own = laid_on(zone, wall, step, lambda picked: _has_readings(table, rows[picked]))
    faults = _irregular(wall, step)
    if step >= DAY or (own.borne_out and not (typical and named)):
        return own, zone, bool(named or study_zone)
    if faults and not named:
        usual = [(laid_on(one, wall, step), one) for one in map(zone_named, _USUAL_ZONES[:10])]
        # Among many gaps, one is bound to lie near some zone's change.
        fitting = [one for one in usual if one[0].borne_out and (one[0].exact or faults < 10)]
        if fitting:
            return *max(fitting, key=lambda one: (one[0].exact, len(one[0].shown))), False
    mends = _irregular(own.instants, step) < faults
    if faults and not (own.denied or typical) and (step <= HOUR or mends):
        return own, zone, bool(named or study_zone)
    steady = stopped_at(zone, int(wall[0] if named else wall.min()))
    even = Laid(localised(wall, steady), np.zeros(len(wall), bool))
    if named and (even.instants != own.instants).any():
        even.notes.append(
            f"its times do not change with the clocks of {zone}, and are taken to run evenly"
        )
    return even, zone if named else steady, bool(named or study_zone)


def zone_with_offsets(instants: np.ndarray, offsets: np.ndarray, study_zone: str | None) -> tzinfo:
    """A zone that has the rows' offsets from UTC."""
    changes = np.flatnonzero(np.diff(offsets))[:20]
    probes = [(int(instants[i]), int(offsets[i])) for i in (*changes, *(changes + 1))]
    for name in [*filter(None, [study_zone]), *_USUAL_ZONES] if probes else ():
        zone = zone_named(name)
        if all(wall_in(zone, second) - second == offset for second, offset in probes):
            return zone
    return timezone(timedelta(seconds=int(np.clip(offsets[0], 1 - DAY, DAY - 1))))


def shifted(timeline: Timeline, seconds: int) -> Timeline:
    return replace(timeline, starts=timeline.starts + seconds, ends=timeline.ends + seconds)
