"""A cluster's columns and rows when the number of its units that run is a column too.

The rows are the tight ones of the literature (Knueven, Ostrowski and Watson, On mixed-integer
programming formulations for the unit commitment problem, 2020). Output is a mix of *modes*, each so
many units at one level, so that a part of a unit costs that part of a whole one's cost.
Every column counts units times their rating, which keeps all of the program in kW.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ...problem import Floats, Problem, Records
from ..records import Record
from .blocks import Blocks, Term, times

CURVE_ERROR = 1e-3  # of a unit's cost at full output: how far tangents may lie under its curve
MOST_TANGENTS = 8


class Group(NamedTuple):
    """What a unit gives to a step's shared rows at each kink, as the window's program has it."""

    above_kw: Floats  # output above the minimum
    gives: Floats  # [kink, shared row]


class SharedRows(NamedTuple):
    first: list[int]  # the rows of the first step
    stride: int
    up: int  # which of them is the reserve, or -1
    down: int


class _Mode(NamedTuple):
    above_kw: float
    cost: Floats | float
    gives: list[float]


def _cost_terms(problem: Problem, unit: int, power_kw: float) -> list[Any]:
    """The a, b and c of a unit's running cost at this output: numbers, or one for each step."""
    rates = ("hour", "kwh", "kw2h")
    if not len(problem.curves):
        return [problem.units[f"cost_per_{rate}"].item(unit) for rate in rates]
    pieces, price = problem.curves[unit], problem.duties["fuel_price"][:, unit]
    piece = pieces[pieces["from_kw"] <= power_kw][-1]
    return [piece[f"cost_per_{rate}"] + price * piece[f"fuel_l_per_{rate}"] for rate in rates]


def _modes(problem: Problem, index: int, unit: Record, group: Group) -> list[_Mode]:
    """At the group's kinks, and those of tangents to the cost curve, which never overstate it."""
    levels_kw, curve = group.above_kw.tolist(), unit["cost_per_kw2h"]
    apart_kw = span_kw = levels_kw[-1]
    if curve > 0 and span_kw > 0:
        full = abs(unit["cost_per_hour"]) + abs(unit["cost_per_kwh"]) * unit["max_kw"]
        allowed = CURVE_ERROR * (full + curve * unit["max_kw"] ** 2)
        gaps = min(int(span_kw / math.sqrt(4 * allowed / curve)) + 1, MOST_TANGENTS)
        apart_kw = span_kw / gaps
        levels_kw = sorted({*levels_kw, *((gap + 0.5) * apart_kw for gap in range(gaps))})
    gives = [np.interp(levels_kw, group.above_kw, row).tolist() for row in group.gives.T]
    modes, hours = [], problem.rules["step_hours"].item()
    for above_kw, *given in zip(levels_kw, *gives, strict=True):
        power_kw = unit["min_kw"] + above_kw
        from_tangent_kw = math.remainder(above_kw, apart_kw or 1)
        per_hour, per_kwh, per_kw2h = _cost_terms(problem, index, power_kw)
        cost = per_hour + per_kwh * power_kw + per_kw2h * (power_kw**2 - from_tangent_kw**2)
        modes.append(_Mode(above_kw, cost * hours, given))
    return modes


