"""A store's health, derived afresh from its keys and its power."""

import numpy as np

from ...components.storage import Storage
from .sheet import Floats


def audit_health(store: Storage, power_kw: Floats, dt: float) -> tuple[Floats, Floats]:
    """[step]: its health against a new one's after each step, and the most that it then holds."""
    owned, capacity_kwh = store.investment, store.capacity_kwh or np.inf
    fade = (
        store.fade_per_cycle * power_kw.clip(min=0) * dt / store.discharge_efficiency / capacity_kwh
    )
    fade = (fade + store.fade_per_year * dt / 8760) * owned.initial_health
    faded, fades = np.append(0, fade.cumsum()), store.fade_per_cycle or store.fade_per_year
    years = np.arange(len(faded)) * dt / 8760
    cycles = np.append(0, np.abs(power_kw).cumsum()) * dt / (2 * capacity_kwh)
    lives = (1 - 1e-9) * np.array([owned.life_years, store.life_cycles])
    health, first, start = np.empty(len(power_kw)), 0, owned.initial_health
    left = lives - (owned.initial_age_years, owned.initial_cycles)
    while first < len(health):
        by_age = np.searchsorted(years, years[first] + left[0])
        by_use = np.searchsorted(cycles, cycles[first] + left[1])
        end = max(int(min(by_age, by_use, len(health))), first) if fades else len(health)
        health[first:end] = start - (faded[first + 1 : end + 1] - faded[first])
        first, start, left = end, 1.0, lives
    health = np.maximum(health, store.min_health * owned.initial_health)
    return health, store.max_kwh / owned.initial_health * health
