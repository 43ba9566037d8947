"""The net-power-based rule: store any surplus of wind and PV, and cover any deficit from store."""

from pydantic import BaseModel, ConfigDict

from ..problem import Plan, Planner, Problem
from .plain import NET_POWER_BASED
from .stepwise import Rule, top_price


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid")


class NetPowerBased(Rule):
    kind = NET_POWER_BASED

    def decide(self, step: Problem) -> Plan:
        # The rule is blind to prices: the battery comes before the grid however cheap that is.
        steps = step.steps.copy()
        steps["import_price"] = top_price(step) or 0.01 * step.rules["unserved_price"]
        return self.keep_to(step, self.follow_load(step._replace(steps=steps), 0.0))


def planner(options: Options, seed: int) -> Planner:
    return NetPowerBased(seed)
