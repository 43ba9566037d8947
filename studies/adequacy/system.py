"""A scenario as the kernel's arrays, and the steps in which it loses load."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...components import physics
from ...components.chance import stream
from ...components.reliability import Reliability
from ...components.storage import Storage
from ...components.storage_steps import STEP, plain_steps
from ...scenarios.caps import LARGEST_NUMBER
from ...scenarios.outages import Outages, given_outages, true_outages
from ...scenarios.scenario import Scenario
from ...scheduling.problem import Records
from .dispatch import (
    DEMAND,
    SIDE,
    STATE,
    STORE,
    Found,
    System,
    Usual,
    Work,
    follow_usual,
    sample_years,
)
from .failures import BUS, OUTAGE, PART, SPAN_STEPS
from .tally import Shortfalls

_ROUNDING = 1e-9  # of the peak load
_UNLIMITED = 1e6  # times the peak load
_YEARS_AT_ONCE, _SHORT_STEPS_AT_ONCE = 500, 50_000


def system_of(scenario: Scenario, without: str | None = None) -> System:
    """`without` names a plant, store, unit or generator. The others' draws stay as they were."""
    scenario = replace(
        scenario,
        units=tuple(one for one in scenario.units if without not in (one.name, one.generator)),
        plants=tuple(one for one in scenario.plants if one.name != without),
    )
    stores = [one for one in scenario.storages if one.name != without]
    return _system(scenario, stores, given_outages(scenario), drawn=True)


def with_failures_of_a_run(scenario: Scenario) -> System:
    """Its every year has the failures that a run with the scenario's seed meets."""
    return _system(scenario, scenario.storages, true_outages(scenario), drawn=False)


def _system(scenario: Scenario, stores: Sequence[Storage], outages: Outages, drawn: bool) -> System:
    steps, hours = scenario.steps, scenario.step_hours
    peak_kw = float(scenario.load_kw.max()) or 1.0
    sides: list[tuple[float, bool, bool]] = [(1.0, False, False)]
    limits_kw: list[Any] = [math.inf]

    def add_side(limit_kw: Any, efficiency: float = 1.0, kind: str = "") -> int:
        sides.append((efficiency, kind == "grid", kind == "inverter"))
        limits_kw.append(limit_kw)
        return len(sides) - 1

    behind = {
        one.name: add_side(one.max_kw, one.efficiency, "inverter") for one in scenario.inverters
    }
    wind = BUS
    if scenario.limits.wind_share is not None:
        wind = add_side(scenario.limits.wind_share * scenario.load_kw)
    # Each source's name, reliability, side, parts, and each part's kW times a profile.
    sources: list[tuple[str, Reliability, int, int, float, Any]] = [
        (unit.name, unit.reliability, BUS, 1, unit.max_kw, usable)
        for unit, usable in zip(scenario.units, outages.unit_usable.T, strict=True)
    ]
    for one, share in zip(scenario.plants, outages.plant_share.T, strict=True):
        side = wind if one.kind == "wind" else behind.get(one.inverter or "", BUS)
        profile = one.available_kw * share
        sources.append((one.name, one.reliability, side, one.count, 1 / one.count, profile))
    if (grid := scenario.grid) is not None:
        side = add_side(grid.import_limit_kw, kind="grid")
        most_kw = _UNLIMITED * peak_kw
        sources.append(("grid", grid.reliability, side, 1, most_kw, outages.grid_usable))

    supply_kw = np.zeros((len(sides), steps))
    profiles: dict[bytes, int] = {}  # most units have the same one
    parts = []
    for name, how, side, count, each_kw, profile in sources:
        supply_kw[side] += count * each_kw * profile
        if drawn and math.isfinite(how.mean_hours_to_failure):
            row = profiles.setdefault(profile.astype(float).tobytes(), len(profiles))
            times = how.mean_hours_to_failure / hours, how.mean_hours_to_repair / hours
            keys = stream(scenario.seed, "adequacy", name).bit_generator.random_raw(count)
            most_kw = each_kw * profile.max()
            parts += [(side, row, each_kw, most_kw, *times, key) for key in keys]

    store_steps, demands = (np.empty((steps, len(stores)), kind) for kind in (STEP, DEMAND))
    records = np.zeros(len(stores), STORE)
    for index, store in enumerate(stores):
        store_steps[:, index] = own = _steps_of(store, steps)
        demands[:, index] = _demand_of(store, own, hours)
        derived = {"kept": store.kept(hours), "side": behind.get(store.inverter or "", BUS)}
        records[index] = tuple((vars(store) | derived)[name] for name in STORE.names or ())
    return System(
        step_hours=hours,
        rounding_kw=_ROUNDING * peak_kw,
        load_kw=scenario.load_kw.copy(),
        sides=np.array(sides, SIDE),
        supply_kw=supply_kw,
        limit_kw=np.array([np.broadcast_to(one, steps) for one in limits_kw], float, order="C"),
        parts=np.array(parts, PART),
        profiles=np.frombuffer(bytearray().join(profiles)).reshape(-1, steps),
        stores=records,
        store_steps=store_steps,
        demands=demands,
    )


