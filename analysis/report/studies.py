"""The contents of a sweep's report and of a comparison's."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import plotly.graph_objects as go

from ..network_trouble import troubled_runs
from ..study import Comparison, Row, Study, Sweep
from .cash_flow import cash_flow_section
from .parts import (
    Banner,
    Chart,
    Contents,
    Listing,
    Section,
    Tile,
    contents_of,
    money_tile,
    percent,
    without_empty_columns,
)
from .run import assumptions
from .style import ACCENT, MUTED, SERIES, as_text, money_title, name_rows, new_figure, prefixed
from .words import counted, written

_SIZES = {
    "wind_kw": ("Wind capacity", "kW"),
    "battery_kwh": ("Battery capacity", "kWh"),
    "pv_kw": ("PV capacity", "kW"),
    "generator_kw": ("Generator capacity", "kW"),
}
_SWEEP_COLUMNS = {
    "cost": "Cost",
    "penalty": "Penalty",
    "saving": "Saving",
    "saving_share": "Saving (%)",
    "wind_utilisation": "Wind utilisation (%)",
    "renewable_share": "Renewable share (%)",
    "unserved_kwh": "Unserved (kWh)",
    "net_present_cost": "Net present cost",
    "levelised_cost_per_kwh": "Levelised cost per kWh",
    "payback_years": "Payback (years)",
    "internal_rate_of_return": "Rate of return (%)",
}
BEST_MARKER = {
    "symbol": "star",
    "size": 17,
    "color": "#F0E442",
    "line": {"color": "#111", "width": 1.5},
}


class _Across(NamedTuple):
    """What a sweep's runs are drawn against."""

    title: str
    values: list[float]  # for each row
    lines: list[str]  # for each row, the name of the line that it lies on


def audit_banners(study: Study, labels: Sequence[str]) -> list[Banner]:
    runs = list(zip(labels, study.rows, strict=True))
    errors = [f"{label}: {row['error']}" for label, row in runs if "error" in row]
    broken = [f"{label}: {text}" for label, row in runs for text in row.get("violations", ())]
    banners = []
    if errors:
        text = f"Incomplete study: {len(errors):,} of {counted(len(runs), 'run')} failed."
        banners.append(Banner("warning", text, errors))
    if troubled := troubled_runs(runs):
        banners.append(Banner("bad", "Not every step has a power flow.", troubled))
    if broken:
        banners.append(Banner("bad", f"Audit: {counted(len(broken), 'violation')}.", broken))
    elif len(errors) < len(runs) and not troubled:
        text = f"Audit: no violation in {counted(len(runs) - len(errors), 'run')}."
        banners.append(Banner("good", text))
    return banners


def study_assumptions(study: Study) -> Section:
    notes = dict.fromkeys(note for row in study.rows for note in row.get("notes", ()))
    return assumptions([*study.assumptions, *notes])


def _length(study: Study) -> str:
    hours = {row["hours"] for row in study.rows if "hours" in row}
    return f" of {written(hours.pop())} hours" if len(hours) == 1 else ""


def _value(row: Row, key: str) -> float | None:
    value = row.get(key)
    if key == "penalty" and value is not None:
        return round(value, 2)
    return percent(value) if key.endswith(("_share", "_utilisation", "_return")) else value


@contents_of.register
def sweep_contents(sweep: Sweep) -> Contents:
    rows, currency = sweep.rows, sweep.currency
    subtitle = f"Sweep: {counted(len(rows), 'run')}{_length(sweep)}"
    contents = Contents(
        sweep.name, subtitle, "", audit_banners(sweep, [row["label"] for row in rows])
    )
    owned = any("net_present_cost" in row for row in rows)
    if sweep.best is not None:
        best = rows[sweep.best]
        measure = "net present cost" if owned else "cost"
        text = f"Best, by its {measure} with any penalty: {best['label']}"
        contents.banners.append(Banner("plain", text))
        tiles = [
            money_tile("Cost of the best", best["cost"], currency),
            Tile("Saving on the base", written(_value(best, "saving_share")), "%"),
            Tile("Wind utilisation", written(_value(best, "wind_utilisation")), "%"),
            money_tile("Net present cost", best.get("net_present_cost"), currency),
            Tile("Levelised cost per kWh", written(best.get("levelised_cost_per_kwh")), currency),
            Tile("Payback", written(best.get("payback_years")), "years"),
        ]
        contents.tiles = [tile for tile in tiles if tile.value != "–"]
    figures = {
        "cost": ("Cost", money_title("Cost", currency), "Of operation, over the time simulated."),
        "wind_utilisation": ("Wind utilisation", "Wind utilisation (%)", "Used over available."),
        "net_present_cost": (
            "Net present cost",
            money_title("Net present cost", currency),
            "With capital, upkeep and replacements, over the project.",
        ),
    }
    across = _across(sweep)
    charts = [
        Chart(key, title, caption, _sweep_figure(sweep, across, key, axis), wide=across is None)
        for key, (title, axis, caption) in figures.items()
        if any(row.get(key) is not None for row in rows)
    ]
    table = [
        [
            row["label"] + " (base)" * (number == sweep.base) + " (failed)" * ("error" in row),
            *(_value(row, key) for key in _SWEEP_COLUMNS),
        ]
        for number, row in enumerate(rows)
    ]
    title = f"Runs ({currency})" if currency else "Runs"
    listing = Listing(title, ["Run", *_SWEEP_COLUMNS.values()], table, sweep.best, len(rows) > 40)
    contents.sections = [
        Section("Runs", charts, [without_empty_columns(listing)]),
        *(cash_flow_section(best, rows[sweep.base], currency) if sweep.best is not None else ()),
        study_assumptions(sweep),
    ]
    return contents


