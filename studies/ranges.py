"""The ranges of a search: read, checked, and told apart into counts and real numbers."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from pydantic import ValidationError

from ..analysis.economics import assets
from ..errors import InputError
from ..scenarios.caps import LARGEST_NUMBER
from ..scenarios.scenario import Scenario
from ..scenarios.schema.root import ScenarioFile
from ..scenarios.settings import apply_settings, split_assignment
from .search import Point, Range

_MOST_KEYS = 12
_PROBES = 40
_RANGE = re.compile(r"(.*?[^.])\.\.([^.].*)")


def parse_ranges(texts: Iterable[str] | None) -> dict[str, tuple[float, float]]:
    """Each key's ends, from `KEY=LOW..HIGH` texts."""
    vary = {}
    for key, text in map(split_assignment, texts or ()):
        if key in vary:
            raise InputError(f"--vary has {key} twice. Give each key once.")
        if found := _RANGE.fullmatch(text):
            with suppress(ValueError):
                vary[key] = float(found[1]), float(found[2])
        if key not in vary:
            raise InputError(
                f'--vary "{key}={text}" is no range. Write KEY=LOW..HIGH, as in {key}=0..500. '
                "For a list of values, use `sweep`."
            )
    return vary


def read_ranges(scenario: Scenario, vary: Mapping[str, Any]) -> tuple[dict[str, Range], Scenario]:
    """The checked ranges, and a valid scenario in them that has all the equipment."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("there is nothing to size. Give --vary KEY=LOW..HIGH.")
    if len(vary) > _MOST_KEYS:
        raise InputError(f"vary has {len(vary)} keys, above the limit of {_MOST_KEYS}. Fix some.")
    ranges = {str(key): _range(scenario, str(key), ends) for key, ends in vary.items()}
    example = _example(scenario, ranges)
    if not assets(example):
        raise InputError(
            f"{scenario.source}: no equipment has costs of ownership, so more of it would always "
            "be better. Give capital_cost_per_kw or capital_cost_per_kwh to what is sized."
        )
    return _with_lumps_marked(scenario, ranges, _capital(example)), example


def settings_at(ranges: Mapping[str, Range], point: Point) -> dict[str, float]:
    pairs = zip(ranges.items(), point, strict=True)
    return {key: int(value) if one.whole else float(value) for (key, one), value in pairs}


def _range(scenario: Scenario, key: str, ends: Any) -> Range:
    if isinstance(ends, str):
        ends = parse_ranges([f"key={ends}"])["key"] if _RANGE.fullmatch(ends) else ()
    pair = list(ends) if isinstance(ends, tuple | list | np.ndarray) else []
    if len(pair) != 2 or not all(isinstance(x, Real) and not isinstance(x, bool) for x in pair):
        raise InputError(f"vary: {key} has no range. Give its two ends, as (0, 500).")
    low, high = map(float, pair)
    if not (abs(low) <= LARGEST_NUMBER and abs(high) <= LARGEST_NUMBER):
        raise InputError(f"vary: {key} is {low:g}..{high:g}. Give a finite number for each end.")
    if high - low <= 1e-9 * max(abs(high), 1.0):
        raise InputError(
            f"vary: {key} has the empty range {low:g}..{high:g}. Give LOW below HIGH, "
            "or fix the key with --set."
        )
    whole = _is_count(scenario, key)
    if whole and (low % 1 or high % 1):
        raise InputError(f"vary: {key} is a count, but has {low:g}..{high:g}. Give whole numbers.")
    if low < 0:  # no size is negative, and the search would only find that out bit by bit
        _refuse_if_out_of_range(scenario, key, low)
    return Range(low, high, whole)


def _faults(scenario: Scenario, key: str, value: float) -> set[str]:
    try:
        ScenarioFile.model_validate(
            apply_settings(scenario.document, {key: value}, scenario.source)
        )
    except ValidationError as error:
        return {fault["type"] for fault in error.errors()}
    return set()


def _is_count(scenario: Scenario, key: str) -> bool:
    return "int_from_float" in _faults(scenario, key, 1.5)


def _refuse_if_out_of_range(scenario: Scenario, key: str, value: float) -> None:
    if _faults(scenario, key, value) & {"greater_than", "greater_than_equal"}:
        scenario.with_settings({key: value})


def _example(scenario: Scenario, ranges: Mapping[str, Range]) -> Scenario:
    places = np.random.default_rng(0).random((_PROBES, len(ranges)))
    places[0], places[1] = 1.0, 0.5
    faults = []
    for row in places:
        point = tuple(float(one.value(x)) for one, x in zip(ranges.values(), row, strict=True))
        try:
            return scenario.with_settings(settings_at(ranges, point))
        except InputError as error:
            faults.append(error)
    raise faults[0]


def _capital(scenario: Scenario) -> float:
    owned = [one.investment for one in assets(scenario)]
    years = scenario.economics.project_years
    return math.fsum(one.capital_cost + years * one.upkeep_per_year for one in owned)


def _with_lumps_marked(
    scenario: Scenario, ranges: dict[str, Range], whole_capital: float
) -> dict[str, Range]:
    least = settings_at(ranges, tuple(one.least for one in ranges.values()))
    marked = dict(ranges)
    for key, one in ranges.items():
        if one.low < one.least:
            with suppress(InputError):
                some, none = (scenario.with_settings(least | fix) for fix in ({}, {key: 0.0}))
                lumpy = _capital(some) - _capital(none) > 1e-3 * whole_capital
                marked[key] = one._replace(lumpy=lumpy)
    return marked
