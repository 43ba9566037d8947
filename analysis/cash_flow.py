"""A project's payments by year and by equipment, its worth, and its return against another's."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..components.investment import Economics, studies_per_year
from ..components.weather import Floats
from .economics import Asset, Payments, Run, at_each_years_end, lives, ownership_payments

Ledger = dict[str, dict[str, Payments]]
"""Payments by whose they are, then by their kind."""

WORTH = (
    *("capital_cost", "yearly_cost", "net_present_cost", "levelised_cost_per_kwh"),
    "present_penalty",
)
KINDS = ("capital", "subsidy", "replacement", "upkeep", "operation", "salvage")
_BUYING, _RUNNING = ("capital", "subsidy"), ("upkeep", "operation")
# The rates at which a change of sign is looked for: from -95 % to 100,000 %.
_RATES = np.geomspace(0.05, 1001, 400) - 1


def appraise(
    owned: Sequence[Asset], terms: Economics, runs: Sequence[Run]
) -> tuple[dict[str, Any], Ledger]:
    """The figures and the payments of a project with a run for each of its years."""
    lived = [lives(asset, runs) for asset in owned]
    parts: dict[str, dict[str, list[Payments]]] = {}
    for asset, its in zip(owned, lived, strict=True):
        for kind, payments in ownership_payments(asset.investment, its, terms).items():
            parts.setdefault(asset.group, {}).setdefault(kind, []).append(payments)
    operation = at_each_years_end([run["cost_per_year"] for run in runs])
    parts.setdefault("operation", {})["operation"] = [operation]
    entries = {
        name: {kind: _joined(some) for kind, some in kinds.items()} for name, kinds in parts.items()
    }

    def present(per_study: Iterable[float]) -> float:
        amounts = zip(per_study, runs, strict=True)
        yearly = [amount * studies_per_year(run["hours"]) for amount, run in amounts]
        return at_each_years_end(yearly).present_cost(rate)

    rate = terms.discount_rate
    annuity = at_each_years_end([1.0] * len(runs)).present_cost(rate)
    cost = of_kinds([entries]).present_cost(rate)
    served_kwh = present(run["energy_kwh"]["load"] - run["unserved_kwh"] for run in runs)
    whole = {name: _joined(kinds.values()) for name, kinds in entries.items()}
    figures = {
        "capital_cost": float(of_kinds([entries], _BUYING).amounts.sum()),
        "yearly_cost": of_kinds([entries], _RUNNING).present_cost(rate) / annuity,
        "net_present_cost": cost,
        "levelised_cost_per_kwh": cost / served_kwh if served_kwh > 0 else None,
        "present_penalty": present(run["penalty"] for run in runs),
        "life_years": {one.name: its.life_years for one, its in zip(owned, lived, strict=True)},
        "cash_flow": {name: flow_by_year(one, len(runs)) for name, one in whole.items()},
        "discounted_cash_flow": {
            name: flow_by_year(one, len(runs), rate) for name, one in whole.items()
        },
        "present_cost_by_equipment": {
            name: {kind: one.present_cost(rate) + 0.0 for kind, one in kinds.items()}
            for name, kinds in entries.items()
        },
        "project_years": terms.project_years,
        "discount_rate": rate,
        "equipment_kinds": {one.group: one.kind for one in owned},
    }
    return figures, entries


def of_kinds(ledgers: Iterable[Ledger], wanted: Collection[str] = KINDS) -> Payments:
    return _joined(
        one
        for entries in ledgers
        for kinds in entries.values()
        for kind, one in kinds.items()
        if kind in wanted
    )


def flow_by_year(payments: Payments, years: int, rate: float = 0.0) -> list[float]:
    """Item n is what comes in during year n, less what is paid. Item 0 is the start."""
    places = np.ceil(payments.years - 1e-9).astype(int)
    return (0.0 - np.bincount(places, payments.discounted(rate), years + 1)).tolist()


def _beyond(systems: Sequence[Ledger], bases: Sequence[Ledger], kinds: Collection[str]) -> Payments:
    """What the systems pay beyond the bases, at the times when that is more than rounding."""
    own, other = of_kinds(systems, kinds), of_kinds(bases, kinds)
    # Netted first, or the rounding of what both pay would swamp the difference at low rates.
    years, where = np.unique(np.append(own.years, other.years).round(9), return_inverse=True)
    amounts = np.bincount(where, np.append(own.amounts, -other.amounts)).astype(float)
    counts = np.abs(amounts) > 1e-12 * np.abs(own.amounts).max(initial=0)
    return Payments(years[counts], amounts[counts])


def _invests(systems: Sequence[Ledger], bases: Sequence[Ledger]) -> Payments | None:
    """The extra capital, if the systems begin by spending more than the bases."""
    capital = _beyond(systems, bases, _BUYING)
    return capital if len(capital.amounts) and capital.amounts[0] > 0 else None


def payback_years(systems: Sequence[Ledger], bases: Sequence[Ledger], years: int) -> float | None:
    """From the first extra capital until savings in running costs have repaid all of it.

    Savings come evenly through a year, and go on after the project as in its last year.
    """
    capital = _invests(systems, bases)
    if capital is None or (first := int(capital.years[0])) >= years:
        return None
    saved = np.array(flow_by_year(_beyond(systems, bases, _RUNNING), years)[: years + 1])
    saved[: first + 1] = 0
    owed = -np.cumsum(saved + flow_by_year(capital, years)[: years + 1])
    last = int(np.flatnonzero(owed > 0)[-1])
    saving = saved[min(last + 1, years)]
    if last == years:
        return float(last - first + owed[last] / saving) if saving > 0 else None
    return float(last - first + owed[last] / max(saving, owed[last]))


def rate_of_return(systems: Sequence[Ledger], bases: Sequence[Ledger]) -> float | None:
    """The highest discount rate at which the systems cost no more than as many bases do.

    None if they take no more capital, or pay at no rate.
    """
    if _invests(systems, bases) is None:
        return None
    extra = _beyond(systems, bases, KINDS)
    extra = Payments(extra.years - extra.years.min(initial=np.inf), extra.amounts)
    with np.errstate(over="ignore", invalid="ignore"):
        pays = np.flatnonzero([extra.present_cost(rate) < 0 for rate in _RATES])
    if not pays.size or pays[-1] == len(_RATES) - 1:
        return None
    from scipy.optimize import brentq

    return float(brentq(extra.present_cost, _RATES[pays[-1]], _RATES[pays[-1] + 1]))


def total_by_year(flows: Mapping[str, Sequence[float]]) -> Floats:
    return np.sum(list(flows.values()), axis=0)


def gain_by_year(row: Run, base: Run, key: str) -> Floats | None:
    """Its cash flow less the base's, summed from the start. None if they cannot be compared."""
    if key not in row or key not in base or base["label"] == row["label"]:
        return None
    own, other = total_by_year(row[key]), total_by_year(base[key])
    return np.cumsum(own - other) if len(own) == len(other) else None


def cost_with_penalty(row: Run) -> float:
    """The net present cost with penalty, which the best system has least of.

    The penalty is not money, but without it the system that sheds most would be the best.
    """
    return row["net_present_cost"] + row["present_penalty"]


def _joined(parts: Iterable[Payments]) -> Payments:
    nothing = Payments(np.empty(0), np.empty(0))
    return Payments(*map(np.concatenate, zip(nothing, *parts, strict=True)))
