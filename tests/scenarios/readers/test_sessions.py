"""Charging sessions, from chargers' exports and spreadsheets. Every figure is made up."""

import io
import json
from contextlib import suppress
from datetime import datetime

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chronogrid.components.time_axis import TimeAxis
from chronogrid.errors import ChronogridWarning, InputError
from chronogrid.scenarios.readers.sessions import read_sessions
from chronogrid.scenarios.schema.series_file import SessionsFile

PLAIN = [
    "arrive,depart,kWh",
    "2024-03-13 08:00,2024-03-13 16:30,20",
    "2024-03-13 22:15,2024-03-14 06:00,12.5",
]
RIGHT = [(8, 16.5, 40, 60), (22.25, 30, 47.5, 60)]


@pytest.fixture(scope="module")
def sessions(save):
    def read(content, at="2024-03-13", zone=None, efficiency=1.0, one_charger=True, **keys):
        found, _ = read_sessions(
            SessionsFile(file=save(content), **keys),
            TimeAxis(datetime.fromisoformat(at), 60, 48, zone),
            capacity_kwh=60,
            charge_efficiency=efficiency,
            one_charger=one_charger,
        )
        return [tuple(round(figure, 9) for figure in one[:4]) for one in found]

    return read


def acn(station, arrive, depart, kwh):
    return {
        "_id": "5bc9",
        "connectionTime": f"{arrive}:00 GMT",
        "disconnectTime": f"{depart}:00 GMT",
        "doneChargingTime": None,
        "kWhDelivered": kwh,
        "stationID": station,
        "timezone": "America/Los_Angeles",
        "userInputs": [{"kWhRequested": 59, "requestedDeparture": "Fri, 15 Mar 2024 01:00:00 GMT"}],
    }


ACN = [
    acn("2-39-1", "Wed, 13 Mar 2024 15:00", "Wed, 13 Mar 2024 23:30", 20),
    acn("2-39-1", "Thu, 14 Mar 2024 05:15", "Thu, 14 Mar 2024 13:00", 12.5),
]


def workbook(*rows):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(content)
    return content.getvalue()


FORMS = {
    "plain": PLAIN,
    "newest first, title, total": ["From,March,To,April", "", PLAIN[0], *PLAIN[:0:-1], "Total,,32"],
    "ACN's download": json.dumps({"_meta": {"site": "x", "tags": []}, "_items": ACN}, indent=1),
    "a list": json.dumps(ACN),
    "JSON Lines": [json.dumps(one) for one in ACN],
    "ACN flattened": [
        ",".join(ACN[0]),
        *(",".join(f'"{value or ""}"' for value in one.values()) for one in ACN),
    ],
    "ACN for simulators": [
        "arrival,departure,estimated_departure,requested_energy (kWh),delivered_energy (kWh)",
        "2024-03-13 08:00-07:00,2024-03-13 16:30-07:00,2024-03-13 12:00-07:00,50,20",
        "2024-03-13 22:15-07:00,2024-03-14 06:00-07:00,2024-03-14 09:00-07:00,50,12.5",
    ],
    "dates apart from times": [
        "Start Date;Start Time;End Date;End Time;Energy (Wh)",
        "13.03.2024;08:00;13.03.2024;16:30;20000",
        "13.03.2024;22:15;14.03.2024;06:00;12500",
    ],
    "one date": [
        "Date,Plug in,Plug out,Energy",
        "3/13/24,8:00 AM,4:30 PM,20",
        "3/13/24,10:15 PM,6:00 AM,12.5",
    ],
    "full before it leaves": [
        "Start,End,Connected,Disconnected,kWh",
        "2024-03-13 09:00,2024-03-13 10:00,2024-03-13 08:00,2024-03-13 16:30,20",
        "2024-03-13 23:00,2024-03-14 01:00,2024-03-13 22:15,2024-03-14 06:00,12.5",
    ],
    "the scenario's keys": [
        "arrive,depart,arrival_kwh,departure_kwh",
        "2024-03-13T08:00:00,2024-03-13T16:30:00,40,60",
        "2024-03-13T22:15:00,2024-03-14T06:00:00,47.5,60",
    ],
    "serial numbers": [
        "arrive,depart,kWh",
        "45364.333333,45364.6875,20",
        "45364.927083,45365.25,12.5",
    ],
    "workbook": workbook(
        ["Arrival", "Departure", "kWh"],
        [datetime(2024, 3, 13, 8), datetime(2024, 3, 13, 16, 30), 20],
        [datetime(2024, 3, 13, 22, 15), datetime(2024, 3, 14, 6), 12.5],
    ),
    "broken rows outside the study": [
        *PLAIN,
        "2024-03-01 08:00,2024-03-01 07:00,oops",
        "2024-03-20 08:00,2024-03-20 09:00,900",
        "2024-03-21 08:00,,5",
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_each_layout_reads_the_same(sessions, form):
    assert sessions(FORMS[form]) == RIGHT
    assert sessions(FORMS[form], zone="America/Los_Angeles") == RIGHT


def test_the_car_keeps_a_share_of_what_was_metered(sessions):
    assert sessions(PLAIN, efficiency=0.9)[0] == (8, 16.5, 42, 60)
    lines = ["arrive,depart,Start SOC,End SOC", "2024-03-13 08:00,2024-03-13 09:00,25%,80%"]
    assert sessions(lines, efficiency=0.9) == [(8, 9, 15, 48)]
    lines = ["arrive,depart,arrival (kWh),kWh", "2024-03-13 08:00,2024-03-13 09:00,5,10"]
    assert sessions(lines, efficiency=0.9) == [(8, 9, 5, 14)]


def test_other_headings_take_keys(sessions):
    lines = ["in,out,amount", *PLAIN[1:]]
    with pytest.raises(InputError, match="Set arrive_column and depart_column"):
        sessions(lines)
    with pytest.raises(InputError, match=r'Set energy_column to one of .*"amount"'):
        sessions(lines, arrive_column="in", depart_column="out")
    assert sessions(lines, arrive_column="in", depart_column=2, energy_column="amount") == RIGHT
    assert sessions(PLAIN[1:], arrive_column=1, depart_column=2, energy_column=3) == RIGHT


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2024-03-13 16:00,2024-03-13 17:00,1", "begins before that of line 2 has ended"),
        ("2024-03-14 09:00,2024-03-14 08:00,1", "ends before it begins"),
        ("2024-03-14 09:00,2024-03-14 10:00,61", r"room for 61 kWh, above capacity_kwh \(60\)"),
        ("2024-03-14 09:00,2024-03-14 10:00,", "energy is missing or negative"),
        ("2024-03-14 09:00,2024-03-14 10:00,-2", "energy is missing or negative"),
        ("2024-03-14 09:00,2024-03-14 10:00,some", '"some" in "kWh" is not a number'),
        ("2024-03-14 09:00,,5", "the time is empty"),
        ("tomorrow,later,5", "not a date"),
    ],
)
def test_a_bad_session_is_refused_with_its_line(sessions, row, message):
    with pytest.raises(InputError, match=f"line 4: .*{message}"):
        sessions([*PLAIN, row])


