"""Sample years of the IEEE Reliability Test System, against hourly states in NumPy."""

import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np

import chronogrid
from chronogrid.cli.output import print_table
from chronogrid.scenarios.scenario import Scenario

CASE = Path(__file__).parent.parent / "tests" / "cases" / "adequacy" / "rts_79.toml"
YEARS = 10_000
Figures = tuple[float, float]  # LOLE and EUE


def _fleet(system: Scenario) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each unit's rating, its share of time out, and how much of its state an hour forgets."""
    to_failure = np.array([unit.reliability.mean_hours_to_failure for unit in system.units])
    to_repair = np.array([unit.reliability.mean_hours_to_repair for unit in system.units])
    ratings_kw = np.array([unit.max_kw for unit in system.units])
    forgets = 1 - np.exp(-1 / to_failure - 1 / to_repair)
    return ratings_kw, to_repair / (to_failure + to_repair), forgets


def by_table(system: Scenario) -> Figures:
    """Exactly, from the chance of each capacity in service, in whole MW."""
    chance = np.ones(1)
    for rating_kw, out, _ in zip(*_fleet(system), strict=True):
        chance = np.convolve(chance, [out, *[0] * (round(rating_kw / 1000) - 1), 1 - out])
    capacity_kw = 1000.0 * np.arange(len(chance))
    below = np.searchsorted(capacity_kw, system.load_kw)
    short, served_kw = (np.append(0, one.cumsum())[below] for one in (chance, chance * capacity_kw))
    return float(short.sum()), float((short * system.load_kw - served_kw).sum())


def independent_hours(system: Scenario, years: int) -> Figures:
    """The quickest way in NumPy: single precision, a year at a time. It knows no events."""
    ratings_kw, out, _ = (one.astype(np.float32) for one in _fleet(system))
    chance, hours, energy_kwh = np.random.default_rng(1), 0, 0.0
    for _ in range(years):
        works = chance.random((len(out), system.steps), np.float32) >= out[:, None]
        short_kw = system.load_kw - ratings_kw @ works
        hours += np.count_nonzero(short_kw > 0)
        energy_kwh += short_kw[short_kw > 0].sum()
    return hours / years, energy_kwh / years


def hour_after_hour(system: Scenario, years: int) -> Figures:
    """Each unit's Markov chain, for all the years at once."""
    ratings_kw, out, forgets = (one.astype(np.float32) for one in _fleet(system))
    fails, stays_out = (out * forgets)[:, None], (1 - (1 - out) * forgets)[:, None]
    chance, hours, energy_kwh = np.random.default_rng(1), 0, 0.0
    works = chance.random((len(out), years)) >= out[:, None]
    for load_kw in system.load_kw:
        luck = chance.random(works.shape, np.float32)
        works = (works & (luck >= fails)) | (luck >= stays_out)
        short_kw = load_kw - ratings_kw @ works
        hours += np.count_nonzero(short_kw > 0)
        energy_kwh += short_kw[short_kw > 0].sum()
    return hours / years, energy_kwh / years


def sampled(system: Scenario, years: int) -> Figures:
    found = chronogrid.adequacy(system, years, workers=0, resume=False)
    return found.lole_hours, found.eue_kwh


def _timed(work: Callable[[Scenario, int], Figures], system: Scenario, years: int) -> list[float]:
    began = time.process_time()
    return [*work(system, years), time.process_time() - began]


def run(quick: bool) -> None:
    system = chronogrid.load_scenario(CASE)
    battery = {"capacity_kwh": 400_000, "power_kw": 100_000, "charge_efficiency": 0.85}
    stored = system.with_settings({"battery.battery": battery | {"self_discharge_per_hour": 1e-4}})
    sampled(stored, 100)  # compiles
    rows = {
        name: [
            median(one)
            for one in zip(*(_timed(sampled, own, YEARS) for _ in range(3)), strict=True)
        ]
        for name, own in (("chronogrid", system), ("chronogrid, with 400 MWh of storage", stored))
    }
    rows["NumPy, independent hours"] = _timed(independent_hours, system, YEARS)
    if not quick:
        rows["NumPy, hour after hour"] = _timed(hour_after_hour, system, YEARS)
    own_seconds = rows["chronogrid"][-1]
    print_table(
        [f"{YEARS:,} years, on one core", "LOLE, h", "EUE, kWh", "seconds", "against chronogrid"],
        [
            ["exact table", *by_table(system), None, None],
            *([name, *row, row[-1] / own_seconds] for name, row in rows.items()),
        ],
    )
    peaks = []
    for years in (YEARS, 10 * YEARS, *[100 * YEARS] * (not quick)):
        tracemalloc.start()
        figures = sampled(system, years)
        peaks.append([years, *figures, tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
    print_table(["years", "LOLE, h", "EUE, kWh", "peak of the memory allocated, MB"], peaks, " ")
