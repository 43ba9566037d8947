"""Plans that know the network, against optima that are known another way."""

import copy
import json
import warnings
from datetime import datetime

import numpy as np
import pandapower
import pandapower.networks
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pytest import approx

import chronogrid
from chronogrid.benchmarks.network_cases import NETS, SIMBENCH, case, on_network
from chronogrid.benchmarks.network_reference import optimum
from chronogrid.benchmarks.random_cases import random_case
from chronogrid.components.network.layout import Feed
from chronogrid.components.network.limits import excess_pu, limit_at
from chronogrid.errors import ChronogridWarning
from chronogrid.scheduling.agent.network.controls import Controls

WIDE = {"control": True, "min_voltage_pu": 0.8, "max_voltage_pu": 1.2, "control_power_factor": 1}
FAST = {"method": "fast"}
DAY_KW = [1500, 1400, 1400, 1400, 1400, 1500, 1800, 2100, *[2200] * 8]
DAY_KW += [2300, 2500, 3100, 3300, 3100, 2500, 2000, 1700]
SUN_KW = [*[0] * 6, 50, 200, 400, 600, 750, 800, 800, 750, 600, 400, 200, 50, *[0] * 6]
DAY_OPTIMUM = 9282.07  # by a linear program with AC cuts, checked by pandapower


def run(scenario, **options):
    return chronogrid.simulate(scenario, engine="direct", **options)


both = pytest.mark.parametrize("study", [run, chronogrid.schedule], ids=["run", "schedule"])


def kept(result):
    summary = result.summary
    assert summary["violations"] == []
    assert summary["network_hours_outside_limits"] == summary["network_diverged_steps"] == 0
    return result


def battery(name, bus, capacity_kwh=1000, power_kw=500, **keys):
    sizes = {"capacity_kwh": capacity_kwh, "power_kw": power_kw}
    return {
        "name": name,
        "bus": bus,
        **sizes,
        "charge_efficiency": 0.95,
        "discharge_efficiency": 0.95,
    } | keys


@pytest.fixture(scope="module")
def evenings():
    """The evening pulls both far ends under 0.94 pu. The battery at the head cannot help."""
    net = pandapower.networks.case33bw()

    def make(days=1, settings=None, batteries=(("head", 1), ("far", 17), ("side", 32))):
        document = {
            "time": {"start": datetime(2024, 6, 3), "step_minutes": 60, "steps": 24 * days},
            "load": {"power_kw": DAY_KW * days, "unserved_price": 5},
            "grid": {"export_limit_kw": 5000},
            "tariff": {"import_price": 0.2, "export_price": 0.05},
            "pv": [{"name": "pv", "bus": 13, "available_kw": SUN_KW * days}],
            "battery": [battery(*one, capital_cost_per_kwh=300) for one in batteries],
            "network": WIDE | {"net": net, "min_voltage_pu": 0.94, "max_voltage_pu": 1.05},
        }
        return chronogrid.load_scenario(document, settings)

    return make


@both
@pytest.mark.parametrize("method", ["fast", "exact"])
def test_the_batteries_that_help_are_charged_in_time(evenings, study, method):
    result = kept(study(evenings(), method=method))
    assert result.summary["objective"] == approx(DAY_OPTIMUM, rel=2e-4)
    assert result.summary["unserved_kwh"] == 0
    assert result.dispatch["head.stored_kwh"].max() < 1e-6


def test_a_schedule_reports_the_power_flow_and_says_what_its_gap_means(evenings, tmp_path):
    chronogrid.schedule(evenings(), output=tmp_path / "plan.h5")
    result = chronogrid.open_result(tmp_path / "plan.h5")
    assert result.summary["proven_gap"] < 2e-4
    assert "as linearised" in result.summary["notes"][0]
    row, net = result.dispatch.iloc[19], pandapower.networks.case33bw()
    net.load["scaling"] = DAY_KW[19] / 3715
    pandapower.create_sgens(net, [17, 32], row[["far.power_kw", "side.power_kw"]].to_numpy() / 1000)
    pandapower.runpp(net, numba=False)
    assert result.matrix("network.voltage_pu").iloc[19].to_numpy() == approx(
        net.res_bus["vm_pu"], abs=1e-7
    )
    assert row["grid.power_kw"] == approx(1000 * net.res_ext_grid["p_mw"].sum(), abs=0.01)
    assert result.matrix("network.price").shape == (24, 33)
    assert set(result.tables["network_limits"]["step"]) == {18, 19, 20}


