"""How a run kept the rules that it may break at a price: reserves, and users' own constraints."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...components.constraint import CO2, FUEL, Constraint
from ..result import Result
from .labels import quantity
from .parts import Listing, Section
from .words import counted, listed, written

_SHORTFALLS = {
    "reserve_shortfall_hours": "Any reserve",
    "largest_unit_shortfall_hours": "Cover for the loss of any one unit",
    "rocof_shortfall_hours": "Inertia for the limit on the rate of change of frequency",
}
# Of a term in a step, and of its sum over time.
_UNITS = {
    "power_kw": ("kW", "kWh"),
    "stored_kwh": ("kWh", "kWh × h"),
    "on": ("running", "h"),
    CO2: ("kg of CO₂ an hour", "kg of CO₂"),
    FUEL: ("L an hour", "L"),
}
_MOST_NAMED = 3


def rules_answer(summary: Mapping[str, Any]) -> list[str]:
    """Sentences for the top of the page."""
    sentences = []
    if hours := summary["reserve_shortfall_hours"]:
        sentences.append(f"Reserve fell short for {counted(hours, 'hour')} in all.")
    constraints = summary.get("constraints", {})
    broken = [f"“{name}”" for name, one in constraints.items() if one["periods_broken"]]
    if len(broken) > _MOST_NAMED:
        sentences.append(f"It broke {len(broken):,} of its {len(constraints):,} constraints.")
    elif broken:
        sentences.append(f"It broke the constraint{'s' * (len(broken) > 1)} {listed(broken)}.")
    elif constraints:
        sentences.append("It kept every constraint.")
    return sentences


def rules_section(result: Result) -> Section:
    summary, listings = result.summary, []
    short = [[label, summary[key]] for key, label in _SHORTFALLS.items() if key in summary]
    if len(short) > 1 or summary["reserve_shortfall_hours"]:
        listings.append(Listing("Reserve", ["What was asked", "Fell short (h)"], short))
    if found := summary.get("constraints"):
        rows = [_row(one, found[one.name]) for one in result.scenario.constraints]
        headings = ["Name", "Bounds", "Unit", "Lowest", "Highest", "Broken in"]
        penalty = quantity("penalty", summary["currency"]).heading
        listings.append(Listing("Constraints", [*headings, penalty], rows))
    return Section("Reserve and constraints" if found else "Reserve", listings=listings)


def _row(constraint: Constraint, figures: Mapping[str, Any]) -> list[object]:
    bounds = [
        f"{side} {written(float(bound))}" if np.ndim(bound) == 0 else f"{side} a series"
        for side, bound in (("at least", constraint.at_least), ("at most", constraint.at_most))
        if np.isfinite(bound).any()
    ]
    over, broken = constraint.over, figures["periods_broken"]
    when = "over the study" if over == "study" else f"each {over}"
    return [
        *(constraint.name, f"{listed(bounds)} {when}", _unit(constraint)),
        *(figures["lowest"], figures["highest"]),
        f"{broken:,} of {counted(figures['periods'], over)}",
        round(figures["penalty"], 2),
    ]


def _unit(constraint: Constraint) -> str:
    """Known only where the terms are alike, and no factor changes it."""
    units = {_UNITS.get(column.rpartition(".")[2], ("", "")) for column in constraint.terms}
    if len(units) > 1 or any(abs(factor) != 1 for factor in constraint.terms.values()):
        return "its own"
    return units.pop()[constraint.over != "step"]
