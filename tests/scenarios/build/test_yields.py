"""Yearly yields against PVWatts and windpowerlib, at any step."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chronogrid import Scenario, load_scenario, open_result
from chronogrid.components.wind_farm import standard_speed_m_s
from chronogrid.errors import ChronogridWarning, InputError

DATA = Path(pvlib.__file__).parent / "data"
GREENSBORO = {"file": "pvlib:723170TYA.CSV"}
EAST = {"rated_kw": 100, "tilt_deg": 30, "azimuth_deg": 90}
TURBINE = {"turbine": "E-82/2300", "hub_height_m": 80}


def site(weather, minutes=60, days=365, start="2023-01-01", **tables):
    time = {"start": start, "step_minutes": minutes, "steps": days * 1440 // minutes}
    load = {"power_kw": 1, "unserved_price": 1}
    return load_scenario({"time": time, "load": load, "weather": weather, **tables})


def energies_kwh(scenario):
    return [plant.available_kw.sum() * scenario.step_hours for plant in scenario.plants]


def arrays(angles):
    return [
        {"name": f"{tilt} {azimuth}", "rated_kw": 100, "tilt_deg": tilt, "azimuth_deg": azimuth}
        for tilt, azimuth in angles
    ]


# By PVWatts v8 in PySAM 7.1.1: DC/AC 1, open rack, no row shading, and its other defaults.
@pytest.mark.parametrize(
    ("file", "pvwatts_kwh"),
    [
        ("723170TYA.CSV", {(30, 180): 138_553, (30, 90): 113_054, (30, 270): 113_501}),
        ("723170TYA.CSV", {(0, 180): 120_832, (60, 180): 126_462, (90, 180): 87_887}),
        (
            "703165TY.csv",
            {(30, 90): 62_942, (0, 180): 66_133, (60, 180): 81_408, (90, 180): 63_155},
        ),
    ],
)
def test_a_year_of_pv_is_within_two_percent_of_pvwatts(file, pvwatts_kwh):
    year = site({"file": f"pvlib:{file}"}, pv=arrays(pvwatts_kwh))
    assert energies_kwh(year) == pytest.approx(list(pvwatts_kwh.values()), rel=0.02)


def test_wind_at_denvers_height_is_within_two_percent_of_windpowerlib():
    windpowerlib = pytest.importorskip("windpowerlib")
    speed_m_s = 7 * np.random.default_rng(1).weibull(2, 8760)
    air_c = 10 + 12 * np.sin(np.linspace(0, 2 * np.pi, 8760))
    frame = pd.DataFrame({("wind_speed", 80): speed_m_s, ("temperature", 2): air_c + 273.15})
    frame["pressure", 0] = pressure_pa = pvlib.atmosphere.alt2pres(1609)
    turbine = windpowerlib.WindTurbine(80, turbine_type="E-82/2300")
    thin_kwh, standard_kwh = (
        windpowerlib.ModelChain(turbine, density_correction=flag)
        .run_model(frame)
        .power_output.sum()
        / 1000
        for flag in (True, False)
    )
    assert standard_kwh > 1.15 * thin_kwh
    weather = {"wind_height_m": 80, "wind_speed_m_s": speed_m_s, "temperature_c": air_c}
    farms = [TURBINE, TURBINE | {"name": "plain", "density_correction": False}]
    for air in ({"elevation_m": 1609}, {"pressure_pa": pressure_pa}):
        found_kwh = energies_kwh(site(weather | air, wind=farms))
        assert found_kwh == pytest.approx([thin_kwh, standard_kwh], rel=0.02)
    assert energies_kwh(site(weather, wind=[TURBINE])) == pytest.approx([standard_kwh])


def test_density_is_the_standard_atmospheres_or_the_files():
    def density(weather):
        return site(weather, days=1, wind=[{"rated_kw": 1}]).plants[0].model.density_kg_m3[0]

    assert density({"wind_speed_m_s": 5, "elevation_m": 1990}) == pytest.approx(1.0065, rel=1e-3)
    first = pvlib.iotools.read_tmy3(DATA / "723170TYA.CSV")[0].iloc[0]
    air_k = first["temp_air"] + 273.15
    assert density(GREENSBORO) == pytest.approx(first["pressure"] * 100 / 287 / air_k, rel=2e-3)
    moved = GREENSBORO | {"elevation_m": 1990}
    assert density(moved) == pytest.approx(79_495 / 287 / air_k, rel=2e-3)
    assert density(moved | {"wind_speed_m_s": 5}) == density(moved)


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.floats(0, 30), st.floats(0.7, 1.5))
def test_the_standard_speed_inverts_the_curves_shift(speed_m_s, density_kg_m3):
    exponent = min(max(speed_m_s / 15 - 1 / 6, 1 / 3), 2 / 3)
    at_site_m_s = np.array([speed_m_s * (1.225 / density_kg_m3) ** exponent])
    found = standard_speed_m_s(at_site_m_s, np.array([density_kg_m3]))
    assert found == pytest.approx(speed_m_s, abs=0.01)


def test_a_named_turbine_is_found_or_named_in_the_error():
    pytest.importorskip("windpowerlib")
    weather = {"wind_height_m": 100, "wind_speed_m_s": [15, 21]}
    farms = [{"turbine": "n117 2400"}, {"name": "short curve", "turbine": "V90/2000"}]
    stops, holds = site(weather, 720, 1, wind=farms).plants
    assert stops.available_kw.tolist() == [2400, 0] and holds.available_kw[1] > 2000
    with pytest.raises(InputError, match=r"not known. Choose from: .*E-82/2300"):
        site(weather, 720, 1, wind=[{"turbine": "E-82/2301"}])
    with pytest.raises(InputError, match="rotor of 82 m on a hub at 10 m"):
        site({"wind_speed_m_s": 5}, wind=[{"turbine": "E-82/2300"}])


@pytest.fixture(scope="module", params=["file", "series", "synthetic"])
def weather(request):
    if request.param == "file":
        return GREENSBORO
    place = {"latitude": 36.1, "longitude": -79.95, "elevation_m": 273}
    if request.param == "synthetic":
        sun, air = {"monthly_kwh_m2": [70] * 12}, {"monthly_mean_c": [9] * 12, "daily_range_c": 9}
        return place | {"wind_speed_m_s": {"mean_m_s": 6}, "ghi_w_m2": sun, "temperature_c": air}
    data = pvlib.iotools.read_tmy3(DATA / "723170TYA.CSV", coerce_year=2023)[0][:720]
    data.index -= pd.Timedelta(hours=1)
    names = {"wind_speed_m_s": "wind_speed", "ghi_w_m2": "ghi", "temperature_c": "temp_air"}
    return place | {key: data[name] for key, name in names.items()}


def test_any_step_gives_the_same_energy(weather):
    plants = {"days": 14, "wind": [{"rated_kw": 100, "hub_height_m": 80}], "pv": [EAST]}
    hourly_kwh = energies_kwh(site(weather, **plants))
    assert min(hourly_kwh) > 500
    for minutes in (5, 14, 90, 720, 1440):
        scenario = site(weather, minutes, **plants)
        assert energies_kwh(scenario) == pytest.approx(hourly_kwh, rel=1e-6), minutes


def test_a_stored_scenario_keeps_the_weathers_own_step():
    daily = site(GREENSBORO, 1440, 7, wind=[{"rated_kw": 100}], pv=[EAST])
    stored = Scenario.from_data(*daily.to_data())
    assert energies_kwh(stored) == energies_kwh(daily)
    changes = {"pv.1.tilt_deg": 50, "wind.1.hub_height_m": 50, "time.steps": 5}
    assert energies_kwh(stored.with_settings(changes)) == energies_kwh(daily.with_settings(changes))


def test_a_first_release_result_keeps_its_models_through_changes():
    old = open_result(Path(__file__).parents[2] / "released" / "files" / "village.h5")
    doubled = old.scenario.with_settings({"pv.pv.count": 2, "wind.wind.count": 4})
    for scenario in (doubled, Scenario.from_data(*doubled.to_data())):
        for plant in scenario.plants:
            stored_kw = old.columns[f"{plant.name}.available_kw"]
            assert plant.available_kw == pytest.approx(2 * stored_kw)


def test_a_tilt_cannot_be_worked_out_from_daily_irradiance():
    weather = {"latitude": 40, "longitude": 0, "ghi_w_m2": [150, 200], "temperature_c": 10}
    with pytest.warns(ChronogridWarning, match="tilt_deg needs the sun's angle"):
        site(weather, 1440, 2, pv=[EAST])
