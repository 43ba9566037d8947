"""Makes the coarse plan now and then, and writes its values into each window's end."""

import math
from typing import Any

import numpy as np

from ....scenarios.outages import Outages
from ....scenarios.scenario import Scenario
from ...problem import Floats, Problem, Records, make_batteries
from ..billing.bill_terms import Rest
from ..billing.tariff_terms import TariffOutlook
from . import energy
from .coarse import Coarse, Ends, follow
from .demands import Demands
from .history import History
from .known import Known, pooled
from .peaks import Relief, relief
from .units import UnitValues, payback_hours_of
from .water import Water

_RENEW_HOURS = 12
_RENEWALS = 12  # at least, in what is left of a month with a demand charge
_LEAST_HOURS, _MOST_DAYS = 72, 28  # how far the coarse plan looks, if not to a month's end
_STALE = 8  # a peak's relief serves for this fraction of the days left, or of those seen if fewer
_SPARE_MARGIN = 0.5  # for stored energy only: it is cheap to charge early, but not to idle a unit
_CYCLES = 3  # of the slowest battery
_PEAK_HOURS = 4  # at least, over which later days would spread a kWh above their peak
_PEAK_SHARE = 0.7  # at most, of the hours that are left
_THRIFT = 1e-3  # of the plain prices
_NEAR_HOURS = 4  # a unit's state at the end matters where steps so near it are carried out


