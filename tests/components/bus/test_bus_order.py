"""The order in which the bus settles a step, on steps worked by hand."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chronogrid.components.battery import Battery
from chronogrid.components.bus.dispatch import Room, Setpoints
from chronogrid.components.bus.settle import Bus
from chronogrid.components.generator import Unit
from chronogrid.components.inverter import Inverter
from chronogrid.components.operating_rules import Reserve, ReserveNeed
from chronogrid.components.plant import Plant

CHEAP = Unit(name="cheap", generator="cheap", min_kw=20, max_kw=100, cost_per_kwh=1)
DEAR = Unit(name="dear", generator="dear", min_kw=40, max_kw=100, cost_per_kwh=2)


def make_bus(kind="wind", inverter=None, **options):
    behind = inverter.name if inverter else None
    plant = Plant(name="p", kind=kind, available_kw=np.zeros(1), rated_kw=500, inverter=behind)
    battery = Battery(name="b", capacity_kwh=100, max_kwh=100, initial_kwh=50, inverter=behind)
    return Bus([DEAR, CHEAP], [plant], [battery], [inverter] if inverter else [], 300, **options)


def make_room(load_kw, **changes):
    """The cheap unit runs, the dear one is ready; there are 50 kW of wind and ±30 of battery."""
    room = {
        "plant_min_kw": [0.0],
        "plant_max_kw": [50.0],
        "wind_max_kw": math.inf,
        "unit_was_on": [0, 1],
        "unit_may_run": [1, 1],
        "unit_may_rest": [1, 0],
        "unit_start_fails": [0, 0],
        "unit_min_kw": [40.0, 20.0],
        "unit_max_kw": [100.0, 100.0],
        "battery_min_kw": [-30.0],
        "battery_max_kw": [30.0],
        "grid_min_kw": 0.0,
        "grid_max_kw": 0.0,
    }
    return Room(load_kw=load_kw, **room | changes)


def plan(**changes):
    """Balanced for a load of 100 kW, with 10 kW of wind curtailed."""
    wishes = {"unit_on": [0, 1], "unit_kw": [0, 60], "plant_kw": [40], "battery_kw": [0]}
    return Setpoints(**wishes | {"grid_kw": 0.0} | changes)


def powers(dispatch):
    return (
        *dispatch.unit_kw,
        *dispatch.plant_kw,
        *dispatch.battery_kw,
        dispatch.unserved_kw - dispatch.dumped_kw,
    )


@pytest.mark.parametrize(
    ("load_kw", "dear_cheap_wind_battery_unserved"),
    [
        (100, (0, 60, 40, 0, 0)),
        (105, (0, 60, 45, 0, 0)),  # curtailed wind first
        (130, (0, 80, 50, 0, 0)),  # then the running unit
        (170, (0, 100, 50, 20, 0)),  # then the battery
        (190, (40, 100, 50, 0, 0)),  # then a start, which relieves the battery
        (300, (100, 100, 50, 30, 20)),  # then shedding
        (70, (0, 30, 40, 0, 0)),  # the unit comes down first
        (40, (0, 20, 40, -20, 0)),  # then the battery charges
        (10, (0, 20, 20, -30, 0)),  # then wind is curtailed
    ],
)
def test_order_on_an_island(load_kw, dear_cheap_wind_battery_unserved):
    dispatch = make_bus().settle(make_room(load_kw), plan())
    assert powers(dispatch) == dear_cheap_wind_battery_unserved
    assert dispatch.clipped == 0


def test_a_surplus_stops_a_unit_that_may_stop_and_is_otherwise_dumped():
    full = {"battery_min_kw": [0.0]}
    assert powers(make_bus().settle(make_room(5, **full), plan())) == (0, 20, 0, 0, -15)
    free = make_room(5, unit_may_rest=[1, 1], **full)
    assert powers(make_bus().settle(free, plan())) == (0, 0, 5, 0, 0)


@pytest.mark.parametrize(("shortfall_price", "cheap_kw"), [(10, 40), (0.1, 25)])
def test_a_gust_is_curtailed_to_keep_down_reserve_if_that_pays(shortfall_price, cheap_kw):
    """At 40 kW the unit holds 20 and the battery 30, and 5 + 0.75 × 60 kW of wind are needed."""
    reserve = Reserve(down=ReserveNeed(5, 0, 0.75), shortfall_price=shortfall_price)
    wishes = plan(plant_kw=[math.inf])
    dispatch = make_bus(reserve=reserve).settle(make_room(100, plant_max_kw=[75.0]), wishes)
    assert powers(dispatch) == pytest.approx((0, cheap_kw, 100 - cheap_kw, 0, 0))


def test_the_agents_band_holds_plants_down_and_the_rest_up():
    band = plan(plants_ceiling_kw=42, others_floor_kw=50)
    assert powers(make_bus().settle(make_room(110), band)) == (0, 68, 42, 0, 0)
    assert powers(make_bus().settle(make_room(175), band)) == (0, 100, 45, 30, 0)
    assert powers(make_bus().settle(make_room(80), band)) == (0, 50, 30, 0, 0)
    assert powers(make_bus().settle(make_room(30), band)) == (0, 30, 0, 0, 0)


def test_batteries_go_first_when_asked():
    dispatch = make_bus().settle(make_room(130), plan(batteries_first=True))
    assert powers(dispatch) == (0, 60, 50, 20, 0)


def test_a_ceiling_may_rise_with_the_demand():
    curve_kw = [[20, 40], [15, 25]]
    wishes = plan(unit_kw=[0, 100], plant_kw=[50], grid_kw=10, import_ceiling_kw=curve_kw)
    for demand_kw, grid_kw in ((12, 12), (18, 15), (30, 20), (60, 35), (100, 70)):
        dispatch = make_bus().settle(make_room(150 + demand_kw, grid_max_kw=80.0), wishes)
        assert (dispatch.grid_kw, *dispatch.battery_kw) == (grid_kw, demand_kw - grid_kw)


def test_a_unit_starts_where_a_surprise_has_cost_enough_reserve():
    bus = make_bus(reserve=Reserve(up=ReserveNeed(kw=60), shortfall_price=5))
    room = make_room(140, battery_min_kw=[0.0], battery_max_kw=[0.0])  # 50 kW of it are lacking
    assert bus.settle(room, plan(rescue_kw=55)).unit_on == [0, 1]
    assert powers(bus.settle(room, plan(rescue_kw=45))) == (40, 60, 40, 0, 0)
    room.unit_start_fails[0] = 1
    failed = bus.settle(room, plan(rescue_kw=45))
    assert (failed.unit_on, failed.failed_starts) == ([0, 1], [0])


def test_import_passes_its_ceiling_only_after_units_and_batteries():
    wishes = plan(plant_kw=[50], grid_kw=10, import_ceiling_kw=25)
    for load_kw, grid_kw, battery_kw in ((130, 20, 0), (185, 25, 10), (230, 50, 30)):
        dispatch = make_bus().settle(make_room(load_kw, grid_max_kw=80.0), wishes)
        assert (dispatch.grid_kw, *dispatch.battery_kw) == (grid_kw, battery_kw)
        assert dispatch.unit_on == [0, 1]


def test_planned_shedding_stands_but_gives_way_to_a_surplus():
    wishes = plan(unserved_kw=25)
    assert powers(make_bus().settle(make_room(125), wishes)) == (0, 60, 40, 0, 25)
    assert powers(make_bus().settle(make_room(110), wishes)) == (0, 60, 40, 0, 10)


def test_a_failed_start_is_found_only_by_trying():
    fails = {"unit_start_fails": [1, 0]}
    assert make_bus().settle(make_room(100, **fails), plan()).failed_starts == []
    dispatch = make_bus().settle(make_room(190, **fails), plan())
    assert dispatch.failed_starts == [0]
    assert powers(dispatch) == (0, 100, 50, 30, 10)


def test_impossible_setpoints_are_clipped_and_counted():
    wishes = plan(unit_on=[1, 0], unit_kw=[500, 0], battery_kw=[math.nan], grid_kw=7)
    dispatch = make_bus().settle(make_room(160), wishes)
    assert powers(dispatch) == (100, 20, 40, 0, 0)
    assert dispatch.clipped == 4


def test_a_solvers_rounding_starts_no_unit():
    dispatch = make_bus().settle(make_room(180 + 1e-5), plan())
    assert (dispatch.unit_on, dispatch.unserved_kw) == ([0, 1], 0)


def test_pv_above_the_inverters_rating_charges_the_battery_before_it_is_curtailed():
    bus = make_bus("pv", Inverter(name="i", max_kw=45, efficiency=0.9))
    dispatch = bus.settle(make_room(105, plant_max_kw=[100.0]), plan(plant_kw=[math.inf]))
    assert powers(dispatch) == pytest.approx((0, 60, 80, -30, 0))
    assert dispatch.inverter_loss_kw == pytest.approx([5])


KW = st.floats(-400, 400) | st.sampled_from([math.inf, -math.inf, math.nan])


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    load_kw=st.floats(0, 400),
    wishes=st.tuples(KW, KW, KW, KW, KW),
    flags=st.lists(st.integers(0, 1), min_size=5, max_size=5),
    grid_kw=st.sampled_from([0.0, 30.0]),
)
def test_any_setpoints_give_a_balanced_step_within_limits(load_kw, wishes, flags, grid_kw):
    inverter = Inverter(name="i", max_kw=35, efficiency=0.9)
    room = make_room(
        load_kw,
        unit_may_rest=[1, flags[2]],
        unit_start_fails=[flags[3], 0],
        grid_min_kw=-grid_kw,
        grid_max_kw=grid_kw,
    )
    setpoints = Setpoints(flags[:2], list(wishes[:2]), [wishes[2]], [wishes[3]], wishes[4])
    setpoints.batteries_first = bool(flags[4])
    reserve = Reserve(ReserveNeed(20), ReserveNeed(40, 0.1, 0.5), 10)
    step = make_bus("pv", inverter, reserve=reserve).settle(room, setpoints)

    dc_kw = step.plant_kw[0] + step.battery_kw[0]
    ac_kw = min(dc_kw * 0.9, dc_kw / 0.9)
    supply_kw = sum(step.unit_kw) + ac_kw + step.grid_kw + step.unserved_kw - step.dumped_kw
    assert supply_kw == pytest.approx(load_kw, abs=1e-3)
    assert abs(ac_kw) <= 35 + 1e-9 and abs(step.grid_kw) <= grid_kw
    assert -1e-9 <= step.plant_kw[0] <= 50 + 1e-9 and abs(step.battery_kw[0]) <= 30 + 1e-9
    for on, power_kw, low_kw in zip(step.unit_on, step.unit_kw, (40, 20), strict=True):
        assert low_kw <= power_kw <= 100 if on else power_kw == 0
    assert step.unit_on[1] or flags[2]
    if step.unserved_kw:
        assert step.unit_kw == [0 if flags[3] else 100, 100]
        assert (ac_kw, step.grid_kw) == pytest.approx((35, grid_kw))
