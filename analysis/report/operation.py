"""The figures of how a run's equipment was operated."""

from itertools import cycle

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ..result import Result
from .flows import Flow, over_time, stores_of, time_figure, wall_clock
from .labels import spelled
from .parts import Chart, Section
from .style import (
    ACCENT,
    ALARM,
    COLOURS,
    MUTED,
    as_text,
    compact,
    hatched,
    hover_text,
    name_rows,
    new_figure,
    prefixed,
)
from .words import counted, duration, moment, written

_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
_MOST_LINES = 8
_MOST_ROWS = 60
_FEW_STEPS = 600
_HOUR = pd.Timedelta(hours=1)


def _power_unit(result: Result) -> tuple[float, str]:
    return prefixed(np.abs(result.columns["load.power_kw"]).max(), "kW")


def dispatch(result: Result, flows: list[Flow]) -> Chart:
    divisor, unit = _power_unit(result)
    figure = time_figure(result, f"Power ({unit})", height=430)
    for flow in flows:
        figure.add_trace(
            over_time(
                result,
                flow.power_kw / divisor,
                name=as_text(flow.label),
                stackgroup="taken" if flow.taken else "given",
                fillcolor=flow.colour,
                fillpattern=hatched(flow.colour, flow.hatch),
                line={"width": 0, "color": flow.colour},
            )
        )
    load = result.columns["load.power_kw"] / divisor
    figure.add_trace(over_time(result, load, name="Load", line={"color": COLOURS["load"]}))
    figure.update_layout(legend_traceorder="normal")
    caption = "What is given to the bus lies above zero, and what is taken from it below."
    return Chart("dispatch", "Dispatch", caption, figure, in_time=True)


def stored_energy(result: Result) -> list[Chart]:
    stored = [(one, one.stored_kwh) for one in stores_of(result) if one.stored_kwh is not None]
    if not stored:
        return []
    divisor, unit = prefixed(max(np.nanmax(kwh, initial=0) for _, kwh in stored), "kWh")
    figure = time_figure(result, f"Stored energy ({unit})").update_yaxes(rangemode="tozero")
    for (store, kwh), dash in zip(stored, cycle(_DASHES)):
        line, name = {"color": store.colour, "dash": dash, "width": 1.6}, as_text(store.label, 60)
        figure.add_trace(over_time(result, kwh / divisor, late=True, name=name, line=line))
    leaves = any("sessions" in one for one in result.summary["equipment"].values())
    caption = "At the end of each step." + " What is not plugged in counts as empty." * leaves
    return [Chart("stored_energy", "Stored energy", caption, figure, in_time=True)]