@pytest.mark.parametrize(
    ("name", "seed"),
    [("33 radial", 13), ("CIGRE MV meshed", 10), ("33 island", 11), (SIMBENCH[0], 10)]
    + [pytest.param(name, 12, marks=pytest.mark.slow) for name in (*NETS, *SIMBENCH)],
)
def test_runs_and_schedules_reach_the_optimum_of_a_reference(name, seed):
    if name in SIMBENCH:
        pytest.importorskip("simbench")
    document, more = case(name, seed)
    best = optimum(document, **more)
    assert best.worst_excess < 1e-5 and best.slack_error_kw < 1e-3  # by pandapower
    with warnings.catch_warnings(action="ignore", category=ChronogridWarning):
        scenario = chronogrid.load_scenario(document)
    for study in (run, chronogrid.schedule):
        summary = kept(study(scenario)).summary
        assert summary["objective"] == approx(best.objective, rel=1.5e-3)
        assert summary["unserved_kwh"] == approx(best.shed_kwh, rel=0.02, abs=1e-6)


@pytest.mark.parametrize("name", ["case9", "example_multivoltage", "zip", "taps"])
def test_gradients_are_the_slopes_of_the_power_flow(as_it_is, name):
    if name in ("zip", "taps"):
        net = pandapower.networks.create_cigre_network_mv()
        net.user_pf_options = {"trafo_loading": "power"}
    else:
        net = getattr(pandapower.networks, name)()
    if name == "zip":
        net.load["const_z_p_percent"] = net.load["const_i_q_percent"] = 60.0
    if name == "taps":
        _with_taps(net)
        ContinuousTapControl(net, 0, 1.0, tol=1e-9)
    placement = Controls(as_it_is(net)).placement
    circuit, network, given_now = placement.circuit(), placement.network, placement.given_at(0)
    fed_kva = -network.nominal_load_kw * given_now.load_kva_per_kw
    fed_kva += 0 if given_now.own_kva is None else given_now.own_kva

    def figures(more_kva):
        flow = circuit.solve(Feed(fed_kva + more_kva, given_now.gen_kw))
        taken_kw = flow.loss_kw + flow.load_change_kw - flow.own_kw
        return flow, np.append(taken_kw, excess_pu(network, flow.voltage_pu, flow.loading_percent))

    flow, _ = figures(0)
    buses = len(network.bus_names)
    limits = [*range(2 * buses), *(2 * buses + np.flatnonzero(flow.loading_percent > 5))]
    gradients = circuit.gradients(flow, [limit_at(network, int(one)) for one in limits])
    move_kva = np.random.default_rng(1).normal(size=(buses, 2)) @ [1, 1j] * 0.05
    change = (figures(move_kva)[1] - figures(-move_kva)[1])[[0, *np.add(limits, 1)]] / 2
    foreseen = (gradients @ move_kva).real
    assert foreseen[0] == approx(change[0], rel=0.01, abs=1e-4)
    assert foreseen[1:] == approx(change[1:], rel=0.01, abs=0.003 * np.abs(change[1:]).max())


def _with_taps(net):
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -8, "tap_max": 8, "tap_pos": 0}
    for column, value in (taps | {"tap_step_percent": 1.0, "tap_changer_type": "Ratio"}).items():
        net.trafo[column] = value


@pytest.mark.parametrize("controller", [DiscreteTapControl, ContinuousTapControl])
def test_a_plan_counts_on_the_tap_controllers(controller):
    document, _ = case("CIGRE MV meshed", 11, steps=8)
    fixed = chronogrid.schedule(chronogrid.load_scenario(document)).summary
    net = copy.deepcopy(document["network"]["net"])
    _with_taps(net)
    controller(net, [0, 1], *((0.97, 0.99) if controller is DiscreteTapControl else (0.98, 1e-5)))
    document["network"] |= {"net": net, "controllers": True}
    scenario = chronogrid.load_scenario(document)
    planned, ran = (kept(study(scenario)).summary for study in (chronogrid.schedule, run))
    assert planned["network_tap_moves"] > 0
    assert planned["curtailed_kwh"] < fixed["curtailed_kwh"]
    assert ran["objective"] == approx(planned["objective"], rel=2e-3)


