"""Rates in the format of OpenEI's Utility Rate Database. These ones are made up."""

import json
import warnings

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from chronogrid.errors import ChronogridWarning, InputError

FLAT = [[0] * 24] * 12
AFTERNOONS = [[0] * 12 + [1] * 6 + [0] * 6] * 12
RATE = {
    "label": "one",
    "energyratestructure": [[{"rate": 1, "adj": 0.5, "sell": 0.25}], [{"rate": 3, "unit": "kWh"}]],
    "energyweekdayschedule": AFTERNOONS,
    "energyweekendschedule": FLAT,
}
DEMAND = {
    "flatdemandstructure": [[{"rate": 10}], [{"rate": 20, "max": 100}, {"rate": 5}]],
    "flatdemandmonths": [0] * 6 + [1] + [0] * 5,
}
NET_BILLING = {"dgrules": "Net Billing Instantaneous"}
A_DAY = 18 * 1.5 + 6 * 3  # of 1 kW, on a weekday


@pytest.fixture
def bill(tmp_path, bills_for):
    def first_bills(content, grid_kw=(1,) * 24, keys=(), **time):
        path = tmp_path / "rate.json"
        path.write_text(content if isinstance(content, str) else json.dumps(content))
        return bills_for({"file": str(path), **dict(keys)}, grid_kw, **time)

    return first_bills


@pytest.mark.parametrize("content", [RATE, [RATE], {"items": [RATE]}])
def test_a_rate_is_found_however_it_is_wrapped(bill, content):
    with warnings.catch_warnings(action="error"):
        assert bill(content)[0]["energy"] == A_DAY


def test_the_bulk_downloads_names_are_read_too(bill):
    periods = [{"energyRateTiers": tiers} for tiers in RATE["energyratestructure"]]
    rate = {
        "energyRateStrux": periods,
        "energyWeekdaySched": AFTERNOONS,
        "energyWeekendSched": FLAT,
    }
    (month,) = bill(rate | {"fixedChargeFirstMeter": 120, "fixedChargeUnits": "$/year"})
    assert month["total"] == A_DAY + 10


def test_a_label_picks_one_of_several_rates(bill):
    rates = {"items": [RATE, RATE | {"label": "two", "fueladjustmentsmonthly": [0] * 6 + [1] * 6}]}
    assert bill(rates, keys={"label": "two"})[0]["energy"] == A_DAY + 24
    with pytest.raises(InputError, match=r"holds 2 rates.*one \(.*two \("):
        bill(rates)


def test_holidays_take_the_weekend_schedule(bill):
    assert bill(RATE, keys={"holidays": "US"}, start="2025-07-04")[0]["energy"] == 24 * 1.5


def test_daily_tiers_fixed_charges_minimums_and_export(bill):
    tiers = [{"rate": 1, "max": 10, "unit": "kWh daily", "sell": 0.5}, {"rate": 2}]
    rate = {"energyratestructure": [tiers], "mincharge": 100}
    rate |= {"fixedchargefirstmeter": 3, "fixedchargeunits": "$/day"}
    (month,) = bill(rate, [1] * 47 + [-4])
    assert [month[name] for name in ("energy", "fixed", "export", "total")] == [20 + 54, 6, 2, 100]


@pytest.mark.parametrize(
    "ratchet",
    [
        {"lookbackpercent": 0.8, "lookbackrange": 11},
        {"lookbackPercent": 0.8, "lookbackMonths": [False] * 6 + [True] + [False] * 5},
        {"demandratchetpercentage": [80] * 12},
    ],
)
def test_seasonal_demand_tiers_under_a_ratchet(bill, ratchet):
    months = bill(RATE | DEMAND | ratchet, [500, 100], start="2025-07-31T23:00")
    assert [month["demand"] for month in months] == [100 * 20 + 400 * 5, 400 * 10]


def test_blocks_in_kwh_per_kw_are_sized_by_the_ratchet(bill):
    blocks = [{"rate": 2, "max": 1, "unit": "kWh/kW"}, {"rate": 1}]
    rate = {"energyratestructure": [blocks], "lookbackpercent": 0.8, "lookbackrange": 11}
    months = bill(rate, [500, 300, 300], start="2025-07-31T23:00")
    assert [month["energy"] for month in months] == [500 * 2, 400 * 2 + 200]


