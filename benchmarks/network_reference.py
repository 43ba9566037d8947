"""The optimum of a small study on a network, by code that shares nothing with chronogrid.

It reads a scenario's document itself, and takes only the admittances from pandapower. The method is
sequential linear programming in a shrinking trust region, with every limit in every step as a row,
and slopes by finite differences. `runpp` then checks each step of the answer.
"""

import copy
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandapower
from scipy import sparse
from scipy.optimize import linprog

Document = dict[str, Any]
_BREACH = 1e3  # times `unserved_price`, per kW at the control that bears most


class Optimum(NamedTuple):
    objective: float
    shed_kwh: float
    worst_excess: float  # by `runpp`: in pu of voltage, or as a share of a rating
    slack_error_kw: float  # between `runpp` and the cost's own power


class _Grid:
    """A net whose only sources are its `ext_grid`. Powers are [case, bus], in kVA."""

    def __init__(self, net: Any) -> None:
        _runpp(net)
        case, lookups = net._ppc["internal"], net._pd2ppc_lookups
        self.base_kva, self.start = 1000 * case["baseMVA"], case["V"]
        self.nodes = lookups["bus"][net.bus.index]
        self.admittance, self.sources = case["Ybus"].toarray(), case["ref"]
        self.free = np.setdiff1d(np.arange(len(self.start)), self.sources)
        self.impedance = np.linalg.inv(self.admittance[np.ix_(self.free, self.free)])
        line, trafo, present = net.line, net.trafo, case["branch_is"]
        currents = []
        for side, (name, ends) in enumerate((("hv", case["Yf"]), ("lv", case["Yt"]))):
            rated_ka = trafo["sn_mva"] / trafo[f"vn_{name}_kv"] / np.sqrt(3)
            rated_ka = np.append(line["max_i_ka"] * line["parallel"], rated_ka)[present]
            base_kv = case["bus"][case["branch"][:, side].real.astype(int), 9].real
            currents.append(
                ends.toarray() * (case["baseMVA"] / np.sqrt(3) / base_kv / rated_ka)[:, None]
            )
        self.currents = np.array(currents)

    def solve(self, fed_kva: Any) -> tuple[Any, Any, Any]:
        """What the sources give, each bus's voltage, and each branch's share of its rating."""
        power = np.zeros((len(fed_kva), len(self.start)), complex)
        np.add.at(power.T, self.nodes, fed_kva.T / self.base_kva)
        voltage = np.tile(self.start, (len(power), 1))
        idle = (
            -self.impedance @ self.admittance[self.free][:, self.sources] @ self.start[self.sources]
        )
        for _ in range(200):
            new = idle + (power / voltage)[:, self.free].conj() @ self.impedance.T
            change, voltage[:, self.free] = np.abs(new - voltage[:, self.free]).max(), new
            if change < 1e-12:
                break
        given = (voltage * (voltage @ self.admittance.T).conj() - power)[:, self.sources]
        loading = np.abs(voltage @ self.currents.swapaxes(1, 2)).max(axis=0)
        return given.real.sum(axis=1) * self.base_kva, np.abs(voltage[:, self.nodes]), loading


def _runpp(net: Any) -> None:
    with warnings.catch_warnings(action="ignore"):
        pandapower.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=50)