class Outlook:
    """It knows the calendar, prices, maintenance and past forecasts, and never the truth."""

    def __init__(
        self, scenario: Scenario, planned: Outages, bill: TariffOutlook | None, window_steps: int
    ) -> None:
        self._scenario, self._bill, hours = scenario, bill, scenario.step_hours
        charges = scenario.tariff.demand_charges if scenario.tariff else ()
        days = _MOST_DAYS if charges else 7
        self.history = History(scenario.steps, hours, 1 + len(scenario.plants), days)
        self._repriced: tuple[int, Records] | None = None  # stages from a slot on, by `_plan_rest`
        self.known = Known(scenario, planned, self.history.slot_steps)
        every = scenario.agent.replan_every_steps
        unused_hours = (window_steps - every) * hours
        up_hours = np.array([unit.min_up_hours for unit in scenario.units])
        down_hours = np.array([unit.min_down_hours for unit in scenario.units])
        self._least_hours = float((2 * (up_hours + down_hours)).max(initial=_LEAST_HOURS))
        long_hours = max(unused_hours / 2, hours)
        self._rests_long = down_hours > long_hours
        self._valued = self._rests_long | (up_hours > long_hours) | (unused_hours < _NEAR_HOURS)
        payback_hours = payback_hours_of(scenario, self.known)
        slow = (payback_hours > unused_hours / 2) & (payback_hours < 24 * _MOST_DAYS)
        self._valued |= slow
        self._least_hours = float((_CYCLES * payback_hours[slow]).max(initial=self._least_hours))
        self._any_rests_long = bool(self._rests_long.any())
        self.informs_values = bill is not None or self._any_rests_long  # the bus's, by each window
        self._running = b""  # those units, when the coarse plan was made
        self._batteries = self._ends_of = (
            make_batteries()
        )  # the last window's, and their end values
        self._planned, self._demands = planned, None
        if len(scenario.storages) > len(scenario.balancing):
            self._demands = Demands(scenario, planned)
        self.water = Water(scenario, self.known, self.history)
        self.renewed = False  # whether the last window had a new coarse plan
        self.forget()

    def forget(self) -> None:
        """Have the next window make the coarse plan afresh, as a resumed run would."""
        self._kept: dict[tuple[int, int, float], tuple[int, Relief]] = {}  # and until which slot
        self.water.forget()
        self._drop_values()

    def reprice(self) -> None:
        """Take in prices that have just been published."""
        self.known.reprice()
        if self._demands is not None:
            self._demands = Demands(self._scenario, self._planned)
        self._until = 0

    def _drop_values(self) -> None:
        self._until = self._first = 0
        self._energy: Records | None = None
        self._units: UnitValues | None = None
        self.reliefs: dict[tuple[int, int], Relief] = {}  # by charge and period
        self.rest: Rest | None = None

    def close(self, problem: Problem, step: int, power_kw: Floats) -> Problem:
        """Give a window with this forecast the values of what it leaves behind."""
        scenario, batteries, end = self._scenario, problem.batteries, step + len(power_kw)
        self.history.record(step, power_kw)
        if self._any_rests_long:
            running = (problem.units["initial_steps"][self._rests_long] > 0).tobytes()
            if running != self._running:
                self._running, self._until = running, step
        self.renewed = step >= self._until
        if self.renewed:
            self._drop_values()
            self._until = step + self._lasts_steps(end)
            if end < scenario.steps:
                self._renew(problem, step, end)
        if end == scenario.steps:
            batteries["final_price"] = batteries["lack_price"] = 0
            return problem
        if self._demands is not None:
            feared_kw = self._feared_load_kw(end, self._demands.steps)
            self._demands.write(batteries, end, feared_kw, step)
        stage = self.history.slot(end) - self._first
        if self._energy is not None:
            if batteries is not self._batteries:  # a run's windows share them
                self._batteries, self._ends_of = batteries, self._pooled(problem)[energy.FIELDS]
            self._ends_of[:] = self._energy[stage]
        self.water.write(batteries, min(self.history.slot(end), len(self.known.starts) - 1))
        if self._units is None:
            return problem
        if self.renewed or (self._any_rests_long and scenario.balancing):
            free = self.history.slot(step + scenario.agent.replan_every_steps)
            self._units.start_from(self._above_kwh(problem), step // self.history.slot_steps, free)
        return problem._replace(switch_costs=self._units.switch_costs(stage, len(power_kw)))

    def stages(self, slots: slice) -> Records:
        """What is known of these slots, at the prices that the month's bill is heading for."""
        stages = self.known.stages(slots)
        if self._repriced is not None:
            first, repriced = self._repriced
            place = np.clip(np.arange(slots.start, slots.stop) - first, 0, None)
            inside = place < len(repriced)
            for name in ("import_price", "export_price"):  # what seems free is not to be wasted
                stages[name][inside] = (
                    _THRIFT * stages[name][inside] + repriced[name][place[inside]]
                )
        return stages

    def margins(self, step: int) -> tuple[float, float]:
        """The same prices, for one step."""
        tariff, slot = self._scenario.tariff, step // self.history.slot_steps
        assert tariff is not None
        prices = tariff.import_price.item(step), tariff.export_price.item(step)
        if self._repriced is None:
            return prices
        plain, stage = self.known.stages(slice(slot, slot + 1)), self.stages(slice(slot, slot + 1))
        names = ("import_price", "export_price")
        paid, earned = (stage[name].item() - plain[name].item() for name in names)
        return prices[0] + paid, prices[1] + earned

    def _pooled(self, problem: Problem) -> Records:
        return problem.batteries[: len(self._scenario.balancing)]

    def _feared_load_kw(self, first: int, steps: int) -> Floats:
        history = self.history
        slots = np.arange(first, min(first + steps, self._scenario.steps)) // history.slot_steps
        return history.worst_case(slots[0], slots[-1] + 1)[slots - slots[0], 0]

    def _lasts_steps(self, end: int) -> int:
        """For how long a coarse plan serves. A month's last days each weigh more on its peak."""
        scenario, hours = self._scenario, float(_RENEW_HOURS)
        if self._bill is not None and self._bill.demand.edges and end < scenario.steps:
            left_hours = (self._bill.month_end(end) - end) * scenario.step_hours
            hours = min(max(left_hours / _RENEWALS, 2), hours)
        every = scenario.agent.replan_every_steps
        return (math.ceil(hours / scenario.step_hours / every) - 1) * every + 1

    def _renew(self, problem: Problem, step: int, end: int) -> None:
        scenario, history, known = self._scenario, self.history, self.known
        max_kwh = self._pooled(problem)["max_kwh"]
        stores, units = known.stores(max_kwh), problem.units
        if self._any_rests_long:
            held = units["initial_steps"]
            known.rest_units((step + units["min_down_steps"] + held) * (held < 0))
        self._first = first = end // history.slot_steps
        latest = min(end + self._until - step, scenario.steps) - 1  # that a window may end at
        last, hard = self._reach(first, history.slot(latest), stores)
        money = self._bill is not None and self._bill.by_month
        if money and self._bill is not None:
            last = max(last, history.slot(self._bill.month_end(latest)))
        now = step // history.slot_steps if money else first
        from_now = known.coarse(now, history.typical(now, last))
        typical = from_now._replace(
            stages=from_now.stages[first - now :], unit_kw=from_now.unit_kw[first - now :]
        )
        worst_case = None
        if hard or self._valued.any():
            worst_case = self._worst_case(first, last, _SPARE_MARGIN)
        if self._bill is not None:
            pool, above_kwh = pooled(stores), self._above_kwh(problem)
            cheapest = units[known.full_price.argsort()]
            self._cap_peaks(self._bill, typical, pool, cheapest, latest, above_kwh)
            if money:
                self._plan_rest(self._bill, now, from_now, pool, above_kwh)
        if len(stores):
            count, ends_study = history.slot(latest) - first + 1, last == len(known.starts)
            values = energy.end_values(
                typical, worst_case, scenario.balancing, stores, max_kwh, count, ends_study
            )
            self._energy = values[energy.FIELDS]
        if self._valued.any():
            now = step // history.slot_steps
            # Such a unit, if it is off, cannot begin a new rest before the next window.
            stays_up = units["min_up_steps"] >= scenario.agent.replan_every_steps
            self._units = UnitValues(
                known,
                (now, first),
                (self._worst_case(now, last, 0.0), typical),
                units,
                ~self._rests_long | (stays_up & (units["initial_steps"] < 0)),
                self._valued,
                pooled(stores),
                scenario.step_hours,
            )

    def _worst_case(self, first: int, end: int, spare_margin: float) -> Coarse:
        coarse = self.known.coarse(first, self.history.worst_case(first, end))
        return energy.without_prices(coarse, max(self.history.known - first, 0), spare_margin)

    def _above_kwh(self, problem: Problem) -> float:
        """What the batteries hold above their floors."""
        floors_kwh = [battery.floor_kwh for battery in self._scenario.balancing]
        return float((self._pooled(problem)["initial_kwh"] - floors_kwh).clip(min=0).sum())

    def _reach(self, first: int, latest: int, stores: Records) -> tuple[int, bool]:
        """The slot at which the coarse plan ends, and whether anything needs preparing for."""
        scenario, known = self._scenario, self.known
        slot_hours, slots = known.hours[0], len(known.hours)
        day_kw = self.history.highest_day()[:, 0].tolist()
        load_kw = max(sum(day_kw) / len(day_kw), 1e-9)
        hours = [self._least_hours]
        for span_kwh, charge_kw, discharge_kw, *_ in stores.tolist():
            hours.append(_CYCLES * span_kwh / max(min(charge_kw, discharge_kw, load_kw), 1e-9))
        most = min(latest + math.ceil(24 * _MOST_DAYS / slot_hours), slots)
        last = min(latest + math.ceil(min(max(hours), 24 * _MOST_DAYS) / slot_hours), slots)
        if most == slots and any(battery.final_kwh is not None for battery in scenario.balancing):
            return slots, True
        short = np.flatnonzero(known.firm_kw[first:most] < known.load_kw[first:most] + max(day_kw))
        return (max(last, first + int(short[-1]) + 1), True) if short.size else (last, False)

    def _cap_peaks(
        self,
        bill: TariffOutlook,
        typical: Coarse,
        pool: Records,
        units: Records,
        latest: int,
        stored_kwh: float,
    ) -> None:
        """Find what later days make of each peak, and cap the typical days at the likely one."""
        history, known, stages, day = (
            self.history,
            self.known,
            typical.stages,
            self.history.day_slots,
        )
        soon = min(history.slot(latest) + day, len(known.starts)) - 1
        lasts_hours = pool["span_kwh"][0] / max(stages["load_kw"].mean(), 1e-9)
        kept, self._kept = self._kept, {}
        spread_hours = max(_PEAK_HOURS, 2 * lasts_hours, known.hours[0])
        for index, charge in enumerate(bill.meter.tariff.demand_charges):
            edges, likely_kw = bill.demand.edges[index], 0.0
            counts, periods = charge.counts[known.starts], charge.period[known.starts]
            ahead = slice(self._first, self._first + len(stages))
            over_price = 0.0
            for period in range(periods[self._first], periods[soon] + 1):
                begin, finish = (history.slot(edge) for edge in edges[period : period + 2])
                # The days that are left to every window until the next coarse plan, if any are.
                later = max(history.slot(latest), begin)
                first = later if later < finish else max(self._first, begin)
                price, floor_kw = bill.demand.next_price(index, period)
                if not (price and counts[first:finish].any()):
                    continue
                until, found = kept.get((index, period, floor_kw), (0, None))
                if found is None or first >= until:
                    futures = [known.coarse(first, one) for one in history.samples(first, finish)]
                    ends = self._ends(
                        futures[0], pool, stored_kwh, finish == len(known.starts), price
                    )
                    found = relief(
                        futures, pool, units, counts[first:finish], price, floor_kw, ends
                    )
                    until = first + min(finish - first, history.known) // _STALE
                self._kept[index, period, floor_kw] = until, found
                if later < finish and finish - begin > day + 1 / known.hours[0]:
                    self.reliefs[index, period] = found
                left_hours = max(
                    _PEAK_SHARE * known.hours[first:finish] @ counts[first:finish], _PEAK_HOURS
                )
                likely_kw, over_price = found.likely_kw, price / min(spread_hours, left_hours)
                capped = counts[ahead] & (periods[ahead] == period)
                _cap(stages, capped, likely_kw, over_price)
            if over_price:
                _cap(
                    stages, counts[ahead] & (periods[ahead] > periods[soon]), likely_kw, over_price
                )

    def _ends(
        self, future: Coarse, pool: Records, stored_kwh: float, ends_study: bool, price: float
    ) -> Ends:
        """The days left of a period start with what the batteries hold now, and hand as much on.

        A battery that is filled daily may be taken to be full. The windows before an outage store
        what it needs.
        """
        store, value = pool[0], energy.last_value(future, pool[0])
        stages, finals = future.stages, [one for one in self._scenario.balancing if one.final_kwh]
        refilled_kwh = _PEAK_HOURS * min(store["charge_kw"], stages["load_kw"].mean() / 2)
        begin_kwh = float(min(max(stored_kwh, refilled_kwh), store["span_kwh"]))
        bought = stages["import_price"].max() / store["charge_efficiency"]
        short_kw = stages["load_kw"] - stages["import_kw"] - future.unit_kw.sum(axis=1)
        short_kwh = (short_kw.clip(min=0.0) * stages["hours"])[: self.history.day_slots].sum()
        ready_kwh = min(
            max(begin_kwh, short_kwh / store["discharge_efficiency"]), store["span_kwh"]
        )
        if not ends_study:
            return Ends(ready_kwh, begin_kwh, max(bought, value), value)
        final_kwh = sum(max((one.final_kwh or 0.0) - one.floor_kwh, 0.0) for one in finals)
        return Ends(ready_kwh, float(final_kwh), max(bought, 0.0) + price, 0.0)

    def _plan_rest(
        self, bill: TariffOutlook, now: int, typical: Coarse, pool: Records, stored_kwh: float
    ) -> None:
        """Plan the month from slot `now` at each price that its last kWh may have.

        The stages are left at the prices that it is heading for.
        """
        stages, known, plans = typical.stages, self.known, []
        prices = stages["import_price"].copy(), stages["export_price"].copy()
        first, netted = bill.meter.steps_read, bill.meter.tariff.net_metering is not None
        read = first - int(known.starts[now])  # steps of the first slot

        def reprice(added: Floats) -> None:
            added = np.append(np.full(read, added[0]), added)
            stages["import_price"] = prices[0] + known.mean_from(added, now)
            stages["export_price"] = stages["import_price"] if netted else prices[1]

        def plan(added: Floats) -> Floats:
            reprice(added)
            curves = energy.curves_of(typical, pool, energy.last_value(typical, pool[0]))
            found = follow(typical, pool, curves, min(stored_kwh, pool["span_kwh"][0]))
            found[1] /= stages["hours"]
            plans.append(known.by_step(found, now)[:, read:])
            return plans[-1][0]

        end = min((now + len(stages)) * self.history.slot_steps, self._scenario.steps)
        plain_kw, *_ = [plan(added) for added in bill.margins(slice(first, end))]
        added = bill.heading_prices(plain_kw)
        reprice(bill.netted_prices(added, plan) if netted else added)
        self._repriced = now, stages
        grid_kw, cost_per_hour = np.swapaxes(plans, 0, 1)
        wears = pool["charge_price"][0] + pool["discharge_price"][0] > 0
        self.rest = Rest(first, grid_kw, cost_per_hour, bool(wears or self._scenario.units))

    def state(self) -> Any:
        return self.history.state()

    def restore(self, state: Any) -> None:
        self.history.restore(state)


def _cap(stages: Records, capped: Records, cap_kw: float, over_price: float) -> None:
    lower = capped & (cap_kw < stages["cap_kw"])
    # A kW more would be used in all hours, so none may seem to get it for a cheap hour's price.
    prices = stages["import_price"][lower]
    stages["cap_kw"][lower] = cap_kw
    stages["over_price"][lower] = over_price + prices.max(initial=0.0) - prices
