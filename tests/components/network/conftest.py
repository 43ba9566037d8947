import copy
import sys
import warnings
from datetime import datetime

import numpy as np
import pandapower
import pytest

import chronogrid
from chronogrid.components.network.power_flow import Circuit
from chronogrid.scenarios.readers.network import net_text


@pytest.fixture(scope="session")
def line_net():
    """Source, two cables in a row and a load at each of their ends; 20 kV, 2 MVA a cable."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, 20.0, name=["source", "middle", "end"])
    pandapower.create_ext_grid(net, 0)
    for bus in (0, 1):
        pandapower.create_line_from_parameters(net, bus, bus + 1, 10, 0.5, 0.4, 0, 0.0577)
    pandapower.create_loads(net, [1, 2], [0.5, 0.5], q_mvar=[0.1, 0.1])
    return net


@pytest.fixture(scope="session")
def line_text(line_net):
    return net_text(line_net)


@pytest.fixture(scope="session")
def site(line_text):
    """Makes a scenario on a network: by default the line, with a grid at 2 a kWh."""

    def make(load_kw, *, network=None, island=False, **tables):
        network = network or {}
        document = {
            "time": {"start": datetime(2023, 7, 3), "step_minutes": 60, "steps": len(load_kw)},
            "load": {"power_kw": list(load_kw), "unserved_price": 100},
            "network": network
            if {"file", "name", "net"} & {*network}
            else {"net": line_text, **network},
            "agent": {"method": "exact", "horizon_hours": 4},
        }
        if not island:
            document["grid"] = {"export_limit_kw": 1e6}
            document["tariff"] = {"import_price": 2, "export_price": 1}
        return chronogrid.load_scenario(document | tables)

    return make


@pytest.fixture
def net(line_net):
    return copy.deepcopy(line_net)


@pytest.fixture(scope="session")
def as_it_is():
    """Makes a scenario that keeps all of a net, by default with the net's own load."""

    def make(net, load_kw=None, *, steps=1, network=None, **tables):
        steps = steps if load_kw is None else len(load_kw)
        source = net if isinstance(net, dict) and "bus" not in net else {"net": net}
        document = {
            "time": {"start": datetime(2016, 7, 4), "step_minutes": 60, "steps": steps},
            "load": {"power_kw": load_kw, "unserved_price": 100},
            "grid": {"export_limit_kw": 1e9},
            "tariff": {"import_price": 2, "export_price": 1},
            "agent": {"method": "exact", "horizon_hours": 4},
            "network": source | {"own_power": True, "controllers": True} | (network or {}),
        }
        return chronogrid.load_scenario(document | tables)

    return make


@pytest.fixture(scope="session")
def like_runpp():
    """Asserts that a step of a result is what `runpp` now finds for the net."""

    def check(net, result, step=0):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pandapower.runpp(net, run_control=True, numba=False)
        assert result.summary["violations"] == []
        network, row = result.scenario.network, result.dispatch.iloc[step]
        voltage_pu = net.res_bus["vm_pu"].loc[list(network.bus_indices)].to_numpy()
        ours = result.matrix("network.voltage_pu").iloc[step].to_numpy()
        assert ours == pytest.approx(voltage_pu, abs=1e-6, nan_ok=True)
        loading = [net[f"res_{b.table}"].at[b.element, "loading_percent"] for b in network.branches]
        ours = result.matrix("network.loading_percent").iloc[step].fillna(0).to_numpy()
        assert ours == pytest.approx(np.nan_to_num(loading), abs=1e-3, rel=1e-5)
        tables = ("line", "trafo", "trafo3w", "impedance", "dcline")
        loss_mw = sum(net[f"res_{name}"]["pl_mw"].sum() for name in tables)
        loss_mw += net.res_shunt["p_mw"].sum()
        assert row["network.loss_kw"] == pytest.approx(1000 * loss_mw, rel=1e-4)
        slack_mw = net.res_ext_grid["p_mw"].sum() + net.res_gen["p_mw"][net.gen["slack"]].sum()
        assert row["grid.power_kw"] == pytest.approx(1000 * slack_mw, rel=1e-4)

    return check


@pytest.fixture
def full_flows(monkeypatch):
    """A list that grows with each power flow that is left to `runpp`, past those that set up."""
    flows, solve = [], Circuit.solve_in_full

    def counting(circuit, *arguments, **options):
        if sys._getframe(1).f_code.co_name != "__init__":
            flows.append(arguments)
        return solve(circuit, *arguments, **options)

    monkeypatch.setattr(Circuit, "solve_in_full", counting)
    return flows
