"""Which runs have their batteries steered, and by what."""

from ....scenarios.scenario import Scenario
from ...registry import METHODS
from ...rules.peak_shaving import Options
from ..billing.tariff_terms import TariffOutlook
from ..policy import Choice
from .guard import PeakGuard
from .steering import Steering
from .threshold import Threshold


def steering_for(scenario: Scenario, choice: Choice, bill: TariffOutlook | None) -> Steering | None:
    if bill is None or not scenario.balancing:
        return None
    method, agent = METHODS[choice.name], scenario.agent
    if method.metered:
        return Threshold(scenario, bill, Options(**choice.options))
    at_risk = scenario.forecast.measured and bill.meter.tariff.demand_charges
    if at_risk and method.optimises and agent.hedge and agent.replan_every_steps == 1:
        return PeakGuard(scenario, bill)
    return None
