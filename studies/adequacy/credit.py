"""Effective load-carrying capability: the load that a resource adds at the same expected loss."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...components import physics
from ...components.weather import Floats
from ...errors import InputError
from ...scenarios.messages import suggestion
from ...scenarios.scenario import Scenario
from ..job import Job, Outcome
from .samples import Block, OnBlock, estimate
from .system import shortfalls, system_of
from .tally import Estimate, Moments, energy_by_year

_MOST_ROUNDS, _LEVELS = 12, 7
_YEARS_AT_ONCE = 2500
_ROUNDING = 1e-9
# The search ends with the credit in a span of this share of the rating, or of its standard error.
_OF_RATING, _OF_ERROR = 1e-5, 1.0


class Credit(NamedTuple):
    kw: float | None  # None where no load is lost even without the resource
    error_kw: float | None


def ratings_kw(scenario: Scenario) -> dict[str, float]:
    """The most that each thing which can be credited gives. A generator is all its units."""
    ratings = {plant.name: plant.rated_kw for plant in scenario.plants}
    for unit in scenario.units:
        for name in {unit.generator, unit.name}:
            ratings[name] = ratings.get(name, 0.0) + unit.max_kw
    for store in scenario.storages:
        full_kw = physics.discharge_kw_for(
            store, store.max_kwh - store.min_kwh, scenario.step_hours
        )
        inflow_kw = (
            0 if store.by_step is None else store.by_step["inflow_kwh"].max() / scenario.step_hours
        )
        ratings[store.name] = min(store.discharge_kw, full_kw + max(inflow_kw, 0))
    return {name: float(kw) for name, kw in ratings.items() if kw > 0}


def checked_names(scenario: Scenario, credit: str | Sequence[str]) -> list[str]:
    known, names = ratings_kw(scenario), [credit] if isinstance(credit, str) else list(credit)
    for name in names:
        if name not in known:
            raise InputError(
                f'{scenario.source}: credit names "{name}", which is no plant, store or unit '
                + "that gives power. "
                + suggestion(str(name), known)
            )
    return list(dict.fromkeys(names))


@dataclass(frozen=True)
class Loaded(OnBlock):
    """The EUE without a resource, and how far above that it is with it and each added load."""

    name: str
    added_kw: tuple[float, ...]

    def __call__(self, job: Job) -> Outcome:
        return {"moments": Moments.merged(map(Moments.of, self._rows(job))).to_data()}

    def _rows(self, job: Job) -> Iterator[Floats]:
        scenario = self.scenario(job)
        whole, without = system_of(scenario), system_of(scenario, without=self.name)
        systems = [without, *(whole._replace(load_kw=whole.load_kw + kw) for kw in self.added_kw)]
        for first in range(0, len(self.block.years), _YEARS_AT_ONCE):
            years = self.block.years[first : first + _YEARS_AT_ONCE]
            base, *loaded = (
                np.concatenate([energy_by_year(s, scenario.time) for s in shortfalls(one, years)])
                for one in systems
            )
            yield np.column_stack([base, *(energy_kwh - base for energy_kwh in loaded)])


def find_credit(
    name: str,
    rating_kw: float,
    stages: Sequence[Sequence[Block]],
    run: Callable[[Sequence[OnBlock]], list[Outcome]],
) -> Credit:
    """By the last stage's blocks. Each stage before has fewer, and tells the next where to look."""
    credit = Credit(None, None)
    for blocks in stages:
        low_kw, high_kw = 0.0, rating_kw
        if credit.kw is not None and credit.error_kw is not None:
            reach_kw = max(4 * credit.error_kw, 0.01 * rating_kw)
            low_kw, high_kw = max(credit.kw - reach_kw, 0.0), min(credit.kw + reach_kw, rating_kw)
        for _ in range(_MOST_ROUNDS):
            levels = np.linspace(low_kw, high_kw, _LEVELS)
            outcomes = run([Loaded(block, name, tuple(levels.tolist())) for block in blocks])
            found = estimate(blocks, (outcome["moments"] for outcome in outcomes))
            if not found.mean[0]:
                credit = Credit(None, None)
                break
            low_kw, high_kw, error_kw = _narrowed(levels, found, rating_kw)
            credit_kw = low_kw + (high_kw - low_kw) / 4  # the chord's own root is the nearer
            credit = Credit(credit_kw, None if math.isnan(error_kw) else error_kw)
            if high_kw - low_kw <= np.fmax(_OF_RATING * rating_kw, _OF_ERROR * error_kw):
                break
    return credit


def _narrowed(levels: Floats, found: Estimate, rating_kw: float) -> tuple[float, float, float]:
    """Between which loads the credit lies, and its standard error.

    Every level meets the same draws, so the EUE is a convex curve of the added load: a chord lies
    above it between its ends, and below it beyond them.
    """
    above_kwh, slopes = found.mean[1:], np.diff(found.mean[1:]) / np.diff(levels)
    rises = above_kwh > _ROUNDING * found.mean[0]
    if rises[0] and levels[0] > 0:
        return 0.0, levels[0], math.nan
    if not rises.any() and levels[-1] < rating_kw:
        return levels[-1], rating_kw, math.nan
    chord = max(int(rises.argmax()) - 1, 0) if rises.any() else len(slopes) - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        roots_kw = np.where(slopes > 0, levels[:-1] - above_kwh[:-1] / slopes, np.inf)
    roots_kw = roots_kw.clip(levels[chord], levels[chord + 1])
    beside = [roots_kw[one] for one in (chord - 1, chord + 1) if 0 <= one < len(slopes)]
    low_kw = roots_kw[chord] if rises.any() else rating_kw
    error_kwh = np.interp(low_kw, levels, np.sqrt(found.variance[1:]))
    error_kw = float(error_kwh / slopes[chord]) if slopes[chord] > 0 else math.nan
    return float(low_kw), float(max(min(beside), low_kw)), error_kw
