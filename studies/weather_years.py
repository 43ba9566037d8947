"""Many years of weather, each laid over a study's calendar as a scenario of its own."""

import glob
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import ChronogridWarning, InputError
from ..scenarios.paths import PVLIB_PREFIX, locate
from ..scenarios.readers.align import undated_step, years_of
from ..scenarios.readers.choose import columns_named
from ..scenarios.readers.clock import timeline_of
from ..scenarios.readers.dates import DAY
from ..scenarios.readers.files import read_table
from ..scenarios.readers.series import chosen_column
from ..scenarios.readers.table import Column, Table
from ..scenarios.readers.weather import weather_columns, wind_columns
from ..scenarios.scenario import Scenario
from ..scenarios.schema.plants import PlantSection
from ..scenarios.schema.root import ScenarioFile
from ..scenarios.schema.series_file import INLINE, DataFile, SeriesFile, WeatherFile
from ..scenarios.schema.site import WeatherSection
from ..scenarios.schema.synthetic import SyntheticSun, SyntheticWind
from ..scenarios.settings import plain

WeatherFiles = Any  # a path, a pattern or a pandas DataFrame, or a list of them

_WHOLE_DAYS = 347  # with readings: 95 % of a year. The key `gaps` decides on the rest
_ONE_YEAR_DAYS = 367
_SUN_KEYS = ("ghi_w_m2", "poa_w_m2", "dni_w_m2", "dhi_w_m2")
# The keys of `[weather]` whose place a file takes, if it has one of these columns.
_REPLACED = {
    "wind": (("wind",), ("wind_speed_m_s",)),
    "pv": (("ghi", "poa"), _SUN_KEYS),
    "temperature": (("temperature",), ("temperature_c",)),
    "pressure": (("pressure",), ("pressure_pa",)),
}
_PLACING_KEYS = ("align", "year")


class _Source(NamedTuple):
    """A table of the scenario's that is to read the new file."""

    keys: dict[str, Any]
    table: Table
    columns: list[Column]


class _Year(NamedTuple):
    file: str
    number: int | None  # None for a typical year, or one with no dates
    days: float  # with readings
    settings: dict[str, Any]


class WeatherYears(dict[str, Scenario]):
    """A scenario for each complete year, by its label."""

    left_out: Sequence[str] = ()  # a sentence on each of the others


def weather_years(scenario: Scenario, files: WeatherFiles | None) -> WeatherYears:
    """The years of these files, with a warning for each that is left out. No files have none."""
    if files is None:
        return WeatherYears()
    years = [year for file in listed_files(files) for year in _years_in(scenario, file)]
    # Files of one season serve for a study of that season.
    least_days = _WHOLE_DAYS if any(year.days >= _WHOLE_DAYS for year in years) else 0
    found, left_out = WeatherYears(), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for label, year in zip(_labels(years), years, strict=True):
            try:
                if year.days < least_days:
                    raise InputError(f"{year.file} has readings for {year.days:.0f} of its days.")
                found[label] = scenario.with_settings(year.settings)
            except InputError as error:
                left_out.append(f"The weather year {label} is left out: {error}")
    if not found:
        raise InputError("\n".join(["weather has no year that can be used.", *left_out[:3]]))
    said = [(str(one.message), one.category) for one in caught]
    for message, category in dict.fromkeys(said + [(one, ChronogridWarning) for one in left_out]):
        warnings.warn(message, category, stacklevel=3)
    found.left_out = left_out
    return found


def plants_that_vary(scenario: Scenario, years: Mapping[str, Scenario] | None = None) -> list[str]:
    """Those whose yield has a spread: between `years`, or else from seed to seed."""
    if years:
        first, *others = ({p.name: p.available_kw for p in one.plants} for one in years.values())
        return [n for n in first if any(not np.array_equal(first[n], other[n]) for other in others)]
    file = ScenarioFile.model_validate(scenario.document)
    weather = file.weather or WeatherSection()
    return [
        section.name
        for sections, source in ((file.wind, weather.wind_speed_m_s), (file.pv, weather.ghi_w_m2))
        if isinstance(source, SyntheticWind | SyntheticSun) and source.yearly_spread
        for section in sections
        if section.modelled
    ]


