"""The rules' compiled search finds what the optimisers do, and leaves them little."""

import numpy as np
import pytest
from pytest import approx

import chronogrid
from chronogrid.scheduling.agent.window import whole_problem
from chronogrid.scheduling.registry import make_planner
from chronogrid.scheduling.rules.least_cost import least_cost
from chronogrid.sim.engine.schedule import result_of

RULES = ("load-following", "cycle-charging", "npb", "self-consumption")
STEPS = 36


def random_site(seed):
    draw = np.random.default_rng(seed)

    def some(chance, **keys):
        return keys if draw.random() < chance else {}

    def series(low, high):
        return draw.uniform(low, high, STEPS).clip(min=0).tolist()

    def generator(name):
        max_kw = draw.uniform(30, 90)
        keys = {"name": name, "max_kw": max_kw, "cost_per_kwh": draw.uniform(0.2, 0.5)}
        keys |= some(0.8, cost_per_hour=draw.uniform(1, 5)) | some(0.6, min_kw=0.3 * max_kw)
        keys |= some(0.3, cost_per_kw2h=1e-3) | some(0.3, count=2) | some(0.3, initial_hours=1)
        keys |= some(0.5, start_cost=draw.uniform(0, 4)) | some(0.2, stop_cost=0.5)
        keys |= some(0.4, min_up_hours=3, min_down_hours=2) | some(0.2, start_ramp_kw=0.6 * max_kw)
        keys |= some(0.2, ramp_up_kw_per_hour=15, ramp_down_kw_per_hour=20)
        keys |= some(0.1, must_run=draw.integers(2, size=STEPS).tolist())
        curve = [[share * max_kw, litres] for share, litres in ((0.3, 5), (0.6, 8), (1, 15))]
        keys |= some(0.2, fuel_curve=curve, fuel_price=series(0.5, 1.5))
        return keys | some(0.2, mean_hours_to_failure=10, mean_hours_to_repair=2)

    battery = {"capacity_kwh": draw.uniform(100, 300), "initial_kwh": 60, "min_kwh": 10}
    battery |= some(0.7, charge_kw=45, discharge_kw=55) | some(0.3, discharge_price=0.27)
    battery |= some(0.8, charge_efficiency=0.9, discharge_efficiency=0.94)
    battery |= some(0.2, fade_per_cycle=0.002, fade_per_year=0.5) | some(0.2, final_kwh=70)
    battery |= some(0.15, self_discharge_per_hour=0.002) | some(0.15, backup_kwh=40)
    wind = {"available_kw": series(-50, 120)} | some(0.3, price=0.03) | some(0.1, curtailable=False)
    site = {
        "time": {"start": "2024-01-01T00:00:00", "steps": STEPS} | some(0.3, step_minutes=30),
        "load": {"power_kw": series(20, 130), "unserved_price": 10},
        "wind": [wind],
        "pv": [{"available_kw": series(-60, 80)} | some(0.3, curtailment_price=0.02)],
        "generator": [generator(f"g{index}") for index in range(draw.integers(4))],
    }
    site |= some(0.85, battery=[battery]) | some(
        0.2 * wind.get("curtailable", 1), limits={"wind_share": 0.6}
    )
    need = {"kw": 8, "renewable_fraction": 0.1}
    site |= some(0.4, reserve={"up": need, "shortfall_price": 2} | some(0.3, down=need))
    prices = {"import_price": series(0.06, 0.7), "export_price": 0.05}
    prices |= some(0.3, import_price=draw.uniform(-0.1, 0.4, STEPS), export_price=0.1)
    grid = {"import_limit_kw": 70, "export_limit_kw": 25} | some(0.3, max_reserve_kw=10)
    site |= some(0.4, grid=grid, tariff=prices)
    if "limits" in site:
        site["limits"] |= some(0.6, wind_fluctuation=True)
    if "grid" in site:
        battery |= some(0.3, charge_from_grid=False) | some(0.3, discharge_to_grid=False)
        grid |= some(0.2, export_surplus_only=True)
    battery |= some(0.1, min_charge_kw=8, min_discharge_kw=6)
    if draw.random() < 0.25:
        site["inverter"] = [{"name": "hybrid", "max_kw": 40, "efficiency": 0.95}]
        site["pv"][0]["inverter"] = battery["inverter"] = "hybrid"
    small = {"name": "second", "capacity_kwh": 50, "power_kw": 20, "charge_efficiency": 0.8}
    site |= some(0.25, battery=[battery, small])
    tank = {"max_kw": 8, "efficiency": 3, "capacity_kwh": 40, "draw_kw": series(-10, 20)}
    dam = {"capacity_kwh": 100, "discharge_kw": 25, "inflow_kw": series(0, 40)}
    stay = {"arrive": "2024-01-01T03:00:00", "depart": "2024-01-01T11:00:00"}
    car = {"capacity_kwh": 60, "charge_kw": 11, "discharge_kw": 5, "charge_efficiency": 0.9}
    car["sessions"] = [stay | {"arrival_kwh": 10, "departure_kwh": 45}]
    return site | some(0.2, tank=[tank]) | some(0.2, reservoir=[dam]) | some(0.2, vehicle=[car])


