"""A project's years as scenarios, one after another, each with the wear of those before it."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from ..analysis.economics import Asset, lives, pieces, use_so_far
from ..analysis.over_years import years_between
from ..components.investment import YEAR_HOURS, studies_per_year
from ..errors import ChronogridWarning, InputError
from ..scenarios.build.years import RATES, owned_sections
from ..scenarios.part import part_of
from ..scenarios.scenario import Scenario
from ..scenarios.schema.root import ScenarioFile
from .job import Outcome, error_of

RunAll = Callable[[list[Scenario]], list[Outcome]]

TIMES = ("built_in_year", "retired_in_year")
_LONGEST_GAP_YEARS = 7  # between two that are run, where the rest are interpolated
_LEAST_HEALTH = 1e-3
_SLIGHT_PENALTY, _STEEP = 0.01, 4  # a share of the objective, and a ratio between two samples


class Project:
    """Every year has the scenario's weather, calendar and draws; a longer one gives its own."""

    def __init__(self, scenario: Scenario) -> None:
        self.terms = scenario.economics
        self.spans = _whole_years(scenario)
        self.all_built = with_all_built(scenario)
        tables = {section.name: (place, section) for place, section in _sections(scenario)}
        self._places: dict[str, str] = {}  # by each piece's name, like the next
        self._sections: dict[str, Any] = {}
        self.equipment = []
        for asset, piece in pieces(self.all_built):
            # A table may give several pieces, whose names are its own with an ending.
            own = [name for name in tables if f"{asset.group}_".startswith(f"{name}_")]
            if own := [name for name in own if tables[name][0].startswith(f"{asset.kind}.")]:
                self._places[asset.name], keys = tables[max(own, key=len)]
                self._sections[asset.name] = keys
                timed = asset.investment.during(
                    keys.built_in_year, keys.retired_in_year or math.inf
                )
                self.equipment.append((asset._replace(investment=timed), piece))
        self.ageing = [pair for pair in self.equipment if getattr(pair[1], "ages", False)]

    def run(self, run_all: RunAll, at_once: int = 1, sampled: bool = False) -> list[Outcome]:
        """An outcome for each year. Years that are alike are run once.

        With `sampled`, only enough are run to interpolate the rest.
        """
        runs: list[Outcome] = []
        known: dict[Hashable, Outcome] = {}

        def outcomes(years: Sequence[int], before: Sequence[Outcome]) -> list[Outcome]:
            settings = {year: self._settings(year, before) for year in years}
            looks = {year: self._looks(year, settings[year]) for year in years}
            new = {looks[year]: year for year in reversed(years) if looks[year] not in known}
            due = sorted(new.values())
            for year, outcome in zip(
                due, run_all([self._scenario(year, settings[year]) for year in due]), strict=True
            ):
                if "error" in outcome:
                    raise error_of([outcome], f"in year {year}: {outcome['error']}")
                known[looks[year]] = outcome
            return [known[looks[year]] | {"year": year} for year in years]

        last = self.terms.project_years
        while (done := len(runs)) < last:
            if not sampled:
                count = 1 if self.ageing else at_once
                runs += outcomes(range(done + 1, min(done + count, last) + 1), runs)
                continue
            samples = outcomes([done + 1], runs)
            runs += samples
            while year := _year_of_a_kink(samples) or self._next_sample(runs, len(samples)):
                samples += outcomes([year], runs + runs[-1:] * (year - 1 - len(runs)))
                samples.sort(key=lambda run: run["year"])
                runs[done:] = years_between(samples)
        return runs

    def _next_sample(self, runs: list[Outcome], samples: int) -> int | None:
        """A later year, with nothing built, retired or renewed on the way. None before that."""
        now, last = len(runs), self.terms.project_years
        expected = runs + runs[-1:] * (last - now)
        end, fleet = now, self._fleet(now, expected)
        while end < last and self._fleet(end + 1, expected) == fleet:
            end += 1
        if end == now:
            return None
        gaps = max(math.ceil((end - now) / _LONGEST_GAP_YEARS), 2 if samples == 1 else 1)
        return now + math.ceil((end - now) / gaps)

    def _fleet(self, year: int, runs: Sequence[Outcome]) -> Hashable:
        """What serves in this year, and how often each thing that fades has been renewed."""
        fleet: list[Any] = [(year - 1) % len(self.spans)]
        for asset, piece in self.equipment:
            if asset.investment.serves_in(year):
                fades = getattr(piece, "ages", False) or self.plant_fade(asset)
                lived = lives(asset, runs[: year - 1]) if fades else None
                fleet.append((asset.name, lived and len(lived.replaced_at) + lived.ended))
        return tuple(fleet)

    def plant_fade(self, asset: Asset) -> float:
        return self._sections[asset.name].fade_per_year if asset.kind in ("wind", "pv") else 0.0

    def _looks(self, year: int, settings: dict[str, Any]) -> Hashable:
        """Equal for years whose scenarios are."""
        serving = [asset for asset, _ in self.equipment if asset.investment.serves_in(year)]
        changes = any(getattr(self.terms, rate) for rate in RATES)
        changes |= any(map(self.plant_fade, serving))
        names = tuple(asset.name for asset in serving)
        return changes * year, (year - 1) % len(self.spans), names, tuple(settings.items())

    def _scenario(self, year: int, settings: dict[str, Any]) -> Scenario:
        with _quietly():
            try:
                span = self.spans[(year - 1) % len(self.spans)]
                return span.with_settings({"economics.year": year, **settings})
            except InputError as error:
                raise InputError(f"in year {year}: {error}") from None

    def _settings(self, year: int, runs: Sequence[Outcome]) -> dict[str, Any]:
        """The state in which the years before leave each store that ages."""
        settings: dict[str, Any] = {}
        for asset, store in self.ageing:
            if asset.investment.serves_in(year) and asset.investment.serves_in(year - 1):
                section, keys = self._sections[asset.name], _worn(asset, store, runs[: year - 1])
                for name in ("initial", "final"):
                    if f"{name}_kwh" in keys and section.given(f"{name}_share"):
                        keys[f"{name}_share"] = None
                settings |= {f"{self._places[asset.name]}.{key}": keys[key] for key in keys}
        return settings


