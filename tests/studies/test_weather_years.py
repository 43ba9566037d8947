"""Years of weather: how they meet the study's calendar, and the P50 and P90 over them."""

import json

import numpy as np
import pandas as pd
import pytest

import chronogrid
from chronogrid import ChronogridWarning, InputError
from chronogrid.cli.main import main
from chronogrid.cli.weather import with_weather_spread
from chronogrid.studies.weather_years import weather_years

WIND = "wind speed at 10m (m/s)"
RULE = ["load-following"]
QUICK = {"foresight": False, "workers": 0}


def site(start="2023-02-27T00:00:00", steps=96, **changes):
    """Its turbine gives 10 kW for each m/s, and the grid the rest at 1 per kWh."""
    keys = {
        "time": {"start": start, "steps": steps},
        "load": {"power_kw": 300, "unserved_price": 10},
        "weather": {"wind_speed_m_s": {"mean_m_s": 7}},
        "wind": [{"power_curve": [[0, 0], [25, 250]]}],
        "grid": {},
        "tariff": {"import_price": 1},
    }
    return chronogrid.load_scenario(keys | changes)


def winds(first="2015-01-01", last="2017-12-31 23:00", speed=lambda t: t.year - 2010, zone=None):
    times = pd.date_range(first, last, freq="h", tz=zone, name="time")
    return pd.DataFrame({WIND: np.asarray(speed(times), float)}, times)


def written(frame, path):
    frame.to_csv(path)
    return path


def speeds(years):
    return {label: one.weather.series["wind_speed_m_s"] for label, one in years.items()}


def dated(times):
    """The year, month and day can be read from the speed."""
    return times.year - 2010 + times.month / 100 + times.day / 10_000


@pytest.mark.parametrize(
    ("study", "days_of_2015", "days_of_2016"),
    [
        (2023, [5.0227, 5.0228, 5.0301, 5.0302], [6.0227, 6.0228, 6.0301, 6.0302]),
        (2024, [5.0227, 5.0228, 5.0228, 5.0301], [6.0227, 6.0228, 6.0229, 6.0301]),
    ],
)
def test_days_meet_by_date_and_leap_days_follow_the_rule(
    tmp_path, study, days_of_2015, days_of_2016
):
    file = written(winds(speed=dated), tmp_path / "all.csv")
    found = speeds(weather_years(site(f"{study}-02-27T00:00:00"), file))
    assert list(found) == ["2015", "2016", "2017"]
    assert found["2015"] == pytest.approx(np.repeat(days_of_2015, 24))
    assert found["2016"] == pytest.approx(np.repeat(days_of_2016, 24))


def test_files_a_pattern_one_file_and_a_frame_give_the_same_years(tmp_path):
    frame, scenario = winds(speed=dated), site("2023-12-30T00:00:00")
    files = [
        written(frame.loc[year], tmp_path / f"y{year}.csv") for year in ("2015", "2016", "2017")
    ]
    meant = speeds(weather_years(scenario, written(frame, tmp_path / "all.csv")))
    assert meant["2016"][::24] == pytest.approx([6.1230, 6.1231, 6.0101, 6.0102])
    for given in (files, str(tmp_path / "y*.csv"), frame):
        np.testing.assert_equal(speeds(weather_years(scenario, given)), meant)


def test_local_years_written_in_utc_are_all_whole(tmp_path):
    frame = winds(zone="Asia/Taipei").tz_convert("UTC")
    time = {"start": "2023-01-01T00:00:00", "steps": 8760, "timezone": "Asia/Taipei"}
    found = speeds(weather_years(site(time=time), written(frame, tmp_path / "utc.csv")))
    assert {label: set(one) for label, one in found.items()} == {
        "2015": {5},
        "2016": {6},
        "2017": {7},
    }


@pytest.mark.parametrize("gaps", ["error", "interpolate"])
def test_an_incomplete_year_is_named_and_left_out(tmp_path, gaps):
    frame = winds(last="2018-06-30 23:00")
    frame.loc["2016-02-28 03:00":"2016-02-28 05:00"] = np.nan
    file = written(frame, tmp_path / "all.csv")
    scenario = site("2015-02-27T00:00:00", weather={"file": str(file), "gaps": gaps})
    with pytest.warns(ChronogridWarning) as caught:
        years = weather_years(scenario, file)
    said = " ".join(str(one.message) for one in caught)
    assert "2018 is left out: all.csv has readings for 181 of its days" in said
    assert ("2016 is left out" in said and "no reading" in said) == (gaps == "error")
    assert list(years) == ["2015", *["2016"] * (gaps != "error"), "2017"]


def test_files_of_one_season_serve_for_that_season_alone(tmp_path):
    files = [
        written(winds(f"{year}-02-01", f"{year}-03-31 23:00"), tmp_path / f"{year}.csv")
        for year in (2015, 2016)
    ]
    assert list(weather_years(site(), files)) == ["2015", "2016"]
    with pytest.raises(InputError, match=r"no year that can be used.\n.* 2015 is left out"):
        weather_years(site("2023-03-30T00:00:00"), files)


def test_the_height_of_the_replaced_wind_is_not_taken_for_the_files(tmp_path):
    weather = {"wind_speed_m_s": 7, "wind_height_m": 40}
    turbine = {"power_curve": [[0, 0], [25, 250]], "hub_height_m": 40, "shear_exponent": 0.5}
    years = weather_years(site(weather=weather, wind=[turbine]), winds())
    assert years["2015"].plants[0].available_kw == pytest.approx(100)  # 5 m/s at 10 m is 10 at 40


