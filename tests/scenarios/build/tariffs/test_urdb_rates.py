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


def test_the_demand_window_is_the_meters_interval(bill):
    (month,) = bill(RATE | DEMAND | {"demandwindow": 30}, [80, 0], step_minutes=15)
    assert month["demand"] == 40 * 20


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"demandreactivepowercharge": 0.5}, "demandreactivepowercharge"),
        ({"coincidentratestructure": [[{"rate": 2}]]}, "coincidentratestructure"),
        ({"mincharge": 5, "minchargeunits": "$/year"}, "mincharge"),
        ({"energyattrs": [{"Rider": "0.01"}]}, "energyattrs"),
        ({"somethingnew": 3}, "somethingnew"),
        ({"lookbackpercent": 0.5}, "lookbackpercent"),
        ({"dgrules": "Net Metering"}, "dgrules"),
        (DEMAND | {"flatdemandunit": "kVA"}, "flatdemandunit"),
    ],
)
def test_what_is_not_modelled_is_named(bill, fields, named):
    with pytest.warns(ChronogridWarning, match=named):
        bill(RATE | fields, export_limit_kw=10)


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
