"""The sheets of each kind of study's workbook. Each function takes the study of its name."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .cash_flow import KINDS, gain_by_year, total_by_year
from .over_weather import weather_sheet
from .report.differences import cheapest_answer
from .report.labels import design, in_words
from .report.saving import project_saving, running_saving
from .sheets import Row, by_column, by_row, named, prose
from .storage.workbook import Chart, Sheets, Table

_WORTH = (
    *("net_present_cost", "present_penalty", "capital_cost", "yearly_cost"),
    *("levelised_cost_per_kwh", "payback_years", "internal_rate_of_return"),
)
_RUN = (
    *("cost", "penalty", "saving", "saving_share", "fuel_l", "co2_kg", "renewable_share"),
    *("curtailed_kwh", "unserved_kwh", "error"),
)
_CONVENTIONS = (
    "Money is in today's prices. In a cash flow, what is paid is negative and year 0 is the start.",
    "Penalties price lost load and reserve. They are not money, and are in no cash flow.",
)


def sweep_sheets(study: Any) -> Sheets:
    currency, rows = study.currency, study.rows
    ran = [_flat(row) | {"run": _name(row, currency)} for row in rows]
    columns = {"Best": ran[study.best]} if study.best is not None else {}
    columns["Base"] = ran[study.base]
    owned = any("net_present_cost" in row for row in rows)
    measure = "net_present_cost" if owned else "cost"
    chart = (f"{named(measure).label} of each run", "bars", "run", [measure])
    best = next(iter(columns.values()))
    lines = [f"The best of {len(rows):,} runs is {best['run']}."]
    lines += [*_saving(best, rows[study.base], currency), *_years_alike(best)]
    summary = [
        *prose(study.name, [*lines, *_CONVENTIONS]),
        by_column("Figures", columns, [*study.keys, *_WORTH, *_RUN], currency),
    ]
    table = by_row("Runs", ran, ["run", *study.keys, *_WORTH, *_RUN], currency, [chart])
    return _with_project(summary, best, rows[study.base], currency) | {"Runs": [table]}


def sizing_sheets(study: Any) -> Sheets:
    currency, leader = study.currency, study.best or study.nearest
    base = None if study.base is None else study.rows[study.base]
    columns = {"Best" if study.best else "Nearest": leader, **({"Base": base} if base else {})}
    if study.foresight:
        columns["By foresight, planned"] = study.foresight["planned"]
        columns["By foresight, in closed loop"] = study.foresight["closed_loop"]
    verdict = "The best design" if study.best else "No design meets the bounds. The nearest"
    lines = [f"{verdict} has {design(leader['settings'], currency, leader['sizes'])}."]
    lines += _saving(leader, base, currency)
    for word, bounds in (("most", study.at_most), ("least", study.at_least)):
        for key, limit in bounds.items():
            bounded = named(key, currency)
            lines.append(f"Bound: {bounded.words} at {word} {bounded.text(limit)}.")
    lines += [*_years_alike(leader), *_CONVENTIONS]
    keys = list(dict.fromkeys([*study.ranges, *_WORTH, *leader["bounded"], "meets_bounds", *_RUN]))
    summary = [
        *prose(study.name, lines),
        by_column("Figures", {name: _flat(row) for name, row in columns.items()}, keys, currency),
        *prose("Warnings", (in_words(text, currency) for text in study.remarks)),
    ]
    ranked = sorted(
        map(_flat, study.rows),
        key=lambda row: (not row.get("meets_bounds"), row.get("above_best", np.inf)),
    )
    charts = [
        (f"Cost against {named(key).words}", "points", key, ["net_present_cost"])
        for key in study.ranges
    ]
    sheets = _with_project(summary, leader, base, currency)
    sheets["Candidates"] = [by_row("Candidates, best first", ranked, keys, currency, charts)]
    return sheets | _weather([("Weather years", vars(study))], currency)


def lifetime_sheets(study: Any) -> Sheets:
    row, currency = vars(study), study.currency
    how = "planned with foresight" if study.schedule else "run in closed loop"
    lines = _saving(row | {"hours": study.rows[0]["hours"]}, None, currency)
    lines.append(f"Each year was {how}.")
    keys = [*_WORTH, "project_years", "economics.discount_rate"]
    summary = [
        *prose(study.name, [*lines, *_CONVENTIONS]),
        by_column("Figures", {"Project": row | {keys[-1]: study.discount_rate}}, keys, currency),
        *prose("Warnings", (in_words(text, currency) for text in study.remarks)),
    ]
    sheets = _with_project(summary, row, None, currency)
    return sheets | _weather([("Weather years", row)], currency)


def comparison_sheets(study: Any) -> Sheets:
    currency, rows = study.currency, []
    for name, own in study.methods.items():
        ends = own["interval"] or (None, None)
        rows.append([name, own["mean"], *ends, own["regret"], own["unserved_kwh"]])
    cost = named("objective", currency).heading
    headings = ["Method", cost, "95 % from", "95 % to", named("regret", currency).heading]
    chart = Chart("Mean cost with penalty", "bars", [1], cost)
    methods = Table("Means over the draws", [*headings, "Unserved energy (kWh)"], rows, [chart])
    lines = [f"Each method met the same {len(study.seeds):,} draws of weather and failures."]
    if ran := {name: own for name, own in study.methods.items() if own["mean"] is not None}:
        lines.insert(0, cheapest_answer(ran, currency))
    keys = ["method", "weather_year", "seed", "objective", *_RUN]
    return {
        "Summary": [*prose(study.name, lines), methods],
        "Runs": [by_row("Runs", study.rows, keys, currency)],
        **_weather(list(study.methods.items()), currency),
    }


def survival_sheets(study: Any) -> Sheets:
    def chances(title: str, across: str, first: int, values: Sequence[Any], kind: Any) -> Table:
        rows = [[n, one and 100 * one] for n, one in enumerate(values, start=first)]
        charts = [Chart(title, kind, [1], "%")] * (kind == "lines" or len({*values} - {None}) > 1)
        return Table(title, [across, "Survival (%)"], rows, charts)

    lines = [
        f"With 95 % certainty the critical load is served for {study.certain_hours:,} h.",
        f"{100 * study.survival[-1]:.1f} % of outages of {study.hours:,} h are survived, with "
        f"{100 * study.critical_share:g} % of the load served.",
        f"The mean time survived is {study.mean_hours:.1f} h, counted up to {study.hours:,}.",
    ]
    if study.standard_error[-1]:
        lines.append(f"The standard error is {100 * study.standard_error[-1]:.2g} points.")
    curve = chances("Survival by length of outage", "Length (h)", 1, study.survival, "lines")
    return {
        "Summary": [*prose(study.name, lines), curve],
        "By start": [
            chances("Survival by month", "Month", 1, study.by_month, "bars"),
            chances("Survival by hour of the start", "Hour", 0, study.by_hour, "bars"),
        ],
    }


def _flat(row: Row) -> dict[str, Any]:
    return {**row, **row.get("settings", {}), **row.get("bounded", {})}


def _name(row: Row, currency: str) -> str:
    return row["variant"] or design(row["settings"], currency)


def _saving(row: Row, base: Row | None, currency: str) -> list[str]:
    if "error" in row:
        return []
    other = dict(base) if base and "error" not in base and base["label"] != row["label"] else None
    saving = project_saving if "net_present_cost" in row else running_saving
    return [saving(dict(row), other, "the base", currency)]


def _years_alike(row: Row) -> list[str]:
    alike = "net_present_cost" in row and "years" not in row
    return ["Every year of the project is taken to be like the one that was run."] * alike


def _weather(parts: Sequence[tuple[str, Row]], currency: str) -> dict[str, list[Table]]:
    tables = [one for title, figures in parts for one in weather_sheet(figures, currency, title)]
    return {"Weather": tables} if tables else {}


def _with_project(
    summary: list[Table], row: Row, base: Row | None, currency: str
) -> dict[str, list[Table]]:
    """The summary, and what the row has of a cash flow and of years."""
    if "cash_flow" not in row:
        return {"Summary": summary}
    money = f" ({currency})" if currency else ""
    owners = row["present_cost_by_equipment"]
    kinds = [kind for kind in KINDS if any(one.get(kind) for one in owners.values())]
    present = [[name, *map(one.get, kinds), sum(one.values())] for name, one in owners.items()]
    chart = Chart("Present cost", "stacked", range(1, len(kinds) + 1), currency)
    headings = ["Equipment", *map(str.capitalize, kinds), "In all"]
    summary.insert(
        2, Table(f"Present cost by equipment{money}", headings, present, [chart] * bool(kinds))
    )
    sheets = {"Summary": summary, "Cash flow": [_cash_flow(row, base, money, currency)]}
    if "years" in row:
        events = [
            [one[key] for key in ("at_years", "event", "name", "count", "cost")]
            for one in row["events"]
        ]
        headings = ["After (years)", "What", "Equipment", "Count", f"Paid{money}"]
        sheets |= {
            "Years": _years(row["years"], currency),
            "Equipment": [
                Table("Built, replaced and retired", headings, events),
                *_health(row["years"]),
            ],
        }
    return sheets


def _cash_flow(row: Row, base: Row | None, money: str, currency: str) -> Table:
    flows, discounted = row["cash_flow"], total_by_year(row["discounted_cash_flow"])
    sums = {"In all": total_by_year(flows), "Discounted": discounted}
    sums["Discounted, so far"] = discounted.cumsum()
    if base and (gain := gain_by_year(row, base, "discounted_cash_flow")) is not None:
        sums["Discounted gain on the base, so far"] = gain
    columns = [*flows.values(), *(one.tolist() for one in sums.values())]
    charts = [
        Chart("Cash flow by year and equipment", "stacked", range(1, len(flows) + 1), currency),
        Chart(list(sums)[-1], "lines", [len(columns)], currency),
    ]
    rows = [[year, *amounts] for year, amounts in enumerate(zip(*columns, strict=True))]
    return Table(f"Cash flow{money}", ["Year", *flows, *sums], rows, charts)


def _years(years: Sequence[Row], currency: str) -> list[Table]:
    sources = ("wind", "pv", "generators", "grid_import")
    rows = [
        {**row, **{f"energy_kwh.{key}": row["energy_kwh"][key] for key in sources}} for row in years
    ]
    supply = [
        f"energy_kwh.{key}" for key in sources if any(row["energy_kwh"][key] for row in years)
    ]
    keys = ["year", "load_kwh", *supply, "unserved_kwh", "renewable_share", "fuel_l", "co2_kg"]
    charts = [
        ("Supply", "stacked", "year", [*supply, "unserved_kwh"]),
        ("Operating cost", "lines", "year", ["cost", "cost_p90"]),
    ]
    return [by_row("Years", rows, [*keys, "cost", "cost_p90", "penalty"], currency, charts)]


def _health(years: Sequence[Row]) -> list[Table]:
    healths = [
        {name: one["health"] for name, one in row["equipment"].items() if "health" in one}
        for row in years
    ]
    names = list({name: 0 for one in healths for name in one if one[name] < 1})
    rows = [
        [year, *(100 * one[name] if name in one else None for name in names)]
        for year, one in enumerate(healths, start=1)
    ]
    chart = Chart("Health at the year's end", "lines", range(1, len(names) + 1), "%")
    return [Table("Health at the year's end (%)", ["Year", *names], rows, [chart])] * bool(names)
