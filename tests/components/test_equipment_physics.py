"""Turbines, PV, fuel curves, batteries and inverters, against answers known another way."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chronogrid.components.battery import Battery
from chronogrid.components.generator import fit_fuel_curve
from chronogrid.components.inverter import Inverter
from chronogrid.scenarios.load import load_scenario


def site(steps, **tables):
    return load_scenario(
        {
            "time": {"start": "2023-01-01", "steps": steps},
            "load": {"power_kw": 1, "unserved_price": 1},
            **tables,
        }
    )


def wind_kw(speeds, **farm):
    weather = {"wind_speed_m_s": speeds}
    return site(len(speeds), weather=weather, wind=[farm]).plants[0].available_kw


def test_a_cubic_curve_cuts_in_and_out():
    between = 900 * (8**3 - 27) / (12**3 - 27)
    assert wind_kw([2, 3, 8, 12, 24.9, 25], rated_kw=900) == pytest.approx(
        [0, 0, between, 900, 900, 0]
    )


def test_a_table_is_joined_capped_and_counted():
    farm = {"power_curve": [[2, 10], [4, 30], [6, 110]], "rated_kw": 100, "count": 3, "losses": 0.1}
    assert wind_kw([1.9, 2.5, 5, 20, 26], **farm) == pytest.approx([0, 40.5, 189, 270, 0])


def test_a_table_that_goes_past_the_usual_cut_out_is_followed():
    assert wind_kw([30, 35], power_curve=[[3, 0], [28, 90], [34, 30]]) == pytest.approx([70, 0])


def test_shear_carries_the_wind_to_the_hub():
    farm = {"power_curve": [[0, 0], [20, 20]], "hub_height_m": 160, "shear_exponent": 0.25}
    assert wind_kw([4, 13], **farm) == pytest.approx([8, 0])


def test_a_plant_follows_weather_other_than_the_scenarios():
    weather = {"wind_speed_m_s": 12, "ghi_w_m2": 500}
    pv = {"rated_kw": 10, "losses": 0, "temperature_coefficient_per_c": 0}
    farm, array = site(1, weather=weather, wind=[{"rated_kw": 9}], pv=[pv]).plants
    other = {"wind_speed_m_s": 1, "ghi_w_m2": 200}
    assert [farm.available_in(0, weather), array.available_in(0, weather)] == [9, 5]
    assert [farm.available_in(0, other), array.available_in(0, other)] == [0, 2]


def test_pv_by_hand():
    weather = {"poa_w_m2": 800, "temperature_c": 20, "wind_speed_m_s": 2}
    cell_c = 20 + 800 / (25 + 6.84 * 2)
    expected_kw = 100 * 0.8 * (1 - 0.004 * (cell_c - 25)) * 0.86
    plant = site(1, weather=weather, pv=[{"rated_kw": 100, "losses": 0.14}]).plants[0]
    assert plant.available_kw == pytest.approx([expected_kw])


def test_pvs_losses_one_by_one_by_hand():
    pv = {"rated_kw": 100, "system_losses": 0.1, "temperature_coefficient_per_c": 0}
    dc_kw = 100 * 0.5 * 0.975 * 0.9
    load = dc_kw / (100 / 0.96)
    efficiency = 0.96 / 0.9637 * (0.9858 - 0.0162 * load - 0.0059 / load)  # PVWatts' manual
    shared = pv | {"name": "shared", "inverter": "inverter"}
    tables = {"weather": {"poa_w_m2": 500}, "inverter": [{"max_kw": 100}]}
    own, behind = site(1, pv=[pv, shared], **tables).plants
    assert own.available_kw == pytest.approx([dc_kw * efficiency])
    assert behind.available_kw == pytest.approx([dc_kw])


def test_pv_by_area_with_thresholds():
    pv = {"area_m2": 50, "efficiency": 0.2, "losses": 0, "temperature_coefficient_per_c": 0}
    pv |= {"min_irradiance_w_m2": 50, "full_irradiance_w_m2": 900}
    plant = site(3, weather={"poa_w_m2": [50, 400, 900]}, pv=[pv]).plants[0]
    assert plant.available_kw == pytest.approx([0, 4, 10])


def test_pv_with_one_share_of_losses_agrees_with_pvlib_used_directly():
    import pandas as pd
    import pvlib

    path = Path(pvlib.__file__).parent / "data" / "703165TY.csv"
    data, place = pvlib.iotools.read_tmy3(path, coerce_year=2023)
    data.index -= pd.Timedelta(minutes=30)
    sun = pvlib.solarposition.get_solarposition(data.index, place["latitude"], place["longitude"])
    plane = pvlib.irradiance.get_total_irradiance(
        *(45, 180, sun.apparent_zenith, sun.azimuth, data.dni, data.ghi, data.dhi),
        dni_extra=pvlib.irradiance.get_extra_radiation(data.index),
        albedo=0.2,
        model="haydavies",
    ).poa_global
    cell_c = pvlib.temperature.faiman(plane, data.temp_air, data.wind_speed)
    expected_kw = (pvlib.pvsystem.pvwatts_dc(plane, cell_c, 200, -0.004) * 0.86).clip(0, 200)
    ours_kw = load_scenario("village", {"pv.pv.losses": 0.14}).plants[1].available_kw
    assert np.abs(ours_kw - expected_kw.to_numpy()).sum() < 0.001 * expected_kw.sum()


@pytest.mark.parametrize("latitude", [45, -45])
def test_an_array_faces_the_equator(latitude):
    weather = {"latitude": latitude, "longitude": 0, "ghi_w_m2": 400, "temperature_c": 10}
    away = {"name": "away", "azimuth_deg": 0 if latitude > 0 else 180}
    pv = [{"rated_kw": 1, "tilt_deg": 60} | keys for keys in ({}, away)]
    towards, away = site(13, weather=weather, pv=pv).plants
    assert towards.available_kw[12] > away.available_kw[12]


def test_fuel_and_its_price_join_the_running_cost():
    keys = {"fuel_l_per_rated_kwh": 0.08415, "fuel_l_per_kwh": 0.264, "fuel_price": 26}
    (unit,) = site(1, generator=[{"max_kw": 100, "cost_per_hour": 1, **keys}]).units
    assert (unit.cost_per_hour, unit.cost_per_kwh) == pytest.approx((219.79, 6.864))


def test_a_fuel_curve_is_fitted_and_never_concave():
    exact = [(kw, 5 + 0.2 * kw + 1e-4 * kw**2) for kw in (25, 50, 75, 100)]
    assert fit_fuel_curve(exact) == pytest.approx((5, 0.2, 1e-4))
    assert fit_fuel_curve([(20, 10), (100, 30)]) == pytest.approx((5, 0.25, 0))
    assert fit_fuel_curve([(0, 0), (50, 20), (100, 30)])[2] == 0


def battery(**keys):
    return Battery(name="b", capacity_kwh=100, max_kwh=90, initial_kwh=0, **keys)


def test_stored_energy_and_health_by_hand():
    store = battery(
        charge_efficiency=0.9,
        discharge_efficiency=0.8,
        self_discharge_per_hour=0.1,
        fade_per_cycle=0.1,
        fade_per_year=8.76,
        min_health=0.5,
    )
    assert store.stored_after(50, -10, 2) == pytest.approx(40.5 + 18)
    assert store.stored_after(50, 8, 2) == pytest.approx(40.5 - 20)
    assert store.health_after(1, 8, 2) == pytest.approx(1 - 0.02 - 0.002)
    assert store.health_after(0.501, 8, 2) == 0.5


def test_a_battery_below_its_minimum_does_not_discharge():
    assert battery(min_kwh=20, charge_kw=5).power_range_kw(10, 1, 1) == (-5, 0)


@settings(derandomize=True, deadline=None)
@given(st.floats(0, 1), st.floats(0.6, 1), st.floats(0, 0.3), st.sampled_from([0.25, 1]))
def test_both_ends_of_the_power_range_keep_the_limits(fill, health, fade, hours):
    store = battery(
        min_kwh=10, discharge_efficiency=0.9, fade_per_cycle=fade, fade_per_year=50, min_health=0.6
    )
    stored_kwh = 10 + fill * (90 * health - 10)
    for power_kw in store.power_range_kw(stored_kwh, health, hours):
        ceiling_kwh = 90 * store.health_after(health, power_kw, hours)
        assert 10 - 1e-9 <= store.stored_after(stored_kwh, power_kw, hours) <= ceiling_kwh + 1e-9


def test_an_inverter_loses_both_ways():
    inverter = Inverter(name="i", efficiency=0.8)
    assert (inverter.bus_kw(10), inverter.bus_kw(-10)) == (8, -12.5)
    assert (inverter.dc_kw(8), inverter.dc_kw(-12.5)) == (10, -10)
