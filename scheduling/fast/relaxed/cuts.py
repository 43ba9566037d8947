"""Rows that every plan keeps, but a solution with parts of units does not.

In each step the units that run must cover the load and the reserve, and their minimum outputs must
fit under the load. Both are knapsack rows in whole numbers of units, and mixed-integer rounding
tightens them (Marchand and Wolsey, Aggregation and mixed integer rounding to solve MIPs, 2001).
"""

from typing import NamedTuple

import numpy as np

from ...problem import Floats, Records
from .fleet import RelaxedCluster, SharedRows
from .matrix import Matrix

ABSENT = -1
DIVISORS = 3  # the clusters furthest from a whole number, whose sizes are tried as divisors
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


def knapsacks_of(
    rest: Matrix, shared: SharedRows, clusters: list[RelaxedCluster], steps: int
) -> Knapsacks:
    """Sums of a step's balance and reserve, with each unit giving them the most that it can."""
    kinds = np.arange(len(shared.first))
    sums = np.array(
        [
            sign * (kinds == 0) + (kinds == held)
            for sign, reserve in ((1.0, shared.up), (-1.0, shared.down))
            for held in sorted({-1, reserve})
        ]
    )
    # The counts are of each cluster's running units, and of the starts that lower what those give.
    firsts, each_kw, gives_kw = [], [], []
    for cluster in clusters:
        most_kw = [(group.gives @ sums.T).max(axis=0) for group in cluster.groups]
        firsts += [(cluster.on, ABSENT), (*cluster.starts, ABSENT)[:2]][: len(most_kw)]
        each_kw += [cluster.each_kw] * len(most_kw)
        gives_kw += [most_kw[0], most_kw[-1] - most_kw[0]][: len(most_kw)]
    step = np.tile(np.arange(steps), len(sums))[:, None, None]
    counts = np.where(np.array(firsts) == ABSENT, ABSENT, step + firsts)

    rows = np.array(shared.first)[:, None] + shared.stride * np.arange(steps)
    times = np.zeros((len(sums), len(rest.row_bounds)))
    times[:, rows] = sums[:, :, None]
    weights = times[:, rest.rows] * rest.values
    which, entry = weights.nonzero()
    knapsack = which * steps + rest.rows[entry] // shared.stride
    places, place = np.unique(knapsack * len(rest.cost) + rest.columns[entry], return_inverse=True)
    return Knapsacks(
        counts,
        np.array(each_kw),
        np.transpose(gives_kw).repeat(steps, axis=0),
        (sums @ rest.row_bounds[rows, 0]).ravel(),
        *np.divmod(places, len(rest.cost)),
        np.asarray(np.bincount(place, weights[which, entry]), float),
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

    # Axes: [way of counting, divisor, row, count]. Counts go up from none, or down from all.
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
    low_kw = least[way, divisor, cut] * scale_kw + shift_kw
    shares = rounded[way, divisor, cut] * scale_kw[:, None] / knapsacks.each_kw
    added = np.full(height, ABSENT)
    added[cut] = len(matrix.row_bounds) + np.arange(len(cut))
    row, count, kind = (present[cut] & (np.abs(shares) > 1e-12)[:, :, None]).nonzero()
    kept = helps & (added[rows] != ABSENT) & (weights != 0)
    return matrix.with_rows(
        low_kw,
        np.append(added[cut[row]], added[rows[kept]]),
        np.append(knapsacks.counts[cut[row], count, kind], columns[kept]),
        np.append(shares[row, count], weights[kept]),
    )
