"""`chronogrid bill`, as a user calls it."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from chronogrid.cli.main import main


@pytest.fixture
def bill(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = main(["bill", *map(str, arguments)])
        return status, *capfd.readouterr()

    return call


def write_load(step_minutes, values_kw, first_hour=0):
    minutes = range(60 * first_hour, 1440, step_minutes)
    rows = [
        f"2025-07-01 {m // 60:02}:{m % 60:02},{kw}"
        for m, kw in zip(minutes, values_kw, strict=False)
    ]
    Path("load.csv").write_text("\n".join(["time,load (kW)", *rows]))


@pytest.mark.parametrize("rate", ["consumers_rsp_tou", "pge_e1_tiered", "sce_tou8d_tou_demand"])
def test_real_rates_match_pysam_to_the_cent(bill, shared_data, rate):
    with (shared_data / "tariffs/expected_bills.csv").open() as file:
        expected = [row for row in csv.DictReader(file) if rate in row["rate"]]
    load, rate = (shared_data / expected[0][name] for name in ("load", "rate"))
    _, output, _ = bill(load, "--tariff", rate, "--start", "2018-01-01", "--json")
    for month, row in zip(json.loads(output)["months"], expected, strict=True):
        for name in "energy", "demand", "fixed", "total":
            assert f"{month[name]:.2f}" == row[name]


@pytest.mark.parametrize(
    ("rate", "total"), [("consumers_rsp_tou", 8366.80), ("pge_e1_tiered", 14_540.90)]
)
def test_a_net_metered_year_matches_pysam_to_the_cent(bill, shared_data, rate, total):
    load_kw = np.loadtxt(shared_data / "load/reopt_site3_8760_kw.csv")
    per_kw = pd.read_csv(shared_data / "ouessant/per_kw.csv").filter(like="pv").squeeze()
    np.savetxt("net.csv", load_kw - 400 * per_kw, "%.6f")
    rate = shared_data / f"tariffs/urdb_{rate}.json"
    _, output, notes = bill("net.csv", "--tariff", rate, "--start", "2018-01-01", "--json")
    assert json.loads(output)["total"] == pytest.approx(total, abs=0.005)
    assert "not modelled" not in notes


# PySAM 7.1.1, with SAM's "consider actual peak" on; see `benchmarks/bills.py`.
@pytest.mark.parametrize(
    ("rate", "total"),
    [("blocks_on_ratchet", 85_186.60), ("nested_blocks", 41_073.61), ("ratchet_on_tou", 64_885.24)],
)
def test_ratchets_and_blocks_match_pysam_to_the_cent(bill, shared_data, rate, total):
    load = shared_data / "load/reopt_site3_8760_kw.csv"
    rate = shared_data / f"tariffs/made_up_{rate}.json"
    _, output, _ = bill(load, "--tariff", rate, "--start", "2018-01-01", "--json")
    assert json.loads(output)["total"] == pytest.approx(total, abs=0.005)


def test_the_table_shows_export_and_what_rolls_on(bill):
    Path("net.csv").write_text("time,load (kW)\n2025-07-31 23:00,-30\n2025-08-01 00:00,50")
    Path("rate.toml").write_text("import_price = 2\nnet_metering = true")
    header, _, *rows = map(str.split, bill("net.csv", "--tariff", "rate.toml")[1].splitlines())
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    assert columns["export_kwh"] == ("30.00", "0.00", "30.00")
    assert columns["carried_kwh"] == ("30.00", "0.00", "0.00")
    assert columns["total"] == ("0.00", "40.00", "40.00")


def test_the_table_keeps_the_cents_of_large_amounts(bill):
    write_load(60, [1001] * 24)
    status, output, _ = bill("load.csv", "--tariff", "taipower", "--set", "contract_kw=1001")
    energy = 1001 * (9 * 2.53 + 9 * 5.85 + 6 * 9.39)
    assert status == 0
    assert output.splitlines()[2].split()[:5] == [
        *("2025-07", "24,024.00", "1,001.00", f"{energy:,.2f}", "223,823.60")
    ]


def test_8760_hours_of_a_leap_year_are_said_to_end_a_day_early(bill):
    Path("bare.csv").write_text("1\n" * 8760)
    Path("rate.toml").write_text("import_price = 1")
    _, output, notes = bill("bare.csv", "--tariff", "rate.toml", "--start", "2024-01-01", "--json")
    assert [json.loads(output)["months"][month]["energy"] for month in (1, 11)] == [696, 720]
    assert "to 2024-12-31 00:00" in notes


def test_a_key_of_the_file_is_set_as_its_message_names_it(bill):
    Path("bare.csv").write_text("10\n" * 48)
    Path("rate.toml").write_text("import_price = 1")
    arguments = "bare.csv", "--tariff", "rate.toml", "--start", "2025-01-01", "--json"
    assert "Set step_minutes" in bill(*arguments)[2]
    assert json.loads(bill(*arguments, "--set", "step_minutes=30")[1])["total"] == 240


def test_ten_minute_readings_meet_a_quarter_hour_meter(bill):
    write_load(10, [0, 300, 0, 0, 0, 0])
    Path("rate.toml").write_text("demand_price = 1\nmeter_minutes = 15")
    _, output, _ = bill("load.csv", "--tariff", "rate.toml", "--json")
    assert json.loads(output)["months"][0]["demand"] == 100


def test_a_rate_file_builds_on_another_and_finds_its_files_beside_itself(bill):
    write_load(60, [10, -10])
    Path("rates").mkdir()
    Path("rates/spot.csv").write_text("time,price\n2025-07-01 00:00,2\n2025-07-01 01:00,3")
    Path("rates/base.toml").write_text('fixed_charge = 1\nimport_price = { file = "spot.csv" }')
    Path("rates/mine.toml").write_text('[tariff]\nfile = "base.toml"\nexport_price = 0.5')
    _, output, _ = bill("load.csv", "--tariff", "rates/mine.toml", "--json")
    assert json.loads(output)["total"] == 20 + 1 - 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["load.csv", "--tariff", "nothing.json"], "nothing.json"),
        (["load.csv", "--tariff", "circle.toml"], "round in a circle"),
        (["load.csv", "--tariff", "typo.toml"], 'Did you mean "demand_price"'),
        (["load.csv", "--tariff", "taipower", "--start", "soon"], "no date"),
        (["load.csv", "--tariff", "taipower", "--start", "2025-06-01"], "Set --start"),
        (["nothing.csv", "--tariff", "taipower"], "nothing.csv"),
        (["bare.csv", "--tariff", "taipower"], "--start"),
    ],
)
def test_bad_input_is_named(bill, arguments, message):
    write_load(60, [1, 2])
    Path("bare.csv").write_text("1\n" * 8760)
    Path("circle.toml").write_text('file = "circle.toml"')
    Path("typo.toml").write_text("demand_prise = 1")
    status, output, error = bill(*arguments)
    assert (status, output) == (2, "")
    assert message in error
