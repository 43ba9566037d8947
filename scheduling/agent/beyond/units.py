"""What a unit's start or stop within a window costs in the steps after it.

In each stage of the coarse plan, a unit gains something by running, or loses. From these gains a
small dynamic program gives the cost to go of the unit running, resting, or held either way.
"""

import numpy as np

from ...compiled import kernel
from ...fast.records import Record
from ...problem import Floats, Records
from ...unit_costs import running_cost
from .coarse import PIECE, Coarse, merit_order, supplied
from .known import Known

_FEARED = 0.5  # of `unserved_price`, for load that may be shed later
_RUN_HOURS = 4  # over which a unit that would stand in spreads its start


class UnitValues:
    """[stage, unit] costs to go, for the units that are `valued`."""

    def __init__(
        self,
        known: Known,
        first: int,
        futures: tuple[Coarse, Coarse],
        units: Records,
        outlasting: Records,
        valued: Records,
        pool: Records,
        step_hours: float,
    ) -> None:
        """`futures` are the typical stages and the hardest, from slot `first` on."""
        self._units, self._valued = units.copy(), np.flatnonzero(valued)
        count, hours = len(futures[0].stages), futures[0].stages["hours"]
        self._stage_steps = max(round(hours[0] / step_hours), 1)
        usable = known.unit_usable[first : first + count]
        # Each unit is valued beside those before it in this order, and the later ones that can
        # be had at short notice.
        running = units["initial_steps"] > 0
        rank = np.lexsort((known.full_price, ~running)).argsort()
        started = known.full_price + units["start_cost"] / (_RUN_HOURS * units["max_kw"])
        self._held, self._on, self._off = np.zeros((3, count + 1, len(units)))
        for index in self._valued:
            unit, earlier = units[index], rank < rank[index]
            others = earlier | (~outlasting & (rank > rank[index]))
            unit_kw = np.ascontiguousarray((usable * units["max_kw"])[:, others])
            prices = np.where(earlier, known.full_price, started)[others]
            store, rest_hours = pool[0], unit["min_down_steps"] * step_hours
            bridged_kw = min(store["discharge_kw"], 0.5 * store["span_kwh"] / rest_hours)
            typical, hardest = futures
            beside = Coarse(typical.stages, unit_kw, prices, _FEARED * typical.unserved_price)
            gain = _gains(beside, units[index : index + 1], bridged_kw)
            lack_kw = hardest.stages["load_kw"] - hardest.stages["import_kw"] - unit_kw.sum(axis=1)
            lack_kw = (lack_kw - bridged_kw).clip(0, unit["max_kw"])
            feared = (beside.unserved_price - known.full_price[index]) * lack_kw * hours
            gain = np.where(lack_kw > 0, np.maximum(gain, feared), gain)
            times = [-(-unit[f"min_{way}_steps"] // self._stage_steps) for way in ("up", "down")]
            found = _look_back(gain * usable[:, index], units[index : index + 1], *times)
            self._held[:, index], self._on[:, index], self._off[:, index] = found

    def switch_costs(self, stage: int, steps: int) -> Floats:
        """[step, unit, start or stop] for a window of so many steps that ends before `stage`."""
        costs, last = np.zeros((steps, len(self._units), 2)), len(self._on) - 1
        for index in self._valued:
            unit = self._units[index]
            held, on, off = self._held[:, index], self._on[:, index], self._off[:, index]
            past = (
                np.arange(steps)
                - steps
                + np.array([[unit["min_up_steps"]], [unit["min_down_steps"]]])
            )
            up, down = np.minimum(stage - (-past.clip(min=0) // self._stage_steps), last)
            costs[:, index, 0] = held[stage] - held[up] + on[up] - off[stage]
            costs[:, index, 1] = off[down] - on[stage]
        return costs


@kernel
def _rest_cost(coarse: Coarse, t: int, given_kw: float, most_kw: float, offers: Records) -> float:
    count = merit_order(coarse, t, most_kw, offers)
    stage = coarse.stages[t]
    _, grid_cost, other_cost = supplied(
        offers, count, most_kw + stage.load_kw + stage.export_kw - given_kw
    )
    return grid_cost + other_cost


@kernel
def _gains(coarse: Coarse, units: Records, bridged_kw: float) -> Floats:
    """What the unit saves in each stage by running, at the best of a few outputs."""
    unit, gains = units[0], np.empty(len(coarse.stages))
    offers, most_kw = np.empty(len(coarse.unit_price) + 6, PIECE), unit.max_kw + bridged_kw
    for t, stage in enumerate(coarse.stages):
        net_kw = stage.load_kw - stage.renewable_kw
        lack_kw = net_kw - stage.import_kw - coarse.unit_kw[t].sum()
        helped_kw = min(max(lack_kw, 0.0), bridged_kw)  # by the batteries, at the unit's price
        without = _rest_cost(coarse, t, helped_kw, most_kw, offers)
        without += helped_kw * running_cost(unit, unit.max_kw) / unit.max_kw
        least = np.inf
        for wish_kw in (0.0, lack_kw, net_kw - stage.import_kw, net_kw, unit.max_kw):
            power_kw = min(max(wish_kw, unit.min_kw), unit.max_kw)
            # The batteries also take a surplus that would be dumped.
            stored_kw = min(max(power_kw - stage.load_kw - stage.export_kw, 0.0), bridged_kw)
            rest = _rest_cost(coarse, t, power_kw - stored_kw, most_kw, offers)
            least = min(least, rest + running_cost(unit, power_kw))
        gains[t] = (without - least) * stage.hours
    return gains


@kernel
def _look_back(gains: Floats, units: Records, up: int, down: int) -> tuple[Floats, Floats, Floats]:
    """From each stage on: the cost of running to the end, and of a free unit that is on or off."""
    unit: Record = units[0]
    count = len(gains)
    held, on, off = np.zeros(count + 1), np.zeros(count + 1), np.zeros(count + 1)
    for t in range(count - 1, -1, -1):
        held[t], free = held[t + 1] - gains[t], min(t + up, count)
        on[t] = min(on[t + 1] - gains[t], unit.stop_cost + off[min(t + down, count)])
        off[t] = min(off[t + 1], unit.start_cost + held[t] - held[free] + on[free])
    return held, on, off
