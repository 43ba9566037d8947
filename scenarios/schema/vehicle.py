"""`[[vehicle]]`."""

from typing import Annotated, Any, Self

from pydantic import Discriminator, Tag, model_validator

from .base import Amount, Moment, Name, Positive, Section, key
from .series_file import SessionsFile
from .shared_keys import Connected, Owned


class SessionSection(Section):
    """A stay at the charger."""

    arrive: Moment = key(..., "", "When it is plugged in, on the local clock.")
    depart: Moment = key(..., "", "When it leaves.")
    arrival_kwh: Amount = key(..., "kWh", "What it holds when it arrives.")
    departure_kwh: Amount = key(..., "kWh", "The least to leave with. What is missing is unserved.")


def _form(value: Any) -> str | None:
    if isinstance(value, list | tuple):
        return "<sessions>"
    return "<file>" if isinstance(value, dict | SessionsFile) else None


Sessions = Annotated[
    Annotated[list[SessionSection], Tag("<sessions>")] | Annotated[SessionsFile, Tag("<file>")],
    Discriminator(
        _form,
        custom_error_type="sessions",
        custom_error_message='Give a list of sessions, or { file = "sessions.csv" }',
    ),
]


class VehicleSection(Owned, Connected):
    """A car, or a charger and the cars that come to it. It holds no reserve."""

    name: Name = key("vehicle", "", "Its name in results and settings.")
    capacity_kwh: Positive = key(..., "kWh", "The most that it holds.")
    min_kwh: Amount = key(
        0.0, "kWh", "It gives nothing below this, nor in a session that it begins below."
    )
    charge_kw: Amount = key(..., "kW", "Most charging power. Costs per kW are on this.")
    discharge_kw: Amount = key(0.0, "kW", "Most power given to the site.")
    charge_efficiency: float = key(1.0, "share", "Stored over charged.", ge=0.01, le=1)
    discharge_efficiency: float = key(1.0, "share", "Given over taken from store.", ge=0.01, le=1)
    discharge_price: float = key(0.0, "per kWh", "On energy discharged, for its wear.")
    sessions: Sessions = key(..., "", "Its stays: a list, or a charger's export.")
    per_meter: bool = key(
        False, "", "One such vehicle, NAME_ID, for each car or station that the file names."
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        self.check_order("min_kwh", "capacity_kwh")
        if self.per_meter and isinstance(self.sessions, list):
            raise ValueError("per_meter has no effect on a list of sessions. Remove it.")
        return self
