"""A problem as the core sees it: units in clusters, and where each quantity sits in the program.

A *cluster* is a set of identical units that are counted, not told apart (clustered unit
commitment). That is exact unless a ramp can bind between running steps; such a unit stays alone.
"""

from typing import NamedTuple

import numpy as np

from ...components.physics import charge_kw_for, discharge_kw_for
from ..compiled import entry, inner
from ..problem import UNIT, Problem, Records
from ..unit_costs import running_cost
from .records import Record, record_type

LAYOUT = record_type(
    steps=int,
    clusters=int,
    balancing=int,  # storages that hold reserve, which the surrogate pools
    up=bool,  # whether anything asks for reserve that way
    down=bool,
    largest=bool,  # whether the loss of a unit can need more reserve than is asked anyway
    trips=bool,  # whether that rule or the one on inertia applies
    least_running=bool,  # whether any step asks for a least number of running units
    formers=int,  # grid-forming batteries that count towards it
    priced_links=bool,
    tight=bool,  # whether to add the rows that discourage charging while discharging
    resale=int,  # steps in which export pays more than import costs
    far_kw=float,  # more than could ever flow
    price=float,  # a typical price of energy
    step_cost=float,  # a typical cost of one step
    precision=float,  # share of `step_cost` by which a piece may misstate a quadratic cost
    # Columns of the first step. Those of later steps follow at multiples of `stride`.
    stride=int,
    row_stride=int,
    plants=int,
    imported=int,
    exported=int,
    lacking=int,  # how far too few units run
    unserved=int,
    dumped=int,
    inverters=int,
    first_slot=int,  # row for the first demand reading or bid of the step
    slots=int,
    pairs=int,
    # Columns that belong to no step.
    peaks=int,
    bids=int,
    extras=int,
    links=int,
    terminal=int,  # what stands for the steps after the window
)
CLUSTER = record_type(
    unit=int,  # the first member, which speaks for all
    first=int,  # in `members`
    size=int,
    make=int,  # the first cluster of the same make
    ramped=bool,
    start_kw=float,  # most output in the step of a start
    before=int,  # units running before the window
    switch_cost=float,  # of the starts and stops in `counts`
    trial_cost=float,
    # A group's columns: its count, then its segments of output above the minimum.
    running=int,
    running_segments=int,
    started=int,  # -1 where a start allows full output
    started_segments=int,
    ramp=int,  # logical columns of the ramp rows, or -1
    ramp_up=int,
    ramp_down=int,
    # For each rule on the loss of a unit and each group: a column for each number of units.
    levels=int,
    level_blocks=int,
)
STORE = record_type(
    charge_kw=float,
    discharge_kw=float,
    charge=int,
    discharge=int,
    stored=int,
    missing=int,  # and then what is spilt; -1 if it has neither
    open=bool,  # whether any step has either
    lack=int,  # logical column of the row on the energy that the last step lacks, or -1
)
# Two columns of which at most one may be above zero.
PAIR = record_type(
    first=int,
    second=int,
    first_kw=float,
    second_kw=float,
    best=int,
    weighed=bool,  # whether the side that it leans to may be dear or impossible
)
BRANCH = record_type(pair=int, side=int, last=bool)


class Site(NamedTuple):
    layout: Records  # one record
    clusters: Records
    members: Records  # unit numbers, cluster by cluster
    ages: Records  # scratch, by member
    roles: Records  # by unit: a hash of its terms in the links
    segment_kw: Records  # a unit's share of each segment's width, by column of the first step
    stores: Records
    pairs: Records
    branches: Records
    slots_taken: Records  # scratch, by step
    counts: Records  # [step, cluster]: units running
    trial: Records  # counts to try
    proposal: Records  # the beam's counts
    sides: Records  # by step: the way that the grid goes in the beam's proposal
    former: Records  # counts that were replaced
    won: Records  # by bid: whether the plan earns it
    trial_won: Records


def empty_site(problem: Problem) -> Site:
    steps, units, batteries = len(problem.steps), len(problem.units), len(problem.batteries)
    pairs = steps * (4 * batteries + len(problem.inverters) + 2)
    return Site(
        layout=np.zeros(1, LAYOUT),
        clusters=np.zeros(units, CLUSTER),
        members=np.zeros(units, np.int64),
        ages=np.zeros(units, np.int64),
        roles=np.zeros(units, np.int64),
        segment_kw=np.zeros((20 + 2 * problem.curves.shape[1]) * units + 16),
        stores=np.zeros(batteries, STORE),
        pairs=np.zeros(pairs, PAIR),
        branches=np.zeros(pairs + 1, BRANCH),
        slots_taken=np.zeros(steps, np.int64),
        counts=np.zeros((steps, units), np.int64),
        trial=np.zeros((steps, units), np.int64),
        proposal=np.zeros((steps, units), np.int64),
        sides=np.zeros(steps, np.int64),
        former=np.zeros((steps, units), np.int64),
        won=np.zeros(len(problem.bids), np.bool_),
        trial_won=np.zeros(len(problem.bids), np.bool_),
    )


