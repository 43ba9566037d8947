"""A synthetic island year under load following, here and in Microgrids.py.

That tool's figures are stored. Running this file, with it installed, writes them again.
"""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

import chronogrid

STORED = Path(__file__).with_name("microgrids_py.json")
# Wind, PV, the battery's kWh and the unit. The fourth sheds load.
SIZES = [
    (900, 3000, 5000, 1800),
    (900, 3000, 2000, 1800),
    (1800, 6000, 500, 1800),
    (0, 4000, 9000, 1000),
    (2500, 0, 0, 2000),
]


def year():
    """Load in kW, and sun and wind per kW. `RandomState` draws alike in every release of numpy."""
    rng, hours = np.random.RandomState(1), np.arange(8760)
    winter, day = np.cos(hours / 1394), np.sin((hours % 24 - 6) / 12 * np.pi)
    load_kw = (800 + 300 * winter + 150 * day) * rng.uniform(0.85, 1.15, 8760)
    sun = day.clip(min=0) * (0.55 - 0.25 * winter) * rng.uniform(0.2, 1, 365).repeat(24)
    gusts = np.convolve(rng.standard_normal(8760), np.full(36, 1 / 6), "same")
    return load_kw, sun, (0.35 + 0.15 * winter + 0.35 * gusts).clip(0, 1)


def theirs(wind_kw, pv_kw, battery_kwh, unit_kw):
    import microgrids as mgs

    load_kw, sun, wind = year()
    site = mgs.Microgrid(
        mgs.Project(25, 0.05, 1.0),
        load_kw,
        mgs.DispatchableGenerator(unit_kw, 0.0, 0.24, 1.0, 400.0, 0.02, 15000.0),
        mgs.Battery(battery_kwh, 350.0, 10.0, 15.0, 3000.0, 1.0, 1.0, 0.05),
        {
            "pv": mgs.Photovoltaic(pv_kw, sun, 1200.0, 20.0, 25.0, 1.0),
            "wind": mgs.WindPower(wind_kw, wind, 3500.0, 100.0, 25.0),
        },
    )
    operation = mgs.sim_operation(site)
    return {
        "fuel_l": operation.gen_fuel,
        "unserved_kwh": operation.shed_energy,
        "net_present_cost": mgs.sim_economics(site, operation).npc,
    }


def ours(wind_kw, pv_kw, battery_kwh, unit_kw):
    def plant(rated_kw, per_kw, capital, upkeep):
        costs = {"capital_cost_per_kw": capital, "upkeep_per_kw_year": upkeep, "life_years": 25}
        return [{"rated_kw": rated_kw, "available_per_kw": per_kw, **costs}]

    load_kw, sun, wind = year()
    unit = {"max_kw": unit_kw, "fuel_l_per_kwh": 0.24, "fuel_price": 1, "life_hours": 15000}
    unit |= {"cost_per_hour": 0.02 * unit_kw, "capital_cost_per_kw": 400}
    battery = {"capacity_kwh": battery_kwh, "hours": 1, "life_years": 15, "life_cycles": 3000}
    battery |= {"charge_efficiency": 0.95, "discharge_efficiency": 1 / 1.05}
    battery |= {"capital_cost_per_kwh": 350, "upkeep_per_kwh_year": 10}
    site = {
        "time": {"start": "2017-01-01T00:00:00", "steps": 8760},
        "load": {"power_kw": load_kw, "unserved_price": 1e4},  # so, as there, never by choice
        "wind": plant(wind_kw, wind, 3500, 100),
        "pv": plant(pv_kw, sun, 1200, 20),
        "generator": [unit],
        "battery": [battery],
        "economics": {"project_years": 25, "discount_rate": 0.05},
    }
    options = {"method": "load-following", "schedule": True, "workers": 0}
    return chronogrid.sweep(site, {"seed": [1]}, **options).rows[0]


@pytest.mark.filterwarnings("ignore::chronogrid.ChronogridWarning")
@pytest.mark.parametrize("sizes", SIZES, ids=str)
def test_fuel_shedding_and_net_present_cost_agree(sizes):
    expected, row = json.loads(STORED.read_text("utf-8"))[str(sizes)], ours(*sizes)
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-6, abs=1e-6)


if __name__ == "__main__":
    figures = {"tool": f"Microgrids.py {version('microgrids')}"}
    figures |= {str(sizes): theirs(*sizes) for sizes in SIZES}
    STORED.write_text(json.dumps(figures, indent=1) + "\n", "utf-8")
