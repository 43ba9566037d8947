"""Sites that run with no forecast: homes, islands, and loads under a demand charge.

Loads, sun and wind are measured, but for those named synthetic. Plants, batteries and prices are
made up. The measured files lie beside the repository; a site whose file is missing is left out.
"""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import chronogrid
from chronogrid.errors import InputError
from chronogrid.scheduling.problem import Floats

DATA = Path(__file__).parent.parent.parent / "shared" / "data"
HOURS = 8736
Site = dict[str, Any]
_LOADS: dict[str, tuple[str, str, str | None]] = {  # file, first day, column
    "campus": ("load/ucsd_police_building_15min.csv", "2020-06-01", None),
    "company": ("load/lastgang_1_semicolon_15min.csv", "2021-01-01", None),
    "REopt site": ("load/reopt_site3_8760_kw.csv", "2018-01-01", None),
    "Ouessant": ("ouessant/per_kw.csv", "2016-01-01", "load"),
    "Finland": ("load/entsoe_finland_2021.csv", "2021-01-01", "Actual Total Load [MW] - BZN|FI"),
    "Kinmen": ("load/kinmen_thermal_output_hourly.csv", "2025-01-01", None),
    **{f"home {n}": ("homes/citylearn.csv", "2016-08-01", f"load_{n}_kw") for n in (1, 2, 3, 5)},
}
_WEATHER = {
    "Sand Point": "pvlib:703165TY.csv",
    "Greensboro": "pvlib:723170TYA.CSV",
    "Malta": str(DATA / "weather" / "nasa_power_hourly_malta.csv"),
}


def _series(file: str, start: str, column: str | None) -> Floats:
    source = {"file": DATA / file, "gaps": "interpolate", "duplicates": "mean"}
    source |= {"column": column} if column else {}
    steps = 8760 if "reopt" in file else 153 * 24 if "ucsd" in file else HOURS
    load = {"power_kw": source, "unserved_price": 1}
    site = {"time": {"start": start, "steps": steps}, "load": load, "grid": {}}
    return chronogrid.load_scenario(site).load_kw[:HOURS]


@functools.cache
def load_of(name: str) -> tuple[str, Floats]:
    """The first day, and up to 52 weeks of hours."""
    if name in _LOADS:
        return _LOADS[name][1], _series(*_LOADS[name])
    if name == "village (synthetic)":
        return "2023-01-01", chronogrid.load_scenario("village").load_kw[:HOURS]
    if name == "flat works (synthetic)":  # a load factor of about 0.8
        start, shape_kw = load_of("company")
        noise = np.random.default_rng(1).normal(0, 0.025, HOURS)
        return start, 1 + 0.1 * shape_kw / shape_kw.mean() + noise
    start, usual_kw = load_of("Kinmen")  # "rare peaks (synthetic)": a few hours in a month
    draws = np.random.default_rng(2)
    peaks = np.convolve(draws.random(HOURS) < 1 / 400, np.ones(2), "same")
    return start, usual_kw + peaks * draws.uniform(0.3, 1, HOURS) * np.quantile(usual_kw, 0.95)


@functools.cache
def yields_of(name: str) -> tuple[Floats, Floats]:
    """Of wind and of PV, per kW, from the first of January."""
    if name == "Ouessant":
        wind, pv = (_series("ouessant/per_kw.csv", "2016-01-01", one) for one in ("wind", "pv"))
        return wind, pv
    settings = {
        "weather": {"file": _WEATHER[name], "align": "calendar"},
        "wind.wind.hub_height_m": 80,
    }
    plants = chronogrid.load_scenario("village", settings).plants
    wind, pv = (one.available_kw[:HOURS] / one.available_kw.max() for one in plants)
    return wind, pv


def home(number: int, capacity_kwh: float = 6.4) -> Site:
    """A home of the CityLearn 2022 challenge, with its PV and prices."""
    file, start, column = _LOADS[f"home {number}"]
    battery = {"capacity_kwh": capacity_kwh, "initial_share": 0.5, "power_kw": 5}
    return {
        "name": f"home {number}, {capacity_kwh:g} kWh",
        "time": {"start": start, "steps": HOURS},
        "load": {"power_kw": _series(file, start, column), "unserved_price": 100},
        "pv": [{"available_kw": _series(file, start, f"pv_{number}_kw")}],
        "battery": [battery | _efficiency(0.95)],
        "grid": {"import_limit_kw": 30, "export_limit_kw": 30},
        "tariff": {"import_price": _series(file, start, "price"), "export_price": 0.05},
    }


