"""Seeded days on library nets, with more sun than the wires carry and an evening peak.

The nets are published ones. Ratings where a net has none, the equipment and the series are made up.
"""

import functools
import warnings
from typing import Any

import numpy as np
import pandapower
import pandapower.networks
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from .network_reference import Document, by_bus

NETS = ("33 radial", "33 meshed", "33 island", "CIGRE MV meshed", "CIGRE LV")
SIMBENCH = ("1-LV-semiurb4--0-sw", "1-MV-rural--0-sw")
_SIMBENCH_DAY = 185  # 4 July 2016


@functools.cache
def net_of(name: str) -> Any:
    """Solved at its own load."""
    if name in SIMBENCH:
        import simbench

        net = simbench.get_simbench_net(name)
    elif name.startswith("33"):
        net = pandapower.networks.case33bw()
        net.line["in_service"] |= name.endswith("meshed")
        net.line["max_i_ka"] = np.where(net.line.index < 5, 0.2, 0.075)
    elif name.endswith("LV"):
        net = pandapower.networks.create_cigre_network_lv()
    else:
        net = pandapower.networks.create_cigre_network_mv()
        net.switch["closed"] = True
    with warnings.catch_warnings(action="ignore"):
        pandapower.runpp(net, numba=False)
    return net


def _hosting_kw(net: Any, bus: int) -> float:
    """Roughly what a bus can feed: a rise of 0.05 pu, or the rating of its own line."""
    case, node = net._ppc["internal"], net._pd2ppc_lookups["bus"][bus]
    free = np.setdiff1d(np.arange(len(case["V"])), case["ref"])
    inverse = np.linalg.inv(case["Ybus"].toarray()[np.ix_(free, free)])
    by_voltage_kw = 50 * case["baseMVA"] / inverse.diagonal()[free.searchsorted(node)].real
    lines = net.line[(net.line["to_bus"] == bus) | (net.line["from_bus"] == bus)]
    rating_kw = 1000 * np.sqrt(3) * net.bus.at[bus, "vn_kv"] * lines["max_i_ka"].max()
    return float(min(by_voltage_kw, rating_kw))


