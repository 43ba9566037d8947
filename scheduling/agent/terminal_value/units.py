"""What a unit's start or stop within a window costs in the steps after it.

In each stage of the coarse plan, a unit gains something by running, or loses. It gains much where,
on the worst-case days, the others and the batteries would leave load unserved. From these gains a
small dynamic program gives the cost to go of the unit running, resting, or held either way.
"""

import numpy as np

from ....scenarios.scenario import Scenario
from ...compiled import inner, kernel
from ...fast.records import Record
from ...problem import Floats, Records
from ...unit_costs import running_cost
from .coarse import PIECE, Coarse, merit_order, supplied, unbridged
from .known import Known

_FEARED = 0.5  # of `unserved_price`, for load that may be shed later
_RUN_HOURS = 4  # over which a unit that would stand in spreads its start


def payback_hours_of(scenario: Scenario, known: Known) -> Floats:
    """[unit]: how long it must stand in for the grid, or the dearest unit, to repay a start."""
    stages, hours = known.stages(slice(None)), []
    import_price = stages["import_price"][stages["import_kw"] > 0]
    for unit, price in zip(scenario.units, known.full_price, strict=True):
        displaced = import_price if len(import_price) else known.full_price.max(keepdims=True)
        gain = np.mean((displaced - price).clip(min=0))
        switching = max(unit.start_cost, unit.cold_start_cost) + unit.stop_cost
        hours.append(switching / (gain * unit.max_kw) if gain else np.inf)
    return np.array(hours)


class UnitValues:
    """[stage, unit] costs to go, for the units that are `valued`."""

    def __init__(
        self,
        known: Known,
        slots: tuple[int, int],
        futures: tuple[Coarse, Coarse],
        units: Records,
        dependable: Records,
        valued: Records,
        pool: Records,
        step_hours: float,
    ) -> None:
        """`futures` are the worst-case stages and the typical ones, which begin at these `slots`.

        A `dependable` unit can still be had after whatever the next window does with it.
        """
        worst_case, typical = futures
        self._units, self._valued, self._pool = units.copy(), np.flatnonzero(valued), pool
        self._now, self._hours = slots[0], worst_case.stages["hours"]
        count = len(typical.stages)
        self._stage_steps = max(round(self._hours[0] / step_hours), 1)
        usable = known.unit_usable[self._now : slots[1] + count]
        self._usable = usable[-count:]
        self._net_kw = worst_case.stages["load_kw"] - worst_case.stages["renewable_kw"]
        feared_price = _FEARED * typical.unserved_price
        self._feared_price = feared_price - known.full_price
        # Each unit is valued beside those before it in this order, and the dependable later ones.
        running = units["initial_steps"] > 0
        rank = np.lexsort((known.full_price, ~running)).argsort()
        started = known.full_price + units["start_cost"] / (_RUN_HOURS * units["max_kw"])
        self._short_kw, self._gains = {}, {}
        for index in self._valued:
            earlier = rank < rank[index]
            others = earlier | (dependable & (rank > rank[index]))
            unit_kw = np.ascontiguousarray((usable * units["max_kw"])[:, others])
            prices = np.where(earlier, known.full_price, started)[others]
            rest_hours = units[index]["min_down_steps"] * step_hours
            surplus_kw = min(pool["discharge_kw"][0], 0.5 * pool["span_kwh"][0] / rest_hours)
            beside = Coarse(typical.stages, unit_kw[-count:], prices, feared_price)
            self._gains[index] = _gains(beside, units[index : index + 1], surplus_kw)
            self._short_kw[index] = (
                self._net_kw - worst_case.stages["import_kw"] - unit_kw.sum(axis=1)
            )
        self._held, self._on, self._off = np.zeros((3, count + 1, len(units)))

    def start_from(self, stored_kwh: float, slot: int, free_slot: int) -> None:
        """Find the costs to go, when the batteries hold so much at `slot`.

        Until `free_slot` they follow a plan that may empty them.
        """
        hours, count = self._hours, len(self._usable)
        now, free = slot - self._now, min(free_slot - self._now, len(hours) - count)
        drawn_kw = self._net_kw[now:free].clip(0, self._pool["discharge_kw"][0])
        stored_kwh -= drawn_kw @ hours[now:free] / self._pool["discharge_efficiency"][0]
        for index in self._valued:
            unit, gain = self._units[index], self._gains[index]
            lack_kw = unbridged(self._short_kw[index][free:], hours[free:], self._pool, stored_kwh)
            lack_kwh = np.minimum(lack_kw[-count:], unit["max_kw"]) * hours[-count:]
            feared = self._feared_price[index] * lack_kwh
            gain = np.where(lack_kwh > 0, np.maximum(gain, feared), gain) * self._usable[:, index]
            times = [-(-unit[f"min_{way}_steps"] // self._stage_steps) for way in ("up", "down")]
            found = _look_back(gain, self._units[index : index + 1], *times)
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


@inner
def _rest_cost(coarse: Coarse, t: int, given_kw: float, most_kw: float, offers: Records) -> float:
    count = merit_order(coarse, t, most_kw, offers)
    stage = coarse.stages[t]
    _, grid_cost, other_cost = supplied(
        offers, count, most_kw + stage.load_kw + stage.export_kw - given_kw
    )
    return grid_cost + other_cost


@kernel
def _gains(coarse: Coarse, units: Records, surplus_kw: float) -> Floats:
    """What the unit saves in each stage by running, at the best of a few outputs.

    The batteries take a surplus of up to `surplus_kw`, which would be dumped otherwise.
    """
    unit, gains = units[0], np.empty(len(coarse.stages))
    offers, most_kw = np.empty(len(coarse.unit_price) + 6, PIECE), unit.max_kw + surplus_kw
    for t, stage in enumerate(coarse.stages):
        net_kw = stage.load_kw - stage.renewable_kw
        lack_kw = net_kw - stage.import_kw - coarse.unit_kw[t].sum()
        helped_kw = min(max(lack_kw, 0.0), unit.max_kw)  # by the batteries, at the unit's price
        without = _rest_cost(coarse, t, helped_kw, most_kw, offers)
        without += helped_kw * running_cost(unit, unit.max_kw) / unit.max_kw
        least = np.inf
        for wish_kw in (0.0, lack_kw, net_kw - stage.import_kw, net_kw, unit.max_kw):
            power_kw = min(max(wish_kw, unit.min_kw), unit.max_kw)
            stored_kw = min(max(power_kw - stage.load_kw - stage.export_kw, 0.0), surplus_kw)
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
