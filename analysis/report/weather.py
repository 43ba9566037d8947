"""A report's section on years of weather."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..over_weather import weather_table
from .labels import in_words, quantity
from .parts import Chart, Listing, Section
from .style import ACCENT, MUTED, as_text, new_figure
from .words import counted


def weather_answer(figures: Mapping[str, Any], currency: str, of: str = "") -> str:
    """A sentence to add to a page's answer, or nothing."""
    if not figures.get("p90"):
        return ""
    key = weather_table(figures)[0][0]
    own = quantity(key, currency)
    return (
        f" Over {counted(len(figures['weather_years']), 'year')} of weather, the {own.words}{of} "
        f"is {own.text(figures['p50'][key])} at P50 and {own.text(figures['p90'][key])} at P90."
    )


def weather_sections(figures: Mapping[str, Any], currency: str, of: str = "") -> list[Section]:
    """For what `weather_figures` gave, `of` one of several methods. None without weather years."""
    if not figures.get("p50"):
        return []
    costs, plants, rows = weather_table(figures)
    headings = [quantity(key, currency).heading for key in costs]
    charts = [_spread(figures, costs[0], headings[0], "Cost", of)]
    if plants:
        charts.append(_spread(figures, "total_yield_kwh", "Yield (kWh)", "Yield", of))
    headings += [f"Yield of “{name}” (kWh)" for name in plants]
    listing = Listing("Cost and yields", ["Weather year", *headings], rows)
    remarks = [in_words(remark) for remark in figures["weather_remarks"]]
    return [Section(f"Years of weather{f': {of}' * bool(of)}", charts, [listing], remarks)]


def _spread(figures: Mapping[str, Any], key: str, axis: str, title: str, of: str) -> Chart:
    years: Sequence[Mapping[str, Any]] = figures["weather_years"]
    labels = [as_text(year["weather_year"]) for year in years]
    figure = new_figure("Weather year", as_text(axis, 80), 300, hovermode="x unified")
    dots = {"mode": "markers", "marker": {"color": ACCENT, "size": 9}}
    figure.add_scatter(x=labels, y=[year[key] for year in years], name="Each year", **dots)
    for name, dash in (("p50", "solid"), ("p90", "dash")):
        if figures[name]:
            line = {"mode": "lines", "line": {"color": MUTED, "dash": dash, "width": 1.5}}
            figure.add_scatter(
                x=labels, y=[figures[name][key]] * len(years), name=name.upper(), **line
            )
    caption = "Half the years do better than the P50" + (
        ", and nine in ten do better than the P90." if figures["p90"] else "."
    )
    name = "_".join(filter(None, ["weather", title.lower(), of]))
    figure.update_xaxes(type="category")
    return Chart(name, f"{title} by weather year", caption, figure, wide=False)
