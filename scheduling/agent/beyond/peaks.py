"""How much of a month's demand charge one window should bear.

A peak that is paid for once serves every later day of the month. The coarse plan of those days,
under one cap after another, shows what a kW more of peak would save them. If that is S, raising the
peak now costs only (price - S), or nothing where they would raise it anyway.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...problem import PIECES, Flags, Floats, Records
from .coarse import Coarse, Ends, costs_under_caps

_LEVELS, _FINER = 9, 5
_POINTS = 96
# Chosen on random months, batteries and prices: other draws than benchmarks/demand_charge.py's.
_SPREAD = 0.04  # of the highest net load: how far the days to come may lie from the past
_LEAST_SHARE = 0.02  # a peak cannot be taken back, while holding it down can be given up any day
_SHIFTS = np.array([NormalDist(0.0, _SPREAD).inv_cdf((k + 0.5) / 7) for k in range(7)])


class Relief(NamedTuple):
    """The share of the price that the later days take over, for the kW below each level."""

    levels_kw: Floats
    shares: Floats
    likely_kw: float  # the peak that those days will have
    price: float

    def write(self, peak: np.void, lowest: bool) -> float:
        """Give a peak its rebates. `lowest` tells the first of a charge's tiers.

        Returns what the later days save beyond them, where a higher tier is cheaper than `price`.
        """
        widths_kw = np.maximum(self.levels_kw, peak["floor_kw"])
        widths_kw[1:] -= widths_kw[:-1].copy()
        widths_kw[0] -= peak["floor_kw"]
        saved = self.shares * max(peak["price"], self.price * lowest)
        rebates = np.minimum(saved, (1 - _LEAST_SHARE) * peak["price"])
        peak["rebate_kw"], peak["rebate_price"] = widths_kw, rebates
        return float(widths_kw @ (saved - rebates))


def relief(
    futures: list[Coarse], pool: Records, counts: Flags, price: float, floor_kw: float, ends: Ends
) -> Relief:
    """For a charge of `price` on the stages that `counts`, which is due above `floor_kw`."""
    nets_kw = [(one.stages["load_kw"] - one.stages["renewable_kw"])[counts] for one in futures]
    highest_kw, store = max(max(net_kw.max() for net_kw in nets_kw), 1e-9), pool[0]
    hours = futures[0].stages["hours"][0]
    out_kw = (
        min(store["discharge_kw"], store["span_kwh"] / hours) + futures[0].unit_kw.sum(axis=1).max()
    )
    top_kw = highest_kw + min(store["charge_kw"], store["span_kwh"] / max(hours, 2.0))
    shifts_kw = _SHIFTS * highest_kw
    low_kw = max(floor_kw - shifts_kw[-1], min(net_kw.max() for net_kw in nets_kw) - out_kw, 0.0)
    if floor_kw >= top_kw + shifts_kw[-1]:
        return Relief(np.zeros(PIECES), np.zeros(PIECES), floor_kw, price)

    edges_kw = np.linspace(
        max(floor_kw, low_kw + shifts_kw[0]), top_kw + shifts_kw[-1], _POINTS + 1
    )
    points_kw = (edges_kw[1:] + edges_kw[:-1]) / 2
    shares, likely_kw = np.zeros(_POINTS), []
    for future in futures:
        caps_kw, saved = _savings(
            future, pool, counts, price, (low_kw, top_kw + 1e-6 * highest_kw), ends
        )
        likely_kw.append(caps_kw[np.count_nonzero(saved >= 1)])
        taken = np.concatenate([[1.0], saved.clip(0, 1), [0.0]])
        shares += taken[np.searchsorted(caps_kw, points_kw - shifts_kw[:, None])].mean(axis=0)
    shares = np.minimum.accumulate(shares / len(futures)) * (1 - _LEAST_SHARE)
    likely = max(float(np.median(likely_kw)), floor_kw)
    return Relief(*_in_pieces(edges_kw, shares), likely, price)


def _savings(
    future: Coarse,
    pool: Records,
    counts: Flags,
    price: float,
    range_kw: tuple[float, float],
    ends: Ends,
) -> tuple[Floats, Floats]:
    """Caps, and the share of the price that each kW between two of them saves."""
    caps_kw = np.linspace(*range_kw, _LEVELS)
    costs = costs_under_caps(future, pool, counts, caps_kw, 1.05 * price, ends)
    best = int(np.argmin(costs + price * caps_kw))
    around = np.linspace(-1, 1, 2 * _FINER + 1) * (caps_kw[1] - caps_kw[0])
    more_kw = caps_kw[best] + np.delete(around, [0, _FINER, -1])
    more_kw = more_kw[(more_kw > range_kw[0]) & (more_kw < range_kw[1])]
    costs = np.append(costs, costs_under_caps(future, pool, counts, more_kw, 1.05 * price, ends))
    caps_kw = np.append(caps_kw, more_kw)
    order = np.argsort(caps_kw)
    return caps_kw[order], -np.diff(costs[order]) / np.diff(caps_kw[order]) / price


def _in_pieces(edges_kw: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Falling shares as steps, which are finest where the window bears little of the price."""
    borne = np.sqrt(1 - shares)
    bounds = np.linspace(borne[0], 1 - 1e-3, PIECES + 1)[1:]
    ends = np.searchsorted(borne, bounds, side="right")
    sums = np.append(0.0, shares.cumsum())
    starts = np.append(0, ends[:-1])
    means = (sums[ends] - sums[starts]) / np.maximum(ends - starts, 1)
    means[ends <= starts] = shares[np.minimum(starts, len(shares) - 1)][ends <= starts]
    return edges_kw[ends], means
