"""The contents of a run's report."""

from datetime import datetime
from typing import Any

from ..network_trouble import network_trouble
from ..result import Result
from . import money, operation
from .assumptions import run_assumptions
from .flows import MOST_POINTS, flows_of, stores_of
from .labels import in_words, quantity, spelled
from .network import network_answer, network_section
from .parts import Banner, Contents, Listing, Section, Tile, amount_tile, contents_of, money_tile
from .rules import rules_answer, rules_section
from .words import capitalised, counted, duration, listed, moment, share, written

_NO_CAPITAL = "capital is left out"
_ERRORS = (
    *("lead_hours", "rmse_kw", "persistence_rmse_kw"),
    *("mae_kw", "persistence_mae_kw", "bias_kw"),
)


@contents_of.register
def run_contents(result: Result) -> Contents:
    scenario, summary = result.scenario, result.summary
    time = scenario.time
    how = "Co-simulation" if summary["kind"] == "run" else "One schedule, knowing the future,"
    contents = Contents(
        scenario.name,
        f"{how} by the method “{summary['method']}”: {counted(time.steps, 'step')} of "
        f"{time.step_minutes} minutes from {moment(time.start)}, seed {summary['seed']}",
        _answer(result) if summary["steps"] else "The run stopped before its first step.",
    )
    if not result.complete:
        text = f"Incomplete run: it stopped after {summary['steps']:,} of {time.steps:,} steps."
        contents.banners.append(Banner("incomplete", f"{text} All figures cover those alone."))
    if summary["steps"]:
        if trouble := network_trouble(result):
            contents.banners.append(Banner("bad", trouble[0], trouble[1:]))
        contents.banners.append(_verdict(summary, doubtful=bool(trouble)))
        contents.tiles = _tiles(result)
        contents.sections = _sections(result)
    contents.sections.append(run_assumptions(result))
    return contents


def _answer(result: Result) -> str:
    summary = result.summary
    sentences = []
    if found := len(summary["violations"]):
        sentences.append(
            f"Do not rely on this run: the audit found {counted(found, 'violation')} of its rules."
        )
    span = duration(summary["hours"])
    when = f"Over {span}" if result.complete else f"In the {span} before the run stopped,"
    cost = quantity("cost", summary["currency"]).text(abs(summary["cost"]))
    paid = f"cost {cost} to operate" if summary["cost"] >= 0 else f"earned {cost}"
    sentences.append(f"{when} the site {paid}, with capital left out.")
    if unserved_kwh := round(summary["unserved_kwh"], 3):
        part, asked = share(summary["unserved_share_of_load"]), summary["energy_kwh"]["load"]
        sentences.append(
            f"It left {written(unserved_kwh)} kWh unserved, {part} of the {written(asked)} kWh "
            "asked of it in all."
        )
    else:
        served = f"{written(_load_kwh(result))} kWh of load"
        if taken := _taken_kwh(result):
            names, amounts = zip(*taken, strict=True)
            served += f" and {written(sum(amounts))} kWh for {listed(names)}"
        sentences.append(f"It served {served}, with nothing unserved.")
    if short := len(summary.get("short_sessions", ())):
        sentences.append(f"{capitalised(counted(short, 'charging session'))} left short.")
    if summary["renewable_share"]:
        sentences.append(f"Renewables gave {share(summary['renewable_share'])} of the supply.")
    return " ".join(sentences + rules_answer(summary) + network_answer(result))


def _load_kwh(result: Result) -> float:
    """On the page, "load" is always this column. The summary's has the flexible loads in it."""
    return float(result.columns["load.power_kw"].sum() * result.scenario.step_hours)


def _taken_kwh(result: Result) -> list[tuple[str, float]]:
    hours = result.scenario.step_hours
    return [
        (store.label, float(-store.power_kw.clip(max=0).sum() * hours))
        for store in stores_of(result)
        if store.is_load
    ]


def _verdict(summary: dict[str, Any], doubtful: bool) -> Banner:
    excused = [
        f"Excused, as no plan could foresee it: {quantity(rule).words} in {counted(steps, 'step')}."
        for rule, steps in summary["counted"].items()
    ]
    if found := [in_words(text) for text in summary["violations"]]:
        return Banner("bad", f"Audit: {counted(len(found), 'violation')}.", [*found, *excused])
    if doubtful:
        return Banner("warning", "Audit: the dispatch keeps its rules, but see above.", excused)
    return Banner(
        "good", "Audit: no violation. Every rule and the cost were derived again.", excused
    )


