"""The result file: what goes in comes out, and no fault loses what was committed."""

import csv
import errno
import io
import shutil
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from chronogrid import (
    ChronogridWarning,
    InputError,
    RunError,
    audit,
    load_scenario,
    open_result,
)
from chronogrid.analysis.storage import partial
from chronogrid.analysis.storage.record import Matrix, decode, encode
from chronogrid.analysis.storage.writer import ResultWriter

STEPS = 60


def island(name="g", **keys):
    document = {
        "time": {"start": datetime(2024, 10, 26), "step_minutes": 60, "steps": STEPS},
        "load": {"power_kw": list(np.linspace(10, 20, STEPS) / 3), "unserved_price": 9},
        "generator": [{"name": name, "max_kw": 30, "fuel_l_per_kwh": 0.25, "fuel_price": 2}],
    }
    return load_scenario(document, {key.replace("__", "."): value for key, value in keys.items()})


def append(writer, scenario, end, checkpoint=True):
    first, name = writer.rows, scenario.units[0].name
    load_kw = scenario.load_kw[first:end]
    columns = {"load.power_kw": load_kw, f"{name}.power_kw": load_kw, f"{name}.on": load_kw > 0}
    writer.append(
        columns | dict.fromkeys(["load.unserved_kw", "load.dumped_kw"], 0 * load_kw),
        matrices={"network.voltage_pu": Matrix(np.outer(load_kw, [1, 2]), [name, "two"])},
        tables={"events": [{"time": scenario.times[first], "name": name, "step": first}]},
        state={"at": end, "pad": "x" * 3000} if checkpoint else None,
    )


def write(scenario, path, resume=False, stop_at=None):
    with ResultWriter(scenario, path, kind="run", method="fast", resume=resume) as writer:
        while writer.rows < STEPS:
            if writer.rows == stop_at:
                raise KeyboardInterrupt
            append(writer, scenario, writer.rows + 5, checkpoint=writer.rows % 10 == 5)
        return writer.finish(plans=STEPS, solve_seconds=0.5, figures={"clipped": np.int64(3)})


def assert_same(one, other):
    assert one.summary == other.summary
    pd.testing.assert_frame_equal(one.dispatch, other.dispatch, check_exact=True)
    pd.testing.assert_frame_equal(one.tables["events"], other.tables["events"])
    name = "network.voltage_pu"
    pd.testing.assert_frame_equal(one.matrix(name), other.matrix(name), check_exact=True)


def interrupt(scenario, path, steps):
    with pytest.raises(KeyboardInterrupt) as stop:
        write(scenario, path, stop_at=steps)
    return stop.value


@pytest.fixture(autouse=True)
def little_room(monkeypatch):
    """So that these short runs outgrow their file, as long ones do."""
    monkeypatch.setattr(partial, "_FIRST_ROWS", 6)
    monkeypatch.setattr(partial, "_FIRST_JOURNAL_BYTES", 16)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.h5"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return write(island(), tmp_path_factory.mktemp("whole") / "whole.h5").path


def test_the_file_holds_what_memory_does_and_the_scenario(path):
    scenario = island(seed=7, time__timezone="Europe/Berlin")
    written = write(scenario, path)
    opened = open_result(path)
    assert_same(opened, written)
    assert_same(opened, write(scenario, None))
    assert [item.name for item in path.parent.iterdir()] == ["out.h5"]
    assert opened.complete and opened.summary["violations"] == []
    assert opened.summary["fuel_l"] == pytest.approx(5 * STEPS / 4)
    assert opened.summary["cost"] == pytest.approx(5 * STEPS / 2)
    assert opened.dispatch.index.equals(scenario.times)
    assert len(opened.dispatch.loc["2024-10-27"]) == 25
    assert (opened.dispatch["g.on"] * 900).sum() == 900 * STEPS
    assert opened.scenario.seed == 7
    assert opened.scenario.load_kw.tolist() == scenario.load_kw.tolist()
    opened.save(path.with_name("copy.h5"))
    assert_same(open_result(path.with_name("copy.h5")), written)


def test_xarray_opens_it_with_times_and_units(whole):
    with xarray.open_dataset(whole, engine="h5netcdf") as data:
        assert data["g.power_kw"].attrs["units"] == "kW"
        assert data["g.power_kw"].sel(time="2024-10-26T00:00") == 10 / 3
        assert data["network.voltage_pu"].shape == (STEPS, 2)
        assert data["network.voltage_pu.label"].values.tolist() == ["g", "two"]
        assert data.attrs["method"] == "fast"


