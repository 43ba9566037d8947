"""`[[tank]]` to a storage with a draw."""

from ...components.storage_steps import plain_steps
from ...components.tank import Tank
from ..schema.tank import TankSection
from .context import Context
from .equipment import build_investment


def build_tank(section: TankSection, context: Context) -> Tank:
    hours, place = context.time.step_hours, f'tank "{section.name}": draw_kw'
    draw_kwh = context.series(section.draw_kw, place, "kW", low=0.0) * hours
    leak_kwh = section.min_kwh * (1 - (1 - section.self_discharge_per_hour) ** hours)
    by_step = plain_steps(
        len(draw_kwh),
        min_kwh=section.min_kwh,
        inflow_kwh=-draw_kwh,
        missing_kwh=draw_kwh + leak_kwh,
    )
    by_step.flags.writeable = False
    return Tank(
        max_kwh=section.capacity_kwh,
        initial_kwh=section.min_kwh if section.initial_kwh is None else section.initial_kwh,
        charge_kw=section.max_kw,
        discharge_kw=0.0,
        charge_efficiency=section.efficiency,
        investment=build_investment(section, section.max_kw, capacity_kwh=section.capacity_kwh),
        by_step=by_step,
        **section.model_dump(include=set(Tank.__dataclass_fields__) - {"initial_kwh"}),
    )
