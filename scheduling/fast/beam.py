"""Dynamic programming over units running and stored energy, keeping only the promising labels.

Labels compete only within a bucket of stored energy, so that no guess at its worth decides alone.
"""

import numpy as np

from ..compiled import entry, inner
from ..problem import Problem, Records
from .directions import BOTH, FIRST
from .labels import Beam, certain_penalty, open_label, set_limits
from .program import Program
from .records import Record
from .site import Site
from .stage import gather_supply, grid_sides, list_actions, settle_step
from .surrogate import Surrogate, end_cost
from .switching import advance, later_cost, reset_ages


@inner
def _find_slot(
    labels: Records, bucket: Record, first: int, depth: int, key: int, score: float
) -> int:
    """The slot that a new label with this key and score takes in its bucket, or -1."""
    for slot in range(first, first + bucket.filled):
        if labels[slot].key == key:
            return slot if score < labels[slot].score else -1
    if bucket.filled == depth:
        return bucket.worst
    bucket.filled += 1
    return first + bucket.filled - 1


@inner
def _extend(problem: Problem, site: Site, surrogate: Surrogate, beam: Beam, t: int) -> float:
    """Offer the next step's buckets the open label, moved to the counts in `groups`. Best score."""
    setting, rules, stage = beam.setting[0], problem.rules[0], surrogate.stages[t]
    parent, labels, clusters = (
        beam.labels[t, setting.parent],
        beam.labels[t + 1],
        site.layout[0].clusters,
    )
    cost, to_go, key, stopped_kw = parent.cost, setting.to_go, setting.key, 0.0
    for b in range(clusters):
        choice, change = beam.choices[b], surrogate.groups[b].count - surrogate.groups[b].before
        if change != 0 and len(problem.switch_costs):
            cost += later_cost(problem, site.clusters[b], t, change)
        if change > 0:
            cheap = min(change, choice.cheap)
            cost += cheap * choice.start_cost + (change - cheap) * choice.dear_cost
            to_go += change * choice.start_to_go
            key += change * choice.start_key
        elif change < 0:
            unit = problem.units[site.clusters[b].unit]
            cost -= change * unit.stop_cost
            to_go -= change * choice.stop_to_go
            key -= change * choice.stop_key
            stopped_kw -= change * unit.max_kw
    if stopped_kw > setting.spare_kw:
        to_go += certain_penalty(problem, site, surrogate, beam, t)
    per_kwh = (setting.buckets - 1) / max(stage.high_kwh - stage.low_kwh, 1e-9)
    value = min(max(stage.energy_value, -site.layout[0].price), 3 * site.layout[0].price)
    best, pool, supply = np.inf, surrogate.pool[0], surrogate.supply[0]
    for side in range(grid_sides(stage)):
        gather_supply(problem, site, surrogate, t, side)
        before_kwh, actions_kw = parent.stored_kwh, surrogate.actions_kw
        for k in range(
            list_actions(rules, stage, pool, supply, actions_kw, before_kwh, setting.spread)
        ):
            step = settle_step(
                rules, surrogate, t, before_kwh, actions_kw[k], parent.wind_kw, False
            )
            score = cost + step.cost + to_go - value * step.stored_kwh
            best = min(best, score)
            index = int(
                min(max((step.stored_kwh - stage.low_kwh) * per_kwh + 0.5, 0), setting.buckets - 1)
            )
            bucket, first = beam.buckets[index], index * setting.depth
            if score >= bucket.worst_score:
                continue
            slot = _find_slot(labels, bucket, first, setting.depth, key, score)
            if slot < 0:
                continue
            label = labels[slot]
            label.cost, label.score, label.key = cost + step.cost, score, key
            label.stored_kwh, label.wind_kw = step.stored_kwh, step.wind_kw
            label.battery_kw, label.parent, label.side = actions_kw[k], setting.parent, side
            for b in range(clusters):
                beam.counts[t, slot, b] = surrogate.groups[b].count
            if bucket.filled == setting.depth and (slot == bucket.worst or bucket.worst < 0):
                bucket.worst = first
                for other in range(first, first + setting.depth):
                    if labels[other].score > labels[bucket.worst].score:
                        bucket.worst = other
                bucket.worst_score = labels[bucket.worst].score
    return best


