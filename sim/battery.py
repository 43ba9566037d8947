"""Batteries."""

from .storage import StorageSim


class BatterySim(StorageSim):
    name, model, essential = "battery", "Battery", ("stored_kwh",)
