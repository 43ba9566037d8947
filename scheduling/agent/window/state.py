"""What the agent measures before a step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ....components.bidding import Notice
from ....components.reliability import Reliability
from ....scenarios.scenario import Scenario
from . import records


@dataclass
class State:
    """What was measured in the step before a window. Lists follow the scenario's order."""

    unit_steps: Sequence[int]  # on (+) or off (-) for so long
    unit_kw: Sequence[float]  # nan where a running unit's output is not known
    unit_usable: Sequence[int]
    stored_kwh: Sequence[float]
    max_kwh: Sequence[float]
    plant_share: Sequence[float]  # of its turbines or panels that worked
    wind_kw: float = math.nan
    grid_usable: bool = True
    loss_kw: float = 0.0  # expected in the network
    notices: Sequence[Notice] = ()
    cut_off: Sequence[int] = ()  # of the plants, units and storages: those that no source reaches
    taps: Sequence[float] = ()


def initial_state(scenario: Scenario) -> State:
    """The state before the first step."""
    units = records.unit_records(scenario)
    return State(
        unit_steps=units["initial_steps"].tolist(),
        unit_kw=units["initial_kw"].tolist(),
        unit_usable=[1] * len(units),
        stored_kwh=[storage.initial_kwh for storage in scenario.storages],
        max_kwh=[storage.max_kwh for storage in scenario.storages],
        plant_share=[1.0] * len(scenario.plants),
    )


def surprises(reliability: Reliability) -> bool:
    """True if equipment can go out of service unannounced."""
    return math.isfinite(reliability.mean_hours_to_failure) or bool(reliability.outages)
