"""A system run for reliability alone: stores fill when they can, and give only in a shortage."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...components import physics
from ...components.weather import Floats
from ...scheduling.compiled import entry, hot
from ...scheduling.problem import Records
from .failures import BUS, SPAN_STEPS, begin_year, bound_spans, fill_span

_NEARLY = 1 - 1e-9
_AHEAD_HOURS = 1e6  # puts a store with a demand of its own before all those without

# All that gives power stands on a side, which meets the bus through a limit and an efficiency.
SIDE = np.dtype([("efficiency", float), ("is_grid", bool), ("is_inverter", bool)], align=True)
STORE = np.dtype(
    [
        *((name, float) for name in ("charge_kw", "discharge_kw", "initial_kwh", "backup_kwh")),
        *((name, float) for name in ("charge_efficiency", "discharge_efficiency", "kept")),
        *((name, float) for name in ("min_charge_kw", "min_discharge_kw")),
        ("side", np.int64),
        ("charge_from_grid", bool),
    ],
    align=True,
)
# A store's own demand, as energies at a step's end. With less than `needed_kwh`, full power from
# then on would not meet it; more than `enough_kwh` it has no use for. Without a demand, -inf.
DEMAND = np.dtype([("needed_kwh", float), ("enough_kwh", float)])
# A store in the step at hand. Of what it could take, so much is due now, and so much is wanted.
STATE = np.dtype(
    [
        (name, float)
        for name in ("kwh", "power_kw", "low_kw", "high_kw", "due_kw", "wanted_kw", "rank")
    ]
)


class System(NamedTuple):
    step_hours: float
    rounding_kw: float
    load_kw: Floats  # [step]
    sides: Records  # of SIDE
    supply_kw: Floats  # [side, step], before random failures
    limit_kw: Floats  # [side, step], on the bus side, both ways
    parts: Records  # of PART: what fails at random
    profiles: Floats  # [profile, step]
    stores: Records  # of STORE
    store_steps: Records  # [step, store] of the storages' STEP
    demands: Records  # [step, store] of DEMAND


class Work(NamedTuple):
    outages: Records  # of OUTAGE
    rises: Floats  # see `bound_spans`
    out_kw: Floats  # [side, step of the span]
    side_kw: Floats  # [side]
    states: Records  # of STATE
    order: NDArray[np.int64]  # of the stores, by rank: the first charges first, and discharges last


class Usual(NamedTuple):
    """The year without failures, which a sample year follows wherever it can."""

    stored_kwh: Floats  # [step, store], before the step
    spare_kw: Floats  # [step]: the units' failures that change nothing. Negative if load is lost
    least_spare_kw: Floats  # [span]


class Found(NamedTuple):
    year: NDArray[np.int64]
    step: NDArray[np.int64]
    short_kw: Floats


@entry
def follow_usual(system: System, work: Work, usual: Usual) -> None:
    """Fill `usual`. `work.out_kw` is all 0, and `least_spare_kw` infinite."""
    for index in range(len(system.stores)):
        work.states[index].kwh = system.stores[index].initial_kwh
    for step in range(len(system.load_kw)):
        for index in range(len(system.stores)):
            usual.stored_kwh[step, index] = work.states[index].kwh
        short_kw, spare_kw = _advance(system, work, step)
        usual.spare_kw[step] = -1.0 if short_kw > system.rounding_kw else max(spare_kw, 0.0)
        span = step // SPAN_STEPS
        usual.least_spare_kw[span] = min(usual.least_spare_kw[span], usual.spare_kw[step])


@entry
def sample_years(
    system: System, work: Work, usual: Usual, first_year: int, years: int, found: Found
) -> tuple[int, int]:
    """Note short steps while `found` has room for a year. Returns the years and the steps noted."""
    steps, count = len(system.load_kw), 0
    for year in range(years):
        if count + steps > len(found.step):
            return year, count
        begin_year(system.parts, work.outages, first_year + year)
        bound_spans(system.parts, work.outages, steps, work.rises)
        begin_year(system.parts, work.outages, first_year + year)
        as_usual, out_kw, out_aside = True, 0.0, 0.0
        for span in range(len(usual.least_spare_kw)):
            out_kw, out_aside = out_kw + work.rises[span, 0], out_aside + work.rises[span, 1]
            if as_usual and not out_aside and out_kw <= usual.least_spare_kw[span]:
                continue
            first = span * SPAN_STEPS
            fill_span(system.parts, work.outages, system.profiles, first, work.out_kw)
            for step in range(first, min(first + SPAN_STEPS, steps)):
                if as_usual:
                    if _is_harmless(work.out_kw, step - first, usual.spare_kw[step]):
                        continue
                    for index in range(len(system.stores)):
                        work.states[index].kwh = usual.stored_kwh[step, index]
                short_kw, _ = _advance(system, work, step)
                if short_kw > system.rounding_kw:
                    found.year[count], found.step[count] = year, step
                    found.short_kw[count] = short_kw
                    count += 1
                as_usual = step + 1 == steps or _is_usual(system, work, usual, step + 1)
    return years, count


@hot
def _is_harmless(out_kw: Floats, place: int, spare_kw: float) -> bool:
    for side in range(1, len(out_kw)):
        if out_kw[side, place] > 0:
            return False
    return out_kw[BUS, place] <= spare_kw


@hot
def _is_usual(system: System, work: Work, usual: Usual, step: int) -> bool:
    near_kwh = 1e-3 * system.rounding_kw * system.step_hours
    for index in range(len(system.stores)):
        if abs(work.states[index].kwh - usual.stored_kwh[step, index]) > near_kwh:
            return False
    return True


@hot
def _advance(system: System, work: Work, step: int) -> tuple[float, float]:
    """Take a step. Returns the load that is lost, and the power that no one had use for."""
    spare_kw, own_kw, grid_works = -system.load_kw[step], 0.0, False
    for side in range(len(system.sides)):
        work.side_kw[side] = system.supply_kw[side, step] - work.out_kw[side, step % SPAN_STEPS]
        bus_kw = _bus_kw(system, side, step, work.side_kw[side])
        spare_kw += bus_kw
        if not system.sides[side].is_grid:
            is_inverter = system.sides[side].is_inverter
            own_kw += work.side_kw[side] if is_inverter else bus_kw
        elif work.side_kw[side] > 0:
            grid_works = True
    due_kw = _open_stores(system, work, step, grid_works)

    for place in range(len(work.order) - 1, -1, -1):
        if spare_kw < due_kw:
            index = work.order[place]
            spare_kw += _move(
                system, work, step, index, due_kw - spare_kw, work.states[index].high_kw
            )
    for later in (False, True):
        for index in work.order:
            state = work.states[index]
            lacks_kw = (state.wanted_kw if later else state.due_kw) + state.power_kw
            if lacks_kw > 0 and spare_kw > 0 and state.power_kw <= 0:
                spare_kw += _move(system, work, step, index, -spare_kw, -lacks_kw)
    unused_kw = np.inf
    for index in work.order:
        state = work.states[index]
        if state.low_kw < state.power_kw <= 0:
            room_kw = state.power_kw - state.low_kw
            if not system.stores[index].charge_from_grid:
                room_kw = min(room_kw, own_kw)
            spare_kw += _move(system, work, step, index, -max(spare_kw, 0.0), -room_kw)
            if not system.stores[index].charge_from_grid:
                own_kw = unused_kw = own_kw + state.power_kw
    missing_kw = _close_stores(system, work, step) / system.step_hours
    return max(-spare_kw, 0.0) + missing_kw, min(spare_kw, unused_kw)


@hot
def _open_stores(system: System, work: Work, step: int, grid_works: bool) -> float:
    """Set each one's range and their order. Returns the power that can be put off no longer."""
    hours, due_kw = system.step_hours, 0.0
    for index in range(len(system.stores)):
        store, state = system.stores[index], work.states[index]
        now, demand = system.store_steps[step, index], system.demands[step, index]
        state.kwh = state.kwh * store.kept + now.inflow_kwh
        floor_kwh = max(now.min_kwh, demand.needed_kwh, store.backup_kwh if grid_works else 0.0)
        low_kw, high_kw = physics.power_range_kw(store, state.kwh, floor_kwh, now.max_kwh, hours)
        state.low_kw, state.high_kw = max(low_kw, -now.charge_kw), min(high_kw, now.discharge_kw)
        state.power_kw = state.due_kw = state.wanted_kw = state.rank = 0.0
        if demand.enough_kwh > -np.inf:  # ranked by the hours that it can still wait
            lacks_kw = physics.charge_kw_for(store, demand.needed_kwh - state.kwh, hours)
            wants_kw = physics.charge_kw_for(store, demand.enough_kwh - state.kwh, hours)
            state.due_kw = min(max(lacks_kw, 0.0), -state.low_kw)
            state.wanted_kw = min(max(wants_kw, 0.0), -state.low_kw)
            wait_hours = -lacks_kw * hours / max(store.charge_kw, system.rounding_kw)
            state.rank = min(wait_hours - _AHEAD_HOURS, -1.0)
            due_kw += state.due_kw
        elif store.discharge_kw > 0:  # by the hours for which it could give its full power
            full_kwh = physics.drained_kwh(store, store.discharge_kw, 1.0)
            state.rank = max(state.kwh - floor_kwh, 0.0) / full_kwh
        place = index
        while place and work.states[work.order[place - 1]].rank > state.rank:
            work.order[place] = work.order[place - 1]
            place -= 1
        work.order[place] = index
    return due_kw


