"""From `[tariff]` to the prices and charges of one study."""

import numpy as np

from ....components.tariff import DemandCharge, EnergyTiers, Flags, Floats, Ints, Tariff
from ....components.time_axis import TimeAxis
from ...schema.calendar import DAY_MINUTES
from ...schema.tariff import EnergyTier, TariffSection
from ..context import Context
from .calendar import Calendar, month_of_year, step_dates, step_minute
from .demand import demand_charges
from .net_metering import is_net_metered, lay_out_pools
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
    base_price = context.series(rate.import_price, "tariff.import_price", unit="price")
    import_price = base_price = base_price + adjustment[calendar.season_on(dates)]
    export_price = context.series(rate.export_price, "tariff.export_price", unit="price")
    tiers, tiered_periods = [], list[int | None]()
    for index, (period, table) in enumerate(zip(rate.period, calendar.period_tables, strict=True)):
        share = calendar.share(table)
        import_price = import_price + share * period.import_price
        export_price = export_price + share * period.export_price
        if period.tier and share.any():
            tiers.append(_energy_tiers(period.tier, share, period.import_price))
            tiered_periods.append(index)
    if rate.tier:
        tiers.append(_energy_tiers(rate.tier, np.ones(time.steps), _flat_price(rate, fail)))
        tiered_periods.append(None)

    closes_year = month_of_year(months) == rate.true_up_month - 1
    closes_year[-1] = True
    net_metering = None
    if is_net_metered(rate, context, fail):
        net_metering = lay_out_pools(rate, calendar, dates, base_price, tiered_periods, fail)
        export_price = import_price

    minimum_charge = None
    if rate.minimum_charge is not None or rate.minimum_charge_per_day is not None:
        minimum_charge = (rate.minimum_charge or 0.0) + days * (rate.minimum_charge_per_day or 0.0)
    charges = demand_charges(rate, calendar, interval, context, fail)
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
        closes_year=closes_year,
        minimum_charge=minimum_charge,
        energy_tiers=tuple(tiers),
        demand_charges=charges,
        net_metering=net_metering,
        tier_demand=_tier_demand(rate, charges, fail),
        tiers_in_order=rate.tiers_in_order and not rate.net_metering and len(rate.period) > 1,
        export_credit="same-month" if rate.net_metering else rate.export_credit,
        yearly_minimum=_yearly_minimum(rate, closes_year),
        fixed_charge_per_day=rate.fixed_charge_per_day,
        minimum_charge_per_day=rate.minimum_charge_per_day or 0.0,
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
    within = np.array([tier.within_kwh_per_kw or np.inf for tier in tiers])
    nested = np.isfinite(within).any()
    return EnergyTiers(
        share, above_kwh, per_day, per_kw, np.array(extra), within if nested else None
    )


def _tier_demand(rate: TariffSection, charges: tuple[DemandCharge, ...], fail: Fail) -> int | None:
    """The place of the charge that `tier_demand` names."""
    if rate.tier_demand is None:
        return None
    periods = {"demand_price": rate.demand_period} | {d.name: d.period for d in rate.demand[::-1]}
    if periods.get(rate.tier_demand) != "month":
        fail(
            "tier_demand",
            f'is "{rate.tier_demand}", which is no monthly demand charge. Name one of '
            '[[tariff.demand]], or "demand_price".',
        )
    return [charge.name for charge in charges].index(rate.tier_demand)


def _yearly_minimum(rate: TariffSection, closes_year: Flags) -> Floats | None:
    """Part of a billing year owes a twelfth for each month begun."""
    if rate.minimum_charge_per_year is None:
        return None
    minimum = np.zeros(len(closes_year))
    months = np.diff(np.flatnonzero(closes_year), prepend=-1)
    minimum[closes_year] = rate.minimum_charge_per_year * months / 12
    return minimum
