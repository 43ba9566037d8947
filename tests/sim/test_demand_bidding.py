"""The utility, from offer to settlement. July 2025 begins on a Tuesday."""

import json

import numpy as np
import pytest

import chronogrid
from chronogrid.analysis.audit.billing import audit_bill, derive_ledger
from chronogrid.errors import InputError
from chronogrid.sim.utility import UtilitySim

OFFER = {"price": 10, "start": "13:00", "hours": 4}
LISTED = {"start": "2025-07-07T09:00", "hours": 2, "price": 3, "baseline_kw": 160}


def site(load_kw, utility, offer=OFFER, tariff=(), events=(), **sections):
    return chronogrid.load_scenario(
        {
            "time": {"start": "2025-07-01", "steps": len(load_kw)},
            "load": {"power_kw": load_kw, "unserved_price": 1000},
            "grid": {},
            "tariff": {"import_price": 1, **dict(tariff)},
            "bidding": {"offer": offer, "utility": utility, "event": list(events)},
            "agent": {"method": "exact"},
        }
        | sections
    )


def july(peak_kw_by_day, days=31):
    """100 kW, with a peak at 14:00 of 300 kW plus the date, and a higher one outside the window."""
    load_kw = np.full((days, 24), 100.0)
    load_kw[:, 14] = [peak_kw_by_day.get(day, 300 + day) for day in range(1, days + 1)]
    load_kw[:, 17] = 900
    return load_kw.ravel()


def dates(*days):
    return [f"2025-07-{day:02}" for day in days]


def drive(scenario, resume_every=None):
    """The utility alone on the load: its ledger by day, and the notices known at each step."""
    ledger, notices = [], []

    def started():
        utility = UtilitySim()
        utility.scenario, utility.log = scenario, lambda _, **row: ledger.append(row)
        return utility, utility.prepare()

    utility, outputs = started()
    for step, load_kw in enumerate(scenario.load_kw.tolist()):
        if resume_every and step % resume_every == 0:
            state, (utility, _) = json.dumps(utility.state()), started()
            utility.restore(step, json.loads(state))
        notices.append(outputs["notices"])
        outputs = utility.advance(step, {"metered_kw": load_kw})
    derived = derive_ledger(scenario.bidding, scenario.load_kw)
    assert ledger == [pytest.approx(row, nan_ok=True) for row in derived]
    return {int(row["start"][8:10]): row for row in ledger}, notices


def test_a_month_worked_by_hand():
    scenario = site(
        july({9: 200, 11: 257, 22: 267.4, 23: 400}),
        {"days": dates(3, 9, 11, 22, 23)},
        tariff={"extra_holidays": dates(17)},
    )
    result = chronogrid.simulate(scenario, method="load-following")
    ledger = result.tables["ledger"]
    assert ledger["outcome"].value_counts().to_dict() == {
        "refused: not needed": 17,  # of 23 weekdays, one a holiday
        "accepted": 4,
        "refused: no baseline": 1,  # the 3rd has two days before it
    }
    settled = ledger[ledger["outcome"] == "accepted"]
    assert settled[["baseline_kw", "reduction_kw", "payment"]].to_numpy() == pytest.approx(
        np.array(
            [
                [304.8, 104.8, 4192],  # the 9th, from the 2nd, 3rd, 4th, 7th and 8th
                [306.4, 49.4, 0],  # the 11th, from the 3rd, 4th, 7th, 8th and 10th: too little
                [316.8, 49.4, 0],  # the 22nd, from the 14th, 15th, 16th, 18th and 21st
                [316.8, -83.2, 0],  # the 23rd, from the same days: no penalty
            ]
        )
    )
    assert result.summary["cost"] == pytest.approx(scenario.load_kw.sum() - 4192)
    assert result.summary["violations"] == []


def test_the_baseline_skips_an_event_day_and_reaches_further_back():
    ledger, _ = drive(site(july({10: 100}), {"days": dates(10, 15)}))
    assert ledger[15]["baseline_kw"] == pytest.approx(300 + (7 + 8 + 9 + 11 + 14) / 5)


def test_a_listed_event_keeps_its_baseline_and_its_day_is_skipped():
    ledger, notices = drive(site(july({}), {"days": dates(9)}, events=[LISTED]))
    assert (ledger[7]["outcome"], ledger[7]["payment"]) == ("listed", 3 * 2 * 60)
    assert ledger[9]["baseline_kw"] == pytest.approx(300 + (1 + 2 + 3 + 4 + 8) / 5)
    assert not any(notices[: 7 * 24])


def test_exactly_the_minimum_reduction_is_paid():
    ledger, _ = drive(site(july({8: 253.4}), {"days": dates(8)}))
    assert ledger[8]["payment"] == pytest.approx(50 * 40)


def test_a_month_has_at_most_36_hours_of_events():
    utility = {"marginal_cost": 10, "initial_baseline_kw": 500}
    ledger, _ = drive(site(july({}), utility))
    outcomes = [row["outcome"] for row in ledger.values()]
    assert outcomes == ["accepted"] * 9 + ["refused: monthly hours"] * 14
    first_of_august = drive(site(july({}, 32), utility))[0][1]
    assert (first_of_august["start"], first_of_august["outcome"]) == (
        "2025-08-01T13:00",
        "accepted",
    )


