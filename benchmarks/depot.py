"""A depot's month of quarter-hours: time against the number of cars, and cars left short."""

import time
from datetime import datetime, timedelta
from typing import Any

import numpy as np

import chronogrid
from chronogrid.cli.output import print_table

START = datetime(2023, 7, 3, 12)
DAY_PRICES = [0.12] * 6 + [0.25] * 10 + [0.45] * 5 + [0.25] * 3
DAY_LOADS = [0.3] * 6 + [0.7] * 11 + [1.0] * 5 + [0.5] * 2


def depot(cars: int, days: int, seed: int, fuse_share: float = 0.5) -> dict[str, Any]:
    """Synthetic vans that stay overnight, and now and then call in for two hours by day.

    The fuse is the peak load, and this share of all the chargers.
    """
    draws, peak_kw = np.random.default_rng(seed), 1.5 * cars
    hour = (np.arange(days * 96) // 4 + START.hour) % 24
    vehicles = []
    for number in range(cars):
        stays = []
        for day in range(days):
            if draws.random() < 0.15:
                stays.append((24 * day + 0.5, 24 * day + 2.5, 45.0, draws.uniform(50, 62)))
            arrive, depart = draws.uniform(4, 11), draws.uniform(16.5, 20)
            stays.append((24 * day + arrive, 24 * day + depart, draws.uniform(15, 55), 70.0))
        sessions = [
            {
                "arrive": START + timedelta(minutes=round(60 * arrive)),
                "depart": START + timedelta(minutes=round(60 * depart)),
                "arrival_kwh": arrival_kwh,
                "departure_kwh": departure_kwh,
            }
            for arrive, depart, arrival_kwh, departure_kwh in stays
        ]
        van = {"capacity_kwh": 70, "charge_kw": 11, "charge_efficiency": 0.9}
        vehicles.append(van | {"name": f"van_{number + 1}", "sessions": sessions})
    load_kw = peak_kw * np.take(DAY_LOADS, hour) * draws.uniform(0.7, 1.0, len(hour))
    return {
        "time": {"start": START, "step_minutes": 15, "steps": len(hour)},
        "load": {"power_kw": load_kw.tolist(), "unserved_price": 10},
        "grid": {"import_limit_kw": peak_kw + fuse_share * 11 * cars},
        "tariff": {"import_price": np.take(DAY_PRICES, hour).tolist()},
        "forecast": {"kind": "learned"},
        "vehicle": vehicles,
    }


def at_once(observation: Any) -> dict[str, float]:
    """Left alone, every car takes all it can, and the bus shares the fuse by least laxity."""
    return {}


def _run(keys: dict[str, Any], method: Any = "fast") -> dict[str, Any]:
    scenario = chronogrid.load_scenario(keys)
    return chronogrid.simulate(scenario, method=method, engine="direct").summary


def _short(summary: dict[str, Any]) -> set[tuple[str, str]]:
    return {(row["vehicle"], row["depart"]) for row in summary.get("short_sessions", ())}


def shortfalls(seeds: range, days: int) -> None:
    rows = []
    for share in (0.2, 0.3, 0.6, 1.0):
        row = np.zeros(7)
        for seed in seeds:
            keys = depot(8, days, seed, share)
            plain, ours = _run(keys, at_once), _run(keys)
            best = chronogrid.schedule(chronogrid.load_scenario(keys)).summary
            sessions = sum(len(van["sessions"]) for van in keys["vehicle"])
            counts = (
                sessions,
                len(_short(plain)),
                len(_short(ours)),
                len(_short(ours) - _short(plain)),
            )
            row += [*counts, plain["objective"], ours["objective"], best["objective"]]
        rows.append([share, *map(int, row[:4]), *(100 * (1 - row[5:] / row[4]))])
    headings = ["fuse / chargers", "sessions", "short at once", "short, fast", "only with fast"]
    print_table([*headings, "saving, %", "with hindsight, %"], rows)


def scaling(sizes: tuple[int, ...], days: int) -> None:
    rows = []
    for kind in ("learned", "perfect"):
        forecast = {"forecast": {"kind": kind}}
        _run(depot(2, 2, 1) | forecast)  # loads the compiled code
        for cars in sizes:
            keys, began = depot(cars, days, 1) | forecast, time.process_time()
            summary = _run(keys)
            seconds = time.process_time() - began
            faults = len(_short(summary)), len(summary["violations"])
            rows.append([kind, cars, seconds, seconds / cars, *faults])
    print_table(["forecasts", "cars", "s", "s per car", "left short", "violations"], rows)


def run(quick: bool) -> None:
    scaling((25, 200), 2 if quick else 30)
    shortfalls(range(101, 102 if quick else 104), 2 if quick else 7)
