"""`adequacy` against values that are known another way."""

import json
import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import binom

import chronogrid
from chronogrid import ChronogridWarning, InputError
from chronogrid.cli.main import main
from chronogrid.studies.adequacy import system as systems
from chronogrid.studies.adequacy.quick import reliability_figures

pytestmark = pytest.mark.filterwarnings("ignore:The study has .* hours", "ignore:The sample years")

FRAIL = {"mean_hours_to_failure": 90, "mean_hours_to_repair": 10}  # out a tenth of the time
START = pd.Timestamp("2025-01-01")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def site(load_kw=80, steps=8760, step_minutes=60, **equipment):
    time = {"start": START.isoformat(), "steps": steps, "step_minutes": step_minutes}
    load = {"power_kw": load_kw, "unserved_price": 1000}
    return chronogrid.load_scenario({"time": time, "load": load, **equipment})


def out(hour, hours):
    return [{"start": (START + pd.Timedelta(hours=hour)).isoformat(), "hours": hours}]


def adequacy(scenario, years=2, **options):
    return chronogrid.adequacy(scenario, years, **{"workers": 0, **options})


def in_the_study(found, name):
    return getattr(found, name) * found.hours / 8760


def assert_near(found, **meant):
    """Within three standard errors, which must be small enough to mean something."""
    figures = found if isinstance(found, dict) else vars(found)
    for name, value in meant.items():
        error = figures["standard_error"][name]
        assert abs(figures[name] - value) <= 3 * error <= 0.15 * value, name


def test_the_reliability_test_system(cases):
    found = adequacy(cases / "adequacy" / "rts_79.toml", 20_000)
    assert_near(found, lole_hours=9.394, eue_kwh=1_176_298)
    assert found.adequate is False
    for periods in (found.by_month, found.by_hour):
        assert sum(one["eue_kwh"] for one in periods) == pytest.approx(found.eue_kwh)
    assert sum(found.events_by_length) == pytest.approx(found.events)


@pytest.mark.parametrize("step_minutes", [15, 240])
def test_one_units_events_are_those_of_its_markov_chain(step_minutes):
    hours, steps = step_minutes / 60, 8760 * 60 // step_minutes
    found = adequacy(site(80, steps, step_minutes, generator=[{"max_kw": 100, **FRAIL}]), 300)
    fails = 0.1 * (1 - math.exp(-hours / 90 - hours / 10))
    events = 0.1 + (steps - 1) * 0.9 * fails
    assert_near(found, lole_hours=876, eue_kwh=876 * 80, events=events)
    assert_near(found, mean_event_hours=876 / events)
    assert_near(found.by_month[1], lole_hours=0.1 * 28 * 24)


def test_failures_start_from_their_steady_state():
    slow = {"max_kw": 100, "mean_hours_to_failure": 9000, "mean_hours_to_repair": 1000}
    assert_near(adequacy(site(steps=1, generator=[slow]), 20_000), lole_hours=876)


def test_the_standard_errors_are_the_spread_between_seeds():
    scenario = site(150, 240, generator=[{"count": 3, "max_kw": 100, **FRAIL}])
    studies = [adequacy(scenario.with_seed(seed), 400) for seed in range(150)]
    for name in ("lole_hours", "eue_kwh", "events", "mean_event_hours"):
        spread = np.std([getattr(one, name) for one in studies], ddof=1)
        stated = np.mean([one.standard_error[name] for one in studies])
        assert stated == pytest.approx(spread, rel=0.2), name


def test_maintenance_and_failures_do_not_take_a_unit_twice():
    units = [{"name": "a", "max_kw": 50, **FRAIL, "maintenance": out(0, 744)}, {"max_kw": 50}]
    found = adequacy(site(generator=units), 300)
    assert found.by_month[0]["eue_kwh"] == pytest.approx(744 * 30)
    assert_near(found, lole_hours=744 + 0.1 * (8760 - 744))


def test_turbines_fail_one_by_one_and_wind_keeps_to_its_share():
    wind = [{"count": 4, "available_kw": [10, 30] * 12, **FRAIL}]
    scenario = site(100, 24, wind=wind, generator=[{"max_kw": 20}], limits={"wind_share": 0.7})
    working = np.arange(5)
    lost_kw = [80 - np.minimum(working * each_kw, 70) for each_kw in (10, 30)]
    meant_kw = np.mean(lost_kw, axis=0) @ binom.pmf(working, 4, 0.9)
    assert_near(adequacy(scenario, 5000), eue_kwh=8760 * meant_kw)


