"""A battery's health and life, within a run and from year to year."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chronogrid
from chronogrid import InputError

pytestmark = pytest.mark.filterwarnings("ignore::chronogrid.ChronogridWarning")
RULE = {"method": "npb"}


def site(years, steps, **battery):
    """Sun on every other day fills the battery, and the day after empties it."""
    return {
        "time": {"start": "2025-01-01T00:00:00", "steps": steps, "step_minutes": 1440},
        "load": {"power_kw": 100, "unserved_price": 10},
        "pv": [{"available_kw": np.resize([300.0, 0], steps)}],
        "generator": [{"max_kw": 100, "cost_per_kwh": 1}],
        "battery": [{"capacity_kwh": 1000, "capital_cost": 500, **battery}],
        "economics": {"project_years": years, "discount_rate": 0},
    }


def run(scenario):
    return chronogrid.simulate(scenario, engine="direct", **RULE)


def test_a_long_run_has_the_new_battery_that_it_pays_for():
    result = run(site(2, 730, fade_per_year=0.2, life_years=1.2))
    held_kwh = result.columns["battery.max_kwh"]
    assert held_kwh[[437, 438, 729]] == pytest.approx([760, 1000 - 200 / 365, 840])
    assert result.columns["battery.stored_kwh"][440] > 990
    assert result.summary["violations"] == []


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.floats(0.3, 1), st.floats(0, 0.06), st.floats(0, 6), st.floats(1, 8))
def test_the_audit_agrees_on_a_used_battery(health, age_years, cycles, life_cycles):
    state = {"initial_health": health, "initial_age_years": age_years, "initial_cycles": cycles}
    life = {"life_years": 0.1, "life_cycles": life_cycles}
    result = run(site(1, 30, fade_per_year=0.5, fade_per_cycle=0.01, **state, **life))
    assert result.summary["violations"] == []
    if cycles < life_cycles:
        assert result.columns["battery.max_kwh"][0] == pytest.approx(1000 * (health - 0.5 / 365))


def test_a_plan_says_that_it_does_not_use_the_new_battery():
    plan = chronogrid.schedule(site(1, 60, fade_per_year=1, life_years=0.1), method="exact").summary
    assert plan["violations"] == [] and "proven_gap" not in plan
    assert 'the replacement of "battery"' in plan["notes"][0]


def test_year_by_year_it_ages_and_is_replaced_as_in_one_long_run():
    life = {"fade_per_cycle": 0.0004, "fade_per_year": 0.02, "life_cycles": 250}
    whole = site(3, 1095, **life)
    whole["pv"][0]["available_kw"] = np.tile(np.resize([300.0, 0, 300, 0, 0], 365), 3)
    long = run(whole)
    held_kwh = long.columns["battery.max_kwh"]
    (renewed,) = np.flatnonzero(np.diff(held_kwh) > 0) + 1
    for scenario in (whole, chronogrid.load_scenario(whole, {"time.steps": 365})):
        study = chronogrid.lifetime(scenario, resume=False, **RULE)
        healths = [row["equipment"]["battery"]["health"] for row in study.years]
        assert healths == pytest.approx(held_kwh[364::365] / 1000, abs=1e-3)
        assert study.events[-1]["at_years"] == pytest.approx(renewed / 365, abs=1 / 365)
        assert sum(row["cost"] for row in study.years) == pytest.approx(
            long.summary["cost"], rel=1e-4
        )


def test_short_runs_age_by_whole_years_and_a_spent_battery_stops_at_its_floor():
    shares = {"min_share": 0.3, "initial_share": 0.5, "final_share": 0.5}
    scenario = site(7, 2, fade_per_year=0.2, life_years=6, **shares)
    study = chronogrid.lifetime(scenario, method="exact", schedule=True, resume=False)
    healths = [row["equipment"]["battery"]["health"] for row in study.rows]
    assert healths == pytest.approx([1, 0.8, 0.6, 0.4, 0.3, 0.3, 1], abs=2e-3)
    assert study.cash_flow["battery"] == pytest.approx([-500, 0, 0, 0, 0, 0, -500, 500 * 5 / 6])
    assert not any(row["violations"] for row in study.rows)


def test_a_used_battery_is_replaced_sooner_and_must_have_room():
    used = site(4, 2, life_years=5, initial_age_years=3)
    (row,) = chronogrid.sweep(used, {"seed": [1]}, workers=0, **RULE).rows
    assert row["cash_flow"]["battery"] == pytest.approx([-500, 0, -500, 0, 300])
    with pytest.raises(InputError, match=r"initial_health is 0.2, below the 0.3"):
        chronogrid.load_scenario(site(1, 2, initial_health=0.2, min_share=0.3))


def test_a_search_interpolates_between_replacements():
    life = {"fade_per_year": 0.03, "life_years": 9, "capital_cost_per_kwh": 400}
    vary = {"battery.battery.capacity_kwh": (0, 6000)}
    options = {"lifetime": True, "foresight": False, "workers": 0, "max_candidates": 8}
    found = chronogrid.size(site(15, 2, **life), vary, resume=False, **options, **RULE)
    assert found.interpolation["years_run"] == [1, 5, 9, 10, 13, 15]
    assert abs(found.interpolation["difference_share"]) < 0.02


def test_with_foresight_a_rule_has_the_new_battery_and_a_plan_warns():
    whole = site(2, 365, fade_per_year=0.2, life_years=1.5)
    ruled = chronogrid.lifetime(whole, schedule=True, resume=False, **RULE)
    assert ruled.years[1]["cost"] == pytest.approx(
        chronogrid.lifetime(whole, **RULE).years[1]["cost"]
    )
    with pytest.warns(chronogrid.ChronogridWarning, match='In year 2: .* "battery" is replaced'):
        planned = chronogrid.lifetime(whole, schedule=True, method="exact", resume=False)
    assert planned.years[1]["cost"] > ruled.years[1]["cost"]
