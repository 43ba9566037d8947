"""The weather years and the seeds on which a study runs each design."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..analysis.over_weather import weather_figures
from ..analysis.study import Row
from ..components.investment import studies_per_year
from ..scenarios.scenario import Scenario
from .compare import list_seeds
from .project import with_all_built
from .weather_years import WeatherYears, plants_that_vary, weather_years


class Draws(NamedTuple):
    seeds: list[int]
    years: WeatherYears  # by label; none without weather files
    labels: list[str]  # each draw's weather year, or else its seed
    scenarios: list[Scenario]

    @staticmethod
    def of(start: Scenario, weather: Any, seeds: int | Iterable[int], runs_each: int) -> "Draws":
        """Every weather year with every seed."""
        years = weather_years(start, weather)
        drawn = list_seeds(start, seeds, runs_each * (len(years) or 1))
        pairs = [
            (year, one, seed) for year, one in (years or {"": start}).items() for seed in drawn
        ]
        return Draws(
            drawn,
            years,
            [year or f"seed {seed}" for year, _, seed in pairs],
            [one if seed == one.seed else one.with_seed(seed) for _, one, seed in pairs],
        )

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
