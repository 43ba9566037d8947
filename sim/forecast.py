"""The forecast simulator: what the agent expects of the load and the plants."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..components.forecast import Forecast, Forecaster, Source
from ..components.forecast_errors import ForecastErrors
from ..errors import RunError
from ..scenarios.scenario import Scenario
from .base import CHECKPOINT_STEPS, Signals, Simulator, Wire


def forecaster_for(scenario: Scenario) -> Forecaster:
    # Before any measurement, the running units' output is the only sign of the load.
    running_kw = sum(
        (unit.min_kw + unit.max_kw) / 2 if unit.initial_kw is None else unit.initial_kw
        for unit in scenario.units
        if unit.initial_hours > 0
    )
    return Forecaster(
        scenario.forecast,
        [scenario.load_kw, *(plant.available_kw for plant in scenario.plants)],
        seed=scenario.seed,
        time=scenario.time,
        horizon_steps=scenario.agent.horizon_steps(scenario.time),
        first_load_kw=running_kw,
    )


def _measurements(scenario: Scenario) -> dict[str, Wire]:
    signals = ["load_kw"]
    for plant in scenario.plants:
        signals += [f"{plant.name}.available_kw", f"{plant.name}.usable_share"]
    return {signal: Wire("bus", signal, delayed=True) for signal in signals}


class ForecastSim(Simulator):
    """Sends `forecast`: `power_kw`, a list per source (the load, then the plants), and `spread_kw`.

    A plant's forecast is of the whole plant, whatever part of it is out of service.
    """

    name = "forecast"
    model = "Forecast"

    @classmethod
    def wires(cls, scenario: Scenario) -> dict[str, Wire]:
        return _measurements(scenario) if scenario.forecast.measured else {}

    def prepare(self) -> Signals:
        scenario = self.scenario
        self._forecaster = forecaster_for(scenario)
        self._steps_measured = 0
        self._columns = [f"forecast.{source.name}_kw" for source in scenario.forecast.sources]
        self._measured_kw = [0.0] * len(self._columns)
        self._errors, self._scores = None, True
        if sources := self._scored_sources():
            horizon_steps = scenario.agent.horizon_steps(scenario.time)
            self._errors = ForecastErrors(sources, scenario.time, horizon_steps)
        return {"forecast": None}

    def _scored_sources(self) -> Sequence[Source]:
        return () if self.scenario.forecast.perfect else self.scenario.forecast.sources

    def advance(self, step: int, inputs: Signals) -> Signals:
        errors = self._errors
        if step and errors is not None:
            self._measure(step - 1, inputs)
            errors.measured(step - 1, self._measured_kw)
            self._steps_measured = step
        forecast = self._issue(step, inputs)
        if errors is not None:
            errors.issued(step, forecast.power_kw)
            due = (step + 1) % CHECKPOINT_STEPS == 0 or step + 1 == self.scenario.steps
            if due and self._scores:
                self.totals["forecast_errors"] = errors.score(step)
            self.row.update(zip(self._columns, forecast.power_kw[0].tolist(), strict=True))
        power_kw, spread_kw = forecast.power_kw.T.tolist(), forecast.spread_kw.tolist()
        return {"forecast": {"power_kw": power_kw, "spread_kw": spread_kw}}

    def _issue(self, step: int, inputs: Signals) -> Forecast:
        if step and self.scenario.forecast.measured:
            self._forecaster.observe(self._measured_kw)
        return self._forecaster.issue(step)

    def _measure(self, step: int, inputs: Signals) -> None:
        """Take the bus's readings of `step` or, where none are wired, the scenario's."""
        scenario = self.scenario
        self._measured_kw[0] = inputs.get("load_kw", float(scenario.load_kw[step]))
        for index, plant in enumerate(scenario.plants, start=1):
            # A plant that is wholly out tells nothing of the weather.
            if share := inputs.get(f"{plant.name}.usable_share", 1.0):
                available_kw = inputs.get(f"{plant.name}.available_kw", plant.available_kw[step])
                self._measured_kw[index] = float(available_kw) / share

    def state(self) -> Any:
        if self._errors is not None and self._scores:
            self._errors.score(self._steps_measured)
        return {
            "measured_kw": self._measured_kw,
            "learnt": self._forecaster.state(),
            "errors": self._errors and self._errors.state(),
        }

    def restore(self, step: int, state: Any) -> None:
        self._measured_kw, self._steps_measured = list(state["measured_kw"]), max(step - 1, 0)
        self._forecaster.restore(state["learnt"])
        if self._errors is not None and state.get("errors"):
            self._errors.restore(state["errors"])
        else:  # the first release kept none, and those of a part of the run would mislead
            self._scores = False


class ScoreSim(ForecastSim):
    """Scores the forecasts of a simulator that stands in for ours."""

    name = "forecast score"
    model = "ForecastScore"

    @classmethod
    def wires(cls, scenario: Scenario) -> dict[str, Wire]:
        return _measurements(scenario) | {"sent": Wire("forecast", "forecast")}

    def _scored_sources(self) -> Sequence[Source]:
        return [replace(source, kind="given") for source in self.scenario.forecast.sources]

    def _issue(self, step: int, inputs: Signals) -> Forecast:
        try:
            power_kw = np.array(inputs["sent"]["power_kw"], float).reshape(len(self._columns), -1)
            return Forecast(power_kw.T, np.zeros(0))
        except (LookupError, TypeError, ValueError):
            raise RunError(
                f"step {step}: the forecast must have power_kw, with a list of one length for the "
                "load and for each plant."
            ) from None
