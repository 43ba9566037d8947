"""The ranges of a search: read, checked, and told apart into counts and real numbers."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from pydantic import ValidationError

from ..analysis.economics import assets, pieces
from ..components.weather import Floats
from ..errors import InputError
from ..scenarios.caps import LARGEST_NUMBER
from ..scenarios.scenario import Scenario
from ..scenarios.schema.root import ScenarioFile
from ..scenarios.settings import apply_settings, split_assignment
from .project import TIMES, with_all_built
from .search import Point, Range

_MOST_KEYS = 12
_PROBES = 40
_USUAL_OVER_PEAK = (10, 24)  # kW and kWh of one kind of equipment, for each kW of peak load
_FEWEST_COUNTS = 12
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


def read_ranges(
    scenario: Scenario, vary: Mapping[str, Any], lifetime: bool = False
) -> tuple[dict[str, Range], Scenario]:
    """The checked ranges, and a valid scenario in them that has all the equipment."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("there is nothing to size. Give --vary KEY=LOW..HIGH.")
    if len(vary) > _MOST_KEYS:
        raise InputError(f"vary has {len(vary)} keys, above the limit of {_MOST_KEYS}. Fix some.")
    ranges = {str(key): _range(scenario, str(key), ends) for key, ends in vary.items()}
    for key in (key for key in ranges if key.endswith(TIMES)):
        if not lifetime:
            raise InputError(f"vary: {key} matters only where each year is run. Add --lifetime.")
        last = scenario.economics.project_years - 1
        if key.endswith("built_in_year") and ranges[key].high == last + 1 > ranges[key].low + 1:
            ranges[key] = ranges[key]._replace(high=float(last))  # as in 0..20, for twenty years
        elif key.endswith("built_in_year") and ranges[key].high > last:
            raise InputError(
                f"vary: {key} runs to {ranges[key].high:g}, after the project's end. "
                f"Count from its start, and give at most {last}."
            )
    top = _example(scenario, ranges)
    example = with_all_built(scenario, top) if lifetime else scenario.with_settings(top)
    if not assets(example):
        raise InputError(
            f"{scenario.source}: no equipment has costs of ownership, so more of it would always "
            "be better. Give capital_cost_per_kw or capital_cost_per_kwh to what is sized."
        )
    ranges = {key: _with_usual_end(scenario, top, example, key, ranges[key]) for key in ranges}
    return _with_years_linked(_with_lumps_marked(scenario, ranges)), example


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
    return Range(low, high, whole, unordered=key.endswith(".bus"))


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


def _example(scenario: Scenario, *choices: Mapping[str, Range]) -> dict[str, float]:
    """Settings that the scenario accepts: the high ends of the first ranges, if it does."""
    places = np.random.default_rng(0).random((_PROBES, len(choices[0])))
    places[0], places[1] = 1.0, 0.5
    faults = []
    for ranges, row in product(choices, places):
        point = tuple(float(one.value(x)) for one, x in zip(ranges.values(), row, strict=True))
        try:
            scenario.with_settings(settings := settings_at(ranges, point))
            return settings
        except InputError as error:
            faults.append(error)
    raise faults[0]


def _with_usual_end(
    scenario: Scenario, top: dict[str, float], example: Scenario, key: str, given: Range
) -> Range:
    """With the size beyond which the equipment would dwarf the site's load."""

    def totals(site: Scenario) -> Floats:
        owned = [piece for _, piece in pieces(site)]
        ratings = (getattr(one, "rated_kw", getattr(one, "max_kw", None)) for one in owned)
        energies = (getattr(one, "capacity_kwh", None) for one in owned)
        return np.array(
            [sum(x for x in some if x and x < math.inf) for some in (ratings, energies)]
        )

    flexible_kw = sum(one.charge_kw for one in example.demands)
    usual = (float(example.load_kw.max()) + flexible_kw) * np.array(_USUAL_OVER_PEAK)
    growth = np.array([key.endswith("_kw"), key.endswith("_kwh")], float)  # for one of the key
    half = (top[key] + given.low) / 2
    with suppress(InputError):
        half = int(half) if given.whole else half
        change = totals(with_all_built(scenario, top)) - totals(
            with_all_built(scenario, top | {key: half})
        )
        growth = change / (top[key] - half) if change.any() else growth
    if not (usual.all() and (growth > 0).any()):
        return given
    span = float(f"{(usual[growth > 0] / growth[growth > 0]).min():.2g}")
    span = max(math.ceil(span), _FEWEST_COUNTS) if given.whole else span
    return given._replace(usual=max(given.low + span, 10 * given.low))


def _capital(scenario: Scenario) -> float:
    owned = [one.investment for one in assets(scenario)]
    years = scenario.economics.project_years
    return math.fsum(one.capital_cost + years * one.upkeep_per_year for one in owned)


def _with_lumps_marked(scenario: Scenario, ranges: dict[str, Range]) -> dict[str, Range]:
    usual = {key: one._replace(high=one.usual_high) for key, one in ranges.items()}
    whole_capital = _capital(with_all_built(scenario, _example(scenario, usual, ranges)))
    least = settings_at(usual, tuple(one.least for one in usual.values()))
    marked = dict(ranges)
    for key, one in usual.items():
        if one.low < one.least:
            with suppress(InputError):
                some, none = (with_all_built(scenario, least | fix) for fix in ({}, {key: 0.0}))
                lumpy = _capital(some) - _capital(none) > 1e-3 * whole_capital
                marked[key] = ranges[key]._replace(lumpy=lumpy)
    return marked


def _with_years_linked(ranges: dict[str, Range]) -> dict[str, Range]:
    """Building in the last year is much like doing without, so that is tried too, as a lump is."""
    keys, linked = list(ranges), dict(ranges)
    for key, one in ranges.items():
        year = f"{key.rpartition('.')[0]}.built_in_year"
        if year in ranges and one.low == 0 and not key.endswith(TIMES):
            linked[key] = one._replace(built=keys.index(year), lumpy=True)
    return linked
