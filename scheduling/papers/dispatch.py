"""One step of the wind-thermal dispatch in `idp-hdsm`, for a given commitment and battery power.

Equation numbers are those of Chen, "Effect of battery energy storage systems on the value of an
intermittent wind energy source in isolated systems" (2016).
"""

import math
from typing import NamedTuple

import numpy as np

from ...components.physics import headroom_kw
from ..problem import Records
from ..unit_costs import running_cost
from .bus import price_the_rest
from .generators import output_range, run_steps_after, switch_cost
from .kernels import Record, clip, inner
from .site import Site

_STATE = np.dtype(
    [
        ("run_steps", np.int64),  # on (+) or off (-) for so long, this step included
        *((name, float) for name in ("kw", "low_kw", "high_kw", "raise_cost", "lower_cost")),
    ]
)
_RESOLUTION = 1e-5  # of the widest range that a running unit has
_MOST_MOVES = 1000


class Room(NamedTuple):
    """Reserve each way, and how far the output can rise and fall in a step. All in kW."""

    up: float
    down: float
    rise: float
    fall: float


def make_states(*shape: int) -> Records:
    return np.zeros(shape, _STATE)


def initial_states(site: Site) -> Records:
    states = make_states(len(site.units))
    states["run_steps"], states["kw"] = site.units["initial_steps"], site.units["initial_kw"]
    return states


@inner
def commit(unit: Record, before: Record, on: bool, state: Record) -> float:
    """Write a unit's `state` for the coming step, and return what switching it costs."""
    state.run_steps = run_steps_after(before.run_steps, on)
    state.low_kw, state.high_kw = (
        output_range(unit, before.run_steps, before.kw) if on else (0.0, 0.0)
    )
    return switch_cost(unit, before.run_steps, on)


@inner
def _room(unit: Record, state: Record, kw: float) -> Room:
    up_kw, down_kw = headroom_kw(kw, state.low_kw, state.high_kw, unit.max_reserve_kw)
    return Room(
        up_kw,
        down_kw,
        min(unit.ramp_up_kw, unit.max_kw - kw),
        min(unit.ramp_down_kw, kw - unit.min_kw),
    )


@inner
def _plus(a: Room, sign: float, b: Room) -> Room:
    return Room(
        a.up + sign * b.up, a.down + sign * b.down, a.rise + sign * b.rise, a.fall + sign * b.fall
    )


@inner
def _penalty(rules: Record, short: Room) -> float:
    reserve_kw = max(short.up, 0.0) + max(short.down, 0.0)
    swing_kw = max(short.rise, 0.0) + max(short.fall, 0.0)
    return rules.shortfall_price * rules.step_hours * reserve_kw + rules.breach_price * swing_kw


@inner
def _admit_wind(
    site: Site, step: Record, states: Records, wind_before_kw: float, flow: Record
) -> bool:
    """Take the most wind and PV that equations 3, 4 and 16 to 19 allow, and set the units' total.

    Returns whether that leaves nothing unserved, dumped or short.
    """
    rules = site.rules[0]
    low = high = least = most = one_way = both_ways = rise = fall = 0.0
    for u in range(len(states)):
        unit, state = site.units[u], states[u]
        if state.run_steps > 0:
            low, high = low + state.low_kw, high + state.high_kw
            least, most = least + unit.min_kw, most + unit.max_kw
            one_way += min(unit.max_reserve_kw, state.high_kw - state.low_kw)
            both_ways += min(2 * unit.max_reserve_kw, state.high_kw - state.low_kw)
            rise += min(unit.ramp_up_kw, unit.max_kw - state.low_kw)
            fall += min(unit.ramp_down_kw, state.high_kw - unit.min_kw)
    demand = step.load_kw - flow.battery_kw
    up, down = step.reserve_up_kw - flow.held_up_kw, step.reserve_down_kw - flow.held_down_kw
    r_up, r_down = rules.up_renewable_fraction, rules.down_renewable_fraction

    # Each bound gives way where curtailing further would free no more reserve.
    total = demand - low
    if rules.shortfall_price > 0:
        total = min(total, max((total - down) / (1 + r_down), total - one_way))
        if r_up > 0:
            total = min(total, max((one_way - up) / r_up, demand - high + one_way))
        if r_down > 0:
            total = min(total, (one_way - down) / r_down)
        if r_up + r_down > 0:
            total = min(total, (both_ways - up - down) / (r_up + r_down))
    total = max(total, demand - high)

    wind, pv = step.wind, step.pv
    wind_most, wind_least = wind.available_kw, wind.firm_kw
    if rules.wind_fluctuation and not math.isnan(wind_before_kw):
        # What wind gains the units give up, so each kW of it counts twice against their room.
        spare = demand - pv.available_kw - wind_before_kw
        gain = min(fall + flow.held_down_kw, (spare - least + flow.held_down_kw) / 2)
        wind_most = clip(wind_before_kw + max(gain, 0.0), wind_least, wind_most)
        spare = demand - pv.firm_kw - wind_before_kw
        loss = min(rise + flow.held_up_kw, (most - spare + flow.held_up_kw) / 2)
        wind_least = max(wind_least, wind_before_kw - max(loss, 0.0))
    total = min(max(total, wind_least + pv.firm_kw), wind_most + pv.available_kw)
    flow.wind_kw = min(wind_most, total - pv.firm_kw)
    flow.pv_kw = total - flow.wind_kw
    flow.units_kw = clip(demand - total, low, high)

    short = max(
        abs(demand - total - flow.units_kw),
        up + r_up * total - min(one_way, high - flow.units_kw),
        down + r_down * total - min(one_way, flow.units_kw - low),
    )
    for u in range(len(states)):
        state = states[u]
        share = (flow.units_kw - low) / (high - low) if high > low else 0.0
        state.kw = state.low_kw + share * (state.high_kw - state.low_kw)
    return short <= 1e-9 * step.load_kw


