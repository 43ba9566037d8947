import csv
import itertools
import warnings
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chronogrid
from chronogrid.errors import ChronogridWarning
from chronogrid.scheduling import problem as records
from chronogrid.scheduling.agent.window import whole_problem
from chronogrid.scheduling.exact import fleet, method, model
from chronogrid.scheduling.exact.method import Options, solve
from chronogrid.sim.engine.schedule import result_of

# The other cases take seconds each, and are left to the benchmark.
QUICK_CASES = [
    "tou_base",
    "tou_export",
    "bidding_reduction_day",
    "ten_unit_wind_200",
    "standalone_battery_30",
    "home_demand_charge",
    "kazarlis_10",
    "penghu_1",
    "penghu_2",
    "island_1",
    "site_1",
    "market_1",
    "market_2",
    "genset_1",
    "genset_2",
    "bid_1",
    "bid_2",
]
TIGHT = Options(gap=0, warm_start=False)


def window(load_kw, *, rules=None, steps=None, available_kw=None, **tables):
    count = len(load_kw)
    names = ("plants", "units", "batteries", "inverters", "peaks", "readings", "bids")
    tables = {name: getattr(records, f"make_{name}")() for name in names} | tables
    tables.setdefault("unit_usable", np.ones((count, len(tables["units"])), bool))
    return records.Problem(
        rules=records.make_rules(1, unserved_price=100, **(rules or {})),
        steps=records.make_steps(count, load_kw=load_kw, **(steps or {})),
        available_kw=np.array(available_kw or [], float).reshape(count, len(tables["plants"])),
        **tables,
    )


def audited(document):
    scenario = chronogrid.load_scenario(document)
    plan = solve(whole_problem(scenario), TIGHT)
    summary = result_of(scenario, plan, "exact").summary
    assert summary["violations"] == []
    assert summary["objective"] == pytest.approx(plan.objective, rel=1e-6, abs=1e-6)
    return plan


def document(load_kw, **tables):
    time = {"start": datetime(2023, 7, 3), "step_minutes": 60, "steps": len(load_kw)}
    return {"time": time, "load": {"power_kw": load_kw, "unserved_price": 30}, **tables}


@pytest.mark.parametrize("name", QUICK_CASES)
def test_reaches_the_known_optimum_and_proves_it(cases, name):
    with open(cases / "optima.csv", newline="") as file:
        best = {row["case"]: float(row["best_known"]) for row in csv.DictReader(file)}[name]
    summary = chronogrid.schedule(cases / f"{name}.toml", method="exact").summary
    assert summary["violations"] == []
    assert summary["objective"] == pytest.approx(best, rel=1e-4)
    assert summary["proven_gap"] <= 5e-5


def test_a_time_limit_gives_a_valid_plan_and_an_honest_bound(cases):
    scenario = chronogrid.load_scenario(cases / "island_2.toml")
    plan = solve(whole_problem(scenario), Options(time_limit_seconds=0.01))
    assert result_of(scenario, plan, "exact").summary["violations"] == []
    assert plan.lower_bound <= 15214.86
    assert 15214.82 <= plan.objective <= 1.2 * 15214.86


def test_quadratic_costs_share_the_load_at_equal_marginal_cost():
    units = records.make_units(2, max_kw=100, cost_per_kw2h=[0.01, 0.03], initial_steps=1)
    plan = solve(window([80], units=units), TIGHT)
    assert plan.unit_kw[0] == pytest.approx([60, 20], abs=0.05)
    assert plan.lower_bound <= 48 + 1e-9
    assert plan.objective == pytest.approx(48, rel=1e-6)


def test_a_full_battery_does_not_burn_energy_at_a_negative_price():
    battery = records.make_batteries(
        1, max_kwh=100, initial_kwh=100, charge_kw=50, discharge_kw=50, charge_efficiency=0.9
    )
    steps = {"import_limit_kw": np.inf, "import_price": -1}
    plan = solve(window([10], steps=steps, batteries=battery), TIGHT)
    assert plan.grid_kw == pytest.approx([10])
    assert plan.lower_bound == pytest.approx(-10, rel=1e-5)


