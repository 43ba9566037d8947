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
from .tally import Moments, energy_by_year

USUAL_ROUNDS = 3
_MOST_ROUNDS, _LEVELS = 12, 5
_YEARS_AT_ONCE = 2500
_ROUNDING = 1e-9
# The search ends when a round moves the credit by less than these shares of it, or of its error.
_OF_CREDIT, _OF_ERROR = 1e-4, 0.1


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
    blocks: Sequence[Block],
    run: Callable[[Sequence[OnBlock]], list[Outcome]],
) -> Credit:
    """Every round meets the same draws, so the EUE rises smoothly with the load that is added."""
    low_kw, high_kw, before_kw = 0.0, rating_kw, math.inf
    for _ in range(_MOST_ROUNDS):
        levels = tuple(np.linspace(low_kw, high_kw, _LEVELS).tolist())
        outcomes = run([Loaded(block, name, levels) for block in blocks])
        found = estimate(blocks, (outcome["moments"] for outcome in outcomes))
        base_kwh, above_kwh, errors = found.mean[0], found.mean[1:], np.sqrt(found.variance[1:])
        if not base_kwh:
            return Credit(None, None)
        rises = above_kwh > _ROUNDING * base_kwh
        upper = max(int(rises.argmax()), 1) if rises.any() else _LEVELS - 1
        pair, (low_kw, high_kw) = slice(upper - 1, upper + 1), levels[upper - 1 : upper + 1]
        credit_kw = float(np.interp(0.0, above_kwh[pair], levels[pair])) if rises.any() else high_kw
        slope = np.diff(above_kwh[pair]).item() / (high_kw - low_kw)
        error_kw = float(np.interp(credit_kw, levels, errors) / slope) if slope > 0 else math.nan
        near_kw = np.fmax(_OF_CREDIT * credit_kw, _OF_ERROR * error_kw)
        if not rises.any() or abs(credit_kw - before_kw) <= near_kw:
            break
        before_kw = credit_kw
    return Credit(credit_kw, None if math.isnan(error_kw) else error_kw)
