"""The agent: forecasts and the measurements of the step before in, set-points out."""

import math
import time
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from ..components.bus.dispatch import Setpoints
from ..components.forecast import Forecast
from ..components.prices import KnownTariff
from ..errors import RunError
from ..scenarios.scenario import Scenario
from ..scheduling.agent.constraints.rulebook import measured_signals
from ..scheduling.agent.deciders import MethodDecider, PolicyDecider
from ..scheduling.agent.policy import Choice, Policy, resolve
from ..scheduling.agent.rule.decider import RuleDecider
from ..scheduling.agent.window.state import State, initial_state, surprises
from ..scheduling.problem import Plan
from ..scheduling.registry import METHODS
from .base import CHECKPOINT_STEPS, Signals, Simulator, Wire
from .present import present_of, present_wires


class AgentSim(Simulator):
    """Plans a window from the measured state, and follows the plan until the next one is due.

    Without a measurement (in a world that lacks its source) it keeps the scenario's initial value.
    """

    name = "agent"
    model = "Agent"

    @classmethod
    def wires(cls, scenario: Scenario) -> dict[str, Wire]:
        sources: dict[str, list[str]] = {"bus": measured_signals(scenario)}
        if scenario.units:
            sources["fleet"] = ["steps", "power_kw", "usable"]
        for storage in scenario.storages:
            attrs = [storage.state_signal, *["max_kwh"] * storage.ages]
            attrs += [] if storage.balances else ["power_kw"]
            sources.setdefault(storage.kind, []).extend(f"{storage.name}.{one}" for one in attrs)
        for plant in scenario.plants:
            if surprises(plant.reliability):
                sources["bus"].append(f"{plant.name}.usable_share")
        if not scenario.forecast.perfect:
            sources["bus"] += ["load_kw", *(f"{one.name}.available_kw" for one in scenario.plants)]
        if scenario.limits.wind_fluctuation:
            sources["bus"].append("wind_kw")
        if scenario.grid is not None:
            sources["bus"].append("grid_kw")
            sources["bus"] += ["grid_usable"] if surprises(scenario.grid.reliability) else []
        if scenario.bidding is not None:
            sources["utility"] = ["notices"]
        if scenario.network is not None:
            sources["bus"].append("loss_kw")
            sources["network"] = ["limits", *["taps"] * bool(scenario.network.tap_changers)]
        prefixes = {"fleet": "fleet_", "network": "network_", "bus": ""}
        wires = {"forecast": Wire("forecast", "forecast")}
        for source, signals in sources.items():
            for signal in signals:
                name = "metered_kw" if signal == "grid_kw" else prefixes.get(source, "") + signal
                wires[name] = Wire(source, signal, delayed=True)
        return wires

    def own_wires(self) -> dict[str, Wire]:
        by_rule = isinstance(self._decider, RuleDecider)
        return super().own_wires() | (present_wires(self.scenario) if by_rule else {})

    def prepare(
        self,
        method: str | Policy | Choice | None = None,
        allow_code: bool = False,
        watched: bool = True,
    ) -> Signals:
        """Unless `watched`, our bus alone reads the set-points, so none are planned in vain."""
        scenario, self._watched = self.scenario, watched
        self.totals.update(plans=0, solve_seconds=0.0, clipped_setpoints=0)
        choice = resolve(scenario, method, allow_code)
        self._prices = None
        if scenario.tariff is not None and scenario.forecast.prices is not None:
            self._prices = KnownTariff(scenario.tariff, scenario.forecast.prices)
            scenario = replace(scenario, tariff=self._prices.tariff)
        decider: Any = PolicyDecider
        if choice.policy is None:
            decider = MethodDecider if METHODS[choice.name].looks_ahead else RuleDecider
        self._decider = decider(scenario, choice, self.totals)
        self._windows = self._decider.windows
        self._adviser = getattr(self._decider, "adviser", None)
        self._initial = initial_state(scenario)
        names = [one.name for one in scenario.plants] + [one.name for one in scenario.storages]
        self._setpoint_signals = [f"{name}.setpoint_kw" for name in names]
        self._scheduled = scenario.storages[len(scenario.balancing) :]
        self._queue: list[Signals] = []  # the set-points for the steps before the next plan
        self._news: Any = None  # what was known when they were planned
        self._unset = self._signals(Setpoints())
        return self._unset.copy()

    def advance(self, step: int, inputs: Signals) -> Signals:
        if "forecast" not in inputs:
            raise RunError(f"step {step}: the agent has no forecast. Connect a Forecast to it.")
        state, bill = self._measured(step, inputs), self._windows.bill
        if bill is not None and step:
            asked_kw: float = self.outputs["grid_kw"] or 0.0
            bill.record(inputs.get("metered_kw", asked_kw))
        if step and self._windows.rules is not None:
            self._windows.rules.measure(step - 1, state, inputs)
        if self._prices is not None and self._prices.update(step):
            self._queue = []
            if (outlook := self._windows.outlook) is not None:
                outlook.reprice()
            if self._adviser is not None:
                self._adviser.values.forget()
        if step and step % CHECKPOINT_STEPS == 0:
            self._decider.checkpoint()
            if self._adviser is not None:  # its programme starts from a window
                self._queue = []
        if isinstance(self._decider, RuleDecider):
            present = present_of(self.scenario, inputs)
            answer = self._decider.answer(step, inputs["forecast"], state, present)
            return self._signals(answer)
        limits, adviser = inputs.get("network_limits"), self._adviser
        if adviser is not None:
            adviser.measure(step, inputs)
            if not (self._watched or adviser.needs_plan(state)):
                began, self._queue = time.perf_counter(), []
                values = adviser.advice_alone(step, self._forecast(inputs), state)
                self.totals["plans"] += 1
                self.totals["solve_seconds"] += time.perf_counter() - began
                return self._unset | {"values": values}
        if not self._queue or self._surprised(step, state, inputs):
            forecast = self._forecast(inputs)
            if isinstance(self._decider, MethodDecider):
                forecast = self._decider.looking_ahead(step, forecast)
            problem = self._windows.problem(step, forecast, state)
            decided = self._decider.decide(problem, forecast.spread_kw, limits)
            self._queue = [self._signals(setpoints) for setpoints in decided]
            if len(self._queue) > 1:
                self._news = self._windows.news(step, state)
        signals = self._queue.pop(0)
        if isinstance(self._decider, MethodDecider):
            arrivals = self._windows.arrivals
            signals = arrivals.urged(signals, step, state.stored_kwh, inputs["forecast"])
        if adviser is not None and signals["values"] is not None:
            return signals | {"values": adviser.advice(step, state, signals["values"])}
        return signals

    @property
    def plan(self) -> Plan | None:
        """The last that a method made."""
        return getattr(self._decider, "plan", None)

    def _forecast(self, inputs: Signals) -> Forecast:
        count, sent = self._decider.window_steps, inputs["forecast"]
        power_kw, spread_kw = np.array(sent["power_kw"], float).T, sent["spread_kw"]
        return Forecast(power_kw[:count], np.array(spread_kw[:count], float))

    def _measured(self, step: int, inputs: Signals) -> State:
        scenario, initial, get = self.scenario, self._initial, inputs.get
        return State(
            unit_steps=get("fleet_steps", initial.unit_steps),
            unit_kw=get("fleet_power_kw", initial.unit_kw),
            unit_usable=get("fleet_usable", initial.unit_usable),
            stored_kwh=[one.measured_kwh(inputs, step) for one in scenario.storages],
            max_kwh=[get(f"{one.name}.max_kwh", one.max_kwh) for one in scenario.storages],
            plant_share=[get(f"{plant.name}.usable_share", 1.0) for plant in scenario.plants],
            wind_kw=get("wind_kw", math.nan),
            grid_usable=bool(get("grid_usable", True)),
            loss_kw=get("loss_kw", 0.0),
            notices=get("notices", ()),
            cut_off=limits["cut_off"] if (limits := get("network_limits")) else (),
            taps=get("network_taps", ()),
        )

    def _surprised(self, step: int, state: State, inputs: Signals) -> bool:
        """True if the plan in hand has been overtaken by a failure, a repair or a notice."""
        running = [int(steps > 0) for steps in state.unit_steps]
        if running != self.outputs.get("unit_on", []):
            return True
        for storage in self._scheduled:
            asked_kw = self.outputs[f"{storage.name}.setpoint_kw"]
            given_kw = inputs.get(f"{storage.name}.power_kw", asked_kw)
            if abs(given_kw - asked_kw) > 1e-6 * storage.charge_kw:
                return True
        return bool(self._windows.news(step, state) != self._news)

    def _signals(self, setpoints: Setpoints) -> Signals:
        signals = vars(setpoints).copy()
        powers_kw = (signals.pop("plant_kw") or []) + (signals.pop("battery_kw") or [])
        for storage, drawn_kw in zip(
            self._scheduled, signals.pop("flexible_kw") or (), strict=False
        ):
            powers_kw.append(0.0 - storage.sign * drawn_kw)
        signals.update(zip_longest(self._setpoint_signals, powers_kw))
        if not self.scenario.units:
            del signals["unit_on"], signals["unit_kw"]
        return signals

    def state(self) -> Any:
        return {
            "queue": self._queue,
            "news": self._news,
            "decider": self._decider.state(),
            "past": self._adviser and self._adviser.state(),
            **self._windows.state(),
        }

    def restore(self, step: int, state: Any) -> None:
        unset = self._signals(Setpoints())  # an earlier release had fewer
        self._queue, self._news = [unset | queued for queued in state["queue"]], state["news"]
        if self._prices is not None and self._prices.update(step - 1) and self._windows.outlook:
            self._windows.outlook.reprice()
        self._decider.restore(state["decider"])
        if isinstance(self._decider, RuleDecider):
            self._decider.restore(state["decider"], state.get("peaks"))
        self._windows.restore(state)
        if self._adviser is not None and state.get("past"):
            self._adviser.restore(state["past"])
