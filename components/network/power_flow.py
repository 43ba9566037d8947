"""The AC power flow of a network, many times over.

pandapower solves the net once, and its matrices then serve every step. `runpp` itself takes over
where the quick methods do not settle, and on nets with elements or options that they do not know.
"""

import copy
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandapower

from .layout import (
    BRANCH_ENDS,
    OWN_POWER,
    WARDS,
    Feed,
    Floats,
    Flow,
    Network,
    Phasors,
    Taps,
    no_flow,
)
from .limits import OVER_VOLTAGE, Limit, excess_pu
from .matrices import Matrices
from .taps import settle_taps
from .windings import set_taps

_FULL_TABLES = ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar")
_FULL_OPTIONS = ("distributed_slack", "tdpf")
_BISECTIONS = 8
_NUDGE = 0.01  # of a tap's position


class Circuit:
    """A network fed from its grid connections, or from the bus `former` alone."""

    def __init__(self, network: Network, net: Any, former: int | None = None) -> None:
        self.network, self.former = network, former
        self._buses = list(network.bus_indices)
        self.net = net = _emptied(network, net, former)
        # One `gen` on each bus carries the power of all that are there.
        carriers = net.gen[~net.gen["slack"]].drop_duplicates("bus")
        self._carriers = carriers.index
        self._carriers_buses = [self._buses.index(bus) for bus in carriers["bus"]]
        sources = set(net.ext_grid["bus"][net.ext_grid["in_service"]])
        self._sources = {place for place, bus in enumerate(self._buses) if bus in sources}
        self._last: tuple[Taps, Flow] | None = None
        self._first_taps = network.first_taps

        self.quick = False
        self.matrices: Matrices | None = None
        self.live = np.ones(len(self._buses), bool)
        for feed in self._first_feeds():
            first = self.solve_in_full(feed, self._first_taps, enforce_q_lims=False)
            if not first.diverged:
                self.live = np.isfinite(first.voltage_pu)
                break
        self.whole, self.first = bool(self.live.all()), first
        if first.phasors_pu is not None:
            self.matrices = matrices = Matrices(network, net, first.feed, self.live)
            if network.options.get("enforce_q_lims") or network.loads_follow_voltage:
                first = self.solve_in_full(first.feed, first.taps)
            # The matrices are pandapower's private ones, so make sure that they were understood.
            self.quick = not self._needs_runpp(matrices) and _agree(
                matrices.solve(first.feed, first.taps), first
            )

    def _first_feeds(self) -> Iterator[Feed]:
        """States that are likely to solve. A net with generators may not do so at no load."""
        network = self.network
        if len(self._carriers) or network.loads_follow_voltage:
            shares = network.load_share + 1j * network.load_reactive_share
            own, gens, loads = network.own_profiles, network.gen_profiles, network.load_profiles
            load_kva = loads.at(0) if loads else network.nominal_load_kw * shares
            fed_kva = np.asarray((own.at(0) if own else 0) - load_kva, complex)
            yield Feed(fed_kva, gens.at(0).real if gens else None)
        yield Feed(np.zeros(len(self._buses), complex))

    def _needs_runpp(self, matrices: Matrices) -> bool:
        net, options, nodes = self.net, self.network.options, matrices.nodes
        if any(name in net and net[name]["in_service"].any() for name in _FULL_TABLES):
            return True
        if any(map(options.get, _FULL_OPTIONS)) or options.get("enforce_q_lims") == 2:
            return True
        if nodes.reactive_range_pu is None or nodes.current_share is None:
            return False
        # `runpp` lets a generator at its limit follow the voltage with the loads of its bus.
        follows = (nodes.current_share != 0) | (nodes.impedance_share != 0)
        return bool((follows & np.isfinite(nodes.held_pu)).any())

    def solve(self, feed: Feed, taps: Taps | None = None) -> Flow:
        """The flow once the controllers have moved on from `taps`. The sources supply the rest."""
        taps = self._first_taps if taps is None else taps
        last = self._last
        if last is None or last[0] != taps or not last[1].feed.same_as(feed):
            if taps:
                flow = settle_taps(
                    self.network, taps, lambda moved: self.solve_at(feed, moved), self._sources
                )
            else:
                flow = self.solve_at(feed, taps)
            self._last = last = taps, flow
        return last[1]

    def solvable_part(self, flow: Flow) -> Flow | None:
        """The flow or, if that diverged, one on the way to it, beyond a limit or near collapse.

        The way begins at no power, or at the first flow if the net has generators.
        """
        if not flow.diverged:
            return None if flow.phasors_pu is None else flow
        found, low, high, end = None, 0.0, 1.0, flow.feed
        start = end.times(0.0) if self.first.feed.gen_kw is None else self.first.feed
        for _ in range(_BISECTIONS):
            part = (low + high) / 2
            ends: Any = zip(start, end, strict=True)
            feed = Feed(*(b if a is None or b is None else a + part * (b - a) for a, b in ends))
            if (trial := self.solve(feed, flow.taps)).diverged:
                high = part
                continue
            found, low = trial, part
            if excess_pu(self.network, trial.voltage_pu, trial.loading_percent).max() > 0:
                break
        return found

    def gradients(self, flow: Flow, limits: Sequence[Limit]) -> Phasors:
        """As `Matrices.gradients`, but continuous tap controllers go on holding their voltages."""
        assert self.matrices is not None
        changers = self.network.tap_changers
        rules = [
            rule
            for level in self.network.tap_controllers
            for one in level
            for rule in one.rules
            if one.continuous and rule.bus not in self._sources and self.live[rule.bus]
            if changers[rule.changer].low < flow.taps[rule.changer] < changers[rule.changer].high
        ]
        if not rules:
            return self.matrices.gradients(flow, limits)
        limits = [*limits, *(Limit(OVER_VOLTAGE, rule.bus) for rule in rules)]
        indices = [limit.index_in(self.network) for limit in limits]

        def values(flow: Flow) -> Floats:
            return np.append(
                flow.loss_kw,
                excess_pu(self.network, flow.voltage_pu, flow.loading_percent)[indices],
            )

        nudges = np.eye(len(changers))[[rule.changer for rule in rules]] * _NUDGE
        flows = [self.solve_at(flow.feed, tuple(flow.taps + nudge)) for nudge in nudges]
        by_tap = np.transpose([values(nudged) - values(flow) for nudged in flows])
        gradients, held = self.matrices.gradients(flow, limits), len(by_tap) - len(rules)
        # A transformer that is fed from behind has no hold on the voltage that it watches.
        by_tap *= np.abs(by_tap[held:].diagonal()) > [0.1 * _NUDGE * abs(r.rise_pu) for r in rules]
        undone = by_tap[:held] @ np.linalg.pinv(by_tap[held:], 1e-3)
        return np.asarray(gradients[:held] - undone @ gradients[held:])

    def solve_at(self, feed: Feed, taps: Taps) -> Flow:
        """The flow with the taps held."""
        flow = self.matrices.solve(feed, taps) if self.quick and self.matrices else None
        return flow or self.solve_in_full(feed, taps)

    def solve_in_full(self, feed: Feed, taps: Taps, **options: Any) -> Flow:
        """The same by pandapower's `runpp`."""
        net, network = self.net, self.network
        net.sgen["p_mw"], net.sgen["q_mvar"] = feed.power_kva.real / 1e3, feed.power_kva.imag / 1e3
        if len(self._carriers):
            gen_kw = 0.0 if feed.gen_kw is None else feed.gen_kw[self._carriers_buses]
            net.gen.loc[self._carriers, "p_mw"] = gen_kw / 1e3
        set_taps(net, network.tap_changers, taps)
        if network.options.get("algorithm", "nr") in ("nr", "iwamoto_nr"):
            options = {"max_iteration": 30, **network.options, **options}
        else:
            options = network.options | options
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                pandapower.runpp(net, numba=False, lightsim2grid=False, **options)
        except pandapower.LoadflowNotConverged:
            # The result tables still hold an earlier step.
            return no_flow(network, feed, taps, diverged=True)
        voltage_pu = net.res_bus["vm_pu"].loc[self._buses].to_numpy()
        loadings = {name: net[f"res_{name}"]["loading_percent"].to_dict() for name in BRANCH_ENDS}
        loading = np.array([loadings[one.table][one.element] for one in network.branches], float)
        phasors = net._ppc["internal"].get("V")

        gens_kw, slack = 1e3 * net.res_gen["p_mw"], net.gen["slack"]
        own_kw = float(gens_kw[~slack].sum())
        if network.wards_are_own:
            own_kw -= 1e3 * sum(float(net[f"res_{name}"]["p_mw"].sum()) for name in WARDS)
        change_kw = 0.0
        if self.matrices is not None and phasors is not None:
            change_kw = self.matrices.load_change_kw(feed, phasors)
        source_kw = 1e3 * net.res_ext_grid["p_mw"].sum() + gens_kw[slack].sum()
        fed_kw = feed.power_kva.real[np.isfinite(voltage_pu)].sum()
        loss_kw = float(source_kw + fed_kw + own_kw - change_kw)
        return Flow(feed, taps, voltage_pu, loading, phasors, loss_kw, own_kw, change_kw)


