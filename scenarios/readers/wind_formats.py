"""Wind files whose headings take several rows: SAM's `.srw` and windpowerlib's."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..schema.series_file import DataFile
from .align import step_by_count
from .cells import quoted, shape_of
from .columns import table_of
from .dates import DAY, HOUR, NO_YEAR, has_date
from .grid import Grid
from .headings import folded
from .layout import Block, find_blocks
from .numerals import is_number
from .table import Site, Stamps, Table
from .weather_formats import checked_site

# By their first letters, as SAM reads them.
_SRW_NAMES = {"tem": "temperature", "pre": "pressure", "dir": "direction"}
_SRW_NAMES |= {"spe": "wind speed", "vel": "wind speed"}
_SRW_UNITS = {"temperature": "°C", "pressure": "atm", "wind speed": "m/s", "direction": "degrees"}
_WINDPOWERLIB_UNITS = {"windspeed": "m/s", "pressure": "Pa", "temperature": "K"}


def wind_table(grid: Grid, options: DataFile) -> Table | None:
    """The grid's table, if it is in one of these layouts."""
    top = [row for row in range(min(grid.height, 30)) if grid.filled(row)]
    for at, row in enumerate(top[:-1]):
        names = [folded(text) for text in grid.filled(row)]
        below = top[at + 1 : at + 3]
        starts = {name[:3] for name in names}
        if starts & {"spe", "vel"} and starts <= _SRW_NAMES.keys() and len(below) == 2:
            units, heights = (grid.filled(row) for row in below)
            # The line on the site tells it from a plain table with a row of units.
            site = next((grid.row(one) for one in top[:at] if len(grid.filled(one)) > 4), None)
            if site and not any(map(is_number, units)) and all(map(is_number, heights)):
                return _srw(grid, site, [row, *below], options)
        if "windspeed" in names and (second := _row_of_heights(grid, top[at : at + 5])):
            return _windpowerlib(grid, row, second, options)
    return None


def _row_of_heights(grid: Grid, rows: list[int]) -> int | None:
    """Between the names and the first date, a row with a number under each wind speed."""
    winds = [at for at, name in enumerate(grid.row(rows[0])) if folded(name) == "windspeed"]
    dated = [any(has_date(shape_of(text)) for text in grid.row(row)) for row in rows]
    for row in rows[1 : dated.index(True)] if any(dated) else ():
        first = grid.text(row, 0)
        if not re.search(r"\d{4}|\d:", first) and all(
            is_number(grid.text(row, at)) for at in winds
        ):
            return row
    return None


def _number(text: str) -> float | None:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return number if abs(number) < 1e6 else None


def _heading(grid: Grid, name: str, row: int, column: int, unit: str | None) -> str:
    height_m = _number(grid.text(row, column))
    if height_m is None or height_m < 0:
        raise InputError(
            f"{grid.at(row)}: {quoted(grid.text(row, column))} is no height in metres. Correct it."
        )
    return f"{name} at {height_m:g}m" + (f" ({unit})" if unit else "")


def _table(grid: Grid, rows: np.ndarray, names: list[str], options: DataFile) -> Table:
    if not len(rows):
        raise InputError(f"{grid.place}: there are no rows below the headings. Download it again.")
    table = table_of(Block(grid, rows, [], names), options)
    if not table.columns:
        raise InputError(f"{grid.at(rows[0])}: there are no numbers here. Download it again.")
    return table


def _srw(grid: Grid, site_fields: list[str], heading_rows: list[int], options: DataFile) -> Table:
    """A year from 1 January, with no dates and no time zone."""
    names, units, heights = heading_rows
    headings = []
    for column, text in enumerate(grid.row(names)):
        name = _SRW_NAMES.get(folded(text)[:3], "")
        unit = name and (grid.text(units, column) or _SRW_UNITS[name])
        headings.append(name and _heading(grid, name, heights, column, unit))
    rows = grid.not_bare(np.arange(heights + 1, grid.height))
    # An empty row among the readings is a missing hour, unless the year is whole without it.
    if len(rows) % 24 and not (rows[-1] + 1 - rows[0]) % 24:
        rows = np.arange(rows[0], rows[-1] + 1)
    table = _table(grid, rows, headings, options)
    fields = site_fields + [""] * 9
    latitude, longitude, elevation_m, hours = map(_number, fields[5:9])
    count = len(table.lines)
    stated = max(round(hours * HOUR), 1) if hours and 0 < hours < 1 else HOUR
    step = round((options.step_minutes or 0) * 60) or step_by_count(count) or stated
    year = NO_YEAR if count * step == 366 * DAY else NO_YEAR + 1
    if count * step > 366 * DAY:
        raise InputError(
            f"{grid.place}: {count:,} rows of {step / 60:g} minutes are more than a year. "
            "Set step_minutes, or keep one year."
        )
    wall = np.datetime64(str(year), "s").astype(np.int64) + np.arange(count) * step
    stamps = Stamps(wall, wall + step, typical=True)
    site = checked_site(Site(latitude, longitude, elevation_m))
    return replace(table, kind="SAM wind", stamps=stamps, site=site)


def _windpowerlib(grid: Grid, names: int, heights: int, options: DataFile) -> Table:
    headings = [
        _heading(grid, name, heights, column, _WINDPOWERLIB_UNITS.get(folded(name)))
        if is_number(grid.text(heights, column))
        else name
        for column, name in enumerate(grid.row(names))
    ]
    rows = np.concatenate([np.empty(0, int), *(block.rows for block in find_blocks(grid))])
    table = _table(grid, rows[rows > heights], headings, options)
    return replace(table, kind="windpowerlib", site=Site())
