"""The generators' part of the program. Which units run changes bounds only, never the matrix.

A group's output above its minimum is split into segments, where its reserve or its cost has a kink.
Filling the segments in order is always best, so reserves need no rows of their own.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import inner
from ..problem import Problem, Records
from ..unit_costs import cost_terms, true_cost
from .program import Program, add_column, add_row, put
from .records import Record
from .simplex import set_bounds
from .site import Site

LEVEL_ROWS = 2  # that follow each block of `levels`: see `security_rows`


class StepRows(NamedTuple):
    """The rows of one step that all equipment shares; -1 for a rule that is not in use."""

    balance: int
    up: int
    down: int
    can_rise: int  # what the rest can rise by, less the wind's fall
    can_fall: int
    short: int  # the column of the up shortfall


@inner
def _add_group(
    lp: Program, problem: Problem, site: Site, rows: StepRows, t: int, i: int, high_kw: float
) -> int:
    """Columns for units that run between their minimum and `high_kw`. Gives how many segments."""
    layout, unit, hours = site.layout[0], problem.units[i], problem.rules[0].step_hours
    low_kw = unit.min_kw
    reserve_kw = min(unit.max_reserve_kw, high_kw - low_kw)
    rise_kw = min(unit.ramp_up_kw, unit.max_kw - low_kw)
    count = add_column(lp, 0.0, 0.0, true_cost(problem, t, i, low_kw) * hours)
    put(lp, rows.balance, count, low_kw)
    put(lp, rows.up, count, reserve_kw)
    put(lp, rows.can_rise, count, rise_kw)
    edges_kw = (
        high_kw - reserve_kw if rows.up >= 0 else low_kw,
        low_kw + reserve_kw if rows.down >= 0 else low_kw,
        unit.max_kw - rise_kw if rows.can_rise >= 0 else low_kw,
        low_kw + unit.ramp_down_kw if rows.can_fall >= 0 else low_kw,
    )
    segments, from_kw, sliver_kw = 0, low_kw, 1e-10 * high_kw
    while from_kw < high_kw:
        to_kw = high_kw
        for edge_kw in edges_kw:
            if from_kw + sliver_kw < edge_kw < to_kw - sliver_kw:
                to_kw = edge_kw
        for k in range(1, problem.curves.shape[1]):
            if from_kw + sliver_kw < problem.curves[i, k].from_kw < to_kw - sliver_kw:
                to_kw = problem.curves[i, k].from_kw
        middle_kw, width_kw = (from_kw + to_kw) / 2, to_kw - from_kw
        _, per_kwh, per_kw2h = cost_terms(problem, t, i, middle_kw)
        slope = (per_kwh + 2 * per_kw2h * from_kw) * hours
        segment = add_column(lp, 0.0, 0.0, slope)
        column = lp.columns[segment]
        column.bend = 2 * per_kw2h * width_kw * hours
        error = column.bend * width_kw / (8 * layout.precision * layout.step_cost)
        column.pieces = 1 + int(min(np.sqrt(error), 4000.0))
        if segment < len(site.segment_kw):
            site.segment_kw[segment] = width_kw
        put(lp, rows.balance, segment, 1.0)
        put(lp, rows.up, segment, -1.0 * (middle_kw > edges_kw[0]))
        put(lp, rows.down, segment, 1.0 * (middle_kw < edges_kw[1]))
        put(lp, rows.can_rise, segment, -1.0 * (middle_kw > edges_kw[2]))
        put(lp, rows.can_fall, segment, 1.0 * (middle_kw < edges_kw[3]))
        segments += 1
        from_kw = to_kw
    return segments


@inner
def _add_ramp_row(
    lp: Program, site: Site, cluster: Record, t: int, sign: float, free_kw: float, reserve_row: int
) -> int:
    """A row on the change of output, in the direction `sign`. Gives its logical column.

    With a reserve row, the reserve that way joins the change, less a new column that gives some
    of it up. Output up to `free_kw` from the far end of the range leaves that reserve whole.
    """
    stride = site.layout[0].stride
    row = add_row(lp, -np.inf, np.inf)
    range_kw = 0.0
    for z in range(1, cluster.running_segments + 1):
        range_kw += site.segment_kw[cluster.running + z]
    from_kw = 0.0
    for z in range(1, cluster.running_segments + 1):
        middle_kw = from_kw + site.segment_kw[cluster.running + z] / 2
        from_kw += site.segment_kw[cluster.running + z]
        if reserve_row < 0 or (middle_kw if sign > 0 else range_kw - middle_kw) < free_kw:
            put(lp, row, t * stride + cluster.running + z, sign)
        if t > 0:
            put(lp, row, (t - 1) * stride + cluster.running + z, -sign)
    for z in range(1, cluster.started_segments + 1 if t > 0 else 0):
        put(lp, row, (t - 1) * stride + cluster.started + z, -sign)
    if reserve_row >= 0:
        given_up = add_column(lp, 0.0, range_kw, 0.0)
        put(lp, row, given_up, -1.0)
        put(lp, reserve_row, given_up, -1.0)
    return lp.rows[row].logical - t * stride


@inner
def add_fleet(lp: Program, problem: Problem, site: Site, rows: StepRows, t: int) -> None:
    origin = t * site.layout[0].stride
    for b in range(site.layout[0].clusters):
        cluster = site.clusters[b]
        unit = problem.units[cluster.unit]
        cluster.running = lp.state[0].columns - origin
        cluster.running_segments = _add_group(lp, problem, site, rows, t, cluster.unit, unit.max_kw)
        cluster.started, cluster.started_segments = -1, 0
        if unit.min_kw <= cluster.start_kw < unit.max_kw:
            cluster.started = lp.state[0].columns - origin
            cluster.started_segments = _add_group(
                lp, problem, site, rows, t, cluster.unit, cluster.start_kw
            )
        cluster.level_blocks = 0
        cluster.ramp = cluster.ramp_up = cluster.ramp_down = -1
        if cluster.ramped:
            range_kw = unit.max_kw - unit.min_kw
            free_kw = max(range_kw - unit.max_reserve_kw, 0.0)
            cluster.ramp = _add_ramp_row(lp, site, cluster, t, 1.0, 0.0, -1)
            if rows.up >= 0 and unit.ramp_up_kw < unit.max_kw:
                cluster.ramp_up = _add_ramp_row(lp, site, cluster, t, 1.0, free_kw, rows.up)
            if rows.down >= 0 and unit.ramp_down_kw < unit.max_kw:
                cluster.ramp_down = _add_ramp_row(lp, site, cluster, t, -1.0, free_kw, rows.down)


@inner
def put_output(
    lp: Program,
    problem: Problem,
    cluster: Record,
    row: int,
    origin: int,
    weights: tuple[float, float],
) -> None:
    """Add a cluster's output and its number running to a row, by these two weights."""
    per_kw, per_unit = weights
    per_unit += per_kw * problem.units[cluster.unit].min_kw
    for first, segments in (
        (cluster.running, cluster.running_segments),
        (cluster.started, cluster.started_segments),
    ):
        for z in range(segments + 1 if first >= 0 else 0):
            put(lp, row, origin + first + z, per_kw if z else per_unit)


