"""Seeded long periods, with stores that last from an hour to a season. All figures are made up."""

import numpy as np

from .random_cases import Series, Table

_DAY_PRICES = [0.15] * 8 + [0.3] * 9 + [0.5] * 4 + [0.3] * 3


def _weather(rng: np.random.Generator, hours: int) -> tuple[Series, Series, Series]:
    """Load with a mean near 1, and sun and wind per kW. The wind keeps its mood for days."""
    hour = np.arange(hours)
    winter = np.cos(2 * np.pi * (hour / 8760 + rng.random()))
    day = np.sin((hour % 24 - 6) / 12 * np.pi)
    load = (1 + 0.25 * winter + 0.2 * day) * rng.uniform(0.85, 1.15, hours)
    clear = rng.uniform(0.2, 1, hours // 24 + 1).repeat(24)[:hours]
    memory = np.exp(-np.arange(200) / 40)
    gusts = np.convolve(rng.standard_normal(hours + 199), memory / np.linalg.norm(memory), "valid")
    wind = (0.3 + 0.15 * winter + 0.35 * gusts).clip(0, 1)
    return load, day.clip(0) * (0.6 - 0.25 * winter) * clear, wind


def _store(rng: np.random.Generator, name: str, load_kw: float, hours: float) -> Table:
    """It holds so many hours of the load. The longer it lasts, the more it may lose."""
    capacity_kwh = hours * load_kw
    store = {
        "name": name,
        "capacity_kwh": capacity_kwh,
        "initial_kwh": rng.uniform(0.1, 0.9) * capacity_kwh,
        "power_kw": min(rng.choice([0.3, 1.0, 2.5]) * load_kw, capacity_kwh),
        "charge_efficiency": rng.uniform(0.6 if hours > 24 else 0.9, 0.97),
        "discharge_efficiency": rng.uniform(0.55 if hours > 24 else 0.9, 0.97),
    }
    if rng.random() < 0.3:
        store["final_kwh"] = store["initial_kwh"]
    if rng.random() < 0.2:
        store["self_discharge_per_hour"] = 0.02 / max(hours, 10)
    return store


def _units(rng: np.random.Generator, name: str, max_kw: float, count: int) -> Table:
    per_kwh = rng.uniform(0.25, 0.35)
    return {
        "name": name,
        "count": count,
        "min_kw": rng.choice([0.0, 0.25, 0.4]) * max_kw,
        "max_kw": max_kw,
        "cost_per_hour": rng.uniform(0.1, 0.25) * per_kwh * max_kw,
        "cost_per_kwh": per_kwh,
        "start_cost": rng.choice([0.0, 0.15, 0.6]) * per_kwh * max_kw,
        "min_up_hours": int(rng.choice([1, 2, 4])),
    }


def random_season(seed: int, days: int = 120) -> Table:
    """An island or, for every fifth seed, a site on a weak grid. Every third has two stores."""
    rng = np.random.default_rng([20261, seed])
    load_kw = 10 ** rng.uniform(1, 4)
    load, sun, wind = _weather(rng, 24 * days)
    stores = [_store(rng, "store", load_kw, 2000 ** rng.random())]
    if seed % 3 == 0:
        stores.append(_store(rng, "battery", load_kw, rng.uniform(1, 4)))
    size = rng.choice([0.4, 0.9, 1.8, 3.0])
    units = [_units(rng, "diesel", size * load_kw, int(np.ceil(1.7 / size)))]
    if rng.random() < 0.4:
        units.append(_units(rng, "small", 0.4 * size * load_kw, 1))
    case = {
        "name": f"season_{seed}",
        "time": {"start": "2025-01-01T00:00:00", "steps": 24 * days},
        "load": {"power_kw": load_kw * load, "unserved_price": 20},
        "wind": [{"available_kw": rng.uniform(0.5, 3.5) * load_kw * wind}],
        "pv": [{"available_kw": rng.uniform(0, 3) * load_kw * sun}],
        "battery": stores,
        "generator": units,
    }
    if rng.random() < 0.25:
        case["reserve"] = {"up": {"load_fraction": 0.15}, "shortfall_price": 2}
    if seed % 5 == 4:
        case["grid"] = {"import_limit_kw": 0.5 * load_kw, "export_limit_kw": 0.5 * load_kw}
        prices = np.tile(_DAY_PRICES, days)
        case["tariff"] = {"import_price": prices, "export_price": 0.05}
    return case


def flexible_site(days: int) -> Table:
    """The first days of one year on a grid, with two batteries and two flexible loads."""
    rng = np.random.default_rng(20262)
    load, sun, _ = (series[: 24 * days] for series in _weather(rng, 8760))
    prices = np.tile(_DAY_PRICES, days) * rng.uniform(0.8, 1.2, 24 * days)
    battery = {"power_kw": 100, "charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    return {
        "time": {"start": "2025-01-01T00:00:00", "steps": 24 * days},
        "load": {"power_kw": 100 * load, "unserved_price": 20},
        "pv": [{"available_kw": 400 * sun}],
        "grid": {"export_limit_kw": 80},
        "tariff": {"import_price": prices, "export_price": 0.04},
        "battery": [{"name": f"b{kwh}", "capacity_kwh": kwh, **battery} for kwh in (100, 300)],
        "flexible_load": [
            {"name": "cars", "max_kw": 30, "energy_kwh": 120, "hours": "18:00-07:00"},
            {"name": "pump", "max_kw": 20, "energy_kwh": 100, "hours": "06:00-20:00"},
        ],
    }
