"""What the energy left in each battery is worth, wherever a window may end.

On typical days the coarse plan gives the worth in money. On the worst-case days, with no wind or
sun and nothing priced but shed load, it gives the energy needed to serve them. Under a demand
charge, days that strain the peak more than usual give energy a worth as a guard against them.
"""

from typing import NamedTuple

import numpy as np

from ....components.storage import Storage
from ...compiled import entry, inner
from ...problem import PIECES, Floats, Records, make_batteries
from .coarse import MOST_PIECES, OFFERS, PIECE, Coarse, append, look_back, write_curve

FIELDS = ["final_price", "lack_kwh", "lack_price"]
# A kWh is worth a little more now than later: used now, it makes room for wind and sun.
_DISCOUNT = 0.99
_FEARED = 0.5  # of its price: load is never shed now for load that may be shed later
_MOST_MARGIN = 0.15  # on the load of a stage that the firm supply cannot serve
# Chosen on other months than those of benchmarks/demand_charge.py.
_TIGHTER_CAP, _TIGHTER_CHANCE = 0.8, 0.05
_FINAL = 1e4  # times `unserved_price`: the price of missing `final_kwh`


class Scale(NamedTuple):
    """From a curve's energies to a battery's."""

    share: float  # of the site, that the battery serves
    min_kwh: float
    floor_kwh: float  # with what it keeps for an outage
    max_kwh: float
    shed_value: float  # of a stored kWh that could be had only by shedding load


def without_prices(coarse: Coarse, foreseen: int, spare_margin: float) -> Coarse:
    """The same stages, asking only whether the load is served. The first few are `foreseen`.

    Stages with power to spare get the share `spare_margin` of the others' margin.
    """
    stages = coarse.stages
    stages["import_price"] = stages["export_price"] = 0.0
    load_kw = stages["load_kw"]
    short = load_kw > stages["import_kw"] + coarse.unit_kw.sum(axis=1)
    # A load that varies within the day is taken to vary between days too.
    margin = min(1.5 * load_kw.std() / (load_kw.mean() or 1.0), _MOST_MARGIN)
    load_kw[foreseen:] *= 1 + margin * np.where(short[foreseen:], 1.0, spare_margin)
    return coarse._replace(unit_price=np.zeros_like(coarse.unit_price))


def last_value(coarse: Coarse, store: np.void) -> float:
    """Of a kWh after the last stage: a little under the least that it could save."""
    prices = coarse.stages["import_price"][coarse.stages["import_kw"] > 0]
    least = min(prices.min(initial=np.inf), coarse.unit_price.min(initial=np.inf))
    saved = (least - store["discharge_price"]) * store["discharge_efficiency"]
    return max(0.9 * saved, 0.0) if least < np.inf else 0.0


def curves_of(
    coarse: Coarse, store: Records, value: float, final_kwh: float | None = None
) -> Records:
    """[stage, piece], from a last curve of one `value`, or one that asks for `final_kwh`."""
    curves, span_kwh = np.zeros((len(coarse.stages) + 1, MOST_PIECES), PIECE), store["span_kwh"][0]
    pieces = [(span_kwh, value)]
    if final_kwh is not None:
        final_kwh, price = min(max(final_kwh, 0.0), span_kwh), _FINAL * coarse.unserved_price
        pieces = [(final_kwh, price), (span_kwh - final_kwh, -price)]
    for index, (width_kwh, price) in enumerate(piece for piece in pieces if piece[0] > 0):
        curves[-1, index] = width_kwh, price, False
    look_back(coarse, store, curves, np.empty((2, len(coarse.unit_price) + OFFERS), PIECE))
    return curves


