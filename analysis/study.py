"""The outcomes of studies, as fields of plain JSON."""

import importlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from . import sheets
from .storage.files import PathLike
from .storage.study_file import read_study, write_study
from .storage.workbook import Sheets, write_workbook

if TYPE_CHECKING:
    import pandas as pd

    from ..scenarios.scenario import Scenario

Row = dict[str, Any]

_KINDS: dict[str, Any] = {}  # each class of study, by its name in a file
_IN_OWN_FILES = ("lifetime", "adequacy")  # the kind, and its module beside this one

_MOST_FAULTS = 100  # in a workbook's summary
_LONGEST_LIST = 24  # among the inputs; a longer one is only counted
_MONEY = ("objective", "cost", "penalty")
_WORTH = (
    *("saving", "saving_share", "capital_cost", "net_present_cost"),
    *("levelised_cost_per_kwh", "payback_years", "internal_rate_of_return"),
)
_OPERATION = (
    *("fuel_l", "co2_kg", "renewable_share", "wind_utilisation", "curtailed_kwh", "battery_cycles"),
    *("starts", "unserved_kwh", "dumped_kwh", "reserve_shortfall_kwh"),
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Study:
    """A kind of study adds fields of plain JSON, a `table`, and its part of the workbook."""

    name: str
    currency: str
    assumptions: list[str]
    rows: list[Row]  # each run's summary, or its "error"
    inputs: dict[str, Any] = field(default_factory=dict)  # the scenario's keys, with dots

    def __init_subclass__(cls) -> None:
        _KINDS.setdefault(cls.__name__.lower(), cls)

    @property
    def table(self) -> "pd.DataFrame":
        raise NotImplementedError

    @property
    def failures(self) -> list[Row]:
        return [row for row in self.rows if "error" in row]

    def save(self, path: PathLike) -> None:
        """Write a file for `open_study` and `chronogrid report`."""
        write_study(path, type(self).__name__.lower(), asdict(self))

    def to_excel(self, path: PathLike) -> None:
        """Write a workbook: a summary, the study's tables with charts, inputs and assumptions."""
        sheets.check_name(path)
        own = dict(self._sheets())
        own["Summary"] = [
            *own["Summary"],
            *sheets.prose("Runs that failed or broke a rule", faults_of(self)[:_MOST_FAULTS]),
        ]
        given = sheets.inputs(self.inputs, [*self.assumptions, *notes_of(self)], self.currency)
        write_workbook(path, own | {"Inputs": given})

    def _sheets(self) -> Sheets:
        """The workbook but for its inputs. The first sheet is "Summary"."""
        from . import workbooks  # it loads Plotly

        return getattr(workbooks, f"{type(self).__name__.lower()}_sheets")(self)

    def _table(self, leading: Sequence[Row], figures: Sequence[str]) -> "pd.DataFrame":
        import pandas as pd

        table = pd.DataFrame(leading)
        for name in (*_MONEY, *figures, *_OPERATION):
            if name in _MONEY or any(name in row for row in self.rows):
                table[name] = np.array([row.get(name) for row in self.rows], dtype=float)
        found = [len(row["violations"]) if "violations" in row else None for row in self.rows]
        table["violations"] = pd.array(found, dtype="Int64")
        table["error"] = [row.get("error", "") for row in self.rows]
        return table

    def __repr__(self) -> str:
        counts = f"{len(self.rows)} runs, {len(self.failures)} failed"
        return f"<{type(self).__name__} of {self.name!r}: {counts}>"


@dataclass(frozen=True, kw_only=True, repr=False)
class OverWeather(Study):
    """A study of one design that may be run in many years of weather."""

    p50: Row | None = None
    p90: Row | None = None
    worst_year: Row | None = None
    weather_years: list[Row] = field(default_factory=list)
    weather_remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True, repr=False)
