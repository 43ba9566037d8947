"""A supply contract, laid over the steps of one study."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
ExportCredit = Literal["same-month", "paid-out", "carried"]


@dataclass(frozen=True, eq=False)
class EnergyTiers:
    """What tiers add to the import price during one time-of-use period.

    The month's whole import decides the tiers, and each period pays them on its share of it.
    A tier begins at `above_kwh + above_kwh_per_day * days + above_kwh_per_kw * the month's peak`,
    or at `within_kwh_per_kw` times that peak if this is lower.
    """

    share: Floats  # [step] how much of the step lies in the period
    above_kwh: Floats  # [tier], from the second tier on
    above_kwh_per_day: Floats
    above_kwh_per_kw: Floats
    extra_price: Floats  # per kWh, over the first tier's price
    within_kwh_per_kw: Floats | None = None  # [tier] inf where the tier lies in no block


@dataclass(frozen=True, eq=False)
class NetMetering:
    """Export comes off import within each pool: the times of one month that share a price.

    A pool's surplus rolls into a pool of the next month. Pools are numbered afresh in each month.
    """

    share: Floats  # [step, pool] how much of the step lies in the pool; each row adds up to 1
    price: Floats  # [month, pool] per kWh, in the first tier
    tiered: Flags  # [month, pool, each of `Tariff.energy_tiers`] whether the pool pays them
    rolls_to: Ints  # [month, pool] the next month's pool; -1 where the surplus lapses
    true_up_price: float  # per kWh by which export has outrun import when the year closes


@dataclass(frozen=True, eq=False)
class DemandCharge:
    """A charge on the highest meter reading of each billing period, a day or a month."""

    name: str
    counts: Flags  # [step] the same for all steps of a meter interval
    period: Ints  # [step] rises from 0
    standing: Floats  # [period] due whatever the demand: the price of the contracted capacity
    above_kw: Floats  # [period, tier] where each tier begins; the first is 0
    price: Floats  # [period, tier] per kW within the tier
    initial_peak_kw: float  # read in the first period, before the study
    # The demand billed is at least `ratchet` times the highest peak that the ratchet remembers.
    ratchet: Floats  # [period]
    ratchet_periods: int  # how far back it remembers
    sets_ratchet: Flags  # [period] whether it remembers this period
    earlier_peak_kw: Floats  # [period] what it remembers from before the study
    # Demand beyond a contract is paid for once: what earlier charges have billed comes off.
    less_excess_of: tuple[int, ...] = ()  # places in `Tariff.demand_charges`
    contract_kw: float = 0.0
    unused_standing: Floats | None = None  # [period] in place of `standing`, with no import at all
    daily: bool = False  # whether its periods are days

    def remembered_by(self, period: int) -> list[int]:
        """The study's periods whose peaks bear on the ratchet of `period`."""
        if not self.ratchet[period]:
            return []
        earlier = range(max(0, period - self.ratchet_periods), period)
        return [other for other in earlier if self.sets_ratchet[other]]

    def cost(self, period: int, billed_kw: float) -> float:
        """The charge for a period."""
        tiers = tiered_cost(billed_kw, self.above_kw[period], self.price[period])
        return float(self.standing[period]) + tiers


@dataclass(frozen=True, eq=False)
class Tariff:
    """Prices by step, and the charges of each calendar month that the study touches."""

    step_hours: float
    import_price: Floats  # [step] per kWh, in the first tier
    export_price: Floats
    interval: Ints  # [step] the meter interval; rises from 0
    holiday: Flags  # [step]
    month: Ints  # [step] rises from 0
    month_names: tuple[str, ...]  # "2025-07"
    days: Floats  # [month] calendar days that the study touches
    fixed_charge: Floats  # [month]
    closes_year: Flags  # [month] whether all that is carried is settled; the last month does
    minimum_charge: Floats | None = None  # [month]
    energy_tiers: tuple[EnergyTiers, ...] = ()
    demand_charges: tuple[DemandCharge, ...] = ()
    # With net metering no bill pays `export_price`: it is `import_price`, which export saves.
    net_metering: NetMetering | None = None
    tier_demand: int | None = None  # the charge whose billed demand is the tiers' peak
    tiers_in_order: bool = False  # each kWh pays the tier that the month has reached by then
    export_credit: ExportCredit = "same-month"
    yearly_minimum: Floats | None = None  # [month] for the year that the month closes, else 0
    # What each of `days` has added to a month's fixed and minimum charge.
    fixed_charge_per_day: float = 0.0
    minimum_charge_per_day: float = 0.0


_MONEY = {
    Tariff: (
        *("import_price", "export_price", "fixed_charge", "minimum_charge", "yearly_minimum"),
        *("fixed_charge_per_day", "minimum_charge_per_day"),
    ),
    EnergyTiers: ("extra_price",),
    DemandCharge: ("standing", "price", "unused_standing"),
    NetMetering: ("price", "true_up_price"),
}


def escalated(tariff: Tariff, factor: float) -> Tariff:
    """With every price and charge times `factor`."""

    def dearer(part: Any) -> Any:
        given = {name: getattr(part, name) for name in _MONEY[type(part)]}
        return replace(part, **{key: one * factor for key, one in given.items() if one is not None})

    return replace(
        dearer(tariff),
        energy_tiers=tuple(map(dearer, tariff.energy_tiers)),
        demand_charges=tuple(map(dearer, tariff.demand_charges)),
        net_metering=tariff.net_metering and dearer(tariff.net_metering),
    )


def tiered_cost(amount: float, starts: Floats, prices: Floats) -> float:
    """The cost of `amount` when each price holds from its start up to the next one."""
    return float(np.diff(prices, prepend=0.0) @ np.maximum(amount - starts, 0.0))


def tier_starts_kwh(tiers: EnergyTiers, days: float, peak_kw: float) -> Floats:
    """The month's import at which each further tier begins."""
    starts = tiers.above_kwh + tiers.above_kwh_per_day * days + tiers.above_kwh_per_kw * peak_kw
    if tiers.within_kwh_per_kw is not None:
        within = np.isfinite(tiers.within_kwh_per_kw)
        starts[within] = np.minimum(starts[within], tiers.within_kwh_per_kw[within] * peak_kw)
    return np.maximum.accumulate(starts)


def group_edges(group: Ints) -> list[int]:
    """The first step of each month, period or interval, and the number of steps."""
    return np.searchsorted(group, np.arange(group[-1] + 2)).tolist()
