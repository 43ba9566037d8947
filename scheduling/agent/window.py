"""A scenario as a `Problem`: the whole study at once, or a window from the true state."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...components.bidding import Notice
from ...components.forecast import Forecast
from ...components.reliability import Reliability
from ...scenarios.outages import planned_outages, true_outages
from ...scenarios.scenario import Scenario
from ..problem import Floats, Problem, Records, make_bids, make_peaks, make_readings
from . import records
from .hedge import Hedge
from .tariff_terms import TariffOutlook, Terms, study_terms
from .window_end import WindowEnd

_GRID_FIELDS = ("import_limit_kw", "export_limit_kw", "grid_reserve_kw")


def whole_problem(scenario: Scenario, grid_kw: Floats | None = None) -> Problem:
    """The whole study as one problem, knowing its weather, failures and outages.

    `grid_kw` is an earlier plan's grid power, from which bids' baselines are taken.
    """
    outages = true_outages(scenario)
    available_kw = np.empty((scenario.steps, len(scenario.plants)))
    for index, plant in enumerate(scenario.plants):
        available_kw[:, index] = plant.available_kw * outages.plant_share[:, index]

    problem = _blank_problem(scenario, scenario.steps)
    steps = problem.steps
    records.set_load(scenario, steps, scenario.load_kw)
    _take_own_power(scenario, steps, 0)
    for field in _GRID_FIELDS:
        steps[field][~outages.grid_usable] = 0.0
    WindowEnd(scenario).write(problem.batteries, scenario.steps, scenario.load_kw)
    problem = problem._replace(
        available_kw=available_kw, unit_usable=np.array(outages.unit_usable, order="C")
    )
    if scenario.tariff is None:
        return problem
    net_load_kw = steps["load_kw"] - available_kw.sum(axis=1)
    terms = study_terms(scenario.tariff, scenario.bidding, scenario.load_kw, net_load_kw, grid_kw)
    return _with_terms(problem, terms)


@dataclass
class State:
    """What was measured in the step before a window. Lists follow the scenario's order."""

    unit_steps: Sequence[int]  # on (+) or off (-) for so long
    unit_kw: Sequence[float]  # nan where a running unit's output is not known
    unit_usable: Sequence[int]
    stored_kwh: Sequence[float]
    max_kwh: Sequence[float]
    plant_share: Sequence[float]  # of its turbines or panels that worked
    wind_kw: float = math.nan
    grid_usable: bool = True
    loss_kw: float = 0.0  # expected in the network
    notices: Sequence[Notice] = ()


def initial_state(scenario: Scenario) -> State:
    """The state before the first step."""
    units = records.unit_records(scenario)
    return State(
        unit_steps=units["initial_steps"].tolist(),
        unit_kw=units["initial_kw"].tolist(),
        unit_usable=[1] * len(units),
        stored_kwh=[battery.initial_kwh for battery in scenario.batteries],
        max_kwh=[battery.max_kwh for battery in scenario.batteries],
        plant_share=[1.0] * len(scenario.plants),
    )


def surprises(reliability: Reliability) -> bool:
    """True if equipment can go out of service unannounced."""
    return math.isfinite(reliability.mean_hours_to_failure) or bool(reliability.outages)


