"""What the agent tells the bus of the future: the cost to go after the coming step."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....components import physics
from ....components.operating_rules import in_steps
from ....components.packing import packed
from ....scenarios.scenario import Scenario
from ...compiled import pin
from ...problem import Floats, Problem, Records, named
from ..billing.tariff_terms import TariffOutlook
from ..terminal_value.energy import last_value
from ..terminal_value.known import pooled
from ..terminal_value.outlook import Outlook
from ..window.state import State
from .commitments import Makes
from .futures import MEDIAN, STATES, Past
from .programme import STAGE, Chain, Site, look_back, make_site
from .rests import Rests

_CYCLES = 3  # the programme looks so many times as far as the store could carry the load
_MOST_HOURS = 28 * 24
_LEVELS, _LEVELS_BY_PEAK, _PEAKS = 24, 12, 20
_FIRST_LEVEL_HOURS = 0.15  # of the mean load: the levels lie closest near empty
_SPELL_DAYS = 20.0  # for which the weather is expected to stay as it was, or as long as it was seen
# The same for the load, under a demand charge. It may fall for weeks, so a low peak is worth
# holding. Or it may jump, and a stored kWh then takes so many kW off the peak.
_PEAK_SPELL_DAYS, _SHAVED_PER_HOUR = 100.0, 0.05
_LOWER = 0.5  # of the least output that units would have had so far: the least that is planned for
_RENEWALS = 4  # in what is left of a demand period
_DRIFT = 0.04  # of the mean net load: how far its level may move in a day
_PEAK_HOURS = 4  # over which a kWh above a lesser demand charge's peak is taken to be spread


class Stake(NamedTuple):
    """A demand charge in its present period, whose peak costs `price` above `floor_kw`."""

    price: float
    floor_kw: float
    charge: int
    period: int
    end: int  # the step after the period's last


def renewable_kw(scenario: Scenario, load_kw: float, available_kw: Sequence[float]) -> float:
    """What wind and PV could give the bus."""
    wind_kw = other_kw = 0.0
    for plant, power_kw in zip(scenario.plants, available_kw, strict=True):
        for inverter in scenario.inverters if plant.inverter else ():
            if inverter.name == plant.inverter:
                power_kw = inverter.bus_kw(power_kw)
        if plant.kind == "wind":
            wind_kw += power_kw
        else:
            other_kw += power_kw
    share = scenario.limits.wind_share
    return other_kw + (wind_kw if share is None else min(wind_kw, share * load_kw))


class Values:
    """Solves the stochastic programme now and then. It knows the calendar and the past."""

    def __init__(self, scenario: Scenario, outlook: Outlook, bill: TariffOutlook | None) -> None:
        self._scenario, self._outlook, self._bill = scenario, outlook, bill
        self._known, self._slot_steps = outlook.known, outlook.history.slot_steps
        self.past, self.makes = Past(scenario.time, self._slot_steps), Makes(scenario)
        inflows = [
            one.by_step["inflow_kwh"] for one in scenario.balancing if one.by_step is not None
        ]
        inflow_kwh = sum(inflows, np.zeros(scenario.steps))
        self._inflow_kwh = np.add.reduceat(inflow_kwh, self._known.starts)
        self._news: Any = None
        self.forget()

    def forget(self) -> None:
        """Have the next step solve the programme afresh, as a resumed run would."""
        self._until = 0

    def is_due(self, step: int, news: Any) -> bool:
        return bool(step >= self._until or news != self._news)

    def renew(self, step: int, window: Problem, spread_kw: Floats, news: Any) -> None:
        """Solve it again if that is due, or if there is `news` of failures or repairs."""
        if not self.is_due(step, news):
            return
        scenario, known, each = self._scenario, self._known, self._slot_steps
        self._news, self._first = news, (first := step // each)
        guess_kw = window.steps["load_kw"][0], window.available_kw[0].sum()
        futures = self.past.futures(step, guess_kw, float(spread_kw.max()))
        self._pool = pool = pooled(
            known.stores(window.batteries["max_kwh"][: len(scenario.balancing)])
        )
        load_kw = max(np.mean(futures.nodes["net_kw"] + futures.nodes["renewable_kw"]), 1e-9)
        span_kwh = pool["span_kwh"] = max(pool["span_kwh"][0], 1e-9 * load_kw)
        for name in ("charge_kw", "discharge_kw"):
            pool[name] = np.minimum(pool[name], 4 * span_kwh / scenario.step_hours)
        stakes = self._stakes(step)
        self._stake = stake = stakes[0] if stakes else None
        lasts, end = self._reach(step, span_kwh / load_kw, futures.nodes["net_kw"].max())
        self._until = min((first + lasts) * each, stake.end if stake else scenario.steps)
        slots = slice(first, end)
        self._nodes = nodes = self.past.nodes_at(futures, known.starts[slots])
        if (need := scenario.reserve.up).asked:
            fixed_kw = np.reshape(in_steps(need.kw, 0, scenario.steps), -1)
            fixed_kw = fixed_kw[known.starts[slots] % len(fixed_kw), None]
            total_kw = nodes["net_kw"] + nodes["renewable_kw"]
            nodes["reserve_kw"] = physics.reserve_need_kw(need, fixed_kw, total_kw, 0.0)
        self._stages = stages = self._lay_out(window, slots, stakes)

        usable = known.unit_usable[slots].copy()
        seen = window.unit_usable[::each][: len(usable)]
        usable[: len(seen)] &= seen
        sizes = self.makes.count(usable)
        covered_kw = scenario.reserve.up.renewable_fraction * nodes["renewable_kw"]
        top_kw = max((nodes["net_kw"] + nodes["reserve_kw"] + covered_kw).max(), load_kw)
        least_kw = (nodes["net_kw"].T - stages["import_kw"]).min() - pool["discharge_kw"][0]
        least_kw = min(_LOWER * float(least_kw), top_kw)
        running = self.makes.worth_running(sizes[0], least_kw, top_kw)
        if (sizes != sizes[0]).any():  # those that would stand in
            fewest = self.makes.worth_running(sizes.min(axis=0), least_kw, top_kw)
            running = np.unique([*running, *fewest], axis=0)
        modes = self.makes.modes(running, each)
        self._modes = np.hstack([modes.running, np.multiply(modes.held, (1, each))]).tolist()

        spread = np.linspace(0, 1, _LEVELS_BY_PEAK if stake else _LEVELS)
        even = min(_FIRST_LEVEL_HOURS * load_kw / (span_kwh * spread[1]), 1.0)
        self._levels_kwh = span_kwh * spread * (even + (1 - even) * spread)
        self._peaks_kw = self._peak_levels(stake, nodes, stages, sizes[0]) if stake else np.zeros(1)
        spell_hours = min(24 * _SPELL_DAYS, 48 + step * scenario.step_hours)
        last = changed = self._last_costs(end, stake, window.batteries[: len(scenario.balancing)])
        if stake is not None:
            spell_hours = 24 * _PEAK_SPELL_DAYS
            changed = last - _SHAVED_PER_HOUR * stake.price * self._levels_kwh
        chain = Chain(
            stages,
            nodes,
            futures.chance,
            np.minimum(modes.running, sizes[:, None]),
            modes.switch_cost,
            (np.arange(first, end) % modes.phase_stages == 0).astype(np.int64),
            self._peaks_kw,
            changed,
            stages["hours"] / spell_hours,
        )
        site = pin(make_site(pool, self.makes.units, self._levels_kwh))
        self._later = self._look_back(site, chain, last, lasts)
        self._rests = Rests(scenario, window.units, pool, chain, usable)

    def unsafe_to_stop(self, step: int, state: State) -> list[bool]:
        """[unit]"""
        stores = zip(state.stored_kwh, self._scenario.balancing, strict=False)
        above_kwh = sum(max(kwh - one.floor_kwh, 0.0) for kwh, one in stores)
        stage = step // self._slot_steps - self._first
        return self._rests.unsafe(stage, state.unit_steps, self.past.last_kw, above_kwh)

    def message(self, step: int) -> dict[str, Any]:
        """The part of the agent's `values` that is about the future. Plain JSON."""
        stage = step // self._slot_steps - self._first
        later, peak = self._later[stage], None
        if (stake := self._stake) is not None and self._bill is not None:
            floor_kw = self._bill.demand.next_price(stake.charge, stake.period)[1]
            peak = [stake.price, floor_kw, *self._bill.demand.open_reading()]
        stages = self._stages[stage : stage + 1].copy()
        if self._bill is not None:
            stages["import_price"], stages["export_price"] = self._outlook.margins(step)
        return {
            "stage": stages.item(),
            "pool": self._pool.item(),
            "net_kw": self._nodes["net_kw"][stage].tolist(),
            "modes": self._modes,
            "peak": peak,
            "peaks_kw": self._peaks_kw.tolist(),
            "levels_kwh": self._levels_kwh.tolist(),
            "cost_to_go": packed(later),
        }

    def _stakes(self, step: int) -> list[Stake]:
        """Those that later readings can still raise, the dearest first."""
        stakes = []
        for index, charge in enumerate(
            self._bill.meter.tariff.demand_charges if self._bill else ()
        ):
            assert self._bill is not None
            edges = self._bill.demand.edges[index]
            period = bisect_right(edges, step) - 1
            price, floor_kw = self._bill.demand.next_price(index, period)
            if price > 0 and charge.counts[step : edges[period + 1]].any():
                stakes.append(Stake(price, floor_kw, index, period, edges[period + 1]))
        return sorted(stakes, reverse=True)

    def _reach(self, step: int, store_hours: float, top_kw: float) -> tuple[int, int]:
        """For how many slots a solution serves, and the slot at which the programme ends."""
        known, first = self._known, self._first
        slots, slot_hours = len(known.starts), known.hours[0]
        rest_hours = max((unit.min_down_hours for unit in self._scenario.units), default=0.0)
        ahead_hours = min(max(_CYCLES * store_hours, rest_hours, 24), _MOST_HOURS)
        lasts_hours = max(ahead_hours / 4, 24)
        if self._stake is not None:
            left_hours = (self._stake.end - step) * self._scenario.step_hours
            lasts_hours = max(left_hours / _RENEWALS, 24)
        # Early in a run, each day adds much to what is known.
        lasts = math.ceil(min(lasts_hours, max(first * slot_hours / 2, 2)) / slot_hours)
        if self._stake is not None:
            return lasts, -(-self._stake.end // self._slot_steps)
        firm_kw = known.firm_kw[first : first + round(_MOST_HOURS / slot_hours)]
        outages = np.flatnonzero(firm_kw < min(top_kw, firm_kw.max()))
        ahead = max(lasts + math.ceil(ahead_hours / slot_hours), outages.max(initial=0) + 1)
        return lasts, min(first + ahead, slots)

    def _lay_out(self, window: Problem, slots: slice, stakes: list[Stake]) -> Records:
        scenario, known, given = self._scenario, self._known, self._outlook.stages(slots)
        stages = np.zeros(len(given), STAGE)
        for name in ("hours", "import_kw", "export_kw", "import_price", "export_price", "cap_kw"):
            stages[name] = given[name]
        for way in ("import", "export"):  # the window knows of a failure
            seen_kw = window.steps[f"{way}_limit_kw"][:: self._slot_steps][: len(stages)]
            np.minimum(
                stages[f"{way}_kw"][: len(seen_kw)],
                seen_kw,
                out=stages[f"{way}_kw"][: len(seen_kw)],
            )
        if scenario.grid is not None:
            stages["grid_reserve_kw"] = np.minimum(
                scenario.grid.max_reserve_kw, stages["import_kw"]
            )
        stages["inflow_kwh"] = self._inflow_kwh[slots]
        stages["unserved_price"] = scenario.unserved_price
        stages["shortfall_price"] = scenario.reserve.shortfall_price
        stages["renewable_fraction"] = scenario.reserve.up.renewable_fraction
        for stake in stakes:
            assert scenario.tariff is not None
            counts = scenario.tariff.demand_charges[stake.charge].counts[known.starts[slots]]
            if stake is stakes[0]:
                stages["counts"] = counts
                continue
            relief = self._outlook.reliefs.get((stake.charge, stake.period))
            cap_kw = max(stake.floor_kw, relief.likely_kw if relief else 0.0)
            stages["cap_kw"][counts] = np.minimum(stages["cap_kw"][counts], cap_kw)
            stages["over_price"][counts] += stake.price / _PEAK_HOURS
        return stages

    def _peak_levels(self, stake: Stake, nodes: Records, stages: Records, sizes: Records) -> Floats:
        """From the least that could be held up to the highest load, closest at the low end."""
        net_kw = nodes["net_kw"][stages["counts"]] if stages["counts"].any() else nodes["net_kw"]
        usual_kw, units_kw = net_kw[:, MEDIAN], sizes @ self.makes.units["max_kw"]
        low_kw = max(usual_kw.max() - self._pool["discharge_kw"][0], 0.9 * usual_kw.mean())
        low_kw = max(stake.floor_kw, low_kw - units_kw, 0.0)
        top_kw = max(net_kw.max(), 1.05 * low_kw, low_kw + 0.2 * self._pool["charge_kw"][0], 1e-9)
        return low_kw + (top_kw - low_kw) * np.linspace(0, 1, _PEAKS) ** 1.5

    def _last_costs(self, end: int, stake: Stake | None, storages: Records) -> Floats:
        """[peak, level], after the last stage."""
        scenario, levels_kwh, store = self._scenario, self._levels_kwh, self._pool[0]
        coarse = self._known.coarse(end - 1, np.zeros((1, 1 + len(scenario.plants))))
        dearest = max(self._stages["import_price"].max(), min(coarse.unit_price, default=0.0))
        refilled = 1.05 * physics.break_even_values(named(store), dearest)[0]
        if end < len(self._known.starts):
            costs = -levels_kwh * (refilled if stake else last_value(coarse, store) / 2)
            if (water := self._outlook.water).places:
                fullness = levels_kwh / levels_kwh[-1]
                costs *= 1 - storages["max_kwh"][water.places].sum() / storages["max_kwh"].sum()
                costs += water.costs(storages, end, fullness, refilled)
        else:
            finals = [(one.final_kwh or 0.0) - one.floor_kwh for one in scenario.balancing]
            costs = refilled * np.maximum(np.maximum(finals, 0.0).sum() - levels_kwh, 0.0)
        return costs + (stake.price if stake else 0.0) * self._peaks_kw[:, None]

    def _look_back(self, site: Site, chain: Chain, last: Floats, lasts: int) -> Records:
        """[stage, state, mode, peak, level]: W, for the stages that are carried out."""
        count, day = len(chain.stages), round(24 / chain.stages["hours"][0]) or 1
        expected = np.empty((STATES, chain.running.shape[1], *last.shape))
        expected[:] = last
        known, kept = np.empty_like(expected), np.empty((min(lasts, count), *expected.shape))
        drift_kw = _DRIFT * abs(chain.nodes["net_kw"].mean())
        for first in reversed(range(0, count, day)):
            look_back(site, pin(chain), (first, min(first + day, count)), expected, known, kept)
            if self._stake is not None:
                expected = _drifted(expected, self._peaks_kw, self._stake.price, drift_kw)
        return (kept - kept.min(axis=(2, 3, 4), keepdims=True)).astype(np.float32)


def _drifted(costs: Floats, peaks_kw: Floats, price: float, drift_kw: float) -> Floats:
    """The cost to go, if the load's level may rise or fall by so much.

    A higher load makes of a peak what the present load would make of a lower one.
    """
    mixed = np.zeros((len(peaks_kw), len(peaks_kw)))
    for moved_kw in (peaks_kw - drift_kw, peaks_kw + drift_kw):
        below = np.clip(np.searchsorted(peaks_kw, moved_kw) - 1, 0, len(peaks_kw) - 2)
        part = np.minimum((moved_kw - peaks_kw[below]) / np.diff(peaks_kw)[below], 1.0)
        mixed[np.arange(len(below)), below] += (1 - part) / 2
        mixed[np.arange(len(below)), below + 1] += part / 2
    paid = price * peaks_kw[:, None]
    return mixed @ (costs - paid) + paid
