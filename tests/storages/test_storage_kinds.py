"""Vehicles, tanks and reservoirs against optima from HiGHS and answers worked out by hand."""

import csv
from datetime import datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import gymnasium
import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import chronogrid
import chronogrid.gym
from chronogrid.benchmarks.depot import depot
from chronogrid.errors import ChronogridWarning, InputError
from chronogrid.scenarios.part import part_of
from chronogrid.sim.bus import BusSim
from chronogrid.studies.islanding import Island

CASES = Path(__file__).parent.parent / "cases" / "storage"
OPTIMA = list(csv.DictReader((CASES / "expected.csv").read_text().splitlines()))
NAMES = [row["case"] for row in OPTIMA]
START = datetime(2025, 6, 2)
LAKE = {"capacity_kwh": 10, "initial_kwh": 10, "inflow_kw": 1, "discharge_kw": 5}
COLD = {"agent.method": "exact", "agent.options.warm_start": False}


def site(steps, load_kw=0.0, **tables):
    keys = {"time": {"start": START, "steps": steps}}
    keys["load"] = {"power_kw": load_kw, "unserved_price": 10}
    return chronogrid.load_scenario(keys | tables)


def grid(prices, **keys):
    return {"grid": keys, "tariff": {"import_price": prices}}


def car(*stays, **keys):
    sessions = [
        {"arrive": START + timedelta(hours=arrive), "depart": START + timedelta(hours=depart)}
        | {"arrival_kwh": arrival_kwh, "departure_kwh": departure_kwh}
        for arrive, depart, arrival_kwh, departure_kwh in stays
    ]
    return {"name": "car", "capacity_kwh": 50, "charge_kw": 10, "sessions": sessions} | keys


def run(scenario, method="fast"):
    result = chronogrid.simulate(scenario, method=method, engine="direct")
    assert result.summary["violations"] == []
    return result


