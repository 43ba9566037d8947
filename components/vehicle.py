"""A car: a storage that comes with some energy, and is to leave with more."""

from .storage import Storage


class Vehicle(Storage):
    """After a session's last step it shows what it leaves with, which is then no longer there."""

    kind, balances = "vehicle", False

    def reading_after(
        self, step: int, stored_kwh: float, power_kw: float, hours: float, health: float = 1.0
    ) -> float:
        if (session := self.session_at(step)) is None:
            return 0.0
        stored_kwh += session.arrival_kwh * (step == session.first)
        return min(max(self.stored_after(stored_kwh, power_kw, hours), 0.0), self.max_kwh)

    def stored_kwh_from(self, reading_kwh: float, step: int) -> float:
        session = self.session_at(step)
        return reading_kwh if session and session.first < step else 0.0
