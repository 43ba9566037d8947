"""Settling by value: the bus serves the true net load at least cost, counting the cost to go.

The pooled model of the stochastic programme proposes the running units, the peak and the energy.
The step is then solved with all the scenario's rules, on the value of stored energy there.
"""

import base64
import math
from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np

from ....components import physics
from ....components.bus.dispatch import Room, Setpoints
from ....components.forecast import Forecast
from ....scenarios.scenario import Scenario
from ...compiled import entry, inner, pin
from ...problem import PIECES, Flags, Floats, Problem, Records, make_peaks, make_readings
from ...rules.one_step import OneStep
from ..setpoints import setpoints_of
from ..terminal_value.coarse import PIECE, STORE, append, write_curve
from ..window.state import State
from ..window.windows import Windows
from .commitments import Makes
from .programme import NODE, STAGE, Site, choose, make_site
from .values import renewable_kw

_FINER = 4  # ceilings tried for each level of the peak
_INSISTING = 0.5  # of `unserved_price`: what the plan's orders are worth, so load comes first
_TOKEN = 1e-3  # of the dearest kWh: enough to store a surplus rather than spill it


class Choice(NamedTuple):
    on: list[bool]  # [unit]
    ceiling_kw: float
    stored_kwh: float
    cost_to_go: Floats  # [level]


