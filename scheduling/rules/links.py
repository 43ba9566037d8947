"""A problem's links, one step at a time.

A rule cannot plan a sum over many steps, so each step gets an even share of what is left of it.
"""

import numpy as np

from ..problem import (
    EXPORT,
    EXTRA,
    IMPORT,
    PLANT,
    STORAGE,
    STORED,
    UNIT,
    Floats,
    Plan,
    Problem,
    Records,
)


class StepLinks:
    """Call `into` for the steps in order, with the plan so far, and then `penalty`."""

    def __init__(self, problem: Problem) -> None:
        self._problem, terms = problem, problem.terms
        at, of_extras = terms["index"].copy(), terms["kind"] == EXTRA
        at[of_extras] = problem.extras["first"][at[of_extras]]
        order = at.argsort(kind="stable")
        self._terms = terms[order]
        self._edges = at[order].searchsorted(np.arange(len(problem.steps) + 1))
        self._used = np.zeros(len(problem.links))
        self._counted = 0  # steps
        self._paid = 0.0  # for their shares

    def into(self, step: Problem, t: int, plan: Plan) -> Problem:
        self._count_until(t, plan)
        _, links, extras, terms = self._of_step(t)
        return step._replace(links=links, extras=extras, terms=terms)

    def penalty(self, plan: Plan) -> float:
        """What the links truly cost, less what the steps' problems have charged for them."""
        self._count_until(len(plan.grid_kw), plan)
        return _excess_cost(self._problem.links, self._used) - self._paid

    def _of_step(self, t: int) -> tuple[Records, Records, Records, Records]:
        terms = self._terms[self._edges[t] : self._edges[t + 1]].copy()
        numbers, terms["link"] = np.unique(terms["link"], return_inverse=True)
        of_extras, index = terms["kind"] == EXTRA, np.zeros(len(terms), int)
        taken, index[of_extras] = np.unique(terms["index"][of_extras], return_inverse=True)
        terms["index"] = index
        links, extras = self._problem.links[numbers], self._problem.extras[taken]
        for bound in ("lower", "upper"):
            links[bound] = (links[bound] - self._used[numbers]) / (links["end"] - t)
        links["first"], links["end"], extras["first"], extras["end"] = 0, 1, 0, 1
        return numbers, links, extras, terms

    def _count_until(self, end: int, plan: Plan) -> None:
        for t in range(self._counted, end):
            numbers, links, extras, terms = self._of_step(t)
            sums = np.bincount(terms["link"], _values(terms, plan, t), len(links)).astype(float)
            # A plan has no extras. Each is as low as the hard links let it be, as fuel is.
            own, least = terms[terms["kind"] == EXTRA], extras["lower"].copy()
            hard = own[np.isinf(links["price"][own["link"]]) & (own["weight"] > 0)]
            lacks = (links["lower"] - sums)[hard["link"]] / hard["weight"]
            np.maximum.at(least, hard["index"], lacks)
            sums = sums + np.bincount(own["link"], own["weight"] * least[own["index"]], len(links))
            self._paid += _excess_cost(links, sums)
            self._used[numbers] += sums
        self._counted = end


def _values(terms: Records, plan: Plan, t: int) -> list[float]:
    """Without the extras."""
    grid_kw = plan.grid_kw[t]
    by_kind = {EXTRA: [0.0], IMPORT: [max(grid_kw, 0.0)], EXPORT: [max(-grid_kw, 0.0)]}
    by_kind |= {UNIT: plan.unit_kw[t], PLANT: plan.plant_kw[t]}
    by_kind |= {STORAGE: plan.battery_kw[t], STORED: plan.stored_kwh[t]}
    return [
        weight * by_kind[kind][item] + (on_weight and on_weight * plan.unit_on[t, item])
        for kind, item, weight, on_weight in terms[["kind", "item", "weight", "on_weight"]].tolist()
    ]


def _excess_cost(links: Records, sums: Floats) -> float:
    excess = np.maximum(np.maximum(links["lower"] - sums, sums - links["upper"]), 0.0)
    return float(np.where(np.isinf(links["price"]), 0.0, links["price"]) @ excess)
