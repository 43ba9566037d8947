"""A scenario that version 0.1 stored keeps its bills, though its rate is now read otherwise."""

import json

import numpy as np
import pytest

from chronogrid import InputError, Scenario, load_scenario
from chronogrid.components.meter import Meter, monthly_bills

pytestmark = pytest.mark.filterwarnings("ignore::chronogrid.errors.ChronogridWarning")

GRID_KW = np.array([-8.0, 130.0])
FLAT = {"energyratestructure": [[{"rate": 1, "sell": 0.5}]]}
SITE = {
    "time": {"start": "2025-07-01", "steps": 2},
    "load": {"power_kw": 0, "unserved_price": 1000},
    "grid": {"export_limit_kw": 10},
}


def total(scenario):
    return monthly_bills(scenario.tariff, GRID_KW)[0]["total"]


def as_version_0_1_stored_it(scenario):
    record, arrays = scenario.to_data()
    record["inputs"] = {k: v for k, v in record["inputs"].items() if "edition" not in v["facts"]}
    return Scenario.from_data(record, arrays)


@pytest.mark.parametrize(
    ("rate", "then", "now"),
    [
        (FLAT | {"dgrules": "Net Metering"}, 126, 122),
        (FLAT | {"coincidentratestructure": [[{"rate": 2}]]}, 126, 122 + 260),
        (FLAT | {"mincharge": 2400, "minchargeunits": "$/year"}, 126, 200),
        (None, 130 * 2.53 + 223.6 * 180, 130 * 2.53 + 22_360 + 44.7 * 80),
    ],
)
def test_each_scenario_keeps_the_reading_that_it_was_stored_with(tmp_path, rate, then, now):
    (tmp_path / "rate.json").write_text(json.dumps(rate))
    keys = {"file": tmp_path / "rate.json"} if rate else {"rate": "taipower", "contract_kw": 100}
    fresh = load_scenario(SITE | {"tariff": keys})
    old = as_version_0_1_stored_it(fresh)
    for scenario, due in (fresh, now), (old, then):
        again = Scenario.from_data(*scenario.to_data())
        assert [total(one) for one in (scenario, again, again.with_seed(3))] == [
            pytest.approx(due)
        ] * 3
    assert any("version 0.1" in note for note in old.notes)


def test_a_meter_does_not_resume_under_another_reading():
    fresh = load_scenario(SITE | {"tariff": {"rate": "taipower", "contract_kw": 100}})
    with pytest.raises(InputError, match="cannot resume"):
        Meter(fresh.tariff).restore(Meter(as_version_0_1_stored_it(fresh).tariff).state())


def test_a_rate_that_is_set_on_an_old_scenario_is_todays():
    old = as_version_0_1_stored_it(load_scenario(SITE))
    settings = {"tariff.rate": "taipower", "tariff.contract_kw": 100}
    assert total(old.with_settings(settings)) == total(load_scenario(SITE, settings))
