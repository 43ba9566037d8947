"""The steps of a run whose power flow cannot be trusted, in words."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

import numpy as np

from ..components.network.layout import Floats, Network
from ..components.network.limits import OVER_VOLTAGE, OVERLOAD, PU_PER_PERCENT, excess_pu, limit_at
from .result import Result

_MATRICES = "network.voltage_pu", "network.loading_percent"
_TROUBLES = {
    "network.diverged": (
        "The power flow DIVERGED in {}. Those steps have no voltages, loadings or losses, "
        "so the network's limits are unchecked there and the cost is too low."
    ),
    "network.taps_unsettled": (
        "The tap controllers DID NOT SETTLE in {}. Widen their bands to more than a tap's step."
    ),
}


def network_trouble(result: Result) -> list[str]:
    """A sentence for each kind, which must stand beside the audit's verdict."""
    sentences = []
    for column, sentence in _TROUBLES.items():
        if len(steps := np.flatnonzero(result.columns.get(column, ()))):
            when = result.scenario.time.wall_clock[steps[0]].item()
            count = f"{len(steps):,} of {len(result.columns[column]):,} steps"
            sentences.append(sentence.format(f"{count}, first at {when:%Y-%m-%d %H:%M}"))
    network, outside = result.scenario.network, result.columns.get("network.outside_limits", ())
    if network is not None and network.control and len(steps := np.flatnonzero(outside)):
        excess = excess_pu(network, *(_row(result, name, steps[0]) for name in _MATRICES))
        sentence = unmet_limit(network, excess, result.scenario.time.wall_clock[steps[0]].item())
        count = f"{len(steps):,} of {len(outside):,} steps"
        sentences.append(f"A limit was BROKEN in {count}: {sentence}")
    return sentences


def _row(result: Result, matrix: str, step: int) -> Floats:
    if matrix not in result.matrix_names:
        return np.zeros(0)
    return np.asarray(result.matrix(matrix).iloc[step], float)


def unmet_limit(network: Network, excess: Floats, when: datetime) -> str:
    """The worst limit of the first step in which control could not keep them all."""
    limit, by_pu = limit_at(network, int(excess.argmax())), float(excess.max())
    name = limit.name_in(network)
    if limit.kind == OVERLOAD:
        most = network.max_loading_percent
        what = f'"{name}" within {most:g} %', f"{most + by_pu / PU_PER_PERCENT:.5g} %"
        cure = "Raise network.max_loading_percent"
    elif limit.kind == OVER_VOLTAGE:
        most = network.max_voltage_pu[limit.place]
        what = f'bus "{name}" at or below {most:g} pu', f"{most + by_pu:.5g} pu"
        cure = "Raise network.max_voltage_pu"
    else:
        least = network.min_voltage_pu[limit.place]
        what = f'bus "{name}" at or above {least:g} pu', f"{least - by_pu:.5g} pu"
        cure = "Lower network.min_voltage_pu"
    return (
        f"no dispatch was found that keeps {what[0]}, first at {when:%Y-%m-%d %H:%M}, when it was "
        f"at {what[1]}. {cure}, or add equipment that bears on it."
    )


def troubled_runs(runs: Iterable[tuple[str, Mapping[str, Any]]]) -> list[str]:
    """The same in short, for a study's labels and summaries."""
    return [
        f"{label}: {what} in {row[key]:,g} of its steps"
        for label, row in runs
        for key, what in (
            ("network_diverged_steps", "the power flow diverged"),
            ("network_taps_unsettled_steps", "the tap controllers did not settle"),
        )
        if row.get(key)
    ]