def test_a_free_flat_charge_leaves_the_ratchet_to_the_time_of_use_one(bill):
    rate = RATE | {"lookbackpercent": 0.9, "flatdemandstructure": [[{"rate": 0}]]}
    rate |= {"demandratestructure": [[{"rate": 0}], [{"rate": 15}]]}
    rate |= {"demandweekdayschedule": AFTERNOONS, "demandweekendschedule": FLAT}
    with pytest.warns(ChronogridWarning, match="peak of all hours"):
        months = bill(rate, [0] * 12 + [200] + [10] * 35, start="2025-07-31")
    assert [month["demand"] for month in months] == [200 * 15, 180 * 15]


@pytest.mark.parametrize(
    ("kw", "energy"),
    [
        (1, 10 * 5 + 10 * 2 + 4),  # the block ends before its first step does
        (5, 30 * 5 + 20 * 4 + 50 * 2 + 20),
        (10, 30 * 5 + 30 * 4 + 40 * 3 + 100 * 2 + 40),
    ],
)
def test_steps_in_kwh_lie_within_their_block_in_kwh_per_kw(bill, kw, energy):
    steps = [(0, 10, "kWh/kW"), (5, 30, "kWh"), (4, 60, "kWh"), (3, 1e38, "kWh")]
    steps += [(2, 20, "kWh/kW"), (1, 1e38, "kWh/kW")]
    tiers = [dict(zip(("rate", "max", "unit"), step, strict=True)) for step in steps]
    assert bill({"energyratestructure": [tiers]}, [kw] * 24)[0]["energy"] == energy


def test_a_last_tier_marked_kwh_is_no_step(bill):
    tiers = [{"rate": 2, "max": 10, "unit": "kWh/kW"}, {"rate": 1, "unit": "kWh"}]
    assert bill({"energyratestructure": [tiers]})[0]["energy"] == 10 * 2 + 14


@pytest.mark.parametrize("field", ["coincidentrateschedule", "coincidentSchedule"])
def test_a_coincident_charge_reads_the_hours_of_its_schedule(bill, field):
    rate = RATE | {"coincidentratestructure": [[{"rate": 0}], [{"rate": 4, "adj": 1}]]}
    with pytest.warns(ChronogridWarning, match="utility's own peak"):
        (month,) = bill(rate | {field: AFTERNOONS}, [90] * 12 + [30] * 6, start="2025-07-05")
    assert month["demand"] == 30 * 5


@pytest.mark.filterwarnings("ignore::chronogrid.errors.ChronogridWarning")
@pytest.mark.parametrize(
    ("fields", "keys", "totals"),
    [
        ({"dgrules": "Net Metering"}, {}, [0, 3]),
        ({"usenetmetering": True}, {}, [0, 3]),
        ({}, {}, [0, 3]),
        ({}, {"export_price": 0.25}, [-4, 15]),
        ({"dgrules": "Net Metering"}, {"net_metering": False}, [-2, 15]),
        (NET_BILLING, {}, [-2, 15]),
        (NET_BILLING | {"mincharge": 5}, {}, [3, 15]),
        ({"dgrules": "Net Billing Hourly"}, {}, [0, 13]),
        ({"mincharge": 120, "minchargeunits": "$/year"}, {}, [0, 20]),
    ],
)
def test_each_rule_for_export(bill, fields, keys, totals):
    months = bill(RATE | fields, [-8, 10], keys, start="2025-07-31T23:00", export_limit_kw=10)
    assert [month["total"] for month in months] == totals


def test_a_surplus_lapses_where_it_does_in_sam_unless_told_otherwise(bill):
    rate = RATE | {"dgrules": "Net Metering"}
    rate["energyweekdayschedule"] = [[0] * 13 + [1] + [0] * 10] * 12
    grid_kw, time = [-8] + [0] * 23 + [10], {"start": "2025-07-31T13:00", "export_limit_kw": 10}
    with pytest.warns(ChronogridWarning, match="period 1 may lapse"):
        assert bill(rate, grid_kw, **time)[1]["total"] == 30
    assert bill(rate, grid_kw, {"roll_over_at": []}, **time)[1]["total"] == 6


