"""Flexible loads."""

from .storage import StorageSim


class FlexibleLoadSim(StorageSim):
    """Power drawn is positive, and `owed_kwh` is what the span of the next step still lacks."""

    name, model, essential = "flexible_load", "FlexibleLoad", ("owed_kwh", "max_kw")