def operation_section(result: Result, flows: list[Flow]) -> Section:
    charts, remarks = [], []
    units = result.scenario.units
    running = np.sum([result.columns[f"{unit.name}.on"] for unit in units], axis=0)
    if running.any():
        figure = _day_map(result, running, "Units running", "running", "#2B323B")
        least, most = max(running.min() - 1, 0), running.max()
        figure.update_traces(zmin=least, colorbar_dtick=1 + (most - least) // 10)
        caption = f"By day and time of day, of {counted(len(units), 'generating unit')}."
        charts.append(Chart("units_running", "Units running", caption, figure, wide=False))
    elif units:
        remarks.append("No generating unit ran.")
    divisor, unit = _power_unit(result)
    if spare := [flow.power_kw / divisor for flow in flows if flow.source == "curtailed"]:
        figure = _day_map(result, spare[0], f"Curtailed ({unit})", unit, ACCENT)
        caption = "Wind and PV that were available and not used."
        charts.append(Chart("curtailment", "Curtailment", caption, figure, wide=False))
    elif result.scenario.plants:
        remarks.append("Nothing was curtailed.")
    return Section("Operation", [*charts, _duration_curves(result, flows)], remarks=remarks)


def _day_map(result: Result, values: np.ndarray, title: str, unit: str, colour: str) -> go.Figure:
    times = wall_clock(result)
    minutes = result.scenario.time.step_minutes
    slot = minutes if minutes >= 15 and 1440 % minutes == 0 else 15 if minutes < 15 else 1440
    means = pd.Series(values).groupby([(times.hour * 60 + times.minute) // slot, times.date]).mean()
    table = means.unstack().reindex(range(1440 // slot))
    starts = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, 1440, slot)]
    figure = new_figure("Day", "Time of day (start of the step)", showlegend=False)
    figure.add_heatmap(
        z=compact(table),
        x=[f"{day} 12:00" for day in table.columns],
        y=starts,
        zmin=0,
        zmax=float(values.max()),
        colorscale=[[0, "#F6F8FA"], [1, colour]],
        colorbar={"title": {"text": title, "side": "right"}, "thickness": 12, "outlinewidth": 0},
        hoverongaps=False,
        hovertemplate=f"%{{x|%a %-d %b}}, from %{{y}}<br>%{{z:,.6~r}} {unit}<extra></extra>",
    )
    figure.update_xaxes(type="date", showgrid=False)
    if len(table.columns) < 8:
        figure.update_xaxes(tickformat="%d %b", dtick=86_400_000, tick0="2000-01-01 12:00")
    ticks = starts[:: max(len(starts) // 4, 1)]
    return figure.update_yaxes(type="category", tickvals=ticks, showgrid=False, fixedrange=True)


def _duration_curves(result: Result, flows: list[Flow]) -> Chart:
    divisor, unit = _power_unit(result)
    grid_kw = [flow.power_kw for flow in flows if flow.source == "grid"]
    stores = stores_of(result)
    apart = ("losses", "dumped", "grid", *(store.kind for store in stores))
    curves = [Flow("Load", "load", result.columns["load.power_kw"], COLOURS["load"])]
    curves += [flow for flow in flows if flow.source not in apart]
    # One curve for both directions.
    curves += [Flow("Grid", "grid", np.sum(grid_kw, axis=0), COLOURS["grid"])] * bool(grid_kw)
    curves += [Flow(one.label, one.kind, one.power_kw.sum(axis=0), one.colour) for one in stores]
    steps, hours = len(result.dispatch), result.scenario.step_hours
    # The ends, where the peaks are, keep every step.
    ranks = np.concatenate([np.arange(50), np.linspace(0, steps - 1, 600), steps - np.arange(50)])
    ranks = np.unique(ranks.clip(0, steps - 1).astype(int))
    if steps < _FEW_STEPS:  # each has two corners, so that the nearest is the step's own
        times, ranks = np.add.outer(ranks, [1e-3, 1]).ravel(), ranks.repeat(2)
    else:
        times, ranks = np.append(0, ranks + 1), np.append(0, ranks)
    figure = new_figure("Time at or above this power (h)", f"Power ({unit})", hovermode="x unified")
    for label, source, power_kw, colour in curves:
        spare = source == "curtailed"
        figure.add_scatter(
            x=compact(times * hours),
            y=compact(np.sort(power_kw)[::-1][ranks] / divisor),
            name=as_text(label),
            mode="lines",
            line={"color": colour, "width": 2},
            fill="tozeroy" if spare else None,
            zorder=-spare,
        )
    figure.update_xaxes(hoverformat=",.2~f", ticksuffix=" h")
    caption = "Each quantity's steps, sorted from the highest down. What is taken is negative."
    return Chart("duration_curves", "Duration curves", caption, figure)


def forecasts(result: Result) -> list[Chart]:
    divisor, unit = _power_unit(result)
    steps = len(result.dispatch)
    truths = {"load": ("load", result.columns["load.power_kw"])}
    truths |= {one.name: (one.kind, one.available_kw[:steps]) for one in result.scenario.plants}
    charts = []
    for name, (source, truth_kw) in truths.items():
        expected_kw = result.columns.get(f"forecast.{name}_kw")
        if expected_kw is None or np.allclose(expected_kw, truth_kw):
            continue
        figure = time_figure(result, f"Power ({unit})")
        line = {"color": COLOURS[source], "width": 2}
        figure.add_trace(over_time(result, truth_kw / divisor, name="Truth", line=line))
        line = {"color": ALARM if source == "load" else "#111111", "width": 1, "dash": "dot"}
        figure.add_trace(over_time(result, expected_kw / divisor, name="Forecast", line=line))
        error = (expected_kw - truth_kw) / divisor
        caption = (
            f"The last forecast of each step missed by {written(float(np.mean(error**2) ** 0.5))} "
            f"{unit} (root mean square), on a mean of {written(float(truth_kw.mean() / divisor))} "
            f"{unit}. Zoom in to see single steps."
        )
        title = f"Forecast against truth: {spelled(name) if name == source else name}"
        charts.append(Chart(f"forecast.{name}", title, caption, figure, in_time=True))
    return charts[:_MOST_LINES]


def failures(result: Result) -> list[Chart]:
    events = result.tables.get("events", pd.DataFrame(columns=["step", "name", "event"]))
    events = events[events["step"] < len(result.dispatch)] if len(events) else events
    out = {
        name.removesuffix(".usable"): usable == 0
        for name, usable in result.columns.items()
        if name.endswith(".usable") and not usable.all()
    }
    names = list(dict.fromkeys([*out, *events.get("name", ())]))[:_MOST_ROWS]
    if not names:
        return []
    start = wall_clock(result)[0]
    step = pd.Timedelta(minutes=result.scenario.time.step_minutes)
    figure = time_figure(result, "").update_layout(hovermode="closest")
    spans = [
        (row, start + first * step, (end - first) * step)
        for row, name in enumerate(names)
        for first, end in np.flatnonzero(np.diff(out.get(name, []), prepend=0, append=0)).reshape(
            -1, 2
        )
    ]
    figure.add_bar(
        base=[begin for _, begin, _ in spans],
        x=[length.total_seconds() * 1000 for _, _, length in spans],
        y=[row for row, _, _ in spans],
        orientation="h",
        width=0.5,
        marker={"color": MUTED, "line": {"color": MUTED, "width": 0.5}},
        name="Out of service",
        hoverinfo="text",
        hovertext=[
            hover_text(
                [f"{names[row]}: out for {duration(length / _HOUR)}", f"from {moment(begin)}"]
            )
            for row, begin, length in spans
        ],
    )
    marks = {"failure": ("x", ALARM), "failed start": ("diamond", "#E69F00")}
    marks |= {"outage": ("triangle-down", ALARM), "maintenance": ("square", ACCENT)}
    for event, (symbol, colour) in marks.items() if len(events) else ():
        own = events[(events["event"] == event) & events["name"].isin(names)]
        if len(own):
            times = [start + int(at) * step for at in own["step"]]
            figure.add_scatter(
                x=times,
                hoverinfo="text",
                hovertext=[
                    hover_text([f"{name}: {event}", f"at {moment(time)}"])
                    for name, time in zip(own["name"], times, strict=True)
                ],
                y=[names.index(name) for name in own["name"]],
                mode="markers",
                marker={"symbol": symbol, "color": colour, "size": 7},
                name=event.capitalize(),
            )
    name_rows(figure, names, row_height=22)
    caption = "A mark is where an event began. A turbine's failure leaves its farm in service."
    return [Chart("failures", "Failures and maintenance", caption, figure, in_time=True)]
