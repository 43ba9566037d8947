"""Batteries, inverters and the grid, each from its section."""

import math

from ...components.battery import Battery
from ...components.grid import Grid
from ...components.inverter import Inverter
from ...components.investment import FREE, Investment
from ...components.reliability import Reliability, Span
from ...components.time_axis import TimeAxis
from ...components.weather import Floats
from ..schema.shared_keys import Fallible, Owned, Period
from ..schema.storage import BatterySection, InverterSection
from ..schema.system import GridSection
from .context import Context


def build_battery(section: BatterySection) -> Battery:
    keys = section.model_dump(include=set(Battery.__dataclass_fields__), exclude_none=True)
    keys |= section.sizes()
    floor_kwh = max(keys["min_kwh"], section.backup_kwh)
    return Battery(
        investment=build_investment(
            section, keys["discharge_kw"], capacity_kwh=section.capacity_kwh
        ),
        **{"max_kwh": section.capacity_kwh, "initial_kwh": floor_kwh, **keys},
    )


def build_inverter(section: InverterSection) -> Inverter:
    return Inverter(
        name=section.name,
        max_kw=section.max_kw,
        efficiency=section.efficiency,
        investment=build_investment(section, section.max_kw) if section.max_kw else FREE,
    )


def build_grid(section: GridSection, context: Context) -> Grid:
    def number_or_series(name: str, unit: str) -> float | Floats:
        return context.number_or_series(getattr(section, name), f"grid.{name}", unit, low=0.0)

    return Grid(
        import_limit_kw=number_or_series("import_limit_kw", "kW"),
        export_limit_kw=number_or_series("export_limit_kw", "kW"),
        export_surplus_only=section.export_surplus_only,
        max_reserve_kw=section.max_reserve_kw,
        co2_kg_per_kwh=number_or_series("co2_kg_per_kwh", ""),
        reliability=build_reliability(section, context.time),
    )


def build_reliability(section: Fallible, time: TimeAxis, unit: int | None = None) -> Reliability:
    def spans(periods: list[Period]) -> tuple[Span, ...]:
        return tuple(sorted(_span(one, time) for one in periods if one.unit in (None, unit)))

    return Reliability(
        section.mean_hours_to_failure or math.inf,
        section.mean_hours_to_repair or 0.0,
        spans(section.maintenance),
        spans(section.outage),
        section.starts_in_service,
    )


def _span(section: Period, time: TimeAxis) -> Span:
    start_hour = time.hours_until(section.start)
    return Span(start_hour, start_hour + section.hours)


def build_investment(
    section: Owned, rated_kw: float, count: int = 1, capacity_kwh: float = 0.0
) -> Investment:
    def total(*keys: str) -> float:
        prices = (getattr(section, name, None) for name in keys)
        sizes = (1.0, rated_kw, capacity_kwh)
        return count * sum(
            (price * size for price, size in zip(prices, sizes, strict=True) if price), 0.0
        )

    capital = total("capital_cost", "capital_cost_per_kw", "capital_cost_per_kwh")
    replacing = ("replacement_cost", "replacement_cost_per_kw", "replacement_cost_per_kwh")
    return Investment(
        capital,
        total(*replacing) if section.given(*replacing) else capital,
        total("upkeep_per_year", "upkeep_per_kw_year", "upkeep_per_kwh_year"),
        section.life_years or math.inf,
        section.built_in_year,
        section.retired_in_year or math.inf,
        section.subsidy_share,
    )
