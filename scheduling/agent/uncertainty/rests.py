"""Which units must run on, as the load that their minimum down time risks would cost more."""

from collections.abc import Sequence

import numpy as np

from ....components import physics
from ....components.generator import running_cost
from ....scenarios.scenario import Scenario
from ...problem import Flags, Floats, Records, named
from .programme import Chain


class Rests:
    """Over the stages of a `chain`, in which the units are `usable` or not."""

    def __init__(
        self, scenario: Scenario, units: Records, pool: Records, chain: Chain, usable: Flags
    ) -> None:
        self._scenario, self._pool, self._usable = scenario, named(pool[0]), usable
        self._max_kw, self._down_steps = units["max_kw"].copy(), units["min_down_steps"].copy()
        self._up_steps, self._hours = units["min_up_steps"].tolist(), chain.stages["hours"][0]
        self._net_kw, self._import_kw = chain.nodes["net_kw"], chain.stages["import_kw"]
        self._stage_steps = round(self._hours / scenario.step_hours)
        chances = [chain.chance]
        while len(chances) * self._stage_steps < self._down_steps.max(initial=0):
            chances.append(chances[-1] @ chain.chance)
        self._chances = np.array(chances)  # [stages later − 1, state, state then]

    def unsafe(
        self, stage: int, ages: Sequence[int], last_kw: float, stored_kwh: float
    ) -> list[bool]:
        """[unit], for a step after one with a net load of `last_kw`.

        Units are let go in turn, those that ran longest first.
        """
        scenario, unsafe = self._scenario, [False] * len(ages)
        free = [
            i for i, age in enumerate(ages) if age >= self._up_steps[i] and self._down_steps[i] > 1
        ]
        if not free:
            return unsafe
        stages = slice(stage, stage + len(self._chances))
        state = np.abs(self._net_kw[max(stage - 1, 0)] - last_kw).argmin()
        ahead = self._stage_steps * np.arange(len(self._usable[stages]))[:, None]
        able = self._usable[stages] & (ahead >= (self._down_steps + ages) * np.less(ages, 0))
        before_kwh = self._unserved_kwh(stages, state, able, stored_kwh)
        for index in sorted(free, key=lambda i: (-ages[i], self._max_kw[i])):
            unit, without = scenario.units[index], able.copy()
            without[:, index] &= ahead[:, 0] >= self._down_steps[index]
            after_kwh = self._unserved_kwh(stages, state, without, stored_kwh)
            idling = running_cost(unit, unit.min_kw) * self._down_steps[index] * scenario.step_hours
            unsafe[index] = bool(scenario.unserved_price * (after_kwh - before_kwh) > idling)
            if not unsafe[index]:
                able, before_kwh = without, after_kwh
        return unsafe

    def _unserved_kwh(self, stages: slice, state: np.intp, able: Flags, stored_kwh: float) -> float:
        """Expected after the first stage. The store is spread over all that could fall short."""
        firm_kw: Floats = able @ self._max_kw + self._import_kw[stages]
        short_kw = self._net_kw[stages] - firm_kw[:, None]
        if not (count := np.count_nonzero(short_kw[:, -1] > 0)):
            return 0.0
        lasting_kw = physics.discharge_kw_for(self._pool, stored_kwh, count * self._hours)
        short_kw = np.maximum(short_kw - min(lasting_kw, self._pool.discharge_kw), 0.0)
        return float(self._hours * (self._chances[: len(able), state] * short_kw)[1:].sum())
