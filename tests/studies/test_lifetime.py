"""A project's years, against sums done by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chronogrid
from chronogrid import ChronogridWarning, InputError, RunError
from chronogrid.studies import job
from chronogrid.studies.lifetime import lifetime

pytestmark = pytest.mark.filterwarnings("ignore::chronogrid.ChronogridWarning")
RULE = {"method": "load-following"}
DIESEL = {"name": "diesel", "max_kw": 200, "fuel_l_per_kwh": 0.25, "fuel_price": 1.2}


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def site(steps=2, minutes=60, diesel=(), economics=(), **tables):
    return {
        "time": {"start": "2025-01-01T00:00:00", "steps": steps, "step_minutes": minutes},
        "load": {"power_kw": 100, "unserved_price": 10},
        "generator": [DIESEL | dict(diesel)],
        "economics": {"project_years": 10, "discount_rate": 0.05, **dict(economics)},
        **tables,
    }


def late_plant():
    pv = {"available_kw": 40, "capital_cost": 200_000, "upkeep_per_year": 1000, "life_years": 25}
    return site(
        diesel={"capital_cost": 50_000},
        economics={"load_growth": 0.03, "fuel_escalation": 0.02},
        pv=[pv | {"built_in_year": 3, "fade_per_year": 0.01, "subsidy_share": 0.25}],
    )


@pytest.mark.parametrize("how", [RULE, {"method": "exact", "schedule": True}])
def test_growth_escalation_and_a_late_fading_plant(how):
    expected = 50_000 + 150_000 / 1.05**3 - 200_000 * 18 / 25 / 1.05**10
    for year in range(1, 11):
        pv_kw = 40 * 0.99 ** (year - 4) if year > 3 else 0
        fuel_l = (100 * 1.03 ** (year - 1) - pv_kw) * 8760 * 0.25
        expected += (fuel_l * 1.2 * 1.02 ** (year - 1) + 1000 * (year > 3)) / 1.05**year
    study = lifetime(late_plant(), **how)
    assert study.net_present_cost == pytest.approx(expected, rel=1e-9)
    assert [row["year"] for row in study.years] == list(range(1, 11))
    assert study.years[-1]["fuel_l"] == pytest.approx(fuel_l)
    assert [row["capital"] + row["subsidy"] for row in study.years[1:4]] == [0, 150_000, 0]
    assert sum(row["discounted_cash_flow"] for row in study.years) == pytest.approx(
        50_000 - expected
    )
    assert not any(row["violations"] for row in study.rows)


def test_without_the_new_keys_it_is_a_sweep_and_runs_once(monkeypatch):
    runs, run = [], job.Job.run
    monkeypatch.setattr(job.Job, "run", lambda *given: runs.append(1) or run(*given))
    plain = site(
        steps=4,
        diesel={"capital_cost": 9000, "life_hours": 15_000, "cost_per_hour": 1},
        pv=[{"available_kw": [300, 0, 0, 0], "capital_cost": 500, "life_years": 3.5}],
        battery=[{"capacity_kwh": 200, "capital_cost_per_kwh": 300, "life_cycles": 5000}],
    )
    study = lifetime(plain, **RULE)
    assert len(runs) == 1
    row = chronogrid.sweep(plain, {"seed": [1]}, workers=0, **RULE).rows[0]
    for key in ("net_present_cost", "levelised_cost_per_kwh", "cash_flow", "life_years"):
        assert getattr(study, key) == row[key]


def test_running_hours_carry_over_and_retiring_ends_the_costs():
    old = {"life_hours": 13_140, "capital_cost": 900, "upkeep_per_year": 10, "retired_in_year": 4}
    both = site(diesel=old, economics={"project_years": 6, "discount_rate": 0})
    both["generator"].append(DIESEL | {"name": "new", "built_in_year": 4, "fuel_price": 1})
    study = lifetime(both, **RULE)
    assert study.cash_flow["diesel"] == pytest.approx([-900, -10, -910, -910, 290, 0, 0])
    replaced = [one["at_years"] for one in study.events if one["event"] == "replaced"]
    assert replaced == pytest.approx([1.5, 3])
    assert [row["cost"] for row in study.years[3:5]] == pytest.approx([262_800, 219_000])


def test_a_replaced_plant_is_new_from_that_moment():
    pv = {"available_kw": 50, "fade_per_year": 0.1, "life_years": 2.4}
    study = lifetime(site(365, 1440, pv=[pv], economics={"project_years": 4}), **RULE)
    shares = [row["energy_kwh"]["pv"] / 50 / 8760 for row in study.years]
    assert shares == pytest.approx([1, 0.9, 0.4 * 0.81 + 0.6, 0.4 + 0.6 * 0.9])


def test_the_whole_tariff_escalates():
    tariff = {
        "import_price": 0.2,
        "fixed_charge": 30,
        "fixed_charge_per_day": 1,
        "demand_price": 10,
        "tier": [{"above_kwh": 1000, "extra_price": 0.05}],
        "contract_kw": 80,
        "contract_price": 3,
    }
    grid = site(economics={"tariff_escalation": 0.1, "project_years": 3}, grid={}, tariff=tariff)
    first, *later = (row["cost"] for row in lifetime(grid | {"generator": []}, **RULE).years)
    assert later == pytest.approx([1.1 * first, 1.21 * first])


def test_several_years_of_data_are_taken_in_turn():
    two = site(731, 1440, economics={"project_years": 3})
    two |= {"load": {"power_kw": [100] * 366 + [50] * 365, "unserved_price": 10}}
    two["time"]["start"] = "2024-01-01T00:00:00"
    assert [row["load_kwh"] for row in lifetime(two, **RULE).years] == [878_400, 438_000, 878_400]


def test_forecasts_of_ones_own_grow_and_fade_too():
    given = late_plant() | {"forecast": {"load_kw": 90, "available_kw": {"pv": 30}}}
    first = chronogrid.load_scenario(given)
    stored = chronogrid.Scenario.from_data(*first.to_data())
    load, pv = stored.with_settings({"economics.year": 5}).forecast.sources
    assert (load.given_kw[0], pv.given_kw[0]) == pytest.approx((90 * 1.03**4, 30 * 0.99))
    assert first.plants == ()


def test_the_year_in_which_growth_outruns_the_fleet_is_named():
    with pytest.warns(ChronogridWarning, match="outruns the fleet in year 6. .* years 6 to 10"):
        lifetime(site(diesel={"max_kw": 150}, economics={"load_growth": 0.1}), **RULE)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pv.pv.built_in_year": 10}, "built_in_year is 10.* after the project's end"),
        ({"pv.pv.built_in_year": 2030}, "Count from the project's start, 0 to 9"),
        ({"pv.pv.retired_in_year": 3}, "retired_in_year is 3.* serves only from year 4"),
        ({"economics.load_growth": 3}, "load_growth is 3.* For 3 %, write 0.03"),
        ({"economics.fuel_escalation": -2}, "write -0.02"),
        ({"economics.tariff_escalation": 1}, "write 0.01"),
        ({"economics.discount_rate": 6}, "write 0.06"),
        ({"pv.pv.fade_per_year": 1}, "write 0.01"),
        ({"pv.pv.subsidy_share": 30}, "write 0.3"),
        ({"economics.year": 11}, "above project_years"),
        (
            {"inverter": [{"retired_in_year": 5}], "pv.pv.inverter": "inverter"},
            'while its inverter "inverter" is not',
        ),
    ],
)
def test_a_mistake_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        chronogrid.load_scenario(late_plant(), changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pv.pv.fade_per_year": 0.5}, "50 % a year. For 0.5 %, write 0.005"),
        ({"generator.diesel.fuel_price": None}, "no generator has a fuel_price"),
        ({"economics.tariff_escalation": 0.02}, "an island has no tariff"),
        ({"pv.pv.retired_in_year": 2040}, "never retired. Count from the project's start"),
    ],
)
def test_a_doubt_is_warned_of(changes, words):
    with pytest.warns(ChronogridWarning, match=words):
        chronogrid.load_scenario(late_plant(), changes)


def test_a_sweep_runs_the_years_or_says_that_it_does_not():
    vary = {"pv.pv.built_in_year": [9, 3]}
    with pytest.warns(ChronogridWarning, match="the years differ.* Add --lifetime"):
        chronogrid.sweep(late_plant(), vary, workers=0, **RULE)
    found = chronogrid.sweep(late_plant(), vary, lifetime=True, workers=0, **RULE)
    assert found.best == 1 and found.rows[1]["internal_rate_of_return"] > 0.05
    assert found.rows[1]["net_present_cost"] == lifetime(late_plant(), **RULE).net_present_cost


def test_it_resumes_and_its_file_opens(monkeypatch):
    def interrupt(done, total):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        lifetime(late_plant(), output="life.h5", progress=interrupt, **RULE)
    assert stop.value.__notes__ == ["4 runs are done. Start the same study again to resume it."]
    runs, run = [], job.Job.run
    monkeypatch.setattr(job.Job, "run", lambda *given: runs.append(1) or run(*given))
    study = lifetime(late_plant(), output="life.h5", **RULE)
    assert len(runs) == 6 and chronogrid.open_study("life.h5") == study
    assert {"supply_by_year", "health_by_year", "cash_flow"} <= chronogrid.figures("life.h5").keys()


def test_a_year_that_fails_is_named():
    late = site(battery=[{"capacity_kwh": 10, "built_in_year": 2}])
    with pytest.raises(RunError, match="in year 1: policy"):
        lifetime(late, method=lambda seen: {"battery": 0})


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 3), st.integers(1, 4), st.floats(0.3, 6), st.floats(-0.1, 0.1))
def test_the_flows_sum_to_the_cost_and_every_life_is_paid_for(built, serves, life_years, growth):
    pv = {"available_kw": 10, "capital_cost": 100, "life_years": life_years, "built_in_year": built}
    terms = {"project_years": 5, "discount_rate": 0, "load_growth": growth}
    study = lifetime(site(pv=[pv | {"retired_in_year": built + serves}], economics=terms), **RULE)
    years = min(serves, 5 - built)
    assert -sum(study.cash_flow["pv"]) == pytest.approx(100 * years / life_years)
    assert sum(row["energy_kwh"]["pv"] > 0 for row in study.years) == years
    assert -np.sum(list(study.cash_flow.values())) == pytest.approx(study.net_present_cost)


def test_any_kind_of_store_is_built_and_paid_for_in_its_year():
    late = {"capacity_kwh": 50, "capital_cost": 70, "built_in_year": 1}
    stores = {
        "tank": [late | {"max_kw": 20, "draw_kw": 10}],
        "reservoir": [late | {"discharge_kw": 30, "inflow_kw": 30, "fade_per_year": 0.1}],
    }
    study = lifetime(site(economics={"project_years": 3}, **stores), method="exact", schedule=True)
    assert study.cash_flow["tank"] == study.cash_flow["reservoir"] == [0, -70, 0, 0]
    assert [row["fuel_l"] / 2190 for row in study.years] == pytest.approx([100, 80, 80])
    assert study.years[-1]["equipment"]["reservoir"]["health"] == pytest.approx(0.8)


def test_a_plain_run_says_what_it_leaves_out():
    assert 'built later is left out: "pv"' in chronogrid.load_scenario(late_plant()).notes[0]
