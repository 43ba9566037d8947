"""The keys that several kinds of equipment have: place on the network, failures and ownership."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from .base import Amount, Moment, Section, key


def not_per_cent(value: Any, most: float = 1.0) -> Any:
    """Refuse a share that is so large that it must be meant in per cent."""
    if isinstance(value, int | float) and most < abs(value) < math.inf:
        raise ValueError(
            f"is {value:g}, which would be {100 * value:,.0f} %. "
            f"For {value:g} %, write {value / 100:g}."
        )
    return value


Rate = Annotated[
    float, Field(gt=-1, lt=1), BeforeValidator(lambda value: not_per_cent(value, 1 - 1e-12))
]


class Connected(Section):
    """Where the equipment meets a `[network]`."""

    bus: int | str | None = key(None, "", "Index or name of its bus.")
    power_factor: float = key(
        1.0, "", "Positive supplies reactive power, negative absorbs it.", ge=-1, le=1
    )

    @model_validator(mode="after")
    def _gives_active_power(self) -> Self:
        if abs(self.power_factor) < 0.1:
            raise ValueError(
                f"power_factor is {self.power_factor:g}. Give 0.1 to 1, of either sign."
            )
        return self


class Period(Section):
    """A time out of service."""

    start: Moment = key(..., "", "When it begins, on the local clock.")
    hours: float = key(..., "h", "How long it lasts.", gt=0)
    unit: int | None = key(
        None, "", "Of a generator's units, the one (from 1) that is out. Default: all.", ge=1
    )


class Fallible(Section):
    """Time out of service. Times to failure and repair are exponential, from the seed alone."""

    mean_hours_to_failure: float | None = key(
        None, "h", "For each unit or turbine, running or not. Default: it never fails.", ge=0.1
    )
    mean_hours_to_repair: float | None = key(None, "h", "Given with the key above.", gt=0)
    starts_in_service: bool = key(
        True, "", "If false, it may be under repair at the start, as at any other time."
    )
    maintenance: list[Period] = key([], "", "Times out of service that the agent knows beforehand.")
    outage: list[Period] = key([], "", "Times out of service that take the agent by surprise.")

    @model_validator(mode="after")
    def _can_be_repaired(self) -> Self:
        self.check_together("mean_hours_to_failure", "mean_hours_to_repair")
        for name in ("maintenance", "outage"):
            for period in getattr(self, name):
                if period.unit is not None and period.unit > self._units():
                    raise ValueError(
                        f"{name} names unit {period.unit}, and there is no such generating unit. "
                        "Remove unit, or give one from 1 to count."
                    )
        return self

    def _units(self) -> int:
        return 0


class Owned(Section):
    """Costs of ownership, for each of `count`. They enter a study's figures, not the objective."""

    capital_cost: Amount = key(0.0, "money", "Cost to install, whatever the size.")
    capital_cost_per_kw: Amount = key(
        0.0, "per kW", "Of the rating; a battery's is its most discharging power."
    )
    upkeep_per_year: Amount = key(0.0, "per year", "Fixed upkeep, whatever the size.")
    upkeep_per_kw_year: Amount = key(0.0, "per kW, year", "Fixed upkeep by rating.")
    life_years: float | None = key(
        None, "years", "It is replaced at this age. Default: it lasts for the project.", ge=0.1
    )
    replacement_cost: Amount | None = key(None, "money", "Cost to replace, whatever the size.")
    replacement_cost_per_kw: Amount | None = key(
        None, "per kW", "With no replacement key, replacing costs what installing does."
    )
    built_in_year: int = key(
        0,
        "",
        "It is paid for at the end of this year of the project, and serves from the next.",
        ge=0,
    )
    retired_in_year: int | None = key(
        None, "", "Its last year in service. Default: it stays to the project's end.", ge=1
    )
    subsidy_share: Annotated[float, BeforeValidator(not_per_cent)] = key(
        0.0, "share", "Of the capital cost, what others pay. Replacements get none.", ge=0, le=1
    )

    @model_validator(mode="after")
    def _serves(self) -> Self:
        if self.retired_in_year is not None and self.retired_in_year <= self.built_in_year:
            raise ValueError(
                f"retired_in_year is {self.retired_in_year}, but with built_in_year "
                f"{self.built_in_year} it serves only from year {self.built_in_year + 1}. "
                "Retire it later, or build it sooner."
            )
        return self

    def check_rated(self, rating: str) -> None:
        """Refuse a cost per kW where the key `rating` gives no size."""
        priced = self.given("capital_cost_per_kw", "upkeep_per_kw_year", "replacement_cost_per_kw")
        if priced and getattr(self, rating) in (None, math.inf):
            raise ValueError(f"{priced[0]} needs a rating. Give {rating}.")


class Used(Section):
    """The state of a store that is not new at the start. `lifetime` sets it for each year."""

    initial_health: float = key(1.0, "share", "Of `max_kwh`, what fade has left.", ge=1e-3, le=1)
    initial_age_years: Amount = key(0.0, "years", "Towards `life_years`.")
    initial_cycles: Amount = key(0.0, "cycles", "Towards `life_cycles`.")
