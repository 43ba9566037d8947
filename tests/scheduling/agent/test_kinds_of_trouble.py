"""Runs of varied cases that need a look beyond the window, against HiGHS with hindsight."""

import runpy
from pathlib import Path

import pytest

import chronogrid

MADE = runpy.run_path(str(Path(__file__).with_name("kinds_of_trouble.py")))


@pytest.mark.parametrize("kind", MADE["KINDS"], ids=lambda kind: kind.__name__)
@pytest.mark.parametrize(
    "seed", [3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 1, 2, 4, 5, 6))]
)
def test_a_run_comes_within_a_hundredth_of_the_optimum(kind, seed):
    site = chronogrid.load_scenario(kind(MADE["Draw"](seed)))
    best = chronogrid.schedule(site, method="exact").summary
    planned = chronogrid.schedule(site).summary
    ran = chronogrid.simulate(site, engine="direct").summary
    assert planned["objective"] == pytest.approx(best["objective"], rel=5e-4, abs=1e-6)
    assert ran["objective"] == pytest.approx(best["objective"], rel=0.01, abs=1e-6)
    assert ran["unserved_kwh"] <= 1.01 * best["unserved_kwh"] + 1e-4 * site.load_kw.max()
    assert ran["violations"] == []
