"""Each kind of bad input is refused with the file, the key and the cause."""

import copy
import math
import tomllib
import tracemalloc
import warnings
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel

from chronogrid.errors import ChronogridWarning, InputError
from chronogrid.scenarios.load import load_scenario
from chronogrid.scenarios.messages import models_in
from chronogrid.scenarios.scenario import Scenario
from chronogrid.scenarios.schema.root import ScenarioFile

SITE = """
[time]
start = 2023-07-03T00:00:00
steps = 2

[load]
power_kw = [100, 120]
unserved_price = 10

[[wind]]
name = "farm"
available_kw = [10, 90]

[[pv]]
available_kw = 30

[[generator]]
name = "diesel"
count = 2
min_kw = 40
max_kw = 100

[[battery]]
name = "main"
capacity_kwh = 180
initial_kwh = 0
charge_kw = 10
discharge_kw = 10
"""

MISTAKES = [
    (
        {"battery.main.charg_kw": 1},
        'battery "main": charg_kw is not a known key. Did you mean "charge_kw"?',
    ),
    ({"batery": []}, 'Did you mean "battery"?'),
    ({"time.seed": 3}, "Move it to the top of the file"),
    ({"load.unserved_price": None}, "load.unserved_price is missing"),
    ({"reserve.up.kw": 5}, "reserve: shortfall_price is missing"),
    ({"battery": {"capacity_kwh": 1}}, "Write [[battery]], not [battery]"),
    ({"time.steps": 2.5}, "time.steps is 2.5. It must be a whole number"),
    ({"time.steps": 0}, "time.steps is 0, out of range. It must be at least 1"),
    ({"time.start": 2023}, "time.start is 2023, which is no date"),
    ({"time.timezone": "Mars/Base"}, 'timezone "Mars/Base" is not known'),
    ({"time.timezone": "Europe/Berlin", "time.start": "2023-03-26T02:30"}, "Europe/Berlin skip"),
    ({"generator.diesel.max_kw": True}, "max_kw is true"),
    ({"generator.diesel.max_kw": "100 kW"}, "It must be a number"),
    ({"generator.diesel.max_kw": 1e200}, "Check its unit"),
    ({"generator.diesel.min_kw": 101}, "min_kw is 101, above max_kw (100)"),
    ({"generator.diesel.max_reserve_kw": math.nan}, "max_reserve_kw is nan"),
    ({"generator.diesel.cold_start_cost": 5}, "cold_start_cost is given without cold_after_hours"),
    ({"generator.diesel.start_ramp_kw": 30}, "could never start"),
    ({"generator.diesel.initial_hours": 0}, "neither on nor off"),
    ({"generator.diesel.fuel_price": 1}, "fuel_price prices no fuel"),
    ({"generator.diesel.mean_hours_to_failure": 100}, "without mean_hours_to_repair"),
    ({"generator.diesel.outage": [{"start": "2023-07-03", "hours": 1, "unit": 3}]}, "names unit 3"),
    ({"load.power_kw": [100]}, "load.power_kw has 1 values, fewer than time.steps (2)"),
    ({"load.power_kw": [100, math.nan]}, "load.power_kw (value 2) is nan"),
    ({"load.power_kw": [100, -1]}, "is -1 at 2023-07-03 01:00 (step 2), below 0"),
    ({"load.power_kw": "load.csv"}, "which is no series"),
    ({"load.power_kw": {"file": "absent.csv"}}, "absent.csv: no such file"),
    ({"load.power_kw": {"file": "a.csv", "colum": "x"}}, 'Did you mean "column"?'),
    ({"load.power_kw": {"flie": "a.csv"}}, 'Did you mean "file"?'),
    ({"load.power_kw": {"shape": [{"values": [1], "days": "weekdays"}]}}, "nothing for a Sunday"),
    ({"wind.farm.hub_height_m": 50}, "hub_height_m has no effect beside available_kw"),
    ({"wind.farm": {"rated_kw": 500}}, 'wind "farm" has no wind'),
    ({"pv.pv": {"rated_kw": 5}}, 'pv "pv" has no sun'),
    ({"pv.pv": {"rated_kw": 5}, "weather.ghi_w_m2": 9}, "needs the air's temperature"),
    ({"pv.pv": {"rated_kw": 5, "tilt_deg": 9}, "weather.ghi_w_m2": 9}, "needs latitude"),
    ({"pv.pv.inverter": "shared"}, 'is "shared", and no [[inverter]] has that name'),
    ({"tariff.import_price": 2}, "tariff needs a [grid]"),
    ({"wind.farm.name": "main"}, 'the name "main" is used twice'),
    ({"wind.farm.name": "diesel_2"}, 'the name "diesel_2" is used twice'),
    ({"wind.farm.name": "grid"}, "is reserved"),
    ({"wind.farm.name": "a\nb"}, "control character"),
    ({"battery.mian.charge_kw": 1}, 'no battery is named "mian". Did you mean "main"?'),
    ({"battery.main.finl_kwh": None}, "cannot be removed"),
    ({"battery.main.initial_kwh": 250}, "initial_kwh is 250, above capacity_kwh (180)"),
    (
        {"battery.main.final_kwh": 10, "battery.main.min_kwh": 20},
        "final_kwh is 10, below min_kwh (20)",
    ),
    (
        {"battery.main.final_kwh": 100},
        "final_kwh is 100, but 20 kWh is the most that can be reached",
    ),
    (
        {"battery.main.final_kwh": 0, "battery.main.initial_kwh": 100},
        "80 kWh is the least that can be reached",
    ),
    (
        {"battery.main.final_kwh": 20, "battery.main.self_discharge_per_hour": 0.5},
        "15 kWh is the most",
    ),
    (
        {"battery.main.final_kwh": 20, "generator": [], "wind": [], "pv.pv.available_kw": [3, 50]},
        "13 kWh is the most",
    ),
    (
        {"wind.farm.curtailable": False, "limits.wind_share": 0.5},
        "the 90 kW that must be taken is above limits.wind_share of the load (60 kW)",
    ),
    (
        {
            "wind.farm.curtailable": False,
            "limits.wind_fluctuation": True,
            "generator.diesel.count": 1,
        },
        "rises by 80 kW, and limits.wind_fluctuation allows 70 kW",
    ),
    (
        {"pv.pv.curtailable": False, "pv.pv.inverter": "i", "inverter.i": {"max_kw": 20}},
        'more than inverter "i" can pass',
    ),
]


