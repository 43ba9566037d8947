"""Tap controllers against pandapower's own, which carry their positions from step to step too."""

import copy
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pandapower.control.basic_controller import Controller
from pandapower.control.util.characteristic import Characteristic, SplineCharacteristic
from pandapower.io_utils import to_dict_of_dfs

import chronogrid
from chronogrid.analysis.report.network import network_section
from chronogrid.cli.summary import print_summary
from chronogrid.errors import ChronogridWarning, InputError

SHARES = (1.0, 0.3)


@pytest.fixture(scope="session")
def substation():
    """A transformer of two windings and one of three, each with 20 MW behind it."""
    net = pp.create_empty_network()
    for kv in (110, 20, 20, 20, 10):
        pp.create_bus(net, kv)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", name="main")
    pp.create_transformer3w(net, 0, 3, 4, "63/25/38 MVA 110/20/10 kV")
    pp.create_line_from_parameters(net, 1, 2, 2, 0.1, 0.1, 0, 1)
    pp.create_loads(net, [2, 3], 20, q_mvar=9)
    return net


@pytest.fixture
def net(substation):
    return copy.deepcopy(substation)


def run(scenario, **options):
    return chronogrid.simulate(scenario, engine="direct", **options)


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


def discrete(net):
    DiscreteTapControl(net, 0, 0.99, 1.02)


def continuous(net):
    ContinuousTapControl(net, 0, 1.01, tol=1e-4)


def low_side_with_an_angle(net):
    net.trafo[["tap_side", "tap_step_degree"]] = "lv", 20.0
    ContinuousTapControl(net, 0, 1.01)


def at_its_end(net):
    net.trafo["tap_min"] = -2
    DiscreteTapControl.from_tap_step_percent(net, 0, 1.03)


def beyond_its_range(net):
    net.trafo[["tap_min", "tap_max"]] = -1, 1
    ContinuousTapControl(net, 0, 1.02, check_tap_bounds=False)


def three_windings_and_levels(net):
    net.trafo3w["tap_at_star_point"] = True
    DiscreteTapControl(net, 0, 1.0, 1.02, side="mv", element="trafo3w", level=1)
    continuous(net)


def two_in_one_beside_a_gen(net):
    pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV", index=7)
    pp.create_gen(net, 3, 5, vm_pu=1.0)
    ContinuousTapControl(net, [0, 7], 1.02)


def from_a_table(net):
    steps = np.arange(-9, 10)
    table = {"step": steps, "voltage_ratio": 1 + 0.012 * steps, "vk_percent": 12 + 0.1 * steps}
    table |= {"id_characteristic": 0, "angle_deg": 0.0, "vkr_percent": 0.3}
    net["trafo_characteristic_table"] = pd.DataFrame(table)
    net.trafo["id_characteristic_table"], net.trafo["tap_dependency_table"] = 0, True
    discrete(net)


def with_a_curve(net, make, **options):
    net.trafo = net.trafo.drop(columns="tap_dependency_table", errors="ignore")
    net.trafo["tap_dependent_impedance"] = True
    net.trafo["vk_percent_characteristic"] = make(net, [-9, 0, 9], [16, 12, 9], **options).index


def from_a_curve(net):
    with_a_curve(net, Characteristic)
    discrete(net)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("options", [{}, {"kind": "linear"}, {"interpolator_kind": "Pchip"}])
def test_a_spline_of_impedance_is_kept_in_a_file(as_it_is, like_runpp, net, tmp_path, options):
    with_a_curve(net, SplineCharacteristic, **options)
    net.trafo["tap_pos"] = -6
    pp.to_json(net, tmp_path / "net.json")
    like_runpp(net, run(as_it_is({"file": str(tmp_path / "net.json")})))


@pytest.mark.parametrize(
    "add",
    [
        from_a_curve,
        *(at_its_end, three_windings_and_levels, two_in_one_beside_a_gen),
        *map(slow, (discrete, continuous, low_side_with_an_angle, beyond_its_range, from_a_table)),
    ],
)
def test_taps_move_as_in_run_control(as_it_is, like_runpp, full_flows, net, add):
    add(net)
    result = run(as_it_is(net, [40_000 * share for share in SHARES]))
    positions = result.matrix("network.tap_position")
    for step, share in enumerate(SHARES):
        net.load["scaling"] = share
        like_runpp(net, result, step)
        changers = result.scenario.network.tap_changers
        expected = [net[one.table].at[one.element, "tap_pos"] for one in changers]
        assert positions.iloc[step].tolist() == pytest.approx(expected, abs=1e-5)
    assert positions["main"].iloc[0] != 0
    assert not full_flows


