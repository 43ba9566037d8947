"""Bills worked by hand. The fixture also holds the audit's own derivation against each."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chronogrid.components.meter import Meter
from chronogrid.errors import ChronogridWarning

JULY = 31 * 24
EVERYTHING = {
    "rate": "taipower",
    "contract_kw": 60,
    "export_price": 1.5,
    "tier": [{"above_kwh_per_day": 300, "extra_price": 1}],
    "demand_price": 9,
    "ratchet": 0.9,
    "demand": [{"name": "evening", "price": 4, "during": ["peak"], "period": "day"}],
    "minimum_charge": 20_000,
    "meter_minutes": 60,
}


def column(bills, name):
    return [bill[name] for bill in bills]


def test_a_ratchet_bills_august_on_four_fifths_of_julys_peak(bills_for):
    grid_kw = [500] + [100] * (2 * JULY - 1)
    assert column(bills_for({"demand_price": 10, "ratchet": 0.8}, grid_kw), "demand") == [
        5000,
        4000,
    ]


def test_a_ratchet_forgets_and_does_not_feed_on_itself(bills_for):
    keys = {"demand_price": 1, "ratchet": 0.5, "ratchet_months": 2, "previous_peaks_kw": [900, 400]}
    bills = bills_for(keys, [100] * 92, step_minutes=1440)
    assert column(bills, "demand") == [450, 200, 100]


def test_a_ratchet_may_remember_some_months_only(bills_for):
    keys = {"demand_price": 1, "ratchet": 1, "ratchet_set_in": [8]}
    bills = bills_for(keys, [500] * 31 + [300] * 31 + [100], step_minutes=1440)
    assert column(bills, "demand") == [500, 300, 300]


def test_the_peak_before_the_study_holds_until_the_month_ends(bills_for):
    keys = {"demand_price": 1, "initial_peak_kw": 300}
    assert column(bills_for(keys, [250, 250], start="2025-07-31T23:00"), "demand") == [300, 250]


def test_a_quarter_hour_meter_averages_a_one_minute_spike(bills_for):
    grid_kw = [100] * 20 + [400] + [100] * 39
    keys = {"demand_price": 1, "meter_minutes": 15}
    assert bills_for(keys, grid_kw, step_minutes=1)[0]["demand"] == 120
    assert bills_for({"demand_price": 1}, grid_kw, step_minutes=1)[0]["demand"] == 400


def test_export_within_an_interval_does_not_offset_demand(bills_for):
    assert bills_for({"meter_minutes": 30}, [100, -100], step_minutes=15)[0]["peak_kw"] == 50


def test_each_day_begun_pays_its_peak_in_full(bills_for):
    keys = {"demand_price": 2, "demand_period": "day"}
    assert bills_for(keys, [10, 30, 20], start="2025-07-01T22:00")[0]["demand"] == 2 * (30 + 20)


@pytest.mark.parametrize(("peak_kw", "rates"), [(60, 100), (105, 110), (130, 100 + 20 + 60)])
def test_taipower_charges_twice_then_three_times_beyond_the_contract(bills_for, peak_kw, rates):
    (bill,) = bills_for({"rate": "taipower", "contract_kw": 100}, [0] * 17 + [peak_kw])
    assert bill["demand"] == pytest.approx(223.6 * rates)


@pytest.mark.parametrize(
    ("peaks_kw", "added"),
    [
        ({17: 1300}, 178_880),
        ({11: 1300}, 133_520),
        ({3: 1300}, 35_760),
        ({24 + 12: 1300}, 35_760),  # a Saturday
        ({17: 1300, 11: 1300, 3: 1200}, 178_880),
        ({17: 1050, 11: 1300, 3: 1320}, 223.6 * 100 + 166.9 * (200 + 450) + 44.7 * 40),
    ],
)
def test_taipower_prices_each_periods_excess_beyond_the_earlier_ones(bills_for, peaks_kw, added):
    grid_kw = np.full(2 * 96, 500)
    grid_kw[[4 * hour for hour in peaks_kw]] = list(peaks_kw.values())
    keys = {"rate": "taipower", "contract_kw": 1000}
    (bill,) = bills_for(keys, grid_kw, start="2025-08-01", step_minutes=15)
    assert bill["demand"] == pytest.approx(223_600 + added)


def test_taipower_takes_half_the_contract_for_a_whole_month_without_use(bills_for):
    bills = bills_for({"rate": "taipower", "contract_kw": 100}, [1] + [0] * 2 * JULY)
    assert column(bills, "demand") == pytest.approx([22_360, 11_180, 22_360])


def test_taipowers_off_peak_days_of_2026(tariff_for):
    keys = {"rate": "taipower", "contract_kw": 1}
    tariff = tariff_for(keys, 365, "2026-01-01", step_minutes=1440)
    days = [str(day)[5:] for day in np.datetime64("2026-01-01") + np.flatnonzero(tariff.holiday)]
    assert days == [
        *("01-01", *(f"02-{day}" for day in range(15, 22)), "02-28", "04-04", "04-05", "05-01"),
        *("06-19", "09-25", "09-28", "10-10", "10-25", "12-25"),
    ]


def test_other_periods_beside_taipower_leave_one_price_for_excess(bills_for):
    keys = {"rate": "taipower", "contract_kw": 100, "period": [{"name": "flat"}]}
    with pytest.warns(ChronogridWarning, match="excess_period"):
        assert bills_for(keys, [105])[0]["demand"] == pytest.approx(223.6 * 110)


def test_each_demand_charge_has_its_own_history_or_else_the_tariffs(bills_for):
    charge = {"ratchet": 0.8, "hours": "11-21"}
    demands = [
        charge | {"name": "own", "price": 15, "previous_peaks_kw": [300]},
        charge | {"name": "the tariff's", "price": 3},
        charge | {"name": "none", "price": 1, "previous_peaks_kw": []},
    ]
    (bill,) = bills_for({"demand": demands, "previous_peaks_kw": [500]}, [100] * 24)
    assert bill["demand"] == 240 * 15 + 400 * 3 + 100


def test_a_month_in_two_seasons_pays_the_contract_by_its_days_in_each(bills_for):
    (bill,) = bills_for({"rate": "taipower", "contract_kw": 100}, [0], start="2025-05-01")
    assert bill["demand"] == pytest.approx(100 * (15 * 166.9 + 16 * 223.6) / 31)


def test_a_time_of_use_demand_charge_reads_its_own_hours_in_tiers(bills_for):
    evening = {"name": "evening", "hours": "17:30-20:00", "price": 10}
    keys = {"demand": [evening | {"tier": [{"above_kw": 50, "price": 4}]}]}
    grid_kw = [200] * 17 + [80, 70, 60] + [200] * 4
    assert bills_for(keys, grid_kw)[0]["demand"] == 50 * 10 + 30 * 4


def test_energy_tiers_start_again_each_month(bills_for):
    tiers = [{"above_kwh": 100, "import_price": 2}, {"above_kwh": 250, "import_price": 5}]
    bills = bills_for({"import_price": 1, "tier": tiers}, [150] * 3, start="2025-07-31T22:00")
    assert column(bills, "energy") == [100 + 300 + 250, 100 + 100]


def test_periods_share_the_tiers_by_their_share_of_the_import(bills_for):
    day = {"name": "day", "hours": "1-24", "import_price": 2}
    night = {
        "name": "night",
        "import_price": 1,
        "tier": [{"above_kwh_per_kw": 1, "import_price": 9}],
    }
    # 400 kWh against a threshold of 300: a quarter of the night's 100 kWh is in the second tier.
    assert bills_for({"period": [day, night]}, [100, 300])[0]["energy"] == 600 + 75 + 25 * 9


def test_the_minimum_lifts_what_is_left_after_export(bills_for):
    keys = {"import_price": 2, "export_price": 1, "fixed_charge": 3}
    assert bills_for(keys, [10, -50])[0]["total"] == -27
    (bill,) = bills_for(keys | {"minimum_charge_per_day": 5}, [10, -50])
    assert (bill["export"], bill["minimum"], bill["total"]) == (50, 32, 5)


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.lists(st.floats(-50, 150), min_size=1, max_size=12), st.integers(0, 47))
def test_a_bill_is_the_same_at_shorter_steps(bills_for, pattern_kw, hour):
    hourly_kw, start = np.resize(pattern_kw, 60), str(np.datetime64("2025-07-30T00") + hour)
    hourly = bills_for(EVERYTHING, hourly_kw, start=start)
    finer = bills_for(EVERYTHING, hourly_kw.repeat(4), start=start, step_minutes=15)
    assert finer == [pytest.approx(bill, abs=1e-6) for bill in hourly]


def test_a_meter_goes_on_from_its_state_at_any_step(tariff_for):
    tariff = tariff_for(EVERYTHING, 60, "2025-07-31T15:00", step_minutes=15)
    unbroken, state = Meter(tariff), Meter(tariff).state()
    for grid_kw in np.random.default_rng(0).uniform(-20, 200, 60).tolist():
        resumed = Meter(tariff)
        resumed.restore(json.loads(json.dumps(state)))
        assert resumed.record(grid_kw) == unbroken.record(grid_kw)
        state = resumed.state()