class _Study:
    """A column for each control in each step. `feeds` is what one of each gives the buses."""

    def __init__(self, document: Document, own_kva: Any, load_kva: Any, sheds: bool) -> None:
        self.document, self.limits = document, document["network"]
        self.net = net = copy.deepcopy(self.limits["net"])
        self.steps, self.hours = document["time"]["steps"], document["time"]["step_minutes"] / 60
        if "grid" not in document:  # the first unit holds the voltage
            net.ext_grid["bus"], net.ext_grid["vm_pu"] = document["generator"][0]["bus"], 1.0
        net.load["p_mw"] = net.load["q_mvar"] = 0.0
        net.sgen["in_service"] = net.storage["in_service"] = False
        self.grid, self.given_kva = _Grid(net), own_kva - load_kva
        self.controls: list[Any] = []
        per_kw = np.tan(np.arccos(self.limits.get("control_power_factor", 0.95)))
        for battery in document.get("battery", ()):
            self._add(battery["bus"], -1, 0, battery["power_kw"], 0)
            self._add(battery["bus"], 1, 0, battery["power_kw"], 0)
        for kind, size in (
            ("battery", "power_kw"),
            ("pv", "available_kw"),
            ("generator", "max_kw"),
        ):
            for one in document.get(kind, ()):
                if kind != "battery":
                    self._add(one["bus"], 1, 0, one[size], one.get("cost_per_kwh", 0))
                if per_kw > 1e-6:
                    most_kvar = per_kw * np.asarray(one[size])
                    self._add(one["bus"], 1j, -most_kvar, most_kvar, 0)
        self.first_shed = len(self.controls)
        for place in np.flatnonzero(load_kva.real.min(axis=0) > 0) if sheds else ():
            here, price = load_kva[:, place], document["load"]["unserved_price"]
            self._add(net.bus.index[place], here / here.real, 0, here.real, price)
        self.feeds, self.low, self.high, self.price = (
            np.stack(part, axis=1) for part in zip(*self.controls, strict=True)
        )

    def _add(self, bus: int, kva: Any, *bounds_and_price: Any) -> None:
        feeds = np.zeros((self.steps, len(self.net.bus)), complex)
        feeds[:, self.net.bus.index.get_loc(bus)] = kva
        self.controls.append((feeds, *(np.zeros(self.steps) + one for one in bounds_and_price)))

    def fed_kva(self, point: Any) -> Any:
        return self.given_kva + np.einsum("tc,tcb->tb", point, self.feeds)

    def figures(self, fed_kva: Any) -> Any:
        """[case, figure]: the sources' power, and then each limit's excess."""
        given_kw, voltage_pu, loading = self.grid.solve(fed_kva)
        over = voltage_pu - self.limits["max_voltage_pu"]
        under = self.limits["min_voltage_pu"] - voltage_pu
        return np.column_stack([given_kw, over, under, loading - self._most_loading])

    @property
    def _most_loading(self) -> float:
        return self.limits.get("max_loading_percent", 100) / 100

    def improve(self, point: Any, radius: float) -> tuple[Any, Any]:
        """The best point within this share of each range, and its import and export."""
        steps, count = point.shape
        fed_kva, nudge = self.fed_kva(point), 1e-4 * self.high.max()
        now = self.figures(fed_kva)
        up, down = (
            self.figures((fed_kva[:, None] + by * self.feeds).reshape(steps * count, -1))
            for by in (nudge, -nudge)
        )
        slopes = (up - down).reshape(steps, count, -1).swapaxes(1, 2) / (2 * nudge)
        reach = radius * (self.high - self.low)
        low, high = np.maximum(self.low, point - reach), np.minimum(self.high, point + reach)
        constant = now - np.einsum("tfc,tc->tf", slopes, point)
        sizes = np.abs(slopes).max(axis=2)
        within = now + np.einsum("tfc,tc->tf", np.abs(slopes), reach) > 0
        within &= sizes > 1e-12
        within[:, 0] = False
        at = within.nonzero()[0]
        rows = [slopes[t, within[t]] / sizes[t, within[t], None] for t in range(steps)]
        breach = -sparse.coo_array((np.ones(len(at)), (np.arange(len(at)), at)), (len(at), steps))
        stored, room_kwh = self._stored(count)
        eye = sparse.eye_array(steps)
        matrix = sparse.block_array(
            [
                [sparse.block_diag(slopes[:, :1]), -eye, eye, None],
                [sparse.block_diag(rows), None, None, breach],
                [stored, None, None, None],
            ],
            format="csr",
        )
        tariff, grid = self.document.get("tariff", {}), self.document.get("grid")
        prices = [np.zeros(steps) + tariff.get(f"{way}_price", 0) for way in ("import", "export")]
        dear = np.full(steps, _BREACH * self.document["load"]["unserved_price"])
        most = [np.inf, grid["export_limit_kw"], np.inf] if grid else [0, 0, np.inf]
        answer = linprog(
            np.concatenate([self.price.ravel(), prices[0], -prices[1], dear]),
            A_ub=matrix[steps:],
            b_ub=np.append(-constant[within] / sizes[within], room_kwh),
            A_eq=matrix[:steps],
            b_eq=-constant[:, 0],
            bounds=np.column_stack(
                [np.append(low, np.zeros(3 * steps)), np.append(high, np.repeat(most, steps))]
            ),
        )
        if answer.x is None:
            return self.improve(point, 2 * radius)
        bought, sold, _ = answer.x[point.size :].reshape(3, steps)
        cost = self.price.ravel() @ answer.x[: point.size] + prices[0] @ bought - prices[1] @ sold
        return answer.x[: point.size].reshape(point.shape), (cost * self.hours, bought - sold)

    def _stored(self, count: int) -> tuple[Any, Any]:
        """Rows that keep each battery between empty and full."""
        rows, most_kwh = [sparse.coo_array((0, self.steps * count))], [np.zeros(0)]
        for index, one in enumerate(self.document.get("battery", ())):
            gain = np.zeros((1, count))
            gain[0, 2 * index : 2 * index + 2] = (
                one["charge_efficiency"],
                -1 / one["discharge_efficiency"],
            )
            sums = sparse.kron(np.tri(self.steps), gain * self.hours)
            rows += [sums, -sums]
            start_kwh = one.get("initial_kwh", 0)
            most_kwh.append(np.repeat([one["capacity_kwh"] - start_kwh, start_kwh], self.steps))
        return sparse.vstack(rows), np.concatenate(most_kwh)

    def checked(self, point: Any, grid_kw: Any) -> tuple[float, float]:
        net, worst, error_kw = self.net, -np.inf, 0.0
        ours = pandapower.create_sgens(net, net.bus.index, 0.0)
        for fed_kva, power_kw in zip(self.fed_kva(point), grid_kw, strict=True):
            net.sgen.loc[ours, ["p_mw", "q_mvar"]] = (
                np.transpose([fed_kva.real, fed_kva.imag]) / 1000
            )
            _runpp(net)
            voltage_pu = net.res_bus["vm_pu"]
            loading = np.nanmax(
                [*net.res_line["loading_percent"], *net.res_trafo["loading_percent"]]
            )
            worst = max(
                worst,
                voltage_pu.max() - self.limits["max_voltage_pu"],
                self.limits["min_voltage_pu"] - voltage_pu.min(),
                loading / 100 - self._most_loading,
            )
            error_kw = max(error_kw, abs(1000 * net.res_ext_grid["p_mw"].sum() - power_kw))
        return float(worst), float(error_kw)


