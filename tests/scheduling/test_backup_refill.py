"""After an outage a backup is refilled as fast as the grid allows, though that saves nothing."""

import pytest
from pytest import approx

import chronogrid

pytestmark = pytest.mark.filterwarnings("ignore::chronogrid.ChronogridWarning")
EACH = pytest.mark.parametrize("method", ["fast", "exact"])


def home(steps, starts, grid=None, **battery):
    outages = [{"start": f"2025-09-{start}:00:00", "hours": 6} for start in starts]
    return {
        "time": {"start": "2025-09-12T00:00:00", "steps": steps},
        "load": {"power_kw": 1, "unserved_price": 10},
        "grid": {"outage": outages, **(grid or {})},
        "battery": [{"capacity_kwh": 6, "power_kw": 5, "backup_kwh": 6, **battery}],
        "tariff": {"import_price": 0.3},
    }


@EACH
@pytest.mark.parametrize("command", [chronogrid.schedule, chronogrid.simulate])
def test_the_second_outage_finds_the_backup_full(command, method):
    summary = command(home(48, ["12T04", "13T10"]), method=method).summary
    assert (summary["unserved_kwh"], summary["violations"]) == (approx(0), [])
    assert summary["objective"] == approx(48 * 0.3)


@EACH
def test_it_takes_what_the_connection_has_to_spare(method):
    result = chronogrid.schedule(home(12, ["12T00"], {"import_limit_kw": 3}), method=method)
    assert result.columns["battery.stored_kwh"][5:] == approx([0, 2, 4, 6, 6, 6, 6])
    assert result.summary["proven_gap"] < 1e-4


@EACH
def test_a_backup_that_the_grid_may_not_charge_waits_for_the_sun(method):
    site = home(5, [], initial_kwh=1, charge_from_grid=False)
    result = chronogrid.schedule(site | {"pv": [{"available_kw": [0, 0, 3, 3, 3]}]}, method=method)
    assert result.columns["battery.stored_kwh"] == approx([1, 1, 4, 6, 6])
