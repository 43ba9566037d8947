"""The weather services' formats: their sites, clocks, units and marks for missing data."""

import io
import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError
from ..schema.series_file import DataFile
from .columns import without_markers
from .dates import DAY, HOUR, NO_YEAR, calendar_of, days_from, fixed_zone
from .grid import text_grid
from .headings import folded
from .layout import Block
from .numerals import is_number
from .table import Column, Site, Stamps, Table, not_a_number, place_of
from .units import unit_in

_NUMBER = r"([-+]?\d+(?:[.,]\d+)?)"
_PVGIS_UNITS = {"P": "W", "T2m": "°C", "WS10m": "m/s", "RH": "%", "SP": "Pa"} | dict.fromkeys(
    ("G(h)", "Gb(n)", "Gd(h)", "IR(h)", "G(i)", "Gb(i)", "Gd(i)", "Gr(i)"), "W/m2"
)
_NSRDB_UNITS = {"Temperature": "°C", "Wind Speed": "m/s"} | dict.fromkeys(
    ("GHI", "DNI", "DHI"), "W/m2"
)
# EPW has no headings. These are the fields that we use, with each one's mark for "missing".
_EPW_FIELDS = {
    "temp_air": ("°C", 99.9),
    "ghi": ("Wh/m2", 9999.0),
    "dni": ("Wh/m2", 9999.0),
    "dhi": ("Wh/m2", 9999.0),
    "wind_speed": ("m/s", 999.0),
    "temp_dew": ("°C", 99.9),
    "relative_humidity": ("%", 999.0),
    "atmospheric_pressure": ("Pa", 999999.0),
    "wind_direction": (None, 999.0),
    "albedo": (None, 999.0),
}
_PVLIB_ERRORS = (ValueError, KeyError, IndexError, TypeError, AttributeError, ArithmeticError)
_TIME_FIELDS = {"Year", "Month", "Day", "Hour", "Minute", "Date (MM/DD/YYYY)", "Time (HH:MM)"}


def pvlib_table(file: str, text: str, options: DataFile) -> Table | None:
    """The table of a file that pvlib reads. Files edited since their download may give None."""
    head = text[:3000].lstrip()
    read: Callable[[str, str, DataFile], Table]
    if re.match(r'"?LOCATION"?[,;\t]', head) and "DATA PERIODS" in text[:20_000].upper():
        kind, read = "EPW", _epw
    elif head.startswith("{"):
        kind, read = "PVGIS JSON", _pvgis_json
    elif re.match(r".*\nDate \(MM/DD/YYYY\),Time \(HH:MM\),ETR", head):
        kind, read = "TMY3", _tmy3
    elif head.startswith("Source,Location ID"):
        kind, read = "NSRDB", _nsrdb
    elif head.startswith("Latitude (decimal degrees)"):
        kind, read = "PVGIS", _pvgis
    else:
        return None
    try:
        return read(file, text, options)
    except InputError:
        raise
    except _PVLIB_ERRORS as error:
        if read not in (_epw, _pvgis_json):
            return None  # the general reader copes, or names the line
        reason = (str(error).splitlines() or [""])[0][:100]
        raise InputError(
            f"{file}: this is not a complete {kind} file ({reason}). "
            "Download it again, or give the data as CSV."
        ) from None


