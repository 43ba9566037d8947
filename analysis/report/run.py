"""The contents of a run's report."""

from collections.abc import Iterable
from typing import Any

from ...scenarios.catalogue import describe
from ..network_trouble import network_trouble
from ..result import Result
from . import money, operation
from .flows import MOST_POINTS, flows_of
from .network import network_section
from .parts import (
    Banner,
    Contents,
    Listing,
    Section,
    Tile,
    amount_tile,
    contents_of,
    money_tile,
    percent,
    without_empty_columns,
)
from .words import counted, written

_EQUIPMENT = {
    "energy_kwh": "Energy (kWh)",
    "curtailed_kwh": "Curtailed (kWh)",
    "running_hours": "Running (h)",
    "starts": "Starts",
    "fuel_l": "Fuel (L)",
    "discharge_kwh": "Discharged (kWh)",
    "cycles": "Cycles",
    "health": "Health",
    "import_kwh": "Import (kWh)",
    "export_kwh": "Export (kWh)",
    "loss_kwh": "Loss (kWh)",
}
_ERRORS = {
    "lead_hours": "Lead time (h)",
    "rmse_kw": "RMS error (kW)",
    "persistence_rmse_kw": "Persistence's RMS error (kW)",
    "mae_kw": "Mean absolute error (kW)",
    "persistence_mae_kw": "Persistence's mean absolute error (kW)",
    "bias_kw": "Bias (kW)",
}


@contents_of.register
def run_contents(result: Result) -> Contents:
    scenario, summary = result.scenario, result.summary
    time = scenario.time
    how = "Co-simulation" if summary["kind"] == "run" else "One schedule, knowing the future,"
    contents = Contents(
        scenario.name,
        f"{how} by {summary['method']}: {counted(time.steps, 'step')} of {time.step_minutes} "
        f"minutes from {time.start:%Y-%m-%d %H:%M}, seed {summary['seed']}",
        "",
    )
    if not result.complete:
        text = f"Incomplete run: it stopped after {summary['steps']:,} of {time.steps:,} steps."
        contents.banners.append(Banner("warning", f"{text} All figures cover those steps alone."))
    if summary["steps"]:
        if trouble := network_trouble(result):
            contents.banners.append(Banner("bad", trouble[0], trouble[1:]))
        contents.banners.append(_verdict(summary, doubtful=bool(trouble)))
        contents.tiles = _tiles(summary)
        contents.sections = _sections(result)
    inputs = Listing("System", ["Part", "As it was read"], describe(scenario))
    remarks = [scenario.description] * bool(scenario.description)
    remarks += [*scenario.assumptions, *scenario.notes]
    contents.sections.append(assumptions(remarks, [inputs, _keys(scenario.document)]))
    return contents


def assumptions(remarks: list[str], listings: Iterable[Listing] = ()) -> Section:
    stated = remarks or ["The scenario states none. Its key `assumptions` takes a list of them."]
    return Section("Assumptions", listings=list(listings), remarks=stated)


def _verdict(summary: dict[str, Any], doubtful: bool) -> Banner:
    excused = [
        f"Excused, as no plan could foresee it: {rule} in {counted(steps, 'step')}."
        for rule, steps in summary["counted"].items()
    ]
    if found := summary["violations"]:
        return Banner("bad", f"Audit: {counted(len(found), 'violation')}.", [*found, *excused])
    if doubtful:
        return Banner("warning", "Audit: the dispatch keeps its rules, but see above.", excused)
    return Banner(
        "good", "Audit: no violation. Every rule and the cost were derived again.", excused
    )


def _tiles(summary: dict[str, Any]) -> list[Tile]:
    currency = summary["currency"]
    load_kwh = summary["energy_kwh"]["load"]
    served_kwh = load_kwh - summary["unserved_kwh"]
    per_kwh = summary["cost"] / served_kwh if served_kwh > 0 else None
    always = [
        money_tile("Cost", summary["cost"], currency),
        Tile("Cost per kWh served", written(per_kwh), currency),
        money_tile("Penalty", round(summary["penalty"], 2), currency),
        amount_tile("Load", load_kwh, "kWh"),
        amount_tile("Unserved", round(summary["unserved_kwh"], 3), "kWh"),
    ]
    if "network_hours_outside_limits" in summary:
        hours = written(summary["network_hours_outside_limits"])
        always.append(Tile("Outside network limits", hours, "h"))
    where_they_apply = [
        Tile("Renewable share", written(percent(summary["renewable_share"])), "%"),
        Tile("Wind utilisation", written(percent(summary["wind_utilisation"])), "%"),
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
        monthly._replace(listings=[_costs(summary), _equipment(summary)]),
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
    rows.append(("Objective", summary["objective"]))
    return Listing("Cost by kind", ["Kind", summary["currency"] or "Amount"], rows, len(rows) - 1)


def _equipment(summary: dict[str, Any]) -> Listing:
    rows = [[name, *map(one.get, _EQUIPMENT)] for name, one in summary["equipment"].items()]
    listing = Listing("Equipment", ["Name", *_EQUIPMENT.values()], rows, folded=len(rows) > 8)
    return without_empty_columns(listing)


def _forecast_errors(summary: dict[str, Any]) -> list[Listing]:
    rows = [
        [name, *row]
        for name, errors in summary.get("forecast_errors", {}).items()
        for row in zip(*(errors[key] for key in _ERRORS), strict=True)
    ]
    title, headings = "Error by lead time, beside persistence's", ["Source", *_ERRORS.values()]
    return [Listing(title, headings, rows, folded=len(rows) > 24)] if rows else []


def _keys(document: Any) -> Listing:
    rows = [[key, text] for key, text in _flat(document, "") if key != "assumptions"]
    return Listing("The scenario's keys", ["Key", "Value"], rows, folded=True)


def _flat(value: Any, key: str) -> Iterable[tuple[str, str]]:
    """Dotted keys, as `--set` takes them. Long series and texts are cut short."""
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        value = {str(item.get("name", number)): item for number, item in enumerate(value, 1)}
    if hasattr(value, "items"):
        for name, item in value.items():
            yield from _flat(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and len(value) > 24:
        yield key, f"a list of {len(value):,} values"
    else:
        text = str(value).lower() if isinstance(value, bool) else str(value)
        yield key, text if len(text) <= 300 else f"{text[:300]}…"
