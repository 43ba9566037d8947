"""A threshold rule: hold import at a ceiling, refill below it, and spend the rest in the evening.

It needs the clock and the meter's past, which a `Problem` lacks. So its planner follows the load,
and `agent/demand/threshold.py` then sets the batteries.
"""

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from ..problem import Floats, Planner
from .load_following import LoadFollowing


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

    def ceiling_kw(self, peak_kw: float, past_kw: Floats) -> float:
        """From the period's peak so far, and the lowest peaks that past days allowed."""
        return max(peak_kw, float(np.percentile(past_kw, self.percentile)) if len(past_kw) else 0.0)


def planner(options: Options, seed: int) -> Planner:
    return LoadFollowing(seed)