def _from_frame(
    file: str,
    kind: str,
    frame: pd.DataFrame,
    lines: np.ndarray,
    site: Site,
    units: Callable[[str], str | None],
    options: DataFile,
) -> Table:
    offset = frame.index[0].utcoffset().total_seconds() / HOUR
    wall = frame.index.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64)
    if frame.index.hasnans or len(lines) != len(frame):
        raise ValueError("a row has no date")
    columns = []
    for position, name in enumerate(frame.columns, 1):
        values = pd.to_numeric(frame[name], errors="coerce").to_numpy(float)
        odd = ~np.isfinite(values) & frame[name].notna().to_numpy()
        if odd.any() and kind != "EPW" and any(map(is_number, map(str, frame[name][odd][:50]))):
            raise ValueError("its numbers are spelt another way")
        if name not in _TIME_FIELDS and (odd.mean() < 0.5 or kind == "EPW"):
            faults = {
                row: not_a_number(place_of(file, None, lines[row]), frame[name].iloc[row], name)
                for row in np.flatnonzero(odd).tolist()
            }
            values = np.where(odd, np.nan, values)
            column = Column(name, position, values, units(name), faults=faults)
            known = _EPW_FIELDS[name][1:] if kind == "EPW" and name in _EPW_FIELDS else ()
            columns.append(without_markers(column, options, known))
    if not columns:
        raise ValueError("it has no readings")
    stamps = Stamps(wall, timezone=fixed_zone(offset), typical=kind in ("EPW", "TMY3"))
    return Table(file, None, lines, columns, stamps, kind, site=checked_site(site))


def _lines_like(pattern: str, text: str) -> np.ndarray:
    return np.array([i for i, line in enumerate(text.split("\n"), 1) if re.match(pattern, line)])


