"""A run's power by kind of source, and its steps as a figure's time axis."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ..result import Result
from .style import COLOURS, compact, new_figure

MOST_POINTS = 110_000  # of one line: a year at 5-minute steps


class Flow(NamedTuple):
    label: str
    source: str  # its key in COLOURS
    power_kw: np.ndarray  # into the bus is positive

    @property
    def taken(self) -> bool:
        return bool(self.power_kw.sum() < 0)

    @property
    def hatch(self) -> str:
        """What is taken from the bus has its source's colour, hatched."""
        return "/" if self.taken else ""

    @property
    def colour(self) -> str:
        return COLOURS[self.source]


def flows_of(result: Result) -> list[Flow]:
    """Those that are ever more than rounding, from the bottom of the stack up."""
    scenario, columns = result.scenario, result.columns
    load_kw = columns["load.power_kw"]

    def each(items: Any, quantity: str = "power_kw") -> np.ndarray:
        names = [f"{item.name}.{quantity}" for item in items]
        return np.array([np.zeros(len(load_kw)), *(columns[n] for n in names if n in columns)])

    def plants(kind: str) -> np.ndarray:
        return each(plant for plant in scenario.plants if plant.kind == kind).sum(axis=0)

    battery_kw = each(scenario.batteries)
    grid_kw = columns.get("grid.power_kw", 0 * load_kw)
    loss_kw = each(scenario.inverters, "loss_kw").sum(axis=0)
    loss_kw = loss_kw + np.nan_to_num(columns.get("network.loss_kw", 0.0))
    own_kw = columns.get("network.own_kw", 0 * load_kw)
    change_kw = columns.get("network.load_change_kw", 0 * load_kw)
    spare_kw = sum(
        (
            columns.get(f"{plant.name}.available_kw", plant.available_kw[: len(load_kw)])
            - columns[f"{plant.name}.power_kw"]
            for plant in scenario.plants
        ),
        0 * load_kw,
    )
    flows = [
        Flow("Generators", "generators", each(scenario.units).sum(axis=0)),
        Flow("Network's own supply", "network", own_kw.clip(min=0)),
        Flow("Grid import", "grid", grid_kw.clip(min=0)),
        Flow("Wind", "wind", plants("wind")),
        Flow("PV", "pv", plants("pv")),
        Flow("Battery out", "battery", battery_kw.clip(min=0).sum(axis=0)),
        Flow("Unserved", "unserved", columns["load.unserved_kw"]),
        Flow("Curtailed", "curtailed", spare_kw.clip(min=0)),
        Flow("Flexible loads", "flexible", -each(scenario.flexible_loads).sum(axis=0)),
        Flow("Battery in", "battery", battery_kw.clip(max=0).sum(axis=0)),
        Flow("Grid export", "grid", grid_kw.clip(max=0)),
        Flow("Dumped", "dumped", -columns["load.dumped_kw"]),
        Flow("Network's own demand", "network", own_kw.clip(max=0)),
        Flow("Load's change with voltage", "load", -change_kw),
        Flow("Losses", "losses", -loss_kw),
    ]
    rounding_kw = 1e-5 * np.abs(load_kw).max()
    return [flow for flow in flows if np.abs(flow.power_kw).max() > rounding_kw]


def wall_clock(result: Result) -> pd.DatetimeIndex:
    return result.dispatch.index.tz_localize(None)


def time_figure(result: Result, y_title: str, height: int = 260) -> go.Figure:
    """An empty figure over the run's steps, on the clock as it stands at the start."""
    first = result.dispatch.index[0]
    offset = first.strftime("%z")
    x_title = f"Time (UTC{offset[:3]}:{offset[3:]})" if offset else "Time"
    start = first.tz_localize(None)
    end = start + len(result.dispatch) * pd.Timedelta(minutes=result.scenario.time.step_minutes)
    figure = new_figure(x_title, y_title, height, hovermode="x unified", margin_l=68)
    figure.update_xaxes(type="date", range=[start.isoformat(), end.isoformat()], showgrid=False)
    return figure.update_yaxes(fixedrange=True, hoverformat=",.4~r")


def over_time(
    result: Result, values: np.ndarray, coarsen: str = "mean", late: bool = False, **style: Any
) -> go.Scatter:
    """A line with a value for each step; `late` ones hold at the step's end.

    `coarsen` ("mean", "min" or "max") is how the page joins steps when it shows many.
    """
    step = pd.Timedelta(minutes=result.scenario.time.step_minutes)
    if (together := -(-len(values) // MOST_POINTS)) > 1:
        values = pd.Series(values).groupby(np.arange(len(values)) // together).agg(coarsen)
        step *= together
    values = compact(values)
    line = {"shape": "linear" if late else "hv", "width": 1.3} | style.pop("line", {})
    return go.Scatter(
        x0=(wall_clock(result)[0] + int(late) * step).isoformat(),
        dx=step.total_seconds() * 1000,
        y=values if late else np.append(values, values[-1]),  # the last step has a width too
        mode="lines",
        line=line,
        meta={"coarsen": coarsen, "late": late},
        **style,
    )
