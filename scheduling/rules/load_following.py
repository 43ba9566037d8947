"""HOMER's load following: units give only what the load needs, and surpluses charge the battery."""

from pydantic import BaseModel, ConfigDict

from ..problem import Plan, Planner, Problem
from .plain import LOAD_FOLLOWING
from .stepwise import Rule


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid")


class LoadFollowing(Rule):
    kind = LOAD_FOLLOWING

    def decide(self, step: Problem) -> Plan:
        # Its energy was free, so the battery competes with the units by its wear alone.
        wear_price = step.batteries["discharge_price"].clip(min=0.0)
        return self.keep_to(step, self.follow_load(step, wear_price))


def planner(options: Options, seed: int) -> Planner:
    return LoadFollowing(seed)
