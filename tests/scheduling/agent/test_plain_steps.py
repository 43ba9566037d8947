"""The compiled rules decide as the optimiser would, and leave it only what is not plain."""

import numpy as np
import pytest
from pytest import approx

import chronogrid
from chronogrid.scheduling.agent.window import whole_problem
from chronogrid.scheduling.registry import make_planner
from chronogrid.scheduling.rules import plain
from chronogrid.sim.engine.schedule import result_of

RULES = ("load-following", "cycle-charging", "npb")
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
    return site | some(0.4, grid={"import_limit_kw": 70, "export_limit_kw": 25}, tariff=prices)


def plan_and_asked(problem, rule):
    """The plan, and in how many steps the optimiser was asked."""
    planner, asked = make_planner(rule), []
    decide = planner.decide
    planner.decide = lambda step: asked.append(step) or decide(step)
    return planner(problem), len(asked)


def checked(seed, rule, monkeypatch):
    """The steps that were not plain, and whether the optimiser alone runs other units."""
    scenario = chronogrid.load_scenario(random_site(seed))
    problem = whole_problem(scenario)
    compiled, asked = plan_and_asked(problem, rule)
    with monkeypatch.context() as patch:
        patch.setattr(plain, "may_be_plain", lambda problem: False)
        general = make_planner(rule)(problem)
    # The optimiser follows a quadratic cost only by straight pieces.
    close = {"rel": 2e-3, "abs": 1.0} if problem.units["cost_per_kw2h"].any() else {"abs": 1e-4}
    # They part only where it switches an idle unit that costs nothing, or misses the best set.
    # Cycle charging's first pass may switch such a unit off and its second on again.
    free = (problem.units["min_kw"] == 0) & (problem.units["cost_per_hour"] == 0)
    idles = free & general.unit_on & (general.unit_kw == 0) & (compiled.unit_kw > 0)
    other_set = ~np.isclose(*(one.unit_on @ problem.units["max_kw"] for one in (compiled, general)))
    differs = (other_set | (idles.any(axis=1) & (rule == "cycle-charging"))).nonzero()[0]
    same = slice(differs.min(initial=STEPS))
    assert compiled.stored_kwh[same] == approx(general.stored_kwh[same], **close), seed
    assert compiled.grid_kw[same] == approx(general.grid_kw[same], **close), seed
    if not differs.size:
        assert compiled.feasible == general.feasible, seed
        assert compiled.objective == approx(general.objective, **close), seed
    if compiled.feasible:
        summary = result_of(scenario, compiled, rule).summary
        assert summary["violations"] == [], seed
        assert compiled.objective == approx(summary["objective"]), seed
    return asked, bool(differs.size)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seeds", [range(15), pytest.param(range(15, 400), marks=pytest.mark.slow)])
def test_compiled_steps_are_those_of_the_optimiser(rule, seeds, monkeypatch):
    asked, parted = np.mean([checked(seed, rule, monkeypatch) for seed in seeds], axis=0)
    assert 0 < asked < STEPS / 4
    assert parted < 0.1


@pytest.mark.parametrize("rule", RULES)
def test_a_diesel_and_a_battery_need_no_optimiser(small, rule):
    unit = {"max_kw": 100, "min_kw": 20, "cost_per_hour": 3, "cost_per_kwh": 0.3}
    pv = {"available_kw": [0, 90, 300, 0, 0, 0]}
    scenario = small(
        [50, 5, 30, 40, 160, 10], generator=[unit], battery=[{"capacity_kwh": 80}], pv=[pv]
    )
    assert plan_and_asked(whole_problem(scenario), rule)[1] == 0


def test_ouessant_burns_what_microgrids_py_burns(shared_data):
    summary = chronogrid.schedule(shared_data.parent / "released" / "ouessant.toml").summary
    # That tool starts the diesel for any deficit. Here 4 kWh are shed, which costs less.
    assert summary["fuel_l"] + 0.24 * summary["unserved_kwh"] == approx(401_492, abs=0.5)
    assert summary["unserved_kwh"] < 5
    assert summary["violations"] == []