def _emptied(network: Network, net: Any, former: int | None) -> Any:
    """A copy whose power is set by an `sgen` on every bus, and by its `gen`."""
    net = copy.deepcopy(net)
    net.gen["slack"] = slack = net.gen["slack"].astype(bool)
    kept = (slack & (former is None)) | (~slack & network.own_power)
    gens = net.gen[kept & net.gen["in_service"] & net.gen["bus"].isin(network.bus_indices)].copy()
    gens.loc[~gens["slack"], ["p_mw", "scaling"]] = 0.0, 1.0
    for name in OWN_POWER:
        net[name] = net[name].iloc[:0].copy()
    net.gen = gens
    net.load["p_mw"] = net.load["q_mvar"] = 0.0  # they still say how their bus follows its voltage
    pandapower.create_sgens(net, list(network.bus_indices), 0.0)
    for table in {changer.table for changer in network.tap_changers}:
        net[table]["tap_pos"] = net[table]["tap_pos"].astype(float)
    if former is not None:
        bus = network.bus_indices[former]
        net.ext_grid["in_service"] = False
        pandapower.create_ext_grid(net, bus, network.island_voltage_pu)
        # Two cannot hold one node at different voltages.
        ties = net.switch[(net.switch["et"] == "b") & net.switch["closed"]]
        graph = nx.Graph([(bus, bus), *zip(ties["bus"], ties["element"], strict=True)])
        beside = gens["bus"].isin(nx.node_connected_component(graph, bus))
        gens.loc[beside, "vm_pu"] = network.island_voltage_pu
    return net


def _agree(quick: Flow | None, full: Flow) -> bool:
    if quick is None or full.diverged:
        return quick is None and full.diverged
    loadings = np.nan_to_num([quick.loading_percent, full.loading_percent])
    powers_kw = [(flow.loss_kw, flow.own_kw, flow.load_change_kw) for flow in (quick, full)]
    scale_kw = np.abs(full.feed.total_kva).sum()
    return (
        np.allclose(quick.voltage_pu, full.voltage_pu, 0, 1e-6, equal_nan=True)
        and np.allclose(loadings[0], loadings[1], 1e-4, 1e-3)
        and np.allclose(powers_kw[0], powers_kw[1], 1e-4, 0.1 + 1e-7 * scale_kw)
    )
