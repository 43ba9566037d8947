"""What a plan learnt of its network: the price at each bus, and which limits cost how much."""

from typing import NamedTuple

import numpy as np

from ...components.network.layout import Network
from ...components.network.limits import OVER_VOLTAGE, OVERLOAD
from ..result import Result
from .flows import over_time, time_figure
from .network_extremes import branch_named, named
from .parts import Chart, Listing
from .style import ACCENT, ALARM, MUTED, as_text
from .words import capitalised, duration, money, written

_MOST_LIMITS, _MOST_BUSES = 15, 10
_TRIFLE = 0.005  # of a unit of money


class LimitCost(NamedTuple):
    what: str
    hours: float
    cost: float
    saving: float
    easing: str


def limit_costs(result: Result) -> list[LimitCost]:
    """The limits that bound, the dearest first."""
    table, network = result.tables.get("network_limits"), result.scenario.network
    if table is None or network is None:
        return []
    branches, costs = {branch.name: branch for branch in network.branches}, []
    for (kind, name), rows in table.groupby(["limit", "name"]):
        if kind == OVERLOAD:
            what, easing = f"the rating of {branch_named(branches[name])}", "1 % of its rating"
        else:
            side = "upper" if kind == OVER_VOLTAGE else "lower"
            what, easing = f"the {side} voltage limit at {named('bus', name)}", "0.001 pu"
        hours, cost = len(rows) * result.scenario.step_hours, float(rows["cost"].sum())
        costs.append(LimitCost(what, hours, cost, float(rows["saving"].sum()), easing))
    return sorted(costs, key=lambda one: (-one.cost, -one.saving))


def prices_answer(result: Result) -> list[str]:
    if "network.price" not in result.matrix_names:
        return []
    costs, currency = limit_costs(result), result.summary["currency"]
    if not costs:
        return ["No limit of the network held the plan back."]
    dearest = costs[0]
    if dearest.cost < _TRIFLE:
        most = max(costs, key=lambda one: one.hours)
        return [f"{capitalised(most.what)} held the plan back for {duration(most.hours)}."]
    return [
        f"The dearest limit was {dearest.what}: it held the plan back for "
        f"{duration(dearest.hours)}, and at the margin cost {money(dearest.cost, currency)}."
    ]


def prices_parts(result: Result, network: Network) -> tuple[list[Chart], list[Listing], list[str]]:
    """The charts, listings and remarks."""
    if "network.price" not in result.matrix_names:
        return [], [], []
    prices, currency = result.matrix("network.price").to_numpy(), result.summary["currency"]
    if not (live := np.isfinite(prices).any(axis=0)).any():
        return [], [], []
    unit, in_money = f"{currency}/kWh" if currency else "per kWh", f" ({currency})" * bool(currency)
    listings, remarks = [_by_bus(network, prices, live, unit)], []
    if costs := limit_costs(result):
        headings = ["Limit", "Binding (h)", f"Cost{in_money}", "Eased by", f"Saves{in_money}"]
        rows = [
            [capitalised(one.what), one.hours, round(one.cost, 2), one.easing, round(one.saving, 2)]
            for one in costs[:_MOST_LIMITS]
        ]
        of = f", the dearest {len(rows)} of {len(costs)}" * (len(rows) < len(costs))
        listings.insert(0, Listing(f"What the limits cost{of}", headings, rows))
        remarks.append(
            "A limit's cost is its shadow price, times the excess that it would have had with all "
            "wind and sun, and with idle units and batteries. That overstates it where a battery "
            "relieves it cheaply: run the scenario with the limit changed for the true difference."
        )
    return [_over_time(result, network, prices, unit)], listings, remarks


def _by_bus(network: Network, prices: np.ndarray, live: np.ndarray, unit: str) -> Listing:
    """The buses with equipment, and then those whose price lies furthest from the source's."""
    equipment: dict[int, list[str]] = {}
    for one in (*network.connections, *network.demands):
        equipment.setdefault(one.bus, []).append(one.name)
    apart = np.nansum(np.abs(prices - _at_source(network, prices)[:, None]), axis=0)
    buses = dict.fromkeys([*network.grid_buses[:1], *equipment, *np.argsort(-apart).tolist()])
    shown = [bus for bus in buses if live[bus]][: max(_MOST_BUSES, len(equipment) + 4)]
    rows = [
        [capitalised(named("bus", network.bus_names[bus])), ", ".join(equipment.get(bus, ()))]
        + [written(float(figure(prices[:, bus]))) for figure in (np.nanmin, np.nanmean, np.nanmax)]
        for bus in shown
    ]
    headings = ["Bus", "Equipment", *(f"{one} ({unit})" for one in ("Lowest", "Mean", "Highest"))]
    return Listing("The price of power by bus", headings, rows)


def _at_source(network: Network, prices: np.ndarray) -> np.ndarray:
    return prices[:, network.grid_buses[0] if network.grid_buses else 0]


def _over_time(result: Result, network: Network, prices: np.ndarray, unit: str) -> Chart:
    figure = time_figure(result, f"Price ({as_text(unit)})")
    source = network.bus_names[network.grid_buses[0] if network.grid_buses else 0]
    for name, values, coarsen, colour in (
        ("Dearest bus", np.fmax.reduce(prices, axis=1), "max", ALARM),
        ("Cheapest bus", np.fmin.reduce(prices, axis=1), "min", ACCENT),
        (as_text(capitalised(named("bus", source))), _at_source(network, prices), "mean", MUTED),
    ):
        figure.add_trace(over_time(result, values, coarsen, name=name, line={"color": colour}))
    caption = (
        "What a kWh more load would cost. Losses part the buses a little, and a limit that binds "
        "parts them far: a battery earns most where the price swings most."
    )
    return Chart("bus_prices", "Prices over time", caption, figure, in_time=True)
