"""The outcome of `adequacy`."""

import calendar
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from .over_weather import weather_sheet
from .sheets import prose
from .storage.workbook import Chart, Sheets, Table
from .study import OverWeather, Row

if TYPE_CHECKING:
    import pandas as pd

# Each is a mean for a year, under this heading.
FIGURES = {
    "lole_hours": "LOLE (h a year)",
    "eue_kwh": "EUE (kWh a year)",
    "events": "Events (a year)",
    "lole_days": "Days with a loss (a year)",
}
EVENT_HOURS = (1, 2, 4, 8, 12, 24, 48, 168)  # the longest event of each class but the last
EVENT_CLASSES = (
    f"0–{EVENT_HOURS[0]} h",
    *(f"{low}–{high} h" for low, high in pairwise(EVENT_HOURS)),
    f"over {EVENT_HOURS[-1]} h",
)
MONTHS = tuple(calendar.month_abbr)[1:]
HOURS = tuple(f"{hour:02}:00" for hour in range(24))

Listed = tuple[list[str], list[list[Any]]]  # headings and rows


@dataclass(frozen=True, kw_only=True, repr=False)
class Adequacy(OverWeather):
    """The load that is lost, over the sample years of `adequacy`.

    Attributes
    ----------
    lole_hours, eue_kwh, events, lole_days : float
        For a year: the loss of load expectation [h], the expected unserved energy [kWh], the runs
        of short steps, and the days that have any.
    mean_event_hours, longest_event_hours : float or None
    standard_error : dict
        Of each of those but the longest, and of `credit_kw`. None where the years cannot tell.
    upper_bound : dict or None
        Where no event was seen: what the figures are under, with 95 % confidence.
    adequate : bool or None
        Whether the LOLE is within `standard_hours`. None if the sample years cannot tell.
    by_month, by_hour : list
        The figures and their errors by the local clock; None where the study has no such step.
    events_by_length : list of float
        Events a year of up to 1, 2, 4, 8, 12, 24, 48 and 168 hours, and longer.
    credit_kw, rating_kw : dict
        By name, the effective load-carrying capability, and the most that it could be. [kW]
    method : str or None
        That by which the years were run. None is for reliability alone.
    reliability_alone, difference : dict or None
        With a method: the figures for reliability alone on its draws, and what it adds to them.
    weather_years : list of dict
        Each one's cost, yields and figures, where the weather has years.
    p50, p90, worst_year : dict or None
        Cost and yields over those; and the year with the highest EUE.
    table : pandas.DataFrame
        The figures and their errors: for the year, each month and each hour.
    rows : list of dict
        The summary of each closed-loop run, if there were any.

    Examples
    --------
    >>> import chronogrid
    >>> site = {
    ...     "time": {"start": "2025-01-01T00:00:00", "steps": 8760},
    ...     "load": {"power_kw": 80, "unserved_price": 10},
    ...     "grid": {"outage": [{"start": "2025-03-01T10:00:00", "hours": 2}]},
    ... }
    >>> found = chronogrid.adequacy(site, years=10)
    >>> found.eue_kwh, found.by_month[2]["events"], found.adequate
    (160.0, 1.0, True)
    """

    years: int
    hours: float  # of the scenario, which is one sample year
    load_kwh: float  # for a year
    method: str | None
    standard_hours: float
    adequate: bool | None
    lole_hours: float
    eue_kwh: float
    events: float
    lole_days: float
    mean_event_hours: float | None
    longest_event_hours: float | None
    standard_error: Row
    upper_bound: dict[str, float] | None
    credit_kw: dict[str, float | None]
    rating_kw: dict[str, float]
    by_month: list[Row | None]
    by_hour: list[Row | None]
    events_by_length: list[float]
    reliability_alone: Row | None = None
    difference: Row | None = None
    remarks: list[str] = field(default_factory=list)

    @property
    def table(self) -> "pd.DataFrame":
        import pandas as pd

        periods = zip(
            ("year", *MONTHS, *HOURS), (vars(self), *self.by_month, *self.by_hour), strict=True
        )
        rows = [[period, *_with_errors(own)] for period, own in periods if own]
        names = [f"{name}{end}" for name in FIGURES for end in ("", "_standard_error")]
        return pd.DataFrame(rows, columns=["period", *names]).astype(dict.fromkeys(names, float))

    def __repr__(self) -> str:
        lole = f"under {self.upper_bound['lole_hours']:.3g}" if self.upper_bound else None
        return f"<Adequacy of {self.name!r}: {lole or f'{self.lole_hours:.3g}'} h a year>"

    def _sheets(self) -> Sheets:
        def table(title: str, listed: Listed | None, *columns: int) -> list[Table]:
            if listed is None:
                return []
            charts = [Chart(f"{title}: {listed[0][n]}", "bars", [n], listed[0][n]) for n in columns]
            return [Table(title, *listed, charts)]

        sheets = {
            "Summary": [
                *prose(f"{self.name}: {how_run(self)}", [verdict(self), *self.remarks]),
                *table("Load that is lost", totals_listed(self)),
                *table("Effective load-carrying capability", credits_listed(self)),
                *table("Events by length", lengths_listed(self), 1),
            ],
            "By month": table("By month", periods_listed("Month", MONTHS, self.by_month), 1, 3),
            "By hour": table("By hour", periods_listed("Hour", HOURS, self.by_hour), 1, 3),
            "Weather years": [
                *weather_sheet(vars(self), self.currency),
                *table("Load that is lost", weather_listed(self), 3),
            ],
        }
        return {name: tables for name, tables in sheets.items() if tables}


