"""Small made-up islands whose right answers can be worked out by hand."""

import chronogrid

CHEAP = {"name": "cheap", "min_kw": 20, "max_kw": 100, "cost_per_hour": 1, "cost_per_kwh": 0.1}
DEAR = {"name": "dear", "min_kw": 20, "max_kw": 100, "cost_per_hour": 2, "cost_per_kwh": 0.3}
WAYS = ("fast", "exact", "run")


def island(load_kw, *generators, **tables):
    case = {
        "time": {"start": "2025-03-03T00:00:00", "steps": len(load_kw)},
        "load": {"power_kw": list(load_kw), "unserved_price": 10},
        "generator": list(generators),
    }
    return chronogrid.load_scenario(case | tables)


def solved(scenario, way):
    """By `schedule` with a method, or by "run" or a policy in closed loop; with a clean audit."""
    if way in ("fast", "exact"):
        result = chronogrid.schedule(scenario, method=way)
    else:
        method = "fast" if way == "run" else way
        result = chronogrid.simulate(scenario, method=method, engine="direct")
    assert result.summary["violations"] == []
    return result


def span(hour, hours):
    return [{"start": f"2025-03-{3 + hour // 24:02}T{hour % 24:02}:00:00", "hours": hours}]


def nothing(observation):
    return {}
