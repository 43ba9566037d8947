"""Runs on a network against pandapower's plain `runpp`, set up as an engineer would."""

import copy
import warnings

import numpy as np
import pandapower
import pandapower.networks
import pytest

import chronogrid
from chronogrid.components.network.power_flow import Circuit
from chronogrid.scenarios.readers.network import shared_net

UNIT = {"name": "diesel", "max_kw": 3000, "min_kw": 100, "cost_per_kwh": 3}


def plain_runpp(net, scenario, row, former=None):
    net = copy.deepcopy(net)
    served_mw = (row["load.power_kw"] - row["load.unserved_kw"]) / 1000
    net.load["scaling"] *= served_mw / (net.load["p_mw"] * net.load["scaling"]).sum()
    net.sgen["in_service"] = False
    for item in (*scenario.plants, *scenario.units, *scenario.batteries):
        power_mw = row[f"{item.name}.power_kw"] / 1000
        reactive_mvar = (
            power_mw * np.sign(item.power_factor) * np.tan(np.arccos(abs(item.power_factor)))
        )
        pandapower.create_sgen(net, item.bus, power_mw, reactive_mvar)
    if former is not None:
        net.ext_grid["bus"] = former
    pandapower.runpp(net, numba=False)
    return net


def assert_like_runpp(net, result, former=None):
    assert result.summary["violations"] == []
    network = result.scenario.network
    voltages, loadings = (
        result.matrix(f"network.{name}") for name in ("voltage_pu", "loading_percent")
    )
    for step, (_, row) in enumerate(result.dispatch.iterrows()):
        solved = plain_runpp(net, result.scenario, row, former)
        expected = solved.res_bus["vm_pu"].loc[list(network.bus_indices)]
        assert voltages.iloc[step].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-6)
        expected = [
            solved[f"res_{b.table}"].at[b.element, "loading_percent"] for b in network.branches
        ]
        assert loadings.iloc[step].to_numpy() == pytest.approx(expected, abs=1e-3)
        tables = [
            solved[f"res_{name}"]["pl_mw"] for name in ("line", "trafo", "trafo3w", "impedance")
        ]
        loss_kw = 1000 * (sum(table.sum() for table in tables) + solved.res_ward["p_mw"].sum())
        assert row["network.loss_kw"] == pytest.approx(loss_kw, rel=1e-4)
        # What the sources give is what the dispatch says, so the losses are supplied.
        assert 1000 * solved.res_ext_grid["p_mw"].sum() == pytest.approx(
            row.get("grid.power_kw", 0), abs=0.01
        )


def run_with_pv(site, net, bus, network=None):
    load_kw = 1000 * (net.load["p_mw"] * net.load["scaling"]).sum()
    pv = {"name": "pv", "bus": bus, "power_factor": -0.95, "available_kw": [0, 0.1 * load_kw]}
    return chronogrid.simulate(
        site([load_kw, 0.4 * load_kw], network=network or {"net": net}, pv=[pv])
    )


@pytest.mark.parametrize(("name", "bus"), [("create_cigre_network_mv", 7), ("case33bw", 17)])
def test_pandapowers_networks_by_name(site, name, bus):
    net = getattr(pandapower.networks, name)()
    assert_like_runpp(net, run_with_pv(site, net, bus, {"name": name}))


def test_a_file_with_open_switches_and_two_sources(site, shared_data):
    path = shared_data / "network" / "mv_oberrhein.json"
    net = pandapower.from_json(path)
    assert_like_runpp(net, run_with_pv(site, net, 190, {"file": str(path)}))


def is_quick(scenario):
    return Circuit(scenario.network, shared_net(scenario.network.text)).quick


