"""The contents of the report on adequacy."""

import math

from .. import adequacy as tables
from ..adequacy import FIGURES, HOURS, MONTHS, Adequacy, Listed
from .labels import in_words
from .parts import Banner, Chart, Contents, Listing, Section, Tile, amount_tile, contents_of
from .studies import audit_banners, study_assumptions
from .style import ACCENT, ALARM, MUTED, as_text, new_figure
from .weather import weather_answer, weather_sections
from .words import counted, duration, listed, rounded, share, written

_ASSUMED = (
    "Failures are independent of each other and of the weather, with exponential times up and "
    "down, and each year starts from their steady state.",
    "Run for reliability alone, every unit in service can give its full power at once, and stores "
    "discharge only in a shortage.",
    "The standard is the one that this study was given. Use that of your regulator.",
)
_ERROR_BARS = "The whiskers are two standard errors each way."


@contents_of.register
def adequacy_contents(study: Adequacy) -> Contents:
    banners = audit_banners(study, [row["label"] for row in study.rows])
    banners += [Banner("warning", in_words(remark)) for remark in study.remarks]
    subtitle = f"Adequacy: {tables.how_run(study)}"
    contents = Contents(study.name, subtitle, _answer(study), banners, _tiles(study))
    lengths, credits = tables.lengths_listed(study), tables.credits_listed(study)
    contents.sections.append(
        Section(
            "Load that is lost",
            [_bars("lengths", "Events by length", lengths, 1, wide=True)] if lengths else [],
            [Listing("For a year", *tables.totals_listed(study))],
        )
    )
    if credits:
        remark = (
            "A credit is the steady load that can be added with the equipment, at the expected "
            "unserved energy of the system without it. Both are run for reliability alone."
        )
        listing = Listing("Effective load-carrying capability", *credits)
        contents.sections.append(Section("What it adds", [], [listing], [remark]))
    charts, listings = [], []
    for kind, labels, periods in (
        ("Month", MONTHS, study.by_month),
        ("Hour", HOURS, study.by_hour),
    ):
        if table := tables.periods_listed(kind, labels, periods):
            word = kind.lower()
            charts.append(_bars(f"lole_by_{word}", f"Hours with a loss, by {word}", table, 1))
            charts.append(_bars(f"eue_by_{word}", f"Unserved energy, by {word}", table, 3))
            listings.append(Listing(f"By {word}", *table, folded=True))
    if charts:
        contents.sections.append(Section("When load is lost", charts, listings))
    for section in weather_sections(vars(study), study.currency):
        if table := tables.weather_listed(study):
            chart = _bars("eue_by_weather", "Unserved energy, by weather year", table, 3, wide=True)
            listing = Listing("Load that is lost", *table, folded=True)
            section = section._replace(
                charts=[*section.charts, chart], listings=[*section.listings, listing]
            )
        contents.sections.append(section)
    contents.sections.append(study_assumptions(study, last=_ASSUMED))
    return contents


def _about(value: float, error: float | None) -> str:
    """With two standard errors, to the decimals that they leave."""
    if not error or error < 1e-9 * value:
        return rounded(value)
    decimals = max(0, 1 - math.floor(math.log10(2 * error)))
    return f"{value:,.{decimals}f} ± {2 * error:,.{decimals}f}"


def _loss(study: Adequacy) -> str:
    if study.upper_bound:
        hours = rounded(study.upper_bound["lole_hours"])
        return f"no load was lost, and a loss is expected for under {hours} hours a year"
    if not study.events:
        return "no load is lost, and nothing in the scenario is left to chance"
    error = study.standard_error["lole_hours"]
    often = f"{counted(study.events, 'event')} a year"
    if study.events < 1:
        often = f"one event every {counted(1 / study.events, 'year')}"
    hours = f"{_about(study.lole_hours, error)} hours a year"
    return f"load is lost for {hours}{' (two standard errors)' * bool(error)}, in {often}"


def _answer(study: Adequacy) -> str:
    sentences = [f"{tables.verdict(study).removesuffix('.')}: {_loss(study)}."]
    if not tables.is_a_year(study.hours):
        sentences.append(f"That is scaled from {duration(study.hours)}.")
    if study.reliability_alone and study.events:
        hours = rounded(study.reliability_alone["lole_hours"])
        sentences.append(f"Run for reliability alone, the same years lose {hours} hours a year.")
    errors = study.standard_error["credit_kw"]
    if credits := [
        f"“{name}” carries {_about(kw, errors[name])} kW"
        for name, kw in study.credit_kw.items()
        if kw is not None
    ]:
        sentences.append(f"At the same risk, {listed(credits)} of further load.")
    return " ".join(sentences) + weather_answer(vars(study), study.currency)


def _tiles(study: Adequacy) -> list[Tile]:
    shown, under = study.upper_bound or vars(study), ", under" * bool(study.upper_bound)
    energy = amount_tile(f"Expected unserved energy{under}", shown["eue_kwh"], "kWh")
    tiles = [
        Tile(f"Loss of load expectation{under}", written(shown["lole_hours"]), "h a year", "LOLE"),
        energy._replace(unit=f"{energy.unit} a year", note="EUE"),
        Tile(f"Events{under}", written(shown["events"]), "a year"),
    ]
    if study.mean_event_hours and study.load_kwh:
        part, _, percent = share(study.eue_kwh / study.load_kwh).partition(" ")
        tiles.append(Tile("Mean length of an event", written(study.mean_event_hours), "h"))
        tiles.append(Tile("Unserved", part, percent, "of the load"))
    return tiles


def _bars(name: str, title: str, table: Listed, column: int, wide: bool = False) -> Chart:
    """A column of the table, with the next as its error if there is one."""
    headings, rows = table
    errors = [2 * (row[column + 1] or 0) for row in rows if column + 1 < len(row)]
    figure = new_figure(headings[0], headings[column], 280, showlegend=False)
    figure.add_bar(
        x=[as_text(row[0]) for row in rows],
        y=[row[column] for row in rows],
        error_y={"array": errors, "color": MUTED, "thickness": 1, "visible": any(errors)},
        marker={"color": ALARM if headings[column] == FIGURES["eue_kwh"] else ACCENT},
    )
    figure.update_xaxes(type="category").update_yaxes(rangemode="nonnegative")
    return Chart(name, title, _ERROR_BARS * any(errors), figure, wide)
