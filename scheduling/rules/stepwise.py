"""What the rules share: deciding one step after another, with no look at the steps ahead.

A rule says what the batteries may do. As in HOMER, the units and the grid are then the combination
that serves the load and the reserve of that one step at least cost, within all their limits.
"""

from typing import Any

import numpy as np

from ..problem import LONG_AGO_STEPS, Floats, Plan, Problem, Records, unit_range_kw
from ..registry import make_planner

# A stored kWh is worth this share of a bought one: enough to prefer charging to curtailing.
_TOKEN_WORTH = 1e-3
_ARRAYS = Plan._fields[: Plan._fields.index("objective")]


class Rule:
    """A `Planner` that asks `decide` about each step of a window in turn."""

    def __init__(self, seed: int) -> None:
        self.least_cost = make_planner("fast", seed=seed)

    def decide(self, step: Problem) -> Plan:
        """The plan for a problem of one step, whose objective leaves out the energy's worth."""
        raise NotImplementedError

    def __call__(self, problem: Problem) -> Plan:
        count = len(problem.steps)
        low_kwh, high_kwh = _corridor(problem)
        rules, units, batteries = (
            problem.rules.copy(),
            problem.units.copy(),
            problem.batteries.copy(),
        )
        batteries["final_price"] = 0.0
        step = problem._replace(
            rules=rules,
            units=units,
            batteries=batteries,
            peaks=problem.peaks[:0],
            readings=problem.readings[:0],
            bids=problem.bids[:0],
        )
        arrays: dict[str, Any] = {}
        objective, feasible = 0.0, True
        for t in range(count):
            batteries["final_min_kwh"], batteries["final_max_kwh"] = low_kwh[t], high_kwh[t]
            step = step._replace(
                steps=problem.steps[t : t + 1],
                available_kw=problem.available_kw[t : t + 1],
                unit_usable=problem.unit_usable[t : t + 1],
            )
            plan = self.decide(step)
            arrays = arrays or {name: getattr(plan, name).repeat(count, 0) for name in _ARRAYS}
            for name, array in arrays.items():
                array[t] = getattr(plan, name)[0]
            objective += plan.objective
            feasible &= plan.feasible
            if t + 1 < count:
                _advance(step, plan)
                batteries["min_kwh"] = np.minimum(problem.batteries["min_kwh"], plan.stored_kwh[0])
        whole = Plan(**arrays, objective=objective, feasible=feasible)
        worth = problem.batteries["final_price"] @ whole.stored_kwh[-1]
        return whole._replace(objective=objective + _peaks_less_bids(problem, whole) - float(worth))

    def follow_load(self, step: Problem, discharge_price: Floats | float) -> Plan:
        """Wind and PV first; their surplus is stored, and batteries serve only the load."""
        batteries, plants, steps = step.batteries.copy(), step.plants.copy(), step.steps.copy()
        batteries["final_price"] = _TOKEN_WORTH * (top_price(step) or step.rules["unserved_price"])
        batteries["charge_price"], batteries["discharge_price"] = 0.0, discharge_price
        plants["price"] = plants["curtailment_price"] = steps["export_price"] = 0.0
        return self.least_cost(step._replace(batteries=batteries, plants=plants, steps=steps))

    def keep_to(self, step: Problem, followed: Plan) -> Plan:
        """The step at its true prices, with the batteries as `followed`, but buying no charge."""
        stored_kwh = followed.stored_kwh[0]
        bought_kw = bought_charge_kw(step, followed)
        if bought_kw.any():
            batteries = step.batteries
            less_kwh = bought_kw * batteries["charge_efficiency"] * step.rules["step_hours"]
            floor_kwh = np.maximum(batteries["final_min_kwh"], batteries["min_kwh"])
            lower_kwh = np.maximum(stored_kwh - less_kwh, np.minimum(floor_kwh, stored_kwh))
            if (plan := self._ending_at(step, lower_kwh)).feasible:
                return plan
        plan = self._ending_at(step, stored_kwh)
        return plan._replace(feasible=plan.feasible and followed.feasible)

    def _ending_at(self, step: Problem, stored_kwh: Floats) -> Plan:
        batteries = step.batteries.copy()
        batteries["final_min_kwh"] = batteries["final_max_kwh"] = stored_kwh
        return self.least_cost(step._replace(batteries=batteries))


def top_price(step: Problem) -> float:
    """The most that a further kWh from a unit or the grid can cost in this step."""
    units = step.units
    marginal = units["cost_per_kwh"] + 2 * units["cost_per_kw2h"] * units["max_kw"]
    return float(marginal.max(initial=max(step.steps["import_price"][0], 0.0)))


