"""Bills and the bidding ledger, derived again from the contract and the grid's power alone.

This is the audit's side: it reads the contracts' fields and calls none of their code. Where the
power stops short of the study's end, so do the bills and the ledger.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...components.bidding import Bidding, Programme
from ...components.tariff import DemandCharge, Floats, Tariff
from ...scenarios.scenario import Scenario

Row = dict[str, Any]


def audit_bill(
    scenario: Scenario, grid_kw: Floats, tables: Mapping[str, Sequence[Row]]
) -> tuple[dict[str, float], list[str]]:
    """The grid's part of the cost by kind, and where recorded bills or ledger are wrong."""
    derived = bill_tables(scenario, grid_kw)
    findings = []
    if len(grid_kw) == scenario.time.steps:  # a run that stopped has not closed its books
        for name in derived.keys() & tables.keys():
            findings += _disagreements(name, tables[name], derived[name])
    costs = _costs(derived.get("bills", ()), derived.get("ledger", ()), scenario.bidding)
    return costs, sorted(findings)


def bill_tables(scenario: Scenario, grid_kw: Floats) -> dict[str, list[Row]]:
    """The tables `bills` and `ledger`, for a scenario that has a tariff and bidding."""
    tables = {}
    if scenario.tariff is not None:
        tables["bills"] = derive_bills(scenario.tariff, grid_kw)
    if scenario.bidding is not None:
        tables["ledger"] = derive_ledger(scenario.bidding, grid_kw)
    return tables


def derive_bills(tariff: Tariff, grid_kw: Floats) -> list[Row]:
    """A row for each month begun, with the fields of `components.meter.Bill`."""
    steps = len(grid_kw)
    if not steps:
        return []
    month, interval = tariff.month[:steps], tariff.interval[:steps]
    import_kw = grid_kw.clip(min=0)
    import_kwh, export_kwh = (
        import_kw * tariff.step_hours,
        (import_kw - grid_kw) * tariff.step_hours,
    )
    reading_kw = (np.bincount(interval, import_kw) / np.bincount(interval))[interval]
    demand = np.zeros(month[-1] + 1)
    for charge in tariff.demand_charges:
        for first, amount in _demand_amounts(charge, reading_kw):
            demand[month[first]] += amount

    bills = []
    for index in range(month[-1] + 1):
        within = np.flatnonzero(month == index)
        total_kwh, peak_kw = import_kwh[within].sum(), reading_kw[within].max(initial=0)
        price = tariff.import_price[within].copy()
        for tiers in tariff.energy_tiers if total_kwh > 0 else ():
            starts = tiers.above_kwh + tariff.days[index] * tiers.above_kwh_per_day
            starts = starts + peak_kw * tiers.above_kwh_per_kw
            mean_extra = _by_blocks(total_kwh, starts, tiers.extra_price) / total_kwh
            price += tiers.share[within] * mean_extra
        row = {
            "import_kwh": total_kwh,
            "export_kwh": export_kwh[within].sum(),
            "peak_kw": peak_kw,
            "energy": (price * import_kwh[within]).sum(),
            "demand": demand[index],
            "fixed": tariff.fixed_charge[index],
            "minimum": 0.0,
            "export": (tariff.export_price[within] * export_kwh[within]).sum(),
        }
        due = row["energy"] + row["demand"] + row["fixed"] - row["export"]
        if tariff.minimum_charge is not None and due < tariff.minimum_charge[index]:
            row["minimum"] = tariff.minimum_charge[index] - due
        row["total"] = due + row["minimum"]
        bills.append({"month": tariff.month_names[index]} | {k: float(v) for k, v in row.items()})
    return bills


def _by_blocks(amount: float, starts: Floats, prices: Floats) -> float:
    cost, start = 0.0, 0.0
    for own_start, next_start, price in zip(starts, [*starts[1:], math.inf], prices, strict=True):
        start = max(start, own_start)
        cost += price * max(0.0, min(amount, next_start) - start)
    return cost


def _demand_amounts(charge: DemandCharge, reading_kw: Floats) -> Iterator[tuple[int, float]]:
    """Each period's first step and its charge."""
    period = charge.period[: len(reading_kw)]
    peak_kw = np.zeros(period[-1] + 1)
    peak_kw[0] = charge.initial_peak_kw
    np.maximum.at(peak_kw, period, np.where(charge.counts[: len(period)], reading_kw, 0))
    memory_kw = np.where(charge.sets_ratchet[: len(peak_kw)], peak_kw, 0)
    for index, first in zip(*np.unique(period, return_index=True), strict=True):
        looked_back_kw = memory_kw[max(0, index - charge.ratchet_periods) : index]
        ratchet_kw = charge.ratchet[index] * looked_back_kw.max(
            initial=charge.earlier_peak_kw[index]
        )
        blocks = _by_blocks(
            max(peak_kw[index], ratchet_kw), charge.above_kw[index], charge.price[index]
        )
        yield first, charge.standing[index] + blocks


