"""Archives of forecasts. Each value is 100 times its issue's hour plus its own."""

from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chronogrid.components.time_axis import TimeAxis
from chronogrid.errors import ChronogridWarning, InputError
from chronogrid.scenarios.readers.forecast_archive import read_archive
from chronogrid.scenarios.schema.series_file import ForecastFile

NAN = np.nan
ISSUES, LEADS = (0, 2, 4), range(4)


def at(hour):
    return datetime(2024, 3, 13) + timedelta(hours=hour)


def long(heading="issued,time,kW", row=lambda i, t, v: f"{at(i)},{at(t)},{v}"):
    return [heading, *(row(i, i + lead, 101 * i + lead) for i in ISSUES for lead in LEADS)]


def wide(*headings):
    rows = (f"{at(i)}," + ",".join(str(101 * i + lead) for lead in LEADS) for i in ISSUES)
    return [",".join(["issued", *headings]), *rows]


LONG = long()
RIGHT = [[0, 1, 2], [1, 2, 3], [202, 203, 204], [203, 204, 205], [404, 405, NAN], [405, NAN, NAN]]


@pytest.fixture(scope="module")
def reading(save):
    def read(content, steps=6, start=0, minutes=60, zone=None, quantity="power", **keys):
        source = ForecastFile(file=save(content), **{"issued_column": "issued"} | keys)
        start = datetime.fromisoformat(start) if isinstance(start, str) else at(start)
        return read_archive(source, TimeAxis(start, minutes, steps, zone), quantity)

    return read


def known(found, steps=6, ahead=3):
    return pytest.approx(
        np.array([found.archive.ahead(s, ahead) for s in range(steps)]), nan_ok=True
    )


FORMS = {
    "long": LONG,
    "newest first": [LONG[0], *LONG[:0:-1]],
    "two downloads": [*LONG[:5], *LONG],
    "time first, MW": long(
        "valid;issued;load (MW)", lambda i, t, v: f"{at(t)};{at(i)};{v / 1e3}e0"
    ),
    "ends": long("issued,period_end,kW", lambda i, t, v: f"{at(i)},{at(t + 1)},{v}"),
    "dates apart": long(
        "issued,at,date,time,kW", lambda i, t, v: f"{at(i):%d.%m.%Y,%R},{at(t):%d.%m.%Y,%R},{v}"
    ),
    "offsets": long(row=lambda i, t, v: f"{at(i - 8)}Z,{at(t)}+08:00,{v}"),
    "a lead column": long("issued,lead_minutes,kW", lambda i, t, v: f"{at(i)},{60 * (t - i)},{v}"),
    "a lead beside the time": long(
        "issued,time,lead,load", lambda i, t, v: f"{at(i)},{at(t)},{t - i},{v}"
    ),
    "bare leads": wide("0", "1", "2", "3"),
    "hours": wide("+0h", "+1h", "+2h", "+3h"),
    "named": wide(*(f"load_t+{lead} (kW)" for lead in LEADS)),
    "minutes": wide("0min", "60min", "2h", "3h"),
    "clock": wide("00:00", "01:00", "02:00", "03:00"),
    "faults outside the study": [*LONG, f"{at(4)},{at(9)},oops", f"{at(30)},never,1"],
}


@pytest.mark.parametrize("form", FORMS)
def test_each_layout_reads_the_same(reading, form):
    assert known(reading(FORMS[form])) == RIGHT


def test_means_are_taken_over_the_studys_steps(reading):
    assert known(reading(LONG, 3, minutes=120), 3, 2) == [[0.5, 2.5], [202.5, 204.5], [404.5, NAN]]
    assert known(reading(LONG, 12, minutes=30), 12, 1) == [[v[0]] for v in RIGHT for _ in "ab"]
    energy = wide("0min (kWh)", "30min (kWh)", "60min (kWh)", "90min (kWh)")
    assert reading(energy).archive.ahead(0, 2).tolist() == [1, 5]


def test_a_forecast_issued_within_a_step_waits_for_the_next(reading):
    lines = [
        line.replace(f"{at(2)},", f"{at(2 + 1 / 60)},", 1) if i > 4 else line
        for i, line in enumerate(LONG)
    ]
    found = reading(lines).archive
    assert (found.ahead(2, 2).tolist(), found.ahead(3, 2).tolist()) == ([2, 3], [203, 204])


def test_hours_that_a_new_issue_leaves_out_keep_the_last(reading):
    lines = [LONG[0], *(line for line in LONG[1:] if not line.endswith(",202"))]
    assert reading(lines).archive.ahead(2, 2).tolist() == [2, 203]


@pytest.mark.parametrize("hole", ["", "n/a", None])
def test_a_gap_is_named_and_takes_the_forecast_before(reading, hole):
    lines = [line.replace(",203", f",{hole}") for line in LONG]
    found = reading([line for line in lines if "None" not in line])
    assert found.archive.ahead(2, 3).tolist() == [202, 3, 204]
    assert "1 gaps, the first at line 7; there the forecast before stands" in found.notes[-1]
    if hole is not None:
        assert known(reading(lines, gaps="interpolate")) == RIGHT


def test_a_missing_issue_is_named(reading):
    lines = [LONG[0], *(f"{at(i)},{at(i + k)},{i}" for i in (0, 1, 2, 4, 5) for k in (0, 1))]
    found = reading(lines)
    assert known(found, ahead=1) == [[0], [1], [2], [2], [4], [5]]
    assert "the first at line 8" in found.notes[-1]


def test_later_lead_times_may_be_further_apart(reading):
    assert reading(wide("0h", "1h", "2h", "4h"), 8).archive.ahead(0, 7) == pytest.approx(
        [0, 1, 2, 2, 3, 3, NAN], nan_ok=True
    )


