"""The units, ceiling on import and stored energy that the pooled model finds best for a step."""

import base64
import math
from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np

from ....components.bus.dispatch import Room, Setpoints
from ....scenarios.scenario import Scenario
from ...compiled import entry, pin
from ...problem import Floats, Problem, Records
from ..terminal_value.coarse import STORE
from .commitments import Makes
from .programme import NODE, STAGE, Site, choose, make_site

_FINER = 4  # ceilings tried for each level of the peak


class Choice(NamedTuple):
    on: list[bool]  # [unit]
    ceiling_kw: float
    stored_kwh: float
    cost_to_go: Floats  # [level]


class Chooser:
    """Write the true step into its `stage` and `node`, and then `choose`."""

    def __init__(self, scenario: Scenario) -> None:
        self._makes, self._pool = Makes(scenario), np.zeros(1, STORE)
        self.stage, self.node, self.levels_kwh = np.zeros(1, STAGE), np.zeros(1, NODE), np.zeros(0)

    def _site(self, values: dict[str, Any]) -> Site:
        if len(self.levels_kwh) != len(values["levels_kwh"]):
            self.levels_kwh = np.zeros(len(values["levels_kwh"]))
            self._pinned = pin(make_site(self._pool, self._makes.units, self.levels_kwh))
        self._pool[0], self.levels_kwh[:] = tuple(values["pool"]), values["levels_kwh"]
        return self._pinned

    def choose(
        self,
        room: Room,
        problem: Problem,
        planned: Setpoints,
        values: dict[str, Any],
        stored_kwh: float,
    ) -> Choice:
        makes, site, net_kw = self._makes, self._site(values), self.node["net_kw"].item()
        ages, may = problem.units["initial_steps"].tolist(), room.unit_may_run
        due = problem.duties["must_run"][0].tolist() if len(problem.duties) else [False] * len(may)
        must = [
            bool(may[i] and (due[i] or values["must_run"][i] or not room.unit_may_rest[i]))
            for i in range(len(may))
        ]
        options = makes.options(values["modes"], ages, must, must if values["follow"] else may)
        running, nodes_kw = options.running, values["net_kw"]
        below = min(max(bisect_right(nodes_kw, net_kw) - 1, 0), len(nodes_kw) - 2)
        low_kw, high_kw = nodes_kw[below : below + 2]
        part = 1.0 if net_kw >= high_kw else max(net_kw - low_kw, 0.0) / (high_kw - low_kw or 1.0)
        shape = len(values["modes"]), len(values["peaks_kw"]), len(self.levels_kwh)
        costs = np.empty((len(running), *shape[1:]))
        around = _two_rows(values["cost_to_go"], below, shape)
        _interpolate(around, part, options.mode, options.switch_cost, costs)
        ceilings_kw, costs = self._ceilings(room, planned, values, costs)

        best, level, left_kwh = choose(
            site, self.stage, self.node, stored_kwh, running, ceilings_kw, costs
        )
        on = makes.chosen(running[best], ages, must, may)
        return Choice(on, float(ceilings_kw[level]), left_kwh, costs[best, level])

    def _ceilings(
        self, room: Room, planned: Setpoints, values: dict[str, Any], costs: Floats
    ) -> tuple[Floats, Floats]:
        """The ceilings on import to choose from, and [commitment, ceiling, level] under each."""
        ceiling_kw: Any = planned.import_ceiling_kw  # a plan's is never a curve
        if values["peak"] is None:
            return np.array([ceiling_kw if values["follow"] else np.inf], float), costs
        price, floor_kw, offset_kw, weight = values["peak"]
        peaks_kw = np.array(values["peaks_kw"])
        tried_kw = np.array([floor_kw], float)
        if values["follow"]:
            tried_kw[0] = max(
                floor_kw, offset_kw + weight * ceiling_kw if ceiling_kw < np.inf else 0
            )
        elif self.stage["counts"][0]:
            net_kw = self.node["net_kw"][0]
            unaided_kw = offset_kw + weight * np.array([net_kw - sum(room.battery_max_kw), net_kw])
            places = np.arange(_FINER * (len(peaks_kw) - 1) + 1) / _FINER
            finer_kw = np.interp(places, range(len(peaks_kw)), peaks_kw)
            lower_kw = np.linspace(floor_kw, peaks_kw[0], 2 * _FINER)
            tried_kw = np.unique(
                np.maximum([*lower_kw, *finer_kw, *unaided_kw * (1 + 1e-9)], tried_kw)
            )
        below = np.clip(np.searchsorted(peaks_kw, tried_kw) - 1, 0, len(peaks_kw) - 2)
        part = ((tried_kw - peaks_kw[below]) / np.diff(peaks_kw)[below]).clip(0, 1)[:, None]
        # Below the programme's lowest peak, a kW costs what it does there.
        least_price = max((costs[:, 1] - costs[:, 0]).min() / (peaks_kw[1] - peaks_kw[0]), 0.0)
        costs = costs[:, below] + part * (costs[:, below + 1] - costs[:, below])
        costs -= least_price * np.maximum(peaks_kw[0] - tried_kw, 0.0)[:, None]
        costs += price * np.maximum(tried_kw - peaks_kw[-1], 0.0)[:, None]
        ceilings_kw = np.maximum(tried_kw - offset_kw, 0.0) / weight
        if values["follow"] or not self.stage["counts"][0]:
            ceilings_kw[0] = ceiling_kw if values["follow"] else np.inf
        return ceilings_kw, np.ascontiguousarray(costs)


def _two_rows(text: str, first: int, shape: tuple[int, ...]) -> Records:
    """Of a packed array with rows of this shape. Base64 has four letters for three bytes."""
    size = 4 * math.prod(shape)
    groups, skipped = divmod(first * size, 3)
    data = base64.b64decode(text[4 * groups : 4 * (groups + 2 * size // 3 + 2)])
    return np.frombuffer(data[skipped : skipped + 2 * size], np.float32).reshape(2, *shape)


@entry
def _interpolate(
    around: Records, part: float, modes: Records, switch_cost: Floats, costs: Floats
) -> None:
    """Fill [option, peak, level] from [node, mode, peak, level], `part` of the way between two."""
    for m in range(len(costs)):
        for k in range(costs.shape[1]):
            for i in range(costs.shape[2]):
                low = np.float64(around[0, modes[m], k, i])
                high = np.float64(around[1, modes[m], k, i])
                costs[m, k, i] = low + part * (high - low) + switch_cost[m]
