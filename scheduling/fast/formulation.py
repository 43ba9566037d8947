"""Writes a window's program. Every step has the same columns and rows, in the same order."""

import numpy as np

from ..compiled import entry, inner
from ..problem import Problem
from .equipment_rows import (
    add_battery_rules,
    add_grid,
    add_inverters,
    add_plants,
    add_storage,
    breach_price,
)
from .fleet_rows import StepRows, add_fleet
from .program import (
    BY_COLUMN,
    BY_ROW,
    Program,
    add_column,
    add_row,
    put,
    transpose,
)
from .security_rows import add_security
from .site import Site
from .spanning_rows import add_spanning, count_slots

PERTURBATION = 2e-7  # of a typical price


@inner
def _add_shared_rows(lp: Program, problem: Problem, site: Site, t: int) -> StepRows:
    layout, rules, step = site.layout[0], problem.rules[0], problem.steps[t]
    balance = add_row(lp, step.load_kw, step.load_kw)
    up = add_row(lp, step.reserve_up_kw, np.inf) if layout.up else -1
    down = add_row(lp, step.reserve_down_kw, np.inf) if layout.down else -1
    can_rise = can_fall = -1
    if rules.wind_fluctuation:
        free = t == 0 and np.isnan(rules.wind_before_kw)
        before_kw = rules.wind_before_kw if t == 0 else 0.0
        can_rise = add_row(lp, -np.inf if free else before_kw, np.inf)
        can_fall = add_row(lp, -np.inf if free else -before_kw, np.inf)
    short = lp.state[0].columns
    for row in (up, down):
        if row >= 0:
            put(lp, row, add_column(lp, 0.0, np.inf, rules.shortfall_price * rules.step_hours), 1.0)
    for row in (can_rise, can_fall):
        if row >= 0:
            put(lp, row, add_column(lp, 0.0, np.inf, breach_price(problem, site)), 1.0)
    return StepRows(balance, up, down, can_rise, can_fall, short)


@entry
def write(lp: Program, problem: Problem, site: Site) -> tuple[int, int]:
    """Write the program with no unit running. Gives its columns, in all and by step.

    None are given if `lp` is too small, and `state` then says by how much.
    """
    layout, state, rules = site.layout[0], lp.state[0], problem.rules[0]
    state.rows = state.columns = state.entries = layout.stride = layout.pairs = 0
    state.etas, state.infeasible, state.out_of_room = -1, False, False
    state.far = 8 * layout.far_kw
    state.tolerance = 1e-10 * layout.far_kw
    for b in range(len(problem.batteries)):
        state.far += 4 * problem.batteries[b].max_kwh / min(rules.step_hours, 1.0)
    for k in range(len(problem.bids)):
        state.far += abs(problem.bids[k].baseline_kw)
    state.price_tolerance = (1e-9 * layout.price + 1e-14 * rules.unserved_price) * rules.step_hours
    holds = False
    for step in problem.steps:
        holds |= step.grid_reserve_kw > 0
    layout.slots = count_slots(problem, site.slots_taken)

    for t in range(layout.steps):
        rows = _add_shared_rows(lp, problem, site, t)
        add_fleet(lp, problem, site, rows, t)
        direct = add_inverters(lp, problem, site, rows, t)
        add_plants(lp, problem, site, rows, t, direct)
        for b in range(len(problem.batteries)):
            add_storage(lp, problem, site, rows, t, b, direct)
        add_security(lp, problem, site, rows, t)
        add_grid(lp, problem, site, rows, t, holds)
        add_battery_rules(lp, problem, site, t)
        layout.unserved = state.columns - t * layout.stride
        layout.dumped = layout.unserved + 1
        cost = rules.unserved_price * rules.step_hours
        unserved = add_column(lp, 0.0, max(problem.steps[t].load_kw, 0.0), cost)
        put(lp, rows.balance, unserved, 1.0)
        put(lp, rows.balance, add_column(lp, 0.0, layout.far_kw, cost), -1.0)
        for _ in range(layout.slots):
            add_row(lp, -np.inf, np.inf)
        if t == 0:
            layout.stride, layout.row_stride = state.columns, state.rows
            layout.first_slot = state.rows - layout.slots
    if state.columns >= len(lp.columns):
        return 0, 0
    add_spanning(lp, problem, site)
    if state.columns >= len(lp.columns) or 2 * state.entries >= lp.entries.shape[1]:
        return 0, 0

    # A perturbation follows its column from window to window, so that the last basis stays optimal.
    offset = rules.first_step * layout.stride
    size = PERTURBATION * layout.price * rules.step_hours + 20 * state.price_tolerance
    for j in range(state.columns):
        spread = 1 + ((j + offset) * 40503 & 65535) / 65536
        lp.columns[j].perturbation *= size * spread * (lp.columns[j].position < 0)
    by_row, by_column = lp.entries[BY_ROW], lp.entries[BY_COLUMN]
    transpose(by_row, state.entries, by_column, lp.starts[BY_COLUMN], state.columns)
    transpose(by_column, state.entries, by_row, lp.starts[BY_ROW], state.rows)
    return state.columns, layout.stride
