"""Failures, repairs, maintenance and outages, as SimPy processes. SimPy's clock counts steps.

A span of maintenance or outage takes every step that it touches. A random failure takes the steps
whose middle it covers, which keeps the share of steps lost at repair / (failure + repair) for any
length of step.
"""

import math
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np
import simpy

from .chance import stream
from .reliability import Reliability, Span

Process = Generator[simpy.Event, Any, None]

_ROUNDING_STEPS = 1e-9


class Incident(NamedTuple):
    name: str
    event: str


class Clock(simpy.Environment):
    """The time that one simulator's processes share, and what has happened in it."""

    def __init__(self, step_hours: float, seed: int) -> None:
        super().__init__()
        self.step_hours = step_hours
        self.seed = seed
        self.incidents: list[Incident] = []

    def reach(self, step: int) -> list[Incident]:
        """Let everything happen that bears on `step`, and return it."""
        self.incidents = []
        while self.peek() < step + 0.5:  # `run` would cost more than most steps' events do
            self.step()
        return self.incidents


class Service:
    """How much of a unit, a plant or the grid connection is in service."""

    def __init__(self, clock: Clock, name: str, reliability: Reliability, parts: int = 1) -> None:
        self._clock = clock
        self._name = name
        self._parts = max(parts, 1)
        self._broken_parts = 0
        self._open_spans = 0
        self.share = 1.0
        if math.isfinite(reliability.mean_hours_to_failure):
            for part in range(parts):
                draws = stream(clock.seed, "failure", name, part)
                clock.process(self._fail_and_repair(reliability, draws))
        for span in reliability.maintenance:
            clock.process(self._stay_out(span, "maintenance"))
        for span in reliability.outages:
            clock.process(self._stay_out(span, "outage"))

    def _fail_and_repair(self, reliability: Reliability, draws: np.random.Generator) -> Process:
        clock = self._clock
        steps_to_failure = reliability.mean_hours_to_failure / clock.step_hours
        steps_to_repair = reliability.mean_hours_to_repair / clock.step_hours
        out_share = steps_to_repair / (steps_to_failure + steps_to_repair)
        broken = not reliability.starts_in_service and draws.random() < out_share
        while True:
            yield clock.timeout(0 if broken else draws.exponential(steps_to_failure))
            broken = False
            self._broken_parts += 1
            self._note("failure")
            yield clock.timeout(draws.exponential(steps_to_repair))
            self._broken_parts -= 1
            self._note("repair")

    def _stay_out(self, span: Span, reason: str) -> Process:
        clock = self._clock
        first = max(math.floor(span.start_hour / clock.step_hours + _ROUNDING_STEPS), 0)
        end = math.ceil(span.end_hour / clock.step_hours - _ROUNDING_STEPS)
        if end <= first:
            return
        yield clock.timeout(first)
        self._open_spans += 1
        self._note(reason)
        yield clock.timeout(end - first)
        self._open_spans -= 1
        self._note(f"end of {reason}")

    def _note(self, event: str) -> None:
        self.share = 0.0 if self._open_spans else 1 - self._broken_parts / self._parts
        self._clock.incidents.append(Incident(self._name, event))