@hot
def _move(
    system: System, work: Work, step: int, index: int, bus_kw: float, most_kw: float
) -> float:
    """Change a store's power by up to `most_kw`, and the bus's by up to `bus_kw`. Returns that."""
    store = system.stores[index]
    side = store.side
    side_kw, limit_kw = work.side_kw[side], system.limit_kw[side, step]
    before_kw = _bus_kw(system, side, step, side_kw)
    wanted_kw = min(max(before_kw + bus_kw, -limit_kw), limit_kw)
    change_kw = physics.behind_inverter_kw(system.sides[side], wanted_kw) - side_kw
    change_kw = min(max(change_kw, min(most_kw, 0.0)), max(most_kw, 0.0))
    least_kw = store.min_discharge_kw if most_kw > 0 else store.min_charge_kw
    if 0 < abs(change_kw) < _NEARLY * least_kw:  # a turbine gives its least, and the rest give way
        change_kw = least_kw if most_kw >= _NEARLY * least_kw else 0.0
    work.states[index].power_kw += change_kw
    work.side_kw[side] += change_kw
    return _bus_kw(system, side, step, side_kw + change_kw) - before_kw


@hot
def _bus_kw(system: System, side: int, step: int, side_kw: float) -> float:
    return min(
        physics.through_inverter_kw(system.sides[side], side_kw), system.limit_kw[side, step]
    )


@hot
def _close_stores(system: System, work: Work, step: int) -> float:
    """Returns the energy that they missed."""
    total_kwh = 0.0
    for index in range(len(system.stores)):
        state, now = work.states[index], system.store_steps[step, index]
        kwh = physics.stored_after(
            system.stores[index], state.kwh, state.power_kw, system.step_hours
        )
        state.kwh, missing_kwh = physics.settled_kwh(kwh, now.min_kwh, now.max_kwh, now.missing_kwh)
        total_kwh += missing_kwh
    return total_kwh
