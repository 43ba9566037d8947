"""The tariff and the bids as a window of the scheduling problem sees them."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...components.bidding import (
    Bidding,
    Notice,
    answer_offer,
    baseline_kw,
    baseline_raising_prices,
    highest_import_kw,
    longest_event_steps,
    reduction_prices,
)
from ...components.meter import Meter, Registers
from ...components.tariff import Tariff, tier_starts_kwh
from ..problem import Floats, Records, make_bids
from .demand_terms import DemandTerms

_NO_BIDS = make_bids(0)


class Terms(NamedTuple):
    """A window's share of `Problem`. The arrays may be views or shared: never write to them."""

    import_price: Floats
    export_price: Floats
    peaks: Records
    readings: Records
    bids: Records


class TariffOutlook:
    """What the agent knows of its bill: the contracts, its meter, and the utility's notices."""

    def __init__(self, tariff: Tariff, bidding: Bidding | None = None) -> None:
        self.meter = Meter(tariff)
        self._tariff, self._bidding = tariff, bidding
        self._demand = DemandTerms(self.meter)
        self._recent_kw: deque[float] = deque(maxlen=longest_event_steps(bidding))
        self._listed = [event.notice() for event in bidding.events] if bidding else []

    def record(self, grid_kw: float) -> None:
        """Read the step that has just ended."""
        for recurrence in self._demand.recurrences:
            recurrence.record(self.meter.steps_read, grid_kw)
        self.meter.record(grid_kw)
        self._recent_kw.append(grid_kw)

    def state(self) -> dict[str, Any]:
        """All that it remembers, as plain JSON."""
        return {
            "meter": self.meter.state(),
            "recent_kw": list(self._recent_kw),
            "days": [recurrence.state() for recurrence in self._demand.recurrences],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from an earlier `state`."""
        self.meter.restore(state["meter"])
        self._recent_kw.extend(state["recent_kw"])
        for recurrence, days in zip(self._demand.recurrences, state["days"], strict=True):
            recurrence.restore(days)

    def window(self, load_kw: Floats, net_load_kw: Floats, notices: Sequence[Notice] = ()) -> Terms:
        """The terms from the first step not yet read, for as long as the forecasts go.

        `net_load_kw` is the load less wind and PV; `notices` are the utility's open ones.
        """
        first = self.meter.steps_read
        end = first + len(load_kw)
        import_price = self._tariff.import_price[first:end]
        if self._tariff.energy_tiers:
            import_price = import_price + self._tier_prices(first, end, net_load_kw)
        bids, bidding = _NO_BIDS, self._bidding
        if bidding is not None:
            events = [e for e in (*self._listed, *notices) if e["first"] < end and e["end"] > first]
            if bidding.raise_baseline:
                import_price = self._raising_prices(bidding, import_price, load_kw, events)
            if events and bidding.strategy == "optimal":
                bids = self._bids(bidding, events, end)
            elif events and bidding.strategy == "virtual-prices":
                import_price = self._reducing_prices(bidding, import_price, load_kw, events)
        peaks, readings = self._demand.window(net_load_kw)
        return Terms(import_price, self._tariff.export_price[first:end], peaks, readings, bids)

    def _tier_prices(self, first: int, end: int, net_load_kw: Floats) -> Floats:
        """What one more kWh adds through the tiers, if each month goes on as the window does."""
        tariff, meter = self._tariff, self.meter
        import_kw = np.maximum(net_load_kw, 0.0)
        extra = np.zeros(end - first)
        for month in range(tariff.month[first], tariff.month[end - 1] + 1):
            begin, finish = max(meter.month_edges[month], first), meter.month_edges[month + 1]
            seen = slice(begin - first, min(finish, end) - first)
            ahead_kw = import_kw[seen].sum() + max(finish - end, 0) * import_kw.mean()
            so_far = meter.month if begin == first else Registers()
            month_kwh = so_far.import_kwh + ahead_kw * tariff.step_hours
            peak_kw = max(so_far.peak_kw, import_kw[seen].max())
            for tiers in tariff.energy_tiers:
                passed = (tier_starts_kwh(tiers, tariff.days[month], peak_kw) <= month_kwh).sum()
                if passed:
                    extra[seen] += tiers.extra_price[passed - 1] * tiers.share[first:end][seen]
        return extra

    def _bids(self, bidding: Bidding, events: list[Notice], end: int) -> Records:
        first = self.meter.steps_read
        bids = make_bids(len(events))
        for index, event in enumerate(events):
            bids[index] = (
                max(event["first"] - first, 0),
                min(event["end"], end) - first,
                event["price"] * event["hours"],
                event["baseline_kw"],
                bidding.min_reduction_kw,
                highest_import_kw(self._recent_kw, first - event["first"]),
            )
        return bids

    def _reducing_prices(
        self, bidding: Bidding, price: Floats, load_kw: Floats, events: list[Notice]
    ) -> Floats:
        first, virtual = self.meter.steps_read, price.copy()
        for event in events:
            steps = slice(max(event["first"] - first, 0), event["end"] - first)
            peak_price = max(self._day_prices(event["end"]).max(), price[steps].max())
            virtual[steps] = reduction_prices(
                load_kw[steps], peak_price, bidding.virtual_price_spread
            )
        return virtual

    def _raising_prices(
        self, bidding: Bidding, price: Floats, load_kw: Floats, events: list[Notice]
    ) -> Floats:
        programme, first, virtual = bidding.programme, self.meter.steps_read, price.copy()
        assert programme is not None
        days = range(
            np.searchsorted(programme.end, first, side="right"),
            np.searchsorted(programme.first, first + len(price)),
        )
        event_steps = {event["first"] for event in events}
        for day in days:
            if programme.eligible[day] and programme.first[day] not in event_steps:
                steps = slice(max(programme.first[day] - first, 0), programme.end[day] - first)
                virtual[steps] = baseline_raising_prices(
                    load_kw[steps], price[steps].max(), self._day_prices(programme.end[day]).min()
                )
        return virtual

    def _day_prices(self, end: int) -> Floats:
        """The tariff's prices in the 24 hours before the study's step `end`."""
        return self._tariff.import_price[max(end - round(24 / self._tariff.step_hours), 0) : end]


def study_terms(
    tariff: Tariff,
    bidding: Bidding | None,
    load_kw: Floats,
    net_load_kw: Floats,
    grid_kw: Floats | None = None,
) -> Terms:
    """The terms for a whole study, knowing which offers the utility will accept.

    Their baselines depend on the plan itself. They are taken from `grid_kw`, an earlier plan's
    power, and without one from the net load.
    """
    notices = []
    if bidding is not None and (programme := bidding.programme) is not None:
        power_kw = net_load_kw if grid_kw is None else grid_kw
        windows = zip(programme.first, programme.end, strict=True)
        peak_kw = [float(power_kw[first:end].max(initial=0.0)) for first, end in windows]
        event_days: list[int] = []
        for day in np.flatnonzero(programme.offered).tolist():
            answer = answer_offer(bidding, day, event_days)
            if answer.outcome == "accepted":
                event_days.append(day)
                baseline = baseline_kw(programme, answer.baseline_from, peak_kw)
                notices.append(programme.notice_for(day, baseline))
    return TariffOutlook(tariff, bidding).window(load_kw, net_load_kw, notices)
