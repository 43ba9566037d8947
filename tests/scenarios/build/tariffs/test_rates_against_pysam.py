"""Random URDB rates and years, billed here and by NREL's PySAM.

PySAM's bills are stored. Running this file, with PySAM installed, writes them again. The inputs are
synthetic, and drawn by `RandomState`, whose stream is the same in every release of numpy.
"""

import json
import runpy
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

import chronogrid

pytestmark = pytest.mark.filterwarnings("ignore::chronogrid.errors.ChronogridWarning")

STORED = Path(__file__).with_name("pysam_bills.json")
SEEDS = range(120)
RULES = ["Net Metering", "Net Billing Instantaneous", "Net Billing Hourly"]
STEPS = [
    [(None, "kWh")],
    [(300, "kWh"), (900, "kWh"), (None, "kWh")],
    [(12, "kWh daily"), (None, "kWh daily")],
    [(60, "kWh/kW"), (150, "kWh/kW"), (None, "kWh/kW")],
    [(100, "kWh/kW"), (200, "kWh"), (500, "kWh"), (1e38, "kWh"), (200, "kWh/kW"), (1e38, "kWh/kW")],
]


@pytest.fixture(scope="module")
def stored():
    return json.loads(STORED.read_text("utf-8"))


def schedule(rng, periods):
    """Three seasons, each with up to four spans a day."""
    days = [rng.randint(periods, size=4).repeat(rng.multinomial(24, [0.25] * 4)) for _ in range(3)]
    return np.repeat(days, 4, axis=0).tolist()


def random_rate(rng, rule, steps):
    periods = int(rng.randint(1, 5))
    structure = [
        [
            {"rate": rng.uniform(0.05, 0.4), "sell": sell, "unit": unit}
            | ({"max": limit} if limit else {})
            for limit, unit in steps
        ]
        for sell in rng.uniform(0, 0.2, periods)
    ]
    rate = {
        "dgrules": rule,
        "energyratestructure": structure,
        "energyweekdayschedule": schedule(rng, periods),
        "energyweekendschedule": schedule(rng, periods),
        "fixedchargefirstmeter": 5,
        "fixedchargeunits": "$/month",
    }
    if rng.random() < 0.6:
        per, amount = [("month", 40), ("year", 900)][rng.randint(2)]
        rate |= {"mincharge": amount, "minchargeunits": f"$/{per}"}
    flat = {"flatdemandstructure": [[{"rate": 3, "max": 4}, {"rate": 2}]]}
    flat["flatdemandmonths"] = [0] * 12
    timed = {"demandratestructure": [[{"rate": n, "max": 3}, {"rate": 2 * n}] for n in (0, 2)]}
    timed |= {f"demand{days}schedule": schedule(rng, 2) for days in ("weekday", "weekend")}
    ratchet = {"lookbackpercent": 0.9, "lookbackrange": int(rng.randint(1, 12))}
    return rate | [{}, flat | timed, flat | ratchet, timed | ratchet][rng.randint(4)]


def rate_and_year(seed):
    rng = np.random.RandomState(seed)
    rate = random_rate(rng, RULES[seed % 3], STEPS[seed % 5])
    hours = np.arange(8760)
    sun = np.sin((hours % 24 - 6) / 12 * np.pi).clip(min=0) * (1 - 0.6 * np.cos(hours / 1394))
    load_kw = rng.gamma(6, 0.3, 8760) * rng.uniform(0.6, 1.4, 12).repeat(730)
    return rate, load_kw - rng.uniform(0.2, 1.5) * load_kw.sum() / sun.sum() * sun


@pytest.mark.parametrize(
    "seed", [*SEEDS[:15], *(pytest.param(n, marks=pytest.mark.slow) for n in SEEDS[15:])]
)
def test_each_month_is_pysams_to_the_cent(seed, stored, bills_for, tmp_path):
    rate, grid_kw = rate_and_year(seed)
    (tmp_path / "rate.json").write_text(json.dumps(rate))
    keys = {"file": str(tmp_path / "rate.json")}
    if rate["dgrules"] == "Net Metering":
        keys["true_up_price"] = stored["true_up_price"]
    months = bills_for(keys, grid_kw, start="2018-01-01", export_limit_kw=100)
    theirs = stored[f"seed {seed}"]
    assert [month["total"] for month in months] == pytest.approx(theirs, abs=0.005)


if __name__ == "__main__":
    bills = runpy.run_path(str(Path(chronogrid.__file__).parent / "benchmarks" / "bills.py"))
    figures = {
        "tool": f"NREL-PySAM {version('nrel-pysam')}, Utilityrate5, as benchmarks/bills.py sets it",
        "true_up_price": bills["TRUE_UP_PRICE"],
    }
    for seed in SEEDS:
        figures[f"seed {seed}"] = bills["pysam_bills"](*rate_and_year(seed)).round(4).tolist()
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in figures.items())
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