def test_a_plant_given_by_a_column_follows_files_with_that_column(tmp_path):
    frame = winds().rename(columns={WIND: "farm_kw"})
    own = written(frame.loc["2015"], tmp_path / "own.csv")
    plant = {"available_kw": {"file": str(own), "column": "farm_kw", "scale": 2}}
    scenario = site("2015-02-27T00:00:00", wind=[plant], weather=None)
    years = weather_years(scenario, written(frame, tmp_path / "all.csv"))
    assert [set(one.plants[0].available_kw) for one in years.values()] == [{10}, {12}, {14}]
    with pytest.raises(InputError, match="no plant would follow other"):
        weather_years(scenario, written(winds(), tmp_path / "other.csv"))


def test_bad_weather_is_refused(tmp_path):
    file = written(winds(), tmp_path / "all.csv")
    winds().to_csv(tmp_path / "undated.csv", index=False)
    for given, message in [
        ([], "weather is empty"),
        ([file, file], "all.csv twice"),
        (3, "weather holds 3"),
        (tmp_path / "absent.csv", "absent.csv"),
        (tmp_path / "undated.csv", "no dates to tell its years apart"),
        (winds().rename(columns={WIND: "rain (mm)"}), "no column gives the wind speed"),
    ]:
        with pytest.raises(InputError, match=message):
            weather_years(site(), given)
    with pytest.raises(InputError, match="no year 2019: it has 2015 to 2017"):
        site(weather={"file": str(file), "year": 2019})


def test_compare_gives_the_quantiles_worked_out_by_hand():
    with pytest.warns(ChronogridWarning, match="2018 is left out"):
        found = chronogrid.compare(site(steps=10), RULE, 2, weather=winds(last="2018-04"), **QUICK)
    own = found.methods["load-following"]  # yields of 500, 600 and 700 kWh, of a load of 3000
    assert own["p50"] == {"cost": 2400, "yield_kwh": {"wind": 600}, "total_yield_kwh": 600}
    assert (own["p90"]["cost"], own["p90"]["yield_kwh"]["wind"]) == pytest.approx((2480, 520))
    assert own["worst_year"]["weather_year"] == "2015"
    assert "2018 is left out" in own["weather_remarks"][0]
    assert "only 3 years" in own["weather_remarks"][1]
    # The second seed tells nothing new: Student's t for three years is 4.303.
    assert own["interval"][1] - own["mean"] == pytest.approx(4.303 * 100 / 3**0.5, rel=1e-3)


def test_one_year_has_no_p90():
    one = winds(last="2015-12-31 23:00")
    own = chronogrid.compare(site(steps=4), RULE, 2, weather=one, **QUICK).methods[RULE[0]]
    assert own["p90"] is None and "no P90" in own["weather_remarks"][0]


def test_synthetic_weather_has_a_p90_only_with_a_spread():
    def figures(**spread):
        scenario = site(steps=4, weather={"wind_speed_m_s": {"mean_m_s": 7, **spread}})
        return chronogrid.compare(scenario, RULE, 3, **QUICK).methods[RULE[0]]

    assert "p90" not in figures()
    own = figures(yearly_spread=0.06)
    assert own["p90"]["cost"] > own["p50"]["cost"]


def test_a_spread_scales_each_year_and_leaves_its_hours():
    plain = site("2023-01-01T00:00:00", 8760)
    spread = plain.with_settings({"weather.wind_speed_m_s.yearly_spread": 0.1})
    ratio = spread.weather.series["wind_speed_m_s"] / plain.weather.series["wind_speed_m_s"]
    assert np.ptp(ratio) < 1e-12 < abs(ratio[0] - 1)
    means = [spread.with_seed(n).weather.series["wind_speed_m_s"].mean() / 7 for n in range(100)]
    assert np.mean(means) == pytest.approx(1, abs=0.03)
    assert np.std(means) == pytest.approx(0.1, abs=0.021)


def test_the_suns_spread_scales_each_month_alike():
    sun = {"monthly_kwh_m2": [100] * 12, "yearly_spread": 0.1}
    weather = {"ghi_w_m2": sun, "latitude": 0, "longitude": 0}
    ghi = site("2023-01-01T00:00:00", 59 * 24, weather=weather, wind=[]).weather.series["ghi_w_m2"]
    assert ghi[:744].sum() == pytest.approx(ghi[744:].sum()) != pytest.approx(100_000, rel=1e-3)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("s.toml --weather a.csv b.csv --json", "s.toml --weather a.csv --weather b.csv --json"),
        ("--weather=a.csv b.csv village", "--weather=a.csv --weather b.csv village"),
        ("--weather a.csv s.toml -o x.h5", "--weather a.csv s.toml -o x.h5"),
    ],
)
def test_the_flag_takes_several_files(given, meant):
    assert with_weather_spread(given.split()) == meant.split()


def test_compare_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for year in ("2015", "2016"):
        written(winds().loc[year], f"{year}.csv")
    command = "compare penghu --set time.steps=4 --methods load-following --seeds 1 --workers 0"
    command += " --no-foresight --weather 2015.csv 2016.csv"
    assert main([*command.split(), "--json"]) == 0
    own = json.loads(capsys.readouterr().out)["load-following"]
    assert own["p90"]["yield_kwh"]["wind"] < own["p50"]["yield_kwh"]["wind"]
    assert main([*command.split(), "-o", "c.h5", "--excel", "c.xlsx"]) == 0
    assert "2015 (worst)" in capsys.readouterr().out
    assert main([*command.split(), "--csv", "2016.csv"]) == 2  # it would replace an input