class Sweep(Study):
    """The runs of `sweep`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each run: its settings, then its figures.
    rows : list of dict
        Each run's summary with its `settings`, or its `error`; `failures` has the latter alone.
    keys : list of str
        The keys that were varied.
    base : int
        The row from which savings and payback are measured.
    best : int or None
        The row that costs least, with its penalty and any costs of ownership.

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> chronogrid.sweep(day, {"seed": [1, 2]}, workers=0).table["seed"].tolist()
    [1, 2]
    """

    keys: list[str]
    base: int
    best: int | None

    @property
    def table(self) -> "pd.DataFrame":
        """A row per run: its settings, then its figures."""
        leading = [
            ({} if row["variant"] is None else {"variant": row["variant"]})
            | {key: _cell(row["settings"][key]) for key in self.keys}
            for row in self.rows
        ]
        return self._table(leading, _WORTH)


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison(Study):
    """The runs of `compare`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each run: its method and seed, then its figures.
    rows : list of dict
        Each run's summary, or its `error`.
    seeds : list of int
    methods : dict
        Each method's figures over the seeds, with their intervals.
    foresight : list of float or None
        Each seed's objective, knowing the future.

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> chronogrid.compare(day, ["fast", "npb"], seeds=1, workers=0).table["method"].tolist()
    ['fast', 'npb', 'perfect foresight']
    """

    seeds: list[int]
    methods: dict[str, Row]
    foresight: list[float | None] | None

    @property
    def table(self) -> "pd.DataFrame":
        """A row per run: its method and seed, then its figures."""
        keys = [key for key in ("method", "weather_year", "seed") if key in self.rows[0]]
        return self._table([{key: row[key] for key in keys} for row in self.rows], ())


@dataclass(frozen=True, kw_only=True, repr=False)
class Sizing(OverWeather):
    """The candidates of `size`.

    Attributes
    ----------
    best : dict or None
        The row that meets the bounds and costs least, with its penalty. None if no row meets them.
    sizes : dict or None
        Its value of each key, to give to `Scenario.with_settings`.
    nearest : dict or None
        The row that breaks the bounds least, if all break them.
    near_best : list of int
        The rows that meet the bounds and are within 1 % of the best, cheapest first.
    rows : list of dict
        Each candidate, like a sweep's row. Over several seeds its figures are means.
    table : pandas.DataFrame
        A row for each candidate: its sizes, then its figures.
    foresight : dict or None
        Two rows for the sizes that are best with foresight: "planned" and "closed_loop".
    base : int or None
        The row from which savings, payback and the rate of return are measured.
    ranges, at_most, at_least : dict
    seeds : list of int
    schedule : bool
        Whether the candidates were planned with foresight.
    remarks : list of str
        What the search warned of, such as a size at the end of its range.
    lifetime : bool
        Whether the candidates were judged on all of a project's years. `best` then has `years`.
    interpolation : dict or None
        The best's `net_present_cost` from its `years_run`, and the `difference_share` from the
        cost of all years.
    p50, p90, worst_year : dict or None
        Of the best's cost and yields, over years of weather.

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("penghu", {"time.steps": 6})
    >>> found = chronogrid.size(day, {"wind.wind.count": (0, 2)}, foresight=False, workers=0)
    >>> sorted(found.table["wind.wind.count"])
    [0, 1, 2]
    """

    best: Row | None
    nearest: Row | None
    near_best: list[int]
    foresight: dict[str, Row] | None
    base: int | None
    ranges: dict[str, list[float]]
    at_most: dict[str, float]
    at_least: dict[str, float]
    seeds: list[int]
    schedule: bool
    remarks: list[str]
    lifetime: bool = False
    interpolation: Row | None = None

    @property
    def sizes(self) -> dict[str, float] | None:
        return self.best and dict(self.best["settings"])

    @property
    def table(self) -> "pd.DataFrame":
        leading = [
            {key: _cell(row["settings"][key]) for key in self.ranges}
            | {"meets_bounds": row.get("meets_bounds", False)}
            | row.get("bounded", {})
            for row in self.rows
        ]
        return self._table(leading, (*_WORTH, "present_penalty"))