@pytest.mark.parametrize("row", OPTIMA, ids=NAMES)
def test_the_cases_optima(row):
    path, best = CASES / f"{row['case']}.toml", float(row["objective"])
    for result, share in (
        (chronogrid.schedule(path, method="fast"), 5e-4),
        (chronogrid.schedule(chronogrid.load_scenario(path, COLD), method="exact"), 5e-4),
        (chronogrid.simulate(path, engine="mosaik"), 1e-2),
    ):
        assert result.summary["violations"] == []
        assert result.summary["objective"] == approx(best, rel=share)
        assert result.summary["unserved_kwh"] == approx(float(row["unserved_kwh"]), abs=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_rules_and_learners_keep_every_rule(name):
    scenario = chronogrid.load_scenario(CASES / f"{name}.toml", {"forecast.kind": "noisy"})
    for method in ("load-following", "cycle-charging", "fast"):
        run(scenario, method)
    env = gymnasium.make("chronogrid/Microgrid-v0", scenario=scenario)
    env.reset(seed=1)
    env.action_space.seed(1)
    rewards = [env.step(env.action_space.sample())[1] for _ in range(scenario.steps)]
    summary = env.unwrapped.result().summary
    assert [text for text in summary["violations"] if "final_kwh" not in text] == []
    assert -sum(rewards) == approx(summary["objective"])


def test_a_short_session_is_reported_and_survives_its_file(tmp_path):
    chronogrid.schedule(CASES / "depot.toml", output=tmp_path / "depot.h5")
    result = chronogrid.open_result(tmp_path / "depot.h5")
    assert result.summary["short_sessions"] == [
        {"vehicle": "van_4", "arrive": "2023-07-03T22:00:00", "depart": "2023-07-04T02:00:00"}
        | {"departure_kwh": 70, "unserved_kwh": approx(57 - 4 * 11 * 0.9)}
    ]
    assert '"van_4" leaves 17.4 kWh short' in result.summary["notes"][-1]
    assert result.dispatch["van_4.stored_kwh"].iloc[13:15].tolist() == approx([52.6, 0])


@pytest.mark.parametrize(
    ("stays", "message"),
    [
        ([(0, 3, 0, 10), (2, 4, 0, 10)], "session 2: .* before that of session 1"),
        ([(0, 1, 0, 10), (3, 2, 0, 10)], "session 2: .* ends before it begins"),
        ([(0, 3, 0, 60)], r"session 1: .* above capacity_kwh \(50\)"),
    ],
)
def test_impossible_sessions_are_refused(stays, message):
    with pytest.raises(InputError, match=f'vehicle "car": {message}'):
        site(4, vehicle=[car(*stays)], **grid(1))


def test_sessions_outside_the_study_are_a_warning():
    with pytest.warns(ChronogridWarning, match="all lie outside"):
        site(4, vehicle=[car((9, 12, 0, 10))], **grid(1))


@pytest.mark.parametrize(
    ("stays", "charged_kw", "unserved_kwh"),
    [
        ([(0.5, 2.25, 0, 50)], [5, 10, 2.5, 0], 32.5),  # a part of a step gives that part
        ([(-2, 2, 10, 50)], [10, 10, 0, 0], 0),  # half is due of a stay that is cut in half
        ([(3, 7, 10, 50)], [0, 0, 0, 10], 0),
        ([(0, 2, 0, 20), (2, 4, 5, 25)], [10, 10, 10, 10], 0),  # one car after another
        ([(0, 1.25, 0, 10), (1.5, 3, 0, 15)], [10, 5, 10, 0], 0),
        ([(1, 1.25, 48, 50), (1.5, 1.75, 47, 50)], [0, 5, 0, 0], 0),  # two within a step
    ],
)
def test_sessions_that_do_not_fit_the_steps(stays, charged_kw, unserved_kwh):
    scenario = site(4, vehicle=[car(*stays)], **grid(1))
    for result in (chronogrid.schedule(scenario), run(scenario)):
        assert (-result.dispatch["car.power_kw"]).tolist() == approx(charged_kw)
        assert result.summary["unserved_kwh"] == approx(unserved_kwh)


def test_an_export_gives_a_vehicle_for_each_station(tmp_path):
    (tmp_path / "acn.csv").write_text(
        "connectionTime,disconnectTime,kWhDelivered,stationID\n"
        "2025-06-02 00:00,2025-06-02 03:00,12,A\n"
        "2025-06-02 01:00,2025-06-02 02:00,5,B\n"
        "2025-06-02 04:00,2025-06-02 06:00,7,A\n"
    )
    keys = car(sessions={"file": str(tmp_path / "acn.csv")})
    with pytest.raises(InputError, match="line 3"):
        site(6, vehicle=[keys], **grid(1))
    scenario = site(6, vehicle=[keys | {"per_meter": True}], **grid(1))
    figures = run(scenario).summary["equipment"]
    assert (figures["car_A"]["charge_kwh"], figures["car_B"]["charge_kwh"]) == approx((19, 5))
    (tmp_path / "acn.csv").unlink()
    assert chronogrid.Scenario.from_data(*scenario.to_data()).storages == scenario.storages
    assert part_of(scenario, 3, 3).storages[0].sessions == ((1, 3, 50, 43),)


def test_a_car_gives_nothing_that_the_site_cannot_take():
    given_kw = {"load_kw": [4, 4], "kind": "persistence"}
    keys = car((0, 2, 50, 0), discharge_kw=10)
    result = run(site(2, [4, 1], vehicle=[keys], forecast=given_kw, **grid(1)))
    assert result.dispatch["car.power_kw"].tolist() == approx([4, 1])
    assert result.summary["objective"] == approx(0)


def test_the_agent_learns_of_a_session_on_arrival():
    def day(kind, *more):
        battery = {"capacity_kwh": 20, "power_kw": 10, "charge_efficiency": 0.9}
        cars = [car((0, 12, 0, 20)), car(*more, name="late")]
        tables = grid([0.1] * 4 + [0.5] * 8, import_limit_kw=25) | {"forecast": {"kind": kind}}
        dispatch = run(site(12, 1.0, vehicle=cars, battery=[battery], **tables)).dispatch
        return dispatch[["car.power_kw", "battery.power_kw"]].iloc[:6].to_numpy()

    assert day("learned", (6, 10, 0, 30)) == approx(day("learned"))
    assert day("perfect", (6, 10, 0, 30)) != approx(day("perfect"))


@pytest.mark.parametrize(("fuse_kw", "first_kw"), [(12, [10, 10]), (30, [0, 0])])
def test_a_car_waits_only_for_room_that_no_other_can_take(fuse_kw, first_kw):
    cars = [car((0, 4, 0, 20)), car((2, 4, 0, 20), name="late")]
    tables = grid([0.5, 0.5, 0.1, 0.1], import_limit_kw=fuse_kw) | {"forecast": {"kind": "noisy"}}
    result = run(site(4, 2.0, vehicle=cars, **tables))
    assert result.summary["unserved_kwh"] == approx(0)
    assert (-result.dispatch["car.power_kw"]).tolist()[:2] == approx(first_kw)


def test_a_large_fleet_behind_a_tight_fuse_runs_at_its_optimum():
    """Its windows leave out the far sessions that they cut."""
    keys = depot(21, 2, 1, fuse_share=0.35) | {"forecast": {"kind": "perfect"}}
    scenario = chronogrid.load_scenario(keys)
    best = chronogrid.schedule(scenario).summary["objective"]
    assert run(scenario).summary["objective"] == approx(best, rel=1e-4)


def test_a_shortage_falls_on_the_car_that_can_wait():
    cars = [car((0, 1, 0, 10), name="hurried"), car((0, 3, 0, 10))]
    for order in (cars, cars[::-1]):
        result = run(site(3, vehicle=order, **grid(1, import_limit_kw=10)), lambda seen: {})
        assert result.summary["unserved_kwh"] == approx(0)


def test_a_policy_sees_and_sets_each_kind():
    tank = {"max_kw": 2, "efficiency": 3, "capacity_kwh": 9, "initial_kwh": 8, "draw_kw": [2, 4]}
    lake = {"capacity_kwh": 10, "inflow_kw": 4, "discharge_kw": 5, "min_discharge_kw": 2}
    keys = {"vehicle": [car((0, 2, 20, 25), discharge_kw=3)], "tank": [tank], "reservoir": [lake]}
    seen = []

    def policy(observation):
        seen.append(observation)
        return [{"car": 3, "tank": 0.5, "reservoir": 1}, {"reservoir": 9}][observation.step]

    table = run(site(2, 20.0, **keys, **grid(1)), policy).dispatch
    assert tuple(vars(seen[0].vehicles["car"]).values()) == (20, 25, 2, 10, 3)
    assert (seen[0].tanks["tank"].max_kw, seen[0].batteries["reservoir"].discharge_kw) == (1, 4)
    assert table["car.stored_kwh"].tolist() == approx([17, 27])
    assert table["tank.stored_kwh"].tolist() == approx([7.5, 9])
    assert table["reservoir.power_kw"].tolist() == approx([0, 5])


@pytest.mark.parametrize("method", ["fast", "load-following"])
def test_a_draw_that_cannot_be_met_is_unserved_in_stored_units(method):
    tank = {"max_kw": 1, "efficiency": 3, "capacity_kwh": 6, "min_kwh": 1, "draw_kw": [0, 0, 12]}
    scenario = site(3, tank=[tank], **grid(1))
    for result in (chronogrid.schedule(scenario, method=method), run(scenario, method)):
        assert result.summary["unserved_kwh"] == approx(12 - 5 - 3)
        assert result.summary["objective"] == approx(40 + 8 / 3)


@pytest.mark.parametrize("method", ["fast", "load-following"])
def test_a_full_reservoir_spills_and_counts_as_renewable(method):
    lake = {"capacity_kwh": 10, "inflow_kw": [30, 0], "discharge_kw": 8}
    lake |= {"discharge_efficiency": 0.8}
    summary = run(site(2, 10.0, reservoir=[lake], **grid(1)), method).summary
    assert summary["equipment"]["reservoir"]["spilt_kwh"] == approx(10)
    assert (summary["cost"], summary["renewable_share"]) == approx((4, 0.8))


def test_a_run_spills_early_to_make_room_for_its_pumps():
    """The sun cannot be curtailed, and only the pumps can take it."""
    lake = {"capacity_kwh": 20, "initial_kwh": 10, "inflow_kw": [10, 0], "power_kw": 10}
    sun = {"available_kw": [0, 8], "curtailable": False}
    assert run(site(2, reservoir=[lake], pv=[sun])).summary["objective"] == approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("laxity_hours", "drawn_kw", "left_kw"),
    [([3, 3], [-9, 3], [-9, 3]), ([3, 1], [4, 0], [0, 4]), ([0.7, 3], [-9, 0], [3, 0])],
)
def test_settling_by_value_takes_from_a_car_only_what_it_can_make_good(
    laxity_hours, drawn_kw, left_kw
):
    cars = [car((0, 4, 30, 40), discharge_kw=9), car((0, 4, 0, 9), name="b")]
    simulator = BusSim()
    simulator.start(site(4, vehicle=cars))
    room = SimpleNamespace(load_kw=10.0, flexible_kw=[5.0, 4.0], flexible_laxity_hours=laxity_hours)
    simulator.bus.redraw(room, drawn_kw)
    assert (room.flexible_kw, room.load_kw) == (approx(left_kw), approx(1 + sum(left_kw)))


