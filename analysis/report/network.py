"""Voltages and loadings, on a drawing of the network and over time."""

from collections.abc import Iterable

import numpy as np
import plotly.graph_objects as go

from ...components.network.layout import Branch, Network
from ..result import Result
from .flows import over_time, time_figure
from .labels import quantity
from .network_extremes import Extreme, extremes_of
from .network_prices import prices_answer, prices_parts
from .parts import Chart, Listing, Section
from .style import ACCENT, ALARM, COLOURS, MUTED, SERIES, as_text, hover_text, new_figure
from .words import beside, capitalised, duration, moment

_PLAIN_LINE = {"color": "#B6BDC7", "width": 1.5}
# Upper ends as shares of the limit, with colour and width.
_LOADINGS = ((0.5, "#9DB4C6", 2), (0.8, ACCENT, 3), (1.0, "#E69F00", 4), (np.inf, ALARM, 6))
_ROUNDING = 1e-6
_MOST_LABELS = 30  # buses that are all named on a drawing
_HOVERS_ACROSS = 120  # points that answer, on a line as long as the drawing is wide


def network_answer(result: Result) -> list[str]:
    """Sentences for the top of the page."""
    found = extremes_of(result)
    if found is None:
        return []
    sentences = []
    if (hours := result.summary.get("network_hours_outside_limits")) is not None:
        # A step without a power flow is neither inside nor outside.
        diverged = result.summary.get("network_diverged_steps")
        checked = " in the steps that could be checked" if diverged else ""
        kept = f"was outside its limits for {duration(hours)}" if hours else "kept its limits"
        sentences.append(f"The network {kept}{checked}.")
    for what, one in (("worst voltage", found.voltage), ("highest loading", found.loading)):
        if one:
            sentences.append(f"The {what} was {one.value}, on {one.name} at {moment(one.time)}.")
    return sentences + prices_answer(result)


def network_section(result: Result) -> Section:
    network = result.scenario.network
    if network is None:
        return Section("Network")
    found = extremes_of(result)
    if found is None:
        remark = "This schedule has no power flow. A run has, and so has one with network control."
        return Section("Network", remarks=[remark])
    voltage = result.matrix("network.voltage_pu")
    loading = result.matrix("network.loading_percent")
    low, high, worst = voltage.min().to_numpy(), voltage.max().to_numpy(), loading.max().to_numpy()
    charts = [
        _voltage_map(network, low, high, found.voltage),
        _loading_map(network, worst, found.loading),
        *_over_time(result, network),
        *_taps(result),
    ]
    extremes = {"Lowest voltage": found.lowest, "Highest voltage": found.highest}
    worst_rows = [
        [what, one.value, capitalised(one.name), moment(one.time)]
        for what, one in (extremes | {"Highest loading": found.loading}).items()
        if one
    ]
    figures = {key: quantity(key, result.summary["currency"]) for key in result.summary}
    rows = [
        [own.heading, f"{value:.6g}" if own.unit == "pu" and value else own.cell(value)]
        for key, own in figures.items()
        if key.startswith("network_")
        for value in [result.summary[key]]
    ]
    listings = [
        Listing("Extremes", ["", "Value", "Where", "When"], worst_rows, wide=False),
        Listing("Power flow", ["Figure", "Value"], rows, wide=False),
    ]
    priced, costs, remarks = prices_parts(result, network)
    return Section("Network", charts + priced, costs + listings, remarks)


def _drawing(network: Network) -> go.Figure:
    figure = new_figure("", "", 520, hovermode="closest", dragmode="zoom")
    figure.update_xaxes(visible=False)
    figure.update_yaxes(visible=False, scaleanchor="x")
    opened = [branch.buses for branch in network.branches if not branch.closed]
    _add_lines(figure, network, opened, _PLAIN_LINE | {"dash": "dot"}, "Switched open")
    _add_lines(figure, network, network.ties, _PLAIN_LINE)
    return figure


def _add_lines(
    figure: go.Figure,
    network: Network,
    joined: Iterable[tuple[int, ...]],
    line: dict[str, object],
    name: str | None = None,
) -> None:
    points = [
        point
        for first, *others in joined
        for other in others
        for point in (network.bus_xy[first], network.bus_xy[other], (np.nan, np.nan))
    ]
    if points:
        x, y = np.array(points).T
        figure.add_scatter(
            x=x, y=y, mode="lines", line=line, name=name, showlegend=bool(name), hoverinfo="skip"
        )


