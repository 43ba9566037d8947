"""Tables with several times in each row, as seconds from a study's start."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

import numpy as np

from ...components.time_axis import TimeAxis, zone_named
from ...errors import InputError
from ..schema.series_file import DataFile
from .cells import quoted
from .clock import zone_of, zone_with_offsets
from .clock_changes import instant_in, localised, seconds_of
from .layout import Block
from .stamps import Times
from .table import Stamps
from .time_columns import timed_rows


@dataclass(frozen=True)
class Moments:
    """One time of each of a block's rows, as written."""

    stamps: Stamps  # of the rows that have one
    known: np.ndarray  # for each row
    faults: dict[int, str]  # for each of the others

    @property
    def wall(self) -> np.ndarray:
        """For each row, or NaN. It is in UTC where the rows give their offsets."""
        wall, offsets = np.full(len(self.known), np.nan), self.stamps.offsets
        wall[self.known] = self.stamps.wall - (0 if offsets is None else offsets)
        return wall

    def seconds(self, zone: tzinfo, origin: int, again: np.ndarray | bool = False) -> np.ndarray:
        """Since `origin`, which is in UTC, or NaN. Times that name no zone are in `zone`."""
        stamps, instants = self.stamps, self.wall
        if stamps.offsets is None:
            zone = zone_named(stamps.timezone) if stamps.timezone else zone
            instants[self.known] = localised(stamps.wall, zone, (again & self.known)[self.known])
        return instants - origin


def moments_in(block: Block, groups: Sequence[Collection[int]], options: DataFile) -> list[Moments]:
    """For each group of columns, as a date and a time of day. All have one order of dates."""
    options = options.model_copy(update={"time_column": None, "align": None})

    def read(columns: Collection[int]) -> tuple[Block, Times, dict[int, str]]:
        named = {"time_column": min(columns) + 1} if len(columns) == 1 else {}
        return timed_rows(block.only(columns), options.model_copy(update=named))

    for columns in groups:
        with suppress(InputError):
            if not options.date_order and (order := read(columns)[1].date_order):
                options = options.model_copy(update={"date_order": order})
    found = []
    for columns in groups:
        kept, times, lost = read(columns)
        if times.stamps is None or times.stamps.typical:
            text = " ".join(block.grid.text(block.rows[0], at) for at in columns)
            raise InputError(
                f"{block.grid.at(block.rows[0])}: {quoted(text)} is no date with a year. "
                "Write it as 2024-03-01 13:00."
            )
        stamps = replace(times.stamps, timezone=options.timezone or times.stamps.timezone)
        zone_of(stamps.timezone or "UTC", block.grid.place)
        faults = {int(np.searchsorted(block.rows, row)): why for row, why in lost.items()}
        found.append(Moments(stamps, np.isin(block.rows, kept.rows), faults))
    return found


def study_clock(
    axis: TimeAxis, stamps: Stamps, place: str, doubts: list[str], local: str | None = None
) -> tuple[tzinfo, int]:
    """The study's zone and its start in UTC. A study with no zone is on the file's clock."""
    zone: tzinfo = UTC
    if name := axis.timezone or local or (stamps.offsets is None and stamps.timezone):
        zone = zone_of(name, place)
    elif stamps.offsets is not None:
        order = np.argsort(instants := stamps.wall - stamps.offsets)
        zone = zone_with_offsets(instants[order], stamps.offsets[order], None)
    start = seconds_of(axis.start)
    origin, span = instant_in(zone, start), round(axis.hours * 3600)
    if not axis.timezone and (stamps.timezone or stamps.offsets is not None):
        wall = start + np.linspace(0, span, 50).astype(int)
        ahead = wall - localised(wall, zone)
        if np.ptp(ahead) or not ahead.any():
            doubts.append(
                f"its times are on the clock of {zone}, and the study is taken to start on it; "
                "set time.timezone to the site's"
            )
    return zone, origin
