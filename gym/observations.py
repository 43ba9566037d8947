"""What the agent knows before a step, as one vector of numbers from -1 to 1."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..components.prices import KnownTariff
from ..components.storage import Storage
from ..scenarios.outages import expected_usable, planned_outages
from ..scenarios.scenario import Scenario
from ..scheduling.agent.window.records import unit_records
from ..sim.base import Signals

Vector = NDArray[np.float32]
Layout = list[tuple[str, float]]
"""Each item's name, and the value that it shows as 1."""

_HEADROOM = 1.25  # for forecasts above the truth, and for other draws of a synthetic load
_CALENDAR = ("day_sin", "day_cos", "year_sin", "year_cos", "weekend")


def layout_of(scenario: Scenario, horizon_steps: int) -> Layout:
    """The items in the order in which `Observer` gives them."""
    load_kw = _HEADROOM * float(scenario.load_kw.max())
    site_kw = load_kw + sum(one.charge_kw for one in scenario.demands)

    def ahead(name: str, scale: float) -> Iterator[tuple[str, float]]:
        return ((f"{name}[{lead}]", scale) for lead in range(horizon_steps))

    items = [*((name, 1.0) for name in _CALENDAR), *ahead("load_kw", load_kw)]
    for plant in scenario.plants:
        items += ahead(f"{plant.name}.available_kw", plant.rated_kw)
    items.append(("spread_kw", load_kw))
    for unit in scenario.units:
        items += [(f"{unit.name}.{flag}", 1.0) for flag in ("on", "may_run", "must_run")]
        items.append((f"{unit.name}.power_kw", unit.max_kw))
    for battery in scenario.balancing:
        items += [(f"{battery.name}.{key}", battery.max_kwh) for key in ("stored_kwh", "max_kwh")]
        if battery.by_step is not None:
            items.append((f"{battery.name}.inflow_kwh", battery.by_step["inflow_kwh"].max()))
    for one in scenario.demands:
        items += [(f"{one.name}.owed_kwh", one.capacity_kwh), (f"{one.name}.hours_left", 24.0)]
        if one.state_signal == "stored_kwh":
            items.append((f"{one.name}.stored_kwh", one.capacity_kwh))
    if (tariff := scenario.tariff) is not None:
        price = float(np.abs([tariff.import_price, tariff.export_price]).max())
        items += [*ahead("import_price", price), *ahead("export_price", price)]
        items += [(name, 2 * site_kw) for name in ("import_limit_kw", "export_limit_kw", "peak_kw")]
    if scenario.bidding is not None:
        items += ahead("bid_baseline_kw", 2 * site_kw)
    return [(name, float(scale) or 1.0) for name, scale in items]


