"""Values in a likely wrong unit or zone get a warning, and right ones get none."""

import numpy as np
import pandas as pd
import pytest

from chronogrid import load_scenario
from chronogrid.errors import ChronogridWarning

pytestmark = pytest.mark.filterwarnings("error::chronogrid.errors.ChronogridWarning")

TIMES = pd.date_range("2023-06-01", periods=168, freq="h")
SUN = pd.Series(np.maximum(900 * np.cos((TIMES.hour - 11.5) * np.pi / 13), 0), TIMES)
PV = [{"rated_kw": 1, "temperature_coefficient_per_c": 0}]
TAIPEI = {"latitude": 25, "longitude": 121.5}


def site(**tables):
    time, load = {"start": "2023-06-01", "steps": 168}, {"power_kw": 1, "unserved_price": 1e4}
    return load_scenario({"time": time, "load": load, **tables})


def priced(price, currency, heading="price", **keys):
    source = {"file": pd.DataFrame({heading: price}, TIMES), **keys}
    return site(currency=currency, grid={}, tariff={"import_price": source})


@pytest.mark.parametrize(
    ("price", "currency"), [(80, "EUR"), (80, ""), (25, "$"), (3500, "NT$"), (150_000, "KRW")]
)
def test_a_price_per_mwh_or_in_cents(price, currency):
    with pytest.warns(ChronogridWarning, match='tariff.import_price is about .*unit = "per MWh"'):
        priced(price, currency)
    assert priced(price, currency, unit="per MWh").tariff.import_price[0] == price / 1000
    assert priced(price, currency, unit="per kWh").tariff.import_price[0] == price


@pytest.mark.parametrize(
    ("price", "currency", "heading"),
    [
        *((0.3, "EUR", "price"), (9.39, "", "price"), (30, "¥", "price"), (30, "€ct", "price")),
        *(
            (150, "KRW", "price"),
            (1445, "IDR", "price"),
            (3000, "", "VND/kWh"),
            (80, "", "EUR/MWh"),
        ),
    ],
)
def test_large_numbers_are_right_in_some_currencies(price, currency, heading):
    assert priced(price, currency, heading).tariff.import_price[0] in (price, price / 1000)


def test_a_price_that_was_divided_twice_or_typed_per_mwh():
    with pytest.warns(ChronogridWarning, match="far below the usual"):
        priced(0.08, "", "EUR/MWh")
    with pytest.warns(ChronogridWarning, match="far above the usual"):
        site(currency="USD", grid={}, tariff={"import_price": 120})


@pytest.mark.parametrize(("factor", "unit"), [(0.0036, "MJ/m2"), (0.001, "kW/m2")])
def test_irradiance_that_peaks_at_a_few_watts(factor, unit):
    with pytest.warns(ChronogridWarning, match=f'weather.ghi_w_m2 .*unit = "{unit}"'):
        site(weather={"ghi_w_m2": SUN * factor}, pv=PV)
    right = site(weather={"ghi_w_m2": {"file": SUN * factor, "unit": unit}}, pv=PV)
    assert right.weather.series["ghi_w_m2"] == pytest.approx(SUN.to_numpy())


@pytest.mark.parametrize(
    "tables",
    [
        lambda sun: {"weather": {"ghi_w_m2": sun}, "pv": PV},
        lambda sun: {"weather": {"file": sun.to_frame("ghi"), **TAIPEI}, "pv": PV},
        lambda sun: {"pv": [{"available_kw": sun}]},
    ],
    ids=["series", "file", "output"],
)
def test_sun_at_midnight(tables):
    site(**tables(SUN))
    with pytest.warns(ChronogridWarning, match="sun at night.*8 h before noon.*timezone"):
        site(**tables(pd.Series(np.roll(SUN, -8), TIMES)))


def test_the_midnight_sun_is_no_mistake():
    svalbard = {"latitude": 78, "longitude": 15, "ghi_w_m2": SUN / 3 + 100}
    assert site(weather=svalbard, pv=PV).plants[0].available_kw.min() > 0


def test_wind_in_km_per_hour_and_air_in_fahrenheit():
    with pytest.warns(ChronogridWarning, match="km/h"):
        site(weather={"wind_speed_m_s": 25 + SUN / 100})
    with pytest.warns(ChronogridWarning, match="°F"):
        site(weather={"temperature_c": 75})


def test_an_impossible_pressure_stops_no_study():
    weather = {"file": pd.DataFrame({"wind_speed": 12.0, "pressure (hPa)": 0.0}, TIMES)}
    with pytest.warns(ChronogridWarning, match="pressure is unreadable or impossible"):
        assert site(weather=weather, wind=[{"rated_kw": 9}]).plants[0].available_kw[0] == 9
