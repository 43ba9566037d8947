"""Long periods, planned in stretches so that time grows in step with length.

Each stretch looks well past the part that it keeps, and never cuts a demand period or a bid.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..problem import BY_STEP, EXTRA, PEAK, Plan, Problem, Records

LOOK_AHEAD_HOURS = 36
CYCLES_AHEAD = 3  # of the slowest battery, from empty to full and back
KEPT_PER_LOOK_AHEAD = 4


def look_ahead_steps(problem: Problem) -> int:
    """How far a decision can reach: a day and a half, a few battery cycles, any unit's times."""
    hours, step_hours = float(LOOK_AHEAD_HOURS), problem.rules[0]["step_hours"]
    load_kw = max(np.abs(problem.steps["load_kw"]).mean(), 1e-9)
    supply_kw = problem.unit_usable @ problem.units["max_kw"] + problem.available_kw.sum(axis=1)
    spare_kw = supply_kw + problem.steps["import_limit_kw"] - problem.steps["load_kw"]
    for battery in problem.batteries:
        span_kwh = battery["max_kwh"] - battery["min_kwh"]
        in_kw = spare_kw.clip(0, min(battery["charge_kw"], battery["max_kwh"] / step_hours)).mean()
        powers_kw = [min(in_kw, load_kw), min(battery["discharge_kw"], load_kw)]
        if max(powers_kw) > 0:
            hours = max(hours, CYCLES_AHEAD * sum(span_kwh / max(kw, 1e-9) for kw in powers_kw))
    cycle_steps = problem.units["min_up_steps"] + problem.units["min_down_steps"]
    return max(math.ceil(hours / step_hours), 2 * int(cycle_steps.max(initial=0)))


def plan_in_stretches(problem: Problem, ahead: int, solve: Callable[[Problem, int], Plan]) -> Plan:
    """`solve` plans a stretch, and gives the objective of so many of its first steps."""
    steps, uncut = len(problem.steps), _uncut(problem)
    first, state, parts, feasible = 0, problem, [], True
    while first < steps:
        kept = min(first + KEPT_PER_LOOK_AHEAD * ahead, steps)
        while uncut[kept]:
            kept += 1
        end = min(kept + ahead, steps)
        # Seen in part, the next period's peak seems cheap to lower, at this one's cost. With
        # units, seeing all of it would double the slow search.
        while uncut[end] and not len(problem.units):
            end += 1
        if end == steps:
            kept = steps
        plan = solve(_stretch(state, first, end), kept - first)
        part = plan._replace(**{name: getattr(plan, name)[: kept - first] for name in BY_STEP})
        parts.append(part)
        feasible &= plan.feasible
        first, state = kept, _after(state, part)
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in BY_STEP
    }
    objective = sum(part.objective for part in parts)
    return parts[0]._replace(**arrays, objective=objective, feasible=feasible)


def _uncut(problem: Problem) -> Records:
    """By step: whether a demand period, a bid, a due or a bill runs across its start."""
    uncut = np.zeros(len(problem.steps) + 1, bool)
    for peak in range(len(problem.peaks)):
        readings = problem.readings[problem.readings["peak"] == peak]
        if readings.size:
            uncut[readings["first"].min() + 1 : readings["end"].max()] = True
    for records in (problem.bids, problem.dues, problem.links, problem.extras):
        for first, end in zip(records["first"], records["end"], strict=True):
            uncut[first + 1 : end] = True
    return uncut


def _inside(records: Records, first: int, end: int) -> Records:
    return (records["first"] >= first) & (records["end"] <= end)


def _within(records: Records, first: int, end: int) -> Records:
    inside = records[_inside(records, first, end)]
    inside["first"] -= first
    inside["end"] -= first
    return inside


def _terms_within(state: Problem, first: int, end: int, peaks: Records) -> Records:
    """The terms of a stretch's links, numbered as the stretch numbers what they refer to."""
    links, extras = _inside(state.links, first, end), _inside(state.extras, first, end)
    terms = state.terms[links[state.terms["link"]]]
    terms = terms[(terms["kind"] != PEAK) | np.isin(terms["index"], peaks)]
    terms["link"] = links.cumsum()[terms["link"]] - 1
    index, of_extra, of_peak = terms["index"], terms["kind"] == EXTRA, terms["kind"] == PEAK
    index[of_extra] = extras.cumsum()[index[of_extra]] - 1
    index[of_peak] = np.searchsorted(peaks, index[of_peak])
    index[~(of_extra | of_peak)] -= first
    return terms


def _stretch(state: Problem, first: int, end: int) -> Problem:
    readings = _within(state.readings, first, end)
    peaks, readings["peak"] = np.unique(readings["peak"], return_inverse=True)
    batteries = state.batteries.copy()
    if end < len(state.steps):
        # The look-ahead is longer than any battery needs to reach its final energy.
        batteries["final_min_kwh"], batteries["final_max_kwh"] = -np.inf, np.inf
        batteries["final_price"] = batteries["lack_price"] = 0.0
    return state._replace(
        steps=state.steps[first:end],
        available_kw=state.available_kw[first:end],
        unit_usable=state.unit_usable[first:end],
        batteries=batteries,
        peaks=state.peaks[peaks],
        readings=readings,
        bids=_within(state.bids, first, end),
        floor_kwh=state.floor_kwh[first:end],
        switch_costs=state.switch_costs[first:end],
        flexible_kw=state.flexible_kw[first:end],
        dues=_within(state.dues, first, end),
        extras=_within(state.extras, first, end),
        links=_within(state.links, first, end),
        terms=_terms_within(state, first, end, peaks),
    )


def _after(state: Problem, part: Plan) -> Problem:
    """The problem with the initial state that `part` leaves behind."""
    rules, units, batteries = state.rules.copy(), state.units.copy(), state.batteries.copy()
    steps = len(part.grid_kw)
    rules["wind_before_kw"] = part.plant_kw[-1, state.plants["is_wind"]].sum()
    units["initial_kw"] = part.unit_kw[-1]
    for unit, on in zip(units, part.unit_on.T, strict=True):
        other = np.flatnonzero(on != on[-1])
        held = steps - 1 - other[-1] if other.size else steps
        if not other.size and on[-1] == (unit["initial_steps"] > 0):
            held += abs(unit["initial_steps"])
        unit["initial_steps"] = held if on[-1] else -held
    taken_kwh = part.battery_kw.clip(0).sum(axis=0) * rules[0]["step_hours"]
    taken_kwh /= batteries["discharge_efficiency"]
    batteries["max_kwh"] -= batteries["fade_kwh_per_kwh"] * taken_kwh
    batteries["max_kwh"] -= batteries["fade_kwh_per_step"] * steps
    batteries["max_kwh"] = np.maximum(batteries["max_kwh"], batteries["min_kwh"])
    batteries["initial_kwh"] = part.stored_kwh[-1]
    return state._replace(rules=rules, units=units, batteries=batteries)
