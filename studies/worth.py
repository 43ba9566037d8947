"""What a study's runs save, and what their systems cost over a project."""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..analysis.cash_flow import Ledger, appraise, cost_with_penalty, payback_years, rate_of_return
from ..analysis.economics import Asset, assets
from ..analysis.over_years import mean_year
from ..analysis.study import Row
from ..components.investment import Economics
from ..errors import ChronogridWarning
from ..scenarios.scenario import Scenario
from .project import Project, keys_of_years
from .year_rows import events, year_rows


class System(NamedTuple):
    """What a row's figures need of its scenario, which is not kept."""

    sizes: dict[str, float]
    owned: list[Asset]
    terms: Economics
    project: Project | None = None  # where each year is run

    @staticmethod
    def of(scenario: Scenario, lifetime: bool = False) -> "System":
        project = Project(scenario) if lifetime else None
        if project:
            scenario = project.all_built
            owned = [asset for asset, _ in project.equipment if not asset.investment.free]
        else:
            owned = [one._replace(investment=one.investment.during()) for one in assets(scenario)]
        plants = scenario.plants
        sizes = {
            "wind_kw": sum((one.rated_kw for one in plants if one.kind == "wind"), 0.0),
            "pv_kw": sum((one.rated_kw for one in plants if one.kind == "pv"), 0.0),
            "generator_kw": sum((unit.max_kw for unit in scenario.units), 0.0),
            "battery_kwh": sum((battery.capacity_kwh for battery in scenario.batteries), 0.0),
        }
        return System(sizes, owned, scenario.economics, project)

    def worth(self, outcome: Row) -> tuple[Row, Ledger]:
        """The summary with the project's figures, and its payments.

        One run stands for every year. Of a whole life, the summary is that of the mean year.
        """
        runs = outcome["years"] if self.project else [outcome] * self.terms.project_years
        figures, entries = appraise(self.owned, self.terms, runs)
        if self.project is None:
            return outcome | figures, entries
        summary = mean_year(runs)
        for key in ("year", "pace", "interpolated"):
            summary.pop(key, None)
        figures["years"] = year_rows(self.project, runs, entries)
        figures["events"] = events(self.project, runs)
        return summary | figures, entries


def saving(row: Row, base: Row) -> Row:
    if "error" in base:
        return {"saving": None, "saving_share": None}
    saved = base["cost"] - row["cost"]
    return {"saving": saved, "saving_share": saved / abs(base["cost"]) if base["cost"] else None}


def returns(row: Row, base: Row, own: Sequence[Ledger], others: Sequence[Ledger]) -> Row:
    """Payback and rate of return against the base. Each side has a ledger for each seed."""
    if "error" in base:
        return {"payback_years": None, "internal_rate_of_return": None}
    years = min(row["project_years"], base["project_years"])
    return {
        "payback_years": payback_years(own, others, years),
        "internal_rate_of_return": rate_of_return(own, others),
    }


def warn_if_short(hours: float, stacklevel: int) -> None:
    if hours < 8760:
        message = f"The yearly figures are scaled up from {hours:g} hours. Run a year for sizing."
        warnings.warn(message, ChronogridWarning, stacklevel=stacklevel + 1)


def warn_if_years_differ(scenario: Scenario, stacklevel: int) -> None:
    if keys := keys_of_years(scenario):
        warnings.warn(
            f"{scenario.source}: with {', '.join(keys)} the years differ, but here year "
            f"{scenario.economics.year} and its equipment stand for them all. Add --lifetime.",
            ChronogridWarning,
            stacklevel=stacklevel + 1,
        )


def add_worth(rows: list[Row], systems: Mapping[int, System], base: int) -> int | None:
    """Add savings and economics to the rows that ran, and return the best one's index."""
    ran = {number: row for number, row in enumerate(rows) if "error" not in row}
    priced = any(systems[number].owned or systems[number].project for number in ran)
    ledgers = {}
    for number, row in ran.items() if priced else ():
        figures, entries = systems[number].worth(row)
        row |= figures
        ledgers[number] = [entries]
    for number, row in ran.items():
        row |= saving(row, rows[base])
        if priced:
            row |= returns(row, rows[base], ledgers[number], ledgers.get(base, ()))
    if not priced:
        return min(ran, key=lambda number: rows[number]["objective"], default=None)
    warn_if_short(min(row["hours"] for row in ran.values()), stacklevel=3)
    return min(ran, key=lambda number: cost_with_penalty(rows[number]))
