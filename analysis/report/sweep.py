"""The contents of a sweep's report."""

from typing import Any, NamedTuple

import plotly.graph_objects as go

from ..study import Row, Sweep
from .cash_flow import cash_flow_section
from .labels import design, design_parts, quantity
from .lifetime import years_sections
from .parts import Chart, Contents, Listing, Section, contents_of, without_empty_columns
from .saving import project_saving, running_saving, worth_tiles
from .studies import audit_banners, run_length, study_assumptions
from .style import ACCENT, SERIES, add_star, as_text, hover_text, name_rows, new_figure, prefixed
from .words import capitalised, counted, listed

_SIZES = {
    "wind_kw": ("Wind capacity", "kW"),
    "battery_kwh": ("Battery capacity", "kWh"),
    "pv_kw": ("PV capacity", "kW"),
    "generator_kw": ("Generator capacity", "kW"),
}
_COLUMNS = (
    *("cost", "penalty", "saving", "saving_share", "wind_utilisation", "renewable_share"),
    *("unserved_kwh", "net_present_cost", "levelised_cost_per_kwh", "payback_years"),
    "internal_rate_of_return",
)
_CAPTIONS = {
    "cost": "Over the time simulated. Capital is left out.",
    "wind_utilisation": "Used over available.",
    "net_present_cost": "With capital, upkeep and replacements, over the project.",
}


class _Across(NamedTuple):
    """What a sweep's runs are drawn against."""

    title: str
    values: list[float]  # for each row
    lines: list[str]  # for each row, the name of the line that it lies on


@contents_of.register
def sweep_contents(sweep: Sweep) -> Contents:
    rows, currency = sweep.rows, sweep.currency
    subtitle = f"Sweep: {counted(len(rows), 'run')}{run_length(sweep)}"
    names = [capitalised(_name(sweep, row)) for row in rows]
    contents = Contents(sweep.name, subtitle, _answer(sweep), audit_banners(sweep, names))
    across = _across(sweep)
    charts = [
        Chart(key, quantity(key).label, caption, _figure(sweep, across, key), wide=across is None)
        for key, caption in _CAPTIONS.items()
        if any(row.get(key) is not None for row in rows)
    ]
    columns = {key: quantity(key, currency) for key in _COLUMNS}
    varied = {key: quantity(key, currency) for key in sweep.keys}
    table = [
        [
            f"{row['variant'] or number + 1}"
            + " (base)" * (number == sweep.base)
            + " (failed)" * ("error" in row),
            *(own.cell(row["settings"][key]) for key, own in varied.items()),
            *(own.cell(row.get(key)) for key, own in columns.items()),
        ]
        for number, row in enumerate(rows)
    ]
    headings = ["Run", *(own.heading for own in (*varied.values(), *columns.values()))]
    listing = Listing("All runs", headings, table, sweep.best, len(rows) > 40)
    contents.sections = [Section("Runs", charts, [without_empty_columns(listing)])]
    if sweep.best is not None:
        best = rows[sweep.best]
        keys = ("cost", "wind_utilisation")
        contents.tiles = worth_tiles(best, rows[sweep.base], currency, keys)
        contents.sections += years_sections(best, currency)
        contents.sections += cash_flow_section(best, rows[sweep.base], currency)
    contents.sections.append(study_assumptions(sweep))
    return contents


def _parts(sweep: Sweep, row: Row) -> list[str]:
    varied = {key: row["settings"][key] for key in sweep.keys}
    variant = [] if row["variant"] is None else [f"“{row['variant']}”"]
    return variant + design_parts(varied, sweep.currency, row.get("sizes"))


def _name(sweep: Sweep, row: Row) -> str:
    return listed(_parts(sweep, row))


def _answer(sweep: Sweep) -> str:
    if sweep.best is None:
        return "There is no answer: every run failed."
    best, base = sweep.rows[sweep.best], sweep.rows[sweep.base]
    ran = [row for row in sweep.rows if "error" not in row]
    owned = "net_present_cost" in best
    measure = ("net_present_cost", "present_penalty") if owned else ("objective",)
    if (
        len(ran) > 1
        and len({round(sum(row.get(key, 0) for key in measure), 2) for row in ran}) == 1
    ):
        opening, against = f"All {len(ran):,} runs cost the same.", None
    else:
        opening = f"Of {counted(len(ran), 'run')}, the cheapest is that with {_name(sweep, best)}."
        against = None if base is best or "error" in base else base
        if base is best:
            opening = f"No run is cheaper than the base, with {_name(sweep, best)}."
    saving = project_saving if owned else running_saving
    return (
        f"{opening} {saving(best, against, f'the base, with {_name(sweep, base)}', sweep.currency)}"
    )


def _across(sweep: Sweep) -> _Across | None:
    """The number with most values, as a size where it is one; else a size of the variants."""
    rows = sweep.rows

    def lines(without: str | None) -> list[str]:
        keys = [key for key in sweep.keys if key != without]
        return [
            ", ".join(
                [row["variant"]] * bool(without and row["variant"])
                + [design({key: row["settings"][key]}, sweep.currency) for key in keys]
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
    if key and len(set(values)) > 1:
        own = quantity(key, sweep.currency)
        title, values = size_of(values) or (
            as_text(own.heading, 60),
            [own.factor * v for v in values],
        )
        return _Across(title, values, lines(key))
    size = size_of([row["variant"] for row in rows])
    return size and _Across(*size, lines(None))


def _figure(sweep: Sweep, across: _Across | None, key: str) -> go.Figure:
    own = quantity(key, sweep.currency)
    title = as_text(own.heading, 60)
    values = {n: own.cell(row[key]) for n, row in enumerate(sweep.rows) if row.get(key) is not None}
    points: dict[int, tuple[float, float]]
    if across is None:
        shown = sorted(values, key=lambda number: (number != sweep.best, values[number]))[:40]
        shown.sort()
        figure = new_figure(title, "")
        name_rows(figure, [_values(sweep, sweep.rows[number]) for number in shown])
        points = {number: (values[number], row) for row, number in enumerate(shown)}
        lines = {"": shown}
    else:
        figure = new_figure(across.title, title, 400)
        points = {number: (across.values[number], value) for number, value in values.items()}
        lines = {}
        for number in sorted(points, key=lambda number: across.lines.index(across.lines[number])):
            lines.setdefault(across.lines[number], []).append(number)

    def hover(number: int) -> str:
        row = sweep.rows[number]
        return hover_text([*_parts(sweep, row), f"{own.label}: {own.exact(row[key])}"])

    def add(numbers: list[int], **style: Any) -> None:
        x, y = zip(*(points[number] for number in numbers), strict=True)
        figure.add_scatter(x=x, y=y, hovertext=[*map(hover, numbers)], hoverinfo="text", **style)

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
                name=as_text(name, 50),
                showlegend=bool(name),
            )
    if sweep.best in points:
        add_star(figure, *points[sweep.best], "Best", hover(sweep.best))
    return figure


def _values(sweep: Sweep, row: Row) -> str:
    """They alone tell the runs apart."""
    values = [quantity(key, sweep.currency).text(row["settings"][key]) for key in sweep.keys]
    return ", ".join(filter(None, [row["variant"], *values]))