def test_an_interrupted_run_keeps_its_steps_and_the_earlier_result(path, whole):
    shutil.copy(whole, path)
    stop = interrupt(island(seed=2), path, 25)
    assert f"25 of 60 steps are kept in {path}.partial" in stop.__notes__[0]
    assert path.read_bytes() == whole.read_bytes()
    with pytest.warns(ChronogridWarning, match="unfinished run"):
        assert open_result(path).complete
    kept = open_result(f"{path}.partial")
    assert not kept.complete and not kept.summary["complete"]
    assert (kept.summary["steps"], kept.summary["violations"]) == (25, [])
    assert kept.dispatch.equals(open_result(whole).dispatch[:25])
    assert len(kept.tables["events"]) == 5


@pytest.mark.parametrize(("stop_at", "checkpoint"), [(0, 0), (5, 0), (25, 20), (50, 50)])
def test_resuming_goes_back_to_the_last_checkpoint(path, whole, stop_at, checkpoint):
    interrupt(island(), path, stop_at)
    assert open_result(path).summary["steps"] == stop_at
    with ResultWriter(island(), path, kind="run", method="fast", resume=True) as writer:
        assert writer.rows == checkpoint == (writer.state or {"at": 0})["at"]
    assert_same(write(island(), path, resume=True), open_result(whole))


def test_resuming_refuses_another_study(path):
    interrupt(island(), path, 20)
    with pytest.raises(InputError, match="other settings"):
        write(island(seed=2), path, resume=True)
    with (
        pytest.raises(InputError, match="another method"),
        ResultWriter(island(), path, kind="run", method="exact", resume=True),
    ):
        pass
    assert open_result(path).summary["steps"] == 20


def test_a_run_that_ends_short_is_not_complete(path):
    scenario = island()
    with (
        pytest.raises(RunError, match="after 5 of its 60"),
        ResultWriter(scenario, path, kind="run", method="fast") as writer,
    ):
        append(writer, scenario, 5)
        writer.finish(plans=5, solve_seconds=0)
    assert not path.exists()


def test_two_runs_cannot_write_one_file(path):
    (alias := path.with_name("alias.h5")).symlink_to(path)
    with ResultWriter(island(), path, kind="run", method="fast"):
        for name in (path, alias):
            with pytest.raises(InputError, match="another run"):
                write(island(), name)
    assert write(island(), path).complete


def test_a_kill_between_any_two_writes_leaves_a_file_that_resumes(path, whole, monkeypatch):
    """Each state that the file passes through in a commit, with each write also cut in half."""
    states = []

    class Watched(io.FileIO):
        def write(self, data):
            half = len(data) // 2 * (len(data) > 8)
            for part in (data[:half], data[half:]):
                super().write(part)
                states.append(Path(self.name).read_bytes())

    scenario = island()
    with ResultWriter(scenario, path, kind="run", method="fast") as writer:
        for end in (5, 10, 15):
            append(writer, scenario, end, checkpoint=end == 10)
        with monkeypatch.context() as patch:
            patch.setattr(Path, "open", lambda self, mode: _open(self, mode, Watched))
            append(writer, scenario, 20)
    steps = []
    for state in states:
        Path(f"{path}.partial").write_bytes(state)
        kept = open_result(path)
        steps.append(kept.summary["steps"])
        assert kept.summary["violations"] == [] and len(kept.tables["events"]) == steps[-1] / 5
    assert steps == [15] * 15 + [20]
    Path(f"{path}.partial").write_bytes(states[-4])  # half of the checkpoint is written
    assert_same(write(scenario, path, resume=True), open_result(whole))


def _open(path, mode, writable):
    return writable(path, "r+") if "+" in mode else io.FileIO(path)


def test_a_full_disk_keeps_the_committed_steps(path, whole):
    resource = pytest.importorskip("resource")
    scenario, limits = island(), resource.getrlimit(resource.RLIMIT_FSIZE)
    shutil.copy(whole, path)
    with (
        pytest.raises(RunError, match="cannot write") as failure,
        ResultWriter(scenario, path, kind="run", method="fast") as writer,
    ):
        append(writer, scenario, 5)
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
        try:
            append(writer, scenario, 10)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert failure.value.__cause__.errno == errno.EFBIG
    assert sorted(item.name for item in path.parent.iterdir()) == ["out.h5", "out.h5.partial"]
    assert path.read_bytes() == whole.read_bytes()
    assert open_result(f"{path}.partial").summary["steps"] == 5


@pytest.mark.parametrize("share", [0, 0.001, 0.1, 0.5, 0.99])
def test_a_truncated_file(path, whole, share):
    content = whole.read_bytes()
    path.write_bytes(content[: int(len(content) * share)])
    with pytest.raises(InputError, match=r"out\.h5: the file is truncated or damaged"):
        open_result(path)


