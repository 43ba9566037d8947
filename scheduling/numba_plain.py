"""What stands in for `numba_hooks`, by numba's public interface alone."""

from collections.abc import Iterator
from typing import Any

import numba

from .problem import Records

LEAN: dict[str, Any] = {}
INNER: dict[str, Any] = {}


def stamp_cache(compiled: Any, stamp: bytes) -> None:
    """numba's own stamp will do for an installed package, whose files all change together."""


def compile_once(compiled: Any) -> None:
    """Copies cost only time."""


def pin(arrays: Any) -> Any:
    return arrays


@numba.njit(cache=True)
def leading_zeros(word: int) -> int:
    count = 0
    while count < 64 and not (word >> (63 - count)) & 1:
        count += 1
    return count


@numba.njit(cache=True)
def trailing_zeros(word: int) -> int:
    count = 0
    while count < 64 and not (word >> count) & 1:
        count += 1
    return count


def walk(following: Any) -> Any:
    @numba.njit
    def members(bits: Records, end: int) -> Iterator[int]:
        last = following(bits, -1, end)
        while last >= 0:
            yield last
            last = following(bits, last, end)

    return members
