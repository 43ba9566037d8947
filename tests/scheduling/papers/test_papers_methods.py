"""The papers' methods as users call them: gaps, refusals, seeds and the closed loop."""

import csv
import statistics

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from chronogrid import load_scenario, schedule, simulate
from chronogrid.errors import InputError
from chronogrid.scheduling.agent.window import whole_problem
from chronogrid.scheduling.registry import make_planner
from chronogrid.sim.engine.schedule import result_of

HOME = {
    **dict.fromkeys(("pso-iw", "cnpso", "inpso"), "tou"),
    **dict.fromkeys(("rcga", "msm"), "demand-charge"),
    **dict.fromkeys(("abc", "ga", "pso"), "standalone"),
    "dsm": "bidding",
    "idp-hdsm": "penghu",
}


def at_home(method, **changes):
    steps = {"time.steps": 12} if method == "idp-hdsm" else {}
    return load_scenario(HOME[method], steps | changes)


def audited(scenario, method, options=None, seed=1):
    plan = make_planner(method, options, seed)(whole_problem(scenario))
    summary = result_of(scenario, plan, method).summary
    assert plan.feasible
    assert summary["violations"] == []
    assert plan.objective == approx(summary["objective"], rel=1e-9)
    return summary["objective"]


@pytest.mark.parametrize(
    ("method", "case", "percent", "seeds"),
    [
        *(("dsm", case, 0.6, 1) for case in ("bidding_ordinary_day", "bidding_reduction_day")),
        *(("dsm", case, 0.6, 1) for case in ("bid_1", "bid_2")),
        *(("idp-hdsm", case, 0.6, 1) for case in ("penghu_1", "penghu_2")),
        ("abc", "standalone_no_battery", 1.5, 1),
        ("abc", "standalone_battery_30", 1.5, 1),
        ("rcga", "home_demand_charge", 4, 10),
        ("inpso", "tou_base", 1.5, 1),
    ],
)
def test_gap_to_the_optimum(cases, method, case, percent, seeds):
    with open(cases / "optima.csv", newline="") as file:
        optimum = next(float(r["best_known"]) for r in csv.DictReader(file) if r["case"] == case)
    scenario = load_scenario(cases / f"{case}.toml")
    costs = [audited(scenario, method, seed=seed) for seed in range(1, seeds + 1)]
    assert optimum * (1 - 1e-5) <= statistics.median(costs) <= optimum * (1 + percent / 100)


@pytest.mark.parametrize(
    ("case", "printed"),
    [
        ("no_wind", 79203.24),
        ("wind_200", 69700.95),
        ("wind_400", 66253.90),
        ("wind_400_battery", 61665.46),
    ],
)
def test_idp_hdsm_reaches_the_papers_results(cases, case, printed):
    assert audited(load_scenario(cases / f"ten_unit_{case}.toml"), "idp-hdsm") <= printed * 1.001


def test_the_full_programme_is_no_worse_than_a_truncated_one(cases):
    scenario = load_scenario(cases / "island_1.toml")
    narrow = audited(scenario, "idp-hdsm", {"saved_states": 1, "paths_per_state": 1})
    assert audited(scenario, "idp-hdsm", {"programme": "full"}) < narrow


@pytest.mark.parametrize("method", HOME)
def test_each_plans_its_built_in_under_schedule_and_in_the_loop(method, brief):
    scenario = at_home(method, **{"agent.options": brief[method], "agent.horizon_hours": 6})
    assert schedule(scenario, method=method).summary["violations"] == []
    every = scenario.steps // 6
    summary = simulate(
        scenario.with_settings({"agent.replan_every_steps": every}), method=method
    ).summary
    assert (summary["violations"], summary["plans"]) == ([], 6)


@pytest.mark.parametrize("method", [name for name in HOME if name not in ("dsm", "idp-hdsm")])
def test_a_seed_repeats_on_any_number_of_threads(method, brief):
    problem = whole_problem(at_home(method))
    one, three, other = (
        make_planner(method, brief[method] | {"threads": threads}, seed)(problem)
        for threads, seed in ((1, 5), (3, 5), (1, 6))
    )
    assert all(map(np.array_equal, one, three))
    assert one.objective != other.objective


TWO_BATTERIES = {"battery": [{"name": name, "capacity_kwh": 1} for name in "ab"]}
FLUCTUATION = {"wind": [{"available_kw": 1}], "limits": {"wind_fluctuation": True}}
BEHIND = {"pv": [{"available_kw": 1, "inverter": "inverter"}], "inverter": [{"efficiency": 0.9}]}