class Settler:
    """It keeps no state of the run: all comes with the agent's `values`."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._makes = scenario, Makes(scenario)
        self._windows = Windows(scenario, 1, billed=False)
        self._planner, self._network = OneStep(), None
        if scenario.network is not None and scenario.network.control:
            from ..network.true_step import TrueStep  # it loads pandapower

            self._network = TrueStep(scenario)
        self._stage, self._node = np.zeros(1, STAGE), np.zeros(1, NODE)
        self._pool, self._levels_kwh = np.zeros(1, STORE), np.zeros(0)
        self._floors_kwh = np.array([one.floor_kwh for one in scenario.balancing])
        self._curve = np.zeros(PIECES + 2, PIECE)
        self._switch_costs = np.zeros((1, len(scenario.units), 2))
        # Of stores that tie, the one that loses least cycles first, wherever it is listed.
        traits = [
            (-one.charge_efficiency * one.discharge_efficiency, one.max_kwh, one.discharge_kw)
            for one in scenario.balancing
        ]
        self._ranks = np.array([sorted(traits).index(one) for one in traits], float)

    def settle(self, room: Room, planned: Setpoints, values: dict[str, Any]) -> Setpoints:
        """Set-points that balance the true step, in place of the `planned` ones."""
        scenario, count = self._scenario, len(self._floors_kwh)
        load_kw = room.load_kw - sum(room.flexible_kw)
        problem = self._true_step(room, load_kw, values)
        step, storages = problem.steps[0], problem.batteries
        plants_kw = renewable_kw(scenario, load_kw, room.plant_max_kw)
        net_kw = step["load_kw"] + sum(room.flexible_kw) - plants_kw
        self._node[0] = net_kw, plants_kw, step["reserve_up_kw"]
        stores = zip(values["state"]["stored_kwh"], scenario.balancing, strict=False)
        above_kwh = sum([max(kwh - one.floor_kwh, 0.0) for kwh, one in stores], 0.0)
        choice = self._choose(room, problem, planned, values, above_kwh)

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
        _write_values(
            storages,
            (self._levels_kwh, choice.cost_to_go, self._floors_kwh, self._ranks),
            (planned_kwh, np.array(values["later_price"])),
            (choice.stored_kwh, error_kwh, dear, insisted, idle_price),
            self._curve,
        )
        stage, ceilings = self._stage[0], []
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
        self._stage[0] = tuple(values["stage"])
        stage = self._stage[0]
        step["import_price"], step["export_price"] = stage["import_price"], stage["export_price"]
        stage["import_kw"], stage["export_kw"] = room.grid_max_kw, -room.grid_min_kw
        stage["inflow_kwh"] *= self._scenario.step_hours / stage["hours"]
        stage["hours"] = self._scenario.step_hours
        return problem

    def _site(self, values: dict[str, Any]) -> Site:
        if len(self._levels_kwh) != len(values["levels_kwh"]):
            self._levels_kwh = np.zeros(len(values["levels_kwh"]))
            self._pinned = pin(make_site(self._pool, self._makes.units, self._levels_kwh))
        self._pool[0], self._levels_kwh[:] = tuple(values["pool"]), values["levels_kwh"]
        return self._pinned

    def _choose(
        self,
        room: Room,
        problem: Problem,
        planned: Setpoints,
        values: dict[str, Any],
        stored_kwh: float,
    ) -> Choice:
        makes, site, net_kw = self._makes, self._site(values), self._node["net_kw"].item()
        ages, may = problem.units["initial_steps"].tolist(), room.unit_may_run
        due = problem.duties["must_run"][0].tolist() if len(problem.duties) else [False] * len(may)
        must = [
            bool(may[i] and (due[i] or values["must_run"][i] or not room.unit_may_rest[i]))
            for i in range(len(may))
        ]
        options = makes.options(values["modes"], ages, must, must if values["follow"] else may)
        running, nodes_kw = options.running, values["net_kw"]
        below = min(max(bisect_right(nodes_kw, net_kw) - 1, 0), len(nodes_kw) - 2)
        low_kw, high_kw = nodes_kw[below : below + 2]
        part = 1.0 if net_kw >= high_kw else max(net_kw - low_kw, 0.0) / (high_kw - low_kw or 1.0)
        shape = len(values["modes"]), len(values["peaks_kw"]), len(self._levels_kwh)
        costs = np.empty((len(running), *shape[1:]))
        around = _two_rows(values["cost_to_go"], below, shape)
        _interpolate(around, part, options.mode, options.switch_cost, costs)
        ceilings_kw, costs = self._ceilings(room, planned, values, costs)

        best, level, left_kwh = choose(
            site, self._stage, self._node, stored_kwh, running, ceilings_kw, costs
        )
        on = makes.chosen(running[best], ages, must, may)
        return Choice(on, float(ceilings_kw[level]), left_kwh, costs[best, level])

    def _ceilings(
        self, room: Room, planned: Setpoints, values: dict[str, Any], costs: Floats
    ) -> tuple[Floats, Floats]:
        """The ceilings on import to choose from, and [commitment, ceiling, level] under each."""
        ceiling_kw = planned.import_ceiling_kw
        if values["peak"] is None:
            return np.array([ceiling_kw if values["follow"] else np.inf], float), costs
        peaks_kw, (price, floor_kw, offset_kw, weight) = (
            np.array(values["peaks_kw"]),
            values["peak"],
        )
        tried_kw = np.array([max(floor_kw, peaks_kw[0])])
        if values["follow"]:
            tried_kw[0] = max(
                floor_kw, offset_kw + weight * ceiling_kw if ceiling_kw < np.inf else 0
            )
        elif self._stage["counts"][0]:
            net_kw = self._node["net_kw"][0]
            unaided_kw = offset_kw + weight * np.array([net_kw - sum(room.battery_max_kw), net_kw])
            places = np.arange(_FINER * (len(peaks_kw) - 1) + 1) / _FINER
            finer_kw = np.interp(places, range(len(peaks_kw)), peaks_kw)
            tried_kw = np.unique(np.maximum([*finer_kw, *unaided_kw * (1 + 1e-9)], tried_kw))
        below = np.clip(np.searchsorted(peaks_kw, tried_kw) - 1, 0, len(peaks_kw) - 2)
        part = ((tried_kw - peaks_kw[below]) / np.diff(peaks_kw)[below]).clip(0, 1)[:, None]
        costs = costs[:, below] + part * (costs[:, below + 1] - costs[:, below])
        costs += price * np.maximum(tried_kw - peaks_kw[-1], 0.0)[:, None]
        ceilings_kw = np.maximum(tried_kw - offset_kw, 0.0) / weight
        if values["follow"] or not self._stage["counts"][0]:
            ceilings_kw[0] = ceiling_kw if values["follow"] else np.inf
        return ceilings_kw, np.ascontiguousarray(costs)


def _two_rows(text: str, first: int, shape: tuple[int, ...]) -> Records:
    """Of a packed array with rows of this shape. Base64 has four letters for three bytes."""
    size = 4 * math.prod(shape)
    groups, skipped = divmod(first * size, 3)
    data = base64.b64decode(text[4 * groups : 4 * (groups + 2 * size // 3 + 2)])
    return np.frombuffer(data[skipped : skipped + 2 * size], np.float32).reshape(2, *shape)


@entry
def _interpolate(
    around: Records, part: float, modes: Records, switch_cost: Floats, costs: Floats
) -> None:
    """Fill [option, peak, level] from [node, mode, peak, level], `part` of the way between two."""
    for m in range(len(costs)):
        for k in range(costs.shape[1]):
            for i in range(costs.shape[2]):
                low = np.float64(around[0, modes[m], k, i])
                high = np.float64(around[1, modes[m], k, i])
                costs[m, k, i] = low + part * (high - low) + switch_cost[m]


@entry
def _insist(units: Records, on: Flags, price_per_kw: float, switch_costs: Floats) -> float:
    """Make it dear not to run these units. Gives the most that any unit's further kWh can cost."""
    top_price = 0.0
    for i in range(len(units)):
        unit = units[i]
        switch_costs[0, i, 1] = price_per_kw * unit.max_kw * on[i]
        switch_costs[0, i, 0] = -switch_costs[0, i, 1]
        top_price = max(top_price, unit.cost_per_kwh + 2 * unit.cost_per_kw2h * unit.max_kw)
    return top_price


