"""Series and DataFrames with a time index are aligned by time."""

import numpy as np
import pandas as pd
import pytest

from chronogrid import Scenario, load_scenario
from chronogrid.errors import InputError

UTC = pd.Series(np.arange(48.0), pd.date_range("2024-07-01", periods=48, freq="h", tz="UTC"))
SITE = {
    "time": {"start": "2024-07-01T00:00", "steps": 3, "timezone": "America/New_York"},
    "load": {"power_kw": 1, "unserved_price": 1},
}


def load_kw(data, **changes):
    return load_scenario(SITE, {"load.power_kw": data, **changes}).load_kw.tolist()


def test_a_series_in_utc_in_a_new_york_study():
    assert load_kw(UTC) == [4, 5, 6]
    assert load_kw(UTC[::-1]) == load_kw(UTC.tz_convert("Asia/Kolkata")) == [4, 5, 6]
    assert load_kw(UTC, **{"time.step_minutes": 120}) == [4.5, 6.5, 8.5]
    in_place = load_scenario(SITE | {"load": {"power_kw": UTC, "unserved_price": 1}})
    assert Scenario.from_data(*in_place.to_data()).load_kw.tolist() == [4, 5, 6]


def test_times_without_a_zone_are_the_studys_and_start_their_intervals():
    naive = UTC.tz_localize(None)
    assert load_kw(naive) == load_kw(naive.to_period()) == [0, 1, 2]
    assert load_kw(naive[1:25], **{"time.start": "2024-07-01T05:00"}) == [5, 6, 7]


def test_the_repeated_hour_of_autumn():
    times = pd.date_range("2024-11-03", periods=5, freq="h", tz="America/New_York")
    changes = {"time.start": "2024-11-03", "time.steps": 5}
    assert load_kw(pd.Series(range(5), times), **changes) == [0, 1, 2, 3, 4]


def test_a_frames_headings_give_units_and_a_series_name_does_not():
    frame = pd.DataFrame({"load_mw": UTC, "other": 1.0})
    assert load_kw(frame) == load_kw(frame["load_mw"] * 1000) == [4000, 5000, 6000]
    assert load_kw({"file": frame, "column": "other", "scale": 2}) == [2, 2, 2]


def test_gaps_and_other_dates_need_a_files_keys():
    holed = UTC.mask(UTC == 5)
    with pytest.raises(InputError, match=r"load.power_kw: the pandas data, line 7: no reading"):
        load_kw(holed)
    with pytest.raises(InputError, match='align = "calendar" or "rows"'):
        load_kw(UTC, **{"time.start": "2025-07-01"})
    assert load_kw({"file": UTC, "align": "rows"}, **{"time.start": "2025-07-01"}) == [0, 1, 2]


def test_without_times_or_for_a_list_the_values_are_in_order():
    assert load_kw(pd.Series([7, 8, 9])) == [7, 8, 9]
    months = pd.Series(range(1, 13), pd.date_range("2020", periods=12, freq="MS"))
    assert load_kw({"monthly_mean_kw": months}) == pytest.approx([7, 7, 7])


def test_windpowerlibs_frame_as_the_weather():
    frame = pd.DataFrame(
        {("wind_speed", 10): 1.0, ("wind_speed", 80): UTC, ("temperature", 2): 283.15}
    )
    site = load_scenario(SITE | {"weather": {"file": frame}, "wind": [{"rated_kw": 1}]})
    assert site.weather.series["wind_speed_m_s"].tolist() == [4, 5, 6]
    assert site.weather.series["temperature_c"] == pytest.approx([10] * 3)
