"""A net's own generators, storage, motors, wards and options, against `runpp`."""

import copy
import inspect

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

import chronogrid
from chronogrid.errors import ChronogridWarning, InputError

BATTERY = {"name": "b", "bus": 1, "capacity_kwh": 900, "initial_kwh": 0}
BATTERY |= {"charge_kw": 900, "discharge_kw": 900}


def run(scenario):
    return chronogrid.simulate(scenario, engine="direct")


def library():
    for name, maker in vars(pandapower.networks).items():
        if inspect.isfunction(maker) and maker.__module__.startswith("pandapower.networks"):
            arguments = inspect.signature(maker).parameters.values()
            needed = [a for a in arguments if a.default is a.empty and a.kind is not a.VAR_KEYWORD]
            if not needed and not name.startswith(("_", "get_")):
                yield name


@pytest.mark.slow
@pytest.mark.parametrize("name", list(library()))
def test_every_library_net_of_up_to_300_buses(as_it_is, like_runpp, full_flows, name):
    net = getattr(pandapower.networks, name)()
    if len(net.bus) > 300:
        pytest.skip("larger")
    try:
        pp.runpp(net, numba=False)
    except pp.LoadflowNotConverged:
        pytest.skip("runpp does not solve it")
    like_runpp(net, run(as_it_is(net)))
    assert not full_flows


def test_case30_by_name_at_several_loads(as_it_is, like_runpp, full_flows):
    net, shares = pandapower.networks.case30(), (1.0, 0.5, 1.3)
    result = run(as_it_is({"name": "case30"}, [189_200 * share for share in shares]))
    assert result.dispatch["network.min_voltage_pu"].iloc[0] == pytest.approx(0.961, abs=5e-4)
    assert result.dispatch["grid.power_kw"].iloc[1] < 0
    for step, share in enumerate(shares):
        net.load["scaling"] = share
        like_runpp(net, result, step)
    assert result.dispatch["network.own_kw"].tolist() == pytest.approx(
        [1e3 * net.gen.p_mw.sum()] * 3
    )
    assert not full_flows


def everything(net):
    pp.create_sgen(net, 2, 0.8, 0.1, scaling=0.5)
    pp.create_sgen(net, 2, 9, in_service=False)
    pp.create_gen(net, 1, 0.3, vm_pu=1.0, scaling=2)
    pp.create_gen(net, 1, 0.1, vm_pu=1.0)
    pp.create_storage(net, 2, 0.2, 1, q_mvar=0.05)
    pp.create_motor(net, 1, 0.09, 0.8, efficiency_percent=90, loading_percent=50)
    pp.create_asymmetric_load(net, 2, 0.01, 0.02, 0.03, q_a_mvar=0.01)
    pp.create_asymmetric_sgen(net, 2, 0.04, q_c_mvar=0.01)


def wards(net):
    pp.create_ward(net, 2, -2, 0.1, 0.2, 0.05)
    pp.create_xward(net, 1, 0.1, 0.02, 0.05, 0.01, r_ohm=5, x_ohm=20, vm_pu=1.0)


def dc_line(net):
    pp.create_dcline(net, 0, 2, 0.6, 2, 0.01, 1.0, 0.99)


def slack_gen(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 5, vm_pu=1.02, slack=True)
    pp.create_gen(net, 2, 0.0, vm_pu=1.01)


def cut_off(net):
    pp.create_sgen(net, pp.create_bus(net, 20), 0.7)
    pp.create_gen(net, pp.create_bus(net, 20), 0.7)
    pp.create_sgen(net, 1, 0.2)


def unrated_line(net):
    net.line.loc[0, "max_i_ka"] = np.nan


def following_loads(net):
    net.load["const_z_p_percent"], net.load["const_i_q_percent"] = [60.0, 100.0], [30.0, 0.0]
    pp.create_load(net, 2, 0.6, 0.2, const_i_p_percent=50, const_z_q_percent=100)
    pp.create_sgen(net, 2, 0.3)


def following_loads_and_a_gen(net):
    following_loads(net)
    pp.create_gen(net, 1, 0.3, vm_pu=0.98)


def reactive_limits(net):
    pp.create_gens(net, [2, 2], 0.1, vm_pu=1.03, min_q_mvar=-0.1, max_q_mvar=[0.1, 0.2])
    pp.create_sgen(net, 1, 0.1, 0.4, max_q_mvar=0.1)
    pp.set_user_pf_options(net, enforce_q_lims=True)


