"""The bus: it turns set-points into a balanced step, within what the equipment can truly do.

Set-points that are possible and balanced pass unchanged. `docs/simulators.md` gives the order in
which the rest is settled, which is that of `Balance` and then of `Bus.settle`.
"""

import math
from dataclasses import replace

from ..generator import running_cost
from .balance import Balance
from .dispatch import Dispatch, Room, Setpoints
from .equipment import Equipment

_ROUNDS = 6


class Bus(Equipment):
    """It keeps no state, so a step may be settled again and again."""

    def settle(self, room: Room, setpoints: Setpoints) -> Dispatch:
        """Balance the step: with running equipment, then by switching units, then by shedding."""
        dispatch = self._settle(room, setpoints)
        if not (self.own_charge or self.own_use):
            return dispatch
        # Holding a battery back changes what the others give, so it may have to be done again.
        for rounds_left in reversed(range(_ROUNDS)):
            if (narrower := self._within_rules(room, dispatch, not rounds_left)) is None:
                break
            room, dispatch = narrower, self._settle(narrower, setpoints)
        return dispatch

    def _within_rules(self, room: Room, dispatch: Dispatch, wholly: bool) -> Room | None:
        """The room less what batteries took from the grid or gave to it against their rules."""
        powers_kw, made_kw = dispatch.battery_kw, sum(dispatch.plant_kw) + sum(dispatch.unit_kw)
        bought_kw = sum(max(-powers_kw[b], 0.0) for b in self.own_charge) - made_kw
        free_kw = sum(max(kw, 0.0) for b, kw in enumerate(powers_kw) if b not in self.own_use)
        sold_kw = -dispatch.grid_kw - made_kw - free_kw
        if max(bought_kw, sold_kw) <= self.tolerance_kw:
            return None
        lows_kw, highs_kw = room.battery_min_kw[:], room.battery_max_kw[:]
        for b in self.own_charge if bought_kw > 0 or wholly else ():
            less_kw = min(max(-powers_kw[b], 0.0), math.inf if wholly else bought_kw)
            lows_kw[b], bought_kw = (
                max(lows_kw[b], min(powers_kw[b] + less_kw, 0.0)),
                bought_kw - less_kw,
            )
        if sold_kw <= 0 and not wholly:
            return replace(room, battery_min_kw=lows_kw)
        for b in self.own_use:
            less_kw = min(max(powers_kw[b], 0.0), max(sold_kw, 0.0))
            highs_kw[b], sold_kw = (
                max(min(highs_kw[b], max(powers_kw[b] - less_kw, 0.0)), lows_kw[b]),
                sold_kw - less_kw,
            )
        low_kw = 0.0 if wholly and self.own_use else room.grid_min_kw
        return replace(room, battery_min_kw=lows_kw, battery_max_kw=highs_kw, grid_min_kw=low_kw)

    def _settle(self, room: Room, setpoints: Setpoints) -> Dispatch:
        on, failed, clipped = self._commit(room, setpoints)
        step = Balance(self, room, setpoints, on)
        clipped += step.clipped
        while step.short_kw > self.tolerance_kw:
            unit = self._unit_to_start(room, on, failed, step.short_kw)
            if unit is None:
                break
            if room.unit_start_fails[unit] and not room.unit_was_on[unit]:
                failed.append(unit)
            else:
                on[unit] = 1
                step = Balance(self, room, setpoints, on)
        for unit in reversed(self.units_by_price):
            if step.short_kw >= -self.tolerance_kw:
                break
            if on[unit] and room.unit_may_rest[unit]:
                fewer = [0 if index == unit else state for index, state in enumerate(on)]
                trial = Balance(self, room, setpoints, fewer)
                if trial.short_kw <= self.tolerance_kw:
                    on, step = fewer, trial
        if step.off_plan and setpoints.rescue_kw < math.inf:
            step = self._rescue_reserve(step, failed)
        if step.off_plan and self.reserve.shortfall_price:
            step.keep_down_reserve()
        return step.finish(failed, clipped)

    def _rescue_reserve(self, step: Balance, failed: list[int]) -> Balance:
        """The step with one more unit, where a surprise has cost enough of the up reserve."""
        room, worth_kw = step.room, step.setpoints.rescue_kw
        lack_kw = -step.spare_reserve_kw()[0]
        if lack_kw <= worth_kw:
            return step
        if (unit := self._unit_to_start(room, step.on, failed, lack_kw)) is None:
            return step
        more = [1 if index == unit else state for index, state in enumerate(step.on)]
        trial = Balance(self, room, step.setpoints, more)
        won_kw = lack_kw + min(trial.spare_reserve_kw()[0], 0.0)
        if won_kw <= worth_kw or abs(trial.short_kw) > self.tolerance_kw:
            return step
        if room.unit_start_fails[unit] and not room.unit_was_on[unit]:
            failed.append(unit)
            return step
        return trial

    def _commit(self, room: Room, setpoints: Setpoints) -> tuple[list[int], list[int], int]:
        """The units that run as asked, those whose start failed, and the orders refused."""
        wishes = room.unit_was_on if setpoints.unit_on is None else setpoints.unit_on
        on, failed, refused = [], [], 0
        for unit, wish in enumerate(wishes):
            runs = room.unit_may_run[unit] if wish else not room.unit_may_rest[unit]
            if (not runs) != (not wish) and setpoints.unit_on is not None:
                refused += 1
            if runs and room.unit_start_fails[unit] and not room.unit_was_on[unit]:
                failed.append(unit)
                runs = False
            on.append(1 if runs else 0)
        return on, failed, refused

    def _unit_to_start(
        self, room: Room, on: list[int], failed: list[int], short_kw: float
    ) -> int | None:
        """The cheapest unit that covers the shortage; failing that, the cheapest per kW."""

        def rank(index: int) -> tuple[bool, float]:
            unit, high_kw = self.units[index], room.unit_max_kw[index]
            power_kw = min(max(short_kw, room.unit_min_kw[index]), high_kw)
            cost = running_cost(unit, power_kw)
            cost += 0.0 if room.unit_was_on[index] else unit.start_cost
            return high_kw < short_kw, cost / min(short_kw, high_kw)

        idle = [
            unit
            for unit, runs in enumerate(on)
            if not runs and room.unit_may_run[unit] and room.unit_max_kw[unit] > 0
            if unit not in failed
        ]
        return min(idle, key=rank, default=None)
