"""The direct engine gives what mosaik gives, to the byte."""

import json

import pytest

import chronogrid
from chronogrid.cli.main import main
from chronogrid.scenarios.catalogue import builtin_descriptions
from chronogrid.sim.load import LoadSim

ERRORS = {"forecast.load_error": 0.1, "forecast.wind_error": 0.3, "forecast.pv_error": 0.3}


def failing(scenario):
    """Settings under which all that can fail does so within a day or two."""
    often = {"mean_hours_to_failure": 12, "mean_hours_to_repair": 3}
    owners = ["grid"] if scenario.grid else []
    settings = {f"{owner}.{key}": hours for owner in owners for key, hours in often.items()}
    for kind in ("generator", "wind", "pv"):
        more = often | ({"start_failure_probability": 0.2} if kind == "generator" else {})
        settings[kind] = [{**table, **more} for table in scenario.document.get(kind, [])]
    return settings


def shortened(name, steps):
    whole = chronogrid.load_scenario(name)
    return whole.with_settings({"time.steps": steps}) if whole.steps > 96 else whole


def same_on_both(scenario, folder, **options):
    results = {}
    for engine in ("mosaik", "direct"):
        results[engine] = chronogrid.simulate(scenario, engine=engine, **options)
        results[engine].to_csv(folder / f"{engine}.csv")
    assert (folder / "mosaik.csv").read_bytes() == (folder / "direct.csv").read_bytes()
    first, second = results.values()
    assert first.summary | {"solve_seconds": 0} == second.summary | {"solve_seconds": 0}
    assert first.tables.keys() == second.tables.keys()
    assert all(table.equals(second.tables[name]) for name, table in first.tables.items())
    assert all(first.matrix(name).equals(second.matrix(name)) for name in first.matrix_names)
    return second


@pytest.mark.parametrize("name", builtin_descriptions())
def test_each_built_in_is_the_same_on_both_engines(name, tmp_path):
    same_on_both(shortened(name, 24), tmp_path)


@pytest.mark.parametrize("name", builtin_descriptions())
def test_each_built_in_is_the_same_with_forecast_errors_and_failures(name, tmp_path):
    scenario = shortened(name, 30)
    result = same_on_both(scenario.with_settings(ERRORS | failing(scenario)), tmp_path)
    assert len(result.tables["events"])


def test_bids_and_measured_forecasts_are_the_same(tmp_path):
    scenario = chronogrid.load_scenario("bidding", {"forecast.kind": "persistence"})
    assert len(same_on_both(scenario, tmp_path).tables["ledger"])


def test_a_users_policy_is_the_same(tmp_path):
    def policy(seen):
        return dict.fromkeys(seen.batteries, seen.net_load_kw[0] / 3)

    result = same_on_both(shortened("village", 48).with_settings(ERRORS), tmp_path, method=policy)
    assert result.summary["energy_kwh"]["battery_discharge"] > 0


def test_network_control_is_the_same(tmp_path):
    settings = {"time.steps": 24, "network.control": True, "network.max_voltage_pu": 1.01}
    result = same_on_both(chronogrid.load_scenario("feeder", settings), tmp_path)
    assert result.summary["network_control_hours"] > 0


def test_an_outside_simulator_goes_through_mosaik():
    scenario = shortened("village", 3)
    own = [{"name": "own", "replaces": "load", "python": LoadSim}]
    with pytest.raises(chronogrid.InputError, match=r'simulator "own" needs mosaik'):
        chronogrid.simulate(scenario, simulators=own, engine="direct")
    named = scenario.with_settings(
        {"simulator": [own[0] | {"python": "chronogrid.sim.load:LoadSim"}]}
    )
    options = {"vary": {"seed": [1]}, "workers": 0, "allow_code": True}
    assert not chronogrid.sweep(named, **options).failures
    with pytest.raises(chronogrid.InputError, match="needs mosaik"):
        chronogrid.sweep(named, engine="direct", **options)


@pytest.mark.parametrize("command", [["run"], ["compare"], ["sweep", "--vary", "seed=1"]])
def test_an_unknown_engine_is_refused(command, capsys):
    assert main([*command, "tou", "--engine", "steam"]) == 2
    assert "Choose from mosaik, direct" in capsys.readouterr().err


def test_a_sweep_can_plan_with_foresight(capsys):
    arguments = ["sweep", "tou", "--vary", "forecast.load_error=0.3", "--workers", "0", "--json"]
    assert main([*arguments, "--schedule"]) == 0
    (row,) = json.loads(capsys.readouterr().out)
    assert row["kind"] == "schedule"
    assert row["objective"] == chronogrid.schedule("tou").summary["objective"]
