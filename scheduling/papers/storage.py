"""The battery from one step to the next."""

from ...components import physics
from ..problem import Records
from .kernels import Record, clip, entry, inner


@inner
def stored_after(rules: Record, battery: Record, before_kwh: float, power_kw: float) -> float:
    idle_kwh = before_kwh * battery.kept_per_step
    return physics.stored_after(battery, idle_kwh, power_kw, rules.step_hours)


@inner
def reach(rules: Record, battery: Record, step: Record, before_kwh: float) -> tuple[float, float]:
    """The least and most energy after a step. The power limits come first, then the corridor."""
    low = stored_after(rules, battery, before_kwh, step.battery_most_kw)
    high = stored_after(rules, battery, before_kwh, step.battery_least_kw)
    return clip(step.least_kwh, low, high), clip(step.most_kwh, low, high)


@inner
def move_battery(
    rules: Record, battery: Record, step: Record, before_kwh: float, flow: Record
) -> None:
    """Add to `flow` the power, reserve and cost of going from `before_kwh` to its `stored_kwh`."""
    hours, idle_kwh = rules.step_hours, before_kwh * battery.kept_per_step
    flow.battery_kw = physics.power_kw_for(battery, idle_kwh, flow.stored_kwh, hours)
    flow.cost += physics.throughput_cost(battery, flow.battery_kw) * hours
    flow.breach_kw += max(
        flow.battery_kw - step.battery_most_kw, step.battery_least_kw - flow.battery_kw, 0.0
    )
    flow.battery_up_kw, flow.battery_down_kw = physics.storage_reserve_kw(
        battery, flow.battery_kw, flow.stored_kwh, battery.min_kwh, flow.max_kwh, hours
    )
    flow.held_up_kw += flow.battery_up_kw
    flow.held_down_kw += flow.battery_down_kw


@inner
def close_battery(rules: Record, battery: Record, flow: Record) -> None:
    """Add to the last step's `flow` the worth of the energy left, and any miss of the end."""
    stored_kwh = flow.stored_kwh
    flow.cost -= battery.final_price * stored_kwh
    missed_kwh = max(battery.final_min_kwh - stored_kwh, stored_kwh - battery.final_max_kwh, 0.0)
    flow.breach_kw += missed_kwh / rules.step_hours


@entry
def mark_corridor(all_rules: Records, batteries: Records, steps: Records) -> None:
    """Fill in each step's limits of stored energy, and the corridor that leads to the end."""
    rules, battery = all_rules[0], batteries[0]
    low = high = battery.initial_kwh
    for t in range(len(steps)):
        step = steps[t]
        ceiling_kwh = max(battery.max_kwh - (t + 1) * battery.fade_kwh_per_step, 0.0)
        high = min(stored_after(rules, battery, high, step.battery_least_kw), ceiling_kwh)
        step.floor_kwh, step.ceiling_kwh = min(battery.min_kwh, high), ceiling_kwh
        low = clip(stored_after(rules, battery, low, step.battery_most_kw), step.floor_kwh, high)
    last = steps[len(steps) - 1]
    last.floor_kwh = clip(battery.final_min_kwh, low, high)
    last.ceiling_kwh = clip(battery.final_max_kwh, last.floor_kwh, high)
    low, high = last.floor_kwh, last.ceiling_kwh
    kept = max(battery.kept_per_step, 1e-12)
    for t in range(len(steps) - 1, -1, -1):
        step = steps[t]
        step.least_kwh = clip(low, step.floor_kwh, step.ceiling_kwh)
        step.most_kwh = clip(high, step.least_kwh, step.ceiling_kwh)
        low = (step.least_kwh - stored_after(rules, battery, 0.0, step.battery_least_kw)) / kept
        high = (step.most_kwh - stored_after(rules, battery, 0.0, step.battery_most_kw)) / kept