def derive_ledger(bidding: Bidding, grid_kw: Floats) -> list[Row]:
    """A row for each offer and listed event, by start; see `components.bidding.LedgerRow`."""
    import_kw = grid_kw.clip(min=0)
    rows: list[Row] = [
        {"start": event.start, "hours": event.hours, "price": event.price, "outcome": "listed"}
        | {"baseline_kw": event.baseline_kw, "highest_kw": import_kw[event.first : event.end].max()}
        for event in bidding.events
        if event.end <= len(import_kw)
    ]
    if bidding.programme is not None:
        rows += _offers(bidding, bidding.programme, import_kw)
    for row in rows:
        row["reduction_kw"] = reduction_kw = row["baseline_kw"] - row["highest_kw"]
        paid = reduction_kw + 1e-6 * row["baseline_kw"] >= bidding.min_reduction_kw
        row["payment"] = row["price"] * row["hours"] * max(reduction_kw, 0.0) if paid else 0.0
    return sorted(rows, key=lambda row: row["start"])


def _offers(bidding: Bidding, programme: Programme, import_kw: Floats) -> Iterator[Row]:
    hours_used: dict[str, float] = defaultdict(float)
    for event in bidding.events:
        hours_used[event.start[:7]] += event.hours
    history_kw = []
    if programme.initial_baseline_kw is not None:
        history_kw = [programme.initial_baseline_kw] * programme.baseline_days
    for day in np.flatnonzero(programme.end <= len(import_kw)):
        window, start = slice(programme.first[day], programme.end[day]), programme.start[day]
        highest_kw = float(import_kw[window].max())
        cost = programme.marginal_cost
        refusals = {
            "not needed": programme.accepted is not None and not programme.accepted[day],
            "price": cost is not None and cost[window].mean() < programme.price - 1e-9,
            "monthly hours": hours_used[start[:7]] + programme.hours - 1e-9
            > programme.max_hours_per_month,
            "no baseline": len(history_kw) < programme.baseline_days,
        }
        reason = next((reason for reason, holds in refusals.items() if holds), None)
        offer = {"start": start, "hours": programme.hours, "price": programme.price}
        if programme.offered[day] and reason is None:
            hours_used[start[:7]] += programme.hours
            mean_kw = float(np.mean(history_kw[-programme.baseline_days :]))
            yield offer | {"outcome": "accepted", "baseline_kw": mean_kw, "highest_kw": highest_kw}
            continue
        if programme.offered[day]:
            unsettled = {"baseline_kw": math.nan, "highest_kw": math.nan}
            yield offer | {"outcome": f"refused: {reason}"} | unsettled
        if programme.eligible[day]:
            history_kw.append(highest_kw)


def _costs(bills: Iterable[Row], ledger: Iterable[Row], bidding: Bidding | None) -> Row:
    """The grid's part of the cost, by kind. Revenues are negative."""
    costs = dict.fromkeys(("grid_energy", "grid_demand", "grid_fixed", "grid_export"), 0.0)
    for bill in bills:
        costs["grid_energy"] += bill["energy"]
        costs["grid_demand"] += bill["demand"]
        costs["grid_fixed"] += bill["fixed"] + bill["minimum"]
        costs["grid_export"] -= bill["export"]
    for row in ledger:
        raised = bidding is not None and bidding.raise_baseline and row["outcome"] != "listed"
        kind = "bidding_on_raised_baseline" if raised else "bidding"
        costs[kind] = costs.get(kind, 0.0) - float(row["payment"])
    return costs


def _disagreements(
    table: str, recorded: Sequence[Mapping[str, Any]], derived: Sequence[Row]
) -> list[str]:
    """Where the bills or the ledger that a finished run recorded differ from those derived."""
    if len(recorded) != len(derived):
        return [f"{table}: {len(recorded)} rows were recorded, but {len(derived)} are due"]
    if not derived:
        return []
    label = next(iter(derived[0]))
    in_order = sorted(recorded, key=lambda row: (row[label], row.get("hours"), row.get("price")))
    due = sorted(derived, key=lambda row: (row[label], row.get("hours"), row.get("price")))
    return [
        f"{table}, {right[label]}: {field} is {written[field]}, but should be {value}"
        for written, right in zip(in_order, due, strict=True)
        for field, value in right.items()
        if not _same(written[field], value)
    ]


def _same(one: Any, other: Any) -> bool:
    if isinstance(other, str):
        return bool(one == other)
    return bool(np.isclose(one, other, rtol=1e-9, atol=1e-6, equal_nan=True))