class Windows:
    """Builds the windows of a run from forecasts, measurements and what was announced.

    It writes each window over the one before, so a `Problem` is good until the next call.
    """

    def __init__(self, scenario: Scenario, window_steps: int, hedge: Hedge | None = None) -> None:
        self.outlook = TariffOutlook(scenario.tariff, scenario.bidding) if scenario.tariff else None
        self._scenario = scenario
        self._hedge = hedge
        self._end = WindowEnd(scenario)
        self._planned = planned_outages(scenario)
        self._blank = _blank_problem(scenario, min(window_steps, scenario.steps))
        self._plants_stop = not (self._planned.plant_share == 1).all()
        self._grid_stops = scenario.grid is not None and not scenario.grid.reliability.perfect
        self._grid_kw = {field: self._blank.steps[field][0] for field in _GRID_FIELDS}
        self._uneven_units = [
            index
            for index, unit in enumerate(scenario.units)
            if math.isfinite(unit.initial_hours) and unit.initial_hours % scenario.step_hours
        ]

    def problem(self, step: int, forecast: Forecast, state: State) -> Problem:
        """The window that starts at `step` and is as long as the forecast."""
        scenario, blank = self._scenario, self._blank
        count = len(forecast.power_kw)
        end = step + count
        load_kw = forecast.power_kw[:, 0]
        available_kw, steps = blank.available_kw[:count], blank.steps[:count]
        rules = blank.rules[0]
        rules["first_step"], rules["wind_before_kw"] = step, state.wind_kw

        records.set_load(scenario, steps, load_kw)
        _take_own_power(scenario, steps, step)
        if state.loss_kw:
            steps["load_kw"] += state.loss_kw
        available_kw[:] = forecast.power_kw[:, 1:]
        if self._plants_stop or min(state.plant_share, default=1) < 1:
            self._derate_plants(step, available_kw, state)
        if self._grid_stops:
            self._set_grid(step, steps, state)
        unit_usable = blank.unit_usable[:count]
        if scenario.units:
            unit_usable[:] = self._planned.unit_usable[step:end]
            self._set_units(step, state)
        for index, battery in enumerate(scenario.batteries):
            records.set_battery_state(
                blank.batteries[index],
                battery,
                state.stored_kwh[index],
                state.max_kwh[index],
                scenario.step_hours,
            )
        self._end.write(blank.batteries, end, load_kw)

        problem = blank
        if count < len(blank.steps):
            problem = blank._replace(
                steps=steps, available_kw=available_kw, unit_usable=unit_usable
            )
        if self._hedge is not None:
            self._hedge.add(problem, forecast.spread_kw)
        if self.outlook is None:
            return problem
        net_load_kw = steps["load_kw"] - available_kw.sum(axis=1)
        return _with_terms(problem, self.outlook.window(load_kw, net_load_kw, state.notices))

    def news(self, step: int, state: State) -> list[object]:
        """What the agent knows before `step` that was not announced at the start, as plain JSON."""
        planned, before = self._planned, max(step - 1, 0)
        return [
            np.less(state.unit_usable, planned.unit_usable[before]).tolist(),
            np.maximum(planned.plant_share[before] - state.plant_share, 0.0).tolist(),
            bool(planned.grid_usable[before] and not state.grid_usable),
            max((notice["first"] for notice in state.notices), default=None),
        ]

    def _set_units(self, step: int, state: State) -> None:
        units, scenario = self._blank.units, self._scenario
        units["initial_steps"] = state.unit_steps
        units["initial_kw"] = state.unit_kw
        for index in self._uneven_units:
            unit, held = scenario.units[index], state.unit_steps[index]
            hours = held * scenario.step_hours
            if abs(held) > step:  # it has not switched yet
                hours = unit.initial_hours + math.copysign(step * scenario.step_hours, held)
            records.set_unit_times(units[index], unit, hours, scenario.step_hours)
        if not all(state.unit_usable):
            for index, usable in enumerate(state.unit_usable):
                if not usable and self._planned.unit_usable[step - 1, index]:
                    out = self._repair_steps(scenario.units[index].reliability)
                    self._blank.unit_usable[:out, index] = False

    def _derate_plants(self, step: int, available_kw: Floats, state: State) -> None:
        planned = self._planned.plant_share
        available_kw *= planned[step : step + len(available_kw)]
        for index, share in enumerate(state.plant_share):
            if share < 1 and planned[step - 1, index]:
                out = self._repair_steps(self._scenario.plants[index].reliability)
                available_kw[:out, index] *= share / planned[step - 1, index]

    def _set_grid(self, step: int, steps: Records, state: State) -> None:
        assert self._scenario.grid is not None
        usable = self._planned.grid_usable[step : step + len(steps)].copy()
        if not state.grid_usable and self._planned.grid_usable[step - 1]:
            usable[: self._repair_steps(self._scenario.grid.reliability)] = False
        for field, limit_kw in self._grid_kw.items():
            steps[field] = np.where(usable, limit_kw, 0.0)

    def _repair_steps(self, reliability: Reliability) -> int:
        """How long equipment that has failed is expected to stay out."""
        if reliability.mean_hours_to_repair:
            return math.ceil(reliability.mean_hours_to_repair / self._scenario.step_hours)
        return len(self._blank.steps) if reliability.outages else 0  # 0: only a start failed


def _take_own_power(scenario: Scenario, steps: Records, first: int) -> None:
    """A network's own elements keep to a schedule, which may leave a load below zero."""
    if scenario.network is not None and scenario.network.own_kw is not None:
        steps["load_kw"] -= scenario.network.own_kw[first : first + len(steps)]


def _blank_problem(scenario: Scenario, count: int) -> Problem:
    """`count` steps with no load, wind, sun or prices, and the equipment's initial state."""
    return Problem(
        rules=records.rule_records(scenario),
        steps=records.step_records(scenario, count),
        plants=records.plant_records(scenario),
        available_kw=np.zeros((count, len(scenario.plants))),
        units=records.unit_records(scenario),
        unit_usable=np.ones((count, len(scenario.units)), np.bool_),
        batteries=records.battery_records(scenario),
        inverters=records.inverter_records(scenario),
        peaks=make_peaks(0),
        readings=make_readings(0),
        bids=make_bids(0),
    )


def _with_terms(problem: Problem, terms: Terms) -> Problem:
    problem.steps["import_price"] = terms.import_price
    problem.steps["export_price"] = terms.export_price
    return problem._replace(peaks=terms.peaks, readings=terms.readings, bids=terms.bids)
