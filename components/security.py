"""The rules of security in one step. Those on plain numbers can be compiled into kernels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .generator import Unit

Flags = NDArray[np.bool_]


def must_run_steps(units: Sequence[Unit], steps: int) -> Flags:
    """[step, unit]."""
    asked = np.zeros((steps, len(units)), bool)
    for column, unit in zip(asked.T, units, strict=True):
        column[:] = unit.must_run
    return asked


def may_stop(must_run: Flags, down_steps: NDArray[Any]) -> Flags:
    """[step, unit]: whether a rest that begins then would be over before the unit must run."""
    step = np.arange(len(must_run))[:, None]
    due = np.minimum.accumulate(np.where(must_run, step, np.inf)[::-1])[::-1]
    return np.asarray(due - step >= down_steps)
