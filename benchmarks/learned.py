"""Decisions with no forecast given: a demand charge, Ouessant's quarters, and the time taken.

The demand guard was tuned on 16 other measured loads. The hedge's rescue was tuned on Ouessant's
second and fourth quarters and on Penghu. With learned forecasts an island's window is 12 hours, so
the time is also given for the 24 that perfect ones get.
"""

import time
from pathlib import Path
from typing import Any

import numpy as np

import chronogrid
from chronogrid.cli.output import print_table
from chronogrid.errors import InputError
from chronogrid.scenarios.scenario import Scenario
from chronogrid.scheduling.problem import Floats

DATA = Path(__file__).parent.parent.parent / "shared" / "data"
LOADS = {
    "campus": (2020, {"file": DATA / "load" / "ucsd_police_building_15min.csv"}),
    "company": (2021, {"file": DATA / "load" / "lastgang_1_semicolon_15min.csv"}),
    "REopt site": (2018, {"file": DATA / "load" / "reopt_site3_8760_kw.csv"}),
    "Ouessant": (2016, {"file": DATA / "ouessant" / "Ouessant_data_2016.csv", "column": "Load"}),
}
JULY, OCTOBER_END = 31 * 24, 123 * 24  # hours from the first of July
DEMAND_PRICE = 20
WAYS = {
    "fast, learned": ("fast", {"forecast.kind": "learned"}),
    "the same, no hedge": ("fast", {"forecast.kind": "learned", "agent.hedge": 0}),
    "fast, persistence": ("fast", {"forecast.kind": "persistence"}),
    "peak-shaving": ("peak-shaving", {"forecast.kind": "learned"}),
}
# Each quarter's first day, its days, and the regret of the first release with persistence.
QUARTERS = [
    ("2016-01-01", 91, 19.49),
    ("2016-04-01", 91, 15.09),
    ("2016-07-01", 92, 6.96),
    ("2016-10-01", 91, 10.60),
]
METHODS = ("fast", "cycle-charging", "load-following")


def _site(year: int, source: dict[str, Any]) -> Scenario:
    """July to October, with a battery sized by the peak load of those months."""
    source = source | {"gaps": "interpolate", "duplicates": "mean"}
    dated = "reopt" not in source["file"].name
    skipped = 0 if dated else 181 * 24  # a file without dates begins with the year
    time_keys = {"start": f"{year}-{'07' if dated else '01'}-01", "steps": skipped + OCTOBER_END}
    site = {"time": time_keys, "load": {"power_kw": source, "unserved_price": 1000}, "grid": {}}
    load_kw = chronogrid.load_scenario(site).load_kw[skipped:]
    peak_kw, hour = load_kw.max(), np.arange(OCTOBER_END) % 24
    battery = {"name": "battery", "capacity_kwh": 0.6 * peak_kw, "power_kw": 0.25 * peak_kw}
    battery |= {"min_share": 0.1, "initial_share": 0.5}
    battery |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"), 0.95)
    prices = np.select([hour < 7, (hour >= 16) & (hour < 21)], [0.10, 0.16], 0.12)
    return chronogrid.load_scenario(
        {
            "time": {"start": f"{year}-07-01", "steps": OCTOBER_END},
            "load": {"power_kw": load_kw, "unserved_price": 1000},
            "grid": {},
            "battery": [battery],
            "tariff": {"import_price": prices, "demand_price": DEMAND_PRICE},
        }
    )


def _bill(scenario: Scenario, grid_kw: Floats) -> float:
    """Of August to October."""
    assert scenario.tariff is not None
    import_kw, months = grid_kw[JULY:].clip(min=0), scenario.times.month[JULY:]
    peaks_kw = sum(import_kw[months == month].max() for month in np.unique(months))
    return float(scenario.tariff.import_price[JULY:] @ import_kw + DEMAND_PRICE * peaks_kw)


def demand_charge(quick: bool) -> None:
    rows = []
    for name, (year, source) in list(LOADS.items())[: 1 if quick else None]:
        scenario = _site(year, source)
        results = [chronogrid.schedule(scenario, method="exact")]
        for method, settings in WAYS.values():
            changed = scenario.with_settings(settings)
            results.append(chronogrid.simulate(changed, method=method, engine="direct"))
        bills = np.array([_bill(scenario, one.columns["grid.power_kw"]) for one in results])
        saved = _bill(scenario, scenario.load_kw) - bills
        rows.append([name, *(100 * saved[1:] / saved[0])])
    rows.append(["mean", *np.mean([row[1:] for row in rows], axis=0)])
    print_table(["load", *WAYS], rows, "Share of foresight's saving under a demand charge, %")


def ouessant(quick: bool) -> None:
    rows = []
    for start, days, first_release in QUARTERS[: 1 if quick else None]:
        settings = {"time.start": start, "time.steps": 24 * days, "forecast.kind": "learned"}
        scenario = chronogrid.load_scenario(Path(__file__).with_name("ouessant.toml"), settings)
        best = chronogrid.schedule(scenario).summary["objective"]
        results = [chronogrid.simulate(scenario, method=one, engine="direct") for one in METHODS]
        regrets = [100 * (one.summary["objective"] / best - 1) for one in results]
        rows.append([start, *regrets, first_release, regrets[0] / first_release])
    header = ["quarter from", *METHODS, "first release, persistence", "fast over that"]
    print_table(header, rows, "Regret on Ouessant with learned forecasts, %")


def speed(quick: bool) -> None:
    rows, steps = [], 1000 if quick else 8760
    learned: dict[str, Any] = {"forecast.kind": "learned"}
    for engine in ("direct", "mosaik"):
        seconds = []
        for settings in ({}, learned, learned | {"agent.horizon_hours": 24}):
            scenario = chronogrid.load_scenario("penghu", settings)
            chronogrid.simulate(scenario.with_settings({"time.steps": 48}), engine=engine)
            scenario, began = scenario.with_settings({"time.steps": steps}), time.process_time()
            chronogrid.simulate(scenario, engine=engine)
            seconds.append(time.process_time() - began)
        rows.append([engine, *seconds, seconds[1] / seconds[0], seconds[2] / seconds[0]])
    title = f"Penghu, {steps} steps, seconds of processor time"
    print_table(["engine", "perfect", "learned", "24 h", "ratio", "ratio, 24 h"], rows, title)


def run(quick: bool) -> None:
    for part in (demand_charge, ouessant, speed):
        try:
            part(quick)
        except InputError as error:
            print(f"Left out: {error}")
