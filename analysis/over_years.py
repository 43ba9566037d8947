"""Summaries of a project's years: their mean, and those of years between some that were run."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..components.weather import Floats

Row = dict[str, Any]
_Path = tuple[str, ...]
_WORSE, _ROUNDING_SHARE = 1.5, 1e-6


def mean_year(runs: Sequence[Row]) -> Row:
    """Each number's mean; a piece of equipment's is over the years in which it serves."""
    paths, table = _table(runs)
    known = ~np.isnan(table)
    mean = np.nansum(table, axis=0) / np.where(known.any(0), known.sum(0), np.nan)
    return _summary(runs, paths, table, mean) | {
        "violations": [f"year {run['year']}: {one}" for run in runs for one in run["violations"]],
        "notes": list(dict.fromkeys(note for run in runs for note in run["notes"])),
        "warnings": _warnings(runs),
    }


def short_years(years: Sequence[Row]) -> list[int]:
    """Those in which clearly more of the load goes unserved than in the first."""
    shares = [year["unserved_share_of_load"] for year in years]
    level = max(_WORSE * shares[0], _ROUNDING_SHARE)
    return [year for year, share in enumerate(shares, start=1) if share > level]


def _warnings(runs: Sequence[Row]) -> list[str]:
    """The first of each kind: the same one comes every year, with other numbers in it."""
    kinds: dict[str, str] = {}
    for run in runs:
        for text in run.get("warnings", ()):
            when = f"In year {run['year']}: " * (run is not runs[0])
            kinds.setdefault(re.sub(r"[\d.,]+", "", text), when + text)
    return list(kinds.values())


def years_between(runs: Sequence[Row]) -> list[Row]:
    """Every year from the first of these to the last, by monotone cubic interpolation.

    No figure then lies outside those of the years that were run.
    """
    from scipy.interpolate import PchipInterpolator

    ran = {run["year"]: run for run in runs}
    years = range(min(ran), max(ran) + 1)
    if len(years) == len(ran):
        return list(runs)
    paths, table = _table(runs)
    values = PchipInterpolator(list(ran), np.nan_to_num(table))(years)
    values[:, np.isnan(table).any(0)] = np.nan
    return [
        ran.get(year)
        or _summary(runs, paths, table, row)
        | {"year": year, "violations": [], "interpolated": True}
        for year, row in zip(years, values, strict=True)
    ]


def leaves_of(table: Mapping[str, Any], path: _Path = ()) -> Iterator[tuple[_Path, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from leaves_of(value, (*path, key))
        else:
            yield (*path, key), value


def _table(runs: Sequence[Row]) -> tuple[list[_Path], Floats]:
    """[run, number]. One that a run lacks is 0, but nan for equipment and where it is None."""
    flat = [dict(leaves_of(run)) for run in runs]
    paths = list({path: 0 for one in flat for path in one if type(one[path]) in (int, float)})
    rows = [[one.get(p, None if p[0] == "equipment" else 0) for p in paths] for one in flat]
    return paths, np.array(rows, float)


def _summary(runs: Sequence[Row], paths: list[_Path], table: Floats, values: Floats) -> Row:
    """With these numbers, and the rest as the last run that has it. What all share stays exact."""
    leaves = {path: value for run in runs for path, value in leaves_of(run) if value != {}}
    for path, value, shared in zip(paths, values.tolist(), (table == table[0]).all(0), strict=True):
        if not shared:
            leaves[path] = None if value != value else value
    summary: Row = {key: {} for key, value in runs[-1].items() if isinstance(value, Mapping)}
    for (*outer, key), value in leaves.items():
        inner = summary
        for name in outer:
            inner = inner.setdefault(name, {})
        inner[key] = value
    return summary
