"""The rules of security in one step: what they cost, and what they leave the bus free to do."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .bus.dispatch import Room, Setpoints
from .generator import Unit, running_cost
from .operating_rules import Reserve, at_step
from .storage import Storage
from .time_axis import TimeAxis
from .weather import Floats

Flags = NDArray[np.bool_]
_ROUNDING = 1e-7  # of a battery's rating


def must_run_steps(units: Sequence[Unit], steps: int) -> Flags:
    """[step, unit]."""
    asked = np.zeros((steps, len(units)), bool)
    for column, unit in zip(asked.T, units, strict=True):
        column[:] = unit.must_run
    return asked


def may_stop(must_run: Flags, down_steps: NDArray[Any]) -> Flags:
    """[step, unit]: whether a rest that begins then would be over before the unit must run."""
    step = np.arange(len(must_run))[:, None]
    due = np.minimum.accumulate(np.where(must_run, step, np.inf)[::-1])[::-1]
    return np.asarray(due - step >= down_steps)


def trip_shortfall_kw(
    reserve: Reserve,
    running: Sequence[tuple[Unit, float, float]],
    storages: Sequence[Storage],
    up_reserve_kw: float,
) -> float:
    """The most by which a unit exceeds a rule on its loss. Each has its output and reserve."""
    inertia_kw = sum(reserve.inertia_kw(one.inertia_s, one.discharge_kw) for one in storages)
    inertia_kw += sum(reserve.inertia_kw(unit.inertia_s, unit.max_kw) for unit, _, _ in running)
    short_kw = 0.0
    for unit, power_kw, own_kw in running:
        if reserve.largest_unit:
            short_kw = max(short_kw, power_kw + own_kw - up_reserve_kw)
        if reserve.limits_rocof:
            own_kw = reserve.inertia_kw(unit.inertia_s, unit.max_kw)
            short_kw = max(short_kw, power_kw + own_kw - inertia_kw)
    return short_kw


class Interlock:
    """Holds the bus to the hard rules, whatever it is asked: must-run, notice and least running."""

    def __init__(
        self,
        units: Sequence[Unit],
        storages: Sequence[Storage],
        least: float | Floats,
        time: TimeAxis,
    ) -> None:
        """`storages` are those that balance."""
        self._least = least
        self._noticed = [index for index, unit in enumerate(units) if unit.notice_hours]
        self._must_run = must_run_steps(units, time.steps)
        self._held = np.flatnonzero(self._must_run.any(axis=0)).tolist()
        self._formers = [
            (b, one.discharge_kw) for b, one in enumerate(storages) if one.grid_forming
        ]
        self._by_cost = sorted(
            range(len(units)), key=lambda index: running_cost(units[index], units[index].min_kw)
        )
        self.used = bool(self._noticed or self._held or np.any(least))

    def apply(self, room: Room, setpoints: Setpoints) -> None:
        """Narrow the room, and add to the set-points the starts that the rules need."""
        may_run = room.unit_may_run = room.unit_may_run[:]
        may_rest = room.unit_may_rest = room.unit_may_rest[:]
        on = list(room.unit_was_on if setpoints.unit_on is None else setpoints.unit_on)
        for unit in self._held:
            if self._must_run[room.step, unit] and may_run[unit]:
                on[unit], may_rest[unit] = 1, 0
        if room.step:  # a study begins with its least number ordered in time
            self._keep_notice(room, on)
        lacking = at_step(self._least, room.step)
        lacking -= sum(room.battery_max_kw[b] >= kw * (1 - _ROUNDING) for b, kw in self._formers)

        def rank(unit: int) -> tuple[bool, bool, bool]:
            return bool(may_rest[unit]), not on[unit], not room.unit_was_on[unit]

        for unit in sorted(self._by_cost, key=rank) if lacking > 0 else ():
            if lacking > 0 and may_run[unit]:
                on[unit], may_rest[unit] = 1, 0
                lacking -= room.unit_was_on[unit] or not room.unit_start_fails[unit]
        self._keep_notice(room, on)
        if setpoints.unit_on is not None:
            setpoints.unit_on = on

    def _keep_notice(self, room: Room, on: list[int]) -> None:
        """The bus neither starts a unit that needs notice, nor stops one that is asked for."""
        for unit in self._noticed:
            if on[unit] and room.unit_may_run[unit]:
                room.unit_may_rest[unit] = 0
            elif not room.unit_was_on[unit]:
                room.unit_may_run[unit] = 0