def test_an_inverter_does_not_burn_energy_either():
    battery = records.make_batteries(1, max_kwh=9, charge_kw=50, discharge_kw=50, inverter=0)
    inverter = records.make_inverters(1, efficiency=0.9)
    steps = {"import_limit_kw": np.inf, "import_price": -1}
    plan = solve(window([10], steps=steps, batteries=battery, inverters=inverter), TIGHT)
    assert plan.grid_kw == pytest.approx([20])
    assert plan.inverter_loss_kw[0] == pytest.approx([1])


def test_no_buying_to_sell_on_a_grid_without_limits():
    steps = {"import_limit_kw": np.inf, "export_limit_kw": np.inf}
    steps |= {"import_price": 2, "export_price": 5}
    problem = window([10, 10], steps=steps, plants=records.make_plants(1), available_kw=[4, 30])
    plan = solve(problem, TIGHT)
    assert plan.grid_kw == pytest.approx([6, -20])
    assert plan.objective == pytest.approx(12 - 100)


def test_an_unusable_step_ends_the_minimum_up_time():
    units = records.make_units(2, min_kw=5, max_kw=10, cost_per_kwh=1, min_up_steps=5)
    usable = np.array([[1, 1], [0, 0], [1, 1], [1, 1]], bool)
    plan = solve(window([20, 0, 0, 0], units=units, unit_usable=usable), TIGHT)
    assert plan.unit_on.sum(axis=1).tolist() == [2, 0, 0, 0]


def test_a_reading_that_began_before_the_window_counts_its_offset():
    battery = records.make_batteries(1, max_kwh=20, initial_kwh=20, discharge_kw=50)
    problem = window(
        [100, 100, 100],
        steps={"import_limit_kw": np.inf},
        batteries=battery,
        peaks=records.make_peaks(1, price=2, floor_kw=80),
        readings=records.make_readings(2, first=[0, 1], end=[1, 3], weight=0.5, offset_kw=[54, 0]),
    )
    # The readings are 104 and 100 kW, and the battery takes 10 kW off their sum.
    assert solve(problem, TIGHT).objective == pytest.approx(2 * (97 - 80))


@pytest.mark.parametrize(("floor_kw", "paid"), [(0, 3 * 30), (75, 3 * 25), (85, 0)])
def test_a_bid_under_way_is_held_to_the_import_so_far(floor_kw, paid):
    bids = records.make_bids(
        1, end=1, price_per_kw=3, baseline_kw=100, min_reduction_kw=20, floor_kw=floor_kw
    )
    plan = solve(window([70], steps={"import_limit_kw": np.inf}, bids=bids), TIGHT)
    assert plan.objective == pytest.approx(-paid)


def test_a_final_energy_out_of_reach_is_missed_by_the_least():
    battery = records.make_batteries(1, max_kwh=100, charge_kw=10, final_min_kwh=100)
    steps = {"import_limit_kw": np.inf, "import_price": 1}
    plan = solve(window([5, 5], steps=steps, batteries=battery), TIGHT)
    assert not plan.feasible
    assert plan.stored_kwh[-1] == pytest.approx([20], abs=1e-3)
    assert plan.objective == pytest.approx(30, abs=1e-3)


def test_a_lull_that_nothing_can_follow_gives_the_nearest_plan():
    problem = window(
        [60],
        rules={"wind_fluctuation": True, "wind_before_kw": 50},
        plants=records.make_plants(1, is_wind=True, price=5),
        available_kw=[20],
        units=records.make_units(1, max_kw=45, cost_per_kwh=1, initial_steps=1),
    )
    assert solve(problem, TIGHT).feasible  # by shedding load, which gives the unit room to rise
    problem.rules["wind_before_kw"] = 80
    plan = solve(problem, TIGHT)
    assert not plan.feasible
    assert plan.plant_kw[0] == pytest.approx([20], abs=1e-3)
    assert plan.unit_kw[0] == pytest.approx([0], abs=1e-3)


