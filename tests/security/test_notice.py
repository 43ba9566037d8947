import pytest

from chronogrid.tests.security.islands import CHEAP, DEAR, island, solved, span

SLOW = DEAR | {"notice_hours": 3}


@pytest.mark.parametrize(
    "method", ["run", "load-following", lambda seen: {"cheap": 60, "dear": 20 * (seen.step > 5)}]
)
def test_a_unit_that_needs_notice_cannot_answer_a_failure_at_once(method):
    """The failure comes in hour 5. A rule sees it then, and a plan or a policy an hour later."""
    result = solved(island([60] * 14, CHEAP | {"outage": span(5, 9)}, SLOW), method)
    first = 8 if method == "load-following" else 9
    assert result.dispatch["dear.on"].tolist() == [0] * first + [1] * (14 - first)
    assert result.summary["unserved_kwh"] == pytest.approx(60 * (first - 5))


@pytest.mark.parametrize(
    "agent", [{}, {"horizon_hours": 2}, {"commit_at": "12:00"}, {"replan_every_steps": 5}]
)
def test_notice_costs_nothing_where_the_forecast_is_right(agent):
    load_kw = ([60] * 17 + [150] * 4 + [60] * 3) * 3
    scenario = island(load_kw, CHEAP, SLOW, agent=agent)
    assert solved(scenario, "run").summary["objective"] == pytest.approx(
        solved(scenario, "fast").summary["objective"]
    )


@pytest.mark.parametrize(("failure_hour", "start_hour"), [(9, 24), (13, 48)])
def test_a_day_is_committed_at_noon_on_the_day_before(failure_hour, start_hour):
    failing = CHEAP | {"outage": span(failure_hour, 70)}
    result = solved(island([60] * 60, failing, SLOW, agent={"commit_at": "12:00"}), "run")
    assert result.dispatch["dear.on"].tolist() == [0] * start_hour + [1] * (60 - start_hour)
