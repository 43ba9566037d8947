"""The beam's labels, and what the label being extended may do next.

A *label* is a plan up to some step, with its true state: each unit's time on or off, outputs,
wind used, and the exact stored energy.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import inner
from ..problem import Problem, Records
from ..unit_costs import start_cost
from .lagrangian import COST_TO_GO, PRICE, cost_to_go
from .records import Record, record_type
from .site import Site
from .surrogate import Surrogate
from .switching import allowed_counts, may_run

LABEL = record_type(
    cost=float,
    score=float,  # cost, plus the units' cost to go, less the value of the energy
    stored_kwh=float,
    wind_kw=float,
    battery_kw=float,
    key=int,  # equal for labels with like futures
    parent=np.int32,
    side=np.int32,
)
BUCKET = record_type(filled=int, worst=int, worst_score=float)
REACH = record_type(low_kw=float, high_kw=float)  # outputs from which a unit may ramp
# What the label being extended can do with a cluster, and what each switch changes.
CHOICE = record_type(
    least=int,
    most=int,
    cheap=int,  # units that can start at `start_cost`; others cost `dear_cost`
    start_cost=float,
    dear_cost=float,
    start_to_go=float,
    stop_to_go=float,
    start_key=int,
    stop_key=int,
)
SETTING = record_type(
    buckets=int,
    depth=int,  # labels kept in a bucket
    spread=int,  # battery powers tried besides the kinks
    swaps=bool,  # whether to try a second switch after a first that did not pay
    slack=float,  # 0 ramps from the merit-order output; 1 from any that was in reach
    # The label being extended.
    parent=int,
    to_go=float,
    key=int,
    spare_kw=float,
)


class Beam(NamedTuple):
    setting: Records  # one record
    labels: Records  # [step boundary, slot]
    counts: Records  # [step, slot, cluster]
    ages: Records  # [parity of the step, slot, member]
    reach: Records  # [parity of the step, slot, cluster]
    buckets: Records
    choices: Records
    spare_kw: Records  # by step ahead: capacity to spare, given the units that must stay off
    to_go: Records
    prices: Records


def empty_beam(problem: Problem, clusters: int, slots: int) -> Beam:
    steps = len(problem.steps)
    return Beam(
        setting=np.zeros(1, SETTING),
        labels=np.empty((steps + 1, slots), LABEL),
        counts=np.empty((steps, slots, clusters), np.int16),
        ages=np.empty((2, slots, len(problem.units)), np.int64),
        reach=np.empty((2, slots, clusters), REACH),
        buckets=np.empty(slots, BUCKET),
        choices=np.empty(clusters, CHOICE),
        spare_kw=np.empty(steps),
        to_go=np.empty((steps + 1, clusters), COST_TO_GO),
        prices=np.empty((steps, 2), PRICE),
    )


@inner
def _key(cluster: Record, unit: Record, age: int) -> int:
    """Hashes a unit's state. In a large cluster some unit is always free, so on/off will do."""
    state = 0
    if cluster.size <= 4:
        state = max(unit.min_up_steps - age, 0) if age > 0 else min(-unit.min_down_steps - age, 0)
    mixed = (cluster.make * 1_000_003 + 2 * state + (age > 0)) * 0x2545F4914F6CDD1D
    return (mixed ^ (mixed >> 29)) * 0x1B03738712FAD5C9


@inner
def set_limits(problem: Problem, site: Site, surrogate: Surrogate, reach: Records) -> None:
    for b in range(site.layout[0].clusters):
        group, unit = surrogate.groups[b], problem.units[site.clusters[b].unit]
        group.low_kw, group.high_kw = unit.min_kw, unit.max_kw
        if site.clusters[b].ramped and group.before > 0:
            group.low_kw = min(max(reach[b].low_kw - unit.ramp_down_kw, unit.min_kw), unit.max_kw)
            group.high_kw = max(min(reach[b].high_kw + unit.ramp_up_kw, unit.max_kw), unit.min_kw)


