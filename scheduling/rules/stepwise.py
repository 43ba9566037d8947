"""What the rules share: deciding one step after another, with no look at the steps ahead.

A rule says what the batteries may do. As in HOMER, the units and the grid are then the combination
that serves the load and the reserve of that one step at least cost, within all their limits.
"""

import functools
from typing import ClassVar

import numpy as np

from ..compiled import pin
from ..problem import BY_STEP, Floats, Plan, Problem, unit_range_kw
from ..registry import make_planner
from . import plain
from .corridor import corridor

_WAITING = 0.9  # of `unserved_price`: what a flexible load pays for a kWh that it has to wait for


class Rule:
    """A `Planner` that takes a window's steps in turn: compiled where plain, else by `decide`."""

    kind: ClassVar[int]  # its name in `plain`

    def __init__(self, seed: int, setpoint: float = 0.0) -> None:
        self.least_cost = make_planner("fast", seed=seed)
        self.cycles = np.zeros(0, plain.CYCLE)
        self._rule = np.array([(self.kind, setpoint)], plain.RULE)
        self._workspace = functools.cache(plain.workspace)

    def decide(self, step: Problem) -> Plan:
        """The plan for a problem of one step, whose objective leaves out the energy's worth."""
        raise NotImplementedError

    def __call__(self, problem: Problem) -> Plan:
        count, batteries = len(problem.steps), problem.batteries
        if len(self.cycles) != len(batteries):
            self.cycles = np.zeros(len(batteries), plain.CYCLE)
        floor_kwh = batteries["min_kwh"].copy()
        course = plain.Course(self._rule, self.cycles, floor_kwh, *corridor(problem))
        state, whole = _blind(problem), _blank_plan(problem)
        pinned, may_be_plain = pin(state), plain.may_be_plain(problem)
        workspace = self._workspace(len(problem.units), len(problem.plants))
        t, objective, feasible = 0, 0.0, True
        while t < count:
            if may_be_plain:
                t, cost = plain.take_plain_steps(pinned, *workspace, course, whole, t)
                objective += cost
                if t == count:
                    break
            plan = self._decide_step(step := _one_step(state, course, t))
            lack_kwh = np.maximum(step.batteries["lack_kwh"][:, 0] - plan.stored_kwh[0], 0.0)
            objective -= float(lack_kwh @ step.batteries["lack_price"][:, 0])
            for name in BY_STEP:
                if (array := getattr(whole, name)).size:
                    array[t] = getattr(plan, name)[0]
            objective += plan.objective
            feasible &= plan.feasible
            plain.advance(pinned, course, whole, t)
            t += 1
        if len(problem.peaks) or len(problem.bids):
            objective += _peaks_less_bids(problem, whole)
        worth = float(batteries["final_price"] @ whole.stored_kwh[-1])
        return whole._replace(objective=objective - worth, feasible=feasible)

    def _decide_step(self, step: Problem) -> Plan:
        """`decide`, with a battery let leak below its minimum rather than load shed for it."""
        batteries = step.batteries
        kept_kwh = batteries["initial_kwh"] * batteries["kept_per_step"]
        if (kept_kwh >= batteries["min_kwh"]).all():
            return self.decide(step)
        cycles = self.cycles.copy()
        plan = self.decide(step)
        if plan.feasible and not plan.unserved_kw.any():
            return plan
        self.cycles[:], batteries["min_kwh"] = cycles, np.minimum(batteries["min_kwh"], kept_kwh)
        step.storage_steps["min_kwh"] = np.minimum(
            step.storage_steps["min_kwh"], kept_kwh[: step.storage_steps.size]
        )
        return self.decide(step)

    def follow_load(self, step: Problem, discharge_price: Floats | float) -> Plan:
        """Wind and PV first; their surplus is stored, and batteries serve only the load."""
        batteries, plants, steps = step.batteries.copy(), step.plants.copy(), step.steps.copy()
        batteries["final_price"] = plain.TOKEN_WORTH * (
            top_price(step) or step.rules["unserved_price"]
        )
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


def _blind(problem: Problem) -> Problem:
    """The problem without what joins its steps or lies after them, and with a state to write in."""
    batteries = problem.batteries.copy()
    batteries["final_price"] = batteries["lack_price"] = 0.0
    joining = ("peaks", "readings", "bids", "switch_costs", "extras", "links", "terms")
    return problem._replace(
        rules=problem.rules.copy(),
        units=problem.units.copy(),
        batteries=batteries,
        **{name: array[:0] for name in joining if len(array := getattr(problem, name))},
    )


def _one_step(state: Problem, course: plain.Course, t: int) -> Problem:
    batteries = state.batteries
    batteries["final_min_kwh"], batteries["final_max_kwh"] = course.low_kwh[t], course.high_kwh[t]
    by_step = ("steps", "available_kw", "unit_usable", "storage_steps")
    step = state._replace(**{name: getattr(state, name)[t : t + 1].copy() for name in by_step})
    if len(step.storage_steps):  # a battery that lies below its floor goes no lower
        now, own = step.storage_steps[0], ~batteries["balances"]
        floor_kwh = np.where(
            own, now["min_kwh"], np.minimum(now["min_kwh"], batteries["initial_kwh"])
        )
        now["min_kwh"], batteries["min_kwh"] = floor_kwh, np.where(own, 0.0, floor_kwh)
        # One with a demand of its own takes all that it can, unless the load would be shed for it.
        batteries["lack_kwh"][:, 0] = np.minimum(now["max_kwh"], batteries["max_kwh"]) * own
        batteries["lack_price"][:, 0] = _WAITING * state.rules[0]["unserved_price"] * own
    return step


def _blank_plan(problem: Problem) -> Plan:
    steps, units, batteries = len(problem.steps), len(problem.units), len(problem.batteries)
    return Plan(
        unit_on=np.empty((steps, units), np.bool_),
        unit_kw=np.empty((steps, units)),
        plant_kw=np.empty((steps, len(problem.plants))),
        battery_kw=np.empty((steps, batteries)),
        stored_kwh=np.empty((steps, batteries)),
        inverter_loss_kw=np.empty((steps, len(problem.inverters))),
        grid_kw=np.empty(steps),
        unserved_kw=np.empty(steps),
        dumped_kw=np.empty(steps),
        objective=0.0,
    )


def top_price(step: Problem) -> float:
    """The most that a further kWh from a unit or the grid can cost in this step."""
    units = step.units
    marginal = units["cost_per_kwh"] + 2 * units["cost_per_kw2h"] * units["max_kw"]
    return float(marginal.max(initial=max(step.steps["import_price"][0], 0.0)))


def bought_charge_kw(step: Problem, plan: Plan) -> Floats:
    """[battery]: the part of its charging for which units or the grid gave more than they must."""
    charge_kw = np.maximum(-plan.battery_kw[0], 0.0) * step.batteries["balances"]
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
