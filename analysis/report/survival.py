"""The contents of the report on outages."""

import calendar
import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np
import plotly.graph_objects as go

from ..adequacy import HOURS, MONTHS
from ..study import Survival
from .parts import Chart, Contents, Listing, Section, Tile, contents_of, percent
from .studies import audit_banners, study_assumptions
from .style import ACCENT, MUTED, new_figure
from .words import capitalised, counted, listed, moment, rounded, share

_HOUR_TITLE = "Hour at which the outage begins"
_CERTAINTY = 0.95
_ROUNDING = 1e-9
_BLANK = {"fillcolor": "#EEF0F3", "line_width": 0}
_BLANK_LABEL: dict[str, object] = {"text": "not studied", "font": {"color": MUTED}}
_CAUSES = {
    "fuel": "the fuel running out",
    "storage": "the stored energy running out",
    "power": "a load above what the equipment can give",
    "unit": "a unit that fails or is out of service",
}


@contents_of.register
def survival_contents(study: Survival) -> Contents:
    length = counted(study.hours, "hour")
    subtitle = f"Outages of {length} from {counted(len(study.mean_hours_by_start), 'start')}"
    if study.starts:
        first, last = (datetime.fromisoformat(study.starts[end]) for end in ("first", "last"))
        subtitle += f", {moment(first)} to {moment(last)}"
    if study.draws:
        subtitle += f", with {counted(study.draws, 'draw')} of the units' failures from each"
    worst = _worst_start(study)
    answer = " ".join(
        filter(None, [_how_long(study), _what_ends_it(study), worst or _alike(study)])
    )
    contents = Contents(study.name, subtitle, answer, audit_banners(study, ["The normal run"]))
    certain = study.certain_hours
    error = f"standard error {rounded(100 * study.standard_error[-1])} points"
    contents.tiles = [
        Tile(
            "Lasts with 95 % certainty",
            {0: "under 1", study.hours: f"at least {certain:,}"}.get(certain, f"{certain:,}"),
            "h",
        ),
        Tile("Mean time survived", rounded(study.mean_hours), "h", f"counted up to {length}"),
        Tile(
            f"Chance of all {length}",
            share(study.survival[-1]).removesuffix(" %"),
            "%",
            error * (study.standard_error[-1] > 0),
        ),
        Tile("Critical load", rounded(100 * study.critical_share), "%", "of the load"),
    ]
    rows = [
        [hour + 1, 100 * chance, 100 * error]
        for hour, (chance, error) in enumerate(
            zip(study.survival, study.standard_error, strict=True)
        )
    ]
    headings = ["Hours", "Survival (%)", "Standard error (points)"]
    causes = [[capitalised(words), 100 * part] for words, part in _causes(study)]
    listings = [
        Listing("What ends it", ["Cause", "Of all outages (%)"], causes),
        Listing("Survival by hour", headings, rows, folded=True),
    ]
    contents.sections = [
        Section("How long", [_curve(study)], listings),
        _by_start(study, differ=bool(worst)),
        study_assumptions(study),
    ]
    return contents


def _how_long(study: Survival) -> str:
    certain, whole = study.certain_hours, study.survival[-1]
    length = counted(study.hours, "hour")
    opening = "With 95 % certainty the critical load is served"
    if certain == study.hours:
        return f"{opening} for all {length} studied: {share(whole)} of outages are survived."
    lasts = f"{opening} for {counted(certain, 'hour')}."
    if not certain:
        first = share(study.survival[0])
        lasts = (
            f"Not one hour is 95 % certain: the critical load gets through {first} of first hours."
        )
    if whole:
        return f"{lasts} All {length} are survived in {share(whole)} of outages."
    return f"{lasts} No outage is survived for all {length}."


def _causes(study: Survival) -> list[tuple[str, float]]:
    found = [(_CAUSES[cause], part) for cause, part in (study.ended_by or {}).items() if part]
    return sorted(found, key=lambda one: -one[1])


def _what_ends_it(study: Survival) -> str:
    causes = [f"{words} ({share(part)} of outages)" for words, part in _causes(study)[:2]]
    return f"What ends it is {', or '.join(causes)}." if causes else ""


def _worst_start(study: Survival) -> str:
    """Nothing if the starts are alike, or differ by no more than the sampling explains."""
    starts = study.starts
    if starts and starts["worst_hours"] < starts["best_hours"]:
        when = moment(datetime.fromisoformat(starts["worst"]))
        when += f", like {counted(starts['as_bad'], 'other')}" * bool(starts["as_bad"])
        lasts = counted(starts["worst_hours"], "hour") + " if no unit fails" * bool(study.draws)
        most = starts["best_hours"]
    else:
        # One start's draws are too few to rank it, so those of a month and hour are taken together.
        cells = np.array(study.mean_hours_by_month_and_hour, float)
        least, most = np.nanmin(cells), np.nanmax(cells)
        if most - least <= _noise_hours(study, int(np.isfinite(cells).sum())) + _ROUNDING:
            return ""
        month, hour = divmod(int(np.nanargmin(cells)), 24)
        when = f"{HOURS[hour]} in {calendar.month_name[month + 1]}"
        lasts = f"{counted(least, 'hour')} on average"
    return f"The worst start is {when}: it lasts {lasts}, against {rounded(most)} from the best."


