"""What a plan tells the network: its reactive power and shedding, and prices by bus and limit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....components.network.limits import PU_PER_PERCENT
from ...problem import Floats, Plan, Problem
from .controls import Controls, Point
from .rows import Reading, Rows


class Outcome(NamedTuple):
    controls: Controls
    problem: Problem
    rows: Rows
    reading: Reading
    points: Sequence[Point]
    plan: Plan

    def messages(self, count: int, sheds: bool) -> list[dict[str, Any]]:
        """For the network, in each of the first steps.

        Unless the plan `sheds`, that is left to `TrueStep`, and they have what it needs.
        """
        controls, reading = self.controls, self.reading
        able_kvar = np.zeros((count, len(controls.sharing)))
        if controls.sharing.shape[1]:
            able_kvar = controls.able_kvar(self.problem, reading.before_kwh[:count])
            able_kvar[:, controls.units] *= self.plan.unit_on[:count]
        shed_kw = reading.shed_kw if sheds else {}
        messages = [
            {
                "extra_kvar": controls.extra_kvar(reading.powers[t], able_kvar[t]).tolist(),
                "shed_kw": shed_kw[t].tolist() if t in shed_kw else None,
                "price": self._bus_prices(t).tolist(),
                "binding": self._binding(t),
            }
            for t in range(count)
        ]
        for t, message in enumerate(messages if not sheds else ()):
            message["powers"] = reading.powers[t].tolist()
            message["stored_kwh"], message["holds"] = (
                self.plan.stored_kwh[t].tolist(),
                self._holds(t),
            )
        return messages

    def _holds(self, t: int) -> list[list[float]]:
        """[storage]: what a kWh less, and a kWh more, after this step would cost later limits."""
        controls, rows = self.controls, self.rows
        prices = np.zeros((2, len(controls.scenario.storages)))
        for later, tangents in enumerate(rows.tangents[t + 1 :], start=t + 1):
            if len(tangents.limits):
                paid = self.reading.of_step(rows, later)[tangents.cuts]
                harm = paid @ tangents.weights[tangents.cuts, controls.storages]
                prices = np.maximum(prices, [-harm, harm])
        prices[prices < rows.least_price] = 0.0
        return list((prices.T / controls.scenario.step_hours).tolist())

    def _bus_prices(self, t: int) -> Floats:
        """What a kWh more load at each bus costs: the price of power, the losses and the limits.

        Load can be shed and power dumped, so none lies beyond `unserved_price`.
        """
        scenario, prices = self.controls.scenario, self.reading.of_step(self.rows, t)
        by_bus = (prices[0] - prices @ self.rows.tangents[t].gradients.real) / scenario.step_hours
        by_bus = by_bus.clip(-scenario.unserved_price, scenario.unserved_price)
        circuit = self.points[t].circuit
        return np.where(False if circuit is None else circuit.live, by_bus, np.nan)

    def _binding(self, t: int) -> list[list[float]]:
        """For each limit that binds: its index, its cost, and what easing it by a point saves.

        The cost is its shadow price, times the excess that it would have with all wind and sun,
        and without the units, the storages or any shedding.
        """
        controls, tangents, scenario = self.controls, self.rows.tangents[t], self.controls.scenario
        if not len(tangents.limits):
            return []
        cuts, prices = tangents.cuts, self.reading.of_step(self.rows, t)[tangents.cuts]
        prices = prices.clip(max=scenario.unserved_price * scenario.step_hours)
        idle = self.reading.powers[t].copy()
        idle[controls.plants] = self.problem.available_kw[t]
        idle[controls.units.start : controls.placement.batteries.stop] = 0.0
        excess_kw = (tangents.offsets[cuts] + tangents.weights[cuts] @ idle).clip(min=0.0)
        figures = np.column_stack([excess_kw, PU_PER_PERCENT / tangents.sizes[cuts]])
        found: dict[int, Floats] = {}
        for cut in (prices > self.rows.least_price).nonzero()[0].tolist():
            limit = int(tangents.limits[cut])
            found[limit] = found.get(limit, 0.0) + prices[cut] * figures[cut]
        return [[limit, *sums.tolist()] for limit, sums in found.items()]