class RelaxedCluster:
    """`on`, `stops` and each of `starts` are the first columns of blocks."""

    def __init__(
        self,
        blocks: Blocks,
        problem: Problem,
        members: Records,
        ramps: list[Floats] | None,
        groups: list[Group],
        shared: SharedRows,
    ) -> None:
        """`groups` are the running units, then those just started if their limit is lower.

        Where ramps bind, `ramps` has, up and down, how a kW of reserve that they limit counts in
        each shared row.
        """
        self._blocks, self._shared, self._steps = blocks, shared, len(problem.steps)
        unit = dict(
            zip(problem.units.dtype.names or (), problem.units[members[0]].item(), strict=True)
        )
        self._unit, self._ages = unit, problem.units["initial_steps"][members].tolist()
        self.groups, self.apart = groups, len(groups) > 1
        self.each_kw = unit["max_kw"] or 1.0
        self._all_kw = len(members) * self.each_kw
        self._start_kw = min(unit["start_ramp_kw"], unit["max_kw"]) - unit["min_kw"]
        usable = problem.unit_usable[:, members[0]]
        # A break in service ends a minimum up time.
        breaks = [-1, *(~usable).nonzero()[0].tolist(), self._steps]
        self._in_service = [range(a + 1, b) for a, b in itertools.pairwise(breaks)]
        modes = [_modes(problem, members[0], unit, group) for group in groups]
        running, started = modes[0], modes[-1]

        later = problem.switch_costs[:, members[0]].T if len(problem.switch_costs) else (0.0, 0.0)
        can_cool = unit["cold_after_steps"] < self._steps + max(-min(self._ages), 0)
        cold_cost = unit["cold_start_cost"] if can_cool else unit["start_cost"]
        costs = [cold_cost] + [unit["start_cost"]] * (unit["start_cost"] < cold_cost)
        self.on = self._columns(running[0].cost, usable)
        allowed, may_stop = usable & (self._start_kw >= 0), np.ones(self._steps)
        if len(problem.duties):
            duties = problem.duties[:, members[0]]
            allowed, may_stop = allowed & duties["may_start"], duties["may_stop"]
            blocks.add_rows([(1.0, self.on, 0)], low=self._all_kw * duties["must_run"])
        self.stops = self._columns(unit["stop_cost"] + later[1], may_stop)
        self.starts = [self._columns(cost + later[0], allowed) for cost in costs]  # cold, then hot
        self._keep_times()
        if len(costs) > 1:
            self._keep_warm()

        # Where ramps limit a reserve, it has a column of its own.
        held = [
            (row, counted.tolist())
            for row, counted in zip((shared.up, shared.down), ramps or (), strict=False)
        ]
        direct = running
        for row, counted in held:
            direct = [
                mode._replace(
                    gives=[
                        kw - one * mode.gives[row]
                        for kw, one in zip(mode.gives, counted, strict=True)
                    ]
                )
                for mode in direct
            ]
        self._give(self.on, direct[0].gives, [0.0] * len(shared.first))
        self._stayed = [(1.0, self.on, 0), *self._started(-1.0)]
        self._running = self._stayed if self.apart else self._stayed[:1]
        self._levels = self._mix(direct, self._running)
        fresh = []
        if self.apart:
            for starts in self.starts:
                self._give(starts, started[0].gives, direct[0].gives)
            fresh = self._mix(started, self._started(1.0))
        fresh_output = self._at(fresh, [mode.above_kw for mode in started])
        output = self._at(self._levels, [mode.above_kw for mode in running])
        self.output = [(unit["min_kw"] / self.each_kw, self.on, 0), *output, *fresh_output]
        if held:
            self._keep_ramps(running, held, output, fresh_output)

    def _columns(self, cost_each: Floats | float, allowed: Records | float = 1.0) -> int:
        return self._blocks.add_columns(self._all_kw * allowed, cost_each / self.each_kw)

    def _started(self, weight: float, lag: int = 0) -> list[Term]:
        return [(weight, starts, lag) for starts in self.starts]

    def _stopped(self, weight: float, first_lag: int, end_lag: int) -> list[Term]:
        return [(weight, self.stops, lag) for lag in range(first_lag, min(end_lag, self._steps))]

    def _give(self, column: int, gives: list[float], less: list[float]) -> None:
        for row, kw, less_kw in zip(self._shared.first, gives, less, strict=True):
            self._blocks.put(row, [((kw - less_kw) / self.each_kw, column, 0)], self._shared.stride)

    def _mix(self, modes: list[_Mode], count: list[Term]) -> list[int]:
        """Columns for how many of `count` units run at each level above the minimum."""
        levels = [self._columns(mode.cost - modes[0].cost) for mode in modes[1:]]
        for level, mode in zip(levels, modes[1:], strict=True):
            self._give(level, mode.gives, modes[0].gives)
        if levels:
            self._blocks.add_rows([(-1.0, level, 0) for level in levels] + count, low=0.0)
        return levels

    def _at(self, levels: list[int], by_mode_kw: list[float]) -> list[Term]:
        """What the units at these levels have of something, beyond what the minimum has."""
        shares = [(kw - by_mode_kw[0]) / self.each_kw for kw in by_mode_kw[1:]]
        return [(share, level, 0) for share, level in zip(shares, levels, strict=False)]

    def _tally_kw(self, spans: list[tuple[int, int]]) -> Floats | float:
        """By step: the rating of a unit for each of these spans of steps that holds it."""
        spans = [(first, end) for first, end in spans if 0 <= first < min(end, self._steps)]
        if not spans:
            return 0.0
        tally_kw = np.zeros(self._steps)
        for first, end in spans:
            tally_kw[first:end] += self.each_kw
        return tally_kw

    def _keep_times(self) -> None:
        blocks, ages, on = self._blocks, self._ages, (1.0, self.on, 0)
        up, down = max(self._unit["min_up_steps"], 1), max(self._unit["min_down_steps"], 1)
        before_kw = self._tally_kw([(0, 1) for age in ages if age > 0])
        change = [on, (-1.0, self.on, 1), (1.0, self.stops, 0), *self._started(-1.0)]
        blocks.add_rows(change, before_kw, before_kw)
        if up > 1 or not self.apart:
            first_break = self._in_service[0].stop
            held_kw = self._tally_kw([(0, min(up - age, first_break)) for age in ages if age > 0])
            row = blocks.add_rows([on], low=held_kw)
            recent = [
                term for lag in range(min(up, self._steps)) for term in self._started(-1, lag)
            ]
            for span in self._in_service:
                blocks.put(row, recent, span=span)
        held_kw = self._tally_kw([(0, down + age) for age in ages if age < 0])
        blocks.add_rows([on, *self._stopped(1.0, 0, down)], high=self._all_kw - held_kw)

    def _keep_warm(self) -> None:
        """Hot starts draw on a stock of units that have rested enough, and not too long."""
        down, longest = max(self._unit["min_down_steps"], 1), self._unit["cold_after_steps"]
        stock = self._columns(0.0)
        # Of each unit that is off at first: the first and last steps in which it can start hot.
        hot = [(max(down + age, 0), longest + age) for age in self._ages if age < 0]
        flow = [(1.0, stock, 0), (-1.0, stock, 1), (1.0, self.starts[1], 0)]
        flow += self._stopped(-1.0, down, min(down, longest) + 1)
        joins_kw = self._tally_kw([(first, min(first, last) + 1) for first, last in hot])
        self._blocks.add_rows(flow, high=joins_kw)
        young = [(1.0, stock, 0), *self._stopped(-1.0, down, longest)]
        self._blocks.add_rows(young, high=self._tally_kw(hot))

    def _keep_ramps(
        self,
        running: list[_Mode],
        held: list[tuple[int, list[float]]],
        output: list[Term],
        fresh: list[Term],
    ) -> None:
        """Rows for the room that the ramps leave. Only a single unit has ramps that bind."""
        unit, each_kw, blocks = self._unit, self.each_kw, self._blocks
        span_kw = unit["max_kw"] - unit["min_kw"]
        rise_kw, fall_kw = min(unit["ramp_up_kw"], span_kw), min(unit["ramp_down_kw"], span_kw)
        first_rise_kw, first_fall_kw = span_kw, fall_kw
        if self._ages[0] > 0 and not math.isnan(before_kw := unit["initial_kw"] - unit["min_kw"]):
            first_rise_kw = min(max(unit["ramp_up_kw"] + before_kw, 0.0), span_kw)
            first_fall_kw = min(max(unit["ramp_down_kw"] - before_kw, -span_kw), 0.0)
        before = [(share, level, 1) for share, level, _ in output + fresh]
        reserves = [[(-1.0, self._columns(0.0), 0)] if any(counted) else [] for _, counted in held]

        up = times(-1.0, output) + ([] if self.apart else self._started(span_kw / each_kw))
        down = [*output, (span_kw / each_kw, self.stops, 0)]
        for room, earlier, reserve, first_kw, later_kw in (
            (up, before, reserves[0], first_rise_kw, rise_kw),
            (down, times(-1.0, before), reserves[1], first_fall_kw, fall_kw),
        ):
            row = blocks.add_rows(earlier, low=0.0)
            for ramp_kw, span in ((first_kw, range(1)), (later_kw, range(1, self._steps))):
                blocks.put(row, room + reserve + times(ramp_kw / each_kw, self._stayed), span=span)

        # A unit that started a few steps ago cannot have climbed to its rating yet.
        climbing: list[Term] = []
        for lag in range(1, min(unit["min_up_steps"], self._steps)):
            if (short_kw := span_kw - self._start_kw - lag * rise_kw) > 0:
                climbing += self._started(-short_kw / each_kw, lag)
        if climbing:
            room = times(span_kw / each_kw, self._running) + times(-1.0, output)
            row = blocks.add_rows(room + reserves[0], low=0.0)
            for span in self._in_service:
                blocks.put(row, climbing, span=span)
        for side, ((which, counted), reserve) in enumerate(zip(held, reserves, strict=True)):
            for row, weight in zip(self._shared.first, counted, strict=True):
                blocks.put(row, times(-weight, reserve), self._shared.stride)
            if reserve and (side or not climbing or unit["max_reserve_kw"] < span_kw):
                holds_kw = [mode.gives[which] for mode in running]
                room = times(holds_kw[0] / each_kw, self._running) + self._at(
                    self._levels, holds_kw
                )
                blocks.add_rows(room + reserve, low=0.0)
