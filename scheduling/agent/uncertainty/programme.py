"""One store against one demand charge and an uncertain demand, by stochastic dynamic programming.

The state is the stored energy, the period's peak so far, and the forecast's error, a Markov chain
in standard deviations. Each stage is decided once its demand is known, as the bus does.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import kernel
from ...fast.records import Record, record_type
from ...problem import Floats, Records

ENERGIES, LEVELS = 10, 12
_NORMAL = np.array([-1.8, -0.8, 0.0, 0.8, 1.6, 2.5])  # the chain's states; high demand matters more
_EDGES = np.concatenate([[-np.inf], (_NORMAL[1:] + _NORMAL[:-1]) / 2, [np.inf]])
# The same quantiles of the errors on measured loads, which have heavier tails.
ERRORS = np.array([-1.75, -0.6, 0.0, 0.6, 1.45, 2.85])
ANSWERED = np.append(ERRORS, [1.7 * ERRORS[-1], 2.5 * ERRORS[-1]])  # errors of the first stage
_STATES = len(ERRORS)
_FINER = 4  # ceilings tried in the first stage, for each level of the later ones
_TIE = 1e-9  # of a price

STAGE = record_type(
    hours=float,
    demand_kw=float,
    spread_kw=float,
    correlation=float,  # of its error with that of the stage before
    import_price=float,
    export_price=float,
    export_kw=float,
    charge_kw=float,
    counts=bool,  # towards the peak
)


class Band(NamedTuple):
    """At one price it pays to charge up to `low_kwh`, and to discharge down to `high_kwh`."""

    low_kwh: float
    high_kwh: float


@kernel(inline="always")
def _band(costs: Floats, store: Record, price: float) -> Band:
    """From the cost to go at each energy. Where it is all one, the store is kept the fuller."""
    width_kwh, low, high = store.span_kwh / (ENERGIES - 1), 0, 0
    paid = (price + store.charge_price) / store.charge_efficiency * width_kwh
    saved = (price - store.discharge_price) * store.discharge_efficiency * width_kwh
    tie = _TIE * abs(costs[0]) + _TIE * abs(paid)
    for i in range(ENERGIES - 1):
        worth = costs[i] - costs[i + 1] + tie
        if worth >= paid:
            low = i + 1
        if worth >= saved:
            high = i + 1
    return Band(low * width_kwh, max(low, high) * width_kwh)


@kernel(inline="always")
def _toward_kw(band: Band, stage: Record, store: Record, stored_kwh: float) -> float:
    if stored_kwh < band.low_kwh:
        rise_kw = (band.low_kwh - stored_kwh) / (store.charge_efficiency * stage.hours)
        return -min(rise_kw, stage.charge_kw)
    fall_kw = max(stored_kwh - band.high_kwh, 0.0) * store.discharge_efficiency / stage.hours
    return min(fall_kw, store.discharge_kw)


@kernel(inline="always")
def _wish_kw(
    bought: Band, sold: Band, stage: Record, store: Record, stored_kwh: float, demand_kw: float
) -> float:
    """The store's best power if no peak were at stake in this stage."""
    wish_kw = _toward_kw(bought, stage, store, stored_kwh)
    if wish_kw <= demand_kw:
        return wish_kw
    selling_kw = min(_toward_kw(sold, stage, store, stored_kwh), demand_kw + stage.export_kw)
    room_kw = (store.span_kwh - stored_kwh) / (store.charge_efficiency * stage.hours)
    return max(selling_kw, demand_kw, -min(room_kw, stage.charge_kw))


@kernel(inline="always")
def _most_kw(stage: Record, store: Record, stored_kwh: float) -> float:
    return min(store.discharge_kw, stored_kwh * store.discharge_efficiency / stage.hours)


@kernel(inline="always")
def _cost(
    later: Floats, stage: Record, store: Record, stored_kwh: float, demand_kw: float, out_kw: float
) -> float:
    """Of a stage in which the store gives `out_kw`, and of all that follows."""
    grid_kw = max(demand_kw - out_kw, -stage.export_kw)
    cost = grid_kw * (stage.import_price if grid_kw > 0.0 else stage.export_price)
    if out_kw > 0.0:
        cost += out_kw * store.discharge_price
        stored_kwh -= out_kw * stage.hours / store.discharge_efficiency
    else:
        cost -= out_kw * store.charge_price
        stored_kwh -= out_kw * stage.hours * store.charge_efficiency
    place = min(max(stored_kwh / store.span_kwh, 0.0), 1 - 1e-9) * (ENERGIES - 1)
    i = int(place)
    return cost * stage.hours + later[i] + (place - i) * (later[i + 1] - later[i])


