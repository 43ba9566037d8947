"""Times on a wall clock to real time, however a file writes the days on which clocks change."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from .dates import DAY, HOUR, spelt

SKIPPED = np.iinfo(np.int64).min  # the instant of a time that the clocks skip
_EPOCH = datetime(1970, 1, 1)
_AROUND = 2 * HOUR  # exports put the missing or repeated hour up to an hour from its place


def seconds_of(moment: datetime) -> int:
    return (moment.replace(tzinfo=None) - _EPOCH) // timedelta(seconds=1)


def moment_of(wall: float) -> datetime:
    return _EPOCH + timedelta(seconds=int(wall))


def wall_in(zone: tzinfo, second: float) -> int:
    return seconds_of(moment_of(second).replace(tzinfo=UTC).astimezone(zone))


def instant_in(zone: tzinfo, wall: int) -> int:
    return seconds_of(moment_of(wall).replace(tzinfo=zone).astimezone(UTC))


def stopped_at(zone: tzinfo, wall: int) -> tzinfo:
    """The clock that keeps the zone's offset at this time for ever."""
    return timezone(timedelta(seconds=wall - instant_in(zone, wall)))


def changes(zone: tzinfo, wall: np.ndarray) -> list[tuple[int, int]]:
    """Around these times: where each skipped or repeated hour begins, and the clocks' jump."""

    def ahead(second: int) -> int:
        return wall_in(zone, second) - second

    def differs(before: int, second: int) -> bool:
        return ahead(second) != before

    found = []
    for a, b in pairwise(range(wall.min() - 2 * DAY, wall.max() + 16 * DAY, 14 * DAY)):
        if jump := ahead(b) - ahead(a):
            at = a + bisect_left(range(a, b), True, key=partial(differs, ahead(a)))
            found.append((at + min(ahead(a), ahead(b)), jump))
    return found


def localised(wall: np.ndarray, zone: tzinfo, again: np.ndarray | bool = False) -> np.ndarray:
    """UTC for each time. One in the hour of a change is on the old clock, unless it is `again`."""
    before = int(wall.min()) - 2 * DAY
    instants = wall - (wall_in(zone, before) - before)
    for low, jump in changes(zone, wall):
        instants -= jump * (wall >= np.where(again & (jump < 0), low, low + abs(jump)))
    return instants


@dataclass
class Laid:
    """Rows taken to be on one zone's wall clock, and what they say for and against that."""

    instants: np.ndarray
    doubled: np.ndarray  # the rows of an hour that the clocks have twice and the file once
    exact: int = 0  # changes that the file has just where the clocks do
    shown: list[bool] = field(default_factory=list)  # for each: whether they go forward
    denied: list[bool] = field(default_factory=list)  # likewise, where the file just runs on
    notes: list[str] = field(default_factory=list)

    @property
    def borne_out(self) -> bool:
        """Many exports show only the changes of spring, or only those of autumn."""
        return any(self.shown.count(way) >= max(self.denied.count(way), 1) for way in (True, False))


def laid_on(
    zone: tzinfo,
    wall: np.ndarray,
    step: int,
    has_readings: Callable[[np.ndarray], bool] = lambda _: True,
) -> Laid:
    """`wall` holds the starts of intervals, in the file's order."""
    laid = Laid(localised(wall, zone), np.zeros(len(wall), bool))
    for low, jump in changes(zone, wall) if step <= HOUR else ():
        first, high, last = low - _AROUND, low + abs(jump), low + abs(jump) + _AROUND
        near = np.flatnonzero((wall >= first) & (wall < last))
        inside = near[(wall[near] >= low) & (wall[near] < high)]
        again = pd.Index(wall[inside]).duplicated()
        laid.instants[inside] -= min(jump, 0) * again
        # Several meters' rows have each time several times.
        each = int((wall[near] < first + step).sum())
        whole = each and wall[near].max() >= last - step
        seconds = len(near) * step / each if whole else 0
        if seconds == last - first - jump:
            laid.exact += again.any() if jump < 0 else not len(inside)
            laid.shown.append(jump > 0)
            if each == 1 and (np.diff(wall[near]) < 0).sum() != 1:  # sorted by the clock, or not
                near = near[np.argsort((wall if jump > 0 else laid.instants)[near], kind="stable")]
            # There are as many rows as real steps, so what their times say does not matter.
            count, by_time = np.arange(len(near)), wall[near[0]] == wall[near[each - 1]]
            places = count // each if by_time else count % (len(near) // each)
            laid.instants[near] = laid.instants[near].min() + places * step
        elif jump > 0 and len(inside):
            laid.instants[inside] = SKIPPED
            if has_readings(inside):
                laid.denied.append(True)
                laid.notes.append(f"the clocks skip {spelt(low)}, so its readings are left out")
            else:
                laid.exact += 1
                laid.shown.append(True)
        elif jump < 0 and seconds == last - first:
            laid.instants[inside] = instant_in(zone, low) + 2 * (wall[inside] - low)
            laid.doubled[inside] = True
            laid.denied.append(False)
            laid.notes.append(
                f"the clocks repeat {spelt(low)} and the file does not, "
                "so that hour's readings last twice as long"
            )
    return laid
