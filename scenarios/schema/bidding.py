"""`[bidding]`: payment for importing less than a baseline."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .base import Moment, Section, key
from .calendar import DAY_MINUTES, TimeOfDay, minute_of_day
from .series import Series


class EventSection(Section):
    """An event that is already won and known from the start."""

    start: Moment = key(..., "", "When it begins.")
    hours: float = key(..., "h", "How long it lasts.", gt=0)
    price: float = key(..., "per kWh", "Paid on the reduction, for each hour.", ge=0)
    baseline_kw: float = key(..., "kW", "The reduction is counted from here.", ge=0)


class OfferSection(Section):
    """What the customer offers for each working day."""

    price: float = key(..., "per kWh", "Price asked for the reduction.", ge=0)
    start: TimeOfDay = key(..., "", 'When the window opens, as "13:00".')
    hours: Literal[2, 4] = key(..., "h", "Length of the window: 2 or 4.")
    months: list[Annotated[int, Field(ge=1, le=12)]] | None = key(
        None, "", "Calendar months (1 to 12) in which it offers. Default: all."
    )

    @model_validator(mode="after")
    def _within_a_day(self) -> Self:
        if minute_of_day(self.start) + 60 * self.hours > DAY_MINUTES:
            raise ValueError(f"{self.hours} hours from {self.start} pass midnight. Start earlier.")
        return self


class UtilitySection(Section):
    """How the utility answers offers. Give one of `marginal_cost`, `mean_cost` and `days`."""

    marginal_cost: Series | None = key(
        None, "per kWh", "It accepts a price up to this series' mean over the window."
    )
    mean_cost: float | list[float] | None = key(
        None,
        "per kWh",
        "Or the mean of a marginal cost drawn for each day: one, or twelve by month.",
    )
    cost_spread: float = key(
        0.25, "", "Standard deviation of the drawn cost's logarithm.", ge=0, le=5
    )
    cost_autocorrelation: float = key(0.6, "", "Its correlation from day to day.", ge=0, lt=1)
    days: list[date] | None = key(None, "", "Or the days on which it accepts.")
    notice: TimeOfDay = key("18:00", "", "When it answers, on the day before.")
    max_price: float = key(10.0, "per kWh", "The highest price that may be offered.", ge=0)
    max_hours_per_month: float = key(36.0, "h", "Most hours of events in a month.", ge=0)
    baseline_days: int = key(5, "days", "Eligible days that make a baseline.", ge=1, le=366)
    initial_baseline_kw: float | None = key(
        None,
        "kW",
        "Stands in for eligible days before the study. Without it, offers are refused "
        "until there are enough.",
        ge=0,
    )

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        rules = [self.marginal_cost, self.mean_cost, self.days]
        if sum(rule is not None for rule in rules) != 1:
            raise ValueError("needs one rule. Give one of marginal_cost, mean_cost and days.")
        if isinstance(self.mean_cost, list) and len(self.mean_cost) != 12:
            raise ValueError(f"mean_cost has {len(self.mean_cost)} values. Give one, or twelve.")
        if self.mean_cost is None and (unused := self.given("cost_spread", "cost_autocorrelation")):
            raise ValueError(f"{unused[0]} shapes the cost drawn from mean_cost. Remove it.")
        return self


class BiddingSection(Section):
    """Payment for importing less than a baseline."""

    min_reduction_kw: float = key(50.0, "kW", "A smaller reduction earns nothing.", ge=0)
    event: list[EventSection] = key([], "", "Events that are already won.")
    offer: OfferSection | None = key(None, "", "The customer's standing offer.")
    utility: UtilitySection | None = key(None, "", "How the utility answers it.")
    strategy: Literal["optimal", "virtual-prices", "ignore"] = key(
        "optimal",
        "",
        "Plan for an event by its payment, by prices that rise with the load, or not at all.",
    )
    virtual_price_spread: float = key(
        1.0, "per kWh", "What the virtual price adds at the window's highest load.", ge=0
    )
    raise_baseline: bool = key(
        False, "", "On ordinary days, plan with low prices at the window's highest load."
    )

    @model_validator(mode="after")
    def _both_parties(self) -> Self:
        if (self.offer is None) != (self.utility is None):
            missing = "offer" if self.offer is None else "utility"
            raise ValueError(f"an offer and a utility need each other. Add [bidding.{missing}].")
        if self.raise_baseline and self.offer is None:
            raise ValueError("raise_baseline needs a window to raise it in. Add [bidding.offer].")
        if self.offer and self.utility and self.offer.price > self.utility.max_price:
            raise ValueError(
                f"offer.price is {self.offer.price:g}, above utility.max_price "
                f"({self.utility.max_price:g}). Lower it or raise the limit."
            )
        return self