def test_three_windings_fused_buses_and_impedances_stay_on_the_quick_path(site):
    net = pandapower.create_empty_network()
    buses = [
        pandapower.create_bus(net, kv, index=3 * n + 2)
        for n, kv in enumerate((110, 20, 10, 10, 20))
    ]
    pandapower.create_ext_grid(net, buses[0], 1.02)
    pandapower.create_transformer3w(net, *buses[:3], "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pandapower.create_switch(net, buses[2], buses[3], "b")
    pandapower.create_impedance(net, buses[1], buses[4], 0.002, 0.004, 1)
    pandapower.create_shunt(net, buses[4], -0.5)
    pandapower.create_loads(net, buses[3:], [20, 4], q_mvar=[5, 1])
    result = run_with_pv(site, net, buses[3])
    assert is_quick(result.scenario)
    assert_like_runpp(net, result)


def test_a_ward_that_draws_power_counts_as_loss(site, line_net):
    net = copy.deepcopy(line_net)
    pandapower.create_ward(net, 2, 0.05, 0.02, 0.01, 0.0)
    result = run_with_pv(site, net, 1)
    assert is_quick(result.scenario)
    assert_like_runpp(net, result)


def test_losses_are_paid_for(site):
    result = chronogrid.simulate(site([1500]))
    loss_kw = result.dispatch["network.loss_kw"].iloc[0]
    assert loss_kw > 30
    assert result.summary["cost"] == pytest.approx(2 * (1500 + loss_kw))


def test_a_running_unit_forms_an_islands_grid(site, line_net):
    pv = {"name": "pv", "bus": 0, "available_kw": [0, 500]}
    result = chronogrid.simulate(
        site([1500, 900], island=True, generator=[UNIT | {"bus": 2}], pv=[pv])
    )
    assert_like_runpp(line_net, result, former=2)
    assert result.summary["penalty"] == 0


def test_the_battery_forms_it_when_no_unit_runs(site, line_net):
    battery = {"name": "b", "bus": 1, "capacity_kwh": 5000, "initial_kwh": 5000}
    battery |= {"charge_kw": 2000, "discharge_kw": 2000}
    result = chronogrid.simulate(
        site([900, 700], island=True, generator=[UNIT | {"bus": 2}], battery=[battery])
    )
    assert not result.dispatch["diesel.on"].any()
    assert_like_runpp(line_net, result, former=1)


def test_a_unit_started_for_the_losses_takes_over_the_grid(site, line_net):
    battery = {"name": "b", "bus": 0, "capacity_kwh": 5000, "initial_kwh": 5000}
    battery |= {"charge_kw": 1000, "discharge_kw": 1000}
    result = chronogrid.simulate(
        site([999], island=True, generator=[UNIT | {"bus": 2}], battery=[battery])
    )
    assert result.dispatch["diesel.on"].all()
    assert_like_runpp(line_net, result, former=2)


def test_an_island_with_nothing_running_is_dark(site):
    unit = UNIT | {"bus": 2, "initial_hours": -1, "min_down_hours": 2}
    result = chronogrid.simulate(site([900, 900], island=True, generator=[unit]))
    assert result.dispatch["network.cut_off_buses"].tolist() == [3, 0]
    assert result.dispatch["load.unserved_kw"].tolist() == [900, 0]
    assert result.summary["violations"] == []


def test_a_step_that_diverges_is_marked_and_holds_no_earlier_voltages(site):
    with pytest.warns(chronogrid.errors.ChronogridWarning, match="diverges at 2023-07-03 01:00"):
        result = chronogrid.simulate(site([1000, 90_000, 1000]))
    voltages, dispatch = result.matrix("network.voltage_pu"), result.dispatch
    assert dispatch["network.diverged"].tolist() == [0, 1, 0]
    assert (
        voltages.iloc[1].isna().all()
        and result.matrix("network.loading_percent").iloc[1].isna().all()
    )
    assert np.isnan(dispatch["network.min_voltage_pu"].iloc[1])
    assert voltages.iloc[2].tolist() == voltages.iloc[0].tolist()
    assert result.summary["network_diverged_steps"] == 1
    assert result.summary["violations"] == []


def test_a_bus_that_is_cut_off_loses_its_load_and_its_equipment(site, line_net):
    net = copy.deepcopy(line_net)
    pandapower.create_switch(net, 2, 1, "l", closed=False)
    pv = {"name": "pv", "bus": "end", "available_kw": 300, "curtailable": False}
    unit = UNIT | {"bus": 2, "cost_per_kwh": 0.1}
    result = chronogrid.simulate(site([1000, 800], network={"net": net}, pv=[pv], generator=[unit]))
    dispatch = result.dispatch
    assert dispatch["load.unserved_kw"].tolist() == pytest.approx([500, 400])
    assert not dispatch[["pv.power_kw", "diesel.on"]].any(axis=None)
    assert result.matrix("network.voltage_pu").isna().all().tolist() == [False, False, True]
    assert result.summary["network_cut_off_steps"] == 2
    assert result.summary["violations"] == []


def test_a_network_of_one_bus(site):
    net = pandapower.create_empty_network()
    pandapower.create_ext_grid(net, pandapower.create_bus(net, 0.4), 1.06)
    pandapower.create_load(net, 0, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        summary = chronogrid.simulate(site([10], network={"net": net, "control": True})).summary
    assert summary["cost"] == pytest.approx(20)
    assert summary["network_hours_over_voltage"] == 1
