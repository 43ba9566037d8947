"""Guards demand peaks against a forecast's error, which a plan on the mean forecast cannot see.

For each peak at stake, a stochastic programme weighs the energy held back against what it would
earn, and a higher ceiling now against an empty battery later. It ends with what the peak will
cost, given that the period's later days may pass it anyway.
"""

import math

import numpy as np

from ....components.bus.dispatch import Setpoints
from ....scenarios.scenario import Scenario
from ...compiled import kernel
from ...problem import Floats, Plan, Problem, Records
from ..billing.tariff_terms import TariffOutlook
from .programme import ANSWERED, ENERGIES, ERRORS, LEVELS, STAGE, answer, look_back
from .steering import Stake, Steering, hand_over

# Chosen on other loads than those of benchmarks/learned.py.
_DAYS, _MEMORY_DAYS = 28, 20.0
_CORRELATION = 0.93  # of the demand's departures from the usual, an hour apart
_DAY_SPREAD = 0.02  # of the highest past peak: how far a day to come may lie from a past one
_DRIFT = 0.03  # the same, for all the days to come together
_DRIFTS = np.array([-1.3, -0.5, 0.0, 0.5, 1.3])
_INDEPENDENT = 0.5  # the share of the days to come that count as draws of their own
_LEAST_SHARE = 0.01  # of its price, that a peak costs even where later days are sure to pass it
_FEARED = 0.8  # of a later stage's spread: new forecasts tell more than the chain does
_MOST_HOURS = 36
_POINTS = 200
_LADDER = np.linspace(0, 1, LEVELS) ** 1.7  # the levels lie closest just above the peak so far
_MEAN = int(np.abs(ERRORS).argmin())


def borne_peak(past_kw: Floats, days: int) -> tuple[Floats, Floats]:
    """Levels, and how much of each is not passed anyway by `days` like the past ones, in kW.

    The first level is the highest that they are all but sure to pass.
    """
    if not (days and len(past_kw) and (top_kw := past_kw.max()) > 0):
        return np.zeros(1), np.zeros(1)
    margin_kw = (5 * _DAY_SPREAD + _DRIFTS[-1] * _DRIFT) * top_kw
    levels_kw = np.linspace(max(past_kw.min() - margin_kw, 0.0), top_kw + margin_kw, _POINTS)
    weights = np.exp(np.arange(len(past_kw)) / _MEMORY_DAYS)
    above = (levels_kw[:, None] - past_kw) / (_DAY_SPREAD * top_kw)
    each = (1 + np.tanh(0.85 * above)) @ weights / (2 * weights.sum())  # close to the normal's
    drifted_kw = levels_kw + _DRIFT * top_kw * _DRIFTS[:, None]
    stands = np.interp(drifted_kw, levels_kw, each ** (_INDEPENDENT * days)).mean(axis=0)
    borne_kw = (_LEAST_SHARE + (1 - _LEAST_SHARE) * stands).cumsum() * (levels_kw[1] - levels_kw[0])
    first = int((stands > _LEAST_SHARE).argmax())
    return levels_kw[first:], borne_kw[first:]


