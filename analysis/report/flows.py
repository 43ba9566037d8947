"""A run's power by kind of source, and its steps as a figure's time axis."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ..result import Result
from .labels import spelled
from .style import COLOURS, colours_of, compact, new_figure
from .words import capitalised, duration

MOST_POINTS = 110_000  # of one line: a year at 5-minute steps
_MOST_STORES = 8
_NO_STORES = ("wind", "pv", "unit", "grid", "inverter")


class Flow(NamedTuple):
    label: str
    source: str  # its key in COLOURS, or a store's kind
    power_kw: np.ndarray  # into the bus is positive
    colour: str

    @property
    def taken(self) -> bool:
        return bool(self.power_kw.sum() < 0)

    @property
    def hatch(self) -> str:
        """What is taken from the bus has its source's colour, hatched."""
        return "/" if self.taken else ""


class Store(NamedTuple):
    """Any equipment that takes power or stores it: a battery, a car, a tank."""

    label: str
    kind: str
    colour: str
    power_kw: np.ndarray  # [member, step]; into the bus is positive
    stored_kwh: np.ndarray | None
    is_load: bool  # it has a need of its own, which may go unserved


def stores_of(result: Result) -> list[Store]:
    """Each under its own name; if there are too many to tell apart, one for each kind."""
    columns, equipment = result.columns, result.summary["equipment"]
    kinds = {
        name: figures["kind"]
        for name, figures in equipment.items()
        if figures["kind"] not in _NO_STORES and f"{name}.power_kw" in columns
    }
    colours = colours_of(kinds)
    groups: dict[str, list[str]] = {}
    for name, kind in kinds.items():
        groups.setdefault(name if len(kinds) <= _MOST_STORES else kind, []).append(name)
    stores = []
    for names in groups.values():
        name, kind = names[0], kinds[names[0]]
        # The column of what can only take power counts that as positive.
        sign = 1 if "discharge_kwh" in equipment[name] else -1
        is_load = "unserved_kwh" in equipment[name]
        label = capitalised(spelled(kind))
        if len(names) > 1:
            label = f"{len(names):,} {re.sub('y$', 'ie', spelled(kind))}s"
        elif name != kind:
            label = name if is_load else f"{label} “{name}”"
        power_kw = sign * np.array([columns[f"{one}.power_kw"] for one in names])
        held = [columns[key] for one in names if (key := f"{one}.stored_kwh") in columns]
        stored_kwh = np.nansum(held, axis=0) if held else None
        stores.append(Store(label, kind, colours[name], power_kw, stored_kwh, is_load))
    return stores


def flows_of(result: Result) -> list[Flow]:
    """Those that are ever more than rounding, from the bottom of the stack up."""
    scenario, columns = result.scenario, result.columns
    load_kw = columns["load.power_kw"]

    def each(items: Any, quantity: str = "power_kw") -> np.ndarray:
        names = [f"{item.name}.{quantity}" for item in items]
        return np.array([np.zeros(len(load_kw)), *(columns[n] for n in names if n in columns)])

    def plants(kind: str) -> np.ndarray:
        return each(plant for plant in scenario.plants if plant.kind == kind).sum(axis=0)

    def flow(label: str, source: str, power_kw: np.ndarray) -> Flow:
        return Flow(label, source, power_kw, COLOURS[source])

    given, taken = [], []
    for label, kind, colour, power_kw, _, is_load in stores_of(result):
        both_ways = not is_load or bool(power_kw.max() > 1e-9)
        given.append(Flow(f"{label} out", kind, power_kw.clip(min=0).sum(axis=0), colour))
        taken.append(
            Flow(label + " in" * both_ways, kind, power_kw.clip(max=0).sum(axis=0), colour)
        )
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
        flow("Generators", "generators", each(scenario.units).sum(axis=0)),
        flow("Network's own supply", "network", own_kw.clip(min=0)),
        flow("Grid import", "grid", grid_kw.clip(min=0)),
        flow("Wind", "wind", plants("wind")),
        flow("PV", "pv", plants("pv")),
        *given,
        flow("Unserved", "unserved", columns["load.unserved_kw"]),
        flow("Curtailed", "curtailed", spare_kw.clip(min=0)),
        *taken,
        flow("Grid export", "grid", grid_kw.clip(max=0)),
        flow("Dumped", "dumped", -columns["load.dumped_kw"]),
        flow("Network's own demand", "network", own_kw.clip(max=0)),
        flow("Load's change with voltage", "load", -change_kw),
        flow("Losses", "losses", -loss_kw),
    ]
    rounding_kw = 1e-5 * np.abs(load_kw).max()
    return [one for one in flows if np.abs(one.power_kw).max() > rounding_kw]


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
    step = duration(result.scenario.step_hours)
    figure.update_xaxes(hoverformat=f"{step} from %H:%M, %a %-d %b %Y", spikesnap="cursor")
    return figure.update_yaxes(fixedrange=True)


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
    start, step_ms = wall_clock(result)[0].isoformat(), step.total_seconds() * 1000
    return go.Scatter(
        x0=start,
        dx=step_ms,
        # With periods, a hover answers with the step under the pointer, not the nearest corner.
        xperiod=step_ms,
        xperiod0=start,
        xperiodalignment="end" if late else "start",
        y=values if late else np.append(values, values[-1]),  # the last step has a width too
        mode="lines",
        line=line,
        meta={"coarsen": coarsen, "late": late},
        **style,
    )