def test_the_demand_window_is_the_meters_interval(bill):
    (month,) = bill(RATE | DEMAND | {"demandwindow": 30}, [80, 0], step_minutes=15)
    assert month["demand"] == 40 * 20


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"demandreactivepowercharge": 0.5}, "demandreactivepowercharge"),
        ({"coincidentratestructure": [[{"rate": 2}]]}, "coincidentratestructure"),
        ({"energyattrs": [{"Rider": "0.01"}]}, "energyattrs"),
        ({"somethingnew": 3}, "somethingnew"),
        ({"lookbackpercent": 0.5}, "lookbackpercent"),
        ({"dgrules": "Buy All Sell All"}, "Buy All Sell All"),
        ({"dgrules": "Barter"}, "Barter"),
        ({"dgrules": None}, "dgrules is missing"),
        (DEMAND | {"flatdemandunit": "kVA"}, "flatdemandunit"),
    ],
)
def test_what_is_not_modelled_is_named(bill, fields, named):
    with pytest.warns(ChronogridWarning, match=named):
        bill(RATE | NET_BILLING | fields, export_limit_kw=10)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"items": [', "line 1, column 12 is not JSON"),
        ({"items": []}, "holds no rate"),
        ({"error": {"code": "API_KEY_MISSING"}}, "download failed"),
        ({"label": "x", "name": "A summary"}, "detail=full"),
        (RATE | {"energyweekdayschedule": FLAT[:11]}, "energyweekdayschedule: .* 12 items, not 11"),
        (RATE | {"energyweekendschedule": [[0] * 23] * 12}, r"energyweekendschedule\[0\]"),
        (RATE | {"energyweekendschedule": [[2] * 24] * 12}, r"schedule\[0\]\[0\] is period 2"),
        (RATE | {"energyweekendschedule": None}, "energyweekendschedule is missing"),
        (RATE | DEMAND | {"flatdemandmonths": [2] * 12}, r"flatdemandmonths\[0\] is period 2"),
        (RATE | {"demandweekdayschedule": AFTERNOONS}, "demandratestructure is missing"),
        ({"energyratestructure": [[{"rate": "dear"}]]}, r"structure\[0\]\[0\].rate: .*'dear'"),
        ({"energyratestructure": [[{"rate": None}]]}, r"structure\[0\]\[0\].rate"),
        ({"energyratestructure": [[{"rate": float("nan")}]]}, "rate: .*finite"),
        ({"energyratestructure": [[{"rte": 1}]]}, "rte is no field"),
        ({"energyratestructure": [[{"rate": 1}, {"rate": 2}]]}, r"\[0\]\[0\].max is missing"),
        ({"energyratestructure": [[{"rate": 1, "unit": "therm"}]]}, '"therm"'),
        (RATE | {"fixedchargefirstmeter": 1, "fixedchargeunits": "$/week"}, "fixedchargeunits"),
    ],
)
def test_a_malformed_rate_names_its_field(bill, content, message):
    with pytest.raises(InputError, match=f"rate.json: .*{message}"):
        bill(content)


VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers(-2, 200) | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3)
        | inner.map(lambda value: [value] * 12)
        | st.dictionaries(st.sampled_from(["rate", "max", "unit", "adj"]), inner)
    ),
    max_leaves=6,
)
FIELDS = [*RATE, *DEMAND, "demandwindow", "lookbackpercent", "mincharge", "demandratestructure"]


@pytest.mark.filterwarnings("ignore::chronogrid.errors.ChronogridWarning")
@settings(derandomize=True, max_examples=60, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(FIELDS), VALUES)
def test_any_value_gives_a_bill_or_a_message(bill, field, value):
    try:
        (month,) = bill(RATE | DEMAND | {field: value})
    except InputError as error:
        assert "rate.json" in str(error)
    else:
        assert month["import_kwh"] == 24
