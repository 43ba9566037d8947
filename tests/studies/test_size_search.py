"""The search alone, on functions whose least is known."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chronogrid.studies.search import Range, Score, Search


def found(ranges, score, most=150):
    search = Search(ranges, lambda points: list(map(score, points)), most, 2e-4)
    best = search.run()
    for point in search.scores:
        for value, (low, high, whole, *_) in zip(point, ranges, strict=True):
            assert low <= value <= high and not (whole and value % 1)
    return best, search


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.floats(20, 900), st.floats(1.5, 6))
def test_a_ridge_between_energy_and_power(kwh, hours):
    def cost(point):
        useful_kwh = min(point[0], hours * point[1])
        return Score(
            100 + point[0] / kwh + point[1] * hours / kwh - 4 * math.sqrt(useful_kwh / kwh)
        )

    best, search = found([Range(0, 1000), Range(0, 1000)], cost)
    assert cost(best).cost == pytest.approx(98, rel=1e-3) and search.settled


def test_a_bound_that_binds():
    def score(point):
        return Score(point[0] + 4 * point[1], (1 - point[0] * point[1] / 100,))

    best, _ = found([Range(0, 200), Range(0, 200)], score)
    assert best[0] * best[1] >= 100 and score(best).cost == pytest.approx(40, rel=2e-3)


def test_a_count_beside_a_real_size():
    def score(point):
        return Score(10 + (point[1] - 30 * point[0]) ** 2 / 300 + abs(point[0] - 7) / 10)

    best, _ = found([Range(0, 20, whole=True), Range(0, 600)], score)
    assert best == (7, pytest.approx(210, rel=0.01))


def test_a_fixed_cost_is_escaped_though_the_other_size_must_follow():
    def score(point):
        fixed = 2 if point[0] else 0
        return Score(50 + fixed + (point[0] - 5) ** 2 / 25 + (point[0] + point[1] - 10) ** 2 / 5)

    best, _ = found([Range(0, 20, lumpy=True), Range(0, 20)], score)
    assert best == (0, pytest.approx(10, abs=0.2))


def test_a_search_that_is_cut_short_says_so():
    _, search = found([Range(0, 9)] * 3, lambda point: Score(1 + math.dist(point, (1, 2, 3))), 20)
    assert (len(search.scores), search.settled) == (20, False)
