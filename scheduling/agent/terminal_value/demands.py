"""The terminal value of a storage that serves a demand of its own, as a car or a tank does.

What it lacks at a window's end must be taken later: at those steps' prices, within its share of
the room that the load leaves, or else not at all.
"""

import numpy as np

from ....components.generator import running_cost
from ....components.physics import break_even_values, gained_kwh
from ....scenarios.outages import Outages
from ....scenarios.scenario import Scenario
from ...compiled import kernel
from ...problem import PIECES, Floats, Records
from ..arrivals import Arrivals
from .coarse import PIECE, append, insert, write_curve

_AHEAD_HOURS = 72
_WAITING = 1e-3  # on a later step's price, so that of equal times the earlier is taken


class Demands:
    """It counts on no wind or sun after the window."""

    def __init__(self, scenario: Scenario, planned: Outages) -> None:
        self._scenario, self._first = scenario, len(scenario.balancing)
        storages, units = scenario.storages[self._first :], scenario.units
        self._by_step = np.stack([one.by_step for one in storages], axis=1)  # type: ignore[misc]
        self._rated_kw = np.array([one.charge_kw for one in storages])
        self._arrivals = Arrivals(scenario)
        self.steps = round(_AHEAD_HOURS / scenario.step_hours)
        prices = [running_cost(unit, unit.max_kw) / unit.max_kw for unit in units]
        price = np.full(scenario.steps, min([scenario.unserved_price / 2, *prices]))
        self._firm_kw = planned.unit_usable @ np.array([unit.max_kw for unit in units], float)
        if scenario.grid is not None and scenario.tariff is not None:
            import_kw = np.where(planned.grid_usable, scenario.grid.import_limit_kw, 0.0)
            price = np.where(import_kw > 0, np.minimum(price, scenario.tariff.import_price), price)
            self._firm_kw += import_kw
        self._price = price + _WAITING * np.abs(price)

    def write(self, storages: Records, end: int, load_kw: Floats, step: int = 0) -> None:
        """For the window from `step` to `end` - 1, after which this load is feared."""
        later, scenario = slice(end, end + len(load_kw)), self._scenario
        by_step = self._by_step[end - 1 : later.stop]
        if self._arrivals.places:
            self._arrivals.hide(by_step := by_step.copy(), step, end - 1, self._first)
        most_kw = np.minimum(by_step["charge_kw"][1:], self._rated_kw)
        room_kw = np.maximum(self._firm_kw[later] - load_kw, 0.0)
        share = np.minimum(room_kw / np.maximum(most_kw.sum(axis=1), 1e-300), 1.0)
        _look_back(
            storages[self._first :],
            by_step,
            most_kw * share[:, None],
            self._price[later],
            scenario.unserved_price,
            scenario.step_hours,
        )


@kernel
def _look_back(
    storages: Records,
    by_step: Records,
    room_kw: Floats,
    price: Floats,
    unserved_price: float,
    hours: float,
) -> None:
    """`by_step` begins with the window's last step, and the other series with the one after."""
    later, curve = np.zeros(PIECES + 6, PIECE), np.zeros(PIECES + 2, PIECE)
    for b, storage in enumerate(storages):
        last = 0
        while last < len(price) and by_step[last, b].max_kwh > 0:
            last += 1
        low_kwh, high_kwh = by_step[last, b].min_kwh, min(by_step[last, b].max_kwh, storage.max_kwh)
        count = append(curve, 0, high_kwh - low_kwh, 0.0)
        for t in range(last, 0, -1):
            step, before, pieces = by_step[t, b], by_step[t - 1, b], 0
            for k in range(count):  # `insert` sorts upwards, so by the negated value
                pieces = insert(later, pieces, curve[k].width, -curve[k].price, False)
            gain_kwh = gained_kwh(storage, room_kw[t - 1, b], hours)
            paid = min(break_even_values(storage, price[t - 1])[0], unserved_price)
            pieces = insert(later, pieces, gain_kwh, -paid, False)
            pieces = insert(later, pieces, step.missing_kwh, -unserved_price, False)
            pieces = insert(later, pieces, step.spill_kwh + storage.max_kwh, 0.0, False)
            kept = max(storage.kept_per_step, 1e-9)
            at_kwh = (low_kwh - gain_kwh - step.missing_kwh - step.inflow_kwh) / kept
            low_kwh, high_kwh, count = before.min_kwh, min(before.max_kwh, storage.max_kwh), 0
            from_kwh = low_kwh
            for k in range(pieces):
                at_kwh = min(at_kwh + later[k].width / kept, high_kwh)
                if at_kwh > from_kwh:
                    count = append(curve, count, at_kwh - from_kwh, -later[k].price * kept)
                    from_kwh = at_kwh
        write_curve(storage, curve, count, high_kwh, 1e-12 * unserved_price)
