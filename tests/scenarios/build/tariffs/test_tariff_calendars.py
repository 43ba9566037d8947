"""Seasons, kinds of day and hours, on the wall clock."""

import numpy as np
import pytest

from chronogrid.errors import ChronogridWarning, InputError

PEAK = {"name": "peak", "days": "weekdays", "hours": "08:00-20:00", "import_price": 3}
REST = {"name": "rest", "import_price": 1}
TAIPOWER = {"rate": "taipower", "contract_kw": 100}
HALVES = [
    {"name": "warm", "start": "05-16", "end": "10-15"},
    {"name": "cool", "start": "10-16", "end": "05-15"},
]


def test_a_year_that_starts_on_a_saturday_begins_with_two_off_peak_days(tariff_for):
    price = tariff_for({"period": [PEAK, REST]}, 72, "2022-01-01").import_price
    assert price.tolist() == [1] * (48 + 8) + [3] * 12 + [1] * 4


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_periods_follow_the_wall_clock_when_it_changes(tariff_for, bills_for, day, hours):
    keys = {"period": [PEAK | {"days": "all"}, REST], "fixed_charge_per_day": 7}
    time = {"start": day, "timezone": "Europe/Berlin"}
    assert tariff_for(keys, hours, **time).import_price.tolist() == (
        [1] * (hours - 16) + [3] * 12 + [1] * 4
    )
    (bill,) = bills_for(keys, [1] * hours, **time)
    assert (bill["import_kwh"], bill["energy"], bill["fixed"]) == (hours, hours + 24, 7)


def test_the_repeated_hour_is_a_meter_interval_of_its_own(bills_for):
    grid_kw = [0] * 8 + [100] * 4 + [0] * 8
    time = {"start": "2025-10-26", "timezone": "Europe/Berlin", "step_minutes": 15}
    assert bills_for({"meter_minutes": 60}, grid_kw, **time)[0]["peak_kw"] == 100


def test_a_step_that_a_period_cuts_pays_each_price_for_its_share(tariff_for):
    night = {"name": "night", "hours": "22:30-07:30", "import_price": 1}
    keys = {"period": [night, {"name": "day", "import_price": 3}]}
    assert tariff_for(keys).import_price.tolist() == [1] * 7 + [2] + [3] * 14 + [2, 1]
    assert tariff_for(keys, 96, step_minutes=15).import_price[29:31].tolist() == [1, 3]


def test_a_step_over_midnight_takes_the_next_days_price_too(tariff_for):
    keys = {"period": [PEAK | {"hours": "0-24"}, REST]}
    assert tariff_for(keys, 2, "2025-07-04T23:30").import_price.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("day", "prices"),
    [
        ("2025-05-15", [2.32] * 6 + [5.47] * 5 + [2.32] * 3 + [5.47] * 10),
        ("2025-05-16", [2.53] * 9 + [5.85] * 7 + [9.39] * 6 + [5.85] * 2),
        ("2025-05-17", [2.53] * 9 + [2.60] * 15),
        ("2025-05-18", [2.53] * 24),
        ("2025-10-10", [2.53] * 24),  # National Day, a Friday
        ("2025-10-15", [2.53] * 9 + [5.85] * 7 + [9.39] * 6 + [5.85] * 2),
        ("2025-10-18", [2.32] * 6 + [2.41] * 5 + [2.32] * 3 + [2.41] * 10),
        ("2025-01-29", [2.32] * 24),  # the lunar new year, a Wednesday
    ],
)
def test_taipower_by_season_and_day(tariff_for, day, prices):
    assert tariff_for(TAIPOWER, start=day).import_price.tolist() == prices


def test_holidays_by_region_and_by_list(tariff_for):
    keys = {"period": [PEAK, REST], "holidays": "DE-BY", "extra_holidays": ["2025-01-08"]}
    noon_prices = tariff_for(keys, 72, "2025-01-06").import_price[12::24]
    assert noon_prices.tolist() == [1, 3, 1]  # Epiphany is a holiday in Bavaria


def test_the_leap_day_joins_the_day_before_it(tariff_for):
    seasons = [
        {"name": "winter", "start": "12-01", "end": "02-28"},
        {"name": "other", "start": "03-01", "end": "11-30"},
    ]
    keys = {"season": seasons, "adjustment_price": {"winter": 2, "other": 1}, "import_price": 10}
    assert tariff_for(keys, 72, "2024-02-28").import_price[::24].tolist() == [12, 12, 11]


def test_a_price_series_adds_to_the_periods(tariff_for):
    keys = {"period": [PEAK, REST], "import_price": np.arange(24.0)}
    assert tariff_for(keys).import_price[7:9].tolist() == [8, 11]


def test_taipower_without_a_contract_says_what_it_assumes(bills_for):
    with pytest.warns(ChronogridWarning, match="contract_kw is not given"):
        assert bills_for({"rate": "taipower"}, [10])[0]["demand"] == pytest.approx(2236)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"period": [PEAK | {"hours": "0-8"}]},
            'none from 08:00 to 24:00 on Mondays, after "peak"',
        ),
        (
            {"period": [PEAK, REST | {"hours": "19:30-08:00"}]},
            '"rest": overlaps "peak" from 19:30 to 20:00 on Mondays',
        ),
        (
            {"period": [REST | {"days": ["weekdays", "weekends"]}], "holidays": "TW"},
            "none from 00:00 to 24:00 on holidays",
        ),
        ({"period": [REST, REST | {"name": "more"}]}, '"more": overlaps "rest"'),
        ({"season": HALVES[:1]}, "season: there is none from 01-01 to 05-15"),
        (
            {"season": [HALVES[0], HALVES[1] | {"end": "05-20"}]},
            'overlaps "warm" from 05-16 to 05-20',
        ),
        (
            {"season": HALVES, "period": [PEAK | {"seasons": "hot"}]},
            '"peak" names the season "hot"',
        ),
        ({"season": HALVES, "demand_price": {"warm": 1}}, 'no value for the season "cool"'),
        ({"season": [HALVES[0] | {"end": "02-30"}]}, '"warm": end is "02-30"'),
        ({"period": [PEAK | {"hours": "8:00-25:00"}]}, '"peak": hours has "25:00"'),
        ({"period": [PEAK | {"hours": "8-8"}]}, "has no length"),
        ({"period": [PEAK | {"days": "workdays"}]}, '"peak": days has "workdays"'),
        ({"holidays": "Atlantis"}, 'holidays: "Atlantis" is not known'),
        ({"rate": "taipowr"}, 'Did you mean "taipower"'),
        ({"demand": [{"name": "d", "price": 1, "during": ["peek"]}]}, 'during names "peek"'),
        ({"meter_minutes": 90}, "meter_minutes is 90, and steps of 60"),
        ({"ratchet": 80, "demand_price": 1}, "ratchet has 80"),
        ({"ratchet": 0.8}, "ratchet: acts on demand_price"),
        ({"contract_kw": 100}, "contract_kw has no price"),
        ({"tier": [{"above_kwh": 9, "extra_price": 1}] * 2}, "tier 2 begins no higher"),
    ],
)
def test_a_mistake_is_named(tariff_for, keys, message):
    with pytest.raises(InputError, match=message):
        tariff_for(keys)