def _noise_hours(study: Survival, cells: int) -> float:
    """How far apart the means of so many cells may lie, if all starts are alike."""
    if not study.draws:
        return 0.0
    chances = -np.diff([1.0, *study.survival, 0.0])
    hours = np.arange(len(chances))
    deviation = math.sqrt(max(chances @ hours**2 - (chances @ hours) ** 2, 0.0))
    outages = study.draws * len(study.mean_hours_by_start) / cells
    return 2 * (math.sqrt(2 * math.log(cells)) + 1) * deviation / math.sqrt(outages)


def _alike(study: Survival) -> str:
    return "All starts are alike" + (", within the noise of the draws." if study.draws else ".")


def _by_start(study: Survival, differ: bool) -> Section:
    length = counted(study.hours, "hour")
    whole = f"Chance of getting through all {length}."
    lasted = f"Mean time survived, counted up to {length}."
    hours = np.array(study.mean_hours_by_month_and_hour, float)
    chances = 100 * np.array(study.by_month_and_hour, float)
    by_month = _bars(MONTHS, study.by_month, "Month of the start")
    # Where no outage is survived whole, or all are, only the time survived tells starts apart.
    telling = differ and np.nanmax(chances) > np.nanmin(chances)
    figures = {
        "hours_survived": ("Time survived", lasted, _map(hours, study.hours, "h"), differ),
        "by_month_and_hour": ("By month and hour", whole, _map(chances, 100, "%"), telling),
        "by_month": ("By month", whole, by_month, telling),
        "by_hour": ("By hour", whole, _bars(HOURS, study.by_hour, _HOUR_TITLE), telling),
    }
    charts = [
        Chart(name, title, caption, figure, wide=False, on_page=bool(shown))
        for name, (title, caption, figure, shown) in figures.items()
    ]
    remarks = [] if differ else [_alike(study)]
    studied = [calendar.month_name[n] for n, one in enumerate(study.by_month, 1) if one is not None]
    if len(studied) < len(MONTHS):
        remarks.append(f"Outages begin only in {listed(studied)}. Other months were not studied.")
    return Section("When the outage begins", charts, remarks=remarks)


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
        hovertemplate="%{x} h: %{y:.6~r} %<extra></extra>",
    )
    line = {"color": MUTED, "dash": "dash", "width": 1}
    figure.add_hline(
        100 * _CERTAINTY, line=line, annotation_text="95 %", annotation_position="bottom right"
    )
    figure.update_layout(hovermode="x")
    return Chart("survival", "Survival", caption, figure.update_yaxes(range=[0, 102]))


def _bars(names: Sequence[str], chances: list[float | None], title: str) -> go.Figure:
    figure = new_figure(title, "Chance of survival (%)", 280, showlegend=False, hovermode="x")
    # An outline keeps a bar of 0 % in sight.
    marker = {"color": ACCENT, "line": {"color": ACCENT, "width": 2}}
    text = ["0" * (chance == 0) for chance in chances]
    figure.add_bar(
        x=names, y=list(map(percent, chances)), marker=marker, text=text, textposition="outside"
    )
    for first, last in _unstudied([chance is None for chance in chances]):
        figure.add_vrect(first, last, **_BLANK, label=_BLANK_LABEL | {"textangle": -90})
    figure.update_xaxes(type="category", range=[-0.5, len(names) - 0.5], showgrid=False)
    return figure.update_yaxes(range=[0, 102])


def _map(values: np.ndarray, most: int, unit: str) -> go.Figure:
    figure = new_figure(
        _HOUR_TITLE, "Month", 360, showlegend=False, plot_bgcolor=_BLANK["fillcolor"]
    )
    figure.add_heatmap(
        x=HOURS,
        y=MONTHS,
        z=values,
        zmin=0,
        zmax=most,
        colorscale="Viridis",  # it has no grey, which is for what was not studied
        colorbar={"title": {"text": unit}, "thickness": 12},
        hoverongaps=False,
        hovertemplate=f"%{{y}}, from %{{x}}: %{{z:.4~r}} {unit}<extra></extra>",
    )
    for first, last in _unstudied(np.isnan(values).all(axis=1).tolist()):
        figure.add_hrect(first, last, **_BLANK, label=_BLANK_LABEL)
    figure.update_xaxes(type="category", showgrid=False, dtick=6)
    return figure.update_yaxes(autorange="reversed", showgrid=False)


def _unstudied(missing: list[bool]) -> np.ndarray:
    """The edges of each run of missing categories."""
    return np.flatnonzero(np.diff(missing, prepend=0, append=0)).reshape(-1, 2) - 0.5
