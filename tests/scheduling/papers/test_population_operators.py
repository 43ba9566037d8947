"""The operators that set the population methods apart, each against figures worked by hand."""

import numpy as np
import pytest
from pytest import approx

from chronogrid.scheduling.agent.window import whole_problem
from chronogrid.scheduling.papers import abc, cnpso, ga, inpso, msm, pso_iw, rcga, swarm
from chronogrid.scheduling.papers.fitness import FOLLOWING, PENALISED, REPAIRED, decode
from chronogrid.scheduling.papers.population import Judge

BATTERY = {"capacity_kwh": 10, "initial_kwh": 5, "charge_kw": 2, "discharge_kw": 3}
GRID = {"grid": {}, "tariff": {"import_price": 1}}


def moved(weights, velocity=0.0, top_speed=np.inf):
    """A particle at 0 with its own best at 1, the swarm's at 4, and another's at 2 and at -2."""
    own_best = np.array([[1.0, 1.0], [2.0, -2.0]])
    endless = np.full(2, np.inf)
    flock = swarm.Swarm(
        np.zeros((2, 2)),
        np.full((2, 2), velocity),
        own_best,
        -endless,
        endless,
        np.full(2, top_speed),
    )
    halves = np.full((2, 3, 2), swarm.DRAW_LEVELS // 2, np.uint16)
    swarm.move(flock, np.array([4.0, 4.0]), weights, swarm.Draws(halves, np.array([1, 0])), 0, 1)
    return flock.positions[0].tolist()


def test_pso_iw_inertia_falls_in_a_straight_line():
    weights = pso_iw.weights(pso_iw.Options(iterations=5))
    assert [one.inertia for one in weights] == approx([0.7, 0.6, 0.5, 0.4, 0.3])
    # 0.7 × 10 + 1.2 × ½ × 1 + 0.8 × ½ × 4, whatever the other particle does
    assert moved(weights[0], velocity=10.0) == approx([9.2, 9.2])


def test_cnpso_is_drawn_to_another_particle_less_and_less():
    weights = cnpso.weights(cnpso.Options(iterations=7))
    assert [one.another for one in weights] == approx([0.35, 0.3, 0.25, 0.2, 0.15, 0.1, 0.05])
    assert moved(weights[1]) == approx([2.2 + 0.3, 2.2 - 0.3])


def test_inpso_is_repelled_only_where_the_other_lies_towards_the_best():
    weights = inpso.weights(inpso.Options(iterations=7), judged=True)
    assert moved(weights[1]) == approx([2.2 - 0.3, 2.2 - 0.3])


def test_inpso_and_cnpso_part_ways_from_one_start(small):
    problem = whole_problem(small([5, 6, 7, 8], battery=[BATTERY], **GRID))
    options = cnpso.Options(swarm_size=5, iterations=5)
    one, other = (m.search(problem, options, np.random.default_rng(0)) for m in (cnpso, inpso))
    assert one.history[0] == other.history[0]
    assert one.history != other.history


def test_the_other_particle_is_any_but_itself():
    chance = np.random.default_rng(0)
    picks = np.array([swarm.draw(3, 1, chance).another for _ in range(50)])
    assert [set(column) for column in picks.T] == [{1, 2}, {0, 2}, {0, 1}]


def test_pso_keeps_to_its_speed_limit():
    assert moved(swarm.Weights(1.0, 0.0, 0.0), velocity=10.0, top_speed=3.0) == [3, 3]


def test_a_swarm_stops_when_it_stalls(small):
    problem = whole_problem(small([5, 5], **GRID))
    options = inpso.Options(swarm_size=2, patience=3)
    assert inpso.search(problem, options, np.random.default_rng(0)).history == [10] * 4


def test_particles_start_as_a_walk_with_units_off_below_their_minimum(small_site):
    site = small_site([9] * 6, battery=[BATTERY], generator=[{"min_kw": 4, "max_kw": 10}], **GRID)
    with Judge(site, PENALISED, 500, 1) as judge:
        outputs, stored = np.hsplit(swarm.scatter(site, judge, 500, np.random.default_rng(0)), 2)
    assert (outputs == 0).mean() == approx(0.4, abs=0.03)
    assert outputs[outputs > 0].min() >= 4
    changes = np.diff(stored, prepend=5)
    assert (changes.min(), changes.max()) == approx((-3, 2), abs=0.02)
    assert (stored.min(), stored.max()) == (0, 10)


def test_power_above_the_limit_is_penalised_or_repaired(small_site):
    site = small_site([10, 10], battery=[BATTERY], **GRID)
    assert decode(site, PENALISED, np.array([9.0, 9.0]))[1:] == approx((24, 24 + 2e5))
    assert decode(site, REPAIRED, np.array([9.0, 7.0]))[1:] == approx((22, 22))


def test_rcga_genes_range_from_the_gene_before(small_site):
    genes = np.array([[0.0, 0.0, 0.5], [1.0, 1.0, 1.0]])
    rcga.spread(small_site([1] * 3, battery=[BATTERY], **GRID), genes)
    assert genes.tolist() == [[2, 0, 1], [7, 9, 10]]


@pytest.mark.parametrize(("draw", "child"), [(0.0, [3, 5]), (1.0, [7, 9]), (0.5, [5, 7])])
def test_blx_reaches_beyond_the_parents_but_not_beyond_the_range(small_site, draw, child):
    # The first interval is [4, 6] widened to [3, 7]. The second, [9, 9], may be out of reach.
    children = np.full((1, 2), draw)
    site = small_site([1, 1], battery=[BATTERY], **GRID)
    rcga.cross(site, np.array([[4.0, 9.0], [6.0, 9.0]]), 0.5, children)
    assert children[0].tolist() == child


def test_a_mutation_is_as_wide_as_the_range_and_drags_later_genes(small_site):
    children = np.array([[7.0, 9.0, 10.0], [7.0, 9.0, 10.0]])
    noise = np.array([[-0.4, 0, 0], [-9, 0, 0]])
    rcga.mutate(small_site([1] * 3, battery=[BATTERY], **GRID), noise, children)
    assert children.tolist() == [[5, 7, 9], [2, 4, 6]]


def test_parents_and_children_are_ranked_together():
    genes, fitness = rcga.survivors(np.arange(4.0)[:, None], np.array([3.0, 1, 4, 2]), 2)
    assert (genes.ravel().tolist(), fitness.tolist()) == ([1, 3], [1, 2])


def test_msm_returns_the_best_of_exactly_its_samples(small):
    # One step of load 10: the cost is 10 - (5 - stored), and stored is 2 + 5 × draw.
    problem = whole_problem(small([10], battery=[BATTERY], **GRID))
    found = msm.search(problem, msm.Options(samples=7), np.random.default_rng(3))
    assert found.plan.objective == approx(7 + 5 * np.random.default_rng(3).random(7).min())


def colony():
    sources = np.array([[4.0, 4.0], [6.0, 9.0], [1.0, 0.0]])
    trials = np.array([3, 9, 0])
    return abc.Colony(sources, np.array([5.0, 7.0, 9.0]), trials, np.zeros(2), np.full(2, 10.0))


def test_a_bee_moves_one_gene_relative_to_another_source():
    candidates = np.empty((3, 2))
    draws = np.array([[0.9, 0.1, 0.75], [0.1, 0.9, 0.0], [0.9, 0.1, 1.0]])
    abc.forage(colony(), np.array([0, 0, 1]), draws, candidates)
    # 4 + ½ (4 - 9); 4 - (4 - 1); 9 + (9 - 0), cut at 10
    assert candidates.tolist() == [[4, 1.5], [1, 4], [6, 10]]


def test_greedy_selection_counts_vain_trials():
    bees = colony()
    abc.keep_better(bees, np.array([0, 1]), np.array([[2.0, 2], [3, 3]]), np.array([5.0, 6]))
    assert bees.sources[:2].tolist() == [[4, 4], [3, 3]]
    assert (bees.costs.tolist(), bees.trials.tolist()) == ([5, 6, 9], [4, 0, 0])


def test_onlookers_pick_in_proportion_to_fitness():
    # Costs of 0, 1 and -1.5 have the fitnesses 1, 0.5 and 2.5.
    picks = abc.onlookers(np.array([0, 1, -1.5]), (np.arange(80) + 0.5) / 80)
    assert np.bincount(picks).tolist() == [20, 10, 50]


@pytest.mark.parametrize(("limit", "trials"), [(9, [3, 9, 0]), (2, [3, 0, 0])])
def test_one_scout_replaces_the_most_exhausted_source(small_site, limit, trials):
    bees = colony()
    with Judge(small_site([5, 5], generator=[{"max_kw": 10}]), FOLLOWING, 3, 1) as judge:
        abc.scout(bees, limit, judge, np.random.default_rng(0))
    assert bees.trials.tolist() == trials
    assert (bees.sources != colony().sources).any(axis=1).tolist() == [False, limit == 2, False]


def test_ga_blends_the_winners_of_two_tournaments_and_mutates():
    bees, children = colony(), np.empty((2, 2))
    rivals = np.array([[[2, 0], [1, 2]]] * 2)
    mutation = np.array([[0, 0], [0.1, -0.5]])
    draws = ga.Draws(rivals, np.array([True, False]), np.full((2, 2), 0.5), mutation)
    ga.breed(bees.sources, bees.costs, (bees.low, bees.high), draws, children)
    assert children.tolist() == [[5, 6.5], [5, 0]]


def test_the_stand_alone_battery_follows_and_minimum_times_hold(small_site):
    unit = {"min_kw": 3, "max_kw": 10, "min_up_hours": 2}
    site = small_site([4, 4, 9], battery=[BATTERY], generator=[unit])
    schedule = decode(site, FOLLOWING, np.array([7.0, 0.0, 2.0]))[0]
    assert schedule.unit_kw.ravel().tolist() == [7, 3, 0]
    assert schedule.flows["battery_kw"].tolist() == [-2, 1, 3]
    assert schedule.flows["dumped_kw"].tolist() == [1, 0, 0]
    assert schedule.flows["unserved_kw"].tolist() == [0, 0, 6]
