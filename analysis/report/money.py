"""A run's energy and cost by month, its bills and its bidding."""

from itertools import pairwise

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ..audit.verdict import audit
from ..result import Result
from .flows import Flow, wall_clock
from .labels import spelled
from .parts import Chart, Listing, Section, without_empty_columns
from .style import ACCENT, COLOURS, as_text, hatched, money_title, new_figure, prefixed
from .words import capitalised, rounded

# The audit's kinds of cost: label, colour and hatching.
COSTS = {
    "running": ("Generators running", COLOURS["generators"], ""),
    "starts": ("Starts", COLOURS["generators"], "/"),
    "stops": ("Stops", COLOURS["generators"], "."),
    "wind": ("Wind", COLOURS["wind"], ""),
    "pv": ("PV", COLOURS["pv"], ""),
    "curtailment": ("Curtailment", COLOURS["curtailed"], ""),
    "battery": ("Use of storage", COLOURS["battery"], ""),
    "grid_energy": ("Grid energy", COLOURS["grid"], ""),
    "grid_demand": ("Demand charge", COLOURS["grid"], "x"),
    "grid_fixed": ("Fixed charge", COLOURS["grid"], "."),
    "grid_export": ("Export", COLOURS["grid"], "/"),
    "bidding": ("Bidding", ACCENT, ""),
    "bidding_on_raised_baseline": ("Bidding, on a raised baseline", ACCENT, "/"),
    "unserved": ("Penalty: unserved", COLOURS["unserved"], ""),
    "dumped": ("Penalty: dumped", COLOURS["dumped"], ""),
    "reserve": ("Penalty: reserve", COLOURS["unserved"], "/"),
    "constraints": ("Penalty: constraints", COLOURS["unserved"], "x"),
}
_BILL = {
    "month": "Month",
    "import_kwh": "Import (kWh)",
    "export_kwh": "Export (kWh)",
    "peak_kw": "Peak (kW)",
    "energy": "Energy",
    "demand": "Demand",
    "fixed": "Fixed",
    "minimum": "Up to the minimum",
    "export": "Export credit",
    "total": "Total",
    "carried_kwh": "Rolled on (kWh)",
}
_LEDGER = {
    "start": "Start",
    "hours": "Hours",
    "price": "Price per kWh",
    "outcome": "Outcome",
    "baseline_kw": "Baseline (kW)",
    "highest_kw": "Highest import (kW)",
    "reduction_kw": "Reduction (kW)",
    "payment": "Payment",
}


def cost_style(kind: str) -> tuple[str, str, str]:
    return COSTS.get(kind, (capitalised(spelled(kind)), COLOURS["losses"], ""))


def by_month(result: Result, flows: list[Flow]) -> Section:
    times = wall_clock(result)
    period, keys, spelling = "Month", times.year * 12 + times.month, "%b"
    if keys[-1] - keys[0] >= 36:
        period, keys, spelling = "Year", times.year, "%Y"
    elif times[-1].year > times[0].year:
        spelling = "%b %Y"
    firsts = np.flatnonzero(np.diff(keys, prepend=0))
    parts = [_part_of(result, time.to_period(period[0])) for time in times[firsts]]
    names = times[firsts].strftime(spelling)
    labels = [
        f"{name}<br>({part})" if part else name for name, part in zip(names, parts, strict=True)
    ]
    when = f"{period} of {times[0].year}" if spelling == "%b" else period
    hours = result.scenario.step_hours

    load_kwh = np.add.reduceat(result.columns["load.power_kw"], firsts) * hours
    divisor, unit = prefixed(np.abs(load_kwh).max(), "kWh")
    energy = _bars(when, f"Energy ({unit})", len(labels))
    for flow in flows:
        kwh = np.add.reduceat(flow.power_kw, firsts) * hours
        _add_bars(energy, labels, kwh / divisor, as_text(flow.label), flow.colour, flow.hatch)
    marker = {"color": COLOURS["load"], "symbol": "diamond", "size": 7}
    energy.add_scatter(x=labels, y=load_kwh / divisor, name="Load", mode="markers", marker=marker)

    cost = _bars(when, money_title("Cost", result.summary["currency"]), len(labels))
    for kind, amounts in _costs(result, [*firsts[1:], len(times)]).items():
        if amounts.abs().max() > 1e-9 * max(abs(result.summary["objective"]), 1):
            _add_bars(cost, labels, amounts.to_numpy(), *cost_style(str(kind)))
    period = period.lower()
    mark = f" A part {period} is marked with its days, and is not scaled up." * any(parts)
    paid = f"Of operation: capital is left out. Revenue is negative.{mark}"
    charts = [
        Chart("monthly_energy", f"Energy by {period}", f"By source.{mark}", energy, wide=False),
        Chart("monthly_cost", f"Cost by {period}", paid, cost, wide=False),
    ]
    return Section("Energy and cost", charts)


