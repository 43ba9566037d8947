"""Synthetic series have the statistics that they were asked for."""

import numpy as np
import pytest

from chronogrid.components.chance import stream
from chronogrid.scenarios.load import load_scenario

MONTHLY = [9, 8, 7, 6, 5, 4, 4, 5, 6, 7, 8, 9]


def year(**changes):
    keys = {
        "time": {"start": "2023-01-01", "steps": 8760},
        "load": {"power_kw": 1, "unserved_price": 1},
    }
    return load_scenario(keys, {key.replace("__", "."): value for key, value in changes.items()})


def by_month(scenario, values, how=np.mean):
    return [how(values[scenario.times.month == month]) for month in range(1, 13)]


def test_penghu_has_the_papers_figures():
    penghu = load_scenario("penghu")
    assert penghu.load_kw.min() >= 20748 and penghu.load_kw.max() == 64268
    assert penghu.load_kw.sum() == pytest.approx(352e6, rel=0.01)
    assert penghu.weather.series["wind_speed_m_s"].mean() == pytest.approx(9.88)
    assert penghu.plants[0].available_kw.max() == 48 * 600
    assert sum(unit.max_kw for unit in penghu.units) == 120_000


def test_a_clipped_load_keeps_its_noise():
    shape = [{"values": [1, 2]}]
    load = {"shape": shape, "hourly_noise": 0.1, "range_kw": [10, 100], "range_fit": "clip"}
    mornings, evenings = year(load__power_kw=load).load_kw.reshape(-1, 2, 12).swapaxes(0, 1)
    assert (mornings.mean(), mornings.std()) == pytest.approx((50, 5), rel=0.03)
    assert (evenings == 100).mean() == pytest.approx(0.5, abs=0.03)


def test_wind_is_weibull_and_autocorrelated():
    from scipy.stats import weibull_min

    wind = {"mean_m_s": 7, "weibull_shape": 2.5, "autocorrelation": 0.8}
    speed = year(weather__wind_speed_m_s=wind).weather.series["wind_speed_m_s"]
    assert weibull_min.fit(speed, floc=0)[0] == pytest.approx(2.5, abs=0.12)
    assert np.corrcoef(speed[1:], speed[:-1])[0, 1] == pytest.approx(0.8, abs=0.03)


def test_wind_has_its_monthly_means_and_daily_peak():
    wind = {"monthly_mean_m_s": MONTHLY, "diurnal_strength": 0.5, "peak_hour": 14.5}
    scenario = year(weather__wind_speed_m_s=wind)
    speed = scenario.weather.series["wind_speed_m_s"]
    assert by_month(scenario, speed) == pytest.approx(MONTHLY)
    assert speed.reshape(-1, 24).mean(axis=0).argmax() in (13, 14, 15)


def test_load_has_its_daily_and_hourly_noise():
    load = {"mean_kw": 100, "daily_noise": 0.15, "hourly_noise": 0.05}
    days = year(load__power_kw=load).load_kw.reshape(-1, 24)
    assert days.mean() == pytest.approx(100)
    assert days.mean(axis=1).std() == pytest.approx(15, rel=0.1)
    assert days.std(axis=1, ddof=1).mean() == pytest.approx(5, rel=0.05)


def test_shapes_follow_the_calendar_and_the_wall_clock():
    shapes = [{"days": "weekends", "values": list(range(24))}, {"values": [50]}]
    time = {"start": "2024-03-30", "steps": 49, "timezone": "Europe/Berlin"}
    load_kw = year(load__power_kw={"shape": shapes}, time=time).load_kw
    assert load_kw.tolist() == [*range(24), 0, 1, *range(3, 24), 50, 50]


def test_a_leap_year_has_its_extra_day():
    load = {"monthly_mean_kw": MONTHLY}
    scenario = year(load__power_kw=load, time={"start": "2024-01-01", "steps": 8784})
    assert str(scenario.times[-1]) == "2024-12-31 23:00:00"
    assert by_month(scenario, scenario.load_kw) == pytest.approx(MONTHLY)


def test_a_day_is_the_same_in_any_study():
    load = {"mean_kw": 100, "hourly_noise": 0.1}
    hourly = year(load__power_kw=load).load_kw[-24:]

    def last_day(step_minutes, steps):
        time = {"start": "2023-12-31", "step_minutes": step_minutes, "steps": steps}
        return year(load__power_kw=load, time=time).load_kw

    assert last_day(15, 200)[:96].tolist() == hourly.repeat(4).tolist()
    assert last_day(90, 16) == pytest.approx(hourly.repeat(2).reshape(-1, 3).mean(axis=1))


def test_seeds_repeat_and_differ():
    first = load_scenario("penghu")
    again = first.with_seed(2).with_seed(1)
    assert again.load_kw.tobytes() == first.load_kw.tobytes()
    other = first.with_seed(2)
    assert not np.allclose(other.load_kw, first.load_kw)
    assert not np.allclose(other.plants[0].available_kw, first.plants[0].available_kw)


def test_each_source_of_chance_has_its_own_stream():
    names = [("a", "b"), ("ab",), ("a", "c"), ("a",), ("b", "a")]
    assert len({stream(seed, *name).random() for name in names for seed in (0, 1)}) == 10


def test_sun_has_its_monthly_totals_and_none_at_night():
    totals = [99, 112, 141, 136, 168, 204, 207, 181, 169, 127, 81, 63]
    weather = {
        "latitude": 23.57,
        "longitude": 119.57,
        "ghi_w_m2": {"monthly_kwh_m2": totals},
        "temperature_c": {"monthly_mean_c": MONTHLY, "daily_range_c": 6},
    }
    scenario = year(weather=weather)
    ghi_w_m2, air_c = (scenario.weather.series[name] for name in ("ghi_w_m2", "temperature_c"))
    assert by_month(scenario, ghi_w_m2 / 1000, np.sum) == pytest.approx(totals)
    by_hour = ghi_w_m2.reshape(-1, 24).mean(axis=0)
    assert by_hour[:5].sum() == by_hour[19:].sum() == 0
    assert by_hour.argmax() in (11, 12)
    assert by_month(scenario, air_c) == pytest.approx(MONTHLY)
