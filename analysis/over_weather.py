"""Figures over weather years: the P50, the P90 that nine years in ten do better than, the worst."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .over_seeds import mean_of_runs
from .sheets import heading, prose
from .storage.workbook import Chart, Table

Row = Mapping[str, Any]

_FEW_YEARS = 10
_PLANTS = ("wind", "pv")
_NO_SPREAD = (
    "There is no P90, as the weather has no spread from year to year. Give several years with "
    "--weather, or yearly_spread to synthetic weather."
)


def weather_figures(
    labels: Sequence[str],
    runs: Sequence[Row],
    varying: Collection[str],
    costs: Sequence[str] = ("cost",),
    left_out: Sequence[str] = (),
) -> dict[str, Any]:
    """`p50`, `p90`, `worst_year`, a row for each of `weather_years`, and `weather_remarks`.

    Each run is a summary, in the weather year of its label; those of one label are averaged.
    `varying` names the plants whose weather has a spread, and `costs` the figures of which less is
    better. The worst year is that with the highest first cost and penalty.
    """
    by_year: dict[str, list[Row]] = {}
    for label, run in zip(labels, runs, strict=True):
        if "error" not in run:
            by_year.setdefault(label, []).append(_year(run, costs))
    years = [{"weather_year": label, **mean_of_runs(own)} for label, own in by_year.items()]
    if not years:
        return {}
    plants = list(years[0]["yield_kwh"])
    varying = [name for name in plants if name in varying and len(years) > 1]

    def exceeded(chance: float, shown: Collection[str]) -> dict[str, Any]:
        def low(values: list[float]) -> float:
            return float(np.quantile(values, 1 - chance))

        return {
            **{key: 0.0 - low([-year[key] for year in years]) for key in costs},
            "yield_kwh": {
                name: low([year["yield_kwh"][name] for year in years]) if name in shown else None
                for name in plants
            },
            "total_yield_kwh": low([year["total_yield_kwh"] for year in years]),
        }

    return {
        "weather_years": years,
        "p50": exceeded(0.5, plants),
        "p90": exceeded(0.9, varying) if varying else None,
        "worst_year": max(years, key=lambda year: year[costs[0]] + year["penalty"]),
        "weather_remarks": [*left_out, *_remarks(len(years), plants, varying)],
    }


def _year(run: Row, costs: Sequence[str]) -> dict[str, Any]:
    """A plant's yield is what it could give, whether or not that is curtailed."""
    equipment = run["equipment"].items()
    yields = {name: one["available_kwh"] for name, one in equipment if one["kind"] in _PLANTS}
    figures = {key: run[key] for key in (*costs, "penalty", "unserved_kwh")}
    return figures | {"yield_kwh": yields, "total_yield_kwh": sum(yields.values(), 0.0)}


def _remarks(years: int, plants: list[str], varying: list[str]) -> list[str]:
    if not varying:
        return [_NO_SPREAD] if plants else []
    remarks = []
    if years < _FEW_YEARS:
        remarks.append(
            f"The P90 rests on only {years} years, so the true one may lie beyond them all."
        )
    if steady := [name for name in plants if name not in varying]:
        names = ", ".join(f'"{name}"' for name in steady)
        remarks.append(f"The weather of {names} has no spread, so the P90 of cost leaves it out.")
    return remarks


def weather_table(figures: Row) -> tuple[list[str], list[str], list[list[Any]]]:
    """The names of the costs and of the plants, and rows of a label, the costs and the yields.

    P50 and P90 come first, and then each year.
    """
    costs = [key for key in figures["p50"] if not key.endswith("yield_kwh")]
    plants = list(figures["p50"]["yield_kwh"])
    labelled = [(key.upper(), figures[key]) for key in ("p50", "p90") if figures[key]]
    for year in figures["weather_years"]:
        worst = year == figures["worst_year"] and len(figures["weather_years"]) > 1
        labelled.append((year["weather_year"] + " (worst)" * worst, year))
    rows = [
        [label, *(one[key] for key in costs), *(one["yield_kwh"][name] for name in plants)]
        for label, one in labelled
    ]
    return costs, plants, rows


def weather_sheet(figures: Row, currency: str, title: str = "Weather years") -> list[Table]:
    """The workbook's tables; none for a study without weather years."""
    if not figures.get("p50"):
        return []
    costs, plants, rows = weather_table(figures)
    money = f" ({currency})" if currency else ""
    headings = [*(heading(key) + money for key in costs), *(f"{one} (kWh)" for one in plants)]
    chart = Chart(f"{title}: {heading(costs[0]).lower()}", "bars", [1], headings[0])
    table = Table(title, ["Weather year", *headings], rows, [chart])
    return [table, *prose("On these years", figures["weather_remarks"])]
