"""Some of a scenario's steps, as a scenario of their own."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
from pydantic import BaseModel

from ..errors import ChronogridWarning, InputError
from .build.context import Context
from .build.parts import build_parts
from .inputs import Entry, Inputs
from .scenario import Scenario
from .schema.root import STORAGES, ScenarioFile


def part_of(whole: Scenario, first: int, steps: int, seed: int | None = None) -> Scenario:
    """So many steps from `first` on. Another `seed` draws the synthetic series again.

    The equipment and the meter begin as they do in the whole. A part asks for no final energy,
    leaves out the listed bids that it cuts, and gets its share of a bound on the whole study.
    """
    file = ScenarioFile.model_validate(whole.document)
    document = _with_lists_cut(file, whole.document, slice(first, first + steps))
    start = whole.times[first] if whole.time.timezone else whole.time.wall_clock[first].item()
    document["time"] |= {"start": start.isoformat(), "steps": steps}
    document["seed"] = whole.seed if seed is None else seed
    if steps < whole.steps:
        for storage in (one for kind in STORAGES for one in document.get(kind, ())):
            for key in ("final_kwh", "final_share"):
                storage.pop(key, None)
        for keys, rule in zip(document.get("constraint", ()), file.constraint, strict=True):
            for key in rule.given("at_most", "at_least") if rule.over == "study" else ():
                keys[key] = getattr(rule, key) * steps / whole.steps
    if whole.bidding is not None and whole.bidding.events:
        listed = zip(document["bidding"]["event"], file.bidding.event, strict=True)  # type: ignore[union-attr]
        document["bidding"]["event"] = [
            keys for keys, event in listed if _within(whole, event.start, event.hours, first, steps)
        ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ChronogridWarning)  # the whole has given them
        part = Scenario(**build_parts(document, _CutInputs(whole, first)))
    if whole.tariff is not None and part.tariff is not None:
        for name in ("import_price", "export_price"):
            meant = getattr(whole.tariff, name)[first : first + steps]
            if not np.allclose(getattr(part.tariff, name), meant):
                raise InputError(
                    f"{whole.source}: tariff: its {name} would differ in a part from step {first}. "
                    "Give the prices in the scenario itself, not in a tariff's file."
                )
    return part


def _within(whole: Scenario, start: datetime, hours: float, first: int, steps: int) -> bool:
    begin = whole.time.hours_until(start) - first * whole.step_hours
    return begin >= 0 and begin + hours <= steps * whole.step_hours


def _with_lists_cut(checked: Any, given: Any, steps: slice, is_series: bool = False) -> Any:
    """A copy of the keys as `given`, in which each series that is a list has only these steps."""
    if isinstance(checked, BaseModel) and isinstance(given, dict):
        fields = type(checked).model_fields
        return {
            key: _with_lists_cut(getattr(checked, key), value, steps, _takes_series(fields[key]))
            if key in fields
            else value
            for key, value in given.items()
        }
    if isinstance(checked, dict) and is_series:
        return {key: _with_lists_cut(checked[key], one, steps, True) for key, one in given.items()}
    if isinstance(given, list) and isinstance(checked, list | tuple):
        if is_series:
            return given[steps]
        if given and isinstance(checked[0], BaseModel):
            return [_with_lists_cut(*pair, steps) for pair in zip(checked, given, strict=True)]
    return given


def _takes_series(field: Any) -> bool:
    return "<list>" in str(field.annotation)  # the tag of a series' form


class _CutInputs(Inputs):
    """Answers from the whole's entries, so that no file is read again from its first row."""

    def __init__(self, whole: Scenario, first: int) -> None:
        super().__init__(whole.source, whole.inputs.folder, whole.inputs.used)
        self.files = dict(whole.inputs.files)
        self._whole = Context(whole.time, whole.seed, whole.inputs.derive())
        self._first = first

    def remember(self, request: Any, steps: int, make: Callable[[], Entry]) -> Entry:
        def cut() -> Entry:
            with suppress(LookupError):
                known = self._whole.remember(request[0], _unknown)
                rows = slice(self._first, self._first + steps)
                arrays = {name: values[rows].copy() for name, values in known.arrays.items()}
                return Entry(arrays, known.facts, known.content, known.notes)
            return make()  # drawn from another seed, or worked out from the part's own series

        return super().remember(request, steps, cut if steps else make)


def _unknown() -> Entry:
    raise LookupError
