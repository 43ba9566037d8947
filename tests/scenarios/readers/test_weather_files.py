"""One synthetic site's weather, written as each service would write it."""

import json
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from chronogrid.components.time_axis import TimeAxis
from chronogrid.errors import InputError
from chronogrid.scenarios.readers.weather import read_weather
from chronogrid.scenarios.schema.series_file import WeatherFile

pytestmark = pytest.mark.filterwarnings("ignore::chronogrid.errors.ChronogridWarning")

# At UTC+8, the sun shines from 12:00 to 13:00 alone, and the wind's speed is the hour of day.
LOCAL = pd.date_range("2019-01-01", periods=96, freq="h")
UTC = LOCAL - pd.Timedelta(hours=8)
HOURS = list(zip(LOCAL, UTC, (800 * (LOCAL.hour == 12)).tolist(), LOCAL.hour.tolist(), strict=True))
PVGIS_SITE = ["Latitude (decimal degrees): 23.5", "Longitude (decimal degrees): 119.5"]
PVGIS_SITE += ["Elevation (m): 10"]
FILES = {
    "EPW": [
        "LOCATION,Magong,-,TWN,TMY,467350,23.5,119.5,8.0,10.0",
        *["COMMENTS,none"] * 6,
        "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31",
        *(
            f"{t:%Y,%m,%d},{t.hour + 1},60,?,20,9,70,101300,0,0,0,{sun},0,{sun},0,0,0,0,0,{wind}"
            + ",0" * 13
            for t, _, sun, wind in HOURS
        ),
    ],
    "TMY3": [
        '467350,"MAGONG",TW,8.0,23.5,119.5,10',
        "Date (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),GHI (W/m^2),Dry-bulb (C),Wspd (m/s)",
        *(f"{t:%m/%d/%Y},{t.hour + 1:02}:00,0,{sun},20,{wind}" for t, _, sun, wind in HOURS),
    ],
    "NSRDB": [
        "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone",
        "NSRDB,1,23.5,119.5,8,10,8",
        "Year,Month,Day,Hour,Minute,GHI,Temperature,Wind Speed",
        *(f"{t:%Y,%m,%d,%H},30,{sun},20,{wind}" for t, _, sun, wind in HOURS),
    ],
    "SAM, from NASA POWER": [
        "Source,Latitude,Longitude,Time Zone,Elevation",
        "NASA/POWER,23.5,119.5,8.0,10",
        "year,month,day,hour,ghi,tdry,wspd",
        *(f"{t:%Y,%m,%d,%H},{sun},20,{wind}" for t, _, sun, wind in HOURS),
    ],
    "PVGIS hourly": [
        *PVGIS_SITE,
        "Radiation database: PVGIS-ERA5",
        "time,G(i),H_sun,T2m,WS10m,Int",
        *(f"{u:%Y%m%d:%H}30,{sun},0,20,{wind},0" for _, u, sun, wind in HOURS),
        "",
        "PVGIS (c) European Union",
    ],
    "PVGIS typical year": [
        *PVGIS_SITE,
        "month,year",
        *(f"{month},2019" for month in range(1, 13)),
        "time(UTC),T2m,G(h),WS10m",
        *(f"{u:%Y%m%d:%H%M},20,{sun},{wind}" for _, u, sun, wind in HOURS),
    ],
    "PVGIS JSON": json.dumps(
        {
            "inputs": {"location": {"latitude": 23.5, "longitude": 119.5, "elevation": 10}},
            "outputs": {
                "hourly": [
                    {"time": f"{u:%Y%m%d:%H}30", "G(i)": sun, "T2m": 20, "WS10m": wind, "Int": 0}
                    for _, u, sun, wind in HOURS
                ]
            },
            "meta": {"inputs": {}, "outputs": {}},
        }
    ),
    "NASA POWER": [
        "-BEGIN HEADER-",
        "NASA/POWER CERES/MERRA2 Native Resolution Hourly Data",
        "Dates (month/day/year): 01/01/2019 through 01/04/2019 in LST",
        "Location: Latitude  23.5   Longitude 119.5",
        "ALLSKY_SFC_SW_DWN     All Sky Surface Shortwave Downward Irradiance (MJ/hr)",
        "-END HEADER-",
        "YEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN,T2M,WS10M",
        *(f"{t:%Y,%m,%d,%H},{sun * 0.0036:.2f},20,{wind}" for t, _, sun, wind in HOURS),
    ],
    "Open-Meteo": [
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation",
        "23.5,119.5,10.0,0,GMT,GMT",
        "",
        "time,temperature_2m (°F),wind_speed_10m (km/h),shortwave_radiation (W/m²)",
        *(f"{u:%FT%R},68,{wind * 3.6:.1f},{800 * (wind == 13)}" for _, u, _, wind in HOURS),
    ],
}


def weather(file, needs=("wind", "sun"), start=datetime(2019, 1, 2), steps=24, zone=None, **keys):
    return read_weather(WeatherFile(file=file, **keys), TimeAxis(start, 60, steps, zone), needs)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(("year", "zone"), [(2019, None), (2019, "Asia/Taipei"), (2024, None)])
