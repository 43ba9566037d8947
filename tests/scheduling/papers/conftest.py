import pytest

from chronogrid.scenarios.load import load_scenario
from chronogrid.scheduling.agent.window import whole_problem
from chronogrid.scheduling.papers.site import make_site

_SWARM = {"swarm_size": 30, "iterations": 30}
_GENETIC = {"population_size": 20, "generations": 30}


@pytest.fixture(scope="session")
def brief():
    """Each method's options for a search of a few milliseconds."""
    return {
        **dict.fromkeys(("pso-iw", "cnpso", "inpso", "pso"), _SWARM),
        **dict.fromkeys(("rcga", "ga"), _GENETIC),
        "abc": {"food_sources": 10, "cycles": 30},
        "msm": {"samples": 500},
        "dsm": {},
        "idp-hdsm": {"saved_states": 5},
    }


@pytest.fixture(scope="session")
def small():
    """Makes an hourly scenario from its load and further tables."""

    def make(load_kw, **tables):
        time = {"start": "2023-07-03T00:00:00", "steps": len(load_kw)}
        load = {"power_kw": load_kw, "unserved_price": 100}
        return load_scenario({"time": time, "load": load, **tables})

    return make


@pytest.fixture(scope="session")
def small_site(small):
    return lambda load_kw, **tables: make_site(whole_problem(small(load_kw, **tables)), 1e5)
