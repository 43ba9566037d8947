"""Lives by use, cash flow and the rate of return, by hand."""

import pytest

import chronogrid
from chronogrid.analysis.cash_flow import cash_flow_figures, ledger, rate_of_return
from chronogrid.components.investment import Economics, Investment

pytestmark = pytest.mark.filterwarnings("ignore::chronogrid.ChronogridWarning")


def row(**equipment):
    """The sun and the battery carry three hours of four, with one cycle. The unit has the last."""
    site = {
        "time": {"start": "2025-01-01T00:00:00", "steps": 4},
        "load": {"power_kw": 10, "unserved_price": 10},
        "pv": [{"available_kw": [30, 0, 0, 0]}],
        "battery": [{"capacity_kwh": 20, "capital_cost": 100, **equipment.get("battery", {})}],
        "generator": [
            {"max_kw": 10, "cost_per_kwh": 1, "capital_cost": 100, **equipment.get("unit", {})}
        ],
        "economics": {"project_years": 10, "discount_rate": 0},
    }
    return chronogrid.sweep(site, {"seed": [1]}, method="load-following", workers=0).rows[0]


def test_the_life_is_the_shorter_of_use_and_age():
    by_use = row(battery={"life_cycles": 4380}, unit={"life_hours": 8760})
    assert by_use["life_years"] == pytest.approx({"battery": 2, "generator": 4})
    assert by_use["net_present_cost"] == pytest.approx(100 * 10 / 2 + 100 * 10 / 4 + 10 * 21_900)
    both = row(
        battery={"life_cycles": 4380, "life_years": 3}, unit={"life_hours": 8760, "life_years": 3}
    )
    assert both["life_years"] == pytest.approx({"battery": 2, "generator": 3})


def test_a_unit_that_never_runs_is_salvaged_as_new():
    spare = row(unit={"life_hours": 8760, "count": 2, "cost_per_hour": 1})
    assert {spare["life_years"][f"generator_{number}"] for number in (1, 2)} == {4, None}
    assert spare["cash_flow"]["generator"] == pytest.approx(
        [-200, 0, 0, 0, -100, 0, 0, 0, -100, 0, 150]
    )


def test_the_cash_flow_by_year():
    terms = Economics(4, 0.1)
    figures = cash_flow_figures(ledger([("pv", Investment(1000, 600, 10, 2.5))], terms, 50), terms)
    assert figures["cash_flow"] == {
        "pv": pytest.approx([-1000, -10, -10, -610, 230]),  # 1 of 2.5 years is left at the end
        "operation": [0, -50, -50, -50, -50],
    }
    present = 1000 + 600 / 1.1**2.5 - 240 / 1.1**4 + 10 * 3.169865
    assert sum(figures["discounted_cash_flow"]["pv"]) == pytest.approx(-present)
    assert sum(figures["present_cost_by_equipment"]["pv"].values()) == pytest.approx(present)


@pytest.mark.parametrize(
    ("capital", "saving", "rate"),
    [(1000, 576.190476, 0.1), (1000, 500, 0), (600, 100, -0.5), (1000, -5, None), (0, 100, None)],
)
def test_the_rate_of_return(capital, saving, rate):
    terms = Economics(2, 0.06)
    system = ledger([("pv", Investment(capital, capital))], terms, 900 - saving)
    expected = None if rate is None else pytest.approx(rate, abs=1e-6)
    assert rate_of_return([system], [ledger([], terms, 900)]) == expected