class PeakGuard(Steering):
    """It only ever holds more energy than the plan does."""

    def __init__(self, scenario: Scenario, bill: TariffOutlook) -> None:
        super().__init__(scenario, bill, _DAYS)
        self._borne: dict[tuple[int, int], tuple[Floats, Floats]] = {}
        self._borne_for = (-1, -1)
        self._hour_steps = max(round(1 / scenario.step_hours), 1)
        self._most_steps = math.ceil(_MOST_HOURS / scenario.step_hours)
        self._from_grid = any(battery.charge_from_grid for battery in scenario.balancing)
        self._to_grid = any(battery.discharge_to_grid for battery in scenario.balancing)

    def steer(self, problem: Problem, plan: Plan, spread_kw: Floats, setpoints: Setpoints) -> None:
        demand_kw = plan.grid_kw + plan.battery_kw.sum(axis=1)
        if self._plan_knows_better(problem, plan, demand_kw):
            return
        first = int(problem.rules[0]["first_step"])
        end = first + min(len(demand_kw), self._most_steps)
        starts = self._stage_starts(first, end)
        stages = self._stages(problem, plan, demand_kw, spread_kw, np.append(starts, end - first))
        batteries, pool = problem.batteries, self.days.pool.copy()
        spans_kwh = np.maximum(batteries["max_kwh"] - self._floors_kwh, 0.0)
        pool["span_kwh"] = span_kwh = spans_kwh.sum()
        stored_kwh = min(np.maximum(batteries["initial_kwh"] - self._floors_kwh, 0).sum(), span_kwh)
        highest_kw = stages["demand_kw"] + ERRORS[-1] * stages["spread_kw"]
        highest_kw[0] += (ANSWERED[-1] - ERRORS[-1]) * stages["spread_kw"][0]

        wish_kw = planned_kw = plan.battery_kw[0].sum()
        curve_kw = None
        for stake in self._stakes(first, end) if span_kwh > 0 else ():
            counts = stake.charge.counts[first:end] & (np.arange(first, end) < stake.end)
            counts &= stake.charge.period[first:end] == stake.period
            stages["counts"] = counts = np.logical_or.reduceat(counts, starts)
            if not counts.any():
                continue
            past_kw, borne_kw = self._borne_peak(stake, first, end)
            low_kw = max(stake.floor_kw, past_kw[0])
            rise_kw = max(highest_kw[counts].max() - low_kw, 0.2 * pool[0]["charge_kw"], 1e-6)
            levels_kw = low_kw + rise_kw * _LADDER
            paid_kw = np.interp(levels_kw, past_kw, borne_kw)
            paid_kw += np.maximum(levels_kw - past_kw[-1], 0.0)
            last = _end_costs(batteries, self._floors_kwh, stake.price * paid_kw, stake.price)
            found = answer(
                stages, pool, levels_kw, look_back(stages, pool, levels_kw, last), stored_kwh
            )
            wish_kw = min(wish_kw, found[2, _MEAN])
            if counts[0]:
                curve_kw = found[:2] if curve_kw is None else np.minimum(curve_kw, found[:2])
        if curve_kw is None and wish_kw == planned_kw:
            return
        battery_kw = plan.battery_kw[0]
        room_kw = np.maximum(battery_kw - self._ranges_kw(problem)[0], 0.0)
        if room_kw.any():
            battery_kw = battery_kw - room_kw * min((planned_kw - wish_kw) / room_kw.sum(), 1.0)
        hand_over(setpoints, battery_kw, float(demand_kw[0]), curve_kw)

    def _plan_knows_better(self, problem: Problem, plan: Plan, demand_kw: Floats) -> bool:
        """True where the batteries have a duty that the programme knows nothing of."""
        if len(problem.bids) or plan.unit_on[0].any() or not plan.feasible:
            return True
        limit_kw = problem.steps["import_limit_kw"]
        if (limit_kw < demand_kw).any() or not limit_kw.all():
            return True
        batteries, store = problem.batteries, self.days.pool[0]
        if problem.rules[0]["first_step"] + len(demand_kw) < self._scenario.steps:
            return False
        if np.isinf(batteries["final_max_kwh"]).all():
            return False
        # Near the study's end, `final_kwh` must stay within reach.
        slowest_kw = min(store["charge_kw"], store["discharge_kw"], demand_kw.min())
        hours = (len(demand_kw) - 1) * self._scenario.step_hours
        return bool(slowest_kw * hours < 1.5 * store["span_kwh"])

    def _stage_starts(self, first: int, end: int) -> Records:
        """From the window's start: stages that double in length up to an hour, then the hours."""
        each = self._hour_steps
        if each == 1:
            return np.arange(end - first)
        near = [0, *(2**power for power in range((each - 1).bit_length()))]
        starts = np.union1d(near, np.arange(-first % each, end - first, each))
        return starts[starts < end - first]

    def _stages(
        self, problem: Problem, plan: Plan, demand_kw: Floats, spread_kw: Floats, edges: Records
    ) -> Records:
        stages, charge_kw = np.zeros(len(edges) - 1, STAGE), self.days.pool[0]["charge_kw"]
        own_kw = (plan.plant_kw.sum(axis=1) + plan.unit_kw.sum(axis=1))[edges[:-1]]
        stages["charge_kw"] = np.minimum(charge_kw, np.inf if self._from_grid else own_kw)
        _fill(stages, problem.steps, demand_kw, spread_kw, edges, self._scenario.step_hours)
        if not self._to_grid:
            stages["export_kw"] = np.clip(-stages["demand_kw"], 0.0, stages["export_kw"])
        return stages

    def _borne_peak(self, stake: Stake, first: int, end: int) -> tuple[Floats, Floats]:
        """It changes only with the day, and with the day on which the window ends."""
        day = self.days.day
        if self._borne_for != (days := (day[first], day[end - 1])):
            self._borne, self._borne_for = {}, days
        if (key := (stake.number, stake.period)) not in self._borne:
            later = slice(int(np.searchsorted(day, days[1])), stake.end)
            counts = stake.charge.counts[later] & (stake.charge.period[later] == stake.period)
            left = len(np.unique(day[later][counts])) - 1
            self._borne[key] = borne_peak(self.days.peaks_kw(stake.number), max(left, 0))
        return self._borne[key]


