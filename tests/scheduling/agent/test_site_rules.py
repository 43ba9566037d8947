"""Flexible loads, batteries' rules and the grid's series, in every method and in the audit."""

import numpy as np
import pytest
from pytest import approx

import chronogrid
from chronogrid import InputError

RULES = ["load-following", "cycle-charging", "npb"]
CAR = {"name": "car", "max_kw": 4, "energy_kwh": 10, "hours": "22:00-03:00"}
GRID = {"grid": {}, "tariff": {"import_price": 1}}


def both(scenario, method):
    results = [chronogrid.schedule(scenario, method=method)]
    results.append(chronogrid.simulate(scenario, method=method, engine="direct"))
    assert [result.summary["violations"] for result in results] == [[], []]
    return results


def night(small, **tables):
    tables = {"flexible_load": [CAR], **GRID, **tables}
    return small([1] * 7, start="2023-07-03T21:00:00", **tables)


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_serves_a_flexible_load_as_early_as_it_can(small, rule):
    scenario = night(small, grid={"import_limit_kw": [9, 3, 9, 9, 9, 9, 9]})
    for result in both(scenario, rule):
        assert result.columns["car.power_kw"] == approx([0, 2, 4, 4, 0, 0, 0], abs=1e-6)


def test_what_was_received_carries_over_and_later_prices_count(small, method):
    tariff = {"import_price": [1, 2, 5, 4, 1, 3, 1]}
    for result in both(night(small, tariff=tariff, agent={"horizon_hours": 2}), method):
        assert result.columns["car.power_kw"] == approx([0, 4, 0, 0, 4, 2, 0], abs=1e-6)


@pytest.mark.parametrize("method", ["fast", "exact", *RULES])
def test_what_is_missing_at_the_spans_end_is_unserved(small, method):
    for result in both(night(small, grid={"import_limit_kw": 2}), method):
        summary = result.summary
        assert (summary["unserved_kwh"], summary["penalty"]) == (approx(5), approx(5000))
        assert summary["energy_kwh"]["load"] == approx(17)


def test_a_span_that_the_study_cuts_owes_its_share(small):
    scenario = small([1] * 23, start="2023-07-03T01:00:00", flexible_load=[CAR], **GRID)
    assert scenario.flexible_loads[0].spans == ((0, 2, 4.0), (21, 23, 4.0))


def test_spans_follow_the_wall_clock():
    time = {"start": "2025-03-29T12:00:00", "steps": 24, "timezone": "Europe/Berlin"}
    load = {"power_kw": 1, "unserved_price": 10}
    car = CAR | {"hours": "22:30-05:00"}
    (found,) = chronogrid.load_scenario(
        {"time": time, "load": load, "flexible_load": [car]}
    ).flexible_loads
    assert found.most_kw[found.most_kw > 0].tolist() == [2, 4, 4, 4, 4, 4]


def test_energy_that_cannot_fit_is_refused(small):
    with pytest.raises(InputError, match=r'"car".*energy_kwh is 21, but 20 kWh is the most'):
        night(small, flexible_load=[CAR | {"energy_kwh": 21}])
    with pytest.raises(InputError, match="lies in two days' spans"):
        small([1] * 3, step_minutes=1440, flexible_load=[CAR], **GRID)


def test_a_policy_sets_a_flexible_load_or_leaves_it(small):
    def last_moment(seen):
        car = seen.flexible_loads["car"]
        return {"car": max(car.owed_kwh - 4 * (car.hours_left - 1), 0) if car.owed_kwh else 0}

    for policy, powers_kw in (
        (last_moment, [0, 0, 0, 2, 4, 4, 0]),
        (lambda _: {}, [0, 4, 4, 2, 0, 0, 0]),
    ):
        result = chronogrid.simulate(night(small), method=policy)
        assert result.columns["car.power_kw"] == approx(powers_kw)
        assert result.summary["cost"] == approx(17)


