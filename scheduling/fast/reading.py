"""Reads a plan out of a solved program."""

from collections import namedtuple
from typing import Any

import numpy as np

from ..compiled import entry, inner
from ..problem import BY_STEP, Problem
from .equipment_rows import breach_price
from .fleet_rows import split_count
from .program import Program
from .records import Record
from .site import Site
from .spanning_rows import LINK_COLUMNS
from .switching import advance, later_cost, reset_ages

_Arrays: Any = namedtuple("_Arrays", BY_STEP)  # type: ignore[misc]


def empty_arrays(problem: Problem) -> tuple[Any, ...]:
    """Those of a plan."""
    steps, units, batteries = len(problem.steps), len(problem.units), len(problem.batteries)
    return (
        np.empty((steps, units), np.bool_),
        np.empty((steps, units)),
        np.empty((steps, len(problem.plants))),
        np.empty((steps, batteries)),
        np.empty((steps, batteries)),
        np.empty((steps, len(problem.inverters))),
        np.empty(steps),
        np.empty(steps),
        np.empty(steps),
    )


@entry
def assess(lp: Program, site: Site) -> tuple[float, float, bool, bool, bool]:
    """Gives `window.Standing`, of the solved program."""
    layout, switch_cost, unserved_kw, lacking_kw, idle = site.layout[0], 0.0, 0.0, 0.0, False
    for t in range(layout.steps):
        origin = t * layout.stride
        unserved_kw = max(unserved_kw, lp.columns[origin + layout.unserved].value)
        if layout.least_running and layout.clusters:
            lacking_kw = max(lacking_kw, lp.columns[origin + layout.lacking].value)
    for b in range(layout.clusters):
        switch_cost += site.clusters[b].switch_cost
        for t in range(layout.steps):
            idle |= site.counts[t, b] < site.clusters[b].size
    nothing_kw = 1e-9 * layout.far_kw
    binds = lacking_kw > nothing_kw
    constrained = layout.clusters > 0 and (layout.priced_links or binds)
    for j in range(layout.links, layout.terminal if constrained else 0, LINK_COLUMNS):
        binds |= lp.columns[j].position < 0 and lp.columns[j + 1].cost > 0  # and is priced
    cost = lp.state[0].objective + switch_cost
    return cost, layout.step_cost, idle and unserved_kw > nothing_kw, constrained, binds


@inner
def _value(column: Record, tolerance: float) -> float:
    """A column's value, without the rounding that would take it off a bound."""
    if column.value <= column.lower + tolerance:
        return column.lower
    return column.upper if column.value >= column.upper - tolerance else column.value


@inner
def _group_kw(lp: Program, first: int, segments: int, count: int) -> float:
    """Each unit's output above its minimum."""
    total_kw, tolerance = 0.0, lp.state[0].tolerance
    for j in range(first + 1, first + segments + 1):
        total_kw += _value(lp.columns[j], tolerance)
    return total_kw / max(count, 1)


@inner
def _read_cluster(
    lp: Program, problem: Problem, site: Site, plan: Any, b: int, priced: int
) -> float:
    """Gives the cost of the cluster's switches in the first `priced` steps."""
    cluster, ages, cost = site.clusters[b], site.ages, 0.0
    unit = problem.units[cluster.unit]
    reset_ages(problem, site, cluster, ages)
    for t in range(len(site.counts)):
        origin = t * site.layout[0].stride
        switches = advance(
            unit, cluster, ages, site.counts[t, b], problem.unit_usable[t, cluster.unit]
        )
        switches += later_cost(
            problem,
            cluster,
            t,
            site.counts[t, b] - (site.counts[t - 1, b] if t else cluster.before),
        )
        cost += switches if t < priced else 0.0
        running, started = split_count(cluster, site.counts, t, b)
        running_kw = _group_kw(lp, origin + cluster.running, cluster.running_segments, running)
        started_kw = _group_kw(lp, origin + cluster.started, cluster.started_segments, started)
        for m in range(cluster.first, cluster.first + cluster.size):
            above_kw = started_kw if started > 0 and ages[m] == 1 else running_kw
            plan.unit_on[t, site.members[m]] = ages[m] > 0
            plan.unit_kw[t, site.members[m]] = unit.min_kw + above_kw if ages[m] > 0 else 0.0
    return cost


