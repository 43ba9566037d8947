"""Where and when a network was at its worst."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from ...components.network.layout import Branch
from ..result import Result
from .flows import wall_clock
from .words import beside


class Extreme(NamedTuple):
    place: int  # among the buses or the branches
    name: str
    value: str  # with its unit
    time: datetime


class Extremes(NamedTuple):
    """Each is None if no step has a value for it."""

    lowest: Extreme | None
    highest: Extreme | None
    voltage: Extreme | None  # furthest beyond a limit, or else furthest from 1 pu
    loading: Extreme | None


def extremes_of(result: Result) -> Extremes | None:
    network = result.scenario.network
    if network is None or "network.voltage_pu" not in result.matrix_names:
        return None
    times, voltage = wall_clock(result), result.matrix("network.voltage_pu").to_numpy()

    def of_buses(badness: np.ndarray) -> Extreme | None:
        if not (found := _peak(badness)):
            return None
        step, bus = found
        value = beside(voltage[found], [network.min_voltage_pu[bus], network.max_voltage_pu[bus]])
        return Extreme(bus, named("bus", network.bus_names[bus]), f"{value} pu", times[step])

    beyond = np.maximum(network.min_voltage_pu - voltage, voltage - network.max_voltage_pu)
    worst = of_buses(beyond if (beyond > 1e-6).any() else np.abs(voltage - 1))
    most_loaded = None
    if "network.loading_percent" in result.matrix_names:
        loading = result.matrix("network.loading_percent").to_numpy()
        if found := _peak(loading):
            step, place = found
            name = branch_named(network.branches[place])
            value = beside(loading[found], [network.max_loading_percent], 1)
            most_loaded = Extreme(place, name, f"{value} %", times[step])
    return Extremes(of_buses(-voltage), of_buses(voltage), worst, most_loaded)


def _peak(values: np.ndarray) -> tuple[int, int] | None:
    """The step and the place."""
    if np.isnan(values).all():
        return None
    return divmod(int(np.nanargmax(values)), values.shape[1])


def branch_named(branch: Branch) -> str:
    return named("line" if branch.table == "line" else "transformer", branch.name)


def named(kind: str, name: str) -> str:
    return name if name.lower().startswith(kind[:3]) else f"{kind} “{name}”"
