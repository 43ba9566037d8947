"""Studies in this process: their figures, their files, failures and resuming."""

import json
import statistics
from pathlib import Path

import h5py
import pandas as pd
import pytest

from chronogrid.analysis.study import open_study
from chronogrid.cli.main import main
from chronogrid.errors import ChronogridWarning, InputError
from chronogrid.scenarios.load import load_scenario
from chronogrid.studies.compare import compare
from chronogrid.studies.sweep import sweep

pytestmark = pytest.mark.filterwarnings("ignore:The yearly figures")

RULE = {"method": "load-following", "workers": 0}
NOISY = {"load.power_kw": {"mean_kw": 100, "daily_noise": 0.1}}
POLICY = """
import os

class Follow:
    def __call__(self, seen):
        if seen.step == 0:
            with open("calls", "a") as calls:
                calls.write("x")
        if seen.net_load_kw[0] == 90 and os.path.exists("broken"):
            raise ZeroDivisionError("my own mistake")
        return {"diesel": seen.net_load_kw[0]}
"""


def test_a_sweep_by_hand(island):
    with pytest.warns(ChronogridWarning, match="scaled up from 6 hours"):
        study = sweep(island, {"wind.wind.count": [0, 2, 20]}, output="sweep.h5", **RULE)
    table = study.table
    assert table["wind.wind.count"].tolist() == [0, 2, 20]
    assert table["cost"].tolist() == pytest.approx([300, 240, 0])
    assert table["saving_share"].tolist() == pytest.approx([0, 0.2, 1])
    present = [4_380_000, 20_000 + 3_504_000, 200_000]
    assert table["net_present_cost"].tolist() == pytest.approx(present)
    assert table["levelised_cost_per_kwh"][0] == pytest.approx(0.5)
    assert table["payback_years"][1] == pytest.approx(20_000 / 87_600)
    assert (study.base, study.best, study.rows[2]["sizes"]["wind_kw"]) == (0, 2, 200)
    assert open_study("sweep.h5") == study
    assert sorted(path.name for path in Path().glob("sweep*")) == ["sweep.h5"]


def test_a_system_that_sheds_its_load_is_not_the_best(island):
    study = sweep(island, {"generator.diesel.count": [0, 1]}, **RULE)
    assert study.table["net_present_cost"].idxmin() == 0
    assert study.best == 1


def test_variants_from_the_command_line(island, capsys):
    Path("sizes.toml").write_text('["=none"]\nwind = []\n[large]\nwind.wind.count = 4\n')
    status = main(
        [
            *("sweep", island, "--variants", "sizes.toml", "--base", "large"),
            *("--variant", "half:wind.wind.count=1,wind.wind.available_kw=[5,5,5,5,5,5]"),
            *("--vary", "generator.diesel.cost_per_kwh=1,2", "--method", "load-following"),
            *("--workers", "0", "--json", "--csv", "table.csv"),
        ]
    )
    rows = json.loads(capsys.readouterr().out)
    assert status == 0
    assert [row["cost"] for row in rows] == pytest.approx([600, 1200, 360, 720, 570, 1140])
    assert rows[3]["settings"] == {"wind.wind.count": 4, "generator.diesel.cost_per_kwh": 2}
    assert rows[0]["saving"] == pytest.approx(-240)
    assert pd.read_csv("table.csv")["variant"][::2].tolist() == ["'=none", "large", "half"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("sweep --vary wind.wind.cont=1,2", 'Did you mean "count"'),
        ("sweep --vary seed=1,,2", "KEY=A,B,C"),
        ("sweep", "nothing to sweep"),
        ("sweep --vary seed=1,2 --base seed=3", "none of the runs"),
        ("sweep --vary seed=1,2 --variant a:seed=3", "varied too"),
        ("sweep --vary seed=1,2 --csv load.csv", "would be overwritten"),
        ("sweep --vary seed=1,2 -o island.toml", "would be overwritten"),
        ("sweep --vary seed=1,2 --method fsat", 'Did you mean "fast"'),
        ("sweep --vary seed=1 --set agent.method=mine.py:Policy", "--allow-code"),
        ("sweep " + " ".join(f"--vary k{n}=1,2,3" for n in range(30)), "above the limit"),
        ("sweep --vary agent.method=fast,npb --method npb", "would override"),
        ("compare --methods fast,fast", "twice"),
        ("compare --seeds 0", "1 or more"),
        ("compare --seeds 1000000000000", "above the limit"),
        ("compare --workers 2 --scheduler ADDRESS", "not both"),
    ],
    ids=lambda text: text[:40],
)
def test_a_bad_study_is_refused_before_any_run(island, capsys, arguments, words):
    command, *rest = arguments.split()
    assert main([command, island, *rest]) == 2
    assert words in capsys.readouterr().err