@inner
def _price_columns(lp: Program, problem: Problem, site: Site, priced: int) -> tuple[float, bool]:
    layout, state, cost = site.layout[0], lp.state[0], 0.0
    feasible, breach = not state.infeasible, breach_price(problem, site)
    for j in range(state.columns if priced == layout.steps else priced * layout.stride):
        column = lp.columns[j]
        if column.cost >= breach and column.upper == state.far and j < layout.peaks:
            feasible &= column.value <= 100 * state.tolerance
        elif j < layout.peaks and (column.cost != 0.0 or column.bend > 0.0):
            value = _value(column, state.tolerance)
            cost += column.cost * value
            if column.bend > 0.0 and value > 0.0:
                cost += 0.5 * column.bend * value * value / column.upper
    charged = lp.candidates  # scratch, by peak
    for k in range(len(problem.peaks)):
        charged[k].passed = 0
    for r in range(len(problem.readings)):
        charged[problem.readings[r].peak].passed |= problem.readings[r].first < priced
    for k in range(len(problem.peaks)):
        cost += charged[k].passed * problem.peaks[k].price * lp.columns[layout.peaks + k].value
    for k in range(len(problem.bids)):
        if problem.bids[k].first < priced:
            cost -= problem.bids[k].price_per_kw * lp.columns[layout.bids + 2 * k].value
    for j in range(layout.extras, state.columns):
        first = layout.steps - 1
        if j < layout.links:
            first = problem.extras[j - layout.extras].first
        elif j < layout.terminal:
            first = problem.links[(j - layout.links) // LINK_COLUMNS].first
        cost += lp.columns[j].cost * lp.columns[j].value * (first < priced)
    return cost, feasible


@entry
def read_plan(
    lp: Program, problem: Problem, site: Site, arrays: Any, priced: int
) -> tuple[float, bool]:
    """Fill a plan's arrays. Gives the first `priced` steps' objective, and their feasibility."""
    plan: Any = _Arrays(*arrays)
    layout, objective, tolerance = site.layout[0], 0.0, lp.state[0].tolerance
    for b in range(layout.clusters):
        objective += _read_cluster(lp, problem, site, plan, b, priced)
    for t in range(layout.steps):
        origin = t * layout.stride
        for p in range(len(problem.plants)):
            plan.plant_kw[t, p] = _value(lp.columns[origin + layout.plants + p], tolerance)
            available_kwh = problem.available_kw[t, p] * problem.rules[0].step_hours
            objective += problem.plants[p].curtailment_price * available_kwh * (t < priced)
        for b in range(len(problem.batteries)):
            store = site.stores[b]
            plan.battery_kw[t, b] = _value(lp.columns[origin + store.discharge], tolerance)
            plan.battery_kw[t, b] -= _value(lp.columns[origin + store.charge], tolerance)
            plan.stored_kwh[t, b] = _value(lp.columns[origin + store.stored], tolerance)
        for i in range(len(problem.inverters)):
            given, efficiency = origin + layout.inverters + 2 * i, problem.inverters[i].efficiency
            plan.inverter_loss_kw[t, i] = _value(lp.columns[given], tolerance) * (
                1 / efficiency - 1
            )
            plan.inverter_loss_kw[t, i] += _value(lp.columns[given + 1], tolerance) * (
                1 - efficiency
            )
        plan.grid_kw[t] = _value(lp.columns[origin + layout.imported], tolerance)
        plan.grid_kw[t] -= _value(lp.columns[origin + layout.exported], tolerance)
        plan.unserved_kw[t] = _value(lp.columns[origin + layout.unserved], tolerance)
        plan.dumped_kw[t] = _value(lp.columns[origin + layout.dumped], tolerance)

    cost, feasible = _price_columns(lp, problem, site, priced)
    return objective + cost, feasible
