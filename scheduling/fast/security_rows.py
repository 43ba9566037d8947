"""The rows, in one step, on the loss of a unit and on the least number that run.

Both rules on a loss say that a unit's output, plus what it adds to a total of reserve or inertia,
is at most that total. For n units alike, their sum is at most n times the total. To keep n out of
the matrix, there is a *level* column for each n, and `commit` opens the one that holds.
"""

import numpy as np

from ...components.physics import drained_kwh
from ..compiled import inner
from ..problem import Problem
from .equipment_rows import add_pair, breach_price
from .fleet_rows import StepRows, put_output
from .program import Program, add_column, add_row, put
from .records import Record
from .site import Site, floor_kwh

_TRIFLE = 1e-6  # of a typical price, so that no battery counts as running where it need not


@inner
def forming_kwh(problem: Problem, b: int) -> float:
    """The energy above its floor with which a battery can give its full power for a step."""
    battery = problem.batteries[b]
    return drained_kwh(battery, battery.discharge_kw, problem.rules[0].step_hours)


@inner
def _add_least_running(lp: Program, problem: Problem, site: Site, t: int) -> None:
    layout, origin = site.layout[0], t * site.layout[0].stride
    each_kw = layout.far_kw / (len(problem.units) + layout.formers)  # keeps the row in kW
    row = add_row(lp, problem.steps[t].min_running * each_kw, np.inf)
    lacking = add_column(lp, 0.0, np.inf, breach_price(problem, site))
    layout.lacking = lacking - origin
    put(lp, row, lacking, 1.0)
    for cluster in site.clusters[: layout.clusters]:
        put_output(lp, problem, cluster, row, origin, (0.0, each_kw))
    for b in range(len(problem.batteries)):
        battery, least_kwh = problem.batteries[b], floor_kwh(problem, t, b)
        if not battery.grid_forming:
            continue
        dormant = len(problem.storage_steps) > 0 and problem.storage_steps[t, b].discharge_kw == 0
        forms = add_column(
            lp,
            0.0,
            0.0 if dormant else each_kw,
            _TRIFLE * layout.price * problem.rules[0].step_hours,
        )
        put(lp, row, forms, 1.0)
        inflow_kwh = problem.storage_steps[t, b].inflow_kwh if len(problem.storage_steps) else 0.0
        needed_kwh = (least_kwh + forming_kwh(problem, b) - inflow_kwh) / battery.kept_per_step
        energy = add_row(lp, -np.inf, battery.initial_kwh if t == 0 else 0.0)
        put(lp, energy, forms, needed_kwh / each_kw)
        if t > 0:
            put(lp, energy, origin - layout.stride + site.stores[b].stored, -1.0)
        if layout.formers > 1:  # two halves must not count as one
            rests, whole = add_column(lp, 0.0, each_kw, 0.0), add_row(lp, each_kw, each_kw)
            put(lp, whole, forms, 1.0)
            put(lp, whole, rests, 1.0)
            add_pair(lp, site, forms, rests, False)


@inner
def _add_reserve_total(lp: Program, problem: Problem, site: Site, rows: StepRows, t: int) -> int:
    """A column for the up reserve, with its shortfall: the ordinary need, and what is beyond it."""
    layout, total = site.layout[0], add_column(lp, 0.0, np.inf, 0.0)
    row, more = (
        add_row(lp, -np.inf, problem.steps[t].reserve_up_kw),
        add_column(lp, 0.0, np.inf, 0.0),
    )
    put(lp, row, total, 1.0)
    put(lp, row, more, -1.0)
    put(lp, rows.up, more, -1.0)
    for p in range(len(problem.plants)):
        put(lp, row, t * layout.stride + layout.plants + p, -problem.rules[0].up_renewable_fraction)
    return total


@inner
def _add_inertia_total(lp: Program, problem: Problem, site: Site, rows: StepRows, t: int) -> int:
    layout, total = site.layout[0], add_column(lp, 0.0, np.inf, 0.0)
    row = add_row(lp, -np.inf, problem.rules[0].inertia_kw)
    put(lp, row, total, 1.0)
    put(lp, row, rows.short, -1.0)
    for cluster in site.clusters[: layout.clusters]:
        own_kw = problem.units[cluster.unit].inertia_kw
        put_output(lp, problem, cluster, row, t * layout.stride, (0.0, -own_kw))
    return total


@inner
def _open_limit(lp: Program, cluster: Record, total: int) -> int:
    """A row that holds a group's sum to its number of units times the column `total`."""
    first = lp.state[0].columns
    for _ in range(cluster.size if cluster.size > 1 else 0):
        add_column(lp, 0.0, 0.0, 0.0)
    row = level = add_row(lp, -np.inf, 0.0)
    if cluster.size > 1:
        level = add_row(lp, -np.inf, 0.0)
        for n in range(1, cluster.size + 1):
            put(lp, row, first + n - 1, -float(n))
            put(lp, level, first + n - 1, 1.0)
        cluster.level_blocks += 1
    put(lp, level, total, -1.0)
    return row


@inner
def _limit_trip(
    lp: Program,
    problem: Problem,
    site: Site,
    cluster: Record,
    origin: int,
    total: int,
    reserve: bool,
) -> None:
    """With `reserve`, `total` is of the up reserve, and otherwise of the inertia."""
    unit, row = problem.units[cluster.unit], -1
    for first, segments, high_kw in (
        (cluster.running, cluster.running_segments, unit.max_kw),
        (cluster.started, cluster.started_segments, cluster.start_kw),
    ):
        if first < 0:
            continue
        if row < 0 or cluster.size > 1:
            row = _open_limit(lp, cluster, total)
        own_kw = min(unit.max_reserve_kw, high_kw - unit.min_kw) if reserve else unit.inertia_kw
        put(lp, row, origin + first, unit.min_kw + own_kw)
        from_kw = unit.min_kw
        for j in range(first + 1, first + segments + 1):
            eats_reserve = reserve and from_kw + site.segment_kw[j] / 2 > high_kw - own_kw
            put(lp, row, origin + j, 0.0 if eats_reserve else 1.0)
            from_kw += site.segment_kw[j]
    if reserve and cluster.ramp_up >= 0:  # the reserve that its ramp makes it give up
        put(lp, row, origin + cluster.ramp_up + 1, -1.0)


@inner
def add_security(lp: Program, problem: Problem, site: Site, rows: StepRows, t: int) -> None:
    layout, origin = site.layout[0], t * site.layout[0].stride
    if layout.least_running:
        _add_least_running(lp, problem, site, t)
    reserve = _add_reserve_total(lp, problem, site, rows, t) if layout.largest else -1
    inertia = (
        _add_inertia_total(lp, problem, site, rows, t) if problem.rules[0].limits_rocof else -1
    )
    for cluster in site.clusters[: layout.clusters * layout.trips]:
        cluster.levels = lp.state[0].columns - origin
        for total in (reserve, inertia):
            if total >= 0:
                _limit_trip(lp, problem, site, cluster, origin, total, total == reserve)
