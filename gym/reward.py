"""Each step's share of the objective, from the simulators' signals as the step leaves them."""

import math
from collections.abc import Mapping
from typing import Any

from ..components import physics
from ..components.constraint import Flows, Tally
from ..components.meter import Meter
from ..components.operating_rules import at_step
from ..components.security import trip_shortfall_kw
from ..scenarios.scenario import Scenario
from ..sim.base import Signals

Outputs = Mapping[str, Signals]  # by simulator


class Accounts:
    """The shares of one run add up to its audited objective."""

    def __init__(self, scenario: Scenario, meter: Meter | None) -> None:
        self._scenario, self._hours = scenario, scenario.step_hours
        self._bill = None if meter is None else _Bill(meter)
        self._off_hours = [max(-unit.initial_hours, 0.0) for unit in scenario.units]
        self._priced_plants = [one for one in scenario.plants if one.price or one.curtailment_price]
        reserve = scenario.reserve
        self._reserved = reserve.shortfall_price and (
            reserve.up.asked or reserve.down.asked or reserve.covers_a_trip
        )
        self._tally = Tally(scenario.constraints, scenario.units, scenario.step_hours)

    def share(
        self, step: int, before: Outputs, now: Outputs, reports: Signals
    ) -> tuple[float, float]:
        """The step's cost and its penalty."""
        scenario, bus, hours = self._scenario, now["bus"], self._hours
        cost = self._units(step, before["fleet"], now["fleet"]) if scenario.units else 0.0
        for plant in self._priced_plants:
            used_kw = bus[f"{plant.name}.power_kw"]
            spare_kw = bus[f"{plant.name}.available_kw"] - used_kw
            cost += (plant.price * used_kw + plant.curtailment_price * spare_kw) * hours
        lost_kwh = (bus["unserved_kw"] + bus["dumped_kw"]) * hours
        for one in scenario.storages:
            power_kw = one.sign * now[one.kind][f"{one.name}.power_kw"]
            cost += physics.throughput_cost(one, power_kw) * hours
            if not one.balances:
                stored_kwh = one.measured_kwh(before[one.kind], step)
                lost_kwh += one.after_step(step, stored_kwh, power_kw, hours)[1]
        if self._bill is not None:
            cost += self._bill.added(reports)
        penalty = scenario.unserved_price * lost_kwh
        if self._reserved:
            penalty += scenario.reserve.shortfall_price * self._short_kw(step, before, now) * hours
        if scenario.constraints:
            fleet, storages = now.get("fleet", {}), scenario.storages
            flows = Flows.measured(
                scenario.plants,
                storages,
                bus,
                unit_on=fleet.get("on", ()),
                unit_kw=fleet.get("power_kw", ()),
                stored_kwh=[now[one.kind].get(f"{one.name}.stored_kwh", 0.0) for one in storages],
                grid_kw=bus["grid_kw"],
            )
            penalty += self._tally.add(step, flows)
        return cost, penalty

    def _units(self, step: int, before: Signals, now: Signals) -> float:
        cost, off_hours = 0.0, self._off_hours
        for index, unit in enumerate(self._scenario.units):
            was_on = before["on"][index]
            if now["on"][index]:
                cost += unit.cost_at(step, now["power_kw"][index]) * self._hours
                if not was_on:
                    cold = off_hours[index] > unit.cold_after_hours + 1e-9
                    cost += unit.cold_start_cost if cold else unit.start_cost
                off_hours[index] = 0.0
            else:
                cost += unit.stop_cost if was_on else 0.0
                off_hours[index] += self._hours
        return cost

    def _short_kw(self, step: int, before: Outputs, now: Outputs) -> float:
        """The reserve that is asked for and not held, up and down together."""
        scenario, bus = self._scenario, now["bus"]
        held_kw = [self._stored_reserve_kw(now, one) for one in (None, *scenario.inverters)]
        running = []
        for index, unit in enumerate(scenario.units):
            if now["fleet"]["on"][index]:
                room, power_kw = before["fleet"]["room"], now["fleet"]["power_kw"][index]
                range_kw = room["unit_min_kw"][index], room["unit_max_kw"][index]
                held_kw.append(physics.headroom_kw(power_kw, *range_kw, unit.max_reserve_kw))
                running.append((unit, power_kw, held_kw[-1][0]))
        if (grid := scenario.grid) is not None and bus["grid_usable"]:
            range_kw = grid.range_kw(step)
            held_kw.append(physics.headroom_kw(bus["grid_kw"], *range_kw, grid.max_reserve_kw))
        used_kw = sum([bus[f"{plant.name}.power_kw"] for plant in scenario.plants])
        short_kw = 0.0
        for side, need in enumerate((scenario.reserve.up, scenario.reserve.down)):
            need_kw = physics.reserve_need_kw(need, at_step(need.kw, step), bus["load_kw"], used_kw)
            all_kw = sum([each[side] for each in held_kw])
            short_kw += max(need_kw - all_kw, 0.0)
            if side == 0 and scenario.reserve.covers_a_trip:
                trip_kw = trip_shortfall_kw(scenario.reserve, running, scenario.storages, all_kw)
                short_kw = max(short_kw, trip_kw)
        return short_kw

    def _stored_reserve_kw(self, now: Outputs, inverter: Any) -> tuple[float, float]:
        """What the batteries behind an inverter, or behind none, hold up and down."""
        scenario, hours, place = self._scenario, self._hours, inverter and inverter.name
        up_kw = down_kw = dc_kw = 0.0
        for battery in scenario.balancing:
            if battery.inverter == place:
                signals, name = now[battery.kind], battery.name
                power_kw, stored_kwh = signals[f"{name}.power_kw"], signals[f"{name}.stored_kwh"]
                floor_kwh = battery.floor_kwh if now["bus"]["grid_usable"] else battery.min_kwh
                more_kw, less_kw = physics.storage_reserve_kw(
                    battery, power_kw, stored_kwh, floor_kwh, signals[f"{name}.max_kwh"], hours
                )
                up_kw, down_kw, dc_kw = up_kw + more_kw, down_kw + less_kw, dc_kw + power_kw
        if inverter is None:
            return up_kw, down_kw
        behind = (plant for plant in scenario.plants if plant.inverter == place)
        bus_kw = inverter.bus_kw(dc_kw + sum(now["bus"][f"{one.name}.power_kw"] for one in behind))
        return min(up_kw, inverter.max_kw - bus_kw), min(down_kw, inverter.max_kw + bus_kw)


