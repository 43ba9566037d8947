"""Demand charges as the peaks and readings of a window."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from ....components.meter import Meter
from ....components.tariff import group_edges
from ...problem import Floats, Records, make_peaks, make_readings
from .linear import Choices

_NO_PEAKS, _NO_READINGS = make_peaks(0), make_readings(0)
_READY_WINDOWS = 8  # readings are laid out this far ahead, and sliced for each window

Piece = tuple[float, float]  # a price per kW, and the floor above which it is due
Owner = tuple[int, int]  # a charge and one of its periods


class Demand(NamedTuple):
    peaks: Records
    readings: Records
    owners: list[Owner]  # of each peak
    offsets: dict[Owner, float]  # what a choice of tier adds to the charge at the floor


class DemandTerms:
    """Turns each charge, in each period that a window touches, into one peak per rise in price."""

    def __init__(self, meter: Meter) -> None:
        self._meter, self._charges = meter, meter.tariff.demand_charges
        self._interval_edges = np.array(group_edges(meter.tariff.interval))
        self._whole_steps = len(self._interval_edges) == len(meter.tariff.interval) + 1
        self.edges = [group_edges(charge.period) for charge in self._charges]
        self._counted = [np.append(0, np.cumsum(charge.counts)) for charge in self._charges]
        self._owners: list[Owner] = []
        self._ready_end = 0
        self._ready = _NO_READINGS
        self._ready_firsts: list[int] = []

    def window(self, grid_kw: Floats, choices: Choices, foreseen: bool = False) -> Demand:
        """For the steps from the first not yet read, in which this power is expected.

        With `foreseen`, that power also tells what excess the earlier charges will bill.
        """
        first = self._meter.steps_read
        end = first + len(grid_kw)
        pieces: list[Piece] = []
        owners: list[Owner] = []
        offsets: dict[Owner, float] = {}
        for index, (charge, edges) in enumerate(zip(self._charges, self.edges, strict=True)):
            for period in range(bisect_right(edges, first) - 1, bisect_left(edges, end)):
                begin, finish = max(edges[period], first), min(edges[period + 1], end)
                is_read = self._counted[index][finish] > self._counted[index][begin]
                if not is_read and not (begin > first and charge.ratchet[period]):
                    continue
                seen_kw = grid_kw[begin - first : finish - first]
                floor_kw, starts_kw, prices = self._tiers(
                    index, period, seen_kw if foreseen else None
                )
                if prices != sorted(prices):
                    peak_kw = max(floor_kw, (seen_kw * charge.counts[begin:finish]).max())
                    likely = bisect_right(starts_kw, peak_kw) - 1
                    # Counted from the top, so that a choice outlasts a rise of the floor.
                    top = len(prices) - 1
                    tier = top - choices.pick(("demand", index, period), top + 1, top - likely)
                    convex = _convex(prices, tier)
                    lower = np.subtract(prices, convex)[:tier]
                    offsets[index, period] = float(lower @ np.diff(starts_kw)[:tier])
                    prices = convex
                for start_kw, price, below in zip(starts_kw, prices, [0.0, *prices], strict=False):
                    if price > below:
                        pieces.append((price - below, start_kw))
                        owners.append((index, period))
        if not pieces:
            return Demand(_NO_PEAKS, _NO_READINGS, owners, offsets)
        peaks = make_peaks(len(pieces))
        peaks["price"], peaks["floor_kw"] = zip(*pieces, strict=True)
        return Demand(peaks, self._readings(owners, first, end), owners, offsets)

    def next_price(self, index: int, period: int) -> Piece:
        """The first price that a higher peak would pay, and from where."""
        _, starts_kw, prices = self._tiers(index, period, None)
        return next(
            (piece for piece in zip(prices, starts_kw, strict=True) if piece[0]), (0.0, 0.0)
        )

    def open_reading(self) -> tuple[float, float]:
        """The coming reading is the first plus the second times the import from now to its end."""
        step = self._meter.steps_read
        first, end = self._interval_edges[self._meter.tariff.interval[step] :][:2].tolist()
        return self._meter.open_sum_kw / (end - first), (end - step) / (end - first)

    def _tiers(
        self, index: int, period: int, seen_kw: Floats | None
    ) -> tuple[float, list[float], list[float]]:
        """The demand that is billed already, and the starts and prices of the tiers from there."""
        charge, meter = self._charges[index], self._meter
        floor_kw, paid_kw = meter.billed_kw(index, period), 0.0
        for other in charge.less_excess_of:
            peak_kw = meter.billed_kw(other, period)
            if seen_kw is not None:
                begin = self.edges[index][period]
                counts = self._charges[other].counts[begin : begin + len(seen_kw)]
                peak_kw = max(peak_kw, (seen_kw * counts).max())
            paid_kw = max(paid_kw, peak_kw - charge.contract_kw)
        starts_kw = [0.0, *(charge.above_kw[period, 1:] + paid_kw).tolist()]
        tier = bisect_right(starts_kw, floor_kw) - 1
        return floor_kw, [floor_kw, *starts_kw[tier + 1 :]], charge.price[period, tier:].tolist()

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
                begin, finish = self.edges[index][source : source + 2]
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