def left_to_the_optimiser(problem, rule):
    """The plan, and how many of its problems the search missed a feasible answer to."""
    planner, answers = make_planner(rule), []
    fast = planner.optimiser
    planner.optimiser = lambda step: answers.append(fast(step)) or answers[-1]
    return planner(problem), sum(answer.feasible for answer in answers)


def compare_answers(problem, rule, judge, seed):
    """Every problem that the rule poses: whatever the search answers must cost the least."""
    planner = make_planner(rule)
    planner.searches = False

    def both(step):
        plan = judge(step)
        if least_cost(*planner._room.pinned) and plan.feasible:
            found, units = planner._room.answer.flows[0]["objective"], step.units
            # Both follow a quadratic cost by chords.
            slack = 2e-4 * units["cost_per_kwh"] @ units["max_kw"] * units["cost_per_kw2h"].any()
            place = seed, step.rules["first_step"].item()
            assert found <= plan.objective + slack + 1e-6 * (1 + abs(found)), place
            assert found >= plan.lower_bound - 1e-6 * (1 + abs(found)), place
        return plan

    planner.optimiser = both
    planner(problem)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seeds", [range(5), pytest.param(range(5, 200), marks=pytest.mark.slow)])
def test_the_search_costs_what_the_optimiser_does_and_passes_the_audit(rule, seeds):
    asked = []
    for seed in seeds:
        seed = len(RULES) * seed + RULES.index(rule)
        scenario = chronogrid.load_scenario(random_site(seed))
        problem = whole_problem(scenario)
        compare_answers(problem, rule, make_planner("fast", prove=True), seed)
        plan, count = left_to_the_optimiser(problem, rule)
        reserve = scenario.reserve.shortfall_price or scenario.limits.wind_fluctuation
        if not (scenario.inverters and reserve):
            asked.append(count)
        if plan.feasible:
            summary = result_of(scenario, plan, rule).summary
            assert summary["violations"] == [], seed
            assert plan.objective == approx(summary["objective"], rel=1e-3), seed
    assert np.mean(asked) < STEPS / 20


@pytest.mark.parametrize("rule", RULES[:2])
def test_penghu_needs_no_optimiser_and_exact_agrees(rule):
    problem = whole_problem(chronogrid.load_scenario("penghu", {"time.steps": 200}))
    assert left_to_the_optimiser(problem, rule)[1] == 0
    problem = whole_problem(chronogrid.load_scenario("penghu", {"time.steps": 6}))
    compare_answers(problem, rule, make_planner("exact", {"gap": 1e-6}), "penghu")


def test_neither_fade_nor_many_idle_units_need_the_optimiser(small):
    units = [
        {"name": f"g{k}", "max_kw": 50 + k, "cost_per_hour": 2, "cost_per_kwh": 0.3 + k / 100}
        for k in range(30)
    ]
    scenario = small(
        [50, 5, 30, 40, 160, 10],
        generator=units,
        battery=[{"capacity_kwh": 80, "fade_per_year": 0.5, "fade_per_cycle": 0.01}],
        pv=[{"available_kw": [0, 190, 300, 300, 0, 0]}],
        grid={},
        tariff={"import_price": 0.2},
    )
    assert left_to_the_optimiser(whole_problem(scenario), "load-following")[1] == 0


def test_ouessant_burns_what_microgrids_py_burns(shared_data):
    summary = chronogrid.schedule(shared_data.parent / "released" / "ouessant.toml").summary
    assert summary["fuel_l"] == approx(401_492, abs=0.5)
    assert summary["unserved_kwh"] == 0 and summary["violations"] == []