@inner
def open_label(
    problem: Problem, site: Site, surrogate: Surrogate, beam: Beam, t: int, slot: int
) -> None:
    """Work out once what every move from this label needs."""
    setting, ages, one = beam.setting[0], beam.ages[t & 1, slot], 1
    setting.parent, setting.to_go, setting.key = slot, 0.0, 0
    end = t + 1
    for b in range(site.layout[0].clusters):
        end = max(
            end, min(t + problem.units[site.clusters[b].unit].min_down_steps, len(surrogate.stages))
        )
    for step in range(t + 1, end):
        beam.spare_kw[step] = surrogate.stages[step].spare_kw
    for b in range(site.layout[0].clusters):
        cluster, choice, group = site.clusters[b], beam.choices[b], surrogate.groups[b]
        unit = problem.units[cluster.unit]
        group.before = choice.least = choice.most = choice.cheap = 0
        choice.start_cost, choice.dear_cost, idle = np.inf, 0.0, -unit.min_down_steps
        for m in range(cluster.first, cluster.first + cluster.size):
            age = ages[m]
            setting.to_go += cost_to_go(beam.to_go, unit, b, t + 1, age + np.sign(age))
            setting.key += _key(cluster, unit, age + np.sign(age))
            group.before += age > 0
            choice.least += 0 < age < unit.min_up_steps
            if -age >= unit.min_down_steps and cluster.start_kw >= unit.min_kw:
                price = start_cost(unit, -age)
                if price < choice.start_cost:
                    choice.start_cost, choice.cheap, idle = price, 0, age - 1
                choice.cheap += price == choice.start_cost
                choice.dear_cost = max(choice.dear_cost, price)
                choice.most += 1
            for step in range(t + 1, min(t + unit.min_down_steps + age, end) if age < 0 else 0):
                beam.spare_kw[step] -= unit.max_kw
        least, most = allowed_counts(problem, cluster, t, group.before)
        choice.most = min(choice.most + group.before, most)
        choice.least = min(max(choice.least, least), choice.most)
        if not may_run(problem, cluster, t):
            choice.least = choice.most = 0
        choice.start_to_go = cost_to_go(beam.to_go, unit, b, t + 1, one)
        choice.start_to_go -= cost_to_go(beam.to_go, unit, b, t + 1, idle)
        choice.stop_to_go = cost_to_go(beam.to_go, unit, b, t + 1, -one)
        choice.stop_to_go -= beam.to_go[t + 1, b].on
        choice.start_key = _key(cluster, unit, one) - _key(cluster, unit, idle)
        choice.stop_key = _key(cluster, unit, -one) - _key(cluster, unit, unit.min_up_steps)
    setting.spare_kw = np.inf
    for step in range(t + 1, end):
        setting.spare_kw = min(setting.spare_kw, beam.spare_kw[step])
    set_limits(problem, site, surrogate, beam.reach[t & 1, slot])


@inner
def certain_penalty(
    problem: Problem, site: Site, surrogate: Surrogate, beam: Beam, t: int
) -> float:
    """The least penalty that units held off by their minimum down time make certain."""
    rules, lack_kw, longest = problem.rules[0], 0.0, 1
    for b in range(site.layout[0].clusters):
        longest = max(longest, problem.units[site.clusters[b].unit].min_down_steps)
    for step in range(t + 1, min(t + longest, len(surrogate.stages))):
        spare_kw = beam.spare_kw[step]
        for b in range(site.layout[0].clusters):
            group, unit = surrogate.groups[b], problem.units[site.clusters[b].unit]
            if step - t < unit.min_down_steps:
                spare_kw -= max(group.before - group.count, 0) * unit.max_kw
        lack_kw += max(-spare_kw, 0.0)
    price = rules.unserved_price
    if site.layout[0].up:
        price = min(price, rules.shortfall_price)
    return lack_kw * price * rules.step_hours