class Observer:
    """Reads one run's forecasts, measurements and announcements. It never sees a step's truth."""

    def __init__(self, scenario: Scenario, horizon_steps: int, layout: Layout) -> None:
        self._scenario, self._horizon = scenario, horizon_steps
        self._factors = np.array([1 / scale for _, scale in layout], np.float32)
        self._calendar = _calendar(scenario)
        planned = planned_outages(scenario)
        self._unit_usable, self._grid_usable = planned.unit_usable, planned.grid_usable
        self._plant_share = [None if share.all() else share for share in planned.plant_share.T]
        units = unit_records(scenario)
        self._least_steps = units[["min_up_steps", "min_down_steps"]].tolist()
        tariff, prices = scenario.tariff, scenario.forecast.prices
        self._known = None if tariff is None else KnownTariff(tariff, prices)
        self._listed = [one.notice() for one in scenario.bidding.events] if scenario.bidding else []

    def observe(self, step: int, inputs: Signals) -> Vector:
        """The vector before `step`, from the inputs that the agent's wires bring."""
        scenario, forecast, end = self._scenario, inputs["forecast"], step + self._horizon
        load_kw, *plants_kw = forecast["power_kw"]
        values = self._calendar[step].tolist() + self._padded(load_kw)
        for plant, available_kw, planned in zip(
            scenario.plants, plants_kw, self._plant_share, strict=True
        ):
            share = inputs.get(f"{plant.name}.usable_share", 1.0)
            if planned is not None:
                share = share if planned[step - 1] else 1.0
                available_kw = (planned[step : step + len(available_kw)] * available_kw).tolist()
            values += self._padded(
                available_kw if share == 1 else [share * kw for kw in available_kw]
            )
        values.append(forecast["spread_kw"][0])
        if scenario.units:
            self._add_units(step, inputs, values)
        for battery in scenario.balancing:
            values.append(inputs[f"{battery.name}.stored_kwh"])
            values.append(inputs.get(f"{battery.name}.max_kwh", battery.max_kwh))
            if battery.by_step is not None:
                values.append(battery.by_step["inflow_kwh"].item(step))
        for one in scenario.demands:
            values += self._demand(one, step, inputs)
        if self._known is not None and scenario.grid is not None:
            self._known.update(step)
            values += self._padded(self._known.tariff.import_price[step:end].tolist())
            values += self._padded(self._known.tariff.export_price[step:end].tolist())
            usable = expected_usable(self._grid_usable, step, inputs.get("grid_usable", 1))
            low_kw, high_kw = scenario.grid.range_kw(step) if usable else (0.0, 0.0)
            values += [high_kw, -low_kw, inputs["peak_kw"]]
        if scenario.bidding is not None:
            values += self._baselines_kw(step, inputs)
        vector = np.array(values, np.float32) * self._factors
        return np.maximum(np.minimum(vector, 1.0, out=vector), -1.0, out=vector)

    def _demand(self, one: Storage, step: int, inputs: Signals) -> list[float]:
        hours, reading_kwh = self._scenario.step_hours, inputs[f"{one.name}.{one.state_signal}"]
        stored_kwh, session = one.stored_kwh_from(reading_kwh, step), one.session_at(step)
        owed_kwh, hours_left = one.due(stored_kwh, step, hours)
        if session is not None:
            hours_left = (session.end - step) * hours
            stored_kwh += session.arrival_kwh * (step == session.first)
        if one.state_signal == "owed_kwh":
            return [reading_kwh, hours_left]
        return [owed_kwh, hours_left, stored_kwh]

    def _padded(self, ahead: list[float]) -> list[float]:
        """Past the study's end, the last value stands."""
        lacking = self._horizon - len(ahead)
        if lacking == 0:
            return ahead
        return ahead[: self._horizon] + ahead[-1:] * lacking

    def _add_units(self, step: int, inputs: Signals, values: list[float]) -> None:
        for index, (least_up, least_down) in enumerate(self._least_steps):
            held, power_kw = inputs["fleet_steps"][index], inputs["fleet_power_kw"][index]
            usable = expected_usable(
                self._unit_usable[:, index], step, inputs["fleet_usable"][index]
            )
            may_run = usable and (held > 0 or -held >= least_down)
            must_run = usable and 0 < held < least_up
            values += [held > 0, may_run, must_run, 0.0 if math.isnan(power_kw) else power_kw]

    def _baselines_kw(self, step: int, inputs: Signals) -> list[float]:
        baselines_kw = [0.0] * self._horizon
        for notice in (*self._listed, *inputs.get("notices", ())):
            if not math.isnan(notice["baseline_kw"]):
                for lead in range(max(notice["first"] - step, 0), notice["end"] - step):
                    if lead < self._horizon:
                        baselines_kw[lead] = notice["baseline_kw"]
        return baselines_kw


def _calendar(scenario: Scenario) -> NDArray[np.float64]:
    clock = scenario.time.wall_clock
    days = clock.astype("datetime64[D]")
    day = 2 * np.pi * ((clock - days) / np.timedelta64(1, "D"))
    year = 2 * np.pi * ((clock - clock.astype("datetime64[Y]")) / np.timedelta64(8766, "h"))
    weekend = ~np.is_busday(days)
    return np.column_stack([np.sin(day), np.cos(day), np.sin(year), np.cos(year), weekend])