def test_a_forecast_issued_after_its_time_is_not_used(reading):
    with pytest.warns(ChronogridWarning, match="1 values are issued after.* line 14"):
        assert known(reading([*LONG, f"{at(2)},{at(1)},999"])) == RIGHT
    with pytest.raises(InputError, match=r"line 2: .*issued after.*Check issued_column"):
        reading(long(row=lambda i, t, v: f"{at(t + 3)},{at(i)},{v}"))


@pytest.mark.parametrize(
    ("lines", "keys", "message"),
    [
        ([*LONG, f"{at(4)},{at(5)},999"], {}, "line 14: this forecast comes again"),
        ([*LONG[:3], f"{at(0)},{at(2)},oops", *LONG[4:]], {}, 'line 4: "oops"'),
        ([*LONG[:3], f"{at(0)},soon,2", *LONG[4:]], {}, 'line 4: "soon" is not a date'),
        ([*LONG[:3], f",{at(2)},2", *LONG[4:]], {}, "line 4: the time is empty"),
        (LONG, {"issued_column": "made"}, 'Set issued_column to one of "issued", "time"'),
        (LONG, {"align": "rows"}, "align has no effect"),
        (LONG, {"start": 48}, "no step of the study"),
        (wide("0", "1", "2", "3"), {"minutes": 15}, "hours, minutes or steps. Set step_minutes"),
        (wide("load_0h", "load_1h", "pv_0h", "pv_1h"), {}, "Set column to the word"),
    ],
)
def test_what_cannot_be_read_is_named(reading, lines, keys, message):
    with pytest.raises(InputError, match=message):
        reading(lines, **keys)


def test_keys_pick_one_of_several_quantities_or_plants(reading):
    found = reading(wide("load_0h", "load_1h", "pv_0h", "pv_1h"), column="pv")
    assert found.archive.ahead(2, 2).tolist() == [204, 205]
    lines = [f"{LONG[0]},plant", *(f"{line}{end}" for line in LONG[1:] for end in (",a", "1,b"))]
    with pytest.raises(InputError, match='Set meter to one of "a", "b"'):
        reading(lines)
    assert known(reading(lines, meter="a")) == RIGHT


def test_prices_are_converted(reading):
    found = reading(long("issued,time,EUR/MWh"), quantity="price")
    assert found.archive.ahead(2, 1) == pytest.approx([0.202])


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("clock", ["wall", "steady", "offsets"])
def test_clock_changes(reading, day, clock):
    times = pd.date_range(day, periods=72, freq="h", tz="Europe/Berlin")
    if clock == "steady":
        times = pd.date_range(day, periods=72, freq="h")
    texts = times.strftime("%Y-%m-%d %H:%M" + "%z" * (clock == "offsets"))
    lines = [
        LONG[0],
        *(f"{texts[i]},{texts[t]},{100 * i + t}" for i in (0, 12, 36) for t in range(i, i + 30)),
    ]
    found = reading(lines, 60, start=day, zone="Europe/Berlin").archive
    assert found.ahead(12, 30).tolist() == list(range(1212, 1242))
    assert (found.ahead(35, 1), found.ahead(36, 1)) == ([1235], [3636])


@pytest.mark.parametrize("keys", [{}, {"gaps": "interpolate"}])
@pytest.mark.parametrize("heading", ["issued", "made"])
def test_without_its_key_an_archive_asks_for_it(read, keys, heading):
    with pytest.raises(InputError, match=f'issued_column = "{heading}"') as error:
        read(long(f"{heading},time,kW"), 6, at="2024-03-13", **keys)
    assert "duplicates" not in str(error.value)
    with pytest.warns(ChronogridWarning, match="issued_column"):
        read(long(f"{heading},time,kW"), 6, at="2024-03-13", duplicates="last")
    with pytest.raises(InputError, match='issued_column = "issued"'):
        read(FORMS["hours"], 6, at="2024-03-13")


CELLS = st.sampled_from(["", "0", "x", "24:00", "1e308", "2024-03-13", "1900-01-01", "lead", '"'])


@pytest.mark.filterwarnings("ignore::chronogrid.errors.ChronogridWarning")
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from([LONG[:4], FORMS["hours"], FORMS["a lead column"][:4]]),
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 2), CELLS), max_size=4),
)
def test_a_spoilt_archive_never_gives_a_traceback(reading, lines, changes):
    rows = [line.split(",") for line in lines]
    for row, column, text in changes:
        rows[row][column] = text
    with suppress(InputError):
        assert not np.isinf(reading(list(map(",".join, rows))).archive.values).any()


def test_an_issues_hour_may_have_a_column_of_its_own(reading):
    def row(issue, time, value):
        return f"2024-03-13,{issue},2024-03-13,{time},{value}"

    apart = long("issued,issue_hour,valid_date,valid_hour,kW", row)
    np.testing.assert_array_equal(reading(apart).archive.values, reading(LONG).archive.values)
    # Hours that begin above 0 are still those of the clock: none is known an hour too soon.
    later = reading(
        ["issued,hour,0h,1h,2h", "2024-03-13,2,202,3,4", "2024-03-13,4,4,5,6"], 4, 2
    ).archive
    assert later.firsts.tolist() == [0, 2] and later.values[0, 0] == 202


def test_issues_without_a_time_of_day_may_be_seen_too_soon(reading):
    rows = ["issued,time,kW", *(f"2024-03-12,{at(hour)},5" for hour in range(6))]
    with pytest.warns(ChronogridWarning, match="taken to be known from 00:00"):
        reading(rows)
