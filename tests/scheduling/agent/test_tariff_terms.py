"""What a plan is charged for a window, against what the meter then bills."""

import json

import numpy as np
import pytest

import chronogrid
from chronogrid.components.meter import monthly_bills
from chronogrid.scheduling.agent.billing.tariff_terms import TariffOutlook, accepted_offers

BATTERY = {"name": "b", "capacity_kwh": 200, "charge_kw": 50, "discharge_kw": 50}
LOSSY = BATTERY | {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
CHARGES = {
    "contract_kw": 70,
    "contract_price": 5,
    "demand_price": 9,
    "ratchet": 0.9,
    "demand": [{"name": "evening", "price": 4, "hours": "18-22", "period": "day"}],
    "meter_minutes": 60,
}


def site(tariff, load_kw, start="2025-07-01", step_minutes=60, **sections):
    return chronogrid.load_scenario(
        {
            "time": {"start": start, "step_minutes": step_minutes, "steps": len(load_kw)},
            "load": {"power_kw": load_kw, "unserved_price": 1000},
            "grid": {},
            "tariff": tariff,
            "agent": {"method": "exact"},
        }
        | sections
    )


def peak_cost(terms, import_kw):
    highest_kw = terms.peaks["floor_kw"].copy()
    for peak, first, end, weight, offset_kw in terms.readings.tolist():
        assert 0 <= first < end <= len(import_kw)
        highest_kw[peak] = max(highest_kw[peak], offset_kw + weight * import_kw[first:end].sum())
    return terms.peaks["price"] @ (highest_kw - terms.peaks["floor_kw"])


def test_a_window_to_the_studys_end_is_charged_as_the_bill_is():
    generator = np.random.default_rng(1)
    grid_kw = generator.uniform(0, 120, 48)
    tariff = site(CHARGES, grid_kw, "2025-07-31T16:30", 15).tariff
    outlook = TariffOutlook(tariff)
    for step in range(len(grid_kw)):
        terms, gaps = outlook.window(grid_kw[step:], grid_kw[step:]), []
        assert (np.diff(terms.readings["first"]) >= 0).all()
        for _ in range(3):
            ahead_kw = generator.uniform(0, generator.uniform(0, 300), len(grid_kw) - step)
            bills = monthly_bills(tariff, np.append(grid_kw[:step], ahead_kw))
            gaps.append(sum(bill["demand"] for bill in bills) - peak_cost(terms, ahead_kw))
        assert gaps == pytest.approx([gaps[0]] * 3)  # what is owed already
        outlook.record(grid_kw[step])


def test_an_interval_that_the_window_cuts_is_read_on_its_mean_so_far():
    tariff = site(
        {"demand_price": 1, "demand_period": "day", "meter_minutes": 60}, [0] * 8, step_minutes=15
    ).tariff
    load_kw = np.array([10.0, 10, 10, 10, 30, 50])
    assert peak_cost(TariffOutlook(tariff).window(load_kw, load_kw), load_kw) == 40


def test_no_shaving_below_the_months_peak_until_the_first_clears_it():
    load_kw = np.full(72, 100.0)
    load_kw[[0, 36, 60]] = 300, 250, 250
    scenario = site(
        {"import_price": 1, "demand_price": 100}, load_kw, "2025-07-30", battery=[LOSSY]
    )
    result = chronogrid.simulate(scenario)
    assert result.dispatch["grid.power_kw"].iloc[[0, 36, 60]].tolist() == pytest.approx(
        [300, 250, 200]
    )
    assert result.tables["bills"]["demand"].tolist() == pytest.approx([30_000, 20_000])
    assert not result.summary["violations"]


def test_with_the_whole_study_in_view_a_run_costs_what_a_schedule_does():
    load_kw = np.random.default_rng(2).uniform(40, 120, 24)
    event = {"start": "2025-07-31T21:00", "hours": 2, "price": 8, "baseline_kw": 120}
    scenario = site(
        CHARGES | {"import_price": np.resize([1, 2, 3.0], 24)},
        load_kw,
        "2025-07-31T18:00",
        30,
        battery=[LOSSY | {"initial_kwh": 100}],
        bidding={"event": [event]},
    )
    ran, planned = chronogrid.simulate(scenario), chronogrid.schedule(scenario)
    assert ran.summary["cost"] == pytest.approx(planned.summary["cost"], rel=1e-4)
    assert ran.tables["ledger"]["payment"].sum() > 0
    assert ran.summary["violations"] == planned.summary["violations"] == []


def test_rules_see_the_tier_that_the_month_is_heading_for():
    tariff = site(
        {"import_price": 1, "tier": [{"above_kwh": 1000, "import_price": 3}]}, [0] * 744
    ).tariff
    for load_kw, price in (1.0, 1), (2.0, 3):
        window_kw = np.full(24, load_kw)
        assert set(TariffOutlook(tariff).window(window_kw, window_kw).import_price) == {price}


def test_virtual_prices_follow_the_load_in_the_window():
    bidding = {
        "offer": {"price": 5, "start": "13:00", "hours": 2},
        "utility": {"days": ["2025-07-02"]},
        "strategy": "virtual-prices",
        "virtual_price_spread": 2,
        "raise_baseline": True,
    }
    bidding["utility"]["baseline_days"] = 1
    periods = [
        {"name": "day", "hours": "9-18", "import_price": 4},
        {"name": "night", "import_price": 1},
    ]
    scenario = site({"period": periods}, np.arange(48.0), bidding=bidding)
    notices, load_kw = accepted_offers(scenario.bidding, scenario.load_kw), scenario.load_kw
    terms = TariffOutlook(scenario.tariff, scenario.bidding).window(load_kw, load_kw, notices)
    assert terms.import_price[12:16].tolist() == [4, 4, 1, 4]  # an ordinary day
    assert terms.import_price[36:40].tolist() == [4, 4.02, 6, 4]  # the event
    assert not len(terms.bids)


def test_an_outlook_goes_on_from_its_state():
    load_kw = np.random.default_rng(3).uniform(40, 120, 200)
    event = {"start": "2025-07-03T13:00", "hours": 4, "price": 8, "baseline_kw": 120}
    scenario = site(CHARGES, load_kw, bidding={"event": [event]})
    unbroken, resumed = (TariffOutlook(scenario.tariff, scenario.bidding) for _ in range(2))
    for step in range(63):
        unbroken.window(load_kw[step : step + 24], load_kw[step : step + 24])
        unbroken.record(load_kw[step])
    resumed.restore(json.loads(json.dumps(unbroken.state())))
    one, other = (outlook.window(load_kw[63:87], load_kw[63:87]) for outlook in (unbroken, resumed))
    assert all(np.array_equal(*parts) for parts in zip(one[:5], other[:5], strict=True))
    assert one.bids["floor_kw"] == load_kw[61:63].max()
