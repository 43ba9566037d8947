"""The sentence at the top of each page, against values worked out by hand."""

import dataclasses
from itertools import chain

import openpyxl
import pytest

import chronogrid
from chronogrid.analysis.over_seeds import method_figures
from chronogrid.analysis.report.page import _contents as contents
from chronogrid.analysis.study import Comparison

CLINIC = {
    "time": {"start": "2025-06-02T00:00:00", "steps": 48},
    "load": {"power_kw": 80, "critical_share": 0.5, "unserved_price": 50},
    "battery": [{"capacity_kwh": 120, "power_kw": 60, "backup_kwh": 120}],
    "generator": [{"max_kw": 60, "fuel_l_per_kwh": 0.3, "fuel_price": 1.5, "tank_l": 200}],
    "grid": {},
    "agent": {"method": "load-following"},
}


def clinic(settings):
    return chronogrid.survive(chronogrid.load_scenario(CLINIC, settings), 24)


def test_a_run_has_one_meaning_for_load_and_says_that_capital_is_left_out(home):
    page = contents(home)
    assert page.answer == (
        "Over 24 hours the site cost 15.50 EUR to operate, with capital left out. "
        "It served 24 kWh of load and 7 kWh for car, with nothing unserved."
    )
    tiles = {tile.label: tile for tile in page.tiles}
    drawn = {trace.name: trace.y for trace in chronogrid.figures(home)["monthly_energy"].data}
    assert (tiles["Load"].value, tiles["car"].value) == ("24", "7")
    assert (drawn["Load"].sum(), drawn["car"].sum()) == (24, -7)
    assert tiles["Operating cost per kWh served"][1:] == ("0.5", "EUR", "capital is left out")


def test_a_life_names_the_year_that_is_short_and_how_long_its_units_last(life):
    page = contents(life)
    assert "The load outruns the fleet in year 4" in page.answer  # 150 × 1.15³ is above 200 kW
    present = next(one for one in page.sections if one.title == "Cash flow").listings[0]
    assert (present.rows[0][0], present.rows[0][-1]) == ("diesel", pytest.approx(2))


@pytest.mark.filterwarnings("ignore::chronogrid.ChronogridWarning")
def test_a_search_for_a_year_says_when_to_build_and_names_its_base():
    """The old unit's 100 kW carry 90 kW until year 3, when the load has grown to 108.9."""
    old = {"name": "old", "max_kw": 100, "cost_per_kwh": 0.2}
    site = {
        "time": {"start": "2025-01-01T00:00:00", "steps": 2},
        "load": {"power_kw": 90, "unserved_price": 10},
        "generator": [old, old | {"name": "new", "capital_cost": 1000}],
        "economics": {"project_years": 4, "load_growth": 0.1},
    }
    vary = {"generator.new.built_in_year": (0, 3)}
    found = chronogrid.size(
        site, vary, lifetime=True, method="load-following", foresight=False, workers=0
    )
    answer = contents(found).answer
    assert answer.startswith("Build generator “new” in year 2. ")
    assert "on the base, with generator “new” built at the start." in answer


def test_a_workbook_opens_with_the_answer_too(sizing, comparison, outages, tmp_path):
    def opening(study):
        study.to_excel(tmp_path / "study.xlsx")
        rows = openpyxl.load_workbook(tmp_path / "study.xlsx")["Summary"].iter_rows(min_row=2)
        return " ".join(row[0].value for row in list(rows)[:2])

    # 100 kW in half of 8760 hours at 0.2, over 20 years at 5 %, less 100,000 of capital.
    assert "100 kW of PV. Over 20 years at 5 % it saves 991," in opening(sizing)
    assert opening(comparison).startswith(contents(comparison).answer)
    assert opening(outages).startswith("With 95 % certainty the critical load is served for 2 h.")


def test_a_run_lists_the_sessions_that_left_short(home):
    stay = {"arrive": "2025-01-31T20:00:00", "depart": "2025-01-31T22:00:00"}
    sessions = [stay | {"arrival_kwh": 10, "departure_kwh": 20}]
    van = {"name": "van", "capacity_kwh": 50, "charge_kw": 3, "sessions": sessions}
    result = chronogrid.schedule(home.scenario.with_settings({"vehicle": [van]}), method="exact")
    page = contents(result)
    assert page.answer.endswith(
        "It left 4 kWh unserved, 9.76 % of the 41 kWh asked of it in all. "
        "1 charging session left short."
    )
    (section,) = (one for one in page.sections if one.title == "Charging")
    times = "20:00 on Fri 31 Jan 2025", "22:00 on Fri 31 Jan 2025"
    assert section.listings[0].rows == [["van", *times, 20, pytest.approx(4)]]
    drawn = {trace.name: trace.y for trace in chronogrid.figures(result)["dispatch"].data}
    assert drawn["van"].sum() == pytest.approx(-6)


