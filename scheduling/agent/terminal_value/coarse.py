"""The coarse plan: one store against a merit order, by exact dynamic programming.

A stage's cost is convex in the change of stored energy, so the cost to go is convex too. It is kept
as a *curve*: the worth of each further kWh in store, in pieces of falling worth. Going back a stage
merges the stage's own pieces into the curve.
"""

from typing import NamedTuple

import numpy as np

from ...compiled import entry, inner, kernel
from ...fast.records import Record, record_type
from ...problem import Flags, Floats, Records

MOST_PIECES = 24
OFFERS = 8  # room for those of a stage besides its units', and for the pieces that they make
STAGE = record_type(
    hours=float,
    load_kw=float,
    renewable_kw=float,
    inflow_kwh=float,  # into the store, which may spill it
    import_kw=float,
    export_kw=float,
    import_price=float,
    export_price=float,
    cap_kw=float,  # import above this raises a peak...
    over_price=float,  # ...and costs this much more per kWh
)
# Powers are at the bus, and energy is counted from the battery's floor.
STORE = record_type(
    span_kwh=float,
    charge_kw=float,
    discharge_kw=float,
    charge_efficiency=float,
    discharge_efficiency=float,
    kept_per_hour=float,
    charge_price=float,
    discharge_price=float,
    floor_kwh=float,  # which leaks too
    charge_from_grid=bool,
    discharge_to_grid=bool,
)
PIECE = record_type(width=float, price=float, of_grid=bool)


class Coarse(NamedTuple):
    stages: Records
    unit_kw: Floats  # [stage, group]: what the units of one price can give
    unit_price: Floats
    unserved_price: float


class Ends(NamedTuple):
    """The energy at the start, and what a kWh is worth at the end: up to `kept_kwh`, and above."""

    stored_kwh: float
    kept_kwh: float
    kept_value: float
    value: float


@inner
def insert(pieces: Records, count: int, width: float, price: float, of_grid: bool) -> int:
    if width <= 0.0:
        return count
    at = count
    while at > 0 and pieces[at - 1].price > price:
        pieces[at] = pieces[at - 1]
        at -= 1
    pieces[at].width, pieces[at].price, pieces[at].of_grid = width, price, of_grid
    return count + 1


@inner
def merit_order(coarse: Coarse, t: int, dumped_kw: float, offers: Records) -> int:
    """The stage's supply, cheapest first, from where it exports all it may and dumps so much."""
    stage, unserved = coarse.stages[t], coarse.unserved_price
    cap_kw, sold = min(max(stage.cap_kw, 0.0), stage.import_kw), stage.export_price
    if stage.import_kw > 0.0:  # the grid cannot go both ways
        sold = min(sold, stage.import_price)
    count = insert(offers, 0, dumped_kw, -unserved, False)
    count = insert(offers, count, stage.renewable_kw, 0.0, False)
    count = insert(offers, count, stage.export_kw, sold, True)
    count = insert(offers, count, cap_kw, stage.import_price, True)
    over_price = stage.import_price + stage.over_price
    count = insert(offers, count, stage.import_kw - cap_kw, over_price, True)
    for group in range(len(coarse.unit_price)):
        count = insert(offers, count, coarse.unit_kw[t, group], coarse.unit_price[group], False)
    return insert(offers, count, stage.load_kw, unserved, False)


@inner
def supplied(offers: Records, count: int, power_kw: float) -> tuple[float, float, float]:
    """For the first `power_kw` of a merit order: the grid's part, its cost, and the rest's."""
    grid_kw = grid_cost = other_cost = 0.0
    for k in range(count):
        taken_kw = min(offers[k].width, power_kw)
        power_kw -= taken_kw
        if offers[k].of_grid:
            grid_kw += taken_kw
            grid_cost += taken_kw * offers[k].price
        else:
            other_cost += taken_kw * offers[k].price
    return grid_kw, grid_cost, other_cost


@inner
def _idle_kw(stage: Record, store: Record) -> tuple[float, float]:
    """How far the store can take the supply down, and where that stands while the store rests."""
    most_kwh = store.span_kwh + stage.inflow_kwh
    out_kw = min(store.discharge_kw, most_kwh * store.discharge_efficiency / stage.hours)
    return out_kw, out_kw + stage.load_kw + stage.export_kw


