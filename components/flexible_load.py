"""A load that is owed so much energy within each day's span, at any time within it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .weather import Floats


class DueSpan(NamedTuple):
    """The steps first <= t < end."""

    first: int
    end: int
    due_kwh: float  # less than a day's where the study cuts the span


@dataclass(frozen=True, eq=False, kw_only=True)
class FlexibleLoad:
    name: str
    max_kw: float
    energy_kwh: float
    most_kw: Floats  # [step]: `max_kw`, times the share of the step that lies in a span
    spans: tuple[DueSpan, ...]

    def even_kw(self, step_hours: float) -> Floats:
        """[step]: its power, were each span's energy spread evenly."""
        power_kw = np.zeros(len(self.most_kw))
        for first, end, due_kwh in self.spans:
            power_kw[first:end] = due_kwh / ((end - first) * step_hours)
        return power_kw
