"""Made-up files in publishers' layouts, as they come and as people save them again."""

import csv
import io
import json
import re
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from chronogrid import load_scenario
from chronogrid.cli.main import main
from chronogrid.errors import ChronogridWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::chronogrid.errors.ChronogridWarning")

SHAPES = Path(__file__).parent / "shapes"
ROWS = {
    row["file"]: row for row in csv.DictReader((SHAPES / "expected.csv").read_text().splitlines())
}
LIBRARIES = {"era5_point.nc": "xarray", "load.parquet": "pyarrow"}
TEXTS = [name for name in ROWS if name not in LIBRARIES]


def study(name, file=None, **changes):
    """The series that a study over the whole file gets, given at most a column or a meter."""
    row = ROWS[name]
    pytest.importorskip(LIBRARIES.get(name, "csv"))
    start = row["start"] if row["start"].startswith("20") else f"2023-{row['start']}"
    document = {
        "time": {
            "start": start,
            "step_minutes": int(row["step_minutes"]),
            "steps": int(row["count"]),
        },
        "load": {"power_kw": 1, "unserved_price": 1},
    }
    source = {"file": str(file or SHAPES / name)}
    if name == "several_meters.csv":
        source["meter"] = 1002
    elif name == "doe_no_year.csv":
        source["column"] = 2
    flat = {"rated_kw": 1, "temperature_coefficient_per_c": 0}
    tables, series = {
        "load": ({"load": {"power_kw": source, "unserved_price": 1}}, lambda s: s.load_kw),
        "price": (
            {"grid": {}, "tariff": {"import_price": source}},
            lambda s: s.tariff.import_price,
        ),
        "pv": ({"pv": [{"available_kw": source}]}, lambda s: s.plants[0].available_kw),
        "wind": (
            {"weather": source, "wind": [{"rated_kw": 1}]},
            lambda s: s.weather.series["wind_speed_m_s"],
        ),
        "irradiance": ({"weather": source, "pv": [flat]}, lambda s: s.weather.series["ghi_w_m2"]),
    }[row["kind"]]
    return series(load_scenario(document | tables, changes))


@pytest.mark.parametrize("name", ROWS)
def test_a_study_reads_the_right_values(name):
    assert study(name).mean() == pytest.approx(float(ROWS[name]["mean"]), abs=1e-6)


@pytest.mark.parametrize("name", ROWS)
def test_inspect_shows_what_a_study_reads(name, capsys):
    row = ROWS[name]
    pytest.importorskip(LIBRARIES.get(name, "csv"))
    keys = ["--set=meter=1002"] if name == "several_meters.csv" else []
    assert main(["inspect", str(SHAPES / name), "--json", *keys]) == 0
    seen = json.loads(capsys.readouterr().out)
    role = {"pv": "load", "irradiance": "ghi"}.get(row["kind"], row["kind"])
    column = seen["columns"][seen["reads"][role]]
    assert column["read_as"]["mean"] == pytest.approx(float(row["mean"]), abs=1e-6)
    assert re.search(r"\d\d-\d\dT\d\d:\d\d", row["start"])[0] in seen["start"]
    assert (seen["step_minutes"], seen["steps"]) == (int(row["step_minutes"]), int(row["count"]))
    assert column["missing"] == 0
    assert main(["inspect", str(SHAPES / name), *keys]) == 0
    assert "a study reads" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["sam_wind.srw", "wind_toolkit.csv", "two_header_rows.csv"])
def test_a_height_is_picked_by_its_key_or_by_the_hub(name):
    low_m = 50 if name == "sam_wind.srw" else 10
    assert study(name)[:2].tolist() == [6.72, 9.09]
    assert study(name, **{"weather.wind_height_m": low_m})[:2].tolist() == [4.89, 10.05]
    assert study(name, **{"wind.1.hub_height_m": 18})[:2].tolist() == [4.89, 10.05]
    with pytest.raises(InputError, match=f"wind_height_m is 60.*wind at {low_m}, 80 m"):
        study(name, **{"weather.wind_height_m": 60})
    column = {"file": str(SHAPES / name), "column": ROWS[name]["column"]}
    as_series = study(name, weather={"wind_speed_m_s": column})
    assert as_series.tolist() == study(name).tolist()


def test_several_meters_need_their_key():
    name, key = "several_meters.csv", "load.power_kw.meter"
    with pytest.raises(InputError, match=r'for each "MPR". Set meter to one of "1001", "1002"'):
        study(name, **{key: None})
    with pytest.raises(InputError, match=r'no row is of meter "7".*"1001", "1002"'):
        study(name, **{key: 7})
    day = {"time.steps": 48}
    total = study(name, **{key: None, "load.power_kw.duplicates": "sum"}, **day)
    assert total == pytest.approx(study(name, **day) + study(name, **{key: "1001"}, **day))
    with pytest.warns(ChronogridWarning, match="may splice; meter picks"):
        study(name, **{key: None, "load.power_kw.duplicates": "first"})


