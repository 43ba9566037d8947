"""Many outages at once, under a rule that does not know the future.

Each array has an item for each outage that is still being survived, on its last axis.
`docs/survival.md` states the rule.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from ..components.generator import Unit
from ..components.inverter import Inverter
from ..components.physics import charge_kw_for, discharge_kw_for, drained_kwh, gained_kwh
from ..components.storage import Storage
from ..components.weather import Floats
from ..scenarios.scenario import Scenario

Steps = NDArray[np.int64]

# What ends an outage: too little power at any state, no fuel, no stored energy, a unit out.
CAUSES = ("power", "fuel", "storage", "unit")
_ROUNDING = 1e-9
_RECALLED_HOURS = (
    168  # of load, by which the rule judges whether the units can do without a battery
)


@dataclass
class _State:
    step: Steps  # of the study
    lasts_steps: Floats  # [unit, outage]; for so many more steps the unit is in service
    held_hours: Floats  # [unit, outage]; running (+) or resting (-) for so long
    unit_kw: Floats  # [unit, outage]; nan is an unknown output, which no ramp binds
    fuel_l: Floats  # [generator, outage]
    stored_kwh: Floats  # [battery, outage]
    ceiling_kwh: Floats  # [battery, outage]

    def of(self, kept: Steps) -> "_State":
        return _State(**{name: values.take(kept, -1) for name, values in vars(self).items()})


class _Side(NamedTuple):
    """The plants and batteries behind one inverter, or straight on the bus."""

    inverter: Inverter
    available_kw: Floats  # [step]
    batteries: list[int]


class Island:
    """A site with no grid, and the state in which a normal run leaves it before each step."""

    def __init__(self, scenario: Scenario, columns: Mapping[str, Floats]) -> None:
        self.steps, self.hours = scenario.steps, scenario.step_hours
        self.units = scenario.units
        self.batteries = [one for one in scenario.storages if one.balances or one.discharge_kw]
        self.load_kw = scenario.critical_share * columns["load.power_kw"]
        self.slack_kw = _ROUNDING * float(self.load_kw.max())
        recalled = min(math.ceil(_RECALLED_HOURS / self.hours), self.steps)
        self.recent_peak_kw = maximum_filter1d(
            self.load_kw, recalled, mode="wrap", origin=(recalled - 1) // 2
        )
        self.sides = []
        for inverter in (None, *scenario.inverters):
            name = inverter and inverter.name
            plants = [one.name for one in scenario.plants if one.inverter == name]
            stores = [n for n, one in enumerate(self.batteries) if one.inverter == name]
            if plants or stores or inverter is None:
                zero = np.zeros(self.steps)
                available_kw = sum((columns[f"{one}.available_kw"] for one in plants), zero)
                self.sides.append(_Side(inverter or Inverter(name=""), available_kw, stores))
        tanks_l = {unit.generator: unit.tank_l for unit in self.units}
        self.tank = [list(tanks_l).index(unit.generator) for unit in self.units]
        self.order = sorted(range(len(self.units)), key=lambda index: _merit(self.units[index]))
        self.before = self._before(columns, list(tanks_l.values()))

    def _before(self, columns: Mapping[str, Floats], tanks_l: list[float]) -> _State:
        def table(rows: Sequence[Floats]) -> Floats:
            return np.array(rows, float).reshape(len(rows), self.steps)

        def shifted(name: str, first: float) -> Floats:
            return np.append(first, columns[name][:-1])

        def held_kwh(one: Storage) -> Floats:
            stored_kwh = shifted(f"{one.name}.stored_kwh", one.initial_kwh)
            if one.by_step is not None:  # a car has taken its energy with it
                stored_kwh[1:] = np.minimum(stored_kwh[1:], one.by_step["max_kwh"][:-1])
            return stored_kwh

        held_hours, unit_kw = [], []
        for unit in self.units:
            on = shifted(f"{unit.name}.on", unit.initial_hours > 0) > 0
            step = np.arange(self.steps)
            switched = np.maximum.accumulate(np.where(np.append(False, on[1:] != on[:-1]), step, 0))
            hours = (step - switched) * self.hours
            hours += np.where(switched > 0, self.hours, abs(unit.initial_hours))
            held_hours.append(np.where(on, hours, -hours))
            first_kw = math.nan if unit.initial_kw is None else unit.initial_kw
            unit_kw.append(shifted(f"{unit.name}.power_kw", first_kw))
        return _State(
            step=np.arange(self.steps),
            lasts_steps=np.empty((0, self.steps)),
            held_hours=table(held_hours),
            unit_kw=table(unit_kw),
            fuel_l=table([np.full(self.steps, litres) for litres in tanks_l]),
            stored_kwh=table([held_kwh(one) for one in self.batteries]),
            ceiling_kwh=table(
                [
                    shifted(f"{one.name}.max_kwh", one.max_kwh)
                    if one.ages
                    else np.full(self.steps, one.max_kwh)
                    for one in self.batteries
                ]
            ),
        )

    def survived_steps(
        self, starts: Steps, lasts_steps: Floats, most: int, causes: Steps | None = None
    ) -> Steps:
        """For how many steps, up to `most`, each outage is survived.

        `causes`, if given, gets what ran short in each that ended, as an index into CAUSES.
        """
        state = self.before.of(starts)
        state.lasts_steps = lasts_steps.astype(float)
        survived, going = np.full(len(starts), most), np.arange(len(starts))
        for done in range(most):
            served = self._advance(state)
            if not served.all():
                survived[going[~served]] = done
                if causes is not None:
                    causes[going[~served]] = self._ran_short(state.of(np.flatnonzero(~served)))
                going, state = going[served], state.of(np.flatnonzero(served))
                if not going.size:
                    break
        return survived

    def _ran_short(self, state: _State) -> Steps:
        """From the state after the step in which the load was not served."""
        step = state.step - 1
        rated_kw = np.full(len(step), sum((unit.max_kw for unit in self.units), 0.0))
        for inverter, available_kw, stores in self.sides:
            stores_kw = sum(self.batteries[index].discharge_kw for index in stores)
            rated_kw += _bus_kw(inverter, available_kw[step] + stores_kw)
        causes = np.full(len(step), CAUSES.index("power"))
        for battery, stored_kwh in zip(self.batteries, state.stored_kwh, strict=True):
            least_kwh = drained_kwh(battery, battery.min_discharge_kw + self.slack_kw, self.hours)
            causes[stored_kwh <= battery.min_kwh + least_kwh] = CAUSES.index("storage")
        for unit, tank in zip(self.units, self.tank, strict=True):
            if math.isfinite(unit.tank_l):
                fuelled_kw = _fuelled_kw(unit, state.fuel_l[tank] / self.hours)
                causes[fuelled_kw < unit.min_kw + self.slack_kw] = CAUSES.index("fuel")
        causes[rated_kw < self.load_kw[step] - self.slack_kw] = CAUSES.index("power")
        return causes

    def _advance(self, state: _State) -> NDArray[np.bool_]:
        """Take a step, and tell in which outages the load was served."""
        takes_kw, gives_kw, charge = self._battery_room(state)
        own_kw = [side.available_kw[state.step] for side in self.sides]
        # What each side gives the bus with its batteries charging, at rest and discharging.
        low_kw, idle_kw, high_kw = (np.empty((len(own_kw), len(state.step))) for _ in range(3))
        for number, (inverter, _, stores) in enumerate(self.sides):
            low_kw[number] = _bus_kw(inverter, own_kw[number] - takes_kw[stores].sum(0))
            idle_kw[number] = _bus_kw(inverter, own_kw[number])
            high_kw[number] = _bus_kw(inverter, own_kw[number] + gives_kw[stores].sum(0))
        load_kw = self.load_kw[state.step]
        least_kw = load_kw - high_kw.sum(0)
        units_kw = self._run_units(state, least_kw, load_kw - low_kw.sum(0))

        if self.batteries:
            short_kw = load_kw - units_kw - idle_kw.sum(0)
            fullest = np.array([charge[side.batteries].max(0, initial=0) for side in self.sides])
            bus_kw = idle_kw + _shared(short_kw, high_kw - idle_kw, -fullest)
            bus_kw -= _shared(-short_kw, idle_kw - low_kw, fullest)
            for number, (inverter, _, stores) in enumerate(self.sides):
                if stores:
                    out_kw = _dc_kw(inverter, bus_kw[number]) - own_kw[number]
                    given_kw = _shared(out_kw, gives_kw[stores], -charge[stores])
                    taken_kw = _shared(-out_kw, takes_kw[stores], charge[stores])
                    for index, given, taken in zip(stores, given_kw, taken_kw, strict=True):
                        state.stored_kwh[index] += self._gain_kwh(
                            self.batteries[index], given, taken
                        )
        for index, one in enumerate(self.batteries):
            if one.by_step is not None:  # the rest is spilt, or driven away
                most_kwh = np.minimum(state.ceiling_kwh[index], one.by_step["max_kwh"][state.step])
                state.stored_kwh[index] = state.stored_kwh[index].clip(0.0, most_kwh)
        state.lasts_steps -= 1
        state.step += 1
        state.step[state.step == self.steps] = 0
        return units_kw >= least_kw - self.slack_kw

    def _gain_kwh(self, battery: Storage, given_kw: Floats, taken_kw: Floats) -> Floats:
        if battery.min_discharge_kw:  # what the load does not take of it is dumped
            given_kw = np.maximum(given_kw, battery.min_discharge_kw * (given_kw > self.slack_kw))
        if battery.min_charge_kw:
            taken_kw = taken_kw * (taken_kw >= battery.min_charge_kw)
        return gained_kwh(battery, taken_kw, self.hours) - drained_kwh(
            battery, given_kw, self.hours
        )

    def _battery_room(self, state: _State) -> tuple[Floats, Floats, Floats]:
        """After self-discharge: the kW that each can take and give, and its hours at full power."""
        takes_kw, gives_kw, charge = (np.empty_like(state.stored_kwh) for _ in range(3))
        for index, battery in enumerate(self.batteries):
            stored_kwh = state.stored_kwh[index]
            stored_kwh *= battery.kept(self.hours)
            floor_kwh, ceiling_kwh = battery.min_kwh, state.ceiling_kwh[index]
            in_kw, out_kw = battery.charge_kw, battery.discharge_kw
            if battery.by_step is not None:
                now = battery.by_step[state.step]
                stored_kwh += now["inflow_kwh"]
                floor_kwh = now["min_kwh"] - now["missing_kwh"]
                ceiling_kwh = np.minimum(ceiling_kwh, now["max_kwh"]) + now["spill_kwh"]
                in_kw = np.minimum(now["charge_kw"], in_kw)
                out_kw = np.minimum(now["discharge_kw"], out_kw)
            room_kwh = charge_kw_for(battery, ceiling_kwh - stored_kwh, 1.0)
            usable_kwh = discharge_kw_for(battery, stored_kwh - floor_kwh, 1.0)
            takes_kw[index] = np.clip(room_kwh / self.hours, 0, in_kw)
            gives_kw[index] = np.clip(usable_kwh / self.hours, 0, out_kw)
            if battery.min_charge_kw or battery.min_discharge_kw:
                takes_kw[index] *= takes_kw[index] >= battery.min_charge_kw
                gives_kw[index] *= gives_kw[index] >= battery.min_discharge_kw
            charge[index] = usable_kwh / (battery.discharge_kw or math.inf)
        return takes_kw, gives_kw, charge

    def _run_units(self, state: _State, least_kw: Floats, useful_kw: Floats) -> Floats:
        """Their output in all. They are needed for `least_kw`, and of use up to `useful_kw`."""
        thrifty_kw = self._thrifty_kw(state, least_kw, useful_kw)
        wanted_kw = [thrifty_kw if math.isfinite(unit.tank_l) else useful_kw for unit in self.units]
        highs_kw = self._commit(state, wanted_kw)
        total_kw = state.unit_kw.sum(0)
        for index in self.order:
            unit, low_kw = self.units[index], state.unit_kw[index]
            power_kw = np.minimum(
                low_kw + np.maximum(wanted_kw[index] - total_kw, 0.0), highs_kw[index]
            )
            if math.isfinite(unit.tank_l):
                fuel_l, low_l = state.fuel_l[self.tank[index]], self._burnt_l(unit, low_kw)
                most_kw = _fuelled_kw(unit, (fuel_l + low_l) / self.hours)
                power_kw = np.maximum(np.minimum(power_kw, most_kw), low_kw)
                fuel_l -= self._burnt_l(unit, power_kw) - low_l
            total_kw += power_kw - low_kw
            state.unit_kw[index] = power_kw
        return total_kw

    def _commit(self, state: _State, wanted_kw: list[Floats]) -> Floats:
        """Run as few units as will do, each at its least output, and return the most of each."""
        highs_kw, able_kw = np.empty_like(state.unit_kw), np.zeros(len(state.step))
        spare_l = state.fuel_l.copy()  # if the units so far give all that they can
        for index in self.order:
            unit, held_hours, tank = self.units[index], state.held_hours[index], self.tank[index]
            was_on = held_hours > 0
            low_kw, high_kw = self._unit_range_kw(unit, was_on, state.unit_kw[index])
            on = wanted_kw[index] - able_kw > self.slack_kw
            if unit.min_down_hours > self.hours:  # once stopped, it might be missed
                on = was_on | (on & (-held_hours >= unit.min_down_hours - _ROUNDING))
            elif unit.min_up_hours > self.hours:
                on |= was_on & (held_hours < unit.min_up_hours - _ROUNDING)
            on &= state.lasts_steps[index] >= 1
            if math.isfinite(unit.tank_l):
                on &= _fuelled_kw(unit, state.fuel_l[tank] / self.hours) >= low_kw - self.slack_kw
                state.fuel_l[tank] -= on * self._burnt_l(unit, low_kw)
                fuelled_kw = np.clip(_fuelled_kw(unit, spare_l[tank] / self.hours), 0.0, high_kw)
                spare_l[tank] -= on * self._burnt_l(unit, fuelled_kw)
                able_kw += on * fuelled_kw
            else:
                able_kw += on * high_kw
            state.unit_kw[index], highs_kw[index] = on * low_kw, on * high_kw
            kept_hours = np.where(on == was_on, held_hours, 0.0)
            state.held_hours[index] = kept_hours + np.where(on, self.hours, -self.hours)
        return highs_kw

    def _burnt_l(self, unit: Unit, power_kw: Floats | float) -> Floats | float:
        return _fuel_l_per_hour(unit, power_kw) * self.hours

    def _thrifty_kw(self, state: _State, least_kw: Floats, useful_kw: Floats) -> Floats:
        """What is asked of units with a tank: the least, unless peaks need the batteries."""
        if not self.batteries or all(math.isinf(unit.tank_l) for unit in self.units):
            return useful_kw
        firm_kw = [
            min(
                unit.max_kw, unit.start_ramp_kw, unit.min_kw + unit.ramp_up_kw_per_hour * self.hours
            )
            for unit in self.units
        ]
        in_service_kw = (np.array(firm_kw)[:, None] * (state.lasts_steps >= 1)).sum(0)
        enough = in_service_kw >= self.recent_peak_kw[state.step] - self.slack_kw
        return np.where(enough, least_kw, useful_kw)

    def _unit_range_kw(
        self, unit: Unit, was_on: NDArray[np.bool_], before_kw: Floats
    ) -> tuple[Floats | float, Floats | float]:
        rise_kw, fall_kw = (
            ramp * self.hours for ramp in (unit.ramp_up_kw_per_hour, unit.ramp_down_kw_per_hour)
        )
        if min(rise_kw, fall_kw, unit.start_ramp_kw) >= unit.max_kw:
            return unit.min_kw, unit.max_kw
        start_kw = min(unit.max_kw, unit.start_ramp_kw)
        return (
            np.where(was_on, np.fmax(unit.min_kw, before_kw - fall_kw), unit.min_kw),
            np.where(was_on, np.fmin(unit.max_kw, before_kw + rise_kw), start_kw),
        )


def _merit(unit: Unit) -> tuple[bool, float]:
    """Units with no limit to their fuel run first, and then those that burn least of it."""
    full_l_per_hour = _fuel_l_per_hour(unit, unit.max_kw)
    return math.isfinite(unit.tank_l), float(full_l_per_hour) / unit.max_kw


def _fuel_l_per_hour(unit: Unit, power_kw: Floats | float) -> Floats | float:
    return unit.fuel_l_per_hour + (unit.fuel_l_per_kwh + unit.fuel_l_per_kw2h * power_kw) * power_kw


def _fuelled_kw(unit: Unit, fuel_l_per_hour: Floats) -> Floats:
    """The most output that so much fuel allows; -inf if it does not even turn the unit."""
    spare = fuel_l_per_hour - unit.fuel_l_per_hour
    left, slope = np.maximum(spare, 0.0), unit.fuel_l_per_kwh
    if curve := unit.fuel_l_per_kw2h:
        most_kw = (np.sqrt(slope**2 + 4 * curve * left) - slope) / (2 * curve)
    else:
        most_kw = left / slope if slope else np.full(len(left), unit.max_kw)
    return np.where(spare >= -_ROUNDING * unit.fuel_l_per_hour - _ROUNDING, most_kw, -np.inf)


def _bus_kw(inverter: Inverter, dc_kw: Floats) -> Floats:
    if inverter.efficiency < 1:
        dc_kw = np.minimum(dc_kw * inverter.efficiency, dc_kw / inverter.efficiency)
    return dc_kw if math.isinf(inverter.max_kw) else dc_kw.clip(-inverter.max_kw, inverter.max_kw)


def _dc_kw(inverter: Inverter, bus_kw: Floats) -> Floats:
    return np.maximum(bus_kw * inverter.efficiency, bus_kw / inverter.efficiency)


def _shared(amount: Floats, room: Floats, rank: Floats) -> Floats:
    """[taker, outage]: what is positive of `amount`, given out to the lowest ranks first."""
    if len(room) == 1:
        return np.minimum(np.maximum(amount, 0.0), room)
    shares = np.empty_like(room)
    for taker, own in enumerate(rank):
        ahead = (room[:taker] * (rank[:taker] <= own)).sum(0)
        ahead += (room[taker + 1 :] * (rank[taker + 1 :] < own)).sum(0)
        shares[taker] = np.minimum(np.maximum(amount - ahead, 0.0), room[taker])
    return shares
