"""The AC power flow of a network, many times over.

pandapower builds the admittance matrix, once. Each step then solves `Y V = conj(S / V)` by
substitution with the factorised matrix, which takes a few solves from the voltages at no load.
pandapower's own Newton method takes over where that does not settle, and on networks with
elements that an admittance cannot stand for.
"""

import copy
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandapower
from numpy.typing import NDArray
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV
from scipy import sparse
from scipy.sparse.linalg import splu

from .layout import BRANCH_ENDS, OWN_POWER, Floats, Network

Phasors = NDArray[np.complex128]

_TOLERANCE_PU = 1e-10
_MOST_ROUNDS = 60
_BEYOND_ADMITTANCE = ("ward", "xward", "dcline", "svc", "ssc", "tcsc", "vsc")
ENDS = 3  # of a branch; one with two repeats its last


class Flow(NamedTuple):
    """A solved step. Buses that are cut off, and all buses of a step that diverged, hold nan."""

    injection_kva: Phasors  # [bus], without what the sources add
    voltage_pu: Floats  # [bus]
    loading_percent: Floats  # [branch]
    loss_kw: float
    phasors_pu: Phasors | None  # at the solver's nodes
    diverged: bool = False


def no_flow(network: Network, injection_kva: Phasors, *, diverged: bool) -> Flow:
    buses, branches = (np.full(len(part), np.nan) for part in (network.bus_names, network.branches))
    return Flow(injection_kva, buses, branches, 0.0, None, diverged)


