"""The generators' part of the program. Which units run changes bounds only, never the matrix.

A group's output above its minimum is split into zones, at the outputs where its reserve starts or
stops changing. Filling the zones in order is always best, so reserves need no rows of their own.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import inner
from ..problem import Problem, Records
from ..unit_costs import running_cost
from .program import Program, add_column, add_row, put
from .records import Record
from .simplex import set_bounds
from .site import Site


class StepRows(NamedTuple):
    """The rows of one step that all equipment shares; -1 for a rule that is not in use."""

    balance: int
    up: int
    down: int
    can_rise: int  # what the rest can rise by, less the wind's fall
    can_fall: int


@inner
def _add_group(
    lp: Program, site: Site, rows: StepRows, unit: Record, high_kw: float, hours: float
) -> int:
    """Columns for units that run between their minimum and `high_kw`. Gives how many zones."""
    layout, low_kw = site.layout[0], unit.min_kw
    reserve_kw = min(unit.max_reserve_kw, high_kw - low_kw)
    rise_kw = min(unit.ramp_up_kw, unit.max_kw - low_kw)
    count = add_column(lp, 0.0, 0.0, running_cost(unit, low_kw) * hours)
    put(lp, rows.balance, count, low_kw)
    put(lp, rows.up, count, reserve_kw)
    put(lp, rows.can_rise, count, rise_kw)
    edges_kw = (
        high_kw - reserve_kw if rows.up >= 0 else low_kw,
        low_kw + reserve_kw if rows.down >= 0 else low_kw,
        unit.max_kw - rise_kw if rows.can_rise >= 0 else low_kw,
        low_kw + unit.ramp_down_kw if rows.can_fall >= 0 else low_kw,
    )
    zones, from_kw, sliver_kw = 0, low_kw, 1e-10 * high_kw
    while from_kw < high_kw:
        to_kw = high_kw
        for edge_kw in edges_kw:
            if from_kw + sliver_kw < edge_kw < to_kw - sliver_kw:
                to_kw = edge_kw
        middle_kw, width_kw = (from_kw + to_kw) / 2, to_kw - from_kw
        slope = (unit.cost_per_kwh + 2 * unit.cost_per_kw2h * from_kw) * hours
        zone = add_column(lp, 0.0, 0.0, slope)
        column = lp.columns[zone]
        column.bend = 2 * unit.cost_per_kw2h * width_kw * hours
        error = column.bend * width_kw / (8 * layout.precision * layout.step_cost)
        column.pieces = 1 + int(min(np.sqrt(error), 4000.0))
        if zone < len(site.zone_kw):
            site.zone_kw[zone] = width_kw
        put(lp, rows.balance, zone, 1.0)
        put(lp, rows.up, zone, -1.0 * (middle_kw > edges_kw[0]))
        put(lp, rows.down, zone, 1.0 * (middle_kw < edges_kw[1]))
        put(lp, rows.can_rise, zone, -1.0 * (middle_kw > edges_kw[2]))
        put(lp, rows.can_fall, zone, 1.0 * (middle_kw < edges_kw[3]))
        zones += 1
        from_kw = to_kw
    return zones


@inner
def _add_ramp_row(
    lp: Program, site: Site, bank: Record, t: int, sign: float, free_kw: float, reserve_row: int
) -> int:
    """A row on the change of output, in the direction `sign`. Gives its logical column.

    With a reserve row, the reserve that way joins the change, less a new column that gives some
    of it up. Output up to `free_kw` from the far end of the range leaves that reserve whole.
    """
    stride = site.layout[0].stride
    row = add_row(lp, -np.inf, np.inf)
    range_kw = 0.0
    for z in range(1, bank.running_zones + 1):
        range_kw += site.zone_kw[bank.running + z]
    from_kw = 0.0
    for z in range(1, bank.running_zones + 1):
        middle_kw = from_kw + site.zone_kw[bank.running + z] / 2
        from_kw += site.zone_kw[bank.running + z]
        if reserve_row < 0 or (middle_kw if sign > 0 else range_kw - middle_kw) < free_kw:
            put(lp, row, t * stride + bank.running + z, sign)
        if t > 0:
            put(lp, row, (t - 1) * stride + bank.running + z, -sign)
    for z in range(1, bank.started_zones + 1 if t > 0 else 0):
        put(lp, row, (t - 1) * stride + bank.started + z, -sign)
    if reserve_row >= 0:
        given_up = add_column(lp, 0.0, range_kw, 0.0)
        put(lp, row, given_up, -1.0)
        put(lp, reserve_row, given_up, -1.0)
    return lp.rows[row].logical - t * stride


@inner
def add_fleet(lp: Program, problem: Problem, site: Site, rows: StepRows, t: int) -> None:
    hours, origin = problem.rules[0].step_hours, t * site.layout[0].stride
    for b in range(site.layout[0].banks):
        bank = site.banks[b]
        unit = problem.units[bank.unit]
        bank.running = lp.state[0].columns - origin
        bank.running_zones = _add_group(lp, site, rows, unit, unit.max_kw, hours)
        bank.started, bank.started_zones = -1, 0
        if unit.min_kw <= bank.start_kw < unit.max_kw:
            bank.started = lp.state[0].columns - origin
            bank.started_zones = _add_group(lp, site, rows, unit, bank.start_kw, hours)
        bank.ramp = bank.ramp_up = bank.ramp_down = -1
        if bank.ramped:
            range_kw = unit.max_kw - unit.min_kw
            free_kw = max(range_kw - unit.max_reserve_kw, 0.0)
            bank.ramp = _add_ramp_row(lp, site, bank, t, 1.0, 0.0, -1)
            if rows.up >= 0 and unit.ramp_up_kw < unit.max_kw:
                bank.ramp_up = _add_ramp_row(lp, site, bank, t, 1.0, free_kw, rows.up)
            if rows.down >= 0 and unit.ramp_down_kw < unit.max_kw:
                bank.ramp_down = _add_ramp_row(lp, site, bank, t, -1.0, free_kw, rows.down)


@inner
def split_count(bank: Record, counts: Records, t: int, b: int) -> tuple[int, int]:
    """How many of a bank's units are in the running group, and how many in the started one."""
    before = counts[t - 1, b] if t > 0 else bank.before
    started = max(counts[t, b] - before, 0) if bank.started >= 0 else 0
    return counts[t, b] - started, started


