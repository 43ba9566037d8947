"""The method `peak-shaving` at a site: its rule, told the clock, the meter and the past days."""

import numpy as np

from ....components.bus.dispatch import Setpoints
from ....scenarios.scenario import Scenario
from ...problem import Floats, Plan, Problem
from ...rules.peak_shaving import Options
from ..billing.tariff_terms import TariffOutlook
from .steering import Steering, hand_over


class Threshold(Steering):
    """Load following has chosen the units; this chooses for the batteries while the grid is up."""

    def __init__(self, scenario: Scenario, bill: TariffOutlook, options: Options) -> None:
        super().__init__(scenario, bill, options.days)
        self._options = options
        clock = scenario.time.wall_clock
        hour = (clock - clock.astype("datetime64[D]")) / np.timedelta64(1, "h")
        self._empties = hour >= options.empty_after_hour

    def steer(self, problem: Problem, plan: Plan, spread_kw: Floats, setpoints: Setpoints) -> None:
        now, step = problem.steps[0], int(problem.rules[0]["first_step"])
        if not now["import_limit_kw"]:
            return
        options, batteries, hours = self._options, problem.batteries, self._scenario.step_hours
        demand_kw = float(plan.grid_kw[0] + plan.battery_kw[0].sum())
        kept_kwh = batteries["initial_kwh"] * batteries["kept_per_step"]
        low_kw, high_kw = self._ranges_kw(problem)

        def reaching_kw(kwh: Floats) -> Floats:
            taken_kw = (kept_kwh - kwh) / hours
            out, into = batteries["discharge_efficiency"], batteries["charge_efficiency"]
            return np.clip(np.minimum(taken_kw * out, taken_kw / into), low_kw, high_kw)

        # The corridor to `final_kwh` comes before the rule.
        least_kw = reaching_kw(batteries["final_max_kwh"])
        most_kw = reaching_kw(batteries["final_min_kwh"])
        wish_kw = low_kw
        if self._empties[step]:
            spans_kwh = batteries["max_kwh"] - self._floors_kwh
            wish_kw = reaching_kw(self._floors_kwh + options.kept_share * spans_kwh).clip(min=0.0)
            wish_kw *= min(max(demand_kw, 0.0) / (wish_kw.sum() or 1.0), 1.0)
        wish_kw = np.clip(wish_kw, least_kw, most_kw)
        spent_kwh = options.spent_share * np.maximum(kept_kwh - self._floors_kwh, 0.0)
        shaved_kw = np.clip(reaching_kw(kept_kwh - spent_kwh), wish_kw, most_kw).sum()
        if (most_kw < high_kw).any():  # the bus would not know which battery to spare
            shaved_kw = wish_kw.sum()

        ceilings_kw = [
            options.ceiling_kw(stake.floor_kw, self.days.peaks_kw(stake.number))
            for stake in self._stakes(step, step + 1)
            if stake.charge.counts[step]
        ]
        curve_kw = None
        if ceilings_kw:  # beyond what the batteries may shave, the ceiling rises with the demand
            rises_kw = np.array([0.0, 1.0 + abs(demand_kw)])
            curve_kw = min(ceilings_kw) + np.array([shaved_kw + rises_kw, rises_kw])
        hand_over(setpoints, wish_kw, demand_kw, curve_kw)
        setpoints.grid_kw = min(setpoints.grid_kw or 0.0, float(now["import_limit_kw"]))
