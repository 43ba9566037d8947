"""Elements that follow profiles of their own: from tables, or as a SimBench net brings them."""

from datetime import datetime

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import chronogrid
from chronogrid.errors import ChronogridWarning, InputError

LOADS_KW = np.array([[100.0, 900.0], [700.0, 50.0], [0.0, 0.0], [310.0, 420.0]])
TIMES = pd.date_range("2016-07-04", periods=4, freq="h", name="time")


def run(scenario, **options):
    return chronogrid.simulate(scenario, engine="direct", **options)


@pytest.mark.parametrize(
    "form", ["indices", "names", "rows", "bare", "steps", "megawatts", "lists", "frame", "array"]
)
def test_a_table_has_a_column_for_each_load(as_it_is, net, tmp_path, form):
    net.load["name"] = ["farm", "mill"]
    table, file = pd.DataFrame(LOADS_KW, TIMES), tmp_path / "loads.csv"
    given = {"file": str(file)}
    if form == "names":
        table.set_axis(["farm", "mill"], axis=1)[["mill", "farm"]].to_csv(file)
    elif form in ("rows", "bare", "steps"):  # as pandapower's own time series are kept
        label = "time_step" if form == "steps" else None
        table.reset_index(drop=True).to_csv(file, sep=";", index=form != "bare", index_label=label)
        given |= {"align": "rows"}
    elif form == "megawatts":
        (table / 1000).to_csv(file)
        given |= {"unit": "MW"}
    elif form == "indices":
        table.to_csv(file, index_label="")
    elif form in ("frame", "array"):
        given = table if form == "frame" else pd.DataFrame(LOADS_KW)
    else:
        given = {"farm": LOADS_KW[:, 0], 1: LOADS_KW[:, 1]}
    scenario = as_it_is(net, steps=4, network={"profiles": {"load_kw": given}})
    assert scenario.load_kw == pytest.approx(LOADS_KW.sum(axis=1))
    assert scenario.network.load_profiles.at(1) == pytest.approx([0, 700 + 140j, 50 + 10j])


def test_profiles_of_every_kind_agree_with_runpp_and_travel(as_it_is, like_runpp, net, tmp_path):
    pp.create_sgen(net, 2, 1.0, 0.1, scaling=0.5)
    pp.create_gen(net, 1, 1.0)
    pp.create_storage(net, 2, 0.0, 1)
    pd.DataFrame(LOADS_KW, TIMES).to_csv(tmp_path / "loads.csv")
    kvar, sun, gen, stored = [10, 20, 30, 40], [0, 900, 400, 0], [50, 0, 80, 700], [9, -90, 0, 50]
    profiles = {"load_kw": {"file": str(tmp_path / "loads.csv")}, "load_kvar": {"1": kvar}}
    profiles |= {"sgen_kw": {"0": sun}, "gen_kw": {"0": gen}, "storage_kw": {"0": stored}}
    run(as_it_is(net, steps=4, network={"profiles": profiles}), output=tmp_path / "r.h5")
    (tmp_path / "loads.csv").unlink()
    stored_scenario = chronogrid.open_result(tmp_path / "r.h5").scenario
    result = run(stored_scenario)
    for step, load_kw in enumerate(LOADS_KW):
        net.load["p_mw"], net.load["q_mvar"] = load_kw / 1e3, [load_kw[0] / 5e3, kvar[step] / 1e3]
        net.sgen["p_mw"], net.sgen["q_mvar"] = sun[step] / 1e3, sun[step] / 1e4
        net.gen["p_mw"], net.storage["p_mw"] = gen[step] / 1e3, stored[step] / 1e3
        like_runpp(net, result, step)


def test_a_given_load_is_spread_as_the_profiles_are(as_it_is, like_runpp, net):
    network = {"profiles": {"load_kw": {"0": [1500, 0]}}}
    result = run(as_it_is(net, [1000, 800], network=network))
    assert any("scaled to add up" in note for note in result.scenario.notes)
    net.load["scaling"] = [1.5, 0.5]
    like_runpp(net, result)


