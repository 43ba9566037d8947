"""Lives by use, and their cash flow, by hand."""

import pytest

import chronogrid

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