def test_no_car_leaves_short_to_hold_a_demand_peak():
    load_kw = np.random.default_rng(1).uniform(2, 12, 48).tolist()
    cars = [car((5 + n, 18, 5, 50), (29 + n, 42, 5, 50), name=f"car_{n}") for n in (0, 3, 6)]
    tables = {"grid": {}, "tariff": {"import_price": 0.2, "demand_price": 200}}
    result = run(site(48, load_kw, vehicle=cars, forecast={"kind": "learned"}, **tables))
    assert result.summary["unserved_kwh"] == approx(0, abs=1e-6)


def test_final_energy_beyond_the_inflow_is_refused():
    with pytest.raises(InputError, match=r'reservoir "reservoir": final_kwh is 9, but 6 kWh'):
        site(2, reservoir=[{"capacity_kwh": 10, "inflow_kw": 3, "final_kwh": 9}])


@pytest.mark.parametrize("method", ["fast", "exact", "load-following"])
def test_a_hydrogen_chain_runs_at_its_least_power_or_not_at_all(method):
    chain = {"capacity_kwh": 100, "power_kw": 20, "min_charge_kw": 10, "min_discharge_kw": 5}
    chain |= {"charge_efficiency": 0.6, "discharge_efficiency": 0.5}
    keys = {"battery": [chain], "pv": [{"available_kw": [3, 20, 0, 0]}]}
    scenario = site(4, [1, 0, 2, 6], **keys, **grid(1))
    for result in (chronogrid.schedule(scenario, method=method), run(scenario, method)):
        assert result.dispatch["battery.power_kw"].tolist() == approx([0, -20, 0, 6])


