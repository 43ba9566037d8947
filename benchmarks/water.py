"""A season's reservoir without a forecast: `fast` against load following, and hindsight."""

import warnings
from typing import Any

import numpy as np

import chronogrid
from chronogrid.cli.output import print_table

DAY = [0.6] * 6 + [1.0] * 11 + [1.5] * 5 + [0.9] * 2
DIESEL = {"min_kw": 90, "max_kw": 300, "cost_per_hour": 14, "cost_per_kwh": 0.24, "start_cost": 9}
PEAK_PRICES = [0.08] * 6 + [0.15] * 11 + [0.35] * 5 + [0.15] * 2


def sites(seed: int, days: int) -> dict[str, dict[str, Any]]:
    """Synthetic towns of 400 kW, with a stream that gives most in the first third of the study."""
    draws, steps = np.random.default_rng(seed), 24 * days
    season = np.exp(1.6 * np.sin(2 * np.pi * np.arange(days) / days + draws.uniform(0, 1)))
    inflow_kw = (season * draws.lognormal(0, 0.3, days)).repeat(24)
    inflow_kw *= draws.uniform(220, 320) / inflow_kw.mean()
    capacity_kwh = draws.uniform(0.15, 0.3) * inflow_kw.sum()
    lake = {"capacity_kwh": capacity_kwh, "initial_share": 0.3, "inflow_kw": inflow_kw.tolist()}
    lake |= {"discharge_kw": 700, "discharge_efficiency": 0.88}
    load = {"mean_kw": 400, "shape": [{"values": DAY}], "daily_noise": 0.08, "hourly_noise": 0.08}
    town = {
        "seed": seed,
        "time": {"start": "2023-01-01T00:00:00", "steps": steps},
        "load": {"power_kw": load, "unserved_price": 5},
        "forecast": {"kind": "learned"},
        "reservoir": [lake],
    }
    sun = {"available_kw": np.resize(np.sin(np.pi * (np.arange(24) - 6) / 12).clip(0), steps)}
    sun["available_kw"] = (sun["available_kw"] * draws.uniform(100, 600, days).repeat(24)).tolist()
    battery = {"capacity_kwh": 400, "power_kw": 200, "charge_efficiency": 0.9}
    enough = {"generator": [DIESEL | {"count": 3}]}
    return {
        "diesel for all the load": town | enough,
        "diesel for less than the peak": town | {"generator": [DIESEL | {"max_kw": 450}]},
        "to end as it began": town | enough | {"reservoir": [lake | {"final_share": 0.3}]},
        "with PV and a battery": town | enough | {"pv": [sun], "battery": [battery]},
        "a grid with peak prices": town
        | {"grid": {}, "tariff": {"import_price": np.resize(PEAK_PRICES, steps).tolist()}},
    }


def compare(seeds: range, days: int) -> None:
    rows = []
    for seed in seeds:
        for name, keys in sites(seed, days).items():
            scenario = chronogrid.load_scenario(keys)
            rule, ours = (
                chronogrid.simulate(scenario, method=method, engine="direct").summary
                for method in ("load-following", "fast")
            )
            with warnings.catch_warnings(action="ignore"):  # of the proof's gap
                best = chronogrid.schedule(scenario).summary
            savings = [100 * (1 - one["objective"] / rule["objective"]) for one in (ours, best)]
            faults = len(ours["violations"]) + ours["counted"].get("final_kwh", 0)
            rows.append([name, seed, rule["objective"], *savings, faults])
    headings = ["site", "seed", "load following", "fast saves, %", "hindsight saves, %"]
    print_table([*headings, "rules broken"], rows)


def run(quick: bool) -> None:
    compare(range(101, 102), 90 if quick else 365)