@inner
def _same_make(a: Record, b: Record) -> bool:
    return (
        a.min_kw == b.min_kw
        and a.max_kw == b.max_kw
        and a.cost_per_hour == b.cost_per_hour
        and a.cost_per_kwh == b.cost_per_kwh
        and a.cost_per_kw2h == b.cost_per_kw2h
        and a.start_cost == b.start_cost
        and a.stop_cost == b.stop_cost
        and a.cold_start_cost == b.cold_start_cost
        and a.cold_after_steps == b.cold_after_steps
        and a.min_up_steps == b.min_up_steps
        and a.min_down_steps == b.min_down_steps
        and a.ramp_up_kw == b.ramp_up_kw
        and a.ramp_down_kw == b.ramp_down_kw
        and a.start_ramp_kw == b.start_ramp_kw
        and a.max_reserve_kw == b.max_reserve_kw
        and a.inertia_kw == b.inertia_kw
    )


@inner
def _same_fuel(a: Record, b: Record) -> bool:
    return (
        a.fuel_l_per_hour == b.fuel_l_per_hour
        and a.fuel_l_per_kwh == b.fuel_l_per_kwh
        and a.fuel_l_per_kw2h == b.fuel_l_per_kw2h
        and a.cost_per_hour == b.cost_per_hour
        and a.cost_per_kwh == b.cost_per_kwh
    )


@inner
def _ramps_can_bind(unit: Record) -> bool:
    lowest_kw, highest_kw = unit.min_kw, unit.max_kw
    if unit.initial_steps > 0 and not np.isnan(unit.initial_kw):
        lowest_kw, highest_kw = min(lowest_kw, unit.initial_kw), max(highest_kw, unit.initial_kw)
    slack_kw = 1e-7 * unit.max_kw
    return (
        unit.ramp_up_kw + slack_kw < unit.max_kw - lowest_kw
        or unit.ramp_down_kw + slack_kw < highest_kw - unit.min_kw
    )


@inner
def _find_roles(problem: Problem, site: Site) -> None:
    for i in range(len(site.roles)):
        site.roles[i] = 0
    for term in problem.terms:
        if term.kind == UNIT:
            mixed = term.link * 1_000_003 + term.index
            for weight in (term.weight, term.on_weight):
                mixed = (mixed ^ np.float64(weight).view(np.int64)) * 0x2545F4914F6CDD1D
                mixed ^= mixed >> 29
            site.roles[term.item] += mixed


@inner
def _interchangeable(problem: Problem, site: Site, a: int, b: int) -> bool:
    if not _same_make(problem.units[a], problem.units[b]) or site.roles[a] != site.roles[b]:
        return False
    for t in range(len(problem.switch_costs)):
        for side in range(2):
            if problem.switch_costs[t, a, side] != problem.switch_costs[t, b, side]:
                return False
    for t in range(len(problem.duties)):
        one, two = problem.duties[t, a], problem.duties[t, b]
        if one.must_run != two.must_run or one.fuel_price != two.fuel_price:
            return False
        if one.may_start != two.may_start or one.may_stop != two.may_stop:
            return False
    for k in range(problem.curves.shape[1]):
        ours, theirs = problem.curves[a, k], problem.curves[b, k]
        if ours.from_kw != theirs.from_kw or not _same_fuel(ours, theirs):
            return False
    for t in range(len(problem.steps)):
        if problem.unit_usable[t, a] != problem.unit_usable[t, b]:
            return False
    return True


@inner
def _form_clusters(problem: Problem, site: Site, apart: bool) -> None:
    units, clusters, placed = problem.units, site.clusters, site.ages
    for i in range(len(units)):
        placed[i] = 0
    _find_roles(problem, site)
    count = members = 0
    for i in range(len(units)):
        if placed[i]:
            continue
        cluster = clusters[count]
        cluster.unit, cluster.first, cluster.before, cluster.make = i, members, 0, count
        cluster.ramped = _ramps_can_bind(units[i])
        cluster.start_kw = min(units[i].start_ramp_kw, units[i].max_kw)
        for j in range(i, i + 1 if cluster.ramped or apart else len(units)):
            alike = not placed[j] and _interchangeable(problem, site, i, j)
            if j == i or (alike and not _ramps_can_bind(units[j])):
                placed[j] = 1
                site.members[members] = j
                members += 1
                cluster.before += units[j].initial_steps > 0
        cluster.size = members - cluster.first
        for other in range(count - 1, -1, -1):
            if _interchangeable(problem, site, clusters[other].unit, i):
                cluster.make = other
        count += 1
    site.layout[0].clusters = count