def test_a_tap_stays_within_its_band_and_a_resumed_run_knows_where(as_it_is, net, tmp_path):
    DiscreteTapControl(net, 0, 0.98, 1.06)
    agent = {"method": "load-following"}
    scenario = as_it_is(net, [50_000] + [10_000] * 171, agent=agent)

    def interrupt(done, _):
        if done >= 170:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(scenario, output=tmp_path / "r.h5", progress=interrupt)
    result = run(scenario, output=tmp_path / "r.h5", resume=True)
    first, *later = result.matrix("network.tap_position")["main"]
    assert first < 0 and set(later) == {first}
    assert result.summary["network_tap_moves"] == -first
    (line,) = network_section(result).charts[-1].figure.data
    assert (line.name, line.y[-1]) == ("main", first)


@pytest.mark.parametrize("name", ["net.json", slow("net.xlsx")])
def test_a_file_holds_controllers_and_options(as_it_is, like_runpp, net, tmp_path, name):
    two_in_one_beside_a_gen(net)
    DiscreteTapControl.from_tap_step_percent(net, 0, 1.0, side="lv", element="trafo3w", level=1)
    pp.set_user_pf_options(net, trafo_model="pi", enforce_q_lims=True)
    net.gen["max_q_mvar"] = 1.0
    if name.endswith("json"):
        pp.to_json(net, str(tmp_path / name))
    else:
        with pd.ExcelWriter(tmp_path / name) as book:
            for sheet, table in to_dict_of_dfs(net, False, False, True, False).items():
                table.to_excel(book, sheet_name=sheet)
    run(as_it_is({"file": str(tmp_path / name)}), output=tmp_path / "r.h5")
    (tmp_path / name).unlink()
    like_runpp(net, run(chronogrid.open_result(tmp_path / "r.h5").scenario))


def test_another_controller_is_named_and_never_imported(as_it_is, net, tmp_path, monkeypatch):
    (tmp_path / "named_by_a_controller.py").write_text("class DiscreteTapControl: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    discrete(net)
    Controller(net)
    text = pp.to_json(net).replace(DiscreteTapControl.__module__, "named_by_a_controller")
    (tmp_path / "net.json").write_text(text)
    with pytest.warns(ChronogridWarning, match=r"a_controller\.DiscreteTapControl, 1 Controller"):
        scenario = as_it_is({"file": str(tmp_path / "net.json")})
    assert not scenario.network.tap_changers
    assert "named_by_a_controller" not in sys.modules


def test_by_default_taps_stay_and_the_key_is_named(site, net):
    discrete(net)
    with pytest.warns(ChronogridWarning, match=r"DiscreteTapControl.*network\.controllers = true"):
        result = run(site([40_000], network={"net": net}))
    pp.runpp(net, numba=False)
    assert result.matrix("network.voltage_pu").iloc[0, 1] == pytest.approx(net.res_bus.vm_pu[1])


def test_controllers_that_can_change_nothing_are_named(site, net):
    assert "no tap controller" in site([1], network={"net": net, "controllers": True}).notes[-1]
    discrete(net)
    net.trafo["tap_changer_type"] = None
    with pytest.warns(ChronogridWarning, match="trafo 0 has no tap_changer_type"):
        site([1], network={"net": net, "controllers": True})


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [
        ("element_index", 5, "no trafo 5"),
        ("side", "mv", "no side mv"),
        ("vm_lower_pu", None, "no vm_lower_pu"),
    ],
)
def test_a_controller_that_cannot_act_is_refused(as_it_is, net, setting, value, message):
    setattr(DiscreteTapControl(net, 0, 0.99, 1.02), setting, value)
    with pytest.raises(InputError, match=f"controller 0.*{message}"):
        as_it_is(net)


def test_a_tap_that_hunts_is_told(as_it_is, net, capsys):
    DiscreteTapControl(net, 0, 1.0, 1.0001)
    print_summary(run(as_it_is(net)), [])
    out = capsys.readouterr().out
    assert "DID NOT SETTLE in 1 of 1 steps" in out and "no violation" not in out


@pytest.mark.parametrize("add", [discrete, continuous])
def test_control_keeps_the_limits_while_taps_move(as_it_is, net, add):
    add(net)
    pv = {"name": "pv", "bus": 2, "available_kw": [0, 45_000, 50_000, 0]}
    network = {"control": True, "max_voltage_pu": 1.025, "min_voltage_pu": 0.9}
    result = run(as_it_is(net, [36_000, 9000, 9000, 36_000], network=network, pv=[pv]))
    assert result.summary["network_hours_outside_limits"] == 0
    assert result.summary["network_taps_unsettled_steps"] == 0
    assert result.summary["network_tap_moves"] > 0
    assert result.summary["unserved_kwh"] == 0
    assert result.dispatch["pv.power_kw"].iloc[1] > 20_000
