"""From `[tariff]` to the prices and charges of one study."""

import numpy as np

from ....components.tariff import DemandCharge, EnergyTiers, Flags, Floats, Ints, Tariff
from ....components.time_axis import TimeAxis
from ...schema.calendar import DAY_MINUTES
from ...schema.tariff import (
    Demand,
    DemandTier,
    EnergyTier,
    Excess,
    PeakMemory,
    Seasonal,
    TariffSection,
)
from ..context import Context
from .calendar import Calendar, month_of_year, step_dates, step_minute
from .sources import Fail, complete_rate


def build_tariff(section: TariffSection, context: Context) -> Tariff:
    """The tariff over the study's steps."""
    return lay_out_rate(*complete_rate(section, context), context)


def lay_out_rate(rate: TariffSection, fail: Fail, context: Context) -> Tariff:
    """The same, for a section that `complete_rate` has filled in."""
    time = context.time
    calendar = Calendar(rate, time, fail)
    dates = step_dates(time)
    months, month = np.unique(dates.astype("datetime64[M]"), return_inverse=True)
    days = np.unique(np.unique(dates).astype("datetime64[M]"), return_counts=True)[1].astype(float)
    interval = _intervals(time, rate.meter_minutes, fail)

    adjustment = calendar.by_season(rate.adjustment_price, "adjustment_price")
    import_price = context.series(rate.import_price, "tariff.import_price", unit="price")
    import_price = import_price + adjustment[calendar.season_on(dates)]
    export_price = context.series(rate.export_price, "tariff.export_price", unit="price")
    tiers = []
    for period, table in zip(rate.period, calendar.period_tables, strict=True):
        share = calendar.share(table)
        import_price = import_price + share * period.import_price
        export_price = export_price + share * period.export_price
        if period.tier and share.any():
            tiers.append(_energy_tiers(period.tier, share, period.import_price))
    if rate.tier:
        tiers.append(_energy_tiers(rate.tier, np.ones(time.steps), _flat_price(rate, fail)))

    minimum_charge = None
    if rate.minimum_charge is not None or rate.minimum_charge_per_day is not None:
        minimum_charge = (rate.minimum_charge or 0.0) + days * (rate.minimum_charge_per_day or 0.0)
    charges = _Charges(rate, calendar, time, interval, fail)
    return Tariff(
        step_hours=time.step_hours,
        import_price=import_price,
        export_price=export_price,
        interval=interval,
        holiday=calendar.holiday,
        month=month,
        month_names=tuple(map(str, months)),
        days=days,
        fixed_charge=rate.fixed_charge + days * rate.fixed_charge_per_day,
        minimum_charge=minimum_charge,
        energy_tiers=tuple(tiers),
        demand_charges=tuple(map(charges.build, _demands(rate, calendar, context, fail))),
    )


def _intervals(time: TimeAxis, meter_minutes: int | None, fail: Fail) -> Ints:
    """Meter intervals begin on the clock's multiples of their length. A longer step is its own."""
    if meter_minutes is None or meter_minutes <= time.step_minutes:
        return np.arange(time.steps)
    minute = step_minute(time)
    if DAY_MINUTES % meter_minutes:
        fail("meter_minutes", f"is {meter_minutes}, which does not divide a day. Try 15, 30 or 60.")
    if meter_minutes % time.step_minutes or minute[0] % time.step_minutes:
        fail(
            "meter_minutes",
            f"is {meter_minutes}, and steps of {time.step_minutes} minutes from "
            f"{time.start:%H:%M} straddle its intervals. Change it, or the study's steps.",
        )
    begins = (minute % meter_minutes == 0) | (
        np.diff(step_dates(time).astype(np.int64), prepend=0) > 0
    )
    begins[0] = True
    return np.cumsum(begins) - 1


def _flat_price(rate: TariffSection, fail: Fail) -> float:
    """The first tier's price, where a tier for all times gives its own price and not an extra."""
    if all(tier.import_price is None for tier in rate.tier):
        return 0.0
    if rate.period or not isinstance(rate.import_price, int | float):
        fail("tier", "has an import_price, but the price below it varies. Give extra_price.")
    return rate.import_price


def _energy_tiers(tiers: list[EnergyTier], share: Floats, first_price: float) -> EnergyTiers:
    above_kwh, per_day, per_kw = np.array([tier.threshold for tier in tiers]).T
    extra = [
        t.extra_price if t.import_price is None else t.import_price - first_price for t in tiers
    ]
    return EnergyTiers(share, above_kwh, per_day, per_kw, np.array(extra))


