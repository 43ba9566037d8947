"""When a piece of equipment is out of service, by chance or by plan."""

import math
from dataclasses import dataclass
from typing import NamedTuple


class Span(NamedTuple):
    """A stretch of time, in hours from the start of the study. It may reach outside the study."""

    start_hour: float
    end_hour: float


@dataclass(frozen=True)
class Reliability:
    """Times to failure and to repair are exponential, and pass whether or not the equipment runs.

    So they depend on the seed alone, and every policy meets the same failures.
    """

    mean_hours_to_failure: float = math.inf
    mean_hours_to_repair: float = 0.0
    maintenance: tuple[Span, ...] = ()  # known to the agent beforehand
    outages: tuple[Span, ...] = ()  # at given times, but a surprise to the agent
    starts_in_service: bool = True  # else it starts from the steady state of its failures

    @property
    def perfect(self) -> bool:
        """True if the equipment is never out of service."""
        return math.isinf(self.mean_hours_to_failure) and not (self.maintenance or self.outages)


PERFECT = Reliability()
