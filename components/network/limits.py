"""A network's limits in one list: each bus's highest voltage, its lowest, each branch's loading.

Their excesses share one scale, on which a point of loading counts as 0.001 pu of voltage.
"""

from typing import NamedTuple

import numpy as np

from .layout import Floats, Network

PU_PER_PERCENT = 1e-3
OVER_VOLTAGE, UNDER_VOLTAGE, OVERLOAD = "over_voltage", "under_voltage", "overload"
_KINDS = OVER_VOLTAGE, UNDER_VOLTAGE, OVERLOAD


class Limit(NamedTuple):
    kind: str
    place: int  # among the buses, or the branches

    def index_in(self, network: Network) -> int:
        return _KINDS.index(self.kind) * len(network.bus_names) + self.place

    def name_in(self, network: Network) -> str:
        """That of its column in a result's matrices."""
        if self.kind == OVERLOAD:
            return network.branches[self.place].name
        return network.bus_names[self.place]


def limit_at(network: Network, index: int) -> Limit:
    kind = min(index // len(network.bus_names), 2)
    return Limit(_KINDS[kind], index - kind * len(network.bus_names))


def excess_pu(network: Network, voltage_pu: Floats, loading_percent: Floats) -> Floats:
    """By how much each limit is broken; -1 where nothing flows."""
    parts = (
        voltage_pu - network.max_voltage_pu,
        network.min_voltage_pu - voltage_pu,
        (loading_percent - network.max_loading_percent) * PU_PER_PERCENT,
    )
    return np.fmax(np.concatenate(parts), -1.0)
