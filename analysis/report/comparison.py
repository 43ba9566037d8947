"""The contents of a comparison's report."""

from collections.abc import Mapping
from typing import Any

import plotly.graph_objects as go

from ..over_seeds import Values, differences, draw_of
from ..study import Comparison, Row
from .differences import cheapest_answer, is_dearer, verdict_on
from .parts import Chart, Contents, Listing, Section, contents_of, money_tile, without_empty_columns
from .studies import audit_banners, run_length, study_assumptions
from .style import ACCENT, MUTED, hover_text, money_title, name_rows, new_figure
from .weather import weather_answer, weather_sections
from .words import capitalised, counted, interval, written

_Strip = tuple[Values, float | None, Any]  # each draw, the mean and its interval


@contents_of.register
def comparison_contents(comparison: Comparison) -> Contents:
    currency = comparison.currency
    methods = {name: one for name, one in comparison.methods.items() if one["mean"] is not None}
    subtitle = (
        f"Comparison: {counted(len(comparison.methods), 'method')} on the same "
        f"{counted(len(comparison.seeds), 'draw')}{run_length(comparison)}"
    )
    labels = [f"{row['method']}, {draw_of(row)}" for row in comparison.rows]
    answer = "There is no answer: every run failed."
    contents = Contents(comparison.name, subtitle, answer, audit_banners(comparison, labels))
    if methods:
        ranked = sorted(methods, key=lambda name: methods[name]["mean"])
        contents.answer = cheapest_answer(methods, currency)
        contents.answer += weather_answer(methods[ranked[0]], currency, f" of “{ranked[0]}”")
        contents.tiles = [
            money_tile(name, one["mean"], currency)._replace(note="mean cost, with any penalty")
            for name, one in methods.items()
        ]
        charts = _charts(comparison, methods, ranked[0])
        listing = _methods(methods, ranked[0], currency)
        contents.sections.append(Section("Methods", charts, [listing]))
    for name, one in methods.items():
        contents.sections += weather_sections(one, currency, name)
    contents.sections.append(study_assumptions(comparison))
    return contents


def _charts(comparison: Comparison, methods: dict[str, Row], lowest: str) -> list[Chart]:
    def chart(name: str, title: str, caption: str, rows: Mapping[str, _Strip]) -> Chart:
        figure = _strip(title, rows, comparison)
        figure.update_xaxes(rangemode="normal" if name == "spread" else "tozero")
        return Chart(name, title, caption, figure, wide=False)

    spread = {
        name: (one["objective"], one["mean"], one["interval"]) for name, one in methods.items()
    }
    charts = [chart("spread", "Cost with penalty", "Every method meets the same draws.", spread)]
    least = methods[lowest]["objective"]
    gaps = {
        name: (differences(one["objective"], least), gap["mean"], gap["interval"])
        for name, one in methods.items()
        if (gap := one["differences"].get(lowest)) and gap["mean"] is not None
    }
    if gaps:
        caption = f"Above “{lowest}” on the same draw. An interval across zero is within noise."
        charts.insert(0, chart("difference", "Difference", caption, gaps))
    if comparison.foresight and any(one["regret"] is not None for one in methods.values()):
        regrets = {
            name: (
                differences(one["objective"], comparison.foresight),
                one["regret"],
                one.get("regret_interval"),
            )
            for name, one in methods.items()
        }
        caption = "The cost with penalty, above that of perfect foresight on the same draw."
        charts.append(chart("regret", "Regret", caption, regrets))
    return charts


def _strip(title: str, rows: Mapping[str, _Strip], comparison: Comparison) -> go.Figure:
    """For each name: a dot for each seed, and the mean with its interval."""
    currency = comparison.currency
    first = comparison.rows[0]["method"]
    draws = [capitalised(draw_of(row)) for row in comparison.rows if row["method"] == first]
    figure = new_figure(money_title(title, currency), "", hovermode="closest")
    name_rows(figure, list(rows), row_height=56)
    for row, (values, mean, ends) in enumerate(rows.values()):
        shared = {"mode": "markers", "showlegend": row == 0, "hoverinfo": "text"}
        figure.add_scatter(
            x=list(values),
            y=[row + 0.2] * len(values),
            marker={"color": MUTED, "size": 7, "opacity": 0.55},
            hovertext=[
                hover_text([f"{draw}: {written(value)} {currency}"])
                for draw, value in zip(draws, values, strict=True)
            ],
            name="Each draw",
            legendgroup="draws",
            **shared,
        )
        reach = (ends[1] - ends[0]) / 2 if ends else 0
        span = f"95 % interval: {interval(ends)} {currency}" * bool(ends)
        figure.add_scatter(
            x=[mean],
            y=[row - 0.1],
            error_x={"array": [reach], "thickness": 2, "width": 6, "color": ACCENT},
            marker={"color": ACCENT, "size": 11, "symbol": "diamond"},
            hovertext=hover_text([f"Mean: {written(mean)} {currency}", span]),
            name="Mean, with its 95 % interval",
            legendgroup="means",
            **shared,
        )
    return figure.update_xaxes(zerolinecolor=MUTED)


def _methods(methods: dict[str, Row], lowest: str, currency: str) -> Listing:
    rows = []
    for name, one in methods.items():
        gap = one["differences"].get(lowest)
        paired = (
            (gap["mean"], interval(gap["interval"]), verdict_on(gap)) if gap else (None, "", "")
        )
        own = (one["mean"], interval(one["interval"]), one["worst_tenth"], one["regret"])
        rows.append([name, *own, *paired, one["unserved_kwh"]])
    headings = ["Method", "Mean", "95 % interval", "Mean of the worst tenth (CVaR)", "Regret"]
    headings += ["Above the lowest", "Its paired 95 % interval", "That is", "Unserved (kWh)"]
    title = f"Cost with penalty ({currency})" if currency else "Cost with penalty"
    others = [one["differences"][lowest] for name, one in methods.items() if name != lowest]
    marked = list(methods).index(lowest) if all(map(is_dearer, others)) else None
    return without_empty_columns(Listing(title, headings, rows, marked))
