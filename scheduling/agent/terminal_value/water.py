"""Water values: the terminal value of a reservoir with an inflow, which may hold a season.

Each has a coarse plan of its own, months long, in which the days seen come again and the other
reservoirs let their inflow straight through.
"""

import math

import numpy as np

from ....scenarios.scenario import Scenario
from ...problem import Floats, Records
from . import energy
from .history import History
from .known import Known

_CYCLES = 4  # the plan looks so many times as far as the inflow takes to fill it
_LEAST_HOURS, _MOST_HOURS, _RENEW_HOURS = 72, 8760, 168
_FEARED_SHARE = 0.5  # of the wind and sun seen, on which the load's supply may count


class Water:
    """It knows the inflow, prices and maintenance, and of the load, wind and sun only the past."""

    def __init__(self, scenario: Scenario, known: Known, history: History) -> None:
        self._scenario, self._known, self._history = scenario, known, history
        self._inflow_kwh = {
            index: np.add.reduceat(one.by_step["inflow_kwh"], known.starts)
            for index, one in enumerate(scenario.balancing)
            if one.by_step is not None and one.by_step["inflow_kwh"].any()
        }
        self.places = list(self._inflow_kwh)
        self.forget()

    def forget(self) -> None:
        self._first = self._until = 0

    def write(self, storages: Records, slot: int) -> None:
        """Give the reservoirs their value before this slot."""
        if self.places and not self._first <= slot < self._until:
            # Early in a run, each day adds much to what is known.
            count = min(math.ceil(_RENEW_HOURS / self._known.hours[0]), slot // 2 + 1)
            self._first, self._until = slot, min(slot + count, len(self._known.starts))
            self._values = [self.values(storages, at, slot, self._until) for at in self.places]
        for place, values in zip(self.places, self._values if self.places else (), strict=True):
            storages[energy.FIELDS][place] = values[energy.FIELDS][slot - self._first]

    def values(self, storages: Records, place: int, first: int, end: int) -> Records:
        """[slot]: one reservoir's terminal value, before each of these slots."""
        scenario, known, history = self._scenario, self._known, self._history
        lake, last = scenario.balancing[place], self._reach(place, end)
        through_kw = known.mean(lake.steady_kw(scenario.steps, scenario.step_hours))[first:last]
        seen_kw, feared_kw = history.samples(first, last)[0], history.worst_case(first, last)
        feared_kw[:, 1:] = np.maximum(feared_kw[:, 1:], _FEARED_SHARE * seen_kw[:, 1:])
        plans = []
        for power_kw in (seen_kw, feared_kw):
            power_kw[:, 0] -= through_kw
            plans.append(known.coarse(first, power_kw))
            plans[-1].stages["inflow_kwh"] = self._inflow_kwh[place][first:last]
        feared = energy.without_prices(plans[1], max(history.known - first, 0), 0.0)
        max_kwh, one = storages["max_kwh"][: len(scenario.balancing)], slice(place, place + 1)
        store, ends_study = known.stores(max_kwh)[one], last == len(known.starts)
        return energy.end_values(
            plans[0], feared, (lake,), store, max_kwh[one], end - first, ends_study
        )[:, 0]

    def costs(self, storages: Records, slot: int, fullness: Floats, dear: float) -> Floats:
        """The cost to go from before a slot, with every reservoir so full, from 0 to 1.

        A kWh without which `final_kwh` is out of reach is worth `dear`.
        """
        costs = np.zeros(len(fullness))
        for place in self.places:
            value, lake = self.values(storages, place, slot, slot + 1)[0], storages[place]
            floor_kwh = self._scenario.balancing[place].floor_kwh
            stored_kwh = floor_kwh + fullness * (lake["max_kwh"] - floor_kwh)
            lack_kwh = (value["lack_kwh"] - stored_kwh[:, None]).clip(min=0.0)
            costs += lack_kwh @ np.diff(value["lack_price"], prepend=0.0).clip(min=0.0)
            costs += dear * (value["final_min_kwh"] - stored_kwh).clip(min=0.0)
            costs -= value["final_price"] * stored_kwh
        return costs

    def _reach(self, place: int, first: int) -> int:
        """The slot by which so much has flowed in that what it holds now no longer matters."""
        lake, slot_hours = self._scenario.balancing[place], self._known.hours[0]
        ahead_kwh = self._inflow_kwh[place][first:].cumsum()
        count = int(ahead_kwh.searchsorted(_CYCLES * lake.max_kwh))
        count = int(np.clip(count, _LEAST_HOURS / slot_hours, _MOST_HOURS / slot_hours))
        return min(first + count, len(self._known.starts))
