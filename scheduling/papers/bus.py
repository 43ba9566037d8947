"""The balance of one step, once the generators and the battery are decided."""

from ...components.physics import headroom_kw
from .kernels import Record, clip, inner


@inner
def clear(flow: Record) -> None:
    flow.units_kw = flow.held_up_kw = flow.held_down_kw = flow.cost = flow.breach_kw = 0.0


@inner
def _to_bus(rules: Record, behind_kw: float) -> float:
    efficiency = rules.inverter_efficiency
    return behind_kw * efficiency if behind_kw > 0 else behind_kw / efficiency


@inner
def _from_bus(rules: Record, bus_kw: float) -> float:
    efficiency = rules.inverter_efficiency
    return bus_kw / efficiency if bus_kw > 0 else bus_kw * efficiency


@inner
def battery_kw_to_meet(rules: Record, battery: Record, step: Record, demand_kw: float) -> float:
    """What the battery must give so that it and all the wind and PV meet `demand_kw`."""
    rest_kw = demand_kw - step.wind.available_kw - step.pv.available_kw
    behind_kw = step.inverter_pv.available_kw
    if battery.inverter >= 0:
        return _from_bus(rules, min(rest_kw, rules.inverter_max_kw)) - behind_kw
    return rest_kw - min(_to_bus(rules, behind_kw), rules.inverter_max_kw)


@inner
def settle(rules: Record, battery: Record, step: Record, flow: Record) -> None:
    """Take all the wind and PV, and let the grid make up the difference.

    What the grid cannot give is unserved. What it cannot take, or would charge for taking, is
    curtailed, and only then dumped.
    """
    battery_behind_kw = flow.battery_kw if battery.inverter >= 0 else 0.0
    need_kw = step.load_kw - flow.units_kw - (flow.battery_kw - battery_behind_kw)
    wind_kw, pv_kw = step.wind.available_kw, step.pv.available_kw
    outlet_kw = step.export_limit_kw if step.export_price >= 0 else 0.0

    behind = step.inverter_pv
    room_kw = need_kw + outlet_kw - step.wind.firm_kw - step.pv.firm_kw
    room_kw = clip(room_kw, -rules.inverter_max_kw, rules.inverter_max_kw)
    wanted_kw = _from_bus(rules, room_kw) - battery_behind_kw
    flow.inverter_pv_kw = clip(wanted_kw, behind.firm_kw, behind.available_kw)
    inverter_kw = _to_bus(rules, flow.inverter_pv_kw + battery_behind_kw)
    flow.inverter_loss_kw = flow.inverter_pv_kw + battery_behind_kw - inverter_kw
    flow.breach_kw += max(abs(inverter_kw) - rules.inverter_max_kw, 0.0)
    if battery.inverter >= 0:
        most_kw = rules.inverter_max_kw
        flow.held_up_kw -= max(flow.battery_up_kw - max(most_kw - inverter_kw, 0.0), 0.0)
        flow.held_down_kw -= max(flow.battery_down_kw - max(most_kw + inverter_kw, 0.0), 0.0)

    need_kw -= inverter_kw
    flow.pv_kw = clip(need_kw + outlet_kw - wind_kw, step.pv.firm_kw, pv_kw)
    flow.wind_kw = clip(need_kw + outlet_kw - flow.pv_kw, step.wind.firm_kw, wind_kw)
    need_kw -= flow.pv_kw + flow.wind_kw
    flow.grid_kw = clip(need_kw, -step.export_limit_kw, step.import_limit_kw)

    range_kw = -step.export_limit_kw, step.import_limit_kw
    up_kw, down_kw = headroom_kw(flow.grid_kw, range_kw[0], range_kw[1], step.grid_reserve_kw)
    flow.held_up_kw += up_kw
    flow.held_down_kw += down_kw
    price = step.import_price if flow.grid_kw > 0 else step.export_price
    flow.cost += price * flow.grid_kw * rules.step_hours
    price_the_rest(rules, step, flow, need_kw - flow.grid_kw)


@inner
def price_the_rest(rules: Record, step: Record, flow: Record, missing_kw: float) -> None:
    """Add the cost of the plants, of missing reserve, and of `missing_kw` in the balance."""
    flow.unserved_kw, flow.dumped_kw = max(missing_kw, 0.0), max(-missing_kw, 0.0)
    flow.breach_kw += max(flow.unserved_kw - step.load_kw, 0.0)
    used_kw = flow.wind_kw + flow.pv_kw + flow.inverter_pv_kw
    up_kw = step.reserve_up_kw + rules.up_renewable_fraction * used_kw - flow.held_up_kw
    down_kw = step.reserve_down_kw + rules.down_renewable_fraction * used_kw - flow.held_down_kw
    flow.cost += rules.step_hours * (
        rules.unserved_price * abs(missing_kw)
        + rules.shortfall_price * (max(up_kw, 0.0) + max(down_kw, 0.0))
        + step.firm_cost_per_hour
        + step.wind.price * (flow.wind_kw - step.wind.firm_kw)
        + step.pv.price * (flow.pv_kw - step.pv.firm_kw)
        + step.inverter_pv.price * (flow.inverter_pv_kw - step.inverter_pv.firm_kw)
    )
