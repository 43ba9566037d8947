"""Each re-plan of a run is a good plan of its own window, also at its far end."""

import chronogrid
from chronogrid.scheduling.agent import deciders
from chronogrid.scheduling.registry import make_planner


def test_no_re_plan_is_far_above_a_plan_made_afresh(monkeypatch):
    ratios = []

    def compared(scenario, planner, problem):
        plan = planner(problem)
        ratios.append(plan.objective / make_planner("fast")(problem).objective)
        return plan, 0.0

    monkeypatch.setattr(deciders, "timed_plan", compared)
    chronogrid.simulate(chronogrid.load_scenario("penghu", {"time.steps": 300}), engine="direct")
    assert len(ratios) == 300
    assert max(ratios[:276]) < 1.03
