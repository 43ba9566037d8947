"""Priced sums that outlast a stretch, such as a year's fuel, rationed between the stretches."""

import numpy as np

from ..problem import (
    EXTRA,
    Flags,
    Floats,
    Problem,
    make_extras,
    make_links,
    make_terms,
    with_links,
)
from .whole import WholeRelaxation

# The pieces in which a stretch may borrow from later ones, or leave them more: shares of its use.
WIDTHS = np.array([0.1, 0.15, 0.25, 0.5])


class Quota:
    """A stretch has what the relaxation does not use later. It may borrow more, or save, at a price
    that leaves the relaxation's as it goes further."""

    def __init__(self, problem: Problem, index: int, whole: WholeRelaxation) -> None:
        self._link, self._used = problem.links[index], 0.0
        self._terms = terms = problem.terms[problem.terms["link"] == index]
        self._of_extra, self._steps = terms["kind"] == EXTRA, terms["index"].copy()
        self._steps[self._of_extra] = problem.extras["first"][terms["index"][self._of_extra]]
        self._planned, self._price = whole.use_of_link(index)
        self._tally: int | None = None

    def into(self, stretch: Problem, span: tuple[int, int, int], extras: Flags) -> Problem:
        """The stretch with its share. `extras` are those of the whole period that it has."""
        (first, kept, end), link = span, self._link
        self._tally = None
        if link["end"] <= first or link["first"] >= end:
            return stretch
        seen = (self._steps >= first) & (self._steps < end)
        terms, of_extra = self._terms[seen], self._of_extra[seen]
        terms["link"] = 0
        terms["index"][~of_extra] -= first
        terms["index"][of_extra] = extras.cumsum()[terms["index"][of_extra]] - 1
        terms["index"][of_extra] -= len(stretch.extras)
        # A second link, with no bounds, adds up the steps that are kept.
        tallied = terms[self._steps[seen] < kept]
        tallied["link"], self._tally = 1, len(stretch.links) + 1
        # All is booked on the link's last step, so only the stretch that keeps that step pays.
        last = min(link["end"], end) - first - 1
        links = make_links(2, first=last, end=last + 1, price=[link["price"], np.inf])
        taken = self._used + self._planned[end:].sum()
        links[0]["lower"], links[0]["upper"] = link["lower"] - taken, link["upper"] - taken

        mean = np.abs(self._planned).sum() / (link["end"] - link["first"])
        reach = mean * min(end - first, max(link["end"] - end, 0)) * (self._price != 0)
        middles, sign = WIDTHS.cumsum() - WIDTHS / 2, np.sign(self._price)
        moves = make_extras(2 * len(WIDTHS), first=last, end=last + 1)
        moves["upper"] = np.tile(reach * WIDTHS, 2)
        moves["cost"] = abs(self._price) * np.append(1 + middles, middles - 1)
        weights = np.repeat([sign, -sign], len(WIDTHS))
        moved = make_terms(len(moves), index=np.arange(len(moves)), weight=weights)
        terms = np.concatenate([terms, tallied, moved], dtype=terms.dtype)
        return with_links(stretch, moves, links, terms)

    def book(self, sums: Floats) -> None:
        """Take the kept steps' use from the sums of the stretch's links."""
        if self._tally is not None:
            self._used += sums[self._tally]
