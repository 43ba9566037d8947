"""Long periods, planned in stretches so that time grows in step with length.

Each stretch looks past the part that it keeps, and ends on the value of stored energy that the
whole period's relaxation gives. None cuts a demand period or a bid.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..problem import BY_STEP, EXTRA, PEAK, Flags, Floats, Linked, Plan, Problem, Records
from .quotas import Quota
from .whole import WholeRelaxation, uncut_steps

SHORT_HOURS, SHORT_STEPS, SHORT_LOOK_AHEADS = 180, 200, 6  # a period within any is one stretch
LOOK_AHEAD_HOURS = (12, 36)  # the more, the longer a unit takes to earn its start
START_MARGIN = 0.05  # of its running cost: what it is taken to save meanwhile
KEPT_PER_LOOK_AHEAD = 4
# The terminal value's kinks, in days of a store's output from the relaxation's level.
KINKS = np.array([1, 0.5, 0.25, 0.1, 0, -0.1, -0.25, -0.5])
LONGEST_WHOLE_HOURS = 25  # of a priced sum that is not rationed: a day, also where clocks change


class Stretch(NamedTuple):
    """Steps first <= t < end are planned, and those before `kept` are carried out."""

    first: int
    kept: int
    end: int


def rationed(problem: Problem) -> Flags:
    """By link: whether it is a sum that stretches share."""
    links = problem.links
    hours = (links["end"] - links["first"]) * problem.rules[0]["step_hours"]
    return np.asarray((links["price"] < np.inf) & (hours > LONGEST_WHOLE_HOURS))


def stretches_of(problem: Problem) -> list[Stretch]:
    steps, hours, units = len(problem.steps), problem.rules[0]["step_hours"], problem.units
    if steps <= SHORT_STEPS:
        return [Stretch(0, steps, steps)]
    cycle_steps = int((units["min_up_steps"] + units["min_down_steps"]).max(initial=0))
    saving = START_MARGIN * (units["cost_per_hour"] + units["cost_per_kwh"] * units["max_kw"])
    payback_hours = (units["start_cost"] / saving.clip(1e-9)).max(initial=0)
    ahead = max(math.ceil(np.clip(payback_hours, *LOOK_AHEAD_HOURS) / hours), 2 * cycle_steps)
    if steps <= SHORT_LOOK_AHEADS * ahead or steps * hours <= SHORT_HOURS:
        return [Stretch(0, steps, steps)]
    whole_links = problem.links[~rationed(problem)]
    cuts = np.flatnonzero(~uncut_steps(problem, whole_links, problem.extras))
    stretches, first = [], 0
    while first < steps:
        kept = int(cuts[cuts.searchsorted(min(first + KEPT_PER_LOOK_AHEAD * ahead, steps))])
        end = min(kept + ahead, steps)
        stretches.append(Stretch(first, kept if end < steps else steps, end))
        first = stretches[-1].kept
    return stretches


def plan_in_stretches(
    problem: Problem,
    stretches: list[Stretch],
    whole: WholeRelaxation | None,
    solve: Callable[[Problem, int], tuple[Plan, Floats]],
) -> Plan:
    """`solve` gives a stretch's plan, with the objective of so many steps, and its links' sums."""
    state, parts, shared = problem._replace(links=problem.links.copy()), [], rationed(problem)
    quotas = [Quota(problem, index, whole) for index in shared.nonzero()[0].tolist() if whole]
    state.links["first"][shared] = -1  # so that no stretch takes one as it stands
    linked = Linked(np.zeros(len(problem.extras)), np.zeros(len(problem.links)))
    for first, kept, end in stretches:
        stretch = _stretch(state, first, end)
        if end < len(problem.steps):
            _end_on(stretch, problem.steps[end:], whole, end)
        for quota in quotas:
            stretch = quota.into(stretch, (first, kept, end), _inside(state.extras, first, end))
        plan, sums = solve(stretch, kept - first)
        for quota in quotas:
            quota.book(sums)
        for joined, part, records in zip(
            linked, plan.linked or (), (state.extras, state.links), strict=False
        ):
            inside = _inside(records, first, end).nonzero()[0]
            joined[inside] = part[: len(inside)]  # the next stretch writes over the look-ahead
        parts.append(
            plan._replace(**{name: getattr(plan, name)[: kept - first] for name in BY_STEP})
        )
        state = _after(state, parts[-1])
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in BY_STEP
    }
    objective, feasible = sum(p.objective for p in parts), all(p.feasible for p in parts)
    return parts[0]._replace(**arrays, objective=objective, feasible=feasible, linked=linked)


def _end_on(stretch: Problem, later: Records, whole: WholeRelaxation | None, end: int) -> None:
    """Give a stretch the terminal value of the `later` steps.

    The relaxation has a level E* and a price p for each store. That price alone would let the store
    drift, so a kWh at E is worth p - |p| (E - E*) / D, where D is a day of the store's output.
    """
    stores, hours = stretch.batteries, stretch.rules[0]["step_hours"]
    if whole is None:
        stores["final_min_kwh"], stores["final_max_kwh"] = -np.inf, np.inf
        stores["final_price"] = stores["lack_price"] = 0.0
        return
    level_kwh, price = whole.stored_kwh(end - 1), whole.energy_value(end - 1)
    power_kw = np.minimum(stores["discharge_kw"], np.abs(stretch.steps["load_kw"]).mean())
    day_kwh = np.minimum(24 * power_kw, stores["max_kwh"])
    middles = (KINKS + np.append(KINKS[1:], -1)) / 2
    stores["final_price"] = price - np.abs(price)
    stores["lack_kwh"] = (level_kwh[:, None] + np.outer(day_kwh, KINKS)).clip(0)
    stores["lack_price"] = np.outer(np.abs(price), 1 - middles)
    # A store must not fill so far that the load could not bring it down to its final energy.
    share_kw = later["load_kw"].clip(0) / max(len(stores), 1)
    given_kw = np.minimum(share_kw[:, None], stores["discharge_kw"])
    most_kwh = stores["final_max_kwh"] + given_kw.sum(axis=0) * hours
    stores["final_min_kwh"], stores["final_max_kwh"] = -np.inf, np.maximum(most_kwh, level_kwh)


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
    # A peak that is seen in part is charged in part, or lowering it would seem too cheap.
    seen = np.bincount(readings["peak"]) / np.bincount(state.readings["peak"])[peaks]
    charged = state.peaks[peaks]
    charged["price"] *= seen
    charged["rebate_price"] *= seen[:, None]
    return state._replace(
        steps=state.steps[first:end],
        available_kw=state.available_kw[first:end],
        unit_usable=state.unit_usable[first:end],
        batteries=state.batteries.copy(),
        peaks=charged,
        readings=readings,
        bids=_within(state.bids, first, end),
        storage_steps=state.storage_steps[first:end],
        duties=state.duties[first:end],
        switch_costs=state.switch_costs[first:end],
        extras=_within(state.extras, first, end),
        links=_within(state.links, first, end),
        terms=_terms_within(state, first, end, peaks),
    )


def _after(state: Problem, part: Plan) -> Problem:
    """The problem with the initial state that `part` leaves behind."""
    rules, units, batteries = state.rules.copy(), state.units.copy(), state.batteries.copy()
    steps = len(part.grid_kw)
    rules["first_step"] += steps  # so that ties are broken as in the whole period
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