def test_ageing_lowers_the_ceiling_as_the_battery_works():
    battery = {"name": "b", "capacity_kwh": 100, "initial_kwh": 100, "fade_per_cycle": 0.01}
    battery |= {"charge_kw": 100, "discharge_kw": 100}
    tariff = {"import_price": [9, 1, 9]}
    plan = audited(document([100, 0, 100], battery=[battery], grid={}, tariff=tariff))
    assert plan.stored_kwh[:, 0] == pytest.approx([0, 99, 0], abs=1e-6)


@pytest.mark.parametrize("cold_start_cost", [40, 1])
@pytest.mark.parametrize("initial_hours", [-1, -2, -3, 1])
def test_starts_match_a_search_of_every_commitment(cold_start_cost, initial_hours):
    load_kw = [1, 0, 0, 0, 1, 0, 0, 1]
    unit = {"name": "u", "max_kw": 10, "cost_per_hour": 7, "start_cost": 12}
    unit |= {"cold_start_cost": cold_start_cost, "cold_after_hours": 2}

    def cost(commitment):
        total, off = 0, max(-initial_hours, 0)
        for on, power_kw in zip(commitment, load_kw, strict=True):
            total += 7 + (off > 0) * (cold_start_cost if off > 2 else 12) if on else 30 * power_kw
            off = 0 if on else off + 1
        return total

    plan = audited(document(load_kw, generator=[unit | {"initial_hours": initial_hours}]))
    assert plan.objective == pytest.approx(min(map(cost, itertools.product((0, 1), repeat=8))))


@st.composite
def twins(draw):
    """Three identical units in different states, with wind, reserves and the fluctuation rule."""
    unit = {"min_kw": 20, "max_kw": 60, "cost_per_hour": 15, "cost_per_kwh": 1, "start_cost": 8}
    unit |= {key: draw(st.integers(1, 3)) for key in ("min_up_hours", "min_down_hours")}
    for extra in (
        {"start_ramp_kw": 30},
        {"max_reserve_kw": 15},
        {"cost_per_kw2h": 0.004},
        {"cold_start_cost": 30, "cold_after_hours": 3},
        {"ramp_up_kw_per_hour": 15, "ramp_down_kw_per_hour": 10},
    ):
        unit |= extra if draw(st.booleans()) else {}
    states = st.tuples(st.sampled_from([-5, -2, -1, 1, 4]), st.integers(20, 60))
    fleet = [
        {**unit, "name": f"u{number}", "initial_hours": hours, "initial_kw": power_kw}
        for number, (hours, power_kw) in enumerate(draw(st.lists(states, min_size=3, max_size=3)))
    ]
    series = st.lists(st.integers(0, 170), min_size=5, max_size=5)
    return document(
        draw(series),
        generator=fleet,
        wind=[{"name": "wind", "available_kw": [kw / 3 for kw in draw(series)]}],
        reserve={"up": {"kw": 20}, "down": {"renewable_fraction": 0.3}, "shortfall_price": 4},
        limits={"wind_fluctuation": True},
    )


@settings(max_examples=12, derandomize=True, deadline=None)
@given(twins())
def test_counting_units_costs_what_telling_them_apart_does(case):
    with warnings.catch_warnings(), pytest.MonkeyPatch.context() as patch:
        warnings.simplefilter("ignore", ChronogridWarning)
        counted = audited(case)
        for module in (model, method):
            patch.setattr(module, "alike", lambda problem, rough: [[0], [1], [2]])
        apart = audited(case)
    assert counted.objective == pytest.approx(apart.objective, rel=2e-6, abs=1e-6)
    assert counted.lower_bound <= apart.objective + 1e-6


def test_units_are_counted_whatever_their_state_unless_ramps_bind(cases):
    penghu = whole_problem(chronogrid.load_scenario(cases / "penghu_1.toml"))
    assert fleet.alike(penghu, rough=False) == [list(range(12))]
    penghu.units["ramp_up_kw"] = 5999
    assert len(fleet.alike(penghu, rough=False)) == 12
