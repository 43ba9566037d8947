"""The tariff and the bids as a window of the scheduling problem sees them."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....components.bidding import (
    Bidding,
    Notice,
    answer_offer,
    baseline_kw,
    baseline_raising_prices,
    highest_import_kw,
    longest_event_steps,
    reduction_prices,
)
from ....components.meter import Meter, Registers
from ....components.tariff import Tariff, tier_starts_kwh
from ...problem import Floats, Problem, Records, make_bids, with_links
from ..terminal_value.peaks import Relief
from .bill_terms import CARRIED_WORTH, Rest, price_bill
from .demand_terms import DemandTerms, Owner
from .linear import Choices, Key

_NO_BIDS = make_bids(0)
_BISECTIONS = 7
_THRIFT = 1e-3  # of the plain prices, which a re-plan adds to the bill


class Terms(NamedTuple):
    """A window's share of `Problem`. The arrays may be views or shared: never write to them."""

    import_price: Floats
    export_price: Floats
    peaks: Records
    readings: Records
    bids: Records
    owners: list[Owner]  # of each peak
    choices: Choices
    bill: tuple[Records, Records, Records] | None = None  # extras, links and terms
    offset: float = 0.0  # the bill, less what the problem makes of it
    approximated: tuple[str, ...] = ()

    def into(self, problem: Problem) -> Problem:
        """The problem under these terms. Its steps are written to."""
        problem.steps["import_price"] = self.import_price
        problem.steps["export_price"] = self.export_price
        problem = problem._replace(peaks=self.peaks, readings=self.readings, bids=self.bids)
        if self.bill is None:
            return problem
        return with_links(problem, *self.bill)


class Billing(NamedTuple):
    """How to plan for the whole bill."""

    most_kw: float  # more than could flow at the meter
    forced: Mapping[Key, int]
    grid_kw: Floats | None = None  # an earlier plan's power, in place of the net load
    rest: Rest | None = None
    reliefs: Mapping[Owner, Relief] = {}
    whole_study: bool = False


