"""The matrices that pandapower has built for a net, taken over to solve it many times."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from scipy import sparse

from .layout import ENDS, WARDS, Feed, Floats, Flow, Network, Phasors, Taps
from .limits import OVER_VOLTAGE, OVERLOAD, PU_PER_PERCENT, Limit
from .solver import Indices, Nodes, Pattern, Solver
from .windings import Windings, branch_rows, two_ports

_KEPT_POSITIONS = 64  # of all taps together
_DENSE_ENTRIES = 5000  # up to here, a dense product is quicker than a sparse one


class _Stage(NamedTuple):
    """The network at one position of its taps."""

    solver: Solver
    ports: Phasors  # [end, side]: from its two voltages to the current at each end of each branch
    currents: Any  # from voltages to each branch's ends, and then to each node
    sources: Phasors  # [node]: from voltages to what the sources give, as its real part


class Matrices:
    """Made from a `net` that `runpp` has just solved with `feed`, its taps as they start."""

    def __init__(self, network: Network, net: Any, feed: Feed, live: Any) -> None:
        self._network = network
        case = net._ppc["internal"]
        self._base_kva = 1000 * case["baseMVA"]
        self._count = count = len(case["bus"])
        self._node_of = np.where(live, net._pd2ppc_lookups["bus"][list(network.bus_indices)], 0)
        self._dead = np.where(live, 0, np.nan)
        self._live = live
        self.nodes = _nodes(case, net._options, network)
        gather = sparse.csr_array(
            (live / self._base_kva + 0j, (self._node_of, np.arange(len(live)))), (count, len(live))
        )
        self._gather = _quickest(gather[self.nodes.free])
        self._source_pu = self.nodes.start_pu.copy()
        self._source_pu[self.nodes.free] = 0
        self._loose = live & (self._source_pu[self._node_of] == 0)  # buses, and their free nodes
        self._free_of = self.nodes.free.searchsorted(self._node_of[self._loose])
        self._read_fixed_power(case, feed)

        self._row_of = np.cumsum(case["branch_is"]) - 1
        self._ends = case["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(int)
        self._ports = two_ports(case["branch"])
        self._read_ratings(net, case)
        self._read_wards(net, case)
        self._windings = Windings(net, network.tap_changers)
        self._tapped = self._row_of[self._windings.rows]
        self._read_admittance(case)
        self._stage = lru_cache(_KEPT_POSITIONS)(self._make_stage)

    def _read_fixed_power(self, case: Any, feed: Feed) -> None:
        """What wards and the ends of DC lines feed, which no step changes."""
        bus, gen, free = case["bus"], case["gen"], self.nodes.free
        given = np.delete(gen, case["ref_gens"], axis=0)
        gen_mw = np.bincount(
            given[:, idx_gen.GEN_BUS].astype(int), given[:, idx_gen.PG], self._count
        )
        drawn_mva = bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]
        self._fixed_pu = -drawn_mva[free] / case["baseMVA"] - self._gather @ feed.power_kva
        self._fixed_gen_pu = gen_mw[free] / case["baseMVA"]
        gen_kw = 0.0
        if feed.gen_kw is not None:
            self._fixed_gen_pu -= (self._gather @ feed.gen_kw).real
            gen_kw = feed.gen_kw @ self._live
        self._dc_loss_kw = float(gen_kw - 1000 * gen_mw.sum())

    def _read_wards(self, net: Any, case: Any) -> None:
        self._ward_kw, self._ward_kw_per_pu2 = 0.0, np.zeros(self._count)
        self._has_wards = False
        for table in WARDS:
            wards: Any = net[table][net._is_elements[table]] if len(net[table]) else ()
            if len(wards):
                self._has_wards = True
                self._ward_kw += 1000 * wards["ps_mw"].sum()
                nodes = net._pd2ppc_lookups["bus"][wards["bus"].to_numpy(int)]
                np.add.at(self._ward_kw_per_pu2, nodes, 1000 * wards["pz_mw"].to_numpy(float))
        rows = np.arange(*net._pd2ppc_lookups["branch"].get("xward", (0, 0)))
        self._ward_branches = self._row_of[rows[case["branch_is"][rows]]]

    def _read_ratings(self, net: Any, case: Any) -> None:
        """For each end of each branch: where its current is, and the percent in one per unit."""
        branches = self._network.branches
        rows, sides = np.zeros((2, len(branches), ENDS), int)
        percent, by_power = np.zeros((2, len(branches), ENDS))
        base_kv = case["bus"][:, idx_bus.BASE_KV].real
        tables = {name: net[name].to_dict("index") for name in {one.table for one in branches}}
        for number, branch in enumerate(branches):
            parts = branch_rows(net, branch.table, branch.element)
            ratings = _ratings(branch.table, tables[branch.table][branch.element])
            power = branch.table != "line" and net._options["trafo_loading"] == "power"
            for end in range(ENDS):
                if case["branch_is"][part := parts[min(end, len(parts) - 1)]]:
                    row, side = self._row_of[part], int(end > 0)
                    rating_ka, rated_kv = ratings[min(end, len(ratings) - 1)]
                    kv = rated_kv if power else base_kv[self._ends[row, side]]
                    percent[number, end] = 100 * case["baseMVA"] / (np.sqrt(3) * kv * rating_ka)
                    rows[number, end], sides[number, end], by_power[number, end] = row, side, power
        self._idle_branches = np.where(percent.any(axis=1), 0, np.nan)
        # End by end, so that the highest of a branch's ends is a maximum over a few long rows.
        self._rows, self._sides, self._percent = rows.T.ravel(), sides.T.ravel(), percent.T.ravel()
        self._by_power = np.flatnonzero(by_power.T)

    def _read_admittance(self, case: Any) -> None:
        """With an entry, if only of zero, wherever a tap or the solver will need one."""
        entries, count = sparse.coo_array(case["Ybus"]), self._count
        ends = self._ends[self._tapped]
        rows, columns = np.repeat(ends, 2, axis=1).ravel(), np.tile(ends, 2).ravel()
        places = (
            np.concatenate([entries.row, rows, np.arange(count)]),
            np.concatenate([entries.col, columns, np.arange(count)]),
        )
        values = np.pad(entries.data, (0, len(rows) + count))
        self._admittance = sparse.coo_array((values, places), shape=(count, count)).tocsr()
        stored = self._admittance.tocoo()
        keys = stored.row.astype(np.int64) * count + stored.col
        self._tapped_slots = np.searchsorted(keys, rows * count + columns)
        self._pattern = Pattern(self._admittance, self.nodes.free)
        self._current_places = (
            np.append(self._ends[self._rows], self._admittance.indices).astype(np.int32),
            np.append(
                2 * np.arange(len(self._rows)), 2 * len(self._rows) + self._admittance.indptr
            ).astype(np.int32),
        )

    def _make_stage(self, taps: Taps) -> _Stage:
        admittance, ports = self._admittance, self._ports
        if taps != self._network.first_taps and len(self._tapped):
            admittance, ports = admittance.copy(), ports.copy()
            ports[self._tapped] = self._windings.at(taps)
            change = ports[self._tapped] - self._ports[self._tapped]
            np.add.at(admittance.data, self._tapped_slots, change.ravel())
        ports = ports[self._rows, self._sides] * self._percent[:, None]
        values = np.append(ports, admittance.data)
        shape = len(self._rows) + self._count, self._count
        currents = sparse.csr_array((values, *self._current_places), shape=shape)
        sources = self._source_pu.conj() @ admittance
        return _Stage(
            Solver(admittance, self.nodes, self._pattern), ports, _quickest(currents), sources
        )

    def _power_pu(self, feed: Feed) -> Phasors:
        return self._gather @ feed.power_kva + self._fixed_pu

    def solve(self, feed: Feed, taps: Taps) -> Flow | None:
        """None if the quick methods do not settle."""
        stage, power_pu, gen_pu = self._stage(taps), self._power_pu(feed), self._fixed_gen_pu
        own_kw = change_kw = 0.0
        if feed.gen_kw is not None:
            gen_pu = gen_pu + (self._gather @ feed.gen_kw).real
            own_kw = float(feed.gen_kw @ self._live)
        phasors = stage.solver.solve(power_pu, gen_pu)
        if phasors is None:
            return None
        voltage_pu, currents, ends = np.abs(phasors), stage.currents @ phasors, len(self._rows)
        loading = np.abs(currents[:ends])
        if len(self._by_power):
            loading[self._by_power] *= voltage_pu[self._rated_nodes()]
        loading = np.maximum.reduce(loading.reshape(ENDS, -1)) + self._idle_branches
        loss_kw = float(np.vdot(currents[ends:], phasors).real * self._base_kva) + self._dc_loss_kw
        if self._has_wards:
            loss_kw += self._ward_kw
            if self._network.wards_are_own:
                ward_kw = self._wards_kw(phasors)
                loss_kw, own_kw = loss_kw - ward_kw, own_kw - ward_kw
        if self.nodes.current_share is not None:
            change_kw = self.load_change_kw(feed, phasors)
        voltage_pu = voltage_pu[self._node_of] + self._dead
        return Flow(feed, taps, voltage_pu, loading, phasors, loss_kw, own_kw, change_kw)

    def _rated_nodes(self) -> Indices:
        return self._ends[self._rows[self._by_power], self._sides[self._by_power]]

    def _wards_kw(self, phasors: Phasors) -> float:
        ends_pu = phasors[self._ends[self._ward_branches]]
        currents = (self._ports[self._ward_branches] @ ends_pu[:, :, None])[:, :, 0]
        inner_kw = np.vdot(currents, ends_pu).real * self._base_kva
        return float(self._ward_kw + self._ward_kw_per_pu2 @ np.abs(phasors) ** 2 + inner_kw)

    def load_change_kw(self, feed: Feed, phasors: Phasors) -> float:
        if self.nodes.current_share is None:
            return 0.0
        more_pu = self.nodes.following(self._power_pu(feed), np.abs(phasors[self.nodes.free]))
        return float(-more_pu.real.sum() * self._base_kva)

    def linearise(self, flow: Flow, moves_kva: Phasors) -> tuple[Floats, Phasors, Phasors]:
        """What each column of `moves_kva` [bus, move] would change, to first order.

        Returns the change of each bus's voltage, the current at each end of each branch in percent
        of its rating, and the change of those currents. The taps stay where they are.
        """
        phasors, stage = flow.phasors_pu, self._stage(flow.taps)
        assert phasors is not None
        change = stage.solver.response(phasors, self._power_pu(flow.feed), self._gather @ moves_kva)
        rise_pu = (change * (phasors.conj() / np.abs(phasors))[:, None]).real
        currents = stage.currents @ np.column_stack([phasors, change])
        if len(self._by_power):
            currents[self._by_power] *= np.abs(phasors[self._rated_nodes(), None])
        currents = currents[np.arange(len(self._rows)).reshape(ENDS, -1).T.ravel()]
        return rise_pu[self._node_of], currents[:, 0], currents[:, 1:]

    def gradients(self, flow: Flow, limits: Sequence[Limit]) -> Phasors:
        """[row, bus]: G such that feeding dS kVA more changes a row by Re(G dS). The taps stay.

        The first row is all that the network takes, in kW, and the others are the limits' excess.
        """
        phasors, stage = flow.phasors_pu, self._stage(flow.taps)
        assert phasors is not None
        weights = np.zeros((1 + len(limits), self._count), complex)
        weights[0] = stage.sources
        for row, limit in zip(weights[1:], limits, strict=True):
            if limit.kind == OVERLOAD:
                self._weigh_loading(row, stage, phasors, limit.place)
            else:
                node, sign = self._node_of[limit.place], 1 if limit.kind == OVER_VOLTAGE else -1
                row[node] = sign * abs(phasors[node]) / phasors[node]
        slopes = stage.solver.gradients(phasors, self._power_pu(flow.feed), weights)
        slopes[0] += 1
        slopes[1:] /= self._base_kva
        gradients = np.zeros((len(weights), len(self._loose)), complex)
        gradients[:, self._loose] = slopes[:, self._free_of]
        return gradients

    def _weigh_loading(self, row: Phasors, stage: _Stage, phasors: Phasors, branch: int) -> None:
        """Write the weights on the voltages of a branch's loading, at its most loaded end."""
        ends = np.arange(branch, len(self._rows), len(self._idle_branches))
        ports, nodes, sides = stage.ports[ends], self._ends[self._rows[ends]], self._sides[ends]
        currents = (ports * phasors[nodes]).sum(axis=1)
        by_power = len(self._by_power) and ends[0] in self._by_power
        own_pu = phasors[nodes[np.arange(ENDS), sides]] if by_power else np.ones(ENDS)
        end = np.abs(currents * own_pu).argmax()
        size = abs(currents[end]) * abs(own_pu[end]) * PU_PER_PERCENT
        if size:
            row[nodes[end]] = size * ports[end] / currents[end]
            row[nodes[end, sides[end]]] += by_power * size / own_pu[end]


