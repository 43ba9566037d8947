"""`chronogrid reproduce`, in its quick form."""

import csv
import json

import openpyxl
import pytest
from pytest import approx

from chronogrid import load_scenario, simulate
from chronogrid.cli.main import main
from chronogrid.errors import RunError
from chronogrid.studies.reproduce.bench import insist_on_audit


@pytest.fixture
def quick(capsys):
    """Runs a paper, and gives its tables as lists of rows by heading."""

    def run(paper, *flags):
        assert main(["reproduce", paper, "--quick", "--json", *flags]) == 0
        whole = json.loads(capsys.readouterr().out)
        assert whole["quick"]
        assert any("Stand-in" in line for line in whole["inputs"])
        assert all(len(line) > 1 for one in whole["curves"] for line in one["lines"].values())
        assert whole["curves"]
        return {
            table["name"]: [dict(zip(table["columns"], row, strict=True)) for row in table["rows"]]
            for table in whole["tables"]
        }

    return run


def column(rows, heading):
    return [row[heading] for row in rows]


def none_beats_the_optimum(rows, method):
    return all(min(row[method], row["fast"]) >= row["optimum"] * (1 - 1e-4) for row in rows)


def test_tou(quick):
    tables = quick("tou")
    assert list(tables) == ["cases", "savings", "trials", "swarm sizes"]
    assert none_beats_the_optimum(tables["cases"], "inpso")
    bare, renewable, whole = column(tables["cases"], "optimum")[:3]
    assert bare > renewable > whole
    # The paper's own savings, worked out from its costs.
    assert column(tables["savings"], "paper") == approx([7.75, 10.70, 287.09], abs=0.01)
    assert column(tables["trials"], "method") == ["pso-iw", "cnpso", "inpso", "fast", "optimum"]


def test_bidding(quick):
    tables = quick("bidding")
    assert column(tables["levels"], "iterations")[1:4] == [0, 23, 24]  # as the paper prints
    assert max(column(tables["starts"], "gap, %")) < 0.01
    days = column(tables["days"], "dsm")
    assert days == approx(column(tables["days"], "optimum"), rel=1e-3)
    assert days[0] > days[1] > days[2]
    ordinary, raised = column(tables["baselines"], "dsm")
    assert raised > ordinary + 25
    paid = [row["payment"] > 0 for row in tables["strategies"]]
    assert paid == ["baseline raised" in row["strategy"] for row in tables["strategies"]]


@pytest.mark.slow
def test_penghu(quick):
    tables = quick("penghu", "--method", "idp-hdsm")
    assert all(row["idp-hdsm"] <= 1.001 * row["paper"] for row in tables["example 1"])
    assert tables["rounds"][0]["idp-hdsm"] == tables["levels"][-1]["cost"]
    assert column(tables["table 9"], "battery, kWh") == [0, 1050, 3150, 6300]
    assert column(tables["table 9"], "paper saving, %") == approx(
        [0, 1.195, 2.922, 4.648], abs=2e-3
    )
    assert tables["table 7"][-1]["saving, %"] > 0
    assert tables["table 9"][-1]["wind used, %"] > tables["table 9"][0]["wind used, %"]


@pytest.mark.slow
@pytest.mark.parametrize(("turbines", "paper"), [(8, 0.94), (28, 0.63), (48, 0.46)])
def test_penghus_year_uses_about_as_much_wind_as_the_papers(turbines, paper):
    island = load_scenario("penghu", {"wind.wind.count": turbines, "battery": []})
    assert simulate(island).summary["wind_utilisation"] == approx(paper, abs=0.07)


def test_demand_charge(quick):
    tables = quick("demand-charge")
    assert none_beats_the_optimum(tables["costs"], "rcga")
    assert all(row["none"] >= row["npb"] >= row["optimum"] for row in tables["costs"])
    assert round(tables["against no storage"][0]["paper rcga"]) == 24


@pytest.mark.slow
def test_standalone(quick):
    tables = quick("standalone")
    assert none_beats_the_optimum(tables["cases"], "abc")
    assert len(tables["trials"]) == 4 * 3
    costs = column(tables["initial energy"], "optimum")
    assert costs == sorted(costs, reverse=True)
    losses = column(tables["reliability"], "optimum")[:4]
    assert losses[0] > losses[1] > losses[3] == approx(0)
    assert tables["mean weather"][0]["paper"] == 983.23


def test_it_prints_draws_and_saves(tmp_path, capsys):
    files = {suffix: tmp_path / f"out.{suffix}" for suffix in ("html", "xlsx", "csv", "json")}
    flags = [word for path in files.values() for word in ("-o", str(path))]
    assert main(["reproduce", "demand-charge", "--quick", "--trials", "1", *flags]) == 0
    printed = capsys.readouterr().out
    for words in ("paper rcga", "83.69", "o rcga   x msm", "Stand-in", "quick form"):
        assert words in printed

    first = json.loads(files["json"].read_text())["tables"][0]
    cost = first["rows"][0][first["columns"].index("rcga")]
    assert f"{cost:.2f}" in printed
    page = files["html"].read_text(encoding="utf-8")
    assert f">{cost:.2f}<" in page and "Plotly.newPlot" in page
    assert approx(cost) in list(openpyxl.load_workbook(files["xlsx"])["costs"].values)[1]
    with open(files["csv"], newline="", encoding="utf-8") as file:
        assert ["costs", "1", "rcga", repr(cost)] in list(csv.reader(file))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["pengu"], 'Did you mean "penghu"'),
        (["tou", "-o", "tables.pdf"], "names no format"),
        (["tou", "-o", "nowhere/tables.html"], "nowhere"),
        (["tou", "--method", "fast"], 'years of "penghu"'),
    ],
)
def test_bad_arguments_are_refused_before_any_work(capsys, words, message):
    assert main(["reproduce", *words]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert printed.out == ""


def test_no_table_shows_a_run_that_broke_a_rule():
    with pytest.raises(RunError, match="case: too much"):
        insist_on_audit("case", {"violations": ["too much"]})
