"""The lowest peaks that past days allowed, from the meter's and the batteries' readings."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....scenarios.scenario import Scenario
from ...compiled import kernel
from ...fast.records import Record
from ...problem import Flags, Floats, Records
from ..terminal_value.coarse import STORE
from ..terminal_value.known import pooled


def pool_of(scenario: Scenario) -> Records:
    """All batteries as one store, above their floors and on their own side of any inverter."""
    ratings_kw = {inverter.name: inverter.max_kw for inverter in scenario.inverters}
    stores = np.zeros(len(scenario.balancing), STORE)
    for store, battery in zip(stores, scenario.balancing, strict=True):
        store["span_kwh"] = max(battery.max_kwh - battery.floor_kwh, 0.0)
        for way in ("charge", "discharge"):
            most_kw = min(ratings_kw.get(battery.inverter or "", math.inf), 60 * store["span_kwh"])
            store[f"{way}_kw"] = min(getattr(battery, f"{way}_kw"), most_kw)
            for name in (f"{way}_efficiency", f"{way}_price"):
                store[name] = getattr(battery, name)
    return pooled(stores)


@kernel
def _can_hold(demand_kw: Floats, counts: Flags, store: Record, hours: float, cap_kw: float) -> bool:
    stored_kwh = store.span_kwh
    for t, power_kw in enumerate(demand_kw):
        over_kw = power_kw - cap_kw if counts[t] else -np.inf
        if over_kw > 0.0:
            stored_kwh -= over_kw * hours / store.discharge_efficiency
            if stored_kwh < 0.0 or over_kw > store.discharge_kw:
                return False
        else:
            stored_kwh += min(-over_kw, store.charge_kw) * hours * store.charge_efficiency
            stored_kwh = min(stored_kwh, store.span_kwh)
    return True


@kernel
def lowest_peak_kw(demand_kw: Floats, counts: Flags, pool: Records, hours: float) -> float:
    """The lowest cap that a store, full at first, can keep on the steps that count."""
    high_kw = max(demand_kw[counts].max(), 0.0)
    low_kw = max(high_kw - pool[0].discharge_kw, 0.0)
    for _ in range(30):
        cap_kw = (low_kw + high_kw) / 2
        if _can_hold(demand_kw, counts, pool[0], hours, cap_kw):
            high_kw = cap_kw
        else:
            low_kw = cap_kw
    return high_kw


class PastDays:
    """The *demand* is what the grid and the batteries gave together."""

    def __init__(self, scenario: Scenario, days: int) -> None:
        self._scenario, self._days = scenario, days
        self._charges = scenario.tariff.demand_charges if scenario.tariff else ()
        self.pool = pool_of(scenario)
        dates = scenario.time.wall_clock.astype("datetime64[D]")
        self.day = (dates - dates[0]).astype(np.int64)  # of each step
        self._stored_kwh = [battery.initial_kwh for battery in scenario.balancing]
        self._today_kw: list[float] = []
        # [charge][day], the latest last; None for a day on which the charge read nothing
        self._peaks_kw: list[list[float | None]] = [[] for _ in self._charges]

    def measure(self, step: int, metered_kw: float, stored_kwh: Sequence[float]) -> None:
        """Take in the step before `step`."""
        hours, demand_kw = self._scenario.step_hours, metered_kw
        for battery, before_kwh, kwh in zip(
            self._scenario.balancing, self._stored_kwh, stored_kwh, strict=True
        ):
            taken_kw = (before_kwh * battery.kept(hours) - kwh) / hours
            factor = battery.discharge_efficiency if taken_kw > 0 else 1 / battery.charge_efficiency
            demand_kw += taken_kw * factor
        self._stored_kwh = list(stored_kwh)
        self._today_kw.append(demand_kw)
        if self.day[step] == self.day[step - 1]:
            return
        today_kw, self._today_kw = np.array(self._today_kw), []
        for charge, peaks_kw in zip(self._charges, self._peaks_kw, strict=True):
            counts = charge.counts[step - len(today_kw) : step].copy()
            telling = counts.any() and len(counts) * hours >= 12
            peaks_kw.append(lowest_peak_kw(today_kw, counts, self.pool, hours) if telling else None)
            del peaks_kw[: -self._days]

    def peaks_kw(self, charge: int) -> Floats:
        """Of the days that it remembers, the latest last."""
        return np.array([kw for kw in self._peaks_kw[charge] if kw is not None])

    def state(self) -> list[Any]:
        return [self._stored_kwh, self._today_kw, self._peaks_kw]

    def restore(self, state: list[Any]) -> None:
        self._stored_kwh, self._today_kw = list(state[0]), list(state[1])
        self._peaks_kw = [list(peaks_kw) for peaks_kw in state[2]]
