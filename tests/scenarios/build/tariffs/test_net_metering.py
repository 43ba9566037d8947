"""Net metering and the other rules for export, by hand. `bills_for` asks the audit too."""

import copy
import json
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chronogrid
from chronogrid.analysis.audit.billing import audit_bill
from chronogrid.components.meter import Meter, monthly_bills
from chronogrid.errors import ChronogridWarning, InputError

FLAT = {"net_metering": True, "import_price": 0.1}
TIERED = FLAT | {"tier": [{"above_kwh": 80, "import_price": 0.3}]}
PERIODS = [
    {"name": "evening", "hours": "23-24", "import_price": 3},
    {"name": "rest", "import_price": 1},
]
TIMED = {"net_metering": True, "period": PERIODS}


@pytest.fixture(scope="module")
def bills(bills_for):
    """Two steps in July, the second in the evening, and the rest in August."""
    return partial(bills_for, start="2025-07-31T22:00", export_limit_kw=1000)


def column(bills, name="total"):
    return pytest.approx([bill[name] for bill in bills])


def test_tiers_count_what_is_left_after_export(bills):
    assert column(bills(TIERED, [100, -40])) == [6]


@pytest.mark.parametrize("study", [chronogrid.schedule, chronogrid.simulate])
def test_a_site_exports_its_surplus_and_is_billed_on_the_rest(study):
    site = {
        "time": {"start": "2025-04-01", "steps": 2},
        "load": {"power_kw": [100, 0], "unserved_price": 10},
        "grid": {"export_limit_kw": 100},
        "pv": [{"available_kw": [0, 40]}],
        "tariff": TIERED,
    }
    result = study(chronogrid.load_scenario(site))
    assert result.summary["violations"] == []
    assert result.tables["bills"]["total"].tolist() == pytest.approx([6])


def test_kwh_left_over_come_off_the_next_months_top_tier(bills):
    months = bills(TIERED, [10, -40, 120])
    assert column(months) == [0, 8 + 3]
    assert column(months, "carried_kwh") == [30, 0]


def test_a_later_surplus_refunds_no_earlier_month(bills):
    assert column(bills(FLAT, [50, 0, -50])) == [5, 0]


@pytest.mark.parametrize("keys", [{}, {"true_up_month": 7}])
def test_the_true_up_is_paid_at_the_years_end_and_nothing_rolls_past_it(bills, keys):
    start = "2025-07-31T23:00" if keys else "2025-12-31T23:00"
    months = bills(FLAT | keys | {"true_up_price": 0.03}, [-100, 50], start=start)
    assert column(months) == [-3, 5]
    assert column(months, "export") == [3, 0]


def test_the_studys_end_settles_too_after_the_minimum_charge(bills):
    keys = FLAT | {"true_up_price": 0.03, "minimum_charge": 10, "fixed_charge": 4}
    months = bills(keys, [-200, 0, 100])
    assert column(months) == [10, 10 - 3]
    assert column(months, "minimum") == [6, 6]


def test_export_leaves_the_demand_charge_alone(bills):
    assert column(bills(FLAT | {"demand_price": 2}, [30, -100])) == [60]


def test_each_period_nets_and_rolls_on_its_own(bills):
    months = bills(TIMED, [-50, 10, 20, *[0] * 22, 5])
    assert column(months) == [30, 15]


def test_the_true_up_pays_for_the_surplus_of_all_periods_together(bills):
    assert column(bills(TIMED | {"true_up_price": 0.5}, [-50, 10])) == [30 - 20]


def test_a_series_of_few_prices_nets_as_periods_do(bills):
    keys = {"net_metering": True, "import_price": [1, 3, 1.5, 3.5]}
    assert column(bills(keys, [-50, 10, 60, 2])) == [30, 15 + 7]


def test_a_period_that_ends_with_its_season_hands_on_to_the_one_with_its_hours(bills):
    seasons = [
        {"name": "first", "start": "01-01", "end": "07-31"},
        {"name": "second", "start": "08-01", "end": "12-31"},
    ]
    late = {"name": "late", "seasons": "second", "hours": "22-24", "import_price": 5}
    keys = TIMED | {"season": seasons}
    keys["period"] = [PERIODS[0] | {"seasons": "first"}, late, PERIODS[1]]
    assert column(bills(keys, [0, -10, 7, *[0] * 22, 12])) == [0, 7 + 10]


def test_a_carried_credit_pays_later_energy_only(bills):
    keys = {"import_price": 1, "export_price": 0.5, "export_credit": "carried", "fixed_charge": 2}
    months = bills(keys | {"minimum_charge": 2}, [4, -20, 3])
    assert column(months) == [4 + 2, 2 - 7]