def test_the_initial_baseline_stands_in_for_missing_days():
    ledger, _ = drive(site(july({}), {"days": dates(3), "initial_baseline_kw": 500}))
    assert ledger[3]["baseline_kw"] == pytest.approx((3 * 500 + 301 + 302) / 5)


def test_the_price_is_held_against_the_windows_mean_marginal_cost():
    cost = np.zeros((31, 24))
    cost[8, 13:17], cost[9, 13:17] = [4, 12, 12, 12], [3, 12, 12, 12]
    ledger, _ = drive(site(july({}), {"marginal_cost": cost.ravel()}))
    assert [ledger[day]["outcome"] for day in (9, 10)] == ["accepted", "refused: price"]


def test_a_drawn_cost_follows_the_seed_and_keeps_its_mean():
    scenario = site([0] * 8760, {"mean_cost": 8})
    one, same, other = (scenario.with_seed(n).bidding.programme.marginal_cost for n in (1, 1, 2))
    assert (one == same).all() and (one != other).all()
    assert one.mean() == pytest.approx(8, rel=0.08)
    assert np.log(one).std() == pytest.approx(0.25, rel=0.15)


def test_a_notice_comes_at_18_the_day_before_and_follows_the_meter():
    load_kw = np.repeat(np.arange(1.0, 10), 24)
    _, notices = drive(site(load_kw, {"days": dates(8)}, OFFER | {"start": "18:00"}))
    known = [step for step, open_now in enumerate(notices) if open_now]
    assert known == list(range(6 * 24 + 18, 7 * 24 + 22))
    # The last of the five windows is still to come when the notice goes out.
    assert [notices[step][0]["baseline_kw"] for step in (known[3], known[4])] == [2.5, 3.4]


def test_the_utility_goes_on_from_a_checkpoint_at_any_step():
    scenario = site(july({9: 100}, 12), {"days": dates(9, 10)}, events=[LISTED])
    assert repr(drive(scenario, resume_every=1)) == repr(drive(scenario))


@pytest.fixture(scope="module")
def small_site():
    battery = {"name": "b", "capacity_kwh": 200, "charge_kw": 100, "discharge_kw": 100}
    return site(
        [200] * 40,
        {"days": dates(2), "baseline_days": 1},
        OFFER | {"hours": 2},
        battery=[battery | {"charge_efficiency": 0.9}],
    )


@pytest.mark.parametrize("study", [chronogrid.simulate, chronogrid.schedule])
def test_the_battery_is_filled_for_an_event(small_site, study):
    result = study(small_site)
    assert result.tables["ledger"]["payment"].tolist() == pytest.approx([0, 10 * 2 * 100])
    assert result.summary["violations"] == []


def test_the_agent_learns_of_an_event_only_at_its_notice(small_site):
    settings = {"agent.horizon_hours": 48, "battery.b.charge_kw": 5, "bidding.min_reduction_kw": 10}
    scenario = small_site.with_settings(settings)
    charging = chronogrid.simulate(scenario).dispatch["b.power_kw"].to_numpy() < -1e-6
    assert np.flatnonzero(charging).tolist() == list(range(18, 37))


def test_the_audit_objects_to_a_wrong_bill_or_ledger(small_site):
    result = chronogrid.simulate(small_site)
    grid_kw = result.dispatch["grid.power_kw"].to_numpy()
    tables = {name: result.tables[name].to_dict("records") for name in ("bills", "ledger")}
    assert audit_bill(small_site, grid_kw, tables)[1] == []
    tables["ledger"][1]["baseline_kw"] += 1
    tables["bills"][0]["demand"] += 0.01
    bills, ledger = audit_bill(small_site, grid_kw, tables)[1]
    assert "2025-07: demand" in bills and "2025-07-02T13:00: baseline_kw" in ledger
    assert "0 rows were recorded" in audit_bill(small_site, grid_kw, {"bills": []})[1][0]


def test_payments_on_a_raised_baseline_are_reported_apart(small_site):
    grid_kw = np.array([200.0] * 24 + [100] * 16)
    raising = small_site.with_settings({"bidding.raise_baseline": True})
    assert audit_bill(small_site, grid_kw, {})[0]["bidding"] == -2000
    assert audit_bill(raising, grid_kw, {})[0]["bidding_on_raised_baseline"] == -2000


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bidding.offer.hours": 3}, "hours is 3"),
        ({"bidding.offer.price": 11}, "above utility.max_price"),
        ({"bidding.offer.start": "23:00"}, "pass midnight"),
        ({"bidding.utility.mean_cost": 5}, "needs one rule"),
        ({"bidding.utility": None}, r"Add \[bidding.utility\]"),
        ({"bidding.event": [LISTED]}, "2025-07-07T09:00 do not lie within the study"),
    ],
)
def test_a_mistake_is_named(small_site, settings, message):
    with pytest.raises(InputError, match=message):
        small_site.with_settings(settings)


def test_the_factory_runs_every_kind_of_equipment_through_an_event():
    settings = {"time.start": "2025-07-01T10:00", "time.steps": 32}
    settings |= {"bidding.utility": {"days": dates(1), "initial_baseline_kw": 850}}
    result = chronogrid.simulate(chronogrid.load_scenario("factory", settings))
    for name in "wind", "pv", "battery", "genset_1", "grid":
        assert result.dispatch[f"{name}.power_kw"].max() > 0
    assert result.tables["ledger"]["payment"].item() > 0
    assert result.summary["violations"] == []