def _add_points(figure: go.Figure, points: np.ndarray, texts: list[str], **style: object) -> None:
    if len(points):
        x, y = np.transpose(points)
        figure.add_scatter(x=x, y=y, mode="markers", hovertext=texts, hoverinfo="text", **style)


def _mark(figure: go.Figure, network: Network, point: np.ndarray, worst: Extreme) -> None:
    """An arrow from above or below the drawing, where its label hides nothing."""
    low, high = network.bus_xy.min(axis=0), network.bus_xy.max(axis=0)
    middle, gap = (low + high) / 2, 0.08 * ((high - low).max() or 1.0)
    above = point[1] > middle[1]
    figure.add_annotation(
        x=point[0],
        y=point[1],
        text=hover_text([f"{capitalised(worst.name)}: {worst.value}", moment(worst.time)]),
        axref="x",
        ayref="y",
        ax=middle[0],
        ay=high[1] + gap if above else low[1] - gap,
        yanchor="bottom" if above else "top",
        standoff=6,
        arrowwidth=1.5,
        arrowhead=2,
        bgcolor="white",
        bordercolor=COLOURS["load"],
    )


def _voltage_map(
    network: Network, low: np.ndarray, high: np.ndarray, worst: Extreme | None
) -> Chart:
    figure = _drawing(network)
    _add_lines(figure, network, (b.buses for b in network.branches if b.closed), _PLAIN_LINE)
    limits = zip(network.min_voltage_pu, network.max_voltage_pu, strict=True)
    texts = [
        hover_text(
            [name, f"{beside(least, ends)} to {beside(most, ends)} pu" if most > 0 else "cut off"]
        )
        for name, least, most, ends in zip(network.bus_names, low, high, limits, strict=True)
    ]
    for connection in network.connections:
        texts[connection.bus] += f"<br>{as_text(connection.name)}"
    symbols = ["circle"] * len(texts)
    for bus in (connection.bus for connection in network.connections):
        symbols[bus] = "diamond"
    for bus in network.grid_buses:
        symbols[bus] = "square"
    furthest = np.where(high - 1 > 1 - low, high, low)
    reach = max(np.nan_to_num(np.abs(furthest - 1)).max(), 0.05)
    size = 14 if len(texts) < 60 else 7
    marker = {
        "color": furthest,
        "colorscale": [[0, ACCENT], [0.5, "#F6F8FA"], [1, ALARM]],
        "cmin": 1 - reach,
        "cmax": 1 + reach,
        "colorbar": {
            "title": {"text": "Voltage (pu)", "side": "top"},
            "thickness": 12,
            "orientation": "h",
            "y": 0,
            "yanchor": "top",
        },
        "symbol": symbols,
        "size": size,
        "line": {"color": MUTED, "width": 1},
    }
    _add_points(figure, network.bus_xy, texts, marker=marker, showlegend=False)
    if len(texts) <= _MOST_LABELS:
        names = [as_text(name.removeprefix("Bus "), 14) for name in network.bus_names]
        figure.data[-1].update(mode="markers+text", text=names, textposition="top right")
        figure.data[-1].update(textfont={"size": 10, "color": MUTED}, cliponaxis=False)
    if worst:
        _mark(figure, network, network.bus_xy[worst.place], worst)
    beyond = (low < network.min_voltage_pu - _ROUNDING) | (
        high > network.max_voltage_pu + _ROUNDING
    )
    ring = {"symbol": "circle-open", "color": COLOURS["load"], "size": size * 1.8}
    shown = [text for text, outside in zip(texts, beyond, strict=True) if outside]
    _add_points(figure, network.bus_xy[beyond], shown, marker=ring, name="Outside its limits")
    caption = (
        "Each bus at its furthest from 1 pu; the arrow is at the worst. Squares are the grid's "
        "connections, "
        "and diamonds have equipment."
    )
    return Chart("network_voltage", "Voltages", caption, figure, wide=False)


