"""Each rule's options and its planner, which is what the registry asks of a method."""

from types import SimpleNamespace

from pydantic import BaseModel, ConfigDict, Field

from . import terms
from .stepwise import Rule


class NoOptions(BaseModel):
    model_config = ConfigDict(extra="forbid")


class CycleOptions(NoOptions):
    setpoint: float = Field(
        0.8,
        ge=0,
        le=1,
        description="A charge from units or the grid goes on up to this share of max_kwh.",
    )


def _method(kind: int, options: type[BaseModel] = NoOptions) -> SimpleNamespace:
    def planner(given: BaseModel, seed: int) -> Rule:
        return Rule(kind, seed, getattr(given, "setpoint", 0.0))

    return SimpleNamespace(Options=options, planner=planner)


load_following = _method(terms.LOAD_FOLLOWING)
cycle_charging = _method(terms.CYCLE_CHARGING, CycleOptions)
npb = _method(terms.NET_POWER_BASED)
self_consumption = _method(terms.SELF_CONSUMPTION)
