"""Anything that holds energy from step to step. Power into the bus is positive.

E = E before × kept + inflow + charge × dt × η − discharge × dt / η + missing − spilt
"""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from . import physics
from .investment import FREE, Investment
from .storage_steps import Session
from .weather import Floats

HOURS_PER_YEAR = 8760
_NEARLY = 1 - 1e-6  # a solver's rounding does not stop a machine at its least power


@dataclass(frozen=True, kw_only=True)
class Storage:
    kind: ClassVar[str]  # its table in a scenario, and its simulator
    # One that balances holds reserve and takes the bus's errors. Another serves a demand of its
    # own: it keeps to its set-point, and is cut before the load is.
    balances: ClassVar[bool] = True
    sign: ClassVar[int] = 1  # of its signals and columns; -1 where power drawn is positive
    state_signal: ClassVar[str] = "stored_kwh"  # the output that tells what it holds

    name: str
    capacity_kwh: float
    min_kwh: float = 0.0
    max_kwh: float  # when new
    initial_kwh: float
    final_kwh: float | None = None
    backup_kwh: float = 0.0  # from empty, like `min_kwh`; what is under it is for grid outages
    charge_kw: float = math.inf
    discharge_kw: float = math.inf
    min_charge_kw: float = 0.0  # at least so much, or nothing
    min_discharge_kw: float = 0.0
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
    sessions: tuple[Session, ...] = ()
    announced: bool = True  # whether the agent of a run knows its sessions before they begin
    by_step: NDArray[Any] | None = field(default=None, compare=False)  # where its steps differ

    @property
    def ages(self) -> bool:
        return self.fade_per_cycle > 0 or self.fade_per_year > 0

    @property
    def floor_kwh(self) -> float:
        """The least energy while the grid is in service."""
        return max(self.min_kwh, self.backup_kwh)

    def session_at(self, step: int) -> Session | None:
        index = bisect_right(self.sessions, step, key=attrgetter("end"))
        return next((one for one in self.sessions[index : index + 1] if one.first <= step), None)

    def stored_kwh_from(self, reading_kwh: float, step: int) -> float:
        """What it holds before `step`, where its `state_signal` has this value."""
        return reading_kwh

    def reading_kwh(self, stored_kwh: float, step: int) -> float:
        """The inverse of `stored_kwh_from`."""
        return stored_kwh

    def reading_after(
        self, step: int, stored_kwh: float, power_kw: float, hours: float, health: float = 1.0
    ) -> float:
        """Its `state_signal` after a step that it began with `stored_kwh`."""
        stored_kwh, _ = self.after_step(step, stored_kwh, power_kw, hours, health)
        return self.reading_kwh(stored_kwh, step + 1)

    def readings_kwh(self, power_kw: Floats, planned_kwh: Floats, hours: float) -> Floats:
        """[step]: its `state_signal` under a plan.

        A plan may put what a demand lacks in any step, so that energy follows from the power.
        """
        if self.balances:
            return planned_kwh
        readings_kwh, stored_kwh = [], self.initial_kwh
        for step, step_kw in enumerate(power_kw.tolist()):
            readings_kwh.append(self.reading_after(step, stored_kwh, step_kw, hours))
            stored_kwh = self.stored_kwh_from(readings_kwh[-1], step + 1)
        return np.array(readings_kwh)

    def measured_kwh(self, signals: Mapping[str, Any], step: int) -> float:
        """What it holds before `step`; without a measurement, what it began with."""
        reading_kwh = signals.get(f"{self.name}.{self.state_signal}")
        return self.initial_kwh if reading_kwh is None else self.stored_kwh_from(reading_kwh, step)

    def kept(self, hours: float) -> float:
        """Share of the stored energy that self-discharge leaves after `hours`."""
        return (1 - self.self_discharge_per_hour) ** hours

    def most_above_kw(self, stored_kwh: float, floor_kwh: float, hours: float) -> float:
        """The power that would take it down to `floor_kwh` in a step; none from below that."""
        above_kwh = max(stored_kwh * self.kept(hours) - floor_kwh, 0.0)
        return physics.discharge_kw_for(self, above_kwh, hours)

    def stored_after(self, stored_kwh: float, power_kw: float, hours: float) -> float:
        """Energy left after delivering `power_kw` (negative: charging), with no inflow."""
        return physics.stored_after(self, stored_kwh * self.kept(hours), power_kw, hours)

    def after_step(
        self, step: int, stored_kwh: float, power_kw: float, hours: float, health: float = 1.0
    ) -> tuple[float, float]:
        """The energy after a step of the study, and what was missing in it."""
        stored_kwh = self.stored_after(stored_kwh, power_kw, hours)
        if self.by_step is None:
            return max(stored_kwh, 0.0), 0.0  # emptying may round below 0
        min_kwh, max_kwh, _, _, inflow_kwh, _, missing_kwh = self.by_step[step].item()
        max_kwh = min(max_kwh, self.max_kwh * health)
        return physics.settled_kwh(stored_kwh + inflow_kwh, min_kwh, max_kwh, missing_kwh)

    def health_after(self, health: float, power_kw: float, hours: float) -> float:
        """Health (1 is new) after a step. The most it can then hold is `max_kwh` times health."""
        cycles = physics.drained_kwh(self, max(power_kw, 0.0), hours) / self.capacity_kwh
        fade = self.fade_per_cycle * cycles + self.fade_per_year * hours / HOURS_PER_YEAR
        return max(health - fade, self.min_health)

    def power_range_kw(
        self, stored_kwh: float, health: float, hours: float, step: int | None = None
    ) -> tuple[float, float]:
        """The lowest and highest power for the next step, which is `step` of the study.

        Where fade has brought the ceiling under the stored energy, the lowest power is positive:
        the excess has to come out.
        """
        low_kw, high_kw = self._range_kw(stored_kwh, health, hours, step)
        if self.min_charge_kw or self.min_discharge_kw:
            high_kw = self.possible_kw(high_kw)
            low_kw = min(self.possible_kw(low_kw), high_kw)
        return low_kw, high_kw

    def possible_kw(self, power_kw: float) -> float:
        """The power, or none where it is under the least at which the machine runs."""
        least_kw = self.min_discharge_kw if power_kw > 0 else self.min_charge_kw
        return power_kw if abs(power_kw) >= _NEARLY * least_kw else 0.0

    def _range_kw(
        self, stored_kwh: float, health: float, hours: float, step: int | None
    ) -> tuple[float, float]:
        idle_kwh, ceiling_kwh = stored_kwh * self.kept(hours), self.max_kwh
        if self.ages:
            ceiling_kwh *= self.health_after(health, 0.0, hours)
        if self.by_step is not None and step is not None:
            if step >= len(self.by_step):
                return 0.0, 0.0
            floor_kwh, max_kwh, in_kw, out_kw, inflow_kwh, spill_kwh, missing_kwh = self.by_step[
                step
            ].item()
            limits_kwh = floor_kwh - missing_kwh, min(ceiling_kwh, max_kwh) + spill_kwh
            low_kw, high_kw = physics.power_range_kw(
                self, idle_kwh + inflow_kwh, *limits_kwh, hours
            )
            return max(low_kw, 0.0 - in_kw), min(high_kw, out_kw)
        low_kw, high_kw = physics.power_range_kw(self, idle_kwh, self.min_kwh, ceiling_kwh, hours)
        if idle_kwh <= ceiling_kwh:
            return low_kw, high_kw
        # Taking the excess out wears it a little further, down to `min_health` at most.
        wear = self.fade_per_cycle * self.max_kwh / self.capacity_kwh
        out_kwh = (idle_kwh - ceiling_kwh) / (1 - wear)
        out_kwh = min(out_kwh, idle_kwh - self.max_kwh * self.min_health)
        return min(physics.discharge_kw_for(self, out_kwh, hours), high_kw), high_kw

    def due(self, stored_kwh: float, step: int, hours: float) -> tuple[float, float]:
        """The energy that its own demand lacks before `step`, and the hours left to take it in."""
        session = self.session_at(step)
        if session is None or self.by_step is None:
            return 0.0, 0.0
        owed_kwh = (
            session.departure_kwh - stored_kwh - session.arrival_kwh * (step == session.first)
        )
        full_steps = self.by_step["charge_kw"][step : session.end].sum() / (self.charge_kw or 1.0)
        return max(owed_kwh, 0.0), float(full_steps) * hours

    def laxity_hours(self, stored_kwh: float, step: int, hours: float) -> float:
        """How long it could wait, and still meet its demand at full power."""
        owed_kwh, hours_left = self.due(stored_kwh, step, hours)
        if not (owed_kwh and self.charge_kw):
            return math.inf
        return hours_left - owed_kwh / physics.gained_kwh(self, self.charge_kw, 1.0)

    def steady_kw(self, steps: int, hours: float) -> Floats:
        """[step]: what it would draw from the bus, were its own demand met evenly.

        An inflow is negative: what it would give, were that let straight through.
        """
        if self.by_step is None or not self.announced:
            return np.zeros(steps)
        drawn_kwh = -self.by_step["inflow_kwh"]
        for first, end, *_ in self.sessions:
            drawn_kwh[first:end] = max(drawn_kwh[first:end].mean(), 0.0)
        given_kw = physics.discharge_kw_for(self, -drawn_kwh, hours).clip(0, self.discharge_kw)
        return physics.charge_kw_for(self, drawn_kwh.clip(min=0), hours) - given_kw