@kernel(fastmath={"arcp", "contract", "nsz"})
def _decide(
    stage: Record, store: Record, demand_kw: float, levels_kw: Floats, later: Floats, now: Floats
) -> None:
    """[level, energy]: the least cost from a stage on, once its demand is known."""
    for level in range(LEVELS - 1, -1, -1):
        costs = later[level]
        bought = _band(costs, store, stage.import_price)
        sold = _band(costs, store, stage.export_price) if demand_kw < store.discharge_kw else bought
        needed_kw = demand_kw - levels_kw[level] if stage.counts else -np.inf
        for i in range(ENERGIES):
            stored_kwh = i * store.span_kwh / (ENERGIES - 1)
            most_kw = _most_kw(stage, store, stored_kwh)
            out_kw = max(_wish_kw(bought, sold, stage, store, stored_kwh, demand_kw), needed_kw)
            cost = _cost(costs, stage, store, stored_kwh, demand_kw, min(out_kw, most_kw))
            if level < LEVELS - 1:
                if needed_kw > most_kw:  # the peak rises, whatever the store does
                    part = (needed_kw - most_kw) / (levels_kw[level + 1] - levels_kw[level])
                    above = _cost(later[level + 1], stage, store, stored_kwh, demand_kw, most_kw)
                    cost = cost + part * (above - cost) if part < 1.0 else np.inf
                cost = min(cost, now[level + 1, i])  # or it is let rise
            now[level, i] = cost


@kernel(fastmath={"arcp", "contract", "nsz"})
def look_back(stages: Records, pool: Records, levels_kw: Floats, last: Floats) -> Floats:
    """[error, level, energy]: the cost expected after the first stage, given that after the last.

    The highest level must be one that no demand passes.
    """
    expected, known = np.empty((_STATES, LEVELS, ENERGIES)), np.empty((_STATES, LEVELS, ENERGIES))
    for state in range(_STATES):
        expected[state] = last
    flat_expected, flat_known = expected.reshape(_STATES, -1), known.reshape(_STATES, -1)
    for t in range(len(stages) - 1, 0, -1):
        stage = stages[t]
        for state in range(_STATES):
            demand_kw = stage.demand_kw + stage.spread_kw * ERRORS[state]
            _decide(stage, pool[0], demand_kw, levels_kw, expected[state], known[state])
        flat_expected[:] = 0.0
        width = math.sqrt(2 * (1 - stage.correlation**2))
        for state in range(_STATES):
            below = 0.0
            for after in range(_STATES):
                up_to = math.erfc((stage.correlation * _NORMAL[state] - _EDGES[after + 1]) / width)
                chance, below = (up_to - below) / 2, up_to
                for k in range(LEVELS * ENERGIES):
                    flat_expected[state, k] += chance * flat_known[after, k]
    return expected


@kernel
def answer(
    stages: Records, pool: Records, levels_kw: Floats, expected: Floats, stored_kwh: float
) -> Floats:
    """[demand, best ceiling on import or store's wish; each error of `ANSWERED`], at first."""
    stage, store, found = stages[0], pool[0], np.empty((3, len(ANSWERED)))
    most_kw, costs = _most_kw(stage, store, stored_kwh), np.empty(ENERGIES)
    for index, error in enumerate(ANSWERED):
        demand_kw, least = stage.demand_kw + stage.spread_kw * error, np.inf
        later = expected[min(index, _STATES - 1)]
        found[0, index], found[1, index], found[2, index] = demand_kw, demand_kw - most_kw, 0.0
        for tried in range(_FINER * (LEVELS - 1) + 1 if stage.counts else 1):
            level = min(tried // _FINER, LEVELS - 2)
            part = tried / _FINER - level
            ceiling_kw = levels_kw[level] + part * (levels_kw[level + 1] - levels_kw[level])
            needed_kw = demand_kw - ceiling_kw if stage.counts else -np.inf
            if needed_kw > most_kw:
                continue
            for i in range(ENERGIES):
                costs[i] = later[level, i] + part * (later[level + 1, i] - later[level, i])
            bought = _band(costs, store, stage.import_price)
            sold = _band(costs, store, stage.export_price)
            wish_kw = _wish_kw(bought, sold, stage, store, stored_kwh, demand_kw)
            cost = _cost(costs, stage, store, stored_kwh, demand_kw, max(wish_kw, needed_kw))
            if cost + _TIE * abs(cost) < least:
                least, found[1, index], found[2, index] = cost, ceiling_kw, wish_kw
    return found
