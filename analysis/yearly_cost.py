"""What a year costs that is like a run of any length.

A run pays in full for each month and day that it begins. A year has twelve months, however the
run cuts them, so the run is billed again with only its own share of each month's charges.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..components.investment import studies_per_year
from ..components.tariff import DemandCharge, EnergyTiers, Flags, Floats, Tariff
from ..components.time_axis import TimeAxis
from ..scenarios.schema.calendar import DAY_MINUTES
from .audit.billing import derive_bills
from .result import Result


class _Shares(NamedTuple):
    """How much of the calendar a study has."""

    of_day: Floats  # [step] of the step's day
    days: Floats  # [month]
    of_month: Floats  # [month]
    of_charges: Floats  # [month] nearly the same, and such that a year of studies has twelve


def cost_per_year(run: Result) -> float:
    time, tariff, cost = run.scenario.time, run.scenario.tariff, run.summary["cost"]
    if tariff is not None:
        shares = _shares(time, tariff)
        if (shares.of_charges != 1).any() or (shares.of_day != 1).any():
            grid_kw = np.asarray(run.columns["grid.power_kw"], float)
            for sign, billed in ((-1, tariff), (1, _prorated(tariff, shares, grid_kw))):
                cost += sign * sum(bill["total"] for bill in derive_bills(billed, grid_kw))
    return float(cost * studies_per_year(time.hours))


def _shares(time: TimeAxis, tariff: Tariff) -> _Shares:
    minutes = time.wall_clock.astype("datetime64[m]").astype(np.int64)
    day = minutes // DAY_MINUTES
    before = minutes[0] / DAY_MINUTES - day[0]
    after = day[-1] + 1 - (minutes[-1] + time.step_minutes) / DAY_MINUTES
    days = tariff.days.copy()
    days[0] -= before
    days[-1] -= after
    months = np.array(tariff.month_names, "datetime64[M]")
    of_month = days / ((months + 1).astype("datetime64[D]") - months).astype(int)
    scale = studies_per_year(time.hours)
    if np.isclose(len(months) * scale, 12):  # 8760 hours of a leap year are twelve months too
        of_month[:] = 1
    of_day = 1 - before * (day == day[0]) - after * (day == day[-1])
    return _Shares(of_day, days, of_month, 12 * of_month / (of_month.sum() * scale))


def _prorated(tariff: Tariff, shares: _Shares, grid_kw: Floats) -> Tariff:
    def monthly(charge: Floats, per_day: float) -> Floats:
        return (charge - per_day * tariff.days) * shares.of_charges + per_day * shares.days

    minimum, yearly, net = tariff.minimum_charge, tariff.yearly_minimum, tariff.net_metering
    if minimum is not None:
        minimum = monthly(minimum, tariff.minimum_charge_per_day)
    if yearly is not None:
        ends, yearly = np.flatnonzero(tariff.closes_year), yearly.copy()
        had = np.diff(shares.of_charges.cumsum()[ends], prepend=0)
        yearly[ends] *= had / np.diff(ends, prepend=-1)
    # Tiers have one threshold for all months, so the months of each length get their own.
    lengths = {size: shares.of_month == size for size in np.unique(shares.of_month).tolist()}
    if net is not None:
        tiered = [net.tiered & months[:, None, None] for months in lengths.values()]
        net = replace(net, tiered=np.concatenate(tiered, axis=2))
    return replace(
        tariff,
        days=shares.days,
        fixed_charge=monthly(tariff.fixed_charge, tariff.fixed_charge_per_day),
        minimum_charge=minimum,
        yearly_minimum=yearly,
        demand_charges=tuple(
            _demand(one, tariff, shares, grid_kw) for one in tariff.demand_charges
        ),
        net_metering=net,
        energy_tiers=tuple(
            _shrunk(tiers, size, months[tariff.month])
            for size, months in lengths.items()
            for tiers in tariff.energy_tiers
        ),
    )


def _shrunk(tiers: EnergyTiers, size: float, steps: Flags) -> EnergyTiers:
    within = tiers.within_kwh_per_kw
    return replace(
        tiers,
        share=tiers.share * steps,
        above_kwh=tiers.above_kwh * size,
        above_kwh_per_kw=tiers.above_kwh_per_kw * size,
        within_kwh_per_kw=None if within is None else within * size,
    )


def _demand(charge: DemandCharge, tariff: Tariff, shares: _Shares, grid_kw: Floats) -> DemandCharge:
    by_step = shares.of_day if charge.daily else shares.of_charges[tariff.month]
    share = by_step[np.unique(charge.period, return_index=True)[1]]
    unused = None if charge.unused_standing is None else charge.unused_standing * share
    charge = replace(charge, standing=charge.standing * share, unused_standing=unused)
    months = len(shares.of_month)
    if not charge.daily and months > 12 and months % 12 == 1 and share[0] + share[-1] < 1.1:
        # A year from mid-March has two parts of a March. Year on year they are one, with one peak.
        interval = tariff.interval
        reading_kw = (np.bincount(interval, grid_kw.clip(min=0)) / np.bincount(interval))[interval]
        last_kw = reading_kw[charge.counts & (tariff.month == months - 1)].max(initial=0)
        charge = replace(charge, initial_peak_kw=max(charge.initial_peak_kw, last_kw))
        share[0], share[-1] = share[0] + share[-1], 0
    return replace(charge, price=charge.price * share[:, None])