def is_a_year(hours: float) -> bool:
    """As in the test systems, 52 weeks are a year too."""
    return 52 * 168 <= hours <= 366 * 24


def how_run(study: Adequacy) -> str:
    years = f"{study.years:,} sample year{'s' * (study.years != 1)}"
    return f"{years}, run {f'by {study.method}' if study.method else 'for reliability alone'}"


def verdict(study: Adequacy) -> str:
    standard = f"the standard of {study.standard_hours:g} hours a year"
    if study.adequate is None:
        return f"These sample years cannot tell whether the system meets {standard}."
    return f"The system {'meets' if study.adequate else 'does not meet'} {standard}."


def _with_errors(figures: Row) -> list[float | None]:
    return [one[name] for name in FIGURES for one in (figures, figures["standard_error"])]


def totals_listed(study: Adequacy) -> Listed:
    """Where no event was seen, the upper bounds stand in place of the zeros."""
    if study.upper_bound:
        rows = [[heading, study.upper_bound[name]] for name, heading in FIGURES.items()]
        return ["Figure", "Upper bound, at 95 %"], rows
    shown = {study.method or "Mean": vars(study)}
    if study.reliability_alone and study.difference:
        shown |= {"For reliability alone": study.reliability_alone, "Difference": study.difference}
    names = FIGURES | {"mean_event_hours": "Mean length of an event (h)"}
    names["longest_event_hours"] = "Longest event seen (h)"
    return (
        ["Figure", *(word for title in shown for word in (title, "Standard error"))],
        [
            [
                title,
                *(of.get(name) for one in shown.values() for of in (one, one["standard_error"])),
            ]
            for name, title in names.items()
        ],
    )


def credits_listed(study: Adequacy) -> Listed | None:
    errors, ratings = study.standard_error["credit_kw"], study.rating_kw
    rows = [
        [name, kw, errors[name], ratings[name], kw and 100 * kw / ratings[name]]
        for name, kw in study.credit_kw.items()
    ]
    headings = ["Name", "Credit (kW)", "Standard error", "Rating (kW)", "Of its rating (%)"]
    return (headings, rows) if rows else None


def lengths_listed(study: Adequacy) -> Listed | None:
    rows = [list(pair) for pair in zip(EVENT_CLASSES, study.events_by_length, strict=True)]
    return (["Length", FIGURES["events"]], rows) if study.events else None


def periods_listed(kind: str, labels: tuple[str, ...], periods: list[Row | None]) -> Listed | None:
    rows = [
        [label, *_with_errors(own)[:6]] for label, own in zip(labels, periods, strict=True) if own
    ]
    headings = [word for title in FIGURES.values() for word in (title, "Standard error")]
    return ([kind, *headings[:6]], rows) if any(row[1] for row in rows) else None


def weather_listed(study: Adequacy) -> Listed | None:
    labels = tuple(year["weather_year"] for year in study.weather_years)
    return periods_listed("Weather year", labels, [*study.weather_years])
