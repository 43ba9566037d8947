"""Balancing a step with the units that run in it."""

import math
from collections.abc import Iterable

from ..inverter import Inverter
from ..operating_rules import at_step
from ..physics import headroom_kw, reserve_need_kw
from .dispatch import Dispatch, Room, Setpoints, ceiling_at
from .equipment import Equipment


class Balance:
    """A step with the running units given, balanced as far as they and the rest allow."""

    grid_kw: float
    unserved_kw: float
    dumped_kw: float

    def __init__(self, bus: Equipment, room: Room, setpoints: Setpoints, on: list[int]) -> None:
        self.bus, self.room, self.setpoints, self.on = bus, room, setpoints, on
        self.clipped = 0
        self._follow_setpoints()
        self.short_kw = 0.0  # what the balance lacks; negative is a surplus
        self.dc_kw = [0.0] * len(bus.inverters)
        if bus.inverters:
            self._respect_inverters()
        supply_kw = sum(self.unit_kw) + sum(self.plant_kw) + sum(self.battery_kw) + self.grid_kw
        demand_kw = room.load_kw + room.loss_kw + sum(self._inverter_loss_kw())
        self.short_kw = demand_kw + self.dumped_kw - self.unserved_kw - supply_kw
        self.off_plan = abs(self.short_kw) > bus.tolerance_kw
        if self.short_kw > bus.nothing_kw:
            self.supply_more()
        elif self.short_kw < -bus.nothing_kw:
            self.supply_less()

    def supply_more(self) -> None:
        bus, room = self.bus, self.room
        self.dumped_kw = self._toward(self.dumped_kw, 0.0, sign=-1)
        self._raise_plants(self.setpoints.plants_ceiling_kw)
        ceiling_kw = self.setpoints.import_ceiling_kw
        if isinstance(ceiling_kw, list):
            ceiling_kw = ceiling_at(ceiling_kw, self.short_kw + self.grid_kw + sum(self.battery_kw))
        ceiling_kw = max(min(room.grid_max_kw, ceiling_kw), room.grid_min_kw)
        self.grid_kw = self._toward(self.grid_kw, ceiling_kw)
        self._move_units_and_batteries(bus.units_by_price, room.unit_max_kw, room.battery_max_kw)
        self._raise_plants(math.inf)
        self.grid_kw = self._toward(self.grid_kw, room.grid_max_kw)

    def _raise_plants(self, ceiling_kw: float) -> None:
        bus, room = self.bus, self.room
        for plant in bus.plants_by_price:
            more_kw = ceiling_kw - sum(self.plant_kw)
            if bus.is_wind[plant]:
                more_kw = min(more_kw, room.wind_max_kw - bus.wind_kw(self.plant_kw))
            high_kw = min(room.plant_max_kw[plant], self.plant_kw[plant] + more_kw)
            self._move(self.plant_kw, plant, bus.plant_inverter[plant], high_kw)

    def supply_less(self) -> None:
        bus, room = self.bus, self.room
        self.unserved_kw = self._toward(self.unserved_kw, room.unserved_min_kw)
        others_kw = sum(self.unit_kw) + sum(self.battery_kw) + self.grid_kw
        spare_kw = max(others_kw - self.setpoints.others_floor_kw, 0.0)
        given_kw = self._give_up(-self.short_kw - spare_kw)
        self.short_kw += given_kw
        exports = self.setpoints.grid_kw is None or self.grid_kw < 0
        floor_kw = room.grid_min_kw if exports else max(room.grid_min_kw, 0.0)
        self.grid_kw = self._toward(self.grid_kw, floor_kw)
        dearest_first = bus.units_by_price[::-1]
        self._move_units_and_batteries(dearest_first, room.unit_min_kw, room.battery_min_kw)
        self.grid_kw = self._toward(self.grid_kw, room.grid_min_kw)
        self._curtail()

    def keep_down_reserve(self) -> None:
        """Give up wind and PV where taking them has eaten into the reserve, if that pays."""
        bus, room = self.bus, self.room
        gain = 1 + bus.reserve.down.renewable_fraction  # of reserve, for each kW given up
        spare_up_kw, spare_down_kw = self.spare_reserve_kw()
        wanted_kw = -spare_down_kw / gain
        if wanted_kw <= bus.tolerance_kw or self.unserved_kw or self.short_kw > bus.tolerance_kw:
            return
        for unit in bus.units_by_price:
            if self.on[unit] and bus.unit_price[unit] < gain * bus.reserve.shortfall_price:
                power_kw, most_kw = self.unit_kw[unit], bus.reserve_kw[unit]
                above_kw = room.unit_max_kw[unit] - power_kw
                useful_kw = min(above_kw, most_kw - (power_kw - room.unit_min_kw[unit]))
                uncounted_kw = max(above_kw - most_kw, 0.0)  # room that is no up reserve
                given_kw = self._give_up(
                    min(wanted_kw, useful_kw, uncounted_kw + max(spare_up_kw, 0.0))
                )
                self.unit_kw[unit] = min(power_kw + given_kw, room.unit_max_kw[unit])
                spare_up_kw -= max(given_kw - uncounted_kw, 0.0)
                wanted_kw -= given_kw
        for battery, planned_kw in enumerate(self._planned_battery_kw):
            if bus.battery_inverter[battery] < 0:
                unplanned_kw = min(planned_kw, 0.0) - self.battery_kw[battery]
                given_kw = self._give_up(min(wanted_kw, unplanned_kw))
                self.battery_kw[battery] += given_kw
                wanted_kw -= given_kw

    def spare_reserve_kw(self) -> tuple[float, float]:
        """Up and down reserve, beyond what is needed."""
        bus, room = self.bus, self.room
        grid = room.grid_min_kw, room.grid_max_kw, bus.grid_reserve_kw
        up_kw, down_kw = headroom_kw(self.grid_kw, *grid)
        for unit, power_kw in enumerate(self.unit_kw):
            if self.on[unit]:
                limits_kw = room.unit_min_kw[unit], room.unit_max_kw[unit], bus.reserve_kw[unit]
                more_kw, less_kw = headroom_kw(power_kw, *limits_kw)
                up_kw, down_kw = up_kw + more_kw, down_kw + less_kw
        ups_kw, downs_kw = [0.0] * (len(bus.inverters) + 1), [0.0] * (len(bus.inverters) + 1)
        for index, behind in enumerate(bus.battery_inverter):  # -1, the last, is no inverter
            battery, power_kw = bus.batteries[index], self.battery_kw[index]
            ups_kw[behind] += min(battery.discharge_kw, room.battery_max_kw[index] - power_kw)
            downs_kw[behind] += min(battery.charge_kw, power_kw - room.battery_min_kw[index])
        for index, inverter in enumerate(bus.inverters):
            bus_kw = inverter.bus_kw(self.dc_kw[index])
            ups_kw[index] = min(ups_kw[index], inverter.max_kw - bus_kw)
            downs_kw[index] = min(downs_kw[index], inverter.max_kw + bus_kw)
        up_kw, down_kw = up_kw + sum(ups_kw), down_kw + sum(downs_kw)
        load_kw, renewable_kw = room.load_kw - sum(room.flexible_kw), sum(self.plant_kw)
        need_up_kw, need_down_kw = (
            reserve_need_kw(need, at_step(need.kw, room.step), load_kw, renewable_kw)
            for need in (bus.reserve.up, bus.reserve.down)
        )
        return up_kw - need_up_kw, down_kw - need_down_kw

    def _give_up(self, power_kw: float) -> float:
        """Curtail by as much of this as can be, and return it for the caller to make up."""
        if power_kw <= 0:
            return 0.0
        short_kw, self.short_kw = self.short_kw, -power_kw
        self._curtail()
        given_kw, self.short_kw = power_kw + self.short_kw, short_kw
        return given_kw

    def _curtail(self) -> None:
        bus = self.bus
        for plant in reversed(bus.plants_by_price):
            low_kw = self.room.plant_min_kw[plant]
            self._move(self.plant_kw, plant, bus.plant_inverter[plant], low_kw)

    def finish(self, failed_starts: list[int], clipped: int) -> Dispatch:
        """Shed or dump what is left."""
        if self.short_kw > self.bus.tolerance_kw:
            self.unserved_kw += self.short_kw
        elif self.short_kw < -self.bus.tolerance_kw:
            self.dumped_kw -= self.short_kw
        return Dispatch(
            unit_on=self.on,
            unit_kw=self.unit_kw,
            plant_kw=self.plant_kw,
            battery_kw=self.battery_kw,
            grid_kw=self.grid_kw,
            unserved_kw=self.unserved_kw,
            dumped_kw=self.dumped_kw,
            inverter_loss_kw=self._inverter_loss_kw(),
            failed_starts=failed_starts,
            clipped=clipped,
        )

    def _follow_setpoints(self) -> None:
        bus, room, wish = self.bus, self.room, self.setpoints
        asked_on = wish.unit_on or self.on
        self.unit_kw = unit_kw = [0.0] * len(self.on)
        for unit, runs in enumerate(self.on):
            if runs:
                asked_kw = wish.unit_kw[unit] if wish.unit_kw and asked_on[unit] else None
                unit_kw[unit] = self._clip(asked_kw, room.unit_min_kw[unit], room.unit_max_kw[unit])

        # A plant's set-point is a cap, so more than there is can be asked for.
        caps_kw = wish.plant_kw or room.plant_max_kw
        self.plant_kw = [
            self._clip(min(cap_kw, high_kw), min(low_kw, high_kw), high_kw)
            for cap_kw, low_kw, high_kw in zip(
                caps_kw, room.plant_min_kw, room.plant_max_kw, strict=True
            )
        ]
        if sum(self.plant_kw) > min(room.wind_max_kw, wish.plants_ceiling_kw):
            winds = [plant for plant in bus.plants_by_price if bus.is_wind[plant]]
            self._cap_plants(winds, room.wind_max_kw)
            self._cap_plants(bus.plants_by_price, wish.plants_ceiling_kw)

        self.battery_kw = [
            self._clip(wish.battery_kw[battery] if wish.battery_kw else None, low_kw, high_kw)
            for battery, (low_kw, high_kw) in enumerate(
                zip(room.battery_min_kw, room.battery_max_kw, strict=True)
            )
        ]
        self._planned_battery_kw = self.battery_kw[:]
        self.grid_kw = self._clip(wish.grid_kw, room.grid_min_kw, room.grid_max_kw)
        planned_kw = wish.unserved_kw if wish.unserved_kw > bus.tolerance_kw else 0.0
        self.unserved_kw = max(min(planned_kw, room.load_kw), room.unserved_min_kw)
        self.dumped_kw = wish.dumped_kw if wish.dumped_kw > bus.tolerance_kw else 0.0

    def _cap_plants(self, plants: list[int], most_kw: float) -> None:
        """Curtail these plants, the last first, until together they give no more than this."""
        for plant in reversed(plants):
            if (excess_kw := sum(self.plant_kw[each] for each in plants) - most_kw) > 0:
                low_kw = min(self.room.plant_min_kw[plant], self.plant_kw[plant])
                self.plant_kw[plant] = max(self.plant_kw[plant] - excess_kw, low_kw)

    def _clip(self, wish_kw: float | None, low_kw: float, high_kw: float) -> float:
        if wish_kw is None or wish_kw != wish_kw:
            self.clipped += wish_kw is not None
            return min(max(0.0, low_kw), high_kw)
        if low_kw <= wish_kw <= high_kw:
            return wish_kw
        power_kw = min(max(wish_kw, low_kw), high_kw)
        self.clipped += abs(power_kw - wish_kw) > self.bus.tolerance_kw
        return power_kw

    def _respect_inverters(self) -> None:
        """Bring each inverter within its rating: by its batteries, then by curtailing its PV."""
        bus, room = self.bus, self.room
        for index, inverter in enumerate(bus.inverters):
            plants = [p for p, behind in enumerate(bus.plant_inverter) if behind == index]
            batteries = [b for b, behind in enumerate(bus.battery_inverter) if behind == index]
            dc_kw = sum(self.plant_kw[p] for p in plants)
            dc_kw += sum(self.battery_kw[b] for b in batteries)
            limit_kw = _within_rating(inverter, dc_kw)
            lack_kw = limit_kw - dc_kw
            bounds_kw = room.battery_max_kw if lack_kw > 0 else room.battery_min_kw
            for battery in batteries:
                moved_kw = _part(lack_kw, bounds_kw[battery] - self.battery_kw[battery])
                self.battery_kw[battery] += moved_kw
                lack_kw -= moved_kw
            for plant in plants:
                moved_kw = _part(lack_kw, -self.plant_kw[plant])
                self.plant_kw[plant] += moved_kw
                lack_kw -= moved_kw
            self.dc_kw[index] = limit_kw - lack_kw

    def _move_units_and_batteries(
        self, units: Iterable[int], unit_bounds_kw: list[float], battery_bounds_kw: list[float]
    ) -> None:
        running = [unit for unit in units if self.on[unit]]
        if self.setpoints.batteries_first:
            self._move_batteries(battery_bounds_kw)
        # Room beyond what a unit may count as reserve is used first, as that costs no reserve.
        for unit in running:
            reserve_kw = math.copysign(self.bus.reserve_kw[unit], self.short_kw)
            self.unit_kw[unit] = self._toward(self.unit_kw[unit], unit_bounds_kw[unit] - reserve_kw)
        for unit in running:
            self.unit_kw[unit] = self._toward(self.unit_kw[unit], unit_bounds_kw[unit])
        self._move_batteries(battery_bounds_kw)

    def _move_batteries(self, bounds_kw: list[float]) -> None:
        # Each comes to rest before any turns round, so that none feeds another.
        resting_kw = [
            min(max(0.0, low_kw), high_kw)
            for low_kw, high_kw in zip(
                self.room.battery_min_kw, self.room.battery_max_kw, strict=True
            )
        ]
        for targets_kw in (resting_kw, bounds_kw):
            for battery, inverter in enumerate(self.bus.battery_inverter):
                self._move(self.battery_kw, battery, inverter, targets_kw[battery])

    def _toward(self, power_kw: float, bound_kw: float, sign: int = 1) -> float:
        """`power_kw`, moved toward its bound by as much as helps the balance."""
        moved_kw = _part(sign * self.short_kw, bound_kw - power_kw)
        if moved_kw == 0:
            return power_kw
        self.short_kw -= sign * moved_kw
        return bound_kw if moved_kw == bound_kw - power_kw else power_kw + moved_kw

    def _move(self, powers_kw: list[float], index: int, behind: int, bound_kw: float) -> None:
        """`_toward` for a plant or a battery, which may be behind an inverter."""
        if behind < 0:
            powers_kw[index] = self._toward(powers_kw[index], bound_kw)
            return
        inverter, dc_kw = self.bus.inverters[behind], self.dc_kw[behind]
        bus_kw = inverter.bus_kw(dc_kw)
        wanted_kw = _within_rating(inverter, inverter.dc_kw(bus_kw + self.short_kw)) - dc_kw
        if wanted_kw * self.short_kw <= 0:
            return
        moved_kw = _part(wanted_kw, bound_kw - powers_kw[index])
        powers_kw[index] += moved_kw
        self.dc_kw[behind] += moved_kw
        self.short_kw -= inverter.bus_kw(dc_kw + moved_kw) - bus_kw

    def _inverter_loss_kw(self) -> list[float]:
        if not self.dc_kw:
            return []
        return [
            dc_kw - inverter.bus_kw(dc_kw)
            for inverter, dc_kw in zip(self.bus.inverters, self.dc_kw, strict=True)
        ]


def _part(wanted_kw: float, possible_kw: float) -> float:
    """As much of a change as is possible; nothing if the two point different ways."""
    if wanted_kw > 0:
        return min(wanted_kw, possible_kw) if possible_kw > 0 else 0.0
    if wanted_kw < 0:
        return max(wanted_kw, possible_kw) if possible_kw < 0 else 0.0
    return 0.0


def _within_rating(inverter: Inverter, dc_kw: float) -> float:
    return min(max(dc_kw, inverter.dc_kw(-inverter.max_kw)), inverter.dc_kw(inverter.max_kw))