def case(name: str, seed: int, steps: int = 24) -> tuple[Document, dict[str, Any]]:
    """A scenario's document, and what else the reference needs. Even seeds use kvar."""
    net, draw, hours = net_of(name), np.random.default_rng([seed, *name.encode()]), 24 / steps
    clock = (np.arange(steps) + 0.5) * hours
    sun = np.sin((clock - 6) / 12 * np.pi).clip(min=0) * draw.uniform(0.8, 1, steps)
    evening = np.exp(-(((clock - 19) / 2.5) ** 2))
    on_lines = net.load["bus"][net.load["bus"].isin(net.line["to_bus"])].unique()
    weakest = sorted(on_lines.tolist(), key=lambda bus: _hosting_kw(net, bus))
    buses = draw.choice(weakest[: max(len(weakest) // 2, 4)], 4, replace=False).tolist()
    sizes_kw = [_hosting_kw(net, bus) for bus in buses]
    peak_kw = 1000 * net.load["p_mw"].sum() * draw.uniform(0.8, 0.95)
    load_kw = peak_kw * (0.4 + 0.6 * evening) * draw.uniform(0.95, 1, steps)
    document: Document = {
        "time": {"start": "2016-07-04T00:00:00", "step_minutes": round(60 * hours), "steps": steps},
        "load": {"power_kw": load_kw.tolist(), "unserved_price": 5},
        "grid": {"export_limit_kw": 1e6},
        "tariff": {
            "import_price": (draw.uniform(0.17, 0.2, steps) + 0.1 * evening).tolist(),
            "export_price": 0.08,
        },
        "pv": [
            {
                "name": f"pv{bus}",
                "bus": bus,
                "available_kw": (draw.uniform(1.2, 2) * kw * sun).tolist(),
            }
            for bus, kw in zip(buses[:2], sizes_kw, strict=False)
        ],
        "battery": [
            {
                "name": f"battery{bus}",
                "bus": bus,
                "power_kw": kw,
                "capacity_kwh": 2.5 * max(hours, 1) * kw,
            }
            | {"charge_efficiency": 0.95, "discharge_efficiency": 0.93}
            for bus, kw in zip(buses[1:], draw.uniform(0.2, 0.6, 3) * sizes_kw[1:], strict=True)
        ],
        "generator": [
            {"name": "engine", "bus": buses[0], "max_kw": 0.5 * sizes_kw[0], "cost_per_kwh": 0.4}
        ],
        "network": {
            "net": net,
            "control": True,
            "min_voltage_pu": 0.92 if name == "CIGRE LV" else 0.95,
            "max_voltage_pu": 1.045,
            "control_power_factor": 1 if seed % 2 else 0.95,
        },
    }
    if name.endswith("island"):
        del document["grid"], document["tariff"]
        main = {"name": "main", "bus": 0, "max_kw": 2 * peak_kw, "cost_per_kwh": 0.3}
        document["generator"].insert(0, main | {"must_run": True})
    return document, _with_profiles(document) if name in SIMBENCH else {}


def _with_profiles(document: Document) -> dict[str, Any]:
    """Have the net's own loads and generators follow its profiles. Gives them by bus."""
    import simbench

    net, steps = document["network"]["net"], document["time"]["steps"]
    del document["load"]["power_kw"]
    document["network"] |= {"own_power": True, "own_profiles": True}

    def day(table: str, column: str) -> Any:
        values = simbench.get_absolute_profiles_from_relative_profiles(net, table, column)
        return (
            values.to_numpy()[96 * _SIMBENCH_DAY :][:96]
            .reshape(steps, 96 // steps, -1)
            .mean(axis=1)
        )

    return {
        "load_kva": by_bus(net, "load", day("load", "p_mw"), day("load", "q_mvar")),
        "own_kva": by_bus(net, "sgen", day("sgen", "p_mw"), 0.0),
    }


def on_network(document: Document, seed: int) -> Document:
    """Any case on a made-up net that is somewhat too weak for it, and may have a ring or taps."""
    draw, peak_mw = np.random.default_rng([5, seed]), max(document["load"]["power_kw"]) / 1000
    net, ohm, rating_ka = (
        pandapower.create_empty_network(),
        400 / peak_mw,
        peak_mw / 20 / np.sqrt(3),
    )
    pandapower.create_buses(net, 7, [110, *[20] * 6])
    pandapower.create_ext_grid(net, 0, 1.01)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -5, "tap_max": 5, "tap_pos": 0}
    taps |= {"tap_step_percent": 1.0, "tap_changer_type": "Ratio"}
    pandapower.create_transformer_from_parameters(
        net, 0, 1, 2 * peak_mw, 110, 20, 0.5, 8, peak_mw, 0.1, **taps
    )
    for ends in ((1, 2), (2, 3), (3, 4), (1, 5), (5, 6), (4, 6))[: 5 + draw.integers(2)]:
        size, share = draw.uniform(0.02, 0.08) * ohm, draw.uniform(0.3, 0.9)
        pandapower.create_line_from_parameters(net, *ends, 1, size, size / 2, 0, share * rating_ka)
    shares = draw.dirichlet(np.ones(5)) * peak_mw
    pandapower.create_loads(net, range(2, 7), shares, 0.2 * shares)
    pandapower.create_sgen(net, 3, draw.uniform(0, 0.1) * peak_mw)
    if (kind := draw.integers(4)) < 2 and "grid" in document:
        controller = (DiscreteTapControl, ContinuousTapControl)[kind]
        controller(net, 0, *((1.0, 1.02), (1.01, 1e-4))[kind])
    network = {"net": net, "control": True, "controllers": True, "own_power": True}
    placed = {"network": network | {"control_power_factor": float(draw.choice([1, 0.95, 0.9]))}}
    behind_inverters = int(draw.integers(2, 7))
    for kind in ("pv", "wind", "generator", "battery", "reservoir", "vehicle", "tank"):
        placed[kind] = [
            one | {"bus": behind_inverters if one.get("inverter") else int(draw.integers(1, 7))}
            for one in document.get(kind, ())
        ]
    return document | placed