def _across(sweep: Sweep) -> _Across | None:
    """The number with most values, as a size where it is one; else a size of the variants."""
    rows = sweep.rows

    def setting(row: Row, key: str) -> Any:
        value = row["settings"][key]
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

    def lines(without: str | None) -> list[str]:
        keys = [key for key in sweep.keys if key != without]
        return [
            ", ".join(
                [row["variant"]] * bool(without and row["variant"])
                + [f"{key}={setting(row, key)}" for key in keys]
            )
            for row in rows
        ]

    def size_of(marks: list[Any]) -> tuple[str, list[float]] | None:
        for size, (name, unit) in _SIZES.items():
            pairs = zip(marks, rows, strict=True)
            known = {(mark, row["sizes"][size]) for mark, row in pairs if size in row["sizes"]}
            if 1 < len(known) == len(dict(known)) == len({value for _, value in known}):
                divisor, unit = prefixed(max(value for _, value in known), unit)
                return f"{name} ({unit})", [dict(known).get(mark, 0) / divisor for mark in marks]
        return None

    numeric = [
        key for key in sweep.keys if all(type(r["settings"][key]) in (int, float) for r in rows)
    ]
    key = max(numeric, key=lambda key: len({row["settings"][key] for row in rows}), default=None)
    values = [row["settings"][key] for row in rows] if key else []
    if len(set(values)) > 1:
        title, values = size_of(values) or (as_text(key, 50), values)
        return _Across(title, values, lines(key))
    size = size_of([row["variant"] for row in rows])
    return size and _Across(*size, lines(None))


def _sweep_figure(sweep: Sweep, across: _Across | None, key: str, title: str) -> go.Figure:
    values = {n: v for n, row in enumerate(sweep.rows) if (v := _value(row, key)) is not None}
    points: dict[int, tuple[float, float]]
    if across is None:
        shown = sorted(values, key=lambda number: (number != sweep.best, values[number]))[:40]
        shown.sort()
        figure = new_figure(title, "")
        labels = [sweep.rows[number]["label"] for number in shown]
        for varied in sweep.keys:  # the values alone tell the rows apart
            labels = [label.replace(f"{varied}=", "") for label in labels]
        name_rows(figure, labels)
        points = {number: (values[number], row) for row, number in enumerate(shown)}
        lines = {"": shown}
    else:
        figure = new_figure(across.title, title, 400)
        points = {number: (across.values[number], value) for number, value in values.items()}
        lines = {}
        for number in sorted(points, key=lambda number: across.lines.index(across.lines[number])):
            lines.setdefault(across.lines[number], []).append(number)

    def add(numbers: list[int], **style: Any) -> None:
        x, y = zip(*(points[number] for number in numbers), strict=True)
        labels = [f"{as_text(sweep.rows[n]['label'], 90)}<br>{written(values[n])}" for n in numbers]
        figure.add_scatter(x=x, y=y, hovertext=labels, hoverinfo="text", **style)

    if len(lines) > len(SERIES) or across is None:
        add(list(points), mode="markers", marker={"color": ACCENT, "size": 8}, showlegend=False)
    else:
        names = list(dict.fromkeys(across.lines))
        for name, numbers in lines.items():
            colour, symbol = SERIES[names.index(name) % len(SERIES)]
            marker = {"color": colour, "symbol": symbol, "size": 8}
            ordered = sorted(numbers, key=points.__getitem__)
            add(
                ordered,
                mode="lines+markers",
                marker=marker,
                name=as_text(name),
                showlegend=bool(name),
            )
    if sweep.best in points:
        add([sweep.best], mode="markers", marker=BEST_MARKER, name="Best")
    return figure


