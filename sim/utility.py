"""The bidding utility: each bid is a SimPy process, from offer to notice, event and settlement."""

import math
from collections import deque
from collections.abc import Generator
from typing import Any

import simpy

from ..components.bidding import (
    Bidding,
    LedgerRow,
    ListedEvent,
    Notice,
    Programme,
    answer_offer,
    baseline_kw,
    highest_import_kw,
    longest_event_steps,
    payment,
)
from ..errors import InputError
from ..scenarios.scenario import Scenario
from .base import Signals, Simulator, Wire

Process = Generator[simpy.Event, None, None]


class UtilitySim(Simulator):
    """In: `metered_kw`. Out: `notices`, the events that it has granted and not yet settled.

    SimPy's clock counts the steps read, so what is due at step n goes out with step n − 1.
    """

    name = "utility"
    model = "Utility"
    has_processes = True

    @classmethod
    def wires(cls, scenario: Scenario) -> dict[str, Wire]:
        return {"metered_kw": Wire("tariff", "metered_kw")}

    def prepare(self) -> Signals:
        if self.scenario.bidding is None:
            raise InputError(f"{self.scenario.source}: nothing is bid. Add [bidding].")
        self._bidding: Bidding = self.scenario.bidding
        self.restore(0, {"recent_kw": [], "window_peak_kw": [], "event_days": []})
        return {"notices": self._notices}

    def advance(self, step: int, inputs: Signals) -> Signals:
        self._recent_kw.append(float(inputs.get("metered_kw", 0.0)))
        self._run_through(step + 1)
        return {"notices": self._notices}

    def state(self) -> Any:
        return {
            "recent_kw": list(self._recent_kw),
            "window_peak_kw": self._window_peak_kw,
            "event_days": [day for day in self._event_days if day not in self._granted],
        }

    def restore(self, step: int, state: Any) -> None:
        """Bids that were open start again from their offer, and get the same answer."""
        self._recent_kw = deque(state["recent_kw"], maxlen=longest_event_steps(self._bidding))
        self._window_peak_kw: list[float] = list(state["window_peak_kw"])  # by day
        self._event_days: list[int] = list(state["event_days"])
        self._granted: dict[int, tuple[int, ...]] = {}  # open events, with their baseline days
        self._notices: list[Notice] = []
        self._env = simpy.Environment(initial_time=step)
        for event in self._bidding.events:
            if event.end > step:
                self._env.process(self._listed_event(event))
        if self._bidding.programme is not None:
            self._env.process(self._offer_daily(self._bidding.programme))
        self._run_through(step)

    def _run_through(self, step: int) -> None:
        while self._env.peek() <= step:
            self._env.step()

    def _wait_for(self, step: int) -> simpy.Event:
        return self._env.timeout(max(int(step) - self._env.now, 0))

    def _listed_event(self, event: ListedEvent) -> Process:
        yield self._wait_for(event.end)
        self._settle(event.start, "listed", event.notice())

    def _offer_daily(self, programme: Programme) -> Process:
        for day in range(len(self._window_peak_kw), len(programme.start)):
            yield self._wait_for(programme.notice[day])
            self._env.process(self._bid(programme, day))

    def _bid(self, programme: Programme, day: int) -> Process:
        """A day's offer, if there is one. The window is read in any case, for later baselines."""
        answer = None
        if programme.offered[day]:
            answer = answer_offer(self._bidding, day, self._event_days)
            if answer.outcome == "accepted":
                self._event_days.append(day)
                self._granted[day] = answer.baseline_from
                self._publish(programme)

        yield self._wait_for(programme.end[day])
        steps = programme.end[day] - programme.first[day]
        self._window_peak_kw.append(highest_import_kw(self._recent_kw, steps))
        if day in self._granted:
            self._settle(programme.start[day], "accepted", self._notice(programme, day))
            del self._granted[day]
        elif answer is not None:
            self._enter(programme.start[day], answer.outcome, programme.notice_for(day, math.nan))
        self._publish(programme)  # this window may complete tomorrow's baseline

    def _notice(self, programme: Programme, day: int) -> Notice:
        baseline = baseline_kw(programme, self._granted[day], self._window_peak_kw)
        return programme.notice_for(day, baseline)

    def _publish(self, programme: Programme) -> None:
        self._notices = [self._notice(programme, day) for day in self._granted]

    def _settle(self, start: str, outcome: str, notice: Notice) -> None:
        highest_kw = highest_import_kw(self._recent_kw, notice["end"] - notice["first"])
        paid = payment(notice, highest_kw, self._bidding.min_reduction_kw)
        self._enter(start, outcome, notice, highest_kw, paid)

    def _enter(
        self,
        start: str,
        outcome: str,
        notice: Notice,
        highest_kw: float = math.nan,
        paid: float = 0.0,
    ) -> None:
        row = LedgerRow(
            start=start,
            hours=notice["hours"],
            price=notice["price"],
            outcome=outcome,
            baseline_kw=notice["baseline_kw"],
            highest_kw=highest_kw,
            reduction_kw=notice["baseline_kw"] - highest_kw,
            payment=paid,
        )
        self.log("ledger", **row)
