"""Piecewise-linear costs, written as formulas and turned into a `Problem`'s extras and links.

A convex kink becomes a column and a row. Any other becomes a *choice* between its sides, each of
which is never below the truth. So the cheapest plan over all choices is the true optimum.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...problem import EXTRA, IMPORT, Floats, Records, make_extras, make_links, make_terms

Key = tuple[Hashable, ...]  # what is chosen, and last the month or period


class Choices:
    """Each choice takes the side that `forced` gives, or else the likely one."""

    def __init__(self, forced: Mapping[Key, int] | None = None) -> None:
        self._forced = forced or {}
        self.taken: dict[Key, int] = {}
        self.sides: dict[Key, int] = {}

    def pick(self, key: Key, sides: int, likely: int) -> int:
        self.taken[key], self.sides[key] = min(self._forced.get(key, likely), sides - 1), sides
        return self.taken[key]


@dataclass(slots=True)
class Linear:
    """A sum over a window's columns, with its `value` in the plan that is expected."""

    constant: float = 0.0
    value: float = 0.0
    flows: Any = 0.0  # [import or export, step]: weights on the grid's power
    columns: dict[tuple[int, int], float] = field(default_factory=dict)  # by kind and index

    def __add__(self, other: "Linear | float") -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.constant + other, self.value + other, self.flows, self.columns)
        columns = dict(self.columns)
        for column, weight in other.columns.items():
            columns[column] = columns.get(column, 0.0) + weight
        constant, value = self.constant + other.constant, self.value + other.value
        return Linear(constant, value, self.flows + other.flows, columns)

    def __mul__(self, factor: float) -> "Linear":
        columns = {column: weight * factor for column, weight in self.columns.items()}
        return Linear(self.constant * factor, self.value * factor, self.flows * factor, columns)

    def __sub__(self, other: "Linear | float") -> "Linear":
        return self + other * -1.0


class Program:
    """Collects columns and rows. Set `span` to the steps to which the next ones belong."""

    def __init__(self, most_kw: float, step_hours: float, choices: Choices) -> None:
        self.span, self.choices = (0, 0), choices
        self._most_kw, self._hours = most_kw, step_hours
        self._extras: list[tuple[float, float, float, int, int]] = []
        self._links: list[tuple[float, float, int, int]] = []
        self._terms: list[Records] = []

    def column(self, upper: float, value: float) -> Linear:
        self._extras.append((0.0, upper, 0.0, *self.span))
        return Linear(0.0, value, 0.0, {(EXTRA, len(self._extras) - 1): 1.0})

    def require(self, amount: Linear, upper: float = np.inf) -> None:
        """Keep `amount` from 0 to `upper`."""
        columns = [(*column, weight) for column, weight in amount.columns.items() if weight]
        ways, steps = np.nonzero(np.atleast_2d(amount.flows))
        terms = make_terms(len(steps) + len(columns), link=len(self._links))
        if len(steps):
            flows = terms[len(columns) :]
            flows["kind"], flows["index"] = IMPORT + ways, steps
            flows["weight"] = amount.flows[ways, steps]
        for place, column in enumerate(columns):
            terms[["kind", "index", "weight"]][place] = column
        firsts = [self._extras[index][3] for kind, index, _ in columns if kind == EXTRA]
        first = min([self.span[0], *firsts, *steps[:1]])
        self._links.append((-amount.constant, upper - amount.constant, first, self.span[1]))
        self._terms.append(terms)

    def above_zero(self, amount: Linear) -> Linear:
        """At least max(amount, 0), and exactly that wherever it costs something."""
        # In kWh, whatever the amount is in, so that the solver's tolerances fit.
        scale = float(np.abs(amount.flows).max()) / self._hours or 1.0
        amount = amount * (1 / scale)
        column = self.column(self._reach(amount), max(amount.value, 0.0))
        self.require(column - amount)
        return column * scale

    def at_most_above_zero(self, amount: Linear, key: Key) -> Linear:
        """At most max(amount, 0), and exactly that for one of two choices."""
        return amount if self.choices.pick(key, 2, int(amount.value > 0)) else Linear()

    def kink(self, amount: Linear, price: float, key: Key) -> Linear:
        """price × max(amount, 0), as a cost."""
        if not price:
            return Linear()
        return (
            self.above_zero(amount) if price > 0 else self.at_most_above_zero(amount, key)
        ) * price

    def _reach(self, amount: Linear) -> float:
        reach = max(amount.constant, 0.0) + float(np.maximum(amount.flows, 0).sum()) * self._most_kw
        for (kind, index), weight in amount.columns.items():
            reach += max(weight, 0.0) * (self._extras[index][1] if kind == EXTRA else self._most_kw)
        return reach

    def records(self, objective: Linear) -> tuple[Records, Records, Records]:
        """The extras, with their costs in `objective`, the links and the terms."""
        extras = make_extras(len(self._extras))
        extras[["lower", "upper", "cost", "first", "end"]] = self._extras
        for (kind, index), weight in objective.columns.items():
            if kind == EXTRA:
                extras["cost"][index] = weight
        terms = np.concatenate([make_terms(), *self._terms], dtype=make_terms().dtype)
        links = make_links(len(self._links))
        for place, link in enumerate(self._links):
            links[["lower", "upper", "first", "end"]][place] = link
        return extras, links, terms


def weights_of(
    steps: int, span: slice, imported: Floats | float, exported: Floats | float
) -> Floats:
    flows = np.zeros((2, steps))
    flows[0, span], flows[1, span] = imported, exported
    return flows
