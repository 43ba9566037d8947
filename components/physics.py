"""A step's physics: the energy after it, the power that is possible and the reserve held.

Python passes a component, and a kernel passes a record with the same fields. Power into the bus is
positive. `exact` and the audit state these rules again, so that they can judge all that uses them.
"""

from typing import Any

Part = Any  # a component, or its record


def gained_kwh(storage: Part, charge_kw: Any, hours: Any) -> Any:
    """What charging adds to the store."""
    return charge_kw * hours * storage.charge_efficiency


def drained_kwh(storage: Part, discharge_kw: Any, hours: Any) -> Any:
    """What discharging takes out of the store."""
    return discharge_kw * hours / storage.discharge_efficiency


def charge_kw_for(storage: Part, energy_kwh: Any, hours: Any) -> Any:
    """The inverse of `gained_kwh`."""
    return energy_kwh / (storage.charge_efficiency * hours)


def discharge_kw_for(storage: Part, energy_kwh: Any, hours: Any) -> Any:
    """The inverse of `drained_kwh`."""
    return energy_kwh * storage.discharge_efficiency / hours


def stored_after(storage: Part, idle_kwh: float, power_kw: float, hours: float) -> float:
    """The energy after a step at `power_kw`. It would be `idle_kwh` after one at rest."""
    if power_kw < 0:
        return idle_kwh + gained_kwh(storage, -power_kw, hours)
    return idle_kwh - drained_kwh(storage, power_kw, hours)


def power_kw_for(storage: Part, idle_kwh: float, stored_kwh: float, hours: float) -> float:
    """The inverse of `stored_after`."""
    if stored_kwh < idle_kwh:
        return discharge_kw_for(storage, idle_kwh - stored_kwh, hours)
    return 0.0 - charge_kw_for(storage, stored_kwh - idle_kwh, hours)


def settled_kwh(
    stored_kwh: float, floor_kwh: float, ceiling_kwh: float, most_missing_kwh: float
) -> tuple[float, float]:
    """The energy at a step's end, with any excess spilt; and what was missing from a draw."""
    missing_kwh = min(max(floor_kwh - stored_kwh, 0.0), most_missing_kwh)
    return min(max(stored_kwh + missing_kwh, 0.0), ceiling_kwh), missing_kwh


def power_range_kw(
    storage: Part, idle_kwh: float, floor_kwh: float, ceiling_kwh: float, hours: float
) -> tuple[float, float]:
    """The lowest and highest power. Below its floor it gives nothing, and need not recover."""
    in_kw = charge_kw_for(storage, max(ceiling_kwh - idle_kwh, 0.0), hours)
    out_kw = discharge_kw_for(storage, max(idle_kwh - floor_kwh, 0.0), hours)
    return 0.0 - min(storage.charge_kw, in_kw), min(storage.discharge_kw, out_kw)


def throughput_cost(storage: Part, power_kw: float) -> float:
    """Per hour."""
    return power_kw * (storage.discharge_price if power_kw > 0 else -storage.charge_price)


def break_even_values(storage: Part, price: float) -> tuple[float, float]:
    """With power at `price`, charging pays above the first value of a stored kWh, and discharging
    below the second."""
    return (
        (price + storage.charge_price) / storage.charge_efficiency,
        (price - storage.discharge_price) * storage.discharge_efficiency,
    )


def storage_reserve_kw(
    storage: Part,
    power_kw: float,
    stored_kwh: float,
    floor_kwh: float,
    ceiling_kwh: float,
    hours: float,
) -> tuple[float, float]:
    """Up and down, in a step at `power_kw` that ends with `stored_kwh`."""
    left_kw = discharge_kw_for(storage, stored_kwh - floor_kwh, hours)
    room_kw = charge_kw_for(storage, ceiling_kwh - stored_kwh, hours)
    return (
        max(min(storage.discharge_kw - max(power_kw, 0.0), left_kw), 0.0),
        max(min(storage.charge_kw + min(power_kw, 0.0), room_kw), 0.0),
    )


def headroom_kw(
    power_kw: float, low_kw: float, high_kw: float, most_kw: float
) -> tuple[float, float]:
    """The reserve, up and down, of a running unit or the grid within this range."""
    return min(high_kw - power_kw, most_kw), min(power_kw - low_kw, most_kw)


def reserve_need_kw(need: Part, fixed_kw: Any, load_kw: Any, renewable_kw: Any) -> Any:
    """`fixed_kw` is the step's value of `need.kw`."""
    return fixed_kw + need.load_fraction * load_kw + need.renewable_fraction * renewable_kw


def unit_range_kw(unit: Part, ran: bool, before_kw: float) -> tuple[float, float]:
    """The outputs open to a unit that runs. Its ramps are per step, and nan frees it from them."""
    if not ran:
        return unit.min_kw, min(unit.max_kw, unit.start_ramp_kw)
    if before_kw != before_kw:
        return unit.min_kw, unit.max_kw
    low_kw, high_kw = before_kw - unit.ramp_down_kw, before_kw + unit.ramp_up_kw
    return max(unit.min_kw, low_kw), min(unit.max_kw, high_kw)


def through_inverter_kw(inverter: Part, dc_kw: float) -> float:
    """What the bus gets when the equipment behind the inverter gives `dc_kw` in all."""
    return dc_kw * inverter.efficiency if dc_kw > 0 else dc_kw / inverter.efficiency


def behind_inverter_kw(inverter: Part, bus_kw: float) -> float:
    """The inverse of `through_inverter_kw`."""
    return bus_kw / inverter.efficiency if bus_kw > 0 else bus_kw * inverter.efficiency