def test_a_grids_limits_and_outages_count():
    grid = {"import_limit_kw": [100] * 23 + [50], **FRAIL}
    found = adequacy(site(80, 24, grid=grid), 20_000)
    assert_near(found, eue_kwh=365 * (0.1 * 24 * 80 + 0.9 * 30))
    assert found.by_hour[23]["lole_hours"] == pytest.approx(365)
    assert found.by_month[1] is None


def test_a_battery_and_a_failing_unit_follow_their_markov_chain():
    """The battery holds three hours of the load, and gains half an hour's in each spare hour."""
    battery = {"capacity_kwh": 240, "initial_kwh": 240, "charge_efficiency": 0.8}
    found = adequacy(site(80, 480, generator=[{"max_kw": 130, **FRAIL}], battery=[battery]), 5000)
    forgets = 1 - math.exp(-1 / 90 - 1 / 10)
    moves = (1 - forgets) * np.eye(2) + forgets * np.array([0.9, 0.1])
    chance, hours, energy_kwh = np.zeros((7, 2)), 0.0, 0.0  # [40 kWh stored, up or down]
    chance[6] = 0.9, 0.1
    for _ in range(480):
        hours += chance[:2, 1].sum()
        energy_kwh += 80 * chance[0, 1] + 40 * chance[1, 1]
        after = np.zeros_like(chance)
        for level in range(7):
            after[min(level + 1, 6), 0] += chance[level, 0]
            after[max(level - 2, 0), 1] += chance[level, 1]
        chance = after @ moves
    assert_near(found, lole_hours=hours * 8760 / 480, eue_kwh=energy_kwh * 8760 / 480)


@st.composite
def stored_days(draw):
    powers = st.lists(st.integers(0, 100).map(float), min_size=12, max_size=12)
    efficiency, behind = st.sampled_from([1.0, 0.8]), draw(st.sampled_from([None, "inverter"]))
    battery = {
        "capacity_kwh": 100,
        "min_kwh": 10,
        "initial_kwh": draw(st.integers(10, 100)),
        "charge_kw": draw(st.integers(5, 60)),
        "discharge_kw": draw(st.integers(5, 60)),
        "charge_efficiency": draw(efficiency),
        "discharge_efficiency": draw(efficiency),
        "charge_from_grid": draw(st.booleans()),
        "inverter": behind,
    }
    return site(
        draw(powers),
        12,
        draw(st.sampled_from([30, 60])),
        pv=[{"available_kw": draw(powers), "inverter": behind}],
        inverter=[{"max_kw": 45, "efficiency": draw(efficiency)}] if behind else [],
        battery=[battery],
        generator=[{"max_kw": 15, "outage": out(draw(st.integers(0, 5)), 3)}],
        grid={"import_limit_kw": draw(st.integers(0, 40)), "maintenance": out(2, 2)},
    )


@st.composite
def other_stores(draw):
    def powers(most):
        return draw(st.lists(st.integers(0, most).map(float), min_size=8, max_size=8))

    sizes = {"capacity_kwh": 60, "min_kwh": 5, "initial_kwh": draw(st.integers(5, 60))}
    session = {"arrive": out(1, 0)[0]["start"], "depart": out(7, 0)[0]["start"]}
    session |= {"arrival_kwh": 10, "departure_kwh": draw(st.integers(10, 60))}
    car = {"charge_kw": 15, "discharge_kw": draw(st.sampled_from([0, 15])), "sessions": [session]}
    kinds = {
        "tank": {**sizes, "max_kw": 25, "draw_kw": powers(40)},
        "reservoir": {**sizes, "discharge_kw": 30, "inflow_kw": powers(30)},
        "vehicle": {"capacity_kwh": 60, "min_kwh": 5, **car},
    }
    kind = draw(st.sampled_from(list(kinds)))
    return site(powers(40), 8, pv=[{"available_kw": powers(50)}], **{kind: [kinds[kind]]})


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(stored_days() | other_stores())
def test_one_store_loses_as_little_as_the_exact_plan_with_foresight(scenario):
    alone = scenario.with_settings({"agent": {"method": "exact", "options": {"warm_start": False}}})
    least_kwh = chronogrid.schedule(alone).summary["unserved_kwh"]
    found_kwh = reliability_figures(scenario, 1)["eue_kwh"] * scenario.time.hours / 8760
    assert found_kwh == pytest.approx(least_kwh, rel=1e-3, abs=1e-3)


