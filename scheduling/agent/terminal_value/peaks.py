"""How much of a month's demand charge one window should bear.

A peak that is paid for once serves every later day of the month. The coarse plan of those days,
under one cap after another, shows what a kW more of peak would save them. If that is S, raising the
peak now costs only (price - S), or nothing where they would raise it anyway.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...compiled import kernel
from ...problem import PIECES, Flags, Floats, Records
from ...unit_costs import running_cost
from .coarse import Coarse, Ends, costs_under_caps, unbridged

_LEVELS, _FINER = 9, 5
_POINTS = 96
# Chosen on random months, batteries and prices: other draws than benchmarks/demand_charge.py's.
_SPREAD = 0.04  # of the highest net load: how far the days to come may lie from the past
_HOPED = 0.3  # of that spread towards lower loads, where only generators hold the peak down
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
    futures: list[Coarse],
    pool: Records,
    units: Records,
    counts: Flags,
    price: float,
    floor_kw: float,
    ends: Ends,
) -> Relief:
    """For a charge of `price` on the stages that `counts`, which is due above `floor_kw`.

    The `units` come cheapest first.
    """
    nets_kw = [(one.stages["load_kw"] - one.stages["renewable_kw"])[counts] for one in futures]
    highest_kw, store = max(max(net_kw.max() for net_kw in nets_kw), 1e-9), pool[0]
    hours = futures[0].stages["hours"][0]
    store_kw = min(store["discharge_kw"], store["span_kwh"] / hours)
    out_kw = store_kw + futures[0].unit_kw.sum(axis=1).max()
    top_kw = highest_kw + min(store["charge_kw"], store["span_kwh"] / max(hours, 2.0))
    shifts_kw = _SHIFTS * highest_kw
    if out_kw > store_kw:  # fuel burnt in the hope of easier days is spent again each day
        shifts_kw[shifts_kw < 0] *= _HOPED + (1 - _HOPED) * store_kw / out_kw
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
            future, pool, units, counts, price, (low_kw, top_kw + 1e-6 * highest_kw), ends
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
    units: Records,
    counts: Flags,
    price: float,
    range_kw: tuple[float, float],
    ends: Ends,
) -> tuple[Floats, Floats]:
    """Caps, and the share of the price that each kW between two of them saves."""

    def costs_at(caps_kw: Floats) -> Floats:
        costs = costs_under_caps(future, pool, counts, caps_kw, 1.05 * price, ends)
        if len(units):
            costs += _commitment_costs(future.stages, pool, units, counts, caps_kw, ends.stored_kwh)
        return costs

    caps_kw = np.linspace(*range_kw, _LEVELS)
    costs = costs_at(caps_kw)
    best = int(np.argmin(costs + price * caps_kw))
    around = np.linspace(-1, 1, 2 * _FINER + 1) * (caps_kw[1] - caps_kw[0])
    more_kw = caps_kw[best] + np.delete(around, [0, _FINER, -1])
    more_kw = more_kw[(more_kw > range_kw[0]) & (more_kw < range_kw[1])]
    costs, caps_kw = np.append(costs, costs_at(more_kw)), np.append(caps_kw, more_kw)
    order = np.argsort(caps_kw)
    caps_kw, costs = caps_kw[order], costs[order]
    if len(units):
        return caps_kw, _convex_savings(caps_kw, costs) / price
    return caps_kw, -np.diff(costs) / np.diff(caps_kw) / price


@kernel
def _commitment_costs(
    stages: Records,
    pool: Records,
    units: Records,
    counts: Flags,
    caps_kw: Floats,
    stored_kwh: float,
) -> Floats:
    """What a merit order leaves out of holding each cap: starts, and running at a least output."""
    costs, short_kw, hours = np.zeros(len(caps_kw)), np.empty(len(stages)), np.empty(len(stages))
    for level, cap_kw in enumerate(caps_kw):
        for t, stage in enumerate(stages):
            hours[t] = stage.hours
            short_kw[t] = stage.load_kw - stage.renewable_kw - cap_kw if counts[t] else -np.inf
        lack_kw = unbridged(short_kw, hours, pool, stored_kwh)
        for unit in units:
            full_price, runs = running_cost(unit, unit.max_kw) / unit.max_kw, False
            for t, stage in enumerate(stages):
                needed_kw = min(lack_kw[t], unit.max_kw)
                lack_kw[t] -= needed_kw
                pays = full_price <= stage.import_price
                if needed_kw > 0.0 and not pays:
                    power_kw = max(needed_kw, unit.min_kw)
                    counted = full_price * needed_kw + stage.import_price * (power_kw - needed_kw)
                    costs[level] += (running_cost(unit, power_kw) - counted) * stage.hours
                    costs[level] += 0.0 if runs else unit.start_cost + unit.stop_cost
                runs = needed_kw > 0.0 or pays
    return costs


def _convex_savings(caps_kw: Floats, costs: Floats) -> Floats:
    """What each kW between two caps saves, along the lower convex hull of their costs."""
    later = np.triu(np.ones((len(costs), len(costs)), bool), 1)
    saved = np.full(later.shape, -np.inf)  # [from, to]
    np.divide(costs[:, None] - costs, caps_kw - caps_kw[:, None], out=saved, where=later)
    steepest = np.maximum.accumulate(saved[:, ::-1], axis=1)[:, ::-1]  # to that cap or beyond
    return np.where(later, steepest, np.inf).min(axis=0)[1:]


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
