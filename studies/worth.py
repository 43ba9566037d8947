"""What a study's runs save, and what their systems cost over a project."""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..analysis.cash_flow import Ledger, cash_flow_figures, ledger, rate_of_return
from ..analysis.economics import (
    UNWORN_YEARS,
    Appraisal,
    Asset,
    annuity_factor,
    appraise,
    assets,
    payback_years,
    studies_per_year,
)
from ..analysis.study import Row
from ..components.investment import Economics
from ..errors import ChronogridWarning
from ..scenarios.scenario import Scenario


class System(NamedTuple):
    """What a row's figures need of its scenario, which is not kept."""

    sizes: dict[str, float]
    owned: list[Asset]
    terms: Economics

    @staticmethod
    def of(scenario: Scenario) -> "System":
        plants = scenario.plants
        sizes = {
            "wind_kw": sum((one.rated_kw for one in plants if one.kind == "wind"), 0.0),
            "pv_kw": sum((one.rated_kw for one in plants if one.kind == "pv"), 0.0),
            "generator_kw": sum((unit.max_kw for unit in scenario.units), 0.0),
            "battery_kwh": sum((battery.capacity_kwh for battery in scenario.batteries), 0.0),
        }
        return System(sizes, assets(scenario), scenario.economics)

    def worth(self, run: Row) -> tuple[Row, Ledger]:
        """The figures and the payments of a project whose every year is like `run`."""
        scale = studies_per_year(run["hours"])
        used = [(one, one.as_used(run)) for one in self.owned]
        cost, served_kwh = run["cost"], run["energy_kwh"]["load"] - run["unserved_kwh"]
        appraisal = appraise([how for _, how in used], self.terms, cost * scale, served_kwh * scale)
        entries = ledger([(one.group, how) for one, how in used], self.terms, cost * scale)
        figures = {
            **appraisal._asdict(),
            "present_penalty": run["penalty"] * scale * annuity_factor(self.terms),
            "life_years": {
                one.name: how.life_years if how.life_years < UNWORN_YEARS / 2 else None
                for one, how in used
            },
            **cash_flow_figures(entries, self.terms),
        }
        return figures, entries


def burden(row: Row) -> float:
    """What the best system has least of.

    The penalty is not money, but without it the system that sheds most would be the best.
    """
    return row["net_present_cost"] + row["present_penalty"]


def saving(row: Row, base: Row) -> Row:
    if "error" in base:
        return {"saving": None, "saving_share": None}
    saved = base["cost"] - row["cost"]
    return {"saving": saved, "saving_share": saved / abs(base["cost"]) if base["cost"] else None}


def returns(row: Row, base: Row, own: Sequence[Ledger], others: Sequence[Ledger]) -> Row:
    """Payback and rate of return against the base. Each side has a ledger for each seed."""
    if "error" in base:
        return {"payback_years": None, "internal_rate_of_return": None}
    sides = (Appraisal(*(one[name] for name in Appraisal._fields)) for one in (row, base))
    return {
        "payback_years": payback_years(*sides),
        "internal_rate_of_return": rate_of_return(own, others),
    }


def warn_if_short(hours: float, stacklevel: int) -> None:
    if hours < 8760:
        message = f"The yearly figures are scaled up from {hours:g} hours. Run a year for sizing."
        warnings.warn(message, ChronogridWarning, stacklevel=stacklevel + 1)


def add_worth(rows: list[Row], systems: Mapping[int, System], base: int) -> int | None:
    """Add savings and economics to the rows that ran, and return the best one's index."""
    ran = {number: row for number, row in enumerate(rows) if "error" not in row}
    for row in ran.values():
        row |= saving(row, rows[base])
    if not any(systems[number].owned for number in ran):
        return min(ran, key=lambda number: rows[number]["objective"], default=None)

    warn_if_short(min(row["hours"] for row in ran.values()), stacklevel=3)
    ledgers = {}
    for number, row in ran.items():
        figures, entries = systems[number].worth(row)
        row |= figures
        ledgers[number] = [entries]
    for number, row in ran.items():
        row |= returns(row, rows[base], ledgers[number], ledgers.get(base, ()))
    return min(ran, key=lambda number: burden(rows[number]))