def test_a_file_in_utc_with_local_times_lands_on_the_local_clock():
    with pytest.warns(ChronogridWarning, match=r"UTC\+02:00, from its local times; time.timezone"):
        local_kw = study("ninja_pv_utc.csv", **{"time.start": "2021-06-01T00:00"})
    assert (study("ninja_pv_utc.csv")[:24].argmax(), local_kw[:24].argmax()) == (11, 13)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("two_header_rows.csv", "height,", "Höhe,"),
        ("two_header_rows.csv", "80\n", "80\n,Pa,K,m/s,m/s\n"),
        ("wind_toolkit.csv", "SiteID", "Downloaded in May\n\nSiteID"),
        ("several_meters.csv", "\n1002,", "\n1002.0,"),
        ("several_meters.csv", "kWh", "K Wh"),
        ("ninja_pv_utc.csv", r"(?m)^([^#,]+),([^,]+),", r"\2,\1,"),
        (
            "cwa_hourly.csv",
            r"2022-06-(..) (..):00:00",
            lambda t: f"{44712 + int(t[1]) + int(t[2]) / 24}",
        ),
    ],
)
def test_an_edited_file_reads_the_same(name, old, new, save):
    edited = save(re.sub(old, new, (SHAPES / name).read_text()))
    assert study(name, edited) == pytest.approx(study(name))


def cells(change):
    return lambda text: "".join(change(line.split(",")) + "\n" for line in text.splitlines())


def dates(spelling):
    return lambda text: re.sub(r"(20\d\d)[-/](\d\d)[-/](\d\d)", spelling, text)


def padded(text):
    width = max(line.count(",") for line in text.splitlines()) + 2
    return cells(lambda row: ",".join(row + [""] * (width - len(row))))(text)


def zipped(text):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data", text)
    return content.getvalue()


ANY_TEXT = {
    "UTF-16": lambda text: text.encode("utf-16"),
    "mark and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "zip": zipped,
}
TABLES = {
    "tabs": cells("\t".join),
    "German": cells(lambda row: re.sub(r"(?<=\d)\.(?=\d)", ",", ";".join(row))),
    "quoted": cells(lambda row: ",".join(f'"{cell}"' for cell in row)),
    "padded": padded,
    "day first": dates(r"\3.\2.\1"),
    "month first": dates(r"\2/\3/\1"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_saved_again_it_reads_the_same(name, save):
    text, expected = (SHAPES / name).read_text().removeprefix("sep=,\n"), study(name)
    for way, change in (ANY_TEXT if name.endswith("xml") else ANY_TEXT | TABLES).items():
        try:
            found = study(name, save(change(text)))
        except InputError as error:
            assert "first" in way and "date_order" in str(error), way
        else:
            assert found == pytest.approx(expected), way


@pytest.mark.parametrize(
    ("name", "module", "command"),
    [
        ("load.parquet", "pyarrow.parquet", "pyarrow"),
        ("era5_point.nc", "xarray", "xarray h5netcdf"),
    ],
)
def test_a_missing_extra_is_named_with_its_command(
    name, module, command, save, monkeypatch, capsys
):
    monkeypatch.setitem(sys.modules, module, None)
    assert main(["inspect", save((SHAPES / name).read_bytes() + b" ")]) == 2
    assert f"pip install {command}" in " ".join(capsys.readouterr().err.split())


def test_parquet_with_a_zone_and_several_meters(read):
    pytest.importorskip("pyarrow")
    times = pd.date_range("2024-03-01", periods=3, freq="h", tz="Asia/Taipei")
    frame = pd.DataFrame({"at": times.repeat(2), "site": ["a", "b"] * 3, "kW": [1.234, 987] * 3})
    keys = {"at": "2024-02-29T16:00", "zone": "UTC"}
    assert read(frame.to_parquet(), 3, meter="a", **keys).values.tolist() == [1.234] * 3
    indexed = frame.set_index(["site", "at"]).to_parquet()
    assert read(indexed, 3, meter="b", **keys).values.tolist() == [987] * 3


@pytest.mark.parametrize("land", [False, True])
def test_era5_as_a_zip_of_grids(tmp_path, land):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("h5netcdf")
    times = pd.date_range("2019-06-01 01:00", periods=48, freq="h")
    j_m2 = 3600.0 * 500 * (times.hour == 13)  # of the hour before
    j_m2 = j_m2.reshape(2, 24).cumsum(axis=1).ravel() if land else j_m2
    axes = {"valid_time": times, "latitude": [50.25, 50.0], "longitude": [359.5, 359.75]}
    corner = np.array([[0.0, 0], [0, 1]])
    files = {
        "instant.nc": {"u100": (3, "m s**-1"), "v100": (-4, "m s**-1"), "t2m": (283.15, "K")},
        "accum.nc": {"ssrd": (j_m2, "J m**-2")},
    }
    with zipfile.ZipFile(tmp_path / "era5.zip", "w") as archive:
        for name, fields in files.items():
            grids = {
                key: (list(axes), np.multiply.outer(value * np.ones(48), corner), {"units": unit})
                for key, (value, unit) in fields.items()
            }
            xarray.Dataset(grids, axes).to_netcdf(tmp_path / name, engine="h5netcdf")
            archive.write(tmp_path / name, name)
    document = {
        "time": {"start": "2019-06-02T00:00Z", "steps": 24},
        "load": {"power_kw": 1, "unserved_price": 1},
        "weather": {"file": str(tmp_path / "era5.zip")},
        "wind": [{"rated_kw": 1}],
        "pv": [{"rated_kw": 1}],
    }
    with pytest.raises(InputError, match=r"this is a grid.*set latitude"):
        load_scenario(document)
    with pytest.raises(InputError, match="the site's is 40"):
        load_scenario(document, {"weather.latitude": 40, "weather.longitude": -0.2})
    site = {"weather.latitude": 50.05, "weather.longitude": -0.2}
    series = load_scenario(document, site).weather.series
    assert series["ghi_w_m2"] == pytest.approx(500 * (np.arange(24) == 12))
    assert (series["wind_speed_m_s"][0], series["temperature_c"][0]) == pytest.approx((5, 10))