def end_values(
    typical: Coarse,
    worst_case: Coarse | None,
    batteries: tuple[Storage, ...],
    stores: Records,
    max_kwh: Floats,
    count: int,
    ends_study: bool,
) -> Records:
    """[stage, battery]: the `FIELDS` of a window that ends before one of the first stages.

    Each battery serves its share of the site, which is as if it were so much larger and alone.
    """
    values = make_batteries(count * len(batteries)).reshape(len(batteries), count)
    tighter = _with_tighter_caps(typical)
    shares = _shares(worst_case, stores, max_kwh - [battery.min_kwh for battery in batteries])
    for index, battery in enumerate(batteries):
        store, share, floor_kwh = stores[index : index + 1].copy(), shares[index], battery.floor_kwh
        if not share:
            continue
        for name in ("span_kwh", "floor_kwh", "charge_kw", "discharge_kw"):
            store[name] /= share
        final_kwh = battery.final_kwh if ends_study else None
        above_kwh = None if final_kwh is None else (final_kwh - floor_kwh) / share
        value = 0.0 if ends_study else last_value(typical, store[0])
        money = curves_of(typical, store, value, above_kwh)
        needed = guarding = money[:0]
        if tighter is not None:
            guarding = curves_of(tighter, store, value, above_kwh)
        if worst_case is not None:
            store["span_kwh"] = (max_kwh[index] - battery.min_kwh) / share
            store["floor_kwh"] = battery.min_kwh / share
            store["charge_price"] = store["discharge_price"] = 0.0
            above_kwh = None if final_kwh is None else (final_kwh - battery.min_kwh) / share
            needed = curves_of(worst_case, store, 0.0, above_kwh)
        shed_value = typical.unserved_price / store["charge_efficiency"][0]
        scale = Scale(float(share), battery.min_kwh, floor_kwh, float(max_kwh[index]), shed_value)
        feared, curve = _FEARED * typical.unserved_price, np.zeros(PIECES + 2, PIECE)
        _condense((money, guarding, needed), scale, feared, curve, values[index])
    return values.T


def _with_tighter_caps(typical: Coarse) -> Coarse | None:
    """Days on which a demand peak is harder to hold, priced by their chance. None with no peak."""
    if not np.isfinite(typical.stages["cap_kw"]).any():
        return None
    stages = typical.stages.copy()
    stages["cap_kw"] *= _TIGHTER_CAP
    stages["over_price"] *= _TIGHTER_CHANCE
    return typical._replace(stages=stages)


def _shares(worst_case: Coarse | None, stores: Records, spans_kwh: Floats) -> Floats:
    """By what each can give through the longest want of firm supply, or through a night."""
    hours = 8.0
    if worst_case is not None and len(stores) > 1:
        stages = worst_case.stages
        short = stages["load_kw"] > stages["import_kw"] + worst_case.unit_kw.sum(axis=1)
        edges = np.flatnonzero(np.diff(short, prepend=False, append=False))
        hours = np.diff(edges)[::2].max() * stages["hours"][0] if short.any() else hours
    able_kwh = np.maximum(np.minimum(spans_kwh, stores["discharge_kw"] * hours), 1e-3 * spans_kwh)
    able_kwh = able_kwh.clip(min=0.0)
    return able_kwh / (able_kwh.sum() or 1.0)


@inner
def _piece_at(curve: Records, begin_kwh: float, share: float, at_kwh: float) -> tuple[float, float]:
    """The value at an energy, and where it next changes. Below a curve, its first piece holds."""
    for piece in curve:
        begin_kwh += piece.width * share
        if piece.width <= 0.0:
            break
        if begin_kwh > at_kwh:
            return piece.price, begin_kwh
    return 0.0, np.inf


@entry
def _condense(
    curves: tuple[Records, ...], scale: Scale, feared: float, curve: Records, values: Records
) -> None:
    """Write the highest of the curves' values, in the few pieces that `curve` has room for."""
    (money, guarding, needed), sliver_kwh = curves, 1e-9 * scale.max_kwh
    for t, storage in enumerate(values):
        at_kwh, count, highest = scale.min_kwh, 0, np.inf
        while at_kwh + sliver_kwh < scale.max_kwh:
            value, end_kwh = _piece_at(money[t], scale.floor_kwh, scale.share, at_kwh + sliver_kwh)
            if at_kwh + sliver_kwh < scale.floor_kwh:
                end_kwh = scale.floor_kwh
            if len(guarding):
                guard, until_kwh = _piece_at(
                    guarding[t], scale.floor_kwh, scale.share, at_kwh + sliver_kwh
                )
                value, end_kwh = max(value, guard), min(end_kwh, until_kwh)
            value = _DISCOUNT * min(max(value, -feared), scale.shed_value)
            if len(needed):
                need, until_kwh = _piece_at(
                    needed[t], scale.min_kwh, scale.share, at_kwh + sliver_kwh
                )
                value = max(value, min(_FEARED * need, feared)) if need > 0.0 else value
                end_kwh = min(end_kwh, until_kwh)
            end_kwh, highest = min(end_kwh, scale.max_kwh), min(highest, value)
            count, at_kwh = append(curve, count, end_kwh - at_kwh, highest), end_kwh
        write_curve(storage, curve, count, at_kwh, 1e-12 * feared)