def test_a_run_says_which_constraints_it_broke(home):
    rule = {"terms": {"grid.power_kw": 1}, "price": 2}
    rules = [
        rule | {"name": "fuse", "at_most": 5},
        rule | {"name": "quota", "at_most": 40, "over": "day"},
    ]
    site = home.scenario.with_settings({"constraint": rules})
    page = contents(chronogrid.schedule(site, method="exact"))
    (section,) = (one for one in page.sections if one.title == "Reserve and constraints")
    assert page.answer.endswith("It broke the constraint “fuse”.")
    # The car adds 7 kW to the load's 1 for an hour, and each day has 12 hours of the run.
    assert section.listings[0].rows == [
        ["fuse", "at most 5 each step", "kW", 1, pytest.approx(8), "1 of 24 steps", 6],
        ["quota", "at most 40 each day", "kWh", 12, pytest.approx(19), "0 of 2 days", 0],
    ]


def test_assumptions_give_the_span_that_was_run(home, changed):
    assert contents(home).sections[-1].remarks == [
        "The run covers 24 hours from 12:00 on Fri 31 Jan 2025.",
        "The site: a house with a car",
    ]
    stopped = contents(changed(home, 5))
    assert stopped.answer.startswith(
        "In the 5 hours before the run stopped, the site cost 2.50 EUR"
    )
    assert stopped.sections[-1].remarks[0].startswith("The run covers 5 hours")


def test_a_sizing_says_what_to_build_and_what_it_saves(sizing):
    # Fuel is 175,200 a year, or 2.183 million in all. PV halves it, for 100,000.
    page = contents(sizing)
    assert page.answer == (
        "Build 100 kW of PV. Over 20 years at 5 % it saves 991,690 EUR (45.4 %) on the generators "
        "alone. These figures are scaled up from only 2 hours."
    )
    tiles = {tile.label: tile[1:] for tile in page.tiles}
    assert tiles["Simple payback"] == ("1.14", "years", "undiscounted, from the purchase")
    assert tiles["Discounted payback"][0] == "in year 2"


def test_a_sizing_says_when_nothing_pays_or_nothing_meets_the_bounds(sizing):
    base = sizing.rows[sizing.base]
    assert contents(dataclasses.replace(sizing, best=base)).answer.startswith(
        "Build nothing: no design tried is better than the generators alone. Over 20 years at 5 % "
        "the net present cost is 2.18 million EUR."
    )
    nearest = sizing.best | {"bounded": {"renewable_share": 0.5}}
    bounds = {"renewable_share": 0.8}
    study = dataclasses.replace(sizing, best=None, near_best=[], nearest=nearest, at_least=bounds)
    assert contents(study).answer == (
        "No design meets the bounds. The nearest has 100 kW of PV, and renewable share 50 % where "
        "at least 80 % is asked."
    )


def test_a_sweep_gives_its_saving_on_the_base(home):
    study = chronogrid.sweep(
        home.scenario, {"tariff.import_price": [0.5, 0.4]}, method="load-following", workers=0
    )
    assert contents(study).answer == (
        "Of 2 runs, the cheapest is that with tariff import price 0.4 EUR per kWh. Over 24 hours "
        "it costs 12.40 EUR to operate, with capital left out, and saves 3.10 EUR (20 %) on the "
        "base, with tariff import price 0.5 EUR per kWh."
    )


