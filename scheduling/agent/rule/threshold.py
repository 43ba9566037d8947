"""The method `peak-shaving` at a site: its rule, told the clock, the meter and the past days."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from typing import Any

import numpy as np

from ....components import physics
from ....components.bus.dispatch import Setpoints
from ....scenarios.scenario import Scenario
from ...problem import Plan, Problem, named
from ...rules.peak_shaving import Options
from ..billing.tariff_terms import TariffOutlook
from .days import PastDays


class Threshold:
    """Load following has chosen the units; this chooses for the batteries while the grid is up."""

    def __init__(self, scenario: Scenario, bill: TariffOutlook, options: Mapping[str, Any]) -> None:
        self._scenario, self._bill, self._options = scenario, bill, Options(**options)
        self.days = PastDays(scenario, self._options.days)
        clock = scenario.time.wall_clock
        hour = (clock - clock.astype("datetime64[D]")) / np.timedelta64(1, "h")
        self._empties = hour >= self._options.empty_after_hour

    def steer(self, problem: Problem, plan: Plan, setpoints: Setpoints) -> bool:
        """Set the batteries and the grid. False in an outage, when it leaves them as they are."""
        step, count = int(problem.rules[0]["first_step"]), len(self._scenario.balancing)
        demand_kw = float(plan.grid_kw[0] + plan.battery_kw[0, :count].sum())
        self.days.record(step, demand_kw)
        if not (limit_kw := float(problem.steps[0]["import_limit_kw"])):
            return False
        least_kw, wish_kw, shaved_kw, most_kw = np.array(
            [self._powers_kw(problem, index, step) for index in range(count)]
        ).T
        if self._empties[step]:  # they serve the load, and export nothing
            wish_kw *= min(max(demand_kw, 0.0) / (wish_kw.sum() or 1.0), 1.0)
        wish_kw = np.clip(wish_kw, least_kw, most_kw)
        more_kw = np.clip(shaved_kw, wish_kw, most_kw) - wish_kw
        ceiling_kw = min(self._ceiling_kw(step), limit_kw)
        over_kw = max(demand_kw - wish_kw.sum() - ceiling_kw, 0.0)
        battery_kw = wish_kw + more_kw * min(over_kw / (more_kw.sum() or 1.0), 1.0)
        setpoints.battery_kw, setpoints.batteries_first = battery_kw.tolist(), True
        setpoints.grid_kw = min(demand_kw - float(battery_kw.sum()), limit_kw)
        setpoints.import_ceiling_kw = max(ceiling_kw, setpoints.grid_kw)
        return True

    def _powers_kw(self, problem: Problem, index: int, step: int) -> list[float]:
        """A battery's least power, its wish, the most for a peak, and the most of all."""
        battery, options = named(problem.batteries[index]), self._options
        floor_kwh, hours = self._scenario.balancing[index].floor_kwh, self._scenario.step_hours
        idle_kwh = battery.initial_kwh * battery.kept_per_step
        if len(problem.storage_steps):
            idle_kwh += problem.storage_steps[0, index]["inflow_kwh"]
        low_kw, high_kw = physics.power_range_kw(
            battery, idle_kwh, floor_kwh, battery.max_kwh, hours
        )
        wish_kwh = math.inf
        if self._empties[step]:
            wish_kwh = min(floor_kwh + options.kept_share * (battery.max_kwh - floor_kwh), idle_kwh)
        shaved_kwh = idle_kwh - options.spent_share * max(idle_kwh - floor_kwh, 0.0)
        return [
            min(max(physics.power_kw_for(battery, idle_kwh, kwh, hours), low_kw), high_kw)
            for kwh in (battery.final_max_kwh, wish_kwh, shaved_kwh, battery.final_min_kwh)
        ]

    def _ceiling_kw(self, step: int) -> float:
        """The lowest of those of the demand charges that read this step."""
        demand, ceiling_kw = self._bill.demand, math.inf
        for number, charge in enumerate(self._bill.meter.tariff.demand_charges):
            period = bisect_right(demand.edges[number], step) - 1
            price, peak_kw = demand.next_price(number, period)
            if price > 0 and charge.counts[step]:
                past_kw = self.days.peaks_kw(number)
                usual_kw = np.percentile(past_kw, self._options.percentile) if past_kw else 0.0
                ceiling_kw = min(ceiling_kw, max(peak_kw, float(usual_kw)))
        return ceiling_kw
