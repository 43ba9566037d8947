"""The outcome of `lifetime`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .study import OverWeather, Row

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, repr=False)
class Lifetime(OverWeather):
    """A project's life, from `lifetime`. Money is in today's prices.

    Attributes
    ----------
    net_present_cost : float
    years : list of dict
        A row for each year, from 1: its load, costs, payments, and the state of its equipment.
    table : pandas.DataFrame
        The same, without what is nested.
    events : list of dict
        What is built, replaced and retired, when, and at what cost.
    capital_cost, yearly_cost, levelised_cost_per_kwh, present_penalty : float
    cash_flow, discounted_cash_flow, present_cost_by_equipment, life_years : dict
        By equipment, as in a sweep's row.
    p50, p90, worst_year : dict or None
        Of the cost and the yields, over years of weather.
    rows : list of dict
        The summary of each year's run. Over several draws, that of each draw's mean year.
    remarks : list of str
        What it warned of, such as the year in which the load outruns the fleet.

    Examples
    --------
    >>> import chronogrid
    >>> site = {
    ...     "time": {"start": "2025-01-01T00:00:00", "steps": 24},
    ...     "load": {"power_kw": 10, "unserved_price": 10},
    ...     "grid": {},
    ...     "economics": {"project_years": 2, "load_growth": 0.1},
    ... }
    >>> chronogrid.lifetime(site, method="load-following").table["load_kwh"].round().tolist()
    [87600.0, 96360.0]
    """

    net_present_cost: float
    years: list[Row]
    events: list[Row]
    capital_cost: float
    yearly_cost: float
    levelised_cost_per_kwh: float | None
    present_penalty: float
    cash_flow: dict[str, list[float]]
    discounted_cash_flow: dict[str, list[float]]
    present_cost_by_equipment: dict[str, dict[str, float]]
    life_years: dict[str, float | None]
    equipment_kinds: dict[str, str]
    project_years: int
    discount_rate: float
    method: str
    schedule: bool
    seeds: list[int]
    remarks: list[str]

    @property
    def table(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.years).drop(columns=["energy_kwh", "equipment", "interpolated"])

    def __repr__(self) -> str:
        cost = f"net present cost {self.net_present_cost:,.0f}"
        return f"<Lifetime of {self.name!r}: {self.project_years} years, {cost}>"
