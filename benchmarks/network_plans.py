"""Plans with a network against a reference and pandapower's OPF, and `feeder`'s controlled year."""

import copy
import importlib.util
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower

import chronogrid
from chronogrid.analysis.result import Result

from .network_cases import NETS, SIMBENCH, case
from .network_reference import Document, optimum

_SEEDS = (10, 11, 12, 13)  # 0 and 1 served while the method was written


def _timed(study: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    started = time.process_time()
    return study(*arguments, **options), time.process_time() - started


def _against_reference(names: list[str], seeds: tuple[int, ...]) -> None:
    print(
        f"\n{'':22}{'seed':>5}{'optimum':>11}{'run, %':>8}{'schedule, %':>13}{'shed, kWh':>11}"
        f"{'ours':>8}{'outside, h':>12}  binding"
    )
    for name in names:
        for seed in seeds:
            document, more = case(name, seed)
            best, scenario = optimum(document, **more), chronogrid.load_scenario(document)
            results = chronogrid.simulate(scenario, engine="direct"), chronogrid.schedule(scenario)
            summaries = [result.summary for result in results]
            run, plan = (
                100 * (one["objective"] - best.objective) / abs(best.objective) for one in summaries
            )
            shed_kwh = max(one["unserved_kwh"] for one in summaries)
            outside = max(one["network_hours_outside_limits"] for one in summaries)
            note = (
                _binding(results[1]) if best.worst_excess < 1e-5 else "no dispatch keeps the limits"
            )
            print(
                f"{name:22}{seed:5}{best.objective:11.2f}{run:8.3f}{plan:13.3f}{best.shed_kwh:11.1f}"
                f"{shed_kwh:8.1f}{outside:12g}  {note}",
                flush=True,
            )


def _binding(result: Result) -> str:
    limits = result.tables.get("network_limits")
    return "" if limits is None else ", ".join(sorted(set(limits["limit"]))).replace("_", " ")


def _optimal_power_flows(document: Document) -> tuple[float, int]:
    """The day's cost by `runopp`, step by step, and the steps in which that found nothing."""
    limits, net = document["network"], copy.deepcopy(document["network"]["net"])
    net.poly_cost = net.poly_cost.iloc[:0]
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = limits["min_voltage_pu"], limits["max_voltage_pu"]
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    net.ext_grid[["min_p_mw", "min_q_mvar", "max_p_mw", "max_q_mvar"]] = -1e3, -1e3, 1e3, 1e3
    net.load["controllable"] = False
    grid = pandapower.create_poly_cost(net, 0, "ext_grid", 0.0)
    equipment = [*document["pv"], *document["generator"]]
    for one in equipment:
        index = pandapower.create_sgen(net, one["bus"], 0.0, controllable=True, min_p_mw=0.0)
        pandapower.create_poly_cost(net, index, "sgen", 1000 * one.get("cost_per_kwh", 0.0))
    per_kw = np.tan(np.arccos(limits["control_power_factor"]))
    cost, failed, own_kw = 0.0, 0, 1000 * net.load["p_mw"].sum()
    for step, load_kw in enumerate(document["load"]["power_kw"]):
        most_mw = (
            np.array([one.get("max_kw") or one["available_kw"][step] for one in equipment]) / 1e3
        )
        net.sgen["max_p_mw"], net.load["scaling"] = most_mw, load_kw / own_kw
        net.sgen["min_q_mvar"], net.sgen["max_q_mvar"] = -per_kw * most_mw, per_kw * most_mw
        net.poly_cost.at[grid, "cp1_eur_per_mw"] = 1000 * document["tariff"]["import_price"][step]
        for start in ("flat", "pf"):
            try:
                pandapower.runopp(net, init=start, numba=False)
                cost += net.res_cost
                break
            except pandapower.OPFNotConverged:
                failed += start == "pf"
    return cost, failed


def _against_opf(names: list[str], seeds: tuple[int, ...]) -> None:
    """`runopp` knows one step at a time, so these days have no batteries, and one price."""
    print(
        f"\n{'without batteries':22}{'seed':>5}{'runopp':>11}{'schedule, %':>13}{'runopp, s':>11}"
        f"{'ours, s':>9}{'saved by batteries, %':>23}"
    )
    for name in names:
        for seed in seeds:
            document, _ = case(name, seed)
            document["tariff"]["export_price"] = document["tariff"]["import_price"]
            bare = chronogrid.load_scenario(document | {"battery": []})
            result, ours = _timed(chronogrid.schedule, bare)
            (cost, failed), theirs = _timed(_optimal_power_flows, document)
            own = result.summary["objective"]
            stored = chronogrid.schedule(chronogrid.load_scenario(document)).summary["objective"]
            against = f"{cost:11.2f}{100 * (own - cost) / abs(cost):13.3f}"
            against = f"{f'fails in {failed} steps':>24}" if failed else against
            saved = 100 * (own - stored) / abs(own)
            print(f"{name:22}{seed:5}{against}{theirs:11.2f}{ours:9.2f}{saved:23.1f}", flush=True)


def _feeder(steps: int) -> None:
    feeder = chronogrid.load_scenario("feeder", {"time.steps": steps, "network.control": True})
    label = f"feeder, {steps} steps"
    print(f"\n{label:32}{'cost':>15}{'outside, h':>12}{'curtailed, kWh':>16}{'s':>7}")
    wide = {"network.min_voltage_pu": 0.5, "network.max_voltage_pu": 1.5}
    for label, settings in (
        ("without control", {"network.control": False}),
        ("with control", {}),
        ("with control, and no limits", wide | {"network.max_loading_percent": 1000}),
    ):
        result, seconds = _timed(
            chronogrid.simulate, feeder.with_settings(settings), engine="direct"
        )
        summary = result.summary
        print(
            f"{label:32}{summary['objective']:15,.0f}{summary['network_hours_outside_limits']:12g}"
            f"{summary['curtailed_kwh']:16,.0f}{seconds:7.1f}",
            flush=True,
        )
        if "network_limits" in result.tables:
            cost = result.tables["network_limits"]["cost"].sum()
            print(f"{'  the limits, at the margin':32}{cost:15,.0f}")


def run(quick: bool) -> None:
    names = [*NETS, *(SIMBENCH if importlib.util.find_spec("simbench") else ())]
    with warnings.catch_warnings(action="ignore"):
        _against_reference(names, _SEEDS[: 1 if quick else None])
        _against_opf([name for name in NETS if "island" not in name], _SEEDS[:1])
    _feeder(500 if quick else 8760)