def _tiles(result: Result) -> list[Tile]:
    summary = result.summary
    currency = summary["currency"]
    served_kwh = summary["energy_kwh"]["load"] - summary["unserved_kwh"]
    per_kwh = summary["cost"] / served_kwh if served_kwh > 0 else None
    penalty = money_tile("Penalty", round(summary["penalty"], 2), currency)
    always = [
        money_tile("Operating cost", summary["cost"], currency)._replace(note=_NO_CAPITAL),
        Tile("Operating cost per kWh served", written(per_kwh), currency, _NO_CAPITAL),
        penalty._replace(note="for shortfalls; it is not paid"),
        amount_tile("Load", _load_kwh(result), "kWh"),
        *(amount_tile(label, kwh, "kWh") for label, kwh in _taken_kwh(result)),
        amount_tile("Unserved", round(summary["unserved_kwh"], 3), "kWh"),
    ]
    if "network_hours_outside_limits" in summary:
        hours = written(summary["network_hours_outside_limits"])
        always.append(Tile("Outside network limits", hours, "h"))
    where_they_apply = [
        *(quantity(key).tile(summary[key]) for key in ("renewable_share", "wind_utilisation")),
        amount_tile("Curtailed", round(summary["curtailed_kwh"], 3), "kWh"),
        Tile("Fuel", written(summary["fuel_l"]), "L"),
        Tile("CO₂", written(summary["co2_kg"] / 1000), "t"),
        Tile("Generator starts", written(summary["starts"])),
        Tile("Battery cycles", written(summary["battery_cycles"])),
    ]
    return always + [tile for tile in where_they_apply if tile.value not in ("0", "–")]


def _sections(result: Result) -> list[Section]:
    flows, summary = flows_of(result), result.summary
    thinned = [f"Lines over time are averaged down to {MOST_POINTS:,} points."]
    forecasts = operation.forecasts(result)
    perfect = ["The forecasts were perfect, so they do not differ from the truth."]
    monthly = money.by_month(result, flows)
    sections = [
        Section(
            "Dispatch",
            [operation.dispatch(result, flows), *operation.stored_energy(result)],
            remarks=thinned * (summary["steps"] > MOST_POINTS),
        ),
        operation.operation_section(result, flows),
        monthly._replace(listings=[_costs(summary), *_equipment(summary)]),
        _short_sessions(summary),
        rules_section(result),
        money.bills_and_bidding(result),
        Section(
            "Forecasts",
            forecasts,
            _forecast_errors(summary),
            remarks=perfect * result.scenario.forecast.perfect,
        ),
        Section("Failures", operation.failures(result)),
        network_section(result),
    ]
    return [one for one in sections if one.charts or one.listings or one.remarks]


def _costs(summary: dict[str, Any]) -> Listing:
    parts = summary["cost_by_kind"] | summary["penalty_by_kind"]
    rows = [(money.cost_style(kind)[0], paid) for kind, paid in parts.items() if abs(paid) >= 0.005]
    rows.append(("In all, with any penalty", summary["objective"]))
    headings = ["Kind", summary["currency"] or "Amount"]
    return Listing("Operating cost by kind", headings, rows, len(rows) - 1, wide=False)


def _equipment(summary: dict[str, Any]) -> list[Listing]:
    """A table for each kind, of whatever figures the audit has for it."""
    kinds: dict[str, dict[str, Any]] = {}
    for name, figures in summary["equipment"].items():
        kinds.setdefault(figures["kind"], {})[name] = figures
    listings = []
    for kind, items in kinds.items():
        keys = [key for figures in items.values() for key in figures if key != "kind"]
        columns = {key: quantity(key, summary["currency"]) for key in keys}
        if "stored_kwh" in columns:
            columns["stored_kwh"] = quantity("stored_at_the_end_kwh")
        rows = [
            [name, *(own.cell(figures.get(key)) for key, own in columns.items())]
            for name, figures in items.items()
        ]
        title = "Generating units" if kind == "unit" else capitalised(spelled(kind))
        headings = ["Name", *(own.heading for own in columns.values())]
        listings.append(Listing(title, headings, rows, folded=len(rows) > 8, wide=len(columns) > 6))
    return listings


def _short_sessions(summary: dict[str, Any]) -> Section:
    rows = [
        [
            one["vehicle"],
            *(moment(datetime.fromisoformat(one[key])) for key in ("arrive", "depart")),
            *(one[key] for key in ("departure_kwh", "unserved_kwh")),
        ]
        for one in summary.get("short_sessions", ())
    ]
    headings = ["Vehicle", "Arrived", "Left", "Wanted to leave with (kWh)", "Short by (kWh)"]
    listing = Listing("Sessions that left short", headings, rows, folded=len(rows) > 15)
    return Section("Charging", listings=[listing] * bool(rows))


def _forecast_errors(summary: dict[str, Any]) -> list[Listing]:
    rows = [
        [name, *row]
        for name, errors in summary.get("forecast_errors", {}).items()
        for row in zip(*(errors[key] for key in _ERRORS), strict=True)
    ]
    title = "Error by lead time, beside persistence's"
    headings = ["Source", *(quantity(key).heading for key in _ERRORS)]
    return [Listing(title, headings, rows, folded=len(rows) > 24)] if rows else []
