"""A bank's columns and rows when the number of its units that run is a column too.

The rows are the tight ones of the literature (Knueven, Ostrowski and Watson, On mixed-integer
programming formulations for the unit commitment problem, 2020). Output is a mix of *modes*, each so
many units at one level, so that a part of a unit costs that part of a whole one's cost.
Every column counts units times their rating, which keeps all of the program in kW.
"""

from typing import NamedTuple

import numpy as np

from ...problem import Floats, Problem, Records
from ..records import Record
from .matrix import Term, Writer, earlier

CURVE_ERROR = 1e-3  # of a unit's cost at full output: how far tangents may lie under its curve
MOST_TANGENTS = 8


class Group(NamedTuple):
    """What a unit gives to a step's shared rows at each kink, as the window's program has it."""

    above_kw: Floats  # output above the minimum
    gives: Floats  # [kink, shared row]


class SharedRows(NamedTuple):
    rows: Records  # [shared row, step]
    up: int  # which of them is the reserve, or -1
    down: int


class _Modes(NamedTuple):
    above_kw: Floats
    cost: Floats
    gives: Floats


def _modes(unit: Record, group: Group, hours: float) -> _Modes:
    """The group's kinks, and those of tangents to the cost curve, which never overstate it."""
    span_kw, curve, above_kw = group.above_kw[-1], unit["cost_per_kw2h"], group.above_kw
    missed_kw = np.zeros(len(above_kw))
    if curve > 0 and span_kw > 0:
        full = abs(unit["cost_per_hour"]) + abs(unit["cost_per_kwh"]) * unit["max_kw"]
        allowed = CURVE_ERROR * (full + curve * unit["max_kw"] ** 2)
        gaps = min(int(span_kw / np.sqrt(4 * allowed / curve)) + 1, MOST_TANGENTS)
        apart_kw = span_kw / gaps
        above_kw = np.union1d(above_kw, (np.arange(gaps) + 0.5) * apart_kw)
        missed_kw = above_kw - np.rint(above_kw / apart_kw) * apart_kw
    power_kw = unit["min_kw"] + above_kw
    cost = unit["cost_per_hour"] + unit["cost_per_kwh"] * power_kw
    cost += curve * (power_kw**2 - missed_kw**2)
    gives = np.array([np.interp(above_kw, group.above_kw, row) for row in group.gives.T]).T
    return _Modes(above_kw, cost * hours, gives)