@pytest.mark.parametrize(
    ("network", "message"),
    [
        ({"profiles": {"load_kw": {"mil": 1}}}, r'load_kw.*"mil" is no load.*"mill"'),
        ({"profiles": {"load_kw": {"mill": 1, "1": 2}}}, "are both load 1"),
        ({"profiles": {"gen_kw": {"0": 1}}}, "the net has no gen"),
        ({"profiles": {"sgen_kw": {"0": 1}}, "own_power": False}, "own_power = true"),
        ({"profiles": {"load_kw": {"0": 0, "1": 0}}}, "cannot be spread"),
        ({"profiles": {"load_kw": [1]}}, "a series for each element"),
        ({"own_profiles": True}, "brings no profiles"),
    ],
)
def test_a_mistake_in_the_profiles_is_named(as_it_is, net, network, message):
    net.load["name"] = ["farm", "mill"]
    with pytest.raises(InputError, match=message):
        as_it_is(net, [100], network=network)


@pytest.fixture
def brings_profiles(net):
    """In SimBench's form. Each load's power in kW is the number of the row."""
    times = pd.date_range("2016-01-01", periods=35136, freq="15min", tz="Europe/Berlin")
    rows = {"time": times[:2].strftime("%d.%m.%Y %H:%M").tolist() + [""] * 35134}
    net.load["profile"] = "H0"
    shapes = {"H0_pload": np.arange(35136) / 1000, "H0_qload": 0.0}
    net["profiles"] = {"load": pd.DataFrame(rows | shapes), "powerplants": pd.DataFrame(rows)}
    return net


@pytest.mark.parametrize(
    ("time", "rows"),
    [
        ({"start": datetime(2016, 1, 2), "step_minutes": 15}, [96, 97]),
        ({"start": datetime(2016, 1, 1), "step_minutes": 60}, [1.5, 5.5]),
        ({"start": datetime(2016, 1, 1, 0, 10), "step_minutes": 5}, [0, 1]),
        (
            {"start": datetime(2016, 4, 1), "step_minutes": 15, "timezone": "Europe/Berlin"},
            [91 * 96 - 4, 91 * 96 - 3],
        ),
    ],
)
def test_own_profiles_meet_the_steps_by_time(as_it_is, brings_profiles, time, rows):
    scenario = as_it_is(brings_profiles, network={"own_profiles": True}, time=time | {"steps": 2})
    assert scenario.load_kw == pytest.approx(rows)


def test_own_profiles_of_another_year_are_told(as_it_is, brings_profiles):
    time = {"start": datetime(2024, 12, 31, 23, 45), "step_minutes": 15, "steps": 2}
    with pytest.warns(ChronogridWarning) as caught:
        scenario = as_it_is(brings_profiles, network={"own_profiles": True}, time=time)
    assert scenario.load_kw == pytest.approx([35135, 0])
    assert "are of 2016" in str(caught[0].message) and "start again" in str(caught[1].message)


@pytest.mark.slow
def test_a_simbench_net_by_its_code_and_from_a_file(as_it_is, like_runpp, tmp_path):
    simbench = pytest.importorskip("simbench")
    net = simbench.get_simbench_net(code := "1-LV-rural1--2-sw")
    pp.to_json(net, str(tmp_path / "net.json"))
    time = {"start": datetime(2016, 7, 4, 12), "step_minutes": 15, "steps": 1}
    for (table, column), values in simbench.get_absolute_values(net, True).items():
        if len(net[table]):
            net[table][column] = values.loc[185 * 96 + 48]
    for source in ({"name": code}, {"file": str(tmp_path / "net.json")}):
        like_runpp(net, run(as_it_is(source, network={"own_profiles": True}, time=time)))
    with pytest.raises(InputError, match=r"Did you mean .*1-LV-rural1--2-sw"):
        as_it_is({"name": "1-LV-rurall--2-sw"})
