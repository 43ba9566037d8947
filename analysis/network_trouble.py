"""The steps of a run whose power flow cannot be trusted, in words."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .result import Result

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
    return sentences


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