@inner
def _slope(levels_kwh: Floats, costs: Floats, k: int) -> float:
    """What a kWh between two levels saves."""
    return (costs[k] - costs[k + 1]) / (levels_kwh[k + 1] - levels_kwh[k])


@entry
def _write_values(
    storages: Records,
    pooled: tuple[Floats, Floats, Floats, Floats],
    planned: tuple[Floats, Floats],
    terms: tuple[float, float, float, float, float],
    curve: Records,
) -> None:
    """Give each storage its terminal value, with the pool's slopes around the energy chosen.

    Those hold for the units chosen, so energy beyond the choice is never worth a further start.
    """
    (levels_kwh, costs, floors_kwh, ranks), (planned_kwh, later_price) = pooled, planned
    chosen_kwh, error_kwh, dear, insisted, idle_price = terms
    last, token, at = len(levels_kwh) - 1, _TOKEN * dear, 0
    while at < last - 1 and levels_kwh[at + 1] <= chosen_kwh:
        at += 1
    for b in range(len(storages)):
        storage = storages[b]
        top_kwh = storage.max_kwh
        if not storage.balances:  # what is planned, and more if that is no dearer than later
            count = append(
                curve, 0, planned_kwh[b], physics.break_even_values(storage, insisted)[0]
            )
            later = physics.break_even_values(storage, later_price[b])[0]
            count = append(curve, count, top_kwh - planned_kwh[b], max(later, token))
            write_curve(storage, curve, count, top_kwh, 1e-9 * token)
            continue
        floor_kwh, most = floors_kwh[b], physics.break_even_values(storage, insisted)[1]
        scale = (top_kwh - floor_kwh) / levels_kwh[last]
        low_kwh, high_kwh, aim_kwh = floor_kwh, top_kwh, floor_kwh + scale * chosen_kwh
        no_start = max(min(physics.break_even_values(storage, idle_price)) - token, token)
        if error_kwh == error_kwh:
            idle_kwh = aim_kwh = planned_kwh[b]
            low_kwh = idle_kwh - physics.drained_kwh(storage, max(error_kwh, 0.0), 1.0)
            high_kwh = idle_kwh + physics.gained_kwh(storage, max(-error_kwh, 0.0), 1.0)
            at = 0
            while at < last - 1 and floor_kwh + scale * levels_kwh[at + 1] <= idle_kwh:
                at += 1
        low_kwh, high_kwh = min(max(low_kwh, 0.0), top_kwh), min(high_kwh, top_kwh)
        first, end = max(at - 2, 0), min(at + 2, last)
        kept = physics.break_even_values(storage, dear)[0]
        # `final_kwh` is aimed at, but neither load nor a demand peak is given up for it.
        final_kwh = min(max(storage.final_min_kwh, 0.0), top_kwh)
        top_kwh = max(min(top_kwh, storage.final_max_kwh), final_kwh)
        storage.final_min_kwh, storage.final_max_kwh = -np.inf, np.inf
        count, from_kwh = append(curve, 0, final_kwh, most), min(max(low_kwh, final_kwh), top_kwh)
        high_kwh = min(high_kwh, top_kwh)
        for k in range(first, end):
            # Steeper below the choice and flatter above it, so that the curve is concave.
            value = _slope(levels_kwh, costs, k)
            for other in range(min(k, at), max(k, at) + 1):
                slope = _slope(levels_kwh, costs, other)
                value = max(value, slope) if k < at else min(value, slope)
            value = min(max(value, token), most)
            if k == first:
                count = append(curve, count, from_kwh - final_kwh, min(max(value, kept), most))
            to_kwh = min(floor_kwh + scale * levels_kwh[k + 1] if k + 1 < end else np.inf, high_kwh)
            for kwh, price in ((min(to_kwh, aim_kwh), value), (to_kwh, min(value, no_start))):
                if kwh > from_kwh:
                    count, from_kwh = append(curve, count, kwh - from_kwh, price), kwh
        count = append(curve, count, top_kwh - from_kwh, token)
        count = append(curve, count, storage.max_kwh - top_kwh, -kept)
        for k in range(count):
            curve[k].price += _TOKEN * token * ranks[b]
        write_curve(storage, curve, count, storage.max_kwh, 1e-9 * token)
