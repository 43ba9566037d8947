"""Laying a table's rows over a study's steps: by time, by day of the year, or in order."""

import calendar
from dataclasses import dataclass, field, replace

import numpy as np

from ...components.time_axis import TimeAxis, zone_named
from ...errors import InputError
from ..caps import parts_of_a_step
from ..schema.series_file import DataFile
from .clock import Timeline, shifted, timeline_of
from .clock_changes import instant_in, moment_of, seconds_of, wall_in
from .dates import ABSENT, DAY, HOUR, calendar_of, days_from, fixed_zone, spelt
from .table import Table

_STEPS_OF_A_YEAR = (3600, 1800, 1200, 900, 600, 300, 60)


@dataclass
class Alignment:
    """The rows' intervals and the edges of the study's steps, on one clock."""

    timeline: Timeline
    edges: np.ndarray
    slack: int = 0  # how far the study may overhang the file, their clocks being different
    timed: bool = True
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # notes that the user should see at once
    parts: int = 1  # a step's means are taken over so many equal parts of it

    @property
    def part_edges(self) -> np.ndarray:
        seconds = (self.edges[1] - self.edges[0]) // self.parts
        return self.edges[0] + np.arange((len(self.edges) - 1) * self.parts + 1) * seconds

    def divide(self) -> None:
        """Cut the steps into the fewest equal parts that each lie within one reading."""
        timeline, edges = self.timeline, self.edges
        cuts = np.concatenate([edges[:2], timeline.starts, timeline.ends]) - edges[0]
        grain = int(np.gcd.reduce(cuts))
        minutes = 1 if grain % 60 else grain // 60
        self.parts = parts_of_a_step(int(edges[1] - edges[0]) // 60, len(edges) - 1, minutes)

    def to_middles(self) -> np.ndarray | None:
        """Seconds from each part's middle to that of the reading around it, if each has one."""
        edges, step = self.part_edges, self.timeline.step
        seconds, within = edges[1] - edges[0], (edges[:-1] - self.timeline.starts[0]) % step
        return None if (within + seconds > step).any() else (step - seconds) / 2 - within


def step_by_count(rows: int) -> int | None:
    """The step, in seconds, at which so many rows make a year."""
    return next((s for s in _STEPS_OF_A_YEAR if rows * s in (365 * DAY, 366 * DAY)), None)


def undated_step(table: Table, options: DataFile) -> int | None:
    if options.step_minutes:
        return max(round(options.step_minutes * 60), 1)
    return table.step_seconds or step_by_count(len(table.lines))


def align(table: Table, options: DataFile, axis: TimeAxis) -> Alignment:
    if options.year and (table.stamps is None or options.align in ("time", "rows")):
        cause = "there are no dates" if table.stamps is None else f'align is "{options.align}"'
        raise InputError(f"{table.place}: year is {options.year}, but {cause}. Remove year.")
    if table.stamps is None:
        return _without_dates(table, options, axis)
    as_written = seconds_of(axis.start) == table.stamps.wall.min() and not table.stamps.label_end
    if as_written and options.stamps is None:  # the study starts there, so it is no interval's end
        options = options.model_copy(update={"stamps": "start"})
    timeline = timeline_of(table, options, axis.timezone)
    aligned = Alignment(timeline, np.empty(0), notes=list(timeline.notes))
    if options.align == "rows":
        aligned.timeline = timeline = _in_file_order(timeline)
        aligned.edges = _edges(int(timeline.starts[0]), axis)
        aligned.notes.append("its first row is taken as the study's first step")
        return aligned
    aligned.timeline = shifted(timeline, -lateness(table, timeline))
    if options.year:
        aligned.timeline = _of_year(table, aligned.timeline, options.year)
    aligned.edges = _edges(_first_instant(table, aligned, options, axis), axis)
    timeline = aligned.timeline
    apart = aligned.edges[0] >= timeline.ends.max() or aligned.edges[-1] <= timeline.starts.min()
    brushes = min(aligned.edges[-1], timeline.ends.max()) - max(
        aligned.edges[0], timeline.starts[0]
    )
    other_year = table.site is not None and (apart or (0 < brushes <= aligned.slack < _span(axis)))
    asked = options.align == "calendar" or options.year
    if asked or timeline.typical or (other_year and not options.align):
        _over_calendar(aligned)
        year = options.year or moment_of(timeline.wall(timeline.starts[0])).year
        what = "its typical year is" if timeline.typical else f"its days, from {year} on, are"
        loud = not (timeline.typical or options.align or options.year)
        (aligned.warnings if loud else aligned.notes).append(f"{what} laid over the study's dates")
    return aligned


def years_of(timeline: Timeline) -> np.ndarray:
    """Each row's calendar year. A file that begins hours from New Year begins every year then."""
    first = timeline.wall(timeline.starts[0])
    late = first - seconds_of(moment_of(0).replace(year=moment_of(first + DAY).year))
    ahead = first - int(timeline.starts[0]) - (late if abs(late) <= 15 * HOUR else 0)
    return calendar_of((timeline.starts + ahead) // DAY)[0]


def _of_year(table: Table, timeline: Timeline, year: int) -> Timeline:
    years = years_of(timeline)
    if timeline.typical or not (own := years == year).any():
        has = "a typical year" if timeline.typical else f"{years.min()} to {years.max()}"
        raise InputError(f"{table.place}: there is no year {year}: it has {has}. Change year.")
    starts, ends = timeline.starts[own], timeline.ends[own]
    return replace(timeline, rows=timeline.rows[own], starts=starts, ends=ends)


def _span(axis: TimeAxis) -> int:
    return round(axis.step_minutes * 60) * axis.steps


def _edges(first: int, axis: TimeAxis) -> np.ndarray:
    return first + np.arange(axis.steps + 1) * round(axis.step_minutes * 60)


def _in_file_order(timeline: Timeline) -> Timeline:
    if not timeline.typical:
        return timeline
    starts = timeline.starts[0] + np.arange(len(timeline.rows)) * timeline.step
    return replace(timeline, starts=starts, ends=starts + timeline.step)


def lateness(table: Table, timeline: Timeline) -> int:
    """Satellite data is stamped within its hour, at 00:10 or 00:30, and stands for that hour."""
    first, step = int(timeline.starts[0]), timeline.step
    if table.site is None or table.stamps is None or step > HOUR:
        return 0
    if table.stamps.offsets is not None and not first % step:
        return 0  # whole hours of UTC, written on a clock such as India's
    return timeline.wall(first) % step


def _first_instant(table: Table, aligned: Alignment, options: DataFile, axis: TimeAxis) -> int:
    """When the study starts, on the timeline's clock."""
    timeline, start = aligned.timeline, seconds_of(axis.start)
    assert table.stamps is not None
    own = instant_in(timeline.zone, start)
    study_zone = axis.timezone
    in_utc = timeline.anchored and own == start and not timeline.changes_clocks
    if not study_zone and in_utc and not options.timezone:
        study_zone = _local_zone(table, aligned)
    if study_zone and timeline.anchored:
        first = instant_in(zone_named(study_zone), start)
        if table.site is not None or not axis.timezone:
            aligned.slack = abs(first - own) + HOUR
        stated = options.timezone or table.stamps.timezone or table.stamps.offsets is not None
        last = first + _span(axis)
        differs = first != own or timeline.wall(last) != wall_in(zone_named(study_zone), last)
        if differs and not stated:
            aligned.notes.append(
                f"its times do not change with the clocks of {study_zone}, "
                "and are taken to run evenly"
            )
        return first
    window = replace(timeline, starts=np.array([own]), ends=np.array([own + _span(axis)]))
    if window.changes_clocks:
        aligned.warnings.append(
            f"its clocks change like those of {timeline.zone} and the study's do not, so its "
            "hours are taken in their order; set time.timezone to keep both on the wall clock"
        )
    elif timeline.anchored and table.site is None and (options.timezone or not in_utc):
        aligned.notes.append(f"the study's times are taken to be on its clock, {timeline.zone}")
    return own


def _local_zone(table: Table, aligned: Alignment) -> str | None:
    """The clock of a study that names none, for a file in UTC."""
    assert table.stamps is not None
    zone, source = table.stamps.local_zone, "its local times"
    if zone is None and table.site and table.site.longitude is not None:
        zone, source = fixed_zone(round(table.site.longitude / 15)), "the longitude"
    if zone is None:
        aligned.warnings.append(
            "its times are UTC, and so the study's are taken to be; if the other series or the "
            "tariff are on a local clock, set time.timezone"
        )
    elif zone != "UTC":
        aligned.warnings.append(
            f"its times are UTC, and the study's are taken to be {zone}, from {source}; "
            "time.timezone says otherwise"
        )
    return zone


def _over_calendar(aligned: Alignment) -> None:
    """Repeat the file's days, by month and day, in each year of the study."""
    timeline, edges = aligned.timeline, aligned.edges
    ahead = timeline.wall(timeline.starts[0]) - int(timeline.starts[0])
    days, seconds = np.divmod(timeline.starts + ahead, DAY)
    _, month, day = calendar_of(days)
    date = month * 32 + day
    # In a file longer than a year, each time of the year comes from its first occurrence.
    _, first, same = np.unique(date * DAY + seconds, return_index=True, return_inverse=True)
    once = days == days[first][same]
    leap_day, eve = date == 2 * 32 + 29, once & (date == 2 * 32 + 28)
    picks, starts = [], []
    low, high = edges[0] - 2 * DAY, edges[-1] + 2 * DAY
    for year in range(moment_of(low).year, moment_of(high).year + 1):
        moved = days_from(np.full(len(days), year), month, day)
        picks.append(np.flatnonzero(once & (moved != ABSENT)))
        starts.append(moved[picks[-1]] * DAY + seconds[picks[-1]] - ahead)
        march = seconds_of(moment_of(0).replace(year=year, month=3)) - ahead
        if calendar.isleap(year) and not leap_day.any() and eve.any():
            picks.append(np.flatnonzero(eve))
            starts.append(march - DAY + seconds[eve])
            if edges[0] < march and edges[-1] > march - DAY:
                aligned.notes.append(f"it has no 29 February: that of {year} repeats the 28th")
        elif not calendar.isleap(year) and leap_day.any() and edges[0] < march < edges[-1]:
            aligned.notes.append(f"its 29 February is left out, as {year} has none")
    pick, start = np.concatenate(picks), np.concatenate(starts)
    near = np.flatnonzero((start >= low - timeline.step) & (start < high))
    # With no row near the study, keep them all, so that the message can say what there is.
    near = near if len(near) else np.arange(len(start))
    order = near[np.argsort(start[near], kind="stable")]
    if len(order):
        lengths = (timeline.ends - timeline.starts)[pick[order]]
        aligned.timeline = replace(
            timeline,
            rows=timeline.rows[pick[order]],
            starts=start[order],
            ends=start[order] + lengths,
            typical=True,
        )


def _without_dates(table: Table, options: DataFile, axis: TimeAxis) -> Alignment:
    count, start = len(table.lines), seconds_of(axis.start)
    study_step = round(axis.step_minutes * 60)
    step = undated_step(table, options) or study_step
    if options.align == "time" and options.start is None:
        raise InputError(
            f'{table.place}: align is "time", but there are no dates. '
            "Set start to the time of the first row."
        )
    zone = zone_named(axis.timezone or "UTC")
    a_year = count * step in (365 * DAY, 366 * DAY)
    new_year = axis.start.replace(month=1, day=1, hour=0, minute=0, second=0)
    by_calendar = options.align == "calendar" or (
        a_year and not options.align and not options.start and count * step != _span(axis)
    )
    first = instant_in(zone, start)
    origin = first
    if options.start is not None:
        given = options.start.tzinfo or zone_named(options.timezone or axis.timezone or "UTC")
        origin = instant_in(given if axis.timezone else zone, seconds_of(options.start))
    elif by_calendar:
        year = 2000 if count * step == 366 * DAY else 2001
        ahead = seconds_of(new_year) - instant_in(zone, seconds_of(new_year))
        origin = seconds_of(new_year.replace(year=year)) - ahead
        zone = zone_named(f"UTC{'-' if ahead < 0 else '+'}{spelt(abs(ahead))[11:16]}")
    starts = origin + np.arange(count) * step
    timeline = Timeline(np.arange(count), starts, starts + step, step, zone)
    aligned = Alignment(timeline, _edges(first, axis), timed=options.start is not None)
    rows = f"its {count:,} rows have no dates, and are taken as {step / 60:g}-minute steps"
    if by_calendar:
        _over_calendar(aligned)
        aligned.timed = True
        if options.start is None:
            loud = start != seconds_of(new_year) and not options.align
            note = f"{rows} from 1 January" + ('; align = "rows" says otherwise' if loud else "")
            (aligned.warnings if loud else aligned.notes).insert(0, note)
    elif options.start is None:
        leap = a_year and count * step == 365 * DAY and _has_leap_day(start, _span(axis))
        aligned.notes.append(
            f"{rows} from the study's start"
            + (", row for row, 29 February counting as a day like any other" if leap else "")
        )
    return aligned


def _has_leap_day(start: int, span: int) -> bool:
    _, month, day = calendar_of(np.arange(start // DAY, (start + span - 1) // DAY + 1))
    return bool(((month == 2) & (day == 29)).any())