def test_tiers_in_order_charge_the_period_in_which_they_are_reached(bills):
    evening = PERIODS[0] | {"tier": [{"above_kwh": 10, "extra_price": 4}]}
    keys = {"period": [evening, PERIODS[1]]}
    assert column(bills(keys, [10, 10])) == [40 + 20]
    assert column(bills(keys | {"tiers_in_order": True}, [10, 10])) == [40 + 40]


def test_an_export_price_is_not_dropped_in_silence(bills):
    with pytest.warns(ChronogridWarning, match="export_price is not paid"):
        assert column(bills(FLAT | {"export_price": 1}, [10, -4])) == [0.6]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"true_up_price": 0.03}, "true_up_price is for net metering"),
        (FLAT | {"import_price": list(range(24))}, "import_price has 24 in 2025-07"),
        ({"tier_demand": "peak"}, 'tier_demand is "peak"'),
        (
            {"contract_kw": 1, "contract_price": 1, "excess_period": [{"during": ["peak"]}]},
            'excess_period 1: during names "peak"',
        ),
    ],
)
def test_bad_keys_are_named(tariff_for, keys, message):
    with pytest.raises(InputError, match=message):
        tariff_for(keys, export_limit_kw=1)


@pytest.mark.parametrize(
    ("keys", "broken"),
    [
        (TIERED, {"net_metering": False}),
        (TIMED, {"roll_over_at": ["23:00"]}),
        (FLAT | {"true_up_price": 0.03}, {"true_up_price": 0}),
        ({"export_price": 1, "export_credit": "carried"}, {"export_credit": "same-month"}),
        ({"minimum_charge_per_year": 12}, {"minimum_charge_per_year": 0}),
        ({"rate": "taipower", "contract_kw": 5}, {"excess_period": []}),
        (
            {"demand": [{"name": "a", "price": 1, "ratchet": 1, "previous_peaks_kw": [99]}]},
            {"demand": [{"name": "a", "price": 1, "ratchet": 1}]},
        ),
    ],
)
def test_the_audit_catches_bills_that_leave_out_a_rule(keys, broken):
    site = {
        "time": {"start": "2025-07-31T22:00", "steps": 3},
        "load": {"power_kw": 0, "unserved_price": 1000},
        "grid": {"export_limit_kw": 100},
    }
    right, wrong = (chronogrid.load_scenario(site | {"tariff": t}) for t in (keys, keys | broken))
    grid_kw = np.array([-100.0, 10, 20])
    findings = [
        audit_bill(right, grid_kw, {"bills": monthly_bills(scenario.tariff, grid_kw)})[1]
        for scenario in (right, wrong)
    ]
    assert findings[0] == [] and "should be" in findings[1][0]


RULES = [
    {"net_metering": True, "true_up_price": 0.4},
    {"net_metering": True, "roll_over_at": ["05:00"], "minimum_charge_per_year": 9000},
    {"export_price": 0.7, "export_credit": "carried", "tiers_in_order": True},
    {"export_price": 0.7, "export_credit": "paid-out"},
]


@settings(derandomize=True, max_examples=24, deadline=None)
@given(st.sampled_from(RULES), st.integers(0, 999), st.integers(0, 279))
def test_meter_and_audit_agree_and_the_meter_resumes_anywhere(bills, tariff_for, rule, seed, stop):
    tier = {"above_kwh": 300, "within_kwh_per_kw": 20, "extra_price": 2}
    keys = rule | {"period": [PERIODS[0] | {"tier": [tier]}, PERIODS[1]], "minimum_charge": 300}
    keys |= {"tier": [{"above_kwh_per_kw": 30, "extra_price": -0.2}], "true_up_month": 8}
    keys |= {"tier_demand": "demand_price", "ratchet": 0.9, "demand_price": 0}
    rng = np.random.default_rng(seed)
    grid_kw = rng.normal(rng.normal(0, 4, 4).repeat(70), 5)
    time = {"start": "2025-07-20", "step_minutes": 480, "export_limit_kw": 100}
    whole = bills(keys, grid_kw, **time)

    tariff = tariff_for(keys, len(grid_kw), **time)
    meter, resumed = Meter(tariff), Meter(tariff)
    before = list(map(meter.record, grid_kw[:stop].tolist()))
    state = copy.deepcopy(meter.state())
    meter.price_month(tariff.month[stop], meter.month, meter.carried)
    assert meter.state() == state
    resumed.restore(json.loads(json.dumps(state)))
    assert list(filter(None, [*before, *map(resumed.record, grid_kw[stop:].tolist())])) == whole
