"""What all figures share: colours, layout, units, and names made safe for Plotly."""

import html
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = {
    "wind": "#56B4E9",
    "pv": "#E69F00",
    "generators": "#7D8590",
    "battery": "#009E73",
    "grid": "#CC79A7",
    "unserved": "#D55E00",
    "dumped": "#F0E442",
    "curtailed": "#CFE3F0",
    "losses": "#4A3B2A",
    "network": "#0072B2",
    "load": "#111111",
}
# For the kinds of equipment that have none above, from Paul Tol's muted palette.
_FURTHER_COLOURS = ("#332288", "#882255", "#999933", "#AA4499", "#117733", "#DDCC77")
ACCENT, ALARM, MUTED = "#0072B2", COLOURS["unserved"], "#5B6470"
# For lines that are no source of power: colour and symbol both tell them apart.
SERIES = tuple(
    zip(
        (ACCENT, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#111111", "#7D8590"),
        ("circle", "square", "diamond", "triangle-up", "cross", "x", "triangle-down", "pentagon"),
        strict=True,
    )
)

_AXIS = {
    "automargin": True,
    "gridcolor": "#E8EBEF",
    "linecolor": "#B6BDC7",
    "zerolinecolor": "#B6BDC7",
    "separatethousands": True,
    "title": {"standoff": 8, "font": {"size": 12, "color": MUTED}},
}
_TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "size": 12},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 10, "r": 16, "t": 10, "b": 10},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "hoverlabel": {"namelength": -1, "align": "left"},
        "xaxis": _AXIS | {"showline": True, "ticks": "outside", "tickcolor": "#B6BDC7"},
        "yaxis": _AXIS | {"ticklabelstandoff": 4},
    }
}


def colours_of(kinds: Mapping[str, str]) -> dict[str, str]:
    """Each name gets its kind's colour. Further ones of a kind get darker and lighter shades."""
    further, colours = cycle(_FURTHER_COLOURS), {}
    for kind in dict.fromkeys(kinds.values()):
        colour = COLOURS.get("generators" if kind in ("unit", "generator") else kind) or next(
            further
        )
        names = [name for name in kinds if kinds[name] == kind]
        for name, lighter in zip(names, cycle((0, 0.5, -0.45, 0.75, -0.7, 0.25, -0.2))):
            levels = np.array(list(bytes.fromhex(colour[1:])))
            levels = levels + lighter * (255 - levels if lighter > 0 else levels)
            colours[name] = f"#{bytes(levels.astype(np.uint8)).hex().upper()}"
    return colours


def new_figure(x_title: str, y_title: str, height: int = 340, **layout: Any) -> go.Figure:
    figure = go.Figure(layout={"template": _TEMPLATE, "height": height, "showlegend": True})
    return figure.update_layout(xaxis_title=x_title, yaxis_title=y_title, **layout)


def add_hovers(figure: go.Figure) -> None:
    """Give each line and bar that has no hover of its own its values, in its axes' units."""
    unified = figure.layout.hovermode == "x unified"
    for trace in figure.select_traces(lambda trace: trace.type in ("scatter", "bar")):
        if not trace.hovertemplate and not trace.hoverinfo:
            x, y = (_hover_of(figure, axis, trace[axis]) for axis in "xy")
            lying = trace.orientation == "h"
            trace.hovertemplate = y if unified else f"{y}: {x}" if lying else f"{x}: {y}"
            if not trace.name:
                trace.hovertemplate += "<extra></extra>"


def _hover_of(figure: go.Figure, axis: str, values: Any) -> str:
    found = re.fullmatch(r".*? \((?!UTC)(.+)\)", figure.layout[f"{axis}axis"].title.text or "")
    if not found:
        return f"%{{{axis}}}"
    # Six digits at least, so that a value just inside a limit does not read as the limit.
    large = (np.abs(pd.to_numeric(np.ravel(values), errors="coerce")) >= 1e6).any()
    return f"%{{{axis}:{',.0f' if large else ',.6~r'}}} {found[1]}"


def hatched(colour: str, shape: str) -> dict[str, Any]:
    return {"shape": shape, "bgcolor": colour, "fgcolor": "white", "size": 4, "solidity": 0.25}


def as_text(name: object, longest: int = 40) -> str:
    """Plotly reads tags, "%{…}" and "$…$" in labels. A user's name must come out as written."""
    text = str(name)
    if len(text) > longest:  # names of a family often differ at the end
        text = f"{text[: longest // 2]}…{text[len(text) - (longest - 1) // 2 :]}"
    return html.escape(text, quote=False).replace("$", "&#36;").replace("%", "&#37;")


def hover_text(lines: Iterable[str]) -> str:
    """Broken into lines that fit a phone."""
    return "<br>".join(as_text(part) for line in lines for part in textwrap.wrap(line, 38))


def add_star(figure: go.Figure, x: float, y: float, name: str, hover: str) -> None:
    """Mark the best of many points."""
    marker = {"symbol": "star", "size": 17, "color": "#F0E442"}
    marker["line"] = {"color": "#111", "width": 1.5}
    figure.add_scatter(
        x=[x], y=[y], mode="markers", marker=marker, name=name, hovertext=[hover], hoverinfo="text"
    )
    # Among markers that overlap, Plotly answers with the smallest. A blank label shields the star.
    figure.add_annotation(
        x=x, y=y, text=" ", width=18, height=18, borderpad=0, showarrow=False, hovertext=hover
    )
    figure.layout.annotations[-1].hoverlabel = {"bgcolor": marker["color"]}


def money_title(what: str, currency: str) -> str:
    return f"{what} ({as_text(currency) or 'currency units'})"


def prefixed(largest: float, unit: str) -> tuple[float, str]:
    """A divisor and its unit, such as 1000 and "MW" for "kW", that keep figures short."""
    power = int(largest >= 1e4) + int(largest >= 1e7)
    return 1000.0**power, "kMG"[power] + unit[1:]


def compact(values: Iterable[float] | np.ndarray) -> np.ndarray:
    """Single precision is finer than any screen, and halves the page."""
    values = np.array(values, np.float32)
    # What rounding left of a zero would fill a hover with digits.
    values[np.abs(values) < 1e-7 * np.nanmax(np.abs(values), initial=0)] = 0
    return values


def name_rows(figure: go.Figure, names: Sequence[object], row_height: int = 30) -> None:
    """Label the heights 0, 1, 2 … from the top down. Shortened names may then be alike."""
    figure.update_layout(height=130 + row_height * len(names))
    figure.update_yaxes(
        tickvals=list(range(len(names))),
        ticktext=[as_text(name, 22) for name in names],
        range=[len(names) - 0.5, -0.5],
        zeroline=False,
        fixedrange=True,
    )
