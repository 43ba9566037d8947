"""Stochastic dynamic programming over one pooled store, the running units and a demand peak.

Each stage is decided once its net load is known, as the bus does. With j the state of the net load,
m the mode of the fleet, k the peak so far and E the energy,

    V[t](j, m, k, E) = min over m', k' ≥ k, E' of  switch(m, m') + cost + W[t](j, m', k', E')
    W[t](j, ...) = (1 − λ) Σ chance(j, j') V[t + 1](j', ...) + λ W[changed](...)

λ is the chance that the weather stops being like that of the last weeks. Without it, a long store
hoards for a slight gain what the next windy spell would have given for nothing.

These are the water values of hydro scheduling. See also Le Franc et al., "EMSx: a numerical
benchmark for energy management systems" (2020).
"""

from typing import NamedTuple

import numpy as np

from ....components import physics
from ...compiled import entry, inner
from ...fast.records import Record, record_type
from ...problem import Floats, Records
from ...unit_costs import price_between, running_cost

STAGE = record_type(
    hours=float,
    import_kw=float,
    export_kw=float,
    import_price=float,
    export_price=float,
    grid_reserve_kw=float,
    inflow_kwh=float,
    counts=bool,  # towards the peak that is a state
    cap_kw=float,  # import above this raises another peak...
    over_price=float,  # ...and costs this much more per kWh
    unserved_price=float,
    shortfall_price=float,
    renewable_fraction=float,  # of the wind and sun used, which the up reserve must cover too
)
NODE = record_type(net_kw=float, renewable_kw=float, reserve_kw=float)
_OFFER = record_type(rank=float, width_kw=float, price=float)
# Changes of the stored energy over which a stage's cost is `cost` + `price` × the change.
_MOVE = record_type(low_kwh=float, high_kwh=float, cost=float, price=float)
_HELD = record_type(min_kw=float, max_kw=float, reserve_kw=float, price=float)
_SLICES = 2  # of a unit's range, where its cost is curved


class Site(NamedTuple):
    store: Records  # one record: the pool
    makes: Records  # a unit of each
    levels_kwh: Floats
    offers: Records  # scratch, as are the rest
    moves: Records
    held: Records


def make_site(store: Records, makes: Records, levels_kwh: Floats) -> Site:
    most = _SLICES * len(makes) + 8
    scratch = np.zeros(most, _OFFER), np.zeros(most + 1, _MOVE), np.zeros(1, _HELD)
    return Site(store, makes, levels_kwh, *scratch)


@inner
def _offer(offers: Records, count: int, width_kw: float, price: float, rank: float) -> int:
    if not width_kw > 0.0:
        return count
    at = count
    while at > 0 and offers[at - 1].rank > rank:
        offers[at] = offers[at - 1]
        at -= 1
    offers[at].rank, offers[at].width_kw, offers[at].price = rank, width_kw, price
    return count + 1


@inner
def _moves(site: Site, stage: Record, node: Record, running: Records, peak_kw: float) -> int:
    """Write a stage's cost, by merit order, as pieces over the store's change. Gives how many."""
    store, offers, held, count, cost = site.store[0], site.offers, site.held[0], 0, 0.0
    held.min_kw = held.max_kw = held.reserve_kw = held.price = 0.0
    for index in range(len(running)):
        unit, units = site.makes[index], running[index]
        slices = _SLICES if unit.cost_per_kw2h else 1
        width_kw = (unit.max_kw - unit.min_kw) / slices
        for k in range(slices if units else 0):
            from_kw = unit.min_kw + k * width_kw
            price = price_between(unit, from_kw, from_kw + width_kw)
            count = _offer(offers, count, units * width_kw, price, price)
            held.price = max(held.price, price)
        cost += units * running_cost(unit, unit.min_kw)
        held.min_kw += units * unit.min_kw
        held.max_kw += units * unit.max_kw
        held.reserve_kw += units * min(unit.max_reserve_kw, unit.max_kw - unit.min_kw)
    made_kw, load_kw = node.renewable_kw + held.max_kw, node.net_kw + node.renewable_kw
    in_kw = store.charge_kw if store.charge_from_grid else min(store.charge_kw, made_kw)
    far_kw = 2 * (made_kw + abs(load_kw) + store.discharge_kw + in_kw) + 1e-9 * store.span_kwh
    export_kw = min(stage.export_kw, far_kw if store.discharge_to_grid else node.renewable_kw)
    import_kw = min(stage.import_kw, far_kw, peak_kw if stage.counts else np.inf)
    cap_kw, bought, sold = min(stage.cap_kw, import_kw), stage.import_price, stage.export_price
    dear, over = stage.unserved_price, bought + stage.over_price
    count = _offer(offers, count, far_kw, -dear, -dear)
    count = _offer(offers, count, node.renewable_kw, 0.0, 0.0)
    count = _offer(offers, count, export_kw, sold, min(sold, bought) if import_kw else sold)
    count = _offer(offers, count, cap_kw, bought, bought)
    count = _offer(offers, count, import_kw - cap_kw, over, over)
    count = _offer(offers, count, far_kw, dear, dear)

    cost += far_kw * dear - export_kw * sold
    power_kw, moves, hours = load_kw - held.min_kw + export_kw + far_kw, 0, stage.hours
    for k in range(count):  # the more that the others supply, the less the store gives
        price, below_kw = offers[k].price, power_kw - offers[k].width_kw
        values = physics.break_even_values(store, price)
        for side in range(2):
            low_kw = max(below_kw, 0.0 if side else -in_kw)
            high_kw = min(power_kw, store.discharge_kw if side else 0.0)
            if low_kw < high_kw or (side and low_kw == high_kw == 0.0):
                move, moves = site.moves[moves], moves + 1
                move.low_kwh = physics.stored_after(store, 0.0, high_kw, hours)
                move.high_kwh = physics.stored_after(store, 0.0, low_kw, hours)
                move.cost, move.price = (cost + price * power_kw) * hours, values[side]
        cost, power_kw = cost + price * offers[k].width_kw, below_kw
    return moves


