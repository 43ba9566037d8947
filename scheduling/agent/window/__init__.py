"""A scenario as a `Problem`: the whole study at once, or a window from the true state."""

from .whole import whole_problem

__all__ = ["whole_problem"]
