"""The power flow against pandapower's `runpp`, and `feeder`'s year with and without its network."""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandapower

import chronogrid
from chronogrid.components.network.layout import Feed
from chronogrid.components.network.power_flow import Circuit
from chronogrid.scenarios.readers.network import make_net, read_tables
from chronogrid.scenarios.scenario import Scenario

from .year import run_seconds

OBERRHEIN = Path(__file__).parents[2] / "shared" / "data" / "network" / "mv_oberrhein.json"


def _power_flows(label: str, source: dict[str, Any], samples: int) -> None:
    """Loads from a fifth of the network's own to all of it, and a plant at its last bus."""
    document = {
        "time": {"start": "2023-01-01T00:00:00", "step_minutes": 60, "steps": 1},
        "load": {"power_kw": 1, "unserved_price": 1},
        "grid": {},
        "network": source,
    }
    network = chronogrid.load_scenario(document).network
    net = make_net(read_tables(network.text))
    circuit = Circuit(network, net)
    own_scaling = net.load["scaling"].copy()
    own_kw = 1000 * (net.load["p_mw"] * own_scaling).sum()
    plant = pandapower.create_sgen(net, network.bus_indices[-1], 0.0)
    pandapower.runpp(net)  # compiles

    steps = np.random.default_rng(1).uniform([0.2, 0], [1, 0.1], (samples, 2))
    seconds, flows = np.zeros(2), []
    started = time.process_time()
    for load, output in steps:
        injection_kva = -load * own_kw * (network.load_share + 1j * network.load_reactive_share)
        injection_kva[-1] += output * own_kw
        flows.append(circuit.solve(Feed(injection_kva)))
    seconds[0] = time.process_time() - started
    voltage_error = loss_error = 0.0
    for (load, output), flow in zip(steps, flows, strict=True):
        net.load["scaling"], net.sgen.at[plant, "p_mw"] = own_scaling * load, output * own_kw / 1000
        started = time.process_time()
        pandapower.runpp(net)
        seconds[1] += time.process_time() - started
        voltage_pu = net.res_bus["vm_pu"].loc[list(network.bus_indices)].to_numpy()
        loss_kw = 1000 * (net.res_line["pl_mw"].sum() + net.res_trafo["pl_mw"].sum())
        voltage_error = max(voltage_error, np.abs(flow.voltage_pu - voltage_pu).max())
        loss_error = max(loss_error, 100 * abs(flow.loss_kw / loss_kw - 1))
    ours, plain = 1000 * seconds / samples
    print(
        f"{label:16}{len(network.bus_names):6}{ours:10.3f}{plain:10.2f}{plain / ours:8.0f}"
        f"{voltage_error:13.1e}{loss_error:11.1e}",
        flush=True,
    )


def _without_network(scenario: Scenario) -> Scenario:
    document = {key: value for key, value in scenario.document.items() if key != "network"}
    return chronogrid.load_scenario(document)


def _feeder(steps: int) -> None:
    feeder = chronogrid.load_scenario("feeder", {"time.steps": steps})
    bare, with_network = run_seconds(_without_network(feeder)), run_seconds(feeder)
    print(
        f"\nfeeder, {steps} steps: {bare:.1f} s without the network, {with_network:.1f} s with it"
    )
    print(f"with / without: {with_network / bare:.2f}\n", flush=True)
    free, safe = (
        chronogrid.simulate(feeder.with_settings({"network.control": control})).summary
        for control in (False, True)
    )
    print(f"{'':32}{'uncontrolled':>15}{'controlled':>15}")
    for key in ("cost", "penalty", *(key for key in safe if key.startswith("network_"))):
        print(f"{key:32}{free.get(key, 0):15,.0f}{safe[key]:15,.0f}")
    print(f"{'violations':32}{len(free['violations']):15}{len(safe['violations']):15}")


def run(quick: bool) -> None:
    sources = {"CIGRE MV": {"name": "cigre_network_mv"}, "case33bw": {"name": "case33bw"}}
    sources["mv_oberrhein"] = (
        {"file": str(OBERRHEIN)} if OBERRHEIN.exists() else {"name": "mv_oberrhein"}
    )
    print(
        f"\n{'':16}{'buses':>6}{'ours, ms':>10}{'runpp, ms':>10}{'ratio':>8}"
        f"{'voltage, pu':>13}{'loss, %':>11}  (largest differences)"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        for label, source in sources.items():
            _power_flows(label, source, 20 if quick else 100)
    _feeder(500 if quick else 8760)
