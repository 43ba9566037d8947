"""Hedging: a margin for the forecast's error, and how far the bus may stray from a plan."""

import math
from collections.abc import Sequence

import numpy as np

from ....components.forecast import Forecast, error_weights
from ....components.generator import running_cost
from ....scenarios.scenario import Scenario
from ...problem import Floats, Plan, Problem
from .band import ALL, band_kw, derate

_LATER = 2.0  # later steps get so many times the margin: their forecast will move before they come
_RESCUED = 0.4  # of the margin is kept where the bus can start a unit for the reserve
_LOST = 0.5  # of a rescuing unit's cost: it also serves load
_RISK = 0.2  # where no reserve is asked, a kW of margin is priced as a kW shed with this chance
_NEAR_RATING = 2.0  # standard deviations
_VARIANCE_AT_RATING = 0.25  # of the usual one: only a drop in the wind is left to fear


class Hedge:
    """Adds to a window a margin of `deviations` times the spread of the forecast."""

    def __init__(self, scenario: Scenario, deviations: float) -> None:
        self._deviations = 0.0 if scenario.forecast.perfect else deviations
        self._scenario = scenario
        # More reserve than the running units may count would call for further units, although
        # they have the room. There the margin is taken off their ratings.
        self._off_ratings = (
            scenario.grid is None
            and scenario.reserve.up.asked
            and any(unit.max_reserve_kw < unit.max_kw - unit.min_kw for unit in scenario.units)
        )
        self._later = 1.0 if scenario.forecast.learned else _LATER  # a learned spread grows itself
        self.rescue_kw = math.inf
        measured = bool(scenario.forecast.measured)  # such errors outgrow a margin on the ratings
        if self._deviations and scenario.grid is None and (measured or not self._off_ratings):
            self.rescue_kw = _LOST * _rescue_kw(scenario)
        if self.rescue_kw < math.inf and not self._off_ratings:
            self._deviations *= _RESCUED
        self._banded = scenario.reserve.up.renewable_fraction or scenario.limits.wind_fluctuation
        self._ratings_kw = np.array([unit.max_kw for unit in scenario.units], float)
        weights = error_weights(scenario.agent.horizon_steps(scenario.time), scenario.step_hours)
        self._growth = np.linalg.norm(weights, axis=1)
        self._reserve_kw: Floats | None = None  # the part of the up reserve that is margin

    def unbiased(self, forecast: Forecast, wind_kw: Sequence[tuple[int, float]]) -> Forecast:
        """Expect a farm that was at its rating to stay there while its forecast is near it.

        There a forecast can only err low. `wind_kw` pairs sources with what they could last give.
        """
        for index, before_kw in wind_kw if self._deviations else ():
            source = self._scenario.forecast.sources[index]
            if before_kw >= ALL * source.max_kw:
                power_kw, errors = forecast.power_kw.copy(), source.error * self._growth
                near_kw = source.max_kw * (1 - _NEAR_RATING * errors[: len(power_kw)])
                stays = np.logical_and.accumulate(power_kw[:, index] >= near_kw)
                calmed = (1 - _VARIANCE_AT_RATING) * (errors[0] * power_kw[:, index] * stays) ** 2
                power_kw[stays, index] = source.max_kw
                variance = np.maximum(forecast.spread_kw**2 - calmed, 0.0)
                forecast = Forecast(power_kw, np.sqrt(variance))
        return forecast

    def add(self, problem: Problem, spread_kw: Floats) -> None:
        if not self._deviations:
            return
        scenario, steps, margin_kw = self._scenario, problem.steps, self._deviations * spread_kw
        if self._off_ratings:
            derate(
                problem.units, self._ratings_kw, problem.steps, problem.available_kw, margin_kw[0]
            )
            return
        margin_kw[1:] *= self._later
        self._reserve_kw = margin_kw
        steps["reserve_up_kw"] += margin_kw
        if not scenario.reserve.shortfall_price:
            problem.rules["shortfall_price"] = _RISK * scenario.unserved_price
        if scenario.grid is not None and scenario.grid.max_reserve_kw < math.inf:
            # The grid takes an error whatever it may count as reserve. Its one limit serves both
            # ways, so the need for down reserve rises with it.
            steps["grid_reserve_kw"] = scenario.grid.max_reserve_kw + margin_kw
            if scenario.reserve.down.asked:
                steps["reserve_down_kw"] += margin_kw

    def band_kw(self, problem: Problem, plan: Plan, step: int) -> tuple[float, float]:
        """The most that wind and PV may give in a step, and the least that all else may give.

        Within these, a step whose forecast was wrong keeps its up reserve and `wind_fluctuation`.
        """
        if not self._banded:
            return math.inf, -math.inf
        margin_kw = 0.0 if self._reserve_kw is None else self._reserve_kw[step]
        given = problem.rules, problem.steps, problem.plants, problem.units, problem.batteries
        planned = plan.unit_on, plan.unit_kw, plan.plant_kw, plan.battery_kw, plan.stored_kwh
        grid_kw = plan.grid_kw[step]
        return band_kw(given, problem.available_kw, planned, grid_kw, step, margin_kw)  # type: ignore[no-any-return]


def _rescue_kw(scenario: Scenario) -> float:
    """The lack of reserve in one step that costs as much as the cheapest unit's shortest run."""
    hours, price = scenario.step_hours, scenario.reserve.shortfall_price
    if not (price and scenario.units) or not scenario.reserve.up.asked:
        return math.inf
    return min(
        unit.start_cost
        + unit.stop_cost
        + running_cost(unit, unit.min_kw) * max(unit.min_up_hours, hours)
        for unit in scenario.units
    ) / (price * hours)
