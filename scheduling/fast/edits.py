"""Local search: run a unit for a stretch more or less, or hand a stretch to another unit.

The surrogate, at the program's prices for stored energy, estimates every such edit. The program
then tries the most promising, each in a few pivots.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import entry, inner
from ..problem import Floats, Problem, Records
from ..unit_costs import running_cost, true_cost
from .choices import reset_trial, try_trial
from .program import Program
from .records import Record, record_type
from .site import Site
from .stage import gather_supply, grid_sides, list_actions, settle_step
from .surrogate import Surrogate, energy_value_before
from .switching import switch_cost

# One more (+1) or one fewer (-1) unit of a cluster, in steps first <= t < end.
EDIT = record_type(cluster=int, change=int, first=int, end=int, estimate=float)
MOVE = record_type(edit=int, other=int, estimate=float)  # one edit, or two


class Search(NamedTuple):
    alone: Floats  # [step, cluster, fewer or more]: running sums of the change in cost
    paired: Floats  # [step, cluster with more, cluster with fewer]: the same, for what the two add
    unexplained: Floats  # running sum of what the program's steps cost more than the surrogate's
    edits: Records
    moves: Records  # a heap, with the least promising on top


def empty_search(steps: int, clusters: int, moves: int) -> Search:
    return Search(
        alone=np.zeros((steps + 1, clusters, 2)),
        paired=np.zeros((steps + 1, clusters, clusters)),
        unexplained=np.zeros(steps + 1),
        edits=np.empty(40 * steps * clusters + 200, EDIT),
        moves=np.empty(moves, MOVE),
    )


@inner
def _step_cost(
    problem: Problem, site: Site, surrogate: Surrogate, t: int, stored_kwh: float, value: float
) -> float:
    """The least that step `t` can cost, if it may buy and sell stored energy at its worth."""
    rules, stage, pool = problem.rules[0], surrogate.stages[t], surrogate.pool[0]
    starts_kwh = (stored_kwh, surrogate.stages[t - 1].low_kwh, surrogate.stages[t - 1].high_kwh)
    best, actions_kw, none = np.inf, surrogate.actions_kw, 0
    for side in range(grid_sides(stage)):
        gather_supply(problem, site, surrogate, t, side)
        for start in range(3 if t > 0 and pool.max_kwh > 0 else 1):
            start_kwh = starts_kwh[start]
            for k in range(
                list_actions(rules, stage, pool, surrogate.supply[0], actions_kw, start_kwh, none)
            ):
                step = settle_step(rules, surrogate, t, start_kwh, actions_kw[k], np.inf, False)
                best = min(
                    best, step.cost + value * start_kwh - stage.energy_value * step.stored_kwh
                )
    return best


@inner
def _link_cost(
    problem: Problem, site: Site, surrogate: Surrogate, step: Records, t: int, b: int
) -> float:
    """What the surrogate charges a cluster per hour for its part in the links."""
    cluster, premium = site.clusters[b], surrogate.premiums[t, b]
    unit, count = problem.units[cluster.unit], site.counts[t, b]
    power_kw = count * unit.min_kw
    for first, segments in (
        (cluster.running, cluster.running_segments),
        (cluster.started, cluster.started_segments),
    ):
        for j in range(first + 1, first + segments + 1):
            power_kw += step[j].value
    each_kw = power_kw / max(count, 1)
    own = true_cost(problem, t, cluster.unit, each_kw) - running_cost(unit, each_kw)
    return count * (premium.per_hour - own) + premium.per_kwh * power_kw


@inner
def _program_cost(lp: Program, problem: Problem, site: Site, surrogate: Surrogate, t: int) -> float:
    """What the program pays in step `t`, less the worth of its store, at the surrogate's prices."""
    layout, stage, hours = site.layout[0], surrogate.stages[t], problem.rules[0].step_hours
    step, cost = lp.columns[t * layout.stride : (t + 1) * layout.stride], 0.0
    for column in step:
        cost += column.cost * column.value
        if column.bend > 0.0 and column.upper > 0.0:
            cost += 0.5 * column.bend * column.value**2 / column.upper
    cost += (stage.import_price * hours - step[layout.imported].cost) * step[layout.imported].value
    for b in range(layout.clusters if layout.priced_links else 0):
        cost += _link_cost(problem, site, surrogate, step, t, b) * hours
    for store in site.stores:
        cost -= (stage.energy_value + step[store.stored].cost) * step[store.stored].value
    return cost


@inner
def _estimate_step(
    lp: Program, problem: Problem, site: Site, surrogate: Surrogate, search: Search, t: int
) -> None:
    layout, groups = site.layout[0], surrogate.groups
    stored_kwh, value = surrogate.pool[0].initial_kwh, energy_value_before(lp, problem, site, t)
    if t > 0:
        stored_kwh = 0.0
        for b in range(layout.balancing):
            stored_kwh += lp.columns[(t - 1) * layout.stride + site.stores[b].stored].value
    for b in range(layout.clusters):
        group, unit = groups[b], problem.units[site.clusters[b].unit]
        group.count, group.before = site.counts[t, b], site.clusters[b].size
        group.low_kw, group.high_kw = unit.min_kw, unit.max_kw
    now = _step_cost(problem, site, surrogate, t, stored_kwh, value)
    actual = _program_cost(lp, problem, site, surrogate, t) + value * stored_kwh
    search.unexplained[t + 1] = search.unexplained[t] + max(actual - now, 0.0)
    alone, paired = search.alone, search.paired
    for b in range(layout.clusters):
        for more in range(2):
            alone[t + 1, b, more] = alone[t, b, more]
            groups[b].count += 2 * more - 1
            if 0 <= groups[b].count <= site.clusters[b].size:
                alone[t + 1, b, more] += (
                    _step_cost(problem, site, surrogate, t, stored_kwh, value) - now
                )
            groups[b].count -= 2 * more - 1
    for a in range(layout.clusters):
        for b in range(layout.clusters):
            paired[t + 1, a, b] = paired[t, a, b]
            if a != b and groups[a].count < site.clusters[a].size and groups[b].count > 0:
                groups[a].count += 1
                groups[b].count -= 1
                both = _step_cost(problem, site, surrogate, t, stored_kwh, value) - now
                groups[a].count -= 1
                groups[b].count += 1
                apart = alone[t + 1, a, 1] - alone[t, a, 1] + alone[t + 1, b, 0] - alone[t, b, 0]
                paired[t + 1, a, b] += both - apart


