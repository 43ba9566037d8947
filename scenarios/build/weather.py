"""`[weather]` resolved: the series that the plants need, and the sun's place in the sky.

A series is kept at its own step where that is finer than the study's, as [step, part of the step].
"""

import math
from collections.abc import Collection
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from ...components.pv_array import Sun
from ...components.weather import QUANTITIES, Floats, standard_pressure_pa
from ..inputs import Entry, digest
from ..schema.series_file import SeriesFile, WeatherFile
from ..schema.site import WeatherSection
from ..schema.synthetic import SyntheticSun
from .context import Context
from .sense import check_irradiance, check_sun_times, check_temperature, check_wind
from .synthetic import draw_sun, drawn_in_parts

# Unit, and the range outside which a value is a mistake. Pyranometers read below 0 at night.
_RANGES = {
    "wind_speed_m_s": ("m/s", 0.0, 150.0),
    "temperature_c": ("C", -100.0, 100.0),
    "pressure_pa": ("Pa", 30_000.0, 115_000.0),
    **{name: ("W/m2", -50.0, 2500.0) for name in QUANTITIES if name.endswith("w_m2")},
}
_SITE = ("latitude", "longitude", "elevation_m")
_WIND_AT = "wind_at_"  # and the height, for each of a file's several
USUAL_WIND_HEIGHT_M = 10.0