class _Contract(Demand):
    """Contracted capacity: paid for whether used or not, with the excess as tiers."""

    contract_kw: float


def _demands(rate: TariffSection, calendar: Calendar, context: Context, fail: Fail) -> list[Demand]:
    """Every charge on demand, in one form."""
    demands = [_with_peak_so_far(demand, rate) for demand in rate.demand]
    if calendar.by_season(rate.demand_price, "demand_price").any():
        memory = {name: getattr(rate, name) for name in PeakMemory.model_fields}
        price, period = rate.demand_price, rate.demand_period
        demands.insert(0, Demand(name="demand_price", price=price, period=period, **memory))
    elif rate.ratchet and not rate.given("demand_price"):
        fail("ratchet", "acts on demand_price, which is not given. Give it, or move the ratchet.")

    prices = calendar.by_season(rate.contract_price, "contract_price")
    if rate.contract_kw is not None and not rate.given("contract_price"):
        fail("contract_kw", "has no price. Give contract_price, or a rate that has one.")
    if rate.contract_kw is None and prices.any():
        context.warn(
            "tariff.contract_kw",
            "is not given, so each month's own peak is billed as the contracted capacity.",
        )
        demands.append(
            Demand(name="contract", price=rate.contract_price, initial_peak_kw=rate.initial_peak_kw)
        )
    elif rate.contract_kw is not None and prices.any():
        excess = rate.excess
        if excess is None:
            excess = [Excess(above=1.0, factor=2.0), Excess(above=1.1, factor=3.0)]
        tiers = [
            DemandTier(
                above_kw=e.above * rate.contract_kw, price=_times(rate.contract_price, e.factor)
            )
            for e in sorted(excess, key=lambda surcharge: surcharge.above)
        ]
        demands.append(
            _Contract(
                name="contract",
                price=0,
                tier=tiers,
                contract_kw=rate.contract_kw,
                initial_peak_kw=rate.initial_peak_kw,
            )
        )
    return demands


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
        self, rate: TariffSection, calendar: Calendar, time: TimeAxis, interval: Ints, fail: Fail
    ) -> None:
        self._rate, self._calendar, self._interval, self._fail = rate, calendar, interval, fail
        self._dates = step_dates(time)

    def build(self, demand: Demand) -> DemandCharge:
        place = f'demand "{demand.name}"'
        unit = "datetime64[D]" if demand.period == "day" else "datetime64[M]"
        periods, period = np.unique(self._dates.astype(unit), return_inverse=True)

        def by_period(value: Seasonal) -> Floats:
            """A month that lies in two seasons takes their values by its days in each."""
            days = np.arange(periods[0], periods[-1] + 1, dtype="datetime64[D]")
            values = self._calendar.by_season(value, place)[self._calendar.season_on(days)]
            owner = np.searchsorted(periods, days.astype(unit))
            firsts = values[np.searchsorted(owner, range(len(periods)))]
            return firsts + np.bincount(owner, values - firsts[owner]) / np.bincount(owner)

        above_kw = np.column_stack(
            [by_period(kw) for kw in (0, *(t.above_kw for t in demand.tier))]
        )
        if (np.diff(above_kw) < 0).any():
            self._fail(place, "has a tier that begins below the one before. List them rising.")
        ratchet = by_period(demand.ratchet)
        if ratchet.any() and demand.period == "day":
            self._fail(place, 'has a ratchet, which looks back by months. Bill it by "month".')
        prices = [demand.price, *(tier.price for tier in demand.tier)]
        standing = np.zeros(len(periods))
        if isinstance(demand, _Contract):
            standing = demand.contract_kw * by_period(self._rate.contract_price)
        remembered = np.array(demand.ratchet_set_in or range(1, 13)) - 1
        return DemandCharge(
            name=demand.name,
            counts=self._counts(demand, place),
            period=period,
            standing=standing,
            above_kw=above_kw,
            price=np.column_stack([by_period(price) for price in prices]),
            initial_peak_kw=demand.initial_peak_kw,
            ratchet=ratchet,
            ratchet_periods=demand.ratchet_months,
            sets_ratchet=np.isin(month_of_year(periods), remembered),
            earlier_peak_kw=self._earlier_peaks_kw(demand, remembered, len(periods)),
        )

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
        for months_ago, peak_kw in enumerate(reversed(self._rate.previous_peaks_kw), start=1):
            if (first_month - months_ago) % 12 in remembered:
                within_reach = earlier_kw[: max(demand.ratchet_months - months_ago + 1, 0)]
                np.maximum(within_reach, peak_kw, out=within_reach)
        return earlier_kw