def test_the_store_that_lasts_longest_goes_first():
    """Had the short one gone first, the two together could not meet the second hour."""
    batteries = [
        {"name": name, "capacity_kwh": kwh, "initial_share": 1, "power_kw": 10}
        for name, kwh in (("short", 10), ("long", 30))
    ]
    assert adequacy(site([10, 20, 10], 3, battery=batteries)).eue_kwh == 0


def test_a_pump_and_a_turbine_keep_to_their_least_power():
    """5 kW are too few to pump, and a shortage of 1 kW takes 10 from the reservoir."""
    lake = {"capacity_kwh": 100, "charge_kw": 30, "discharge_kw": 30, "initial_kwh": 0}
    lake |= {"min_charge_kw": 10, "min_discharge_kw": 10, "inflow_kw": 0}
    found = adequacy(site([45, 25, 51, 70], 4, generator=[{"max_kw": 50}], reservoir=[lake]))
    assert in_the_study(found, "eue_kwh") == pytest.approx(20 - (25 - 10))


def test_backup_energy_is_kept_for_an_outage_of_the_grid():
    battery = {"capacity_kwh": 50, "initial_share": 1, "backup_kwh": 40}
    found = adequacy(
        site(30, 2, grid={"import_limit_kw": 0, "outage": out(1, 1)}, battery=[battery])
    )
    assert [one["eue_kwh"] * 2 / 8760 for one in found.by_hour[:2]] == pytest.approx([20, 0])


@pytest.mark.parametrize(
    ("hours_out", "stored_kwh", "lost_kwh"), [(3, 0, 0), (5, 0, 10), (5, 6, 4)]
)
def test_a_flexible_load_waits_and_loses_only_what_no_longer_fits(hours_out, stored_kwh, lost_kwh):
    found = adequacy(
        site(
            0,
            24,
            generator=[{"max_kw": 50, "outage": out(0, hours_out)}],
            flexible_load=[{"max_kw": 10, "energy_kwh": 20, "hours": "00:00-06:00"}],
            battery=[{"capacity_kwh": 6, "initial_kwh": stored_kwh}],
        )
    )
    assert in_the_study(found, "eue_kwh") == pytest.approx(lost_kwh)


@pytest.mark.parametrize("order", [1, -1])
def test_cars_behind_one_fuse_charge_in_the_order_in_which_they_can_wait(order):
    """The fuse has just enough for the three, if none takes more than it must leave with."""

    def car(name, hours, departure_kwh):
        times = {"arrive": out(0, 0)[0]["start"], "depart": out(hours, 0)[0]["start"]}
        session = {**times, "arrival_kwh": 0, "departure_kwh": departure_kwh}
        return {"name": name, "capacity_kwh": 80, "charge_kw": 10, "sessions": [session]}

    cars = [car("late", 6, 30), car("early", 3, 15), car("next", 4, 15)][::order]
    assert adequacy(site(0, 6, grid={"import_limit_kw": 10}, vehicle=cars)).eue_kwh == 0


def test_skipping_the_steps_without_trouble_changes_nothing(monkeypatch):
    day = np.tile(np.sin(np.arange(24) / 24 * np.pi), 10)
    leaky = {"capacity_kwh": 90, "power_kw": 30, "self_discharge_per_hour": 0.002}
    scenario = site(
        (40 + 70 * day).tolist(),
        240,
        generator=[{"count": 3, "max_kw": 35, **FRAIL}],
        wind=[{"count": 2, "available_kw": 8, **FRAIL}],
        pv=[{"available_kw": (60 * day**4).tolist(), "inverter": "inverter", **FRAIL}],
        inverter=[{"max_kw": 40, "efficiency": 0.95}],
        battery=[
            {"name": "a", **leaky, "inverter": "inverter", "backup_kwh": 20},
            {"name": "b", **leaky, "charge_from_grid": False},
        ],
        flexible_load=[{"max_kw": 10, "energy_kwh": 40, "hours": "10:00-18:00"}],
        grid={"import_limit_kw": 25, **FRAIL},
    )
    quick, usual = reliability_figures(scenario, 500), systems.without_failures

    def never_usual(system):
        found = usual(system)
        assert (found.spare_kw > 0).any()
        found.spare_kw[:] = found.least_spare_kw[:] = -1
        return found

    monkeypatch.setattr(systems, "without_failures", never_usual)
    slow = reliability_figures(scenario, 500)
    assert quick["events"] == slow["events"] > 0
    assert quick["eue_kwh"] == pytest.approx(slow["eue_kwh"])


