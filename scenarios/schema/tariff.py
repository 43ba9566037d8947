"""`[tariff]`: what the grid's power costs."""

from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from ..caps import LARGEST_NUMBER
from .base import Name, Section, key
from .calendar import Season, Timed, TimeOfDay
from .series import Series

MAX_ENTRIES = 400  # of seasons, periods, demand charges or tiers


def _by_season(low: float, high: float = LARGEST_NUMBER) -> PlainValidator:
    def check(value: Any) -> float | dict[str, float]:
        for number in value.values() if isinstance(value, dict) else [value]:
            if isinstance(number, bool) or not isinstance(number, int | float):
                raise ValueError(
                    f"has {number!r}, which is no number. Give one, or one for each season, "
                    "as { summer = 9, winter = 6 }."
                )
            if not low <= number <= high:
                raise ValueError(f"has {number}. Give a number from {low:g} to {high:g}.")
        return value

    return PlainValidator(check, json_schema_input_type=float | dict[str, float])


Seasonal = float | dict[str, float]
SeasonalPrice = Annotated[Seasonal, _by_season(-LARGEST_NUMBER)]
SeasonalAmount = Annotated[Seasonal, _by_season(0)]
SeasonalShare = Annotated[Seasonal, _by_season(0, 1)]


def _entries(meaning: str) -> Any:
    return key([], "", meaning, max_length=MAX_ENTRIES)


