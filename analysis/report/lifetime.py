"""The contents of the report on a project's life."""

from collections.abc import Sequence

from ..lifetime import Lifetime
from ..over_years import short_years
from ..study import Row
from .cash_flow import cash_flow_section
from .labels import in_words, quantity
from .parts import Banner, Chart, Contents, Listing, Section, contents_of, without_empty_columns
from .saving import project_saving, worth_tiles
from .studies import audit_banners, study_assumptions
from .style import ACCENT, COLOURS, MUTED, as_text, colours_of, money_title, new_figure, prefixed
from .weather import weather_answer, weather_sections
from .words import counted, listed, money, share

_SOURCES = {
    "wind": ("Wind", "wind"),
    "pv": ("PV", "pv"),
    "generators": ("Generators", "generators"),
    "grid_import": ("Grid", "grid"),
}
_COLUMNS = (
    *("load_kwh", "unserved_kwh", "renewable_share", "fuel_l", "co2_kg", "cost", "cost_p90"),
    "penalty",
)
_RATES = {
    "load_growth": "the load",
    "fuel_escalation": "the price of fuel",
    "tariff_escalation": "the tariff",
}
_MOST_NAMED = 4  # changes of equipment, in the answer


@contents_of.register
def lifetime_contents(study: Lifetime) -> Contents:
    row, currency = vars(study) | {"hours": study.rows[0]["hours"]}, study.currency
    how = "planned with foresight" if study.schedule else "run in closed loop"
    subtitle = f"Lifetime: {counted(study.project_years, 'year')}, each {how}"
    answer = [
        project_saving(row, None, "", currency),
        _short(study.years) or _drift(study),
        _changes(study.events),
    ]
    answer.append(weather_answer(row, currency).strip())
    banners = audit_banners(study, [one["label"] for one in study.rows])
    banners += [Banner("warning", in_words(text, currency)) for text in study.remarks]
    contents = Contents(study.name, subtitle, " ".join(filter(None, answer)), banners)
    contents.tiles = worth_tiles(
        row, None, currency, ["present_penalty"] * (study.present_penalty > 1)
    )
    contents.sections = [
        *years_sections(row, currency),
        *weather_sections(row, currency),
        *cash_flow_section(row, None, currency),
        study_assumptions(study, first=_rates(study)),
    ]
    return contents


def _rates(study: Lifetime) -> list[str]:
    changes = [
        f"{what} {'rises' if rate > 0 else 'falls'} by {share(abs(rate))}"
        for key, what in _RATES.items()
        if (rate := study.inputs.get(f"economics.{key}"))
    ]
    return [f"Each year, in real terms, {listed(changes)}."] if changes else []


def _short(years: Sequence[Row]) -> str:
    if not (short := short_years(years)):
        return ""
    worst = max(years, key=lambda year: year["unserved_share_of_load"])
    return (
        f"The load outruns the fleet in year {short[0]}, and "
        f"{share(worst['unserved_share_of_load'])} of it goes unserved in year {worst['year']}."
    )


def _drift(study: Lifetime) -> str:
    first, last = study.years[0], study.years[-1]
    costs = [money(year["cost"], study.currency) for year in (first, last)]
    if costs[0] == costs[1]:
        return ""
    text = f"Operation costs {costs[0]} in year 1 and {costs[1]} in year {last['year']}"
    if first["load_kwh"] and abs(growth := last["load_kwh"] / first["load_kwh"] - 1) > 1e-3:
        text += f", when the load is {share(abs(growth))} {'higher' if growth > 0 else 'lower'}"
    return f"{text}."


def _changes(events: Sequence[Row]) -> str:
    changes = [
        f"“{one['name']}” is {one['event']} after {counted(one['at_years'], 'year')}"
        for one in events
        if one["at_years"] and one["event"] != "replaced"
    ]
    if len(changes) > _MOST_NAMED:
        return f"{len(changes)} pieces of equipment are built or retired later: see the table."
    return f"{listed(changes)}." if changes else ""


def years_sections(row: Row, currency: str) -> list[Section]:
    """One section, or none if the row has no years."""
    if "years" not in row:
        return []
    years, shown = row["years"], {key: quantity(key, currency) for key in _COLUMNS}
    by_year = [
        [
            f"{year['year']}{', interpolated' * bool(year['interpolated'])}",
            *(one.cell(year.get(key)) for key, one in shown.items()),
        ]
        for year in years
    ]
    headings = ["Year", *(one.heading for one in shown.values())]
    events = [
        [one[key] for key in ("name", "event", "count", "at_years", "cost")]
        for one in row["events"]
    ]
    paid = quantity("capital_cost", currency)._replace(words="paid, after any subsidy")
    listings = [
        Listing(
            "Built, replaced and retired",
            ["Equipment", "What", "Count", "After (years)", paid.heading],
            events,
            folded=len(events) > 12,
        ),
        without_empty_columns(Listing("Each year", headings, by_year, folded=True)),
    ]
    charts = [_supply(years), _costs(years, currency), *_health(years)]
    return [Section("Year by year", charts, [one for one in listings if one.rows])]


def _numbers(years: Sequence[Row]) -> list[int]:
    return list(range(1, len(years) + 1))


def _supply(years: Sequence[Row]) -> Chart:
    divisor, unit = prefixed(max(year["load_kwh"] for year in years), "kWh")
    figure = new_figure(
        "Year",
        f"Energy ({unit})",
        barmode="stack",
        hovermode="x unified",
        legend_traceorder="normal",
    )
    parts = [
        (*named, [year["energy_kwh"][key] for year in years]) for key, named in _SOURCES.items()
    ]
    parts.append(("Unserved", "unserved", [year["unserved_kwh"] for year in years]))
    for name, colour, amounts in parts:
        if max(amounts) > 1e-6 * divisor:
            y = [amount / divisor for amount in amounts]
            figure.add_bar(x=_numbers(years), y=y, name=name, marker={"color": COLOURS[colour]})
    load = [year["load_kwh"] / divisor for year in years]
    figure.add_scatter(
        x=_numbers(years), y=load, name="Load", mode="lines", line={"color": COLOURS["load"]}
    )
    caption = "The load includes flexible loads. Supply above it is exported or lost."
    return Chart("supply_by_year", "Supply", caption, figure)


def _costs(years: Sequence[Row], currency: str) -> Chart:
    figure = new_figure("Year", money_title("Cost", currency), hovermode="x unified")
    for key, name, colour in (("cost", "Operation", ACCENT), ("cost_p90", "P90", MUTED)):
        if key in years[0]:
            y = [year[key] for year in years]
            figure.add_scatter(x=_numbers(years), y=y, name=name, line={"color": colour})
    figure.update_yaxes(rangemode="tozero")
    caption = "Fuel, bills and running costs, without upkeep. Not discounted."
    return Chart("cost_by_year", "Operating cost", caption, figure, wide=False)


def _health(years: Sequence[Row]) -> list[Chart]:
    kinds = {
        name: one["kind"]
        for year in years
        for name, one in year["equipment"].items()
        if one.get("health", 1) < 1
    }
    if not kinds:
        return []
    figure = new_figure("Year", "Health (%)", hovermode="x unified")
    for name, colour in colours_of(kinds).items():
        healths = (year["equipment"].get(name, {}).get("health") for year in years)
        y = [one and 100 * one for one in healths]
        figure.add_scatter(x=_numbers(years), y=y, name=as_text(name), line={"color": colour})
    caption = "Against a new one: a store's capacity at the year's end, a plant's output in it."
    return [Chart("health_by_year", "Health", caption, figure, wide=False)]
