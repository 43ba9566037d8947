"""A sample year's failures, drawn from their steady state.

A year is drawn twice from the same streams: once to bound what is out in each span of steps, and
again, step by step, as far as some span's bound is too high. So a part keeps only one outage.
"""

import math
from typing import Any

import numpy as np

from ...components.weather import Floats
from ...scheduling.compiled import hot, inner
from ...scheduling.problem import Records

SPAN_STEPS = 32
BUS = 0  # the side of the units

# A unit, a turbine or the grid: in each step it gives `kw` times its row of the profiles.
PART = np.dtype(
    [
        ("side", np.int64),
        ("profile", np.int64),
        ("kw", np.float64),
        ("most_kw", np.float64),
        ("steps_to_failure", np.float64),
        ("steps_to_repair", np.float64),
        ("key", np.uint64),
    ]
)
# A part's next outage takes the steps first <= t < end. Its stream has come as far as `bits`.
OUTAGE = np.dtype([("bits", np.uint64), ("until", float), ("first", np.int64), ("end", np.int64)])

_NEVER = 1e15  # steps
_GAMMA = np.uint64(0x9E3779B97F4A7C15)


@hot
def _mixed(word: np.uint64) -> np.uint64:
    """SplitMix64: Steele, Lea and Flood, "Fast splittable pseudorandom number generators" (2014).

    Unlike NumPy's generators it costs nothing to seed, so each part has a stream for each year.
    """
    bits = np.uint64(word)  # kernels pass every integer as a signed one
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@hot
def _uniform(bits: np.uint64) -> float:
    """Above 0, and up to 1."""
    return (np.int64(_mixed(bits) >> np.uint64(11)) + 1) * 2.0**-53


@hot
def _next_outage(part: Any, outage: Any, broken: bool) -> None:
    """As in a run, a failure takes the steps whose middle it covers."""
    if not broken:
        outage.bits += _GAMMA
        outage.until -= part.steps_to_failure * math.log(_uniform(outage.bits))
    outage.first = math.ceil(min(outage.until, _NEVER))
    outage.bits += _GAMMA
    outage.until -= part.steps_to_repair * math.log(_uniform(outage.bits))
    outage.end = math.ceil(min(outage.until, _NEVER))


@inner
def begin_year(parts: Records, outages: Records, year: int) -> None:
    """Set each part's first outage. The same year always has the same outages."""
    for index in range(len(parts)):
        part, outage = parts[index], outages[index]
        outage.bits = _mixed(part.key + np.uint64(year) * _GAMMA)
        outage.until = -0.5  # so that each step's middle is a whole number
        cycle_steps = part.steps_to_failure + part.steps_to_repair
        _next_outage(part, outage, _uniform(outage.bits) * cycle_steps <= part.steps_to_repair)


@inner
def bound_spans(parts: Records, outages: Records, steps: int, rises: Floats) -> None:
    """Go through the year. Summed up to a span, `rises` bounds what is out at any time in it.

    Its first column is in kW on the bus, and its second counts the parts on other sides.
    """
    for span in range(len(rises)):
        rises[span, 0] = rises[span, 1] = 0.0
    for index in range(len(parts)):
        part, outage = parts[index], outages[index]
        column, size = (0, part.most_kw) if part.side == BUS else (1, 1.0)
        while outage.first < steps:
            rises[outage.first // SPAN_STEPS, column] += size
            rises[(min(outage.end, steps) - 1) // SPAN_STEPS + 1, column] -= size
            _next_outage(part, outage, False)


@inner
def fill_span(
    parts: Records, outages: Records, profiles: Floats, first: int, out_kw: Floats
) -> None:
    """What is out, as [side, step from `first`]. Spans may be skipped, but must come in order."""
    end = min(first + SPAN_STEPS, profiles.shape[1])
    for side in range(len(out_kw)):
        for step in range(SPAN_STEPS):
            out_kw[side, step] = 0.0
    for index in range(len(parts)):
        part, outage = parts[index], outages[index]
        while outage.first < end:
            for step in range(max(outage.first, first), min(outage.end, end)):
                out_kw[part.side, step - first] += part.kw * profiles[part.profile, step]
            if outage.end > end:
                break
            _next_outage(part, outage, False)
