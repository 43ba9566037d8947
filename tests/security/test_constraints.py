import numpy as np
import pytest

import chronogrid
from chronogrid.tests.security.islands import CHEAP, DEAR, WAYS, island, solved

pytestmark = pytest.mark.filterwarnings("ignore:.*fast can prove only")
GAS = {"name": "gas", "max_kw": 100, "cost_per_kwh": 0.1}


def rule(terms, **keys):
    return [{"name": "rule", "terms": terms, "price": 5} | keys]


@pytest.mark.parametrize("way", WAYS)
def test_a_constraint_is_broken_where_that_is_cheaper(way):
    """A kWh of the dear unit costs 0.2 more, so only the higher price holds the limit."""
    limit = rule({"gas.power_kw": 1}, at_most=[30, 50])
    dear = DEAR | {"min_kw": 0, "cost_per_hour": 0}
    held = solved(island([60, 60], GAS, dear, constraint=limit), way)
    assert held.dispatch["gas.power_kw"].tolist() == pytest.approx([30, 50])
    broken = solved(
        island([60, 60], GAS, dear, constraint=[limit[0] | {"price": 0.1}]), way
    ).summary
    assert broken["penalty_by_kind"]["constraints"] == pytest.approx(4)
    assert broken["constraints"]["rule"]["periods_broken"] == 2


@pytest.mark.parametrize("way", WAYS)
def test_one_of_several_like_units_can_be_named(way):
    escort = rule({"cheap_2.on": 1, "dear.on": -1}, at_least=0, price=1000)
    scenario = island(
        [50] * 3, CHEAP | {"count": 2}, DEAR | {"must_run": [0, 1, 0]}, constraint=escort
    )
    summary = (result := solved(scenario, way)).summary
    assert result.dispatch["cheap_2.on"].iloc[1] == 1
    assert summary["objective"] == pytest.approx(6 + 12 + 6)


@pytest.mark.parametrize("way", WAYS)
def test_terms_reach_the_grid_stored_energy_a_flexible_load_and_the_load(way):
    scenario = island(
        [40] * 4,
        grid={"co2_kg_per_kwh": 0.5},
        tariff={"import_price": [0.1, 0.2, 0.3, 0.4]},
        battery=[{"capacity_kwh": 50, "initial_kwh": 50}],
        flexible_load=[{"max_kw": 30, "energy_kwh": 30, "hours": "00:00-04:00"}],
        constraint=[
            {"name": "a", "terms": {"battery.stored_kwh": 1}, "at_least": 40, "price": 9},
            {
                "name": "b",
                "terms": {"flexible_load.power_kw": 1, "load.power_kw": -0.5},
                "at_most": 0,
                "price": 9,
            },
            {"name": "c", "terms": {"co2_kg_per_h": 1}, "at_most": 27.5, "price": 9},
        ],
    )
    result = solved(scenario, way)
    assert result.dispatch["grid.power_kw"].tolist() == pytest.approx([55, 55, 40, 30])
    assert result.summary["penalty"] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("way", WAYS)
def test_a_daily_bound_starts_afresh_at_midnight(way):
    least = rule({"dear.power_kw": 1}, at_least=300, over="day")
    result = solved(
        island([60] * 48, GAS, DEAR | {"min_kw": 0, "cost_per_hour": 0}, constraint=least), way
    )
    assert result.dispatch["dear.power_kw"].to_numpy().reshape(2, 24).sum(axis=1) == pytest.approx(
        300
    )


@pytest.mark.parametrize("way", WAYS)
def test_a_quota_is_kept_for_the_day_on_which_it_is_worth_most(way):
    """Gas for one day of five. Spent at once, or evenly, it would save a third or half as much."""
    prices = np.repeat([0.2, 0.2, 0.2, 0.4, 0.2], 24).tolist()
    quota = rule({"gas.power_kw": 1}, at_most=1200, over="study")
    scenario = island([50] * 120, GAS, grid={}, tariff={"import_price": prices}, constraint=quota)
    assert solved(scenario, way).summary["objective"] == pytest.approx(960 + 120)


