"""A project's payments by year and by equipment, and its rate of return against another's."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..components.investment import Economics, Investment
from ..components.weather import Floats
from .economics import Payments, ownership_payments, yearly_payments

Ledger = dict[str, dict[str, Payments]]
"""Payments by whose they are, then by their kind."""

# The rates at which a change of sign is looked for: from -95 % to 100,000 %.
_RATES = np.geomspace(0.05, 1001, 400) - 1


def ledger(
    owned: Sequence[tuple[str, Investment]], terms: Economics, cost_per_year: float
) -> Ledger:
    """Investments of the same name are joined. The run's own cost stands under "operation"."""
    entries: dict[str, dict[str, list[Payments]]] = {}
    for name, investment in owned:
        upkeep = yearly_payments(investment.upkeep_per_year, terms)
        for kind, payments in (ownership_payments(investment, terms) | {"upkeep": upkeep}).items():
            entries.setdefault(name, {}).setdefault(kind, []).append(payments)
    entries.setdefault("operation", {})["operation"] = [yearly_payments(cost_per_year, terms)]
    return {
        name: {kind: _joined(parts) for kind, parts in kinds.items()}
        for name, kinds in entries.items()
    }


def cash_flow_figures(entries: Ledger, terms: Economics) -> dict[str, Any]:
    """Item n of a flow is what comes in during year n, less what is paid. Item 0 is the start."""
    rate = terms.discount_rate

    def by_year(payments: Payments, amounts: Floats) -> list[float]:
        years = np.ceil(payments.years - 1e-9).astype(int)
        return (0.0 - np.bincount(years, amounts, terms.project_years + 1)).tolist()

    whole = {name: _joined(kinds.values()) for name, kinds in entries.items()}
    return {
        "cash_flow": {name: by_year(one, one.amounts) for name, one in whole.items()},
        "discounted_cash_flow": {
            name: by_year(one, one.discounted(rate)) for name, one in whole.items()
        },
        "present_cost_by_equipment": {
            name: {kind: one.present_cost(rate) + 0.0 for kind, one in kinds.items()}
            for name, kinds in entries.items()
        },
    }


def rate_of_return(systems: Sequence[Ledger], bases: Sequence[Ledger]) -> float | None:
    """The highest discount rate at which the systems cost no more than as many bases do.

    None if they take no more capital, or pay at no rate.
    """
    own, other = (
        _joined(one for entries in side for kinds in entries.values() for one in kinds.values())
        for side in (systems, bases)
    )
    # Netted first, or the rounding of what both pay would swamp the difference at low rates.
    years, where = np.unique(np.append(own.years, other.years), return_inverse=True)
    amounts = np.bincount(where, np.append(own.amounts, -other.amounts))
    extra = Payments(years, amounts.astype(float))
    if extra.amounts[0] <= 1e-12 * np.abs(own.amounts).max():
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        pays = np.flatnonzero([extra.present_cost(rate) < 0 for rate in _RATES])
    if not pays.size or pays[-1] == len(_RATES) - 1:
        return None
    from scipy.optimize import brentq

    return float(brentq(extra.present_cost, _RATES[pays[-1]], _RATES[pays[-1] + 1]))


def total_by_year(flows: Mapping[str, Sequence[float]]) -> Floats:
    return np.sum(list(flows.values()), axis=0)


def _joined(parts: Iterable[Payments]) -> Payments:
    return Payments(*map(np.concatenate, zip(*parts, strict=True)))
