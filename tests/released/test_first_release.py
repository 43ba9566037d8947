"""The two promises: programs and files made with the first release keep working."""

import csv
import json
import pkgutil
import runpy
from pathlib import Path

import numpy as np
import pytest

import chronogrid

HERE = Path(__file__).parent
FROZEN = json.loads((HERE / "surface_0.1.json").read_text("utf-8"))
FILES = list(csv.DictReader((HERE / "files" / "expected.csv").read_text().splitlines()))
RESULTS = [row for row in FILES if row["columns"]]
STUDIES = [row for row in FILES if not row["columns"]]
NAMED_IN_THE_MANUAL = [
    "scenarios.reference:updated",
    *(f"scheduling.problem:{name}" for name in ("Plan", "Planner", "Problem")),
    "scheduling.registry:make_planner",
    "scheduling.registry:METHODS",
    "scheduling.window:whole_problem",
    "scheduling.compiled:kernel",
    "sim.base:Simulator",
    "sim.serve:main",
    *("sim.plants:WindSim", "sim.plants:PvSim"),
    *(
        f"sim.{name}:{name.title()}Sim"
        for name in (
            *("agent", "battery", "bus", "fleet", "forecast", "grid"),
            *("load", "network", "recorder", "tariff", "utility", "weather"),
        )
    ),
]


@pytest.fixture(scope="module")
def today():
    return runpy.run_path(str(HERE / "surface.py"))


def test_every_name_takes_the_arguments_that_it_took(today):
    names = today["python_names"]()
    assert FROZEN["python"].keys() - names.keys() == set()
    for name, old in FROZEN["python"].items():
        positional = [one for one in old if one[1] != "KEYWORD_ONLY"]
        assert names[name][: len(positional)] == positional, name
        assert [one for one in old if one not in names[name]] == [], name
        assert [one for one in names[name] if one not in old and one[2] is None] == [], name


@pytest.mark.parametrize("part", ["flags", "scenario_keys", "summary_keys"])
def test_nothing_is_gone(today, part):
    assert len(FROZEN[part]) > 50
    assert set(FROZEN[part]) - set(today[part]()) == set()


@pytest.mark.parametrize("path", NAMED_IN_THE_MANUAL)
def test_an_import_path_of_the_manual(path):
    assert pkgutil.resolve_name(f"chronogrid.{path}") is not None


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
    if isinstance(study, chronogrid.Sweep):
        assert study.rows[0]["objective"] == float(row["objective"])
    else:
        assert study.methods["fast"]["mean"] == float(row["objective"])
    assert len(study.table) == len(study.rows) > 1 and study.failures == []


@pytest.mark.parametrize("row", FILES, ids=lambda row: row["file"])
def test_a_file_draws_a_report(row, tmp_path):
    chronogrid.write_report(HERE / "files" / row["file"], tmp_path / "page.html")
    assert "plotly" in (tmp_path / "page.html").read_text("utf-8")