@kernel
def _fill(
    stages: Records,
    steps: Records,
    demand_kw: Floats,
    spread_kw: Floats,
    edges: Records,
    step_hours: float,
) -> None:
    """Give each stage the means of its steps."""
    least_kw = 1e-4 * np.abs(demand_kw).max() + 1e-9
    for t, stage in enumerate(stages):
        count = edges[t + 1] - edges[t]
        for k in range(edges[t], edges[t + 1]):
            stage.demand_kw += demand_kw[k] / count
            stage.spread_kw += max(spread_kw[k], least_kw) / count
            stage.import_price += steps[k].import_price / count
            stage.export_price += min(steps[k].export_price, steps[k].import_price) / count
            stage.export_kw += steps[k].export_limit_kw / count
        stage.spread_kw *= _FEARED if t else 1.0
        stage.hours = count * step_hours
        # As in an autoregression, whose error grows from nothing at the window's start.
        before, after = _CORRELATION ** (2 * edges[t : t + 2] * step_hours)
        stage.correlation = math.sqrt(
            _CORRELATION ** (2 * stage.hours) * (1 - before) / (1 - after)
        )


@kernel
def _end_costs(batteries: Records, floors_kwh: Floats, peak_costs: Floats, price: float) -> Floats:
    """[level, energy]: the peak's cost, less the window's own worth of the energy left."""
    costs = np.empty((LEVELS, ENERGIES))
    for i in range(ENERGIES):
        cost = final_lack_kwh = 0.0
        for battery, floor_kwh in zip(batteries, floors_kwh):  # noqa: B905 (numba has no strict)
            kwh = floor_kwh + (battery.max_kwh - floor_kwh) * i / (ENERGIES - 1)
            final_lack_kwh += max(battery.final_min_kwh, floor_kwh) - kwh
            cost -= battery.final_price * kwh
            below_price = 0.0
            for k in range(len(battery.lack_kwh)):
                if battery.lack_price[k] > below_price:
                    lack_kwh = max(battery.lack_kwh[k] - kwh, 0.0)
                    cost += lack_kwh * (battery.lack_price[k] - below_price)
                    below_price = battery.lack_price[k]
        costs[:, i] = peak_costs + cost + price * max(final_lack_kwh, 0.0)
    return costs
