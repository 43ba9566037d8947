"""Kinds of untidy export, each on a small file of made-up figures."""

import json

import numpy as np
import pandas as pd
import pytest

from chronogrid.cli.main import main
from chronogrid.errors import ChronogridWarning, InputError

LA, BERLIN = "America/Los_Angeles", "Europe/Berlin"


def on_the_wall(zone, minutes, spring, autumn):
    """From March to November, each row's value being its hour on the wall clock."""
    wall = pd.date_range("2024-03-01", "2024-11-05", freq=f"{minutes}min", tz=zone).tz_localize(
        None
    )
    times, hour = pd.Series(wall), pd.Timedelta(hours=1)
    after = int(times.diff().argmax())
    if spring == "late":  # the hour after the skipped one has its label
        times[after : after + 60 // minutes] -= hour
    elif spring == "filled":
        skipped = pd.date_range(wall[after] - hour, periods=60 // minutes, freq=f"{minutes}min")
        times = pd.concat([times[:after], pd.Series(skipped), times[after:]])
    if autumn == "once":
        times = times.drop_duplicates()
    elif autumn == "sorted":
        times = times.sort_values(kind="stable")
    return ["time,kW", *(f"{time},{time.hour + 1}" for time in times)]


@pytest.mark.parametrize(
    ("zone", "minutes", "spring", "autumn"),
    [
        (LA, 60, "late", "once"),
        (LA, 60, "right", "once"),
        (BERLIN, 60, "filled", "twice"),
        (BERLIN, 30, "late", "sorted"),
        (BERLIN, 30, "right", "once"),
    ],
)
@pytest.mark.parametrize("named", [False, True])
def test_irregular_change_days_keep_the_summer_on_the_wall_clock(
    read, zone, minutes, spring, autumn, named
):
    lines = on_the_wall(zone, minutes, spring, autumn)
    found = read(lines, 249 * 24, zone=zone, **({"timezone": zone} if named else {})).values
    hours = pd.date_range("2024-03-01", periods=249 * 24, freq="h", tz=zone).hour + 1
    assert (found != hours).sum() == (spring == "late")


def test_an_hour_that_comes_once_for_two_keeps_its_energy(read):
    lines = ["time,kWh", *on_the_wall(LA, 60, "right", "once")[1:]]
    found = read(lines, 25, at="2024-11-03", zone=LA)
    assert (found.values[:4].tolist(), found.values.sum()) == ([1, 1, 1, 3], 300)
    assert "last twice as long" in found.notes[0]


def test_a_file_on_standard_time_stays_on_it_whatever_its_gaps(read):
    times = pd.date_range("2024-03-01", "2024-11-05", freq="h").delete([100, 222, 4000])
    lines = ["time,kW", *(f"{time},{time.hour}" for time in times)]
    assert read(lines, 1, at="2024-07-01 13:00", zone=LA).values == [12]


def test_several_meters_are_added_through_a_clock_change(read):
    times = pd.date_range("2024-10-26", periods=60, freq="h", tz=BERLIN).tz_localize(None)
    rows = [(f"{time},{meter},{at % 7}") for meter in "ab" for at, time in enumerate(times)]
    for order in (rows, [row for pair in zip(rows[:60], rows[60:], strict=True) for row in pair]):
        found = read(["time,meter,kW", *order], 60, at="2024-10-26", zone=BERLIN, duplicates="sum")
        assert found.values.tolist() == [2 * (at % 7) for at in range(60)]


def hourly(values, heading="time,kW"):
    times = pd.date_range("2024-03-01", periods=len(values), freq="h")
    return [heading, *(f"{time},{value}" for time, value in zip(times, values, strict=True))]


KWH = np.resize([0.5, 0.25, 1.0, 0.75, 0.5], 96)
TOTALS = 5000 + np.append(0, KWH.cumsum())


@pytest.mark.parametrize("keys", [{}, {"gaps": "interpolate"}, {"unit": "kWh"}])
def test_a_running_total_with_a_dip_and_no_unit_is_recognised(read, keys):
    lines = hourly([*TOTALS[:60], *TOTALS[60:] - 140], "time,state")
    del lines[10:15]
    with pytest.raises(InputError, match=r"running total.*cumulative = true"):
        read(lines, 48, **keys)
    assert read(lines, 48, cumulative=True, unit="kWh").values.sum() == KWH[:48].sum()
    with pytest.raises(InputError, match="line 57: the running total falls"):
        read(lines, 72, cumulative=True, unit="kWh")


def test_the_leap_back_from_a_wrong_total_is_no_reading(read):
    lines = hourly([*TOTALS[:22], 0, 0, 0, *TOTALS[25:]], "time,kWh")
    with pytest.raises(InputError, match="line 24: the running total falls"):
        read(lines, 24, at="2024-03-02", cumulative=True)
    found = read(lines, 96, cumulative=True, missing_values=[0])
    assert found.values.sum() == pytest.approx(KWH.sum())


def test_a_total_may_be_unavailable_but_not_unreadable(read):
    def lines(word):
        return hourly([*TOTALS[:5], word, *TOTALS[6:]], "time,kWh")

    assert read(lines("unavailable"), 24, cumulative=True).values.sum() == KWH[:24].sum()
    with pytest.raises(InputError, match='line 7: "5o03"'):
        read(lines("5o03"), 24, cumulative=True)


def test_an_even_ramp_with_no_unit_is_read_with_a_warning(read):
    with pytest.warns(ChronogridWarning, match="running total"):
        assert read(hourly(range(1000, 1030), "time,load"), 2).values.tolist() == [1000, 1001]


def test_registers_are_added_as_the_message_advises(read):
    cells = [f"{total},{total + 900},{70}" for total in TOTALS]
    lines = hourly(cells, "time,Import T1 kWh,Import T2 kWh,Export T1 kWh")
    with pytest.raises(InputError, match=r'"Import T1 kWh\+Import T2 kWh" \(their sum\)'):
        read(lines, 96)
    for column in ("Import T1 kWh+Import T2 kWh", "import t1 + import t2", "2+3"):
        assert (read(lines, 96, column=column, cumulative=True).values == 2 * KWH).all()


def test_a_plus_in_a_heading_is_part_of_its_name(read):
    lines = hourly(["1,2000", "3,4000"], "time,A+ (kW),B+ (W)")
    assert read(lines, 2, column="A+").values.tolist() == [1, 3]
    assert read(lines, 2, column="A+ + B+").values.tolist() == [3, 7]


@pytest.mark.parametrize(
    ("heading", "good", "bad", "message"),
    [
        ("time,kW", "{},7", "{},oops", '"oops"'),
        ("time,kW", "{},7", "{},7,5", "more values than headings"),
        ("time;kW", "{};7", "{};1,234", "decimals or thousands"),
        ("time,kW", "{},7", "2024-02-30 06:00,7", "not a date that exists"),
        ("time,kW", "{},7", "2024-03-02 6 o'clock,7", "not a date or time"),
        ("time,kW", "{},7", ",7", "the time is empty"),
        ("time,load", "{},7 kW", "{},7 kvar", 'is in "kvar" here'),
        ("time,kW", "{},7", "{},7 kWh", 'is in "kWh" here'),
        ("time,load,unit", "{},7,kW", "{},7,therms", 'is in "therms" here'),
    ],
)
def test_a_bad_row_stops_only_a_study_that_needs_it(read, heading, good, bad, message):
    times = pd.date_range("2024-03-01", periods=72, freq="h")
    lines = [heading, *((bad if at == 30 else good).format(time) for at, time in enumerate(times))]
    assert read(lines, 30).values.tolist() == [7] * 30
    assert read(lines, 41, at="2024-03-02 07:00").values.tolist() == [7] * 41
    for start, steps in (("2024-03-01", 31), ("2024-03-02 06:00", 5)):
        with pytest.raises(InputError, match=f"line 32: .*{message}"):
            read(lines, steps, at=start, gaps="interpolate")


@pytest.mark.parametrize("bad", ["oops", "1,5", "3 therms", "1.2.3"])
def test_a_bad_cell_in_another_column_changes_nothing(read, bad):
    lines = hourly([f'1.25{at % 9 + 1},"{bad if at == 3 else 4}"' for at in range(30)], "time,a,b")
    assert read(lines, 2, column="a").values.tolist() == [1.251, 1.252]


def test_rows_in_another_unit_of_the_same_kind_are_converted(read):
    lines = hourly(["2,kWh", "3,kWh", "4000,Wh", "1,kWh"], "time,usage,unit")
    assert read(lines, 4).values.tolist() == [2, 3, 4, 1]


@pytest.mark.parametrize(
    "headings",
    [
        ["Time,Sun,Angle,Load,Wear", ",kW/m2,Â°,MW,cycles"],
        [
            "TOA5,site,CR1000,4711",
            "Time,Sun,Angle,Load,Wear",
            "TS,W/m2,Deg,MW,n",
            ",Avg,Smp,Avg,Tot",
        ],
        ["Plant,,,,", "Time,Sun,Angle,Load,Wear", ",kW/m2,deg,MW,cycles"],
        [",Sun,Angle,Load,Wear", "Time,W/m2,degrees,MW,cycles"],
    ],
)
def test_of_several_heading_rows_the_names_are_found(save, read, capsys, headings):
    lines = [*headings, *hourly(["0.1,14,0.002,7", "0.2,15,0.003,8"])[1:]]
    assert read(lines, 2, column="Load").values.tolist() == [2, 3]
    assert main(["inspect", save(lines), "--json"]) == 0
    assert list(json.loads(capsys.readouterr().out)["columns"]) == ["Sun", "Angle", "Load", "Wear"]


def test_quarter_hours_with_no_unit_give_a_warning_with_both_figures(read):
    quarters = [f"{at // 4:02}:{at % 4 * 15:02}" for at in range(96)]
    lines = [
        ";".join(["Giorno", *quarters]),
        *(f"{day}/03/2024" + ";0,25" * 96 for day in (13, 14)),
    ]
    with pytest.warns(ChronogridWarning, match=r"12\.0 kWh.*4 times as much, 48\.0 kWh.*Set unit"):
        read(lines, 48, at="2024-03-13")
    assert read(lines, 48, at="2024-03-13", unit="kWh").values.sum() == 48


def by_register(*names):
    """Four hours: 1 to 4 kWh taken, by night and then by day, beside 9 kWh fed in."""
    rows = ["time;Register;Volume;Unit"]
    for hour in range(4):
        time = f"2024-03-01 0{hour}:00"
        rows += [f"{time};{names[hour // 2]};{hour + 1};kWh", f"{time};Injection;9;kWh"]
    return rows


def test_registers_that_take_turns_are_added_without_gaps(read):
    rows = by_register("Offtake Night", "Offtake Day")
    with pytest.raises(InputError, match=r'"Offtake Day"; "A\+B" adds two'):
        read(rows, 4)
    assert read(rows, 4, meter="Offtake Day+Offtake Night").values.tolist() == [1, 2, 3, 4]
    side_by_side = ["time,high (kWh),low (kWh)", "2024-03-01 00:00,,1", "2024-03-01 01:00,,2"]
    side_by_side += ["2024-03-01 02:00,3,", "2024-03-01 03:00,4,", "2024-03-01 04:00,,"]
    assert read(side_by_side, 4, column="high+low").values.tolist() == [1, 2, 3, 4]
    with pytest.raises(InputError, match="line 6: no reading"):
        read(side_by_side, 5, column="high+low")
    with pytest.raises(InputError, match="the column is empty"):
        read(side_by_side[:3], 2, column="high+low")


def test_each_of_the_meters_in_a_sum_must_have_its_readings(read):
    rows = by_register("Offtake", "Offtake")
    assert read(rows, 4, meter="Offtake+Injection").values.tolist() == [10, 11, 12, 13]
    with pytest.raises(InputError, match=r"no reading .* from 2024-03-01 01:00"):
        read(rows[:4] + rows[5:], 4, meter="Offtake+Injection")
    with pytest.raises(InputError, match="no row is of meter"):
        read(rows, 4, meter="Offtake+Gas")
    with pytest.warns(ChronogridWarning, match="adds what looks like export"):
        read(rows, 4, duplicates="sum")


@pytest.mark.parametrize("heading", ["Active energy Wh (C)", "Energy (Wh) (C)", "L1 max W"])
def test_a_phase_is_no_unit(read, heading):
    rows = [f"time,{heading}", "2024-03-01 00:00,500", "2024-03-01 01:00,250"]
    assert read(rows, 2).values.tolist() == [0.5, 0.25]


def test_a_row_with_neither_reading_nor_unit_is_a_gap(read):
    cells = ["1,kwh", "-,-", "3,kwh"]
    rows = ["time,Usage,Units", *(f"2024-03-01 0{n}:00,{one}" for n, one in enumerate(cells))]
    with pytest.warns(ChronogridWarning, match="filled in"):
        assert read(rows, 3, gaps="interpolate").values.tolist() == [1, 2, 3]


def test_a_date_before_a_comma_is_no_decimal(read):
    rows = ["20240301,48", "20240302,72", "20240303,24"]
    assert read(rows, 3, minutes=1440, unit="kWh", time_column=1).values.tolist() == [2, 3, 1]
