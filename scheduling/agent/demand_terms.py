"""Demand charges as the peaks and readings of a window."""

from bisect import bisect_left, bisect_right

import numpy as np

from ...components.meter import Meter
from ...components.tariff import group_edges
from ..problem import Floats, Records, make_peaks, make_readings
from .recurrence import Recurrence

_NO_PEAKS, _NO_READINGS = make_peaks(0), make_readings(0)
_READY_WINDOWS = 8  # readings are laid out this far ahead, and sliced for each window

Piece = tuple[float, float]  # a price per kW, and the floor above which it is due
Owner = tuple[int, int]  # a charge and one of its periods


class DemandTerms:
    """Turns each charge, in each period that a window touches, into one peak per rise in price."""

    def __init__(self, meter: Meter) -> None:
        self._meter, self._charges = meter, meter.tariff.demand_charges
        self._interval_edges = np.array(group_edges(meter.tariff.interval))
        self._whole_steps = len(self._interval_edges) == len(meter.tariff.interval) + 1
        self.recurrences = [Recurrence(c, meter.tariff.step_hours) for c in self._charges]
        self._owners: list[Owner] = []
        self._ready_end = 0
        self._ready = _NO_READINGS
        self._ready_firsts: list[int] = []

    def window(self, net_load_kw: Floats) -> tuple[Records, Records]:
        """The peaks and readings of the window that begins at the first step not yet read."""
        first = self._meter.steps_read
        end = first + len(net_load_kw)
        pieces: list[Piece] = []
        owners: list[Owner] = []
        for index, recurrence in enumerate(self.recurrences):
            recurrence.foresee(first, net_load_kw)
            edges = recurrence.edges
            for period in range(bisect_right(edges, first) - 1, bisect_left(edges, end)):
                new_pieces = self._pieces(index, period, end, net_load_kw)
                pieces += new_pieces
                owners += [(index, period)] * len(new_pieces)
        if not pieces:
            return _NO_PEAKS, _NO_READINGS
        prices, floors_kw = zip(*pieces, strict=True)
        peaks = make_peaks(len(pieces), price=prices, floor_kw=floors_kw)
        return peaks, self._readings(owners, first, end)

    def _pieces(self, index: int, period: int, end: int, net_load_kw: Floats) -> list[Piece]:
        charge, recurrence = self._charges[index], self.recurrences[index]
        first = self._meter.steps_read
        begin, finish = recurrence.edges[period : period + 2]
        is_read = recurrence.counted_steps(max(begin, first), min(finish, end))
        if not is_read and not (begin > first and charge.ratchet[period]):
            return []
        floor_kw = self._meter.billed_kw(index, period)
        starts_kw, prices = charge.above_kw[period].tolist(), charge.price[period].tolist()
        if prices != sorted(prices):
            prices = _convex(prices, bisect_right(starts_kw, max(floor_kw, net_load_kw.max())) - 1)
        pieces, price_below = [], 0.0
        for tier in range(bisect_right(starts_kw, floor_kw) - 1, len(prices)):
            start_kw = max(starts_kw[tier], floor_kw)
            price = prices[tier] and prices[tier] * recurrence.share(period, first, end, start_kw)
            if price > price_below:
                pieces.append((price - price_below, start_kw))
                price_below = price
        return pieces

    def _readings(self, owners: list[Owner], first: int, end: int) -> Records:
        if owners != self._owners or end > self._ready_end:
            self._lay_out(owners, first, first + _READY_WINDOWS * (end - first))
        begun = first if self._whole_steps else self._interval_start(first)
        firsts = self._ready_firsts
        readings = self._ready[bisect_left(firsts, begun) : bisect_left(firsts, end)].copy()
        readings["first"] -= first
        readings["end"] -= first
        if not self._whole_steps:
            # An interval that the window's end cuts is taken to go on as it began.
            cut = readings[readings["end"] > end - first]
            cut["weight"] *= (cut["end"] - cut["first"]) / (end - first - cut["first"])
            cut["end"] = end - first
            readings[len(readings) - len(cut) :] = cut
            under_way = readings[: np.searchsorted(readings["first"], 0)]
            under_way["offset_kw"] = under_way["weight"] * self._meter.open_sum_kw
            under_way["first"] = 0
        return readings

    def _interval_start(self, step: int) -> int:
        return self._interval_edges[self._meter.tariff.interval[step]]

    def _lay_out(self, owners: list[Owner], first: int, end: int) -> None:
        """Keep the readings of `owners` over steps first <= t < end, counted from step 0."""
        edges, blocks = self._interval_edges, []
        for peak, (index, period) in enumerate(owners):
            charge = self._charges[index]
            for source in (*charge.remembered_by(period), period):
                begin, finish = self.recurrences[index].edges[source : source + 2]
                span = max(begin, self._interval_start(first)), min(finish, end)
                intervals = np.arange(*np.searchsorted(edges, span))
                intervals = intervals[charge.counts[edges[intervals]]]
                firsts, ends = edges[intervals], edges[intervals + 1]
                share = 1.0 if source == period else charge.ratchet[period]
                blocks.append(
                    make_readings(
                        len(firsts),
                        peak=peak,
                        first=firsts,
                        end=ends,
                        weight=share / (ends - firsts),
                    )
                )
        readings = np.concatenate(blocks, dtype=_NO_READINGS.dtype)
        self._ready = readings[np.argsort(readings["first"], kind="stable")]
        self._ready_firsts = self._ready["first"].tolist()
        self._owners, self._ready_end = owners, end


def _convex(prices: list[float], likely_tier: int) -> list[float]:
    """Prices that never fall from tier to tier, and are right in the likely one."""
    below = [min(prices[tier : likely_tier + 1]) for tier in range(likely_tier)]
    return below + [max(prices[likely_tier : tier + 1]) for tier in range(likely_tier, len(prices))]