@contents_of.register
def comparison_contents(comparison: Comparison) -> Contents:
    currency = comparison.currency
    methods = {name: one for name, one in comparison.methods.items() if one["mean"] is not None}
    subtitle = (
        f"Comparison: {counted(len(comparison.methods), 'method')} on the same "
        f"{counted(len(comparison.seeds), 'draw')}{_length(comparison)}"
    )
    labels = [f"{row['method']}, seed {row['seed']}" for row in comparison.rows]
    contents = Contents(comparison.name, subtitle, "", audit_banners(comparison, labels))
    if methods:
        best = min(methods, key=lambda name: methods[name]["mean"])
        contents.banners.append(Banner("plain", f"Lowest mean objective: {best}"))
        contents.tiles = [
            money_tile(f"Mean of {name}", one["mean"], currency) for name, one in methods.items()
        ]
        charts = [_spread(comparison, methods)]
        if any(one["regret"] is not None for one in methods.values()):
            charts.append(_regret(comparison, methods))
        contents.sections.append(Section("Methods", charts, [_methods(methods, best, currency)]))
    contents.sections.append(study_assumptions(comparison))
    return contents


def _strip(
    title: str,
    rows: Mapping[str, tuple[Sequence[float | None], float | None, Any]],
    seeds: list[int],
) -> go.Figure:
    """For each name: a dot for each seed, and the mean with its interval."""
    figure = new_figure(title, "", hovermode="closest")
    name_rows(figure, list(rows), row_height=56)
    for row, (values, mean, interval) in enumerate(rows.values()):
        shared = {"mode": "markers", "showlegend": row == 0, "hoverinfo": "text"}
        figure.add_scatter(
            x=list(values),
            y=[row + 0.2] * len(values),
            marker={"color": MUTED, "size": 7, "opacity": 0.55},
            hovertext=[f"seed {s}: {written(v)}" for s, v in zip(seeds, values, strict=True)],
            name="Each draw",
            legendgroup="draws",
            **shared,
        )
        reach = (interval[1] - interval[0]) / 2 if interval else 0
        figure.add_scatter(
            x=[mean],
            y=[row - 0.1],
            error_x={"array": [reach], "thickness": 2, "width": 6, "color": ACCENT},
            marker={"color": ACCENT, "size": 11, "symbol": "diamond"},
            hovertext=f"mean {written(mean)}",
            name="Mean, with its 95 % interval",
            legendgroup="means",
            **shared,
        )
    return figure


def _spread(comparison: Comparison, methods: dict[str, Row]) -> Chart:
    rows = {name: (one["objective"], one["mean"], one["interval"]) for name, one in methods.items()}
    figure = _strip(money_title("Objective", comparison.currency), rows, comparison.seeds)
    caption = "Cost and penalty. Every method meets the same draws."
    return Chart("spread", "Spread", caption, figure, wide=False)


def _regret(comparison: Comparison, methods: dict[str, Row]) -> Chart:
    def regrets(objectives: list[float | None]) -> list[float | None]:
        pairs = zip(objectives, comparison.foresight or (), strict=True)
        return [None if own is None or best is None else own - best for own, best in pairs]

    rows = {
        name: (regrets(one["objective"]), one["regret"], one.get("regret_interval"))
        for name, one in methods.items()
    }
    figure = _strip(money_title("Regret", comparison.currency), rows, comparison.seeds)
    caption = "The objective above that of perfect foresight on the same draw."
    return Chart("regret", "Regret", caption, figure.update_xaxes(rangemode="tozero"), wide=False)


def _methods(methods: dict[str, Row], best: str, currency: str) -> Listing:
    def span(interval: Sequence[float] | None) -> str:
        return f"{written(interval[0])} to {written(interval[1])}" if interval else ""

    rows = []
    for name, one in methods.items():
        difference = one["differences"].get(best, {})
        rows.append(
            [
                *(name, one["mean"], span(one["interval"]), one["worst_tenth"], one["regret"]),
                *(difference.get("mean"), span(difference.get("interval")), one["unserved_kwh"]),
            ]
        )
    headings = ["Method", "Mean", "95 % interval", "Worst tenth", "Regret"]
    headings += ["Above the best", "Its paired 95 % interval", "Unserved (kWh)"]
    title = f"Objective ({currency})" if currency else "Objective"
    return without_empty_columns(Listing(title, headings, rows, list(methods).index(best)))
