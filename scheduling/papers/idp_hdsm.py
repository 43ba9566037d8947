"""`idp-hdsm`: wind, generators and a battery on an island (Chen, 2016).

It alternates between committing the units with the battery frozen (IDP) and moving the battery with
the commitment frozen (the hybrid direct search, HDSM), until a round gains nothing.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from ...components.physics import charge_kw_for, discharge_kw_for
from ..problem import Flags, Floats, Problem, Records, named
from .bus import clear
from .commitment import MOST_CANDIDATES, commit_units, make_fleet
from .direct_search import (
    DirectSearchOptions,
    Indices,
    cheapest_path,
    descend,
    idle,
    step_sizes,
    three_states,
    trace_back,
)
from .dispatch import commit, dispatch, initial_states, make_states
from .fitness import REPAIRED, decode
from .kernels import entry
from .search import Level, Outcome, planner_from
from .site import GRID, INVERTER, Schedule, Site, make_flows, make_plan, make_site, refuse
from .storage import close_battery, move_battery

_PAPER_KWH, _PAPER_RESOLUTION_KWH = 300_000.0, 10.0


class Options(DirectSearchOptions):
    saved_states: int = Field(
        default=20, ge=1, le=100_000, description="commitments kept a step (Cn)"
    )
    paths_per_state: int = Field(default=2, ge=1, le=100, description="paths kept to each (L)")
    search_range: int | None = Field(
        default=None, ge=1, description="kinds that may switch in a step; default: 3, or fewer"
    )
    programme: Literal["truncated", "full"] = Field(
        default="truncated", description="full: one path to every commitment, from every commitment"
    )
    rounds: int = Field(
        default=20, ge=1, description="most alternations between the two subproblems"
    )


class Lattice(NamedTuple):
    """The cheapest path to each state of the battery. Row 0 of `states` is before the window."""

    flows: Records  # [step, state], with a spare state to work in
    states: Records  # [step + 1, state, unit]
    costs: Floats  # [step, state], of the whole path
    came_from: Indices


@entry
def _forward(site: Site, unit_on: Flags, stored: Floats, max_kwh: Floats, best: Lattice) -> None:
    """The three-state programme. Ramps and wind tie a step to the last, so paths carry both."""
    rules, battery, spare = site.rules[0], site.batteries[0], stored.shape[1]
    for t in range(len(stored)):
        flow, states = best.flows[t, spare], best.states[t + 1, spare]
        for state in range(spare):
            best.costs[t, state] = np.inf
            if state and stored[t, state] == stored[t, 0]:
                continue
            for before in range(spare if t else 1):
                so_far = best.costs[t - 1, before] if t else 0.0
                if math.isinf(so_far):
                    continue
                clear(flow)
                flow.stored_kwh, flow.max_kwh = stored[t, state], max_kwh[t]
                before_kwh = stored[t - 1, before] if t else battery.initial_kwh
                move_battery(rules, battery, site.steps[t], before_kwh, flow)
                if t == len(stored) - 1:
                    close_battery(rules, battery, flow)
                for u in range(len(states)):
                    earlier = best.states[t, before, u]
                    flow.cost += commit(site.units[u], earlier, unit_on[t, u], states[u])
                wind_kw = best.flows[t - 1, before].wind_kw if t else rules.wind_before_kw
                cost = so_far + dispatch(site, t, states, wind_kw, flow, True)
                if cost < best.costs[t, state]:
                    best.costs[t, state], best.came_from[t, state] = cost, before
                    best.flows[t, state] = flow
                    for u in range(len(states)):
                        best.states[t + 1, state, u] = states[u]


def _lattice(site: Site, unit_on: Flags, stored: Floats, max_kwh: Floats) -> Lattice:
    steps, width = stored.shape
    best = Lattice(
        make_flows(steps, width + 1),
        make_states(steps + 1, width + 1, len(site.units)),
        np.empty(stored.shape),
        np.zeros(stored.shape, np.int64),
    )
    best.states[0] = initial_states(site)
    _forward(site, unit_on, stored, max_kwh, best)
    return best


def _aged_max_kwh(site: Site, stored_kwh: Floats) -> Floats:
    battery = site.batteries[0]
    kept_kwh = np.append(battery["initial_kwh"], stored_kwh[:-1]) * battery["kept_per_step"]
    fade_kwh = battery["fade_kwh_per_kwh"] * np.maximum(kept_kwh - stored_kwh, 0)
    return battery["max_kwh"] - np.cumsum(fade_kwh + battery["fade_kwh_per_step"])


def _follow(site: Site, unit_on: Flags, stored_kwh: Floats) -> Lattice:
    return _lattice(site, unit_on, stored_kwh.reshape(-1, 1), _aged_max_kwh(site, stored_kwh))


def _battery_flows(site: Site, stored_kwh: Floats) -> Records:
    """The battery's part of each step, with the trajectory pulled within its limits."""
    alone = site._replace(units=site.units[:0], steps=site.steps.copy())
    alone.steps["import_limit_kw"] = np.inf  # what can charge it is for the commitment to decide
    settled = decode(alone, REPAIRED, stored_kwh)[0].flows
    flows = make_flows(len(stored_kwh))
    _hold(site, settled, flows)
    return flows


