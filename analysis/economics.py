"""What a system costs over a project's life, in today's money."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..components.battery import HOURS_PER_YEAR
from ..components.investment import FREE, Economics, Investment
from ..components.weather import Floats
from ..scenarios.scenario import Scenario

_LEAP_YEAR_HOURS = 8784
UNWORN_YEARS = 1e12  # the life of what only use wears and is never used: it is salvaged as new


class Appraisal(NamedTuple):
    capital_cost: float
    yearly_cost: float  # running cost and upkeep
    net_present_cost: float
    levelised_cost_per_kwh: float | None  # of the energy served


class Asset(NamedTuple):
    """A plant, unit, battery or inverter that costs something to own."""

    name: str
    group: str  # its name in a cash flow, where a generator's units are one
    investment: Investment
    life_hours: float = math.inf  # of running
    life_kwh: float = math.inf  # charged and discharged, at its terminals

    def as_used(self, summary: Mapping[str, Any]) -> Investment:
        """Its investment, with the life that it has if every year is like this run."""
        if math.isinf(min(self.life_hours, self.life_kwh)):
            return self.investment
        use = summary["equipment"][self.name]
        worn = use.get("running_hours", 0.0) / self.life_hours
        worn += (use.get("charge_kwh", 0.0) + use.get("discharge_kwh", 0.0)) / self.life_kwh
        by_use_years = 1 / max(worn * studies_per_year(summary["hours"]), 1 / UNWORN_YEARS)
        return replace(self.investment, life_years=min(self.investment.life_years, by_use_years))


class Payments(NamedTuple):
    """Money paid, and when, in years from the project's start. What comes in is negative."""

    years: Floats
    amounts: Floats

    def discounted(self, rate: float) -> Floats:
        return self.amounts * (1.0 + rate) ** -self.years

    def present_cost(self, rate: float) -> float:
        return float(self.discounted(rate).sum())


def assets(scenario: Scenario) -> list[Asset]:
    every = [
        *(Asset(one.name, one.name, one.investment) for one in scenario.plants),
        *(Asset(one.name, one.generator, one.investment, one.life_hours) for one in scenario.units),
        *(
            Asset(
                one.name, one.name, one.investment, life_kwh=2 * one.capacity_kwh * one.life_cycles
            )
            for one in scenario.batteries
        ),
        *(Asset(one.name, one.name, one.investment) for one in scenario.inverters),
    ]
    return [one for one in every if replace(one.investment, life_years=math.inf) != FREE]


def studies_per_year(hours: float) -> float:
    """The factor from a study of this length to a year. A leap year is one year too."""
    return 1.0 if hours == _LEAP_YEAR_HOURS else HOURS_PER_YEAR / hours


def annuity_factor(terms: Economics) -> float:
    """Present value of 1 at the end of each year of the project."""
    return sum((1 + terms.discount_rate) ** -year for year in range(1, terms.project_years + 1))


def yearly_payments(amount: float, terms: Economics) -> Payments:
    years = np.arange(1.0, terms.project_years + 1)
    return Payments(years, np.full(len(years), amount))


def ownership_payments(investment: Investment, terms: Economics) -> dict[str, Payments]:
    """Buying, replacing just as each life ends, and the straight-line worth of the life left."""
    years, life_years = terms.project_years, investment.life_years
    bought = max(math.ceil(years / life_years - 1e-9), 1)
    left = 0.0 if math.isinf(life_years) else bought - years / life_years
    return {
        "capital": Payments(np.zeros(1), np.full(1, investment.capital_cost)),
        "replacement": Payments(
            np.arange(1, bought, dtype=np.float64) * life_years,
            np.full(bought - 1, investment.replacement_cost),
        ),
        "salvage": Payments(
            np.full(1, float(years)), np.full(1, -left * investment.replacement_cost)
        ),
    }


def ownership_cost(investment: Investment, terms: Economics) -> float:
    """Present cost of buying and replacing, less salvage."""
    payments = ownership_payments(investment, terms).values()
    return sum(one.present_cost(terms.discount_rate) for one in payments)


def appraise(
    owned: Sequence[Investment], terms: Economics, cost_per_year: float, served_kwh_per_year: float
) -> Appraisal:
    """The figures of a system whose every year costs and serves the same."""
    annuity = annuity_factor(terms)
    yearly_cost = cost_per_year + sum(one.upkeep_per_year for one in owned)
    present_cost = sum(ownership_cost(one, terms) for one in owned) + yearly_cost * annuity
    return Appraisal(
        sum((one.capital_cost for one in owned), 0.0),
        yearly_cost,
        present_cost,
        present_cost / annuity / served_kwh_per_year if served_kwh_per_year > 0 else None,
    )


def payback_years(system: Appraisal, base: Appraisal) -> float | None:
    """Years in which the yearly saving repays the extra capital. None without one or the other."""
    extra_capital = system.capital_cost - base.capital_cost
    yearly_saving = base.yearly_cost - system.yearly_cost
    return extra_capital / yearly_saving if extra_capital > 0 and yearly_saving > 0 else None