@inner
def _idle_kwh(store: Record, stage: Record, stored_kwh: float, kept: float) -> float:
    return max((stored_kwh + store.floor_kwh) * kept - store.floor_kwh, 0.0) + stage.inflow_kwh


@inner
def _shortfall_cost(site: Site, stage: Record, node: Record, idle_kwh: float) -> float:
    """Of the up reserve that no dispatch of the units in `site.held` could hold."""
    store, held = site.store[0], site.held[0]
    surplus_kw = min(max(held.min_kw - node.net_kw, 0.0), store.charge_kw)
    stored_kwh = min(idle_kwh + physics.gained_kwh(store, surplus_kw, stage.hours), store.span_kwh)
    able_kw = min(physics.discharge_kw_for(store, stored_kwh, stage.hours), store.discharge_kw)
    spare_kw = held.max_kw + stage.import_kw - max(node.net_kw, held.min_kw)
    most_kw, share = held.reserve_kw + stage.grid_reserve_kw, stage.renewable_fraction
    used_kw = max(node.renewable_kw + min(node.net_kw - held.min_kw, 0.0), 0.0)
    short_kw = max(
        node.reserve_kw + share * used_kw - max(able_kw + min(spare_kw, most_kw), 0.0), 0.0
    )
    # Where units have more room than they may count, curtailing lowers the need.
    curtailed_kw = min(short_kw / share, used_kw, max(spare_kw - most_kw, 0.0)) if share else 0.0
    saved = curtailed_kw * max(share * stage.shortfall_price - held.price, 0.0)
    return (short_kw * stage.shortfall_price - saved) * stage.hours


@inner
def _at(levels_kwh: Floats, costs: Floats, k: int, stored_kwh: float) -> float:
    """The cost to go at an energy between levels `k` and `k` + 1."""
    part = (stored_kwh - levels_kwh[k]) / (levels_kwh[k + 1] - levels_kwh[k])
    return costs[k] + part * (costs[k + 1] - costs[k])


@inner
def _decide(
    site: Site, stage: Record, node: Record, moves: int, later: Floats, now: Floats
) -> None:
    """[level]: the least cost from a stage on. Each move heads for the best level at its price."""
    store, levels_kwh, last = site.store[0], site.levels_kwh, len(later) - 2
    kept = store.kept_per_hour**stage.hours if store.kept_per_hour < 1 else 1.0
    top_kwh, sliver_kwh = levels_kwh[-1], 1e-9 * levels_kwh[-1]
    for i in range(len(now)):
        now[i] = np.inf
    for m in range(moves):
        move, least, target_kwh, k = site.moves[m], np.inf, 0.0, 0
        for i in range(len(later)):
            cost = later[i] + move.price * levels_kwh[i]
            if cost < least:
                least, target_kwh = cost, levels_kwh[i]
        for i in range(len(now)):
            idle_kwh = _idle_kwh(store, stage, levels_kwh[i], kept)
            change_kwh = min(max(target_kwh - idle_kwh, move.low_kwh), move.high_kwh)
            stored_kwh = idle_kwh + change_kwh
            if -sliver_kwh <= stored_kwh <= top_kwh + sliver_kwh + max(stage.inflow_kwh, 0.0):
                while k < last and levels_kwh[k + 1] < stored_kwh:
                    k += 1
                cost = _at(levels_kwh, later, k, min(stored_kwh, top_kwh))
                now[i] = min(now[i], cost + move.cost + move.price * change_kwh)
    for i in range(len(now) if node.reserve_kw + stage.renewable_fraction > 0 else 0):
        now[i] += _shortfall_cost(site, stage, node, _idle_kwh(store, stage, levels_kwh[i], kept))


