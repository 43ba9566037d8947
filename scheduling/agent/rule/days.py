"""The lowest peaks that past days allowed. *Demand* is what grid and batteries gave together."""

import math
from typing import Any, NamedTuple

import numpy as np

from ....components.physics import drained_kwh, gained_kwh
from ....scenarios.scenario import Scenario
from ...compiled import entry, inner
from ...problem import Flags, Floats


class Pool(NamedTuple):
    """All batteries as one, above their floors and within their inverters' ratings."""

    span_kwh: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0


def pool_of(scenario: Scenario) -> Pool:
    ratings_kw = {inverter.name: inverter.max_kw for inverter in scenario.inverters}
    pools = []
    for one in scenario.balancing:
        span_kwh = max(one.max_kwh - one.floor_kwh, 0.0)
        most_kw = min(ratings_kw.get(one.inverter or "", math.inf), 60 * span_kwh)
        powers_kw = min(one.charge_kw, most_kw), min(one.discharge_kw, most_kw)
        pools.append((span_kwh, *powers_kw, one.charge_efficiency, one.discharge_efficiency))
    table = np.array(pools, float)
    efficiencies = np.average(table[:, 3:], 0, table[:, 0] if table[:, 0].any() else None)
    return Pool(*table[:, :3].sum(axis=0).tolist(), *efficiencies.tolist())


@inner
def _can_hold(demand_kw: Floats, counts: Flags, pool: Pool, hours: float, cap_kw: float) -> bool:
    stored_kwh = pool.span_kwh
    for t, power_kw in enumerate(demand_kw):
        over_kw = power_kw - cap_kw if counts[t] else -np.inf
        if over_kw > 0.0:
            stored_kwh -= drained_kwh(pool, over_kw, hours)
            if stored_kwh < 0.0 or over_kw > pool.discharge_kw:
                return False
        else:
            stored_kwh += gained_kwh(pool, min(-over_kw, pool.charge_kw), hours)
            stored_kwh = min(stored_kwh, pool.span_kwh)
    return True


@entry
def lowest_peak_kw(demand_kw: Floats, counts: Flags, pool: Pool, hours: float) -> float:
    """The lowest cap that a store, full at first, can keep on the steps that count."""
    high_kw = 0.0
    for t, power_kw in enumerate(demand_kw):
        high_kw = max(high_kw, power_kw * counts[t])
    low_kw = max(high_kw - pool.discharge_kw, 0.0)
    for _ in range(30):
        cap_kw = (low_kw + high_kw) / 2
        if _can_hold(demand_kw, counts, pool, hours, cap_kw):
            high_kw = cap_kw
        else:
            low_kw = cap_kw
    return high_kw


class PastDays:
    def __init__(self, scenario: Scenario, days: int) -> None:
        self._hours, self._days, self._pool = scenario.step_hours, days, pool_of(scenario)
        self._charges = scenario.tariff.demand_charges if scenario.tariff else ()
        self._dates = scenario.time.wall_clock.astype("datetime64[D]")
        self._today_kw: list[float] = []
        # [charge][day], the latest last; None for a day on which the charge read nothing
        self._peaks_kw: list[list[float | None]] = [[] for _ in self._charges]

    def record(self, step: int, demand_kw: float) -> None:
        """Take in `step`, and so close the day before if it is a day's first."""
        if self._today_kw and self._dates[step] != self._dates[step - 1]:
            day_kw, self._today_kw, hours = np.array(self._today_kw), [], self._hours
            for charge, peaks_kw in zip(self._charges, self._peaks_kw, strict=True):
                counts = charge.counts[step - len(day_kw) : step].copy()
                telling = counts.any() and len(counts) * hours >= 12
                peak_kw = lowest_peak_kw(day_kw, counts, self._pool, hours) if telling else None
                peaks_kw[:] = [*peaks_kw, peak_kw][-self._days :]
        self._today_kw.append(demand_kw)

    def peaks_kw(self, charge: int) -> list[float]:
        """Of the days that it remembers."""
        return [kw for kw in self._peaks_kw[charge] if kw is not None]

    def state(self) -> list[Any]:
        return [self._today_kw, self._peaks_kw]

    def restore(self, state: list[Any]) -> None:
        self._today_kw = list(state[0])
        self._peaks_kw = [list(peaks_kw) for peaks_kw in state[1]]
