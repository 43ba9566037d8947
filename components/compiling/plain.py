"""What stands in for `hooks`, by numba's public interface alone."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numba

LEAN: dict[str, Any] = {}
ENTRY = SHARED = INNER = LEAN


class _Cache:
    """numba's own. Its stamp will do for an installed package, whose files change together."""

    filled = False

    def __init__(self, compiled: Any, stamp: bytes) -> None:
        self.folder, self.name = None, f"{compiled.__name__}.{stamp.hex()[:12]}"
        with suppress(RuntimeError):  # no folder can be written
            compiled.enable_caching()
            self.folder = compiled.stats.cache_path

    def holds(self, signature: Any, context: Any) -> bool:
        """Only loading would tell."""
        return True


add_cache = _Cache


def compile_once(compiled: Any) -> Any:
    """Copies cost only time."""
    return compiled


share = compile_once


def pin(arrays: Any) -> Any:
    return arrays


@numba.njit
def leading_zeros(word: int) -> int:
    count = 0
    while count < 64 and not (word >> (63 - count)) & 1:
        count += 1
    return count


@numba.njit
def trailing_zeros(word: int) -> int:
    count = 0
    while count < 64 and not (word >> count) & 1:
        count += 1
    return count


def walk(following: Any) -> Any:
    @numba.njit
    def members(bits: Any, end: int) -> Iterator[int]:
        last = following(bits, -1, end)
        while last >= 0:
            yield last
            last = following(bits, last, end)

    return members
