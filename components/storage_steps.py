"""What differs for a storage from step to step: its limits, its inflow and its sessions."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# What holds in one step. The energies are those at its end. `min_kwh` takes the place of the
# storage's own; of the other limits the tighter holds.
STEP_DEFAULTS = {
    "min_kwh": 0.0,
    "max_kwh": math.inf,
    "charge_kw": math.inf,
    "discharge_kw": math.inf,
    "inflow_kwh": 0.0,  # negative where energy is drawn or driven away
    "spill_kwh": 0.0,  # the most that may be let go, at no cost
    "missing_kwh": 0.0,  # the most of what is drawn that may be lacking; it is unserved
}
STEP = np.dtype([(name, float) for name in STEP_DEFAULTS], align=True)


class Session(NamedTuple):
    """The steps first <= t < end, in which a storage is connected."""

    first: int
    end: int
    departure_kwh: float  # the least to leave with
    arrival_kwh: float = 0.0


def plain_steps(steps: int, **fields: Any) -> NDArray[Any]:
    """`Storage.by_step` with these fields, each one value or a series."""
    by_step = np.empty(steps, STEP)
    for name, value in (STEP_DEFAULTS | fields).items():
        by_step[name] = value
    return by_step


def session_steps(
    sessions: Sequence[Session],
    charge_kw: Floats,
    discharge_kw: Floats | float = 0.0,
    min_kwh: float = 0.0,
    max_kwh: float | None = None,
) -> NDArray[Any]:
    """`Storage.by_step` of one that comes and goes. Without `max_kwh` it takes only what is due.

    It holds nothing between sessions: its energy arrives and departs as inflow. In a session that
    it begins below `min_kwh`, it gives nothing.
    """
    by_step = plain_steps(
        len(charge_kw), max_kwh=0.0, charge_kw=charge_kw, discharge_kw=discharge_kw
    )
    for first, end, departure_kwh, arrival_kwh in sessions:
        floor_kwh = min(min_kwh, arrival_kwh)
        ceiling_kwh = departure_kwh if max_kwh is None else max_kwh
        if arrival_kwh < min_kwh:
            by_step["discharge_kw"][first:end] = 0.0
        by_step["min_kwh"][first : end - 1] = floor_kwh
        by_step["max_kwh"][first : end - 1] = ceiling_kwh
        by_step["inflow_kwh"][first] += arrival_kwh
        last, taken_kwh = by_step[end - 1], max(departure_kwh, floor_kwh)
        last["inflow_kwh"] -= taken_kwh
        last["spill_kwh"], last["missing_kwh"] = ceiling_kwh - taken_kwh, taken_kwh - floor_kwh
    by_step.flags.writeable = False
    return by_step