@pytest.mark.parametrize("kind", ["perfect", "learned"])
@pytest.mark.parametrize("method", ["fast", "exact", "load-following"])
def test_a_battery_frees_no_sun_for_export(method, kind):
    keys = {"pv": [{"available_kw": [1.5, 5, 0.5]}], "forecast": {"kind": kind}}
    keys["battery"] = [{"capacity_kwh": 10, "power_kw": 5, "initial_kwh": 10}]
    keys["tariff"] = {"import_price": 0.5, "export_price": 0.4}
    scenario = site(3, 2.0, grid={"export_limit_kw": 8, "export_surplus_only": True}, **keys)
    planned = chronogrid.schedule(scenario, method=method)
    assert planned.dispatch["grid.power_kw"].iloc[[0, 2]].tolist() == approx([0, 0])
    assert run(scenario, method).dispatch["grid.power_kw"].iloc[[0, 2]].min() >= 0
    if method != "load-following":
        assert planned.summary["objective"] == approx(-0.4 * 3)


@pytest.mark.parametrize(
    ("case", "column", "step", "change", "rule"),
    [
        ("depot", "van_1.power_kw", 0, -1, "sessions"),
        ("depot", "van_4.power_kw", 11, -1, "charge_kw"),
        ("depot", "van_1.power_kw", 6, 20, "discharge_kw"),
        ("depot", "van_4.stored_kwh", 13, 17.4, "stored_kwh"),
        ("depot", "van_1.stored_kwh", 17, 11, "capacity_kwh"),
        ("hot_water", "water.power_kw", 3, 2, "max_kw"),
        ("hot_water", "water.power_kw", 3, -2, "power_kw"),
        ("hot_water", "water.stored_kwh", 3, 0.5, "stored_kwh"),
        ("hot_water", "water.stored_kwh", 3, 10, "capacity_kwh"),
        ("hydro_and_desalination", "lake.stored_kwh", 3, 400, "stored_kwh"),
        ("hydro_and_desalination", "lake.stored_kwh", 23, -5, "final_kwh"),
    ],
)
def test_the_audit_finds_each_broken_rule(case, column, step, change, rule):
    scenario = chronogrid.load_scenario(CASES / f"{case}.toml")
    table = chronogrid.schedule(scenario).dispatch.copy()
    table.loc[table.index[step], column] += change
    assert rule in [finding.rule for finding in chronogrid.audit(scenario, table).violations]


def test_the_audit_finds_a_plan_made_without_the_rule():
    keys = {"battery": [{"capacity_kwh": 10, "power_kw": 4, "initial_kwh": 3}]}
    keys["tariff"] = {"import_price": 0.5, "export_price": 0.4}
    free = site(1, 2.0, grid={"export_limit_kw": 8}, **keys)
    ruled = free.with_settings(
        {"grid.export_surplus_only": True, "battery.battery.min_discharge_kw": 3.5}
    )
    found = chronogrid.audit(ruled, chronogrid.schedule(free).dispatch).violations
    assert {finding.rule for finding in found} == {"export_surplus_only", "min_discharge_kw"}


