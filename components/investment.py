"""What equipment costs to own and when it serves, and the terms on which costs are compared."""

import math
from dataclasses import dataclass, replace

YEAR_HOURS = 8760


@dataclass(frozen=True)
class Investment:
    """Totals for one plant, unit, store or inverter. Years are the project's, counted from 1."""

    capital_cost: float = 0.0
    replacement_cost: float = 0.0
    upkeep_per_year: float = 0.0
    life_years: float = math.inf  # inf lasts for the project and leaves no salvage
    built_in_year: int = 0  # at its end
    retired_in_year: float = math.inf  # likewise
    subsidy_share: float = 0.0  # of `capital_cost`
    # Of a store that is not new when its service begins:
    initial_health: float = 1.0
    initial_age_years: float = 0.0
    initial_cycles: float = 0.0

    @property
    def free(self) -> bool:
        return not (self.capital_cost or self.replacement_cost or self.upkeep_per_year)

    def during(self, built_in_year: int = 0, retired_in_year: float = math.inf) -> "Investment":
        return replace(self, built_in_year=built_in_year, retired_in_year=retired_in_year)

    def serves_in(self, year: int) -> bool:
        return self.built_in_year < year <= self.retired_in_year


FREE = Investment()


@dataclass(frozen=True)
class Economics:
    project_years: int = 25
    discount_rate: float = 0.06  # real, like the rates below, so all money is in today's prices
    load_growth: float = 0.0
    fuel_escalation: float = 0.0
    tariff_escalation: float = 0.0
    year: int = 1  # that the scenario shows

    def grown(self, rate: float) -> float:
        """This year's amount over the first's."""
        return (1 + rate) ** (self.year - 1)


def studies_per_year(hours: float) -> float:
    """The factor from a study of this length to a year. Leap days do not lengthen whole years."""
    years, rest_hours = divmod(hours, YEAR_HOURS)
    if years and rest_hours % 24 == 0 and rest_hours <= 24 * math.ceil(years / 4):
        return 1 / years
    return YEAR_HOURS / hours