@inner
def _stage_pieces(
    stage: Record, store: Record, offers: Records, count: int, pieces: Records
) -> tuple[int, float, float]:
    """What each kWh less in store saves, from the most charging down to the most discharging.

    Gives the number of pieces, and the energy stored and the cost at the most charging.
    """
    out_kw, idle_kw = _idle_kw(stage, store)
    gain, drain = stage.hours * store.charge_efficiency, stage.hours / store.discharge_efficiency
    high_kw = 0.0
    for k in range(count):
        high_kw += offers[k].width
    top_kw = min(idle_kw + min(store.charge_kw, store.span_kwh / gain), high_kw)
    _, grid_cost, other_cost = supplied(offers, count, top_kw)
    cost = (grid_cost + other_cost + (top_kw - idle_kw) * store.charge_price) * stage.hours
    made, highest = 0, np.inf
    for k in range(count - 1, -1, -1):
        low_kw, price = high_kw - offers[k].width, offers[k].price
        for width_kw, per_kw, paid in (
            (min(high_kw, top_kw) - max(low_kw, idle_kw), gain, store.charge_price),
            (min(high_kw, idle_kw) - max(low_kw, idle_kw - out_kw), drain, -store.discharge_price),
        ):
            if width_kw > 0.0:
                highest = min(highest, (price + paid) * stage.hours / per_kw)
                pieces[made].width, pieces[made].price = width_kw * per_kw, highest
                made += 1
        high_kw = low_kw
    if stage.inflow_kwh > 0.0:  # spilling saves nothing, and comes before what would cost
        at = made
        while at > 0 and pieces[at - 1].price < 0.0:
            pieces[at] = pieces[at - 1]
            at -= 1
        pieces[at].width, pieces[at].price, made = stage.inflow_kwh, 0.0, made + 1
    return made, (top_kw - idle_kw) * gain + stage.inflow_kwh, cost


@inner
def append(curve: Records, count: int, width_kwh: float, value: float) -> int:
    """Add a piece to a curve. Where it is full, the two neighbours that differ least become one."""
    if width_kwh <= 0.0:
        return count
    if count > 0 and abs(curve[count - 1].price - value) <= 1e-9 * abs(value):
        curve[count - 1].width += width_kwh
        return count
    curve[count].width, curve[count].price = width_kwh, value
    if count + 1 < len(curve):
        curve[count + 1].width = 0.0
        return count + 1
    best, least = 0, np.inf
    for k in range(count):
        one, two = curve[k], curve[k + 1]
        loss = (one.price - two.price) * one.width * two.width / (one.width + two.width)
        if loss < least:
            best, least = k, loss
    one, two = curve[best], curve[best + 1]
    one.price += (two.price - one.price) * two.width / (one.width + two.width)
    one.width += two.width
    for k in range(best + 1, count):
        curve[k] = curve[k + 1]
    curve[count].width = 0.0
    return count


@inner
def write_curve(storage: Record, curve: Records, count: int, top_kwh: float, least: float) -> None:
    """Make a curve that ends at `top_kwh` a storage's terminal value. `least` is a tiny price."""
    storage.final_price = curve[count - 1].price if count else 0.0
    for k in range(len(storage.lack_kwh)):
        storage.lack_kwh[k] = storage.lack_price[k] = 0.0
    for k in range(count - 1):
        top_kwh -= curve[count - 1 - k].width
        storage.lack_kwh[k] = top_kwh
        storage.lack_price[k] = max(curve[count - 2 - k].price - storage.final_price, least)


@inner
def _merge_back(
    later: Records,
    pieces: Records,
    made: int,
    at_kwh: float,
    store: Record,
    kept: float,
    curve: Records,
) -> float:
    """Write the curve before a stage. `at_kwh` is where the merged pieces begin.

    Gives their value up to a full store. Where they begin above 0, the first holds below that too.
    """
    top_kwh, sliver_kwh = kept * store.span_kwh, 1e-9 * store.span_kwh
    count = j = k = 0
    value = curve[0].width = 0.0
    while at_kwh < top_kwh and (k < made or later[j].width > 0.0):
        if k < made and (later[j].width <= 0.0 or pieces[k].price > later[j].price):
            piece, k = pieces[k], k + 1
        else:
            piece, j = later[j], j + 1
        end_kwh = min(at_kwh + piece.width, top_kwh)
        value += piece.price * (end_kwh - at_kwh)
        width_kwh = end_kwh - at_kwh if count else end_kwh
        if width_kwh > sliver_kwh:
            count = append(curve, count, width_kwh / kept, piece.price * kept)
        at_kwh = end_kwh
    return value


@entry
def look_back(coarse: Coarse, stores: Records, curves: Records, room: Records) -> float:
    """Fill `curves` backwards from the last. Gives the cost from a full store, but for a constant.

    With fewer curves than stages, they are used in turn. `room` is [2, unit groups + `OFFERS`].
    """
    store, stages, offers, pieces = stores[0], coarse.stages, room[0], room[1]
    from_empty = from_full = 0.0
    for t in range(len(stages) - 1, -1, -1):
        stage, curve = stages[t], curves[t % len(curves)]
        count = merit_order(coarse, t, _idle_kw(stage, store)[0], offers)
        made, in_kwh, cost = _stage_pieces(stage, store, offers, count, pieces)
        kept = max(store.kept_per_hour**stage.hours, 1e-6) if store.kept_per_hour < 1 else 1.0
        later = curves[(t + 1) % len(curves)]
        at_kwh = store.floor_kwh * (1 - kept) - in_kwh
        from_full = from_empty + cost - _merge_back(later, pieces, made, at_kwh, store, kept, curve)
        from_empty = from_full
        for piece in curve:
            if piece.width <= 0.0:
                break
            from_empty += piece.width * piece.price
    return from_full