@inner
def _exchange(site: Site, states: Records, short: Room) -> Room:
    """The conventional direct search: move S from one unit to another, for as long as it pays."""
    rules, widest_kw = site.rules[0], 0.0
    for u in range(len(states)):
        widest_kw = max(widest_kw, states[u].high_kw - states[u].low_kw)
    size_kw = widest_kw / 4
    for _ in range(_MOST_MOVES):
        if size_kw <= _RESOLUTION * widest_kw:
            break
        scale = present = _penalty(rules, short)
        for u in range(len(states)):
            unit, state = site.units[u], states[u]
            slope = (unit.cost_per_kwh + 2 * unit.cost_per_kw2h * state.kw) * size_kw
            bend = unit.cost_per_kw2h * size_kw**2
            can_rise, can_fall = state.high_kw - state.kw, state.kw - state.low_kw
            state.raise_cost = (bend + slope) * rules.step_hours if can_rise >= size_kw else np.inf
            state.lower_cost = (bend - slope) * rules.step_hours if can_fall >= size_kw else np.inf
            scale += abs(slope)
        best, raised, lowered, best_short = -1e-9 * scale, -1, -1, short
        for i in range(len(states)):
            for j in range(len(states)):
                change = states[i].raise_cost + states[j].lower_cost - present
                if change >= best or i == j:
                    continue
                after = short
                for u, by_kw in ((i, size_kw), (j, -size_kw)):
                    unit, state = site.units[u], states[u]
                    after = _plus(after, 1.0, _room(unit, state, state.kw))
                    after = _plus(after, -1.0, _room(unit, state, state.kw + by_kw))
                change += _penalty(rules, after)
                if change < best:
                    best, raised, lowered, best_short = change, i, j, after
        if raised < 0:
            size_kw /= 4
        else:
            states[raised].kw += size_kw
            states[lowered].kw -= size_kw
            short = best_short
    return short


@inner
def dispatch(
    site: Site, t: int, states: Records, wind_before_kw: float, flow: Record, thorough: bool
) -> float:
    """Finish `flow`, which has the battery's part, and return its cost with all penalties.

    Unless `thorough`, a commitment that cannot meet the rules is priced without a search.
    """
    rules, step = site.rules[0], site.steps[t]
    sound = _admit_wind(site, step, states, wind_before_kw, flow)
    used_kw = flow.wind_kw + flow.pv_kw
    swing_kw = flow.wind_kw - wind_before_kw
    if math.isnan(swing_kw) or not rules.wind_fluctuation:
        swing_kw = 0.0
    need = Room(
        step.reserve_up_kw + rules.up_renewable_fraction * used_kw,
        step.reserve_down_kw + rules.down_renewable_fraction * used_kw,
        -swing_kw,
        swing_kw,
    )
    up_kw, down_kw = flow.held_up_kw, flow.held_down_kw
    short = _plus(need, -1.0, Room(up_kw, down_kw, up_kw, down_kw))
    for u in range(len(states)):
        if states[u].run_steps > 0:
            short = _plus(short, -1.0, _room(site.units[u], states[u], states[u].kw))
    if sound or thorough:
        short = _exchange(site, states, short)

    for u in range(len(states)):
        if states[u].run_steps > 0:
            flow.cost += running_cost(site.units[u], states[u].kw) * rules.step_hours
    flow.held_up_kw, flow.held_down_kw = need.up - short.up, need.down - short.down
    flow.breach_kw += max(short.rise, short.fall, 0.0)
    price_the_rest(rules, step, flow, step.load_kw - flow.battery_kw - used_kw - flow.units_kw)
    return flow.cost + rules.breach_price * flow.breach_kw
