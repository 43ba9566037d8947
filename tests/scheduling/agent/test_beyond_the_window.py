"""Plans against what lies after their window, and against the whole bill."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import chronogrid
from chronogrid.scheduling.agent.terminal_value.coarse import STAGE, STORE, Coarse, follow
from chronogrid.scheduling.agent.terminal_value.energy import curves_of

CASES = Path(__file__).parents[2] / "cases"
RIGHT = [
    (CASES / folder / f"{row['case']}.toml", float(row["objective"]), float(row["unserved_kwh"]))
    for folder in ("loop", "site")
    for row in csv.DictReader((CASES / folder / "expected.csv").read_text().splitlines())
]
HOUR = np.arange(24 * 40) % 24
pytestmark = pytest.mark.filterwarnings("ignore:.*initial_kwh is")


def run(scenario, method="fast"):
    return chronogrid.simulate(scenario, method=method, engine="direct")


@pytest.mark.parametrize(
    ("file", "objective", "unserved_kwh"), RIGHT, ids=[r[0].stem for r in RIGHT]
)
def test_the_right_value(file, objective, unserved_kwh, method):
    scenario = chronogrid.load_scenario(file)
    often = max(scenario.agent.replan_every_steps, 1 if method == "fast" else 12)
    ran = run(scenario.with_settings({"agent.replan_every_steps": often}), method)
    for result, within in ((chronogrid.schedule(scenario, method=method), 5e-4), (ran, 0.01)):
        assert result.summary["objective"] == approx(objective, rel=within)
        assert result.summary["unserved_kwh"] == approx(unserved_kwh, abs=0.01)
        assert result.summary["violations"] == []


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_coarse_plan_costs_what_highs_finds(small, seed):
    rng = np.random.default_rng(seed)
    load_kw, sun_kw, price = rng.uniform([[0], [0], [1]], [[10], [12], [5]], (3, 8))
    battery = {"capacity_kwh": 12, "initial_kwh": 4, "charge_kw": 5, "discharge_kw": 3}
    scenario = small(
        load_kw,
        pv=[{"available_kw": sun_kw}],
        generator=[{"max_kw": 2, "cost_per_kwh": 3}],
        battery=[battery | {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}],
        grid={"import_limit_kw": 4, "export_limit_kw": 2},
        tariff={"import_price": price, "export_price": 0.5},
    )
    stages = np.array(
        [
            (1, *one, 0, 4, 2, paid, 0.5, np.inf, 0)
            for *one, paid in zip(load_kw, sun_kw, price, strict=True)
        ],
        STAGE,
    )
    coarse = Coarse(stages, np.full((8, 1), 2.0), np.array([3.0]), 1000.0)
    store = np.array([(12, 5, 3, 0.9, 0.8, 1, 0, 0, 0, True, True)], STORE)
    grid_kw, cost = follow(coarse, store, curves_of(coarse, store, 0.0), 4.0)
    cost += (
        grid_kw * np.where(grid_kw > 0, price, 0.5) + 3 * 1000
    )  # less the dumping it starts from
    best = chronogrid.schedule(scenario, method="exact").summary["objective"]
    assert cost.sum() == approx(best, rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("every", [1, 12])
def test_the_truth_beyond_the_window_changes_no_earlier_decision(small, every):
    def dispatch(later):
        rng = np.random.default_rng(0)
        load_kw, sun_kw = rng.uniform(20, 60, 144), rng.uniform(0, 30, 144)
        load_kw[96:] *= later
        sun_kw[96:] /= later
        unit = {"min_kw": 10, "max_kw": 40, "cost_per_kwh": 2, "min_down_hours": 30}
        scenario = small(
            load_kw,
            pv=[{"available_kw": sun_kw, "rated_kw": 60}],
            generator=[unit],
            battery=[{"capacity_kwh": 600, "power_kw": 30, "final_kwh": 300}],
            grid={"maintenance": [{"start": "2023-07-08T00:00:00", "hours": 6}]},
            tariff={
                "import_price": 1,
                "demand_price": 30,
                "tier": [{"above_kwh": 3000, "import_price": 3}],
            },
            agent={"replan_every_steps": every},
        )
        return run(scenario).dispatch

    one, other = dispatch(1.0), dispatch(1.5)
    assert one[:73].equals(other[:73]) and not one[:96].equals(other[:96])


def test_a_run_keeps_to_one_of_equal_plans(small, method):
    units = [{"name": name, "min_kw": 5, "max_kw": 60, "cost_per_kwh": 1} for name in "ab"]
    units[1]["max_kw"] = 70
    batteries = [
        {"name": name, "capacity_kwh": 50, "initial_kwh": 25, "final_kwh": 25, "power_kw": 10}
        for name in "cd"
    ]
    columns = run(
        small([40] * 30, generator=units, battery=batteries, agent={"horizon_hours": 8}), method
    ).columns
    for name in ("a.on", "b.on"):
        assert np.count_nonzero(np.diff(columns[name])) <= 1
    for name in ("c.power_kw", "d.power_kw"):
        ways = np.sign(columns[name][np.abs(columns[name]) > 1e-6])
        assert np.count_nonzero(np.diff(ways)) <= 2


def test_a_long_minimum_up_time_is_not_begun_for_a_short_gain(small, method):
    unit = {"min_kw": 50, "max_kw": 50, "cost_per_kwh": 2, "min_up_hours": 60}
    tariff = {"import_price": [5] * 10 + [1] * 62}
    agent = {"horizon_hours": 12, "replan_every_steps": 3}
    scenario = small([50] * 72, generator=[unit], grid={}, tariff=tariff, agent=agent)
    assert run(scenario, method).summary["cost"] == approx(50 * (50 + 62))


@pytest.mark.parametrize(
    ("tariff", "cost"),
    [
        # 1000 kWh at 0.4 and 680 at 0.1 come to 468, and the unit gives all for 420.
        ({"import_price": 0.4, "tier": [{"above_kwh": 1000, "import_price": 0.1}]}, 420),
        # From 500 kWh on, the grid wins: 200 and 118.
        ({"import_price": 0.4, "tier": [{"above_kwh": 500, "import_price": 0.1}]}, 318),
        # The minimum buys 500 kWh at 0.2 and 250 at 0.4, and the unit gives the other 930.
        (
            {
                "import_price": 0.2,
                "tier": [{"above_kwh": 500, "import_price": 0.4}],
                "minimum_charge": 200,
            },
            432.5,
        ),
    ],
)
def test_tiers_and_the_minimum_are_planned_as_billed(small, method, tariff, cost):
    unit = {"max_kw": 20, "cost_per_kwh": 0.25}
    scenario = small(
        [10] * 168, generator=[unit], grid={}, tariff=tariff, agent={"replan_every_steps": 6}
    )
    planned = chronogrid.schedule(scenario, method=method).summary
    assert (planned["cost"], planned["proven_gap"]) == (approx(cost), approx(0, abs=1e-4))
    assert run(scenario, method).summary["cost"] == approx(cost, rel=0.01)


def test_net_metering_carries_kwh_into_the_next_month(small, method):
    # July's 240 kWh of surplus cover half of August's load, and the unit is cheaper for the rest.
    scenario = small(
        [0] * 24 + [20] * 24,
        start="2023-07-31T00:00:00",
        pv=[{"available_kw": [10] * 24 + [0] * 24}],
        generator=[{"max_kw": 20, "cost_per_kwh": 0.2}],
        grid={"export_limit_kw": 50},
        tariff={"import_price": 0.3, "net_metering": True, "true_up_price": 0.05},
    )
    planned = chronogrid.schedule(scenario, method=method).summary
    assert (planned["cost"], planned["proven_gap"]) == (approx(48), approx(0, abs=1e-4))
    assert run(scenario, method).summary["cost"] == approx(48, rel=0.01)


def test_no_gap_is_proven_for_a_bill_that_was_approximated(small):
    tiers = [{"above_kwh_per_kw": 10, "import_price": 0.1}]
    scenario = small(
        [10, 30] * 12,
        battery=[{"capacity_kwh": 20}],
        grid={},
        tariff={"import_price": 0.3, "tier": tiers},
    )
    summary = chronogrid.schedule(scenario, method="exact").summary
    assert "proven_gap" not in summary and "move with the month's peak" in summary["notes"][-1]


@pytest.mark.parametrize("command", [chronogrid.schedule, run])
def test_shedding_to_dodge_a_charge_names_the_price_that_stops_it(small, command):
    scenario = small([10, 10, 50, 10], grid={}, tariff={"import_price": 0.1, "demand_price": 15})
    with pytest.warns(
        chronogrid.ChronogridWarning, match=r"40 kWh was shed.*unserved_price to 16\."
    ):
        command(scenario.with_settings({"load.unserved_price": 10}))
    with warnings.catch_warnings():
        warnings.simplefilter("error", chronogrid.ChronogridWarning)
        assert command(scenario.with_settings({"load.unserved_price": 16})).summary["penalty"] == 0


def test_a_battery_below_its_minimum_recovers_where_that_pays(small, method):
    battery = {"capacity_kwh": 10, "initial_kwh": 1, "min_kwh": 3, "power_kw": 10}
    with pytest.warns(chronogrid.ChronogridWarning, match="initial_kwh is 1, below min_kwh"):
        scenario = small([1, 1, 7], battery=[battery], grid={}, tariff={"import_price": [2, 1, 5]})
    for result in (chronogrid.schedule(scenario, method=method), run(scenario, method)):
        assert (result.summary["cost"], result.summary["violations"]) == (approx(2 + 10), [])


def test_a_long_schedule_without_units_is_the_optimum(small):
    rng = np.random.default_rng(1)
    scenario = small(
        50 + 30 * np.sin(HOUR / 4) + rng.uniform(0, 20, len(HOUR)),
        start="2023-07-15T00:00:00",
        battery=[{"capacity_kwh": 150, "power_kw": 40, "charge_efficiency": 0.9}],
        grid={},
        tariff={"import_price": np.where(HOUR < 7, 0.1, 0.14), "demand_price": 20},
    )
    best = chronogrid.schedule(scenario, method="exact").summary["objective"]
    assert chronogrid.schedule(scenario).summary["objective"] == approx(best, rel=1e-6)


def test_a_peak_is_not_raised_for_nothing_under_a_minimum_charge():
    """A flat 10 kW owes 168 + 100, just under the minimum. It need never cost more."""
    site = {
        "time": {"start": "2025-04-07T00:00:00", "steps": 168},
        "load": {"power_kw": 10, "unserved_price": 1000},
        "grid": {},
        "battery": [{"capacity_kwh": 100, "charge_efficiency": 0.9}],
        "tariff": {
            "import_price": ([0.05] * 12 + [0.15] * 12) * 7,
            "demand_price": 10,
            "minimum_charge": 270,
        },
    }
    ran = chronogrid.simulate(chronogrid.load_scenario(site), engine="direct")
    # It is 0.14 % over: energy kept for harder days than come buys 0.6 kW more of peak.
    assert ran.summary["cost"] == approx(270, rel=2e-3)
