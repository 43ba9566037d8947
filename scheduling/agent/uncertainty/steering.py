"""What the ways of holding a peak down share: their memory, and how they change set-points."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....components.bus.dispatch import Setpoints
from ....components.tariff import DemandCharge
from ....scenarios.scenario import Scenario
from ...problem import Floats, Plan, Problem
from ..billing.tariff_terms import TariffOutlook
from .days import PastDays


class Stake(NamedTuple):
    """A demand charge in one of its periods, whose peak costs `price` above `floor_kw`."""

    number: int
    charge: DemandCharge
    period: int
    end: int  # the step after the period's last
    price: float
    floor_kw: float


class Steering:
    """Has the last word on the batteries and the ceiling on import, in a plan's first step."""

    def __init__(self, scenario: Scenario, bill: TariffOutlook, days: int) -> None:
        self._scenario, self._bill = scenario, bill
        self.days = PastDays(scenario, days)
        self._floors_kwh = np.array([battery.floor_kwh for battery in scenario.balancing])

    def steer(self, problem: Problem, plan: Plan, spread_kw: Floats, setpoints: Setpoints) -> None:
        raise NotImplementedError

    def _stakes(self, first: int, end: int) -> Iterator[Stake]:
        """Those with a price, of the periods that touch steps first <= t < end."""
        demand = self._bill.demand
        for number, charge in enumerate(self._bill.meter.tariff.demand_charges):
            edges = demand.edges[number]
            for period in range(bisect_right(edges, first) - 1, bisect_right(edges, end - 1)):
                price, floor_kw = demand.next_price(number, period)
                if price > 0:
                    yield Stake(number, charge, period, edges[period + 1], price, floor_kw)

    def _ranges_kw(self, problem: Problem) -> tuple[Floats, Floats]:
        """[battery]: the least and the most that each can give in the first step."""
        batteries, hours = problem.batteries, self._scenario.step_hours
        kept_kwh = batteries["initial_kwh"] * batteries["kept_per_step"]
        in_kw = (batteries["max_kwh"] - kept_kwh) / batteries["charge_efficiency"] / hours
        out_kw = (kept_kwh - self._floors_kwh) * batteries["discharge_efficiency"] / hours
        return (
            -np.minimum(np.maximum(in_kw, 0.0), batteries["charge_kw"]),
            np.minimum(np.maximum(out_kw, 0.0), batteries["discharge_kw"]),
        )


def hand_over(
    setpoints: Setpoints, battery_kw: Floats, demand_kw: float, curve_kw: Floats | None
) -> None:
    """Ask for these powers, as far as the ceiling that `curve_kw` gives for each demand allows.

    The set-points may fall short of the demand: the bus raises import to the ceiling, and takes
    the rest from the batteries.
    """
    setpoints.battery_kw, setpoints.batteries_first = battery_kw.tolist(), True
    setpoints.grid_kw = demand_kw - float(battery_kw.sum())
    if curve_kw is not None:
        setpoints.import_ceiling_kw = curve_kw.tolist()
        setpoints.grid_kw = min(setpoints.grid_kw, float(curve_kw[1].min()))
