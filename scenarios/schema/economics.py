"""`[economics]`."""

from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from .base import Section, key
from .shared_keys import Rate, not_per_cent

MAX_PROJECT_YEARS = 200


class EconomicsSection(Section):
    """The project: its length, its discount rate, and how its years differ. Rates are real."""

    project_years: int = key(25, "years", "Length of the project.", ge=1, le=MAX_PROJECT_YEARS)
    discount_rate: Annotated[float, BeforeValidator(not_per_cent)] = key(
        0.06, "per year", "Real: net of inflation.", ge=-0.5, le=1
    )
    load_growth: Rate = key(0.0, "per year", "In year y the load is × (1 + rate)^(y − 1).")
    fuel_escalation: Rate = key(0.0, "per year", "Likewise for each `fuel_price`.")
    tariff_escalation: Rate = key(0.0, "per year", "Likewise for the tariff's prices and charges.")
    year: int = key(
        1,
        "",
        "The year of the project that a run shows: its load, prices, fade and equipment. "
        "`lifetime` runs them all.",
        ge=1,
    )

    @model_validator(mode="after")
    def _is_within_the_project(self) -> Self:
        self.check_order("year", "project_years")
        return self
