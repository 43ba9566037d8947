"""The import path under which the manual names `whole_problem`."""

from .agent.window import whole_problem

__all__ = ["whole_problem"]
