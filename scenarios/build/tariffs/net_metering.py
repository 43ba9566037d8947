"""Net metering's pools: which export comes off which import, and where a surplus rolls to."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....components.tariff import Flags, Floats, Ints, NetMetering, group_edges
from ...schema.calendar import minute_of_day
from ...schema.tariff import Period, TariffSection
from ..context import Context
from .calendar import Calendar, Dates
from .sources import Fail, may_export

_MOST_PRICES = 12  # in a month of a series; beyond that, hardly any export would meet an import
_MONDAY = 0


class _Pool(NamedTuple):
    name: str  # of its period
    price: float
    tiered: tuple[bool, ...]


def is_net_metered(rate: TariffSection, context: Context, fail: Fail) -> bool:
    """Whether there is anything to net."""
    if rate.true_up_price and not rate.given("net_metering"):
        fail("true_up_price", "is for net metering, which is off. Set net_metering = true.")
    if not (rate.net_metering and may_export(context)):
        return False
    by_period = any(period.export_price for period in rate.period)
    if by_period or not (isinstance(rate.export_price, int | float) and rate.export_price == 0):
        context.warn(
            "tariff.export_price",
            "is not paid under net metering, where export comes off import. "
            "Give true_up_price for what is left, or set net_metering = false.",
        )
    return True


def lay_out_pools(
    rate: TariffSection,
    calendar: Calendar,
    dates: Dates,
    base_price: Floats,
    tiered_periods: list[int | None],
    fail: Fail,
) -> NetMetering:
    """A pool for each period and price of each month.

    `base_price` is what the periods' prices add to. `tiered_periods` has the period of each set
    of tiers, or None for all times.
    """
    periods = rate.period or [Period(name="all times")]
    tables = calendar.period_tables or [calendar.table(periods[0], "period")]
    shares = [calendar.share(table) for table in tables]
    edges = group_edges(np.unique(dates.astype("datetime64[M]"), return_inverse=True)[1])
    months: list[dict[_Pool, Floats]] = []
    for first, end in pairwise(edges):
        prices = base_price[first:end].round(12)
        levels = np.unique(prices)
        if len(levels) > _MOST_PRICES:
            fail(
                "net_metering",
                f"nets kWh of one price, but import_price has {len(levels)} in "
                f"{dates[first].item():%Y-%m}. Write the prices as periods, or turn it off and "
                "give export_price the same series.",
            )
        pools: dict[_Pool, Floats] = {}
        for index, (period, share) in enumerate(zip(periods, shares, strict=True)):
            tiered = tuple(owner in (index, None) for owner in tiered_periods)
            for level in levels.tolist():
                if (part := share[first:end] * (prices == level)).any():
                    pool = _Pool(period.name, level + period.import_price, tiered)
                    pools[pool] = pools.get(pool, 0.0) + part
        months.append(pools)

    count = max(map(len, months))
    net = NetMetering(
        share=np.zeros((len(dates), count)),
        price=np.zeros((len(months), count)),
        tiered=np.zeros((len(months), count, len(tiered_periods)), bool),
        rolls_to=np.full((len(months), count), -1),
        true_up_price=rate.true_up_price,
    )
    times: dict[str, Flags] = {}
    for period, table in zip(periods, tables, strict=True):
        times[period.name] = times.get(period.name, False) | table
    seasons = calendar.season_on(dates)
    for month, pools in enumerate(months):
        own = slice(*edges[month : month + 2])
        for place, (pool, part) in enumerate(pools.items()):
            net.share[own, place], net.price[month, place] = part, pool.price
            net.tiered[month, place] = pool.tiered
            if month + 1 < len(months):
                then = seasons[own.stop : edges[month + 2]]
                name = _successor(pool.name, times, seasons[own], then, rate.roll_over_at)
                net.rolls_to[month, place] = _nearest(
                    name, pool, list(pools), list(months[month + 1])
                )
    return net


def _successor(
    name: str, times: dict[str, Flags], seasons: Ints, next_seasons: Ints, at: list[str]
) -> str | None:
    """The period of the next month that takes this one's surplus."""
    now = np.logical_or.reduce(times[name][np.unique(seasons)])
    then = {
        other: np.logical_or.reduce(table[np.unique(next_seasons)])
        for other, table in times.items()
    }
    if at:
        minutes = (minute_of_day(text) % now.shape[1] for text in at)
        minute = next((minute for minute in minutes if now[_MONDAY, minute]), None)
        return None if minute is None else next(o for o in then if then[o][_MONDAY, minute])
    if then[name].any():
        return name
    return max(then, key=lambda other: int((then[other] & now).sum()))


def _nearest(name: str | None, pool: _Pool, pools: list[_Pool], next_pools: list[_Pool]) -> int:
    """The place of that period's pool: of the same rank in price, or else the nearest price."""
    own = sorted(other for other in pools if other.name == pool.name)
    targets = sorted(other for other in next_pools if other.name == name)
    if not targets:
        return -1
    if len(targets) == len(own):
        return next_pools.index(targets[own.index(pool)])
    return next_pools.index(min(targets, key=lambda other: abs(other.price - pool.price)))