def _year_of_a_kink(samples: Sequence[Outcome]) -> int | None:
    """One between two samples where the penalty sets in or ends, which no smooth curve follows."""
    for one, other in pairwise(samples):
        low, high = sorted((one["penalty"], other["penalty"]))
        matters = high > _SLIGHT_PENALTY * abs(one["objective"])
        if other["year"] - one["year"] > 1 and matters and high > _STEEP * low:
            return (one["year"] + other["year"] + 1) // 2
    return None


def health_after(asset: Asset, store: Any, runs: Sequence[Outcome]) -> float:
    """Of a store against a new one, after these years."""
    lived = lives(asset, runs)
    yearly_kwh = [
        run["equipment"].get(asset.name, {}).get("discharge_kwh", 0.0)
        * studies_per_year(run["hours"])
        for run in runs
    ]
    times, given_kwh = use_so_far(asset, runs, yearly_kwh)
    initial = asset.investment.initial_health  # against which the store measures its health
    since, health = (lived.replaced_at[-1], 1 / initial) if lived.replaced_at else (times[0], 1.0)
    hours = (times[-1] - since) * YEAR_HOURS
    mean_kw = (given_kwh[-1] - np.interp(since, times, given_kwh)) / hours
    return float(store.health_after(health, mean_kw, hours)) * initial


def _worn(asset: Asset, store: Any, runs: Sequence[Outcome]) -> dict[str, Any]:
    lived, initial = lives(asset, runs), asset.investment.initial_health
    if lived.ended:
        return {"initial_health": 1.0, "initial_age_years": 0.0, "initial_cycles": 0.0}
    floor_kwh, new_kwh = store.floor_kwh, store.max_kwh / initial
    # One that has faded to its floor is of no more use, and fades no further.
    least = max(store.min_health * initial, floor_kwh / (new_kwh or 1), _LEAST_HEALTH)
    health = min(max(health_after(asset, store, runs), least), 1.0)
    keys = {"initial_health": health, "initial_age_years": lived.age_years, "min_health": least}
    if store.life_cycles < math.inf:
        keys["initial_cycles"] = lived.wear * store.life_cycles
    # It begins and ends each year as full as in the first, as a share of the room that is left.
    room_kwh = store.max_kwh - floor_kwh
    share = min((new_kwh * health - floor_kwh) / room_kwh, 1.0) if room_kwh > 0 else 0.0
    for name in ("initial_kwh", "final_kwh"):
        if (kwh := getattr(store, name)) is not None and kwh > floor_kwh:
            keys[name] = floor_kwh + (kwh - floor_kwh) * max(share, 0.0)
    return keys


def _sections(scenario: Scenario) -> Iterator[tuple[str, Any]]:
    """Each owned table, with the beginning of its dotted keys."""
    sections = list(owned_sections(ScenarioFile.model_validate(scenario.document)))
    names = {(kind, section.name) for kind, _, section in sections}
    for kind, number, section in sections:
        # A key takes a number for a name first, where some table has that name.
        yield (
            f'{kind}."{section.name}"' if (kind, str(number)) in names else f"{kind}.{number}",
            section,
        )


def with_all_built(scenario: Scenario, settings: Mapping[str, Any] | None = None) -> Scenario:
    """With these settings, and with all the equipment that the project ever has."""
    with _quietly():
        scenario = scenario.with_settings(settings) if settings else scenario
        times = {
            f"{place}.{key}": None
            for place, section in _sections(scenario)
            for key in section.given(*TIMES)
        } | ({"economics.year": 1} if scenario.economics.year > 1 else {})
        return scenario.with_settings(times) if times else scenario


def keys_of_years(scenario: Scenario) -> list[str]:
    """Those that it has of the keys which make a project's years differ."""
    keys = [name for name in RATES if getattr(scenario.economics, name)]
    for kind, items in scenario.document.items():
        names = [*TIMES, *["fade_per_year"] * (kind in ("wind", "pv"))]
        for item in items if isinstance(items, list) else ():
            keys += [name for name in names if isinstance(item, dict) and item.get(name)]
    return list(dict.fromkeys(keys))


def _whole_years(scenario: Scenario) -> list[Scenario]:
    """Each whole year of a scenario that has two or more. Else it stands for a year as it is."""
    time = scenario.time
    start = time.wall_clock[0]
    month = start.astype("datetime64[M]")
    months = month + 12 * np.arange(int(time.hours / YEAR_HOURS) + 1)
    anniversaries = months.astype("datetime64[m]") + (start - month)
    after = time.wall_clock[-1] + np.timedelta64(time.step_minutes, "m")
    edges = np.searchsorted(time.wall_clock, anniversaries[anniversaries <= after]).tolist()
    if len(edges) < 3:
        return [scenario]
    edges = edges[: scenario.economics.project_years + 1]
    return [part_of(scenario, first, end - first) for first, end in pairwise(edges)]


@contextmanager
def _quietly() -> Iterator[None]:
    """The scenario that it is made from has given the warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ChronogridWarning)
        yield
