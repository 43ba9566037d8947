"""Batteries: limits, stored energy and ageing. Power into the bus is positive."""

import math
from dataclasses import dataclass

from .investment import FREE, Investment

HOURS_PER_YEAR = 8760


@dataclass(frozen=True, kw_only=True)
class Battery:
    name: str
    capacity_kwh: float
    min_kwh: float = 0.0
    max_kwh: float  # when new
    initial_kwh: float
    final_kwh: float | None = None
    backup_kwh: float = 0.0  # from empty, like `min_kwh`; what is under it is for grid outages
    charge_kw: float = math.inf
    discharge_kw: float = math.inf
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    self_discharge_per_hour: float = 0.0
    charge_price: float = 0.0
    discharge_price: float = 0.0
    fade_per_cycle: float = 0.0  # share of new capacity lost per `capacity_kwh` taken out of store
    fade_per_year: float = 0.0  # per 8760 hours
    min_health: float = 0.0  # fade stops here
    life_cycles: float = math.inf
    charge_from_grid: bool = True
    discharge_to_grid: bool = True
    grid_forming: bool = False
    inertia_s: float = 0.0
    inverter: str | None = None
    investment: Investment = FREE
    bus: int | str | None = None
    power_factor: float = 1.0

    @property
    def ages(self) -> bool:
        return self.fade_per_cycle > 0 or self.fade_per_year > 0

    @property
    def floor_kwh(self) -> float:
        """The least energy while the grid is in service."""
        return max(self.min_kwh, self.backup_kwh)

    def most_above_kw(self, stored_kwh: float, floor_kwh: float, hours: float) -> float:
        """The power that would take it down to `floor_kwh` in a step; none from below that."""
        return (
            max(stored_kwh * self.kept(hours) - floor_kwh, 0.0) * self.discharge_efficiency / hours
        )

    def kept(self, hours: float) -> float:
        """Share of the stored energy that self-discharge leaves after `hours`."""
        return (1 - self.self_discharge_per_hour) ** hours

    def stored_after(self, stored_kwh: float, power_kw: float, hours: float) -> float:
        """Energy left after delivering `power_kw` (negative: charging) for `hours`."""
        kept_kwh = stored_kwh * self.kept(hours)
        if power_kw < 0:
            return kept_kwh - power_kw * hours * self.charge_efficiency
        return kept_kwh - power_kw * hours / self.discharge_efficiency

    def health_after(self, health: float, power_kw: float, hours: float) -> float:
        """Health (1 is new) after a step. The most it can then hold is `max_kwh` times health."""
        cycles = max(power_kw, 0.0) * hours / self.discharge_efficiency / self.capacity_kwh
        fade = self.fade_per_cycle * cycles + self.fade_per_year * hours / HOURS_PER_YEAR
        return max(health - fade, self.min_health)

    def power_range_kw(self, stored_kwh: float, health: float, hours: float) -> tuple[float, float]:
        """The lowest and highest power for the next step.

        Below `min_kwh` the battery does not discharge. Where fade has brought the ceiling under
        the stored energy, the lowest power is positive: the excess has to come out.
        """
        kept_kwh = stored_kwh * self.kept(hours)
        high_kw = min(self.discharge_kw, self.most_above_kw(stored_kwh, self.min_kwh, hours))
        room_kwh = self.max_kwh * self.health_after(health, 0.0, hours) - kept_kwh
        if room_kwh >= 0:
            return -min(self.charge_kw, room_kwh / (self.charge_efficiency * hours)), high_kw
        # Taking the excess out wears the battery a little further, down to `min_health` at most.
        wear = self.fade_per_cycle * self.max_kwh / self.capacity_kwh
        out_kwh = min(-room_kwh / (1 - wear), kept_kwh - self.max_kwh * self.min_health)
        return min(out_kwh * self.discharge_efficiency / hours, high_kw), high_kw
