"""An electrical network, where the equipment sits on it, and the limits that it must keep.

Buses are referred to by their position in `bus_names`, which is also their column in a result.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

BRANCH_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
# A net's own equipment in these tables is switched off, as the scenario's balance knows none of it.
OWN_POWER = ("sgen", "gen", "storage", "motor", "asymmetric_load", "asymmetric_sgen")


class Branch(NamedTuple):
    """A line or a transformer in service. `table` and `element` find it in pandapower's net."""

    name: str
    table: str  # "line", "trafo" or "trafo3w"
    element: int
    buses: tuple[int, ...]
    closed: bool  # false behind an open switch


class Connection(NamedTuple):
    name: str
    bus: int
    power_factor: float  # negative: takes reactive power while it gives active power


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Network:
    text: str  # the net as pandapower's JSON, with tables only
    control: bool
    control_power_factor: float
    island_voltage_pu: float
    max_loading_percent: float
    bus_indices: tuple[int, ...]  # pandapower's
    bus_names: tuple[str, ...]  # each different
    bus_xy: Floats  # [bus, 2]; laid out as a tree where the net has no coordinates
    min_voltage_pu: Floats  # [bus]
    max_voltage_pu: Floats
    load_share: Floats  # [bus]; adds up to 1
    load_reactive_share: Floats  # [bus]; kvar per kW of the whole load
    grid_buses: tuple[int, ...]
    branches: tuple[Branch, ...]
    ties: tuple[tuple[int, int], ...]  # closed switches and impedances between buses
    connections: tuple[Connection, ...]  # plants, then units, then batteries
    own_kw: Floats | None = None  # [step]; what the net's own elements give, less what they take
    own_is_fixed: bool = True  # false if the power flow has a say in it


def reactive_per_kw(power_factor: float) -> float:
    return math.copysign(math.tan(math.acos(abs(power_factor))), power_factor)