class SiteWeather:
    """`needs` has "wind", "sun" or both: a file is read, and checked for gaps, for those only.

    Of a file's several winds, the one nearest to `hub_height_m` is taken, or else the highest.
    """

    def __init__(
        self,
        section: WeatherSection,
        needs: Collection[str],
        context: Context,
        hub_height_m: float | None = None,
    ) -> None:
        self.context = context
        given = section.given(*_RANGES)
        own_sun = section.given("ghi_w_m2", "poa_w_m2")
        covered = {"wind": "wind_speed_m_s" in given, "sun": bool(own_sun)}
        wanted = sorted(need for need in needs if not covered[need])
        # Asked of every scenario, so that one which is stored today says so.
        if not context.from_first_release and needs and not wanted:
            wanted = ["air"]
        read = self._read(section, wanted)
        facts = {**read.facts, **{name: getattr(section, name) for name in section.given(*_SITE)}}
        self.latitude: float | None = facts.get("latitude")
        self.longitude: float | None = facts.get("longitude")
        self.elevation_m: float | None = facts.get("elevation_m")
        self.pressure_height_m: float = facts.get("pressure_height_m") or 0.0
        self.temperature_height_m: float = facts.get("temperature_height_m") or 0.0
        self.wind_height_m = section.wind_height_m or USUAL_WIND_HEIGHT_M
        self._own = {name: self._by_step(values) for name, values in read.arrays.items()}
        self._sun_hours = facts.get("step_hours")
        if not covered["wind"]:
            self._choose_wind(section, read, hub_height_m if "wind" in needs else 10.0)
        self._check_pressure(section, read)
        for name in given:
            self._own[name] = self._series(name, getattr(section, name))
            if name == "pressure_pa":
                self.pressure_height_m = 0.0
            elif name == "temperature_c":
                self.temperature_height_m = 0.0
        self.parts = math.lcm(*(values.shape[1] for values in self._own.values()))
        self._check_sense(section, needs)

    def __contains__(self, name: str) -> bool:
        return name in self._own

    def in_parts(self, name: str) -> Floats:
        """A value for each of the `parts` of each step, in one row."""
        values = self._own[name]
        return values.repeat(self.parts // values.shape[1], axis=1).ravel()

    def means(self, names: Collection[str] = QUANTITIES) -> dict[str, Floats]:
        """The mean over each step, of those of `names` that there are."""
        means = {name: self._own[name].mean(axis=1) for name in names if name in self._own}
        for values in means.values():
            values.flags.writeable = False
        return means

    @property
    def follows_sun(self) -> bool:
        """Whether its irradiance tells one time of day from another."""
        return (self._sun_hours or self.context.time.step_hours) <= 3

    def _by_step(self, values: Floats) -> Floats:
        return values.reshape(self.context.time.steps, -1)

    def _read(self, section: WeatherSection, needs: list[str]) -> Entry:
        if section.file is None:
            return Entry()
        file, context = section.file, self.context
        keys = section.model_dump(include=set(WeatherFile.model_fields), exclude_unset=True)
        point = self._point(section)

        def read() -> Entry:
            from ..readers.weather import read_weather

            name, folder = context.located(file, "weather.file")
            source = WeatherFile(**{**keys, "file": name})
            with context.reading("weather.file"):
                found = read_weather(source, context.time, needs, folder, point, in_parts=True)
            arrays = {name: getattr(found, name) for name in (*_RANGES, "albedo")}
            arrays = {name: one for name, one in arrays.items() if one is not None}
            for name in arrays.keys() & _RANGES.keys():
                context.check_range(
                    self._by_step(arrays[name]), f"weather.file: {name}", *_RANGES[name][1:]
                )
            if len(found.winds) > 1:
                arrays |= {f"{_WIND_AT}{height:g}": one for height, one in found.winds.items()}
            if "sun" in needs and found.sun_times_utc is not None:
                arrays["sun_seconds"] = found.sun_times_utc.astype("datetime64[s]").astype(np.int64)
            elif "sun" in needs:
                arrays["sun_shift_seconds"] = found.shift_seconds
            facts = (*_SITE, "wind_height_m", "pressure_height_m", "temperature_height_m")
            return Entry(
                {name: self._by_step(np.array(one, float)) for name, one in arrays.items()},
                {name: getattr(found, name) for name in (*facts, "step_hours", "wind_problems")},
                notes=tuple(found.notes),
            )

        # In a grid, the site picks the point.
        where = [point] if point and not context.from_first_release else []
        return context.remember(["weather", keys, needs, *where], read)

    @staticmethod
    def _point(section: WeatherSection) -> tuple[float, float] | None:
        if section.latitude is None or section.longitude is None:
            return None
        return section.latitude, section.longitude

    def _choose_wind(self, section: WeatherSection, read: Entry, near_m: float | None) -> None:
        names = [name for name in self._own if name.startswith(_WIND_AT)]
        winds = {float(name.removeprefix(_WIND_AT)): self._own.pop(name) for name in names}
        problems = {float(at): text for at, text in read.facts.get("wind_problems", {}).items()}
        stated, chosen = read.facts.get("wind_height_m"), section.wind_height_m
        if problems and not winds and stated:
            winds = {stated: self._own["wind_speed_m_s"]}
        if not winds:
            self.wind_height_m = chosen or stated or USUAL_WIND_HEIGHT_M
            return
        if chosen in problems:
            self.context.fail("weather.file", problems[chosen])
        if chosen is None:
            chosen = min(winds, key=lambda height: abs(math.log(height / (near_m or 1e4))))
            self.context.note(
                f"weather.file: of its winds, that at {chosen:g} m is read; "
                "weather.wind_height_m picks another."
            )
        elif chosen not in winds:
            heights = ", ".join(f"{height:g}" for height in sorted(winds))
            self.context.fail(
                "weather.wind_height_m",
                f"is {chosen:g}, and the file has wind at {heights} m. Give one of these; "
                "a turbine's own height is its hub_height_m.",
            )
        self.wind_height_m, self._own["wind_speed_m_s"] = chosen, winds[chosen]

    def _check_pressure(self, section: WeatherSection, read: Entry) -> None:
        """Drop a file's pressure that is another height's, as one reduced to sea level is."""
        if "pressure_pa" not in self._own or self.elevation_m is None:
            return
        usual_pa = standard_pressure_pa(self.elevation_m + self.pressure_height_m)
        own_m = read.facts.get("elevation_m")
        moved = own_m is not None and abs(own_m - self.elevation_m) > 50
        if moved or abs(np.median(self._own["pressure_pa"]) / usual_pa - 1) > 0.05:
            del self._own["pressure_pa"]
            if section.pressure_pa is None:
                self.context.note(
                    f"weather.file: its pressure is not that of {self.elevation_m:g} m above the "
                    "sea, and the standard atmosphere's is used."
                )

    def _series(self, name: str, spec: Any) -> Floats:
        context, place = self.context, f"weather.{name}"
        unit, low, high = _RANGES[name]
        if isinstance(spec, SyntheticSun):
            entry = self._draw_sun(spec)
        elif isinstance(spec, SeriesFile):
            entry = context.read(spec, place, unit, in_parts=True)
        else:
            entry = drawn_in_parts(spec, context) or Entry({name: context.series(spec, place)})
        arrays = {key: self._by_step(values) for key, values in entry.arrays.items()}
        shift = arrays.pop("shift_seconds", None)
        if name in ("ghi_w_m2", "poa_w_m2"):
            self._sun_hours = entry.facts.get("step_hours")
            if shift is not None:
                self._own["sun_shift_seconds"] = shift
        (values,) = arrays.values()
        context.check_range(values, place, low, high)
        return values

    def _check_sense(self, section: WeatherSection, needs: Collection[str]) -> None:
        def place(name: str) -> str:
            return f"weather.{name}" if section.given(name) else "weather.file"

        context = self.context
        if "wind_speed_m_s" in self:
            check_wind(self._own["wind_speed_m_s"], place("wind_speed_m_s"), context)
        if "temperature_c" in self:
            check_temperature(self._own["temperature_c"], place("temperature_c"), context)
        name = "poa_w_m2" if "poa_w_m2" in self else "ghi_w_m2"
        if "sun" not in needs or name not in self or isinstance(section.ghi_w_m2, SyntheticSun):
            return
        site = None
        if self.latitude is not None and self.longitude is not None:
            site = self._sun_seconds(self.longitude), self.latitude, self.longitude
        check_irradiance(self.in_parts(name), site, place(name), context)
        if self.follows_sun:
            hours = self._sun_hours or context.time.step_hours
            check_sun_times(self.in_parts(name), hours, site, place(name), context)

    def _sun_seconds(self, longitude: float) -> Floats:
        """For each part, the middle of the irradiance's own interval, in seconds since 1970."""
        if "sun_seconds" in self:
            return self.in_parts("sun_seconds")
        time = self.context.time
        first = time.start.replace(tzinfo=time.zone)
        offset = first.utcoffset() if time.zone else _standard_offset(longitude)
        start = np.datetime64(time.start - (offset or timedelta()), "s").astype(np.int64)
        parts = self._own["poa_w_m2" if "poa_w_m2" in self else "ghi_w_m2"].shape[1]
        seconds = start + (np.arange(time.steps * parts) + 0.5) * time.step_minutes * 60 / parts
        seconds = seconds.repeat(self.parts // parts)
        if "sun_shift_seconds" in self:
            seconds += self.in_parts("sun_shift_seconds")
        return seconds

    @cached_property
    def sun(self) -> Sun:
        """The sun in each part of each step. It also splits a GHI that comes alone."""
        latitude, longitude = self._site("a tilted array")
        seconds = self._sun_seconds(longitude)
        request = ["sun", latitude, longitude, float(seconds[0])]
        if self.parts > 1:
            request.append(self.parts)

        def place() -> Entry:
            found = _sun(seconds, latitude, longitude)._asdict()
            return Entry({name: self._by_step(values) for name, values in found.items()})

        arrays = self.context.remember(request, place).arrays
        sun = Sun(**{name: values.ravel() for name, values in arrays.items()})
        if "dni_w_m2" not in self:
            ghi_w_m2 = self.in_parts("ghi_w_m2")

            def split() -> Entry:
                from pvlib.irradiance import erbs

                found = erbs(ghi_w_m2, sun.zenith_deg, _day_of_year(seconds))
                return Entry({f"{one}_w_m2": self._by_step(found[one]) for one in ("dni", "dhi")})

            arrays = self.context.remember([request, digest(ghi_w_m2)], split).arrays
            self._own |= {name: self._by_step(values) for name, values in arrays.items()}
        return sun

    def _site(self, purpose: str) -> tuple[float, float]:
        if self.latitude is None or self.longitude is None:
            self.context.fail("weather", f"needs latitude and longitude for {purpose}. Give both.")
        return self.latitude, self.longitude

    def _draw_sun(self, spec: SyntheticSun) -> Entry:
        latitude, longitude = self._site("a synthetic ghi_w_m2")
        context, zone = self.context, self.context.time.zone

        def above_w_m2(local: Any) -> Floats:
            # Clocks change at night, so each day's offset at noon serves for its daylight.
            days, day = np.unique(local.astype("datetime64[D]"), return_inverse=True)
            noons = (days + np.timedelta64(12, "h")).tolist()
            offsets = [
                zone.utcoffset(noon) if zone else _standard_offset(longitude) for noon in noons
            ]
            utc = local - np.array(offsets, "timedelta64[s]")[day]
            sun = _sun(utc.astype(np.int64), latitude, longitude)
            return sun.extraterrestrial_w_m2 * np.maximum(np.cos(np.radians(sun.zenith_deg)), 0.0)

        request = ["ghi", spec.model_dump(exclude_unset=True), latitude, longitude, context.seed]
        return context.remember(request, lambda: draw_sun(spec, context, above_w_m2))


def _standard_offset(longitude: float) -> timedelta:
    """The site's clock where the scenario names none."""
    return timedelta(hours=round(longitude / 15))


def _day_of_year(utc_seconds: Any) -> Floats:
    days = _moments(utc_seconds)
    return (days.astype("datetime64[D]") - days.astype("datetime64[Y]")).astype(float) + 1


def _moments(utc_seconds: Any) -> Any:
    return np.asarray(utc_seconds).astype(np.int64).astype("datetime64[s]")


def _sun(utc_seconds: Any, latitude: float, longitude: float) -> Sun:
    import pandas as pd
    from pvlib import irradiance, solarposition

    seconds, where = np.unique(utc_seconds, return_inverse=True)
    times = pd.DatetimeIndex(_moments(seconds).astype("datetime64[ns]"), tz="UTC")
    place = solarposition.ephemeris(times, latitude, longitude)
    return Sun(
        place["apparent_zenith"].to_numpy(float)[where],
        place["azimuth"].to_numpy(float)[where],
        np.asarray(irradiance.get_extra_radiation(_day_of_year(seconds)), float)[where],
    )
