"""Hedging: a margin for the forecast's error, and how far the bus may stray from a plan."""

import math
from collections.abc import Sequence

import numpy as np

from ...components.forecast import Forecast, error_weights
from ...components.generator import running_cost
from ...components.operating_rules import ReserveNeed
from ...scenarios.scenario import Scenario
from ..problem import Floats, Plan, Problem, unit_range_kw

_LATER = 2.0  # later steps get so many times the margin: their forecast will move before they come
_RESCUED = 0.4  # of the margin is kept where the bus can start a unit for the reserve
_LOST = 0.5  # of a rescuing unit's cost: it also serves load
_RISK = 0.2  # where no reserve is asked, a kW of margin is priced as a kW shed with this chance
_NEAR_RATING = 2.0  # standard deviations
_VARIANCE_AT_RATING = 0.25  # of the usual one: only a drop in the wind is left to fear
_SHORT = 1e-5  # of the plants' power: less is no shortfall, but rounding
ALL = 1 - 1e-7  # a plant planned at this share of its forecast is not curtailed


class Hedge:
    """Adds to a window a margin of `deviations` times the spread of the forecast."""

    def __init__(self, scenario: Scenario, deviations: float) -> None:
        self._deviations = 0.0 if scenario.forecast.perfect else deviations
        self._scenario = scenario
        # More reserve than the running units may count would call for further units, although
        # they have the room. There the margin is taken off their ratings.
        self._off_ratings = (
            scenario.grid is None
            and scenario.reserve.up != ReserveNeed()
            and any(unit.max_reserve_kw < unit.max_kw - unit.min_kw for unit in scenario.units)
        )
        self._later = 1.0 if scenario.forecast.learned else _LATER  # a learned spread grows itself
        self.rescue_kw = math.inf
        if self._deviations and scenario.grid is None and not self._off_ratings:
            self.rescue_kw = _LOST * _rescue_kw(scenario)
        if self.rescue_kw < math.inf:
            self._deviations *= _RESCUED
        self._ratings_kw = np.array([unit.max_kw for unit in scenario.units])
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
            self._derate(problem, margin_kw[0])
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
            if scenario.reserve.down != ReserveNeed():
                steps["reserve_down_kw"] += margin_kw

    def _derate(self, problem: Problem, margin_kw: float) -> None:
        """Take the margin off the units, shared over as many as are likely to run."""
        units, now = problem.units, problem.steps[0]
        needed_kw = now["load_kw"] + now["reserve_up_kw"] - problem.available_kw[0].sum()
        running_kw = max(self._ratings_kw @ (units["initial_steps"] > 0), needed_kw, 2 * margin_kw)
        kept = 1 - margin_kw / running_kw if margin_kw else 1.0
        units["max_kw"] = np.maximum(kept * self._ratings_kw, units["min_kw"])
        units["initial_kw"] = np.minimum(units["initial_kw"], units["max_kw"])

    def band_kw(self, problem: Problem, plan: Plan, step: int) -> tuple[float, float]:
        """The most that wind and PV may give in a step, and the least that all else may give.

        Within these, a step whose forecast was wrong keeps its up reserve and `wind_fluctuation`.
        """
        rules = problem.rules[0]
        fraction = rules["up_renewable_fraction"]
        if not (fraction or rules["wind_fluctuation"]):
            return math.inf, -math.inf
        up_kw, gain_kw, fall_kw = _room_kw(problem, plan, step)
        plants_kw = plan.plant_kw[step].sum()
        more_kw = less_kw = math.inf
        if fraction:
            spare_kw = up_kw - problem.steps["reserve_up_kw"][step] - fraction * plants_kw
            if self._reserve_kw is not None:
                spare_kw += self._reserve_kw[step]
            if plants_kw < ALL * problem.available_kw[step].sum():
                more_kw = max(spare_kw / fraction, 0.0)
            elif spare_kw > -_SHORT * plants_kw:  # else the plan finds them worth a shortfall
                more_kw = max((spare_kw + gain_kw) / fraction, 0.0)
        is_wind = problem.plants["is_wind"]
        before_kw = plan.plant_kw[step - 1] @ is_wind if step else rules["wind_before_kw"]
        if rules["wind_fluctuation"] and not math.isnan(before_kw):
            # A kW more of wind is a kW more of rise, and a kW less by which the rest can fall.
            less_kw = max(fall_kw - (plan.plant_kw[step] @ is_wind - before_kw), 0.0) / 2
        others_kw = plan.unit_kw[step].sum() + plan.battery_kw[step].sum() + plan.grid_kw[step]
        return float(plants_kw + min(more_kw, less_kw)), float(others_kw - less_kw)


def _rescue_kw(scenario: Scenario) -> float:
    """The lack of reserve in one step that costs as much as the cheapest unit's shortest run."""
    hours, price = scenario.step_hours, scenario.reserve.shortfall_price
    if not (price and scenario.units) or scenario.reserve.up == ReserveNeed():
        return math.inf
    return min(
        unit.start_cost
        + unit.stop_cost
        + running_cost(unit, unit.min_kw) * max(unit.min_up_hours, hours)
        for unit in scenario.units
    ) / (price * hours)


def _room_kw(problem: Problem, plan: Plan, step: int) -> tuple[float, float, float]:
    """A step's up reserve, what giving less would add to it, and how far its supply can fall."""
    now, hours = problem.steps[step], problem.rules[0]["step_hours"]
    grid_kw, most_kw = plan.grid_kw[step], now["grid_reserve_kw"]
    up_kw = min(most_kw, now["import_limit_kw"] - grid_kw)
    gain_kw = min(most_kw - up_kw, max(grid_kw, 0.0)) if up_kw < most_kw else 0.0
    fall_kw = min(most_kw, now["export_limit_kw"] + grid_kw)
    for index, battery in enumerate(problem.batteries):
        power_kw, stored_kwh = plan.battery_kw[step, index], plan.stored_kwh[step, index]
        out_kw = (stored_kwh - battery["min_kwh"]) * battery["discharge_efficiency"] / hours
        in_kw = (battery["max_kwh"] - stored_kwh) / battery["charge_efficiency"] / hours
        held_kw = min(battery["discharge_kw"] - max(power_kw, 0.0), out_kw)
        taken_kw = min(battery["charge_kw"] + min(power_kw, 0.0), in_kw)
        up_kw += held_kw
        fall_kw += taken_kw
        stored_kw = taken_kw * battery["charge_efficiency"] * battery["discharge_efficiency"]
        gain_kw += min(battery["discharge_kw"] - held_kw, max(power_kw, 0.0) + stored_kw)
    units = problem.units
    if step:
        units = units.copy()
        units["initial_steps"] = np.where(plan.unit_on[step - 1], 1, -1)
        units["initial_kw"] = plan.unit_kw[step - 1]
    for index in plan.unit_on[step].nonzero()[0]:
        unit, power_kw = units[index], plan.unit_kw[step, index]
        low_kw, high_kw = unit_range_kw(unit)
        held_kw = min(unit["max_reserve_kw"], high_kw - power_kw)
        up_kw += held_kw
        gain_kw += min(unit["max_reserve_kw"], high_kw - low_kw) - held_kw
        fall_kw += min(unit["ramp_down_kw"], power_kw - unit["min_kw"])
    return up_kw, gain_kw, fall_kw
