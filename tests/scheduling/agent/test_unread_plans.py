"""A run that nobody watches makes no plan that the bus would ignore."""

import pytest

import chronogrid
from chronogrid.scheduling.agent.deciders import MethodDecider
from chronogrid.scheduling.agent.uncertainty.advice import Adviser


@pytest.mark.parametrize("name", ["village", "penghu", "demand-charge"])
def test_it_changes_nothing(name, monkeypatch):
    settings = {"time.steps": 24 if name == "demand-charge" else 60, "forecast.kind": "learned"}
    scenario = chronogrid.load_scenario(name, settings)
    with monkeypatch.context() as patch:
        patch.delattr(MethodDecider, "decide")
        quick = chronogrid.simulate(scenario, engine="direct")
    monkeypatch.setattr(Adviser, "needs_plan", lambda *_: True)
    planned = chronogrid.simulate(scenario, engine="direct")
    assert quick.dispatch.equals(planned.dispatch)
    assert quick.summary["plans"] == planned.summary["plans"] == scenario.steps
