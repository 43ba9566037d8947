"""What the bus is asked for, what it may do, and what it does, in one step.

Lists follow the scenario's order, with wind before PV. Power into the bus is positive, and a plant
or battery behind an inverter is measured on its DC side. `vars()` of each is fit for a message.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Setpoints:
    """The agent's wishes. None leaves a choice to the bus."""

    unit_on: list[int] | None = None  # None: as in the step before
    unit_kw: list[float] | None = None
    plant_kw: list[float] | None = None  # the most to use; inf means all there is
    battery_kw: list[float] | None = None
    grid_kw: float | None = None
    unserved_kw: float = 0.0  # shedding and dumping that are part of the plan
    dumped_kw: float = 0.0
    # Units and batteries are drawn on before import passes it. It may be a curve: rising demands
    # on the grid and the batteries together, and the ceiling at each.
    import_ceiling_kw: float | list[list[float]] = math.inf
    # Within these the step keeps its up reserve and wind_fluctuation.
    plants_ceiling_kw: float = math.inf  # of all wind and PV together
    others_floor_kw: float = -math.inf  # of all units, batteries and the grid together
    batteries_first: bool = False  # batteries take a forecast's error before the running units
    flexible_kw: list[float] | None = None  # what the other storages draw; None: all they can
    spill_kw: list[float] | None = None  # by storage that balances; None: only what overflows
    rescue_kw: float = math.inf  # a unit starts if it wins back more up reserve than this
    # What the step leaves behind is worth, for a bus that settles by value. Its form may change.
    values: dict[str, Any] | None = None
    # For a controlled network: the plan's reactive power, shedding and prices. Its form may change.
    network: dict[str, Any] | None = None


def ceiling_at(curve_kw: list[list[float]], demand_kw: float) -> float:
    """Straight between a curve's points, level before the first, and on past the last."""
    demands_kw, ceilings_kw = curve_kw
    after = min(bisect_right(demands_kw, demand_kw), len(demands_kw) - 1)
    if after == 0:
        return ceilings_kw[0]
    part = (demand_kw - demands_kw[after - 1]) / (demands_kw[after] - demands_kw[after - 1])
    return ceilings_kw[after - 1] + part * (ceilings_kw[after] - ceilings_kw[after - 1])


@dataclass
class Room:
    """The load, and what the equipment can truly do."""

    load_kw: float
    plant_min_kw: list[float]
    plant_max_kw: list[float]
    wind_max_kw: float
    unit_was_on: list[int]
    unit_may_run: list[int]
    unit_may_rest: list[int]
    unit_start_fails: list[int]  # the bus finds this out only by trying
    unit_min_kw: list[float]  # if it runs in this step, ramps included
    unit_max_kw: list[float]
    battery_min_kw: list[float]
    battery_max_kw: list[float]
    grid_min_kw: float
    grid_max_kw: float
    loss_kw: float = 0.0  # in the network, less its own power; supplied on top of the load
    unserved_min_kw: float = 0.0  # load that the network cannot reach or carry
    flexible_kw: list[float] = field(default_factory=list)  # the parts of the load that can wait
    flexible_laxity_hours: list[float] = field(default_factory=list)  # and how long each can
    step: int = 0


@dataclass
class Dispatch:
    """A balanced step."""

    unit_on: list[int]
    unit_kw: list[float]
    plant_kw: list[float]
    battery_kw: list[float]
    grid_kw: float = 0.0
    unserved_kw: float = 0.0
    dumped_kw: float = 0.0
    inverter_loss_kw: list[float] = field(default_factory=list)
    failed_starts: list[int] = field(default_factory=list)  # the units' indices
    clipped: int = 0  # set-points that the equipment could not follow
    # What the parts of the load that can wait were given. What they were not is in `unserved_kw`.
    flexible_kw: list[float] = field(default_factory=list)
