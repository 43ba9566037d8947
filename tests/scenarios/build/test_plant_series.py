"""Plants whose output is given as a series."""

import pytest

from chronogrid import load_scenario
from chronogrid.errors import ChronogridWarning, InputError


def site(kind, **keys):
    return {
        "time": {"start": "2023-07-03T00:00:00", "steps": 3},
        "load": {"power_kw": 10, "unserved_price": 1},
        kind: [{"available_per_kw": [0, 0.25, 1], "capital_cost_per_kw": 100, **keys}],
    }


@pytest.mark.parametrize("kind", ["wind", "pv"])
def test_the_rating_multiplies_a_series_per_kw(kind):
    scenario = load_scenario(site(kind, rated_kw=40, count=2))
    (plant,) = scenario.plants
    assert plant.available_kw.tolist() == [0, 20, 80] and plant.rated_kw == 80
    (larger,) = scenario.with_settings({f"{kind}.1.rated_kw": 100}).plants
    assert larger.available_kw.tolist() == [0, 50, 200]
    assert scenario.with_settings({f"{kind}.1.rated_kw": 0}).plants == ()


@pytest.mark.parametrize("kind", ["wind", "pv"])
def test_mistakes_in_a_series_per_kw(kind):
    with pytest.raises(InputError, match="available_per_kw is given without rated_kw"):
        load_scenario(site(kind))
    with pytest.raises(InputError, match="has no effect beside available_kw"):
        load_scenario(site(kind, rated_kw=1, available_kw=1))
    with pytest.raises(InputError, match="losses has no effect beside available_per_kw"):
        load_scenario(site(kind, rated_kw=1, losses=0.1))
    with pytest.warns(ChronogridWarning, match="up to 800 kW per kW.*0.001"):
        load_scenario(site(kind, rated_kw=1, available_per_kw=[0, 300, 800]))


def test_all_of_the_load_is_critical_unless_a_share_is_given():
    scenario = load_scenario(site("pv", rated_kw=1))
    assert scenario.critical_share == 1
    assert scenario.with_settings({"load.critical_share": 0.4}).critical_share == 0.4
