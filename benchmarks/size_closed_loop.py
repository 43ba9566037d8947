"""Ouessant's wind, PV and battery, sized in three ways, and a fine grid around the first answer."""

import time
import warnings
from pathlib import Path
from typing import Any

import chronogrid
from chronogrid.analysis.cash_flow import cost_with_penalty
from chronogrid.cli.output import print_table

DATA = Path(__file__).parent.parent.parent / "shared" / "data" / "ouessant" / "per_kw.csv"
KEYS = ("wind.wind.rated_kw", "pv.pv.rated_kw", "battery.battery.capacity_kwh")
RANGES = dict(zip(KEYS, [(0, 5000), (0, 8000), (0, 15000)], strict=True))
GRID_STEPS = (-0.1, -0.04, 0.0, 0.04, 0.1)  # of each size, or of a tenth of its range if more


def ouessant(hours: int) -> dict[str, Any]:
    """The measured year of 2016, with the plant and the costs of Microgrids.py's example."""

    def plant(column: str, capital: float, upkeep: float) -> dict[str, Any]:
        costs = {"capital_cost_per_kw": capital, "upkeep_per_kw_year": upkeep, "life_years": 25}
        return {"available_per_kw": {"file": DATA, "column": column}, "rated_kw": 1000, **costs}

    diesel = {"name": "diesel", "max_kw": 1800, "fuel_l_per_kwh": 0.24, "fuel_price": 1}
    diesel |= {"cost_per_hour": 36, "capital_cost_per_kw": 400, "life_hours": 15000}
    battery = {"capacity_kwh": 5000, "hours": 1, "life_years": 15, "life_cycles": 3000}
    battery |= {"charge_efficiency": 0.95, "discharge_efficiency": 1 / 1.05}
    battery |= {"capital_cost_per_kwh": 350, "upkeep_per_kwh_year": 10}
    return {
        "name": "ouessant",
        "time": {"start": "2016-01-01T00:00:00", "steps": hours},
        "load": {"power_kw": {"file": DATA, "column": "load"}, "unserved_price": 10},
        "wind": [plant("wind", 3500, 100)],
        "pv": [plant("pv", 1200, 20)],
        "generator": [diesel],
        "battery": [battery],
        "economics": {"project_years": 25, "discount_rate": 0.05},
    }


def run(quick: bool) -> None:
    if not DATA.exists():
        print("Left out: Ouessant's data is not beside the repository.")
        return
    warnings.simplefilter("ignore", chronogrid.ChronogridWarning)
    site = chronogrid.load_scenario(ouessant(168 if quick else 8760))
    learning = site.with_settings({"forecast.kind": "learned"})
    chronogrid.schedule(site.with_settings({"time.steps": 24}))  # compiles

    def line(name: str, row: dict[str, Any]) -> list[Any]:
        return [name, *row["settings"].values(), row["net_present_cost"], cost_with_penalty(row)]

    began = time.perf_counter()
    learned = chronogrid.size(learning, RANGES, resume=False)
    seconds = time.perf_counter() - began
    print(
        f"Under learned forecasts: {len(learned.rows)} candidates, and foresight's: {seconds:.0f} s"
    )
    rule = chronogrid.size(site, RANGES, method="load-following", foresight=False, resume=False)
    knowing = chronogrid.size(learning, RANGES, schedule=True, resume=False)
    (crossed,) = chronogrid.sweep(learning, variants={"rule": rule.sizes}, resume=False).rows
    grid = {
        key: sorted({max(value + step * max(value, RANGES[key][1] / 10), 0) for step in GRID_STEPS})
        for key, value in learned.sizes.items()
    }
    near = chronogrid.sweep(learning, grid, resume=False)
    least = near.rows[near.best]
    print_table(
        ["sized under", "wind kW", "PV kW", "battery kWh", "net present cost", "with penalty"],
        [
            line("learned forecasts", learned.best),
            line(f"  best of {len(near.rows)} around it", least),
            line("load following", rule.best),
            line("  run under learned forecasts", crossed),
            line("foresight", knowing.best),
            line("  run under learned forecasts", knowing.foresight["closed_loop"]),
        ],
    )
    above = cost_with_penalty(learned.best) / cost_with_penalty(least) - 1
    print(f"Above the grid's best: {100 * above:.3f} %")
