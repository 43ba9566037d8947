"""`[weather]` resolved: the series that the plants need, and the sun's place in the sky."""

from collections.abc import Collection
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from ...components.pv_array import Sun
from ...components.weather import QUANTITIES, Floats
from ..inputs import Entry, digest
from ..schema.series_file import WeatherFile
from ..schema.site import WeatherSection
from ..schema.synthetic import SyntheticSun
from .context import Context
from .synthetic import draw_sun, drawn

# Unit, and the range outside which a value is a mistake. Pyranometers read below 0 at night.
_RANGES = {
    "wind_speed_m_s": ("m/s", 0.0, 150.0),
    "temperature_c": ("C", -100.0, 100.0),
    **{name: ("W/m2", -50.0, 2500.0) for name in QUANTITIES if name.endswith("w_m2")},
}
_FACTS = ("latitude", "longitude", "wind_height_m")
_USUAL_WIND_HEIGHT_M = 10.0


class SiteWeather:
    """`needs` has "wind", "sun" or both: a file is read, and checked for gaps, for those only."""

    def __init__(self, section: WeatherSection, needs: Collection[str], context: Context) -> None:
        self.context = context
        given = section.given(*QUANTITIES)
        own_sun = section.given("ghi_w_m2", "poa_w_m2")
        covered = {"wind": "wind_speed_m_s" in given, "sun": bool(own_sun)}
        read = self._read(section, sorted(need for need in needs if not covered[need]))
        facts = {**read.facts, **{name: getattr(section, name) for name in section.given(*_FACTS)}}
        self.latitude: float | None = facts.get("latitude")
        self.longitude: float | None = facts.get("longitude")
        self.wind_height_m: float = facts.get("wind_height_m") or _USUAL_WIND_HEIGHT_M
        if covered["wind"] and section.wind_height_m is None:
            self.wind_height_m = _USUAL_WIND_HEIGHT_M
        self._sun_seconds = read.arrays.get("sun_seconds")
        self.series = {name: read.arrays[name] for name in QUANTITIES if name in read.arrays}
        for name in given:
            spec = getattr(section, name)
            if isinstance(spec, SyntheticSun):
                self.series[name] = self._draw_sun(spec)
            else:
                self.series[name] = context.series(
                    drawn(spec, context), f"weather.{name}", *_RANGES[name]
                )

    def _read(self, section: WeatherSection, needs: list[str]) -> Entry:
        if section.file is None:
            return Entry()
        file, context = section.file, self.context
        keys = section.model_dump(include=set(WeatherFile.model_fields), exclude_unset=True)

        def read() -> Entry:
            from ..readers.weather import read_weather

            path = context.path(file, "weather.file")
            source = WeatherFile(**{**keys, "file": path.name})
            with context.reading("weather.file"):
                found = read_weather(source, context.time, needs, path.parent)
            arrays = {name: getattr(found, name) for name in QUANTITIES}
            if "sun" in needs and found.sun_times_utc is not None:
                arrays["sun_seconds"] = found.sun_times_utc.astype("datetime64[s]").astype(np.int64)
            return Entry(
                {name: np.array(one, float) for name, one in arrays.items() if one is not None},
                {name: getattr(found, name) for name in _FACTS},
                notes=tuple(found.notes),
            )

        return context.remember(["weather", keys, needs], read)

    @cached_property
    def sun(self) -> Sun:
        """The sun at the middle of each step. It also splits a GHI that comes alone."""
        latitude, longitude = self._site("a tilted array")
        time = self.context.time
        seconds = self._sun_seconds
        if seconds is None:
            first = time.start.replace(tzinfo=time.zone)
            offset = first.utcoffset() if time.zone else _standard_offset(longitude)
            start = np.datetime64(time.start - (offset or timedelta()), "s").astype(np.int64)
            seconds = start + (np.arange(time.steps) + 0.5) * time.step_minutes * 60
        request = ["sun", latitude, longitude, float(seconds[0])]
        entry = self.context.remember(
            request, lambda: Entry(_sun(seconds, latitude, longitude)._asdict())
        )
        sun = Sun(**entry.arrays)
        if "dni_w_m2" not in self.series:
            ghi_w_m2 = self.series["ghi_w_m2"]

            def split() -> Entry:
                from pvlib.irradiance import erbs

                parts = erbs(ghi_w_m2, sun.zenith_deg, _day_of_year(seconds))
                return Entry({"dni_w_m2": parts["dni"], "dhi_w_m2": parts["dhi"]})

            self.series |= self.context.remember([request, digest(ghi_w_m2)], split).arrays
        return sun

    def _site(self, purpose: str) -> tuple[float, float]:
        if self.latitude is None or self.longitude is None:
            self.context.fail("weather", f"needs latitude and longitude for {purpose}. Give both.")
        return self.latitude, self.longitude

    def _draw_sun(self, spec: SyntheticSun) -> Floats:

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
        entry = context.remember(
            request, lambda: Entry({"ghi": draw_sun(spec, context, above_w_m2)})
        )
        return entry.arrays["ghi"]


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

    times = pd.DatetimeIndex(_moments(utc_seconds).astype("datetime64[ns]"), tz="UTC")
    place = solarposition.ephemeris(times, latitude, longitude)
    return Sun(
        place["apparent_zenith"].to_numpy(float, copy=True),
        place["azimuth"].to_numpy(float, copy=True),
        np.asarray(irradiance.get_extra_radiation(_day_of_year(utc_seconds)), float),
    )