class Circuit:
    """A network fed from its grid connections, or from the bus `former` alone."""

    def __init__(self, network: Network, net: Any, former: int | None = None) -> None:
        self.network, self.former = network, former
        self.net = net = copy.deepcopy(net)
        self._buses = list(network.bus_indices)
        for gen in net.gen[net.gen["slack"] & net.gen["in_service"]].itertuples():
            pandapower.create_ext_grid(net, gen.bus, gen.vm_pu)
        for name in ("load", *OWN_POWER):
            net[name] = net[name].iloc[:0]
        pandapower.create_loads(net, self._buses, 0.0)
        if former is not None:
            net.ext_grid["in_service"] = False
            pandapower.create_ext_grid(net, self._buses[former], network.island_voltage_pu)

        self.quick = self.linear = False
        self._last: Flow | None = None
        idle = self.solve_in_full(np.zeros(len(self._buses), complex))
        self.live = np.isfinite(idle.voltage_pu) | idle.diverged
        self.whole = bool(self.live.all())
        if idle.phasors_pu is not None:
            self._factorise()
            self.quick = not any(
                name in net and net[name]["in_service"].any() for name in _BEYOND_ADMITTANCE
            )
            # The matrices are pandapower's private ones, so make sure that they were understood.
            self.quick = self.quick and _agree(self._substitute(idle.injection_kva), idle)

    def _factorise(self) -> None:
        net = self.net
        case = net._ppc["internal"]
        self._base_kva = 1000 * case["baseMVA"]
        self._admittance = admittance = sparse.csr_array(case["Ybus"])
        count = admittance.shape[0]
        self._free = free = np.setdiff1d(np.arange(count), case["ref"])
        self._solver = splu(sparse.csc_array(admittance[free][:, free]))
        self._idle_pu = np.array(case["V"], complex)
        self._idle_pu[free] = 0
        self._idle_pu[free] = self._solver.solve(-(admittance @ self._idle_pu)[free])
        self._nodes = np.where(self.live, net._pd2ppc_lookups["bus"][self._buses], 0)
        self._dead = np.where(self.live, 0, np.nan)
        gather = sparse.csr_array(
            (self.live / self._base_kva + 0j, (self._nodes, np.arange(len(self._buses)))),
            shape=(count, len(self._buses)),
        )
        self._gather = gather[free]
        self._ends, self._idle_branches = self._loading_matrix(case)
        self.linear = True

    def _loading_matrix(self, case: Any) -> tuple[sparse.csr_array, Floats]:
        """From voltages to the current at each end of each branch, in percent of its rating."""
        net, branches = self.net, self.network.branches
        currents = sparse.csr_array(sparse.vstack([case["Yf"], case["Yt"]]))
        end_nodes = case["branch"][:, [F_BUS, T_BUS]].real.astype(int).T.ravel()
        base_ka = case["baseMVA"] / (np.sqrt(3) * case["bus"][end_nodes, BASE_KV].real)
        row_of = np.cumsum(case["branch_is"]) - 1
        rows, percent = np.zeros((len(branches), ENDS), int), np.zeros((len(branches), ENDS))
        for number, branch in enumerate(branches):
            table = net[branch.table]
            first = net._pd2ppc_lookups["branch"][branch.table][0]
            first += table.index.get_loc(branch.element)
            ratings_ka = _ratings_ka(branch.table, table.loc[branch.element])
            for end in range(ENDS):
                # A three-winding transformer is three branches that meet in a node of its own.
                index = first + end * len(table) * (branch.table == "trafo3w")
                if case["branch_is"][index]:
                    rows[number, end] = row = row_of[index] + (end > 0) * len(case["branch"])
                    percent[number, end] = (
                        100 * base_ka[row] / ratings_ka[min(end, len(ratings_ka) - 1)]
                    )
        matrix = sparse.diags_array(percent.ravel()) @ currents[rows.ravel()]
        return sparse.csr_array(matrix), np.where(percent.any(axis=1), 0, np.nan)

    def solve(self, injection_kva: Phasors) -> Flow:
        """The flow with this power fed into each bus. The sources supply the rest."""
        last = self._last
        if last is None or not np.array_equal(last.injection_kva, injection_kva):
            last = self._substitute(injection_kva) if self.quick else None
            self._last = last = last or self.solve_in_full(injection_kva)
        return last

    def _substitute(self, injection_kva: Phasors) -> Flow | None:
        power_pu, solve = self._gather @ injection_kva, self._solver.solve
        voltages = idle = self._idle_pu[self._free]
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ROUNDS):
                before, voltages = voltages, idle + solve((power_pu / voltages).conj())
                change = voltages - before
                if np.vdot(change, change).real < _TOLERANCE_PU**2 * len(change):
                    break
            else:
                return None
        phasors = self._idle_pu.copy()
        phasors[self._free] = voltages
        loading = np.abs(self._ends @ phasors).reshape(-1, ENDS).max(axis=1)
        loss_kw = np.vdot(self._admittance @ phasors, phasors).real * self._base_kva
        voltage_pu = np.abs(phasors)[self._nodes] + self._dead
        return Flow(
            injection_kva, voltage_pu, loading + self._idle_branches, float(loss_kw), phasors
        )

    def solve_in_full(self, injection_kva: Phasors) -> Flow:
        """The same by pandapower's `runpp`."""
        net = self.net
        net.load["p_mw"], net.load["q_mvar"] = -injection_kva.real / 1e3, -injection_kva.imag / 1e3
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                pandapower.runpp(net, numba=False, max_iteration=30)
        except pandapower.LoadflowNotConverged:
            # The result tables still hold an earlier step.
            return no_flow(self.network, injection_kva, diverged=True)
        voltage_pu = net.res_bus["vm_pu"].loc[self._buses].to_numpy()
        loadings = {name: net[f"res_{name}"]["loading_percent"].to_dict() for name in BRANCH_ENDS}
        loading = [loadings[branch.table][branch.element] for branch in self.network.branches]
        fed_kw = injection_kva.real[np.isfinite(voltage_pu)].sum()
        loss_kw = float(fed_kw + 1e3 * net.res_ext_grid["p_mw"].sum())
        phasors = net._ppc["internal"].get("V")
        return Flow(injection_kva, voltage_pu, np.array(loading, float), loss_kw, phasors)

    def linearise(self, flow: Flow, moves_kva: Phasors) -> tuple[Floats, Phasors, Phasors]:
        """What each column of `moves_kva` [bus, move] would change, to first order.

        Returns the change of each bus's voltage, the current at each end of each branch in percent
        of its rating, and the change of those currents.
        """
        phasors = flow.phasors_pu
        assert phasors is not None
        voltages = phasors[self._free, None]
        currents = (self._gather @ flow.injection_kva)[:, None] / voltages
        moves_pu = self._gather @ moves_kva
        change = np.zeros((len(phasors), moves_kva.shape[1]), complex)
        for _ in range(4):
            shift = (moves_pu - currents * change[self._free]) / voltages
            change[self._free] = self._solver.solve(shift.conj())
        rise_pu = (change * (phasors.conj() / np.abs(phasors))[:, None]).real
        return rise_pu[self._nodes], self._ends @ phasors, self._ends @ change


def _ratings_ka(table: str, branch: Any) -> list[float]:
    if table == "line":
        return [branch["max_i_ka"] * branch["df"] * branch["parallel"]]
    if table == "trafo":
        rating_mva = branch["sn_mva"] * branch["df"] * branch["parallel"]
        return [rating_mva / (np.sqrt(3) * branch[f"vn_{side}_kv"]) for side in ("hv", "lv")]
    sides = ("hv", "mv", "lv")
    return [branch[f"sn_{side}_mva"] / (np.sqrt(3) * branch[f"vn_{side}_kv"]) for side in sides]


def _agree(quick: Flow | None, full: Flow) -> bool:
    if quick is None:
        return False
    loadings = np.nan_to_num([quick.loading_percent, full.loading_percent])
    same_voltages = np.allclose(quick.voltage_pu, full.voltage_pu, 0, 1e-6, equal_nan=True)
    return same_voltages and np.allclose(loadings[0], loadings[1], 1e-4, 1e-3)
