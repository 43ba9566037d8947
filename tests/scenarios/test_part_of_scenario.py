"""A part of a scenario has the whole's series, wherever they came from."""

import numpy as np
import pytest
from pytest import approx

import chronogrid
from chronogrid.scenarios.part import part_of


def assert_is_cut(whole, part, first):
    rows = slice(first, first + part.steps)
    assert part.times.equals(whole.times[rows])
    assert part.load_kw == approx(whole.load_kw[rows])
    for own, plant in zip(part.plants, whole.plants, strict=True):
        assert own.available_kw == approx(plant.available_kw[rows])
    if whole.tariff:
        assert part.tariff.import_price == approx(whole.tariff.import_price[rows])


@pytest.mark.parametrize(
    ("name", "first"), [("village", 4000), ("factory", 20_000), ("feeder", 77), ("bidding", 60)]
)
def test_a_built_in_is_cut(name, first):
    whole = chronogrid.load_scenario(name)
    assert_is_cut(whole, part_of(whole, first, 30), first)


def test_another_seed_draws_what_the_whole_would():
    whole = chronogrid.load_scenario("penghu")
    part = part_of(whole, 5000, 48, seed=9)
    assert_is_cut(whole.with_seed(9), part, 5000)
    assert part.batteries[0].final_kwh is None


def test_lists_and_undated_files_are_cut_in_the_hour_that_clocks_repeat(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("load.csv", np.arange(10, 22))
    whole = chronogrid.load_scenario(
        {
            "time": {"start": "2024-10-27T00:00:00", "steps": 12, "timezone": "Europe/Berlin"},
            "load": {"power_kw": {"file": "load.csv"}, "unserved_price": 9},
            "wind": [{"available_kw": list(range(12))}],
            "forecast": {"available_kw": {"wind": list(range(1, 13))}},
            "grid": {},
            "tariff": {"import_price": np.linspace(0.1, 0.3, 12)},
        }
    )
    (tmp_path / "load.csv").unlink()
    part = part_of(whole, 3, 4)
    assert part.time.start.fold == 1
    assert part.forecast.sources[1].given_kw.tolist() == [4, 5, 6, 7]
    for each in (part, chronogrid.Scenario.from_data(*part.to_data())):
        assert_is_cut(whole, each, 3)