@both
def test_a_price_is_what_more_load_at_that_bus_costs(site, net, study):
    """The unit at the end is needed for the first cable, so it sets the price there."""
    unit = {"name": "diesel", "bus": 2, "max_kw": 1500, "cost_per_kwh": 5}

    def planned(more_kw):
        net.load["p_mw"] = [0.5 + more_kw / 5000, 0.5]
        scenario = site(
            [2500 + more_kw / 2], network=WIDE | {"net": net}, generator=[unit], agent=FAST
        )
        return kept(study(scenario))

    result, more = planned(0), planned(40)  # 20 kW more, all in the middle
    source, middle, end = result.matrix("network.price").iloc[0]
    assert (source, end) == approx((2, 5), rel=5e-3)
    assert middle == approx((more.summary["cost"] - result.summary["cost"]) / 20, rel=0.01)
    (limit,) = result.tables["network_limits"].to_dict("records")
    assert (limit["limit"], limit["name"]) == ("overload", "line 0")
    eased = result.scenario.with_settings({"network.max_loading_percent": 101})
    saved = result.summary["cost"] - study(eased).summary["cost"]
    assert limit["saving"] == approx(saved, rel=0.02)
    free = study(eased.with_settings({"network.max_loading_percent": 200})).summary["cost"]
    assert limit["cost"] == approx(result.summary["cost"] - free, rel=0.1)


def test_energy_is_kept_for_a_congestion_beyond_the_horizon(evenings):
    result = kept(run(evenings(2, {"agent.horizon_hours": 2})))
    first, second = result.dispatch["load.unserved_kw"].resample("D").sum()
    assert first > 300  # nothing has told of it yet
    assert second == 0
    assert result.dispatch["head.stored_kwh"].max() < 1e-6


def test_room_is_kept_for_a_surplus_beyond_the_horizon(site):
    """Cheap nights would fill the battery, and at noon the cable cannot take all the sun."""
    day_kw = [0] * 4 + [1800] * 6 + [2500] * 3 + [0] * 11
    tables = {"pv": [{"name": "pv", "bus": 2, "available_kw": day_kw * 2}]}
    tables["battery"] = [battery("far", 2, 1500), battery("head", 0, 1500)]
    tables["tariff"] = {"import_price": ([1] * 4 + [2] * 14 + [4] * 6) * 2, "export_price": 1}
    scenario = site([200] * 18 + [1500] * 6 + [200] * 18 + [1500] * 6, network=WIDE, **tables)
    scenario = scenario.with_settings({"agent": FAST | {"horizon_hours": 2}})
    ran, best = kept(run(scenario)).dispatch, chronogrid.schedule(scenario).dispatch
    assert ran["far.stored_kwh"].iloc[33] == approx(best["far.stored_kwh"].iloc[33], abs=20)
    assert ran["pv.power_kw"].iloc[24:].sum() == approx(
        best["pv.power_kw"].iloc[24:].sum(), rel=1e-3
    )


def test_a_wrong_forecast_does_not_undo_the_plan(evenings):
    result = kept(run(evenings(1, {"forecast.load_error": 0.05, "forecast.pv_error": 0.2})))
    assert result.summary["unserved_kwh"] == 0
    assert result.summary["objective"] == approx(DAY_OPTIMUM, rel=3e-3)
    assert result.summary["network_redispatched_kwh"] < 1


@both
def test_every_kind_of_storage_serves_its_own_bus(evenings, study):
    stay = {"arrive": "2024-06-03T15:00:00", "depart": "2024-06-03T23:00:00"}
    stay |= {"arrival_kwh": 500, "departure_kwh": 400}
    car = {"name": "car", "bus": 17, "capacity_kwh": 900, "charge_kw": 400, "discharge_kw": 400}
    tank = {"name": "tank", "bus": 30, "max_kw": 200, "capacity_kwh": 600, "draw_kw": 60}
    lake = {"name": "lake", "bus": 16, "capacity_kwh": 900, "discharge_kw": 100, "inflow_kw": 5}
    keys = {"vehicle": [car | {"sessions": [stay]}], "tank": [tank], "reservoir": [lake]}
    keys["flexible_load"] = [{"name": "pump", "max_kw": 200, "energy_kwh": 600, "hours": "16-24"}]
    result = kept(study(evenings(1, keys, [("side", 32)])))
    peak = result.dispatch.iloc[19]
    assert result.summary["unserved_kwh"] == approx(0, abs=1e-6)
    assert peak["car.power_kw"] > 50
    assert (peak["tank.power_kw"], peak["pump.power_kw"]) == approx((0, 0), abs=1e-6)


@both
def test_a_unit_is_started_for_the_line_and_runs_its_least_time(site, study):
    unit = {"name": "diesel", "bus": 2, "min_kw": 300, "max_kw": 1500, "cost_per_kwh": 5}
    unit |= {"min_up_hours": 2, "start_ramp_kw": 300, "ramp_up_kw_per_hour": 400}
    result = kept(study(site([1000, 1000, 2500, 1000], network=WIDE, generator=[unit], agent=FAST)))
    assert result.dispatch["diesel.on"].tolist() == [0, 1, 1, 0]  # an hour early, to ramp up
    assert result.summary["unserved_kwh"] == 0


