"""`[[generator]]`."""

import math
from typing import Self

import numpy as np
from pydantic import model_validator

from ..caps import MAX_UNITS
from .base import Amount, Limit, Name, key
from .series import FlagSeries, Series
from .shared_keys import Connected, Fallible, Owned

_FUEL_KEYS = ("fuel_l_per_hour", "fuel_l_per_rated_kwh", "fuel_l_per_kwh", "fuel_l_per_kw2h")


class GeneratorSection(Owned, Fallible, Connected):
    """Identical units. A running unit costs (a + b·P + c·P²)·dt, plus its fuel at `fuel_price`."""

    name: Name = key("generator", "", "Several units are `name_1`, `name_2`, …")
    count: int = key(1, "", "Number of units. 0 leaves them out.", ge=0, le=MAX_UNITS)
    min_kw: Amount = key(0.0, "kW", "Least output while running.")
    max_kw: float = key(..., "kW", "Most output. 0 leaves the units out.", ge=0)
    cost_per_hour: Amount = key(0.0, "per h", "The a of the running cost.")
    cost_per_kwh: float = key(0.0, "per kWh", "Its b.")
    cost_per_kw2h: Amount = key(0.0, "per kW²h", "Its c.")
    start_cost: Amount = key(0.0, "money", "For each start.")
    stop_cost: Amount = key(0.0, "money", "For each stop.")
    cold_start_cost: Amount | None = key(None, "money", "Replaces `start_cost` for a cold unit.")
    cold_after_hours: Amount | None = key(None, "h", "A unit that is off for longer is cold.")
    min_up_hours: Amount = key(0.0, "h", "Least time running, with the hours before the study.")
    min_down_hours: Amount = key(0.0, "h", "Least time off, likewise.")
    ramp_up_kw_per_hour: Limit = key(math.inf, "kW/h", "Most rise between two running steps.")
    ramp_down_kw_per_hour: Limit = key(math.inf, "kW/h", "Most fall. A unit may always stop.")
    start_ramp_kw: Limit = key(math.inf, "kW", "Most output in the step in which it starts.")
    max_reserve_kw: Limit = key(math.inf, "kW", "Most reserve that one unit holds, each way.")
    must_run: FlagSeries = key(
        False, "", "True, or 0 and 1 by step: on in those steps, unless out of service or resting."
    )
    notice_hours: Amount = key(
        0.0, "h", "In a run, a start must be ordered so long before. The bus cannot start the unit."
    )
    inertia_s: Amount = key(0.0, "s", "Inertia constant of a running unit, on `max_kw`.")
    initial_hours: float | None = key(
        None, "h", "On (+) or off (−) for so long before the study. Default: long off."
    )
    initial_kw: Amount | None = key(
        None, "kW", "Output before the study, if on. Default: ramps do not bind in the first step."
    )
    fuel_l_per_hour: Amount = key(0.0, "l/h", "Fuel that a running unit burns at no load.")
    fuel_l_per_rated_kwh: Amount = key(0.0, "l/kWh", "The same per kW of `max_kw`, as in HOMER.")
    fuel_l_per_kwh: Amount = key(0.0, "l/kWh", "Slope of the fuel curve.")
    fuel_l_per_kw2h: Amount = key(0.0, "l/kW²h", "Its quadratic term.")
    fuel_curve: list[tuple[Amount, Amount]] | None = key(
        None,
        "[kW, l/h]",
        "A data sheet's points, in place of the four keys above. They are joined by lines if "
        "the slope never falls; otherwise a quadratic is fitted, with a warning.",
        min_length=2,
    )
    fuel_price: Series = key(0.0, "per l", "Price of the fuel.")
    tank_l: Limit = key(math.inf, "l", "The fuel that its units share in an outage of `survive`.")
    co2_kg_per_l: Amount = key(2.68, "kg/l", "CO₂ from the fuel. The default is diesel's.")
    co2_kg_per_kwh: Amount = key(0.0, "kg/kWh", "CO₂ by output, beside that from the fuel.")
    start_failure_probability: float = key(0.0, "share", "Chance that a start fails.", ge=0, le=1)
    life_hours: float | None = key(
        None, "h", "A unit is replaced after running so long, or at `life_years` if sooner.", ge=1
    )

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if not self.max_kw:
            return self
        self.check_order("min_kw", "max_kw")
        self.check_together("cold_start_cost", "cold_after_hours")
        self.check_apart("fuel_curve", *_FUEL_KEYS)
        if self.fuel_price and not self.given("fuel_curve", *_FUEL_KEYS):
            raise ValueError("fuel_price prices no fuel. Give fuel_l_per_kwh or fuel_curve.")
        if self.tank_l < math.inf and not self.given("fuel_curve", *_FUEL_KEYS):
            raise ValueError("tank_l limits no fuel. Give fuel_l_per_kwh or fuel_curve.")
        if self.fuel_curve and np.ptp([kw for kw, _ in self.fuel_curve]) < 1e-6 * self.max_kw:
            raise ValueError("fuel_curve has one output only. Give two or more, as [kW, l/h].")
        if self.initial_hours == 0:
            raise ValueError(
                "initial_hours is 0, neither on nor off. Make it positive or negative."
            )
        if self.starts_on:
            self.check_order("initial_kw", "max_kw")
        elif self.start_ramp_kw < self.min_kw:
            raise ValueError(
                f"start_ramp_kw is {self.start_ramp_kw:g}, below min_kw ({self.min_kw:g}), so the "
                "unit could never start. Raise start_ramp_kw or lower min_kw."
            )
        return self

    @property
    def starts_on(self) -> bool:
        return (self.initial_hours or 0) > 0

    def _units(self) -> int:
        return self.count or MAX_UNITS

    def unit_names(self) -> list[str]:
        if self.count == 1:
            return [self.name]
        return [f"{self.name}_{number}" for number in range(1, self.count + 1)]