def capability_curve(net):
    pp.create_gen(
        net,
        2,
        0.25,
        vm_pu=1.03,
        reactive_capability_curve=True,
        id_q_capability_characteristic=0,
        curve_style="straightLineYValues",
    )
    curve = {"p_mw": [0.0, 1.0], "q_min_mvar": [-0.4, -0.1], "q_max_mvar": [0.4, 0.1]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0} | curve)
    create_q_capability_characteristics_object(net)
    pp.set_user_pf_options(net, enforce_q_lims=True)


def active_limits(net):
    pp.create_gen(net, 2, 0.9, vm_pu=1.0, max_p_mw=0.3, min_p_mw=0.1)
    pp.create_sgen(net, 1, 0.9, max_p_mw=0.2)
    pp.set_user_pf_options(net, enforce_p_lims=True)


def other_models(net):
    low = pp.create_bus(net, 0.4)
    pp.create_transformer(net, 2, low, "0.4 MVA 20/0.4 kV", tap_pos=2)
    pp.create_load(net, low, 0.3, const_z_p_percent=100)
    net.line["temperature_degree_celsius"], net.line["alpha"] = 80.0, 0.004
    options = {"trafo_model": "pi", "trafo_loading": "power", "voltage_depend_loads": False}
    pp.set_user_pf_options(net, consider_line_temperature=True, **options)


def shared_slack(net):
    pp.create_gen(net, 2, 0.1, vm_pu=1.0, slack_weight=1)
    pp.set_user_pf_options(net, distributed_slack=True)


def compensator(net):
    pp.create_svc(net, 2, 50, -100, 1.0, 140)
    pp.create_gen(net, 1, 0.3, vm_pu=1.0)


QUICK = [everything, wards, dc_line, slack_gen, cut_off, unrated_line, following_loads]
QUICK += [following_loads_and_a_gen, reactive_limits, capability_curve, active_limits, other_models]


@pytest.mark.parametrize(
    "change", [*QUICK, shared_slack, pytest.param(compensator, marks=pytest.mark.slow)]
)
def test_each_element_and_option_is_as_in_runpp(as_it_is, like_runpp, full_flows, net, change):
    change(net)
    own_kw = 1000 * net.load["p_mw"].sum()
    result = run(as_it_is(net, [1.5 * own_kw]))  # not the state in which its matrices were taken
    net.load["scaling"] = 1.5
    like_runpp(net, result)
    assert bool(full_flows) == (change not in QUICK)


def test_own_power_is_a_term_of_its_own(as_it_is, net):
    everything(net)
    result = run(as_it_is(net))
    own_kw = 400 + 600 + 100 - 200 - 50 - 60 + 40
    assert result.dispatch["network.own_kw"].iloc[0] == pytest.approx(own_kw)
    assert result.summary["energy_kwh"]["network_own_supply"] == pytest.approx(own_kw)
    table = result.dispatch.copy()
    table["network.own_kw"] += 5
    table["grid.power_kw"] -= 5
    assert [one.rule for one in chronogrid.audit(result.scenario, table).violations] == [
        "own_power"
    ]


def test_what_loads_save_at_low_voltage_is_no_loss(site, net):
    net.load["const_z_p_percent"] = 100.0
    result = run(site([1000], network={"net": net}))
    pp.runpp(net, numba=False)
    change_kw = 1000 * net.res_load["p_mw"].sum() - 1000
    assert result.summary["energy_kwh"]["network_load_change"] == pytest.approx(change_kw)
    assert change_kw < -30


@pytest.mark.parametrize("method", ["exact", "fast"])
@pytest.mark.parametrize("study", [run, chronogrid.schedule])
@pytest.mark.filterwarnings("ignore:.*(schedule plans without|may be exported)")
def test_the_agent_stores_the_nets_surplus(as_it_is, net, study, method):
    pp.create_sgen(net, 1, 1.0)
    tables = {"battery": [BATTERY], "grid": {}, "agent": {"method": method, "horizon_hours": 4}}
    tables["tariff"] = {"import_price": [1, 2, 9]}
    result = study(as_it_is(net, [1000, 100, 1900], **tables))
    # Blind to the surplus, it would have filled the battery in the cheap first hour.
    assert result.dispatch["b.stored_kwh"].iloc[0] < 20
    assert result.dispatch["b.power_kw"].iloc[1] < -870
    assert result.summary["dumped_kwh"] < 20
    assert result.summary["violations"] == []


def test_a_surplus_that_cannot_leave_is_dumped_with_a_warning(as_it_is, net):
    pp.create_sgen(net, 1, 1.5)
    with pytest.warns(ChronogridWarning, match="500 kW above the load.*export_limit_kw"):
        row = run(as_it_is(net, grid={})).dispatch.iloc[0]
    assert row["load.dumped_kw"] == pytest.approx(500 - row["network.loss_kw"])


