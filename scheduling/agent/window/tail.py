"""A window's tail: expected hours after the forecast's end, on a controlled network.

The terminal value pools all storages on one bus, so it cannot tell which of them must keep energy,
or room, for a congestion to come. The tail can: it is planned with the network like any other
hours, and so gives each storage the value of its own place.
"""

import math

import numpy as np

from ....components.forecast import Forecast
from ....scenarios.scenario import Scenario
from ...problem import Floats
from ..terminal_value.history import History

_LEAST_HOURS, _MOST_HOURS = 24, 72  # that a plan looks beyond a step that is carried out
_CYCLES = 2  # of the slowest storage
_DAYS = 7
_LEAST_SPREAD = 0.05  # of the load: a few days show little of how it varies


def steps_with_tail(scenario: Scenario, window_steps: int) -> int:
    """How long a window must be for its storages to get ready for whatever lies beyond it."""
    if not scenario.storages:
        return window_steps
    hours = [float(_LEAST_HOURS)]
    for one in scenario.balancing:
        span_kwh = one.max_kwh - one.floor_kwh
        hours.append(_CYCLES * sum(span_kwh / kw for kw in (one.charge_kw, one.discharge_kw) if kw))
    ahead = math.ceil(min(max(hours), _MOST_HOURS) / scenario.step_hours - 1e-9)
    return max(window_steps, ahead + scenario.agent.replan_every_steps - 1)


class Tail:
    """It knows only the forecasts of the last week."""

    def __init__(self, scenario: Scenario, window_steps: int) -> None:
        self._scenario, self._window_steps = scenario, window_steps
        self.history = History(scenario.steps, scenario.step_hours, 1 + len(scenario.plants), _DAYS)

    def extend(self, step: int, forecast: Forecast) -> tuple[Forecast, Floats]:
        """The forecast with a typical tail, and the spread of that tail's load, per step."""
        history, (power_kw, spread_kw) = self.history, forecast
        history.record(step, power_kw)
        after = np.arange(
            step + len(power_kw), min(step + self._window_steps, self._scenario.steps)
        )
        if not len(after):
            return forecast, np.zeros(0)
        slots = after // history.slot_steps
        span, at = (slots[0], slots[-1] + 1), slots - slots[0]
        typical_kw, highest_kw = history.typical(*span)[at], history.worst_case(*span)[at]
        spread_kw = np.append(spread_kw, np.full(len(after), spread_kw[-1]))
        longer = Forecast(np.vstack([power_kw, typical_kw]), spread_kw)
        seen_kw = np.maximum(highest_kw[:, 0] - typical_kw[:, 0], _LEAST_SPREAD * typical_kw[:, 0])
        seen_kw *= math.sqrt(self._scenario.step_hours / 24)  # it is that of a day ahead
        return longer, np.maximum(seen_kw, spread_kw[-1])
