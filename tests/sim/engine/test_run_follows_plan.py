"""With perfect forecasts the bus passes every plan through unchanged."""

import pytest

import chronogrid


@pytest.mark.parametrize(
    "case", ["island_1", "site_2", "bid_1", "market_1", "standalone_no_battery"]
)
def test_a_run_of_one_plan_is_that_schedule(cases, case):
    scenario = chronogrid.load_scenario(cases / f"{case}.toml")
    scenario = scenario.with_settings(
        {"agent.horizon_hours": scenario.time.hours, "agent.replan_every_steps": scenario.steps}
    )
    run, plan = chronogrid.simulate(scenario), chronogrid.schedule(scenario)
    assert (run.summary["plans"], run.summary["bus_clipped_setpoints"]) == (1, 0)
    assert run.summary["violations"] == []
    assert run.summary["objective"] == pytest.approx(plan.summary["objective"], rel=1e-7)
    shared = run.dispatch.columns.intersection(plan.dispatch.columns)
    error = (run.dispatch[shared] - plan.dispatch[shared]).abs().to_numpy().max()
    assert error <= 1e-6 * scenario.load_kw.max()
