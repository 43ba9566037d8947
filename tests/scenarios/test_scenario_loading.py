"""Scenarios from files and settings, and their way through plain data."""

import json
import math
import pickle
import subprocess
import sys
import tomllib
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

from chronogrid.errors import ChronogridWarning, InputError
from chronogrid.scenarios import reference
from chronogrid.scenarios.catalogue import builtin_descriptions, copy_builtin, describe
from chronogrid.scenarios.load import builtin_paths, load_scenario
from chronogrid.scenarios.scenario import Scenario
from chronogrid.scenarios.settings import parse_assignments
from chronogrid.scenarios.user_code import locate_code

SITE = """name = "Île"
[time]
start = 2023-07-03T00:00:00
steps = 3
[load]
power_kw = { file = "data/new.csv", column = "kW", scale = 2 }
unserved_price = 10
[[battery]]
name = "No. 1"
capacity_kwh = 10
"""


@pytest.fixture
def site(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "new.csv").write_text("kW\n1\n2\n3\n4\n")
    (tmp_path / "site.toml").write_text(SITE, "utf-8")
    return tmp_path / "site.toml"


def through_json(scenario):
    record, arrays = scenario.to_data()
    return Scenario.from_data(json.loads(json.dumps(record, allow_nan=False)), arrays)


def test_every_key_of_every_case_arrives(cases):
    for path in cases.glob("*.toml"):
        keys, scenario = tomllib.loads(path.read_text()), through_json(load_scenario(path))
        assert np.all(scenario.load_kw == keys["load"]["power_kw"])
        sections = keys.get("wind", []) + keys.get("pv", []) + keys.get("battery", [])
        pairs = list(zip(sections, scenario.plants + scenario.batteries, strict=True))
        units = [one for one in keys.get("generator", []) for _ in range(one.get("count", 1))]
        for section, unit in zip(units, scenario.units, strict=True):
            apart = {"name", "count"} | ({"initial_kw"} if unit.initial_hours < 0 else set())
            pairs.append(({key: section[key] for key in section.keys() - apart}, unit))
        for section, built in [*pairs, (keys.get("grid", {}), scenario.grid)]:
            for key, value in section.items():
                assert np.all(getattr(built, key) == value), (path.name, key)


def test_units_are_numbered_only_where_there_are_several(cases):
    scenario = load_scenario(cases / "penghu_1.toml", {"generator.running.count": 1})
    assert [unit.name for unit in scenario.units[:3]] == ["running", "standby_1", "standby_2"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("path", [r"data\new.csv", r"data\\new.csv", r"Data\NEW.CSV"])
def test_a_file_saved_on_windows(site, encoding, path):
    site.write_bytes(SITE.replace("data/new.csv", path).replace("\n", "\r\n").encode(encoding))
    guessed = pytest.warns(ChronogridWarning, match="read as cp1252")
    with guessed if encoding == "cp1252" else nullcontext():
        scenario = load_scenario(site)
    assert (scenario.name, scenario.load_kw.tolist()) == ("Île", [2, 4, 6])


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r"C:\Users\me\new.csv", "C:/Users/me/new.csv"),
        (r"\\server\team\new.csv", "//server/team/new.csv"),
        (r"\\\\server\\team\\new.csv", "//server/team/new.csv"),
        (r"..\tables\caf\u00e9.csv", "../tables/café.csv"),
    ],
)
def test_windows_paths_in_settings_keep_their_folders(written, meant):
    settings = parse_assignments([f'a.file="{written}"', f'b={{file="{written}"}}', f"c={written}"])
    assert settings == {"a.file": meant, "b": {"file": meant}, "c": written}


def test_a_policy_named_as_on_windows(site):
    (site.parent / "data" / "rules.py").write_text("def idle(): pass")
    site.write_text(SITE + '[agent]\nmethod = "Data\\rules.py:idle"', "utf-8")
    method = load_scenario(site).agent.method
    assert locate_code(method, site.parent) == (site.parent / "data" / "rules.py", "idle")


def test_a_stored_scenario_needs_no_file(site):
    scenario = load_scenario(site, {"battery.1.charge_kw": math.inf})
    (site.parent / "data" / "new.csv").unlink()
    stored = pickle.loads(pickle.dumps(through_json(scenario)))
    assert stored.load_kw.tolist() == [2, 4, 6]
    assert stored.batteries == scenario.batteries
    assert stored.with_settings({"time.steps": 2}).load_kw.tolist() == [2, 4]
    with pytest.raises(InputError, match="than the stored scenario holds"):
        stored.with_settings({"time.steps": 4})


def test_a_changed_scenario_reads_what_it_lacks(site):
    assert load_scenario(site).with_settings({"time.steps": 4}).load_kw.tolist() == [2, 4, 6, 8]