def _quickest(matrix: sparse.csr_array) -> Any:
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= _DENSE_ENTRIES else matrix


def _nodes(case: Any, options: dict[str, Any], network: Network) -> Nodes:
    bus, gen = case["bus"], case["gen"]
    start_pu = np.array(case["V"], complex)
    free = np.setdiff1d(np.arange(len(bus)), case["ref"])
    held_pu = np.full(len(bus), np.nan)
    held_pu[case["pv"]] = np.abs(start_pu[case["pv"]])
    range_pu = None
    if network.options.get("enforce_q_lims"):
        at = gen[:, idx_gen.GEN_BUS].astype(int)
        sums = [np.bincount(at, gen[:, limit], len(bus)) for limit in (idx_gen.QMIN, idx_gen.QMAX)]
        range_pu = np.array(sums)[:, free] / case["baseMVA"]
    shares: Any = None, None
    if options["voltage_depend_loads"]:
        columns = (idx_bus.CID_P, idx_bus.CID_Q), (idx_bus.CZD_P, idx_bus.CZD_Q)
        shares = [bus[free, active] + 1j * bus[free, reactive] for active, reactive in columns]
    return Nodes(start_pu, free, held_pu[free], range_pu, *shares)


def _ratings(table: str, branch: dict[str, Any]) -> list[tuple[float, float]]:
    """Each side's current in kA, and the voltage in kV at which a transformer has it."""
    if table == "line":
        return [(branch["max_i_ka"] * branch["df"] * branch["parallel"], np.nan)]
    if table == "trafo":
        rating_mva = branch["sn_mva"] * branch["df"] * branch["parallel"]
        sides = [(rating_mva, branch[f"vn_{side}_kv"]) for side in ("hv", "lv")]
    else:
        sides = [(branch[f"sn_{side}_mva"], branch[f"vn_{side}_kv"]) for side in ("hv", "mv", "lv")]
    return [(mva / (np.sqrt(3) * kv), kv) for mva, kv in sides]
