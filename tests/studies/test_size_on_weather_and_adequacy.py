"""`size` and `lifetime` over years of weather, and `size` under a bound on adequacy."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import chronogrid
from chronogrid.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::chronogrid.ChronogridWarning")
SITE = """
time = { start = 2023-02-01T00:00:00, steps = 2 }
load = { power_kw = 300, unserved_price = 10 }
weather = { wind_speed_m_s = 6 }
wind = [{ power_curve = [[0, 0], [25, 250]], capital_cost = 400_000 }]
grid = {}
tariff = { import_price = 1 }
agent = { method = "load-following" }
economics = { project_years = 2, discount_rate = 0 }
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Three years with 5, 6 and 7 m/s, and a turbine that gives 10 kW for each."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    (tmp_path / "site.toml").write_text(SITE)
    times = pd.date_range("2015-01-01", "2017-12-31 21:00", freq="3h", name="time")
    pd.DataFrame({"wind speed at 10m (m/s)": times.year - 2010.0}, times).to_csv("winds.csv")


def test_a_lifetime_in_each_year_of_weather(capsys):
    late = [
        "--set",
        "wind.wind.built_in_year=1",
        "--workers",
        "0",
        "--excel",
        "a.xlsx",
        "-o",
        "a.h5",
    ]
    assert main(["lifetime", "site.toml", "--weather", "winds.csv", *late, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["net_present_cost"] == pytest.approx(400_000 + 8760 * (300 + 240))
    assert found["p50"]["net_present_cost"] == pytest.approx(found["net_present_cost"])
    assert found["p90"]["net_present_cost"] == pytest.approx(400_000 + 8760 * (300 + 248))
    assert found["p90"]["yield_kwh"]["wind"] == pytest.approx(8760 * 52)
    assert found["worst_year"]["weather_year"] == "2015"
    assert [row["cost_p90"] for row in found["years"]] == pytest.approx([8760 * 300, 8760 * 248])
    assert "Weather" in openpyxl.load_workbook("a.xlsx").sheetnames
    assert main(["report", "a.h5"]) == 0


@pytest.mark.parametrize("lifetime", [False, True])
def test_a_search_over_years_of_weather(lifetime):
    # The sixth turbine saves 50 kW in one year of three: 292,000 in all. The fifth saves 759,200.
    options = {"weather": "winds.csv", "lifetime": lifetime, "foresight": False, "workers": 0}
    found = chronogrid.size("site.toml", {"wind.wind.count": (0, 8)}, **options)
    assert found.sizes == {"wind.wind.count": 5}
    assert found.p50["net_present_cost"] == pytest.approx(2e6)
    assert found.p90["net_present_cost"] == pytest.approx(2e6 + 2 * 8760 * 40)


def test_the_seeds_of_one_weather_year_count_as_one_draw():
    # One turbine gives 50, 60 and 70 kW on any seed: a deviation of 10 kW over three draws.
    options = {"weather": "winds.csv", "seeds": 4, "workers": 0}
    found = chronogrid.size("site.toml", {"wind.wind.count": (0, 1)}, foresight=False, **options)
    reach = 4.302653 * 2 * 8760 * 10 / 3**0.5  # Student's t, with two degrees of freedom
    for low, high in (found.best["interval"], found.rows[found.base]["above_best_interval"]):
        assert (high - low) / 2 == pytest.approx(reach)
    life = chronogrid.lifetime("site.toml", **options)
    assert life.years[0]["cost_p90"] == pytest.approx(8760 * 248)


def test_loss_of_load_is_bounded():
    # Each unit is out a twentieth of the time, so n of them lose the load for 8760 / 20^n hours.
    unit = {"max_kw": 100, "capital_cost": 1e5, "mean_hours_to_failure": 95}
    site = {
        "time": {"start": "2025-01-01T00:00:00", "steps": 168},
        "load": {"power_kw": 100, "unserved_price": 0.01},
        "generator": [unit | {"mean_hours_to_repair": 5}],
    }
    options = {"method": "load-following", "foresight": False, "workers": 0}
    vary = {"generator.generator.count": (1, 5)}
    found = chronogrid.size(site, vary, at_most={"lole_hours": 3, "eue_kwh": 1e4}, **options)
    assert found.sizes == {"generator.generator.count": 3}
    two = next(row for row in found.rows if row["settings"]["generator.generator.count"] == 2)
    assert np.abs(two["lole_hours"] - 8760 / 400) < 3 * two["lole_hours_standard_error"]