@inner
def split_count(cluster: Record, counts: Records, t: int, b: int) -> tuple[int, int]:
    """How many of a cluster's units are in the running group, and how many in the started one."""
    before = counts[t - 1, b] if t > 0 else cluster.before
    started = max(counts[t, b] - before, 0) if cluster.started >= 0 else 0
    return counts[t, b] - started, started


@inner
def commit(lp: Program, problem: Problem, site: Site, counts: Records, t: int, b: int) -> None:
    """Set the bounds that make `counts[t, b]` units of a cluster run."""
    cluster, origin, far = site.clusters[b], t * site.layout[0].stride, lp.state[0].far
    running, started = split_count(cluster, counts, t, b)
    groups = (
        (running, cluster.running, cluster.running_segments),
        (started, cluster.started, cluster.started_segments),
    )
    for count, first, segments in groups:
        if first >= 0:
            set_bounds(lp, origin + first, float(count), float(count))
            for j in range(first + 1, first + segments + 1):
                set_bounds(lp, origin + j, 0.0, count * site.segment_kw[j])
    for block in range(cluster.level_blocks):
        count = started if cluster.started >= 0 and block % 2 else running
        first = origin + cluster.levels + block * (cluster.size + LEVEL_ROWS)
        for n in range(1, cluster.size + 1):
            set_bounds(lp, first + n - 1, 0.0, far * (n == count))
    if not cluster.ramped:
        return
    unit = problem.units[cluster.unit]
    rise_kw = fall_kw = far
    ran = counts[t - 1, b] > 0 if t > 0 else cluster.before > 0 and not np.isnan(unit.initial_kw)
    if ran and counts[t, b] > 0:
        before_kw = unit.initial_kw - unit.min_kw if t == 0 else 0.0
        rise_kw = min(max(unit.ramp_up_kw + before_kw, 0.0), far)
        fall_kw = min(max(unit.ramp_down_kw - before_kw, unit.min_kw - unit.max_kw), far)
    set_bounds(lp, origin + cluster.ramp, -fall_kw, rise_kw)
    if cluster.ramp_up >= 0:
        reserve_kw = min(unit.max_reserve_kw, unit.max_kw - unit.min_kw)
        set_bounds(lp, origin + cluster.ramp_up, -far, rise_kw - reserve_kw)
    if cluster.ramp_down >= 0:
        set_bounds(lp, origin + cluster.ramp_down, -far, fall_kw)
