"""Settling by value: the bus serves the true net load at least cost, counting the cost to go.

The pooled model of the stochastic programme proposes the running units, the peak and the energy.
The step is then solved with all the scenario's rules, on the value of stored energy there.
"""

from typing import Any

import numpy as np

from ....components.bus.dispatch import Room, Setpoints
from ....components.forecast import Forecast
from ....scenarios.scenario import Scenario
from ...compiled import entry
from ...problem import Flags, Floats, Problem, Records, make_peaks, make_readings
from ...rules.one_step import OneStep
from ..setpoints import setpoints_of
from ..window.state import State
from ..window.windows import Windows
from .choosing import Chooser
from .curves import Curves, Planned, Pooled, Prices
from .values import renewable_kw

_INSISTING = 0.5  # of `unserved_price`: what the plan's orders are worth, so load comes first
_LAST_RESORT = (
    100  # times `unserved_price`: the bus starts a unit before it sheds, whatever it costs
)


class Settler:
    """It keeps no state of the run: all comes with the agent's `values`."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._chooser = scenario, Chooser(scenario)
        self._windows = Windows(scenario, 1, billed=False)
        self._planner, self._network = OneStep(), None
        if scenario.network is not None and scenario.network.control:
            from ..network.true_step import TrueStep  # it loads pandapower

            self._network = TrueStep(scenario)
        self._switch_costs = np.zeros((1, len(scenario.units), 2))
        self._curves = Curves(scenario)

    def settle(self, room: Room, planned: Setpoints, values: dict[str, Any]) -> Setpoints:
        """Set-points that balance the true step, in place of the `planned` ones."""
        scenario, count = self._scenario, len(self._scenario.balancing)
        load_kw = room.load_kw - sum(room.flexible_kw)
        problem = self._true_step(room, load_kw, values)
        step, storages = problem.steps[0], problem.batteries
        plants_kw = renewable_kw(scenario, load_kw, room.plant_max_kw)
        net_kw = step["load_kw"] + sum(room.flexible_kw) - plants_kw
        self._chooser.node[0] = net_kw, plants_kw, step["reserve_up_kw"]
        stores = zip(values["state"]["stored_kwh"], scenario.balancing, strict=False)
        above_kwh = sum([max(kwh - one.floor_kwh, 0.0) for kwh, one in stores], 0.0)
        choice = self._chooser.choose(room, problem, planned, values, above_kwh)

        hours, insisted = scenario.step_hours, _INSISTING * scenario.unserved_price
        orders = np.array(choice.on, bool)
        top_price = _insist(problem.units, orders, insisted * hours, self._switch_costs)
        dear = min(2 * max(top_price, abs(step["import_price"])), insisted) or insisted
        # Where there is a real forecast, the plan is trusted but for that forecast's error.
        error_kwh = (net_kw - values["net_kw_planned"]) * hours if values["follow"] else np.nan
        planned_kwh = np.array(values["stored_kwh"])
        idle = zip(scenario.units, choice.on, strict=True)
        idle_price = min((unit.cost_per_kwh for unit, on in idle if not on), default=np.inf)
        for index, drawn_kw in enumerate(room.flexible_kw, start=count):
            storage, before_kwh = scenario.storages[index], storages["initial_kwh"].item(index)
            planned_kwh[index] = storage.after_step(room.step, before_kwh, -drawn_kw, hours)[0]
        self._curves.write(
            storages,
            Pooled(self._chooser.levels_kwh, choice.cost_to_go, choice.stored_kwh),
            Planned(planned_kwh, np.array(values["later_price"]), error_kwh),
            Prices(dear, insisted, idle_price),
        )
        stage, ceilings = self._chooser.stage[0], []
        if not values["follow"] and stage["over_price"]:
            ceilings.append((stage["cap_kw"], stage["over_price"] * hours))
        if choice.ceiling_kw < np.inf:
            ceilings.append((choice.ceiling_kw, 1.5 * insisted * hours))
        if ceilings:
            floor_kw, price = zip(*ceilings, strict=True)
            problem = problem._replace(
                peaks=make_peaks(len(ceilings), floor_kw=floor_kw, price=price),
                readings=make_readings(len(ceilings), peak=range(len(ceilings)), end=1),
            )
        if scenario.units:  # it may start more, where the pooled model has missed a rule
            problem = problem._replace(switch_costs=self._switch_costs)
        if self._network is not None and planned.network is not None:
            settled = self._network.settle(problem, self._windows.measured, planned)
        else:
            problem.rules["unserved_price"] = _LAST_RESORT * scenario.unserved_price
            settled = setpoints_of(problem, self._planner(problem), 0, certain=False)
        settled.import_ceiling_kw = choice.ceiling_kw
        return settled

    def _true_step(self, room: Room, load_kw: float, values: dict[str, Any]) -> Problem:
        state = State(**values["state"] | {"grid_usable": room.grid_max_kw > room.grid_min_kw})
        forecast = Forecast(np.array([[load_kw, *room.plant_max_kw]]), np.zeros(1))
        may_run, orders = room.unit_may_run, values["orders"]
        problem = self._windows.problem(room.step, forecast, state, may_run, orders)
        problem.available_kw[0] = room.plant_max_kw
        step = problem.steps[0]
        step["import_limit_kw"], step["export_limit_kw"] = room.grid_max_kw, -room.grid_min_kw
        step["grid_reserve_kw"] *= state.grid_usable
        self._chooser.stage[0] = tuple(values["stage"])
        stage = self._chooser.stage[0]
        step["import_price"], step["export_price"] = stage["import_price"], stage["export_price"]
        stage["import_kw"], stage["export_kw"] = room.grid_max_kw, -room.grid_min_kw
        stage["inflow_kwh"] *= self._scenario.step_hours / stage["hours"]
        stage["hours"] = self._scenario.step_hours
        stage["unserved_price"] *= _LAST_RESORT
        return problem


@entry
def _insist(units: Records, on: Flags, price_per_kw: float, switch_costs: Floats) -> float:
    """Make it dear not to run these units. Gives the most that their further kWh can cost.

    With none, it is the cheapest unit's: one that never pays must change nothing.
    """
    top_price, least_price = 0.0, np.inf if len(units) else 0.0
    for i in range(len(units)):
        unit = units[i]
        switch_costs[0, i, 1] = price_per_kw * unit.max_kw * on[i]
        switch_costs[0, i, 0] = -switch_costs[0, i, 1]
        price = unit.cost_per_kwh + 2 * unit.cost_per_kw2h * unit.max_kw
        top_price, least_price = max(top_price, price * on[i]), min(least_price, price)
    return max(top_price, least_price)
