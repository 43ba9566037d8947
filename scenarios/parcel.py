"""A scenario on its way to a simulator, which may be in another process."""

import base64
import os
from typing import Any

import numpy as np

from .load import load_scenario
from .scenario import Scenario


def pack_scenario(scenario: Scenario) -> dict[str, Any]:
    """Plain JSON that holds the scenario bit for bit, so that the receiver needs no file."""
    record, arrays = scenario.to_data()
    series = {
        name: base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()
        for name, values in arrays.items()
    }
    return {"record": record, "series": series}


def open_scenario(source: Scenario | str | os.PathLike[str] | dict[str, Any]) -> Scenario:
    """The scenario that `World.start` was given: itself, packed, or what `load_scenario` takes."""
    if isinstance(source, Scenario):
        return source
    if isinstance(source, dict) and source.keys() == {"record", "series"}:
        arrays = {
            name: np.frombuffer(base64.b64decode(text), "<f8")
            for name, text in source["series"].items()
        }
        return Scenario.from_data(source["record"], arrays)
    return load_scenario(source)
