"""A threshold rule: hold import at a ceiling, refill below it, and spend the rest in the evening.

It needs the clock and the meter's past, which a `Problem` lacks. So its planner follows the load,
and `agent/rule/threshold.py` then sets the batteries.
"""

from pydantic import BaseModel, ConfigDict, Field

from ..problem import Planner
from .stepwise import Rule
from .terms import LOAD_FOLLOWING


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid")

    days: int = Field(28, ge=1, le=366, description="So many past days set the ceiling.")
    percentile: float = Field(
        70, ge=0, le=100, description="The ceiling, among the lowest peaks that they allowed."
    )
    spent_share: float = Field(
        0.5, ge=0, le=1, description="Of the stored energy, the most that one step's peak may take."
    )
    empty_after_hour: float = Field(
        19, ge=0, le=24, description="From this hour to midnight the batteries serve the load."
    )
    kept_share: float = Field(
        0.2, ge=0, le=1, description="Of their usable energy, what they then keep for a peak."
    )


def planner(options: Options, seed: int) -> Planner:
    return Rule(LOAD_FOLLOWING, seed)
