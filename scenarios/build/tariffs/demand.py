"""Demand charges and contracted capacity, laid over a study's billing periods."""

from dataclasses import replace

import numpy as np

from ....components.tariff import DemandCharge, Flags, Floats, Ints
from ...caps import MAX_NAME_LENGTH
from ...schema.tariff import Demand, DemandTier, Excess, PeakMemory, Seasonal, TariffSection
from ..context import Context
from .calendar import Calendar, Dates, month_of_year, step_dates
from .sources import Fail

_USUAL_EXCESS = (Excess(above=1.0, factor=2.0), Excess(above=1.1, factor=3.0))


def demand_charges(
    rate: TariffSection, calendar: Calendar, interval: Ints, context: Context, fail: Fail
) -> tuple[DemandCharge, ...]:
    """Every charge on demand, in one form."""
    demands = [_with_peak_so_far(demand, rate) for demand in rate.demand]
    if calendar.by_season(rate.demand_price, "demand_price").any() or (
        rate.tier_demand == "demand_price"
    ):
        memory = {name: getattr(rate, name) for name in PeakMemory.model_fields}
        price, period = rate.demand_price, rate.demand_period
        demands.insert(0, Demand(name="demand_price", price=price, period=period, **memory))
    elif rate.ratchet and not rate.given("demand_price"):
        fail("ratchet", "acts on demand_price, which is not given. Give it, or move the ratchet.")

    has_price = calendar.by_season(rate.contract_price, "contract_price").any()
    if rate.contract_kw is not None and not rate.given("contract_price"):
        fail("contract_kw", "has no price. Give contract_price, or a rate that has one.")
    if rate.contract_kw is None and has_price:
        context.warn(
            "tariff.contract_kw",
            "is not given, so each month's own peak is billed as the contracted capacity.",
        )
        demands.append(
            Demand(name="contract", price=rate.contract_price, initial_peak_kw=rate.initial_peak_kw)
        )
    layout = _Charges(rate, calendar, interval, context, fail)
    charges = [layout.build(demand, f'demand "{demand.name}"') for demand in demands]
    if rate.contract_kw is not None and has_price:
        charges += layout.contract(rate.contract_kw, len(charges))
    return tuple(charges)


def _with_peak_so_far(demand: Demand, rate: TariffSection) -> Demand:
    """The tariff's `initial_peak_kw` also holds for a charge that reads the same peak."""
    same_peak = not (demand.is_timed or demand.during) and demand.period == rate.demand_period
    if same_peak and not demand.given("initial_peak_kw"):
        return demand.model_copy(update={"initial_peak_kw": rate.initial_peak_kw})
    return demand


def _times(value: Seasonal, factor: float) -> Seasonal:
    return {k: v * factor for k, v in value.items()} if isinstance(value, dict) else value * factor


