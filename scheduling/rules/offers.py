"""A merit order: offers of power, each at its marginal price, taken from the cheapest up."""

from typing import Any

import numpy as np

from ..compiled import inner
from ..problem import Records

Record = Any  # one item of a record array, inside a kernel

PLANT, UNIT, BATTERY, GRID, SHEDDING = range(5)
# The marginal price rises evenly from `price` to `last_price` as `width_kw` is taken.
OFFER = np.dtype(
    [
        *((name, float) for name in ("price", "last_price", "width_kw", "taken_kw")),
        ("kind", int),
        ("index", int),
    ]
)


@inner
def add_offer(
    offers: Records, count: int, kind: int, index: int, price: float, width_kw: float
) -> int:
    """Add an offer at one price, unless it is empty. Gives the new count."""
    if not width_kw > 0:
        return count
    offer = offers[count]
    offer.kind, offer.index, offer.width_kw = kind, index, width_kw
    offer.price = offer.last_price = price
    return count + 1


@inner
def _offered_kw(offer: Record, price: float) -> float:
    """What is worth taking below this price."""
    if price <= offer.price:
        return 0.0
    if price >= offer.last_price:
        return offer.width_kw
    return offer.width_kw * (price - offer.price) / (offer.last_price - offer.price)


@inner
def _supply_kw(offers: Records, count: int, price: float) -> float:
    total_kw = 0.0
    for k in range(count):
        total_kw += _offered_kw(offers[k], price)
    return total_kw


@inner
def clear(offers: Records, count: int, need_kw: float) -> float:
    """Take `need_kw` at the least cost, and give the marginal price.

    Offers at that very price share what is left in proportion to their widths.
    """
    price, next_price = -np.inf, np.inf
    for k in range(count):
        for corner in (offers[k].price, offers[k].last_price):
            if price < corner < next_price:
                if _supply_kw(offers, count, corner) <= need_kw:
                    price = corner
                else:
                    next_price = corner
    level_kw = 0.0
    for k in range(count):
        if offers[k].price == offers[k].last_price == price:
            level_kw += offers[k].width_kw
    left_kw = max(need_kw - _supply_kw(offers, count, price), 0.0)
    share = min(left_kw / level_kw, 1.0) if level_kw > 0 else 0.0
    marginal = price
    if left_kw > level_kw and next_price < np.inf:  # it lies on a slope
        below_kw = need_kw - left_kw + level_kw
        rise_kw = _supply_kw(offers, count, next_price) - below_kw
        marginal += (next_price - price) * (need_kw - below_kw) / rise_kw
    for k in range(count):
        offer = offers[k]
        level = offer.price == offer.last_price == price
        offer.taken_kw = share * offer.width_kw if level else _offered_kw(offer, marginal)
    return marginal