@both
def test_losses_are_not_invented_where_power_is_worth_less_than_nothing(evenings, study):
    prices = {"tariff.import_price": [-0.1] * 12 + [0.2] * 12, "tariff.export_price": -0.2}
    summary = kept(study(evenings(1, prices))).summary
    assert summary["penalty"] == 0


@both
def test_a_limit_that_nothing_can_meet_is_named_and_the_study_goes_on(site, study):
    sun = {"name": "pv", "bus": 2, "available_kw": [0, 3000, 3000], "curtailable": False}
    scenario = site([200] * 3, network=WIDE, pv=[sun], agent=FAST)
    said = 'no dispatch was found that keeps "line 1" within 100 %, first at 2023-07-03 01:00'
    with pytest.warns(ChronogridWarning, match=said):
        result = study(scenario)
    assert result.summary["network_hours_overloaded"] == 2
    assert result.summary["unserved_kwh"] == 0
    assert "proven_gap" not in result.summary


@both
def test_a_flow_that_diverges_while_planning_is_counted(site, study):
    summary = kept(study(site([1000, 90_000], network=WIDE, agent=FAST))).summary
    assert summary["network_planning_diverged_flows"] > 0
    assert summary["network_shed_kwh"] == approx(90_000 - 1900, abs=100)


@both
def test_what_no_source_reaches_is_left_out(site, net, study):
    pandapower.create_switch(net, 2, 1, "l", closed=False)
    sun = {"name": "pv", "bus": 2, "available_kw": 300}
    tables = {"pv": [sun], "battery": [battery("b", 2, initial_kwh=500)], "agent": FAST}
    with warnings.catch_warnings(action="ignore", category=ChronogridWarning):
        result = kept(study(site([1000] * 2, network=WIDE | {"net": net}, **tables)))
    assert result.dispatch["load.unserved_kw"].tolist() == approx([500] * 2)
    assert not result.dispatch[["pv.power_kw", "b.power_kw"]].to_numpy().any()
    assert result.matrix("network.price")["end"].isna().all()


def test_the_report_opens_with_the_dearest_limit(evenings, tmp_path):
    page = tmp_path / "page.html"
    chronogrid.write_report(chronogrid.schedule(evenings()), page)
    text = page.read_text(encoding="utf-8")
    assert "The dearest limit was the lower voltage limit at bus 31" in text
    assert "The price of power by bus" in text


def test_size_finds_the_bus_at_which_a_battery_helps(site):
    scenario = site(
        [500, 500, 2300],
        network=WIDE,
        battery=[battery("b", 0, capital_cost_per_kwh=1)],
        agent=FAST,
    )
    options = {"schedule": True, "foresight": False, "workers": 0}
    with warnings.catch_warnings(action="ignore", category=ChronogridWarning):
        sizing = chronogrid.size(scenario, {"battery.b.bus": (0, 2)}, **options)
    shed_kwh = {row["settings"]["battery.b.bus"]: row["unserved_kwh"] for row in sizing.rows}
    assert shed_kwh[0] > 300 and shed_kwh[1] == shed_kwh[2] == 0
    assert sizing.sizes["battery.b.bus"] in (1, 2)


def test_a_controller_gives_the_reactive_power_that_its_plan_counts_on(site):
    sun = {"name": "pv", "bus": 2, "available_kw": 1600}
    scenario = site(
        [200] * 2, network={"control": True, "max_voltage_pu": 1.03}, pv=[sun], agent=FAST
    )
    setpoints = chronogrid.Controller(scenario).decide(datetime(2023, 7, 3), {})
    assert setpoints["pv.extra_kvar"] == approx(
        -run(scenario).dispatch["network.reactive_kvar"].iloc[0]
    )
    json.dumps(setpoints)


@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.integers(0, 10**4).map(lambda seed: 3 * seed + 1))
def test_any_site_on_a_weak_net_passes_the_audit_and_no_run_beats_its_schedule(seed):
    scenario = chronogrid.load_scenario(on_network(random_case(seed), seed))
    with warnings.catch_warnings(action="ignore", category=ChronogridWarning):
        ran, planned = (study(scenario).summary for study in (run, chronogrid.schedule))
    assert ran["violations"] == planned["violations"] == []
    if not (ran["network_hours_outside_limits"] or ran["counted"]):
        assert planned["network_hours_outside_limits"] == 0
        assert planned["objective"] <= ran["objective"] + 5e-3 * abs(ran["objective"])
