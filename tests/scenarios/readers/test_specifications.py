"""Formats against their specifications: ESPI, NEM12, ERA5 and SAM's wind files."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from chronogrid import load_scenario
from chronogrid.errors import InputError

JULY = 1_719_806_400  # 1 July 2024, 00:00 in New York


def element(name, **fields):
    return f"<{name}>{''.join(f'<{key}>{one}</{key}>' for key, one in fields.items())}</{name}>"


def stream(values, seconds, first=JULY, periods=True, **kind):
    readings = [
        element("timePeriod", duration=seconds, start=first + at * seconds) * periods
        + f"<value>{value}</value>"
        for at, value in enumerate(values)
    ]
    return (
        element("ReadingType", **{"intervalLength": seconds, "uom": 72} | kind)
        + f"<IntervalBlock>{element('interval', duration=seconds * len(values), start=first)}"
        + "".join(f"<IntervalReading>{one}</IntervalReading>\n" for one in readings)
        + "</IntervalBlock>"
    )


def feed(*streams, **clock):
    usual = {"dstOffset": 3600, "dstStartRule": "360E2000", "tzOffset": -18000}
    local = element("LocalTimeParameters", **usual | clock)
    return f'<feed xmlns="http://naesb.org/espi">{local}{"".join(streams)}</feed>'


@pytest.mark.parametrize("behaviour", [1, 3, 9])
def test_a_register_is_read_at_the_end_of_its_period(read, behaviour):
    register = stream([9_000_000, 9_024_000, 9_072_000], 86_400, accumulationBehaviour=behaviour)
    assert read(feed(register), 2, at="2024-07-02", minutes=1440).values.tolist() == [1, 2]
    both = feed(register, stream([5000] * 72, 3600, accumulationBehaviour=4))
    assert read(both, 72, at="2024-07-01").values.tolist() == [5] * 72


@pytest.mark.parametrize("qualifier", [8, 9, 16])
def test_maxima_and_minima_are_no_load(read, qualifier):
    peaks = stream([5000] * 3, 86_400, uom=38, dataQualifier=qualifier)
    with pytest.raises(InputError, match="Maxima and minima"):
        read(feed(peaks), 24, at="2024-07-01")
    means = stream([700] * 3, 86_400, uom=38, dataQualifier=2)
    assert read(feed(peaks, means), 2, at="2024-07-01").values == pytest.approx([0.7, 0.7])


def test_of_two_resolutions_the_finer_is_read_where_there_is_one(read):
    text = feed(stream([1000, 1000, 3000], 3600), stream([100, 200, 300, 400], 900, JULY + 3600))
    found = read(text, 12, at="2024-07-01", minutes=15).values
    assert found == pytest.approx([1, 1, 1, 1, 0.4, 0.8, 1.2, 1.6, 3, 3, 3, 3])


@pytest.mark.parametrize(
    ("zone", "standard_hours", "start", "end"),
    [
        ("America/New_York", -5, "328E2000", "B21E2000"),  # the Sunday from the 8th, and the 1st
        ("America/New_York", -5, "360E2000", "B40E2000"),  # the second Sunday, and the first
        ("America/Denver", -7, "30A02000", "B0302000"),  # the days of the month, in 2024
        ("Europe/Berlin", 1, "3E0E2000", "AE0E3000"),  # the last Sundays
        ("Australia/Sydney", 10, "A40E2000", "440E3000"),
        ("America/Phoenix", -7, "FFFFFFFF", "FFFFFFFF"),
    ],
)
def test_summer_time_follows_the_rules_bits(read, zone, standard_hours, start, end):
    times = pd.date_range("2024-03-01", "2024-11-30", freq="6h", tz="UTC")
    readings = stream(np.arange(len(times)) % 97 * 6000, 21_600, int(times[0].timestamp()))
    text = feed(readings, tzOffset=standard_hours * 3600, dstStartRule=start, dstEndRule=end)
    local = times.tz_convert(zone).tz_localize(None)
    changes = np.flatnonzero(np.diff(local - times.tz_localize(None)))
    for at in (500, *changes - 1, *changes + 2):
        assert read(text, 1, at=str(local[at]), minutes=360).values == pytest.approx([at % 97])


def test_readings_need_no_time_period(read):
    text = feed(stream([1000, 2000, 3000], 3600, periods=False))
    assert read(text, 3, at="2024-07-01").values.tolist() == [1, 2, 3]
    text = text.replace("<intervalLength>3600</intervalLength>", "")
    assert read(text, 3, at="2024-07-01").values.tolist() == [1, 2, 3]


def test_a_bad_reading_stops_only_a_study_that_needs_it(read):
    text = feed(stream([1000, "x", 3000], 3600))
    assert read(text, 1, at="2024-07-01 02:00").values == [3]
    with pytest.raises(InputError, match=r'line 2: .*"x"'):
        read(text, 3, at="2024-07-01")


def test_nem12s_channels_are_added_whatever_their_intervals(read):
    lines = ["200,A1,E1E2,1,E1,N1,M1,kWh,5,", "300,20240301," + "0.1," * 288 + "A,,,,"]
    lines += ["200,A1,E1E2,1,E2,N1,M1,Wh,30,", "300,20240301," + "500," * 48 + "A,,,,"]
    lines += ["300,20240302,x,A,,,,", "200,A1,E1E2,1,Q1,N1,M1,odd,7,", "300,20240301,1,A,,,,"]
    with pytest.raises(InputError, match=r'"E1\+E2" \(their sum\)'):
        read(lines, 24)
    assert read(lines, 24, column="E1+E2").values == pytest.approx([2.2] * 24)


def weather(file, key, at="2024-03-02T00:00", zone="UTC", **keys):
    flat = {"rated_kw": 1, "temperature_coefficient_per_c": 0}
    plant = {"wind": [{"rated_kw": 1}]} if "wind" in key else {"pv": [flat]}
    document = {
        "time": {"start": at, "steps": 24, "timezone": zone},
        "load": {"power_kw": 1, "unserved_price": 1},
        "weather": {"file": str(file), **keys},
    }
    return load_scenario(document | plant).weather.series[key]


HOURS = pd.date_range("2024-03-01 01:00", periods=72, freq="h")
SUN_W_M2 = pd.Series(300.0 * ((HOURS.hour > 9) & (HOURS.hour <= 15)), HOURS)  # of the hour before
NOON_W_M2 = [0] * 9 + [300] * 6 + [0] * 9


def era5(ssrd, heading="ssrd"):
    rows = (f"{time},51.5,0,{value},3,4" for time, value in ssrd.items())
    return [f"valid_time,latitude,longitude,{heading},u10,v10", *rows]


def test_era5_at_three_hours_is_refused_until_its_sums_are_known(save):
    ensemble = (3600 * SUN_W_M2).rolling(3).sum()[2::3]
    for ssrd in (3600 * SUN_W_M2[2::3], ensemble):
        with pytest.raises(InputError, match=r"comes every 3 h.*Download every hour"):
            weather(save(era5(ssrd)), "ghi_w_m2")
        assert weather(save(era5(ssrd)), "wind_speed_m_s") == pytest.approx([5] * 24)
    with pytest.raises(InputError, match="Download every hour"):  # held, they would give a third
        weather(save(era5(3600 * SUN_W_M2[2::3])), "ghi_w_m2", step_minutes=60)
    assert weather(save(era5(ensemble)), "ghi_w_m2", step_minutes=180) == pytest.approx(NOON_W_M2)


def test_era5_lands_daily_sums_give_any_step(save):
    sums = pd.Series(3600 * SUN_W_M2.to_numpy().reshape(3, 24).cumsum(axis=1).ravel(), HOURS)
    assert weather(save(era5(sums[2::3])), "ghi_w_m2") == pytest.approx(NOON_W_M2)


def test_era5s_sun_is_in_the_unit_that_it_states(save):
    assert weather(save(era5(SUN_W_M2, "ssrd (W m**-2)")), "ghi_w_m2") == pytest.approx(NOON_W_M2)


def test_an_empty_cell_of_era5_land_names_the_sea(save):
    with pytest.raises(InputError, match=r'"ssrd", is empty in every row.*over the sea'):
        weather(save(era5(SUN_W_M2 * np.nan)), "ghi_w_m2")


@pytest.mark.parametrize("clash", [False, True])
def test_a_zip_of_era5s_halves_gives_both(tmp_path, clash):
    xarray = pytest.importorskip("xarray")
    halves = {"a.nc": SUN_W_M2[:37], "b.nc": SUN_W_M2[36:] + clash * 9}
    with zipfile.ZipFile(tmp_path / "era5.zip", "w") as archive:
        for name, half in halves.items():
            ssrd = ("time", 3600 * half.to_numpy(), {"units": "J m**-2"})
            axes = {"time": half.index, "latitude": 51.5, "longitude": 0.0}
            archive.writestr(
                name, bytes(xarray.Dataset({"ssrd": ssrd}, axes).to_netcdf(engine="scipy"))
            )
    if clash:
        with pytest.raises(InputError, match="different values for 2024-03-02 13:00"):
            weather(tmp_path / "era5.zip", "ghi_w_m2")
    else:
        assert weather(tmp_path / "era5.zip", "ghi_w_m2") == pytest.approx(NOON_W_M2)


@pytest.mark.parametrize("names", ["Speed,Direction", "Velocity,Dir"])
@pytest.mark.parametrize("hours", [1, 0.5])
def test_the_ninth_field_of_sams_wind_file_is_its_step(save, names, hours):
    lines = [
        f"1,Athens,,GR,2014,38,23.7,100,{hours},96",
        "made up",
        f"Temperature,Pressure,{names}",
    ]
    lines += ["C,atm,m/s,Degrees", "80,80,80,80"]
    lines += [f"10,0.98,{int(row * hours) % 9},180" for row in range(96)]
    found = weather(save(lines), "wind_speed_m_s", "2023-01-01T00:00", "Europe/Athens")
    assert found.tolist() == [hour % 9 for hour in range(24)]