def by_bus(net: Any, table: str, p_mw: Any, q_mvar: Any) -> Any:
    """[step, bus] in kVA, from [step, element]."""
    places = net.bus.index.get_indexer(net[table]["bus"])
    return 1000 * (np.asarray(p_mw) + 1j * np.asarray(q_mvar)) @ np.eye(len(net.bus))[places]


def optimum(document: Document, own_kva: Any = 0.0, load_kva: Any = None) -> Optimum:
    """For PV, batteries, and units with no minimum. The load is by default spread as the net's."""
    net = document["network"]["net"]
    if load_kva is None:
        shares = by_bus(net, "load", net.load["p_mw"], net.load["q_mvar"])
        load_kva = np.outer(document["load"]["power_kw"], shares / shares.real.sum())
    for sheds in (False, True):
        study = _Study(document, own_kva, load_kva, sheds)
        point = np.zeros_like(study.low)
        for radius in (1, 1, *(0.5 * 0.7 ** np.arange(24))):
            point, (cost, grid_kw) = study.improve(point, radius)
        if study.figures(study.fed_kva(point))[:, 1:].max() < 1e-5:
            break
    shed_kwh = point[:, study.first_shed :].sum() * study.hours
    return Optimum(float(cost), float(shed_kwh), *study.checked(point, grid_kw))
