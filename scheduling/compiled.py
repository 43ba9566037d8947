"""What the methods' kernels are written with."""

import inspect

from numba.extending import register_jitable

from ..components import physics
from ..components.compiling.kernels import entry, hooks, hot, inner, kernel, shared

__all__ = ["entry", "hot", "inner", "kernel", "shared"]

pin, walk = hooks.pin, hooks.walk
leading_zeros, trailing_zeros = hooks.leading_zeros, hooks.trailing_zeros

# Kernels call the very functions that Python does.
for _, _function in inspect.getmembers(physics, inspect.isfunction):
    register_jitable(forceinline=True, error_model="numpy", **hooks.LEAN)(_function)