@pytest.mark.parametrize(
    ("method", "tables", "feature"),
    [
        *((method, TWO_BATTERIES, "more than one battery") for method in HOME),
        *((method, FLUCTUATION, "wind_fluctuation") for method in HOME if method != "idp-hdsm"),
        *((m, {"generator": [{"max_kw": 1}]}, "generators") for m in ("dsm", "rcga", "msm")),
        *((m, {"grid": {}}, "a grid connection") for m in ("abc", "ga", "pso", "idp-hdsm")),
        ("idp-hdsm", BEHIND, "an inverter"),
    ],
)
def test_what_a_method_cannot_express_is_refused_by_name(small, method, tables, feature):
    with pytest.raises(InputError, match=f'"{method}" cannot express .*{feature}'):
        schedule(small([1, 1], **tables), method=method)


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("inpso", {"swarm_size": 10**9}, "above the limit"),
        ("inpso", {"swarm_size": 1}, "swarm_size"),
        ("dsm", {"reduction_factor": 1}, "reduction_factor"),
        ("idp-hdsm", {"saved_states": 100_000, "paths_per_state": 100}, "saved_states"),
    ],
)
def test_options_out_of_range_are_refused(method, options, words):
    with pytest.raises(InputError, match=words):
        schedule(at_home(method, **{"agent.options": options}), method=method)


def _draw_tables(method, chance):
    """A site with as much of the model as the method takes, which can always keep its rules."""

    def series(high, low=0.0):
        return chance.uniform(low, high, 6).tolist()

    def maybe(**keys):
        return {key: value for key, value in keys.items() if chance.random() < 0.5}

    behind = maybe(inverter="inverter") if method != "idp-hdsm" else {}
    battery = {"capacity_kwh": 40, "min_kwh": 4, "initial_kwh": 35} | behind
    battery |= maybe(charge_kw=8, discharge_kw=9, charge_efficiency=0.9, discharge_efficiency=0.8)
    battery |= maybe(self_discharge_per_hour=0.01, fade_per_cycle=0.1, fade_per_year=100)
    battery |= maybe(final_kwh=20, charge_price=-0.2, discharge_price=0.3)
    tables = {
        "battery": [battery],
        "wind": [
            {"name": name, "available_kw": series(30, 5), **maybe(price=1, curtailment_price=0.4)}
            for name in ("north", "south")
        ],
        "pv": [
            {"name": "roof", "available_kw": series(30), "price": 0.1, **behind},
            {"name": "field", "available_kw": series(10), **maybe(curtailable=False)},
        ],
        "inverter": [{"efficiency": 0.9, **maybe(max_kw=12)}] if behind else [],
        "reserve": {"shortfall_price": 20}
        | maybe(up={"kw": 9, "renewable_fraction": 0.2}, down={"load_fraction": 0.3}),
        "limits": maybe(wind_share=0.6),
    }
    if HOME[method] in ("tou", "standalone", "penghu"):
        unit = {"count": 2, "min_kw": 5, "max_kw": 20, "cost_per_kwh": 2, "cost_per_kw2h": 0.01}
        unit |= maybe(min_up_hours=3, min_down_hours=2, initial_hours=1, initial_kw=6, stop_cost=2)
        unit |= maybe(ramp_up_kw_per_hour=4, ramp_down_kw_per_hour=5, start_ramp_kw=8)
        unit |= maybe(max_reserve_kw=3) | {"cold_start_cost": 9, "cold_after_hours": 2}
        tables["generator"] = [unit]
    if HOME[method] in ("tou", "bidding", "demand-charge"):
        tables["grid"] = maybe(import_limit_kw=20, export_limit_kw=10, max_reserve_kw=4)
        prices = {"import_price": series(5, -1), "export_price": series(3, -1)}
        tables["tariff"] = prices | maybe(demand_price=9)
        event = {"start": "2023-07-03T02:00:00", "hours": 2, "price": 3, "baseline_kw": 30}
        tables |= maybe(bidding={"min_reduction_kw": 15, "event": [event]})
    return tables


@pytest.mark.parametrize("method", ["inpso", "dsm", "idp-hdsm", "rcga", "abc"])
@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(seed=st.integers(0, 2**32))
def test_any_plan_passes_the_audit_at_the_cost_that_it_claims(small, brief, method, seed):
    chance = np.random.default_rng(seed)
    scenario = small(chance.uniform(10, 60, 6).tolist(), **_draw_tables(method, chance))
    audited(scenario, method, brief[method])
