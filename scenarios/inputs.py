"""What a scenario took from files or drew at random, kept so that it can travel without them."""

import base64
import hashlib
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..components.weather import Floats

BUILTIN_FOLDER = Path(__file__).parent / "builtin"


def digest(*arrays: Floats) -> str:
    """A short stand-in for arrays in a request."""
    return hashlib.sha256(b"".join(values.tobytes() for values in arrays)).hexdigest()


@dataclass(frozen=True)
class Entry:
    """The outcome of one reading or draw."""

    arrays: Mapping[str, Floats] = field(default_factory=dict)  # a value, or a row, per step
    facts: Mapping[str, Any] = field(default_factory=dict)  # plain JSON
    content: bytes | None = None  # a whole file
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for values in self.arrays.values():
            values.flags.writeable = False

    @property
    def steps(self) -> int | None:
        return next((len(values) for values in self.arrays.values()), None)


class Inputs:
    """Entries by the fingerprint of what was asked for.

    `folder` is None for a scenario that came out of a result or from another machine: that one
    has only the entries which it was built with, and opens no file.
    """

    def __init__(
        self, source: str, folder: Path | None, known: Mapping[str, Entry] | None = None
    ) -> None:
        self.source = source
        self.folder = folder
        self.known = dict(known or {})
        self.used: dict[str, Entry] = {}
        self.files: dict[str, Path] = {}  # by the name that the scenario gives
        self.remarks: list[str] = []
        self.restored = False  # whether it is as it was stored, with no setting changed since

    @property
    def notes(self) -> tuple[str, ...]:
        from_files = [note for entry in self.used.values() for note in entry.notes]
        return tuple(dict.fromkeys(from_files + self.remarks))

    def remember(self, request: Any, steps: int, make: Callable[[], Entry]) -> Entry:
        """The entry for `request` (plain JSON), from `make` unless it is known already."""
        text = json.dumps(request, sort_keys=True, default=str)
        fingerprint = hashlib.sha256(text.encode()).hexdigest()[:16]
        entry = self.used.get(fingerprint) or self.known.get(fingerprint)
        if entry is None or (entry.steps or steps) < steps:
            entry = make()
        elif (entry.steps or steps) > steps:
            cut = {name: values[:steps].copy() for name, values in entry.arrays.items()}
            entry = Entry(cut, entry.facts, entry.content, entry.notes)
        self.used[fingerprint] = entry
        return entry

    def derive(self) -> "Inputs":
        """Inputs for a changed scenario, which reads again only what has changed."""
        derived = Inputs(self.source, self.folder, self.used)
        derived.files = dict(self.files)
        return derived

    def to_data(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        entries = {}
        arrays: dict[str, Floats] = {}
        for fingerprint, entry in self.used.items():
            entries[fingerprint] = {
                "arrays": list(entry.arrays),
                "parts": {name: one.shape[1] for name, one in entry.arrays.items() if one.ndim > 1},
                "facts": dict(entry.facts),
                "content": None
                if entry.content is None
                else base64.b64encode(entry.content).decode(),
                "notes": list(entry.notes),
            }
            arrays |= {f"{name}-{fingerprint}": one.ravel() for name, one in entry.arrays.items()}
        return {"source": os.path.basename(self.source), "inputs": entries}, arrays

    @staticmethod
    def from_data(record: Mapping[str, Any], arrays: Mapping[str, Floats]) -> "Inputs":
        def array(name: str, fingerprint: str) -> Floats:
            values = np.array(arrays[f"{name}-{fingerprint}"], float)
            parts = record["inputs"][fingerprint].get("parts", {}).get(name)
            return values.reshape(-1, parts) if parts else values

        known = {
            fingerprint: Entry(
                {name: array(name, fingerprint) for name in one["arrays"]},
                one["facts"],
                None if one["content"] is None else base64.b64decode(one["content"]),
                tuple(one["notes"]),
            )
            for fingerprint, one in record["inputs"].items()
        }
        inputs = Inputs(record["source"], None, known)
        inputs.restored = True
        return inputs
