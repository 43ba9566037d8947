from datetime import datetime

import pandapower
import pytest

import chronogrid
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
