"""The generators' part of the program. Units that can stand in for each other are counted."""

from typing import Any, NamedTuple

import numpy as np

from ..problem import UNIT, Flags, Floats, Problem
from .program import ABSENT, Columns, Program, Term, earlier, times

_STATE = ("initial_steps", "initial_kw")
_MOST_TANGENTS = 8


class Needs(NamedTuple):
    """Which kinds of headroom the problem asks for."""

    up: bool
    down: bool
    fluctuation: bool


class Headroom(NamedTuple):
    """Terms that add up to the reserve held, and to how far the rest can follow the wind."""

    up: list[Term]
    down: list[Term]
    rise: list[Term]
    fall: list[Term]


class Share(NamedTuple):
    """Running units of one kind that have the same limits in a step, and so the same output."""

    running: list[Term]
    output: Columns
    square: Columns | None  # at least output² / (running × max_kw)
    up_reserve: list[Term]


def total(terms: list[Term], values: Floats) -> Floats:
    return np.sum([np.multiply(weight, values[columns]) for weight, columns in terms], axis=0)


def _ramps_bind(unit: Any) -> bool:
    span_kw = unit["max_kw"] - unit["min_kw"]
    if min(unit["ramp_up_kw"], unit["ramp_down_kw"]) < span_kw:
        return True
    return unit["initial_steps"] > 0 and (
        unit["initial_kw"] + unit["ramp_up_kw"] < unit["max_kw"]
        or unit["initial_kw"] - unit["ramp_down_kw"] > unit["min_kw"]
    )


def alike(problem: Problem, *, rough: bool) -> list[list[int]]:
    """Sets of units for which the number running says all that matters.

    With `rough`, identical units share a set even where their ramps bind. Such a set keeps only
    the sum of its units' ramps, which makes a relaxation.
    """
    kinds: dict[object, list[int]] = {}
    names = [name for name in problem.units.dtype.names or () if name not in _STATE]
    terms = problem.terms[problem.terms["kind"] == UNIT]
    terms = terms[np.lexsort((terms["index"], terms["link"]))]
    for index, unit in enumerate(problem.units):
        can_cool = unit["cold_after_steps"] < len(problem.steps) + max(-unit["initial_steps"], 0)
        apart = can_cool and unit["cold_start_cost"] < unit["start_cost"]
        apart |= not rough and _ramps_bind(unit)
        own = [
            problem.unit_usable[:, index],
            *(
                terms[name][terms["item"] == index]
                for name in ("link", "index", "weight", "on_weight")
            ),
        ]
        own += [problem.switch_costs[:, index]] if len(problem.switch_costs) else []
        for table in (problem.duties.T, problem.curves):
            own += [table[index][name] for name in table.dtype.names or ()] if table.size else []
        key = (*(unit[name] for name in names), *(array.tobytes() for array in own))
        kinds.setdefault(index if apart else key, []).append(index)
    return list(kinds.values())


def _cost_curve(problem: Problem, index: int) -> tuple[Floats, Floats]:
    """Where each piece begins, and [piece, power of the output, step]: its cost for a step."""
    rates, steps = ("hour", "kwh", "kw2h"), np.ones(len(problem.steps))
    hours = steps * problem.rules[0]["step_hours"]
    if not len(problem.curves):
        unit = problem.units[index]
        return np.zeros(1), np.array([[unit[f"cost_per_{rate}"] * hours for rate in rates]])
    pieces, price = problem.curves[index], problem.duties["fuel_price"][:, index]
    pieces = pieces[np.isfinite(pieces["from_kw"])]
    return pieces["from_kw"], hours * np.array(
        [
            [piece[f"cost_per_{rate}"] + price * piece[f"fuel_l_per_{rate}"] for rate in rates]
            for piece in pieces
        ]
    )


