"""Every study's workbook, and every output when the disk is full."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest

import chronogrid
from chronogrid.analysis.storage.workbook import write_workbook
from chronogrid.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::chronogrid.ChronogridWarning")
RULE = ["--method", "load-following"]
NAME = "=SUM(A1) <b>"
SITE = f"""
name = "=1+1"
currency = "EUR"
assumptions = ["@all is made up"]
time = {{ start = 2025-01-01T00:00:00, steps = 4 }}
load = {{ power_kw = 10, unserved_price = 10 }}
pv = [{{ name = "{NAME}", rated_kw = 4, available_per_kw = 0.5, capital_cost_per_kw = 900 }}]
grid = {{}}
tariff = {{ import_price = 0.2 }}
economics = {{ project_years = 3, discount_rate = 0, load_growth = 0.1 }}
"""
STUDIES = {
    "lifetime": (RULE, {"Cash flow", "Years", "Equipment"}),
    "sweep": (["--vary", "pv.1.count=0,1", "--workers", "0", *RULE], {"Cash flow", "Runs"}),
    "size": (
        ["--vary", "pv.1.count=0..3", "--workers", "0", "--lifetime", "--no-foresight", *RULE],
        {"Cash flow", "Years", "Equipment", "Candidates"},
    ),
    "survive": (["--hours", "3", *RULE], {"By start"}),
}


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    Path("site.toml").write_text(SITE)


@pytest.mark.parametrize("command", STUDIES)
def test_a_workbook_has_inputs_and_charts_and_no_formula(command):
    words, own_sheets = STUDIES[command]
    assert main([command, "site.toml", *words, "--excel", "study.xlsx"]) == 0
    book = openpyxl.load_workbook("study.xlsx")
    assert book.sheetnames[0] == "Summary"
    assert set(book.sheetnames) == {"Summary", "Inputs", *own_sheets}
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert all(cell.data_type != "f" for cell in cells)
    assert {"=1+1", "@all is made up", "economics.load_growth"} <= {cell.value for cell in cells}
    summary = book["Summary"]
    (paragraph,) = (one for one in summary.merged_cells.ranges if one.min_row == 2)
    assert summary["A2"].alignment.wrap_text
    assert all(chart.anchor._from.col >= paragraph.max_col for chart in summary._charts)
    assert "xl/charts/chart1.xml" in zipfile.ZipFile("study.xlsx").namelist()


def test_the_command_gives_the_cash_flow_by_year_and_equipment(capsys):
    files = ["--excel", "life.xlsx", "--csv", "life.csv", "-o", "life.h5"]
    assert main(["lifetime", "site.toml", *RULE, *files, "--json"]) == 0
    bills = [(10 * 1.1**year - 2) * 8760 * 0.2 for year in range(3)]
    found = json.loads(capsys.readouterr().out)
    assert found["net_present_cost"] == pytest.approx(3600 + sum(bills))
    assert len(found["years"]) == len(Path("life.csv").read_text().splitlines()) - 1 == 3
    _, headings, *rows = openpyxl.load_workbook("life.xlsx")["Cash flow"].iter_rows(
        values_only=True
    )
    assert headings[:4] == ("Year", NAME, "operation", "In all")
    assert [row[3] for row in rows[:4]] == pytest.approx([-3600, *(-bill for bill in bills)])


@pytest.mark.parametrize("name", ["sweep.h5", "compare.h5"])
def test_a_study_of_an_earlier_release_has_one_too(name):
    chronogrid.open_study(Path(__file__).parents[1] / "released" / "files" / name).to_excel(
        "a.xlsx"
    )
    assert "Runs" in openpyxl.load_workbook("a.xlsx").sheetnames


@pytest.mark.parametrize(
    ("file", "words"), [("a.csv", "End it in .xlsx"), ("site.toml", "this is an input")]
)
def test_a_wrong_name_is_refused_first(file, words, capsys):
    assert main(["lifetime", "site.toml", "--excel", file]) == 2
    assert words in capsys.readouterr().err


FULL_DISK = """
import json, resource, sys
from chronogrid.cli.main import main
main(["run", "site.toml", "--method", "load-following", "--engine", "direct"])  # it may compile
resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))
print([main(words) for words in json.loads(sys.argv[1])])
"""


def test_a_full_disk_is_named_where_openpyxl_writes_by_lxml(monkeypatch):
    class SerialisationError(Exception):
        pass

    def save(*_):
        raise SerialisationError("IO_ENOSPC")

    monkeypatch.setattr(openpyxl.Workbook, "save", save)
    with pytest.raises(chronogrid.RunError, match=r"a\.xlsx: cannot write: No space left"):
        write_workbook("a.xlsx", {})


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on a file's size")
def test_every_output_fails_alike_and_leaves_the_old_file():
    outputs = {
        "a.h5": ["survive", "site.toml", "--hours", "3", "-o"],
        "b.xlsx": ["run", "site.toml", "--engine", "direct", "--excel"],
        "c.xlsx": ["lifetime", "site.toml", "--excel"],
        "d.csv": ["lifetime", "site.toml", "--csv"],
    }
    for name in outputs:
        Path(name).write_text("old")
    commands = [[*words, name, *RULE] for name, words in outputs.items()] + [["init", "penghu"]]
    done = subprocess.run(
        [sys.executable, "-c", FULL_DISK, json.dumps(commands)], capture_output=True, text=True
    )
    assert done.stdout.splitlines()[-1] == "[1, 1, 1, 1, 1]"
    assert [line for line in done.stderr.splitlines() if not line.startswith("Warning")] == [
        f"Error: {name}: cannot write: File too large." for name in (*outputs, "penghu.toml")
    ]
    assert {path.name for path in Path().iterdir()} == {"site.toml", "cache", *outputs}
    assert {Path(name).read_text() for name in outputs} == {"old"}