def test_a_bad_session_in_json_is_refused_with_its_line(sessions):
    text = json.dumps({"_items": [ACN[0], ACN[1] | {"kWhDelivered": 70}]}, indent=1)
    line = [n for n, text in enumerate(text.split("\n"), 1) if text == "  {"][1]
    with pytest.raises(InputError, match=f"line {line}: this session needs room"):
        sessions(text)
    with pytest.raises(InputError, match="not complete, valid JSON"):
        sessions(text[:-4])


def test_several_stations_need_their_key_or_a_charger_each(sessions):
    text = json.dumps([*ACN, ACN[0] | {"stationID": "2-39-2", "kWhDelivered": 1}])
    with pytest.raises(InputError, match='Set meter to one of "2-39-1", "2-39-2"'):
        sessions(text)
    with pytest.raises(InputError, match=r'no row is of meter "7".*"2-39-1"'):
        sessions(text, meter=7)
    assert sessions(text, meter="2-39-1") == RIGHT
    assert len(sessions(text, one_charger=False)) == 3


def test_hours_are_real_ones_when_clocks_change(sessions):
    lines = [PLAIN[0], "2024-03-30 22:00,2024-03-31 06:00,1"]
    assert sessions(lines, "2024-03-30", "Europe/Berlin")[0][:2] == (22, 29)
    lines = [PLAIN[0], "2024-10-27 02:45,2024-10-27 02:15,1"]
    assert sessions(lines, "2024-10-27", "Europe/Berlin")[0][:2] == (2.75, 3.25)
    assert sessions(PLAIN, zone="Asia/Taipei", timezone="UTC")[0][:2] == (16, 24.5)


def test_doubts_are_not_passed_over(sessions):
    lines = [PLAIN[0], "01/03/2024 08:00,01/03/2024 09:00,1"]
    with pytest.raises(InputError, match="date_order"):
        sessions(lines, "2024-03-01")
    assert sessions(lines, "2024-03-01", date_order="day-first") == [(8, 9, 59, 60)]
    with pytest.warns(ChronogridWarning, match="0 of its 2 sessions fall within"):
        assert sessions(PLAIN, "2025-03-13") == []
    with pytest.warns(ChronogridWarning, match="clock of UTC.*set time.timezone"):
        sessions([PLAIN[0], "2024-03-13T08:00Z,2024-03-13T09:00Z,1"])


CELLS = st.sampled_from(["", "0", "x", "24:00", "1e999", "2024-03-13", "13/3 08:00", "{", "%", '"'])


@pytest.mark.filterwarnings("ignore::chronogrid.errors.ChronogridWarning")
@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2), CELLS), max_size=4))
def test_what_is_read_of_a_spoilt_file_is_possible(sessions, changes):
    rows = [line.split(",") for line in PLAIN]
    for row, column, text in changes:
        rows[row][column] = text
    with suppress(InputError):
        for arrive, depart, arrival_kwh, departure_kwh in sessions(list(map(",".join, rows))):
            assert arrive <= depart
            assert 0 <= arrival_kwh <= departure_kwh <= 60


def test_a_connected_time_beside_a_start_and_a_stop_is_no_arrival(sessions):
    rows = ["TransactionStart,TransactionStop,TotalEnergy,ConnectedTime"]
    assert sessions([*rows, f"{PLAIN[1]},8.5", f"{PLAIN[2]},7.75"]) == RIGHT
