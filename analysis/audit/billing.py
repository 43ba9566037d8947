"""Bills and the bidding ledger, derived again from the contract and the grid's power alone.

This is the audit's side: it reads the contracts' fields and calls none of their code. Where the
power stops short of the study's end, so do the bills and the ledger.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress, product
from typing import Any

import numpy as np

from ...components.bidding import Bidding, Programme
from ...components.tariff import DemandCharge, EnergyTiers, Floats, Ints, NetMetering, Tariff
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
    import_kwh = import_kw * tariff.step_hours
    export_kwh = (import_kw - grid_kw) * tariff.step_hours
    reading_kw = (np.bincount(interval, import_kw) / np.bincount(interval))[interval]
    peak_kw = np.zeros(month[-1] + 1)
    np.maximum.at(peak_kw, month, reading_kw)
    billed_kw = [_billed_kw(charge, reading_kw) for charge in tariff.demand_charges]
    tier_kw = peak_kw if tariff.tier_demand is None else billed_kw[tariff.tier_demand]
    if tariff.net_metering is None:
        energy = _energy(tariff, import_kwh, tier_kw)
        earned = np.bincount(month, tariff.export_price[:steps] * export_kwh).astype(float)
        carried_kwh = np.zeros(len(peak_kw))
    else:
        earned = np.zeros(len(peak_kw))
        energy, carried_kwh = _net_energy(
            tariff, tariff.net_metering, import_kwh - export_kwh, tier_kw
        )
    columns = {
        "import_kwh": np.bincount(month, import_kwh),
        "export_kwh": np.bincount(month, export_kwh),
        "peak_kw": peak_kw,
        "energy": energy,
        "demand": _demand(tariff, month, billed_kw, peak_kw),
        "fixed": tariff.fixed_charge,
        "minimum": np.zeros(len(peak_kw)),
        "export": earned,
        "total": np.zeros(len(peak_kw)),
        "carried_kwh": carried_kwh,
    }
    bills: list[Row] = [
        {"month": name} | {field: float(values[index]) for field, values in columns.items()}
        for index, name in enumerate(tariff.month_names[: len(peak_kw)])
    ]
    first = 0
    for index in range(len(bills)):
        if tariff.closes_year[index] or index == len(bills) - 1:
            _settle_year(tariff, first, bills[first : index + 1])
            first = index + 1
    return bills


def _settle_year(tariff: Tariff, first: int, bills: list[Row]) -> None:
    """Fill in the credits, minimums and totals of one billing year, which begins in `first`."""
    credit = 0.0
    for index, bill in enumerate(bills, start=first):
        if tariff.export_credit == "carried":
            earned, bill["export"] = bill["export"], min(bill["energy"], credit)
            credit += earned - bill["export"]
        due = bill["energy"] + bill["demand"] + bill["fixed"] - bill["export"]
        if tariff.minimum_charge is not None and due < tariff.minimum_charge[index]:
            kept = min(due, 0.0) if tariff.export_credit == "paid-out" else 0.0
            bill["minimum"] = float(tariff.minimum_charge[index]) + kept - due
        bill["total"] = due + bill["minimum"]
    last, short = first + len(bills) - 1, 0.0
    if not tariff.closes_year[last]:
        return
    if tariff.yearly_minimum is not None:
        paid = sum(bill["total"] for bill in bills if bill["total"] > 0)
        short = max(0.0, float(tariff.yearly_minimum[last]) - paid)
    if tariff.net_metering is not None:
        # What is left is the largest surplus of any run of months up to the year's end.
        since_kwh = np.cumsum([bill["export_kwh"] - bill["import_kwh"] for bill in bills[::-1]])
        credit += tariff.net_metering.true_up_price * float(since_kwh.max(initial=0))
    bills[-1]["minimum"] += short
    bills[-1]["export"] += credit
    bills[-1]["total"] += short - credit


def _energy(tariff: Tariff, import_kwh: Floats, tier_kw: Floats) -> Floats:
    """Each month's import at its prices, with tiers."""
    month = tariff.month[: len(import_kwh)]
    energy = np.bincount(month, tariff.import_price[: len(month)] * import_kwh).astype(float)
    for index, tiers in product(range(len(energy)), tariff.energy_tiers):
        within = np.flatnonzero(month == index)
        reached_kwh = np.cumsum([0.0, *import_kwh[within]])
        extra = _tier_extra(tiers, reached_kwh, tariff.days[index], tier_kw[index])
        if tariff.tiers_in_order:
            energy[index] += np.diff(extra) @ tiers.share[within]
        elif reached_kwh[-1] > 0:
            energy[index] += (
                extra[-1] * (tiers.share[within] @ import_kwh[within]) / reached_kwh[-1]
            )
    return energy


