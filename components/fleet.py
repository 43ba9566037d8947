"""A fleet of generating units, each a SimPy process that starts, runs, stops and rests."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .chance import stream
from .generator import Unit
from .service import Clock, Incident, Process, Service

_ROUNDING_HOURS = 1e-9
_DRAWS_AT_ONCE = 1024


class Machine:
    """One unit in operation. It follows an order to switch only once its minimum time is over."""

    def __init__(self, clock: Clock, unit: Unit, service: Service, step: int) -> None:
        self.unit = unit
        self.service = service
        self.on = unit.initial_hours > 0
        self.power_kw = 0.0 if not self.on else _or_nan(unit.initial_kw)
        self.switched_step = 0
        self.hours_before = abs(unit.initial_hours)  # in its state, by `switched_step`
        self.free = False  # to switch in the coming step
        self.rise_kw = unit.ramp_up_kw_per_hour * clock.step_hours
        self.fall_kw = unit.ramp_down_kw_per_hour * clock.step_hours
        self._clock = clock
        self._order = clock.event()
        clock.process(self._operate(step))

    def _operate(self, first_step: int) -> Process:
        clock = self._clock
        yield clock.timeout(first_step)
        while True:
            least_hours = self.unit.min_up_hours if self.on else self.unit.min_down_hours
            left_hours = max(least_hours - self.hours_before - _ROUNDING_HOURS, 0.0)
            free_step = self.switched_step + math.ceil(left_hours / clock.step_hours)
            order = self._order
            # Only a failure gives an order before the minimum time is over.
            yield clock.timeout(max(free_step - clock.now, 0)) | order
            if not order.triggered:
                self.free = True
                yield order

    def switch(self, step: int) -> None:
        """Start or stop, with effect from `step`."""
        self.on = not self.on
        self.free = False
        self.switched_step, self.hours_before = step, 0.0
        order, self._order = self._order, self._clock.event()
        order.succeed()


class Fleet:
    """The units, as they stand before `step`."""

    def __init__(self, units: Sequence[Unit], step_hours: float, seed: int, step: int = 0) -> None:
        self._clock = clock = Clock(step_hours, seed)
        self.machines = [
            Machine(clock, unit, Service(clock, unit.name, unit.reliability), step)
            for unit in units
        ]
        self._least_kw = [unit.min_kw for unit in units]
        self._start_max_kw = [min(unit.max_kw, unit.start_ramp_kw) for unit in units]
        self._starts_may_fail = any(unit.start_failure_probability > 0 for unit in units)
        self._start_fails: list[list[int]] = []
        self._drawn_block = -1

    def reach(self, step: int) -> list[Incident]:
        """Run the units' processes up to `step`, and return the failures and repairs on the way."""
        return self._clock.reach(step)

    def operate(
        self, step: int, room: dict[str, Any], on: Sequence[int], power_kw: Sequence[float]
    ) -> list[int]:
        """Follow the set-points as far as `room` allows; return the units that failed to start."""
        failed = []
        may_run, may_rest = room["unit_may_run"], room["unit_may_rest"]
        lows_kw, highs_kw = room["unit_min_kw"], room["unit_max_kw"]
        for index, machine in enumerate(self.machines):
            runs = may_run[index] if on[index] else not may_rest[index]
            if not (runs or machine.on):
                continue
            if not machine.on and room["unit_start_fails"][index]:
                failed.append(index)
                continue
            if machine.on != runs:
                machine.switch(step)
            if not runs:
                machine.power_kw = 0.0
            elif lows_kw[index] <= power_kw[index] <= highs_kw[index]:
                machine.power_kw = power_kw[index]
            else:
                machine.power_kw = min(max(lows_kw[index], power_kw[index]), highs_kw[index])
        return failed

    def state(self) -> list[list[Any]]:
        """What the seed does not settle."""
        return [
            [each.on, each.power_kw, each.switched_step, each.hours_before]
            for each in self.machines
        ]

    def restore(self, state: list[list[Any]]) -> None:
        for each, values in zip(self.machines, state, strict=True):
            each.on, each.power_kw, each.switched_step, each.hours_before = values

    def room(self, step: int) -> dict[str, Any]:
        """What each unit can do in `step`, under the names that `dispatch.Room` uses."""
        count = len(self.machines)
        was_on, may_run, may_rest = [0] * count, [0] * count, [1] * count
        lows_kw, highs_kw = self._least_kw[:], self._start_max_kw[:]
        for index, machine in enumerate(self.machines):
            if machine.on:
                power_kw, low_kw, high_kw = machine.power_kw, lows_kw[index], machine.unit.max_kw
                # A comparison with nan is false, which frees an unknown output from the ramps.
                if power_kw + machine.rise_kw < high_kw:
                    high_kw = max(power_kw + machine.rise_kw, low_kw)
                if power_kw - machine.fall_kw > low_kw:
                    lows_kw[index] = min(power_kw - machine.fall_kw, high_kw)
                was_on[index], highs_kw[index] = 1, high_kw
                if machine.service.share:
                    may_run[index], may_rest[index] = 1, 1 if machine.free else 0
            elif machine.free and machine.service.share and lows_kw[index] <= highs_kw[index]:
                may_run[index] = 1
        return {
            "unit_was_on": was_on,
            "unit_may_run": may_run,
            "unit_may_rest": may_rest,
            "unit_start_fails": self.start_fails(step),
            "unit_min_kw": lows_kw,
            "unit_max_kw": highs_kw,
        }

    def start_fails(self, step: int) -> list[int]:
        """Whose start would fail. Drawn for every step, so that no policy shifts the draws."""
        if not self._starts_may_fail:
            return [0] * len(self.machines)
        block, row = divmod(step, _DRAWS_AT_ONCE)
        if block != self._drawn_block:
            fails = [
                stream(self._clock.seed, "start", machine.unit.name, block).random(_DRAWS_AT_ONCE)
                < machine.unit.start_failure_probability
                for machine in self.machines
            ]
            self._start_fails, self._drawn_block = np.array(fails, int).T.tolist(), block
        return self._start_fails[row]


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value
