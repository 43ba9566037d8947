"""The one way in which kernels are compiled and cached."""

import functools
import hashlib
import inspect
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

from ..components import physics

hooks: Any
try:
    from . import numba_hooks as hooks
except Exception:  # a later numba, or NUMBA_DISABLE_JIT: slower, with the same results
    from . import numba_plain as hooks

pin, walk = hooks.pin, hooks.walk
leading_zeros, trailing_zeros = hooks.leading_zeros, hooks.trailing_zeros

_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\w*)", re.MULTILINE)
_PACKAGE = __name__.partition(".")[0]

# Kernels call the very functions that Python does.
for _, _function in inspect.getmembers(physics, inspect.isfunction):
    register_jitable(forceinline=True, error_model="numpy", **hooks.LEAN)(_function)


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit`, cached on disk and free of the GIL. Use it bare, or with numba's options.

    Where the package's folder is read-only, numba keeps the cache in the user's cache folder.
    """
    if function is None:
        return functools.partial(kernel, **options)
    compiled = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    # numba watches a kernel's own file only, and would keep stale copies of what it calls.
    hooks.stamp_cache(compiled, _stamp(Path(inspect.getfile(function))))
    return compiled


def entry(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so is spared the counting of references."""
    return _compile_once(kernel(function, **hooks.LEAN))


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """Like `entry`, but for other kernels alone to call, which makes it quicker to compile."""
    return _compile_once(kernel(function, **hooks.INNER, **options))


def hot(function: Callable[..., Any]) -> Any:
    """Like `inner`, for the innermost loops: always inlined, and never to be given a NaN."""
    return inner(function, forceinline=True, fastmath={"nnan", "nsz", "arcp"})


def _compile_once(compiled: Any) -> Any:
    hooks.compile_once(compiled)
    return compiled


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


class _CompileNotice(event.Listener):
    """Explains the first run's wait. numba raises the event only when its cache misses."""

    given = False

    def on_start(self, event: Any) -> None:
        if not self.given and event.data["dispatcher"].py_func.__module__.startswith(_PACKAGE):
            self.given = True
            print("Compiling the scheduling core. Later runs reuse it.", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