class EnergyTier(Section):
    """A price for the part of the month's import that lies above a threshold."""

    above_kwh: float = key(0.0, "kWh", "Threshold on the month's import.", ge=0)
    above_kwh_per_day: float = key(0.0, "kWh/day", "Adds to it for each day billed.", ge=0)
    above_kwh_per_kw: float = key(0.0, "kWh/kW", "Adds to it by the month's peak.", ge=0)
    within_kwh_per_kw: float | None = key(
        None,
        "kWh/kW",
        "For a tier within a block: the block's end, which caps the threshold.",
        gt=0,
    )
    import_price: float | None = key(None, "per kWh", "Price in this tier.")
    extra_price: float | None = key(None, "per kWh", "Or what it adds to the first tier's price.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.import_price is None) == (self.extra_price is None):
            raise ValueError("needs one price. Give either import_price or extra_price.")
        if not any(self.threshold):
            raise ValueError("has no threshold above 0. Give above_kwh.")
        return self

    @property
    def threshold(self) -> tuple[float, float, float]:
        return self.above_kwh, self.above_kwh_per_day, self.above_kwh_per_kw


def _check_rising(tiers: list[EnergyTier]) -> None:
    for number, (lower, upper) in enumerate(pairwise(tiers), start=2):
        if lower.within_kwh_per_kw != upper.within_kwh_per_kw:
            continue
        if all(high <= low for low, high in zip(lower.threshold, upper.threshold, strict=True)):
            raise ValueError(
                f"tier {number} begins no higher than tier {number - 1}. List them in rising order."
            )


class Period(Timed):
    """A time-of-use period. One without seasons, days and hours takes all the time left over."""

    name: Name = key(..., "", "Name for messages and demand charges. Several may share one.")
    import_price: float = key(0.0, "per kWh", "Price of import.")
    export_price: float = key(0.0, "per kWh", "Price paid for export.")
    tier: list[EnergyTier] = _entries("Tiers for this period's share of the month's import.")

    @model_validator(mode="after")
    def _rising(self) -> Self:
        _check_rising(self.tier)
        return self


class DemandTier(Section):
    """A price for the part of the demand that lies above a threshold."""

    above_kw: SeasonalAmount = key(..., "kW", "Threshold.")
    price: SeasonalAmount = key(..., "per kW", "Price in this tier.")


class PeakMemory(Section):
    """What a demand charge remembers."""

    initial_peak_kw: float = key(
        0.0, "kW", "The peak so far of the billing period in which the study starts.", ge=0
    )
    ratchet: SeasonalShare = key(
        0.0, "share", "The demand billed is at least this share of an earlier month's peak."
    )
    ratchet_months: int = key(11, "months", "How far the ratchet looks back.", ge=1, le=120)
    ratchet_set_in: list[Annotated[int, Field(ge=1, le=12)]] | None = key(
        None, "", "The calendar months (1 to 12) whose peaks it remembers. Default: all."
    )


class Demand(Timed, PeakMemory):
    """A demand charge, on the highest reading within its times."""

    name: Name = key(..., "", "Name for messages.")
    price: SeasonalAmount = key(..., "per kW", "Price for each billing period, or one by season.")
    period: Literal["day", "month"] = key("month", "", "The billing period.")
    during: list[str] | None = key(
        None, "", "Names of the time-of-use periods whose readings count.", min_length=1
    )
    tier: list[DemandTier] = _entries("Tiers above the first.")
    previous_peaks_kw: list[Annotated[float, Field(ge=0)]] | None = key(
        None, "kW", "Its own peaks before the study, the latest last. Default: the tariff's."
    )


class Excess(Section):
    """A surcharge on demand beyond the contract."""

    above: float = key(..., "share", "Threshold, as a share of `contract_kw`.", ge=1)
    factor: float = key(..., "", "Multiple of `contract_price` for each kW above it.", ge=0)


class ExcessPeriod(Section):
    """Times whose demand beyond the contract is measured and priced apart."""

    during: list[str] = key(..., "", "Names of the time-of-use periods.", min_length=1)
    price: SeasonalAmount | None = key(
        None, "per kW", "What the factors of `excess` multiply. Default: `contract_price`."
    )


class TariffSection(PeakMemory):
    """What the grid's power costs. Keys given here replace those of `rate` or `file`."""

    rate: str | None = key(None, "", 'A built-in tariff: "taipower".')
    file: str | None = key(None, "", "A rate as OpenEI URDB JSON, or as TOML with these keys.")
    label: str | None = key(None, "", "Which rate to take from a URDB file that holds several.")

    import_price: Series = key(0.0, "per kWh", "Price of import, added to the periods' prices.")
    export_price: Series = key(0.0, "per kWh", "Price paid for export, added to the periods'.")
    published_at: TimeOfDay | None = key(
        None,
        "",
        'As "13:00": a run knows the next day\'s `import_price` and `export_price` only from then, '
        "and until then forecasts them. Default: it knows all.",
    )
    adjustment_price: SeasonalPrice = key(0.0, "per kWh", "Added to import's price, by season.")
    tier: list[EnergyTier] = _entries("Tiers on the month's import, at all times.")
    tier_demand: str | None = key(
        None,
        "",
        'The monthly demand charge, or "demand_price", whose billed demand sizes tiers in kWh/kW. '
        "Default: the month's own peak.",
    )
    tiers_in_order: bool = key(
        False, "", "Each kWh pays the tier reached by then, not its period's share of all tiers."
    )
    season: list[Season] = _entries("Seasons. They must cover each day of the year once.")
    period: list[Period] = _entries("Time-of-use periods. They must cover each minute once.")
    holidays: str | None = key(
        None, "", 'Whose holidays count: "TW", "US-CA", or "taipower" for its off-peak days.'
    )
    extra_holidays: list[date] = key([], "", "Further holidays.")

    net_metering: bool = key(
        False, "", "Export comes off the month's import in its period; kWh left over roll on."
    )
    true_up_price: float = key(0.0, "per kWh", "Paid for the kWh left at the year's end.", ge=0)
    true_up_month: int = key(12, "", "The calendar month that ends the billing year.", ge=1, le=12)
    roll_over_at: list[TimeOfDay] = key(
        [],
        "",
        "Times on weekdays. A period's surplus goes to next month's period at the first of them "
        "that it covers, or else lapses. Default: to the period of the same name or hours.",
        max_length=MAX_ENTRIES,
    )
    export_credit: Literal["same-month", "paid-out", "carried"] = key(
        "same-month",
        "",
        'What `export_price` earns comes off the bill, down to the minimum charge. "paid-out": '
        'what the bill cannot take is paid even so. "carried": it comes off later energy charges.',
    )

    meter_minutes: int | None = key(
        None, "min", "Interval over which demand is averaged. Default: the step.", ge=1, le=1440
    )
    demand_price: SeasonalAmount = key(0.0, "per kW", "Price of each period's highest import.")
    demand_period: Literal["day", "month"] = key(
        "month", "", "Billing period of `demand_price`. Part of a period pays in full."
    )
    demand: list[Demand] = _entries("Further demand charges: by time of use, or in tiers.")
    previous_peaks_kw: list[Annotated[float, Field(ge=0)]] = key(
        [], "kW", "For ratchets: the peaks of the months before the study, the latest last."
    )
    contract_kw: float | None = key(None, "kW", "Contracted capacity.", gt=0)
    contract_price: SeasonalAmount = key(0.0, "per kW", "Monthly price of contracted capacity.")
    excess: list[Excess] | None = key(
        None,
        "",
        "Surcharges beyond the contract. Default: twice the price up to 10 % over, "
        "three times beyond.",
        max_length=MAX_ENTRIES,
    )
    excess_period: list[ExcessPeriod] = _entries(
        "Each pays for its excess, less the largest excess of those before it. Default: one, for "
        "all times."
    )
    unused_contract_share: float = key(
        1.0, "share", "Of the contract's price, due for a whole month without import.", ge=0, le=1
    )

    fixed_charge: float = key(0.0, "per month", "Due for each month begun.")
    fixed_charge_per_day: float = key(0.0, "per day", "Due for each day begun.")
    minimum_charge: float | None = key(None, "per month", "The least that a bill comes to.", ge=0)
    minimum_charge_per_day: float | None = key(None, "per day", "The same, by the day.", ge=0)
    minimum_charge_per_year: float | None = key(
        None, "per year", "The least that a billing year's bills come to.", ge=0
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rate is not None and self.file is not None:
            raise ValueError("has both rate and file. Give one of them.")
        if self.label is not None and self.file is None:
            raise ValueError("label picks a rate from a URDB file. Give file too.")
        _check_rising(self.tier)
        return self
