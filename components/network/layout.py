"""An electrical network, where the equipment sits on it, and the limits that it must keep.

Buses are referred to by their position in `bus_names`, which is also their column in a result.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Phasors = NDArray[np.complex128]
Taps = tuple[float, ...]  # a position for each of a network's `tap_changers`

BRANCH_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
# A net's own equipment in these tables is switched off, unless the scenario says `own_power`.
OWN_POWER = ("sgen", "gen", "storage", "motor", "asymmetric_load", "asymmetric_sgen")
WARDS = ("ward", "xward")
ENDS = 3  # of a branch; one with two repeats its last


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


class TapChanger(NamedTuple):
    """A transformer that a controller moves."""

    name: str
    table: str  # "trafo" or "trafo3w"
    element: int
    start: float
    low: float
    high: float


class TapRule(NamedTuple):
    """What a controller wants of one tap changer."""

    changer: int
    bus: int  # whose voltage it watches
    low_pu: float  # the band; a continuous controller has its set-point in both
    high_pu: float
    rise_pu: float  # of that voltage, roughly, for one position more


class TapController(NamedTuple):
    rules: tuple[TapRule, ...]
    continuous: bool
    tolerance: float  # of a continuous one, as a share of the voltage
    bounded: bool  # by the changers' ranges


class Profiles(NamedTuple):
    """Power at each bus in each step, as a weighted sum of a few shapes."""

    shapes: Floats  # [step, shape]
    weights_kva: Any  # [bus, shape], sparse

    def at(self, step: int) -> Phasors:
        return self.weights_kva @ self.shapes[step]

    def total_kw(self) -> Floats:
        return self.shapes @ self.weights_kva.real.sum(axis=0)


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
    connections: tuple[Connection, ...]  # plants, then units, then batteries and reservoirs
    options: dict[str, Any]  # for pandapower's `runpp`
    nominal_load_kw: float  # the sum of the net's `load` table
    load_profiles: Profiles | None  # where there are any, they replace the two shares
    own_power: bool
    left_out: str  # the net's own elements that are switched off, in words
    own_profiles: Profiles | None  # what its elements of given reactive power feed
    gen_profiles: Profiles | None  # what those feed that hold a voltage
    wards_are_own: bool  # if not, what they draw is loss
    own_kw: Floats | None  # [step]; all that these three give at 1 pu, less what they take
    own_is_fixed: bool  # false if the power flow has a say in that
    loads_follow_voltage: bool
    tap_changers: tuple[TapChanger, ...]
    tap_controllers: tuple[tuple[TapController, ...], ...]  # by level, in their order
    demands: tuple[Connection, ...] = ()  # vehicles, then tanks: the last of a step's `flexible_kw`

    @property
    def first_taps(self) -> Taps:
        return tuple(changer.start for changer in self.tap_changers)


class Feed(NamedTuple):
    """What goes into each bus, without what the sources add."""

    power_kva: Phasors
    gen_kw: Floats | None = None  # from the net's generators that hold a voltage

    def same_as(self, other: "Feed") -> bool:
        return bool((self.power_kva == other.power_kva).all()) and (
            self.gen_kw is other.gen_kw or np.array_equal(self.gen_kw, other.gen_kw)  # type: ignore[arg-type]
        )

    def times(self, factor: float) -> "Feed":
        return Feed(self.power_kva * factor, None if self.gen_kw is None else self.gen_kw * factor)

    @property
    def total_kva(self) -> Phasors:
        return self.power_kva if self.gen_kw is None else self.power_kva + self.gen_kw


class Flow(NamedTuple):
    """A solved step. Buses that are cut off, and all buses of a step that diverged, hold nan."""

    feed: Feed
    taps: Taps
    voltage_pu: Floats  # [bus]
    loading_percent: Floats  # [branch]
    phasors_pu: Phasors | None  # at the solver's nodes
    loss_kw: float = 0.0
    own_kw: float = 0.0  # from the net's `gen` and wards
    load_change_kw: float = 0.0  # drawn beyond `feed`, as loads follow their voltage
    diverged: bool = False
    taps_unsettled: bool = False


def no_flow(network: Network, feed: Feed, taps: Taps, *, diverged: bool) -> Flow:
    buses, branches = (np.full(len(part), np.nan) for part in (network.bus_names, network.branches))
    return Flow(feed, taps, buses, branches, None, diverged=diverged)


def reactive_per_kw(power_factor: float) -> float:
    return math.copysign(math.tan(math.acos(abs(power_factor))), power_factor)