def listed_files(files: WeatherFiles) -> list[str]:
    """Whole paths, with patterns expanded."""
    names: list[str] = []
    for file in files if isinstance(files, list | tuple | Iterator) else [files]:
        name = plain(file, "weather", "weather.file")
        if not isinstance(name, str) or not name:
            raise InputError(f"weather holds {name!r:.60}. Give files, or pandas DataFrames.")
        if name.startswith((INLINE, PVLIB_PREFIX)):
            names.append(name)
        else:  # Windows leaves patterns to the program
            matches = [] if os.path.exists(name) else sorted(glob.glob(name))
            names += [os.path.realpath(locate(one, Path.cwd())) for one in matches or [name]]
    if not names:
        raise InputError("weather is empty. Give a file with several years, or several files.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"weather has {_short(twice[0])} twice. Give each file once.")
    return names


def _short(file: str) -> str:
    return "the pandas data" if file.startswith(INLINE) else Path(file).name


def _labels(years: Sequence[_Year]) -> list[str]:
    """The years' numbers; with their files, and then their places, where those are needed."""
    labels = [str(year.number or year.file) for year in years]
    if len(set(labels)) < len(labels):
        labels = [f"{year.number} of {year.file}" if year.number else year.file for year in years]
    if len(set(labels)) < len(labels):
        labels = [f"{label} ({place})" for place, label in enumerate(labels, start=1)]
    return labels


def _years_in(scenario: Scenario, file: str) -> Iterator[_Year]:
    sources, dropped = _sources(scenario, file)
    keys, table, columns = next(iter(sources.values()))
    options = DataFile(**{key: keys[key] for key in keys.keys() & DataFile.model_fields.keys()})
    read = np.all([np.isfinite(column.values) for column in columns], axis=0)

    def year(number: int | None, days: float, placing: dict[str, Any]) -> _Year:
        filling = {} if days >= _WHOLE_DAYS else {"gaps": "error"}
        settings = {place: one.keys | placing | filling for place, one in sources.items()}
        return _Year(_short(file), number, days, settings | dropped)

    if table.stamps is None:
        step_days = (undated_step(table, options) or 60 * scenario.time.step_minutes) / DAY
        if len(read) * step_days > _ONE_YEAR_DAYS:
            raise InputError(
                f"{table.place}: there are no dates to tell its years apart. "
                "Add a column of times, or give a file for each year."
            )
        yield year(None, read.sum() * step_days, {})
        return
    timeline = timeline_of(table, options, scenario.time.timezone)
    numbers, days = years_of(timeline), (timeline.ends - timeline.starts) / DAY
    read_days = days * read[timeline.rows]
    if timeline.typical or timeline.ends[-1] - timeline.starts[0] <= _ONE_YEAR_DAYS * DAY:
        number = None if timeline.typical else int(numbers[0])
        yield year(number, read_days.sum(), {"align": "calendar"})
        return
    for number in np.unique(numbers).tolist():
        if days[numbers == number].sum() > 1:  # less is the overhang of another clock
            yield year(number, read_days[numbers == number].sum(), {"year": number})


def _sources(scenario: Scenario, file: str) -> tuple[dict[str, _Source], dict[str, None]]:
    """What is to read the file, by dotted key, and the keys whose place it takes."""
    checked = ScenarioFile.model_validate(scenario.document)
    section = checked.weather or WeatherSection()
    plants: dict[str, Sequence[PlantSection]] = {"wind": checked.wind, "pv": checked.pv}
    series = {f"weather.{key}": value for key, value in section}
    for kind, sections in plants.items():
        for place, plant in enumerate(sections, start=1):
            series |= {f"{kind}.{place}.{key}": value for key, value in plant}
    alike = {
        place: source
        for place, spec in series.items()
        if isinstance(spec, SeriesFile) and (source := _read_alike(scenario, spec, file))
    }
    wanted = [
        kind
        for kind, sections in plants.items()
        if any(plant.modelled for plant in sections)
        and not any(f"weather.{key}" in alike for key in _REPLACED[kind][1])
    ]
    if wanted and (whole := _read_whole(scenario, section, file, wanted, bool(alike))):
        has = weather_columns(whole.table)
        replaced = [
            key
            for kind, (columns, keys) in _REPLACED.items()
            if has.keys() & columns and (kind in wanted or kind not in plants)
            for key in section.given(*keys)
        ]
        dropped = {f"weather.{key}": None for key in replaced if f"weather.{key}" not in alike}
        return {"weather": whole, **alike}, dropped
    if not alike:
        raise InputError(
            f"{scenario.source}: no plant would follow {_short(file)}. Give [[wind]] or [[pv]] "
            "that is modelled from the weather, or files with the columns that the plants read."
        )
    return alike, {}


def _read_alike(scenario: Scenario, spec: SeriesFile, file: str) -> _Source | None:
    """The series from the new file, if that has its column, or all the headings of its own."""
    keys = _keys_for(spec, file)
    with suppress(InputError):
        new = SeriesFile(**keys)
        table = _table(new, spec.column)
        if isinstance(spec.column, str):
            fits = bool(columns_named(table, spec.column))
        else:
            path = str(scenario.inputs.files.get(spec.file, spec.file))
            own = _table(spec.model_copy(update={"file": path}), spec.column)
            fits = [one.name for one in own.columns] == [one.name for one in table.columns]
        if fits:
            by_name = spec.column is not None
            columns = [chosen_column(table, new, "number")] if by_name else table.columns
            return _Source(keys, table, columns)
    return None


def _read_whole(
    scenario: Scenario, section: WeatherSection, file: str, wanted: list[str], optional: bool
) -> _Source | None:
    """`[weather]` with the new file as its own."""
    keys = _keys_for(section, file)
    options = WeatherFile(**{key: keys[key] for key in keys.keys() & WeatherFile.model_fields})
    at = None if section.latitude is None else (section.latitude, section.longitude)
    table = _table(options, point=at)
    has = weather_columns(table)
    columns = [has[name] for kind in wanted for name in _REPLACED[kind][0] if name in has]
    if not columns:
        if optional:
            return None
        lacks = " or ".join({"wind": "wind speed", "pv": "irradiance"}[kind] for kind in wanted)
        raise InputError(f"{table.place}: no column gives the {lacks}. Download it with that.")
    # The height of the wind that is replaced says nothing of the file's.
    heights = wind_columns(table).keys() - {0}
    states_height = heights or (table.site and not section.file)
    if (
        "wind" in wanted
        and "wind" in has
        and states_height
        and section.wind_height_m not in heights
    ):
        keys.pop("wind_height_m", None)
    if table.site is None or table.site.latitude is None:  # the site stays where it was
        facts = next((e.facts for e in scenario.inputs.used.values() if "latitude" in e.facts), {})
        keys = {key: facts.get(key) for key in ("latitude", "longitude", "elevation_m")} | keys
    return _Source(keys, table, columns)


def _keys_for(section: SeriesFile | WeatherSection, file: str) -> dict[str, Any]:
    given = section.model_dump(exclude_unset=True, exclude=set(_PLACING_KEYS))
    return given | {"file": file}


def _table(options: DataFile, column: str | int | None = None, point: Any = None) -> Table:
    if options.file.startswith(INLINE):
        return read_table(options, Path(), column, point)
    path = locate(options.file, Path.cwd())
    return read_table(options.model_copy(update={"file": path.name}), path.parent, column, point)
