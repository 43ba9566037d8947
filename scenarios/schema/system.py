"""`[grid]`, `[reserve]`, `[limits]` and `[economics]`."""

import math
from typing import Self

from pydantic import model_validator

from .base import Amount, Limit, Positive, Section, key
from .series import LimitSeries, Series
from .shared_keys import Fallible


class GridSection(Fallible):
    """The connection to the utility. Without it the system is an island."""

    import_limit_kw: LimitSeries = key(math.inf, "kW", "Most import.")
    export_limit_kw: LimitSeries = key(0.0, "kW", "Most export.")
    export_surplus_only: bool = key(
        False, "", "If true, export is at most what wind, PV and units give beyond all load."
    )
    max_reserve_kw: Limit = key(math.inf, "kW", "Most reserve that the grid holds, each way.")
    co2_kg_per_kwh: Series = key(0.0, "kg/kWh", "CO₂ of imports.")


class ReserveSide(Section):
    """The need on one side is the sum of these three."""

    kw: Series = key(0.0, "kW", "A given amount.")
    load_fraction: float = key(0.0, "share", "Of the load.", ge=0, le=5)
    renewable_fraction: float = key(0.0, "share", "Of the wind and PV used.", ge=0, le=5)


class ReserveSection(Section):
    """Spinning reserve, held by running units, batteries and the grid."""

    up: ReserveSide | None = key(None, "", "Room to give more.")
    down: ReserveSide | None = key(None, "", "Room to give less.")
    largest_unit: bool = key(
        False, "", "For each running unit, the up reserve of all the rest must cover its output."
    )
    max_rocof_hz_per_s: Positive | None = key(
        None, "Hz/s", "Most rate of change of frequency when a running unit trips."
    )
    frequency_hz: float = key(50.0, "Hz", "Nominal frequency.", ge=1)
    shortfall_price: Amount | None = key(
        None, "per kW, h", "Penalty on reserve not held. Required where any is asked."
    )

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        asked = any(any(dict(side).values()) for side in (self.up, self.down) if side)
        asked |= self.largest_unit or self.max_rocof_hz_per_s is not None
        if self.shortfall_price is None and asked:
            raise ValueError(
                "shortfall_price is missing, so a shortfall would be free. "
                "Give the penalty per kW short, per hour."
            )
        return self


class LimitsSection(Section):
    """Rules for the units that run, and for the wind that is used."""

    min_running_units: Series = key(
        0.0, "", "Least number of running units and grid-forming batteries, if in service."
    )
    wind_share: float | None = key(None, "share", "Most wind, as a share of the load.", ge=0, le=1)
    wind_fluctuation: bool = key(
        False, "", "Wind may change in a step by no more than the rest could make up for."
    )


class EconomicsSection(Section):
    """The terms of a sweep's net present cost, levelised cost and payback."""

    project_years: int = key(25, "years", "Length of the project.", ge=1, le=200)
    discount_rate: float = key(0.06, "per year", "Real: net of inflation.", ge=-0.5, le=1)
