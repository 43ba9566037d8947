"""`size`, against answers known by hand or from one linear program."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import chronogrid
from chronogrid import ChronogridWarning, InputError
from chronogrid.cli.main import main
from chronogrid.studies import search
from chronogrid.studies.job import Job
from chronogrid.studies.lifetime import lifetime

pytestmark = pytest.mark.filterwarnings("ignore::chronogrid.ChronogridWarning")

# On the `island`, a turbine costs 10,000 and saves 438,000 until ten of them carry the load.
COUNT, RATING = "wind.wind.count", "generator.diesel.max_kw"
QUICK = {"method": "load-following", "foresight": False, "workers": 0}


def no_run(*_):
    pytest.fail("it ran")


def test_a_count_is_found_with_its_cash_flow(island):
    found = chronogrid.size(island, {COUNT: (0, 40)}, **QUICK)
    best = found.best
    assert found.sizes == {COUNT: 10} and type(found.sizes[COUNT]) is int
    assert best["net_present_cost"] == pytest.approx(100_000)
    assert best["cash_flow"]["wind"] == [-100_000] + [0] * 10
    assert found.rows[found.base]["cash_flow"]["operation"] == [0] + [-438_000] * 10
    assert best["payback_years"] == pytest.approx(100 / 438)
    assert best["internal_rate_of_return"] == pytest.approx(4.38, abs=1e-5)
    assert found.rows[found.near_best[0]] is best


def test_penalties_count_and_bounds_hold(island):
    scenario = chronogrid.load_scenario(island, {"generator.diesel.capital_cost_per_kw": 100})
    found = chronogrid.size(scenario, {RATING: (0, 400)}, **QUICK)
    assert found.sizes[RATING] == pytest.approx(90, rel=0.01)
    # A kW of the unit now costs more than the shedding that it spares, so only the bound keeps it.
    dear = {"load.unserved_price": 0.6, "generator.diesel.capital_cost_per_kw": 20_000}
    careless = scenario.with_settings(dear)
    at_most = {"unserved_share_of_load": 0.25}
    found = chronogrid.size(careless, {RATING: (0, 400)}, at_most=at_most, **QUICK)
    assert 65 <= found.sizes[RATING] < 65.2


def test_no_candidate_meets_the_bounds(island, capsys):
    words = ["size", island, "--vary", f"{COUNT}=0..4", "--at-least", "renewable_share=0.9"]
    assert main([*words, "--workers", "0", "--no-foresight", "--json", "-o", "none.h5"]) == 1
    out, err = capsys.readouterr()
    printed = json.loads(out)
    assert (printed["best"], printed["nearest"]["settings"]) == (None, {COUNT: 4})
    assert "renewable_share at least 0.9 (it has 0.4)" in err
    assert f"cost_by_{COUNT}" in chronogrid.figures("none.h5")


def test_the_end_of_a_range_is_warned_of(island):
    with pytest.warns(
        ChronogridWarning, match=r"count is 6, at the high end of its range \(0..6\)"
    ):
        chronogrid.size(island, {COUNT: (0, 6)}, **QUICK)


def test_seeds_are_shared_and_give_an_interval(island):
    frail = {"wind.wind.mean_hours_to_failure": 3, "wind.wind.mean_hours_to_repair": 3}
    scenario = chronogrid.load_scenario(island, frail)
    best = chronogrid.size(scenario, {COUNT: (2, 4)}, seeds=3, **QUICK).best
    each = chronogrid.sweep(
        scenario.with_settings(best["settings"]), {"seed": [1, 2, 3]}, workers=0
    ).table["net_present_cost"]
    reach = 4.3027 * each.std() / np.sqrt(3)  # t for two degrees of freedom, from a table
    assert reach > 0
    assert best["net_present_cost"] == pytest.approx(each.mean())
    assert best["interval"] == pytest.approx([each.mean() - reach, each.mean() + reach], rel=1e-5)


def test_seeds_that_change_nothing_are_warned_of(island):
    with pytest.warns(ChronogridWarning, match="Every seed gives the same cost"):
        chronogrid.size(island, {COUNT: (2, 3)}, seeds=2, **QUICK)


def test_candidates_that_the_scenario_refuses_are_passed_over(island):
    unit = {"generator.diesel.min_kw": 80, "generator.diesel.capital_cost_per_kw": 100}
    with pytest.warns(ChronogridWarning, match="left out for bad input"):
        found = chronogrid.size(chronogrid.load_scenario(island, unit), {RATING: (1, 400)}, **QUICK)
    assert found.best["net_present_cost"] == pytest.approx(10_000 + 9000 + 3_942_000, rel=1e-3)
    assert (found.failures, found.base) == ([], None)


def test_an_interrupted_search_resumes(island):
    def stop(done, _):
        if done == 7:
            raise KeyboardInterrupt

    arguments = {"vary": {COUNT: (0, 40)}, "output": "sizes.h5", **QUICK}
    with pytest.raises(KeyboardInterrupt):
        chronogrid.size(island, progress=stop, **arguments)
    with pytest.warns(ChronogridWarning, match="Resuming: 7 runs"):
        resumed = chronogrid.size(island, **arguments)
    assert not Path("sizes.h5.runs").exists()
    assert resumed.table.equals(chronogrid.size(island, **arguments).table)
    assert chronogrid.open_study("sizes.h5").sizes == {COUNT: 10}


def test_the_command_shows_foresight_in_closed_loop(island, capsys):
    assert main(["size", island, "--vary", f"{COUNT}=8..12", "--workers", "0", "-o", "s.h5"]) == 0
    assert "and in closed loop" in capsys.readouterr().out
    sides = chronogrid.open_study("s.h5").foresight
    assert (sides["planned"]["kind"], sides["closed_loop"]["kind"]) == ("schedule", "run")
    assert sides["planned"]["settings"] == sides["closed_loop"]["settings"] == {COUNT: 10}
    assert main(["report", "s.h5"]) == 0
    assert {"cash_flow", "against_base"} <= chronogrid.figures("s.h5").keys()


def test_foresight_agrees_with_one_linear_program():
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "size_foresight.py"))
    chance, hour = np.random.default_rng(3), np.arange(96) % 24
    load_kw = 60 + 30 * np.sin((hour - 11) / 24 * 2 * np.pi) + chance.uniform(0, 30, 96)
    sun = np.sin((hour - 6) / 12 * np.pi).clip(0) * chance.uniform(0.2, 0.7, 4).repeat(24)
    site = benchmark["Site"]("2025-01-01", load_kw, sun, demand_price=0.6, period="day")
    optimum = linprog(**site.program())
    found = chronogrid.size(site.scenario(), site.ranges, schedule=True, workers=0, resume=False)
    assert (optimum.x[:3] > 1).all()
    assert -1e-9 < found.best["net_present_cost"] / optimum.fun - 1 < 1e-3
    assert found.foresight["closed_loop"]["kind"] == "run"


@pytest.mark.slow
def test_a_cluster_finds_the_same(island):
    here = chronogrid.size(island, {COUNT: (0, 40)}, **QUICK)
    assert chronogrid.size(island, {COUNT: (0, 40)}, **QUICK | {"workers": 2}).table.equals(
        here.table
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "nothing to size"),
        (["--vary", f"{COUNT}=5..5"], "empty range"),
        (["--vary", f"{COUNT}=9..2"], "empty range"),
        (["--vary", f"{COUNT}=1,2"], "is no range"),
        (["--vary", f"{COUNT}=0..inf"], "finite number"),
        (["--vary", f"{COUNT}=0..2.5"], "is a count"),
        (["--vary", f"{COUNT}=-3..5"], "count is -3"),
        (["--vary", "wind.wind.cuont=0..5"], '"count"'),
        (["--vary", "wind.gale.count=0..5"], 'no wind is named "gale"'),
        (["--vary", f"{COUNT}=0..5", "--at-most", "unserved_kw=1"], '"unserved_kwh"'),
        (["--vary", f"{COUNT}=0..5", "--at-most", "fuel_l"], "is no bound"),
        (["--vary", f"{COUNT}=0..5", "--at-least", "renewable_share=80"], "from 0 to 1"),
        (["--vary", f"{COUNT}=0..5", "--set", "wind.wind.capital_cost_per_kw=0"], "ownership"),
    ],
)
def test_mistakes_are_refused_before_any_run(island, words, message, capsys, monkeypatch):
    monkeypatch.setattr("chronogrid.studies.runner.Session.run", no_run)
    assert main(["size", island, *words]) == 2
    assert message in capsys.readouterr().err


def test_a_range_needs_two_numbers(island):
    with pytest.raises(InputError, match="has no range"):
        chronogrid.size(island, {COUNT: [0, 5, 10]}, progress=no_run)


def test_a_schedule_of_months_is_as_cheap_as_the_linear_program():
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "size_foresight.py"))
    # A long peak closes January, and February's own comes only after its first days.
    load_kw = np.full(1000, 50.0)
    load_kw[736:744], load_kw[744:746], load_kw[950] = 100, 90, 200
    site = benchmark["Site"]("2025-01-01", load_kw, np.zeros(1000))
    sizes, program = (0, 200, 50), site.program()
    program["bounds"][:3] = [(size, size) for size in sizes]
    variants = {"": dict(zip(site.ranges, sizes, strict=True))}
    (row,) = chronogrid.sweep(site.scenario(), variants=variants, schedule=True, workers=0).rows
    as_billed = row["capital_cost"] + row["cost"] * 8.76 * (1 - 1.05**-20) / 0.05
    assert as_billed == pytest.approx(linprog(**program).fun, rel=1e-7)


SUNNY = {
    "time": {"start": "2025-01-01T00:00:00", "steps": 4},
    "load": {"power_kw": 1, "unserved_price": 10},
    "pv": [{"rated_kw": 1, "available_per_kw": [1, 0.5, 0.1, 0], "capital_cost_per_kw": 4000}],
    "grid": {},
    "tariff": {"import_price": 0.3},
    "economics": {"project_years": 10, "discount_rate": 0},
}


def test_a_generous_range_changes_nothing():
    found = [chronogrid.size(SUNNY, {"pv.pv.rated_kw": (0, h)}, **QUICK) for h in (20, 1e4, 1e8)]
    assert found[0].sizes == found[1].sizes == found[2].sizes
    assert found[0].sizes["pv.pv.rated_kw"] == pytest.approx(1, rel=0.01)
    assert found[2].remarks == []


@pytest.mark.parametrize("fixed_cost", [0, 400_000])
def test_sizes_far_above_the_load_are_found_where_they_pay(fixed_cost):
    selling = {"grid.export_limit_kw": 500, "tariff.export_price": 0.29}
    site = chronogrid.load_scenario(SUNNY, selling | {"pv.pv.capital_cost": fixed_cost})
    found = chronogrid.size(site, {"pv.pv.rated_kw": (0, 1e5)}, max_candidates=90, **QUICK)
    assert found.sizes["pv.pv.rated_kw"] == pytest.approx(501, rel=0.01)


def test_the_chance_of_surviving_an_outage_is_bounded():
    backup = {
        "capacity_kwh": 1,
        "initial_share": 1,
        "discharge_price": 1,
        "capital_cost_per_kwh": 900,
    }
    site, vary = SUNNY | {"pv": [], "battery": [backup]}, {"battery.battery.capacity_kwh": (0, 20)}
    site["load"] = SUNNY["load"] | {"critical_share": 0.5}
    found = chronogrid.size(
        site, vary, at_least={"survival_6h": 0.99}, **QUICK | {"method": "exact"}
    )
    assert found.best["bounded"] == {"survival_6h": 1}
    assert found.sizes["battery.battery.capacity_kwh"] == pytest.approx(3, rel=0.02)
    with pytest.raises(InputError, match="Write it as survival_24h"):
        chronogrid.size(site, vary, at_least={"survival": 0.99}, **QUICK)


GROWING = {
    "time": {"start": "2025-01-01T00:00:00", "steps": 1},
    "load": {"power_kw": 100, "unserved_price": 10},
    "generator": [
        {"name": "old", "max_kw": 130, "cost_per_kwh": 0.3},
        {"name": "new", "max_kw": 50, "cost_per_kwh": 0.4, "capital_cost_per_kw": 900},
    ],
    "economics": {"project_years": 15, "load_growth": 0.04},
}


def test_a_search_over_lifetimes_finds_when_and_how_much():
    vary = {"generator.new.built_in_year": (0, 15), "generator.new.max_kw": (0, 200)}
    found = chronogrid.size(GROWING, vary, lifetime=True, **QUICK)
    # The load passes 130 kW in year 8, and ends at 173.2 kW.
    assert found.sizes["generator.new.built_in_year"] == 7
    assert found.sizes["generator.new.max_kw"] == pytest.approx(43.2, abs=0.7)
    whole = lifetime(chronogrid.load_scenario(GROWING, found.sizes), method=QUICK["method"])
    assert found.best["net_present_cost"] == whole.net_present_cost
    assert found.interpolation["years_run"] == [1, 4, 7, 8, 12, 15]
    assert 0 < abs(found.interpolation["difference_share"]) < 1e-3
    with pytest.raises(InputError, match="Add --lifetime"):
        chronogrid.size(GROWING, vary, **QUICK)


@pytest.mark.slow
def test_a_bound_holds_in_every_year_of_a_lifetime():
    cheap = chronogrid.load_scenario(
        GROWING, {"load.unserved_price": 0.41, "generator.new.capital_cost_per_kw": 20_000}
    )
    bound = {"unserved_share_of_load": 0.1}
    vary = {"generator.new.max_kw": (0, 100)}
    found = chronogrid.size(cheap, vary, lifetime=True, at_most=bound, **QUICK)
    assert found.sizes["generator.new.max_kw"] == pytest.approx(0.9 * 173.17 - 130, abs=0.5)


def test_an_interrupt_between_runs_says_how_to_resume(island, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(search.Search, "_propose", interrupt)
    with pytest.raises(KeyboardInterrupt) as stop:
        chronogrid.size(island, {COUNT: (0, 20)}, output="s.h5", resume=False, **QUICK)
    kept = Path("s.h5.runs").read_text().strip().count("\n") + 1
    assert stop.value.__notes__ == [
        f"{kept} runs are done. Start the same study again, without --restart, to resume it."
    ]


def test_a_run_that_an_interrupt_brought_down_is_not_counted(island, monkeypatch):
    def interrupt(done, total):
        if done == 2:
            monkeypatch.setattr(Job, "do", lambda _: {"error": "killed", "bad_input": False})
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        chronogrid.size(island, {COUNT: (0, 20)}, progress=interrupt, **QUICK)
    assert stop.value.__notes__[0].startswith("2 runs are done.")


@pytest.mark.slow
def test_what_does_not_pay_now_is_found_in_the_year_in_which_it_does():
    # A kW saves 0.3 × 8760 × 0.5 = 1314 in year 1, and 10 % more each year. Without interest it
    # costs 1800 a year: so it pays from year 5 on, and up to the whole load.
    pv = {"rated_kw": 1, "available_per_kw": 0.5, "capital_cost_per_kw": 18_000, "life_years": 10}
    terms = {"project_years": 7, "discount_rate": 0, "tariff_escalation": 0.1}
    site = SUNNY | {"time": SUNNY["time"] | {"steps": 1}, "pv": [pv], "economics": terms}
    vary = {"pv.pv.rated_kw": (0, 10), "pv.pv.built_in_year": (0, 6)}
    found = chronogrid.size(site, vary, lifetime=True, **QUICK)
    assert found.sizes == pytest.approx({"pv.pv.rated_kw": 2, "pv.pv.built_in_year": 4}, rel=0.02)
