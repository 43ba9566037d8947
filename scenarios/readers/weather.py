"""A weather file's wind, sun and temperature, on a study's steps."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from ...components.time_axis import TimeAxis
from ...errors import InputError
from ..schema.series_file import WeatherFile
from .align import Alignment, align, lateness
from .cells import quoted
from .clock import timeline_of
from .dates import HOUR
from .files import read_table
from .frames import Point
from .headings import folded
from .resample import resample
from .series import names_of, on_steps, reported
from .table import Column, Site, Table
from .units import OWN_UNIT, Quantity, Unit, unit_named, without_unit

# Headings without case, signs and units, best first.
_HEIGHT = r"(at)?(\d+m)?"
_HEADINGS = {
    "ghi": r"ghi|allskysfcswdwn|shortwaveradiation(instant)?|global(horizontal)?(irradiance)?",
    "dni": r"dni|allskysfcswdni|directnormal(irradiance)?(instant)?",
    "dhi": r"dhi|allskysfcswdiff|diffuse(horizontal)?(radiation|irradiance)(instant)?",
    "poa": r"poa(global)?|globaltiltedirradiance(instant)?",
    "temperature": rf"t2m|(air)?temp(erature)?(air)?{_HEIGHT}|drybulb|tdry|tamb",
    "pressure": rf"sp|ps|pres|(surface|station|atmospheric)?(air)?pressure{_HEIGHT}",
    "albedo": r"alb|(surface)?albedo|allskysrfalb",
    "wind": rf"(ws|wspd|wind(speed)?){_HEIGHT}",
}
_PVGIS = {"ghi": "gh", "dni": "gbn", "dhi": "gdh", "poa": "gi"}
_ON_THE_PLANE = ("gbi", "gdi", "gri")
# Where the air's unit is not stated its size tells it: the unit, and the range of the median.
_BY_SIZE: dict[str, dict[str, tuple[float, float]]] = {
    "temperature": {"K": (180, 340)},
    "pressure": {"atm": (0.3, 1.2), "kPa": (30, 120), "hPa": (300, 1200)},
}
_POSSIBLE = {"temperature": (-100, 100), "pressure": (30_000, 115_000)}
_USUAL_ALBEDO = 0.2
_MOST_HEIGHTS = 30


@dataclass(frozen=True, kw_only=True)
class Weather:
    """Means over each step or part of one; None for what was not asked for, or is not there."""

    wind_speed_m_s: np.ndarray | None  # the highest
    wind_height_m: float | None
    winds: dict[float, np.ndarray]  # by each height that the file states
    wind_problems: dict[str, str]  # by height, why another cannot be read
    temperature_c: np.ndarray | None
    temperature_height_m: float
    pressure_pa: np.ndarray | None
    pressure_height_m: float
    ghi_w_m2: np.ndarray | None
    dni_w_m2: np.ndarray | None
    dhi_w_m2: np.ndarray | None
    poa_w_m2: np.ndarray | None  # on the tilted plane that the file was made for
    albedo: np.ndarray | None
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    step_hours: float  # of the file
    sun_times_utc: np.ndarray | None  # for each value, when to take the sun's position
    shift_seconds: np.ndarray  # from each value's middle to that moment
    notes: tuple[str, ...]


def read_weather(
    source: WeatherFile,
    axis: TimeAxis,
    needs: Collection[str],
    folder: Path = Path(),
    point: Point | None = None,
    in_parts: bool = False,
) -> Weather:
    """`needs` holds "wind", "sun" or only "air". Gaps matter only in the wind or sun needed.

    With `in_parts`, there are as many values to a step as it takes to keep readings apart.
    """
    table = read_table(source, folder, point=point)
    aligned = align(table, source, axis)
    if in_parts and needs:
        aligned.divide()
    columns = weather_columns(table)

    def read(column: Column, quantity: Quantity, options: WeatherFile = source) -> np.ndarray:
        return on_steps(
            table, column, unit_of(table, column, quantity, aligned.notes), aligned, options
        )

    def if_possible(name: Quantity) -> np.ndarray | None:
        """The air's state corrects a yield by a few per cent, and its gaps stop no study."""
        if name not in columns or not needs:
            return None
        gaps = "previous-day" if source.gaps == "previous-day" else "interpolate"
        with suppress(InputError):
            values = read(columns[name], name, source.model_copy(update={"gaps": gaps}))
            if _POSSIBLE[name][0] <= values.min() and values.max() <= _POSSIBLE[name][1]:
                return values
        aligned.warnings.append(f"its {name} is unreadable or impossible, and is not used")
        return None

    if "wind" in needs and "wind" not in columns:
        raise _lacking(table, "wind", "wind speed")
    if "wind" in needs and [one.name for one in table.columns].count(columns["wind"].name) > 1:
        raise InputError(
            f"{table.place}: several columns are called {quoted(columns['wind'].name)}. Put the "
            'height in each heading, as "wind speed at 80m", or give one as a series by its column.'
        )
    sun: dict[str, np.ndarray] = {}
    if "sun" in needs:
        names = _sun_columns(table, columns, aligned)
        sun = {name: read(columns[name], "irradiance") for name in names}
        if "albedo" in columns:
            sun["albedo"] = _albedo(table, columns["albedo"], aligned, source)
    temperature: np.ndarray | None
    if "sun" in needs and "temperature" in columns:
        temperature = read(columns["temperature"], "temperature")
    else:
        temperature = if_possible("temperature")
    if "sun" in needs and temperature is None:
        aligned.notes.append("it has no air temperature")
    winds, problems = {}, {}
    for height, column in wind_columns(table).items() if {"wind", "sun"} & set(needs) else ():
        try:
            winds[height] = read(column, "speed")
        except InputError as error:
            problems[f"{height:g}"] = str(error).replace(table.file, Path(table.file).name)
            if "wind" in needs and len(problems) == len(wind_columns(table)):
                raise
    if problems and not winds:
        aligned.notes.append("its wind speeds are incomplete, and are not used to cool the panels")
    elif problems:
        aligned.notes.append(f"its wind at {', '.join(problems)} m is incomplete")
    site, shift = table.site or Site(), _sun_shift(table, source, aligned)
    edges = aligned.part_edges
    moments = np.round((edges[:-1] + edges[1:]) / 2 + shift).astype("datetime64[s]")
    return Weather(
        wind_speed_m_s=winds[max(winds)] if winds else None,
        wind_height_m=(max(winds) or usual_height_m(table, aligned.notes)) if winds else None,
        winds={height: values for height, values in winds.items() if height},
        wind_problems=problems if winds else {},
        temperature_c=temperature,
        temperature_height_m=_stated_height(columns.get("temperature")),
        pressure_pa=if_possible("pressure"),
        pressure_height_m=_stated_height(columns.get("pressure")),
        ghi_w_m2=sun.get("ghi"),
        dni_w_m2=sun.get("dni"),
        dhi_w_m2=sun.get("dhi"),
        poa_w_m2=sun.get("poa"),
        albedo=sun.get("albedo"),
        latitude=site.latitude,
        longitude=site.longitude,
        elevation_m=site.elevation_m,
        step_hours=aligned.timeline.step / HOUR,
        sun_times_utc=moments.astype("datetime64[ns]") if aligned.timeline.anchored else None,
        shift_seconds=shift,
        notes=reported(table, aligned),
    )


