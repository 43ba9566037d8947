"""`[time]`, `[load]` and `[weather]`."""

from datetime import datetime
from typing import Annotated, Self

from pydantic import field_validator, model_validator

from ...components.time_axis import TimeAxis, zone_named
from ..caps import LAST_YEAR, MAX_STEP_MINUTES, MAX_STEPS
from .base import Moment, Section, key
from .series import OR_SYNTHETIC, SYNTHETIC, Forms, Series
from .series_file import WeatherFile
from .synthetic import SyntheticLoad, SyntheticSun, SyntheticTemperature, SyntheticWind


class TimeSection(Section):
    """The study's steps. They are evenly spaced in real time, also when clocks change."""

    start: Moment = key(..., "", "Start of the first step, on the local clock.")
    step_minutes: int = key(60, "min", "Length of a step.", ge=1, le=MAX_STEP_MINUTES)
    steps: int = key(..., "", "Number of steps. An hourly leap year has 8784.", ge=1, le=MAX_STEPS)
    timezone: str | None = key(
        None, "", 'As "Europe/Berlin" or "UTC+8". Default: a clock that never changes.'
    )

    @field_validator("timezone")
    @classmethod
    def _is_known(cls, name: str) -> str:
        zone_named(name)
        return name

    @model_validator(mode="after")
    def _is_on_the_calendar(self) -> Self:
        if self.start.second or self.start.microsecond:
            raise ValueError(f"start is {self.start}, between two minutes. Drop the seconds.")
        if self.start.year + self.steps * self.step_minutes / 525_600 > LAST_YEAR + 1:
            raise ValueError(f"steps takes the study past the year {LAST_YEAR}. Lower it.")
        if self.timezone and not self.start.tzinfo:
            zone = zone_named(self.timezone)
            if (
                datetime.fromtimestamp(self.start.replace(tzinfo=zone).timestamp(), zone).replace(
                    tzinfo=None
                )
                != self.start
            ):
                raise ValueError(
                    f"start is {self.start}, which clocks in {self.timezone} skip. "
                    "Start before or after the change."
                )
        zone_named(self.axis().timezone or "UTC")
        return self

    def axis(self) -> TimeAxis:
        start, timezone = self.start, self.timezone
        if start.tzinfo and timezone:
            start = start.astimezone(zone_named(timezone))
        elif start.tzinfo:
            offset = start.strftime("%z")
            timezone = f"UTC{offset[:3]}:{offset[3:]}"
        return TimeAxis(start.replace(tzinfo=None), self.step_minutes, self.steps, timezone)


class LoadSection(Section):
    """The demand to be served."""

    power_kw: Annotated[Forms | Annotated[SyntheticLoad, SYNTHETIC], OR_SYNTHETIC] | None = key(
        None, "kW", "The load. Required, unless it is to be the sum of a `[network]`'s own loads."
    )
    unserved_price: float = key(..., "per kWh", "Penalty on energy not served, or dumped.", ge=0)
    critical_share: float = key(
        1.0, "share", "Of the load, what must be served to survive an outage.", ge=0, le=1
    )


class WeatherSection(WeatherFile):
    """The site's weather: a file, series, or both. A series replaces the file's own."""

    file: str | None = key(  # type: ignore[assignment]
        None,
        "",
        "A weather service's file, such as EPW, TMY3, PVGIS, NSRDB, `.srw` or ERA5. "
        '"pvlib:NAME" is one that pvlib ships.',
        min_length=1,
    )
    latitude: float | None = key(
        None, "°", "North is positive. Default: the file's.", ge=-90, le=90
    )
    longitude: float | None = key(
        None, "°", "East is positive. Default: the file's.", ge=-180, le=180
    )
    elevation_m: float | None = key(
        None,
        "m",
        "Of the ground above the sea. Default: the file's. "
        "With it, or a pressure, wind power follows the air's density.",
        ge=-500,
        le=7000,
    )
    wind_height_m: float | None = key(
        None,
        "m",
        "Height of the wind speed; in a file with several, it picks that one. "
        "Default: the file's nearest to the hub, else 10.",
        ge=0.1,
        le=1000,
    )
    wind_speed_m_s: Annotated[Forms | Annotated[SyntheticWind, SYNTHETIC], OR_SYNTHETIC] | None = (
        key(None, "m/s", "Wind speed.")
    )
    temperature_c: (
        Annotated[Forms | Annotated[SyntheticTemperature, SYNTHETIC], OR_SYNTHETIC] | None
    ) = key(None, "°C", "Air temperature.")
    pressure_pa: Series | None = key(
        None, "Pa", "Air pressure at the ground, not reduced to sea level."
    )
    ghi_w_m2: Annotated[Forms | Annotated[SyntheticSun, SYNTHETIC], OR_SYNTHETIC] | None = key(
        None, "W/m²", "Irradiance on level ground."
    )
    dni_w_m2: Series | None = key(
        None, "W/m²", "Direct normal irradiance. Default: by Erbs' model."
    )
    dhi_w_m2: Series | None = key(None, "W/m²", "Diffuse irradiance. Default: by Erbs' model.")
    poa_w_m2: Series | None = key(None, "W/m²", "Irradiance that is already on the arrays' plane.")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        self.check_together("latitude", "longitude")
        self.check_apart("poa_w_m2", "ghi_w_m2", "dni_w_m2", "dhi_w_m2")
        if self.given("dni_w_m2", "dhi_w_m2"):
            self.check_together("dni_w_m2", "dhi_w_m2", "ghi_w_m2")
        if self.file is None and (orphans := self.given(*WeatherFile.model_fields)):
            raise ValueError(f"{orphans[0]} is given without file. Add file, or remove it.")
        return self
