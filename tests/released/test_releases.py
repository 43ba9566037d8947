"""The two promises: programs and files made with any release keep working."""

import csv
import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import chronogrid

HERE = Path(__file__).parent
RELEASES = [json.loads(path.read_text("utf-8")) for path in sorted(HERE.glob("surface_*.json"))]
PARTS = sorted({part for release in RELEASES for part in release} - {"python"})
FILES = list(csv.DictReader((HERE / "files" / "expected.csv").read_text().splitlines()))
RESULTS = [row for row in FILES if row["columns"]]
STUDIES = [row for row in FILES if not row["columns"]]


@pytest.fixture(scope="module")
def today():
    return runpy.run_path(str(HERE / "surface.py"))


def test_every_name_takes_the_arguments_that_it_took(today):
    names = today["python_names"]()
    released = [pair for release in RELEASES for pair in release["python"].items()]
    assert {name for name, _ in released} - names.keys() == set()
    for name, old in released:
        positional = [one for one in old if one[1] != "KEYWORD_ONLY"]
        assert names[name][: len(positional)] == positional, name
        assert [one for one in old if one not in names[name]] == [], name
        assert [one for one in names[name] if one not in old and one[2] is None] == [], name


@pytest.mark.filterwarnings("ignore::chronogrid.ChronogridWarning")
@pytest.mark.parametrize("part", PARTS)
def test_nothing_is_gone(today, part):
    released = {name for release in RELEASES for name in release.get(part, ())}
    assert len(released) > 10
    assert released - set(today["PARTS"][part]()) == set()


@pytest.mark.parametrize("row", RESULTS, ids=lambda row: row["file"])
def test_a_result_opens_whole_and_runs_again(row):
    old = chronogrid.open_result(HERE / "files" / row["file"])
    assert old.summary["objective"] == float(row["objective"])
    assert len(old.columns) == int(row["columns"])
    magnitudes = np.nansum(np.abs(old.dispatch.to_numpy(float)))
    assert magnitudes == pytest.approx(float(row["sum_of_magnitudes"]), rel=1e-12)
    assert all(len(old.matrix(name)) == len(old.dispatch) for name in old.matrix_names)
    closed_loop = old.summary["kind"] == "run"
    found = chronogrid.audit(old.scenario, old.dispatch, old.tables, closed_loop=closed_loop)
    assert found.violations == []
    assert found.objective == pytest.approx(old.summary["objective"], rel=1e-9)

    again = (chronogrid.simulate if closed_loop else chronogrid.schedule)(old.scenario)
    assert again.summary["violations"] == []
    assert again.summary["objective"] < 1.01 * old.summary["objective"]  # plans may improve
    for column in old.columns:
        if column.endswith(".available_kw") or column == "load.power_kw":
            assert again.columns[column] == pytest.approx(old.columns[column])


@pytest.mark.parametrize("row", STUDIES, ids=lambda row: row["file"])
def test_a_study_opens_whole(row):
    study = chronogrid.open_study(HERE / "files" / row["file"])
    headline = {
        chronogrid.Sweep: lambda: study.rows[0]["objective"],
        chronogrid.Comparison: lambda: study.methods["fast"]["mean"],
        chronogrid.Sizing: lambda: study.rows[0]["objective"],
        chronogrid.Survival: lambda: study.mean_hours,
    }
    assert headline[type(study)]() == float(row["objective"])
    assert len(study.table) >= len(study.rows) > 0 and study.failures == []


@pytest.mark.parametrize("row", FILES, ids=lambda row: row["file"])
def test_a_file_draws_a_report(row, tmp_path):
    chronogrid.write_report(HERE / "files" / row["file"], tmp_path / "page.html")
    assert "plotly" in (tmp_path / "page.html").read_text("utf-8")