def _epw(file: str, text: str, options: DataFile) -> Table:
    from pvlib.iotools import read_epw

    # pvlib splits at every comma and counts lines, so undo what a spreadsheet does to the file.
    grid = text_grid(file, text, options.separator)
    rows = [row for row in range(grid.height) if grid.filled(row)]
    data = [row for row in rows if is_number(grid.text(row, 0))]
    if not data:
        raise ValueError("it has no rows of data")
    location = [cell.replace(",", "." if is_number(cell) else " ") for cell in grid.row(rows[0])]
    body = (",".join(cell.replace(",", ".") for cell in grid.row(row)[:35]) for row in data)
    filler = ",".join(["-"] * 35)
    plain = "\n".join([",".join(location[:10]), *[filler] * 7, *body])
    frame, meta = read_epw(io.StringIO(plain))
    per_hour = round(len(frame) / len(frame.index.unique()))
    if per_hour > 1:
        frame.index += pd.to_timedelta(frame["minute"] - 60 // per_hour, unit="min").to_numpy()
    site = Site(meta["latitude"], meta["longitude"], meta["altitude"])
    hourly = per_hour == 1
    offset = _number_after(r"irradiance time offset \(h\):\s*", text[:20_000])
    if offset is not None or (meta["city"], meta["data_type"]) == ("unknown", "ECMWF/ERA"):
        # PVGIS writes its rows in UTC, whatever zone the first line names.
        frame.index = frame.index.tz_localize(None).tz_localize("UTC")
        site = replace(site, sun_offset_hours=offset and offset % 1)

    def units(name: str) -> str | None:
        return "W/m2" if name in ("ghi", "dni", "dhi") and not hourly else _EPW_FIELDS[name][0]

    return _from_frame(
        file, "EPW", frame[list(_EPW_FIELDS)], grid.lines[data], site, units, options
    )


def _tmy3(file: str, text: str, options: DataFile) -> Table:
    from pvlib.iotools import read_tmy3

    frame, meta = read_tmy3(io.StringIO(text), map_variables=False)
    # pvlib gives the ends of the hours, and moves that of a leap year's 28 February on by a day.
    starts = frame.index - pd.Timedelta(hours=1)
    moved = (starts.month == 2) & (starts.day == 29)
    frame.index = starts - pd.to_timedelta(moved.astype(int), unit="D")
    site = Site(meta["latitude"], meta["longitude"], meta["altitude"])
    return _from_frame(file, "TMY3", frame, _lines_like(r"\d+/", text), site, unit_in, options)


def _nsrdb(file: str, text: str, options: DataFile) -> Table:
    from pvlib.iotools import read_nsrdb_psm4

    frame, meta = read_nsrdb_psm4(io.StringIO(text), map_variables=False)
    site = Site(meta["Latitude"], meta["Longitude"], meta["Elevation"])

    def units(name: str) -> str | None:
        return meta.get(f"{name} Units") or _NSRDB_UNITS.get(name)

    kind = _sam_kind(str(meta["Source"]))
    return _from_frame(file, kind, frame, _lines_like(r"\d{4},", text), site, units, options)


def _sam_kind(source: str) -> str:
    """Other sources than the NSRDB write its layout too, which is SAM's."""
    return "NSRDB" if re.search("NSRDB|PSM", source, re.IGNORECASE) else "SAM"


def _pvgis(file: str, text: str, options: DataFile) -> Table:
    from pvlib.iotools import read_pvgis_hourly, read_pvgis_tmy

    if "\ntime(UTC)," in text[:3000]:
        frame, meta = read_pvgis_tmy(io.BytesIO(text.encode()), "csv", map_variables=False)
    else:
        frame, meta = read_pvgis_hourly(io.StringIO(text), "csv", map_variables=False)
    inputs = meta["inputs"]
    offset = inputs.get("irradiance time offset")
    site = Site(inputs["latitude"], inputs["longitude"], inputs["elevation"], offset)
    lines = _lines_like(r"\d{8}:", text)
    return _from_frame(file, "PVGIS", frame, lines, site, _PVGIS_UNITS.get, options)


def _pvgis_json(file: str, text: str, options: DataFile) -> Table:
    from pvlib.iotools import read_pvgis_hourly, read_pvgis_tmy

    read = read_pvgis_tmy if '"tmy_hourly"' in text else read_pvgis_hourly
    try:
        frame, meta = read(io.StringIO(text), pvgis_format="json", map_variables=False)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    where = meta["inputs"]["location"]
    offset = where.get("irradiance_time_offset")
    site = Site(float(where["latitude"]), float(where["longitude"]), where["elevation"], offset)
    lines = np.ones(len(frame), int)
    return _from_frame(file, "PVGIS", frame, lines, site, _PVGIS_UNITS.get, options)


def as_weather(table: Table, block: Block, options: DataFile) -> Table:
    """The general reader's table, with what a weather service wrote above it."""
    grid, stamps = block.grid, table.stamps
    rows = [grid.filled(row) for row in range(min(block.rows[0], 80))]
    rows = [row for row in rows if row] or [[""]]
    head = "\n".join(" ".join(" ".join(row).split()) for row in rows)
    head = unicodedata.normalize("NFKC", head)
    station = next((row[-4:] for row in rows if len(row) > 4 and all(map(is_number, row[-4:]))), [])
    units: dict[str, str] = {}
    facts = _facts_in_two_rows(block)
    zone: float | None = None
    site: Site | None
    if re.search(r"(?im)^site ?id\b", head) and "windspeedat" in folded(" ".join(block.headings)):
        kind, site = "WIND Toolkit", _site_in(head, r"elevation\s*") or Site()
        zone = _number_after(r"data time ?zone\s*", head)
        local = _number_after(r"site time ?zone\s*", head)
        if stamps and local and abs(local) <= 14:
            stamps = replace(stamps, local_zone=fixed_zone(local))
    elif "timezone" in facts and "latitude" in facts and "utcoffsetseconds" not in facts:
        kind, site, units, zone = _sam_kind(head), _site_of(facts), _NSRDB_UNITS, facts["timezone"]
    elif "NASA/POWER" in head:
        kind, site = "NASA POWER", _site_in(head, r"elevation.*= ?")
        units = dict(re.findall(r"(?m)^(\w+)\s.*\(([^()]*)\)\s*$", head))
        zone = round((site.longitude or 0) / 15) if site and re.search(r"\bLST\b", head) else 0
    elif re.search(r"(?im)^latitude \(decimal degrees\)", head):
        kind, site, units, zone = "PVGIS", _site_in(head, r"elevation \(m\):\s*"), _PVGIS_UNITS, 0
        offset = _number_after(r"irradiance time offset \(h\):\s*", head)
        site = site and replace(site, sun_offset_hours=offset)
    elif "utcoffsetseconds" in facts:
        kind, site, zone = "Open-Meteo", _site_of(facts), facts["utcoffsetseconds"] / HOUR
    elif "etrwm2" in map(folded, block.headings) and station:
        zone, *place = (_number_after("", text) or 0.0 for text in station)
        kind, site = "TMY3", Site(place[0], place[1], place[2])
        stamps = stamps and replace(stamps, label_end=True, typical=True)
    else:
        return table
    if stamps is None and len(table.lines) > 12:
        raise InputError(f"{table.at(0)}: this {kind} file has lost its dates. Download it again.")
    if stamps is None:
        return table
    units = {folded(name): unit for name, unit in units.items()}
    columns = [
        replace(
            column,
            unit=units.get(folded(column.name), column.unit),
            # Open-Meteo's irradiance is the mean of the interval before, unless it says "instant".
            label_end=kind == "Open-Meteo"
            and bool(re.search("radiation|irradiance", column.name.lower()))
            and not re.search("instant|sum", column.name.lower()),
        )
        for column in table.columns
    ]
    if not abs(zone or 0) <= 14:
        raise InputError(f"{table.place}: its time zone is {zone:g} hours from UTC. Correct it.")
    stamps = replace(stamps, timezone=fixed_zone(zone or 0))
    return replace(
        table, kind=kind, site=site and checked_site(site), columns=columns, stamps=stamps
    )


def _facts_in_two_rows(block: Block) -> dict[str, float]:
    """The numbers of a row that stands under a row of names, at the top of the file."""
    grid = block.grid
    top = [row for row in range(min(block.rows[0], 12)) if grid.filled(row)]
    while top and "latitude" not in map(folded, grid.row(top[0])):
        top.pop(0)
    below = [row for row in top[1:] if any(map(is_number, grid.row(row)))]
    if not below:
        return {}
    pairs = zip(grid.row(top[0]), grid.row(below[0]), strict=True)
    return {folded(name): _number_after("", text) or 0.0 for name, text in pairs if is_number(text)}


def _number_after(pattern: str, text: str) -> float | None:
    found = re.search(pattern + _NUMBER, text, re.IGNORECASE)
    return float(found[1].replace(",", ".")) if found else None


def _site_in(text: str, elevation: str) -> Site | None:
    latitude = _number_after(r"latitude[^\d\n-]*", text)
    longitude = _number_after(r"longitude[^\d\n-]*", text)
    if latitude is None or longitude is None:
        return None
    return Site(latitude, longitude, _number_after(elevation, text))


def _site_of(facts: dict[str, float]) -> Site | None:
    if not {"latitude", "longitude"} <= facts.keys():
        return None
    return Site(facts["latitude"], facts["longitude"], facts.get("elevation"))


def checked_site(site: Site) -> Site:
    """Without what cannot be, such as a mark for "not known"."""
    if site.elevation_m is not None and not -500 <= site.elevation_m <= 7000:
        site = replace(site, elevation_m=None)
    latitude, longitude = site.latitude, site.longitude
    if latitude is None or longitude is None or not (abs(latitude) <= 90 and abs(longitude) <= 180):
        return replace(site, latitude=None, longitude=None)
    return site


def is_patchwork(starts: np.ndarray) -> bool:
    """Whether these run through the calendar once, taking their months from different years."""
    moves = np.abs(np.diff(starts))
    jumps = np.flatnonzero(moves > 300 * DAY)
    if not 0 < len(jumps) <= 24 or len(starts) < 50:
        return False
    # A year that was put together in UTC changes some hours before or after a month's end.
    days = np.array([starts[jumps], starts[jumps + 1]]) // DAY
    _, month, day = calendar_of(days.ravel())
    before, after = days_from(np.full(len(day), NO_YEAR), month, day).reshape(2, -1)
    span = np.delete(moves, jumps).sum()
    return bool(((after - before >= 0) & (after - before <= 2)).all() and span <= 366 * DAY)


def skips_leap_day(starts: np.ndarray) -> bool:
    """Whether these are one leap year without its 29 February, as SAM wants it."""
    holes = np.flatnonzero(np.diff(starts) > DAY)
    if len(holes) != 1 or np.ptp(starts) > 366 * DAY:
        return False
    _, month, day = calendar_of(starts[holes[0] : holes[0] + 2] // DAY)
    return (month.tolist(), day.tolist()) == ([2, 3], [28, 1])