def island(seed: int, quarter: int | None = None) -> Site:
    """A mean load of 800 kW. The store's hours and the fleet go round with the seed."""
    part = slice(0, HOURS) if quarter is None else slice(*HOURS // 4 * (quarter + np.arange(2)))
    draws = np.random.default_rng(seed)
    load = str(draws.choice(["Ouessant", "Kinmen", "Finland", "village (synthetic)"]))
    weather = str(draws.choice(["Ouessant", *_WEATHER]))
    (start, load_kw), (wind, pv) = load_of(load), yields_of(weather)
    load_kw, hours = 800 * load_kw / load_kw.mean(), (1, 3, 8, 24, 72, 336)[seed % 6]
    share, of_wind = draws.uniform(0.6, 1.2) * (1.3 if hours > 24 else 1), draws.uniform(0.4, 0.9)
    fleet = ("small", "large", "mixed", "slow", "small")[seed % 5]
    battery = {"capacity_kwh": 800 * hours, "power_kw": 800 * min(hours, draws.choice([1, 2]))}
    battery |= _efficiency(0.95 if hours < 24 else draws.choice([0.75, 0.85, 0.95]))
    battery |= {"min_share": 0.1, "initial_share": 0.3, "discharge_price": draws.choice([0, 0.02])}
    return {
        "name": f"{load} in {weather}'s weather, {hours} h, {fleet} units",
        "time": {"start": str(np.datetime64(start) + part.start // 24), "steps": len(wind[part])},
        "load": {"power_kw": load_kw[part], "unserved_price": draws.choice([5, 10, 50])},
        "wind": [{"available_kw": 800 * share * of_wind * wind[part] / wind.mean()}],
        "pv": [{"available_kw": 800 * share * (1 - of_wind) * pv[part] / pv.mean()}],
        "battery": [battery],
        "generator": _fleet(fleet, load_kw.max(), draws),
    }


def _fleet(kind: str, peak_kw: float, draws: np.random.Generator) -> list[Site]:
    """Slow units run and rest for hours at least."""
    makes = {"small": [(5, 0.25)], "large": [(2, 1.1)], "mixed": [(2, 0.5), (2, 0.2)]}
    units = []
    for index, (count, size) in enumerate(makes.get(kind, [(3, 0.5)])):
        max_kw = size * peak_kw
        unit = {"name": f"make {index}", "count": count, "max_kw": max_kw}
        unit["min_kw"] = max_kw * draws.choice([0.25, 0.3, 0.4])
        unit["cost_per_hour"] = max_kw * draws.uniform(0.02, 0.08)
        unit["cost_per_kwh"] = draws.uniform(0.26, 0.32)
        unit["start_cost"] = max_kw * draws.choice([0.01, 0.04, 0.15])
        unit["min_up_hours"] = draws.choice([4, 8] if kind == "slow" else [1, 2])
        unit["min_down_hours"] = draws.choice([2, 4]) if kind == "slow" else 1
        units.append(unit)
    return units


def demand_site(load: str, first_month: int) -> Site:
    """Up to four months of a load with a battery sized by their peak, under 20 per kW and month."""
    start, year_kw = load_of(load)
    times = np.datetime64(start, "h") + np.arange(len(year_kw))
    months = times.astype("datetime64[M]").astype(int) % 12 + 1
    inside = (first_month <= months) & (months < first_month + 4)
    inside &= np.cumsum(np.diff(inside, prepend=False) & inside) == 1  # the first such stretch
    load_kw, hour = year_kw[inside], np.arange(inside.sum()) % 24
    battery = {"capacity_kwh": 0.6 * load_kw.max(), "power_kw": 0.25 * load_kw.max()}
    prices = np.select([hour < 7, (hour >= 16) & (hour < 21)], [0.10, 0.16], 0.12)
    return {
        "name": load,
        "time": {"start": str(times[inside][0])[:10], "steps": len(load_kw)},
        "load": {"power_kw": load_kw, "unserved_price": 1000},
        "grid": {},
        "battery": [battery | {"min_share": 0.1, "initial_share": 0.5} | _efficiency(0.95)],
        "tariff": {"import_price": prices, "demand_price": 20},
    }


def _efficiency(each_way: float) -> Site:
    return dict.fromkeys(("charge_efficiency", "discharge_efficiency"), each_way)


def scenarios(make: Callable[..., Site], cases: list[Any]) -> Iterator[chronogrid.Scenario]:
    for case in cases:
        try:
            yield chronogrid.load_scenario(make(*case) | {"forecast": {"kind": "learned"}})
        except InputError as error:
            print(f"Left out: {error}")