def _steps_of(store: Storage, steps: int) -> Records:
    given = plain_steps(steps, min_kwh=store.min_kwh) if store.by_step is None else store.by_step
    own = given.copy()
    own["max_kwh"] = np.minimum(own["max_kwh"], store.max_kwh)
    return own


def _demand_of(store: Storage, by_step: Records, hours: float) -> Records:
    demand = np.full(len(by_step), -np.inf, DEMAND)
    if store.balances:
        return demand
    demand["enough_kwh"] = by_step["max_kwh"]
    for session in store.sessions:
        demand["enough_kwh"][session.first : session.end - 1] = session.departure_kwh
    most_kw = np.minimum(by_step["charge_kw"], store.charge_kw)
    gains_kwh = (physics.gained_kwh(store, most_kw, hours) + by_step["inflow_kwh"]).tolist()
    floors_kwh = np.where(by_step["missing_kwh"] > 0, by_step["min_kwh"], -LARGEST_NUMBER).tolist()
    ceilings_kwh, kept = by_step["max_kwh"].tolist(), store.kept(hours)
    needed_kwh, later_kwh = [], -math.inf
    for step in reversed(range(len(by_step))):
        needed_kwh.append(min(max(later_kwh, floors_kwh[step]), ceilings_kwh[step]))
        later_kwh = (needed_kwh[-1] - gains_kwh[step]) / kept if kept else -math.inf
    demand["needed_kwh"] = needed_kwh[::-1]
    return demand


def _work(system: System) -> Work:
    sides, stores = len(system.sides), len(system.stores)
    return Work(
        outages=np.zeros(len(system.parts), OUTAGE),
        rises=np.zeros((_spans(system) + 1, 2)),
        out_kw=np.zeros((sides, SPAN_STEPS)),
        side_kw=np.zeros(sides),
        states=np.zeros(stores, STATE),
        order=np.zeros(stores, np.int64),
    )


def _spans(system: System) -> int:
    return math.ceil(len(system.load_kw) / SPAN_STEPS)


def without_failures(system: System) -> Usual:
    stored_kwh, spare_kw = np.empty(system.demands.shape), np.empty_like(system.load_kw)
    usual = Usual(stored_kwh, spare_kw, np.full(_spans(system), np.inf))
    follow_usual(system, _work(system), usual)
    return usual


def shortfalls(system: System, years: range) -> Iterator[Shortfalls]:
    """Of these sample years, some at a time, so that any number needs the same memory."""
    work, usual = _work(system), without_failures(system)
    room = len(system.load_kw) + _SHORT_STEPS_AT_ONCE
    while years:
        found = Found(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room))
        most = min(len(years), _YEARS_AT_ONCE)
        done, count = sample_years(system, work, usual, years.start, most, found)
        yield Shortfalls(done, found.year[:count], found.step[:count], found.short_kw[:count])
        years = years[done:]