class _Bill:
    """What the bills would come to if the month ended now, less the bids' payments."""

    def __init__(self, meter: Meter) -> None:
        self._meter, tariff = meter, meter.tariff
        self._closed = self._so_far = 0.0
        # Such a bill moves with the energy alone until a peak rises, and is quick to follow.
        self._linear = not (
            tariff.energy_tiers
            or tariff.export_credit == "carried"
            or any(
                one is not None
                for one in (tariff.net_metering, tariff.minimum_charge, tariff.yearly_minimum)
            )
        )
        self._priced_for: Any = None
        self._beside_energy = math.nan

    def added(self, reports: Signals) -> float:
        for source in ("tariff", "utility"):
            for table, row in reports.get(source, {}).get("logged", ()):
                self._closed += row["total"] if table == "bills" else -row["payment"]
        before, self._so_far = self._so_far, self._closed + self._open()
        return self._so_far - before

    def _open(self) -> float:
        meter, month = self._meter, self._meter.month
        index = meter.tariff.month.item(meter.steps_read - 1)
        if meter.steps_read == meter.month_edges[index + 1]:
            return 0.0
        if not self._linear or self._priced_for != (index, month.peak_kw, meter.peak_kw):
            self._priced_for = index, month.peak_kw, [peaks[:] for peaks in meter.peak_kw]
            total = meter.price_month(index, month, meter.carried)[0]["total"]
            self._beside_energy = total - month.energy + month.export
        return self._beside_energy + month.energy - month.export
