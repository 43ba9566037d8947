"""Which units must run on, as the load that their minimum down time risks would cost more."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....components import physics
from ....components.generator import running_cost
from ....scenarios.scenario import Scenario
from ...compiled import entry, inner, pin
from ...problem import Flags, Floats, Records
from .programme import Chain


class Rests:
    """Over the stages of a `chain`, in which the units are `usable` or not."""

    def __init__(
        self, scenario: Scenario, units: Records, pool: Records, chain: Chain, usable: Flags
    ) -> None:
        hours = chain.stages["hours"][0]
        stage_steps, chances = round(hours / scenario.step_hours), [chain.chance]
        while len(chances) * stage_steps < units["min_down_steps"].max(initial=0):
            chances.append(chances[-1] @ chain.chance)
        idling = units["min_down_steps"] * np.array(
            [running_cost(one, one.min_kw) for one in scenario.units]
        )
        least_steps = np.where(units["min_down_steps"] > 1, units["min_up_steps"], np.inf)
        self._least_steps, self._max_kw = least_steps.tolist(), units["max_kw"].tolist()
        self._risks = pin(
            _Risks(
                units.copy(),
                idling * scenario.step_hours / scenario.unserved_price,
                pool.copy(),
                chain.stages,
                np.ascontiguousarray(chain.nodes["net_kw"]),
                np.ascontiguousarray(usable),
                np.array(chances),
                np.zeros(len(units), np.int64),
                np.zeros(len(units), bool),
            )
        )
        self._stage_steps = stage_steps

    def unsafe(
        self, stage: int, ages: Sequence[int], last_kw: float, stored_kwh: float
    ) -> list[bool]:
        """[unit], for a step after one with a net load of `last_kw`.

        Units are let go in turn, those that ran longest first.
        """
        free = [i for i, age in enumerate(ages) if age >= self._least_steps[i]]
        if not free:
            return [False] * len(ages)
        free.sort(key=lambda i: (-ages[i], self._max_kw[i]))
        given = np.array(ages, np.int64), np.array(free, np.int64), stage, self._stage_steps
        _find_unsafe(self._risks, *given, float(last_kw), float(stored_kwh))
        unsafe: list[bool] = self._risks.unsafe.tolist()
        return unsafe


class _Risks(NamedTuple):
    units: Records
    idling_kwh: Floats  # [unit]: the load whose loss costs as much as idling through a rest
    pool: Records
    stages: Records
    net_kw: Floats  # [stage, state]
    usable: Flags  # [stage, unit]
    chances: Floats  # [stages later − 1, state, state then]
    rest_steps: Records  # [unit]: scratch
    unsafe: Flags


@entry
def _find_unsafe(
    risks: _Risks,
    ages: Records,
    free: Records,
    stage: int,
    stage_steps: int,
    last_kw: float,
    stored_kwh: float,
) -> None:
    state, before_kw = 0, risks.net_kw[max(stage - 1, 0)]
    for j in range(len(before_kw)):
        if abs(before_kw[j] - last_kw) < abs(before_kw[state] - last_kw):
            state = j
    for i in range(len(ages)):
        risks.rest_steps[i] = (risks.units[i].min_down_steps + ages[i]) * (ages[i] < 0)
        risks.unsafe[i] = False
    before_kwh = _unserved_kwh(risks, stage, stage_steps, state, stored_kwh)
    for i in free:
        risks.rest_steps[i] = risks.units[i].min_down_steps
        after_kwh = _unserved_kwh(risks, stage, stage_steps, state, stored_kwh)
        if after_kwh - before_kwh > risks.idling_kwh[i]:
            risks.unsafe[i], risks.rest_steps[i] = True, 0
        else:
            before_kwh = after_kwh


@inner
def _firm_kw(risks: _Risks, stage: int, steps_ahead: int) -> float:
    firm_kw = risks.stages[stage].import_kw
    for i in range(len(risks.units)):
        if risks.usable[stage, i] and steps_ahead >= risks.rest_steps[i]:
            firm_kw += risks.units[i].max_kw
    return float(firm_kw)


@inner
def _unserved_kwh(
    risks: _Risks, first: int, stage_steps: int, state: int, stored_kwh: float
) -> float:
    """Expected after the first stage. The store is spread over all that could fall short."""
    pool, hours = risks.pool[0], risks.stages[0].hours
    stages, count, expected_kw = min(len(risks.chances), len(risks.usable) - first), 0, 0.0
    for k in range(stages):
        count += risks.net_kw[first + k, -1] > _firm_kw(risks, first + k, k * stage_steps)
    for k in range(1, stages if count else 0):
        lasting_kw = physics.discharge_kw_for(pool, stored_kwh, count * hours)
        able_kw = _firm_kw(risks, first + k, k * stage_steps) + min(lasting_kw, pool.discharge_kw)
        for j in range(risks.net_kw.shape[1]):
            short_kw = max(risks.net_kw[first + k, j] - able_kw, 0.0)
            expected_kw += risks.chances[k, state, j] * short_kw
    return float(hours * expected_kw)
