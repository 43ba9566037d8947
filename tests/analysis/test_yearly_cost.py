"""A year has twelve months' charges, whatever span stands for it."""

import numpy as np
import pytest

import chronogrid

pytestmark = pytest.mark.filterwarnings("ignore::chronogrid.ChronogridWarning")
MONTHLY = {"import_price": 0.25, "fixed_charge": 30, "demand_price": 10}
SPANS = [
    ("2025-01-01T00:00:00", 60, 24),
    ("2025-02-10T06:00:00", 60, 6),
    ("2025-01-29T12:00:00", 720, 14),
    ("2025-01-01T00:00:00", 1440, 32),
    ("2025-03-15T00:00:00", 1440, 365),
    ("2025-03-15T12:00:00", 1440, 365),
    ("2024-01-01T00:00:00", 1440, 365),
    ("2025-01-01T00:00:00", 1440, 730),
]


def rows(start, minutes, steps, tariff, load_kw=10):
    site = {
        "time": {"start": start, "steps": steps, "step_minutes": minutes},
        "load": {"power_kw": load_kw, "unserved_price": 10},
        "pv": [{"available_kw": 2, "capital_cost": 25_000}],
        "grid": {"export_limit_kw": 10},
        "tariff": tariff,
    }
    vary = {"pv.pv.count": [0, 1]}
    return chronogrid.sweep(site, vary, method="load-following", workers=0).rows


@pytest.mark.parametrize("span", SPANS)
def test_monthly_charges_are_paid_twelve_times_and_daily_ones_365(span):
    _, row = rows(*span, MONTHLY)
    assert row["yearly_cost"] == pytest.approx(8 * 8760 * 0.25 + 12 * (30 + 80))
    assert row["payback_years"] == pytest.approx(25_000 / (2 * 8760 * 0.25 + 12 * 20))
    daily = {
        "fixed_charge_per_day": 2,
        "demand_price": 1,
        "demand_period": "day",
        "import_price": 0.25,
    }
    assert rows(*span, daily)[1]["yearly_cost"] == pytest.approx(17_520 + 365 * (2 + 8))


@pytest.mark.parametrize(
    ("tariff", "cost"),
    [
        ({"import_price": 0.01, "minimum_charge": 100}, 1200),
        ({"import_price": 0.01, "minimum_charge": 50}, 700.8),
        ({"import_price": 0.01, "minimum_charge_per_year": 900}, 900),
        ({"contract_kw": 20, "contract_price": 5}, 1200),
        (
            {"import_price": 0.25, "tier": [{"above_kwh": 4960, "extra_price": 0.1}]},
            17_520 + 0.1 * (192 - 160) * 365,
        ),
        (
            {
                "net_metering": True,
                "import_price": 0.25,
                "tier": [{"above_kwh": 4960, "extra_price": 0.1}],
            },
            17_520 + 0.1 * (192 - 160) * 365,
        ),
    ],
)
def test_a_day_has_its_share_of_minimums_and_tiers(tariff, cost):
    assert rows(*SPANS[0], tariff)[1]["yearly_cost"] == pytest.approx(cost)


def test_a_year_from_mid_march_costs_what_the_same_year_from_january_does():
    load_kw = np.random.default_rng(1).uniform(5, 20, 365)
    january = rows("2025-01-01T00:00:00", 1440, 365, MONTHLY, load_kw)[1]
    march = rows("2025-03-15T00:00:00", 1440, 365, MONTHLY, np.roll(load_kw, -73))[1]
    assert march["cost"] > january["cost"] == january["yearly_cost"]
    assert march["yearly_cost"] == pytest.approx(january["yearly_cost"])
