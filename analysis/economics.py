"""What equipment costs to own over a project: when it is bought, wears out and is salvaged."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..components.investment import Economics, Investment, studies_per_year
from ..components.weather import Floats
from ..scenarios.scenario import Scenario

Run = Mapping[str, Any]
"""A run's summary."""

_ROUNDING_YEARS = 1e-9
_KINDS = {"units": "generator", "batteries": "battery"}  # where a field is not the kind's plural


class Asset(NamedTuple):
    """A piece of equipment that is owned."""

    name: str
    group: str  # its name in a cash flow, where a generator's units are one
    kind: str
    investment: Investment
    life_hours: float = math.inf  # of running
    life_kwh: float = math.inf  # charged and discharged, at its terminals
    initial_wear: float = 0.0  # the share of its life that use has taken

    def wear_per_year(self, run: Run) -> float:
        """The share of its life that use takes in a year like this run."""
        use = run["equipment"].get(self.name, {})
        wear = use.get("running_hours", 0.0) / self.life_hours
        wear += (use.get("charge_kwh", 0.0) + use.get("discharge_kwh", 0.0)) / self.life_kwh
        return wear * studies_per_year(run["hours"])


class Lives(NamedTuple):
    """An asset's lives up to some moment. Times are years from the project's start."""

    replaced_at: list[float]
    age_years: float  # of the last
    wear: float  # of the last
    ended: bool  # whether the last ends just now
    left: float  # the share of the last that is left; 0 of what never wears out
    life_years: float | None  # at its mean use; None if it never wears out


class Payments(NamedTuple):
    """Money paid, and when, in years from the project's start. What comes in is negative."""

    years: Floats
    amounts: Floats

    def discounted(self, rate: float) -> Floats:
        return self.amounts * (1.0 + rate) ** -self.years

    def present_cost(self, rate: float) -> float:
        return float(self.discounted(rate).sum())


def pieces(scenario: Scenario) -> list[tuple[Asset, Any]]:
    """All that can be owned and is in service, of whatever kind: as an asset, and as it is."""
    found: dict[str, tuple[Asset, Any]] = {}
    for field, items in vars(scenario).items():
        for one in items if isinstance(items, tuple) else ():
            if hasattr(one, "investment") and one.name not in found:
                cycles = getattr(one, "life_cycles", math.inf)
                asset = Asset(
                    one.name,
                    getattr(one, "generator", one.name),
                    getattr(one, "kind", _KINDS.get(field, field.removesuffix("s"))),
                    one.investment,
                    getattr(one, "life_hours", math.inf),
                    2 * one.capacity_kwh * cycles if cycles < math.inf else math.inf,
                    one.investment.initial_cycles / cycles,
                )
                found[one.name] = asset, one
    return list(found.values())


def assets(scenario: Scenario) -> list[Asset]:
    """Those that cost something."""
    return [asset for asset, _ in pieces(scenario) if not asset.investment.free]


def use_so_far(
    asset: Asset, runs: Sequence[Run], by_year: Sequence[float]
) -> tuple[Floats, Floats]:
    """Times in its service, and the sum by then of an amount that each year of the project has.

    Within a year the amount comes evenly, unless that year's run has the asset's `pace`.
    """
    first, last = asset.investment.built_in_year, min(asset.investment.retired_in_year, len(runs))
    times, sums = [float(first)], [0.0]
    for year in range(first, int(last)):
        pace, before = runs[year].get("pace", {}).get(asset.name, [1.0]), sums[-1]
        times += [year + (part + 1) / len(pace) for part in range(len(pace))]
        sums += [before + by_year[year] * share for share in pace]
    return np.array(times), np.array(sums)


def lives(asset: Asset, runs: Sequence[Run]) -> Lives:
    """After these years of the project. Each life ends by age or by use, whichever is sooner."""
    by_age = asset.investment.life_years
    wears = min(asset.life_hours, asset.life_kwh) < math.inf
    times, wear = use_so_far(asset, runs, [wears and asset.wear_per_year(run) for run in runs])
    born, wear_then, replaced_at = (
        times[0] - asset.investment.initial_age_years,
        -asset.initial_wear,
        [],
    )
    while True:
        by_use = np.interp(wear_then + 1, wear, times, right=math.inf)
        dies = max(min(born + by_age, by_use), times[0])
        if dies >= times[-1] - _ROUNDING_YEARS:
            break
        replaced_at.append(float(dies))
        born, wear_then = dies, np.interp(dies, times, wear)
    age, worn = float(times[-1] - born), float(wear[-1] - wear_then)
    life = min(by_age, float((times[-1] - times[0]) / wear[-1]) if wear[-1] > 1e-9 else math.inf)
    left = 1 - max(age / by_age, worn)
    ended = left < _ROUNDING_YEARS
    left = 0.0 if ended or not (wears or by_age < math.inf) else left
    return Lives(replaced_at, age, worn, ended, left, life if life < math.inf else None)


def ownership_payments(
    investment: Investment, lived: Lives, terms: Economics
) -> dict[str, Payments]:
    """By their kind. Salvage is the straight-line worth of the life left when service ends."""
    first, last = investment.built_in_year, min(investment.retired_in_year, terms.project_years)

    def each(years: Any, amount: float) -> Payments:
        return Payments(np.array(years, float), np.full(len(years), amount))

    subsidy = investment.subsidy_share * investment.capital_cost
    return {
        "capital": each([first], investment.capital_cost),
        **({"subsidy": each([first], -subsidy)} if subsidy else {}),
        "replacement": each(lived.replaced_at, investment.replacement_cost),
        "salvage": each([last], -lived.left * investment.replacement_cost),
        "upkeep": each(np.arange(first, last) + 1, investment.upkeep_per_year),
    }


def at_each_years_end(amounts: Sequence[float]) -> Payments:
    return Payments(np.arange(1.0, len(amounts) + 1), np.array(amounts, float))