@pytest.mark.parametrize("rule", RULES)
def test_the_rules_keep_the_backup(cases, rule):
    for result in both(chronogrid.load_scenario(cases / "site/backup_energy.toml"), rule):
        assert result.summary["penalty"] == 0
        assert result.columns["battery.stored_kwh"][:5].min() == approx(4)


def site(small, **keys):
    battery = {"name": "b", "capacity_kwh": 20, "initial_kwh": 10, "power_kw": 8, **keys}
    tariff = {"import_price": [1, 9], "export_price": [0.5, 8]}
    pv = [{"available_kw": [2, 1]}]
    return small([1, 1], battery=[battery], pv=pv, grid={"export_limit_kw": 20}, tariff=tariff)


def test_a_battery_that_may_not_export_serves_the_load_while_pv_is_sold(small, method):
    for result in both(site(small, discharge_to_grid=False), method):
        assert result.columns["grid.power_kw"] == approx([-2, -1], abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "asked_kw", "given_kw"),
    [
        ({"charge_from_grid": False}, -8, [-2, -1]),
        ({"discharge_to_grid": False}, 8, [1, 1]),
        ({"backup_kwh": 7}, 8, [3, 0]),
    ],
)
def test_the_bus_holds_a_policy_to_the_rule_and_the_audit_catches_a_table(
    small, keys, asked_kw, given_kw
):
    held, free = (
        chronogrid.simulate(site(small, **each), method=lambda _: {"b": asked_kw}, engine="direct")
        for each in (keys, {})
    )
    assert (held.columns["b.power_kw"], held.summary["violations"]) == (approx(given_kw), [])
    found = chronogrid.audit(held.scenario, free.dispatch)
    assert [finding.rule for finding in found.violations] == list(keys)


@pytest.mark.parametrize(
    ("powers_kw", "rule"),
    [
        ([2, 4, 4, 2, 0, 0, 0], "hours"),
        ([0, 6, 4, 0, 0, 0, 0], "max_kw"),
        ([0, 4, 4, 4, 0, 0, 0], "energy_kwh"),
    ],
)
def test_the_audit_catches_a_flexible_load(small, powers_kw, rule):
    scenario = night(small)
    table = chronogrid.schedule(scenario).dispatch.copy()
    table["car.power_kw"], table["grid.power_kw"] = powers_kw, np.add(powers_kw, 1)
    assert [finding.rule for finding in chronogrid.audit(scenario, table).violations] == [rule]


@pytest.mark.parametrize(("key", "net_kw"), [("import_limit_kw", 4), ("export_limit_kw", -4)])
def test_the_grids_series_bind_step_by_step(small, key, net_kw):
    grid = {"export_limit_kw": 9, "co2_kg_per_kwh": [0.5, 0.25]}
    tariff = {"import_price": 1, "export_price": 0.5}
    free = small([6, 6], pv=[{"available_kw": 6 - net_kw}], grid=grid, tariff=tariff)
    result = chronogrid.schedule(free)
    assert result.summary["co2_kg"] == approx(0.75 * max(net_kw, 0))
    found = chronogrid.audit(free.with_settings({f"grid.{key}": [5, 3]}), result.dispatch)
    assert [(one.rule, one.first_step) for one in found.violations] == [(key, 1)]


def test_a_papers_method_says_what_it_cannot_keep(small):
    with pytest.raises(InputError, match='"rcga" cannot express a flexible load'):
        chronogrid.schedule(night(small), method="rcga")


def test_the_home_runs_alike_on_both_engines():
    home = chronogrid.load_scenario("home", {"time.steps": 72, "forecast.load_error": 0.2})
    one, other = (chronogrid.simulate(home, engine=engine) for engine in ("mosaik", "direct"))
    assert one.dispatch.equals(other.dispatch)
    assert (one.summary["violations"], one.summary["unserved_kwh"]) == ([], 0)
