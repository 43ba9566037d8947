"""The weather years and the seeds on which a study runs each design."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

from ..analysis.over_seeds import draw_of
from ..analysis.over_weather import weather_figures
from ..analysis.study import Row
from ..components.investment import studies_per_year
from ..errors import InputError
from ..scenarios.scenario import Scenario
from .project import with_all_built
from .runner import check_size
from .weather_years import WeatherYears, plants_that_vary, weather_years


@dataclass(frozen=True)
class Draws:
    """Every weather year with every seed."""

    start: Scenario
    years: WeatherYears  # by label; none without weather files
    seeds: list[int]

    @staticmethod
    def of(start: Scenario, weather: Any, seeds: int | Iterable[int], runs_each: int) -> "Draws":
        years = weather_years(start, weather)
        return Draws(start, years, _listed_seeds(start, seeds, runs_each * (len(years) or 1)))

    @cached_property
    def each(self) -> list[Row]:
        """Each draw's `seed`, after its `weather_year` if it has one."""
        years: list[Row] = [{"weather_year": year} for year in self.years] or [{}]
        return [year | {"seed": seed} for year in years for seed in self.seeds]

    @property
    def labels(self) -> list[str]:
        """Each draw's weather year, or else its seed."""
        return [draw.get("weather_year") or draw_of(draw) for draw in self.each]

    @property
    def alike(self) -> int:
        """So many draws in a row share one of several weather years, and are not independent."""
        return len(self.seeds) if len(self.years) > 1 else 1

    def scenario(self, number: int) -> Scenario:
        draw = self.each[number]
        own = self.years[draw["weather_year"]] if self.years else self.start
        return own if draw["seed"] == own.seed else own.with_seed(draw["seed"])

    @cached_property
    def scenarios(self) -> list[Scenario]:
        return [self.scenario(number) for number in range(len(self.each))]

    def figures(self, settings: Mapping[str, Any], worths: Sequence[Row]) -> dict[str, Any]:
        """P50, P90 and the worst year of a design, from its row on each draw.

        There are none unless the draws are years of weather.
        """
        if len(self.scenarios) == 1 and not self.years:
            return {}

        def design(scenario: Scenario) -> Scenario:
            return with_all_built(scenario, settings)

        years = {label: design(one) for label, one in self.years.items()}
        varying = plants_that_vary(design(self.scenarios[0]), years)
        if not (years or varying):
            return {}
        runs = [_of_a_year(row) for row in worths]
        return weather_figures(
            self.labels, runs, varying, ("net_present_cost", "cost"), self.years.left_out
        )


def _listed_seeds(scenario: Scenario, seeds: int | Iterable[int], runs_each: int) -> list[int]:
    if not isinstance(seeds, Iterable):
        if not isinstance(seeds, Integral) or seeds < 1:
            raise InputError(f"seeds is {seeds!r}. Give a whole number, 1 or more.")
        check_size(int(seeds) * runs_each)
        return list(range(scenario.seed, scenario.seed + int(seeds)))
    listed = seeds if isinstance(seeds, range) else list(seeds)
    check_size(len(listed) * runs_each)
    whole = all(isinstance(seed, Integral) and seed >= 0 for seed in listed)
    if not listed or not whole or len(set(listed)) < len(listed):
        raise InputError("seeds must be different whole numbers, 0 or more. Give at least one.")
    return [int(seed) for seed in listed]


def _of_a_year(row: Row) -> Row:
    """With a whole year's cost and yields, and the penalty that goes with the net present cost."""
    scale = studies_per_year(row["hours"])
    plants = {name: one for name, one in row["equipment"].items() if "available_kwh" in one}
    return row | {
        "cost": row["cost_per_year"],
        "penalty": row["present_penalty"],
        "unserved_kwh": row["unserved_kwh"] * scale,
        "equipment": {
            name: one | {"available_kwh": one["available_kwh"] * scale}
            for name, one in plants.items()
        },
    }
