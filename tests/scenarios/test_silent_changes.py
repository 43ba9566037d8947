"""What a scenario would otherwise drop, or leave unsaid."""

import pytest

import chronogrid
from chronogrid.errors import ChronogridWarning

SPRING = {
    "time": {
        "start": "2025-03-29T12:00:00",
        "step_minutes": 15,
        "steps": 92,
        "timezone": "Europe/Berlin",
    },
    "load": {"power_kw": 1, "unserved_price": 10},
    "grid": {},
    "tariff": {"import_price": 0.25},
}


@pytest.mark.parametrize(
    ("hours", "due_kwh", "room_kwh"), [("00:30-04:30", 26, 21), ("02:00-03:00", 6, 0)]
)
def test_what_the_short_night_has_no_room_for_is_unserved(hours, due_kwh, room_kwh):
    car = {"name": "car", "max_kw": 7, "energy_kwh": due_kwh, "hours": hours}
    with pytest.warns(ChronogridWarning, match=f"room for {room_kwh} of its {due_kwh} kWh.*03-30"):
        scenario = chronogrid.load_scenario(SPRING | {"flexible_load": [car]})
    for result in (chronogrid.schedule(scenario), chronogrid.simulate(scenario, engine="direct")):
        summary = result.summary
        assert summary["violations"] == []
        assert summary["objective"] == pytest.approx(
            0.25 * (23 + room_kwh) + 10 * (due_kwh - room_kwh)
        )


def test_a_setting_begins_a_list_that_the_file_does_not_have():
    settings = {
        "flexible_load.pump": {"max_kw": 250, "energy_kwh": 2400},
        "tariff.import_price": None,
        "tariff.period.always": {"import_price": 2},
    }
    scenario = chronogrid.load_scenario(SPRING, settings)
    assert [(one.name, one.max_kw) for one in scenario.flexible_loads] == [("pump", 250)]
    assert set(scenario.tariff.import_price) == {2}


def test_penghu_says_that_it_leaves_out_the_cable():
    assumptions = chronogrid.load_scenario("penghu", {"time.steps": 1}).document["assumptions"]
    assert any("cable to Taiwan since October 2021" in one for one in assumptions)
