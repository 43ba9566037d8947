"""The contents of the report on outages."""

import calendar

import numpy as np

from ..study import Survival
from .parts import Chart, Contents, Listing, Section, Tile, contents_of, percent
from .studies import audit_banners, study_assumptions
from .style import ACCENT, new_figure
from .words import counted, written

_MONTHS = list(calendar.month_abbr)[1:]
_HOUR_TITLE = "Hour at which the outage begins"


@contents_of.register
def survival_contents(study: Survival) -> Contents:
    starts = counted(len(study.mean_hours_by_start), "start")
    how = f"{counted(study.draws, 'draw')} of the units' failures from each" if study.draws else ""
    subtitle = f"Outages of {counted(study.hours, 'hour')} from {starts}{', ' * bool(how)}{how}"
    contents = Contents(study.name, subtitle, "", audit_banners(study, ["normal run"]))
    contents.tiles = [
        Tile(f"Survives {counted(study.hours, 'hour')}", written(100 * study.survival[-1]), "%"),
        Tile("Mean time survived", written(study.mean_hours), "h"),
        Tile("Critical load", written(100 * study.critical_share), "% of the load"),
    ]
    if study.draws:
        error = Tile("Its standard error", written(100 * study.standard_error[-1]), "points")
        contents.tiles.insert(1, error)
    whole = f"Chance of getting through all {counted(study.hours, 'hour')}."
    lasted = f"Mean time survived, counted up to {counted(study.hours, 'hour')}."
    by_start = [
        _bars("by_month", "By month", whole, _MONTHS, study.by_month, "Month of the start"),
        _bars("by_hour", "By hour", whole, list(range(24)), study.by_hour, _HOUR_TITLE),
        _map("by_month_and_hour", "By month and hour", whole, study.by_month_and_hour, 1, "%"),
        _map(
            "hours_survived",
            "Time survived",
            lasted,
            study.mean_hours_by_month_and_hour,
            study.hours,
            "h",
        ),
    ]
    rows = [
        [hour + 1, 100 * chance, 100 * error]
        for hour, (chance, error) in enumerate(
            zip(study.survival, study.standard_error, strict=True)
        )
    ]
    headings = ["Hours", "Survival (%)", "Standard error (points)"]
    contents.sections = [
        Section("How long", [_curve(study)], [Listing("Survival", headings, rows, folded=True)]),
        Section("When the outage begins", by_start),
        study_assumptions(study),
    ]
    return contents


def _curve(study: Survival) -> Chart:
    figure = new_figure("Length of the outage (h)", "Chance of survival (%)", showlegend=False)
    hours, chance = np.arange(1, study.hours + 1), 100 * np.array(study.survival)
    caption = "Chance that the critical load is served in full, from a start taken at random."
    if study.draws:
        reach = 200 * np.array(study.standard_error)
        edge = {"mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
        figure.add_scatter(x=hours, y=chance - reach, **edge)
        figure.add_scatter(x=hours, y=chance + reach, fill="tonexty", fillcolor="#CFE3F0", **edge)
        caption += " The band is two standard errors each way."
    figure.add_scatter(
        x=hours,
        y=chance,
        mode="lines" if study.hours > 24 else "lines+markers",
        line={"color": ACCENT},
        hovertemplate="%{x} h: %{y:.2f} %<extra></extra>",
    )
    return Chart("survival", "Survival", caption, figure.update_yaxes(range=[0, 102]))


def _bars(
    name: str, title: str, caption: str, x: list[str] | list[int], y: list[float | None], axis: str
) -> Chart:
    figure = new_figure(axis, "Chance of survival (%)", 280, showlegend=False)
    figure.add_bar(
        x=x,
        y=list(map(percent, y)),
        marker={"color": ACCENT},
        hovertemplate="%{x}: %{y:.1f} %<extra></extra>",
    )
    return Chart(name, title, caption, figure.update_yaxes(range=[0, 102]), wide=False)


def _map(
    name: str, title: str, caption: str, values: list[list[float | None]], most: int, unit: str
) -> Chart:
    scale = 100 if unit == "%" else 1
    figure = new_figure(_HOUR_TITLE, "Month", 360, showlegend=False)
    figure.add_heatmap(
        x=list(range(24)),
        y=_MONTHS,
        z=scale * np.array(values, float),
        zmin=0,
        zmax=scale * most,
        colorscale="Cividis",
        colorbar={"title": {"text": unit}, "thickness": 12},
        hoverongaps=False,
        hovertemplate=f"%{{y}}, %{{x}}:00: %{{z:.1f}} {unit}<extra></extra>",
    )
    return Chart(name, title, caption, figure.update_yaxes(autorange="reversed"), wide=False)