@dataclass(frozen=True, kw_only=True, repr=False)
class Survival(Study):
    """The outages of `survive`.

    Attributes
    ----------
    hours : int
        The length of each outage. [h]
    survival : list of float
        Item h is the chance of getting through h + 1 hours, from a start taken at random.
    standard_error : list of float
        Of each item; 0 where no unit fails by chance, so that nothing is sampled.
    mean_hours, mean_hours_standard_error : float
        The time survived, counted up to `hours`. [h]
    by_month, by_hour, by_month_and_hour : list
        The chance of getting through the whole outage, by the local time of its start: 12 items,
        24 items, and 12 lists of 24. None where the study has no such start.
    mean_hours_by_month_and_hour : list
        The time survived, likewise. [h]
    mean_hours_by_start : list of float
        The time survived from each step. [h]
    critical_share : float
    draws : int
        The outages sampled from each start; 0 if the answer is exact.
    ended_by : dict or None
        The share of all outages that each cause ends. None in files of release 0.2.
    starts : dict or None
        The local time of the `worst` start, and of the `first` and the `last`.
    table : pandas.DataFrame
        `hours`, `survival` and `standard_error`, with a row for each hour.
    rows : list of dict
        One item: the summary of the normal run.

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("factory", {"time.steps": 24})
    >>> chronogrid.survive(day, 3).table["hours"].tolist()
    [1, 2, 3]
    """

    hours: int
    survival: list[float]
    standard_error: list[float]
    mean_hours: float
    mean_hours_standard_error: float
    by_month: list[float | None]
    by_hour: list[float | None]
    by_month_and_hour: list[list[float | None]]
    mean_hours_by_month_and_hour: list[list[float | None]]
    mean_hours_by_start: list[float]
    critical_share: float
    draws: int
    ended_by: dict[str, float] | None = None
    starts: dict[str, Any] | None = None

    @property
    def certain_hours(self) -> int:
        """How long the critical load is served with 95 % certainty."""
        return sum(chance >= 0.95 - 1e-9 for chance in self.survival)

    @property
    def table(self) -> "pd.DataFrame":
        import pandas as pd

        columns = {"survival": self.survival, "standard_error": self.standard_error}
        return pd.DataFrame({"hours": range(1, self.hours + 1), **columns})

    def __repr__(self) -> str:
        return f"<Survival of {self.name!r}: {self.survival[-1]:.1%} for {self.hours} h>"


def faults_of(study: Study) -> list[str]:
    """A line for each run that failed or broke a rule."""
    return [
        f"{row['label']}: {row.get('error') or row['violations'][0]}"
        for row in study.rows
        if "error" in row or row.get("violations")
    ]


def notes_of(study: Study) -> list[str]:
    return list(dict.fromkeys(note for row in study.rows for note in row.get("notes", ())))


def about(scenario: "Scenario") -> dict[str, Any]:
    """The fields that every study takes from its scenario."""
    terms = {f"economics.{key}": value for key, value in vars(scenario.economics).items()}
    return {
        "name": scenario.name,
        "currency": scenario.currency,
        "assumptions": [*scenario.assumptions],
        "inputs": dict(_dotted(scenario.document, "")) | terms,
    }


def _dotted(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            if key or name != "assumptions":
                yield from _dotted(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and value and all(isinstance(one, Mapping) for one in value):
        for number, item in enumerate(value, start=1):
            rest = {name: one for name, one in item.items() if name != "name"}
            yield from _dotted(rest, f"{key}.{item.get('name', number)}")
    elif isinstance(value, list) and len(value) > _LONGEST_LIST:
        yield key, f"a list of {len(value):,} values"
    else:
        yield (
            key,
            str(value) if isinstance(value, float) and not math.isfinite(value) else _cell(value),
        )


def _cell(setting: Any) -> Any:
    if setting is None:
        return "none"
    return json.dumps(setting, ensure_ascii=False) if isinstance(setting, list | dict) else setting


def open_study(path: PathLike) -> Any:
    """Read the file that a study wrote, in this or an earlier release. It runs no code.

    Parameters
    ----------
    path : str or path
        The HDF5 file.

    Returns
    -------
    Sweep, Comparison, Sizing, Survival, Lifetime or Adequacy

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> _ = chronogrid.sweep(day, {"seed": [1, 2]}, workers=0, output="seeds.h5")
    >>> len(chronogrid.open_study("seeds.h5").rows)
    2
    """
    return read_study(path, _class_of)


def _class_of(kind: str) -> Any:
    if kind in _IN_OWN_FILES:
        importlib.import_module(f".{kind}", __package__)
    return _KINDS[kind]
