"""A vector of numbers from -1 to 1 as the set-points of a step."""

import math
from typing import Any

import numpy as np

from ..components.physics import charge_kw_for, discharge_kw_for
from ..errors import InputError
from ..scenarios.scenario import Scenario
from ..sim.base import Signals


def action_names(scenario: Scenario) -> list[str]:
    """The equipment that each item of an action sets."""
    plants = [plant for plant in scenario.plants if plant.curtailable]
    equipment: list[Any] = [*scenario.units, *scenario.balancing, *plants, *scenario.demands]
    return [each.name for each in equipment]


class Actor:
    """All zeros leaves units off and batteries idle, and takes all the wind and sun."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._count = scenario, len(action_names(scenario))
        self._batteries = []
        for battery in scenario.balancing:
            span_kwh, hours = battery.max_kwh - battery.min_kwh, scenario.step_hours
            span_kwh += 0.0 if battery.by_step is None else battery.by_step["inflow_kwh"].max()
            charge_kw = min(battery.charge_kw, charge_kw_for(battery, span_kwh, hours))
            discharge_kw = min(battery.discharge_kw, discharge_kw_for(battery, span_kwh, hours))
            self._batteries.append((f"{battery.name}.setpoint_kw", charge_kw, discharge_kw))

    def no_setpoints(self) -> Signals:
        """Each of the agent's outputs, before the first step."""
        signals = [f"{name}.setpoint_kw" for name in action_names(self._scenario)]
        return dict.fromkeys(
            ("unit_on", "unit_kw", "grid_kw", *signals[len(self._scenario.units) :])
        )

    def setpoints(self, step: int, action: Any, inputs: Signals) -> Signals:
        """The agent's outputs. A number beyond the box counts as its edge, and nan as 0."""
        scenario, shares = self._scenario, iter(self._checked(action))
        load_kw, *plants_kw = inputs["forecast"]["power_kw"]
        unit_on, unit_kw = [], []
        for unit, share in zip(scenario.units, shares, strict=False):
            unit_on.append(1 if share > 0 else 0)
            unit_kw.append(unit.min_kw + share * (unit.max_kw - unit.min_kw) if share > 0 else 0.0)
        signals: Signals = {"unit_on": unit_on, "unit_kw": unit_kw}
        left_kw = load_kw[0] - sum(unit_kw)
        for (signal, charge_kw, discharge_kw), share in zip(self._batteries, shares, strict=False):
            signals[signal] = power_kw = share * (discharge_kw if share > 0 else charge_kw)
            left_kw -= power_kw
        for plant, available_kw in zip(scenario.plants, plants_kw, strict=True):
            used_kw = available_kw[0]
            if plant.curtailable:
                share = next(shares)
                used_kw *= 1 + min(share, 0.0)
                signals[f"{plant.name}.setpoint_kw"] = used_kw if share < 0 else math.inf
            left_kw -= used_kw
        for one, share in zip(scenario.demands, shares, strict=True):
            drawn_kw = (1 + share) / 2 * one.charge_kw
            if one.discharge_kw:  # as a battery, but positive charges, as for the other demands
                drawn_kw = share * (one.charge_kw if share > 0 else one.discharge_kw)
            signals[f"{one.name}.setpoint_kw"] = 0.0 - one.sign * drawn_kw
            stored_kwh = one.measured_kwh(inputs, step)
            low_kw, high_kw = one.power_range_kw(stored_kwh, 1.0, scenario.step_hours, step)
            left_kw += max(min(drawn_kw, -low_kw), -high_kw)
        # The grid takes what the others leave, and so does not undo their set-points.
        low_kw, high_kw = scenario.grid.range_kw(step) if scenario.grid else (0.0, 0.0)
        signals["grid_kw"] = min(max(left_kw, low_kw), high_kw)
        return signals

    def _checked(self, action: Any) -> list[float]:
        try:
            shares = np.asarray(action, float).reshape(self._count).tolist()
        except (TypeError, ValueError):
            names = ", ".join(action_names(self._scenario))
            raise InputError(
                f"the action is {action!r}. Give a number for each of {names}."
            ) from None
        return [one if -1 <= one <= 1 else (one > 0) - (one < 0) + 0.0 for one in shares]