@pytest.mark.parametrize(
    ("objectives", "said", "has_winner"),
    [
        # Differences of 0, 10 and 20 have an interval of 10 ± 4.303 × 10 / √3.
        (
            {"b": [100, 110, 120]},
            "within noise: the 95 % interval of the difference, −14.84 to 34.84",
            False,
        ),
        (
            {"b": [109, 110, 111]},
            "“a” costs 10 EUR (9.09 %) less than “b” on average. That is beyond",
            True,
        ),
        ({"b": [109, 110, 111], "c": [90, 120, 150]}, "Within noise of “a”: “c”.", False),
        ({"b": [110, 110, 110]}, "in every draw, so the draws tell nothing of chance", True),
        ({"b": [100, 100, 100]}, "“a” and “b” cost the same.", False),
        ({"b": [110, None, None]}, "on one draw, which cannot tell a difference from noise", False),
    ],
)
def test_a_comparison_names_a_winner_only_beyond_noise(objectives, said, has_winner):
    runs = {
        name: [{"method": name, "seed": seed, "objective": one} for seed, one in enumerate(own)]
        for name, own in {"a": [100, 100, 100], **objectives}.items()
    }
    study = Comparison(
        **{"name": "site", "currency": "EUR", "assumptions": [], "rows": [*chain(*runs.values())]},
        **{"seeds": [0, 1, 2], "methods": method_figures(runs, None), "foresight": None},
    )
    page = contents(study)
    assert said in page.answer
    assert (page.sections[0].listings[0].marked is not None) == has_winner
    assert ("No method is clearly" in page.answer) == (not has_winner and "one draw" not in said)


def test_a_comparison_over_years_of_weather_gives_its_p90():
    site = {
        "time": {"start": "2025-01-01T00:00:00", "steps": 4},
        "load": {"power_kw": 300, "unserved_price": 10},
        "weather": {"wind_speed_m_s": {"mean_m_s": 7, "yearly_spread": 0.1}},
        "wind": [{"power_curve": [[0, 0], [25, 250]]}],
        "generator": [{"max_kw": 300, "cost_per_kwh": 10}],
    }
    study = chronogrid.compare(site, ["load-following"], 3, foresight=False, workers=0)
    _, median, highest = sorted(row["cost"] for row in study.rows)
    p90 = median + 0.8 * (highest - median)
    assert contents(study).answer.endswith(f"is {median:,.0f} at P50 and {p90:,.0f} at P90.")
    assert "weather_cost_load-following" in chronogrid.figures(study)


def test_an_outage_study_names_its_worst_start(outages):
    # From 17:00 or 18:00 the 60 kWh last two hours. Seven starts a day meet the peak.
    assert contents(outages).answer == (
        "With 95 % certainty the critical load is served for 2 hours. All 6 hours are survived in "
        "70.8 % of outages. What ends it is the stored energy running out (29.2 % of outages). "
        "The worst start is 17:00 on Mon 2 Jun 2025, like 3 others: it lasts 2 hours, against 6 "
        "from the best."
    )


def test_starts_that_differ_only_by_the_draws_are_alike_and_get_no_charts():
    # The battery carries 40 kW for 3 hours, and 200 L at 12 L an hour add 16.7.
    study = clinic({"generator.generator.start_failure_probability": 0.02})
    assert max(study.mean_hours_by_start) > min(study.mean_hours_by_start)
    page = contents(study)
    assert page.answer == (
        "With 95 % certainty the critical load is served for 19 hours. No outage is survived for "
        "all 24 hours. What ends it is the fuel running out (98 % of outages), or a unit that "
        "fails or is out of service (2 % of outages). All starts are alike, within the noise of "
        "the draws."
    )
    assert [chart.name for chart in page.charts if chart.on_page] == ["survival"]
    assert "hours_survived" in chronogrid.figures(study)


def test_a_difference_between_starts_shows_through_the_draws():
    out = [{"start": "2025-06-02T09:00:00", "hours": 1}]
    failing = {"start_failure_probability": 0.02, "maintenance": out}
    study = clinic({f"generator.generator.{key}": value for key, value in failing.items()})
    assert "09:00 on Mon 2 Jun 2025: it lasts 3 hours if no unit fails" in contents(study).answer
    as_in_release_0_2 = dataclasses.replace(study, starts=None, ended_by=None)
    assert "The worst start is 09:00 in June" in contents(as_in_release_0_2).answer


@pytest.mark.parametrize(
    ("settings", "ended_by"),
    [
        ({}, {"fuel": 1}),
        ({"generator.generator.tank_l": 1000}, {}),
        ({"generator.generator.tank_l": 1000, "generator.generator.max_kw": 20}, {"storage": 1}),
        ({"load.critical_share": 1, "generator.generator.max_kw": 10}, {"power": 1}),
        (
            {"generator.generator.maintenance": [{"start": "2025-06-02T00:00:00", "hours": 12}]},
            {"fuel": 0.75, "unit": 0.25},
        ),
    ],
)
def test_what_ends_an_outage(settings, ended_by):
    assert {cause: part for cause, part in clinic(settings).ended_by.items() if part} == ended_by
