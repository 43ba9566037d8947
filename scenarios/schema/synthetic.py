"""Series that are drawn from the seed, a calendar year at a time."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from .base import Amount, Positive, Section, key

Monthly = Annotated[list[Amount], Field(min_length=12, max_length=12)]


class DayShape(Section):
    """The load's shape over a day. Each day takes the first shape that fits it."""

    values: list[Amount] = key(..., "", "Relative load at even intervals from midnight: 24, 96, …")
    months: list[Annotated[int, Field(ge=1, le=12)]] | None = key(
        None, "", "Months (1 to 12) in which the shape holds. Default: all."
    )
    days: Literal["all", "weekdays", "weekends", "saturdays", "sundays"] = key(
        "all", "", "Days of the week on which the shape holds."
    )

    @field_validator("values")
    @classmethod
    def _divides_a_day(cls, values: list[float]) -> list[float]:
        if not values or 1440 % len(values):
            raise ValueError(
                f"has {len(values)} values, which do not divide a day into whole minutes. "
                "Give 24, 48 or 96."
            )
        return values


class SyntheticLoad(Section):
    """Load from daily shapes, times 1 + a draw for the day + a draw for the hour, as in HOMER."""

    shape: list[DayShape] = key([], "", "Daily shapes. Default: flat.", max_length=100)
    mean_kw: Amount | None = key(None, "kW", "The year is scaled to this mean, after the noise.")
    monthly_mean_kw: Monthly | None = key(
        None, "kW", "Each month's mean before the noise, January first."
    )
    range_kw: tuple[Amount, Amount] | None = key(None, "kW", "The year's lowest and highest value.")
    range_fit: Literal["stretch", "clip"] = key(
        "stretch",
        "",
        "How the year meets `range_kw`: stretched to it after the noise, which changes the noise; "
        "or scaled to peak at its top before the noise, and clipped to it after.",
    )
    daily_noise: float = key(0.0, "share", "Standard deviation of a day's draw.", ge=0, le=1)
    hourly_noise: float = key(0.0, "share", "Standard deviation of an hour's draw.", ge=0, le=1)

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        self.check_apart("range_kw", "mean_kw")
        if not (self.shape or self.given("mean_kw", "monthly_mean_kw")):
            raise ValueError(
                "names no file, and gives no size for a synthetic load. "
                "Add file, or else shape, mean_kw or monthly_mean_kw."
            )
        if self.range_kw and self.range_kw[0] > self.range_kw[1]:
            raise ValueError("range_kw runs downwards. Give the lowest value first.")
        return self


class SyntheticWind(Section):
    """Hourly Weibull wind speeds with autocorrelation. Only `yearly_spread` moves the means."""

    mean_m_s: float | None = key(
        None, "m/s", "The year's mean. Monthly means are scaled to it.", ge=0, le=50
    )
    monthly_mean_m_s: Monthly | None = key(None, "m/s", "Each month's mean, January first.")
    weibull_shape: float = key(2.0, "", "Weibull's k within a month.", ge=1, le=20)
    autocorrelation: float = key(0.85, "", "Between one hour and the next.", ge=0, le=0.999)
    diurnal_strength: float = key(0.0, "share", "Amplitude of the daily cycle.", ge=0, le=1)
    peak_hour: float = key(15.0, "h", "Hour at which the daily cycle is highest.", ge=0, le=24)
    yearly_spread: float = key(
        0.0, "share", "Standard deviation of a year's mean speed. A P90 needs it.", ge=0, le=0.5
    )

    @model_validator(mode="after")
    def _has_a_mean(self) -> Self:
        if not self.given("mean_m_s", "monthly_mean_m_s"):
            raise ValueError(
                "names no file, and gives no mean for a synthetic wind. "
                "Add file, or else mean_m_s or monthly_mean_m_s."
            )
        return self


class SyntheticSun(Section):
    """The sun's path times a random clearness. Only `yearly_spread` moves the totals."""

    monthly_kwh_m2: Monthly = key(..., "kWh/m²", "Each month's radiation on level ground.")
    daily_noise: Positive = key(0.8, "", "Spread of a day's clearness, on the logit scale.", le=5)
    hourly_noise: Amount = key(0.4, "", "Spread of an hour's clearness, likewise.", le=5)
    yearly_spread: float = key(
        0.0, "share", "Standard deviation of a year's radiation. A P90 needs it.", ge=0, le=0.5
    )


class SyntheticTemperature(Section):
    """Air temperature from monthly means and a daily cycle that peaks at 15:00."""

    monthly_mean_c: list[Annotated[float, Field(ge=-90, le=60)]] = key(
        ..., "°C", "Each month's mean, January first.", min_length=12, max_length=12
    )
    daily_range_c: float = key(0.0, "°C", "From a day's lowest to its highest.", ge=0, le=50)