def test_blank_stretches_give_a_message_or_the_result_and_never_hang(path, whole):
    content, messages = whole.read_bytes(), 0
    for start in range(100, len(content), 2048):
        path.write_bytes(content[:start] + bytes(512) + content[start + 512 :])
        try:
            assert open_result(path).complete
        except InputError:
            messages += 1
    assert messages > 5


def test_files_that_are_not_results(path):
    with pytest.raises(InputError, match="no such file"):
        open_result(path)
    path.write_text("time,load\n")
    with pytest.raises(InputError, match="not an HDF5 file"):
        open_result(path)
    with h5py.File(path, "w") as file:
        file["x"] = [1, 2]
    with pytest.raises(InputError, match="an HDF5 file, but not a chronogrid result"):
        open_result(path)


def virtual(file, other):
    layout = h5py.VirtualLayout((STEPS,), float)
    layout[:] = h5py.VirtualSource(other, "g.power_kw", (STEPS,))
    file.create_virtual_dataset("x.power_kw", layout)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file, _: file.attrs.update(format_version=2), "version 2.*Upgrade"),
        (lambda file, other: file.update(x=h5py.ExternalLink(other, "time")), "not followed"),
        (lambda file, _: file["tables"].update(x=h5py.SoftLink("/run")), "not followed"),
        (lambda file, other: file.create_dataset("x", STEPS, "f8", external=other), "not followed"),
        (virtual, "not followed"),
        (lambda file, _: file.create_dataset("x", data=[1.0] * 60, compression="lzf"), "plug-in"),
        (lambda file, _: file.create_dataset("x", 10**12, "f8", chunks=True), "claims more"),
        (lambda file, _: file.pop("scenario"), "scenario is missing"),
    ],
)
def test_files_that_are_not_to_be_trusted(path, whole, change, message):
    shutil.copy(whole, path)
    with h5py.File(path, "r+") as file:
        change(file, str(whole))
    with pytest.raises(InputError, match=message):
        open_result(path)


def test_a_scenario_with_later_keys_does_not_hide_the_figures(path, whole):
    shutil.copy(whole, path)
    with h5py.File(path, "r+") as file:
        record = file.pop("scenario/record")[()]
        file["scenario/record"] = record.replace(b'"max_kw"', b'"new_key": 1, "max_kw"').decode()
        del file.attrs["checksum"]
    result = open_result(path)
    assert_same(result, open_result(whole))
    with pytest.raises(InputError, match=r"later chronogrid.*new_key"):
        _ = result.scenario


@pytest.mark.parametrize("name", ["a/b", "=1+2", "[red]<b>\"x\", 'y'", "柴油 %2F", "@sum"])
def test_awkward_names_stay_text(path, name):
    scenario, column = island(name), f"{name}.power_kw"
    write(scenario, path)
    result = open_result(path)
    assert column in result.dispatch and result.tables["events"]["name"][0] == name
    assert result.matrix("network.voltage_pu").columns[0] == name

    result.to_csv(table := path.with_suffix(".csv"))
    header = next(csv.reader(table.read_text("utf-8").splitlines()))
    assert (header[0], header[4]) == ("time", "'" * (name[0] in "=@") + column)
    read_back = pd.read_csv(table, float_precision="round_trip")
    assert read_back["load.power_kw"].tolist() == scenario.load_kw.tolist()
    assert audit(scenario, read_back).violations == []

    result.to_excel(path.with_suffix(".xlsx"))
    book = openpyxl.load_workbook(path.with_suffix(".xlsx"))
    assert book.sheetnames == ["summary", "dispatch", "events"]
    assert (book["dispatch"]["E1"].value, book["events"]["B2"].value) == (column, name)
    assert book["dispatch"]["A3"].value == datetime(2024, 10, 26, 1)
    assert all(cell.data_type != "f" for sheet in book for row in sheet for cell in row)


def test_an_export_cannot_replace_the_result(whole):
    with pytest.raises(InputError, match="is an input"):
        open_result(whole).to_csv(whole)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.floats()), st.binary(), st.datetimes(), st.text())
def test_a_checkpoint_comes_back_bit_for_bit(numbers, data, moment, text):
    records = np.array([(number, True) for number in numbers], [("kw", float), ("on", bool)])
    line = encode({"records": records, "rest": [data, moment, text, numbers]})
    assert line.count(b"\n") == 1
    state = decode(line)
    assert state["records"].tobytes() == records.tobytes()
    assert state["rest"][:3] == [data, moment, text]
    assert repr(state["rest"][3]) == repr(numbers)