def bought_charge_kw(step: Problem, plan: Plan) -> Floats:
    """[battery]: the part of its charging for which units or the grid gave more than they must."""
    charge_kw = np.maximum(-plan.battery_kw[0], 0.0)
    if not charge_kw.any():
        return charge_kw
    bought_kw = max(plan.grid_kw[0], 0.0) + plan.unserved_kw[0]
    for unit in np.flatnonzero(plan.unit_on[0]):
        bought_kw += max(plan.unit_kw[0, unit] - unit_range_kw(step.units[unit])[0], 0.0)
    efficiency = np.ones(len(charge_kw))
    for index, inverter in enumerate(step.inverters):
        behind = step.batteries["inverter"] == index
        efficiency[behind] = inverter["efficiency"]
        # PV that the inverter cannot pass is a surplus, whatever is bought on its other side.
        pv_kw = plan.plant_kw[0, step.plants["inverter"] == index].sum()
        trapped_kw = max(pv_kw - inverter["max_kw"] / inverter["efficiency"], 0.0)
        if taken_kw := charge_kw[behind].sum():
            charge_kw[behind] *= max(1 - trapped_kw / taken_kw, 0.0)
    total_kw = (charge_kw / efficiency).sum()
    return charge_kw * min(bought_kw / total_kw, 1.0) if total_kw else charge_kw


def _corridor(problem: Problem) -> tuple[Floats, Floats]:
    """[step, battery]: the stored energies from which the window's final ones can be reached."""
    batteries, steps = problem.batteries, problem.steps
    low_kwh = np.tile(batteries["final_min_kwh"], (len(steps), 1))
    high_kwh = np.tile(batteries["final_max_kwh"], (len(steps), 1))
    if len(steps) == 1 or not len(batteries):
        return low_kwh, high_kwh
    hours = problem.rules["step_hours"][0]
    supply_kw = problem.unit_usable @ problem.units["max_kw"] + problem.available_kw.sum(axis=1)
    spare_kw = np.maximum(supply_kw + steps["import_limit_kw"] - steps["load_kw"], 0.0)
    taken_kw = steps["load_kw"] + steps["export_limit_kw"]
    for index, battery in enumerate(batteries):
        charge_kw, discharge_kw = battery["charge_kw"], battery["discharge_kw"]
        efficiency = 1.0
        if battery["inverter"] >= 0:
            max_kw, efficiency = problem.inverters[battery["inverter"]]
            charge_kw, discharge_kw = min(charge_kw, max_kw * efficiency), min(discharge_kw, max_kw)
        in_kw = np.minimum(charge_kw, spare_kw * efficiency / len(batteries))
        out_kw = np.minimum(discharge_kw, taken_kw / len(batteries))
        in_kwh = in_kw * battery["charge_efficiency"] * hours
        out_kwh = out_kw / battery["discharge_efficiency"] * hours
        kept = max(battery["kept_per_step"], 1e-9)
        low, high = low_kwh[:, index], high_kwh[:, index]
        for t in range(len(steps) - 1, 0, -1):
            before_kwh = min((low[t] - in_kwh[t]) / kept, battery["max_kwh"])
            low[t - 1] = before_kwh if before_kwh > battery["min_kwh"] else -np.inf
            before_kwh = (high[t] + out_kwh[t]) / kept
            high[t - 1] = before_kwh if before_kwh < battery["max_kwh"] else np.inf
        # At the start the battery holds what it holds: ask for no more than it can do from there.
        least_kwh = most_kwh = battery["initial_kwh"]
        for t in range(len(steps) - 1):
            most_kwh = most_kwh * kept + charge_kw * battery["charge_efficiency"] * hours
            least_kwh = least_kwh * kept - discharge_kw / battery["discharge_efficiency"] * hours
            low[t], high[t] = min(low[t], most_kwh), max(high[t], least_kwh)
    return low_kwh, high_kwh


def _advance(step: Problem, plan: Plan) -> None:
    """Write the state after a step into its records."""
    rules, units, batteries = step.rules, step.units, step.batteries
    rules["first_step"] += 1
    rules["wind_before_kw"] = plan.plant_kw[0, step.plants["is_wind"]].sum()
    on, held = plan.unit_on[0], units["initial_steps"]
    held = np.where(on, np.maximum(held, 0) + 1, np.minimum(held, 0) - 1)
    units["initial_steps"] = held.clip(-LONG_AGO_STEPS, LONG_AGO_STEPS)
    units["initial_kw"] = np.where(on, plan.unit_kw[0], np.nan)
    out_kwh = _taken_out_kwh(batteries, plan, rules["step_hours"][0])
    batteries["max_kwh"] -= batteries["fade_kwh_per_step"] + batteries["fade_kwh_per_kwh"] * out_kwh
    batteries["initial_kwh"] = plan.stored_kwh[0]


def _taken_out_kwh(batteries: Records, plan: Plan, hours: float) -> Floats:
    out_kwh: Floats = np.maximum(plan.battery_kw[0], 0) * hours / batteries["discharge_efficiency"]
    return out_kwh


def _peaks_less_bids(problem: Problem, plan: Plan) -> float:
    """The demand charges and bids' payments, which a rule does not look at."""
    import_kw = np.maximum(plan.grid_kw, 0.0)
    level_kw = problem.peaks["floor_kw"].copy()
    for peak, first, end, weight, offset_kw in problem.readings.tolist():
        level_kw[peak] = max(level_kw[peak], offset_kw + weight * import_kw[first:end].sum())
    cost = float(problem.peaks["price"] @ (level_kw - problem.peaks["floor_kw"]))
    for bid in problem.bids:
        highest_kw = import_kw[bid["first"] : bid["end"]].max(initial=bid["floor_kw"])
        if (reduction_kw := bid["baseline_kw"] - highest_kw) >= bid["min_reduction_kw"]:
            cost -= bid["price_per_kw"] * reduction_kw
    return cost