def _along(network: Network, branch: Branch) -> np.ndarray:
    """Points all along it, since Plotly answers the pointer only at points."""
    first, *others = network.bus_xy[list(branch.buses)]
    across = np.ptp(network.bus_xy, axis=0).max() or 1.0
    points = []
    for other in others:
        count = int(np.hypot(*(other - first)) / across * _HOVERS_ACROSS) + 3
        points.append(first + np.outer((np.arange(count) + 0.5) / count, other - first))
    return np.concatenate(points)


def _middle(network: Network, branch: Branch) -> np.ndarray:
    return network.bus_xy[list(branch.buses)].mean(axis=0)


def _loading_map(network: Network, tops: np.ndarray, worst: Extreme | None) -> Chart:
    figure = _drawing(network)
    limit = network.max_loading_percent
    closed = [(b, top) for b, top in zip(network.branches, tops, strict=True) if b.closed]
    lower = -1.0
    for share, colour, width in _LOADINGS:
        upper = share * limit + _ROUNDING
        own = [(branch, top) for branch, top in closed if lower < np.nan_to_num(top) <= upper]
        name = f"Up to {upper:.0f} %" if np.isfinite(upper) else f"Over {limit:.0f} %"
        line = {"color": colour, "width": width}
        _add_lines(figure, network, (branch.buses for branch, _ in own), line, name)
        texts = [hover_text([one.name, f"{beside(top, [limit], 1)} % at most"]) for one, top in own]
        rings = [number for number, (branch, _) in enumerate(own) if branch.table != "line"]
        _add_points(
            figure,
            np.array([_middle(network, own[number][0]) for number in rings]),
            [texts[number] for number in rings],
            marker={"color": colour, "symbol": "circle-open-dot", "size": 12},
            showlegend=False,
        )
        points = [_along(network, branch) for branch, _ in own]
        _add_points(
            figure,
            np.concatenate([np.empty((0, 2)), *points]),
            [text for text, along in zip(texts, points, strict=True) for _ in along],
            marker={"color": colour, "opacity": 0},
            showlegend=False,
        )
        lower = upper
    dots = {"color": MUTED, "size": 6 if len(network.bus_names) < 60 else 3}
    names = [as_text(name) for name in network.bus_names]
    _add_points(figure, network.bus_xy, names, marker=dots, showlegend=False)
    if worst:
        _mark(figure, network, _middle(network, network.branches[worst.place]), worst)
    caption = (
        "Each line and transformer (a ring) at its highest loading; the arrow is at the worst."
    )
    return Chart("network_loading", "Loadings", caption, figure, wide=False)


def _over_time(result: Result, network: Network) -> list[Chart]:
    columns = result.columns
    voltage = time_figure(result, "Voltage (pu)")
    for name, key, colour in (("Highest", "max", ALARM), ("Lowest", "min", ACCENT)):
        values = columns[f"network.{key}_voltage_pu"]
        voltage.add_trace(over_time(result, values, key, name=name, line={"color": colour}))
    loading = time_figure(result, "Loading (%)").update_yaxes(rangemode="tozero")
    values = columns["network.max_loading_percent"]
    loading.add_trace(over_time(result, values, "max", name="Highest", line={"color": ALARM}))
    limits = (
        (voltage, network.min_voltage_pu.min()),
        (voltage, network.max_voltage_pu.max()),
        (loading, network.max_loading_percent),
    )
    for figure, limit in limits:
        if 0 < limit < np.inf:
            figure.add_hline(limit, line={"color": MUTED, "dash": "dash", "width": 1})
    caption = "The extremes over the network, with the limits dashed. A diverged step is a gap."
    return [
        Chart("voltage_range", "Voltage over time", caption, voltage, in_time=True),
        Chart("highest_loading", "Loading over time", caption, loading, in_time=True),
    ]


def _taps(result: Result) -> list[Chart]:
    if "network.tap_position" not in result.matrix_names:
        return []
    figure, positions = time_figure(result, "Tap position"), result.matrix("network.tap_position")
    busiest = positions.diff().abs().sum().nlargest(len(SERIES)).index
    for name, (colour, _) in zip(busiest, SERIES, strict=False):
        values = positions[name].to_numpy()
        figure.add_trace(over_time(result, values, name=as_text(name), line={"color": colour}))
    caption = "Where the controllers left each transformer's tap."
    if len(busiest) < positions.shape[1]:
        caption += f" These are the {len(busiest)} that moved most."
    return [Chart("tap_position", "Taps over time", caption, figure, in_time=True)]