def _part_of(result: Result, period: pd.Period) -> str:
    """As "4 of 31 days", or nothing if the run covers all of the month or year."""
    times, step = wall_clock(result), pd.Timedelta(hours=result.scenario.step_hours)
    begin, end = period.start_time, (period + 1).start_time
    days = (min(end, times[-1] + step) - max(begin, times[0])) / pd.Timedelta(days=1)
    whole = (end - begin).days
    return "" if days >= whole else f"{rounded(days)} of {whole} days"


def _costs(result: Result, ends: list[int]) -> pd.DataFrame:
    """Each period's share of the audit's own figures, so that they add up to the summary's."""
    so_far: list[dict[str, float]] = [{}]
    for end in ends:
        table = {name: values[:end] for name, values in result.columns.items()}
        found = audit(result.scenario, table, closed_loop=True, complete=False)
        so_far.append(found.cost_by_kind | found.penalty_by_kind)
    return pd.DataFrame(
        {kind: after[kind] - before.get(kind, 0.0) for kind in after}
        for before, after in pairwise(so_far)
    ).fillna(0.0)


def _bars(x_title: str, y_title: str, count: int) -> go.Figure:
    figure = new_figure(x_title, y_title, 380, barmode="relative", hovermode="x unified")
    figure.update_layout(legend_traceorder="normal", bargap=0.25 if count > 3 else 0.7)
    figure.update_xaxes(type="category", showgrid=False, fixedrange=True)
    return figure.update_yaxes(fixedrange=True)


def _add_bars(
    figure: go.Figure, labels: list[str], values: np.ndarray, name: str, colour: str, hatch: str
) -> None:
    pattern = hatched(colour, hatch)
    marker = {"color": colour, "pattern": pattern, "line": {"color": "white", "width": 0.5}}
    figure.add_bar(x=labels, y=values, name=name, marker=marker)


def bills_and_bidding(result: Result) -> Section:
    charts, listings = [], []
    currency = result.summary["currency"]
    suffix = f" ({currency})" if currency else ""
    bills, ledger = result.tables.get("bills"), result.tables.get("ledger")
    if bills is not None and len(bills):
        keys = [key for key in _BILL if key in bills and (key == "total" or bills[key].any())]
        rows = bills[keys].to_numpy(object).tolist()
        for row in rows:
            month = pd.Period(row[0], "M")
            part = _part_of(result, month)
            row[0] = month.strftime("%b %Y") + f" ({part})" * bool(part)
        whole = bills[keys[1:]].sum().to_dict()
        whole |= {"peak_kw": bills["peak_kw"].max(), "carried_kwh": 0.0}
        totals = [float(whole[key]) for key in keys[1:]]
        rows += [["All", *totals]] * (len(rows) > 1)
        marked = len(rows) - 1 if len(rows) > 1 else None
        listings.append(Listing(f"Bills{suffix}", [_BILL[key] for key in keys], rows, marked))
    if ledger is not None and len(ledger):
        ledger = ledger.assign(start=[str(at)[:16].replace("T", " ") for at in ledger["start"]])
        rows = ledger[list(_LEDGER)].to_numpy(object).tolist()
        title = f"Bidding ledger{suffix}"
        listing = Listing(title, list(_LEDGER.values()), rows, folded=len(rows) > 15)
        listings.append(without_empty_columns(listing))
        if len(settled := ledger.dropna(subset="baseline_kw")):
            charts.append(_bidding(settled))
    return Section(
        "Bills and bidding" if charts or len(listings) > 1 else "Bills", charts, listings
    )


def _bidding(events: pd.DataFrame) -> Chart:
    divisor, unit = prefixed(events["baseline_kw"].max(), "kW")
    figure = new_figure("Start of the event", f"Import ({unit})", 300, hovermode="x unified")
    starts = events["start"].tolist()
    figure.add_scatter(
        x=np.repeat(starts, 3).tolist(),
        y=events.assign(gap=np.nan)[["baseline_kw", "highest_kw", "gap"]].to_numpy().ravel()
        / divisor,
        mode="lines",
        line={"color": ACCENT, "width": 2},
        name="Reduction",
        hoverinfo="skip",
    )
    for key, name, symbol, colour in (
        ("baseline_kw", "Baseline", "diamond", COLOURS["load"]),
        ("highest_kw", "Highest import", "circle", COLOURS["grid"]),
    ):
        marker = {"symbol": symbol, "color": colour, "size": 8}
        figure.add_scatter(
            x=starts, y=events[key] / divisor, name=name, mode="markers", marker=marker
        )
    figure.update_xaxes(type="date")
    caption = "The utility pays for the distance from the baseline down to the highest import."
    return Chart("bidding", "Bidding events", caption, figure)