class Chain(NamedTuple):
    stages: Records
    nodes: Records  # [stage, state]
    chance: Floats  # [state, state in the next stage]
    running: Records  # [stage, mode, make]: how many
    switch_cost: Floats  # [whether holds shorten, mode before, mode]
    shortens: Records  # [stage]: 0 or 1
    peaks_kw: Floats
    changed: Floats  # [peak, level]: W once the weather or the load has changed its kind
    lapse: Floats  # [stage]: λ


@entry
def look_back(
    site: Site, chain: Chain, span: tuple[int, int], expected: Floats, known: Floats, kept: Floats
) -> None:
    """Turn `expected` from W after the last stage of a `span` into W before its first.

    It and `known`, which is scratch, are [state, mode, peak, level]. `kept` gets the first W.
    """
    states, modes, peaks, levels = expected.shape
    each, size = peaks * levels, modes * peaks * levels
    flat_expected, flat_known = expected.reshape(states, size), known.reshape(states, size)
    flat_kept, changed = kept.reshape(len(kept), states, size), chain.changed.reshape(each)
    for t in range(span[1] - 1, span[0] - 1, -1):
        for j in range(states if t < len(kept) else 0):
            for x in range(size):
                flat_kept[t, j, x] = flat_expected[j, x]
        stage, switch_costs = chain.stages[t], chain.switch_cost[chain.shortens[t]]
        for j in range(states):
            node = chain.nodes[t, j]
            for m in range(modes):
                for k in range(peaks - 1, -1, -1):
                    peak_kw = chain.peaks_kw[k] if k < peaks - 1 else np.inf
                    moves = _moves(site, stage, node, chain.running[t, m], peak_kw)
                    now = known[j, m, k]
                    _decide(site, stage, node, moves, expected[j, m, k], now)
                    for i in range(levels if k < peaks - 1 else 0):
                        now[i] = min(now[i], known[j, m, k + 1, i])
            unswitched, switched = flat_expected[j], flat_known[j]  # W is no longer needed
            for x in range(size):
                unswitched[x], switched[x] = switched[x], np.inf
            for m in range(modes):
                for other in range(modes):
                    switch_cost, shift = switch_costs[m, other], (other - m) * each
                    for x in range(m * each, (m + 1) * each * (switch_cost < np.inf)):
                        switched[x] = min(switched[x], switch_cost + unswitched[x + shift])
        for j in range(states):
            for m in range(modes):
                for x in range(each):
                    flat_expected[j, m * each + x] = chain.lapse[t] * changed[x]
            for after in range(states):
                chance = (1 - chain.lapse[t]) * chain.chance[j, after]
                for x in range(size if chance else 0):
                    flat_expected[j, x] += chance * flat_known[after, x]


@inner
def _best_energy(site: Site, moves: int, idle_kwh: float, later: Floats) -> tuple[float, float]:
    """The least cost from one energy, with no convexity assumed, and the energy that it leaves."""
    levels_kwh, least, best_kwh = site.levels_kwh, np.inf, idle_kwh
    for m in range(moves):
        move = site.moves[m]
        for k in range(len(levels_kwh) - 1):
            low_kwh = max(idle_kwh + move.low_kwh, levels_kwh[k])
            high_kwh = min(idle_kwh + move.high_kwh, levels_kwh[k + 1])
            for stored_kwh in (low_kwh, high_kwh):
                cost = move.cost + move.price * (stored_kwh - idle_kwh)
                cost += _at(levels_kwh, later, k, stored_kwh)
                if low_kwh <= high_kwh and cost < least:
                    least, best_kwh = cost, stored_kwh
    return least, best_kwh


@entry
def choose(
    site: Site,
    stages: Records,
    nodes: Records,
    stored_kwh: float,
    running: Records,
    peaks_kw: Floats,
    later: Floats,
) -> tuple[int, int, float]:
    """The best commitment, peak and energy for one stage. `later` is [commitment, peak, level]."""
    store, stage, node, least, best = site.store[0], stages[0], nodes[0], np.inf, (0, 0, stored_kwh)
    idle_kwh = _idle_kwh(store, stage, stored_kwh, store.kept_per_hour**stage.hours)
    idle_kwh = min(idle_kwh, site.levels_kwh[-1])
    for m in range(len(running)):
        for k in range(len(peaks_kw)):
            moves = _moves(site, stage, node, running[m], peaks_kw[k])
            cost, left_kwh = _best_energy(site, moves, idle_kwh, later[m, k])
            cost += _shortfall_cost(site, stage, node, idle_kwh)
            if cost < least - 1e-9 * abs(cost):
                least, best = cost, (m, k, left_kwh)
    return best
