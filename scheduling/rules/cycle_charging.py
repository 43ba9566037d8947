"""HOMER's cycle charging: a unit that has to run gives its all, and charges the battery."""

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from ..problem import Floats, Plan, Planner, Problem
from .plain import CYCLE, CYCLE_CHARGING, NOTHING, OUTBID
from .stepwise import Rule, bought_charge_kw, top_price

_STATE = ("charging", "spent", "charged_kwh")


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid")

    setpoint: float = Field(
        0.8,
        ge=0,
        le=1,
        description="A charge from units or the grid goes on up to this share of max_kwh.",
    )


class CycleCharging(Rule):
    kind = CYCLE_CHARGING

    def __init__(self, setpoint: float, seed: int) -> None:
        super().__init__(seed, setpoint)
        self._setpoint = setpoint

    def decide(self, step: Problem) -> Plan:
        nothing_kw = NOTHING * step.steps["load_kw"][0]
        followed = self._follow(step, nothing_kw)
        if followed.unit_on[0].any() or followed.grid_kw[0] > nothing_kw:
            plan = self._at_full_output(step, followed)
        else:
            plan = self.keep_to(step, followed)

        batteries, cycles, hours = step.batteries, self.cycles, step.rules["step_hours"][0]
        bought_kw = bought_charge_kw(step, plan)
        cycles["spent"] += bought_kw * hours * _price_paid(step, plan)
        cycles["charged_kwh"] += np.maximum(-plan.battery_kw[0], 0.0) * hours
        below = plan.stored_kwh[0] < (self._setpoint - NOTHING) * batteries["max_kwh"]
        cycles["charging"] = (cycles["charging"] | (bought_kw > nothing_kw)) & below
        return plan

    def _follow(self, step: Problem, nothing_kw: float) -> Plan:
        """Choose the units, with stored energy at the mean price of all that was charged."""
        batteries, cycles, charging = step.batteries, self.cycles, self.cycles["charging"]
        round_trip = batteries["charge_efficiency"] * batteries["discharge_efficiency"]
        energy_price = cycles["spent"] / np.maximum(cycles["charged_kwh"] * round_trip, 1e-300)
        price: Floats = np.maximum(batteries["discharge_price"] + energy_price, 0.0)
        if charging.any():
            held = batteries.copy()
            kept_kwh = np.minimum(
                held["initial_kwh"] * held["kept_per_step"], held["final_max_kwh"]
            )
            held["final_min_kwh"][charging] = np.maximum(held["final_min_kwh"], kept_kwh)[charging]
            plan = self.follow_load(step._replace(batteries=held), price)
            if plan.feasible and plan.unserved_kw[0] <= nothing_kw:
                return plan
        return self.follow_load(step, price)

    def _at_full_output(self, step: Problem, followed: Plan) -> Plan:
        """Raise the chosen units, or the import, as far as batteries and reserve allow."""
        batteries = step.batteries.copy()
        efficiency = (
            batteries["charge_efficiency"]
            * np.append(step.inverters["efficiency"], 1.0)[batteries["inverter"]]
        )
        price = min(OUTBID * top_price(step), step.rules["unserved_price"][0] / 2)
        batteries["final_price"] = (price + batteries["charge_price"].clip(min=0.0)) / efficiency
        batteries["final_min_kwh"] = followed.stored_kwh[0]
        batteries["final_max_kwh"] = np.maximum(batteries["final_max_kwh"], followed.stored_kwh[0])
        plan = self.least_cost(step._replace(batteries=batteries, unit_usable=followed.unit_on))
        worth = float(batteries["final_price"] @ plan.stored_kwh[0])
        return plan._replace(
            objective=plan.objective + worth, feasible=plan.feasible and followed.feasible
        )

    def state(self) -> list[list[float]]:
        return [self.cycles[name].tolist() for name in _STATE]

    def restore(self, state: list[list[float]]) -> None:
        self.cycles = np.zeros(len(state[0]), CYCLE)
        for name, values in zip(_STATE, state, strict=True):
            self.cycles[name] = values


def _price_paid(step: Problem, plan: Plan) -> float:
    """The marginal price of the dearest source in use."""
    units = step.units[plan.unit_on[0]]
    prices = units["cost_per_kwh"] + 2 * units["cost_per_kw2h"] * plan.unit_kw[0, plan.unit_on[0]]
    imports = plan.grid_kw[0] > 0
    return float(prices.max(initial=step.steps["import_price"][0] if imports else 0.0))


def planner(options: Options, seed: int) -> Planner:
    return CycleCharging(options.setpoint, seed)
