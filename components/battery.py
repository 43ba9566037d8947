"""A battery: a storage that is the same in every step."""

from .storage import Storage


class Battery(Storage):
    kind = "battery"
