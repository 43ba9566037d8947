"""The import path under which released manuals name `Room`."""

from .bus.dispatch import Room

__all__ = ["Room"]
