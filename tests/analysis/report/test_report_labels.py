"""Keys and numbers in a reader's words."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chronogrid.analysis.report import words
from chronogrid.analysis.report.labels import design, in_words, quantity
from chronogrid.scenarios.messages import models_in
from chronogrid.scenarios.schema.root import ScenarioFile


def test_every_key_of_the_schema_reads_as_words_with_its_unit():
    tables = [(ScenarioFile, "")]
    for model, path in tables:
        for name, field in model.model_fields.items():
            key = path + (field.alias or name)
            own = quantity(key, "EUR")
            assert not re.search(r"[_.`]|\bkwh?\b", own.heading), key
            assert bool(own.unit) == bool((field.json_schema_extra or {}).get("unit")), key
            item = "*." * (getattr(field.annotation, "__origin__", None) is list)
            if key.count(".") < 3 and getattr(field.annotation, "__origin__", None) is not dict:
                tables += [(inner, f"{key}.{item}") for inner in models_in(field.annotation)]
    assert len(tables) > 30


@pytest.mark.parametrize(
    ("key", "value", "label", "text"),
    [
        ("wind.wind.rated_kw", 1390.2, "Wind rated power", "1,390 kW"),
        ("battery.a.b.min_share", 0.1, "Battery “a.b” minimum share", "10 %"),
        ("generator.2.fuel_price", 1.3, "Generator 2 fuel price", "1.3 EUR per L"),
        ("economics.discount_rate", 0.05, "Economics discount rate", "5 % per year"),
        ("network.max_voltage_pu", 1.0499, "Network maximum voltage", "1.0499 pu"),
        ("vehicle.van.sessions.2.arrival_kwh", 9, "Vehicle “van” sessions 2 arrival", "9 kWh"),
        ("curtailed_kwh", 12.5, "Curtailed energy", "12.5 kWh"),
        ("net_present_cost", 12_512_344, "Net present cost", "12.5 million EUR"),
        ("energy_kwh.grid_import", 3, "Grid import energy", "3 kWh"),
        ("survival_24h", 0.99996, "Chance of surviving 24 h", "99.996 %"),
        ("seed", 2025, "Seed", "2025"),
    ],
)
def test_a_key_has_a_label_and_its_value_a_unit(key, value, label, text):
    own = quantity(key, "EUR")
    assert (own.label, own.text(value)) == (label, text)


def test_a_rating_of_one_of_several_is_not_given_as_the_whole():
    sizes = {"wind.wind.rated_kw": 500, "pv.roof.rated_kw": 0}
    assert design(sizes, "", {"wind_kw": 500, "pv_kw": 0}) == "500 kW of wind and no PV “roof”"
    assert design(sizes, "", {"wind_kw": 1000}).startswith("wind rated at 500 kW (1,000 kW of wind")


def test_a_design_says_when_it_is_built():
    sizes = {"pv.pv.rated_kw": 400, "wind.wind.count": 0}
    years = {"pv.pv.built_in_year": 7, "wind.wind.built_in_year": 2, "battery.*.built_in_year": 0}
    assert design(sizes | years) == (
        "400 kW of PV in year 7, no wind turbines and battery built at the start"
    )


def test_a_message_loses_its_keys_and_keeps_the_users_names():
    kept = 'solar_park, "spare_kw", load.csv, pv.csv and data/load_kw'
    assert in_words(f"pv.pv.rated_kw is 800 (0..800), above `max_kw`: {kept}") == (
        f"PV rated power is 800 kW (0 to 800), above maximum power: {kept}"
    )


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.floats(1.04, 1.06))
def test_a_voltage_reads_as_its_limit_only_if_it_is(voltage_pu):
    shown = float(words.beside(voltage_pu, [0.95, 1.05]))
    assert shown == pytest.approx(voltage_pu, abs=5.1e-5)
    assert (shown == 1.05) == (abs(voltage_pu - 1.05) <= 1e-6)