def _fitting(table: Table, key: str, empty: bool = False) -> list[Column]:
    return [
        column
        for column in table.columns
        if any(
            re.fullmatch(_HEADINGS[key], folded(without_unit(name)))
            for name in (column.name, *column.other_names)
        )
        and empty == (np.isnan(column.values).all() and not column.faults)
    ]


def wind_columns(table: Table) -> dict[float, Column]:
    """By height. A column that states none is at 0, and counts only where no other does."""
    winds = {_stated_height(column): column for column in reversed(_fitting(table, "wind"))}
    return {height: winds[height] for height in sorted(winds)[-_MOST_HEIGHTS:] if height} or winds


def weather_columns(table: Table) -> dict[str, Column]:
    """The column for each quantity: the highest wind, and the air nearest to the ground."""
    by_name = {folded(column.name): column for column in table.columns}
    found = {key: by_name[name] for key, name in _PVGIS.items() if name in by_name}
    for key in _HEADINGS:
        if key not in found and (fitting := _fitting(table, key)):
            found[key] = (max if key == "wind" else min)(fitting, key=_stated_height)
    if all(name in by_name for name in _ON_THE_PLANE):
        parts = [by_name[name] for name in _ON_THE_PLANE]
        found["poa"] = replace(
            parts[0],
            name=" + ".join(part.name for part in parts),
            values=np.sum([part.values for part in parts], axis=0),
        )
    return found


