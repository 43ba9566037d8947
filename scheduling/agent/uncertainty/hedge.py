"""Hedging: a margin on the reserve, for the part of a forecast's error that no start can cover."""

import numpy as np

from ....scenarios.scenario import Scenario
from ...problem import Floats, Problem

_RISK = 0.2  # where no reserve is asked, a kW of margin is priced as a kW shed with this chance


class Hedge:
    """The margin is `deviations` times the spread, less what the bus could start in the step."""

    def __init__(self, scenario: Scenario, deviations: float) -> None:
        self._deviations = 0.0 if scenario.forecast.perfect else deviations
        self._scenario = scenario
        self._start_kw = np.array(
            [
                0.0 if one.notice_hours else min(one.max_kw, one.start_ramp_kw)
                for one in scenario.units
            ]
        )

    def add(self, problem: Problem, spread_kw: Floats) -> None:
        if not self._deviations:
            return
        scenario, steps, units = self._scenario, problem.steps, problem.units
        rested = np.maximum(-units["initial_steps"], 1) >= units["min_down_steps"]
        margin_kw = self._deviations * spread_kw - problem.unit_usable @ (self._start_kw * rested)
        steps["reserve_up_kw"] += (margin_kw := np.maximum(margin_kw, 0.0))
        if not scenario.reserve.shortfall_price:
            problem.rules["shortfall_price"] = _RISK * scenario.unserved_price
        if scenario.grid is not None and scenario.grid.max_reserve_kw < np.inf:
            # The grid takes an error whatever it may count as reserve. Its one limit serves both
            # ways, so the need for down reserve rises with it.
            steps["grid_reserve_kw"] = scenario.grid.max_reserve_kw + margin_kw
            if scenario.reserve.down.asked:
                steps["reserve_down_kw"] += margin_kw
