"""What a result holds of each step's power flow, in a run and in a schedule."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..analysis.network_trouble import unmet_limit
from ..analysis.storage.record import Matrix
from ..components.network.limits import excess_pu, limit_at
from ..components.network.step import Solved, breaches_of
from ..errors import ChronogridWarning
from ..scenarios.scenario import Scenario

_HOURS = ("outside_limits", "under_voltage", "over_voltage", "overloaded")
_STEPS = ("diverged", "cut_off", "unformed")


class Entry(NamedTuple):
    row: dict[str, Any]
    vectors: dict[str, list[float]]
    binding: list[dict[str, Any]]  # rows of the table `network_limits`


class FlowRecord:
    """Give `enter` the steps in order. It adds them up in `totals`."""

    def __init__(self, scenario: Scenario, totals: dict[str, Any]) -> None:
        assert scenario.network is not None
        self._scenario, self._network, self.totals = scenario, scenario.network, totals
        self.taps = self._network.first_taps
        totals.update({f"network_hours_{name}": 0.0 for name in _HOURS})
        totals.update({f"network_{name}_steps": 0 for name in _STEPS})
        if self._network.tap_changers:
            totals.update(network_tap_moves=0.0, network_taps_unsettled_steps=0)

    def labels(self) -> dict[str, list[str]]:
        network = self._network
        return {
            "network.voltage_pu": list(network.bus_names),
            "network.loading_percent": [branch.name for branch in network.branches],
            "network.tap_position": [changer.name for changer in network.tap_changers],
            "network.price": list(network.bus_names),
        }

    def enter(self, step: int, solved: Solved, planned: dict[str, Any] | None) -> Entry:
        """`planned` is the plan's message for the network, where it was planned with."""
        entry = Entry({}, {}, [])
        self._enter_flow(step, solved, entry)
        self._enter_own(solved, entry)
        if planned is not None:
            self._enter_prices(step, planned, entry)
        return entry

    def _enter_flow(self, step: int, solved: Solved, entry: Entry) -> None:
        flow, circuit, row, totals = solved.flow, solved.circuit, entry.row, self.totals
        entry.vectors["network.voltage_pu"] = flow.voltage_pu.tolist()
        if len(flow.loading_percent):
            entry.vectors["network.loading_percent"] = flow.loading_percent.tolist()
        broken = breaches_of(self._network, flow)
        cut_off = len(flow.voltage_pu) - (np.count_nonzero(circuit.live) if circuit else 0)
        row["network.loss_kw"] = solved.loss_kw
        row["network.min_voltage_pu"] = float(np.fmin.reduce(flow.voltage_pu))
        row["network.max_voltage_pu"] = float(np.fmax.reduce(flow.voltage_pu))
        row["network.max_loading_percent"] = float(
            np.fmax.reduce(flow.loading_percent, initial=math.nan)
        )
        row["network.outside_limits"] = int(any(broken))
        row["network.diverged"] = int(flow.diverged)
        row["network.cut_off_buses"] = int(cut_off)
        if flow.diverged and not totals["network_diverged_steps"]:
            self._warn(
                f"the power flow diverges at {self._when(step):%Y-%m-%d %H:%M}. "
                "The column network.diverged marks each such step."
            )
        if self._network.control and any(broken) and not totals["network_hours_outside_limits"]:
            self._warn(
                unmet_limit(
                    self._network,
                    excess_pu(self._network, flow.voltage_pu, flow.loading_percent),
                    self._when(step),
                )
            )
        for name, happened in zip(_HOURS, (any(broken), *broken), strict=True):
            totals[f"network_hours_{name}"] += happened * self._scenario.step_hours
        for name, happened in zip(
            _STEPS, (flow.diverged, bool(cut_off), solved.unformed), strict=True
        ):
            totals[f"network_{name}_steps"] += int(happened)

    def _enter_own(self, solved: Solved, entry: Entry) -> None:
        network, flow = self._network, solved.flow
        if network.own_kw is not None:
            entry.row["network.own_kw"] = solved.own_kw
        if network.loads_follow_voltage:
            entry.row["network.load_change_kw"] = flow.load_change_kw
        if network.tap_changers:
            moves = (abs(now - before) for now, before in zip(flow.taps, self.taps, strict=True))
            self.totals["network_tap_moves"] += sum(moves)
            self.totals["network_taps_unsettled_steps"] += int(flow.taps_unsettled)
            entry.row["network.taps_unsettled"] = int(flow.taps_unsettled)
            entry.vectors["network.tap_position"] = list(flow.taps)
            self.taps = flow.taps

    def _enter_prices(self, step: int, planned: dict[str, Any], entry: Entry) -> None:
        entry.vectors["network.price"] = planned["price"]
        before = self.totals.get("network_planning_diverged_flows", 0)
        self.totals["network_planning_diverged_flows"] = before + planned.get("diverged", 0)
        for index, cost, saving in planned["binding"]:
            limit = limit_at(self._network, index)
            name = limit.name_in(self._network)
            entry.binding.append(
                {"step": step, "limit": limit.kind, "name": name, "cost": cost, "saving": saving}
            )

    def _when(self, step: int) -> Any:
        return self._scenario.time.wall_clock[step].item()

    def _warn(self, message: str) -> None:
        message = f"{self._scenario.source}: network: {message}"
        warnings.warn(message, ChronogridWarning, stacklevel=1)


class Recorded(NamedTuple):
    columns: dict[str, Any]
    matrices: dict[str, Matrix]
    tables: dict[str, list[dict[str, Any]]]
    totals: dict[str, Any]


def record_all(
    scenario: Scenario, solved: Sequence[Solved], messages: Sequence[dict[str, Any]], diverged: int
) -> Recorded:
    """A schedule's steps. So many power flows `diverged` while it was planned."""
    record = FlowRecord(scenario, {})
    pairs = enumerate(zip(solved, messages, strict=True))
    rows, vectors, binding = zip(*(record.enter(step, *pair) for step, pair in pairs), strict=True)
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    columns["network.reactive_kvar"] = np.array([np.abs(m["extra_kvar"]).sum() for m in messages])
    columns["network.shed_kw"] = np.array([sum(m["shed_kw"] or ()) for m in messages], float)
    record.totals["network_shed_kwh"] = (
        float(columns["network.shed_kw"].sum()) * scenario.step_hours
    )
    record.totals["network_planning_diverged_flows"] = diverged
    labels = record.labels()
    matrices = {
        name: Matrix(np.array([one[name] for one in vectors], float), labels[name])
        for name in vectors[0]
    }
    times = scenario.times.to_pydatetime()
    limits = [{"time": times[row["step"]], **row} for some in binding for row in some]
    return Recorded(columns, matrices, {"network_limits": limits} if limits else {}, record.totals)
