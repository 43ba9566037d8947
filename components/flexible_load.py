"""A load that is owed so much energy within each day's span: a storage that comes empty."""

from operator import attrgetter
from typing import NamedTuple

from .storage import Storage
from .weather import Floats


class DueSpan(NamedTuple):
    """The steps first <= t < end."""

    first: int
    end: int
    due_kwh: float  # less than a day's where the study cuts the span


class FlexibleLoad(Storage):
    kind, balances, sign, state_signal = "flexible_load", False, -1, "owed_kwh"

    max_kw = property(attrgetter("charge_kw"))
    energy_kwh = property(attrgetter("capacity_kwh"))

    @property
    def most_kw(self) -> Floats:
        """[step]: `max_kw`, times the share of the step that lies in a span."""
        assert self.by_step is not None
        return self.by_step["charge_kw"]

    @property
    def spans(self) -> tuple[DueSpan, ...]:
        return tuple(DueSpan(*session[:3]) for session in self.sessions)

    def reading_kwh(self, stored_kwh: float, step: int) -> float:
        session = self.session_at(step)
        return max(session.departure_kwh - stored_kwh, 0.0) if session else 0.0

    def stored_kwh_from(self, reading_kwh: float, step: int) -> float:
        return self.reading_kwh(reading_kwh, step)
