"""A file of each format version, as its release wrote it. None of them may be written again.

Its scenario took a load, a weather year and a tariff from files that are not here.
"""

from pathlib import Path

import pytest

from chronogrid import audit, open_result, simulate
from chronogrid.analysis.storage.hdf5_write import FORMAT_VERSION


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def old(request):
    return open_result(Path(__file__).parent / f"format_{request.param}.h5")


def test_it_opens(old):
    assert old.complete and old.summary["violations"] == []
    assert old.dispatch.index[0].isoformat() == "2024-07-01T10:00:00-08:00"
    assert old.dispatch["load.power_kw"].tolist() == [300, 340, 380, 360, 330, 310]
    assert old.dispatch["roof/south.power_kw"].min() > 0
    assert old.tables["ledger"]["outcome"].tolist() == ["listed"]
    assert old.tables["events"]["time"][0] == old.dispatch.index[4]


def test_its_scenario_still_means_the_same(old):
    """This fails if a new key's default, or a series' fingerprint, changes a stored scenario."""
    found = audit(old.scenario, old.dispatch, old.tables, closed_loop=True)
    assert found.violations == []
    assert found.cost_by_kind == pytest.approx(old.summary["cost_by_kind"])
    again = simulate(old.scenario)
    assert again.summary["violations"] == []
    for column in ("wind.available_kw", "roof/south.available_kw", "forecast.load_kw"):
        assert again.columns[column] == pytest.approx(old.columns[column])