def test_a_car_draws_at_its_own_bus_and_waits_for_a_line(tmp_path):
    net = pp.create_empty_network()
    root, near, far = (pp.create_bus(net, 0.4) for _ in range(3))
    pp.create_ext_grid(net, root)
    for bus, most_ka in ((near, 1.0), (far, 0.01)):
        pp.create_line_from_parameters(net, root, bus, 0.1, 0.3, 0.08, 0, most_ka)
    pp.create_load(net, near, 0.005)
    pp.to_json(net, str(tmp_path / "net.json"))
    network = {"file": str(tmp_path / "net.json"), "control": False}
    keys = {"vehicle": [car((0, 2, 0, 12), bus=2)], **grid([1, 2])}
    table = run(site(2, 5.0, network=network, **keys)).dispatch
    pp.create_load(net, far, 0.01)
    pp.runpp(net, numba=False)
    most = net.res_line["loading_percent"].max()
    assert table["network.max_loading_percent"].iloc[0] == approx(most, rel=1e-4)

    held = run(site(2, 5.0, network=network | {"control": True}, **keys))
    assert held.dispatch["network.max_loading_percent"].max() <= 100
    assert held.summary["unserved_kwh"] == approx(0, abs=1e-6)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_no_run_breaks_a_rule_or_beats_the_optimum(seed):
    draws = np.random.default_rng(seed)

    def series(high):
        return draws.uniform(0, high, 8).round(1).tolist()

    lake = {"capacity_kwh": 30, "initial_kwh": 9, "inflow_kw": series(6), "discharge_kw": 10}
    lake |= {"charge_kw": 8, "min_charge_kw": 4, "min_discharge_kw": 3, "charge_efficiency": 0.7}
    tank = {"max_kw": 3, "efficiency": 2, "capacity_kwh": 9, "min_kwh": 1, "draw_kw": series(6)}
    stay = *sorted(draws.uniform(-1, 9, 2)), *draws.uniform(0, 50, 2)
    scenario = site(
        8,
        series(12),
        reservoir=[lake],
        tank=[tank | {"self_discharge_per_hour": 0.02}],
        vehicle=[car((0, 1, 5, 9)), car(stay, name="other", discharge_kw=6, min_kwh=10)],
        pv=[{"available_kw": series(25)}],
        grid={"import_limit_kw": 9, "export_limit_kw": 9, "export_surplus_only": seed % 2 == 0},
        tariff={"import_price": (0.2 + np.array(series(0.5))).tolist(), "export_price": 0.15},
    )
    best = chronogrid.schedule(scenario.with_settings(COLD), method="exact").summary
    planned = chronogrid.schedule(scenario).summary
    assert best["violations"] == planned["violations"] == []
    assert planned["objective"] == approx(best["objective"], rel=2e-3, abs=1e-4)
    learned = scenario.with_settings({"forecast.kind": "learned"})
    for result in (run(scenario), run(learned), run(scenario, "load-following")):
        assert result.summary["objective"] >= best["objective"] - 1e-3 * abs(best["objective"])


@pytest.mark.parametrize(
    ("keys", "hours"),
    [
        ({"reservoir": [LAKE]}, 5),  # 10 kWh, less 3 and plus 1 an hour
        ({"reservoir": [LAKE | {"min_discharge_kw": 4}]}, 3),
        ({"vehicle": [car((0, 8, 22, 22), discharge_kw=5, min_kwh=10)]}, 4),
        ({"vehicle": [car((0, 2, 40, 40), discharge_kw=5)]}, 2),
        ({"vehicle": [car((0, 8, 40, 40))]}, 0),
    ],
)
def test_how_long_an_outage_from_the_first_step_is_survived(keys, hours):
    normal = run(site(8, 3.0, **keys, **grid(1)))
    island = Island(
        normal.scenario, {name: one.to_numpy() for name, one in normal.dispatch.items()}
    )
    assert island.survived_steps(np.array([0]), np.empty((0, 1)), 7).tolist() == [hours]


def test_size_buys_the_tank_that_pays():
    """Each kWh up to 4 saves 0.4 a day, or 146 a year."""
    tank = {"max_kw": 4, "capacity_kwh": 1, "draw_kw": [0] * 23 + [4], "upkeep_per_kwh_year": 100}
    scenario = site(24, 1.0, tank=[tank], **grid([0.1] * 23 + [0.5]))
    sizes = chronogrid.size(scenario, {"tank.tank.capacity_kwh": (0, 10)}, workers=0).sizes
    assert sizes["tank.tank.capacity_kwh"] == approx(4, abs=0.3)
