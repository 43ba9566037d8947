"""What is in service in each step of a study, worked out ahead by the processes that a run uses."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..components.reliability import PERFECT, Reliability
from ..components.service import Clock, Service
from .scenario import Scenario


class Outages(NamedTuple):
    unit_usable: NDArray[np.bool_]  # [step, unit]
    plant_share: NDArray[np.float64]  # [step, plant]; scales `available_kw`
    grid_usable: NDArray[np.bool_]  # [step]; all true on an island


def true_outages(scenario: Scenario) -> Outages:
    """All that a run with this seed will meet, but failed starts, which depend on the policy."""
    return _outages(scenario, lambda reliability: reliability)


def planned_outages(scenario: Scenario) -> Outages:
    """What is known beforehand: the maintenance."""
    return _outages(scenario, lambda reliability: Reliability(maintenance=reliability.maintenance))


def given_outages(scenario: Scenario) -> Outages:
    """What happens at given times, whatever the seed: the maintenance and the listed outages."""
    return _outages(
        scenario, lambda how: Reliability(maintenance=how.maintenance, outages=how.outages)
    )


def expected_usable(planned: NDArray[np.bool_], step: int, was_usable: int) -> bool:
    """In service, unless maintenance is due, or it was out in the step before without any."""
    return bool(planned.item(step) and (was_usable or not planned.item(step - 1)))


def _outages(scenario: Scenario, known: Callable[[Reliability], Reliability]) -> Outages:
    equipment = [
        *((unit.name, unit.reliability, 1) for unit in scenario.units),
        *((plant.name, plant.reliability, plant.count) for plant in scenario.plants),
        ("grid", scenario.grid.reliability if scenario.grid else PERFECT, 1),
    ]
    shares = np.ones((scenario.steps, len(equipment)))
    clock = Clock(scenario.step_hours, scenario.seed)
    services = [Service(clock, name, known(how), parts) for name, how, parts in equipment]
    step = 0
    while step < scenario.steps:
        clock.reach(step)
        end = max(math.floor(min(clock.peek() + 0.5, scenario.steps)), step + 1)  # the next change
        shares[step:end] = [each.share for each in services]
        step = end
    units = len(scenario.units)
    return Outages(shares[:, :units] > 0, shares[:, units:-1].copy(), shares[:, -1] > 0)
