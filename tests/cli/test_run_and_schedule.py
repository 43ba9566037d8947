"""The commands `run`, `schedule`, `list`, `init` and `check`, as a user calls them."""

import json
import os
import signal
import sys
from pathlib import Path

import pandas as pd
import pytest

from chronogrid import open_result
from chronogrid.cli.main import main
from chronogrid.cli.output import print_json, print_table, progress_bar

SITE = """
name = "[bold]site[/bold]"
time = { start = 2023-07-03T00:00:00, step_minutes = 60, steps = 4 }
load = { power_kw = { file = "load.csv", column = "kw" }, unserved_price = 100 }
grid = {}
tariff = { import_price = [1, 1, 5, 5] }
agent = { method = "exact" }
battery = [{ name = "main", capacity_kwh = 20, charge_kw = 10, discharge_kw = 10 }]
"""
# The battery moves 20 kWh from the price of 5 to that of 1.
COST = 10 + 20 + 5 * (30 + 40) - 20 * 4
POLICY = """
import os, signal

def idle(observation):
    print("chatter")
    os.write(1, b"more chatter")
    if observation.step == 2 and (name := os.environ.get("STOP_WITH")):
        signal.raise_signal(getattr(signal, name))
    return {}
"""


@pytest.fixture
def call(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CHRONOGRID_TRACEBACK", raising=False)
    Path("site.toml").write_text(SITE)
    Path("load.csv").write_text("kw\n10\n20\n30\n40\n")
    Path("policy.py").write_text(POLICY)

    def call(line, status=0):
        assert main(line.split()) == status
        out, err = capfd.readouterr()
        assert "Traceback" not in err
        return json.loads(out) if "--json" in line and not status else out + err

    return call


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(("command", "plans"), [("run", 4), ("schedule", 1)])
def test_json_csv_and_hdf5_agree(call, command, plans):
    summary = call(f"{command} site.toml --json -o out.h5 --csv out.csv --excel out.xlsx")
    assert summary["objective"] == summary["cost"] == pytest.approx(COST)
    assert [summary[key] for key in ("steps", "plans", "penalty", "violations")] == [
        4,
        plans,
        0,
        [],
    ]
    assert summary["battery_cycles"] == pytest.approx(1)
    result = open_result("out.h5")
    assert result.summary == summary
    assert result.tables["bills"]["total"].tolist() == [summary["cost"]]
    table = pd.read_csv("out.csv", index_col=0, parse_dates=True, float_precision="round_trip")
    pd.testing.assert_frame_equal(table, result.dispatch, check_freq=False, check_dtype=False)
    assert pd.read_excel("out.xlsx", "dispatch")["main.stored_kwh"].tolist() == [10, 20, 10, 0]


def test_the_readable_summary(call):
    text = call("schedule site.toml --set battery.main.charge_kw=5")
    assert text.startswith("[bold]site[/bold]: 4 steps, 1 plan by exact")
    assert f"objective {COST + 40}.00" in " ".join(text.split())
    assert "Audit: no violation." in text


def test_a_result_alone_repeats_its_run(call):
    noise = "--set forecast.load_error=0.3 --set seed=5 --set agent.method=fast --method exact"
    first = call(f"run site.toml {noise} -o first.h5 --json")
    os.remove("site.toml")
    os.remove("load.csv")
    again = call("run first.h5 -o again.h5 --json")
    assert again | {"solve_seconds": 0} == first | {"solve_seconds": 0}
    assert open_result("again.h5").dispatch.equals(open_result("first.h5").dispatch)
    assert call("run first.h5 --set battery.main.charge_kw=0 --json")["cost"] == pytest.approx(380)


def test_a_result_does_not_run_the_policy_that_it_names_unasked(call):
    assert call("run site.toml --method policy.py:idle -o out.h5 --json")["cost"] == 380
    assert "chatter" not in call("run out.h5", status=2)
    assert call("run out.h5 --allow-code --json")["cost"] == 380


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143)])
def test_a_signal_keeps_the_steps_done_and_the_earlier_result(call, monkeypatch, name, status):
    call("schedule site.toml -o out.h5")
    earlier, handler = Path("out.h5").read_bytes(), signal.getsignal(signal.SIGTERM)
    with monkeypatch.context() as patch:
        patch.setenv("STOP_WITH", name)
        text = call("run site.toml --method policy.py:idle -o out.h5", status)
    assert "Stopped." in text and "steps are kept in out.h5.partial" in text
    assert Path("out.h5").read_bytes() == earlier
    assert signal.getsignal(signal.SIGTERM) == handler
    assert not open_result("out.h5.partial").complete
    assert call("run out.h5 --resume --method policy.py:idle --json")["steps"] == 4
    assert [path.name for path in Path().glob("out.h5*")] == ["out.h5"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run site.toml --csv load.csv", "load.csv: this is an input"),
        ("run site.toml --csv link.csv", "link.csv: this is an input"),
        ("run site.toml -o ./site.toml", "site.toml: this is an input"),
        ("run site.toml --method policy.py:idle --csv policy.py", "this is an input"),
        ("run out.h5 -o out.h5", "this is an input"),
        ("run site.toml -o new.h5 --csv new.h5", "two outputs"),
        ("run site.toml -o new.csv", "--csv"),
        ("run site.toml -o out.h5 --csv nowhere/new.csv", "there is no folder"),
        ("run site.toml -o .", "this is a folder"),
        ("run site.toml --resume", "no file to resume"),
        ("run out.h5 --resume", "no interrupted run"),
        ("run site.toml -o out.h5 --method exat", 'Did you mean "exact"'),
        ("run site.toml -o out.h5 --set battery.main.charge_kww=1 --json", "charge_kww"),
        ("schedule site.toml -o out.h5 --set time.steps=5", "load.csv"),
        ("check site.toml --set battery.main.initial_kwh=30", "initial_kwh"),
        ("check site.toml --set nonsense", "KEY=VALUE"),
        ("check site.toml --set simulator=[{name='x',replaces='fleet',process=true}]", "fleet"),
        ("run pengu", "penghu"),
        ("run missing.h5", "no such file"),
        ("run site.toml --frobnicate", "No such option"),
        ("run", "SCENARIO"),
    ],
)
def test_bad_input_gets_status_2_and_changes_no_file(call, line, message):
    if "out.h5" in line:
        call("schedule site.toml -o out.h5")
    Path("link.csv").symlink_to("load.csv")
    before = contents()
    assert message in call(line, status=2)
    assert contents() == before


