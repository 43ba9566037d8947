"""Rows that every plan keeps, but a solution with parts of units does not.

In each step the units that run must cover the load and the reserve, and their minimum outputs must
fit under the load. Both are knapsack rows in whole numbers of units, and mixed-integer rounding
tightens them (Marchand and Wolsey, Aggregation and mixed integer rounding to solve MIPs, 2001).
"""

from typing import NamedTuple

import numpy as np

from ...problem import Floats, Records
from .fleet import RelaxedBank, SharedRows
from .matrix import ABSENT, Matrix, Writer

DIVISORS = 3  # the banks furthest from a whole number, whose sizes are tried as divisors
LEAST_VIOLATION = 0.02  # of a divisor


class Knapsacks(NamedTuple):
    """Rows: `gives_kw` times counts, plus `weights` times other columns, is at least `need_kw`."""

    counts: Records  # [row, count, part]: the columns that add up to units running, or starting
    each_kw: Floats  # [count]: a column's value for one unit
    gives_kw: Floats  # [row, count]
    need_kw: Floats
    rows: Records  # of each entry of the other columns
    columns: Records
    weights: Floats


def knapsacks_of(rest: Matrix, shared: SharedRows, banks: list[RelaxedBank]) -> Knapsacks | None:
    """Sums of a step's balance and reserve, with each unit giving them the most that it can."""
    if not banks:
        return None
    (kinds, steps), sums = shared.rows.shape, []
    for sign, reserve in ((1.0, shared.up), (-1.0, shared.down)):
        for held in sorted({-1, reserve}):
            sums.append(sign * (np.arange(kinds) == 0) + (np.arange(kinds) == held))
    counts = [[bank.on, np.full(steps, ABSENT)] for bank in banks]
    each_kw = [bank.each_kw for bank in banks]
    gives_kw = [(bank.groups[0].gives @ np.transpose(sums)).max(axis=0) for bank in banks]
    for b, bank in enumerate(banks):
        if bank.apart:
            counts.append([*bank.starts, counts[b][1]][:2])
            each_kw.append(bank.each_kw)
            gives_kw.append((bank.groups[1].gives @ np.transpose(sums)).max(axis=0) - gives_kw[b])
    kind, step = np.zeros((2, len(rest.row_bounds)), np.int64)
    kind[:] = kinds
    kind[shared.rows], step[shared.rows] = np.indices(shared.rows.shape)
    weights = np.pad(sums, ((0, 0), (0, 1)))[:, kind[rest.rows]] * rest.values
    which, entry = weights.nonzero()
    width = len(rest.cost)
    rows = which * steps + step[rest.rows[entry]]
    places, place = np.unique(rows * width + rest.columns[entry], return_inverse=True)
    return Knapsacks(
        np.tile(np.transpose(counts, (2, 0, 1)), (len(sums), 1, 1)),
        np.array(each_kw),
        np.transpose(gives_kw).repeat(steps, axis=0),
        (sums @ rest.row_bounds[shared.rows, 0]).ravel(),
        *np.divmod(places, width),
        np.bincount(place, weights[which, entry]),
    )


def add_cuts(matrix: Matrix, knapsacks: Knapsacks, values: Floats) -> Matrix | None:
    """The matrix with the most violated cut of each knapsack, or None if there is none."""
    height, gives_kw = len(knapsacks.need_kw), knapsacks.gives_kw
    present = knapsacks.counts != ABSENT
    counts = (values[knapsacks.counts] * present).sum(axis=2) / knapsacks.each_kw
    most = np.rint(matrix.bounds[knapsacks.counts[:, :, 0], 1] / knapsacks.each_kw)

    # Each other column is measured from its nearer bound. Only those that can give more count.
    rows, columns, weights = knapsacks.rows, knapsacks.columns, knapsacks.weights
    (low, high), value = matrix.bounds[columns].T, values[columns]
    at_low = value - low <= high - value
    origin, helps = np.where(at_low, low, high), at_low == (weights > 0)
    need_kw = knapsacks.need_kw - np.bincount(rows, weights * origin, height)
    help_kw = np.bincount(rows, weights * (value - origin) * helps, height)

    # Axes: [way of counting, divisor, row, count]. A bank is counted up from none or down from all.
    split = np.minimum(counts % 1, -counts % 1) * np.abs(gives_kw)
    tried = np.argsort(-split, axis=1, kind="stable")[:, :DIVISORS]
    divisor_kw = np.abs(np.take_along_axis(gives_kw, tried, 1)).T[None, :, :, None]
    divisor_kw = np.maximum(divisor_kw, 1e-3 * np.abs(gives_kw).max() + 1e-12)
    downwards = np.array([counts > most - 1e-6, counts > most / 2, counts > 1e-6])[:, None]
    sign, base = 1.0 - 2.0 * downwards, most * downwards
    need = (need_kw[:, None] - (gives_kw * base).sum(axis=3, keepdims=True)) / divisor_kw
    part, sizes = need % 1, sign * gives_kw / divisor_kw
    rounded = sign * (np.floor(sizes) * part + np.minimum(sizes % 1, part))
    least = (part * np.ceil(need))[..., 0] + (rounded * base).sum(axis=3)
    violation = least - (rounded * counts).sum(axis=3) - help_kw / divisor_kw[..., 0]
    sound = (violation > LEAST_VIOLATION * part[..., 0]) & (np.abs(part[..., 0] - 0.5) < 0.499)
    scores = np.where(sound, violation / np.maximum(part[..., 0], 1e-9), 0.0).reshape(-1, height)
    cut = np.flatnonzero(scores.max(axis=0) > 0)
    if not cut.size:
        return None

    way, divisor = np.divmod(scores.argmax(axis=0)[cut], tried.shape[1])
    scale_kw = divisor_kw[0, divisor, cut, 0]
    shift_kw = np.bincount(rows, weights * origin * helps, height)[cut]
    writer = Writer(matrix)
    shares = rounded[way, divisor, cut] * scale_kw[:, None] / knapsacks.each_kw
    terms = [(shares.T, part.T) for part in knapsacks.counts[cut].transpose(2, 0, 1)]
    added = np.full(height, ABSENT)
    added[cut] = writer.add_rows(terms, low=least[way, divisor, cut] * scale_kw + shift_kw)
    kept = helps & (added[rows] != ABSENT)
    writer.put(added[rows[kept]], columns[kept], weights[kept])
    return writer.matrix()
