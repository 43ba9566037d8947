"""The rules of security, and what holds for each unit in each step."""

import numpy as np

from ....components.physics import drained_kwh, gained_kwh
from ....components.security import may_stop, must_run_steps
from ....scenarios.scenario import Scenario
from ...problem import (
    LONG_AGO_STEPS,
    Flags,
    Floats,
    Problem,
    Records,
    make_curves,
    make_duties,
    named,
)

_RATES = ("hour", "kwh", "kw2h")


def write_security(scenario: Scenario, problem: Problem) -> None:
    """Write into a problem's records what holds in every step."""
    reserve, rules, storages = scenario.reserve, problem.rules, scenario.storages
    problem.batteries["grid_forming"] = [
        one.grid_forming for one in storages[: len(problem.batteries)]
    ]
    if not scenario.units:
        return
    # Inertia that covers the largest unit covers all, so more would only spoil the scaling.
    largest_kw = max(unit.max_kw for unit in scenario.units)
    stored_kw = sum(reserve.inertia_kw(one.inertia_s, one.discharge_kw) for one in storages)
    rules["largest_unit"], rules["inertia_kw"] = reserve.largest_unit, stored_kw
    rules["limits_rocof"] = reserve.limits_rocof and stored_kw < largest_kw
    problem.units["inertia_kw"] = [
        min(reserve.inertia_kw(unit.inertia_s, unit.max_kw), largest_kw) for unit in scenario.units
    ]


class Duties:
    """Must-run units, the least number running, and fuel. All are cut down to what can be met."""

    def __init__(self, scenario: Scenario, planned_usable: Flags) -> None:
        self._scenario, units = scenario, scenario.units
        self._must_run = must_run_steps(units, scenario.steps)
        self._any_must_run = bool(self._must_run.any())
        self._planned_usable = planned_usable
        self._least = scenario.limits.min_running_units
        self._any_least = bool(np.any(self._least))
        self._fuel_price, self._curves = np.empty((0, 0)), make_curves().reshape(0, 0)
        self._prices_vary = any(unit.fuel_prices is not None for unit in units)
        if self._prices_vary or any(unit.fuel_pieces for unit in units):
            self._curves = _curves(scenario)
            self._fuel_price = np.empty((scenario.steps, len(units)))
            for prices, unit in zip(self._fuel_price.T, units, strict=True):
                prices[:] = unit.fuel_price if unit.fuel_prices is None else unit.fuel_prices
            self._fitted = [
                np.array(
                    [[getattr(unit, f"{name}_per_{rate}") for unit in units] for rate in _RATES]
                )
                for name in ("cost", "fuel_l")
            ]
        self.used = self._any_must_run or self._any_least or bool(self._curves.size)

    def into(self, problem: Problem, at: Records, duties: Records | None = None) -> Problem:
        """For the study's steps `at`. `duties` may hold orders already. It writes to `problem`."""
        if duties is None and (self._any_must_run or self._curves.size):
            duties = make_duties(problem.unit_usable.size).reshape(problem.unit_usable.shape)
        if self._any_must_run or self._any_least:
            ready = _ready(problem.units, problem.unit_usable)
            if duties is not None and self._any_must_run:
                self._hold(problem, at, ready, duties)
            if self._any_least:
                self._write_least(problem, at, ready, duties)
        if duties is None:
            return problem
        if self._curves.size:
            duties["fuel_price"] = self._fuel_price[at]
        if self._prices_vary:  # what cannot follow the price by step takes its mean
            more = duties["fuel_price"].mean(axis=0) - [u.fuel_price for u in self._scenario.units]
            for rate, cost, litres in zip(_RATES, *self._fitted, strict=True):
                problem.units[f"cost_per_{rate}"] = np.maximum(
                    cost + more * litres, cost.clip(max=0)
                )
        return problem._replace(duties=duties, curves=self._curves)

    def _hold(self, problem: Problem, at: Records, ready: Flags, duties: Records) -> None:
        """A unit that must run soon after the window may not begin too long a rest within it."""
        down_steps, usable = problem.units["min_down_steps"], problem.unit_usable
        after = slice(at[-1] + 1, at[-1] + down_steps.max())
        later = self._must_run[after] & np.minimum.accumulate(self._planned_usable[after])
        asked = self._must_run[at] & ready
        duties["must_run"] |= asked
        duties["may_start"] |= asked
        free = may_stop(np.vstack([asked, later & ready[-1]]), down_steps)[: len(at)]
        duties["may_stop"] = free | ~usable

    def _write_least(
        self, problem: Problem, at: Records, ready: Flags, duties: Records | None
    ) -> None:
        if duties is not None and not duties["may_start"].all():
            step = np.arange(len(at))[:, None]
            first = np.where(problem.units["initial_steps"] > 0, -1, -3)
            began = np.maximum.accumulate(np.where(ready & duties["may_start"], step, first))
            ready = began > np.maximum.accumulate(np.where(problem.unit_usable, -2, step))
        least = self._least[at] if np.ndim(self._least) else self._least  # type: ignore[index]
        problem.steps["min_running"] = np.minimum(least, ready.sum(axis=1) + _formers(problem))


def _ready(units: Records, usable: Flags) -> Flags:
    """[step, unit]: in service, and past any rest that the first state or an outage imposes."""
    ages, step = units["initial_steps"], np.arange(len(usable))[:, None]
    rests_from = np.where(ages < 0, ages, -2 * LONG_AGO_STEPS)
    if not usable.all():
        began = ~usable & np.vstack([ages > 0, usable[:-1]])
        rests_from = np.maximum.accumulate(np.where(began, step, rests_from))
    can_run = (units["start_ramp_kw"] >= units["min_kw"]) | (rests_from < -LONG_AGO_STEPS)
    return usable & can_run & (step - rests_from >= units["min_down_steps"])


def _formers(problem: Problem) -> Floats | int:
    """[step]: the grid-forming batteries that could hold enough by then."""
    count, hours = 0, problem.rules["step_hours"].item()
    for index in np.flatnonzero(problem.batteries["grid_forming"]):
        battery = named(problem.batteries[index])
        floor_kwh, inflow_kwh = battery.min_kwh, np.zeros(len(problem.steps))
        if len(problem.storage_steps):
            by_step = problem.storage_steps[:, index]
            floor_kwh, inflow_kwh = by_step["min_kwh"], by_step["inflow_kwh"]
        gains_kwh = inflow_kwh + min(gained_kwh(battery, battery.charge_kw, hours), battery.max_kwh)
        most_kwh = battery.initial_kwh + gains_kwh.cumsum() - gains_kwh
        most_kwh = most_kwh.clip(max=battery.max_kwh) * battery.kept_per_step + inflow_kwh
        needed_kwh = floor_kwh + drained_kwh(battery, battery.discharge_kw, hours)
        count = count + (most_kwh >= needed_kwh * (1 - 1e-9))
    return count


def _curves(scenario: Scenario) -> Records:
    units = scenario.units
    most = max(len(unit.fuel_pieces) for unit in units) or 1
    curves = make_curves(len(units) * most).reshape(-1, most)
    for pieces, unit in zip(curves, units, strict=True):
        fitted = [getattr(unit, f"fuel_l_per_{rate}") for rate in _RATES]
        rest = [
            getattr(unit, f"cost_per_{rate}") - litres * unit.fuel_price
            for rate, litres in zip(_RATES, fitted, strict=True)
        ]
        lines = [(from_kw, *rest, *line, 0.0) for from_kw, *line in unit.fuel_pieces]
        pieces[: len(lines) or 1] = lines or [(0.0, *rest, *fitted)]
    return curves