def test_a_perfectly_reliable_unit_is_credited_with_its_rating():
    units = [{"count": 3, "max_kw": 60, **FRAIL}, {"name": "firm", "max_kw": 37}]
    scenario = site([90, 170] * 24, 48, generator=units, battery=[{"capacity_kwh": 40}])
    found = adequacy(scenario, 500, credit="firm")
    assert found.credit_kw == {"firm": 37}
    assert found.standard_error["credit_kw"]["firm"] == pytest.approx(0, abs=1e-9)


def test_a_failing_units_credit_is_that_of_the_outage_table():
    load_kw = np.linspace(100, 200, 48)
    scenario = site(
        load_kw.tolist(), 48, generator=[{"name": "g", "count": 5, "max_kw": 60, **FRAIL}]
    )

    def eue_kwh(units, added_kw):
        working = np.arange(units + 1)
        short_kw = np.maximum(load_kw[:, None] + added_kw - 60 * working, 0)
        return short_kw.sum(0) @ binom.pmf(working, units, 0.9)

    meant_kw, name = (
        brentq(lambda kw: eue_kwh(5, kw) - eue_kwh(4, 0), 0, 60),
        scenario.units[0].name,
    )
    studies = [adequacy(scenario.with_seed(seed), 2000, credit=name) for seed in range(20)]
    credits = [one.credit_kw[name] for one in studies]
    error = np.mean([one.standard_error["credit_kw"][name] for one in studies])
    assert abs(np.mean(credits) - meant_kw) < 3 * error / math.sqrt(20) < 1
    assert error == pytest.approx(np.std(credits, ddof=1), rel=0.5)


def test_a_batterys_credit_is_its_energy_over_the_length_of_the_shortage():
    battery = {"name": "b", "capacity_kwh": 40, "initial_share": 1, "power_kw": 30}
    scenario = site([120] * 4, 4, generator=[{"max_kw": 100}], battery=[battery])
    assert adequacy(scenario, credit=["b"]).credit_kw["b"] == pytest.approx(10)


def test_no_event_gives_an_upper_bound_and_no_credit():
    units = [{"name": "g", "count": 12, "max_kw": 100, **FRAIL}, {"name": "h", "max_kw": 1}]
    with pytest.warns(ChronogridWarning) as caught:
        found = adequacy(site(generator=units), 100, credit="h")
    assert "only an upper bound" in str(caught[0].message)
    assert "no credit" in str(caught[1].message) and found.credit_kw == {"h": None}
    assert found.upper_bound["events"] == pytest.approx(0.03, rel=0.01)
    assert found.upper_bound["lole_hours"] == pytest.approx(0.3, rel=0.01)
    assert found.standard_error["lole_hours"] is None and "under 0.3 h" in repr(found)


def test_with_nothing_left_to_chance_zero_is_exact():
    found = adequacy(site(generator=[{"max_kw": 100}]))
    assert (found.lole_hours, found.upper_bound, found.adequate) == (0, None, True)


def test_a_method_that_spends_the_battery_to_save_fuel_loses_more():
    unit = {"max_kw": 100, "cost_per_kwh": 1, "outage": out(10, 3)}
    battery = {"capacity_kwh": 160, "initial_share": 1}
    found = adequacy(site(80, 24, generator=[unit], battery=[battery]), method="load-following")
    assert (found.lole_hours, found.reliability_alone["lole_hours"]) == (3 * 365, 365)
    assert found.difference["eue_kwh"] == pytest.approx(160 * 365)
    assert found.eue_kwh == pytest.approx(365 * found.rows[0]["unserved_kwh"])


def test_a_method_meets_the_same_steady_failures_as_reliability_alone():
    slow = {"max_kw": 100, "mean_hours_to_failure": 5000, "mean_hours_to_repair": 5000}
    found = adequacy(site(80, 3, generator=[slow]), 30, method="load-following")
    assert 0.2 < found.lole_hours / 8760 < 0.8
    assert found.difference["eue_kwh"] == found.difference["standard_error"]["eue_kwh"] == 0


def test_a_method_counts_what_a_flexible_load_missed():
    flexible = [{"max_kw": 10, "energy_kwh": 20, "hours": "00:00-06:00"}]
    scenario = site(
        0, 24, generator=[{"max_kw": 50, "maintenance": out(0, 5)}], flexible_load=flexible
    )
    assert in_the_study(adequacy(scenario, method="load-following"), "eue_kwh") == pytest.approx(10)


def windy(**weather):
    """The turbine gives 10 kW for each m/s."""
    wind = [{"power_curve": [[0, 0], [25, 250]]}]
    unit = {"max_kw": 100, "cost_per_kwh": 1, **FRAIL}
    agent = {"method": "load-following"}
    return site(80, 24, wind=wind, generator=[unit], weather=weather, agent=agent)


