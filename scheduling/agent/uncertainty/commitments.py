"""The few sets of running units among which the stochastic programme chooses."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....scenarios.scenario import Scenario
from ...problem import Flags, Floats, Records
from ..window.records import unit_records

_MOST_TRIED, _MOST_KEPT, _MOST_HELD = 2000, 12, 24
_POINTS = 200  # of output, at which the sets are compared
_TRAITS = ["max_kw", "min_kw", "cost_per_hour", "cost_per_kwh", "cost_per_kw2h", "start_cost"]
_TRAITS += ["stop_cost", "max_reserve_kw", "min_up_steps", "min_down_steps"]


class Modes(NamedTuple):
    """The states of the fleet. Those that no minimum up time holds come first."""

    running: Records  # [mode, make]: how many
    held: list[tuple[int, int]]  # a make whose running units must all run on, and for what stages
    switch_cost: Floats  # [whether holds shorten, mode before, mode]; inf where that cannot follow
    phase_stages: int  # holds are counted in phases of so many stages


class Options(NamedTuple):
    """The commitments that a step may have."""

    running: Records  # [option, make]
    mode: Records  # [option]: the one most like it
    switch_cost: Floats  # [option]


Counts = tuple[int, ...]


class Makes:
    """The fleet as counts of identical units, in an order that the scenario's does not affect."""

    def __init__(self, scenario: Scenario) -> None:
        units = unit_records(scenario)
        traits = units[_TRAITS].tolist()
        distinct = sorted(set(traits))
        self.of_unit = np.array([distinct.index(one) for one in traits], int)
        self.units = units[[traits.index(one) for one in distinct]]
        self._members = np.eye(len(distinct), dtype=np.int64)[self.of_unit]
        self._unserved_price = scenario.unserved_price
        # Rules that hold in every step. The bus sees to the others.
        self._must_run = self.count(
            np.array([np.all(one.must_run) for one in scenario.units], bool)
        )
        formers = sum(one.grid_forming for one in scenario.balancing)
        self._least_running = int(np.min(scenario.limits.min_running_units)) - formers
        self._make, self._up_steps = self.of_unit.tolist(), self.units["min_up_steps"].tolist()
        self._options = functools.lru_cache(256)(self._find_options)

    def count(self, flags: Flags) -> Records:
        """[..., make], from [..., unit]."""
        return flags @ self._members

    def worth_running(self, sizes: Records, least_kw: float, top_kw: float) -> Records:
        """[commitment, make]: those that are the cheapest at some output, the smallest first."""
        units = self.units
        if math.prod((sizes + 1).tolist()) <= _MOST_TRIED:
            tried = np.array(list(itertools.product(*map(range, sizes + 1))), np.int64)
        else:  # a priority list
            full_price = _cost(units, units["max_kw"]) / units["max_kw"]
            order = np.argsort(full_price, kind="stable")
            added = np.eye(len(units), dtype=np.int64)[order.repeat(sizes[order])]
            tried = np.vstack([np.zeros_like(sizes), added.cumsum(axis=0)])
        tried = np.maximum(tried, np.minimum(self._must_run, sizes))
        tried = tried[tried.sum(axis=1) >= min(self._least_running, sizes.sum())]
        output_kw = np.linspace(max(least_kw, 0.0), top_kw, _POINTS)[:, None]
        low_kw, high_kw = tried @ units["min_kw"], tried @ units["max_kw"]
        loading = ((output_kw - low_kw) / np.maximum(high_kw - low_kw, 1e-300)).clip(0, 1)
        each_kw = units["min_kw"] + loading[..., None] * (units["max_kw"] - units["min_kw"])
        cost = (_cost(units, each_kw) * tried).sum(axis=-1)
        cost += self._unserved_price * np.maximum(output_kw - high_kw, 0.0)
        best = np.unique([high_kw.argmin()] * (least_kw <= 0) + cost.argmin(axis=1).tolist())
        best = best[np.argsort(high_kw[best], kind="stable")]
        kept = np.linspace(0, len(best) - 1, min(len(best), _MOST_KEPT))
        return tried[best[np.rint(kept).astype(int)]]

    def modes(self, running: Records, stage_steps: int) -> Modes:
        """These commitments, and again for each phase of a hold on all of a make that run.

        While one of a make is free to stop, those that are held cost little.
        """
        holds = (-(-self.units["min_up_steps"] // stage_steps) - 1) * (running == 0).any(axis=0)
        pairs = np.argwhere(running * holds > 0).tolist()
        each = max(math.ceil(holds.max(initial=0) / max(_MOST_HELD // (len(pairs) or 1), 1)), 1)
        phases, counts = (-(-holds // each)).tolist(), running.tolist()
        modes = [(m, 0, 0) for m in range(len(running))]
        modes += [(m, make, left + 1) for m, make in pairs for left in range(phases[make])]
        costs, place = (
            self.switch_cost(running[:, None], running),
            {b: a for a, b in enumerate(modes)},
        )
        switch_cost = np.full((2, len(modes), len(modes)), np.inf)
        for ((m, make, left), before), after in itertools.product(
            place.items(), range(len(counts))
        ):
            if left and counts[after][make] < counts[m][make]:
                continue
            begun = [(phases[k], k) for k, n in enumerate(counts[after]) if n and not counts[m][k]]
            for passed in (0, 1):
                longest, which = max([*begun, (left - passed, make)])
                to = place[after, which, longest] if longest > 0 else after
                switch_cost[passed, before, to] = costs[m, after]
        held = [(make, left * each) for _, make, left in modes]
        return Modes(running[[m for m, _, _ in modes]], held, switch_cost, each)

    def options(
        self, modes: list[list[int]], ages: Sequence[int], must: Sequence[int], may: Sequence[int]
    ) -> Options:
        """Each of `modes` is its counts by make, its held make, and for how many steps.

        The rest is by unit: its steps on (+) or off (−), and whether it must and may run.
        """
        least, most = [0] * len(self._up_steps), [0] * len(self._up_steps)
        held: list[Counts] = [()] * len(least)  # by running unit: for what steps after this one
        for make, age, needed, able in zip(self._make, ages, must, may, strict=True):
            least[make] += needed
            most[make] += able
            if age > 0:
                held[make] += (max(self._up_steps[make] - age - 1, 0),)
        return self._options(tuple(map(tuple, modes)), tuple(least), tuple(most), tuple(held))

    def _find_options(
        self, modes: tuple[Counts, ...], least: Counts, most: Counts, held: tuple[Counts, ...]
    ) -> Options:
        table, ran = np.array(modes, np.int64), [len(steps) for steps in held]
        known, held_make, held_steps = table[:, :-2], table[:, -2], table[:, -1]
        running = np.clip(known, np.array(least, np.int64), np.array(most, np.int64))
        running = np.array(list(dict.fromkeys(map(tuple, running.tolist()))), np.int64)
        nearest = []
        for counts in running:
            all_held = [
                (min(sorted(held[k])[-count:], default=self._up_steps[k] - 1), k)
                for k, count in enumerate(counts)
                if count
            ]
            steps, make = max(all_held, default=(0, 0))
            same = (held_make == make) & (held_steps > 0) if steps else held_steps == 0
            misheld = np.where(same, np.abs(held_steps - steps), np.inf)
            apart_kw = np.abs((known - counts) @ self.units["max_kw"])
            nearest.append(np.lexsort((misheld, (known != counts).any(axis=1), apart_kw))[0])
        return Options(running, np.array(nearest), self.switch_cost(np.array(ran), running))

    def chosen(
        self, running: Records, ages: Sequence[int], must: Sequence[int], may: Sequence[int]
    ) -> list[bool]:
        """[unit]: of a make, those that must run come first, and then those that ran."""
        on, wanted = [False] * len(ages), running.tolist()
        for unit in sorted(range(len(on)), key=lambda i: (not must[i], ages[i] < 0, ages[i])):
            if may[unit] and wanted[self._make[unit]] > 0:
                on[unit] = True
                wanted[self._make[unit]] -= 1
        return on

    def switch_cost(self, before: Records, after: Records) -> Floats:
        more = after - before
        starts, stops = np.maximum(more, 0), np.maximum(-more, 0)
        return starts @ self.units["start_cost"] + stops @ self.units["stop_cost"]


def _cost(units: Records, power_kw: Floats) -> Floats:
    marginal = units["cost_per_kwh"] + units["cost_per_kw2h"] * power_kw
    return units["cost_per_hour"] + marginal * power_kw
