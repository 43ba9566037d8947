"""Hourly re-planning under a monthly demand charge: the share kept of the optimum's saving."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import chronogrid
from chronogrid.cli.output import print_table
from chronogrid.scheduling.problem import Floats

HOURS = 720
MEASURED = Path(__file__).parent.parent.parent / "shared" / "data" / "load"
FILES = {
    "REopt site": ("reopt_site3_8760_kw.csv", "2018-01-01", 8760),
    "company": ("lastgang_1_semicolon_15min.csv", "2021-01-01", 8000),
    "campus": ("ucsd_police_building_15min.csv", "2020-06-01", 3600),
}
HOUR = np.arange(HOURS) % 24
ENERGY_PRICES = {
    "flat": np.full(HOURS, 0.10),
    "day and night": np.where((HOUR >= 9) & (HOUR < 21), 0.13, 0.09),
    "three periods": np.select([(HOUR >= 16) & (HOUR < 22), HOUR >= 9], [0.30, 0.19], 0.08),
    "cheap night": np.where(HOUR < 6, 0.05, 0.15),
}


def _site(load: Any, start: str = "2025-06-01", steps: int = HOURS) -> dict[str, Any]:
    return {
        "time": {"start": start, "steps": steps},
        "load": {"power_kw": load, "unserved_price": 1000},
        "grid": {},
    }


def _loads() -> dict[str, Floats]:
    """Hourly loads: the built-ins' synthetic ones, and measured ones where their files are."""
    factory = chronogrid.load_scenario("factory", {"time.step_minutes": 60, "time.steps": 8760})
    renewable_kw = sum(plant.available_kw for plant in factory.plants)
    loads = {
        "factory": factory.load_kw,
        "factory less wind and PV": (factory.load_kw - renewable_kw).clip(min=0),
        "village": chronogrid.load_scenario("village").load_kw,
    }
    for name, (file, start, steps) in FILES.items():
        if (MEASURED / file).exists():
            source = {"file": MEASURED / file, "gaps": "interpolate", "duplicates": "mean"}
            loads[name] = chronogrid.load_scenario(_site(source, start, steps)).load_kw
        else:
            print(f"{name} is left out: {file} is not beside the repository.")
    return loads


def months(each: int, seed: int = 7) -> Iterator[tuple[list[Any], dict[str, Any]]]:
    """Random months of each load, scaled to a peak of 100 kW, with a battery and a tariff.

    Every load also has a month with a large battery under flat prices, and one with a generator.
    The coarse plan was tuned on the seeds 8 to 19.
    """
    for index, (name, year_kw) in enumerate(_loads().items()):
        generator = np.random.default_rng([seed, index])
        for kind in ["battery"] * each + ["large battery", "generator"]:
            first = 24 * generator.integers((len(year_kw) - HOURS) // 24)
            load_kw = year_kw[first : first + HOURS]
            power_kw, hours, demand_price = (
                int(generator.choice(values))
                for values in ([10, 20, 35, 50], [1, 2, 4, 6], [3, 8, 15, 30])
            )
            prices = str(generator.choice(list(ENERGY_PRICES)))
            if kind == "large battery":
                power_kw, hours, prices = 50, int(generator.choice([6, 8, 12])), "flat"
            battery = {"name": "battery", "capacity_kwh": power_kw * hours}
            battery |= dict.fromkeys(("initial_kwh", "final_kwh"), power_kw * hours / 2)
            battery |= dict.fromkeys(("charge_kw", "discharge_kw"), power_kw)
            battery |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"), 0.95)
            site = _site(100 * load_kw / load_kw.max()) | {
                "battery": [battery],
                "tariff": {"import_price": ENERGY_PRICES[prices], "demand_price": demand_price},
            }
            if kind == "generator":
                unit = {"min_kw": 0.3 * power_kw, "max_kw": power_kw, "start_cost": 0.05 * power_kw}
                unit["cost_per_kwh"] = float(generator.choice([0.2, 0.3, 0.4]))
                site, hours = site | {"battery": [], "generator": [unit]}, 0
            yield [name, prices, demand_price, power_kw, power_kw * hours], site


def yardsticks(scenario: chronogrid.Scenario) -> tuple[float, float]:
    """The month's cost with no equipment, and the least with it."""
    bare = scenario.with_settings({"battery": [], "generator": []})
    limited = scenario.with_settings({"agent.options.time_limit_seconds": 10})
    without, best = (chronogrid.schedule(one, method="exact").summary for one in (bare, limited))
    return without["cost"], best["objective"]


def run(quick: bool) -> None:
    rows = []
    for labels, site in months(1 if quick else 8):
        scenario = chronogrid.load_scenario(site)
        without, best = yardsticks(scenario)
        ran = chronogrid.simulate(scenario, engine="direct").summary
        kept = 100 * (without - ran["objective"]) / (without - best)
        rows.append([*labels, 100 * (1 - best / without), kept, len(ran["violations"])])
    header = ["load", "energy prices", "per kW", "kW", "kWh", "best saving, %", "kept, %"]
    print_table([*header, "violations"], rows)
    shares = np.array([row[-2] for row in rows])
    print(
        f"kept: mean {shares.mean():.1f} %, median {np.median(shares):.1f} %, "
        f"worst {shares.min():.1f} %; at least 90 % in {(shares >= 90).sum()} of {len(rows)} months"
    )
