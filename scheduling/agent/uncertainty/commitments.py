"""The few sets of running units among which the stochastic programme chooses."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ....scenarios.scenario import Scenario
from ...problem import Flags, Floats, Records
from ..window.records import unit_records

_MOST_TRIED, _MOST_KEPT, _MOST_HELD = 2000, 12, 12
_POINTS = 200  # of output, at which the sets are compared
_TRAITS = ["max_kw", "min_kw", "cost_per_hour", "cost_per_kwh", "cost_per_kw2h", "start_cost"]
_TRAITS += ["stop_cost", "max_reserve_kw", "min_up_steps", "min_down_steps"]


class Modes(NamedTuple):
    """The states of the fleet. Those that no minimum up time holds come first."""

    running: Records  # [mode, make]: how many
    held: list[tuple[int, int]]  # a make whose only running unit must run on, and for what stages
    switch_cost: Floats  # [mode before, mode]; inf where that cannot follow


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

    def count(self, flags: Flags) -> Records:
        """[..., make], from [..., unit]."""
        return flags @ self._members

    def worth_running(self, sizes: Records, top_kw: float) -> Records:
        """[commitment, make]: those that are the cheapest at some output, the smallest first."""
        units = self.units
        if math.prod((sizes + 1).tolist()) <= _MOST_TRIED:
            tried = np.array(list(itertools.product(*map(range, sizes + 1))), np.int64)
        else:  # a priority list
            full_price = _cost(units, units["max_kw"]) / units["max_kw"]
            order = np.argsort(full_price, kind="stable")
            added = np.eye(len(units), dtype=np.int64)[order.repeat(sizes[order])]
            tried = np.vstack([np.zeros_like(sizes), added.cumsum(axis=0)])
        output_kw = np.linspace(0, top_kw, _POINTS)[:, None]
        low_kw, high_kw = tried @ units["min_kw"], tried @ units["max_kw"]
        loading = ((output_kw - low_kw) / np.maximum(high_kw - low_kw, 1e-300)).clip(0, 1)
        each_kw = units["min_kw"] + loading[..., None] * (units["max_kw"] - units["min_kw"])
        cost = (_cost(units, each_kw) * tried).sum(axis=-1)
        cost += self._unserved_price * np.maximum(output_kw - high_kw, 0.0)
        best = np.unique([0, *cost.argmin(axis=1)])
        best = best[np.argsort(high_kw[best], kind="stable")]
        kept = np.linspace(0, len(best) - 1, min(len(best), _MOST_KEPT))
        return tried[best[np.rint(kept).astype(int)]]

    def modes(self, running: Records, stage_steps: int) -> Modes:
        """These commitments, and again for each stage that a lone unit's start would hold it."""
        holds = -(-self.units["min_up_steps"] // stage_steps) - 1
        lone = np.argwhere((running == 1) & (holds > 0)).tolist()
        holds = np.minimum(holds, max(_MOST_HELD // max(len(lone), 1), 1)).tolist()
        modes = [(m, 0, 0) for m in range(len(running))]
        modes += [(m, make, left + 1) for m, make in lone for left in range(holds[make])]
        costs = self.switch_cost(running[:, None], running)
        switch_cost, counts = np.full((len(modes), len(modes)), np.inf), running.tolist()
        for before, (m, make, left) in enumerate(modes):
            for after, wanted in enumerate(counts):
                if left and not wanted[make]:
                    continue
                held = [(holds[k], k) for k, count in enumerate(counts[m]) if not count]
                held = [one for one in [*held, (left - 1, make)] if wanted and wanted[one[1]] == 1]
                stages, which = max(held, default=(0, 0))
                to = modes.index((after, which, stages)) if stages > 0 else after
                switch_cost[before, to] = costs[m, after]
        return Modes(running[[m for m, *_ in modes]], [mode[1:] for mode in modes], switch_cost)

    def switch_cost(self, before: Records, after: Records) -> Floats:
        more = after - before
        starts, stops = np.maximum(more, 0), np.maximum(-more, 0)
        return starts @ self.units["start_cost"] + stops @ self.units["stop_cost"]


def _cost(units: Records, power_kw: Floats) -> Floats:
    marginal = units["cost_per_kwh"] + units["cost_per_kw2h"] * power_kw
    return units["cost_per_hour"] + marginal * power_kw
