import pytest

from chronogrid import load_scenario


@pytest.fixture(scope="session")
def small():
    """A scenario from its load and further tables, with a step per value of the load."""

    def make(load_kw, *, start="2023-07-03T00:00:00", step_minutes=60, **tables):
        time = {"start": start, "step_minutes": step_minutes, "steps": len(load_kw)}
        load = {"power_kw": list(map(float, load_kw)), "unserved_price": 1000}
        return load_scenario({"name": "small", "time": time, "load": load, **tables})

    return make


@pytest.fixture(params=["fast", "exact"])
def method(request):
    return request.param
