"""The one way in which kernels are compiled and cached."""

import functools
import hashlib
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from .sharing import take_turns, warn_of_no_cache

hooks: Any
try:
    from . import hooks
except Exception:  # a later numba, or NUMBA_DISABLE_JIT: slower, with the same results
    from . import plain as hooks

COMPILES = not vars(numba.config)["DISABLE_JIT"]
_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\w*)", re.MULTILINE)
# Stated, or a kernel would take them from whichever caller happens to be compiled first.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": False, "forceinline": False}


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit`, cached on disk and free of the GIL. Use it bare, or with numba's options.

    Where the package's folder is read-only, numba keeps the cache in the user's cache folder.
    """
    if function is None:
        return functools.partial(kernel, **options)
    compiled = numba.njit(**{"nogil": True, **_OPTIONS, **options})(function)
    if not COMPILES:
        return compiled
    # numba watches a kernel's own file only, and would keep stale copies of what it calls.
    cache = hooks.add_cache(compiled, _stamp(Path(inspect.getfile(function))))
    if cache.folder is None and not cache.filled:
        warn_of_no_cache()
    take_turns(compiled, cache)
    return compiled


def entry(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing: it counts no references, and is quicker to compile."""
    return hooks.compile_once(kernel(function, **hooks.ENTRY))


def shared(function: Callable[..., Any]) -> Any:
    """A large entry that several other entries reach. They share its machine code."""
    return hooks.share(hooks.compile_once(kernel(function, **hooks.SHARED)))


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """Allocates nothing, and is for other kernels alone to call. It is compiled as part of them."""
    return hooks.compile_once(numba.njit(**{**_OPTIONS, **hooks.INNER, **options})(function))


def hot(function: Callable[..., Any]) -> Any:
    """Like `inner`, for the innermost loops: always inlined, and never to be given a NaN."""
    return inner(function, forceinline=True, fastmath={"nnan", "nsz", "arcp"})


def has_cache() -> bool:
    """Whether what is compiled can be kept for later runs."""
    if not COMPILES:
        return True
    return hooks.add_cache(numba.njit(has_cache), b"").folder is not None


@functools.cache
def _stamp(path: Path) -> bytes:
    """A digest of a source file and of all that it imports from this package."""
    source = path.read_bytes()
    digest = hashlib.sha256(source)
    for dots, module, name in _RELATIVE_IMPORT.findall(source.decode()):
        place = path.parents[len(dots) - 1].joinpath(*module.split("."))
        for imported in (place.with_suffix(".py"), place / f"{name}.py"):
            if imported.is_file():
                digest.update(_stamp(imported))
    return digest.digest()
