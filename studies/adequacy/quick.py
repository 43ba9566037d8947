"""A design's adequacy in a moment, for a search that bounds it."""

from typing import Any

from ...scenarios.scenario import Scenario
from .samples import Block, estimate, sampled, upper_bound
from .tally import totals

_YEARS = 2000


def reliability_figures(scenario: Scenario, years: int = _YEARS) -> dict[str, Any]:
    """For a year, in the scenario's own load and weather. Designs with one seed share the draws."""
    blocks = [Block("", range(years), None)]
    found = totals(estimate(blocks, [sampled(scenario, range(years))["moments"]]))
    return found | {"upper_bound": None if found["events"] else upper_bound(scenario, blocks)}