@pytest.mark.parametrize("way", WAYS)
def test_a_cap_on_curved_fuel_is_held_and_nearly_used_up(way):
    diesel = GAS | {
        "fuel_l_per_hour": 2,
        "fuel_l_per_kwh": 0.2,
        "fuel_l_per_kw2h": 1e-3,
        "min_kw": 20,
    }
    cap = rule({"co2_kg_per_h": 1}, at_most=180, over="study")
    scenario = island([80] * 6, diesel, DEAR | {"min_kw": 0}, constraint=cap)
    assert 178 < solved(scenario, way).summary["co2_kg"] <= 180 + 1e-3


@pytest.mark.parametrize("way", WAYS)
def test_a_generators_name_stands_for_all_its_units(way):
    limit = rule({"gas.power_kw": 1}, at_most=30)
    scenario = island([60], GAS | {"count": 3}, DEAR, constraint=limit)
    assert solved(scenario, way).dispatch["dear.power_kw"].tolist() == pytest.approx([30])


@pytest.mark.filterwarnings("ignore:.*what a car leaves with")
@pytest.mark.parametrize("way", WAYS)
def test_a_car_is_kept_ready_to_leave_early(way):
    """It takes 10 kWh at once, and leaves the rest for the cheap last hour."""
    session = {"arrive": "2025-03-03T00:00:00", "depart": "2025-03-03T03:00:00"}
    car = {"name": "car", "capacity_kwh": 50, "charge_kw": 20}
    car["sessions"] = [session | {"arrival_kwh": 10, "departure_kwh": 35}]
    ready = rule({"car.stored_kwh": 1}, at_least=[20, 20, 20, 0])
    tariff = {"import_price": [0.3, 0.2, 0.1, 0.1]}
    result = solved(island([0] * 4, grid={}, tariff=tariff, vehicle=[car], constraint=ready), way)
    assert result.dispatch["car.stored_kwh"].tolist() == pytest.approx([20, 20, 35, 0])
    assert result.summary["objective"] == pytest.approx(3 + 1.5)


@pytest.mark.parametrize("way", WAYS)
def test_a_reservoir_is_drawn_down_for_a_flood(way):
    lake = {"name": "lake", "capacity_kwh": 500, "initial_kwh": 400, "inflow_kw": 30}
    flood = rule({"lake.stored_kwh": 1}, at_most=[500, 100, 100])
    scenario = island([10] * 3, reservoir=[lake | {"discharge_kw": 20}], constraint=flood)
    assert solved(scenario, way).summary["objective"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"at_least": [50, 150]}, r"in the step from 2025-03-03 01:00 .* 100 at most"),
        ({"at_least": 250, "over": "day"}, "200 at most"),
        ({"at_most": -1}, "0 at least"),
    ],
)
def test_a_constraint_beyond_the_ratings_gets_a_warning(keys, message):
    with pytest.warns(chronogrid.ChronogridWarning, match=message):
        island([50, 50], GAS, constraint=rule({"gas.power_kw": 1}, **keys))


def test_a_month_is_billed_beside_a_constraint():
    """Both are links of one problem."""
    tariff = {"import_price": 0.2, "minimum_charge": 5000}
    limit = rule({"grid.power_kw": 1}, at_most=30)
    scenario = island([50] * 24, GAS, grid={}, tariff=tariff, constraint=limit)
    for way in WAYS:
        assert solved(scenario, way).dispatch["grid.power_kw"].to_numpy() == pytest.approx(30)


def test_dots_need_no_quotes_and_absent_equipment_counts_as_nothing():
    terms = {"gas": {"power_kw": 1}, "battery.power_kw": 1}
    scenario = island([50], GAS, battery=[{"capacity_kwh": 0}], constraint=rule(terms, at_most=9))
    assert scenario.constraints[0].terms == {"gas.power_kw": 1}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"terms": {"gaz.power_kw": 1}},
            r'constraint "rule": terms names "gaz.power_kw".*"gas.power_kw"',
        ),
        ({"terms": {"gas.stored_kwh": 1}}, "no column"),
        ({"terms": {"gas.on": "one"}}, "must be a number"),
        ({"at_most": None}, "has no bound"),
        ({"at_least": 10}, "at_least is above at_most"),
        ({"at_most": [1, 2], "over": "day"}, "is a series"),
        ({"price": None}, "price is missing"),
        ({"over": "week"}, "over"),
    ],
)
def test_a_constraint_that_cannot_be_meant_is_refused(keys, message):
    with pytest.raises(chronogrid.InputError, match=message):
        island([50, 50], GAS, constraint=[rule({"gas.on": 1}, at_most=9)[0] | keys])
