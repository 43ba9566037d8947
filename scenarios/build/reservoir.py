"""`[[reservoir]]` to a storage with an inflow."""

from dataclasses import replace

from ...components.reservoir import Reservoir
from ...components.storage_steps import plain_steps
from ..schema.reservoir import ReservoirSection
from .context import Context
from .equipment import build_battery


def build_reservoir(section: ReservoirSection, context: Context) -> Reservoir:
    battery, place = build_battery(section), f'reservoir "{section.name}": inflow_kw'
    inflow_kwh = context.series(section.inflow_kw, place, "kW", low=0.0) * context.time.step_hours
    # A controller spills only what flows in, so that it never pumps into a full reservoir.
    by_step = plain_steps(
        len(inflow_kwh), min_kwh=battery.min_kwh, inflow_kwh=inflow_kwh, spill_kwh=inflow_kwh
    )
    if battery.final_kwh is not None:
        by_step["spill_kwh"][-1] += battery.max_kwh - battery.final_kwh
    by_step.flags.writeable = False
    return Reservoir(**vars(replace(battery, by_step=by_step)))
