"""The windows of a run: its receding horizon."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from ....components.forecast import Forecast
from ....components.reliability import Reliability
from ....scenarios.outages import planned_outages
from ....scenarios.scenario import Scenario
from ...final_energy import FinalEnergy
from ...problem import Floats, Problem
from ..arrivals import Arrivals
from ..billing.choosing import Pricing
from ..billing.linear import Key
from ..billing.tariff_terms import Billing, TariffOutlook, Terms
from ..constraints.rulebook import Rulebook, uses_rules
from ..terminal_value.outlook import Outlook
from ..uncertainty.hedge import Hedge
from . import records
from .cut_off import without_cut_off
from .floors import with_storage_steps
from .state import State
from .tail import Tail
from .whole import unpriced_problem

_TIE_PER_HOUR = 1e-5
Sight = Literal["none", "prices", "values"]
"""What a method takes from beyond its window: nothing, a price for stored energy, or all values."""


class Windows:
    """Builds the windows of a run from forecasts, measurements and what was announced.

    It writes each window over the one before, so a `Problem` is good until the next call.
    """

    def __init__(
        self,
        scenario: Scenario,
        window_steps: int,
        hedge: Hedge | None = None,
        sight: Sight = "none",
        billed: bool = True,
        tail: Tail | None = None,
    ) -> None:
        """Unless `billed`, the windows have no prices. `window_steps` include the `tail`."""
        self.tail = tail
        tariff = scenario.tariff if billed else None
        self.bill = TariffOutlook(tariff, scenario.bidding) if tariff else None
        self._scenario = scenario
        self._hedge = hedge
        self._sight = sight
        self._planned = planned_outages(scenario)
        self.final_energy = None
        if any(storage.final_kwh is not None for storage in scenario.balancing):
            study = unpriced_problem(scenario, self._planned)
            self.final_energy = FinalEnergy(study, scenario.forecast.perfect)
        self.arrivals = Arrivals(scenario)
        self.rules = None
        if uses_rules(scenario):
            self.rules = Rulebook(scenario, self._planned, ahead=sight != "none")
        self.outlook = None
        if sight != "none":
            self.outlook = Outlook(scenario, self._planned, self.bill, window_steps)
        self.pricing: Pricing | None = (
            None  # of the last window, if its bill leaves choices to search
        )
        self.forced: Mapping[Key, int] = {}  # those that the last search took
        self._blank = records.blank_problem(scenario, min(window_steps, scenario.steps))
        self._plants_stop = not (self._planned.plant_share == 1).all()
        self._grid_kw = records.grid_records(scenario, self._planned.grid_usable)
        # Where prices tie, energy above a backup is spent sooner: an outage would leave it unused.
        self._discount = None
        if any(battery.backup_kwh for battery in scenario.balancing):
            self._discount = 1 - _TIE_PER_HOUR * scenario.step_hours * np.arange(window_steps)
        self._uneven_units = [
            index
            for index, unit in enumerate(scenario.units)
            if math.isfinite(unit.initial_hours) and unit.initial_hours % scenario.step_hours
        ]

    def problem(
        self,
        step: int,
        forecast: Forecast,
        state: State,
        may_run: Sequence[int] | None = None,
        orders: dict[str, Any] | None = None,
    ) -> Problem:
        """The window that starts at `step` and is as long as the forecast.

        Within the step itself it is known which units `may_run`, and what `orders` a plan gave.
        """
        scenario, blank, self.measured = self._scenario, self._blank, state
        count = len(forecast.power_kw)
        end = step + count
        load_kw = forecast.power_kw[:, 0]
        available_kw, steps = blank.available_kw[:count], blank.steps[:count]
        rules = blank.rules[0]
        rules["first_step"], rules["wind_before_kw"] = step, state.wind_kw

        records.set_load(scenario, steps, step, load_kw)
        if state.loss_kw:
            steps["load_kw"] += state.loss_kw
        available_kw[:] = forecast.power_kw[:, 1:]
        if self._plants_stop or min(state.plant_share, default=1) < 1:
            self._derate_plants(step, available_kw, state)
        grid_usable = self._planned.grid_usable[step:end]
        if scenario.grid is not None:
            records.write_grid(steps, self._grid_kw[:, step:end])
            if not state.grid_usable and self._planned.grid_usable[step - 1]:
                out = self._repair_steps(scenario.grid.reliability)
                records.write_grid(steps[:out], np.zeros((len(records.GRID_FIELDS), 1)))
                grid_usable = grid_usable & (np.arange(count) >= out)
        unit_usable = blank.unit_usable[:count]
        if scenario.units:
            unit_usable[:] = self._planned.unit_usable[step:end]
            self._set_units(step, state)
            if may_run is not None:
                unit_usable[0] = may_run
        for index, battery in enumerate(scenario.storages):
            records.set_storage_state(
                blank.batteries[index],
                battery,
                state.stored_kwh[index],
                state.max_kwh[index],
                scenario.step_hours,
            )

        problem = blank
        if count < len(blank.steps):
            problem = blank._replace(
                steps=steps, available_kw=available_kw, unit_usable=unit_usable
            )
        problem = with_storage_steps(problem, scenario, grid_usable, self._sight != "prices")
        self.arrivals.hide(problem.storage_steps, step, step)
        if self.rules is not None:
            problem = self.rules.into(problem, forecast.power_kw, orders)
        if self.outlook is not None:
            problem = self.outlook.close(problem, step, forecast.power_kw)
        if self.final_energy is not None:
            self.final_energy.write(blank.batteries, step, end, forecast.power_kw)
        problem = without_cut_off(problem, state.cut_off)
        if self._sight == "prices":
            problem = _with_one_price(problem)
        if self._hedge is not None:
            self._hedge.add(problem, forecast.spread_kw)
        return problem if self.bill is None else self._priced(self.bill, problem, load_kw, state)

    def _priced(
        self, bill: TariffOutlook, problem: Problem, load_kw: Floats, state: State
    ) -> Problem:
        net_load_kw = problem.steps["load_kw"] - problem.available_kw.sum(axis=1)
        outlook = self.outlook
        if outlook is None or self._sight != "values":
            return bill.window(load_kw, net_load_kw, state.notices).into(problem)
        most_kw = records.most_kw(problem) if bill.by_month else 0.0

        def terms_for(forced: Mapping[Key, int], grid_kw: Floats | None) -> Terms:
            billing = Billing(most_kw, forced, grid_kw, outlook.rest, outlook.reliefs)
            terms = bill.window(load_kw, net_load_kw, state.notices, billing)
            if self._discount is not None:
                paid, earned = self._discount[: len(load_kw)] * terms[:2]
                terms = terms._replace(import_price=paid, export_price=earned)
            return terms

        def pricing(forced: Mapping[Key, int], grid_kw: Floats | None) -> tuple[Problem, Terms]:
            terms = terms_for(forced, grid_kw)
            return terms.into(problem._replace(steps=problem.steps.copy())), terms

        if outlook.renewed:
            self.forced = {}
        terms = terms_for(self.forced, None)
        self.pricing = None if terms.choices.sides.keys() <= self.forced.keys() else pricing
        return terms.into(problem)

    def checkpoint(self) -> None:
        """Forget what a resumed run would not know."""
        if self.outlook is not None:
            self.outlook.forget()

    def state(self) -> dict[str, Any]:
        return {
            "outlook": self.bill and self.bill.state(),
            "rules": self.rules and self.rules.state(),
            "days": self.outlook and self.outlook.state(),
            "tail": self.tail and self.tail.history.state(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        if self.bill is not None:
            self.bill.restore(state["outlook"])
        if self.rules is not None and state.get("rules"):
            self.rules.restore(state["rules"])
        if self.outlook is not None and state.get("days"):  # the first release kept no such days
            self.outlook.restore(state["days"])
        if self.tail is not None and (seen := state.get("tail") or state.get("days")):
            self.tail.history.restore(seen)

    def news(self, step: int, state: State) -> list[object]:
        """What the agent knows before `step` that was not announced at the start, as plain JSON."""
        planned, before = self._planned, max(step - 1, 0)
        return [
            np.less(state.unit_usable, planned.unit_usable[before]).tolist(),
            np.maximum(planned.plant_share[before] - state.plant_share, 0.0).tolist(),
            bool(planned.grid_usable[before] and not state.grid_usable),
            max((notice["first"] for notice in state.notices), default=None),
            *([self.arrivals.latest(step)] if self.arrivals.places else []),
        ]

    def _set_units(self, step: int, state: State) -> None:
        units, scenario = self._blank.units, self._scenario
        units["initial_steps"] = state.unit_steps
        units["initial_kw"] = state.unit_kw
        for index in self._uneven_units:
            unit, held = scenario.units[index], state.unit_steps[index]
            hours = held * scenario.step_hours
            if abs(held) > step:  # it has not switched yet
                hours = unit.initial_hours + math.copysign(step * scenario.step_hours, held)
            records.set_unit_times(units[index], unit, hours, scenario.step_hours)
        if not all(state.unit_usable):
            for index, usable in enumerate(state.unit_usable):
                if not usable and self._planned.unit_usable[step - 1, index]:
                    out = self._repair_steps(scenario.units[index].reliability)
                    self._blank.unit_usable[:out, index] = False

    def _derate_plants(self, step: int, available_kw: Floats, state: State) -> None:
        planned = self._planned.plant_share
        available_kw *= planned[step : step + len(available_kw)]
        for index, share in enumerate(state.plant_share):
            if share < 1 and planned[step - 1, index]:
                out = self._repair_steps(self._scenario.plants[index].reliability)
                available_kw[:out, index] *= share / planned[step - 1, index]

    def _repair_steps(self, reliability: Reliability) -> int:
        """How long equipment that has failed is expected to stay out."""
        if reliability.mean_hours_to_repair:
            return math.ceil(reliability.mean_hours_to_repair / self._scenario.step_hours)
        return len(self._blank.steps) if reliability.outages else 0  # 0: only a start failed


def _with_one_price(problem: Problem) -> Problem:
    """The problem with each battery's mean worth for the energy left, and no other values."""
    batteries = problem.batteries
    edges_kwh = np.maximum(batteries["lack_kwh"], batteries["min_kwh"][:, None])
    widths_kwh = -np.diff(edges_kwh, append=batteries["min_kwh"][:, None])
    span_kwh = np.maximum(batteries["max_kwh"] - batteries["min_kwh"], 1e-9)
    batteries["final_price"] += (widths_kwh * batteries["lack_price"]).sum(axis=1) / span_kwh
    batteries["lack_price"] = 0.0
    return problem._replace(switch_costs=problem.switch_costs[:0])