def test_the_same_sun_at_the_same_time_from_every_format(save, name, year, zone):
    found = weather(save(FILES[name]), start=datetime(year, 1, 2), zone=zone)
    sun = found.poa_w_m2 if found.ghi_w_m2 is None else found.ghi_w_m2
    assert sun == pytest.approx(800 * (np.arange(24) == 12))
    assert found.sun_times_utc[12] == np.datetime64(f"{year}-01-02T04:30")
    assert found.wind_speed_m_s == pytest.approx(np.arange(24))
    assert found.temperature_c == pytest.approx([20] * 24)
    assert (found.latitude, found.longitude) == (23.5, 119.5)


@pytest.mark.parametrize("name", [name for name in FILES if "JSON" not in name])
def test_a_weather_file_saved_again_by_a_german_spreadsheet(save, name):
    lines = [line.replace(",", ";").replace(".", ",") + ";;" for line in FILES[name]]
    found = weather(save("\r\n".join(lines).encode("cp1252")))
    assert found.wind_speed_m_s == pytest.approx(np.arange(24))
    assert found.sun_times_utc[12] == np.datetime64("2019-01-02T04:30")
    assert found.longitude == 119.5


def test_a_typical_year_covers_a_leap_year():
    path = Path(pvlib.__file__).parent / "data" / "703165TY.csv"
    wind = pvlib.iotools.read_tmy3(path)[0]["wind_speed"].to_numpy()
    found = weather(str(path), ["wind"], datetime(2024, 1, 1), 8784)
    march = 59 * 24
    assert (found.wind_speed_m_s == np.concatenate([wind[:march], wind[march - 24 :]])).all()


def test_gaps_matter_only_in_what_is_needed(save):
    file = save([line.replace(",2.88,", ",-999,") for line in FILES["NASA POWER"]])
    assert weather(file, ["wind"]).wind_speed_m_s[12] == 12
    with pytest.raises(InputError, match=r'line 44: no reading of "ALLSKY_SFC_SW_DWN".*-999'):
        weather(file)


def test_a_file_without_sun_says_what_it_has(save):
    file = save([line.rpartition(",")[0] for line in FILES["Open-Meteo"]])
    with pytest.raises(InputError, match=r"no column gives the global irradiance.*wind_speed_10m"):
        weather(file)


def test_pvgis_writes_its_epw_in_utc_whatever_the_zone_in_its_header(save):
    lines = [FILES["EPW"][0], *FILES["EPW"][1:6], "COMMENTS 2,Irradiance Time Offset (h):-0.75"]
    lines += [FILES["EPW"][7]] + [
        f"{u:%Y,%m,%d},{u.hour + 1},0,?,20,9,70,101300,0,0,0,{sun},0,{sun},0,0,0,0,0,1" + ",0" * 13
        for _, u, sun, _ in HOURS
    ]
    found = weather(save(lines), zone="Asia/Taipei")
    assert found.ghi_w_m2 == pytest.approx(800 * (np.arange(24) == 12))
    assert found.sun_times_utc[12] == np.datetime64("2019-01-02T04:15")


def test_pvgis_gives_the_same_sun_as_epw_and_as_csv(shared_data):
    files = (shared_data / "weather" / f"pvgis_tmy_45n_8e.{ending}" for ending in ("epw", "csv"))
    epw, table = (weather(str(file), steps=8000, zone="Europe/Rome") for file in files)
    assert epw.ghi_w_m2 == pytest.approx(table.ghi_w_m2)
    assert (epw.sun_times_utc == table.sun_times_utc).all()


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020-02-27", "2020-02-29", freq="h", inclusive="left").append(
            pd.date_range("2020-03-01", periods=48, freq="h")
        ),
        pd.date_range("1999-02-27", periods=40, freq="h").append(
            pd.date_range("2009-02-28 16:00", periods=56, freq="h")
        ),
    ],
    ids=["no leap day", "years that change within a day"],
)
def test_sams_years_are_laid_over_the_calendar(save, times):
    lines = [*FILES["NSRDB"][:3], *(f"{t:%Y,%m,%d,%H},30,0,20,{t.day}" for t in times)]
    found = weather(save(lines), start=datetime(2020, 2, 27), steps=120)
    assert found.wind_speed_m_s[::24].tolist() == [27, 28, 28, 1, 2]


def test_heights_are_found_wherever_the_times_stand(save):
    rows = ["temperature,wind_speed,wind_speed,variable_name", "2,80,10,height"]
    rows += [f"283.15,7,5,2024-03-01 0{hour}:00" for hour in range(3)]
    axis = TimeAxis(datetime(2024, 3, 1), 60, 3)
    found = read_weather(WeatherFile(file=save(rows)), axis, ["wind"])
    assert {height: wind.tolist() for height, wind in found.winds.items()} == {
        10: [5] * 3,
        80: [7] * 3,
    }
    assert found.temperature_c == pytest.approx([10] * 3)
