"""Sets of small integers as bits, so that sparse vectors are walked in order without sorting."""

import numpy as np

from ..compiled import inner, leading_zeros, trailing_zeros, walk
from ..problem import Records


@inner
def mark(bits: Records, index: int) -> None:
    bits[np.uint64(index >> 6)] |= 1 << (index & 63)


@inner
def unmark(bits: Records, index: int) -> None:
    bits[np.uint64(index >> 6)] &= ~(1 << (index & 63))


@inner
def next_marked(bits: Records, after: int, end: int) -> int:
    """The first member above `after`, or -1. All members are below `end`."""
    word = (after + 1) >> 6
    rest = bits[np.uint64(word)] & (-1 << ((after + 1) & 63))
    while rest == 0:
        word += 1
        if word << 6 >= end:
            return -1
        rest = bits[np.uint64(word)]
    return (word << 6) + trailing_zeros(rest)


@inner
def previous_marked(bits: Records, before: int) -> int:
    """The last member below `before`, or -1."""
    word = before >> 6
    rest = bits[np.uint64(word)] & ~(-1 << (before & 63))
    while rest == 0:
        word -= 1
        if word < 0:
            return -1
        rest = bits[np.uint64(word)]
    return (word << 6) + 63 - leading_zeros(rest)


members = walk(next_marked)  # in rising order, those marked ahead on the way included