def test_series_cannot_be_changed_by_accident(site):
    with pytest.raises(ValueError, match="read-only"):
        load_scenario(site).load_kw[0] = 5


def test_settings_pick_add_and_remove_items(site):
    scenario = load_scenario(
        site,
        parse_assignments(
            [
                "battery.No. 1.charge_kw=4",
                'battery."=a"={capacity_kwh=7}',
                "battery.*.discharge_kw = 2.5",
                "load.power_kw=[5, 6, 7]",
                "description=plain text, a=b",
            ]
        ),
    )
    powers = [(one.name, one.charge_kw, one.discharge_kw) for one in scenario.batteries]
    assert powers == [("No. 1", 4, 2.5), ("=a", math.inf, 2.5)]
    assert (scenario.load_kw.tolist(), scenario.description) == ([5, 6, 7], "plain text, a=b")
    fewer = scenario.with_settings(parse_assignments(["battery.No. 1=none"]))
    assert [one.name for one in fewer.batteries] == ["=a"]
    assert len(scenario.batteries) == 2


def test_a_file_in_the_working_folder_replaces_a_built_in_series(site, monkeypatch):
    monkeypatch.chdir(site.parent)
    scenario = load_scenario("penghu", {"time.steps": 2, "load.power_kw.file": "data/new.csv"})
    assert scenario.load_kw.tolist() == [1, 2]


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_days_on_which_clocks_change(site, day, hours):
    time = {"start": day, "steps": 48, "timezone": "Europe/Berlin"}
    scenario = load_scenario(site, {"time": time, "load.power_kw": 1})
    on_the_day = scenario.time.wall_clock.astype("datetime64[D]") == np.datetime64(day)
    assert scenario.load_kw[on_the_day].sum() * scenario.step_hours == hours
    assert scenario.times[hours].hour == 0


def test_a_common_year_of_rows_is_never_shifted_silently_over_a_leap_year(site):
    (site.parent / "data" / "new.csv").write_text("kW\n" + "".join(f"{n}\n" for n in range(8760)))
    year = load_scenario(site, {"time": {"start": "2024-01-01", "steps": 8784}})
    assert year.load_kw[year.times.get_loc("2024-03-01 00:00")] == 2 * 59 * 24
    assert any("29 February" in note for note in through_json(year).notes)


def test_a_start_with_an_offset_keeps_its_instant(site):
    start = {"time.start": "2024-10-27T02:00:00+01:00", "load.power_kw": 1}
    for zone in ({}, {"time.timezone": "Europe/Berlin"}, {"time.timezone": "Asia/Taipei"}):
        first = load_scenario(site, start | zone).times[0]
        assert first.tz_convert("UTC").isoformat() == "2024-10-27T01:00:00+00:00"


def test_maintenance_is_in_real_hours_and_for_its_unit(site):
    work = {"start": "2024-03-31T06:00:00", "hours": 2, "unit": 2}
    changes = {
        "time": {"start": "2024-03-31", "steps": 9, "timezone": "Europe/Berlin"},
        "load.power_kw": 1,
        "generator.diesel": {"count": 2, "max_kw": 5, "maintenance": [work]},
    }
    first, second = load_scenario(site, changes).units
    assert (first.reliability.perfect, second.reliability.maintenance) == (True, ((5, 7),))


@pytest.mark.parametrize("name", builtin_paths())
def test_a_copy_of_a_built_in_is_the_same_scenario(tmp_path, name):
    path = copy_builtin(name, tmp_path / "mine")[0]
    copied, original = load_scenario(path), load_scenario(name)
    assert describe(through_json(copied)) == describe(original)
    assert copied.description == builtin_descriptions()[name] != ""
    path.write_text("edited")
    with pytest.raises(InputError, match="is there already"):
        copy_builtin(name, tmp_path / "mine")
    assert path.read_text() == "edited"


def test_penghu_loads_without_the_heavy_libraries():
    script = (
        "import sys; from chronogrid.scenarios.load import load_scenario; load_scenario('penghu');"
        "print(*{'pvlib', 'pandapower', 'numba', 'pandas'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_ouessant_matches_the_week_that_was_cut_from_it(shared_data):
    year = load_scenario(Path(__file__).parents[2] / "benchmarks" / "ouessant.toml")
    week = load_scenario(shared_data.parent / "cases" / "week_ouessant.toml")
    first = int(year.time.hours_until(week.time.start))
    assert year.load_kw[first : first + 168].tolist() == week.load_kw.tolist()
    for whole, part in zip(year.plants, week.plants, strict=True):
        assert whole.available_kw[first : first + 168] == pytest.approx(
            part.available_kw, abs=0.051
        )


def test_the_reference_page_is_current():
    page = (Path(__file__).parents[2] / "docs" / "scenario.md").read_text("utf-8")
    assert page == reference.updated(page), (
        "run python -m chronogrid.scenarios.reference docs/scenario.md"
    )