class TariffOutlook:
    """What the agent knows of its bill: the contracts, its meter, and the utility's notices."""

    def __init__(self, tariff: Tariff, bidding: Bidding | None = None) -> None:
        self.meter = Meter(tariff)
        self._tariff, self._bidding = tariff, bidding
        self.demand = DemandTerms(self.meter)
        netted, least = tariff.net_metering is not None, tariff.minimum_charge is not None
        self.by_month = bool(tariff.energy_tiers) or netted or least  # whether its energy matters
        self._recent_kw: deque[float] = deque(maxlen=longest_event_steps(bidding))
        self._listed = [event.notice() for event in bidding.events] if bidding else []

    def record(self, grid_kw: float) -> None:
        """Read the step that has just ended."""
        self.meter.record(grid_kw)
        self._recent_kw.append(grid_kw)

    def state(self) -> dict[str, Any]:
        """All that it remembers, as plain JSON."""
        return {"meter": self.meter.state(), "recent_kw": list(self._recent_kw)}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from an earlier `state`."""
        self.meter.restore(state["meter"])
        self._recent_kw.extend(state["recent_kw"])

    def window(
        self,
        load_kw: Floats,
        net_load_kw: Floats,
        notices: Sequence[Notice] = (),
        billing: Billing | None = None,
    ) -> Terms:
        """The terms from the first step not yet read, for as long as the forecasts go.

        `net_load_kw` is the load less wind and PV; `notices` are the utility's open ones. Without
        `billing`, tiers are only the prices that the month is heading for.
        """
        tariff, first = self._tariff, self.meter.steps_read
        end = first + len(load_kw)
        choices, whole = Choices(billing and billing.forced), bool(billing and billing.whole_study)
        grid_kw = net_load_kw if billing is None or billing.grid_kw is None else billing.grid_kw
        demand = self.demand.window(grid_kw, choices, whole)
        saved = 0.0
        for index, owner in enumerate(demand.owners):
            if billing is not None and owner in billing.reliefs:
                lowest = demand.owners.index(owner) == index
                saved += billing.reliefs[owner].write(demand.peaks[index], lowest)
        prices = tariff.import_price[first:end], tariff.export_price[first:end]
        terms = Terms(*prices, demand.peaks, demand.readings, _NO_BIDS, demand.owners, choices)
        if billing is not None and (self.by_month or whole):
            priced = price_bill(self.meter, demand, grid_kw, billing.most_kw, billing.rest, choices)
            terms = terms._replace(offset=priced.offset - saved, approximated=priced.approximated)
            if self.by_month:
                # What only seems free, under a minimum or a surplus, is not to be wasted.
                thrift = 0.0 if whole else _THRIFT
                sold = prices[tariff.net_metering is None]
                priced.peaks["price"] += thrift * demand.peaks["price"]
                terms = terms._replace(
                    import_price=priced.import_price + thrift * prices[0],
                    export_price=priced.export_price + thrift * sold,
                    peaks=priced.peaks,
                    bill=(priced.extras, priced.links, priced.terms),
                )
        elif tariff.energy_tiers:
            terms = terms._replace(import_price=prices[0] + self.heading_prices(net_load_kw))
        elif demand.offsets:
            terms = terms._replace(offset=sum(demand.offsets.values()) - saved)
        if self._bidding is None:
            return terms
        import_price = terms.import_price
        bids, bidding = _NO_BIDS, self._bidding
        events = [e for e in (*self._listed, *notices) if e["first"] < end and e["end"] > first]
        if bidding.raise_baseline:
            import_price = self._raising_prices(bidding, import_price, load_kw, events)
        if events and bidding.strategy == "optimal":
            bids = self._bids(bidding, events, end)
        elif events and bidding.strategy == "virtual-prices":
            import_price = self._reducing_prices(bidding, import_price, load_kw, events)
        return terms._replace(import_price=import_price, bids=bids)

    def month_end(self, step: int) -> int:
        return self.meter.month_edges[self._tariff.month[step] + 1]

    def margins(self, steps: slice) -> list[Floats]:
        """What may come to be added to these steps' import prices, by how the month ends."""
        tariff = self._tariff
        added = [np.zeros(steps.stop - steps.start)]
        for tier in range(max((len(one.extra_price) for one in tariff.energy_tiers), default=0)):
            parts = [
                one.extra_price[: tier + 1][-1] * one.share[steps] for one in tariff.energy_tiers
            ]
            added.append(np.sum(parts, axis=0))
        if tariff.minimum_charge is not None or tariff.net_metering is not None:
            added.append(-tariff.import_price[steps])
        return added

    def heading_prices(self, net_load_kw: Floats) -> Floats:
        """What one more kWh adds through the tiers, if each month goes on as these steps do."""
        first = self.meter.steps_read
        end = first + len(net_load_kw)
        tariff, meter = self._tariff, self.meter
        netted = tariff.net_metering is not None
        import_kw = net_load_kw if netted else np.maximum(net_load_kw, 0.0)
        extra = np.zeros(end - first)
        for month in range(tariff.month[first], tariff.month[end - 1] + 1):
            begin, finish = max(meter.month_edges[month], first), meter.month_edges[month + 1]
            seen = slice(begin - first, min(finish, end) - first)
            ahead_kw = import_kw[seen].sum() + max(finish - end, 0) * import_kw.mean()
            so_far = meter.month if begin == first else Registers()
            month_kwh = so_far.import_kwh + ahead_kw * tariff.step_hours
            if netted and begin == first:
                month_kwh += sum(so_far.net_kwh) - sum(meter.carried.pool_kwh) - so_far.import_kwh
            peak_kw = max(so_far.peak_kw, import_kw[seen].max())
            for tiers in tariff.energy_tiers:
                passed = (tier_starts_kwh(tiers, tariff.days[month], peak_kw) <= month_kwh).sum()
                if passed:
                    extra[seen] += tiers.extra_price[passed - 1] * tiers.share[first:end][seen]
        return extra

    def netted_prices(self, added: Floats, plan: Callable[[Floats], Floats]) -> Floats:
        """Lower these additions in each period that net metering would leave with a surplus.

        `plan` gives the power at the meter under any additions. A period that ends even has a price
        between its own and a surplus's worth, which is found by bisection.
        """
        tariff, meter, first = self._tariff, self.meter, self.meter.steps_read
        net, steps = tariff.net_metering, slice(first, first + len(added))
        assert net is not None
        month, share, price = tariff.month[steps], net.share[steps], tariff.import_price[steps]
        surplus_price = np.maximum(
            CARRIED_WORTH * price * ~tariff.closes_year[month], net.true_up_price
        )
        room = np.maximum(price + added - surplus_price, 0.0)
        starts = np.flatnonzero(np.diff(month, prepend=-1))
        lowered, trial = np.zeros((len(starts), share.shape[1])), added  # shares of `room`
        for turn in range(_BISECTIONS):
            owed_kwh = np.add.reduceat(share * plan(trial)[:, None], starts) * tariff.step_hours
            owed_kwh[0] += np.subtract(meter.month.net_kwh, meter.carried.pool_kwh)
            owed_kwh[1:] += owed_kwh[0].clip(max=0)
            moved = (lowered - np.sign(owed_kwh) / 2**turn).clip(0, 1)
            if (moved == lowered).all():
                break
            lowered = moved
            trial = added - room * (share * lowered[month - month[0]]).sum(axis=1)
        return trial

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


def accepted_offers(bidding: Bidding | None, power_kw: Floats) -> list[Notice]:
    """The events of a whole study, with the baselines that this power at the meter gives them."""
    notices = []
    if bidding is not None and (programme := bidding.programme) is not None:
        windows = zip(programme.first, programme.end, strict=True)
        peak_kw = [float(power_kw[first:end].max(initial=0.0)) for first, end in windows]
        event_days: list[int] = []
        for day in np.flatnonzero(programme.offered).tolist():
            answer = answer_offer(bidding, day, event_days)
            if answer.outcome == "accepted":
                event_days.append(day)
                baseline = baseline_kw(programme, answer.baseline_from, peak_kw)
                notices.append(programme.notice_for(day, baseline))
    return notices
