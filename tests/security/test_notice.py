import pytest

from chronogrid.tests.security.islands import CHEAP, DEAR, island, nothing, solved, span

SLOW = DEAR | {"notice_hours": 3}


@pytest.mark.parametrize(
    "method", ["run", "load-following", lambda seen: {"cheap": 60, "dear": 20 * (seen.step > 5)}]
)
def test_a_unit_that_needs_notice_cannot_answer_a_failure_at_once(method):
    """The failure comes in hour 5, and the order with the next step's plan."""
    result = solved(island([60] * 14, CHEAP | {"outage": span(5, 9)}, SLOW), method)
    assert result.dispatch["dear.on"].tolist() == [0] * 9 + [1] * 5
    assert result.summary["unserved_kwh"] == pytest.approx(60 * 4)


@pytest.mark.parametrize(
    "agent", [{}, {"horizon_hours": 2}, {"commit_at": "12:00"}, {"replan_every_steps": 5}]
)
def test_notice_costs_nothing_where_the_forecast_is_right(agent):
    load_kw = ([60] * 17 + [150] * 4 + [60] * 3) * 3
    scenario = island(load_kw, CHEAP, SLOW, agent=agent)
    assert solved(scenario, "run").summary["objective"] == pytest.approx(
        solved(scenario, "fast").summary["objective"]
    )


def test_a_study_begins_with_its_least_number_ordered():
    scenario = island([60] * 3, CHEAP, SLOW, limits={"min_running_units": 2})
    assert solved(scenario, nothing).dispatch["dear.on"].tolist() == [1, 1, 1]


@pytest.mark.parametrize(("failure_hour", "start_hour"), [(9, 24), (13, 48)])
@pytest.mark.parametrize("way", ["run", "load-following"])
def test_a_day_is_committed_at_noon_on_the_day_before(way, failure_hour, start_hour):
    failing = CHEAP | {"outage": span(failure_hour, 70)}
    result = solved(island([60] * 60, failing, SLOW, agent={"commit_at": "12:00"}), way)
    assert result.dispatch["dear.on"].tolist() == [0] * start_hour + [1] * (60 - start_hour)


@pytest.mark.parametrize("agent", [{}, {"commit_at": "12:00"}])
@pytest.mark.parametrize("rule", ["load-following", "cycle-charging"])
def test_a_rule_orders_its_starts_by_the_forecast(rule, agent):
    load_kw = ([60] * 17 + [150] * 2 + [60, 150] + [60] * 3) * 2
    result = solved(island(load_kw, CHEAP, SLOW, agent=agent), rule)
    assert result.dispatch["dear.on"].tolist() == [kw > 100 for kw in load_kw]
