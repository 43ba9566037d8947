"""The power flow against `runpp`, a SimBench week against `run_timeseries`, and `feeder`'s year."""

import copy
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pandapower.timeseries import OutputWriter, run_timeseries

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
        "grid": {"export_limit_kw": 1e9},
        "network": source,
    }
    network = chronogrid.load_scenario(document).network
    net = make_net(read_tables(network.text))
    circuit = Circuit(network, net)
    own_scaling = net.load["scaling"].copy()
    own_kw = 1000 * (net.load["p_mw"] * own_scaling).sum()
    plant = pandapower.create_sgen(net, network.bus_indices[-1], 0.0)
    pandapower.runpp(net)  # compiles

    # Generators that keep their power leave the slack to make up for any other load.
    low, high = ([0.9, 0], [1, 0.01]) if network.own_power else ([0.2, 0], [1, 0.1])
    steps = np.random.default_rng(1).uniform(low, high, (samples, 2))
    gen_kw = network.gen_profiles.at(0).real if network.gen_profiles else None
    seconds, flows = np.zeros(2), []
    started = time.process_time()
    for load, output in steps:
        injection_kva = -load * own_kw * (network.load_share + 1j * network.load_reactive_share)
        injection_kva[-1] += output * own_kw
        flows.append(circuit.solve(Feed(injection_kva, gen_kw)))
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


def _simbench_week(code: str, steps: int) -> None:
    """From 4 July, with the net's profiles, and a controller on its two transformers."""
    try:
        import simbench
    except ImportError:
        print("\nThe SimBench week needs the extra `simbench`.")
        return
    stock = simbench.get_simbench_net(code)
    stock.trafo["tap_changer_type"] = "Ratio"  # without it, a tap changes nothing
    rows = range(185 * 96, 185 * 96 + steps)
    print(
        f"\n{code}, {steps} steps, {len(stock.bus)} buses\n{'taps':12}{'moves':>7}{'ours, s':>9}"
        f"{'loading, s':>12}{'theirs, s':>11}{'ratio':>7}{'voltage, pu':>13}{'loss, %':>9}"
        f"{'slack, %':>10}{'violations':>12}"
    )
    for label, controller, settings in (
        ("discrete", DiscreteTapControl, (1.009, 1.025)),
        ("continuous", ContinuousTapControl, (1.02, 1e-4)),
    ):
        net = copy.deepcopy(stock)
        controller(net, list(net.trafo.index), *settings)
        document = {
            "time": {"start": "2016-07-04T00:00:00", "step_minutes": 15, "steps": steps},
            "load": {"unserved_price": 10},
            "grid": {"export_limit_kw": 1e6},
            "tariff": {"import_price": 0.2, "export_price": 0.05},
            "network": {"net": net, "own_power": True, "controllers": True, "own_profiles": True},
        }
        started = time.process_time()
        scenario = chronogrid.load_scenario(document)
        loading = time.process_time() - started
        chronogrid.simulate(scenario.with_settings({"time.steps": 2}), engine="direct")  # warms up
        started = time.process_time()
        result = chronogrid.simulate(scenario, engine="direct")
        ours = time.process_time() - started

        simbench.apply_const_controllers(net, simbench.get_absolute_values(net, True))
        logged = [("res_bus", "vm_pu"), ("res_ext_grid", "p_mw")]
        logged += [("res_line", "pl_mw"), ("res_trafo", "pl_mw")]
        writer = OutputWriter(net, rows, output_path=None, log_variables=logged)
        started = time.process_time()
        run_timeseries(net, rows, verbose=False)
        theirs = time.process_time() - started
        voltage_pu, slack_mw, *loss_mw = (writer.output[".".join(key)].to_numpy() for key in logged)
        errors = (
            result.matrix("network.voltage_pu").to_numpy() - voltage_pu,
            100 * (result.dispatch["network.loss_kw"] / 1000 / np.hstack(loss_mw).sum(axis=1) - 1),
            100 * (result.dispatch["grid.power_kw"] / 1000 / slack_mw.sum(axis=1) - 1),
        )
        voltage, loss, slack = (np.abs(error).max() for error in errors)
        print(
            f"{label:12}{result.summary['network_tap_moves']:7.0f}{ours:9.2f}{loading:12.2f}"
            f"{theirs:11.1f}{theirs / ours:7.1f}{voltage:13.1e}{loss:9.1e}{slack:10.1e}"
            f"{len(result.summary['violations']):12}",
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
    print(f"with / without: {with_network / bare:.2f}", flush=True)


def run(quick: bool) -> None:
    sources = {"CIGRE MV": {"name": "cigre_network_mv"}, "case33bw": {"name": "case33bw"}}
    sources["mv_oberrhein"] = (
        {"file": str(OBERRHEIN)} if OBERRHEIN.exists() else {"name": "mv_oberrhein"}
    )
    sources |= {name: {"name": name, "own_power": True} for name in ("case30", "case118")}
    print(
        f"\n{'':16}{'buses':>6}{'ours, ms':>10}{'runpp, ms':>10}{'ratio':>8}"
        f"{'voltage, pu':>13}{'loss, %':>11}  (largest differences)"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        for label, source in sources.items():
            _power_flows(label, source, 20 if quick else 100)
        _simbench_week("1-MV-rural--2-sw", 96 if quick else 672)
    _feeder(500 if quick else 8760)
