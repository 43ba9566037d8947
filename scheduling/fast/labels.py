"""The beam's labels, and what the label being extended may do next.

A *label* is a plan up to some step, with its true state: each unit's time on or off, outputs,
wind used, and the exact stored energy.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import inner
from ..problem import Problem, Records
from ..unit_costs import start_cost
from .lagrangian import OUTLOOK, PRICE, cost_to_go
from .records import Record, record_type
from .site import Site
from .surrogate import Surrogate
from .switching import may_run

LABEL = record_type(
    cost=float,
    score=float,  # cost, with the outlook of the units and less the worth of the energy
    stored_kwh=float,
    wind_kw=float,
    battery_kw=float,
    key=int,  # equal for labels with like futures
    parent=np.int32,
    side=np.int32,
)
BAND = record_type(filled=int, worst=int, worst_score=float)
REACH = record_type(low_kw=float, high_kw=float)  # outputs from which a unit may ramp
# What the label being extended can do with a bank, and what each switch changes.
CHOICE = record_type(
    least=int,
    most=int,
    cheap=int,  # units that can start at `start_cost`; others cost `dear_cost`
    start_cost=float,
    dear_cost=float,
    start_outlook=float,
    stop_outlook=float,
    start_key=int,
    stop_key=int,
)
SETTING = record_type(
    bands=int,
    depth=int,  # labels kept in a band
    spread=int,  # battery powers tried besides the kinks
    swaps=bool,  # whether to try a second switch after a first that did not pay
    slack=float,  # 0 ramps from the merit-order output; 1 from any that was in reach
    # The label being extended.
    parent=int,
    outlook=float,
    key=int,
    spare_kw=float,
)


class Beam(NamedTuple):
    setting: Records  # one record
    labels: Records  # [step boundary, slot]
    counts: Records  # [step, slot, bank]
    ages: Records  # [parity of the step, slot, member]
    reach: Records  # [parity of the step, slot, bank]
    bands: Records
    choices: Records
    spare_kw: Records  # by step ahead: capacity to spare, given the units that must stay off
    outlook: Records
    prices: Records


def empty_beam(problem: Problem, banks: int, slots: int) -> Beam:
    steps = len(problem.steps)
    return Beam(
        setting=np.zeros(1, SETTING),
        labels=np.empty((steps + 1, slots), LABEL),
        counts=np.empty((steps, slots, banks), np.int16),
        ages=np.empty((2, slots, len(problem.units)), np.int64),
        reach=np.empty((2, slots, banks), REACH),
        bands=np.empty(slots, BAND),
        choices=np.empty(banks, CHOICE),
        spare_kw=np.empty(steps),
        outlook=np.empty((steps + 1, banks), OUTLOOK),
        prices=np.empty((steps, 2), PRICE),
    )


@inner
def _key(bank: Record, unit: Record, age: int) -> int:
    """A hash of a unit's state. In a large bank some unit is always free, so only on/off counts."""
    state = 0
    if bank.size <= 4:
        state = max(unit.min_up_steps - age, 0) if age > 0 else min(-unit.min_down_steps - age, 0)
    mixed = (bank.twin * 1_000_003 + 2 * state + (age > 0)) * 0x2545F4914F6CDD1D
    return (mixed ^ (mixed >> 29)) * 0x1B03738712FAD5C9


@inner
def set_limits(problem: Problem, site: Site, surrogate: Surrogate, reach: Records) -> None:
    for b in range(site.layout[0].banks):
        group, unit = surrogate.groups[b], problem.units[site.banks[b].unit]
        group.low_kw, group.high_kw = unit.min_kw, unit.max_kw
        if site.banks[b].ramped and group.before > 0:
            group.low_kw = min(max(reach[b].low_kw - unit.ramp_down_kw, unit.min_kw), unit.max_kw)
            group.high_kw = max(min(reach[b].high_kw + unit.ramp_up_kw, unit.max_kw), unit.min_kw)


@inner
def open_label(
    problem: Problem, site: Site, surrogate: Surrogate, beam: Beam, t: int, slot: int
) -> None:
    """Work out once what every move from this label needs."""
    setting, ages, one = beam.setting[0], beam.ages[t & 1, slot], 1
    setting.parent, setting.outlook, setting.key = slot, 0.0, 0
    end = t + 1
    for b in range(site.layout[0].banks):
        end = max(
            end, min(t + problem.units[site.banks[b].unit].min_down_steps, len(surrogate.stages))
        )
    for step in range(t + 1, end):
        beam.spare_kw[step] = surrogate.stages[step].spare_kw
    for b in range(site.layout[0].banks):
        bank, choice, group = site.banks[b], beam.choices[b], surrogate.groups[b]
        unit = problem.units[bank.unit]
        group.before = choice.least = choice.most = choice.cheap = 0
        choice.start_cost, choice.dear_cost, idle = np.inf, 0.0, -unit.min_down_steps
        for m in range(bank.first, bank.first + bank.size):
            age = ages[m]
            setting.outlook += cost_to_go(beam.outlook, unit, b, t + 1, age + np.sign(age))
            setting.key += _key(bank, unit, age + np.sign(age))
            group.before += age > 0
            choice.least += 0 < age < unit.min_up_steps
            if -age >= unit.min_down_steps and bank.start_kw >= unit.min_kw:
                price = start_cost(unit, -age)
                if price < choice.start_cost:
                    choice.start_cost, choice.cheap, idle = price, 0, age - 1
                choice.cheap += price == choice.start_cost
                choice.dear_cost = max(choice.dear_cost, price)
                choice.most += 1
            for step in range(t + 1, min(t + unit.min_down_steps + age, end) if age < 0 else 0):
                beam.spare_kw[step] -= unit.max_kw
        choice.most += group.before
        if not may_run(problem, bank, t):
            choice.least = choice.most = 0
        choice.start_outlook = cost_to_go(beam.outlook, unit, b, t + 1, one)
        choice.start_outlook -= cost_to_go(beam.outlook, unit, b, t + 1, idle)
        choice.stop_outlook = cost_to_go(beam.outlook, unit, b, t + 1, -one)
        choice.stop_outlook -= beam.outlook[t + 1, b].on
        choice.start_key = _key(bank, unit, one) - _key(bank, unit, idle)
        choice.stop_key = _key(bank, unit, -one) - _key(bank, unit, unit.min_up_steps)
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
    for b in range(site.layout[0].banks):
        longest = max(longest, problem.units[site.banks[b].unit].min_down_steps)
    for step in range(t + 1, min(t + longest, len(surrogate.stages))):
        spare_kw = beam.spare_kw[step]
        for b in range(site.layout[0].banks):
            group, unit = surrogate.groups[b], problem.units[site.banks[b].unit]
            if step - t < unit.min_down_steps:
                spare_kw -= max(group.before - group.count, 0) * unit.max_kw
        lack_kw += max(-spare_kw, 0.0)
    price = rules.unserved_price
    if site.layout[0].up:
        price = min(price, rules.shortfall_price)
    return lack_kw * price * rules.step_hours