@inner
def floor_kwh(problem: Problem, t: int, b: int) -> float:
    """The least that a storage holds after a step."""
    if len(problem.storage_steps):
        return problem.storage_steps[t, b].min_kwh
    return problem.batteries[b].min_kwh


@inner
def _survey_storage(problem: Problem, site: Site, b: int) -> None:
    battery, store, hours = problem.batteries[b], site.stores[b], problem.rules[0].step_hours
    # Beyond these, energy binds first, for reserve as well as for power.
    span_kwh = max(battery.max_kwh, battery.initial_kwh) - battery.min_kwh * battery.kept_per_step
    passing_kwh, store.open = 0.0, not battery.balances
    for t in range(len(problem.storage_steps)):
        step = problem.storage_steps[t, b]
        passing_kwh = max(passing_kwh, abs(step.inflow_kwh))
        store.open |= step.spill_kwh > 0 or step.missing_kwh > 0
    span_kwh += passing_kwh
    store.charge_kw = min(battery.charge_kw, charge_kw_for(battery, span_kwh, hours))
    store.discharge_kw = min(battery.discharge_kw, discharge_kw_for(battery, span_kwh, hours))


@inner
def _survey_security(problem: Problem, layout: Record) -> None:
    rules, largest_kw = problem.rules[0], 0.0
    for unit in problem.units:
        largest_kw = max(largest_kw, unit.max_kw)
    layout.largest = layout.least_running = layout.priced_links = False
    for step in problem.steps:
        layout.largest |= rules.largest_unit and step.reserve_up_kw < largest_kw
        layout.least_running |= step.min_running > 0
    layout.trips = layout.largest or rules.limits_rocof
    layout.up |= layout.trips
    layout.formers = 0
    for battery in problem.batteries:
        layout.formers += battery.grid_forming and layout.least_running
    for link in problem.links:
        layout.priced_links |= link.price < np.inf


@entry
def survey(problem: Problem, site: Site, precision: float, apart: bool) -> tuple[int, int, int]:
    """Form the clusters, and find the problem's scales and which rules it uses.

    Gives the layout's `clusters`, `balancing` and `resale`.
    """
    layout, rules = site.layout[0], problem.rules[0]
    steps = layout.steps = len(problem.steps)
    layout.precision = precision
    _form_clusters(problem, site, apart)
    layout.up, layout.down = rules.up_renewable_fraction > 0, rules.down_renewable_fraction > 0
    _survey_security(problem, layout)
    layout.tight, layout.resale = False, 0
    flow_kw = load_kw = prices = 0.0
    for t in range(steps):
        step = problem.steps[t]
        layout.up |= step.reserve_up_kw > 0
        layout.down |= step.reserve_down_kw > 0
        step_kw = abs(step.load_kw) + step.reserve_up_kw + step.reserve_down_kw
        for p in range(len(problem.plants)):
            step_kw += problem.available_kw[t, p]
        flow_kw = max(flow_kw, step_kw)
        load_kw += abs(step.load_kw) / steps
        if step.import_limit_kw > 0:
            prices += abs(step.import_price) / steps
            layout.tight |= step.import_price < 0
            layout.resale += step.export_limit_kw > 0 and step.export_price > step.import_price
    sources = 1.0 if prices > 0 else 0.0
    for i in range(len(problem.units)):
        unit = problem.units[i]
        flow_kw += unit.max_kw
        if unit.max_kw > 0:
            prices += abs(running_cost(unit, unit.max_kw)) / unit.max_kw
            sources += 1
    layout.balancing = 0
    for b in range(len(problem.batteries)):
        _survey_storage(problem, site, b)
        layout.balancing += problem.batteries[b].balances
        flow_kw += site.stores[b].charge_kw + site.stores[b].discharge_kw
    layout.far_kw = 2 * flow_kw + 1e-6
    layout.price = prices / sources if prices > 0 else min(1e-3 * rules.unserved_price, 1.0) + 1e-9
    layout.step_cost = layout.price * max(load_kw, 1e-3 * layout.far_kw) * rules.step_hours
    return layout.clusters, layout.balancing, layout.resale
