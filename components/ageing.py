"""A store that ages, and is new again when its life ends.

Its `max_kwh`, its fades and its health are measured against what it can hold at the start of the
study. One that starts at 80 % of a new one's capacity has a health of 1 then, and 1.25 when new.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .storage import HOURS_PER_YEAR, Storage
from .weather import Floats

_WORN_OUT = 1 - 1e-9  # of a life


class Age(NamedTuple):
    health: float
    years: float
    cycles: float  # as `life_cycles` counts them


def as_used(store: Storage, health: float, age_years: float, cycles: float) -> Storage:
    """The store that starts the study so, from the same when new."""
    used = replace(
        store.investment, initial_health=health, initial_age_years=age_years, initial_cycles=cycles
    )
    return replace(
        store,
        max_kwh=store.max_kwh * health,
        initial_kwh=min(store.initial_kwh, store.max_kwh * health),
        fade_per_cycle=store.fade_per_cycle / health,
        fade_per_year=store.fade_per_year / health,
        min_health=store.min_health / health,
        investment=used,
    )


def first_age(store: Storage) -> Age:
    return Age(1.0, store.investment.initial_age_years, store.investment.initial_cycles)


def aged(store: Storage, age: Age, power_kw: float, hours: float) -> Age:
    """After a step. If its life is over when the step begins, a new one takes the step."""
    health, years, cycles = age
    if years >= _WORN_OUT * store.investment.life_years or cycles >= _WORN_OUT * store.life_cycles:
        health, years, cycles = 1 / store.investment.initial_health, 0.0, 0.0
    return Age(
        store.health_after(health, power_kw, hours),
        years + hours / HOURS_PER_YEAR,
        cycles + abs(power_kw) * hours / (2 * store.capacity_kwh),
    )


def ceilings_kwh(store: Storage, power_kw: Floats, hours: float) -> Floats:
    """[step]: the most that it can hold after each step."""
    age, health = first_age(store), []
    for step_kw in power_kw.tolist():
        age = aged(store, age, step_kw, hours)
        health.append(age.health)
    return store.max_kwh * np.array(health)


def is_renewed(store: Storage, power_kw: Floats, hours: float) -> bool:
    """Whether a new one gives it more room within these steps."""
    if not store.ages:
        return False
    return bool((np.diff(ceilings_kwh(store, power_kw, hours), prepend=store.max_kwh) > 0).any())
