"""A project's life for its reader: a row for each year, its events, and what to beware of."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..analysis.cash_flow import KINDS, Ledger, flow_by_year, of_kinds
from ..analysis.economics import lives
from ..analysis.over_years import short_years
from ..analysis.study import Row
from ..components.investment import studies_per_year
from .project import Project, health_after

_AMOUNTS = ("cost", "penalty", "fuel_l", "co2_kg", "unserved_kwh", "curtailed_kwh", "running_hours")
_SHARES = ("renewable_share", "unserved_share_of_load")
_SUMS = ("_kwh", "_hours", "_l", "_kg", "starts", "cycles")  # endings of an equipment's amounts
_NOTABLE_SHARE = 0.01  # of a year's load


def year_rows(project: Project, runs: Sequence[Row], entries: Ledger) -> list[Row]:
    """Amounts are those of a whole year, and what is paid in it is positive."""
    years, rate = len(runs), project.terms.discount_rate
    paid = {kind: flow_by_year(of_kinds([entries], [kind]), years) for kind in KINDS}
    whole = of_kinds([entries])
    flows, discounted = flow_by_year(whole, years), flow_by_year(whole, years, rate)
    rows = []
    for year, run in enumerate(runs, start=1):
        scale = studies_per_year(run["hours"])
        rows.append(
            {
                "year": year,
                "load_kwh": run["energy_kwh"]["load"] * scale,
                **{key: run[key] * scale for key in _AMOUNTS},
                "cost": run["cost_per_year"],
                **{key: run[key] for key in _SHARES},
                **{kind: 0.0 - paid[kind][year] for kind in KINDS if kind != "operation"},
                "cash_flow": flows[year],
                "discounted_cash_flow": discounted[year],
                "energy_kwh": {key: kwh * scale for key, kwh in run["energy_kwh"].items()},
                "equipment": _equipment(project, runs[:year], scale),
                "interpolated": run.get("interpolated", False),
            }
        )
    return rows


def _equipment(project: Project, runs: Sequence[Row], scale: float) -> Row:
    """What each piece did in the last of these years, and its state at the end."""
    found = {
        name: {
            key: value * scale if key.endswith(_SUMS) and key != "stored_kwh" else value
            for key, value in figures.items()
        }
        for name, figures in runs[-1]["equipment"].items()
    }
    for asset, piece in project.equipment:
        if asset.investment.serves_in(len(runs)):
            lived, own = lives(asset, runs), found.setdefault(asset.name, {"kind": asset.kind})
            own |= {"age_years": lived.age_years, "life_left": lived.life_years and lived.left}
            if getattr(piece, "ages", False):
                own["health"] = health_after(asset, piece, runs)
            elif fade := project.plant_fade(asset):
                own["health"] = (1 - fade) ** (math.ceil(lived.age_years - 1e-9) - 1)
    return found


def events(project: Project, runs: Sequence[Row]) -> list[Row]:
    """What is built, replaced and retired, in order. `at_years` counts from the project's start.

    A generator's units share an event where they can, and what is there for nothing has none.
    """
    found: dict[tuple[float, str, str], Row] = {}
    for asset, _ in project.equipment:
        own, lived = asset.investment, lives(asset, runs)
        happened = [(at, "replaced", own.replacement_cost) for at in lived.replaced_at]
        if own.built_in_year or own.capital_cost:
            happened.append(
                (own.built_in_year, "built", own.capital_cost * (1 - own.subsidy_share))
            )
        if own.retired_in_year < len(runs):
            happened.append((own.retired_in_year, "retired", -lived.left * own.replacement_cost))
        for at, event, cost in happened:
            new = {"at_years": float(at), "event": event, "name": asset.group, "kind": asset.kind}
            row = found.setdefault(
                (round(at, 6), event, asset.group), new | {"count": 0, "cost": 0.0}
            )
            row |= {"count": row["count"] + 1, "cost": row["cost"] + cost}
    return sorted(found.values(), key=lambda row: row["at_years"])


def remarks_on(project: Project, years: Sequence[Row], happened: Sequence[Row]) -> list[str]:
    remarks = []
    shares = [row["unserved_share_of_load"] for row in years]
    if short := short_years(years):
        worst = years[int(np.argmax(shares))]
        when = f" in years {_spans(short)}: most in year {worst['year']}," * (len(short) > 1)
        remarks.append(
            f"The load outruns the fleet in year {short[0]}. It goes short{when} "
            f"by {worst['unserved_kwh']:,.0f} kWh "
            f"({100 * max(shares):.3g} % of the load, against {100 * shares[0]:.3g} % in year 1). "
            f"To serve it, build more by the end of year {short[0] - 1}."
        )
    elif shares[0] > _NOTABLE_SHARE:
        remarks.append(f"Already in year 1, {100 * shares[0]:.3g} % of the load goes unserved.")
    scale = studies_per_year(project.spans[0].time.hours)
    for asset, piece in project.equipment:
        first = years[asset.investment.built_in_year]
        left_kwh = first["equipment"][asset.name].get("stored_kwh")
        if left_kwh is not None and hasattr(piece, "initial_kwh"):
            free_kwh = (piece.initial_kwh - left_kwh) * scale
            if free_kwh > _NOTABLE_SHARE * first["load_kwh"]:
                remarks.append(
                    f'{asset.kind} "{asset.name}" starts each run fuller than it ends, which gives '
                    f"{free_kwh:,.0f} kWh a year for nothing. Let it start as it ends."
                )
        if getattr(piece, "ages", False) and piece.fade_per_year >= 1:
            rate = piece.fade_per_year
            remarks.append(
                f'{asset.kind} "{asset.name}": fade_per_year is {rate:g}, which leaves nothing '
                f"after a year. For {rate:g} %, write {rate / 100:g}."
            )
    ageing = {asset.name for asset, _ in project.ageing}
    within_a_year = [
        one["name"] for one in happened if one["name"] in ageing and round(one["at_years"], 2) % 1
    ]
    if within_a_year and scale != 1:
        remarks.append(
            f'"{within_a_year[0]}" is replaced within a year. A run that is no whole year has the '
            "new one only from the next year's start."
        )
    return remarks


def _spans(years: Iterable[int]) -> str:
    """As "3, 7 to 9"."""
    runs: list[list[int]] = []
    for year in years:
        if runs and runs[-1][-1] == year - 1:
            runs[-1][1:] = [year]
        else:
            runs.append([year])
    return ", ".join(" to ".join(map(str, run)) for run in runs)