@inner
def _may_switch(site: Site, surrogate: Surrogate, choices: Records, b: int, change: int) -> bool:
    group, choice = surrogate.groups[b], choices[b]
    undoes = (group.count - group.before) * change < 0
    if undoes or not choice.least <= group.count + change <= choice.most:
        return False
    make = site.clusters[b].make
    for other in range(make, b if change > 0 else 0):  # of like units at rest, try only the first
        idle = surrogate.groups[other].count == 0 and surrogate.groups[other].before == 0
        alike = site.clusters[other].make == make and choices[other].start_cost == choice.start_cost
        if idle and alike and choices[other].most > 0:
            return False
    return True


@inner
def _explore(problem: Problem, site: Site, surrogate: Surrogate, beam: Beam, t: int) -> None:
    """Try no switch, then descend by single switches: once from a start, once from a stop."""
    groups, clusters, still = surrogate.groups, site.layout[0].clusters, np.inf
    for lead in (1, -1):
        for b in range(clusters):
            groups[b].count = min(
                max(groups[b].before, beam.choices[b].least), beam.choices[b].most
            )
        if lead > 0:
            still = _extend(problem, site, surrogate, beam, t)
        score, switches = still, 0
        while True:
            best, best_cluster, best_change = np.inf, -1, 0
            for b in range(clusters):
                for change in (1, -1):
                    allowed = switches > 0 or change == lead
                    if allowed and _may_switch(site, surrogate, beam.choices, b, change):
                        groups[b].count += change
                        found = _extend(problem, site, surrogate, beam, t)
                        groups[b].count -= change
                        if found < best:
                            best, best_cluster, best_change = found, b, change
            if best_cluster < 0 or (best >= score and (switches > 0 or not beam.setting[0].swaps)):
                break
            groups[best_cluster].count += best_change
            score, switches = best, switches + 1


@inner
def _complete(
    problem: Problem, site: Site, surrogate: Surrogate, beam: Beam, t: int, slot: int
) -> None:
    """Give a label that survived step `t` its units' ages and outputs."""
    label, ramped = beam.labels[t + 1, slot], False
    ages, old_ages = beam.ages[~t & 1, slot], beam.ages[t & 1, label.parent]
    for m in range(len(ages)):
        ages[m] = old_ages[m]
    for b in range(site.layout[0].clusters):
        cluster, group = site.clusters[b], surrogate.groups[b]
        group.count, group.above_kw = beam.counts[t, slot, b], 0.0
        group.before = (
            beam.counts[t - 1, beam.labels[t + 1, slot].parent, b] if t else cluster.before
        )
        advance(
            problem.units[cluster.unit],
            cluster,
            ages,
            group.count,
            problem.unit_usable[t, cluster.unit],
        )
        ramped |= cluster.ramped
    if not ramped:
        return
    parent, slack = beam.labels[t, label.parent], beam.setting[0].slack
    set_limits(problem, site, surrogate, beam.reach[t & 1, label.parent])
    if slack < 1:
        gather_supply(problem, site, surrogate, t, label.side)
        before = parent.stored_kwh
        settle_step(problem.rules[0], surrogate, t, before, label.battery_kw, parent.wind_kw, True)
    for b in range(site.layout[0].clusters):
        group, reach = surrogate.groups[b], beam.reach[~t & 1, slot, b]
        high_kw = group.high_kw if group.before > 0 else site.clusters[b].start_kw
        power_kw = group.low_kw + group.above_kw
        reach.low_kw = power_kw - slack * group.above_kw
        reach.high_kw = power_kw + slack * (high_kw - power_kw)