@pytest.fixture
def site(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(SITE)
    return path


@pytest.mark.parametrize(("changes", "words"), MISTAKES, ids=[words for _, words in MISTAKES])
def test_a_mistake_is_named(site, changes, words):
    with pytest.raises(InputError) as refusal:
        load_scenario(site, changes)
    assert str(refusal.value).startswith(f"{site}: ")
    assert words in str(refusal.value)


def test_a_final_energy_that_can_just_be_reached_is_taken(site):
    assert load_scenario(site, {"battery.main.final_kwh": 20}).batteries[0].final_kwh == 20


def test_a_longer_list_is_cut_with_a_warning(site):
    with pytest.warns(ChronogridWarning, match="has 3 values, of which the first 2"):
        assert load_scenario(site, {"load.power_kw": [1, 2, 3]}).load_kw.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("name = “site”", "curly quotes"),
        ("seed = 1,5", "decimal point"),
        ("seed = 1\nseed = 2", "once"),
        ("seed = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:14],
)
def test_bad_toml_is_explained(site, line, words):
    site.write_text(line + SITE, "utf-8")
    with pytest.raises(InputError, match=words):
        load_scenario(site)


@pytest.mark.parametrize(
    ("source", "words"),
    [("pengu", 'Did you mean "penghu"'), ("run.h5", "open_result"), (42, "of type int")],
)
def test_what_is_no_scenario(source, words):
    with pytest.raises(InputError, match=words):
        load_scenario(source)


@pytest.mark.parametrize(
    "changes",
    [
        {"time.steps": 10**12},
        {"time.steps": 5_000_000, "time.step_minutes": 1, "generator.diesel.count": 1000},
        {"generator.diesel.count": 10**9},
        {"generator.more": {"count": 999, "max_kw": 1}},
        {"agent.horizon_hours": 1e9},
    ],
)
def test_limits_are_refused_before_allocating(site, changes):
    load_scenario(site)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"at most|above the limit"):
            load_scenario(site, {"load.power_kw": 5, **changes})
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def dotted_keys(model: type[BaseModel], prefix="", depth=0):
    for name, field in model.model_fields.items():
        yield prefix + name
        for inner in models_in(field.annotation) if depth < 2 else ():
            listed = "1." if isinstance(field.default, list) else ""
            if inner.__name__ != "SeriesFile":
                yield from dotted_keys(inner, f"{prefix}{name}.{listed}", depth + 1)


KEYS = sorted(set(dotted_keys(ScenarioFile)))
EDGES = [0, 1, -1, 2, 0.5, 24, 1e-300, 1e14, 1e300, math.inf, math.nan, "", "main", "2023-07-03"]
ATOMS = st.sampled_from(EDGES) | st.none() | st.booleans() | st.integers() | st.text(max_size=4)
VALUES = st.recursive(
    ATOMS | st.datetimes(datetime(1, 1, 1)),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from([key.split(".")[-1] for key in KEYS]), inner, max_size=3)
    ),
    max_leaves=4,
)


def loads_or_is_refused(source, changes=None):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", ChronogridWarning)
        try:
            assert isinstance(load_scenario(source, changes), Scenario)
        except InputError as error:
            assert str(error)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.dictionaries(st.sampled_from(KEYS), st.sampled_from(EDGES) | VALUES, max_size=2))
def test_any_keys_give_a_scenario_or_our_error(changes):
    document = tomllib.loads(SITE + "[grid]")
    before = copy.deepcopy(document)
    loads_or_is_refused(document, changes)
    assert document == before


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.integers(0, len(SITE)), st.integers(0, 9), st.binary(max_size=4))
def test_any_bytes_give_a_scenario_or_our_error(tmp_path_factory, at, cut, patch):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(SITE[:at].encode() + patch + SITE[at + cut :].encode())
    loads_or_is_refused(path)