@kernel
def costs_under_caps(
    coarse: Coarse, stores: Records, counts: Flags, caps_kw: Floats, price: float, ends: Ends
) -> Floats:
    """The cost with each of these caps on the stages that `counts`, at `price` per kW and stage."""
    stages, costs = coarse.stages.copy(), np.empty(len(caps_kw))
    capped = Coarse(stages, coarse.unit_kw, coarse.unit_price, coarse.unserved_price)
    curves = np.zeros((2, MOST_PIECES), PIECE)
    room = np.zeros((2, len(coarse.unit_price) + OFFERS), PIECE)
    for level, cap_kw in enumerate(caps_kw):
        for t in range(len(stages)):
            if counts[t]:
                other, stage = coarse.stages[t], stages[t]
                stage.cap_kw, stage.over_price = min(cap_kw, other.cap_kw), price / stage.hours
                if other.cap_kw < cap_kw:
                    stage.over_price = other.over_price
        last, kept_kwh = curves[len(stages) % 2], min(ends.kept_kwh, stores[0].span_kwh)
        count = append(last, 0, max(kept_kwh, 1e-300), ends.kept_value)
        last[append(last, count, stores[0].span_kwh - kept_kwh, ends.value)].width = 0.0
        costs[level] = look_back(capped, stores, curves, room)
        left_kwh = ends.stored_kwh
        for piece in curves[0]:
            if piece.width <= 0.0:
                break
            costs[level] += piece.price * (piece.width - min(max(left_kwh, 0.0), piece.width))
            left_kwh -= piece.width
    return costs


@kernel
def unbridged(short_kw: Floats, hours: Floats, pool: Records, stored_kwh: float) -> Floats:
    """What is left of each stage's shortfall, if the store takes up all power that is spare."""
    store, lack_kw = pool[0], np.zeros(len(short_kw))
    for t, kw in enumerate(short_kw):
        stored_kwh = min(max(stored_kwh, 0.0), store.span_kwh) * store.kept_per_hour ** hours[t]
        if kw <= 0.0:
            stored_kwh += min(-kw, store.charge_kw) * hours[t] * store.charge_efficiency
            continue
        given_kw = min(kw, store.discharge_kw, stored_kwh * store.discharge_efficiency / hours[t])
        stored_kwh -= given_kw * hours[t] / store.discharge_efficiency
        lack_kw[t] = kw - given_kw
    return lack_kw


@kernel
def follow(coarse: Coarse, stores: Records, curves: Records, stored_kwh: float) -> Floats:
    """[grid's power or all other cost, stage] of the plan that `look_back` has prepared."""
    store, found = stores[0], np.empty((2, len(coarse.stages)))
    offers = np.empty(len(coarse.unit_price) + 6, PIECE)
    pieces = np.empty(len(offers) + 1, PIECE)
    for t, stage in enumerate(coarse.stages):
        out_kw, idle_kw = _idle_kw(stage, store)
        count = merit_order(coarse, t, out_kw, offers)
        made, in_kwh, _ = _stage_pieces(stage, store, offers, count, pieces)
        kept, later = store.kept_per_hour**stage.hours, curves[t + 1]
        kept_kwh = stored_kwh * kept - store.floor_kwh * (1 - kept)
        left_kwh, stored_kwh, j, k = kept_kwh + in_kwh, 0.0, 0, 0
        while left_kwh > 0.0 and (k < made or later[j].width > 0.0):
            if k < made and (later[j].width <= 0.0 or pieces[k].price > later[j].price):
                left_kwh, k = left_kwh - pieces[k].width, k + 1
            else:
                stored_kwh += min(later[j].width, left_kwh)
                left_kwh, j = left_kwh - later[j].width, j + 1
        rise_kw = (stored_kwh - kept_kwh) / stage.hours
        charge_kw = max(rise_kw, 0.0) / store.charge_efficiency
        discharge_kw = max(-rise_kw, 0.0) * store.discharge_efficiency
        grid_kw, _, cost = supplied(offers, count, idle_kw + charge_kw - discharge_kw)
        cost += charge_kw * store.charge_price + discharge_kw * store.discharge_price
        found[0, t], found[1, t] = grid_kw - stage.export_kw, cost * stage.hours
    return found
