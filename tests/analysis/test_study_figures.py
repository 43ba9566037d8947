"""Economics and figures over seeds, against sums done by hand."""

import math

import pytest

from chronogrid.analysis.cash_flow import appraise, payback_years, rate_of_return
from chronogrid.analysis.economics import Asset
from chronogrid.analysis.over_seeds import cvar, mean_and_interval, paired_difference
from chronogrid.components.investment import Economics, Investment, studies_per_year


def project(investment, terms, costs=0):
    """The figures and the ledger of one plant, with 1000 kWh served each year."""
    year = {"hours": 8760, "energy_kwh": {"load": 1000}, "unserved_kwh": 0, "penalty": 0}
    costs = costs if isinstance(costs, list) else [costs] * terms.project_years
    owned = [Asset("pv", "pv", "pv", investment)] if investment else []
    return appraise(owned, terms, [year | {"cost_per_year": cost} for cost in costs])


def test_replacement_and_salvage():
    # Replaced in years 4 and 8; half of the third life is left in year 10.
    expected = 1000 + 600 / 1.1**4 + 600 / 1.1**8 - 300 / 1.1**10
    figures, _ = project(Investment(1000, 600, 0, 4), Economics(10, 0.1))
    assert figures["net_present_cost"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("life_years", "cost"), [(10, 1000), (5, 1600), (20, 700), (math.inf, 1000)]
)
def test_nothing_is_bought_on_the_last_day(life_years, cost):
    figures, _ = project(Investment(1000, 600, 0, life_years), Economics(10, 0))
    assert figures["net_present_cost"] == cost


def test_the_cash_flow_by_year():
    figures, _ = project(Investment(1000, 600, 10, 2.5), Economics(4, 0.1), 50)
    assert figures["cash_flow"] == {
        "pv": pytest.approx([-1000, -10, -10, -610, 230]),  # 1 of 2.5 years is left at the end
        "operation": [0, -50, -50, -50, -50],
    }
    present = 1000 + 600 / 1.1**2.5 - 240 / 1.1**4 + 10 * 3.169865
    assert sum(figures["discounted_cash_flow"]["pv"]) == pytest.approx(-present)
    assert sum(figures["present_cost_by_equipment"]["pv"].values()) == pytest.approx(present)


def test_what_is_built_late_with_a_subsidy_and_retired_early():
    late = Investment(1000, 600, 10, 2, built_in_year=1, retired_in_year=4, subsidy_share=0.3)
    figures, _ = project(late, Economics(5, 0))
    assert figures["cash_flow"]["pv"] == pytest.approx([0, -700, -10, -610, 290, 0])
    assert figures["capital_cost"] == 700


def test_present_and_levelised_cost_and_payback():
    terms, annuity = Economics(20, 0.05), 12.4622  # from a table of annuities
    base, others = project(None, terms, 500)
    system, own = project(Investment(2000, 2000, 50), terms, 200)
    assert system["net_present_cost"] == pytest.approx(2000 + 250 * annuity, rel=1e-5)
    assert system["levelised_cost_per_kwh"] == pytest.approx(0.25 + 2 / annuity, rel=1e-5)
    assert base["levelised_cost_per_kwh"] == pytest.approx(0.5)
    assert (payback_years([own], [others], 20), payback_years([others], [own], 20)) == (8, None)
    assert payback_years([own], [others], 5) == 8  # longer than the project


def test_the_returns_of_a_late_plant_count_from_its_purchase():
    terms = Economics(4, 0.05)
    _, own = project(Investment(1000, 1000, built_in_year=2), terms, [900, 900, 350, 295])
    _, others = project(None, terms, 900)
    assert payback_years([own], [others], 4) == pytest.approx(1 + 450 / 605)
    assert rate_of_return([own], [others]) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("capital", "saving", "rate"),
    [(1000, 576.190476, 0.1), (1000, 500, 0), (600, 100, -0.5), (1000, -5, None), (0, 100, None)],
)
def test_the_rate_of_return(capital, saving, rate):
    terms = Economics(2, 0.06)
    _, system = project(Investment(capital, capital), terms, 900 - saving)
    expected = None if rate is None else pytest.approx(rate, abs=1e-6)
    assert rate_of_return([system], [project(None, terms, 900)[1]]) == expected


def test_leap_days_do_not_lengthen_whole_years():
    assert [studies_per_year(hours) for hours in (8760, 8784, 24, 175_320)] == [1, 1, 365, 0.05]


def test_the_interval_is_students():
    found = mean_and_interval([1, 2, None, 3])
    reach = 4.3027 / math.sqrt(3)  # t for two degrees of freedom, from a table
    assert found["interval"] == pytest.approx([2 - reach, 2 + reach], abs=1e-4)
    assert mean_and_interval([5]) == {"mean": 5, "interval": None}


def test_pairing_removes_what_the_seeds_share():
    found = paired_difference([11, 101, 1001, 7], [10, 100, 1000, None])
    assert found == {"mean": 1, "interval": [1, 1]}


def test_the_conditional_value_at_risk():
    assert [cvar(range(1, count + 1)) for count in (8, 20)] == [8, 19.5]
