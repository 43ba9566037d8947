"""A result, its file and the file's scenario all run again by the result's method."""

import pytest

import chronogrid

COMMANDS = [chronogrid.schedule, chronogrid.simulate]


@pytest.fixture
def days():
    options = {"agent.method": "exact", "agent.options": {"gap": 0.01, "setpoint": 0.55}}
    return chronogrid.load_scenario("village", {"time.steps": 24, **options})


@pytest.mark.parametrize("command", COMMANDS)
def test_the_method_and_its_options_are_kept(command, days, tmp_path):
    first = command(days, method="cycle-charging", output=tmp_path / "first.h5")
    in_memory = command(days, method="cycle-charging")
    opened = chronogrid.open_result(first.path)
    for source in (in_memory, opened, first.path, str(first.path), opened.scenario):
        again = command(source)
        assert again.method == "cycle-charging" and again.dispatch.equals(first.dispatch)
    assert opened.scenario.agent.options == {"setpoint": 0.55, "exact": {"gap": 0.01}}
    assert command(first.path, method="npb").method == "npb"


@pytest.mark.parametrize("command", COMMANDS)
def test_the_file_is_not_overwritten_and_its_policy_is_not_run_unasked(command, tmp_path):
    day = chronogrid.load_scenario("village", {"time.steps": 2})
    path = chronogrid.simulate(day, method=lambda _: {}, output=tmp_path / "own.h5").path
    with pytest.raises(chronogrid.InputError, match=r"own\.h5: it was run with the Python policy"):
        command(path)
    with pytest.raises(chronogrid.InputError, match="would be overwritten"):
        command(path, method="fast", output=path)