@inner
def _set_root(lp: Program, problem: Problem, site: Site, beam: Beam, first: int) -> None:
    """The one label at step `first`: the window's start, or where the program's plan then is."""
    layout, root, ages = site.layout[0], beam.labels[first, 0], beam.ages[first & 1, 0]
    step = lp.columns[max(first - 1, 0) * layout.stride :]
    root.cost = root.score = root.stored_kwh = root.wind_kw = 0.0
    for b in range(layout.balancing):
        planned_kwh = step[site.stores[b].stored].value
        root.stored_kwh += planned_kwh if first else problem.batteries[b].initial_kwh
    for p in range(len(problem.plants) if first else 0):
        root.wind_kw += step[layout.plants + p].value * problem.plants[p].is_wind
    if first == 0:
        wind_kw = problem.rules[0].wind_before_kw
        root.wind_kw = np.inf if np.isnan(wind_kw) else wind_kw
    for b in range(layout.clusters):
        cluster, reach = site.clusters[b], beam.reach[first & 1, 0, b]
        unit = problem.units[cluster.unit]
        reset_ages(problem, site, cluster, ages)
        for t in range(first):
            advance(unit, cluster, ages, site.counts[t, b], problem.unit_usable[t, cluster.unit])
            beam.counts[t, 0, b] = site.counts[t, b]
        power_kw = unit.min_kw if first else unit.initial_kw
        for column, segments in (
            (cluster.running, cluster.running_segments),
            (cluster.started, cluster.started_segments),
        ):
            for j in range(column + 1, column + segments + 1 if first else 0):
                power_kw += step[j].value
        reach.low_kw = -np.inf if np.isnan(power_kw) else power_kw
        reach.high_kw = np.inf if np.isnan(power_kw) else power_kw


@entry
def propose(
    lp: Program, problem: Problem, site: Site, surrogate: Surrogate, beam: Beam, first: int
) -> None:
    """Write the best commitment found into `proposal`. Steps before `first` stay as planned."""
    setting, layout = beam.setting[0], site.layout[0]
    slots = setting.buckets * setting.depth
    _set_root(lp, problem, site, beam, first)
    # Labels further than this behind the best are dropped.
    margin = layout.step_cost / problem.rules[0].step_hours
    margin += layout.price * (surrogate.pool[0].max_kwh - surrogate.pool[0].min_kwh)
    for unit in problem.units:
        margin = max(margin, 3 * (unit.start_cost + unit.cold_start_cost + unit.stop_cost))
    for t in range(first, layout.steps):
        labels = beam.labels[t + 1]
        for slot in range(slots):
            labels[slot].score = np.inf
        for index in range(setting.buckets):
            bucket = beam.buckets[index]
            bucket.filled, bucket.worst, bucket.worst_score = 0, -1, np.inf
        for slot in range(slots if t > first else 1):
            if beam.labels[t, slot].score < np.inf:
                open_label(problem, site, surrogate, beam, t, slot)
                _explore(problem, site, surrogate, beam, t)
        lowest = np.inf
        for slot in range(slots):
            lowest = min(lowest, labels[slot].score)
        for slot in range(slots):
            if labels[slot].score > lowest + margin:
                labels[slot].score = np.inf
            elif labels[slot].score < np.inf:
                _complete(problem, site, surrogate, beam, t, slot)
    best, lowest = 0, np.inf
    for slot in range(slots):
        label = beam.labels[layout.steps, slot]
        cost = label.cost + end_cost(problem, surrogate.pool[0], label.stored_kwh)
        if label.score < np.inf and cost < lowest:
            best, lowest = slot, cost
    for t in range(layout.steps - 1, -1, -1):
        for b in range(layout.clusters):
            site.proposal[t, b] = beam.counts[t, best, b]
        two_way = t >= first and grid_sides(surrogate.stages[t]) == 2
        site.sides[t] = FIRST + beam.labels[t + 1, best].side if two_way else BOTH
        best = beam.labels[t + 1, best].parent if t > first else 0
