"""Times as written to intervals in real time: order, step, time zones and clock changes."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from ...components.time_axis import zone_named
from ...errors import InputError
from ..schema.series_file import DataFile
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
_EPOCH = datetime(1970, 1, 1)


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


def seconds_of(moment: datetime) -> int:
    return (moment.replace(tzinfo=None) - _EPOCH) // timedelta(seconds=1)


def moment_of(wall: float) -> datetime:
    return _EPOCH + timedelta(seconds=int(wall))


def wall_in(zone: tzinfo, second: float) -> int:
    return seconds_of(moment_of(second).replace(tzinfo=UTC).astimezone(zone))


def instant_in(zone: tzinfo, wall: int) -> int:
    return seconds_of(moment_of(wall).replace(tzinfo=zone).astimezone(UTC))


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
        instants, anchored = wall - stamps.offsets[rows], True
        zone = _zone_with_offsets(instants, stamps.offsets[rows], study_zone)
    elif named:
        zone, anchored = zone_of(named, table.place), True
        instants = _in_named_zone(table, rows, wall, shift, step, zone, typical, notes)
    else:
        instants, zone, anchored = _in_unnamed_zone(table, rows, wall, shift, step, study_zone)
    exists = instants != _SKIPPED
    order = np.flatnonzero(exists)[np.argsort(instants[exists], kind="stable")]
    if typical:  # the file's own order: its years mean nothing
        order = np.flatnonzero(exists)
    if not len(order):
        raise InputError(f"{table.at(0)}: the clocks skip this time in {named}. Set timezone.")
    written = None if stamps.ends is None else (stamps.ends - stamps.wall)[rows[order]]
    lengths = _lengths(instants[order], step, written, label_end)
    starts = instants[order] - (lengths if label_end else 0)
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
        if 0 < np.abs(off).max() <= grain / 10:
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
    trusted = (written > 0) & ((written <= moves) | (moves == 0))
    return np.where(trusted & (np.abs(written - moves) != HOUR), written, lengths)


_SKIPPED = np.iinfo(np.int64).min  # what pandas gives a time that the clocks skip


def _localised(wall: np.ndarray, zone: tzinfo) -> np.ndarray:
    """UTC for each time. Of a time that comes twice, the first is the one before the change."""
    # pandas asks a zone about each row, so it gets only those near a change of the clocks.
    day_of_row, days = pd.factorize(wall // DAY)
    probes = (days[:, None] * DAY + [-3 * HOUR, DAY + 3 * HOUR]).tolist()
    ahead = np.array([[at - instant_in(zone, at) for at in pair] for pair in probes]).reshape(-1, 2)
    instants = wall - ahead[day_of_row, 0].astype(np.int64)
    near = (ahead[:, 0] != ahead[:, 1])[day_of_row]
    index = pd.DatetimeIndex(wall[near].astype("datetime64[s]").astype("datetime64[ns]"))
    local = index.tz_localize(zone, ambiguous=~index.duplicated(), nonexistent="NaT")
    instants[near] = np.where(local.isna(), _SKIPPED, local.asi8 // 10**9)
    return instants


def _follows(
    table: Table, rows: np.ndarray, wall: np.ndarray, shift: int, step: int, zone: tzinfo
) -> np.ndarray | None:
    """UTC for each row, if the rows bear the zone's clock changes out."""
    best, fewest = None, _irregular(np.sort(wall), step)
    # An interval's end is written either on the clock that it began on or on the new one.
    for back in dict.fromkeys((0, shift)):
        instants = _localised(wall - back, zone)
        skipped = instants == _SKIPPED
        if skipped.all() or _has_readings(table, rows[skipped]):
            continue
        faults = _irregular(np.sort(instants[~skipped]), step)
        if faults < fewest or (skipped.any() and best is None):
            best, fewest = np.where(skipped, _SKIPPED, instants + back), faults
    return best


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
    return int((np.diff(times) != step).sum())


def _in_named_zone(
    table: Table,
    rows: np.ndarray,
    wall: np.ndarray,
    shift: int,
    step: int,
    zone: tzinfo,
    typical: bool,
    notes: list[str],
) -> np.ndarray:
    if isinstance(zone, timezone):
        return wall - zone.utcoffset(None) // timedelta(seconds=1)
    if step >= DAY:
        return np.array([instant_in(zone, second) for second in wall.tolist()])
    instants = None if typical else _follows(table, rows, wall, shift, step, zone)
    if instants is not None:
        return instants
    first, instants = int(wall[0]), _localised(wall, zone)
    even = wall - first + instant_in(zone, first)
    if (instants != even).any():
        if _irregular(np.sort(wall), step) and (instants != _SKIPPED).all():
            return instants
        notes.append(
            f"its times do not change with the clocks of {zone}, and are taken to run evenly"
        )
    return even


def _in_unnamed_zone(
    table: Table, rows: np.ndarray, wall: np.ndarray, shift: int, step: int, study_zone: str | None
) -> tuple[np.ndarray, tzinfo, bool]:
    names = [study_zone] if study_zone else []
    if step <= HOUR:
        for name in names + _zones_worth_trying(wall, step):
            zone = zone_of(name, table.place)
            instants = _follows(table, rows, wall, shift, step, zone)
            if instants is not None:
                return instants, zone, name == study_zone
    if not study_zone:
        return wall, UTC, False
    zone = zone_of(study_zone, table.place)
    if step >= DAY:
        return np.array([instant_in(zone, second) for second in wall.tolist()]), zone, True
    first = int(wall.min())
    ahead = first - instant_in(zone, first)
    return wall - ahead, timezone(timedelta(seconds=ahead)), True


def _zones_worth_trying(wall: np.ndarray, step: int) -> list[str]:
    """Those of the usual zones that change their clocks just where the file skips or repeats."""
    ordered = np.sort(wall)
    odd = ordered[:-1][np.isin(np.diff(ordered), (0, step + HOUR))]
    names = []
    for name in _USUAL_ZONES[:10]:
        zone = zone_named(name)
        near = _localised(np.concatenate([odd - HOUR, odd + HOUR + step]), zone)
        if len(odd) and (np.diff(near.reshape(2, -1), axis=0) != 2 * HOUR + step).any():
            names.append(name)
    return names


def _zone_with_offsets(instants: np.ndarray, offsets: np.ndarray, study_zone: str | None) -> tzinfo:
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