def test_a_fault_of_our_own_gets_status_1_and_no_traceback(call, monkeypatch):
    monkeypatch.setattr("chronogrid.analysis.storage.writer.summarise", lambda *_: 1 / 0)
    assert "ZeroDivisionError" in call("schedule site.toml", status=1)


def test_list_init_and_check(call):
    listed = call("list --json")
    assert {"penghu", "village"} <= listed["scenarios"].keys() and "fast" in listed["methods"]
    assert "penghu" in call("list")
    copy = call("init penghu mine --json")["scenario"]
    assert call(f"check {copy} --set time.steps=24 --set agent.method=exact --json")["steps"] == 24
    assert "there already" in call("init penghu mine", status=2)
    assert "4 steps of 60 min" in call("check site.toml")


def test_text_reaches_the_terminal_as_text(capsys):
    print_table(["name", "kW"], [["[red]a\x1b[2J", 1234.5], ["柴油", 7]])
    assert capsys.readouterr().out.splitlines() == [
        "  name                 kW",
        "  -------------  --------",
        "  [red]a\\x1b[2J  1,234.50",
        "  柴油                  7",
    ]


def test_json_is_strict(capsys):
    print_json({"gap": float("nan"), "time": pd.Timestamp(2023, 7, 3)})
    assert json.loads(capsys.readouterr().out) == {"gap": None, "time": "2023-07-03T00:00:00"}


def test_the_progress_bar_is_for_terminals_only(monkeypatch, capsys):
    with progress_bar("x") as progress:
        assert progress is None
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar("[/site]") as progress:
        progress(3, 8)
    out, err = capsys.readouterr()
    assert out == "" and "[/site]" in err and "3/8" in err
