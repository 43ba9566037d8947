"""What the flexible loads are owed within a window."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from ...components.flexible_load import FlexibleLoad
from ..problem import PIECES, Floats, Problem, make_dues

_WAITING = 1.001  # on a later step's price, so that of equal times the earlier is taken


def with_dues(
    problem: Problem, loads: Sequence[FlexibleLoad], owed_kwh: Sequence[float], later_price: Floats
) -> Problem:
    """`owed_kwh` is for the span of the first step. `later_price` is by step of the study."""
    rules = problem.rules[0]
    first, end = int(rules["first_step"]), int(rules["first_step"]) + len(problem.steps)
    dues = []
    for index, load in enumerate(loads):
        begun = bisect_right(load.spans, first, key=lambda span: span.end)
        for span in load.spans[
            begun : bisect_right(load.spans, end - 1, key=lambda span: span.first)
        ]:
            due = make_dues(
                1, load=index, first=max(span.first - first, 0), end=min(span.end, end) - first
            )
            due["energy_kwh"] = owed_kwh[index] if span.first <= first else span.due_kwh
            if span.end > end:
                later_kwh = load.most_kw[end : span.end] * rules["step_hours"]
                due["later_kwh"], due["later_price"] = _by_price(
                    later_kwh, later_price[end : span.end]
                )
            dues.append(due)
    return problem._replace(
        flexible_kw=np.column_stack([load.most_kw[first:end] for load in loads]),
        dues=np.concatenate([make_dues(), *dues], dtype=make_dues().dtype),
    )


def _by_price(energy_kwh: Floats, price: Floats) -> tuple[Floats, Floats]:
    """Steps gathered into a few pieces, each of prices that are alike."""
    prices, piece = np.unique(price, return_inverse=True)
    if len(prices) > PIECES:
        piece = piece * PIECES // len(prices)
    widths_kwh = np.bincount(piece, energy_kwh, PIECES).astype(float)
    prices = np.bincount(piece, energy_kwh * price, PIECES) / np.maximum(widths_kwh, 1e-300)
    return widths_kwh, prices + (_WAITING - 1) * np.abs(prices)
