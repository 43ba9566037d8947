"""The rules of security and the constraints, as a policy is shown them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ....components.operating_rules import at_step
from ....scenarios.scenario import Scenario


@dataclass(frozen=True)
class ConstraintObservation:
    terms: dict[str, float]
    at_least: float  # in this step, or for the whole period
    at_most: float
    over: str
    price: float
    used: float  # of a sum, so far in its period
    steps_left: int  # of that period, with this step


@dataclass(frozen=True)
class RulesObservation:
    min_running_units: int = 0  # in this step
    largest_unit: bool = False
    max_rocof_hz_per_s: float = float("inf")
    frequency_hz: float = 50.0
    shortfall_price: float = 0.0
    constraints: dict[str, ConstraintObservation] = field(default_factory=dict)


def observe_rules(scenario: Scenario, step: int, used: Mapping[str, float]) -> RulesObservation:
    reserve = scenario.reserve
    return RulesObservation(
        int(at_step(scenario.limits.min_running_units, step)),
        reserve.largest_unit,
        reserve.max_rocof_hz_per_s,
        reserve.frequency_hz,
        reserve.shortfall_price,
        {
            one.name: ConstraintObservation(
                dict(one.terms),
                at_step(one.at_least, step),
                at_step(one.at_most, step),
                one.over,
                one.price,
                used.get(one.name, 0.0),
                1 if one.over == "step" else one.period(step)[1] - step,
            )
            for one in scenario.constraints
        },
    )