class Kind:
    """The columns and rows of one such set."""

    def __init__(
        self,
        program: Program,
        problem: Problem,
        members: list[int],
        needs: Needs,
        headroom: Headroom,
    ) -> None:
        self.program = program
        self.members = members
        self.unit = unit = problem.units[members[0]]
        self.initial_steps = problem.units["initial_steps"][members]
        self.initial_kw = problem.units["initial_kw"][members][self.initial_steps > 0]
        self.ramped = any(_ramps_bind(problem.units[member]) for member in members)
        self.usable = problem.unit_usable[:, members[0]]
        self.hours = problem.rules[0]["step_hours"]
        self.start_kw = min(unit["start_ramp_kw"], unit["max_kw"])
        self.from_kw, self.costs = _cost_curve(problem, members[0])
        self._commit()
        if len(problem.duties):
            duties, count = problem.duties[:, members[0]], len(members)
            program.require([(1, self.on)], low=count * duties["must_run"])
            program.require([(1, self.starts)], high=count * duties["may_start"])
            program.require([(1, self.stops)], high=count * duties["may_stop"])
        self.shares: list[Share] = []
        self.has_tangents = False
        on, starts = (1.0, self.on), (1.0, self.starts)
        if len(members) > 1 and not self.ramped and self.start_kw < unit["max_kw"]:
            self._share([on, (-1.0, self.starts)], [], needs, headroom)
            self._share([starts], [starts], needs, headroom)
        else:
            self._share([on], [starts], needs, headroom)

    def _commit(self) -> None:
        program, unit, count = self.program, self.unit, len(self.members)
        step = np.arange(program.steps)
        # A start is hot after at most `cold_after_steps` off. Each is charged the dearer price
        # and gets the difference back where it has earned it.
        hot_steps = unit["cold_after_steps"]
        can_cool = hot_steps < program.steps + max(-self.initial_steps.min(), 0)
        extra = unit["cold_start_cost"] - unit["start_cost"] if can_cool else 0.0
        self.on = program.count(count * self.usable, cost=self.costs[0, 0])
        self.starts = program.count(count * self.usable, cost=unit["start_cost"] + max(extra, 0))
        self.stops = program.count(count, cost=unit["stop_cost"], whole=False)
        before = np.where(step == 0, np.sum(self.initial_steps > 0), 0)
        program.require(
            [(1, self.on), (-1, earlier(self.on, [1])), (-1, self.starts), (1, self.stops)],
            low=before,
            high=before,
        )

        # Being unusable ends a unit's minimum up time.
        last_break = np.maximum.accumulate(np.where(self.usable, -1, step))
        lags = np.arange(min(max(unit["min_up_steps"], 1), program.steps))
        recent = np.where(lags < (step - last_break)[:, None], earlier(self.starts, lags), ABSENT)
        so_far = np.abs(self.initial_steps) + step[:, None]
        held_on = ((self.initial_steps > 0) & (so_far < unit["min_up_steps"])).sum(axis=1)
        program.require([(1, self.on), (-1, recent)], low=held_on * (last_break < 0))
        recent = earlier(self.stops, range(min(max(unit["min_down_steps"], 1), program.steps)))
        held_off = ((self.initial_steps < 0) & (so_far < unit["min_down_steps"])).sum(axis=1)
        program.require([(1, self.on), (1, recent)], high=count - held_off)
        if extra > 0:
            self._refund_hot_starts(extra)
        elif extra < 0:
            rested = (self.initial_steps[0] < 0) & (so_far[:, 0] > hot_steps) | (step > hot_steps)
            cold = program.count(rested, cost=extra, whole=False)
            program.require([(1, cold), (-1, self.starts)], high=0)
            for lag in range(1, min(hot_steps + 2, program.steps)):
                program.require([(1, cold), (1, earlier(self.on, [lag]))], high=1)

    def _refund_hot_starts(self, refund: float) -> None:
        """Match each hot start with the stop before it, as in Knueven, Ostrowski and Watson."""
        program, unit = self.program, self.unit
        shortest, longest = max(unit["min_down_steps"], 1), unit["cold_after_steps"]
        by_start: list[Term] = [(-1, self.starts)]
        by_stop: list[Term] = [(-1, self.stops)]
        for lag in range(shortest, min(longest + 1, program.steps)):
            possible = np.arange(program.steps) >= lag
            pairs = program.count(possible * len(self.members), cost=-refund, whole=False)
            by_start.append((1, pairs))
            by_stop.append((1, earlier(pairs, [-lag])))
        for off_steps in -self.initial_steps[self.initial_steps < 0]:
            if off_steps <= longest:
                rest = off_steps + np.arange(program.steps)
                hot = (rest >= shortest) & (rest <= longest)
                first = program.count(hot, cost=-refund, whole=False)
                by_start.append((1, first))
                program.require([(1, first[None, :])], high=1)
        program.require(by_start, high=0)
        program.require(by_stop, high=0)

    def _share(
        self, running: list[Term], starting: list[Term], needs: Needs, headroom: Headroom
    ) -> None:
        program, unit = self.program, self.unit
        min_kw, max_kw = unit["min_kw"], unit["max_kw"]
        output = program.power(max_kw * len(self.members), cost=self.costs[0, 1])
        curved = self.costs[0, 2].any() and max_kw > 0
        square = program.power(cost=self.costs[0, 2] * max_kw) if curved else None
        for kink_kw, rise in zip(self.from_kw[1:], np.diff(self.costs[:, 1], axis=0), strict=True):
            above = program.power(cost=rise)
            program.require([(1, above), (-1, output), *times(kink_kw, running)], low=0)
        held_before = len(headroom.up)

        above_min = [(1.0, output), *times(-min_kw, running)]
        below_max = [(-1.0, output), *times(max_kw, running)]
        below_high = below_max + times(self.start_kw - max_kw, starting)
        ramp_rooms = self._ramp_rooms(output) if self.ramped else ([], [])
        for wanted, held, room, ramp_room in zip(
            needs[:2], headroom[:2], (below_high, above_min), ramp_rooms, strict=True
        ):
            rooms = [(room, np.zeros(1)), *ramp_room]
            reserve: list[Term] = []
            if wanted and (ramp_room or unit["max_reserve_kw"] < max_kw - min_kw):
                reserve = self._capped(running, unit["max_reserve_kw"])
                held += reserve
            elif wanted:
                held += room
            for terms, constant_kw in rooms:
                program.require(terms + times(-1, reserve), low=-constant_kw)
        self.shares.append(Share(running, output, square, headroom.up[held_before:]))
        if needs.fluctuation:
            for held, room, ramp_kw in (
                (headroom.rise, below_max, unit["ramp_up_kw"]),
                (headroom.fall, above_min, unit["ramp_down_kw"]),
            ):
                if ramp_kw < max_kw - min_kw:
                    move = self._capped(running, ramp_kw)
                    program.require(room + times(-1, move), low=0)
                    held += move
                else:
                    held += room

    def _capped(self, running: list[Term], each_kw: float) -> list[Term]:
        columns = self.program.power(each_kw * len(self.members))
        if each_kw < self.unit["max_kw"] - self.unit["min_kw"]:
            self.program.require([(-1, columns), *times(each_kw, running)], low=0)
        return [(1.0, columns)]

    def _ramp_rooms(self, output: Columns) -> tuple[list[tuple[list[Term], Floats]], ...]:
        """How much further the ramps let the output go, up and down: terms and a constant."""
        unit, steps = self.unit, self.program.steps
        min_kw, max_kw = unit["min_kw"], unit["max_kw"]
        span_kw = max_kw - min_kw
        up_kw = np.full(steps, min(unit["ramp_up_kw"], span_kw))
        down_kw = np.full(steps, min(unit["ramp_down_kw"], span_kw))
        stop_kw = np.full(steps, max_kw)
        up_constant_kw, down_constant_kw = np.zeros((2, steps))
        # The first step is written as a ramp from the minimum to the limits that it really has.
        if len(self.initial_kw):
            high_kw = np.fmin(self.initial_kw + unit["ramp_up_kw"], max_kw).clip(min=min_kw)
            low_kw = np.fmax(self.initial_kw - unit["ramp_down_kw"], min_kw).clip(max=max_kw)
            up_kw[0], down_kw[0], stop_kw[0] = high_kw.min() - min_kw, min_kw - low_kw.max(), min_kw
            up_constant_kw[0] = (high_kw - up_kw[0]).sum()
            down_constant_kw[0] = -(low_kw + down_kw[0]).sum()
        change = [(1.0, output), (-1.0, earlier(output, [1]))]
        up = [(up_kw, self.on), (self.start_kw - up_kw, self.starts), (-min_kw, self.stops)]
        down = [(down_kw, self.on), (-min_kw - down_kw, self.starts), (stop_kw, self.stops)]
        down_binds = unit["ramp_down_kw"] < span_kw or down_kw[0] < 0
        return (
            [(up + times(-1, change), up_constant_kw)] if up_kw.min() < span_kw else [],
            [(down + change, down_constant_kw)] if down_binds else [],
        )

    def _tangents(self, share: Share, steps: Any, at_kw: Any) -> None:
        assert share.square is not None
        max_kw = self.unit["max_kw"]
        running = [(weight, columns[steps]) for weight, columns in share.running]
        slope = (-2 * at_kw / max_kw, share.output[steps])
        self.program.require(
            [(1, share.square[steps]), slope, *times(at_kw**2 / max_kw, running)], low=0
        )

    def first_tangents(self, gap: float) -> None:
        """Enough tangents, evenly spaced, to miss the cost curve by about `gap`."""
        unit, done, self.has_tangents = self.unit, self.has_tangents, True
        for share in self.shares:
            if share.square is None or done:
                continue
            min_kw, max_kw = unit["min_kw"], unit["max_kw"]
            per_step, per_kw, curve = np.abs(self.costs[0]).mean(axis=1)
            full_cost = per_step + per_kw * max_kw
            spacing_kw = np.sqrt(12 * gap * (full_cost / curve + max_kw**2))
            count = min(int((max_kw - min_kw) / spacing_kw) + 2, _MOST_TANGENTS)
            for at_kw in np.linspace(min_kw, max_kw, count):
                self._tangents(share, slice(None), at_kw)

    def tighten(self, values: Floats, allowed_cost: float) -> float:
        """Raise `values` onto the cost curve, and return the cost that they had missed.

        Each step that missed more than `allowed_cost` gets a tangent at its output.
        """
        missed = 0.0
        for share in self.shares:
            if share.square is None:
                continue
            output_kw = values[share.output]
            each_kw = output_kw / np.maximum(total(share.running, values), 1e-9)
            each_kw = each_kw.clip(self.unit["min_kw"], self.unit["max_kw"])
            square = output_kw * each_kw / self.unit["max_kw"]
            misses = (square - values[share.square]) * self.program.cost[share.square]
            values[share.square] = square
            missed += misses.sum()
            if (steps := np.flatnonzero(misses > allowed_cost)).size:
                self._tangents(share, steps, each_kw[steps])
        return missed

    def count(self, unit_on: Flags, values: Floats) -> None:
        """Put into `values` how many units run and start in a plan."""
        on = np.vstack([self.initial_steps > 0, unit_on[:, self.members]])
        values[self.on], values[self.starts] = on[1:].sum(axis=1), (on[1:] & ~on[:-1]).sum(axis=1)

    def assign(self, values: Floats, unit_on: Flags, unit_kw: Floats) -> None:
        """Say which units run: the longest on stop first, and the next to turn cold start."""
        unit, members = self.unit, np.array(self.members)
        state = self.initial_steps.copy()
        started = np.zeros((self.program.steps, len(members)), bool)
        for step, (starts, stops) in enumerate(
            np.rint([values[self.starts], values[self.stops]]).astype(int).T
        ):
            on = state > 0
            if starts:
                ready = np.flatnonzero(state <= -max(unit["min_down_steps"], 1))
                order = np.lexsort((state[ready], -state[ready] > unit["cold_after_steps"]))
                started[step, ready[order[:starts]]] = True
            if stops:
                on[np.argsort(-state, kind="stable")[:stops]] = False
            on |= started[step]
            state = np.where(on, np.maximum(state, 0) + 1, np.minimum(state, 0) - 1)
            unit_on[step, members] = on
        each_kw = [
            (values[share.output] / np.maximum(total(share.running, values), 1))[:, None]
            for share in self.shares
        ]
        unit_kw[:, members] = unit_on[:, members] * np.where(started, each_kw[-1], each_kw[0])
