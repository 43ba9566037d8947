"""What the agent knows before a step, as one vector of numbers from -1 to 1."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..scenarios.outages import planned_outages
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
    site_kw = load_kw + sum(load.max_kw for load in scenario.flexible_loads)

    def ahead(name: str, scale: float) -> Iterator[tuple[str, float]]:
        return ((f"{name}[{lead}]", scale) for lead in range(horizon_steps))

    items = [*((name, 1.0) for name in _CALENDAR), *ahead("load_kw", load_kw)]
    for plant in scenario.plants:
        items += ahead(f"{plant.name}.available_kw", plant.rated_kw)
    items.append(("spread_kw", load_kw))
    for unit in scenario.units:
        items += [(f"{unit.name}.{flag}", 1.0) for flag in ("on", "may_run", "must_run")]
        items.append((f"{unit.name}.power_kw", unit.max_kw))
    for battery in scenario.batteries:
        items += [(f"{battery.name}.{key}", battery.max_kwh) for key in ("stored_kwh", "max_kwh")]
    for load in scenario.flexible_loads:
        items += [(f"{load.name}.owed_kwh", load.energy_kwh), (f"{load.name}.hours_left", 24.0)]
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
        self._span_end = np.zeros((scenario.steps, len(scenario.flexible_loads)), int)
        for index, load in enumerate(scenario.flexible_loads):
            for span in load.spans:
                self._span_end[span.first : span.end, index] = span.end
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
        for battery in scenario.batteries:
            values.append(inputs[f"{battery.name}.stored_kwh"])
            values.append(inputs.get(f"{battery.name}.max_kwh", battery.max_kwh))
        for index, load in enumerate(scenario.flexible_loads):
            values.append(inputs[f"{load.name}.owed_kwh"])
            values.append(max(self._span_end.item(step, index) - step, 0) * scenario.step_hours)
        if scenario.tariff is not None and scenario.grid is not None:
            values += self._padded(scenario.tariff.import_price[step:end].tolist())
            values += self._padded(scenario.tariff.export_price[step:end].tolist())
            usable = _expected(self._grid_usable, step, inputs.get("grid_usable", 1))
            low_kw, high_kw = scenario.grid.range_kw(step) if usable else (0.0, 0.0)
            values += [high_kw, -low_kw, inputs["peak_kw"]]
        if scenario.bidding is not None:
            values += self._baselines_kw(step, inputs)
        vector = np.array(values, np.float32) * self._factors
        return np.maximum(np.minimum(vector, 1.0, out=vector), -1.0, out=vector)

    def _padded(self, ahead: list[float]) -> list[float]:
        """Past the study's end, the last value stands."""
        lacking = self._horizon - len(ahead)
        if lacking == 0:
            return ahead
        return ahead[: self._horizon] + ahead[-1:] * lacking

    def _add_units(self, step: int, inputs: Signals, values: list[float]) -> None:
        for index, (least_up, least_down) in enumerate(self._least_steps):
            held, power_kw = inputs["fleet_steps"][index], inputs["fleet_power_kw"][index]
            usable = _expected(self._unit_usable[:, index], step, inputs["fleet_usable"][index])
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


def _expected(planned: NDArray[np.bool_], step: int, was_usable: int) -> bool:
    """In service, unless maintenance is due, or it was out in the step before without any."""
    return bool(planned.item(step) and (was_usable or not planned.item(step - 1)))


def _calendar(scenario: Scenario) -> NDArray[np.float64]:
    clock = scenario.time.wall_clock
    days = clock.astype("datetime64[D]")
    day = 2 * np.pi * ((clock - days) / np.timedelta64(1, "D"))
    year = 2 * np.pi * ((clock - clock.astype("datetime64[Y]")) / np.timedelta64(8766, "h"))
    weekend = ~np.is_busday(days)
    return np.column_stack([np.sin(day), np.cos(day), np.sin(year), np.cos(year), weekend])
