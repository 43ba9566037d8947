"""The agent's side of settling by value: what it measures, and what it sends the bus."""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from ....components.bus.dispatch import Setpoints
from ....components.forecast import Forecast
from ....scenarios.scenario import Scenario
from ...problem import Floats, Plan, Problem
from ..window.state import State
from ..window.windows import Windows
from .values import Values, renewable_kw

_SOONER = 1e-3  # on a later price, so that of equal times the earlier is taken


class Adviser:
    """Where nothing is known of the future but its past, the plan on the mean is a poor guide, and
    the bus decides by value alone. It follows the plan where that knows more than the pooled model.
    """

    def __init__(self, scenario: Scenario, windows: Windows, optimises: bool) -> None:
        assert windows.outlook is not None
        self._scenario, self._windows = scenario, windows
        self.values = Values(scenario, windows.outlook, windows.bill)
        kinds = {
            "archive" if source.archive else source.kind for source in scenario.forecast.sources
        }
        self._follows = not optimises or not kinds <= {"learned", "persistence"}
        self._follows |= bool(scenario.constraints) or any(
            one.notice_hours for one in scenario.units
        )
        self._follows |= scenario.network is not None and scenario.network.control
        self._expected_kw = [0.0] * (1 + len(scenario.plants))  # stands in for a measurement
        self._window: tuple[Problem, Floats] | None = None
        self._floors_kwh = [one.floor_kwh * (1 - 1e-6) for one in scenario.balancing]
        self._reads_plans = (
            self._follows
            or scenario.bidding is not None
            or windows.rules is not None
            or len(scenario.storages) > len(scenario.balancing)
            or scenario.agent.replan_every_steps > 1
        )
        idle = [0.0] * len(scenario.storages)
        self._unplanned = {"follow": False, "orders": None, "stored_kwh": idle, "later_price": idle}

    def needs_plan(self, state: State) -> bool:
        """False where the bus would take nothing from it."""
        return self._reads_plans or any(map(operator.lt, state.stored_kwh, self._floors_kwh))

    def advice_alone(self, step: int, forecast: Forecast, state: State) -> dict[str, Any]:
        """The `values` of a step that needs no plan. Most need no window either."""
        windows, self._window = self._windows, None
        assert windows.outlook is not None
        news = windows.news(step, state)[:3]
        if self.values.is_due(step, news) or windows.outlook.informs_values:
            window = windows.problem(step, forecast, state)
            self.values.renew(step, window, forecast.spread_kw, news)
        else:
            windows.outlook.history.record(step, forecast.power_kw)
        self._expected_kw = load_kw, *available_kw = forecast.power_kw[0].tolist()
        net_kw = load_kw - renewable_kw(self._scenario, load_kw, available_kw)
        return self.advice(step, state, self._unplanned | {"net_kw_planned": net_kw})

    def measure(self, step: int, signals: Mapping[str, Any]) -> None:
        """Take in the step before `step`."""
        scenario, get, expected_kw = self._scenario, signals.get, self._expected_kw
        if step:
            available_kw = [
                get(f"{plant.name}.available_kw", power_kw)
                for plant, power_kw in zip(scenario.plants, expected_kw[1:], strict=True)
            ]
            load_kw = get("load_kw", expected_kw[0])
            plants_kw = renewable_kw(scenario, load_kw, available_kw)
            for storage in scenario.storages[len(scenario.balancing) :]:
                load_kw -= storage.sign * get(f"{storage.name}.power_kw", 0.0)
            if (network := scenario.network) is not None and network.own_kw is not None:
                load_kw -= network.own_kw[step - 1]
            self.values.past.record(step - 1, load_kw + get("loss_kw", 0.0), plants_kw)

    def add_plan(
        self, window: Problem, plan: Plan, spread_kw: Floats, decided: list[Setpoints]
    ) -> None:
        """Give each step's set-points the part of their `values` that the plan settles."""
        scenario, steps, count = self._scenario, window.steps, len(self._scenario.balancing)
        self._window = window, spread_kw
        low = map(operator.lt, window.batteries["initial_kwh"].tolist(), self._floors_kwh)
        follows = self._follows or len(window.bids) > 0 or any(low)
        rules = self._windows.rules
        orders = rules.messages(window, plan, len(decided)) if rules else None
        for step, setpoints in enumerate(decided):
            load_kw, available_kw = steps["load_kw"].item(step), window.available_kw[step].tolist()
            self._expected_kw = self._expected_kw if step else [load_kw, *available_kw]
            net_kw = load_kw - renewable_kw(scenario, load_kw, available_kw)
            setpoints.values = {
                "follow": follows,
                "orders": orders and orders[step],
                "must_run": plan.unit_on[step].tolist(),
                "net_kw_planned": net_kw + sum(setpoints.flexible_kw or ()),
                "stored_kwh": plan.stored_kwh[step].tolist(),
                "later_price": _later_prices(window, plan, step + 1, count),
            }

    def advice(self, step: int, state: State, planned: dict[str, Any]) -> dict[str, Any]:
        """The whole of a step's `values`, as plain JSON."""
        if self._window is not None:
            self.values.renew(step, *self._window, self._windows.news(step, state)[:3])
        if not planned["follow"]:
            planned = planned | {"must_run": self.values.unsafe_to_stop(step, state)}
        measured = {name: value for name, value in vars(state).items() if name != "notices"}
        return planned | {"state": measured} | self.values.message(step)

    def state(self) -> Any:
        return [self.values.past.state(), self._expected_kw]

    def restore(self, state: Any) -> None:
        self.values.past.restore(state[0])
        self._expected_kw = state[1]


def _later_prices(window: Problem, plan: Plan, first: int, balancing: int) -> list[float]:
    """[storage]: the dearest import at which the plan goes on to charge one with a demand."""
    prices = [0.0] * len(window.batteries)
    for index in range(balancing, len(prices)):
        stays = np.logical_and.accumulate(
            window.storage_steps["max_kwh"][first - 1 : -1, index] > 0
        )
        buys = stays & (plan.battery_kw[first:, index] < 0) & (plan.grid_kw[first:] > 0)
        paid = window.steps["import_price"][first:][buys]
        prices[index] = float(paid.max(initial=0.0)) * (1 + _SOONER)
    return prices