def test_each_weather_year_weighs_the_same():
    times = pd.date_range("2015-01-01", "2017-12-31 23:00", freq="h")
    weather = pd.DataFrame({"wind speed at 10m (m/s)": times.year - 2010.0}, times)
    found = adequacy(windy(wind_speed_m_s=1), 10_000, weather=weather)
    assert_near(found, eue_kwh=876 * 20)
    assert found.worst_year["weather_year"] == "2015" and found.years == 10_000
    assert_near(found.worst_year, eue_kwh=876 * 30)
    assert found.p90["yield_kwh"]["wind"] == pytest.approx(24 * 52)
    assert found.p90["cost"] > found.p50["cost"]
    with pytest.raises(InputError, match="years is 2, for 3 weather years"):
        adequacy(windy(wind_speed_m_s=1), 2, weather=weather)


def test_synthetic_weather_is_drawn_again_and_its_spread_counts_as_error():
    scenario = windy(wind_speed_m_s={"mean_m_s": 7}).with_settings({"generator": []})
    found = adequacy(scenario, 10)
    each = [np.maximum(80 - scenario.with_seed(1 + n).plants[0].available_kw, 0) for n in range(10)]
    each_kwh = 365 * np.sum(each, axis=1)
    assert found.eue_kwh == pytest.approx(each_kwh.mean())
    assert found.standard_error["eue_kwh"] == pytest.approx(each_kwh.std(ddof=1) / 10**0.5)
    assert found.p90 is None
    assert adequacy(windy(wind_speed_m_s={"mean_m_s": 7, "yearly_spread": 0.1}), 4).p90


def test_an_interrupted_study_resumes_to_the_same_result():
    scenario, seen = site(80, 24, generator=[{"max_kw": 100, **FRAIL}]), []

    def stop(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        adequacy(scenario, 10_000, output="a.h5", progress=stop)
    with pytest.warns(ChronogridWarning, match="Resuming: 2"):
        adequacy(scenario, 10_000, output="a.h5", progress=lambda *now: seen.append(now))
    assert (seen[0], seen[-1]) == ((2, 4), (4, 4))
    assert vars(chronogrid.open_study("a.h5")) == vars(adequacy(scenario, 10_000))


@pytest.mark.slow
def test_any_number_of_workers_gives_the_same_result():
    scenario = windy(wind_speed_m_s={"mean_m_s": 7})
    one, other = (adequacy(scenario, 40, credit="wind", workers=count) for count in (0, 2))
    assert vars(one) == vars(other) and one.credit_kw["wind"] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"years": n}, "from 1 to 10,000,000") for n in (0, -1, 2.5, 10**12, math.inf, True)),
        ({"years": 50_000, "method": "fast"}, "each is a whole run"),
        ({"credit": "generatr"}, 'store or unit that gives power. Did you mean "generator"'),
        ({"standard_hours": math.nan}, "the standard is nan"),
        ({"method": "fst"}, "fst"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        adequacy(site(generator=[{"max_kw": 1}]), **options)


def test_the_command_its_page_and_its_workbook(capsys):
    command = "adequacy village --set time.steps=48 --years 30 --credit battery --set generator="
    command += "[{count=3,max_kw=250,mean_hours_to_failure=90,mean_hours_to_repair=10}]"
    assert main([*command.split(), "--json", "-o", "a.h5", "--excel", "a.xlsx"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert {"lole_hours", "eue_kwh", "events", "credit_kw"} <= found["standard_error"].keys()
    assert 0 < found["credit_kw"]["battery"] < 300
    book = openpyxl.load_workbook("a.xlsx")
    cells = {row[0]: row[1] for row in book["Summary"].iter_rows(values_only=True) if len(row) > 1}
    assert cells["LOLE (h a year)"] == pytest.approx(found["lole_hours"])
    assert main(["report", "a.h5", "-o", "a.html"]) == 0
    with open("a.html", encoding="utf-8") as page:
        assert "“battery” carries" in page.read()
    assert main([*command.split(), "--csv", "a.csv"]) == 0
    assert "does not meet the standard of 3 hours" in capsys.readouterr().out
    assert len(pd.read_csv("a.csv")) == 1 + 1 + 24


def test_no_upper_bound_exceeds_the_year():
    units = [{"count": 12, "max_kw": 100, **FRAIL}]
    with pytest.warns(ChronogridWarning, match="in 1 sample year, so"):
        bound = adequacy(site(steps=24, generator=units), 1).upper_bound
    assert (bound["lole_hours"], bound["lole_days"]) == pytest.approx((8760, 365))