def _sun_columns(table: Table, columns: dict[str, Column], aligned: Alignment) -> list[str]:
    if not {"ghi", "poa"} & columns.keys():
        raise _lacking(table, "ghi", "global irradiance")
    if aligned.timeline.step > 3 * HOUR:
        raise InputError(
            f"{table.place}: its steps of {timedelta(seconds=aligned.timeline.step)} do not tell "
            "day from night, which PV needs. Download hourly data."
        )
    if "ghi" not in columns:
        aligned.notes.append(
            "its irradiance is already on a tilted plane, and stands for that of the panels"
        )
        return ["poa"]
    return ["ghi", "dni", "dhi"] if {"dni", "dhi"} <= columns.keys() else ["ghi"]


def _lacking(table: Table, key: str, what: str) -> InputError:
    if empty := _fitting(table, key, empty=True):
        cure = "ERA5-Land has no values over the sea. Pick a point on land, or download ERA5"
        return InputError(
            f"{table.place}: the {what}, {quoted(empty[0].name)}, is empty in every row. "
            f"{cure if table.kind == 'ERA5' else 'Download the file again'}."
        )
    return InputError(
        f"{table.place}: no column gives the {what}; there are {names_of(table.columns)}. "
        "Download the file with it, or give it as a series with its file and column."
    )


def unit_of(table: Table, column: Column, quantity: Quantity, notes: list[str]) -> Unit:
    text = column.unit
    if text is None:
        known = column.values[~np.isnan(column.values)]
        usual = np.median(known) if quantity in _BY_SIZE and len(known) else 0.0
        sizes = _BY_SIZE.get(quantity, {}).items()
        text = next((one for one, (low, high) in sizes if low < usual < high), OWN_UNIT[quantity])
        notes.append(f"{quoted(column.name)} has no known unit, and is taken as {text}")
    unit = unit_named(text)
    if unit is None or unit.quantity != quantity:
        raise InputError(
            f"{table.place}: {quoted(column.name)} is in {quoted(column.unit)}, which is no known "
            f"unit of {quantity}. Give it as a series with its file, column and unit."
        )
    return unit


def _albedo(table: Table, column: Column, aligned: Alignment, source: WeatherFile) -> np.ndarray:
    """Files write 0 or 999 where they have none."""
    values = np.where((column.values > 0) & (column.values < 1), column.values, _USUAL_ALBEDO)
    known = Column(column.name, column.position, values)
    options = source.model_copy(update={"gaps": "interpolate", "duplicates": "mean"})
    return resample(table, known, Unit("number"), aligned, options).values


def _stated_height(column: Column | None) -> float:
    name = without_unit(column.name) if column else ""
    found = re.search(r"(?i)(\d{1,4}(?:\.\d{1,2})?) ?m(?![a-z/])", name)
    return float(found[1]) if found else 0.0


def usual_height_m(table: Table, notes: list[str]) -> float | None:
    """Of a wind whose heading states none."""
    if table.site is None:
        return None
    height = 2.0 if table.kind == "NSRDB" else 10.0
    notes.append(f"its wind is taken as measured at {height:g} m, as is usual in {table.kind}")
    return height


def _sun_shift(table: Table, source: WeatherFile, aligned: Alignment) -> np.ndarray:
    """Seconds from the middle of each part to the moment for which its reading stands."""
    shift, step = aligned.to_middles(), aligned.timeline.step
    if shift is None:
        return np.zeros(len(aligned.part_edges) - 1)
    if table.site is None or table.stamps is None:
        return shift
    late = lateness(table, timeline_of(table, source))
    return shift + (late or (table.site.sun_offset_hours or 0) * HOUR or step / 2) - step / 2