@entry
def _hold(site: Site, settled: Records, flows: Records) -> None:
    battery = site.batteries[0]
    for t in range(len(flows)):
        flow = flows[t]
        flow.stored_kwh, flow.max_kwh = settled[t].stored_kwh, settled[t].max_kwh
        before_kwh = settled[t - 1].stored_kwh if t else battery.initial_kwh
        move_battery(site.rules[0], battery, site.steps[t], before_kwh, flow)


def level_load(site: Site, sizes: list[float]) -> Floats:
    """Equations 28 to 30: the trajectory with the least sum of squares of the load net of wind."""
    steps, battery, hours = site.steps, site.batteries[0], site.rules["step_hours"][0]
    net_kw = steps["load_kw"] - steps["wind"]["available_kw"] - steps["pv"]["available_kw"]

    def improve(stored_kwh: Floats, step_kwh: float) -> Floats | None:
        states = three_states(site, stored_kwh, _aged_max_kwh(site, stored_kwh), step_kwh)
        before = np.vstack((np.full(3, battery["initial_kwh"]), states[:-1]))
        drawn_kwh = before[:, :, None] * battery["kept_per_step"] - states[:, None, :]
        out_kw = discharge_kw_for(named(battery), drawn_kwh, hours)
        in_kw = charge_kw_for(named(battery), drawn_kwh, hours)
        power_kw = np.where(drawn_kwh > 0, out_kw, in_kw)
        allowed = (-battery["charge_kw"] <= power_kw) & (power_kw <= battery["discharge_kw"])
        allowed[:, 0, 0] = True
        squares = (net_kw[:, None, None] - power_kw) ** 2
        return cheapest_path(states, np.where(allowed, squares, np.inf))

    start = _battery_flows(site, idle(site))["stored_kwh"].copy()
    return descend(start, iter(sizes), improve, lambda _: 0.0)[0]


def move_storage(
    site: Site, unit_on: Flags, stored_kwh: Floats, sizes: list[float]
) -> tuple[Floats, list[Level]]:
    """HDSM: the direct search on the battery, with an economic dispatch in every transition."""

    def cost_of(trajectory: Floats) -> float:
        return float(_follow(site, unit_on, trajectory).costs[-1, 0])

    least = cost_of(stored_kwh)

    def improve(trajectory: Floats, step_kwh: float) -> Floats | None:
        nonlocal least
        max_kwh = _aged_max_kwh(site, trajectory)
        states = three_states(site, trajectory, max_kwh, step_kwh)
        best = _lattice(site, unit_on, states, max_kwh)
        last = best.costs[-1].argmin()
        if not best.costs[-1, last] < least - 1e-9 * abs(least):
            return None
        least, path = best.costs[-1, last], np.empty(len(states), np.int64)
        trace_back(best.came_from, last, path)
        return states[np.arange(len(states)), path]

    return descend(stored_kwh, iter(sizes), improve, cost_of)


def search(problem: Problem, options: Options, chance: np.random.Generator) -> Outcome:
    """`history` has the cost after each round, and `levels` the first round's direct search."""
    refuse("idp-hdsm", problem, GRID, INVERTER)
    site = make_site(problem, options.penalty_factor)
    if options.programme == "full":
        fleet = make_fleet(site.units, len(site.units), math.isqrt(MOST_CANDIDATES))
        kept = len(fleet.moves), 1
    else:
        kept = options.saved_states, options.paths_per_state
        fleet = make_fleet(site.units, options.search_range, MOST_CANDIDATES // math.prod(kept))
    sizes = list(step_sizes(site, options, _PAPER_KWH, _PAPER_RESOLUTION_KWH))

    stored_kwh = level_load(site, sizes)
    history: list[float] = []
    for _ in range(options.rounds if sizes else 1):
        tried_on = commit_units(site, fleet, _battery_flows(site, stored_kwh), *kept)
        tried_kwh, levels = move_storage(site, tried_on, stored_kwh, sizes)
        if not history:
            first_levels = levels
        elif levels[-1].cost >= history[-1] - 1e-7 * abs(history[-1]):
            history.append(history[-1])
            break
        unit_on, stored_kwh = tried_on, tried_kwh
        history.append(levels[-1].cost)

    best = _follow(site, unit_on, _battery_flows(site, stored_kwh)["stored_kwh"].copy())
    schedule = Schedule(best.flows[:, 0], unit_on, best.states["kw"][1:, 0], np.empty(0))
    plan = make_plan(problem, site, schedule, schedule.flows["cost"].sum())
    return Outcome(plan, history, first_levels)


planner = planner_from(search, Options())
