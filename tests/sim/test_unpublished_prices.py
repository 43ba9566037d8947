"""A run knows tomorrow's market prices only once they are published. Every figure is made up."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chronogrid
from chronogrid.components.prices import KnownTariff
from chronogrid.errors import ChronogridWarning, InputError

STEPS = 72
TIMES = pd.date_range("2024-03-13", periods=STEPS, freq="h")
PRICE = (0.3 + 0.1 * np.sin(np.arange(STEPS) / 3.5)).round(4)


def site(price=PRICE, **settings):
    document = {
        "time": {"start": TIMES[0].isoformat(), "steps": STEPS},
        "load": {"power_kw": 10, "unserved_price": 10},
        "battery": [{"capacity_kwh": 120, "charge_kw": 10, "discharge_kw": 10}],
        "flexible_load": [{"max_kw": 5, "energy_kwh": 20, "hours": "08:00-06:00"}],
        "grid": {},
        "tariff": {"import_price": list(price), "published_at": "13:00"},
    }
    return chronogrid.load_scenario(document, settings)


def known_at(scenario, step):
    known = KnownTariff(scenario.tariff, scenario.forecast.prices)
    known.update(step)
    return known.tariff.import_price


def test_what_is_not_published_is_forecast_from_the_last_days():
    assert known_at(site(), 12) == pytest.approx(np.tile(PRICE[:24], 3))
    third = 0.25 * PRICE[:24] + 0.75 * PRICE[24:48]
    assert known_at(site(), 13) == pytest.approx([*PRICE[:48], *third])
    assert (known_at(site(), 37) == PRICE).all()


def test_what_the_contract_fixes_is_always_known():
    thursday = [{"name": "dear", "days": ["thu"], "import_price": 1}, {"name": "else"}]
    scenario = site(**{"tariff.period": thursday, "forecast.import_price": 0.5})
    assert known_at(scenario, 0) == pytest.approx([*PRICE[:24], *[1.5] * 24, *[0.5] * 24])


def test_an_archive_of_prices_is_followed_as_it_is_issued():
    rows = [(TIMES[at], time, 100 * at) for at in (2, 6) for time in TIMES[24:30]]
    frame = pd.DataFrame(rows, columns=["issued", "time", "EUR/MWh"])
    scenario = site(**{"forecast.import_price": {"file": frame, "issued_column": "issued"}})
    seen = [known_at(scenario, step)[[24, 30]].tolist() for step in (1, 2, 6, 13)]
    assert seen == [[PRICE[0], PRICE[6]], [0.2, PRICE[6]], [0.6, PRICE[6]], [PRICE[24], PRICE[30]]]


def test_keys_that_would_do_nothing_are_named():
    with pytest.raises(InputError, match=r"forecast\.import_price has no effect.*published_at"):
        site(**{"tariff.published_at": None, "forecast.import_price": 0.5})
    with pytest.warns(ChronogridWarning, match="neither price is a series"):
        site(**{"tariff.import_price": 0.3})


def run(scenario, method=None):
    return chronogrid.simulate(scenario, method=method, engine="direct")


@pytest.mark.parametrize("kind", ["noisy", "learned"])
@settings(max_examples=3, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([1, 2]), st.sampled_from([-0.2, 0.6]), st.sampled_from([6, 24, 48]))
def test_changing_a_price_changes_no_step_before_it_is_published(kind, day, change, hours):
    keys = {"agent.horizon_hours": hours, "forecast.kind": kind}
    usual = run(site(**keys)).dispatch
    changed = run(site(PRICE + change * (np.arange(STEPS) >= 24 * day), **keys)).dispatch
    published = 24 * day - 11
    pd.testing.assert_frame_equal(usual[:published], changed[:published], check_exact=True)
    assert not usual.equals(changed)


def test_a_policy_sees_only_what_is_published():
    seen = []
    run(site(), lambda observation: seen.append(observation.import_price[-1]) or {})
    assert seen[12:14] == [PRICE[11], PRICE[36]]


def test_true_forecasts_of_prices_cost_nothing():
    foreseen = run(site(**{"tariff.published_at": None})).summary["cost"]
    forecast = run(site(**{"forecast.import_price": list(PRICE)})).summary["cost"]
    assert forecast == pytest.approx(foreseen, rel=1e-6)