def _net_energy(
    tariff: Tariff, net: NetMetering, grid_kwh: Floats, tier_kw: Floats
) -> tuple[Floats, Floats]:
    """The same under net metering, and the kWh that each month hands on."""
    month = tariff.month[: len(grid_kwh)]
    energy, carried_kwh = np.zeros((2, month[-1] + 1))
    brought_kwh: dict[int, float] = {}
    for index in range(len(energy)):
        within = np.flatnonzero(month == index)
        owed_kwh, left_kwh = {}, defaultdict[int, float](float)
        for pool, net_kwh in enumerate(grid_kwh[within] @ net.share[within]):
            if (balance_kwh := net_kwh - brought_kwh.get(pool, 0.0)) > 0:
                owed_kwh[pool] = balance_kwh
            elif net.rolls_to[index, pool] >= 0 and not tariff.closes_year[index]:
                left_kwh[int(net.rolls_to[index, pool])] -= balance_kwh
        total_kwh = sum(owed_kwh.values())
        for pool, kwh in owed_kwh.items():
            energy[index] += kwh * net.price[index, pool]
            for tiers in compress(tariff.energy_tiers, net.tiered[index, pool]):
                extra = _tier_extra(tiers, total_kwh, tariff.days[index], tier_kw[index])
                energy[index] += extra * kwh / total_kwh
        brought_kwh, carried_kwh[index] = left_kwh, sum(left_kwh.values())
    return energy, carried_kwh


def _tier_extra(tiers: EnergyTiers, amount_kwh: Any, days: float, peak_kw: float) -> Any:
    starts = list(
        tiers.above_kwh + days * tiers.above_kwh_per_day + peak_kw * tiers.above_kwh_per_kw
    )
    for tier, per_kw in enumerate(
        () if tiers.within_kwh_per_kw is None else tiers.within_kwh_per_kw
    ):
        if per_kw < math.inf:
            starts[tier] = min(starts[tier], per_kw * peak_kw)
    return _by_blocks(amount_kwh, starts, tiers.extra_price)


def _by_blocks(amount: Any, starts: Sequence[float], prices: Floats) -> Any:
    """The cost of an amount, or of each in an array."""
    cost, start = 0.0, 0.0
    for own_start, next_start, price in zip(starts, [*starts[1:], math.inf], prices, strict=True):
        start = max(start, own_start)
        cost += price * np.maximum(0.0, np.minimum(amount, next_start) - start)
    return cost


def _billed_kw(charge: DemandCharge, reading_kw: Floats) -> Floats:
    """The demand of each period begun, with its ratchet."""
    period = charge.period[: len(reading_kw)]
    peak_kw = np.zeros(period[-1] + 1)
    peak_kw[0] = charge.initial_peak_kw
    np.maximum.at(peak_kw, period, np.where(charge.counts[: len(period)], reading_kw, 0))
    memory_kw = np.where(charge.sets_ratchet[: len(peak_kw)], peak_kw, 0)
    for index in range(len(peak_kw)):
        looked_back_kw = memory_kw[max(0, index - charge.ratchet_periods) : index]
        highest_kw = looked_back_kw.max(initial=charge.earlier_peak_kw[index])
        peak_kw[index] = max(peak_kw[index], charge.ratchet[index] * highest_kw)
    return peak_kw


def _demand(tariff: Tariff, month: Ints, billed_kw: list[Floats], peak_kw: Floats) -> Floats:
    """Each month's demand charges."""
    demand = np.zeros(len(peak_kw))
    for charge, own_kw in zip(tariff.demand_charges, billed_kw, strict=True):
        covered_kw = np.full(len(own_kw), charge.contract_kw)
        for other in charge.less_excess_of:
            covered_kw = np.maximum(covered_kw, billed_kw[other])
        priced_kw = own_kw - covered_kw + charge.contract_kw
        periods, firsts = np.unique(charge.period[: len(month)], return_index=True)
        for period, index in zip(periods, month[firsts], strict=True):
            standing = charge.standing
            if charge.unused_standing is not None and peak_kw[index] < 1e-6:
                standing = charge.unused_standing
            starts = list(charge.above_kw[period])
            blocks = _by_blocks(priced_kw[period], starts, charge.price[period])
            demand[index] += standing[period] + blocks
    return demand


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
    in_order = [{"carried_kwh": 0.0, **row} for row in in_order]  # the first release had none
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