def test_a_failed_run_loses_no_other_and_alone_is_run_again(island, capsys):
    Path("mine.py").write_text(POLICY)
    Path("broken").touch()
    command = ["sweep", island, "--vary", "wind.wind.count=0,1,2", "--method", "mine.py:Follow"]
    command += ["--workers", "0", "--json", "-o", "sweep.h5"]
    assert main(command) == 1
    printed = capsys.readouterr()
    assert [row.get("cost") for row in json.loads(printed.out)] == [300, None, 240]
    assert "wind.wind.count=1: " in printed.err
    assert "my own mistake" in printed.err
    assert len(open_study("sweep.h5").failures) == 1
    Path("broken").unlink()
    assert main(command) == 0
    assert Path("calls").read_text() == "xxxx"


def test_a_value_out_of_range_fails_its_own_row(island):
    with pytest.warns(ChronogridWarning, match="1 of 2 runs are left out"):
        study = sweep(island, {"wind.wind.count": [-1, 1]}, **RULE)
    assert "out of range" in study.table["error"][0]
    assert (study.rows[1]["cost"], study.rows[1]["saving"]) == (270, None)


@pytest.mark.parametrize(
    ("output", "change", "runs"),
    [(None, None, 3), ("s.h5", None, 3), ("s.h5", "load.csv", 5), ("s.h5", "mine.py", 5)],
)
@pytest.mark.filterwarnings("ignore:Resuming")
def test_an_interrupted_study_resumes_unless_its_inputs_changed(island, output, change, runs):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    def study(**keys):
        vary = {"wind.wind.count": [0, 1, 2]}
        return sweep(island, vary, method="mine.py:Follow", workers=0, output=output, **keys)

    Path("mine.py").write_text(POLICY)
    with pytest.raises(KeyboardInterrupt):
        study(progress=interrupt)
    if output:
        with open(f"{output}.runs", "a") as journal:
            journal.write('\n{"job": "cut sho')
    if change:
        Path(change).write_text(Path(change).read_text().replace("100", "101") + "\n")
    resumed = study()
    assert len(Path("calls").read_text()) == runs
    pd.testing.assert_frame_equal(resumed.table, study().table)


def test_a_comparison_by_hand(island):
    def idle(seen):
        return {}

    scenario = load_scenario(island, {**NOISY, "generator.diesel.max_kw": 50})
    methods = {"rule": "load-following", "mine": idle}
    study = compare(scenario, methods, 3, workers=0, output="compare.h5")
    expected = [(scenario.with_seed(seed).load_kw - 60).sum() * 10 + 150 for seed in (1, 2, 3)]
    rule = study.methods["rule"]
    assert rule["objective"] == pytest.approx(expected)
    assert study.foresight == pytest.approx(expected)
    assert rule["mean"] == pytest.approx(statistics.mean(expected))
    assert rule["worst_tenth"] == pytest.approx(max(expected))
    assert rule["unserved_kwh"] == pytest.approx((rule["mean"] - 150) / 10)
    assert rule["regret"] == pytest.approx(0, abs=1e-3)
    assert list(rule["differences"]) == ["mine"]
    assert open_study("compare.h5") == study


def test_compare_prints_a_table_or_json(island, capsys):
    command = ["compare", island, "--methods", "load-following,cycle-charging", "--seeds", "2"]
    command += ["--workers", "0", "--no-foresight"]
    assert main(command) == 0
    assert "cycle-charging less load-following" in capsys.readouterr().out
    assert main([*command, "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)["load-following"]
    assert [figures[key] for key in ("objective", "mean", "interval")] == [
        [270] * 2,
        270,
        [270] * 2,
    ]


def test_a_file_that_is_no_study_is_refused(island):
    sweep(island, {"seed": [1]}, output="s.h5", **RULE)
    Path("cut.h5").write_bytes(Path("s.h5").read_bytes()[:3000])
    with h5py.File("s.h5", "r+") as file:
        file.attrs["format_version"] = 3
    for path, words in (("cut.h5", "cut short"), (island, "not the file"), ("s.h5", "Upgrade")):
        with pytest.raises(InputError, match=words):
            open_study(path)


def test_runs_that_other_code_made_are_not_reused(island, monkeypatch):
    def interrupt(done, total):
        if done == 1:
            raise KeyboardInterrupt

    study = {"vary": {"wind.wind.count": [0, 1]}, "output": "study.h5", **RULE}
    with pytest.raises(KeyboardInterrupt):
        sweep(island, progress=interrupt, **study)
    monkeypatch.setattr("chronogrid.studies.job.code_digest", lambda: "other")
    seen = []
    sweep(island, progress=lambda done, total: seen.append(done), **study)
    assert seen == [0, 1, 2]