class _Charges:
    """Lays demand charges over the study's billing periods."""

    def __init__(
        self, rate: TariffSection, calendar: Calendar, interval: Ints, context: Context, fail: Fail
    ) -> None:
        self._rate, self._calendar, self._interval, self._fail = rate, calendar, interval, fail
        self._time, self._dates = context.time, step_dates(context.time)

    def contract(self, contract_kw: float, first_place: int) -> list[DemandCharge]:
        """Contracted capacity: paid for whether used or not, with the excess as tiers."""
        rate, charges = self._rate, list[DemandCharge]()
        excess = sorted(
            _USUAL_EXCESS if rate.excess is None else rate.excess, key=lambda e: e.above
        )
        parts = [(part.during, part.price) for part in rate.excess_period]
        for number, (during, own_price) in enumerate(parts or [([], None)]):
            price = rate.contract_price if own_price is None else own_price
            demand = Demand(
                name=f"contract, {during[0]}"[:MAX_NAME_LENGTH] if during else "contract",
                price=0,
                during=during or None,
                tier=[
                    DemandTier(above_kw=e.above * contract_kw, price=_times(price, e.factor))
                    for e in excess
                ],
                initial_peak_kw=0.0 if number else rate.initial_peak_kw,
            )
            charge = self.build(demand, f"excess_period {number + 1}" if during else "excess")
            before = tuple(range(first_place, first_place + number))
            charges.append(replace(charge, contract_kw=contract_kw, less_excess_of=before))
        months = np.unique(self._dates.astype("datetime64[M]"))
        standing = contract_kw * self._by_period(rate.contract_price, months, "contract_price")
        unused = None
        if rate.unused_contract_share < 1:
            unused = standing * np.where(self._seen_whole(months), rate.unused_contract_share, 1)
        charges[0] = replace(charges[0], standing=standing, unused_standing=unused)
        return charges

    def build(self, demand: Demand, place: str) -> DemandCharge:
        unit = "datetime64[D]" if demand.period == "day" else "datetime64[M]"
        periods, period = np.unique(self._dates.astype(unit), return_inverse=True)

        def by_period(value: Seasonal) -> Floats:
            return self._by_period(value, periods, place)

        above_kw = np.column_stack(
            [by_period(kw) for kw in (0, *(t.above_kw for t in demand.tier))]
        )
        if (np.diff(above_kw) < 0).any():
            self._fail(place, "has a tier that begins below the one before. List them rising.")
        ratchet = by_period(demand.ratchet)
        if ratchet.any() and demand.period == "day":
            self._fail(place, 'has a ratchet, which looks back by months. Bill it by "month".')
        prices = [demand.price, *(tier.price for tier in demand.tier)]
        remembered = np.array(demand.ratchet_set_in or range(1, 13)) - 1
        return DemandCharge(
            name=demand.name,
            counts=self._counts(demand, place),
            period=period,
            standing=np.zeros(len(periods)),
            above_kw=above_kw,
            price=np.column_stack([by_period(price) for price in prices]),
            initial_peak_kw=demand.initial_peak_kw,
            ratchet=ratchet,
            ratchet_periods=demand.ratchet_months,
            sets_ratchet=np.isin(month_of_year(periods), remembered),
            earlier_peak_kw=self._earlier_peaks_kw(demand, remembered, len(periods)),
            daily=demand.period == "day",
        )

    def _by_period(self, value: Seasonal, periods: Dates, place: str) -> Floats:
        """A month that lies in two seasons takes their values by its days in each."""
        days = np.arange(periods[0], periods[-1] + 1, dtype="datetime64[D]")
        values = self._calendar.by_season(value, place)[self._calendar.season_on(days)]
        owner = np.searchsorted(periods, days.astype(periods.dtype))
        firsts = values[np.searchsorted(owner, range(len(periods)))]
        return firsts + np.bincount(owner, values - firsts[owner]) / np.bincount(owner)

    def _seen_whole(self, months: Dates) -> Flags:
        """Which months lie within the study from their first minute to their last."""
        clock = self._time.wall_clock
        end = clock[-1] + np.timedelta64(self._time.step_minutes, "m")
        return (months >= clock[0]) & (months + 1 <= end)

    def _counts(self, demand: Demand, place: str) -> Flags:
        """A meter interval counts if any part of it lies within the charge's times."""
        table = self._calendar.table(demand, place)
        if demand.during is not None:
            names = [period.name for period in self._rate.period]
            for name in set(demand.during) - set(names):
                self._fail(place, f'during names "{name}", which is no period. Check its spelling.')
            tables = zip(names, self._calendar.period_tables, strict=True)
            table &= np.any([times for name, times in tables if name in demand.during], axis=0)
        return (np.bincount(self._interval, self._calendar.share(table)) > 0)[self._interval]

    def _earlier_peaks_kw(self, demand: Demand, remembered: Ints, periods: int) -> Floats:
        earlier_kw, first_month = np.zeros(periods), month_of_year(self._dates[:1])[0]
        history_kw = demand.previous_peaks_kw
        if history_kw is None:
            history_kw = self._rate.previous_peaks_kw
        for months_ago, peak_kw in enumerate(reversed(history_kw), start=1):
            if (first_month - months_ago) % 12 in remembered:
                within_reach = earlier_kw[: max(demand.ratchet_months - months_ago + 1, 0)]
                np.maximum(within_reach, peak_kw, out=within_reach)
        return earlier_kw
