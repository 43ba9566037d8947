"""Seeded unit commitments with many units, for `fleets` and the tests."""

import tomllib
from pathlib import Path

import numpy as np

from .random_cases import Table

TEN_UNITS = Path(__file__).parent.parent / "tests" / "cases" / "kazarlis_10.toml"
# Made up. By kind: share of the units, MW, minimum and hourly ramp as shares of the rating, cost
# per MWh, a start in hours at full output, and the minimum time up and down.
KINDS = (
    (0.15, 350, 0.45, 0.25, 24, 3.0, 8),
    (0.20, 140, 0.40, 0.40, 20, 4.0, 6),
    (0.40, 55, 0.40, 1.00, 36, 2.0, 3),
    (0.25, 20, 0.40, 1.00, 95, 0.05, 1),
)


def kazarlis(copies: int) -> Table:
    """The ten units of Kazarlis, Bakirtzis and Petridis (1996) and their load, many times over."""
    case = tomllib.loads(TEN_UNITS.read_text(encoding="utf-8"))
    case["name"] = f"kazarlis_{10 * copies}"
    case["load"]["power_kw"] = [copies * kw for kw in case["load"]["power_kw"]]
    case["generator"] = [unit | {"count": copies} for unit in case["generator"]]
    return case


def random_fleet(seed: int, units: int, hours: int = 24) -> Table:
    """A windy system in which no two units are alike, and the large ones' ramps bind."""
    rng = np.random.default_rng([20232, seed])
    fleet = []
    for kind, (share, size_mw, least, ramp, per_mwh, start_hours, held_hours) in enumerate(KINDS):
        for _ in range(max(round(share * units), 1)):
            max_kw, per_kwh = np.array([1e3 * size_mw, 1e-3 * per_mwh]) * rng.uniform(0.8, 1.2, 2)
            start_cost, on = start_hours * per_kwh * max_kw, kind < 2 and rng.random() < 0.8
            unit = {
                "min_kw": least * max_kw,
                "max_kw": max_kw,
                "cost_per_hour": 0.2 * per_kwh * max_kw,
                "cost_per_kwh": 0.7 * per_kwh,
                "cost_per_kw2h": 0.1 * per_kwh / max_kw,
                "start_cost": start_cost,
                "cold_start_cost": 1.5 * start_cost,
                "cold_after_hours": 2 * held_hours,
                "min_up_hours": held_hours,
                "min_down_hours": held_hours,
                "ramp_up_kw_per_hour": ramp * max_kw,
                "ramp_down_kw_per_hour": ramp * max_kw,
                "start_ramp_kw": least * max_kw,
                "initial_hours": 24 if on else -24,
            }
            if on:
                unit["initial_kw"] = 0.6 * max_kw
            fleet.append({"name": f"unit{len(fleet) + 1}"} | {k: float(v) for k, v in unit.items()})
    peak_kw, hour = 0.7 * sum(unit["max_kw"] for unit in fleet), np.arange(hours)
    shape = 0.8 - 0.15 * np.cos(np.pi * (hour - 3) / 12) + 0.05 * np.cos(np.pi * (hour - 19) / 6)
    wind = np.clip(rng.uniform(0.1, 0.4) + 0.05 * rng.standard_normal(hours).cumsum(), 0, 0.6)
    return {
        "name": f"unlike_{len(fleet)}_{seed}",
        "time": {"start": "2023-07-03T00:00:00", "step_minutes": 60, "steps": hours},
        "load": {"power_kw": (peak_kw * shape).tolist(), "unserved_price": 10},
        "wind": [{"name": "wind", "available_kw": (peak_kw * wind).tolist()}],
        "generator": fleet,
        "reserve": {"up": {"load_fraction": 0.05}, "shortfall_price": 1},
    }