def test_the_nets_generator_runs_on_in_an_outage(as_it_is, net):
    pp.create_gen(net, 1, 0.6, vm_pu=1.02)
    unit = {"name": "diesel", "bus": 1, "max_kw": 900, "cost_per_kwh": 3}
    grid = {"outage": [{"start": "2016-07-04T01:00:00", "hours": 1}]}
    result = run(as_it_is(net, steps=2, generator=[unit], grid=grid))
    row = result.dispatch.iloc[1]
    assert row["diesel.power_kw"] == pytest.approx(400 + row["network.loss_kw"])
    assert (row["network.own_kw"], result.summary["violations"]) == (600, [])
    alone = run(as_it_is(net, steps=2, grid=grid)).dispatch.iloc[1]
    assert alone["load.unserved_kw"] == pytest.approx(400 + alone["network.loss_kw"])


def test_a_ward_that_feeds_is_honoured_by_default_and_named(site, like_runpp, net):
    pp.create_ward(net, 2, -2, 0, 0, 0)
    with pytest.warns(ChronogridWarning, match=r"wards feed power.*network\.own_power"):
        result = run(site([1000], network={"net": net}))
    like_runpp(net, result)
    assert result.dispatch["network.own_kw"].iloc[0] == pytest.approx(2000)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_gen(net, 2, 0.0), r"1 gen are switched off.*network\.own_power"),
        (lambda net: pp.set_user_pf_options(net, ac=False), "user_pf_options ac = False"),
        (lambda net: pp.set_user_pf_options(net, run_control=True), r"network\.controllers"),
        (lambda net: pp.create_load_dc(net, pp.create_bus_dc(net, 1), 1), "load_dc counts as loss"),
        (
            lambda net: pp.create_transformer(
                net, 2, pp.create_bus(net, 0.4), "0.4 MVA 20/0.4 kV", tap_dependent_impedance=True
            ),
            "tap_dependent_impedance",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_what_is_left_out_is_named(site, net, change, message):
    change(net)
    with pytest.warns(ChronogridWarning, match=message):
        site([1000], network={"net": net})


@pytest.mark.parametrize(
    ("keys", "cause"), [({"scaling": 0}, "scaling 0"), ({"in_service": False}, "no part")]
)
def test_a_profile_that_does_nothing_is_named(as_it_is, net, keys, cause):
    pp.create_sgen(net, 2, 1.0, **keys)
    with pytest.warns(ChronogridWarning, match=f"does nothing for sgen 0, which has {cause}"):
        as_it_is(net, steps=2, network={"profiles": {"sgen_kw": {"0": [0, 2000]}}})


def test_the_key_for_reactive_limits_overrules_the_net(as_it_is, net):
    reactive_limits(net)
    free = run(as_it_is(net, network={"reactive_limits": False}))
    assert free.matrix("network.voltage_pu").iloc[0, 2] == pytest.approx(1.03)


def test_a_generator_without_a_number_is_named(as_it_is, net):
    pp.create_sgen(net, 2, np.nan)
    with pytest.raises(InputError, match="p_mw = nan in sgen 0"):
        as_it_is(net)


@settings(max_examples=3, derandomize=True, deadline=None)
@given(load_kw=st.integers(0, 1500), sun_kw=st.integers(3000, 5000), bus=st.integers(1, 2))
def test_control_keeps_the_limits_beside_a_generator(as_it_is, line_net, load_kw, sun_kw, bus):
    net = copy.deepcopy(line_net)
    pp.create_gen(net, bus, 0.4, vm_pu=1.02)
    pv = {"name": "pv", "bus": 2, "available_kw": sun_kw}
    result = run(as_it_is(net, [load_kw] * 2, network={"control": True}, pv=[pv]))
    assert result.summary["network_hours_outside_limits"] == 0
    assert result.summary["violations"] == []
    assert result.matrix("network.voltage_pu").iloc[:, bus].tolist() == pytest.approx([1.02] * 2)
    assert result.dispatch["pv.power_kw"].min() > 1000


def test_no_load_is_shed_for_a_voltage_that_a_generator_holds_too_high(as_it_is):
    with pytest.warns(ChronogridWarning, match="gen 2 holds 1.07 pu, outside"):
        scenario = as_it_is({"name": "case14"}, network={"control": True})
    summary = run(scenario).summary
    assert (summary["network_hours_over_voltage"], summary["unserved_kwh"]) == (1, 0)