class RelaxedBank:
    def __init__(
        self,
        writer: Writer,
        problem: Problem,
        members: Records,
        ramped: bool,
        groups: list[Group],
        shared: SharedRows,
    ) -> None:
        """`groups` are the running units, then those just started if their limit is lower."""
        self.writer, self.shared, self.steps = writer, shared, len(problem.steps)
        self.unit = unit = problem.units[members[0]]
        self.ages = problem.units["initial_steps"][members]
        self.usable = problem.unit_usable[:, members[0]]
        self.each_kw = float(unit["max_kw"]) or 1.0
        self.all_kw = len(members) * self.each_kw
        self.start_kw = min(unit["start_ramp_kw"], unit["max_kw"]) - unit["min_kw"]
        modes = [_modes(unit, group, problem.rules[0]["step_hours"]) for group in groups]
        running, started = modes[0], modes[-1]
        self.groups, self.apart = groups, len(groups) > 1

        can_cool = unit["cold_after_steps"] < self.steps + max(-self.ages.min(), 0)
        cold_cost = unit["cold_start_cost"] if can_cool else unit["start_cost"]
        self.on = self._columns(running.cost[0], self.usable)
        later = problem.switch_costs[:, members[0]].T if len(problem.switch_costs) else (0.0, 0.0)
        self.stops = self._columns(unit["stop_cost"] + later[1])
        costs = [cold_cost] + [unit["start_cost"]] * int(unit["start_cost"] < cold_cost)
        allowed = self.usable * (self.start_kw >= 0)
        self.starts = [self._columns(cost + later[0], allowed) for cost in costs]  # cold, then hot
        self._keep_times()
        if len(costs) > 1:
            self._keep_warm()

        # Where ramps limit a reserve, it has a column of its own.
        held = [
            row if ramped and row >= 0 and unit[ramp] < unit["max_kw"] else -1
            for row, ramp in ((shared.up, "ramp_up_kw"), (shared.down, "ramp_down_kw"))
        ]
        gives = running.gives.copy()
        gives[:, [row for row in held if row >= 0]] = 0.0
        self._give(self.on, gives[0])
        self.continuing: list[Term] = [(1.0, self.on)]
        if self.apart:
            self.continuing += self._starts(-1.0)
            for starts in self.starts:
                self._give(starts, started.gives[0] - gives[0])
        self.levels = self._mix(running._replace(gives=gives), self.continuing)
        self.output = self._at_levels(running.above_kw)
        fresh = self._mix(started, self._starts(1.0)) if self.apart else []
        if ramped:
            shares = started.above_kw[1:] / self.each_kw
            self._keep_ramps(running, held, list(zip(shares, fresh, strict=False)))

    def _columns(self, cost_each: Floats | float, allowed: Records | float = 1.0) -> Records:
        return self.writer.add_columns(self.steps, self.all_kw * allowed, cost_each / self.each_kw)

    def _starts(self, weight: Floats | float, first: int = 0, end: int = 1) -> list[Term]:
        return [(weight, earlier(starts, first, end)) for starts in self.starts]

    def _give(self, columns: Records, gives: Floats) -> None:
        self.writer.put(self.shared.rows, columns, gives[:, None] / self.each_kw)

    def _mix(self, modes: _Modes, count: list[Term]) -> list[Records]:
        """Columns for how many of `count` units run at each level above the minimum."""
        levels = [self._columns(cost - modes.cost[0]) for cost in modes.cost[1:]]
        for level, gives in zip(levels, modes.gives[1:], strict=True):
            self._give(level, gives - modes.gives[0])
        if levels:
            self.writer.add_rows([(-1.0, np.array(levels)), *count], low=0.0)
        return levels

    def _at_levels(self, each_kw: Floats) -> list[Term]:
        """What the running group has of something, beyond what it has at its minimum."""
        shares = (each_kw[1:] - each_kw[0]) / self.each_kw
        return list(zip(shares, self.levels, strict=True))

    def _unbroken(self, first: int, end: int) -> Floats:
        """[lag, step]: whether the bank was usable ever since. A break ends a minimum up time."""
        step = np.arange(self.steps)
        since = step - np.maximum.accumulate(np.where(self.usable, -1, step))
        return 1.0 * (np.arange(first, min(end, self.steps))[:, None] < since)

    def _keep_times(self) -> None:
        unit, ages, step = self.unit, self.ages, np.arange(self.steps)
        before_kw = (step == 0) * (ages > 0).sum() * self.each_kw
        change = [(1.0, self.on), (-1.0, earlier(self.on, 1)), (1.0, self.stops)]
        self.writer.add_rows(change + self._starts(-1.0), before_kw, before_kw)
        so_far = np.abs(ages) + step[:, None]
        up, down = max(unit["min_up_steps"], 1), max(unit["min_down_steps"], 1)
        held = ((ages > 0) & (so_far < up)).sum(axis=1) * np.logical_and.accumulate(self.usable)
        if up > 1 or not self.apart:
            recent = self._starts(-self._unbroken(0, up), 0, up)
            self.writer.add_rows([(1.0, self.on), *recent], low=held * self.each_kw)
        held = ((ages < 0) & (so_far < down)).sum(axis=1)
        recent = [(1.0, earlier(self.stops, 0, down))]
        self.writer.add_rows([(1.0, self.on), *recent], high=self.all_kw - held * self.each_kw)

    def _keep_warm(self) -> None:
        """Hot starts draw on a stock of units that have rested enough, and not too long."""
        down, longest = max(self.unit["min_down_steps"], 1), self.unit["cold_after_steps"]
        step, stock = np.arange(self.steps), self._columns(0.0)
        rest = step[:, None] - self.ages[self.ages < 0]
        ready = (rest >= down) & (rest <= longest)
        joins = (ready & ((rest == down) | (step[:, None] == 0))).sum(axis=1)
        flow = [(1.0, stock), (1.0, self.starts[1]), (-1.0, earlier(stock, 1))]
        flow.append((-1.0 * (down <= longest), earlier(self.stops, down)))
        self.writer.add_rows(flow, high=joins * self.each_kw)
        stays = (ready & (rest < longest)).sum(axis=1)
        recent = (-1.0, earlier(self.stops, down, longest))
        self.writer.add_rows([(1.0, stock), recent], high=stays * self.each_kw)

    def _keep_ramps(self, running: _Modes, held: list[int], fresh: list[Term]) -> None:
        """Only a bank of one unit has ramps that bind."""
        unit, each_kw, writer = self.unit, self.each_kw, self.writer
        span_kw = unit["max_kw"] - unit["min_kw"]
        rise_kw = np.full(self.steps, min(unit["ramp_up_kw"], span_kw))
        fall_kw = np.full(self.steps, min(unit["ramp_down_kw"], span_kw))
        before_kw = unit["initial_kw"] - unit["min_kw"]
        if self.ages[0] > 0 and not np.isnan(before_kw):
            rise_kw[0] = np.clip(unit["ramp_up_kw"] + before_kw, 0.0, span_kw)
            fall_kw[0] = np.clip(unit["ramp_down_kw"] - before_kw, -span_kw, 0.0)
        else:
            rise_kw[0] = span_kw
        before = [(share, earlier(level, 1)) for share, level in self.output + fresh]
        change = self.output + _times(-1.0, before)
        stayed = [(1.0, self.on), *self._starts(-1.0)]
        up = _times(rise_kw / each_kw, stayed) + _times(-1.0, change)
        if not self.apart:
            up += self._starts(span_kw / each_kw)
        down = [*_times(fall_kw / each_kw, stayed), *change, (span_kw / each_kw, self.stops)]

        # A unit that started a few steps ago cannot have climbed to its rating yet.
        end = min(unit["min_up_steps"], self.steps)
        short_kw = span_kw - self.start_kw - np.arange(1, end) * min(unit["ramp_up_kw"], span_kw)
        end = 1 + np.count_nonzero(short_kw > 0)
        climbing = -short_kw[: end - 1, None] / each_kw * self._unbroken(1, end)
        top = _times(span_kw / each_kw, self.continuing) + _times(-1.0, self.output)
        top += self._starts(climbing, 1, end)
        rooms = [[up] + [top] * int(end > 1), [down]]
        for side, row in enumerate(held):
            if row >= 0:
                reserve = self._columns(0.0)
                writer.put(self.shared.rows[row], reserve, 1.0)
                if side or end == 1 or unit["max_reserve_kw"] < span_kw:
                    holds = running.gives[:, row]
                    room = _times(holds[0] / each_kw, self.continuing) + self._at_levels(holds)
                    rooms[side].append(room)
                rooms[side] = [[*room, (-1.0, reserve)] for room in rooms[side]]
        for room in rooms[0] + rooms[1]:
            writer.add_rows(room, low=0.0)


def _times(factor: Floats | float, terms: list[Term]) -> list[Term]:
    return [(np.multiply(factor, weight), columns) for weight, columns in terms]
