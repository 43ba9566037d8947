"""Finding the cheapest side of each choice that a bill which is not convex leaves open."""

import math
from collections.abc import Callable, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from ...problem import Floats, Plan, Problem
from .linear import Key
from .tariff_terms import Terms

_MOST_TRIALS = 32
_REFINEMENTS = 2

Pricing = Callable[[Mapping[Key, int], Floats | None], tuple[Problem, Terms]]
"""The problem with these choices, around this power at the meter; by default the net load."""


class Trial(NamedTuple):
    problem: Problem
    terms: Terms
    plan: Plan

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.plan.feasible, self.plan.objective + self.terms.offset


def cheapest(pricing: Pricing, solve: Callable[[Problem], Plan], refine: bool) -> Trial:
    """The best plan found. It keeps a lower bound only if every choice was tried.

    With `refine`, what the bill approximates is laid around the plan itself.
    """
    problem, terms = pricing({}, None)
    best, around_kw = Trial(problem, terms, solve(problem)), None
    for _ in range(_REFINEMENTS if refine and terms.approximated else 0):
        around_kw = best.plan.grid_kw
        problem, terms = pricing({}, around_kw)
        best = Trial(problem, terms, solve(problem))
    sides = terms.choices.sides
    tried = {tuple(terms.choices.taken.values()): best}

    def attempt(forced: Mapping[Key, int], grid_kw: Floats | None = around_kw) -> Trial:
        problem, terms = pricing(forced, grid_kw)
        taken = tuple(terms.choices.taken.values())
        if taken not in tried:
            tried[taken] = Trial(problem, terms, solve(problem))
        return tried[taken]

    def lead() -> Trial:
        return min(tried.values(), key=lambda trial: trial.rank)

    if math.prod(sides.values()) <= _MOST_TRIALS:
        for taken in product(*map(range, sides.values())):
            attempt(dict(zip(sides, taken, strict=True)))
        bound = min(one.plan.lower_bound + one.terms.offset for one in tried.values())
        best = lead()
        return best._replace(plan=best.plan._replace(lower_bound=bound - best.terms.offset))

    # Take each side in all months at once, and let the plan settle on the sides that suit it.
    settled = [attempt({}, best.plan.grid_kw)]
    for kind, count in {key[:-1]: count for key, count in sides.items()}.items():
        for side in range(count if len(tried) < _MOST_TRIALS else 0):
            forced = lead().terms.choices.taken | {key: side for key in sides if key[:-1] == kind}
            settled.append(attempt({}, attempt(forced).plan.grid_kw))
    # Where they settle differently, a month has two local optima.
    for key in sides:
        for side in sorted({one.terms.choices.taken.get(key, 0) for one in settled}):
            if len(tried) < 2 * _MOST_TRIALS:
                attempt(lead().terms.choices.taken | {key: side})
    best = lead()
    approximated = (*best.terms.approximated, "the choice among tiers or credits in so many months")
    terms = best.terms._replace(approximated=approximated)
    return Trial(best.problem, terms, best.plan._replace(lower_bound=-np.inf))