@inner
def commit(lp: Program, problem: Problem, site: Site, counts: Records, t: int, b: int) -> None:
    """Set the bounds that make `counts[t, b]` units of a bank run."""
    bank, origin, far = site.banks[b], t * site.layout[0].stride, lp.state[0].far
    running, started = split_count(bank, counts, t, b)
    groups = (
        (running, bank.running, bank.running_zones),
        (started, bank.started, bank.started_zones),
    )
    for count, first, zones in groups:
        if first >= 0:
            set_bounds(lp, origin + first, float(count), float(count))
            for j in range(first + 1, first + zones + 1):
                set_bounds(lp, origin + j, 0.0, count * site.zone_kw[j])
    if not bank.ramped:
        return
    unit = problem.units[bank.unit]
    rise_kw = fall_kw = far
    ran = counts[t - 1, b] > 0 if t > 0 else bank.before > 0 and not np.isnan(unit.initial_kw)
    if ran and counts[t, b] > 0:
        before_kw = unit.initial_kw - unit.min_kw if t == 0 else 0.0
        rise_kw = min(max(unit.ramp_up_kw + before_kw, 0.0), far)
        fall_kw = min(max(unit.ramp_down_kw - before_kw, unit.min_kw - unit.max_kw), far)
    set_bounds(lp, origin + bank.ramp, -fall_kw, rise_kw)
    if bank.ramp_up >= 0:
        reserve_kw = min(unit.max_reserve_kw, unit.max_kw - unit.min_kw)
        set_bounds(lp, origin + bank.ramp_up, -far, rise_kw - reserve_kw)
    if bank.ramp_down >= 0:
        set_bounds(lp, origin + bank.ramp_down, -far, fall_kw)
