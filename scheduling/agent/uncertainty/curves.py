"""Each storage's terminal value for one step, from the pool's cost to go and from the plan."""

from typing import NamedTuple

import numpy as np

from ....components import physics
from ....scenarios.scenario import Scenario
from ...compiled import entry, inner
from ...fast.records import Record, record_type
from ...problem import PIECES, Floats, Records
from ..terminal_value.coarse import PIECE, append, write_curve

_TOKEN = 1e-3  # of the dearest kWh: enough to store a surplus rather than spill it
_MEMBER = record_type(floor_kwh=float, rank=float)


class Pooled(NamedTuple):
    levels_kwh: Floats
    cost_to_go: Floats  # [level], with the units chosen
    chosen_kwh: float


class Planned(NamedTuple):
    stored_kwh: Floats  # [storage]
    later_price: Floats  # [storage]: at which one with a demand would go on to charge
    error_kwh: float  # of the forecast, by which the plan may be left; nan if it is not followed


class Prices(NamedTuple):
    dear: float  # above the grid's, and that of any unit that runs
    insisted: float  # below only that of lost load
    idle: float  # of the cheapest unit that was not chosen


class Curves:
    def __init__(self, scenario: Scenario) -> None:
        # Of stores that tie, the one that loses least cycles first, wherever it is listed.
        traits = [
            (-one.charge_efficiency * one.discharge_efficiency, one.max_kwh, one.discharge_kw)
            for one in scenario.balancing
        ]
        self._members = np.zeros(len(traits), _MEMBER)
        self._members["floor_kwh"] = [one.floor_kwh for one in scenario.balancing]
        self._members["rank"] = [sorted(traits).index(one) for one in traits]
        self._curve = np.zeros(PIECES + 2, PIECE)

    def write(self, storages: Records, pooled: Pooled, planned: Planned, prices: Prices) -> None:
        _write(storages, self._members, pooled, planned, prices, self._curve)


@entry
def _write(
    storages: Records,
    members: Records,
    pooled: Pooled,
    planned: Planned,
    prices: Prices,
    curve: Records,
) -> None:
    token = _TOKEN * prices.dear
    for b in range(len(storages)):
        storage, planned_kwh = storages[b], planned.stored_kwh[b]
        if storage.balances:
            floor_kwh = members[b].floor_kwh
            count = _of_pool(
                storage, floor_kwh, pooled, planned_kwh, planned.error_kwh, prices, curve
            )
            for k in range(count):
                curve[k].price += _TOKEN * token * members[b].rank
        else:  # what is planned, and more if that is no dearer than later
            needed = physics.break_even_values(storage, prices.insisted)[0]
            later = physics.break_even_values(storage, planned.later_price[b])[0]
            count = append(curve, 0, planned_kwh, needed)
            count = append(curve, count, storage.max_kwh - planned_kwh, max(later, token))
        write_curve(storage, curve, count, storage.max_kwh, 1e-9 * token)


@inner
def _of_pool(
    storage: Record,
    floor_kwh: float,
    pooled: Pooled,
    planned_kwh: float,
    error_kwh: float,
    prices: Prices,
    curve: Records,
) -> int:
    """The pool's slopes around the energy aimed at. Gives the number of pieces.

    They hold for the units chosen, so energy beyond the aim is never worth a further start.
    """
    levels_kwh, top_kwh, token = pooled.levels_kwh, storage.max_kwh, _TOKEN * prices.dear
    last, scale = len(levels_kwh) - 1, (top_kwh - floor_kwh) / levels_kwh[-1]
    low_kwh, high_kwh, aim_kwh = floor_kwh, top_kwh, floor_kwh + scale * pooled.chosen_kwh
    if error_kwh == error_kwh:
        aim_kwh = planned_kwh
        low_kwh = aim_kwh - physics.drained_kwh(storage, max(error_kwh, 0.0), 1.0)
        high_kwh = aim_kwh + physics.gained_kwh(storage, max(-error_kwh, 0.0), 1.0)
    at = 0
    while at < last - 1 and floor_kwh + scale * levels_kwh[at + 1] <= aim_kwh + 1e-9 * top_kwh:
        at += 1
    kept = physics.break_even_values(storage, prices.dear)[0]
    most = physics.break_even_values(storage, prices.insisted)[1]
    no_start = max(min(physics.break_even_values(storage, prices.idle)) - token, token)

    # `final_kwh` is aimed at, but neither load nor a demand peak is given up for it.
    final_kwh = min(max(storage.final_min_kwh, 0.0), top_kwh)
    top_kwh = max(min(top_kwh, storage.final_max_kwh), final_kwh)
    storage.final_min_kwh, storage.final_max_kwh = -np.inf, np.inf
    count, from_kwh = append(curve, 0, final_kwh, most), min(max(low_kwh, final_kwh), top_kwh)
    high_kwh, first, end = min(high_kwh, top_kwh), max(at - 2, 0), min(at + 2, last)
    for k in range(first, end):
        value = min(max(_concave_slope(pooled, k, at), token), most)
        if k == first:
            count = append(curve, count, from_kwh - final_kwh, min(max(value, kept), most))
        to_kwh = min(floor_kwh + scale * levels_kwh[k + 1] if k + 1 < end else np.inf, high_kwh)
        for kwh, price in ((min(to_kwh, aim_kwh), value), (to_kwh, min(value, no_start))):
            if kwh > from_kwh:
                count, from_kwh = append(curve, count, kwh - from_kwh, price), kwh
    count = append(curve, count, top_kwh - from_kwh, token)
    return append(curve, count, storage.max_kwh - top_kwh, -kept)


@inner
def _concave_slope(pooled: Pooled, k: int, at: int) -> float:
    """What a kWh above level `k` saves: no less than up to level `at`, and no more beyond it."""
    levels_kwh, costs, value = pooled.levels_kwh, pooled.cost_to_go, -np.inf if k < at else np.inf
    for i in range(min(k, at), max(k, at) + 1):
        slope = (costs[i] - costs[i + 1]) / (levels_kwh[i + 1] - levels_kwh[i])
        value = max(value, slope) if k < at else min(value, slope)
    return value
