"""The whole study as one `Problem`, knowing its future."""

from collections.abc import Mapping

from ....scenarios.outages import Outages, true_outages
from ....scenarios.scenario import Scenario
from ...final_energy import ask_final_energy
from ...problem import Floats, Problem
from ..billing.choosing import Pricing
from ..billing.linear import Key
from ..billing.tariff_terms import Billing, TariffOutlook, Terms, accepted_offers
from ..constraints.study import with_rules
from . import records
from .floors import with_storage_steps


def whole_problem(scenario: Scenario, grid_kw: Floats | None = None) -> Problem:
    """The whole study as one problem, knowing its weather, failures and outages.

    `grid_kw` is an earlier plan's grid power, from which bids' baselines are taken.
    """
    problem = unpriced_problem(scenario)
    if scenario.tariff is None:
        return problem
    return whole_pricing(scenario, problem, grid_kw)({}, None)[0]


def unpriced_problem(scenario: Scenario, outages: Outages | None = None) -> Problem:
    """The whole study, but for its tariff."""
    outages = outages or true_outages(scenario)
    problem = records.blank_problem(scenario, scenario.steps)
    for index, plant in enumerate(scenario.plants):
        problem.available_kw[:, index] = plant.available_kw * outages.plant_share[:, index]
    problem.unit_usable[:] = outages.unit_usable
    steps, batteries = problem.steps, problem.batteries
    records.set_load(scenario, steps, 0, scenario.load_kw)
    if scenario.grid is not None:
        records.write_grid(steps, records.grid_records(scenario, outages.grid_usable))
    ask_final_energy(scenario.storages, batteries)
    return with_rules(scenario, with_storage_steps(problem, scenario, outages.grid_usable))


def whole_pricing(
    scenario: Scenario, problem: Problem, baselines_kw: Floats | None, whole_bill: bool = True
) -> Pricing:
    """The whole study's tariff, knowing which offers the utility will accept.

    Their baselines depend on the plan itself. They are taken from `baselines_kw`, an earlier plan's
    power, and without one from the net load.
    """
    assert scenario.tariff is not None
    bill, most_kw = TariffOutlook(scenario.tariff, scenario.bidding), records.most_kw(problem)
    net_load_kw = problem.steps["load_kw"] - problem.available_kw.sum(axis=1)
    notices = accepted_offers(
        scenario.bidding, net_load_kw if baselines_kw is None else baselines_kw
    )

    def pricing(forced: Mapping[Key, int], grid_kw: Floats | None) -> tuple[Problem, Terms]:
        billing = Billing(most_kw, forced, grid_kw, whole_study=True) if whole_bill else None
        terms = bill.window(scenario.load_kw, net_load_kw, notices, billing)
        return terms.into(problem._replace(steps=problem.steps.copy())), terms

    return pricing
