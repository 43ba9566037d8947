"""What Windows does otherwise, as far as it can be played on another system."""

import os
import signal
import subprocess
import sys

import pytest

import chronogrid
from chronogrid import operating_system
from chronogrid.cli.main import main
from chronogrid.operating_system import apart_from_console, join_command, split_command

SITE = {
    "time": {"start": "2024-01-01T00:00:00", "steps": 4},
    "load": {"power_kw": 5, "unserved_price": 10},
    "generator": [{"max_kw": 10, "cost_per_kwh": 1}],
}


def idle(seen):
    return {}


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")


@pytest.fixture
def files_of_windows(monkeypatch, tmp_path):
    """An open file can be neither removed nor replaced."""
    if not os.path.isdir("/proc/self/fd"):
        pytest.skip("needs the list of this process's open files")

    def refusing(call):
        def guarded(*paths, **options):
            held = {os.path.realpath(each.path) for each in os.scandir("/proc/self/fd")}
            if held & {os.path.realpath(path) for path in paths}:
                raise PermissionError(13, "Access is denied")
            return call(*paths, **options)

        return guarded

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(operating_system, "on_windows", lambda: True)
    monkeypatch.setattr(operating_system, "_RETRY_SECONDS", (0, 0))
    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (r"sims\pump.exe %(addr)s", [r"sims\pump.exe", "%(addr)s"]),
        (
            r'"C:\Program Files\pump.exe" -o out\ #1',
            [r"C:\Program Files\pump.exe", "-o", "out\\", "#1"],
        ),
        (r"\\server\O'Neil\pump.exe", [r"\\server\O'Neil\pump.exe"]),
    ],
)
def test_a_command_keeps_its_backslashes_on_windows(windows, command, words):
    assert split_command(command) == words
    assert split_command(join_command(words)) == words


@pytest.mark.skipif(sys.platform == "win32", reason="a backslash never escapes there")
def test_elsewhere_a_backslash_still_escapes_what_is_no_path():
    command = r"""sims\pump.exe my\ file "a\"b" 'c\d' e\\f"""
    assert split_command(command) == [r"sims\pump.exe", "my file", 'a"b', r"c\d", r"e\f"]


def test_a_command_written_on_windows_runs_here(tmp_path):
    (tmp_path / "sims").mkdir()
    (tmp_path / "sims" / "pump.py").write_text("raise SystemExit(7)")
    (tmp_path / "site.toml").write_text(
        r"""
        time = { start = 2024-01-01T00:00:00, steps = 2 }
        load = { power_kw = 5, unserved_price = 10 }
        simulator = [{ name = "pump", replaces = "load", command = '%(python)s sims\pump.py' }]
        """
    )
    with pytest.raises(chronogrid.RunError, match="ended with status 7"):
        chronogrid.simulate(tmp_path / "site.toml", method=idle, allow_code=True)


def test_a_child_gets_its_own_process_group_on_windows(windows):
    assert apart_from_console() == {"creationflags": 0x200}


def test_runs_and_studies_leave_no_lock_or_scratch_file(files_of_windows):
    long = chronogrid.load_scenario(SITE, {"time.steps": 1500})  # its partial file has to grow
    for _ in range(2):
        chronogrid.simulate(long, method=idle, output="run.h5", engine="direct")
        chronogrid.sweep(SITE, {"seed": [1]}, method=idle, workers=0, output="study.h5")
    assert sorted(os.listdir()) == ["run.h5", "study.h5"]


def test_a_result_that_stays_open_is_kept_and_the_new_run_resumes(files_of_windows):
    options = {"method": idle, "output": "run.h5", "engine": "direct"}
    chronogrid.simulate(SITE, **options)
    with open("run.h5", "rb"), pytest.raises(chronogrid.RunError, match=r"run\.h5: cannot write"):
        chronogrid.simulate(SITE | {"seed": 2}, **options)
    assert chronogrid.simulate(SITE | {"seed": 2}, resume=True, **options).summary["seed"] == 2
    assert os.listdir() == ["run.h5"]


def test_a_file_that_is_open_for_a_moment_is_waited_for(files_of_windows, monkeypatch):
    result = chronogrid.simulate(SITE, method=idle, engine="direct")
    with open("table.csv", "w") as scanned:
        monkeypatch.setattr(operating_system.time, "sleep", lambda _: scanned.close())
        result.to_csv("table.csv")
    assert os.path.getsize("table.csv")


def test_a_table_that_excel_holds_is_refused_before_the_run(files_of_windows, monkeypatch, capsys):
    def as_if_held(path, *arguments):
        raise PermissionError(13, "Permission denied")

    open("table.csv", "w").close()
    monkeypatch.setattr(operating_system, "open", as_if_held, raising=False)
    assert main(["run", "tou", "--csv", "table.csv"]) == 2
    assert "table.csv: it is open in another program" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="another signal stands in for Ctrl-Break")
@pytest.mark.parametrize("engine", ["mosaik", "direct"])
def test_ctrl_break_keeps_the_steps_done(monkeypatch, engine):
    def interrupted(seen):
        if seen.step == 2:
            signal.raise_signal(signal.SIGUSR1)
        return {}

    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    monkeypatch.delattr(signal, "pthread_kill")
    with pytest.raises(KeyboardInterrupt) as caught:
        chronogrid.simulate(SITE, method=interrupted, engine=engine)
    assert len(caught.value.result.dispatch) in (2, 3)


def test_a_run_needs_no_unix_module_and_no_utf_8_console(tmp_path):
    (tmp_path / "idle.py").write_text("def idle(seen):\n    return {}\n")
    script = (
        "import sys; sys.modules.update(uvloop=None, resource=None)\n"
        "from chronogrid.cli.main import main\n"
        "sys.exit(main(['run', 'tou', '--method', 'idle.py:idle', '--set', 'name=澎湖']))"
    )
    ended = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp437"},
        capture_output=True,
    )
    assert (ended.returncode, b"objective" in ended.stdout.lower()) == (0, True), ended.stderr
