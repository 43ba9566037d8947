"""The parts of `dsm` and `idp-hdsm`, each against figures worked by hand."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

from chronogrid.scenarios.load import load_scenario
from chronogrid.scheduling.agent.window import whole_problem
from chronogrid.scheduling.papers import commitment, direct_search, dsm, idp_hdsm
from chronogrid.scheduling.papers.fitness import PENALISED, decode
from chronogrid.scheduling.problem import make_units

BATTERY = {"capacity_kwh": 10, "initial_kwh": 5, "final_kwh": 5}
CHANCE = np.random.default_rng(0)


def idp(scenario, **options):
    return idp_hdsm.search(whole_problem(scenario), idp_hdsm.Options(**options), CHANCE)


def test_steps_shrink_as_in_the_bidding_papers_table(small_site):
    site = small_site([1], battery=[{"capacity_kwh": 180}])
    sizes = direct_search.step_sizes(site, dsm.Options(), 180, 0.01)
    assert list(sizes) == approx([18, 3.6, 0.72, 0.144, 0.0288, 0.00576])


def test_three_states_keep_to_the_limits_and_the_final_energy(small_site):
    site = small_site([1] * 4, battery=[BATTERY], grid={})
    states = direct_search.three_states(site, np.array([5.0, 9, 1, 5]), np.full(4, 10.0), 2)
    assert states.tolist() == [[5, 7, 3], [9, 9, 7], [1, 3, 1], [5, 5, 5]]


def test_the_programme_finds_the_cheapest_of_all_paths():
    costs, states = np.random.default_rng(1).random((5, 3, 3)), np.tile(np.arange(3.0), (5, 1))

    def total(path):
        return costs[range(5), (0, *path[:-1]), path].sum()

    best = min(product(range(3), repeat=5), key=total)
    assert direct_search.cheapest_path(states, costs).tolist() == list(best)
    costs[:, 0, 0] = 0
    assert direct_search.cheapest_path(states, costs) is None


def test_one_iteration_moves_energy_across_many_steps(small_site):
    site = small_site([9] * 4, battery=[BATTERY], grid={}, tariff={"import_price": [1, 2, 3, 4]})
    assert dsm.improve(site, np.full(4, 5.0), 2.0).tolist() == [7, 7, 7, 5]


def test_virtual_prices_share_out_a_demand_charge_by_height(small_site):
    site = small_site([8, 8, 7, 2], grid={}, tariff={"demand_price": 30, "demand_period": "day"})
    virtual = np.zeros(4)
    dsm.share_out(site, decode(site, PENALISED, np.zeros(4))[0], 1.0, np.empty(1), virtual)
    shares = np.exp([0, 0, -1, -6])
    assert virtual == approx(30 * shares / (shares.sum() + np.exp(-8)))


def test_dsm_levels_the_import_through_a_bid(small):
    event = {"start": "2023-07-03T00:00:00", "hours": 3, "price": 5, "baseline_kw": 20}
    scenario = small(
        [20, 18, 19, 5],
        battery=[{"capacity_kwh": 9, "initial_kwh": 9}],
        grid={},
        tariff={"import_price": 1},
        bidding={"min_reduction_kw": 3, "event": [event]},
    )
    plan = dsm.search(whole_problem(scenario), dsm.Options(), CHANCE).plan
    assert plan.grid_kw == approx([16, 16, 16, 5], abs=0.01)


def test_several_starts_take_different_steps(small):
    problem = whole_problem(
        small([9, 9], battery=[BATTERY], grid={}, tariff={"import_price": [1, 2]})
    )
    # The optimum stores 5 kWh more. With a single level, only the second start's step lands on it.
    steps = {"first_step_kwh": 10, "reduction_factor": 4, "resolution_kwh": 10, "start": "idle"}
    one, two = (dsm.search(problem, dsm.Options(starts=n, **steps), CHANCE) for n in (1, 2))
    assert (one.levels[1].step_kwh, one.plan.objective) == (10, 27)
    assert (two.levels[1].step_kwh, two.plan.objective) == (5, 22)


@pytest.mark.parametrize(("paths", "saved"), [(1, [[0], [3], [5]]), (2, [[0, 2], [3, 6], [5, -1]])])
def test_idp_saves_different_commitments_not_only_the_cheapest(paths, saved):
    # The three cheapest tries all lead to commitment 7, and two of them are the same path.
    commitments, parents = np.array([7, 7, 7, 4, 7, 9, 4, 1]), np.array([0, 0, 1, 0, 2, 0, 1, 0])
    found = np.full((3, paths), -1)
    commitment.select(commitments, parents, found)
    assert found.tolist() == saved


def test_a_second_path_gets_round_a_minimum_up_time(small):
    # `slow` is needed in hour 2 only. Starting it in hour 1 costs a little more than in hour 2,
    # so one path a state drops that start, and then cannot stop it when the load falls away.
    units = [
        {"name": "base", "max_kw": 10, "cost_per_kwh": 1, "cost_per_hour": 1},
        {"name": "slow", "min_kw": 5, "max_kw": 10, "cost_per_kwh": 2, "min_up_hours": 2},
    ]
    scenario = small([10, 20, 1], generator=units)
    one, two = (idp(scenario, paths_per_state=paths).plan for paths in (1, 2))
    assert (one.unit_on[:, 1].tolist(), one.objective) == (
        [False, True, True],
        approx(452, abs=1e-3),
    )
    assert (two.unit_on[:, 1].tolist(), two.objective) == (
        [True, True, False],
        approx(49, abs=1e-3),
    )


def test_identical_units_are_counted_and_the_range_limits_switches(small):
    units = [{"name": "a", "count": 3, "max_kw": 5}, {"name": "b", "max_kw": 6, "cost_per_kwh": -1}]
    records = whole_problem(small([1], generator=units)).units
    assert len(commitment.make_fleet(records, 2, 100).moves) == 4 * 2
    narrow = commitment.make_fleet(records, 1, 100)
    assert narrow.moves[: narrow.relative_moves].tolist() == [
        [0, 0],
        [1, 0],
        [2, 0],
        [3, 0],
        [0, 1],
    ]
    assert narrow.moves[narrow.relative_moves :].tolist() == [[0, 1], [1, 1], [2, 1], [3, 1]]


@pytest.mark.parametrize(
    ("count", "moves"), [(10, 1 + 10 + 45 + 120), (30, 1 + 30 + 435), (60, 61)]
)
def test_the_default_range_narrows_for_a_large_fleet(count, moves):
    units = make_units(count, max_kw=np.arange(1, count + 1))
    assert commitment.make_fleet(units, None, 10**6).relative_moves == moves


def test_the_dispatch_ends_at_equal_incremental_costs(small):
    units = [
        {"name": "a", "max_kw": 100, "cost_per_kwh": 1, "cost_per_kw2h": 0.01},
        {"name": "b", "max_kw": 100, "cost_per_kwh": 2, "cost_per_kw2h": 0.02},
    ]
    assert idp(small([110], generator=units)).plan.unit_kw[0] == approx([90, 20], abs=0.01)


@pytest.mark.parametrize(
    ("tables", "wind_kw"),
    [
        ({}, [10, 70]),  # the unit's minimum
        ({"limits": {"wind_share": 0.4}}, [10, 40]),
        ({"limits": {"wind_fluctuation": True}}, [10, 40]),  # rising by 30 leaves 30 to fall
        ({"reserve": {"up": {"kw": 20, "renewable_fraction": 0.2}}}, [10, 25]),
        ({"reserve": {"down": {"renewable_fraction": 0.4}}}, [10, 50]),
    ],
)
def test_each_rule_bounds_the_wind_used(small, tables, wind_kw):
    unit = {"min_kw": 30, "max_kw": 200, "cost_per_kwh": 1, "max_reserve_kw": 25}
    if "reserve" in tables:
        tables = {"reserve": tables["reserve"] | {"shortfall_price": 50}}
    scenario = small([100, 100], generator=[unit], wind=[{"available_kw": [10, 90]}], **tables)
    assert idp(scenario).plan.plant_kw.ravel() == approx(wind_kw)


def test_the_first_trajectory_levels_the_load_net_of_wind(small_site):
    site = small_site([8, 10, 12], battery=[BATTERY], wind=[{"available_kw": [1, 0, 2]}])
    assert idp_hdsm.level_load(site, [1.0, 0.2]) == approx([7, 6, 5])


def test_a_later_round_recommits_for_the_moved_battery(cases):
    found = idp(load_scenario(cases / "penghu_1.toml"))
    costs = [level.cost for level in found.levels]
    assert costs == sorted(costs, reverse=True)
    assert costs[0] > costs[-1] == found.history[0] > found.history[1]
    assert found.history[-1] == found.history[-2] == approx(found.plan.objective)