@inner
def _apply(site: Site, edit: Record, sign: int) -> None:
    for t in range(edit.first, edit.end):
        site.trial[t, edit.cluster] += sign * edit.change


@inner
def _is_edge(site: Site, b: int, t: int) -> bool:
    return t == 0 or t == len(site.counts) or site.counts[t, b] != site.counts[t - 1, b]


@inner
def _list_edits(problem: Problem, site: Site, search: Search, reach: int) -> int:
    """The edits that keep the minimum times, in order of their first step."""
    layout, count = site.layout[0], 0
    reset_trial(site)
    for first in range(layout.steps):
        for b in range(layout.clusters):
            cluster = site.clusters[b]
            unit = problem.units[cluster.unit]
            for change in (1, -1):
                shortest = unit.min_up_steps if change > 0 else unit.min_down_steps
                for end in range(first + 1, layout.steps + 1):
                    if not 0 <= site.counts[end - 1, b] + change <= cluster.size:
                        break
                    edges, length = _is_edge(site, b, first) + _is_edge(site, b, end), end - first
                    if length > 24 * reach or count == len(search.edits):
                        break
                    if edges == 0 and not shortest <= length <= shortest + 2 * reach:
                        continue
                    if edges == 1 and length > shortest + 6 * reach:
                        continue
                    edit = search.edits[count]
                    edit.cluster, edit.change, edit.first, edit.end = b, change, first, end
                    _apply(site, edit, 1)
                    edit.estimate = switch_cost(problem, site, site.trial, b) - cluster.switch_cost
                    _apply(site, edit, -1)
                    more = int(change > 0)
                    edit.estimate += search.alone[end, b, more] - search.alone[first, b, more]
                    # Rules that the surrogate leaves out may cost less after the edit.
                    near = min(end + 1, layout.steps), max(first - 1, 0)
                    edit.estimate -= 0.5 * (
                        search.unexplained[near[0]] - search.unexplained[near[1]]
                    )
                    count += edit.estimate < np.inf
    return count


@inner
def _sink(moves: Records, count: int, edit: int, other: int, estimate: float) -> None:
    """Replace the top of the heap."""
    at = 0
    while 2 * at + 1 < count:
        child = 2 * at + 1
        if child + 1 < count and moves[child + 1].estimate > moves[child].estimate:
            child += 1
        if moves[child].estimate <= estimate:
            break
        moves[at] = moves[child]
        at = child
    moves[at].edit, moves[at].other, moves[at].estimate = edit, other, estimate


@inner
def _rank_moves(search: Search, edits: int, reach: int, threshold: float) -> None:
    """Sort the best moves under `threshold` into `moves`; the unused ones have edit -1."""
    moves, size, none = search.moves, len(search.moves), -1
    for k in range(size):
        moves[k].edit, moves[k].other, moves[k].estimate = -1, -1, threshold
    for k in range(edits):
        one = search.edits[k]
        # Single edits go first among equals, since each pair with a good one looks good too.
        if one.estimate - threshold < moves[0].estimate and one.estimate < 2 * threshold:
            _sink(moves, size, k, none, one.estimate - threshold)
        for j in range(k + 1, edits):
            two = search.edits[j]
            if two.first > one.end + reach:
                break
            first, end = two.first, min(one.end, two.end)
            if one.change == two.change or (one.cluster == two.cluster and first < end):
                continue
            estimate = one.estimate + two.estimate
            if first < end:
                more, fewer = (
                    (one.cluster, two.cluster) if one.change > 0 else (two.cluster, one.cluster)
                )
                estimate += search.paired[end, more, fewer] - search.paired[first, more, fewer]
            # A pair is judged by what it adds to its better half.
            estimate -= min(one.estimate, two.estimate, 0.0)
            if estimate < moves[0].estimate:
                _sink(moves, size, k, j, estimate)
    for count in range(size - 1, 0, -1):
        edit, other, estimate = moves[count].edit, moves[count].other, moves[count].estimate
        moves[count] = moves[0]
        _sink(moves, count, edit, other, estimate)


@entry
def rank_edits(
    lp: Program,
    problem: Problem,
    site: Site,
    surrogate: Surrogate,
    search: Search,
    threshold: float,
) -> None:
    """Fill `moves` with the edits estimated to lose less than `threshold`, the best first."""
    reach = max(round(1 / problem.rules[0].step_hours), 1)
    for t in range(site.layout[0].steps):
        _estimate_step(lp, problem, site, surrogate, search, t)
    _rank_moves(search, _list_edits(problem, site, search, reach), reach, threshold)


@entry
def try_edits(
    lp: Program, problem: Problem, site: Site, search: Search, first: int, most: int, loss: float
) -> int:
    """From move `first` on, take up to `most` that lose less than `loss`. Gives how many."""
    taken = 0
    for move in search.moves[first:]:
        if move.edit < 0 or taken == most:
            break
        reset_trial(site)
        for index in (move.edit, move.other):
            if index >= 0:
                _apply(site, search.edits[index], 1)
        taken += try_trial(lp, problem, site, loss, False)
    return taken
