"""`[[flexible_load]]`."""

from typing import Self

from pydantic import field_validator, model_validator

from .base import Amount, Name, Section, key
from .calendar import DAY_MINUTES, minute_span


class FlexibleLoadSection(Section):
    """A load such as a car or a pump, which may be served at any time within each day's span."""

    name: Name = key("flexible_load", "", "Its name in results and settings.")
    max_kw: Amount = key(..., "kW", "Most power.")
    energy_kwh: Amount = key(
        ..., "kWh", "Due in each span. What is missing at its end is unserved. 0 leaves it out."
    )
    hours: str = key("00:00-24:00", "", 'The span, as "18:00-07:00". It may pass midnight.')

    @field_validator("hours")
    @classmethod
    def _is_a_span(cls, text: str) -> str:
        minute_span(text)
        return text

    @property
    def minutes(self) -> tuple[int, int]:
        """The minute of the day at which the span begins, and its length."""
        first, end = minute_span(self.hours)
        return first % DAY_MINUTES, (end - first) % DAY_MINUTES or DAY_MINUTES

    @model_validator(mode="after")
    def _fits(self) -> Self:
        most_kwh = self.max_kw * self.minutes[1] / 60
        if self.energy_kwh > most_kwh * (1 + 1e-9):
            raise ValueError(
                f"energy_kwh is {self.energy_kwh:g}, but {most_kwh:.6g} kWh is the most that fits "
                f"into {self.hours} at max_kw. Lower it, raise max_kw or lengthen hours."
            )
        return self
