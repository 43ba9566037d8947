"""The bus's rules for storage that do not depend on how it balances a step.

Each narrows the room, and has the step settled again: least powers, export of a surplus only, and
cars that give more than the site can take. Then what is lacking is taken from those that can wait.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .bus.dispatch import Dispatch, Room, Setpoints
from .bus.settle import Bus
from .storage import Storage

_LONG_HOURS = 1e4  # the laxity of one that needs nothing


class StorageBus(Bus):
    """`scheduled` are the storages that keep to their set-points, in the order of `flexible_kw`."""

    def __init__(
        self, *equipment: Any, scheduled: Sequence[Storage], hours: float, surplus_only: bool
    ) -> None:
        super().__init__(*equipment)
        self._most_kw = np.array([one.charge_kw for one in scheduled])
        self._hours, self._surplus_only = hours, surplus_only
        self._least = [
            index
            for index, one in enumerate(self.batteries)
            if one.min_charge_kw or one.min_discharge_kw
        ]

    def settle(self, room: Room, setpoints: Setpoints) -> Dispatch:
        dispatch = super().settle(room, setpoints)
        if not (room.flexible_kw or self._least or self._surplus_only):
            return dispatch
        clipped = dispatch.clipped
        for _ in range(2 * len(self._least) + 4):
            narrower = (
                self._without_spare_discharge(room, setpoints, dispatch)
                or self._without_stored_export(room, dispatch)
                or self._at_least_power(room, setpoints, dispatch)
            )
            if narrower is None:
                break
            room, dispatch = narrower, super().settle(narrower, setpoints)
        lacking_kw = dispatch.unserved_kw - setpoints.unserved_kw  # what is planned is the load's
        dispatch.flexible_kw = self.after_cuts(room, room.flexible_kw, lacking_kw)
        dispatch.clipped = clipped
        return dispatch

    def after_cuts(self, room: Room, asked_kw: list[float], lacking_kw: float) -> list[float]:
        """What each draws, with the least laxity after the step as high as it can be."""
        if lacking_kw <= 0 or not asked_kw:
            return asked_kw[:]
        drawn_kw = np.maximum(asked_kw, 0.0)
        given_kw, left_kw = asked_kw - drawn_kw, drawn_kw.sum() - lacking_kw
        if left_kw <= 0:
            return given_kw.tolist()
        # One that draws p is left with a laxity of `idle_hours` + p / `per_hour_kw`.
        idle_hours = np.minimum(room.flexible_laxity_hours or 0.0, _LONG_HOURS) - self._hours
        per_hour_kw = np.maximum(self._most_kw, 1e-12) / self._hours
        edges = np.append(idle_hours + 0 * drawn_kw, idle_hours + drawn_kw / per_hour_kw)
        order = edges.argsort()
        slopes = np.append(per_hour_kw, -per_hour_kw)[order].cumsum().clip(min=0)
        totals_kw = np.append(0.0, (slopes[:-1] * np.diff(edges[order])).cumsum())
        level = np.interp(left_kw, totals_kw, edges[order])
        drawn_kw = ((level - idle_hours) * per_hour_kw).clip(0.0, drawn_kw)
        return (given_kw + drawn_kw * left_kw / (drawn_kw.sum() or 1.0)).tolist()

    def redraw(self, room: Room, drawn_kw: list[float]) -> None:
        """Put these draws in place of the room's. What they lack is shared as in a shortage, but
        none gives up what it could not make good later."""
        planned_kw = np.array(room.flexible_kw)
        waits = np.minimum(room.flexible_laxity_hours, self._hours) / self._hours
        due_kw = np.minimum(planned_kw, self._most_kw * (1 - waits))
        asked_kw = np.where(
            np.less(drawn_kw, 0) & (due_kw <= 0), drawn_kw, np.maximum(planned_kw, drawn_kw)
        )
        lacking_kw = float(asked_kw.sum() - np.sum(drawn_kw))
        shared_kw = np.array(self.after_cuts(room, asked_kw.tolist(), lacking_kw))
        shared_kw = np.where(due_kw > 0, np.maximum(shared_kw, due_kw), shared_kw)
        room.load_kw += float(shared_kw.sum() - planned_kw.sum())
        room.flexible_kw = shared_kw.tolist()

    def _without_spare_discharge(
        self, room: Room, setpoints: Setpoints, dispatch: Dispatch
    ) -> Room | None:
        """Cars give less, sooner than power is dumped, curtailed or sold against the rule."""
        given_kw = _given_kw(room)
        if not given_kw:
            return None
        caps_kw = map(min, setpoints.plant_kw or room.plant_max_kw, room.plant_max_kw)
        spare_kw = max(dispatch.dumped_kw - setpoints.dumped_kw, 0.0)
        spare_kw += max(sum(caps_kw) - sum(dispatch.plant_kw), 0.0)
        spare_kw = min(spare_kw + self._sold_kw(room, dispatch), given_kw)
        if spare_kw <= self.tolerance_kw:
            return None
        flexible_kw = [kw * (1 - spare_kw / given_kw) if kw < 0 else kw for kw in room.flexible_kw]
        return replace(room, flexible_kw=flexible_kw, load_kw=room.load_kw + spare_kw)

    def _sold_kw(self, room: Room, dispatch: Dispatch) -> float:
        """The export that is no surplus, where that is forbidden."""
        if not self._surplus_only:
            return 0.0
        made_kw = sum(dispatch.plant_kw) + sum(dispatch.unit_kw)
        surplus_kw = max(made_kw - room.load_kw - _given_kw(room) - room.loss_kw, 0.0)
        return max(-dispatch.grid_kw - surplus_kw, 0.0)

    def _without_stored_export(self, room: Room, dispatch: Dispatch) -> Room | None:
        if (sold_kw := self._sold_kw(room, dispatch)) <= self.tolerance_kw:
            return None
        highs_kw = [
            max(min(high_kw, 0.0), low_kw)
            for low_kw, high_kw in zip(room.battery_min_kw, room.battery_max_kw, strict=True)
        ]
        has_surplus = -dispatch.grid_kw - sold_kw > self.tolerance_kw
        if has_surplus and highs_kw != room.battery_max_kw:
            return replace(room, battery_max_kw=highs_kw)
        return replace(room, grid_min_kw=0.0)

    def _at_least_power(self, room: Room, setpoints: Setpoints, dispatch: Dispatch) -> Room | None:
        """One under its least power stops or comes up to it: whichever loses less, needs fewer
        units, or else is nearer."""
        for index in self._least:
            battery, power_kw = self.batteries[index], dispatch.battery_kw[index]
            if battery.possible_kw(power_kw) or abs(power_kw) <= self.nothing_kw:
                continue
            low_kw, high_kw = room.battery_min_kw[index], room.battery_max_kw[index]
            if power_kw > 0:
                least_kw = battery.min_discharge_kw
                ranges_kw = [(min(low_kw, 0.0), 0.0), (min(least_kw, high_kw), high_kw)]
                runs = battery.possible_kw(high_kw)
            else:
                least_kw = battery.min_charge_kw
                ranges_kw = [(0.0, max(high_kw, 0.0)), (low_kw, max(-least_kw, low_kw))]
                runs = battery.possible_kw(low_kw)
            rooms = [_with_range(room, index, *one) for one in ranges_kw[: 2 if runs else 1]]
            if 2 * abs(power_kw) > least_kw:
                rooms.reverse()
            return min(rooms, key=lambda one: self._harm(one, setpoints))
        return None

    def _harm(self, room: Room, setpoints: Setpoints) -> tuple[int, int]:
        dispatch = super().settle(room, setpoints)
        lost_kw = dispatch.unserved_kw + dispatch.dumped_kw
        return round(lost_kw / self.tolerance_kw), sum(dispatch.unit_on)


def _given_kw(room: Room) -> float:
    return -sum([kw for kw in room.flexible_kw if kw < 0])


def _with_range(room: Room, index: int, low_kw: float, high_kw: float) -> Room:
    lows_kw, highs_kw = room.battery_min_kw[:], room.battery_max_kw[:]
    lows_kw[index], highs_kw[index] = low_kw, high_kw
    return replace(room, battery_min_kw=lows_kw, battery_max_kw=highs_kw)
