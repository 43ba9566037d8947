"""What was understood of a file, whatever its format."""

from dataclasses import dataclass, field

import numpy as np

from .cells import quoted


@dataclass(frozen=True)
class Stamps:
    """The rows' times as written, in seconds since 1970 on the file's own clock."""

    wall: np.ndarray
    ends: np.ndarray | None = None  # where the file gives "from - to"
    offsets: np.ndarray | None = None  # seconds ahead of UTC, where each row says
    timezone: str | None = None
    label_end: bool = False
    label_start: bool = False  # the format says so, and nothing is guessed
    local_zone: str | None = None  # the site's, in a file that is kept in UTC
    typical: bool = False  # a typical year: only month, day and time count


@dataclass(frozen=True)
class Column:
    name: str
    position: int  # from 1
    values: np.ndarray  # NaN where there is no reading
    unit: str | None = None
    other_names: tuple[str, ...] = ()
    faults: dict[int, str] = field(default_factory=dict)  # by row: what stops a study that uses it
    markers: tuple[float, ...] = ()  # numbers that were taken to mean "no reading"
    cumulative: bool = False  # the format says that it is a running total
    is_counter: bool = False  # numbers the rows
    label_end: bool = False  # its values are for the interval before the row's time


@dataclass(frozen=True)
class Meters:
    """The column that tells one meter's rows from another's."""

    heading: str
    names: tuple[str, ...]


@dataclass(frozen=True)
class Site:
    """What a weather file says of its place."""

    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    sun_offset_hours: float | None = None  # when in its interval irradiance was sampled


@dataclass(frozen=True)
class Table:
    file: str
    sheet: str | None
    lines: np.ndarray
    columns: list[Column]
    stamps: Stamps | None
    kind: str = "table"
    step_seconds: int | None = None  # of a file with times of day but no dates
    site: Site | None = None
    notes: tuple[str, ...] = ()
    later_sheets: tuple[tuple[int, str | None], ...] = ()  # from which row on, in a joined table
    meter: str | None = None  # whose it is, in a format that has a table for each
    meters: Meters | None = None  # where it has rows of several
    issued: str | None = None  # the heading of what looks like forecasts' times of issue
    lost: tuple[tuple[int, str], ...] = ()  # of each line with no time: the row after it, and why

    @property
    def place(self) -> str:
        return place_of(self.file, self.sheet)

    def at(self, row: int) -> str:
        sheets = [self.sheet, *(sheet for first, sheet in self.later_sheets if first <= row)]
        return place_of(self.file, sheets[-1], self.lines[row])


AS_A_GAP = ", or list it in missing_values and set gaps"


def not_a_number(place: str, text: str, name: str) -> str:
    return (
        f"{place}: {quoted(text)} in {quoted(name)} is not a number like the others. "
        f"Correct it{AS_A_GAP}."
    )


def place_of(file: str, sheet: str | None, line: int | None = None) -> str:
    """As a message begins: 'load.csv, line 7' or 'load.xlsx, sheet "May", row 7'."""
    place = file if sheet is None else f"{file}, sheet {quoted(sheet)}"
    return place if line is None else f"{place}, {'line' if sheet is None else 'row'} {line}"
