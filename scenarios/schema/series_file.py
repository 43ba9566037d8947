"""The keys that name a data file and settle what the file itself leaves open."""

from copy import copy
from typing import Any, Literal

from .base import Moment, Section, key

INLINE = "data:text/csv,"  # begins a `file` that is the table itself, as one from pandas is


class DataFile(Section):
    """How to read a file of values over time. Every key but `file` is usually worked out."""

    file: str = key(..., "", "Path of the file, relative to the scenario.", min_length=1)
    gaps: Literal["error", "interpolate", "previous-day", "zero"] = key(
        "error",
        "",
        "What fills times with no reading: nothing, a straight line, "
        "the same time of the nearest earlier day, or zero.",
    )
    duplicates: Literal["error", "first", "last", "mean", "sum"] = key(
        "error", "", "What to keep where one time has different readings."
    )
    missing_values: tuple[float | str, ...] | None = key(
        None,
        "",
        "Numbers and words that stand for no reading, in place of -999 and the like. "
        'Empty cells and words such as "n/a" always do.',
    )
    align: Literal["time", "calendar", "rows"] | None = key(
        None,
        "",
        "How rows meet the study's steps: by date and time, by day of the year whatever the "
        "year, or in order from the first.",
    )
    year: int | None = key(
        None, "", "Of a file's several years, the one to lay over the study's dates.", ge=1, le=9999
    )
    timezone: str | None = key(
        None,
        "",
        'The clock of the file\'s times, as "Europe/Berlin" or "UTC+8". '
        "Default: what the file says, else the study's clock.",
    )
    stamps: Literal["start", "end"] | None = key(
        None,
        "",
        "Which end of its interval a time labels. Default: what the file shows, else the start.",
    )
    date_order: Literal["day-first", "month-first", "year-first"] | None = key(
        None, "", "How to read a date like 01/02/24, where the file does not show it."
    )
    time_column: str | int | None = key(
        None, "", "Heading or position (from 1) of the column with the dates."
    )
    start: Moment | None = key(None, "", "Time of the first row, in a file that has no dates.")
    step_minutes: float | None = key(
        None, "min", "How long one row's reading lasts.", gt=0, le=44_640
    )
    decimal: Literal[".", ","] | None = key(
        None, "", "The decimal mark, where a number like 1,234 could be read both ways."
    )
    separator: str | None = key(
        None, "", "The character between columns.", min_length=1, max_length=1
    )
    encoding: str | None = key(None, "", 'The text encoding, as "cp1252" or "big5".')
    sheet: str | int | None = key(None, "", "Name or position (from 1) of a workbook's sheet.")
    table: int | None = key(
        None, "", "Position (from 1) of the table, in a file that holds several.", ge=1
    )
    meter: str | int | tuple[str | int, ...] | None = key(
        None,
        "",
        'In a file with rows of several meters, sites or regions, the one to read, or "A+B". '
        'A list, as `[1002, "import"]`, picks the rows that have all of these.',
    )


class SeriesFile(DataFile):
    """One column of a table or a meter's export: CSV, Excel, Parquet, NEM12 or Green Button."""

    column: str | int | None = key(
        None,
        "",
        'Heading or position (from 1) of the column, or a sum, as "T1+T2". May be left out where '
        "one column alone holds numbers, or has a fitting unit.",
    )
    scale: float = key(1.0, "", "Factor on every value, after its unit is converted.")
    unit: str | None = key(
        None,
        "",
        'Unit of the column, as "MW", "kWh" (per interval) or "km/h". '
        "Default: the file's, else that of the key.",
    )
    cumulative: bool | None = key(
        None, "", "Whether the column is a meter's running total, as opposed to each interval's."
    )


class ForecastFile(SeriesFile):
    """A forecast: one series, or an archive of forecasts with their times of issue."""

    issued_column: str | int | None = key(
        None,
        "",
        "Heading or position (from 1) of the times of issue, in an archive. Each step uses the "
        "last forecast issued by its start. Beyond that, the forecast's `kind` takes over.",
    )


def _as_for_series(name: str) -> Any:
    return copy(DataFile.model_fields[name])


class SessionsFile(Section):
    """A charger's export or a spreadsheet, with a row for each session. Only `file` is needed."""

    file: str = _as_for_series("file")
    arrive_column: str | int | None = key(None, "", "Heading or position (from 1) of arrivals.")
    depart_column: str | int | None = key(None, "", "Heading or position (from 1) of departures.")
    energy_column: str | int | None = key(
        None, "", "Heading or position (from 1) of the energy that the charger took."
    )
    unit: str | None = key(None, "", 'Of that energy, as "Wh". Default: the file\'s, else kWh.')
    meter: str | int | tuple[str | int, ...] | None = key(
        None, "", "In a file with rows of several stations or cars, the one to read."
    )
    timezone: str | None = _as_for_series("timezone")
    date_order: Literal["day-first", "month-first", "year-first"] | None = _as_for_series(
        "date_order"
    )
    decimal: Literal[".", ","] | None = _as_for_series("decimal")
    separator: str | None = _as_for_series("separator")
    encoding: str | None = _as_for_series("encoding")
    sheet: str | int | None = _as_for_series("sheet")


class InspectedFile(SeriesFile):
    """What `inspect` takes: a series' keys, and the site that picks a point of a grid."""

    latitude: float | None = key(None, "°", "North is positive.", ge=-90, le=90)
    longitude: float | None = key(None, "°", "East is positive.", ge=-180, le=180)


class WeatherFile(DataFile):
    """A weather service's file, recognised by its content."""
